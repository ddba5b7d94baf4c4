"""`lodempc check`."""

import argparse
import math
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._types import Array
from ...commissioning._failures import SensorLoss, release_warnings, sensor_losses, sensor_warnings
from ...config._config import Config
from ...config._keys.bridge import command_timeout
from ...config._keys.excitation import uses_model
from ...control._internal import InternalController
from ...estimation._report import margins
from ...gp._smith import format_polynomial, smith_latents
from ...hardware._channels import check_channels, clipped_channels, mqtt_warnings, uncalibrated
from ...model._linear import describe_mode, unreached_modes
from ...model._structure import linear_system
from ...simulation._plant import Plant, keys_that_need_telling
from .. import _failures, _options
from .._printing import listing, print_json, print_table, warn

HELP = "validate a rig file, and print its equilibrium, structure and tuning"

_UNITS = {"points": "", "weight": "", "deviation": "", "input_deviation": "ranges", "state_deviation": "ranges"}
_UNITS |= {"gain": "", "setpoint_rate": "per s"}
_STAGES = {"start": "at the start", "known": "once the rig is known"}
_FAR_OUTSIDE = 0.2  # ranges, from which on the controller may take a reading for a broken wire
_MOST_SMITH_STATES = 24  # exact arithmetic takes seconds beyond this
_MOST_PRINTED_STATES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    _options.add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    if not uses_model(config):
        return _check_wiring(config, as_json=arguments.json)
    warnings = _far_starts(config)
    if config["controller.method"] == "pid":
        warnings.append("under a PID, a stuck sensor or a dead actuator is not detected. Give a real rig its trips.")
    for warning in warnings:  # first, since such a start may be why the controller refuses the file
        warn(warning)
    controller = InternalController(config)
    Plant(config, is_told=True)
    losses = _sensor_losses(controller)
    warnings += _check_schedule(config) + _check_device(config, calibrated=True) + _check_failures(config, losses)
    figures: dict[str, Any] = {**_figures(controller), **_failures.input_figures(config), "warnings": warnings}
    if losses:
        figures["sensors"] = _failures.sensor_figures(losses)
    if arguments.json:
        print_json(figures)
        return 0
    print(f"{config.source} is valid, but see the warnings." if warnings else f"{config.source} is valid.")
    if "equilibrium" in figures:
        _print_structure(config, figures)
        model = controller.parts.model
        _print_smith_form(*model.linearise(controller.equilibrium_point), model.names[: model.n + model.m])
    _print_tuning(config, figures["tuning"])
    if "margins" in figures:
        _print_margins(figures["margins"])
    if losses:
        _failures.print_sensor_losses(losses)
    _failures.print_fail_actions(config)
    return 0


def _sensor_losses(controller: InternalController) -> list[SensorLoss]:
    """Empty for an excitation run, which has no reference to linearise at."""
    if controller.config["controller.method"] == "excitation":
        return []
    return sensor_losses(controller.config, linear_system(controller.parts.model, controller.parts.target.point))


def _check_failures(config: Config, losses: Sequence[SensorLoss] = ()) -> list[str]:
    """Prints the warnings about `on_fault` and `safe: release`, and gives them."""
    warnings = sensor_warnings(losses) + release_warnings(config)
    for warning in warnings:
        warn(warning)
    return warnings


def _check_schedule(config: Config) -> list[str]:
    """Prints the warnings about its events, and gives them."""
    warnings = [
        f"{key}: works in `simulate` and `stress`, but the simulator's node and the emulator refuse it beside `after`"
        for key in keys_that_need_telling(config)
    ]
    warnings += [
        f"schedule.{event.name}.timeout: will always be passed, since the event lasts at least {event.length():g} s"
        for event in config.schedule
        if event.timeout and event.timeout < event.length() and not math.isclose(event.timeout, event.length())
    ]
    for warning in warnings:
        warn(warning)
    return warnings


def _check_device(config: Config, *, calibrated: bool) -> list[str]:
    """Prints the warnings about its channels, and gives them."""
    if not config["bridge.driver"]:
        return []
    check_channels(config, calibrated=calibrated)
    warnings = [f"{sensor.name} is not calibrated, and gives raw counts" for sensor in uncalibrated(config)]
    warnings += clipped_channels(config) + mqtt_warnings(config)
    for warning in warnings:
        warn(warning)
    return warnings


def _check_wiring(config: Config, *, as_json: bool) -> int:
    warnings = _check_device(config, calibrated=False) + _check_failures(config)
    if as_json:
        figures = {"method": config["controller.method"], "has_model": config.has_model, "warnings": warnings}
        print_json(figures | _failures.input_figures(config))
        return 0
    if config.has_model:
        print(f"{config.source} is valid. Its step test is adaptive, so its model was not checked.")
    else:
        print(f"{config.source} is valid for the bridge, the page and a step test, but has no model yet.")
        print(f"To commission the rig: lodempc up {shlex.quote(config.source)} --plant bridge --panel")
    _failures.print_fail_actions(config)
    return 0


def _far_starts(config: Config) -> list[str]:
    """The file still opens, since a rig may start outside its limits, as a cold oven does."""
    return [
        f"{state.key}.initial: {state.initial:g} is far outside the limits, {state.min:g} to {state.max:g}. "
        "Correct it, or widen the limits to where the rig starts"
        for state in config.states
        if abs(state.initial - state.clip(state.initial)) > _FAR_OUTSIDE * state.span
    ]


def _figures(controller: InternalController) -> dict[str, Any]:
    config, model = controller.config, controller.parts.model
    tuning = controller.tuning_in_force() | {
        "controller.sample_time": config.sample_time,
        "bridge.command_timeout": command_timeout(config),
    }
    figures: dict[str, Any] = {"method": config["controller.method"]}
    figures["tuning"] = {key: _finite(value) for key, value in tuning.items()}
    if config["controller.method"] != "excitation":
        a, b = model.linearise(controller.equilibrium_point, scaled=True)
        figures |= {
            "reference": dict(config.reference),
            "bands": {name: [_finite(edge) for edge in band] for name, band in config.bands.items()},
            "equilibrium": controller.equilibrium,
            "drifting": [
                name for name, flag in zip(model.names, controller.parts.target.drifting, strict=False) if flag
            ],
            "poles": [[pole.real, pole.imag] for pole in np.sort_complex(np.linalg.eigvals(a)).tolist()],
            "uncontrollable": [
                {"state": model.names[states[0]], "states": [model.names[i] for i in states], "pole": [p.real, p.imag]}
                for p, states in unreached_modes(a, b)
            ],
            "estimated": [state.name for state in config.states if not state.measured],
        }
    if config["controller.method"] == "bounded":
        figures["margins"] = {
            when: {"delay_margin": design.delay_margin, "gain_margin": design.gain_margin}
            for when, design in zip(_STAGES, margins(controller.parts.estimator), strict=True)
        }
    return figures


def _finite(value: float) -> float | None:
    """JSON has no infinity."""
    return float(value) if math.isfinite(value) else None


def _print_structure(config: Config, figures: Mapping[str, Any]) -> None:
    unreached = [
        f"{describe_mode(mode['states'])} (pole {_pole(complex(*mode['pole']))})" for mode in figures["uncontrollable"]
    ]
    bands = [f"{name} from {low:g} to {high:g}" for name, (low, high) in config.bands.items()]
    drifting, hidden = ", ".join(figures["drifting"]), ", ".join(figures["estimated"])
    rows = [
        ("reference", ", ".join(filter(None, [listing(config.reference), *bands]))),
        ("equilibrium", listing(figures["equilibrium"])),
        *([("batch", f"{drifting} need not come to rest")] if drifting else []),
        ("poles (1/s)", ", ".join(_pole(complex(*pole)) for pole in figures["poles"])),
        ("controllability", f"no input reaches {', '.join(unreached)}" if unreached else "controllable"),
        ("detectability", f"detectable; estimating {hidden}" if hidden else "every state is measured"),
    ]
    print()
    print_table(rows)


def _print_tuning(config: Config, values: Mapping[str, float | None]) -> None:
    print(f"\nTuning in force, for the method '{config['controller.method']}'")
    tuning = {
        key: f"{math.inf if value is None else value:.5g} {_UNITS.get(key.rpartition('.')[2], 's')}".rstrip()
        for key, value in values.items()
        if not (key.endswith(".weight") and value == 1)
    }
    print_table([(key, text, "set" if key in config.values else "derived") for key, text in tuning.items()], "  ")


def _print_margins(stages: Mapping[str, Mapping[str, float]]) -> None:
    print("\nMargins of the linearised loop, beyond what the file states")
    rows = [("", "delay margin", "gain margin")]
    for stage, each in stages.items():
        rows.append((_STAGES[stage], f"{each['delay_margin']:.3g} s", f"{100 * each['gain_margin']:.0f} %"))
    print_table(rows, "  ")


def _pole(pole: complex) -> str:
    return f"{pole.real + 0.0:.4g}" + (f"{pole.imag:+.4g}j" if pole.imag else "")


def _print_smith_form(a: Array, b: Array, names: list[str]) -> None:
    if len(a) > _MOST_SMITH_STATES:
        print(f"\nSmith form: not worked out for more than {_MOST_SMITH_STATES} states")
        return
    latents = smith_latents(a, b)
    polynomials = [format_polynomial(latent.polynomial) for latent in latents if latent.polynomial is not None]
    diagonal = ["1"] * (len(a) - len(polynomials)) + polynomials
    print(f"\nSmith form D = W H V: diag({', '.join(diagonal)}), and {b.shape[1]} zero column(s)")
    for index, latent in enumerate(latents[len(polynomials) :], 1):
        print(f"  free column {index} of V, of degree {latent.column.shape[1] - 1}")
        if len(a) <= _MOST_PRINTED_STATES:
            print_table(zip(names, map(format_polynomial, latent.column), strict=True), "    ")

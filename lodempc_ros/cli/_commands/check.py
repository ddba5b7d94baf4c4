"""`lodempc check`."""

import argparse

import numpy as np

from ..._types import Array
from ...config._keys.bridge import command_timeout
from ...control._internal import InternalController
from ...estimation._estimator import Estimator
from ...estimation._report import margins
from ...gp._smith import format_polynomial, smith_latents
from ...hardware._channels import check_channels, clipped_channels
from ...model._linear import unreached_modes
from ...simulation._plant import Plant
from .. import _options
from .._printing import listing, print_table, warn

HELP = "validate a rig file, and print its equilibrium, structure and tuning"

_UNITS = {"points": "", "weight": "", "deviation": "", "input_deviation": "ranges", "state_deviation": "ranges"}
_MOST_SMITH_STATES = 24  # exact arithmetic takes seconds beyond this
_MOST_PRINTED_STATES = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    controller = InternalController(config)
    Plant(config)
    if config["bridge.driver"]:
        check_channels(config)
        for warning in clipped_channels(config):
            warn(warning)
    model, estimator = controller.parts.model, controller.parts.estimator
    print(f"{config.source} is valid.")
    if config["controller.method"] != "excitation":
        a, b = model.linearise(controller.equilibrium_point, scaled=True)
        unreached = [f"{model.names[index]} (pole {_pole(pole)})" for pole, index in unreached_modes(a, b)]
        hidden = [state.name for state in config.states if not state.measured]
        bands = [f"{name} from {low:g} to {high:g}" for name, (low, high) in config.bands.items()]
        drifting = [name for name, flag in zip(model.names, controller.parts.target.drifting, strict=False) if flag]
        rows = [
            ("reference", ", ".join(filter(None, [listing(config.reference), *bands]))),
            ("equilibrium", listing(controller.equilibrium)),
            *([("batch", f"{', '.join(drifting)} need not come to rest")] if drifting else []),
            ("poles (1/s)", ", ".join(_pole(pole) for pole in np.sort_complex(np.linalg.eigvals(a)))),
            ("controllability", f"no input reaches {', '.join(unreached)}" if unreached else "controllable"),
            ("detectability", f"detectable; estimating {', '.join(hidden)}" if hidden else "every state is measured"),
        ]
        print()
        print_table(rows)
        _print_smith_form(*model.linearise(controller.equilibrium_point), model.names[: model.n + model.m])
    print(f"\nTuning in force, for the method '{config['controller.method']}'")
    values = controller.tuning_in_force() | {
        "controller.sample_time": config.sample_time,
        "bridge.command_timeout": command_timeout(config),
    }
    tuning = {
        key: f"{value:.5g} {_UNITS.get(key.rpartition('.')[2], 's')}".rstrip()
        for key, value in values.items()
        if not (key.endswith(".weight") and value == 1)
    }
    print_table([(key, text, "set" if key in config.values else "derived") for key, text in tuning.items()], "  ")
    if config["controller.method"] == "bounded":
        _print_margins(estimator)
    return 0


def _print_margins(estimator: Estimator) -> None:
    print("\nMargins of the linearised loop, beyond what the file states")
    rows = [("", "delay margin", "gain margin")]
    for when, design in zip(("at the start", "once the rig is known"), margins(estimator), strict=True):
        rows.append((when, f"{design.delay_margin:.3g} s", f"{100 * design.gain_margin:.0f} %"))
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

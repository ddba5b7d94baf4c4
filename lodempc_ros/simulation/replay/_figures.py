"""The figures of a replay, as `--json` prints them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._types import Array
from ...config._numbers import plain_number
from ...control._status import NO_DATA, SENSOR_FAULT, SOLVER_FAILED
from ...logs.judging._figures import beyond
from ._prediction import Errors, doubts_about_the_model
from ._reconstruction import Simulated
from ._replay import Replay

LABEL = "simulation on the reconstructed disturbance"
_ONE_SIDED = 0.5  # of the RMS error. A loop in automatic has a smaller median error.
_MOST_REJECTED = 0.05  # of a sensor's readings


def summarise(replay: Replay) -> dict[str, Any]:
    samples, shadow, config = replay.samples, replay.shadow, replay.samples.config
    h, numbers = config.sample_time, {key: float(values[-1]) for key, values in shadow.numbers.items()}
    return {
        "samples": len(samples.times),
        "gaps": len(samples.starts) - 1,
        "setpoint_columns": {name: replay.setpoint_columns.get(name) for name in shadow.wanted},
        "prediction_rmse": _by_sensor(replay, replay.one_step, "rmse"),
        "naive_rmse": _by_sensor(replay, replay.one_step, "naive_rmse"),
        "span": _seconds(shadow.span * h),
        "span_prediction_rmse": _by_sensor(replay, replay.over_span, "rmse"),
        "span_naive_rmse": _by_sensor(replay, replay.over_span, "naive_rmse"),
        "constants": {name: numbers.get(f"constants.{name}", value) for name, value in _constants(replay).items()},
        "drift": {key: _drift(values) for key, values in shadow.numbers.items()},
        "learnt": shadow.learnt.values,
        "advice": shadow.learnt.sentences,
        "sensor_checks": [
            {"sensor": check.sensor, "status": check.status, "detail": check.detail}
            | {"start": _seconds(samples.times[check.first]), "end": _seconds(samples.times[check.last])}
            for check in shadow.checks
        ],
        "rejected_readings": _rejected(replay),
        "commands": _commands(replay),
        "simulation": _simulation(replay),
    }


def _by_sensor(replay: Replay, errors: Mapping[str, Errors], figure: str) -> dict[str, float | None]:
    return {name: getattr(errors[name], figure) if name in errors else None for name in replay.shadow.sensors}


def _constants(replay: Replay) -> dict[str, float]:
    """The file's values of those that the equations use, and that follow from no others."""
    model = replay.shadow.best_known.model
    return {name: float(value) for name, value in zip(model.parameter_names, model.parameters, strict=False) if name}


def _drift(values: Array) -> dict[str, float]:
    figures = {"first": values[0], "lowest": values.min(), "highest": values.max(), "last": values[-1]}
    return {name: float(value) for name, value in figures.items()}


def _rejected(replay: Replay) -> dict[str, int]:
    shadow = replay.shadow
    counts = (np.isfinite(replay.samples.readings[:, shadow.columns]) & np.isnan(shadow.readings)).sum(axis=0)
    return dict(zip(shadow.sensors, counts.tolist(), strict=True))


def _commands(replay: Replay) -> dict[str, dict[str, float]]:
    """Over the samples at which the controller would have been in control."""
    in_control = ~replay.shadow.is_blind if not replay.shadow.is_blind.all() else slice(None)
    logged, ours = replay.samples.inputs[in_control], replay.shadow.advice[in_control]
    return {
        signal.name: {
            "log_mean": float(logged[:, j].mean()),
            "advice_mean": float(ours[:, j].mean()),
            "rms_difference": _rms(ours[:, j] - logged[:, j]),
        }
        for j, signal in enumerate(replay.samples.config.inputs)
    }


def _simulation(replay: Replay) -> dict[str, Any]:
    if (simulated := replay.simulated) is None:
        return {"label": LABEL, "withheld": replay.withheld}
    logged, ours = _errors(replay, replay.shadow.readings), _errors(replay, simulated.readings)
    return {
        "label": LABEL,
        "withheld": None,
        "doubts": [*doubts_about_the_model(replay.shadow, replay.over_span), *_doubts(replay, simulated, logged)],
        "rms_error": {name: {"log": _rms(logged[name]), "simulated": _rms(ours[name])} for name in logged},
        "largest_error": {
            name: {"log": float(np.abs(logged[name]).max()), "simulated": float(np.abs(ours[name]).max())}
            for name in logged
        },
        "travel": {
            signal.name: {
                "log": _travel(replay, *replay.samples.logged_inputs[j]),
                "simulated": _travel(replay, replay.samples.times, simulated.commands[:, j]),
            }
            for j, signal in enumerate(replay.samples.config.inputs)
        },
        "statuses": dict(simulated.statuses),
    }


def _errors(replay: Replay, readings: Array) -> dict[str, Array]:
    """By referenced sensor, each reading's distance from its setpoint or band."""
    shadow, errors = replay.shadow, {}
    for name, column in zip(shadow.sensors, readings.T, strict=True):
        if name in shadow.wanted:
            distances = beyond(column, *shadow.wanted[name].T)
            if (is_counted := np.isfinite(distances) & ~shadow.is_blind).any():
                errors[name] = distances[is_counted]
    return errors


def _travel(replay: Replay, times: Array, values: Array) -> float:
    """The sum of an input's moves, but for those across a gap, and those while the log is blind."""
    samples, h = replay.samples, replay.samples.config.sample_time
    at = np.maximum(np.searchsorted(samples.times, times[1:] + h / 2) - 1, 0)  # the sample of each move
    is_left_out = replay.shadow.is_blind | np.roll(replay.shadow.is_blind, 1)
    is_left_out[samples.starts] = True
    return float(np.abs(np.diff(values))[~is_left_out[at] & (np.abs(times[1:] - samples.times[at]) <= h)].sum())


def _doubts(replay: Replay, simulated: Simulated, logged_errors: Mapping[str, Array]) -> Iterator[str]:
    shadow, count = replay.shadow, len(replay.samples.times)
    for (name, rejected), accepted in zip(_rejected(replay).items(), np.isfinite(shadow.readings).T, strict=True):
        if (share := rejected / max(rejected + accepted.sum(), 1)) > _MOST_REJECTED:
            yield (
                f"The checks rejected {_percent(share)} of the readings of {name}, which count in no figure. "
                "If the sensor was sound, the model is wrong."
            )
    if unlogged := [name for name in logged_errors if name not in replay.setpoint_columns]:
        yield (
            f"The reference of {', '.join(unlogged)} is the rig file's. If the log's loop had another setpoint, "
            "its error looks larger than it was, and the comparison is void."
        )
    logged = [name for name in logged_errors if name in replay.setpoint_columns]
    if aside := [name for name in logged if _lies_to_one_side(logged_errors[name])]:
        yield f"The log of {', '.join(aside)} lies to one side of its setpoint. Its loop may have been in manual."
    if still := [name for name in logged if _stands_still(shadow.wanted[name], _rms(logged_errors[name]))]:
        yield (
            f"The setpoint of {', '.join(still)} hardly moves. In such a log, the inverse of its controller predicts "
            "well too, so good predictions do not show that the model is right."
        )
    if simulated.has_preview:
        yield "With `controller.preview`, our controller knew the log's setpoints and loads ahead, and exactly."
    if simulated.out_of_reach:
        yield f"By the rig file, the setpoint is out of reach {_percent(simulated.out_of_reach / count)} of the time."
    if stopped := sum(simulated.statuses[status] for status in (SENSOR_FAULT, NO_DATA, SOLVER_FAILED)):
        yield f"The simulated controller had a sensor fault or no plan at {stopped} sample(s)."
    if simulated.trip:
        yield f"The simulated rig would have tripped, but was left to go on: {simulated.trip}"


def _lies_to_one_side(errors: Array) -> bool:
    return abs(float(np.median(errors))) > _ONE_SIDED * _rms(errors)


def _stands_still(edges: Array, error: float) -> bool:
    """Whether a setpoint or band moves by no more than the loop's usual error."""
    return all(np.ptp(edge[np.isfinite(edge)]) <= error for edge in edges.T if np.isfinite(edge).any())


def _seconds(time: float) -> float:
    """Without the rounding error of a multiple of the sample time."""
    return float(f"{time:.13g}")


def _percent(share: float) -> str:
    return f"{plain_number(100 * share)} %"


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))

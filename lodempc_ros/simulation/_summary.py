"""The figures of a simulated run."""

from typing import Any

import numpy as np

from .._types import Array
from ..control.planners._paper import soft_limits
from ..logs.judging._cost import cost_figures
from ..logs.judging._figures import beyond, changes, limit_violations, tracking_errors
from ..logs.judging._switching import switching_figures
from ._loop import Run
from ._verdict import judge


def summarise(run: Run) -> dict[str, Any]:
    """The verdict, the paper's three metrics over all rows, and the cost over those that the loop could influence."""
    config, log, values = run.config, run.log, run.values
    inputs = values[:, len(config.states) :][:, : len(config.inputs)]
    errors = _errors(run)
    low, high = soft_limits(config, run.targets)
    name, control_error = _control_error(run, errors)
    weights = np.array([getattr(signal, "weight", 1.0) / signal.span**2 for signal in config.signals])
    settling = _settling_times(run)
    tracking = tracking_errors(log, run.bands)
    times = [each["settling_time"] for each in settling.values()]
    return judge(run).figures() | {
        "duration": float(log.times[-1]),
        "tracking": {name: figures | settling[name] for name, figures in tracking.items() if name in settling},
        "violations": limit_violations(log),
        "minimised": cost_figures(log),
        "switching": switching_figures(log, config),
        "control_error": control_error,
        "control_error_signal": name,
        "mean_input": float(np.linalg.norm(inputs, axis=1).mean()),
        "constraint_error": float(np.abs(np.nan_to_num(beyond(values, low, high))).mean()),
        "input_movement": float((np.abs(np.diff(inputs, axis=0)) / [s.span for s in config.inputs]).sum()),
        "cost": float(np.mean(errors[-max(len(errors) - 1, 1) :] ** 2 @ weights)),
        "settling_time": None if None in times else max(times, default=None),
        "step_time": float(np.median(run.step_times)),
        "final": {signal.name: float(log.columns[signal.name][-1]) for signal in config.signals},
        "peak": {s.name: float(np.fmax.reduce(log.columns[s.name])) for s in (*config.states, *config.outputs)},
        "statuses": dict(run.statuses),
        "last_status": run.last_status,
        "schedule": run.course.figures(),
        "trip": run.trip or None,
        "sensor_faults": run.faults,
        "outages": list(run.outages),
        "learnt": run.learnt.values,
        "advice": run.learnt.sentences,
    }


def _errors(run: Run) -> Array:
    """For each row, how far each signal is from its reference or band; 0 where an output is undefined.

    A signal without either counts only if the file states its weight, and then against its equilibrium.
    """
    config, values = run.config, run.values
    referenced = np.isfinite(run.wanted).any(axis=2)
    weighted = [f"{signal.key}.weight" in config.values for signal in config.signals]
    from_reference = beyond(values, run.wanted[..., 0], run.wanted[..., 1])
    return np.nan_to_num(np.where(referenced, from_reference, (values - run.targets) * weighted))


def _control_error(run: Run, errors: Array) -> tuple[str, float]:
    """A signal and its mean squared error: the first referenced one, or as in the paper the first state."""
    config = run.config
    names = [signal.name for signal in config.signals]
    if config["controller.method"] == "paper":
        return names[0], float(np.mean((run.values[:, 0] - run.targets[:, 0]) ** 2))
    inputs = {signal.name for signal in config.inputs}
    referenced = [name for index, name in enumerate(names) if np.isfinite(run.wanted[:, index]).any()]
    name = min(referenced, key=lambda name: name in inputs, default=names[0])
    return name, float(np.mean(errors[:, names.index(name)] ** 2))


def _settling_times(run: Run) -> dict[str, dict[str, Any]]:
    """For each referenced signal, its longest settling time after any change, with the tolerance that held there.

    A change that it had not settled from when the next came counts in full. At the end, that gives None.
    """
    longest: dict[str, tuple[float, float]] = {}
    entries = changes(run.log, run.bands)
    for entry in entries:
        unsettled = np.inf if entry is entries[-1] else entry["end"] - entry["start"] + run.config.sample_time
        for name, each in entry["tracking"].items():
            time = unsettled if each["settling_time"] is None else each["settling_time"]
            longest[name] = max(longest.get(name, (0.0, 0.0)), (time, each["settling_tolerance"]))
    return {
        name: {"settling_time": time if np.isfinite(time) else None, "settling_tolerance": tolerance}
        for name, (time, tolerance) in longest.items()
    }

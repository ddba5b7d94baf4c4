"""The figures of a simulated run."""

from typing import Any

import numpy as np

from .._types import Array
from ..control._paper import soft_limits
from ..logs._figures import changes
from ._loop import Run


def summarise(run: Run) -> dict[str, Any]:
    """The paper's three metrics over all rows, and the cost over the rows that the controller could influence."""
    config, log, values = run.config, run.log, run.values
    inputs = values[:, len(config.states) :][:, : len(config.inputs)]
    errors = _errors(run, values)
    weights = np.array([getattr(signal, "weight", 1.0) / signal.span**2 for signal in config.signals])
    low, high = soft_limits(config, run.targets)
    settling = [signal["settling_time"] for signal in changes(log)[-1]["tracking"].values()]
    return {
        "duration": float(log.times[-1]),
        "control_error": float(np.mean(errors[:, first_signal(run)] ** 2)),
        "mean_input": float(np.linalg.norm(inputs, axis=1).mean()),
        "constraint_error": float(np.abs(_excess(values, low, high)).mean()),
        "input_movement": float((np.abs(np.diff(inputs, axis=0)) / [s.span for s in config.inputs]).sum()),
        "cost": float(np.mean(errors[-max(len(errors) - 1, 1) :] ** 2 @ weights)),
        "settling_time": None if None in settling else max(settling, default=None),
        "step_time": float(np.median(run.step_times)),
        "final": {signal.name: float(log.columns[signal.name][-1]) for signal in config.signals},
        "peak": {s.name: float(np.fmax.reduce(log.columns[s.name])) for s in (*config.states, *config.outputs)},
        "statuses": dict(run.statuses),
        "trip": run.trip or None,
        "sensor_faults": run.faults,
        "learnt": run.learnt.values,
        "advice": run.learnt.sentences,
    }


def first_signal(run: Run) -> int:
    """The signal whose error is the control error: the first of those that the cost counts."""
    return 0 if _has_one_equilibrium(run) else int(np.isfinite(run.wanted).any(axis=(0, 2)).argmax())


def _has_one_equilibrium(run: Run) -> bool:
    """Whether the references are steps, each of which gives every state a value to rest at."""
    config = run.config
    moving = any(e.bands or any(times[-1] for times, _ in e.courses.values()) for e in config.schedule)
    square = len(config.reference) == len(config.inputs) and not config.bands
    return square and not (config.outputs or moving)


def _errors(run: Run, values: Array) -> Array:
    """Every state's distance from that equilibrium, or else the referenced signals' from their values and bands."""
    if _has_one_equilibrium(run):
        return (values - run.targets) * (np.arange(values.shape[1]) < len(run.config.states))
    return _excess(values, run.wanted[..., 0], run.wanted[..., 1])


def _excess(values: Array, low: Array, high: Array) -> Array:
    """How far above or below; 0 where an output is undefined."""
    return np.nan_to_num(values - np.clip(values, low, high))

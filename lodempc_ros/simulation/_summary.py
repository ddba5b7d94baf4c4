"""The figures of a simulated run."""

from typing import Any

import numpy as np

from ..control._paper import soft_limits
from ..logs._figures import changes
from ._loop import Run


def summarise(run: Run) -> dict[str, Any]:
    """The paper's three metrics over all rows, and the cost over the rows that the controller could influence."""
    config, log, n = run.config, run.log, len(run.config.states)
    values = np.column_stack([log.columns[signal.name] for signal in config.signals])
    errors = (values - run.targets)[:, :n]
    weights = np.array([state.weight / state.span**2 for state in config.states])
    low, high = soft_limits(config, run.targets)
    outside = np.maximum(values - high, 0) + np.maximum(low - values, 0)
    settling = [signal["settling_time"] for signal in changes(log)[-1]["tracking"].values()]
    return {
        "duration": float(log.times[-1]),
        "control_error": float(np.mean(errors[:, 0] ** 2)),
        "mean_input": float(np.linalg.norm(values[:, n:], axis=1).mean()),
        "constraint_error": float(outside.mean()),
        "input_movement": float((np.abs(np.diff(values[:, n:], axis=0)) / [s.span for s in config.inputs]).sum()),
        "cost": float(np.mean(errors[-max(len(errors) - 1, 1) :] ** 2 @ weights)),
        "settling_time": None if None in settling else max(settling, default=None),
        "step_time": float(np.median(run.step_times)),
        "final": {signal.name: float(log.columns[signal.name][-1]) for signal in config.signals},
        "peak": {state.name: float(log.columns[state.name].max()) for state in config.states},
        "statuses": dict(run.statuses),
        "trip": run.trip or None,
    }

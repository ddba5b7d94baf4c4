"""Figures for each reference change in a log."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._types import Array
from ._log import Log

_SETTLED = 0.02  # of the step


def changes(log: Log) -> list[dict[str, Any]]:
    """One entry for each stretch of the log with a constant reference."""
    references = {name: log.held(f"{name}.reference") for name in log.signals if f"{name}.reference" in log.columns}
    moved = np.zeros(len(log.times) - 1, dtype=bool)
    for values in references.values():
        moved |= np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:])
    entries = []
    for start, stop in pairwise([0, *(np.flatnonzero(moved) + 1).tolist(), len(log.times)]):
        times = log.times[start:stop]
        durations = np.diff(log.times[start : stop + 1], append=log.times[-1])[: len(times)]
        entry: dict[str, Any] = {"start": float(times[0]), "end": float(times[-1])}
        entry |= {"tracking": {}, "inputs": {}, "violations": {}}
        for name in log.signals:
            values = (log.held(name) if name in log.inputs else log.columns[name])[start:stop]
            known = np.isfinite(values)
            if not known.any():
                continue
            limits: tuple[Any, Any] = log.constant(f"{name}.min"), log.constant(f"{name}.max")
            if name in references and np.isfinite(references[name][stop - 1]):
                entry["tracking"][name] = _tracking(
                    times[known] - times[0], values[known], references[name][stop - 1], limits
                )
            if name in log.inputs:
                entry["inputs"][name] = _use(values[known], durations[known], limits)
            if None not in limits:
                excess = np.maximum(values - limits[1], limits[0] - values)[known]
                if excess.max() > 0:
                    entry["violations"][name] = {
                        "largest": float(excess.max()),
                        "seconds": float(durations[known] @ (excess > 0)),
                    }
        entries.append(entry)
    return entries


def noise_level(values: Array) -> float:
    """The standard deviation of white noise on a smooth signal, from its second differences. Kinks hardly count."""
    rough = np.abs(np.diff(values, 2))
    if len(rough) < 5:
        return 0.0
    calm = rough[rough <= 3 * np.quantile(rough, 0.9)]
    return float(np.sqrt(np.mean(calm**2) / 6))


def _tracking(times: Array, values: Array, reference: float, limits: tuple[Any, Any]) -> dict[str, Any]:
    errors = values - reference
    step = -float(errors[0])
    floor = max(
        4 * noise_level(values[len(values) // 2 :]), 1e-3 * (limits[1] - limits[0]) if None not in limits else 0.0
    )
    outside = np.flatnonzero(np.abs(errors) > max(_SETTLED * abs(step), floor))
    settled = outside[-1] + 1 if len(outside) else 0
    return {
        "reference": float(reference),
        "step": step,
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "final_error": float(errors[-1]),
        "overshoot": 100 * max(float((errors / step).max()), 0.0) if abs(step) > floor else None,
        "settling_time": float(times[settled]) if settled < len(times) else None,
    }


def _use(values: Array, durations: Array, limits: tuple[Any, Any]) -> dict[str, Any]:
    saturated = None
    if None not in limits:
        saturated = float(
            durations @ (np.minimum(values - limits[0], limits[1] - values) <= 1e-6 * (limits[1] - limits[0]))
        )
    return {
        "mean": float(np.average(values, weights=durations if durations.any() else None)),
        "total_variation": float(np.abs(np.diff(values)).sum()),
        "seconds_at_limit": saturated,
    }

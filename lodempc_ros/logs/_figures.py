"""Figures for each reference change in a log."""

from itertools import pairwise
from typing import Any

import numpy as np

from .._types import Array
from ._log import Log

_SETTLED = 0.02  # of the step
_RAMP_MOVES, _RAMP_GAP = 3, 2  # so many moves of a reference, each at most so many rows after the last, are a ramp


def changes(log: Log) -> list[dict[str, Any]]:
    """One entry for each stretch of the log, which lasts from one step or ramp of the reference to the next."""
    bands = {name: log.band(name) for name in log.referenced}
    columns = {name: log.held(name) if name in log.inputs else log.columns[name] for name in log.signals}
    ranges: dict[str, Any] = {name: (log.constant(f"{name}.min"), log.constant(f"{name}.max")) for name in columns}
    starts = {0, len(log.times)}.union(*(_starts(log, name, *band) for name, band in bands.items()))
    entries = []
    for start, stop in pairwise(sorted(starts)):
        times = log.times[start:stop]
        durations = np.diff(log.times[start : stop + 1], append=log.times[-1])[: len(times)]
        entry: dict[str, Any] = {"start": float(times[0]), "end": float(times[-1])}
        entry |= {"tracking": {}, "inputs": {}, "violations": {}}
        for name, limits in ranges.items():
            values = columns[name][start:stop]
            known = np.isfinite(values)
            if not known.any():
                continue
            if name in bands and not np.isnan(bands[name][0][stop - 1]):
                low, high = (np.where(np.isnan(e[start:stop]), e[stop - 1], e[start:stop]) for e in bands[name])
                entry["tracking"][name] = _tracking(times - times[0], values, low, high, limits)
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


def _starts(log: Log, name: str, low: Array, high: Array) -> list[int]:
    """The rows at which a signal's reference steps, or from which it ramps."""
    stated = np.isfinite(log.columns.get(f"{name}.reference", low)) | (low != high)
    rows = np.flatnonzero(stated & ~np.isnan(low))
    same = [np.isclose(edge[rows[:-1]], edge[rows[1:]], rtol=1e-9, atol=0) for edge in (low, high)]
    moves = np.flatnonzero(~(same[0] & same[1])) + 1
    runs = np.split(moves, np.flatnonzero(np.diff(moves) > _RAMP_GAP) + 1)
    return [row for run in runs for row in rows[run if len(run) < _RAMP_MOVES else run[:1] - 1].tolist()]


def _tracking(times: Array, values: Array, low: Array, high: Array, limits: tuple[Any, Any]) -> dict[str, Any]:
    """The error is the distance from the band between `low` and `high`, which for a reference are the same."""
    band, known = (float(low[-1]), float(high[-1])), np.isfinite(values)
    times, values, targets = times[known], values[known], np.clip(values, low, high)[known]
    errors = values - targets
    step = float(np.clip(values[0], *band) - values[0])
    size = max(abs(step), float(np.ptp(targets)) if band[0] == band[1] else 0.0)
    floor = max(
        4 * noise_level(values[len(values) // 2 :]), 1e-3 * (limits[1] - limits[0]) if None not in limits else 0.0
    )
    outside = np.flatnonzero(np.abs(errors) > max(_SETTLED * size, floor))
    settled = outside[-1] + 1 if len(outside) else 0
    return {
        "reference": band[0] if band[0] == band[1] else None,
        **({} if band[0] == band[1] else {"band": [edge if np.isfinite(edge) else None for edge in band]}),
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

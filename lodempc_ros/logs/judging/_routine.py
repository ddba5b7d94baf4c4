"""Figures of routine operation, for a whole log and for each period. They are weighted by time, not by rows."""

import math
from typing import Any

import numpy as np

from ..._types import Array
from .._log import Log
from ._cost import HOUR
from ._figures import beyond, beyond_limits, input_use, violation
from ._reference_changes import reference_changes, responding_rows

_ROUNDING = 1e-9  # of a period


class Routine:
    """How the loops in a log did.

    Attributes:
        changes: the figures of each change of a reference, the earliest first.
    """

    def __init__(self, log: Log) -> None:
        self._log, self._durations, self._inputs = log, log.durations(), log.inputs
        self._values = {name: log.observed(name) for name in log.signals}
        self._limits = {name: log.limits(name) for name in self._values}
        limited = [name for name, limits in self._limits.items() if limits or log.moving_limits(name)]
        self._excess = {name: beyond_limits(log, name, self._values[name]) for name in limited}
        self._moves = {name: np.abs(np.nan_to_num(np.diff(self._values[name], prepend=np.nan))) for name in log.inputs}
        self._bands = {name: log.band(name) for name in log.referenced}
        self._errors: dict[str, Array] = {}  # NaN in manual, and during the response to a change
        self.changes: list[dict[str, Any]] = []
        for name, band in self._bands.items():
            changes = reference_changes(log, name)
            self._errors[name] = np.where(responding_rows(log, changes), np.nan, beyond(self._values[name], *band))
            self.changes += changes
        self.changes.sort(key=lambda figures: figures["start"])

    def whole(self) -> dict[str, Any]:
        return self._period(0.0, float(self._log.times[-1]))

    def periods(self, every: float) -> list[dict[str, Any]]:
        """From the first row on. The last may be shorter."""
        end = float(self._log.times[-1])
        count = max(math.ceil(end / every - _ROUNDING), 1)
        return [self._period(k * every, (k + 1) * every if k + 1 < count else end) for k in range(count)]

    def _period(self, start: float, end: float) -> dict[str, Any]:
        """A row that holds across the period's edge counts with its part. A move counts where its row begins."""
        times, rounding = self._log.times, _ROUNDING * (end - start)
        first, stop = np.searchsorted(times, [start - rounding, end - rounding if end < times[-1] else np.inf])
        rows = slice(max(first - 1, 0), stop)
        weights = np.minimum(times[rows] + self._durations[rows], end) - np.maximum(times[rows], start)
        weights[weights <= rounding] = 0.0
        signals, inputs = {}, {}
        for name, values in self._values.items():
            own = np.where(np.isfinite(values[rows]), weights, 0.0)
            if name in self._inputs:
                inputs[name] = self._input(name, rows, own, float(self._moves[name][first:stop].sum()))
            if name not in self._inputs or name in self._bands:
                signals[name] = self._signal(name, rows, own) | self._loop(name, rows, weights)
        return {"start": start, "end": end, "seconds": float(weights.sum()), "signals": signals, "inputs": inputs}

    def _signal(self, name: str, rows: slice, weights: Array) -> dict[str, Any]:
        values, excess = self._values[name][rows], self._excess.get(name)
        lowest, highest = _extremes(values[weights > 0])
        return {
            "seconds": float(weights.sum()),
            "mean": _mean(values, weights),
            "standard_deviation": _deviation(values, weights),
            "min": lowest,
            "max": highest,
            "share_within_limits": None if excess is None else _mean(excess[rows] == 0, weights),
            "violation": None
            if excess is None or not weights.any()
            else violation(excess[rows][weights > 0], weights[weights > 0]),
        }

    def _loop(self, name: str, rows: slice, weights: Array) -> dict[str, Any]:
        nothing = np.full(len(weights), np.nan)
        errors = self._errors[name][rows] if name in self._errors else nothing
        edges = np.array([edge[rows] for edge in self._bands[name]] if name in self._bands else [nothing])[
            :, weights > 0
        ]
        lowest, highest = _extremes(edges[~np.isnan(edges)])
        automatic = self._log.columns.get(f"{name}.automatic")
        squared = _mean(errors**2, weights)
        return {
            "reference_min": lowest,
            "reference_max": highest,
            "mean_error": _mean(errors, weights),
            "error_spread": _deviation(errors, weights),
            "rms_error": None if squared is None else math.sqrt(squared),
            "largest_error": _extremes(np.abs(errors[np.isfinite(errors) & (weights > 0)]))[1],
            "share_in_automatic": None if automatic is None else _mean(automatic[rows], weights),
        }

    def _input(self, name: str, rows: slice, weights: Array, travel: float) -> dict[str, Any]:
        seconds, values = float(weights.sum()), self._values[name][rows]
        at_limit = (
            input_use(values[weights > 0], weights[weights > 0], self._limits[name])["seconds_at_limit"]
            if seconds
            else None
        )
        return self._signal(name, rows, weights) | {
            "total_variation": travel if seconds else None,
            "travel_per_hour": travel * HOUR / seconds if seconds else None,
            "share_at_limit": None if at_limit is None else at_limit / seconds,
        }


def _mean(values: Array, weights: Array) -> float | None:
    counted = np.isfinite(values) & (weights > 0)
    return float(np.average(values[counted], weights=weights[counted])) if counted.any() else None


def _deviation(values: Array, weights: Array) -> float | None:
    """Taken about one of the values, so that a constant has exactly none."""
    counted = np.isfinite(values) & (weights > 0)
    if not counted.any():
        return None
    shifted, weights = values[counted] - values[counted][0], weights[counted]
    return math.sqrt(np.average((shifted - np.average(shifted, weights=weights)) ** 2, weights=weights))


def _extremes(values: Array) -> tuple[float | None, float | None]:
    """None for an infinite one, which is the open side of a band."""
    low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None

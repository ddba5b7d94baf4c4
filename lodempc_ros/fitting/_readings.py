"""What both kinds of fit do to a log first: set outliers aside, and find where the inputs change."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.ndimage import median_filter

from .._types import Array
from ..logs._log import OUTAGE, Log
from ._wording import FOR_A_COMMAND, Wording

MOST_STEPS = 60  # of an input in a step test
_BRIEF = 5  # readings
_NAMED = 5
_SAME_READING = 1e-7  # of the range: readings that are closer differ by rounding, and not by what a sensor resolves


def require_values(log: Log, names: Iterable[str], wording: Wording = FOR_A_COMMAND) -> None:
    for name in names:
        if log.constant(name) is None:
            raise wording.refusal(log, f"the column of {wording.label(name)} is empty.")


def readings(log: Log, name: str, wording: Wording = FOR_A_COMMAND) -> Array:
    """A sensor's readings. Outliers are named, and blanked in the log."""
    column = f"{name}.measured" if f"{name}.measured" in log.columns else name
    values = log.columns[column]
    known = np.flatnonzero(np.isfinite(values))
    outliers = known[_outliers(values[known])]
    if len(outliers):
        listed = ", ".join(f"{values[row]:g} at {_place(log, row)}" for row in outliers[:_NAMED])
        more = f" and {len(outliers) - _NAMED} more" if len(outliers) > _NAMED else ""
        log.notes.append(f"{len(outliers)} outlier(s) of {wording.label(name)} set aside: {listed}{more}")
        log.columns[column] = values = values.copy()
        values[outliers] = np.nan
    return values


def changes(times: Array, values: Array) -> tuple[Array, Array]:
    """The times at which a held signal changes, and its values from then on. The first value holds from 0."""
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    rows = np.flatnonzero(np.diff(values)) + 1
    return np.append(0.0, times[rows]), np.append(values[0], values[rows])


def keeps_moving(log: Log, name: str) -> bool:
    """Whether an input or a load changes more often than in a step test."""
    return len(changes(log.times, log.columns[name])[0]) > MOST_STEPS


def held_at(log: Log, name: str, times: Array) -> Array:
    """A column's last value at each of these times."""
    knots, values = changes(log.times, log.columns[name])
    return values[np.searchsorted(knots, times, "right") - 1]


def rows_after_gaps(times: Array) -> Array:
    steps = np.diff(times)
    return np.flatnonzero(steps > OUTAGE * np.median(steps[steps > 0])) + 1


def spread_rows(values: Array, most: int) -> Array:
    """The rows that have a value or, if there are more than `most`, that many of them at even steps."""
    known = np.flatnonzero(np.isfinite(values))
    return known[:: max(1, -(-len(known) // most))]


def saturation(values: Array) -> tuple[float, float]:
    """The lowest and the highest reading, where it stands in far more rows than any other does, or else infinite."""
    known, ends = np.sort(values[np.isfinite(values)]), [-math.inf, math.inf]
    if not len(known) or known[0] == known[-1]:
        return ends[0], ends[1]
    levels = np.round((known - known[0]) / (known[-1] - known[0]) / _SAME_READING)
    counts = np.unique(levels, return_counts=True)[1]
    for side in (0, -1) if len(counts) > 10 else ():
        if counts[side] >= 5 * max(1.0, np.quantile(counts[1:-1], 0.9)):
            ends[side] = float(known[side])
    return ends[0], ends[1]


def _place(log: Log, row: int) -> str:
    return log.place(row) + ("" if log.lines is None else f" (t = {log.times[row]:g} s)")


def _outliers(values: Array) -> Array:
    """Readings between a jump away and a jump back: a few, or any number of one fixed code such as -127.

    A jump is a step far larger than both the noise and the steps round it, which a rig's own response never has.
    """
    outliers, steps = np.zeros(len(values), dtype=bool), np.diff(values)
    sizes = np.abs(steps)
    if len(values) < 4 * _BRIEF or not sizes.any():
        return outliers
    pace = median_filter(sizes, 4 * _BRIEF + 1, mode="reflect")
    noise = max(0.6 * np.median(np.abs(np.diff(steps))), sizes[sizes > 0].min() if np.count_nonzero(sizes) > 2 else 0.0)
    least = np.maximum(10 * noise, 4 * pace)
    jumps = np.flatnonzero(sizes > least).tolist()
    for k, away in enumerate(jumps):
        if outliers[away]:
            continue
        ends = [back for back in jumps[k + 1 : k + 1 + _BRIEF] if steps[back] * (values[back] - values[away]) < 0]
        for back in ends:
            between, sides = values[away + 1 : back + 1], values[[away, back + 1]]
            apart = np.abs(between[:, None] - sides).min() > 2 * np.ptp(sides)
            fixed = np.ptp(between) == 0 and sizes[max(away - _BRIEF, 0) : away].any()
            abrupt = 4 * sizes[[away - 1, min(back + 1, len(sizes) - 1)]].max() < sizes[away] or len(between) == 1
            if apart and abrupt and (fixed or len(between) <= _BRIEF):
                outliers[away + 1 : back + 1] = True
                break
    for order in (slice(None), slice(None, None, -1)):  # a sensor's value at power-on, or once it is unplugged
        first = int(np.argmax(sizes[order] > 0))
        inner = sizes[order][first + 1 : first + 3]
        if inner.any() and sizes[order][first] > max(least[order][first], 10 * inner.max()) and first < len(values) / 4:
            outliers[order][: first + 1] = True
    return outliers

"""The plan's time grid: single samples first, then ever longer intervals, so that its size stays fixed."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array

_DELAY_INTERVALS = 8


@dataclass(frozen=True)
class Grid:
    """Times are in samples from now, as the plant feels the inputs: a command given now acts from its delay on.

    Attributes:
        knots: the intervals' ends, starting with 0.
        gaps: by interval and input. Where the input takes a new value, the time since its last one; 0 where it is
            held; −1 where it is still an earlier command.
    """

    knots: Array
    gaps: Array


def build(horizon: int, points: int, delays: list[float], deadline: float | None = None, size: int = 0) -> Grid:
    """A grid of `points` intervals over `horizon` samples after the dead times, and more intervals within them.

    With a `deadline`, the grid ends a little after that instead, and a knot falls on it or just before.
    If `size` is given, the grid has that many intervals.
    """
    first, last = min(delays), max(delays)
    length, until = horizon + math.ceil(last - first), math.floor((deadline or 0.0) - first + 1e-9)
    if until < 1 or points < 4:
        free = first + _growing(length, points)
    else:  # the plan is busiest now and just before the deadline, so the grid is fine at both
        before = min(until, points - max(1, points // 6))
        ahead = _growing(until - until // 2, before - before // 2)
        behind = until - _growing(until // 2, before // 2)[:-1]
        after = until + _growing(max(min(until, length) // 4, points - before), points - before)[1:]
        free = first + np.concatenate([ahead[ahead < behind.min(initial=until + 1)], behind, after])
    waiting = (
        first - np.arange(math.ceil(first))
        if first <= _DELAY_INTERVALS
        else np.linspace(0, first, _DELAY_INTERVALS + 1)
    )
    needed = {round(time, 9) for time in (0.0, *waiting, *delays, *(delay + 1 for delay in delays))}
    knots = sorted(needed | {round(time, 9) for time in free})
    while len(knots) - 1 < size:
        knots.append(2 * knots[-1] - knots[-2])
    while len(knots) - 1 > size > 0:
        spare = [time for time in knots if time not in needed and time != round(first + until, 9)]
        knots.remove((spare or knots)[-1])
    times = np.array(knots, dtype=float)
    return Grid(times, np.column_stack([_gaps(knots, round(delay, 9)) for delay in delays]))


def shares(knots: Array) -> Array:
    """How many samples each knot after the first stands for."""
    lengths = np.diff(knots)
    return (lengths + np.append(lengths[1:], 1.0)) / 2


def _growing(length: int, points: int) -> Array:
    """Whole samples from 0 to `length`, in intervals that grow by a constant factor from 1."""
    if points == 0:
        return np.zeros(1)
    powers = np.arange(points)
    ratio = float(length) ** (1 / max(points - 1, 1))
    for _ in range(12):  # Newton's method on the logarithm of the sum, from above
        terms = ratio**powers
        ratio *= (length / terms.sum()) ** (terms.sum() / max(powers @ terms, 1.0))
    knots = np.append(0.0, np.cumsum(np.maximum(1.0, np.round(ratio**powers))))
    knots[-1] = max(length, knots[-2] + 1)
    return knots


def _gaps(knots: list[float], delay: float) -> Array:
    gaps = np.where(np.array(knots[:-1]) < delay, -1.0, 0.0)
    changes = [k for k, time in enumerate(knots[:-1]) if time == delay]
    for k in range(changes[0] + 1, len(knots) - 1):
        if knots[k] - knots[changes[-1]] > 1 - 1e-6:
            changes.append(k)
    held = np.diff([knots[k] for k in changes] + [knots[-1]])
    gaps[changes] = np.append(1.0, (held[1:] + held[:-1]) / 2)
    return gaps

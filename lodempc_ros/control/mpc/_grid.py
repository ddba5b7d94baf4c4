"""The plan's time grid: single samples first, then ever longer intervals, so that its size stays fixed.

Times are in samples from now, as the rig feels the inputs: a command given now acts from the shortest dead time on.
"""

import math

import numpy as np

from ..._types import Array
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING, clip
from ...native._workspace import Workspace

_DELAY_INTERVALS = 8
NO_DEADLINE = -UNLIMITED
_AFTER_DEADLINE = 0.2  # of the intervals, and of the time before the deadline
_NEWTON_STEPS = 12


class Grid(Workspace):
    """`waiting` intervals within the dead time, and then `points` over `horizon` samples, each with inputs of its own.

    With a `deadline`, the grid ends a little after that instead, and a knot falls on it or just before.

    Attributes:
        lay_out: writes the following for the present `deadline`.
        knots: the intervals' ends, starting with 0.
        shares: how many samples each interval's end stands for.
        gaps: the time from the middle of the interval before to this one's; 0 within the dead time.
        usual: the knots from the dead time on, where nothing asks for others.
        on_jump: by interval, whether it starts on a jump of a forecast.
        marks: further times from the dead time on, at which `_jumps` puts a knot.
        arrival: the first interval that ends at the deadline or after it; one past the last if there is none.
    """

    def __init__(self, horizon: int, points: int, dead_time: float, marks: int = 1) -> None:
        self.horizon, self.dead_time = float(horizon), float(dead_time)
        self.points = min(max(points, 2), horizon)
        self.waiting = min(math.ceil(dead_time), _DELAY_INTERVALS)
        size = self.waiting + self.points
        self.knots, self.shares, self.gaps = np.zeros(size + 1), np.zeros(size), np.zeros(size)
        step = max(dead_time / _DELAY_INTERVALS, 1.0)
        self.knots[1 : self.waiting + 1] = dead_time - step * np.arange(self.waiting)[::-1]
        self.deadline, self.arrival = np.full(1, NO_DEADLINE), np.zeros(1, dtype=np.int64)
        self.usual, self.on_jump = np.zeros(self.points + 1), np.zeros(size, dtype=np.int64)
        self.marks = np.zeros(marks)
        self.pack()
        (self.lay_out,) = compile_kernels(self, lay_out)
        self.lay_out()
        self.usual[:] = self.knots[self.waiting :] - dead_time
        self._growing = self.usual.copy()

    def refine(self, windows: Array, points: int) -> None:
        """So many of the `usual` intervals, but at most half, are spread evenly from now to the `windows`' ends."""
        ends, share = windows[windows > 0], min(points / self.points, 0.5)
        times, places = np.union1d(self._growing, ends), np.arange(self.points + 1)
        even = self.points * np.minimum(times[:, None] / ends, 1.0).mean(axis=1)
        knots = np.interp(places, (1 - share) * np.interp(times, self._growing, places) + share * even, times)
        knots[1] = 1.0
        spare = np.maximum.accumulate(np.floor(knots + 0.5 + ROUNDING) - places)  # each interval has a whole sample
        self.usual[:] = np.minimum(spare, self.horizon - self.points) + places
        self.knots[self.waiting :] = self.dead_time + self.usual


def lay_out(w: Grid) -> int:
    """Kernel."""
    first, until = w.waiting, int(max(w.deadline[0] - w.dead_time + ROUNDING, 0.0))
    if until < 1 or w.points < 4:
        _grow(w, first, 1, w.dead_time, w.horizon, w.points)
    else:  # the plan is busiest now and just before the deadline, so the grid is fine at both
        before = min(until, w.points - max(1, int(w.points * _AFTER_DEADLINE)))
        late, after, arrival = int(before / 2), w.points - before, w.dead_time + until
        _grow(w, first + before, -1, arrival, 1.0 * int(until / 2), late)
        _grow(w, first, 1, w.dead_time, 1.0 * (until - int(until / 2)), before - late)
        _grow(w, first + before, 1, arrival, 1.0 * max(int(min(until, w.horizon) * _AFTER_DEADLINE), after), after)
    w.on_jump[:] = 0
    weigh_intervals(w)
    return 0


def weigh_intervals(w: Grid) -> None:
    """Kernel: `shares`, `gaps` and `arrival`, from the knots."""
    first, size = w.waiting, len(w.gaps)
    w.arrival[0] = size
    for k in range(size - 1, -1, -1):
        w.shares[k] = 0.5 * (w.knots[k + 2] - w.knots[k] if k + 1 < size else w.knots[k + 1] - w.knots[k] + 1.0)
        w.gaps[k] = 0.5 * (w.knots[k + 1] - w.knots[k - 1]) if k > first else (1.0 if k == first else 0.0)
        if w.deadline[0] > NO_DEADLINE and (w.knots[k + 1] > w.deadline[0] - 1.0 + ROUNDING or k == size - 1):
            w.arrival[0] = k


def _grow(w: Grid, first: int, direction: int, time: float, length: float, count: int) -> None:
    """From knot `first` at `time`, forwards or backwards: `count` intervals that grow from 1 by a constant factor.

    Each has whole samples, and together they have `length`.
    """
    ratio = math.exp(math.log(max(length, 1.0)) / max(count - 1, 1))
    for _ in range(_NEWTON_STEPS if count > 1 else 0):  # Newton's method on the logarithm of the sum, from above
        term, total, moment = 1.0, 0.0, 0.0
        for k in range(count):
            total, moment, term = total + term, moment + k * term, term * ratio
        if abs(total - length) < 1.0 / count:
            break
        ratio *= math.exp(math.log(length / total) * total / moment)
    w.knots[first] = time
    term, total, covered = 1.0, 0.0, 0.0
    for k in range(1, count + 1):
        total, term = total + term, term * ratio
        covered = length if k == count else clip(1.0 * int(total + 0.5), covered + 1.0, length - (count - k))
        w.knots[first + direction * k] = time + direction * covered

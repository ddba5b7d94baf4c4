"""References, bands and load forecasts over time, as the kernels read them. Values are in ranges, times in samples."""

from collections.abc import Mapping

import numpy as np

from ..._types import Array
from ...model._model import Model
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING, clip
from ...native._workspace import Workspace

LOW, HIGH = 1, 2  # columns of a trajectory, after the time
_COLUMNS = 3


class _Points(Workspace):
    def __init__(self, flat: Array) -> None:
        self.flat = flat
        self.pack()


class Trajectories(Workspace):
    """A trajectory is rows of (time, low, high) joined by straight lines. It holds its end values. For a reference
    or a forecast, low and high are the same.

    Attributes:
        first, count: by signal, its rows.
        visible: by signal, whether the plan may look ahead on it.
        now: the present sample.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first, self.count, self.visible = np.zeros((3, len(model.names)), dtype=np.int64)
        self.now = np.zeros(1)
        self.points = _Points(np.zeros(_COLUMNS))
        self.pack()

    def write(self, trajectories: Mapping[str, tuple[Array, bool]]) -> None:
        """From (rows in seconds and the rig's units, visible), by name."""
        model, scaled, rows = self.model, [np.zeros((1, _COLUMNS))], 1
        self.count[:] = 0
        for name, (trajectory, visible) in trajectories.items():
            i = model.names.index(name)
            edges = np.clip((trajectory[:, LOW:] - model.low[i]) / model.span[i], -UNLIMITED, UNLIMITED)
            scaled.append(np.column_stack([trajectory[:, 0] / model.config.sample_time - ROUNDING, edges]))
            self.first[i], self.count[i], self.visible[i] = rows, len(trajectory), visible
            rows += len(trajectory)
        self.rebind("points", _Points(np.concatenate(scaled).ravel()))


def hold_value(w: Trajectories, i: int, value: float) -> None:
    """Kernel: in place of the trajectory that signal i has."""
    w.count[i] = 1
    w.points.flat[_COLUMNS * w.first[i] + LOW], w.points.flat[_COLUMNS * w.first[i] + HIGH] = value, value


def is_moving(w: Trajectories, i: int, since: float) -> bool:
    """Kernel: whether the plan sees signal i's trajectory change, from `since` samples ago on."""
    return w.count[i] > 1 and w.visible[i] > 0 and _entry(w, w.first[i] + w.count[i] - 1, 0) > w.now[0] - since


def value_at(w: Trajectories, i: int, ahead: float, side: int) -> float:
    """Kernel: signal i's LOW or HIGH side, `ahead` samples from now as far as the plan may look."""
    time = w.now[0] + (ahead if w.visible[i] else 0.0)
    first, last = w.first[i], w.first[i] + w.count[i] - 1
    if time >= _entry(w, last, 0):
        return _entry(w, last, side)
    if time < _entry(w, first, 0):
        return _entry(w, first, side)
    before = _row_before(w, i, time)
    share = (time - _entry(w, before, 0)) / (_entry(w, before + 1, 0) - _entry(w, before, 0))
    return _entry(w, before, side) + share * (_entry(w, before + 1, side) - _entry(w, before, side))


def next_jump(w: Trajectories, after: float, until: float, dead_time: float) -> float:
    """Kernel: the first sample from now, later than `after`, whose command is the first since a jump that the plan
    sees, or the first to act since then. More than `until` if there is none by then.
    """
    soonest = until + 1.0
    for i in range(len(w.count)):
        if w.visible[i] and w.count[i] > 1:
            soonest = min(soonest, _next_jump_of(w, i, w.now[0], after, until))
            soonest = min(soonest, _next_jump_of(w, i, w.now[0] + dead_time, after, until))
    return soonest


def _next_jump_of(w: Trajectories, i: int, origin: float, after: float, until: float) -> float:
    """A change within less than half a sample is a jump."""
    for row in range(_row_before(w, i, origin + after), w.first[i] + w.count[i] - 1):
        time = _entry(w, row + 1, 0) - origin
        if time > until:
            break
        change = abs(_entry(w, row + 1, LOW) - _entry(w, row, LOW))
        change += abs(_entry(w, row + 1, HIGH) - _entry(w, row, HIGH))
        if time > after and change > ROUNDING and _entry(w, row + 1, 0) - _entry(w, row, 0) < 0.5:
            return after + min(1.0 + int(time - after), until - after)
    return until + 1.0


def _row_before(w: Trajectories, i: int, time: float) -> int:
    """The last row of signal i that is not later than `time`, but at least its first, and at most its last but one."""
    before, after = w.first[i], w.first[i] + w.count[i] - 1
    while after - before > 1:
        middle = int(0.5 * (before + after))
        if _entry(w, middle, 0) <= time:
            before = middle
        else:
            after = middle
    return before


def _entry(w: Trajectories, row: int, column: int) -> float:
    return w.points.flat[_COLUMNS * row + column]


def load_at(w: Trajectories, i: int, measured: float, ahead: float) -> float:
    """Kernel: a load goes on from its `measured` value as its forecast does."""
    if not is_moving(w, i, 0.0):
        return measured
    return measured + value_at(w, i, ahead, LOW) - value_at(w, i, 0.0, LOW)


def load_within_range(w: Trajectories, i: int, measured: float, ahead: float) -> float:
    """Kernel: as `load_at`. A step that comes before its forecast would count twice, and make a supply negative."""
    forecast = value_at(w, i, ahead, LOW)
    return clip(load_at(w, i, measured, ahead), min(0.0, measured, forecast), max(1.0, measured, forecast))

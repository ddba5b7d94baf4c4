"""References, bands and load forecasts over time, as the kernels read them. Values are in ranges, times in samples."""

from collections.abc import Mapping

import numpy as np

from ..._types import Array
from ...model._model import Model
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING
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


def is_moving(w: Trajectories, i: int, since: float) -> bool:
    """Kernel: whether the plan sees signal i's trajectory change, from `since` samples ago on."""
    return w.count[i] > 1 and w.visible[i] > 0 and _entry(w, w.first[i] + w.count[i] - 1, 0) > w.now[0] - since


def value_at(w: Trajectories, i: int, ahead: float, side: int) -> float:
    """Kernel: signal i's LOW or HIGH side, `ahead` samples from now as far as the plan may look."""
    time = w.now[0] + (ahead if w.visible[i] else 0.0)
    before, after = w.first[i], w.first[i] + w.count[i] - 1
    if time >= _entry(w, after, 0):
        return _entry(w, after, side)
    if time < _entry(w, before, 0):
        return _entry(w, before, side)
    while after - before > 1:
        middle = int(0.5 * (before + after))
        if _entry(w, middle, 0) <= time:
            before = middle
        else:
            after = middle
    share = (time - _entry(w, before, 0)) / (_entry(w, after, 0) - _entry(w, before, 0))
    return _entry(w, before, side) + share * (_entry(w, after, side) - _entry(w, before, side))


def _entry(w: Trajectories, row: int, column: int) -> float:
    return w.points.flat[_COLUMNS * row + column]


def load_at(w: Trajectories, i: int, measured: float, ahead: float) -> float:
    """Kernel: a load goes on from its `measured` value as its forecast does."""
    if not is_moving(w, i, 0.0):
        return measured
    return measured + value_at(w, i, ahead, LOW) - value_at(w, i, 0.0, LOW)

"""References, bands and load forecasts over time, as the kernels read them. Values are in ranges, times in samples."""

from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..model._model import Model
from ..model._steady import UNLIMITED
from ..native._workspace import Workspace

LOW, HIGH = 1, 2  # columns of a course, after the time


class _Points(Workspace):
    def __init__(self, flat: Array) -> None:
        self.flat = flat
        self.pack()


class Courses(Workspace):
    """A course is rows of (time, low, high) joined by straight lines. It holds its end values, and for a reference or
    a forecast, low and high are the same.

    Attributes:
        first, count: by signal, its rows.
        visible: by signal, whether the plan may look ahead on it.
        now: the present sample.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first, self.count, self.visible = np.zeros((3, len(model.names)), dtype=np.int64)
        self.now = np.zeros(1)
        self.points = _Points(np.zeros(3))
        self.pack()

    def write(self, courses: Mapping[str, tuple[Array, bool]]) -> None:
        """From (rows in seconds and the rig's units, visible), by name."""
        model, scaled, rows = self.model, [np.zeros((1, 3))], 1
        self.count[:] = 0
        for name, (course, visible) in courses.items():
            i = model.names.index(name)
            edges = np.clip((course[:, LOW:] - model.low[i]) / model.span[i], -UNLIMITED, UNLIMITED)
            scaled.append(np.column_stack([course[:, 0] / model.config.sample_time - 1e-9, edges]))
            self.first[i], self.count[i], self.visible[i] = rows, len(course), visible
            rows += len(course)
        self.rebind("points", _Points(np.concatenate(scaled).ravel()))


def is_moving(w: Courses, i: int, since: float) -> bool:
    """Kernel: whether the plan sees signal i's course change, from `since` samples ago on."""
    return w.count[i] > 1 and w.visible[i] > 0 and w.points.flat[3 * (w.first[i] + w.count[i] - 1)] > w.now[0] - since


def course_at(w: Courses, i: int, ahead: float, side: int) -> float:
    """Kernel: signal i's LOW or HIGH side, `ahead` samples from now as far as the plan may look."""
    flat, time = w.points.flat, w.now[0] + (ahead if w.visible[i] else 0.0)
    before, after = w.first[i], w.first[i] + w.count[i] - 1
    if time >= flat[3 * after]:
        return flat[3 * after + side]
    if time < flat[3 * before]:
        return flat[3 * before + side]
    while after - before > 1:
        middle = int(0.5 * (before + after))
        before, after = (
            (middle if flat[3 * middle] <= time else before),
            (after if flat[3 * middle] <= time else middle),
        )
    share = (time - flat[3 * before]) / (flat[3 * after] - flat[3 * before])
    return flat[3 * before + side] + share * (flat[3 * after + side] - flat[3 * before + side])


def load_at(w: Courses, i: int, measured: float, ahead: float) -> float:
    """Kernel: a load goes on from its `measured` value as its forecast does."""
    if not is_moving(w, i, 0.0):
        return measured
    return measured + course_at(w, i, ahead, LOW) - course_at(w, i, 0.0, LOW)

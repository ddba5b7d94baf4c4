"""The point of rest to aim at, for the corrected model and the reference and loads at the horizon's end."""

import math

import numpy as np

from ..estimation._estimator import Estimator
from ..model._equilibrium import Aim
from ..model._steady import SteadyState, compromise, settle
from ..native._linalg import clip
from ..native._workspace import Workspace
from ._courses import HIGH, LOW, Courses, course_at, is_moving, load_at

_NOTICEABLE = 2e-3  # of a range: a smaller shortfall is not reported
_ARRIVED = 0.02  # of a range: further away, the disturbances have yet to be learnt at the target
_DRAWN = 0.03  # a target that is free to move goes this share of the way there in a sample; more would hunt
_STUCK = 1e-2  # of a rate's usual size
_LASTING = 8.0  # radians at the filter's bandwidth, which outlasts the estimate's own error


class Target(Workspace):
    """Works in ranges. Where the reference leaves the limits, it follows the nearest point within them.

    Attributes:
        point: the target, by signal.
        known: the file's own point of rest, to start again from.
        settled: spare inputs stay near `known`. Within a band, they stay near where they are instead.
        short_for: for how long the rig has rested short of the reference.
    """

    def __init__(self, estimator: Estimator, courses: Courses) -> None:
        self.estimator, self.courses, self.model = estimator, courses, estimator.model
        self.steady = SteadyState(estimator.corrected)
        self.steady.reach[0] = 1.0
        self.known = np.zeros(len(self.model.names))
        self.short_for = np.zeros(1)
        self.attainable, self.settled = np.zeros((2, 1), dtype=np.int64)
        self.pack()

    def aim(self, aim: Aim) -> None:
        aim.load_into(self.steady)
        self.known[:], self.short_for[0] = aim.point, 0.0
        self.settled[0] = (aim.low == aim.high)[aim.referenced].all()
        self.attainable[0] = (aim.low == aim.high).sum() <= self.model.m


def follow(w: Target, horizon: float) -> bool:
    """Kernel: move the target. False once the rig rests short of the reference."""
    steady = w.steady
    _take_present(w, horizon)
    settle(steady, 8, 1e-3)
    if steady.residual[0] > _STUCK:
        steady.point[:] = w.known
        for j in range(len(steady.goal)):
            steady.goal[j] = w.known[max(steady.chosen[j], 0)]
        _take_present(w, horizon)
        settle(steady, 8, 1e-3)
    compromise(steady)
    shortfall, missed, distance, noise = 0.0, 0.0, 0.0, 0.0
    for i in range(len(steady.point)):
        if steady.weight[i] > 0.0 and not is_moving(w.courses, i, 0.0) and not (i < w.model.n and steady.held[i]):
            value, present = steady.point[i], w.estimator.present[i]
            shortfall = max(shortfall, abs(value - clip(value, steady.low[i], steady.high[i])))
            missed = max(missed, abs(present - clip(present, steady.low[i], steady.high[i])))
            distance = max(distance, abs(value - present))
    for i in range(len(w.estimator.filter.sensed)):
        noise = max(noise, w.estimator.noise.variances[i])
    short = w.attainable[0] > 0 and min(shortfall, missed) > _NOTICEABLE + math.sqrt(noise)
    if short and (distance < max(_ARRIVED, shortfall) or w.short_for[0] >= _LASTING):
        w.short_for[0] += w.estimator.bandwidth.value[0] * w.estimator.sample_time
    else:
        w.short_for[0] = 0.0
    return w.short_for[0] < _LASTING


def _take_present(w: Target, horizon: float) -> None:
    steady, present, n = w.steady, w.estimator.present, w.model.n
    for i in range(len(present)):
        home = w.known[i] if w.settled[0] else present[i]
        steady.anchor[i] = steady.point[i] + _DRAWN * (home - steady.point[i])
        if n + w.model.m <= i and i < len(present) - w.model.p:
            steady.point[i] = load_at(w.courses, i, present[i], horizon)
        elif w.courses.count[i] > 0:
            steady.low[i], steady.high[i] = (
                course_at(w.courses, i, horizon, LOW),
                course_at(w.courses, i, horizon, HIGH),
            )
        if i < n and steady.held[i]:
            steady.point[i] = present[i]

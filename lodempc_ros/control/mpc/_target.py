"""The steady-state target: where the corrected model rests, for the reference and the loads at the horizon's end."""

import numpy as np

from ...estimation._estimator import Estimator
from ...model._compromise import compromise
from ...model._equilibrium import OperatingPoint
from ...model._expressions import expand_in_ranges
from ...model._steady import UNLIMITED, SteadyState, settle
from ...native._linalg import add_scaled
from ...native._workspace import Workspace
from ..commands._moving_limits import MovingLimits
from ..references._trajectories import HIGH, LOW, Trajectories, load_at, value_at

_DRIFT = 0.03  # a target that is free to move goes this share of the way there in a sample; more would hunt
_NEWTON_STEPS, _ACCURACY = 8, 1e-3  # the last target is near, and the next sample goes on from this one
_LOST = 1e-2  # of a rate's usual size: a larger residual means that Newton's method has failed


class SteadyStateTarget(Workspace):
    """Works in ranges. Where the reference leaves the limits, `steady.point` is the nearest point within them.

    Attributes:
        nominal: the steady state of the file's own model, to start again from.
        batch_end: the sample at which a batch can reach its end point. Errors count only from then on, since the way
            there may first lead away from it.
        has_band: or a cost. What is left free then stays near where it is, and otherwise near `nominal`.
    """

    def __init__(self, estimator: Estimator, trajectories: Trajectories, limits: MovingLimits | None) -> None:
        self.estimator, self.trajectories, self.model = estimator, trajectories, estimator.model
        self.has_limits = limits is not None
        if limits:
            self.limits = limits.expressions
        self.steady = SteadyState(estimator.corrected, len(limits.owners) if limits else 0)
        self.steady.reach[0] = 1.0
        self.nominal, self.has_band = np.zeros(len(self.model.names)), np.zeros(1, dtype=np.int64)
        self.batch_end = np.zeros(1)
        self.pack()

    def start_from(self, target: OperatingPoint, time: float) -> None:
        self.batch_end[0] = (time + target.duration) / self.model.config.sample_time if target.duration else 0.0
        target.load_into(self.steady, _DRIFT)
        has_band = (target.low != target.high)[target.referenced].any()
        self.nominal[:], self.has_band[0] = target.point, has_band or self.model.config.cost is not None


def runs_to_limits(w: SteadyStateTarget, i: int) -> bool:
    """Kernel: whether signal i belongs to a batch, which runs towards its limits by design."""
    return w.batch_end[0] > 0.0 or (i < w.model.n and w.steady.drifting[i] > 0)


def update_target(w: SteadyStateTarget, horizon: float) -> None:
    """Kernel."""
    steady = w.steady
    _settle(w, horizon)
    if steady.residual[0] > _LOST:
        steady.point[:] = w.nominal
        for j in range(len(steady.goal)):
            steady.goal[j] = w.nominal[max(steady.chosen[j], 0)]
        _settle(w, horizon)
    if w.has_limits:
        _linearise_limits(w)
    compromise(steady)


def _linearise_limits(w: SteadyStateTarget) -> None:
    steady, signals = w.steady, len(w.nominal)
    slopes = np.zeros((len(steady.excess), signals))
    expand_in_ranges(w.limits, steady.point, steady.excess, slopes)
    for row in range(len(slopes)):
        steady.sensitivity[signals + row] = 0.0
        for i in range(signals):
            add_scaled(steady.sensitivity[signals + row], slopes[row, i], steady.sensitivity[i])
        if not abs(steady.excess[row]) < UNLIMITED:
            steady.excess[row] = -UNLIMITED


def _settle(w: SteadyStateTarget, horizon: float) -> None:
    steady, present, n = w.steady, w.estimator.present, w.model.n
    for i in range(len(present)):
        preferred = present[i] if w.has_band[0] else w.nominal[i]
        steady.anchor[i] = steady.point[i] + _DRIFT * (preferred - steady.point[i])
        if n + w.model.m <= i < w.model.first_output:
            steady.point[i] = load_at(w.trajectories, i, present[i], horizon)
        elif w.trajectories.count[i] > 0:
            steady.low[i] = value_at(w.trajectories, i, horizon, LOW)
            steady.high[i] = value_at(w.trajectories, i, horizon, HIGH)
        if i < n and steady.drifting[i]:
            steady.point[i] = present[i]
    settle(steady, _NEWTON_STEPS, _ACCURACY)

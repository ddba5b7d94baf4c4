"""The kernels of one sample's plan: linearise, condition, bound, and accept. Values are in ranges."""

import math

import numpy as np

from ..estimation._estimator import unrest
from ..estimation._learning import lag, lag_doubt
from ..model._steady import UNLIMITED
from ..native._linalg import clip
from ..native._workspace import Workspace
from ._caution import assess
from ._courses import is_moving, load_at
from ._dynamics import linearise_grid
from ._grid import NO_DEADLINE, lay_out
from ._limits import Limits, bound, write_rows
from ._posterior import lay_goals, lay_prior, pass_backward, pass_forward
from ._target import follow
from ._warm_start import WarmStart, solve_warm

# What a pass found. The last four are flags on DONE.
FAILED, NEEDS_QP, DONE, SOFTENED, MOVED, SHORT, LATE = 0, 1, 2, 4, 8, 16, 32

_NOTICEABLE = 2e-4  # a planned violation that is reported; after a long interval, the reserves can still mend more
_NOTICEABLE_LATER = 5e-3
_FAR = 0.1  # a plan that lies further than this from where it was linearised is linearised again
_QUIET, BOLDEST = 0.005, 200.0  # ranges of a command; times the prior's σ
_ON_TIME = 5e-3
_LINGER = 3.0  # samples for which the deadline still binds, while the inputs settle too


class Record(Workspace):
    """All that a `Plan` is made from, in one buffer, so that one copy keeps it."""

    def __init__(self, limits: Limits) -> None:
        posterior, dynamics, estimator = limits.posterior, limits.posterior.dynamics, limits.caution.estimator
        self.knots, self.planned = dynamics.planned_knots, dynamics.planned
        self.transition, self.readout = dynamics.transition, dynamics.readout
        self.gain, self.root = posterior.gain, posterior.root
        self.slopes, self.deviations = limits.caution.slopes, limits.caution.deviations
        self.covariance = estimator.learning.covariance
        self.sensitivity = estimator.filter.sensitivity[: estimator.model.n]
        self.estimate, self.lag = estimator.estimate, np.zeros(2)
        self.boldness = np.ones(1)
        self.pack()


class Planning(Workspace):
    """Attributes:

    deadline, planned_at: in samples from the start.
    retargeted: a plan for the old target may lie where an input has no effect, as in a dead band, so it is no guess.
    """

    def __init__(self, limits: Limits, may_sharpen: bool) -> None:
        self.limits, self.posterior, self.dynamics = limits, limits.posterior, limits.posterior.dynamics
        self.model, self.grid, self.estimator = limits.model, self.dynamics.grid, self.dynamics.estimator
        self.warm = WarmStart(limits)
        self.record, self.boldness = Record(limits), np.zeros(1)
        self.may_sharpen = np.array([may_sharpen], dtype=np.int64)
        self.deadline, self.planned_at = np.full(1, NO_DEADLINE), np.full(1, -UNLIMITED)
        self.retargeted, self.short = np.ones(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
        self.pack()


def begin(w: Planning) -> int:
    """Kernel: the first pass of a sample."""
    grid, now = w.grid, w.dynamics.target.courses.now[0]
    if w.deadline[0] - now < -_LINGER:
        w.deadline[0] = NO_DEADLINE
    if w.retargeted[0] or w.deadline[0] > NO_DEADLINE or grid.deadline[0] > NO_DEADLINE:
        grid.deadline[0] = w.deadline[0] - now
        lay_out(grid)
        w.boldness[0] = 0.0
    boldness = _boldness(w)
    if boldness != w.boldness[0]:
        w.boldness[0] = boldness
        lay_prior(w.posterior, boldness)
    w.short[0] = 0 if follow(w.dynamics.target, grid.knots[len(grid.gaps)]) else 1
    age = now - w.planned_at[0]
    w.dynamics.age[0] = age if age < grid.horizon and not w.retargeted[0] else -1.0
    lay_goals(w.posterior)
    return condition(w)


def _boldness(w: Planning) -> float:
    """A corner that is known ahead calls for sharp moves. They are allowed as far as the readings' noise and surprises,
    which the same freedom passes on, leave the commands quiet. The filter alone bears the lag then.
    """
    moving, target = False, w.dynamics.target
    for i in range(len(target.known)):
        moving = moving or (
            target.steady.weight[i] > 0.0 and is_moving(target.courses, i, w.limits.caution.reserved_from)
        )
    if not moving or not w.may_sharpen[0]:
        return 1.0
    return clip(_QUIET / (unrest(w.estimator) + 1e-30), 1.0, BOLDEST)


def condition(w: Planning) -> int:
    """Kernel: the posterior. Its mean is accepted as the plan if it keeps the limits."""
    linearise_grid(w.dynamics)
    assess(w.limits.caution)
    pass_backward(w.posterior)
    w.posterior.weights[:] = 0.0
    if not _follow_weights(w):
        return FAILED
    if bound(w.limits):
        w.warm.sides[:] = 0.0
        return _accept(w)
    write_rows(w.limits)
    return truncate(w) if solve_warm(w.warm) else NEEDS_QP


def truncate(w: Planning) -> int:
    """Kernel: accept the plan that the QP's weights give."""
    return _accept(w) if _follow_weights(w) else FAILED


def _follow_weights(w: Planning) -> bool:
    pass_forward(w.posterior, w.limits.actuators.previous)
    total, last = 0.0, w.posterior.path[len(w.posterior.path) - 1]
    for i in range(len(last)):
        total += last[i]
    return math.isfinite(total)


def _accept(w: Planning) -> int:
    dynamics, grid, n, m = w.dynamics, w.grid, w.model.n, w.model.m
    planned, present, signals = dynamics.planned, w.estimator.present, len(w.estimator.present)
    violation, distance, missed = 0.0, 0.0, 0.0
    planned[0] = present
    for k in range(len(grid.gaps)):
        allowed = _NOTICEABLE if grid.knots[k + 1] - grid.knots[k] <= 1.0 else _NOTICEABLE_LATER
        for i in range(signals):
            value = dynamics.target.steady.point[i] + w.posterior.path[k, i]
            if i < n or i >= signals - w.model.p:
                violation = max(violation, max(value - 1.0, -value * w.limits.guarded_below[i]) - allowed)
            elif i >= n + m:
                value = load_at(dynamics.target.courses, i, present[i], grid.knots[k])
            elif k < grid.waiting:
                value = dynamics.given[k, i - n]
            if i < n:
                middle = clip(0.5 * (value + planned[k, i]), 0.0, 1.0)
                distance = max(distance, abs(middle - clip(dynamics.points[k, i], 0.0, 1.0)))
            planned[k + 1, i] = value
    if grid.deadline[0] > 0.0:
        for i in range(signals):
            if w.posterior.on_arrival[i] > 0.0:
                missed = max(missed, abs(w.posterior.path[grid.arrival[0], i] - w.posterior.goals[grid.arrival[0], i]))
    for j in range(m):
        w.limits.actuators.wanted[j] = planned[grid.waiting + 1, n + j]
    dynamics.planned_knots[:], dynamics.age[0] = grid.knots, 0.0
    w.planned_at[0], w.retargeted[0] = dynamics.target.courses.now[0], 0
    _keep(w)
    flags = (SOFTENED if violation > 0.0 else 0) + (MOVED if distance > _FAR else 0)
    return DONE + flags + SHORT * w.short[0] + (LATE if missed > _ON_TIME else 0)


def _keep(w: Planning) -> None:
    record, dynamics, estimator = w.record, w.dynamics, w.estimator
    record.knots[:], record.planned[:] = dynamics.planned_knots, dynamics.planned
    record.transition[:], record.readout[:] = dynamics.transition, dynamics.readout
    record.gain[:], record.root[:] = w.posterior.gain, w.posterior.root
    record.slopes[:], record.deviations[:] = w.limits.caution.slopes, w.limits.caution.deviations
    record.covariance[:], record.estimate[:] = estimator.learning.covariance, estimator.estimate
    record.boldness[0] = w.boldness[0]
    record.lag[0], record.lag[1] = lag(estimator.learning), lag_doubt(estimator.learning)
    for i in range(w.model.n):
        record.sensitivity[i] = estimator.filter.sensitivity[i]

"""The kernels of one sample's plan: linearise, condition, constrain, and accept. Values are in ranges."""

import math

import numpy as np

from ...estimation._innovations import unseen_variance
from ...estimation._learning import error_scale, lag, squared_errors
from ...estimation._parts import command_noise
from ...model._model import copy_states
from ...model._priorities import has_priorities
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING, TINY, clip, dot
from ...native._workspace import Workspace
from ...safety._tolerances import ON_TARGET
from ..commands._actuators import STATE_ROWS, write_state
from ..design._tuning import Tuning
from ..references._trajectories import is_moving, load_at
from ._active_set import ActiveSet, solve_qp
from ._back_off import GIVE
from ._constraints import Constraints, beyond_limits, write_bounds, write_rows
from ._costates import find_multipliers
from ._curved_limits import project_command
from ._dynamics import linearise_grid
from ._economics import begin_passes, begin_second_pass, distance_moved
from ._grid import NO_DEADLINE, lay_out
from ._jumps import lay_out_on_jumps, mark_ends_of_waits
from ._limit_rows import linearise_limits, planned_excess
from ._posterior import MOST_SHARPENING, lay_goals, lay_prior, pass_backward, pass_forward
from ._target import update_target
from ._tightening import ease, is_at_risk, tighten
from ._tracking import AT_RISK, ON_TRACK, Tracking, check_tracking

FAILED, DONE, NEEDS_COST, NEEDS_SEQUENCE, NEEDS_REVISION = range(5)  # what a pass found

_QUIET = 0.005  # ranges: the noise that sharper moves may give a command
_FAR = 0.1  # a plan that lies further than this from where it was linearised is linearised again
_FAR_ON_A_CURVE = 0.01  # the same for a command, where the cost is curved
_SETTLING = 3.0  # samples after a deadline, or response times after a profile, in which the inputs settle too


class Record(Workspace):
    """All that a `Plan` is made from, in one buffer, so that one copy keeps it."""

    def __init__(self, constraints: Constraints) -> None:
        posterior, tightening = constraints.posterior, constraints.tightening
        dynamics, estimator = posterior.dynamics, tightening.estimator
        self.knots, self.planned = dynamics.planned_knots, dynamics.planned
        self.transition, self.readout = dynamics.transition, dynamics.readout
        self.gain = posterior.gain
        self.slopes, self.lasting_variances = tightening.slopes, tightening.lasting_variances
        self.covariance = estimator.learning.covariance
        self.sensitivity = estimator.filter.sensitivity[: estimator.model.n]
        self.estimate, (self.lag, self.error_scale, self.squared_errors) = estimator.estimate, np.zeros((3, 1))
        self.intensities, self.noises = estimator.disturbance.intensities, estimator.innovations.variances
        self.probabilities, self.places = estimator.bank.probabilities, estimator.bank.places
        self.regulator = estimator.bandwidth.regulator
        self.on_jump, self.known = dynamics.grid.on_jump, estimator.known
        self.actuators = np.zeros((STATE_ROWS, estimator.model.m))  # before this sample's command
        self.window_ends = np.zeros(estimator.model.m, dtype=np.int64)
        self.pack()


class Planning(Workspace):
    """Attributes:

    deadline, planned_at: in samples from the start.
    follows_jumps: a cost, a moving limit or a switch acts at the very time of a jump, so a knot must fall on it.
    retargeted: a plan for the old target may lie where an input has no effect, as in a dead band, so it is no guess.
    usual_softness: of the QP's rows, once a deadline has passed.
    is_relaxed, relaxed_sides: whether the discrete inputs still count as continuous, and that plan's last active set.
    is_ranked, is_revised: the rig has priorities. Those or opposed inputs may call for further QPs after the first.
    is_first, first_sides: whether this is that first QP, and its last active set.
    tracked: this sample's result of `check_tracking`, or AT_RISK.
    is_softened, has_moved, is_late: the plan breaks a limit, lies far from its linearisation, or misses the deadline.
    """

    def __init__(self, constraints: Constraints, tracking: Tracking, tuning: Tuning) -> None:
        self.constraints, self.tracking, self.posterior = constraints, tracking, constraints.posterior
        self.dynamics, self.model = self.posterior.dynamics, constraints.model
        self.grid, self.estimator = self.dynamics.grid, self.dynamics.estimator
        self.active_set, self.record = ActiveSet(constraints, constraints.is_stiff), Record(constraints)
        self.may_sharpen, self.sharpening = np.array([tuning.may_sharpen], dtype=np.int64), np.zeros(1)
        self.response_time = tuning.response_time
        self.follows_jumps = self.posterior.has_cost or constraints.has_limits or constraints.has_discrete
        self.is_relaxed, self.relaxed_sides = np.zeros(1, dtype=np.int64), self.active_set.sides.copy()
        self.is_ranked = has_priorities(self.model.config)
        self.is_revised = self.is_ranked or len(constraints.banded) > constraints.bands
        self.is_first, self.first_sides = np.zeros(1, dtype=np.int64), self.active_set.sides.copy()
        self.deadline, self.planned_at = np.full(1, NO_DEADLINE), np.full(1, -UNLIMITED)
        self.usual_softness = self.active_set.softness.copy()
        self.is_softened, self.has_moved, self.is_late = np.zeros((3, 1), dtype=np.int64)
        self.retargeted, self.tracked = np.ones(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
        self.pack()


def begin(w: Planning) -> int:
    """Kernel: the first pass of a sample."""
    grid, now = w.grid, w.dynamics.target.trajectories.now[0]
    if NO_DEADLINE < w.deadline[0] < now - _SETTLING:
        w.deadline[0], w.active_set.softness[:] = NO_DEADLINE, w.usual_softness
    new_grid = w.retargeted[0] > 0 or max(w.deadline[0], grid.deadline[0]) > NO_DEADLINE
    if new_grid:
        grid.deadline[0] = w.deadline[0] - now
        lay_out(grid)
    if w.follows_jumps:
        new_grid = True
        if w.constraints.has_discrete:
            mark_ends_of_waits(grid, w.constraints.actuators)
        if w.deadline[0] == NO_DEADLINE:
            lay_out_on_jumps(grid, w.dynamics.target.trajectories)
    for j in range(w.model.m):
        w.dynamics.target.steady.bounds[w.model.n + j] = w.constraints.actuators.bounds[j]
    update_target(w.dynamics.target, grid.knots[-1])
    _watch_references(w)
    sharpening = _sharpening(w)
    if new_grid or sharpening != w.sharpening[0]:
        w.sharpening[0] = sharpening
        lay_prior(w.posterior, sharpening)
    w.tracked[0] = check_tracking(w.tracking)
    if w.tracked[0] == ON_TRACK and is_at_risk(w.constraints.tightening):
        w.tracked[0] = AT_RISK
    age = now - w.planned_at[0]
    w.dynamics.age[0] = age if age < grid.horizon and not w.retargeted[0] else -1.0
    lay_goals(w.posterior)
    ease(w.constraints.tightening)
    return condition(w)


def _watch_references(w: Planning) -> None:
    """The rig counts as being on its way until a horizon after a reference or a band has last moved away from it."""
    table, target, present = w.estimator.bandwidth, w.dynamics.target, w.estimator.present
    has_taken_over = w.constraints.actuators.has_taken_over[0] > 0  # the way back to a reference is a move too
    moves = w.deadline[0] > NO_DEADLINE or target.batch_end[0] > 0.0
    for i in range(len(present)):
        if target.steady.weight[i] == 0.0:
            continue
        low, high = max(target.steady.low[i], -1.0), min(target.steady.high[i], 2.0)
        is_new = has_taken_over or abs(low - table.references[i, 0]) + abs(high - table.references[i, 1]) > ROUNDING
        is_away = abs(clip(present[i], low, high) - present[i]) > ON_TARGET
        moves = moves or (is_new and is_away) or is_moving(target.trajectories, i, 0.0)
        table.references[i, 0], table.references[i, 1] = low, high
    w.constraints.actuators.has_taken_over[0] = 0
    table.moving_for[0] = w.grid.horizon if moves else max(table.moving_for[0] - 1.0, 0.0)


def _sharpening(w: Planning) -> float:
    """A corner that is known ahead calls for sharp moves. They are allowed as far as the innovations, which the same
    freedom passes on, leave the commands quiet. The filter alone gives the delay margin then. Once the rig has
    arrived, the estimator may choose a gentler regulator.
    """
    target, since = w.dynamics.target, _SETTLING * w.response_time / w.estimator.sample_time
    for i in range(len(target.nominal)):
        if w.may_sharpen[0] and target.steady.weight[i] > 0.0 and is_moving(target.trajectories, i, since):
            return clip(_QUIET / (command_noise(w.estimator) + TINY), 1.0, MOST_SHARPENING)
    table = w.estimator.bandwidth
    return 1.0 if table.moving_for[0] > 0.0 else table.sharpenings[table.regulator[0]]


def condition(w: Planning) -> int:
    """Kernel: the posterior. Its mean is accepted as the plan if it keeps the limits."""
    linearise_grid(w.dynamics)
    tighten(w.constraints.tightening)
    if w.constraints.has_limits:
        linearise_limits(w.constraints.limit_rows)
    if w.posterior.has_cost:
        begin_passes(w.posterior.economics)
    return _solve(w)


def condition_on_cost(w: Planning) -> int:
    """Kernel: the second pass of a rig that has both references and a cost."""
    if w.posterior.has_cost:
        begin_second_pass(w.posterior.economics, w.posterior.path)
        return _solve(w)
    return FAILED


def _solve(w: Planning) -> int:
    pass_backward(w.posterior)
    w.posterior.weights[:] = 0.0
    if not follow_weights(w):
        return FAILED
    is_within = write_bounds(w.constraints)
    if not is_within or w.constraints.has_discrete or w.is_revised:
        write_rows(w.constraints)
    if w.constraints.has_discrete:
        w.is_relaxed[0], w.active_set.sides[:] = 1, w.relaxed_sides
    if w.is_revised:
        w.is_first[0], w.active_set.sides[:] = 1, w.first_sides
    if is_within:
        w.active_set.sides[:] = 0.0
        return accept(w)
    return accept(w) if solve_qp(w.active_set) and follow_weights(w) else FAILED


def follow_weights(w: Planning) -> bool:
    pass_forward(w.posterior, w.constraints.actuators.previous)
    return math.isfinite(dot(w.posterior.path[-1], w.posterior.path[-1]))


def accept(w: Planning) -> int:
    """Kernel: the posterior's `path` becomes the plan, unless it is only a step on the way there."""
    if w.is_revised:  # noqa: SIM102 (the translator leaves out only the body of a plain flag)
        if w.is_first[0]:
            return NEEDS_REVISION
    if w.posterior.has_cost:  # noqa: SIM102
        if w.posterior.economics.tracking_first[0]:
            return NEEDS_COST
    if w.is_relaxed[0]:
        return NEEDS_SEQUENCE
    dynamics, grid, n, wanted = w.dynamics, w.grid, w.model.n, w.constraints.actuators.wanted
    planned, present = dynamics.planned, w.estimator.present
    excess, distance = 0.0, 0.0
    planned[0] = present
    for k in range(len(grid.gaps)):
        # After a long interval, the finer grid of a later sample can still mend a small violation.
        allowed = 2.0 * GIVE if grid.knots[k + 1] - grid.knots[k] <= 1.0 else ON_TARGET
        if w.constraints.has_limits:
            for row in range(w.constraints.limit_rows.count):
                excess = max(excess, planned_excess(w.constraints.limit_rows, k, row) - allowed)
        for i in range(len(present)):
            value = dynamics.target.steady.point[i] + w.posterior.path[k, i]
            if i < n or i >= w.model.first_output:
                excess = max(excess, beyond_limits(w.constraints, i, value) - allowed)
            elif i >= n + w.model.m:
                value = load_at(dynamics.target.trajectories, i, present[i], grid.knots[k])
            elif k < grid.waiting:
                value = dynamics.given[k, i - n]
            if i < n:
                middle = 0.5 * (value + planned[k, i])
                if dynamics.has_gaps:
                    middle -= 0.5 * (dynamics.ripple[k, i] + dynamics.ripple[k + 1, i])
                middle = clip(middle, 0.0, 1.0)
                distance = max(distance, abs(middle - clip(dynamics.points[k, i], 0.0, 1.0)))
            planned[k + 1, i] = value
    for j in range(len(wanted)):
        wanted[j] = planned[grid.waiting + 1, n + j]
    project_command(w.constraints, wanted)
    for j in range(len(wanted)):
        planned[grid.waiting + 1, n + j] = wanted[j]
    if w.posterior.has_cost:
        find_multipliers(w.active_set)
        distance = max(distance, distance_moved(w.posterior.economics, w.posterior.path) * _FAR / _FAR_ON_A_CURVE)
    dynamics.planned_knots[:], dynamics.age[0] = grid.knots, 0.0
    w.planned_at[0], w.retargeted[0] = dynamics.target.trajectories.now[0], 0
    w.is_softened[0], w.has_moved[0], w.is_late[0] = int(excess > 0.0), int(distance > _FAR), int(_is_late(w))
    write_record(w)
    return DONE


def _is_late(w: Planning) -> bool:
    posterior, k = w.posterior, w.grid.arrival[0]
    for i in range(len(posterior.on_arrival) if w.grid.deadline[0] > 0.0 else 0):
        if posterior.on_arrival[i] > 0.0 and abs(posterior.path[k, i] - posterior.goals[k, i]) > ON_TARGET:
            return True
    return False


def write_record(w: Planning) -> None:
    """Kernel: only Python reads it."""
    record, dynamics, estimator, tightening = w.record, w.dynamics, w.estimator, w.constraints.tightening
    record.knots[:], record.planned[:] = dynamics.planned_knots, dynamics.planned
    record.transition[:], record.readout[:] = dynamics.transition, dynamics.readout
    record.gain[:], record.on_jump[:], record.known[:] = w.posterior.gain, w.grid.on_jump, estimator.known
    write_state(w.constraints.actuators, record.actuators)
    record.slopes[:], record.lasting_variances[:] = tightening.slopes, tightening.lasting_variances
    record.covariance[:], record.estimate[:] = estimator.learning.covariance, estimator.estimate
    record.lag[0], record.squared_errors[0] = lag(estimator.learning), squared_errors(estimator.learning)
    record.intensities[:] = estimator.disturbance.intensities
    for i in range(len(record.noises)):
        record.noises[i] = estimator.innovations.variances[i] + unseen_variance(estimator.innovations, i)
    record.probabilities[:], record.places[:] = estimator.bank.probabilities, estimator.bank.places
    record.regulator[0], record.error_scale[0] = estimator.bandwidth.regulator[0], error_scale(estimator.learning)
    copy_states(w.model, record.sensitivity, estimator.filter.sensitivity)

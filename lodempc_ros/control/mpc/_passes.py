"""One sample's plan from its first pass to its status: further passes, the sequence, and what follows a failure."""

import numpy as np

from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING, clip
from ...native._workspace import Workspace
from .. import _status
from .._status import RANKS, UNPLANNED
from ..commands._actuators import fail_safe_value
from ..switching._sequence import Sequence, plan_sequence
from ._planning import (
    DONE,
    FAILED,
    NEEDS_COST,
    NEEDS_REVISION,
    NEEDS_SEQUENCE,
    Planning,
    accept,
    begin,
    condition,
    condition_on_cost,
)
from ._revision import begin_revision, free_rows
from ._split_range import SplitRange, split_range

_MOST_PASSES = 6
_NEAR = 0.02  # ranges from an old plan within which it is followed
_SOFTENED, _LATE, _FAILED = (RANKS[s] for s in (_status.SOFTENED, _status.ARRIVAL_UNREACHABLE, _status.SOLVER_FAILED))


class Passes(Workspace):
    """`plan` gives the rank of the planner's status. With priorities, it gives UNPLANNED after each first QP: Python
    must then revise that plan, and call `finish_pass` and `resume`.

    Attributes:
        outcome: what the present pass has found so far.
        count, has_plan: this sample's passes, and whether one of them has been accepted.
    """

    def __init__(self, planning: Planning, sequence: Sequence | None, split: SplitRange | None) -> None:
        self.planning, self.actuators = planning, planning.constraints.actuators
        self.has_sequence, self.has_split_range = sequence is not None, split is not None
        if sequence:
            self.sequence = sequence
        if split:
            self.split_range = split
        self.of_tracking = np.array([RANKS[status] for status in _status.OF_TRACKING], dtype=np.int64)
        self.outcome, self.count, self.has_plan = np.zeros((3, 1), dtype=np.int64)
        self.pack()
        compile_kernels(self, plan, *((finish_pass, resume) if planning.is_ranked else ()))


def plan(w: Passes) -> int:
    """Kernel."""
    w.count[0], w.has_plan[0] = 1, 0
    w.outcome[0] = begin(w.planning)
    return resume(w)


def resume(w: Passes) -> int:
    """Kernel: finish a pass, and repeat it while the plan lies far from where it was linearised."""
    planning = w.planning
    while True:
        if w.outcome[0] == NEEDS_REVISION and planning.is_ranked:
            return UNPLANNED
        if w.has_split_range:  # noqa: SIM102 (the translator leaves out only the body of a plain flag)
            if w.outcome[0] == NEEDS_REVISION:
                begin_revision(planning)
                split_range(w.split_range)
                finish_pass(w)
                free_rows(planning)
        _find_sequence(w)
        if w.outcome[0] == NEEDS_COST:
            w.outcome[0] = condition_on_cost(planning)
        elif _needs_another_pass(w):
            w.outcome[0] = condition(planning)
        else:
            break
    if not w.has_plan[0]:
        _fall_back(w)
        return _FAILED
    if planning.is_softened[0]:
        return _SOFTENED
    return _LATE if planning.is_late[0] else w.of_tracking[planning.tracked[0]]


def finish_pass(w: Passes) -> int:
    """Kernel: after a revision."""
    w.outcome[0] = accept(w.planning)
    _find_sequence(w)
    return 0


def _find_sequence(w: Passes) -> None:
    if w.has_sequence:  # noqa: SIM102
        if w.outcome[0] == NEEDS_SEQUENCE:
            w.outcome[0] = accept(w.planning) if plan_sequence(w.sequence) else FAILED


def _needs_another_pass(w: Passes) -> bool:
    """Where a later pass fails, the plan of the one before it stays. The limits come before a bumpless transfer.

    Where none works, the last plan may be a bad place to linearise, and would stay so until it is too old.
    """
    if w.outcome[0] == DONE:
        w.has_plan[0] = 1
        if w.planning.has_moved[0] and w.count[0] < _MOST_PASSES:
            w.count[0] += 1
            return True
    if (w.planning.is_softened[0] or not w.has_plan[0]) and w.actuators.opening[0] < UNLIMITED:
        w.actuators.opening[0], w.count[0], w.has_plan[0] = UNLIMITED, 1, 0
        return True
    if not w.has_plan[0] and w.planning.dynamics.age[0] >= 0.0:
        w.planning.dynamics.age[0] = -1.0
        return True
    return False


def _fall_back(w: Passes) -> None:
    """Follow the last plan while the rig is near it, for as long as missing data is allowed. Then fail safe."""
    planning, actuators, n = w.planning, w.actuators, w.planning.model.n
    planned, knots = planning.dynamics.planned, planning.dynamics.planned_knots
    age = planning.dynamics.target.trajectories.now[0] - planning.planned_at[0]
    is_followed = age <= min(planning.estimator.timeout, planning.grid.horizon - 1.0)
    after = max(_first_knot_from(planning, age), 1)
    share = clip((age - knots[after - 1]) / (knots[after] - knots[after - 1]), 0.0, 1.0) if is_followed else 0.0
    for i in range(n):
        expected = planned[after - 1, i] + share * (planned[after, i] - planned[after - 1, i])
        is_followed = is_followed and abs(expected - planning.estimator.present[i]) <= _NEAR
    row = _first_knot_from(planning, age + planning.grid.dead_time + ROUNDING)
    for j in range(len(actuators.wanted)):
        safe = (fail_safe_value(actuators, j) - actuators.minima[j]) / (actuators.maxima[j] - actuators.minima[j])
        actuators.wanted[j] = planned[row, n + j] if is_followed else safe


def _first_knot_from(w: Planning, time: float) -> int:
    """Of the last plan; or else its last."""
    k = 0
    while k + 1 < len(w.dynamics.planned_knots) and w.dynamics.planned_knots[k] < time:
        k += 1
    return k

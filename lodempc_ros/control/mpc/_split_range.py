"""Keeps inputs that oppose each other from running together, as a split-range controller does. Values are in ranges.

The first QP may run both, since two small moves cost less than one large one. Its net effect says, for each interval,
which input is not needed. A second QP then holds that one at `safe`. No term joins the cost, so there is no offset.
Those bounds are soft, and far softer than a limit, so a limit that needs both inputs gets them.

A relay's ripple is no need. So while the rig is at its reference, the target says which input of such a set is idle.
"""

import numpy as np

from ..._types import Array
from ...model._equilibrium import OperatingPoint
from ...model._model import Model
from ...model._priorities import has_spare_inputs
from ...model._steady import IDLE, UNLIMITED
from ...model._structure import linear_system
from ...native._linalg import ROUNDING, add_scaled, dot
from ...native._workspace import Workspace
from ..commands._actuators import samples_until_move, samples_until_switch
from ..design._opposition import cancelling_uses
from ..design._tuning import Tuning
from ..references._trajectories import is_moving
from ._active_set import TOLERANCE
from ._planning import Planning
from ._revision import solve_again

_GAP = 10 * TOLERANCE  # from the hard bound at `safe`, so that the two are never active together
_ROUNDED = 1e-3  # from `safe`: more is what a limit needs


def find_opposed(model: Model, tuning: Tuning, target: OperatingPoint) -> Array:
    """As `cancelling_uses`. The effects are taken at mid-range, since an input may have no slope at `safe`.

    A cost decides for itself, so there only a set that leaves all of the cost's signals as they are counts.
    """
    config = model.config
    if target.duration or not has_spare_inputs(config, target.referenced):
        return np.zeros((0, model.m))
    point, weights = target.point.copy(), tuning.weights.copy()
    point[model.n : model.n + model.m] = 0.5
    if config.cost is not None:
        weights[np.isin(model.names, list(config.equations.signals_in([config.cost])))] = 1.0
        weights[target.referenced] = 1.0
    return cancelling_uses(config, linear_system(model, point), weights, tuning.travel_time)


class SplitRange(Workspace):
    """Attributes:

    sets: from `find_opposed`, and then rows of zeros.
    is_held: by interval and input, whether it is held at `safe`.
    last_sides: the second QP's last active set.
    """

    def __init__(self, planning: Planning, sets: int) -> None:
        self.planning, self.constraints = planning, planning.constraints
        self.posterior, self.model = self.constraints.posterior, self.constraints.model
        self.steady = self.posterior.dynamics.target.steady
        self.tracking = planning.tracking
        self.sets, self.is_held = np.zeros((sets, self.model.m)), np.zeros((len(self.posterior.path), self.model.m))
        self.last_sides = planning.active_set.sides.copy()
        self.pack()

    def retarget(self, tuning: Tuning, target: OperatingPoint) -> None:
        sets = find_opposed(self.model, tuning, target)[: len(self.sets)]
        self.sets[: len(sets)], self.sets[len(sets) :] = sets, 0.0


def split_range(w: SplitRange) -> int:
    """Kernel: after the first QP. Where the second fails, the first plan stays."""
    posterior, sides = w.posterior, w.planning.active_set.sides
    if _hold_idle_inputs(w):
        weights, path = np.zeros(len(posterior.weights)), np.zeros((len(posterior.path), posterior.path.shape[1]))
        weights[:], path[:], sides[:] = posterior.weights, posterior.path, w.last_sides
        if not solve_again(w.planning):
            posterior.weights[:], posterior.path[:] = weights, path
        w.last_sides[:] = sides
    _finish(w)
    return 0


def _hold_idle_inputs(w: SplitRange) -> bool:
    """Writes the bounds. True if the present plan breaks them."""
    grid, actuators, n, m = w.posterior.grid, w.constraints.actuators, w.model.n, w.model.m
    uses, is_held, applies, must_solve = np.zeros(m), np.zeros(m), np.zeros(len(w.sets)), False
    for j in range(m):
        uses[j] = abs(w.steady.point[n + j] - w.steady.safe[j])
    for row in range(len(w.sets)):  # a target of least use runs a whole set only for a limit or a preferred value
        applies[row] = 1.0 if w.posterior.has_cost or _count_below(w.sets[row], uses, IDLE) > 0 else 0.0
    is_at_reference = w.constraints.has_discrete and _is_at_reference(w)
    for k in range(grid.waiting, len(w.posterior.path)):
        for j in range(m):
            uses[j] = abs(w.steady.point[n + j] + w.posterior.path[k, n + j] - w.steady.safe[j])
            time = grid.knots[k] - grid.dead_time
            is_locked = time < max(samples_until_move(actuators, j), samples_until_switch(actuators, j)) - ROUNDING
            reach = 0.0 if is_locked else actuators.max_moves[j] * (time + 1.0)
            if abs(actuators.previous[j] - w.steady.safe[j]) > reach + _GAP:  # it cannot stop yet, so another waits
                uses[j] = (1.0 if is_locked else uses[j]) / _GAP
            elif (
                is_at_reference
                and actuators.is_discrete[j]
                and abs(w.steady.point[n + j] - w.steady.safe[j]) > _ROUNDED
            ):
                uses[j] = 1.0 / IDLE
        _choose_idle_inputs(w, applies, uses, is_held)
        w.is_held[k] = is_held
        if _hold(w, k):
            must_solve = True
    return must_solve


def _is_at_reference(w: SplitRange) -> bool:
    """But for the ripple, and with no change of a reference or a load ahead."""
    for i in range(len(w.steady.point)):
        if w.tracking.is_away[i] or is_moving(w.tracking.target.trajectories, i, 0.0):
            return False
    return True


def _choose_idle_inputs(w: SplitRange, applies: Array, uses: Array, is_held: Array) -> None:
    """Take what cancels off the `uses`. One input of each set is then left with none, and is held.

    A set that has several such inputs is decided last, since another set may hold one of them already.
    """
    for row in range(len(w.sets)):
        cancelled = UNLIMITED
        for j in range(len(uses)):
            if w.sets[row, j] > 0.0:
                cancelled = min(cancelled, uses[j] / w.sets[row, j])
        if applies[row] > 0.0:
            add_scaled(uses, -cancelled, w.sets[row])
    is_held[:] = 0.0
    for most in range(1, len(uses) + 1):
        for row in range(len(w.sets)):
            if applies[row] == 0.0 or dot(is_held, w.sets[row]) > 0.0 or _count_below(w.sets[row], uses, _GAP) > most:
                continue
            least, chosen = UNLIMITED, 0
            for j in range(len(uses)):
                if w.sets[row, j] > 0.0 and uses[j] < least:
                    least, chosen = uses[j], j
            is_held[chosen] = 1.0


def _count_below(members: Array, uses: Array, most: float) -> int:
    count = 0
    for j in range(len(uses)):
        if members[j] > 0.0 and uses[j] < most:
            count += 1
    return count


def _hold(w: SplitRange, k: int) -> bool:
    """True if the present plan runs an input that is held."""
    constraints, is_running = w.constraints, False
    for place in range(constraints.bands, len(constraints.banded)):
        i, row = constraints.banded[place], constraints.first_band + place
        j = i - w.model.n
        if w.is_held[k, j] > 0.0:
            to_safe = w.steady.safe[j] - w.steady.point[i] - w.posterior.path[k, i]
            bound = dot(w.posterior.weights, constraints.rows[k, row]) + to_safe
            if w.steady.safe[j] == 0.0:
                constraints.upper[k, row] = bound + _GAP
            else:
                constraints.lower[k, row] = bound - _GAP
            is_running = is_running or abs(to_safe) > _GAP
    return is_running


def _finish(w: SplitRange) -> None:
    """Takes the little that a soft bound gives off the first command.

    The search for a sequence lets a continuous input answer the ripple of others, as far as its own row allows. So
    there, a held input gets no room beyond its plan.
    """
    constraints, path, first = w.constraints, w.posterior.path, w.posterior.grid.waiting
    for place in range(constraints.bands, len(constraints.banded)):
        i = constraints.banded[place]
        j = i - w.model.n
        at_safe = w.steady.safe[j] - w.steady.point[i]
        if w.is_held[first, j] > 0.0 and abs(path[first, i] - at_safe) < _ROUNDED:
            path[first, i] = at_safe
        for k in range(first, len(path) if constraints.has_discrete else first):
            planned = dot(w.posterior.weights, constraints.rows[k, i])
            if w.is_held[k, j] > 0.0 and w.steady.safe[j] == 0.0:
                constraints.upper[k, i] = min(constraints.upper[k, i], planned + _GAP)
            elif w.is_held[k, j] > 0.0:
                constraints.lower[k, i] = max(constraints.lower[k, i], planned - _GAP)

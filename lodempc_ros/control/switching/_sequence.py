"""Makes the plan of the sequence that the search has found. Values are in ranges.

Where all inputs have levels, the sequence is the plan. Otherwise it only says when each input runs and moves. With
those as its bounds, the QP is solved once more, for the values that are still free.
"""

import numpy as np

from ...model._equilibrium import OperatingPoint
from ...model._steady import UNLIMITED
from ...model._structure import LinearSystem
from ...native._linalg import ROUNDING, add_scaled, dot
from ...native._workspace import Workspace
from ..commands._actuators import samples_until_move
from ..commands._ripple import least_swings
from ..design._tuning import SWITCHING_POINTS
from ..mpc._active_set import solve_qp
from ..mpc._planning import Planning, follow_weights
from ._design import Design
from ._expansion import Expansion, expand_around_relaxed_plan, map_forward, map_linearly
from ._moves import Moves, reach, runs
from ._search import Search, search, start_of


class Sequence(Workspace):
    """Attributes:

    remainders: by interval and signal, what the linearised model leaves out along the sequence.
    forbids_bursts: a burst before each pause would gain a little, but suits no machine. It is left to rigs on which a
        cost or a moving limit may call for one.
    """

    def __init__(self, planning: Planning, design: Design) -> None:
        self.planning, self.constraints, self.model = planning, planning.constraints, planning.model
        self.design, self.expansion = design, Expansion(planning.active_set, design)
        self.moves = Moves(self.expansion, self.constraints.actuators)
        self.search = Search(self.moves)
        self.has_free_values = not all(signal.levels for signal in self.model.config.inputs)
        self.remainders = np.zeros(planning.posterior.path.shape)
        self.forbids_bursts = not (planning.posterior.has_cost or self.constraints.has_limits)
        self.pack()

    def retarget(self, system: LinearSystem, target: OperatingPoint) -> None:
        self.design.derive(system, target)
        self.planning.grid.refine(self.design.windows, SWITCHING_POINTS)
        self.planning.posterior.move_times[:] = self.design.holds
        self.constraints.swings[:] = least_swings(self.model.config, system, target.point[self.model.n :])


def plan_sequence(w: Sequence) -> bool:
    """Kernel: after the relaxed plan, leave the sequence's in the posterior's `path`. False if that is not finite.

    Where the second QP fails, the values are those of the search.
    """
    planning = w.planning
    expand_around_relaxed_plan(w.expansion)
    search(w.search)
    planning.relaxed_sides[:], planning.record.window_ends[:] = planning.active_set.sides, w.search.ends
    planning.is_relaxed[0] = 0
    _follow(w)
    if w.has_free_values:
        for j in range(w.model.m):
            _bound_input(w, j)
        if solve_qp(planning.active_set):
            return _finish(w)
    return True


def _follow(w: Sequence) -> None:
    """Up to the last window's end. The regulator is taken to have led back to the relaxed plan from there.

    The QP knows only the linearised model, so its rows give up the room that the remainder takes.
    """
    expansion, constraints, ripple, n, end = w.expansion, w.constraints, w.planning.dynamics.ripple, w.model.n, 0
    e, result = np.zeros((2, expansion.size)), np.zeros((2, expansion.linear + 1))  # with the remainder, and without
    ripple[:], w.remainders[:] = 0.0, 0.0
    for j in range(w.model.m):
        end = max(end, w.search.ends[j])
    for k in range(expansion.grid.waiting, end):
        for j in range(w.model.m):
            e[0, n + j] = w.search.sequence[k, j] - expansion.relaxed[k, j]
            e[1, n + j] = e[0, n + j]
        map_forward(expansion, k, e[0], result[0])
        map_linearly(expansion, k, e[1], result[1])
        for i in range(expansion.size):
            e[0, i], e[1, i] = result[0, i], result[1, i]
        for row in range(constraints.lower.shape[1]):
            remainder = result[0, expansion.size + row] - result[1, expansion.size + row]
            constraints.lower[k, row] -= remainder
            constraints.upper[k, row] -= remainder
            if row < ripple.shape[1]:
                ripple[k + 1, row], w.remainders[k, row] = result[0, expansion.size + row], remainder
    for k in range(end):
        add_scaled(w.planning.posterior.path[k], 1.0, ripple[k + 1])


def _finish(w: Sequence) -> bool:
    """The posterior's `path` for the weights of the second QP, with the sequence's remainders."""
    if not follow_weights(w.planning):
        return False
    for k in range(len(w.remainders)):
        add_scaled(w.planning.posterior.path[k], 1.0, w.remainders[k])
    return True


def _bound_input(w: Sequence, j: int) -> None:
    """Its bounds, and those of its moves. Each holds for the sequence itself, so the QP has a solution."""
    moves, actuators, grid, row = w.moves, w.moves.actuators, w.expansion.grid, w.model.n + j
    relaxed, sequence, end = w.expansion.relaxed, w.search.sequence, w.search.ends[j]
    last, relaxed_last = actuators.previous[j], actuators.previous[j]
    moves_from, is_decided = samples_until_move(actuators, j), True  # whether the last value is no longer free
    for k in range(grid.waiting, end):
        value, time = sequence[k, j], start_of(w.search, k)
        switches, stays = runs(moves, j, value) != runs(moves, j, last), abs(value - last) <= ROUNDING
        is_off, was_decided = runs(moves, j, value) == 0, is_decided
        is_held = stays and (time < moves_from or w.design.modulates[j] == 0 or is_off)
        is_decided = (was_decided and is_held) or actuators.level_counts[j] > 0 or is_off
        low = min(max(relaxed[k, j] + w.expansion.lower[k, row], w.design.least[j]), value)
        high = max(relaxed[k, j] + w.expansion.upper[k, row], value)
        if w.forbids_bursts and relaxed[k, j] < w.design.least[j] and value < w.design.least[j] + ROUNDING:
            high = value
        if is_decided:
            low, high = value, value
        _bound(w, k, row, low - relaxed[k, j], high - relaxed[k, j])
        if w.constraints.move_rows > 0:
            most = max(reach(moves, k, j, switches), abs(value - last))
            low, high = -most, most
            if is_held:
                low, high = 0.0, 0.0
            elif actuators.min_moves[j] > 0.0:
                least = min(actuators.min_moves[j], abs(value - last))
                low, high = (least if value > last else low), (high if value > last else -least)
            if is_decided and was_decided:
                low, high = -UNLIMITED, UNLIMITED
            change = relaxed[k, j] - relaxed_last
            _bound(w, k, w.constraints.first_move + j, low - change, high - change)
        if not is_held:
            moves_from = time + actuators.holds[j]
        last, relaxed_last = value, relaxed[k, j]


def _bound(w: Sequence, k: int, row: int, low: float, high: float) -> None:
    """Counted from the relaxed plan. Equal bounds are active from the start."""
    constraints = w.constraints
    relaxed = dot(w.planning.posterior.weights, constraints.rows[k, row])
    constraints.lower[k, row], constraints.upper[k, row] = relaxed + low, relaxed + max(high, low + ROUNDING)
    w.planning.active_set.sides[k, row] = 1.0 if high - low <= ROUNDING else 0.0

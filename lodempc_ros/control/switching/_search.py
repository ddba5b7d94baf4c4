"""Finds the cheapest sequence that the actuators can follow, by dynamic programming forwards in time. In ranges.

Each node is the end of one sequence. At each interval of the window it goes on as before, or one or two of its inputs
move. Two nodes fall into the same cell if their inputs have the same values and the same times to wait, and their
states differ by less than one more interval of a step would make up. Nodes are compared by their cost so far, plus the
cost-to-go of `_expansion`.

The window's end cuts a cycle off, and a search would stretch the cycles to have it cut where that is cheapest. So the
ripple and the prices are discounted along the window. The limits, and what is linear, are not.

Inputs of one group are searched together, and the groups one after the other.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import clip, quadratic
from ...native._workspace import Workspace
from ..mpc._active_set import TOLERANCE
from ._beam import Beam, drop_candidates, go_on, offer
from ._expansion import cost_to_go, interval_cost, map_forward
from ._moves import MOST_MOVES, Moves, is_free, list_moves, move, nearest_free, regulated, runs, start_node

_DISCOUNT = 4.0  # the exponent at the window's end. It grows slowly at first, or the next switch would come early.
_FINEST_LEVEL = 1e-4
_LARGE = 2.0**24  # a cell's key is a sum of whole numbers of this size, which a float holds exactly
# What a node has broken in this interval, the worst last. Those that break more than another are given up.
_NOTHING, _A_TIME, _AN_AT_LEAST, _AN_AT_MOST = range(4)


class Search(Workspace):
    """Attributes:

    sequence: the result, by interval and input. Beyond an input's window, it is the relaxed plan.
    groups: as in the design, but an input that is out of service is in none.
    ends: by input, the first interval beyond its window.
    broken, discount: of this interval: the least that any node has broken, and the factor on its ripple and prices.
    factors: by input, of each part of a cell in its key.
    """

    def __init__(self, moves: Moves) -> None:
        self.moves, self.expansion, self.design, self.model = moves, moves.expansion, moves.design, moves.model
        self.constraints, self.grid = self.expansion.constraints, self.expansion.grid
        intervals, m = self.expansion.relaxed.shape
        self.beam = Beam(intervals, moves.length)
        self.sequence, self.ends = np.zeros((intervals, m)), np.zeros(m, dtype=np.int64)
        self.groups = np.zeros(m, dtype=np.int64)
        self.broken, self.discount = np.zeros(1, dtype=np.int64), np.zeros(1)
        self.factors = np.floor(_LARGE * np.sqrt(np.arange(4 * m).reshape(m, 4) + math.pi))
        self.pack()


def search(w: Search) -> None:
    """Kernel: `sequence` and `ends`."""
    w.sequence[:], w.ends[:] = w.expansion.relaxed, w.grid.waiting
    for j in range(w.model.m):
        w.groups[j] = -1 if w.moves.actuators.is_narrowed[j] else w.design.groups[j]
    for group in range(w.model.m):
        end = w.grid.waiting
        for j in range(w.model.m):
            while w.groups[j] == group and end < len(w.sequence) and _is_in_window(w, end, j):
                end += 1
        if end > w.grid.waiting:
            _search_group(w, group, end)


def _is_in_window(w: Search, k: int, j: int) -> bool:
    return start_of(w, k) < w.design.windows[j] and start_of(w, k + 1) - start_of(w, k) <= w.design.longest[j]


def start_of(w: Search, k: int) -> float:
    """Kernel: the sample at which interval k's inputs are commanded."""
    return 1.0 * int(w.grid.knots[k] - w.grid.dead_time + 0.5)


def _search_group(w: Search, group: int, end: int) -> None:
    beam, first = w.beam, w.grid.waiting
    start_node(w.moves, beam.nodes[first, 0])
    beam.costs[first, 0], beam.alive[0] = 0.0, 1
    for k in range(first, end):
        share = start_of(w, k + 1) / start_of(w, end)
        w.broken[0], w.discount[0] = _AN_AT_MOST, math.exp(-_DISCOUNT * share * math.sqrt(share))
        for parent in range(beam.alive[0]):
            _branch(w, k, group, parent)
        go_on(beam, k + 1)
    for j in range(w.model.m):
        if w.groups[j] == group:
            place, w.ends[j] = beam.best[0], end
            for k in range(end, first, -1):
                w.sequence[k - 1, j], place = beam.nodes[k, place, w.moves.value + j], beam.parents[k, place]


def _branch(w: Search, k: int, group: int, parent: int) -> None:
    """Try to go on as before, each single move, and each pair of moves."""
    moves, m, time = w.moves, w.model.m, start_of(w, k)
    before, node = np.zeros(moves.length), np.zeros(moves.length)
    values, counts = np.zeros((m, MOST_MOVES)), np.zeros(m)
    before[:] = w.beam.nodes[k, parent]
    for j in range(m):
        value = before[moves.value + j] if w.groups[j] == group else w.sequence[k, j]
        before[w.model.n + j] = value - w.expansion.relaxed[k, j]
    node[:] = before
    must_move = _try(w, k, group, parent, node, 0.0, _NOTHING) > _A_TIME
    for j in range(m):
        if w.groups[j] != group:
            continue
        counts[j] = list_moves(moves, k, j, time, before, values[j])
        for choice in range(int(counts[j])):
            node[:] = before
            _try(w, k, group, parent, node, move(moves, k, j, time, node, values[j, choice]), _NOTHING)
            for other in range(j):
                for second in range(int(counts[other])):
                    node[:] = before
                    price = move(moves, k, j, time, node, values[j, choice])
                    price += move(moves, k, other, time, node, values[other, second])
                    _try(w, k, group, parent, node, price, _NOTHING)
        if must_move:  # as in the command stage, no time stands in the way of `safe` then
            node[:] = before
            _try(w, k, group, parent, node, move(moves, k, j, time, node, moves.safe[j]), _A_TIME)


def _try(w: Search, k: int, group: int, parent: int, node: Array, price: float, broken: int) -> int:
    """Take the node through interval k, and offer it to the beam. Gives what it breaks."""
    expansion, discount = w.expansion, w.discount[0]
    result = np.zeros(expansion.linear + 1)
    for j in range(w.model.m):
        if w.groups[j] == group and is_free(w.moves, j, start_of(w, k), node):
            _regulate(w, k, j, node)
    map_forward(expansion, k, node, result)
    broken = max(broken, _broken_limit(w, k, group, result))
    if broken > w.broken[0]:
        return broken
    if broken < w.broken[0]:
        w.broken[0] = broken
        drop_candidates(w.beam)
    cost = w.beam.costs[k, parent] + discount * price + interval_cost(expansion, k, result, discount)
    if expansion.posterior.has_cost:
        v = np.zeros(expansion.dynamics.size)
        for i in range(len(v)):
            v[i] = node[i]
        cost += quadratic(v, expansion.posterior.economics.matrix[k])
    for i in range(expansion.size):
        node[i] = result[i]
    total = cost + cost_to_go(expansion, k, result, discount)
    offer(w.beam, _cell(w, k, group, node, result), node, parent, cost, total)
    return broken


def _regulate(w: Search, k: int, j: int, node: Array) -> None:
    """An input that is free follows the regulator, as far as its own row and the others leave it room."""
    expansion, moves, i, last = w.expansion, w.moves, w.model.n + j, node[w.moves.value + j]
    relaxed = expansion.relaxed[k, j]
    wanted = clip(regulated(moves, k, j, node), relaxed + expansion.lower[k, i], relaxed + expansion.upper[k, i])
    if w.constraints.has_limits:
        for limit in range(w.constraints.limit_rows.count - 1, -1, -1):  # each `at_most` has the last word
            row = w.constraints.first_limit + limit
            slope = expansion.maps[k, i, expansion.size + row]
            excess = slope * (wanted - last) - expansion.upper[k, row]
            for entry in range(expansion.size):
                excess += node[entry] * expansion.maps[k, entry, expansion.size + row]
            if w.constraints.limit_rows.limits.on_input[limit] and excess > 0.0 and slope != 0.0:
                wanted -= excess / slope
    move(moves, k, j, start_of(w, k), node, nearest_free(moves, k, j, last, wanted))


def _broken_limit(w: Search, k: int, group: int, result: Array) -> int:
    """Of the moving limits of this group's inputs."""
    broken = _NOTHING
    if w.constraints.has_limits:
        limits = w.constraints.limit_rows.limits
        for limit in range(len(limits.owners)):
            row = w.constraints.first_limit + limit
            is_broken = result[w.expansion.size + row] > w.expansion.upper[k, row] + TOLERANCE
            if is_broken and limits.on_input[limit] and w.groups[limits.owners[limit] - w.model.n] == group:
                broken = max(broken, _AN_AT_MOST if limits.is_upper[limit] else _AN_AT_LEAST)
    return broken


def _cell(w: Search, k: int, group: int, node: Array, result: Array) -> float:
    """The key of the node's cell at the end of interval k. Values within a least move of each other share one."""
    moves, end, key = w.moves, start_of(w, k + 1), 0.0
    for j in range(w.model.m):
        if w.groups[j] == group:
            value, factors = node[moves.value + j], w.factors[j]
            grain = _FINEST_LEVEL if moves.actuators.level_counts[j] > 0 else moves.actuators.min_moves[j]
            if w.design.modulates[j]:  # off, at its least, or above. Only at its least may it keep a limit ahead.
                key += factors[0] * (runs(moves, j, value) + (1 if value > w.design.least[j] > 0.0 else 0))
            else:
                key += factors[0] * int(value / grain + 0.5)
            key += factors[1] * max(node[moves.moves_from + j] - end, 0.0)
            key += factors[2] * max(node[moves.switches_from + j] - end, 0.0)
            steps = result[w.expansion.first_cell + j]
            key += factors[3] * (int(steps) - 1 if steps < 0.0 else int(steps))
    return key

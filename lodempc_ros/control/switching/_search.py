"""Finds the cheapest sequence that the actuators can follow, by dynamic programming forwards in time. In ranges.

Each node is the end of one sequence. At each interval of the window it goes on as before, or one or two of its inputs
move. Two nodes fall into the same cell if their inputs have the same values and the same times to wait, and their
states differ by less than one more interval of a step would make up. Only the cheaper of them goes on, and of all cells
only the cheapest few (a beam search). The cost of a node includes the cost-to-go of `_expansion`.

Inputs of one group are searched together, and the groups one after the other.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import ROUNDING, clip, quadratic
from ...native._workspace import Workspace
from ..mpc._active_set import TOLERANCE
from ._design import Design
from ._expansion import cost_to_go, interval_cost, map_forward
from ._moves import MOST_MOVES, Moves, is_free, list_moves, move, nearest_free, regulated, runs, start_node

_BEAM = 32  # nodes that go on
_CANDIDATES, _SLOTS = 8 * _BEAM, 32 * _BEAM  # the most cells of one interval, and the size of their hash table
_BISECTIONS = 40
_TOGETHER = 0.1  # two inputs that work against each other cost as much as an error of so many ranges
# What a node has broken in this interval, the worst last. Those that break more than another are given up.
_NOTHING, _A_TIME, _AN_AT_LEAST, _AN_AT_MOST = range(4)


class Search(Workspace):
    """Attributes:

    sequence: the result, by interval and input. Beyond an input's window, it is the relaxed plan.
    ends: by input, the first interval beyond its window.
    prices, windows, groups, opposed: as in `Design`. together: the price of a sample in which opposed inputs both run.
    nodes, costs: those that go on, and what each has cost so far.
    parents, values: by interval and node, its node in the interval before, and its inputs.
    candidates, count: the best node of each cell in this interval, and their number. `candidate_costs`, `totals`,
        `keys` and `origins` hold their costs so far, those with the cost-to-go, their cells and their parents.
    table: by slot, a candidate's place; −1 if there is none. `slots` says where each candidate stands in it.
    broken: the least that any node has broken in this interval.
    """

    def __init__(self, moves: Moves) -> None:
        self.moves, self.expansion, self.model = moves, moves.expansion, moves.model
        self.constraints, self.grid = self.expansion.constraints, self.expansion.grid
        intervals, m = self.expansion.relaxed.shape
        self.sequence, self.ends = np.zeros((intervals, m)), np.zeros(m, dtype=np.int64)
        self.prices, self.windows, self.together = np.zeros(m), np.zeros(m), 0.0
        self.groups, self.opposed = np.zeros(m, dtype=np.int64), np.zeros((m, m), dtype=np.int64)
        self.nodes, self.costs = np.zeros((_BEAM, moves.width)), np.zeros(_BEAM)
        self.parents, self.values = np.zeros((intervals, _BEAM), dtype=np.int64), np.zeros((intervals, _BEAM, m))
        self.candidates = np.zeros((_CANDIDATES, moves.width))
        self.candidate_costs, self.totals, self.keys = np.zeros((3, _CANDIDATES))
        self.origins, self.slots = np.zeros((2, _CANDIDATES), dtype=np.int64)
        self.table, (self.count, self.broken) = np.full(_SLOTS, -1), np.zeros((2, 1), dtype=np.int64)
        self.factors = np.sqrt(np.arange(4 * m).reshape(m, 4) + math.pi)  # of a cell's parts in its key
        self.pack()

    def take(self, design: Design, state_deviation: float) -> None:
        for name in ("prices", "windows", "groups", "opposed"):
            getattr(self, name)[:] = getattr(design, name)
        for name in ("efforts", "precision", "steps"):
            getattr(self.expansion, name)[:] = getattr(design, name)
        self.together = (_TOGETHER / state_deviation) ** 2


def search(w: Search) -> None:
    """Kernel: `sequence` and `ends`."""
    w.sequence[:], w.ends[:] = w.expansion.relaxed, w.grid.waiting
    for group in range(w.model.m):
        window, end = 0.0, w.grid.waiting
        for j in range(w.model.m):
            window = max(window, w.windows[j] if w.groups[j] == group else 0.0)
        while end < len(w.sequence) and start_of(w, end) < window:
            end += 1
        if end > w.grid.waiting:
            _search_group(w, group, end)


def start_of(w: Search, k: int) -> float:
    """Kernel: the sample at which interval k's inputs are commanded."""
    return 1.0 * int(w.grid.knots[k] - w.grid.dead_time + 0.5)


def _search_group(w: Search, group: int, end: int) -> None:
    start_node(w.moves, w.nodes[0])
    w.costs[0], alive, best = 0.0, 1, 0
    for k in range(w.grid.waiting, end):
        w.broken[0] = _AN_AT_MOST
        for parent in range(alive):
            _branch(w, k, group, parent)
        alive, best = 0, 0
        most, least = _threshold(w), math.inf
        for place in range(w.count[0]):
            if alive < _BEAM and not w.totals[place] > most:
                w.nodes[alive], w.costs[alive] = w.candidates[place], w.candidate_costs[place]
                w.parents[k, alive] = w.origins[place]
                for j in range(w.model.m):
                    w.values[k, alive, j] = w.candidates[place, w.moves.value + j]
                if w.totals[place] < least:
                    best, least = alive, w.totals[place]
                alive += 1
        _clear(w)
    for j in range(w.model.m):
        if w.groups[j] == group:
            node, w.ends[j] = best, end
            for k in range(end - 1, w.grid.waiting - 1, -1):
                w.sequence[k, j], node = w.values[k, node, j], w.parents[k, node]


def _threshold(w: Search) -> float:
    """A total that the cheapest candidate does not pass, and that at most a beam's worth of them keep."""
    if w.count[0] <= _BEAM:
        return math.inf
    low, high = math.inf, -math.inf
    for place in range(w.count[0]):
        low, high = min(low, w.totals[place]), max(high, w.totals[place])
    share = 0.1  # the dearest are far dearer than the rest
    for _ in range(_BISECTIONS):
        middle, below = low + share * (high - low), 0
        for place in range(w.count[0]):
            below += 1 if w.totals[place] <= middle else 0
        if below > _BEAM:
            high = middle
        else:
            low, share = middle, 0.5
            if 8 * below >= 7 * _BEAM:
                break
    return low


def _clear(w: Search) -> None:
    for place in range(w.count[0]):
        w.table[w.slots[place]] = -1
    w.count[0] = 0


def _branch(w: Search, k: int, group: int, parent: int) -> None:
    """Try to go on as before, each single move, and each pair of moves."""
    moves, m, time = w.moves, w.model.m, start_of(w, k)
    before, node = np.zeros(moves.width), np.zeros(moves.width)
    values, counts = np.zeros((m, MOST_MOVES)), np.zeros(m)
    before[:] = w.nodes[parent]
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
            price = w.prices[j] if move(moves, k, j, time, node, values[j, choice]) else 0.0
            _try(w, k, group, parent, node, price, _NOTHING)
            for other in range(j):
                for second in range(int(counts[other])):
                    node[:] = before
                    move(moves, k, j, time, node, values[j, choice])
                    more = w.prices[other] if move(moves, k, other, time, node, values[other, second]) else 0.0
                    _try(w, k, group, parent, node, price + more, _NOTHING)
        if must_move:  # as in the command stage, no time stands in the way of `safe` then
            node[:] = before
            move(moves, k, j, time, node, moves.safe[j])
            _try(w, k, group, parent, node, w.prices[j], _A_TIME)


def _try(w: Search, k: int, group: int, parent: int, node: Array, price: float, broken: int) -> int:
    """Take the node through interval k, and keep it if it is its cell's best. Gives what it breaks."""
    expansion, moves, length = w.expansion, w.moves, w.grid.knots[k + 1] - w.grid.knots[k]
    result = np.zeros(expansion.linear + 1)
    for j in range(w.model.m):
        if w.groups[j] == group and is_free(moves, j, start_of(w, k), node):
            _regulate(w, k, j, node)
    map_forward(expansion, k, node, result)
    broken = max(broken, _broken_limit(w, k, group, result))
    if broken > w.broken[0]:
        return broken
    if broken < w.broken[0]:
        w.broken[0] = broken
        _clear(w)
    cost, key, end = w.costs[parent] + price + interval_cost(expansion, k, result), 0.0, start_of(w, k + 1)
    if expansion.posterior.has_cost:
        e = np.zeros(expansion.dynamics.size)
        for i in range(len(e)):
            e[i] = node[i]
        cost += quadratic(e, expansion.posterior.economics.matrix[k])
    for j in range(w.model.m):
        if w.groups[j] == group:
            factors = w.factors[j]
            cost += length * w.together if _is_opposed(w, j, node) and _is_in_use(w, j, node) else 0.0
            key += factors[0] * _kind_of_value(w, j, node[moves.value + j])
            key += factors[1] * max(node[moves.moves_from + j] - end, 0.0)
            key += factors[2] * max(node[moves.switches_from + j] - end, 0.0)
            key += factors[3] * _floor(result[expansion.first_cell + j])
    place, total = _find_cell(w, key), cost + cost_to_go(expansion, k, result)
    if place >= 0 and not total >= w.totals[place]:
        for i in range(expansion.size):
            node[i] = result[i]
        w.candidates[place], w.origins[place] = node, parent
        w.candidate_costs[place], w.totals[place] = cost, total
    return broken


def _kind_of_value(w: Search, j: int, value: float) -> float:
    """The same for all values of input j that share a cell."""
    if w.moves.modulates[j]:
        return 1.0 * runs(w.moves, j, value)
    return value if w.moves.actuators.level_counts[j] > 0 else _floor(value / w.moves.actuators.min_moves[j])


def _regulate(w: Search, k: int, j: int, node: Array) -> None:
    """An input that is free follows the regulator, as far as the others leave it room."""
    expansion, moves, last = w.expansion, w.moves, node[w.moves.value + j]
    relaxed, signal = expansion.relaxed[k, j], w.model.n + j
    wanted = clip(
        regulated(moves, k, j, node), relaxed + expansion.lower[k, signal], relaxed + expansion.upper[k, signal]
    )
    wanted = moves.safe[j] if _is_opposed(w, j, node) else wanted
    if w.constraints.has_limits:
        for limit in range(w.constraints.limit_rows.count - 1, -1, -1):  # each `at_most` has the last word
            row = w.constraints.first_limit + limit
            slope, excess = expansion.maps[k, w.model.n + j, expansion.size + row], -expansion.upper[k, row]
            for i in range(expansion.size):
                excess += node[i] * expansion.maps[k, i, expansion.size + row]
            excess += slope * (wanted - last)
            if w.constraints.limit_rows.limits.on_input[limit] and excess > 0.0 and slope != 0.0:
                wanted -= excess / slope
    move(moves, k, j, start_of(w, k), node, nearest_free(moves, k, j, last, wanted))


def _is_in_use(w: Search, j: int, node: Array) -> bool:
    return abs(node[w.moves.value + j] - w.moves.safe[j]) > ROUNDING


def _is_opposed(w: Search, j: int, node: Array) -> bool:
    """By an input that is in use, and is not continuous."""
    for other in range(w.model.m):
        if w.opposed[j, other] and w.windows[other] > 0.0 and _is_in_use(w, other, node):
            return True
    return False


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


def _floor(value: float) -> float:
    whole = 1.0 * int(value)
    return whole - 1.0 if whole > value else whole


def _find_cell(w: Search, key: float) -> int:
    """The place of the cell's candidate. A new one has an infinite total. −1 if there is no room for it."""
    slot = int(min(max(key - _floor(key), 0.0), 1.0) * (_SLOTS - 1))
    while w.table[slot] >= 0:
        if w.keys[w.table[slot]] == key:
            return w.table[slot]
        slot = slot + 1 if slot + 1 < _SLOTS else 0
    place = w.count[0]
    if place == _CANDIDATES:
        return -1
    w.table[slot], w.slots[place], w.keys[place], w.totals[place], w.count[0] = place, slot, key, math.inf, place + 1
    return place

"""The nodes of a beam search, one interval after the other. Of each cell, only the cheapest node goes on."""

import math

import numpy as np

from ..._types import Array
from ...native._workspace import Workspace

WIDTH = 32  # the most nodes that go on
_CANDIDATES, _SLOTS = 8 * WIDTH, 32 * WIDTH  # the most cells of one interval, and the size of their hash table
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0
_BISECTIONS = 40


class Beam(Workspace):
    """Attributes:

    nodes, costs, parents: by interval and place, a node that went on, its cost so far, and its parent's place.
    alive, best: how many went on from the last interval, and the place of the one with the least total.
    candidates, count: the best node of each cell in this interval, and their number.
    candidate_costs, totals, keys, origins: by candidate, its cost, that with the cost-to-go, its cell and its parent.
    table, slots: by slot, a candidate, or −1; and by candidate, its slot.
    """

    def __init__(self, intervals: int, length: int) -> None:
        self.nodes, self.costs = np.zeros((intervals + 1, WIDTH, length)), np.zeros((intervals + 1, WIDTH))
        self.parents = np.zeros((intervals + 1, WIDTH), dtype=np.int64)
        self.alive, self.best, self.count = np.zeros((3, 1), dtype=np.int64)
        self.candidates = np.zeros((_CANDIDATES, length))
        self.candidate_costs, self.totals, self.keys = np.zeros((3, _CANDIDATES))
        self.origins, self.slots = np.zeros((2, _CANDIDATES), dtype=np.int64)
        self.table = np.full(_SLOTS, -1)
        self.pack()


def offer(w: Beam, key: float, node: Array, parent: int, cost: float, total: float) -> None:
    """Kernel: keep the node if it is the best of the cell whose `key` is that whole number, and there is room."""
    turns = abs(key) * _GOLDEN
    slot = int(min(turns - int(turns), 1.0) * (_SLOTS - 1))
    while w.table[slot] >= 0 and w.keys[w.table[slot]] != key:
        slot = slot + 1 if slot + 1 < _SLOTS else 0
    place = w.table[slot]
    if place < 0:
        if w.count[0] == _CANDIDATES:
            return
        place = w.count[0]
        w.table[slot], w.slots[place], w.keys[place], w.count[0] = place, slot, key, place + 1
    elif total >= w.totals[place]:
        return
    w.candidates[place], w.origins[place], w.candidate_costs[place], w.totals[place] = node, parent, cost, total


def drop_candidates(w: Beam) -> None:
    """Kernel."""
    for place in range(w.count[0]):
        w.table[w.slots[place]] = -1
    w.count[0] = 0


def go_on(w: Beam, k: int) -> None:
    """Kernel: the cheapest candidates become the nodes at the start of interval k."""
    most, least, alive = _threshold(w), math.inf, 0
    w.best[0] = 0
    for place in range(w.count[0]):
        if alive < WIDTH and not w.totals[place] > most:
            w.nodes[k, alive], w.costs[k, alive] = w.candidates[place], w.candidate_costs[place]
            w.parents[k, alive] = w.origins[place]
            if w.totals[place] < least:
                w.best[0], least = alive, w.totals[place]
            alive += 1
    w.alive[0] = alive
    drop_candidates(w)


def _threshold(w: Beam) -> float:
    """A total that the cheapest candidate does not pass, and that nearly a beam's width of them keep."""
    if w.count[0] <= WIDTH:
        return math.inf
    low, high = math.inf, -math.inf
    for place in range(w.count[0]):
        low, high = min(low, w.totals[place]), max(high, w.totals[place])
    share = 0.1  # the dearest are far dearer than the rest
    for _ in range(_BISECTIONS):
        middle, below = low + share * (high - low), 0
        for place in range(w.count[0]):
            below += 1 if w.totals[place] <= middle else 0
        if below > WIDTH:
            high = middle
        else:
            low, share = middle, 0.5
            if 8 * below >= 7 * WIDTH:
                break
    return low

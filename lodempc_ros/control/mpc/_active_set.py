"""Solves the QP, by going from its last active set to the new one.

For an active set A with bounds b, the least |w|² is w = G_Aᵀ λ, where (G_A G_Aᵀ + diag(softness)) λ = b. That solves
the QP if each λ pushes away from its bound and no other row is violated. Nothing else is accepted.

The way there is Goldfarb and Idnani's dual method. The most violated row joins, and λ moves towards the new solution.
A row whose λ reaches zero on that way leaves. The dual cost rises with each move, so no set comes twice.

A stiff row that must give makes λ huge, and w loses digits in the sum. Iterative refinement brings them back.
"""

import math

import numpy as np

from ..._types import Array
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING, TINY, add_scaled, dot
from ...native._workspace import Workspace
from ._constraints import Constraints

TOLERANCE = 1e-7
_STIFF_SLIP = 1e-4
_MOST_ACTIVE = 1024
_REFINEMENTS = 3
_SOFTER = 1e3  # all soft rows, in the last try
_EXCHANGES = 4  # for each row that can be active
_DEPENDENT = 1e-11  # the share of a row's square that the other active rows must leave unexplained


class ActiveSet(Workspace):
    """Attributes:

    sides: by interval and row, +1 where the lower bound is active, −1 where the upper one is, and else 0.
    softness: likewise, the variance with which the row may give; 0 if it may not.
    count, places, multipliers: the active rows' number, and each one's interval and row, and its λ.
    factor, starts: L, with L Lᵀ = G_A G_Aᵀ + diag(softness), row after row up to the diagonal; and where each begins.
    reciprocals: 1 over L's diagonal.
    softening: the factor on `softness` in the present try.
    slip: how far rounding may put an active hard row beyond its bound.
    """

    def __init__(self, constraints: Constraints, is_stiff: bool = False) -> None:
        self.constraints = constraints
        self.sides, self.softness = np.zeros((2, *constraints.lower.shape))
        self.capacity = min(constraints.lower.size, _MOST_ACTIVE)
        self.count, self.places = np.zeros(1, dtype=np.int64), np.zeros((self.capacity, 2), dtype=np.int64)
        self.multipliers, self.reciprocals = np.zeros((2, self.capacity))
        self.starts = np.cumsum(np.arange(self.capacity + 1), dtype=np.int64)
        self.factor = np.zeros(self.starts[-1])
        self.softening, self.slip = np.ones(1), _STIFF_SLIP if is_stiff else TOLERANCE
        self.pack()


def solve_qp(w: ActiveSet) -> bool:
    """Kernel: True if the posterior's `weights` now solve the QP.

    It tries from the last active set, then from none, and then with softer rows, which cost fewer digits.
    """
    for attempt in range(3):
        w.softening[0] = _SOFTER if attempt == 2 else 1.0
        if _solve_from_sides(w):
            return True
        w.sides[:] = 0.0
    return False


def _solve_from_sides(w: ActiveSet) -> bool:
    constraints, weights, direction = w.constraints, w.constraints.posterior.weights, np.zeros(w.capacity)
    w.count[0], refinements = 0, 0
    for k in range(len(w.sides)):
        for row in range(w.sides.shape[1]):
            if w.sides[k, row] != 0.0:
                has_bound = abs(_bound(w, k, row)) < 0.5 * UNLIMITED
                if not (has_bound and w.count[0] < w.capacity and _join(w, k, row, 0.0)):
                    w.sides[k, row] = 0.0
    for _ in range(_EXCHANGES * w.capacity):
        if refinements > 0:
            _refine(w, direction)
        else:
            _find_direction(w, direction)
            if _move(w, direction, 1.0) < 1.0:
                continue
            weights[:] = 0.0
            _add_rows(w, w.multipliers)
        interval, place, side, violation = -1, 0, 0.0, TOLERANCE
        for k in range(len(w.sides)):
            for row in range(w.sides.shape[1]):
                value = dot(weights, constraints.rows[k, row])
                beyond = max(constraints.lower[k, row] - value, value - constraints.upper[k, row])
                if not beyond <= violation and (w.sides[k, row] == 0.0 or _has_slipped(w, k, row, beyond)):
                    interval, place, violation = k, row, beyond
                    side = 1.0 if value < constraints.lower[k, row] else -1.0
        if interval < 0:
            return True
        refinements = 0 if w.sides[interval, place] == 0.0 else refinements + 1
        if refinements > _REFINEMENTS or not math.isfinite(violation):
            return False
        if refinements == 0 and not _add_violated(w, interval, place, side, direction):
            return False
    return False


def _add_violated(w: ActiveSet, k: int, row: int, side: float, direction: Array) -> bool:
    """If the active rows make it up, it takes over from them. False if none of them can leave."""
    if w.count[0] == w.capacity:
        return False
    w.sides[k, row], multiplier = side, 0.0
    while not _join(w, k, row, multiplier):
        count = w.count[0]
        for a in range(count):
            direction[a] = -side * w.factor[w.starts[count] + a]
        _solve_back(w, direction)
        multiplier += side * _move(w, direction, UNLIMITED)
        if w.count[0] == count or not abs(multiplier) < UNLIMITED:
            return False
    return True


def _add_rows(w: ActiveSet, factors: Array) -> None:
    """weights += G_Aᵀ factors."""
    for a in range(w.count[0]):
        add_scaled(w.constraints.posterior.weights, factors[a], w.constraints.rows[w.places[a, 0], w.places[a, 1]])


def _refine(w: ActiveSet, change: Array) -> None:
    """Solve for what the active rows still lack, and add that to λ and to the weights."""
    for a in range(w.count[0]):
        k, row = w.places[a, 0], w.places[a, 1]
        value = dot(w.constraints.posterior.weights, w.constraints.rows[k, row])
        change[a] = _bound(w, k, row) - value - w.softening[0] * w.softness[k, row] * w.multipliers[a]
    _solve_forward(w, change)
    _solve_back(w, change)
    for a in range(w.count[0]):
        w.multipliers[a] += change[a]
    _add_rows(w, change)


def _has_slipped(w: ActiveSet, k: int, row: int, beyond: float) -> bool:
    return w.softness[k, row] == 0.0 and not beyond <= w.slip


def _is_equality(w: ActiveSet, k: int, row: int) -> bool:
    """Its λ may have either sign."""
    return w.constraints.upper[k, row] - w.constraints.lower[k, row] < 2.0 * ROUNDING


def _bound(w: ActiveSet, k: int, row: int) -> float:
    return w.constraints.lower[k, row] if w.sides[k, row] > 0.0 else w.constraints.upper[k, row]


def _join(w: ActiveSet, k: int, row: int, multiplier: float) -> bool:
    """Write L's next row. It counts only if it does not depend on the others."""
    a, rows = w.count[0], w.constraints.rows
    square = dot(rows[k, row], rows[k, row]) + w.softening[0] * w.softness[k, row]
    left, start = square, w.starts[a]
    for b in range(a):
        total, other = dot(rows[k, row], rows[w.places[b, 0], w.places[b, 1]]), w.starts[b]
        for c in range(b):
            total -= w.factor[start + c] * w.factor[other + c]
        entry = total * w.reciprocals[b]
        w.factor[start + b] = entry
        left -= entry * entry
    if not left > _DEPENDENT * square:
        return False
    diagonal = math.sqrt(left)
    w.factor[start + a], w.reciprocals[a] = diagonal, 1.0 / diagonal
    w.places[a, 0], w.places[a, 1], w.multipliers[a], w.count[0] = k, row, multiplier, a + 1
    return True


def _leave(w: ActiveSet, gone: int) -> None:
    """Givens rotations clear the last entry of each later row of L, which then moves up."""
    w.sides[w.places[gone, 0], w.places[gone, 1]] = 0.0
    w.count[0] -= 1
    for a in range(gone, w.count[0]):
        kept, cleared = w.factor[w.starts[a + 1] + a], w.factor[w.starts[a + 1] + a + 1]
        w.reciprocals[a] = 1.0 / math.sqrt(kept * kept + cleared * cleared)
        cosine, sine = kept * w.reciprocals[a], cleared * w.reciprocals[a]
        for b in range(a + 1, w.count[0] + 1):
            at = w.starts[b] + a
            first, second = w.factor[at], w.factor[at + 1]
            w.factor[at], w.factor[at + 1] = cosine * first + sine * second, cosine * second - sine * first
        w.places[a], w.multipliers[a] = w.places[a + 1], w.multipliers[a + 1]
        for c in range(a + 1):
            w.factor[w.starts[a] + c] = w.factor[w.starts[a + 1] + c]


def _find_direction(w: ActiveSet, direction: Array) -> None:
    """From λ to the active set's solution."""
    for a in range(w.count[0]):
        direction[a] = _bound(w, w.places[a, 0], w.places[a, 1])
    _solve_forward(w, direction)
    _solve_back(w, direction)
    for a in range(w.count[0]):
        direction[a] -= w.multipliers[a]


def _solve_forward(w: ActiveSet, vector: Array) -> None:
    """vector = L⁻¹ vector."""
    for a in range(w.count[0]):
        value, start = vector[a], w.starts[a]
        for b in range(a):
            value -= w.factor[start + b] * vector[b]
        vector[a] = value * w.reciprocals[a]


def _solve_back(w: ActiveSet, vector: Array) -> None:
    """vector = L⁻ᵀ vector."""
    for a in range(w.count[0] - 1, -1, -1):
        value, start = vector[a] * w.reciprocals[a], w.starts[a]
        vector[a] = value
        for b in range(a):
            vector[b] -= w.factor[start + b] * value


def _move(w: ActiveSet, direction: Array, share: float) -> float:
    """Move λ by that share of `direction`, or less if a row's λ reaches zero, which then leaves. Gives the share."""
    blocking = -1
    for a in range(w.count[0]):
        side = w.sides[w.places[a, 0], w.places[a, 1]]
        push = max(side * w.multipliers[a], TINY)  # of several at zero, the one that pulls most goes first
        if push < -side * direction[a] * share and not _is_equality(w, w.places[a, 0], w.places[a, 1]):
            blocking, share = a, push / (-side * direction[a])
    for a in range(w.count[0]):
        w.multipliers[a] += share * direction[a]
    if blocking >= 0:
        _leave(w, blocking)
    return share

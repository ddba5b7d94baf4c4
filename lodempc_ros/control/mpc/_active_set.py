"""Goes from the QP's last active set to the new one. DAQP is called only where that fails: the call costs more than all
the rest.

For an active set A with bounds b, the least |w|² is w = G_Aᵀ λ, where (G_A G_Aᵀ + diag(softness)) λ = b. That solves
the QP if each λ pushes away from its bound and no other row is violated. Nothing else is accepted.

The way there is Goldfarb and Idnani's dual method. The most violated row joins, and λ moves towards the new solution.
A row whose λ reaches zero on that way leaves. The dual cost rises with each move, so no set comes twice.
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
_MOST_ACTIVE = 256
_EXCHANGES = 4  # for each row that can be active
_DEPENDENT = 1e-11  # the share of a row's square that the other active rows must leave unexplained


class ActiveSet(Workspace):
    """Attributes:

    sides: by interval and row, +1 where the lower bound is active, −1 where the upper one is, and else 0.
    softness: likewise, the variance with which the row may give; 0 if it may not.
    count, places, multipliers: the active rows' number, and each one's interval and row, and its λ.
    factor, reciprocals: L, with L Lᵀ = G_A G_Aᵀ + diag(softness), and 1 over its diagonal.
    slip: how far rounding may put an active hard row beyond its bound. A stiff row that must give makes λ huge.
    """

    def __init__(self, constraints: Constraints, is_stiff: bool = False) -> None:
        self.constraints = constraints
        self.sides, self.softness = np.zeros((2, *constraints.lower.shape))
        self.capacity = min(constraints.lower.size, 2 * len(constraints.posterior.weights), _MOST_ACTIVE)
        self.count, self.places = np.zeros(1, dtype=np.int64), np.zeros((self.capacity, 2), dtype=np.int64)
        self.multipliers, self.reciprocals = np.zeros((2, self.capacity))
        self.factor = np.zeros((self.capacity, self.capacity))
        self.slip = _STIFF_SLIP if is_stiff else TOLERANCE
        self.pack()


def solve_from_last(w: ActiveSet) -> bool:
    """Kernel: True if the posterior's `weights` now solve the QP."""
    constraints, weights, direction = w.constraints, w.constraints.posterior.weights, np.zeros(w.capacity)
    w.count[0] = 0
    for k in range(len(w.sides)):
        for row in range(w.sides.shape[1]):
            if w.sides[k, row] != 0.0:
                if w.count[0] == w.capacity or not abs(_bound(w, k, row)) < 0.5 * UNLIMITED:
                    return False
                if not _join(w, k, row, 0.0):
                    w.sides[k, row] = 0.0
    for _ in range(_EXCHANGES * w.capacity):
        _find_direction(w, direction)
        if _move(w, direction, 1.0) < 1.0:
            continue
        weights[:] = 0.0
        for a in range(w.count[0]):
            add_scaled(weights, w.multipliers[a], constraints.rows[w.places[a, 0], w.places[a, 1]])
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
        if w.count[0] == w.capacity or w.sides[interval, place] != 0.0 or not math.isfinite(violation):
            return False
        w.sides[interval, place], multiplier = side, 0.0
        while not _join(w, interval, place, multiplier):  # the active rows make it up, so it takes over from them
            for a in range(w.count[0]):
                direction[a] = -side * w.factor[w.count[0], a]
            _solve_back(w, direction)
            multiplier += side * _move(w, direction, UNLIMITED)
            if not abs(multiplier) < UNLIMITED:
                return False
    return False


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
    square = dot(rows[k, row], rows[k, row]) + w.softness[k, row]
    left = square
    for b in range(a):
        total = dot(rows[k, row], rows[w.places[b, 0], w.places[b, 1]])
        for c in range(b):
            total -= w.factor[a, c] * w.factor[b, c]
        w.factor[a, b] = total * w.reciprocals[b]
        left -= w.factor[a, b] * w.factor[a, b]
    if not left > _DEPENDENT * square:
        return False
    w.factor[a, a] = math.sqrt(left)
    w.places[a, 0], w.places[a, 1], w.reciprocals[a], w.multipliers[a] = k, row, 1.0 / w.factor[a, a], multiplier
    w.count[0] = a + 1
    return True


def _leave(w: ActiveSet, gone: int) -> None:
    """The later rows move up, and Givens rotations make L triangular again."""
    w.sides[w.places[gone, 0], w.places[gone, 1]] = 0.0
    w.count[0] -= 1
    for a in range(gone, w.count[0]):
        w.places[a], w.multipliers[a] = w.places[a + 1], w.multipliers[a + 1]
        for c in range(a + 2):
            w.factor[a, c] = w.factor[a + 1, c]
    for a in range(gone, w.count[0]):
        w.reciprocals[a] = 1.0 / math.sqrt(w.factor[a, a] * w.factor[a, a] + w.factor[a, a + 1] * w.factor[a, a + 1])
        cosine, sine = w.factor[a, a] * w.reciprocals[a], w.factor[a, a + 1] * w.reciprocals[a]
        for b in range(a, w.count[0]):
            first, second = w.factor[b, a], w.factor[b, a + 1]
            w.factor[b, a], w.factor[b, a + 1] = cosine * first + sine * second, cosine * second - sine * first


def _find_direction(w: ActiveSet, direction: Array) -> None:
    """From λ to the active set's solution."""
    for a in range(w.count[0]):
        value = _bound(w, w.places[a, 0], w.places[a, 1])
        for b in range(a):
            value -= w.factor[a, b] * direction[b]
        direction[a] = value * w.reciprocals[a]
    _solve_back(w, direction)
    for a in range(w.count[0]):
        direction[a] -= w.multipliers[a]


def _solve_back(w: ActiveSet, vector: Array) -> None:
    """vector = L⁻ᵀ vector."""
    for a in range(w.count[0] - 1, -1, -1):
        vector[a] *= w.reciprocals[a]
        for b in range(a):
            vector[b] -= w.factor[a, b] * vector[a]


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

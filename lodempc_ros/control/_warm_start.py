"""Tries the QP's last active set, and a few exchanges, before DAQP is called: the call costs more than all the rest.

For an active set A with bounds b, the least |w|² is w = G_Aᵀ λ, where (G_A G_Aᵀ + diag(softness)) λ = b. That solves
the QP if each λ pushes away from its bound and no other row is violated. Nothing else is accepted.
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import add_scaled, dot
from ..native._workspace import Workspace
from ._limits import Limits

TOLERANCE = 1e-7
_EXCHANGES = 32  # enough to reach a limit in every interval of the default grid
_MOST_ACTIVE = 96


class WarmStart(Workspace):
    """Attributes, by interval and row:

    sides: +1 where the lower bound is active, −1 where the upper one is, and else 0.
    softness: the variance with which the row may give; 0 if it may not.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.sides, self.softness = np.zeros((2, *limits.lower.shape))
        self.capacity = min(limits.lower.size, 2 * len(limits.posterior.weights), _MOST_ACTIVE)
        self.places = np.zeros((self.capacity, 2), dtype=np.int64)
        self.gram, self.factor = np.zeros((2, self.capacity, self.capacity))
        self.pack()


def solve_warm(w: WarmStart) -> bool:
    """Kernel: True if the posterior's `weights` now solve the QP."""
    limits, weights, multipliers, count = w.limits, w.limits.posterior.weights, np.zeros(w.capacity), 0
    for k in range(len(w.sides)):
        for row in range(w.sides.shape[1]):
            if w.sides[k, row] != 0.0:
                if count == w.capacity:
                    return False
                _add(w, count, k, row)
                count += 1
    for _ in range(_EXCHANGES):
        if not _solve_active(w, count, multipliers):
            return False
        worst, pull = -1, 0.0
        for a in range(count):
            if multipliers[a] * w.sides[w.places[a, 0], w.places[a, 1]] < pull:
                worst, pull = a, multipliers[a] * w.sides[w.places[a, 0], w.places[a, 1]]
        if worst >= 0:
            count -= 1
            _drop(w, worst, count)
            continue
        weights[:] = 0.0
        for a in range(count):
            add_scaled(weights, multipliers[a], limits.rows[w.places[a, 0], w.places[a, 1]])
        interval, place, violation = -1, 0, TOLERANCE
        for k in range(len(w.sides)):
            for row in range(w.sides.shape[1]):
                value = dot(weights, limits.rows[k, row])
                beyond = max(limits.lower[k, row] - value, value - limits.upper[k, row])
                if not beyond <= violation and (w.sides[k, row] == 0.0 or w.softness[k, row] == 0.0):
                    interval, place, violation = k, row, beyond
        if interval < 0:
            return True
        if count == w.capacity or w.sides[interval, place] != 0.0:
            return False
        w.sides[interval, place] = (
            1.0 if dot(weights, limits.rows[interval, place]) < limits.lower[interval, place] else -1.0
        )
        _add(w, count, interval, place)
        count += 1
    return False


def _add(w: WarmStart, a: int, k: int, row: int) -> None:
    w.places[a, 0], w.places[a, 1] = k, row
    for b in range(a + 1):
        w.gram[a, b] = dot(w.limits.rows[k, row], w.limits.rows[w.places[b, 0], w.places[b, 1]])
        w.gram[b, a] = w.gram[a, b]
    w.gram[a, a] += w.softness[k, row]


def _drop(w: WarmStart, a: int, last: int) -> None:
    """The last one takes its place."""
    w.sides[w.places[a, 0], w.places[a, 1]] = 0.0
    w.places[a, 0], w.places[a, 1], w.gram[a, a] = w.places[last, 0], w.places[last, 1], w.gram[last, last]
    for b in range(last):
        if b != a:
            w.gram[a, b], w.gram[b, a] = w.gram[last, b], w.gram[last, b]


def _solve_active(w: WarmStart, count: int, multipliers: Array) -> bool:
    """By Cholesky's method, with the reciprocals on the factor's diagonal. False if the rows depend on each other."""
    for a in range(count):
        k, row = w.places[a, 0], w.places[a, 1]
        value = w.limits.lower[k, row] if w.sides[k, row] > 0.0 else w.limits.upper[k, row]
        for b in range(a + 1):
            total = w.gram[a, b]
            for c in range(b):
                total -= w.factor[a, c] * w.factor[b, c]
            if b < a:
                w.factor[a, b] = total * w.factor[b, b]
                value -= w.factor[a, b] * multipliers[b]
            elif total > 1e-11 * w.gram[a, a] and abs(value) < 1e20:
                w.factor[a, a] = 1.0 / math.sqrt(total)
            else:
                return False
        multipliers[a] = value * w.factor[a, a]
    for a in range(count - 1, -1, -1):
        multipliers[a] *= w.factor[a, a]
        for b in range(a):
            multipliers[b] -= w.factor[a, b] * multipliers[a]
    return True

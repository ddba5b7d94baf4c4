"""Kernels that move along the points of rest to the best one. All values are in ranges.

The cost is a sum of squared distances from intervals: the limits first, then the references, then the anchor. With
priorities or spare inputs, one sum cannot hold all the ranks apart. Each then has a pass of its own, and the later
passes keep what it has reached (lexicographic optimisation).
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import add_scaled, clip, dot, solve
from ._steady import IDLE, TANGENT, TOLERANCE, UNLIMITED, SteadyState

# Squared errors, against a reference's.
_INPUT_LIMIT, _LIMIT, _INPUT_MOVE, _MOVE = 1e7, 1e4, 1e-6, 1e-9
_ROOM, _CROWDED = 0.05, 1e-6  # spare inputs also keep unreferenced signals this far inside their limits, at this cost
_EARLIER_PASS = 1e6
_LAST_DIGITS = 1e-14  # of a signal, within which a line search would only follow the rounding
_STRIDE = 0.25  # the most that a coordinate moves at once
# The `terms` of a pass, each a low end, a high end and a weight: of the earlier passes, of this one, and for a tie.
_KEPT, _WANTED, _NEAR = range(3)


def compromise(w: SteadyState) -> float:
    """Move to the best point on the surface's tangent plane, and give the size of the move."""
    move, values = np.zeros(w.model.m), np.zeros(len(w.sensitivity))
    for i in range(len(values)):
        values[i] = w.point[i] if i < len(w.point) else w.excess[i - len(w.point)]
    if w.is_ranked[0]:
        _minimise_by_rank(w, values, move)
    else:
        _minimise(w, values, move)
    largest = 0.0
    for j in range(w.model.m):
        largest = max(largest, abs(move[j]))
    if not math.isfinite(largest):
        return 0.0
    share = _STRIDE / max(largest, _STRIDE)
    add_scaled(w.goal, share, move)
    for i in range(len(w.point)):
        w.point[i] += share * dot(move, w.sensitivity[i])
    return largest


def _minimise_by_rank(w: SteadyState, values: Array, move: Array) -> None:
    signals, last_limit, last_reference = len(w.point), 0, 0
    for i in range(len(values)):
        _set_term(w, i, _KEPT, -UNLIMITED, UNLIMITED, _EARLIER_PASS)
        last_limit = max(last_limit, w.limit_ranks[i])
        if i < signals:
            last_reference = max(last_reference, w.ranks[i])
        if _is_input(w, i):
            _set_term(w, i, _KEPT, w.bounds[i, 0], w.bounds[i, 1], _EARLIER_PASS)
    for rank in range(last_limit + 1):
        _begin_pass(w, values)
        for i in range(len(values)):
            if w.limit_ranks[i] == rank and i < signals:
                _set_term(w, i, _WANTED, w.bounds[i, 0], w.bounds[i, 1], 1.0)
            elif w.limit_ranks[i] == rank:
                _set_term(w, i, _WANTED, -UNLIMITED, 0.0, 1.0)
        _finish_pass(w, values, move)
    for rank in range(last_reference + 1):
        _begin_pass(w, values)
        for i in range(signals):
            if w.ranks[i] == rank:
                _set_term(w, i, _WANTED, w.low[i], w.high[i], w.weight[i])
        _finish_pass(w, values, move)
    _approach(w, w.anchor, values, move)
    if w.pace[0] > 0.0:
        _use_least(w, values, move)


def _use_least(w: SteadyState, values: Array, move: Array) -> None:
    """For the same referenced states and outputs, the least sum of the inputs' squared distances from `safe`.

    An input that is not needed then stops at once. The others go at the `pace`, since the plane is only a tangent.
    """
    n, anchor = w.model.n, np.zeros(len(w.point))
    _begin_pass(w, values)
    for i in range(len(w.point)):
        if _is_input(w, i):
            _set_term(w, i, _WANTED, w.safe[i - n], w.safe[i - n], 1.0)
        elif w.weight[i] > 0.0:
            _set_term(w, i, _KEPT, values[i], values[i], _EARLIER_PASS)
    _minimise(w, values, move)
    for i in range(len(w.point)):
        anchor[i] = w.point[i] + w.pace[0] * (values[i] - w.point[i])
        if _is_input(w, i) and abs(values[i] - w.safe[i - n]) < IDLE:
            _set_term(w, i, _KEPT, clip(values[i], 0.0, 1.0), clip(values[i], 0.0, 1.0), _EARLIER_PASS)
    _approach(w, anchor, values, move)


def _approach(w: SteadyState, anchor: Array, values: Array, move: Array) -> None:
    """The pass for the anchor, and for room from the limits."""
    _begin_pass(w, values)
    for i in range(len(w.point)):
        _set_term(w, i, _NEAR, anchor[i], anchor[i], 1.0 if _is_input(w, i) else _MOVE / _INPUT_MOVE)
        if _needs_room(w, i):
            _set_term(w, i, _WANTED, _ROOM, 1.0 - _ROOM, _CROWDED / _INPUT_MOVE)
    _minimise(w, values, move)


def _begin_pass(w: SteadyState, values: Array) -> None:
    for i in range(len(values)):
        _set_term(w, i, _WANTED, -UNLIMITED, UNLIMITED, 0.0)
        _set_term(w, i, _NEAR, values[i], values[i], _INPUT_MOVE if _is_input(w, i) else _MOVE)


def _finish_pass(w: SteadyState, values: Array, move: Array) -> None:
    """From then on, no signal gets further from what this pass wants than it is now."""
    missed = 0.0
    for i in range(len(values)):
        missed = max(missed, w.terms[i, _WANTED, 0] - values[i], values[i] - w.terms[i, _WANTED, 1])
    if missed > TOLERANCE:
        _minimise(w, values, move)
    for i in range(len(values)):
        low, high = w.terms[i, _KEPT, 0], w.terms[i, _KEPT, 1]
        value = clip(values[i], low, high)
        w.terms[i, _KEPT, 0] = clip(w.terms[i, _WANTED, 0], low, value)
        w.terms[i, _KEPT, 1] = clip(w.terms[i, _WANTED, 1], value, high)


def _set_term(w: SteadyState, i: int, term: int, low: float, high: float, weight: float) -> None:
    w.terms[i, term, 0], w.terms[i, term, 1], w.terms[i, term, 2] = low, high, weight


def _is_input(w: SteadyState, i: int) -> bool:
    return w.model.n <= i < w.model.n + w.model.m


def _needs_room(w: SteadyState, i: int) -> bool:
    return w.chosen[0] == TANGENT and not _is_input(w, i) and w.weight[i] == 0.0


def _minimise(w: SteadyState, values: Array, move: Array) -> None:
    """The cost is convex and piecewise quadratic, so Newton's method with an exact line search ends in a few steps."""
    m, size = w.model.m, len(w.sensitivity)
    direction, terms = np.zeros(m), np.zeros(2)
    curvature, right, along = np.zeros((m, m)), np.zeros((m, 1)), np.zeros(size)
    for _ in range(8 + 2 * m):
        curvature[:], right[:] = 0.0, 0.0
        for i in range(size):
            if w.is_ranked[0]:
                _terms_of_pass(w, i, values[i], terms)
            else:
                _cost_terms(w, i, values[i], terms)
            for j in range(m):
                right[j, 0] -= terms[0] * w.sensitivity[i, j]
                add_scaled(curvature[j], terms[1] * w.sensitivity[i, j], w.sensitivity[i])
        solve(curvature, right)
        for j in range(m):
            direction[j] = right[j, 0]
        if not dot(direction, direction) > 1e-20:
            break
        for i in range(size):
            along[i] = dot(direction, w.sensitivity[i])
        share = _search_line(w, values, along)
        add_scaled(values, share, along)
        add_scaled(move, share, direction)


def _search_line(w: SteadyState, values: Array, along: Array) -> float:
    """The share of a Newton step at which the cost stops falling, by bisection."""
    terms = np.zeros(2)
    short, far, share = 0.0, 1.0, 1.0
    accuracy = max(1e-9, _LAST_DIGITS / math.sqrt(dot(along, along)))  # of the share
    for _ in range(40):
        slope, curvature = 0.0, 0.0
        if w.is_ranked[0]:
            for i in range(len(values)):
                _terms_of_pass(w, i, values[i] + share * along[i], terms)
                slope += terms[0] * along[i]
                curvature += terms[1] * along[i] * along[i]
        else:
            for i in range(len(values)):
                _cost_terms(w, i, values[i] + share * along[i], terms)
                slope += terms[0] * along[i]
                curvature += terms[1] * along[i] * along[i]
        if abs(slope) <= accuracy * curvature or (slope < 0.0 and share == 1.0):
            return share
        short, far = (share if slope < 0.0 else short), (far if slope < 0.0 else share)
        share -= slope / curvature
        if not short < share < far:
            share = 0.5 * (short + far)
    return far


def _cost_terms(w: SteadyState, i: int, value: float, terms: Array) -> None:
    """Half the slope and half the curvature of one signal's cost."""
    if i >= len(w.point):
        stiffness = _INPUT_LIMIT if w.limit_ranks[i] == 0 else _LIMIT
        terms[1] = stiffness if value > 0.0 else 0.0
        terms[0] = terms[1] * value
        return
    is_input = _is_input(w, i)
    terms[1] = _INPUT_MOVE if is_input else _MOVE
    terms[0] = terms[1] * (value - w.anchor[i])
    if value < w.bounds[i, 0] or value > w.bounds[i, 1]:
        stiffness = _INPUT_LIMIT if is_input else _LIMIT
        terms[0] += stiffness * (value - clip(value, w.bounds[i, 0], w.bounds[i, 1]))
        terms[1] += stiffness
    if _needs_room(w, i) and abs(value - 0.5) > 0.5 - _ROOM:
        terms[0] += _CROWDED * (value - clip(value, _ROOM, 1.0 - _ROOM))
        terms[1] += _CROWDED
    if value <= w.low[i] or value >= w.high[i]:
        terms[0] += w.weight[i] * (value - clip(value, w.low[i], w.high[i]))
        terms[1] += w.weight[i]


def _terms_of_pass(w: SteadyState, i: int, value: float, terms: Array) -> None:
    """Likewise, in the present pass."""
    terms[:] = 0.0
    for term in range(w.terms.shape[1]):
        low, high, weight = w.terms[i, term, 0], w.terms[i, term, 1], w.terms[i, term, 2]
        if value <= low or value >= high:
            terms[0] += weight * (value - clip(value, low, high))
            terms[1] += weight

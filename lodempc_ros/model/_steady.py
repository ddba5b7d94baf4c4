"""Kernels that find where a rig can rest, and the best of those points. All values are in ranges.

The points of rest form a surface with one dimension for each input. `settle` finds a point on it, and `compromise`
moves along it. Its coordinates are the `chosen` signals where a reference fixes one for each input. Otherwise they are
the directions of its tangent plane, which never fold.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..native._linalg import add_scaled, clip, dot, solve
from ..native._workspace import Workspace
from ._corrected import CorrectedModel, linearise
from ._model import has_lower_limit

TOLERANCE = 1e-6  # how far outside its limits a point may lie
UNLIMITED = 1e30
TANGENT = -1  # in place of a chosen signal
# Squared errors, against a reference's.
_INPUT_LIMIT, _LIMIT, _INPUT_MOVE, _MOVE = 1e7, 1e4, 1e-6, 1e-9
_ROOM, _CROWDED = 0.05, 1e-6  # spare inputs also keep unreferenced signals this far inside their limits, at this cost
_STRIDE = 0.25  # the most that a coordinate moves at once


class SteadyState(Workspace):
    """Attributes, by signal unless they say otherwise:

    point: the caller sets the loads, and the states that are `drifting`, whose rates need not vanish.
    goal: by coordinate.
    tangents: by coordinate, over the states and inputs.
    sensitivity: how `point`, and then `excess`, move with `goal`.
    excess: by further limit, how far `point` is beyond it. The caller sets these rows before `compromise`.
    stiffness: by further limit, what breaking it costs.
    residual: the largest remaining error, in usual rates or ranges.
    low, high, weight: the wanted interval, which for a reference is one value, and what missing it costs.
    anchor: among equally good points, the nearest to this is best.
    """

    def __init__(self, corrected: CorrectedModel, on_input: Sequence[int] = ()) -> None:
        self.corrected, self.model = corrected, corrected.model
        n, m, size = self.model.n, self.model.m, len(self.model.names)
        self.chosen, self.drifting = np.zeros(m, dtype=np.int64), np.zeros(n, dtype=np.int64)
        self.goal, self.tangents = np.zeros(m), np.zeros((m, n + m))
        self.point, self.low, self.high, self.weight, self.anchor = np.zeros((5, size))
        self.sensitivity = np.zeros((size + len(on_input), m))
        self.excess, self.stiffness = np.zeros(len(on_input)), np.where(on_input, _INPUT_LIMIT, _LIMIT)
        self.residual = np.zeros(1)
        self.reach = np.zeros(1)  # how far beyond the limits the search may go
        self.pack()


def settle(w: SteadyState, iterations: int, tolerance: float) -> None:
    """Newton steps from `w.point` until one is below the tolerance, each halved until it lowers the error."""
    model, n, m = w.model, w.model.n, w.model.m
    errors, slopes = np.zeros(n + m), np.zeros((n + model.p, n + m))
    matrix, right, start = np.zeros((n + m, n + m)), np.zeros((n + m, m + 1)), np.zeros(len(w.point))
    error = _measure(w, errors, slopes)
    for _ in range(iterations):
        matrix[:], right[:] = 0.0, 0.0
        for i in range(n):
            if w.drifting[i]:
                matrix[i, i] = 1.0
            else:
                add_scaled(matrix[i], 1.0 / model.rate_scale[i], slopes[i])
        for j in range(m):
            right[n + j, j] = 1.0
            if w.chosen[j] == TANGENT:
                matrix[n + j] = w.tangents[j]
            elif w.chosen[j] < n + m:
                matrix[n + j, w.chosen[j]] = 1.0
            else:
                matrix[n + j] = slopes[n + w.chosen[j] - model.first_output]
        for i in range(n + m):
            right[i, m] = -errors[i]
        solve(matrix, right)
        size = 0.0
        w.sensitivity[:] = 0.0
        for i in range(n + m):
            size = max(size, abs(right[i, m]))
            for j in range(m):
                w.sensitivity[i, j] = right[i, j]
                for output in range(model.p):
                    w.sensitivity[model.first_output + output, j] += slopes[n + output, i] * right[i, j]
        if w.chosen[0] == TANGENT:
            _turn_tangents(w)
        start[:] = w.point
        before, share = error, 1.0
        for _halving in range(30):
            for i in range(n + m):
                below = w.reach[0] if has_lower_limit(model, i) else 0.0
                w.point[i] = clip(start[i] + share * right[i, m], -below, 1.0 + w.reach[0])
            error = _measure(w, errors, slopes)
            if error <= (1.0 - 0.5 * share) * before or share * size < 1e-13:
                break
            share *= 0.5
        if not error < before:
            w.point[:] = start
            error = before
            break
        if size < tolerance:
            break
    w.residual[0] = math.sqrt(error)


def _turn_tangents(w: SteadyState) -> None:
    """Orthonormalise the sensitivities."""
    row = np.zeros(w.tangents.shape[1])
    for j in range(w.model.m):
        for i in range(len(row)):
            row[i] = w.sensitivity[i, j]
        for other in range(j):
            add_scaled(row, -dot(row, w.tangents[other]), w.tangents[other])
        length = math.sqrt(dot(row, row))
        if 1e-6 < length < 1e6:
            w.tangents[j] = 0.0
            add_scaled(w.tangents[j], 1.0 / length, row)


def _measure(w: SteadyState, errors: Array, slopes: Array) -> float:
    model, n, m = w.model, w.model.n, w.model.m
    point, values, jacobian = np.zeros(n + model.t), np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
    fixed = 0 if w.chosen[0] == TANGENT else m
    for j in range(fixed):
        w.point[w.chosen[j]] = w.goal[j]
    for j in range(len(point)):
        point[j] = w.point[model.column_signal[j]]
    linearise(w.corrected, point, values, jacobian)
    slopes[:] = 0.0
    for i in range(len(values)):
        for j in range(len(point)):
            if model.column_signal[j] < n + m:
                slopes[i, model.column_signal[j]] += jacobian[i, j]
    for i in range(n):
        errors[i] = 0.0 if w.drifting[i] else values[i] / model.rate_scale[i]
    for output in range(model.p):
        w.point[model.first_output + output] = values[n + output]
    for j in range(fixed):
        errors[n + j] = w.point[w.chosen[j]] - w.goal[j]
    total = dot(errors, errors)
    return total if math.isfinite(total) else 1e300


def compromise(w: SteadyState) -> float:
    """Move to the best point on the surface's tangent plane, and give the size of the move.

    The cost is a sum of squared distances from intervals: the limits first, then the references, then the anchor. It is
    convex and piecewise quadratic, so Newton's method with an exact line search ends after a few steps.
    """
    m, size = w.model.m, len(w.sensitivity)
    move, direction, terms = np.zeros(m), np.zeros(m), np.zeros(2)
    curvature, right, along, values = np.zeros((m, m)), np.zeros((m, 1)), np.zeros(size), np.zeros(size)
    for i in range(size):
        values[i] = w.point[i] if i < len(w.point) else w.excess[i - len(w.point)]
    for _ in range(8 + 2 * m):
        curvature[:], right[:] = 0.0, 0.0
        for i in range(size):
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
    largest = 0.0
    for j in range(m):
        largest = max(largest, abs(move[j]))
    if not math.isfinite(largest):
        return 0.0
    share = _STRIDE / max(largest, _STRIDE)
    add_scaled(w.goal, share, move)
    for i in range(len(w.point)):
        w.point[i] += share * dot(move, w.sensitivity[i])
    return largest


def _search_line(w: SteadyState, values: Array, along: Array) -> float:
    """The share of a Newton step at which the cost stops falling, by bisection."""
    terms = np.zeros(2)
    short, far, share = 0.0, 1.0, 1.0
    for _ in range(40):
        slope, curvature = 0.0, 0.0
        for i in range(len(values)):
            _cost_terms(w, i, values[i] + share * along[i], terms)
            slope += terms[0] * along[i]
            curvature += terms[1] * along[i] * along[i]
        if abs(slope) <= 1e-9 * curvature or (slope < 0.0 and share == 1.0):
            return share
        short, far = (share if slope < 0.0 else short), (far if slope < 0.0 else share)
        share -= slope / curvature
        if not short < share < far:
            share = 0.5 * (short + far)
    return far


def _cost_terms(w: SteadyState, i: int, value: float, terms: Array) -> None:
    """Half the slope and half the curvature of one signal's cost."""
    if i >= len(w.point):
        terms[1] = w.stiffness[i - len(w.point)] if value > 0.0 else 0.0
        terms[0] = terms[1] * value
        return
    is_input = w.model.n <= i < w.model.n + w.model.m
    terms[1] = _INPUT_MOVE if is_input else _MOVE
    terms[0] = terms[1] * (value - w.anchor[i])
    if value < 0.0 or value > 1.0:
        stiffness = _INPUT_LIMIT if is_input else _LIMIT
        terms[0] += stiffness * (value - clip(value, 0.0, 1.0))
        terms[1] += stiffness
    if w.chosen[0] == TANGENT and not is_input and w.weight[i] == 0.0 and abs(value - 0.5) > 0.5 - _ROOM:
        terms[0] += _CROWDED * (value - clip(value, _ROOM, 1.0 - _ROOM))
        terms[1] += _CROWDED
    if value <= w.low[i] or value >= w.high[i]:
        terms[0] += w.weight[i] * (value - clip(value, w.low[i], w.high[i]))
        terms[1] += w.weight[i]

"""Kernels that find where a rig can rest. All values are in ranges.

The points of rest form a surface with one dimension for each input. `settle` finds a point on it, and `_compromise`
moves along it. Its coordinates are the `chosen` signals where a reference fixes one for each input. Otherwise they are
the directions of its tangent plane, which never fold.
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import add_scaled, clip, dot, solve
from ..native._workspace import Workspace
from ._corrected import CorrectedModel, linearise
from ._model import has_lower_limit
from ._priorities import limit_ranks

TOLERANCE = 1e-6  # how far outside its limits a point may lie
UNLIMITED = 1e30
TANGENT = -1  # in place of a chosen signal
IDLE = 0.01  # an input that is this near to `safe` counts as not running
_FLAT = 1e-3  # of an input's mean slope: less counts as none


class SteadyState(Workspace):
    """Attributes, by signal unless they say otherwise:

    point: the caller sets the loads, and the states that are `drifting`, whose rates need not vanish.
    goal: by coordinate.
    tangents: by coordinate, over the states and inputs.
    sensitivity: how `point`, and then `excess`, move with `goal`.
    excess: by further limit, how far `point` is beyond it. The caller sets these rows before `compromise`.
    residual: the largest remaining error, in usual rates or ranges.
    bounds: its lower and its upper limit, which are 0 and 1 unless it is an input that is out of service.
    low, high, weight: the wanted interval, which for a reference is one value, and what missing it costs.
    anchor: among equally good points, the nearest to this is best.
    ranks, limit_ranks: of the references; and of the limits, the further ones too. Rank 0 gives way last.
    is_preferred: whether the reference is only a spare input's preferred value.
    is_ranked: whether `compromise` goes rank by rank. `terms` is the cost of its present pass.
    safe, pace: by input; and the share of the way to the least use that one `compromise` goes, or 0 for none.
    """

    def __init__(self, corrected: CorrectedModel, further_limits: int = 0) -> None:
        self.corrected, self.model = corrected, corrected.model
        n, m, size = self.model.n, self.model.m, len(self.model.names)
        self.chosen, self.drifting = np.zeros(m, dtype=np.int64), np.zeros(n, dtype=np.int64)
        self.goal, self.tangents = np.zeros(m), np.zeros((m, n + m))
        self.point, self.low, self.high, self.weight, self.anchor = np.zeros((5, size))
        self.sensitivity = np.zeros((size + further_limits, m))
        self.excess, self.bounds = np.zeros(further_limits), np.tile([0.0, 1.0], (size, 1))
        self.ranks, self.is_preferred = np.zeros((2, size), dtype=np.int64)
        self.limit_ranks = limit_ranks(self.model.config)[: size + further_limits]
        self.is_ranked, self.terms = np.zeros(1, dtype=np.int64), np.zeros((size + further_limits, 3, 3))
        self.safe = np.array([(signal.safe - signal.min) / signal.span for signal in self.model.config.inputs])
        self.pace = np.zeros(1)
        self.residual = np.zeros(1)
        self.reach = np.zeros(1)  # how far beyond the limits the search may go
        self.pack()


def settle(w: SteadyState, iterations: int, tolerance: float) -> None:
    """Newton steps from `w.point` until one is below the tolerance, each halved until it lowers the error."""
    model, n, m = w.model, w.model.n, w.model.m
    errors, slopes = np.zeros(n + m), np.zeros((n + model.p, n + m))
    right, start = np.zeros((n + m, m + 1)), np.zeros(len(w.point))
    error = _measure(w, errors, slopes)
    for _ in range(iterations):
        size = _find_step(w, errors, slopes, right)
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
    if w.pace[0] > 0.0:
        _bridge_flat_inputs(w, errors, slopes, right)


def _find_step(w: SteadyState, errors: Array, slopes: Array, right: Array) -> float:
    """Writes `sensitivity`, and Newton's step as the last column of `right`. Gives that step's size."""
    model, n, m = w.model, w.model.n, w.model.m
    matrix, right[:] = np.zeros((n + m, n + m)), 0.0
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
    return size


def _bridge_flat_inputs(w: SteadyState, errors: Array, slopes: Array, right: Array) -> None:
    """The least use leads into a dead band, from which no tangent leads out. There, `sensitivity` is a secant's."""
    model, n, is_flat = w.model, w.model.n, False
    point, jacobian = np.zeros(n + model.t), np.zeros((n + model.p, n + model.t))
    here, there = np.zeros(n + model.p), np.zeros(n + model.p)
    for j in range(len(point)):
        point[j] = w.point[model.column_signal[j]]
    linearise(w.corrected, point, here, jacobian)
    for i in range(n, n + model.m):
        distance, tangent, secant = (1.0 if w.point[i] < 0.5 else 0.0) - w.point[i], 0.0, 0.0
        for j in range(len(point)):
            point[j] = w.point[model.column_signal[j]] + (distance if model.column_signal[j] == i else 0.0)
        linearise(w.corrected, point, there, jacobian)
        for row in range(len(here)):
            tangent, secant = tangent + abs(slopes[row, i]), secant + abs((there[row] - here[row]) / distance)
        if tangent < _FLAT * secant < UNLIMITED:
            is_flat = True
            for row in range(len(here)):
                slopes[row, i] = (there[row] - here[row]) / distance
    if is_flat:
        _find_step(w, errors, slopes, right)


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

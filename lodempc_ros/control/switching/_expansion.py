"""The plan's cost around the relaxed plan, in the form in which the search can try a sequence quickly. In ranges.

Let e be the v of `mpc/_dynamics` less the relaxed plan's, followed by what the interval before adds to each moving
limit. One product, e @ maps[k], gives all that interval k needs:

    the next e  |  each row of the QP  |  S e at its end  |  the cell of each input  |  the cost that is linear in e

Further rows of the maps do the same for the `_remainder` of each rate and output.

The cost of what follows the interval is taken as 2 λᵀe + eᵀS e. λ is the relaxed plan's costate, so it knows the limits
and the prices that lie ahead. S is that of an LQ regulator which takes e back to zero in about a half period.
"""

import numpy as np

from ..._types import Array
from ...model._model import copy_states
from ...native._linalg import TINY, add_scaled, clip, dot
from ...native._workspace import Workspace
from ..mpc._active_set import TOLERANCE, ActiveSet
from ..mpc._dynamics import step_forward
from ..mpc._posterior import write_precisions
from ._design import Design
from ._remainder import find_remainder, is_linear


class Expansion(Workspace):
    """Attributes, by interval unless they say otherwise:

    size, first_curvature, first_cell, linear: the length of e, where the rows begin too; and the other parts' places.
    relaxed, means: by input, its value in the relaxed plan, and the mean of that over a hold from here on.
    lower, upper: by row, how far it may move from the relaxed plan.
    weights, stiffness: by row, the cost of its squared move, and of its squared violation.
    costates: 2 λ at its end.
    feedback: by input, the regulator's move for each entry of e, the other inputs' among them.
    """

    def __init__(self, active_set: ActiveSet, design: Design) -> None:
        self.active_set, self.constraints, self.design = active_set, active_set.constraints, design
        self.posterior, self.model = self.constraints.posterior, self.constraints.model
        self.dynamics, self.grid, m = self.posterior.dynamics, self.posterior.grid, self.model.m
        intervals, rows = self.constraints.lower.shape
        self.size = size = self.dynamics.size + len(self.model.config.moving_limits)
        self.first_curvature, self.first_cell, self.linear = size + rows, 2 * size + rows, 2 * size + rows + m
        self.is_nonlinear = not is_linear(self.model)
        self.maps = np.zeros((intervals, size + self.is_nonlinear * (self.model.n + self.model.p), self.linear + 1))
        self.relaxed, self.feedback = np.zeros((intervals, m)), np.zeros((intervals, m, size))
        self.lower, self.upper, self.weights, self.stiffness = np.zeros((4, intervals, rows))
        self.means = np.zeros((intervals, m))
        self.costates = np.zeros((intervals, size))
        self.pack()


def expand_around_relaxed_plan(w: Expansion) -> None:
    """Kernel."""
    posterior, n, m = w.posterior, w.model.n, w.model.m
    v = np.zeros(w.dynamics.size)  # of the relaxed plan
    for i in range(n):
        v[i] = w.dynamics.estimator.present[i] - w.dynamics.target.steady.point[i]
    for k in range(len(w.maps)):
        for j in range(m):
            v[n + j] = posterior.path[k, n + j]
            w.relaxed[k, j] = w.dynamics.target.steady.point[n + j] + v[n + j]
        _map_interval(w, k)
        _weigh_rows(w, k, v)
        step_forward(w.dynamics, posterior.path[k], v)
    costate, curvature = np.zeros(w.size), np.zeros((w.size, w.size))
    for i in range(n):
        for other in range(n + m):
            costate[i] += 2.0 * posterior.terminal[i, other] * v[other]
        copy_states(w.model, curvature[i], posterior.terminal[i])
    for k in range(len(w.maps) - 1, w.grid.waiting - 1, -1):
        w.costates[k] = costate
        for j in range(m):
            w.means[k, j] = _mean_over_hold(w, k, j)
        _pull_costate_back(w, k, costate)
        _pull_curvature_back(w, k, curvature)


def _mean_over_hold(w: Expansion, k: int, j: int) -> float:
    knots, total, later = w.grid.knots, 0.0, k
    end = min(knots[k] + w.design.holds[j], knots[-1])
    while knots[later] < end:
        total += w.relaxed[later, j] * (min(knots[later + 1], end) - knots[later])
        later += 1
    return total / (end - knots[k])


def _map_interval(w: Expansion, k: int) -> None:
    dynamics, model, n = w.dynamics, w.model, w.model.n
    signals, following = np.zeros(len(w.design.precision)), np.zeros(dynamics.size)
    w.maps[k] = 0.0
    for i in range(dynamics.size):
        signals[:], following[:] = 0.0, 0.0
        following[i] = 1.0
        for state in range(n):
            signals[state] = dynamics.transition[k, state, i]
        for j in range(model.m):
            signals[n + j] = following[n + j]
        for output in range(model.p):
            signals[model.first_output + output] = dynamics.readout[k, output, i]
        _write_map(w, k, i, signals, following)
    for i in range(w.maps.shape[1] - w.size):
        signals[:], following[:] = 0.0, 0.0
        for state in range(n if i < n else 0):
            signals[state] = dynamics.integrals[k, state, i]
        for output in range(model.p):
            effect = 1.0 if i == n + output else 0.0
            for state in range(n):
                effect += dynamics.jacobians[k, n + output, state] * signals[state]
            signals[model.first_output + output] = effect
        _write_map(w, k, w.size + i, signals, following)
    for limit in range(w.size - dynamics.size):
        w.maps[k, dynamics.size + limit, w.size + w.constraints.first_limit + limit] = 1.0


def _write_map(w: Expansion, k: int, i: int, signals: Array, v: Array) -> None:
    """The next e and the rows of the QP, from what entry i does to the `signals`, and from its own `v`."""
    constraints, row = w.constraints, w.maps[k, i]
    step_forward(w.dynamics, signals, v)
    add_scaled(row, 1.0, v)
    for signal in range(len(signals)):
        row[w.size + signal] = signals[signal]
    for band in range(len(constraints.banded)):
        row[w.size + constraints.first_band + band] = signals[constraints.banded[band]]
    if constraints.has_limits:
        for limit in range(constraints.limit_rows.count):
            row[w.size + constraints.first_limit + limit] = dot(signals, constraints.limit_rows.at_end[k, limit])
            if k + 1 < len(w.maps):
                row[len(v) + limit] = dot(signals, constraints.limit_rows.at_start[k + 1, limit])


def _weigh_rows(w: Expansion, k: int, v: Array) -> None:
    """A pull on an input counts by its slope alone: it is meant for the mean, and not for each pulse."""
    constraints, posterior, model = w.constraints, w.posterior, w.model
    for row in range(w.lower.shape[1]):
        value, softness = dot(posterior.weights, constraints.rows[k, row]), w.active_set.softness[k, row]
        w.lower[k, row], w.upper[k, row] = constraints.lower[k, row] - value, constraints.upper[k, row] - value
        w.stiffness[k, row] = 1.0 / softness if softness > 0.0 else 0.0
    precisions = np.zeros(len(w.design.precision))
    write_precisions(posterior, k, precisions)
    for signal in range(len(precisions)):
        slope = 2.0 * precisions[signal] * (posterior.path[k, signal] - posterior.goals[k, signal])
        w.weights[k, signal] = 0.0 if model.n <= signal < model.n + model.m else precisions[signal]
        for i in range(w.maps.shape[1]):
            w.maps[k, i, w.linear] += slope * w.maps[k, i, w.size + signal]
    if posterior.has_cost:
        for i in range(len(v)):
            w.maps[k, i, w.linear] += 2.0 * (
                posterior.economics.vector[k, i] + dot(v, posterior.economics.matrix[k, i])
            )


def _pull_costate_back(w: Expansion, k: int, costate: Array) -> None:
    """The next interval has inputs of its own, so theirs is 0."""
    slopes = np.zeros(w.linear + 1)
    add_scaled(slopes, 1.0, costate)
    for row in range(w.lower.shape[1]):
        slopes[w.size + row] = -2.0 * w.stiffness[k, row] * clip(0.0, w.lower[k, row], w.upper[k, row])
    slopes[w.linear] = 1.0
    for i in range(w.size):
        costate[i] = dot(slopes, w.maps[k, i])
    for j in range(w.model.m):
        if w.posterior.has_cost and _is_balanced(w, k, j, costate[w.model.n + j]):
            w.maps[k, w.model.n + j, w.linear] -= costate[w.model.n + j]
        costate[w.model.n + j] = 0.0


def _is_balanced(w: Expansion, k: int, j: int, slope: float) -> bool:
    """Whether only the penalty on its moves keeps an input from going down that slope, as on a ramp towards a tariff.

    The search has no such penalty, and would use pauses to make the ramp steeper.
    """
    row = w.model.n + j
    is_at_bound = w.upper[k, row] < TOLERANCE if slope < 0.0 else w.lower[k, row] > -TOLERANCE
    return w.design.modulates[j] > 0 and w.relaxed[k, j] > w.design.least[j] - TOLERANCE and not is_at_bound


def _pull_curvature_back(w: Expansion, k: int, curvature: Array) -> None:
    """One step of the Riccati recursion. It also writes the parts of `maps` that depend on S.

    An input's cell is the number of its steps, held for this interval, that would best undo e.
    """
    maps, n, size, length = w.maps[k], w.model.n, w.size, w.grid.knots[k + 1] - w.grid.knots[k]
    for i in range(len(maps)):
        for other in range(size):
            maps[i, w.first_curvature + other] = dot(curvature[other], maps[i])
    for i in range(size):
        for other in range(i + 1):
            total = _second_derivative(w, k, i, other)
            curvature[i, other], curvature[other, i] = total, total
    pivot = np.zeros(size)
    for j in range(w.model.m):
        per_cell = 1.0 / (w.design.steps[j] * curvature[n + j, n + j] + TINY) if w.design.steps[j] > 0.0 else 0.0
        for i in range(len(maps)):
            maps[i, w.first_cell + j] = per_cell * _second_derivative(w, k, n + j, i)
        curvature[n + j, n + j] += length * w.design.efforts[j]
        w.feedback[k, j] = 0.0
        add_scaled(w.feedback[k, j], -1.0 / curvature[n + j, n + j], curvature[n + j])
        w.feedback[k, j, n + j] = 0.0
    for j in range(w.model.m):
        pivot[:] = curvature[n + j]
        for i in range(size):
            add_scaled(curvature[i], -pivot[i] / max(pivot[n + j], length * w.design.efforts[j]), pivot)


def _second_derivative(w: Expansion, k: int, i: int, other: int) -> float:
    """Half that of the regulator's cost from interval k on, by those two entries."""
    first, second, total = w.maps[k, i], w.maps[k, other], 0.0
    for place in range(w.size):
        total += first[w.first_curvature + place] * second[place]
    for signal in range(len(w.design.precision)):
        total += w.grid.shares[k] * w.design.precision[signal] * first[w.size + signal] * second[w.size + signal]
    return total


def map_linearly(w: Expansion, k: int, e: Array, result: Array) -> None:
    """Kernel: result = e @ maps[k]."""
    result[:] = 0.0
    for i in range(w.size):
        add_scaled(result, e[i], w.maps[k, i])


def map_forward(w: Expansion, k: int, e: Array, result: Array) -> None:
    """Kernel: likewise, with the remainder."""
    map_linearly(w, k, e, result)
    if w.is_nonlinear:
        remainder = np.zeros(w.model.n + w.model.p)
        find_remainder(w.posterior, k, e, result, remainder)
        for i in range(len(remainder)):
            add_scaled(result, remainder[i], w.maps[k, w.size + i])


def interval_cost(w: Expansion, k: int, result: Array, discount: float) -> float:
    """Kernel: from the `result` of `map_forward`, and less a constant. `discount` is the factor on the ripple's."""
    cost = result[w.linear]
    for row in range(w.lower.shape[1]):
        value = result[w.size + row]
        violation = value - clip(value, w.lower[k, row], w.upper[k, row])
        cost += discount * w.weights[k, row] * value * value + w.stiffness[k, row] * violation * violation
    return cost


def cost_to_go(w: Expansion, k: int, result: Array, discount: float) -> float:
    """Kernel: likewise, of all that follows interval k."""
    cost = 0.0
    for i in range(w.size):
        cost += result[i] * (w.costates[k, i] + discount * result[w.first_curvature + i])
    return cost

"""The Lagrange multipliers of the model's equations, from the plan that was just accepted. Values are in ranges.

Let J be the plan's cost, with the soft limits as penalties. The costate λₖ is its total derivative by the states at
the end of interval k, and μ is that by the interval's rates, since x⁺ = x + ∫ exp(A s) ds × rates:

    λₖ = ∂J/∂xₖ + Fₖ₊₁ᵀ λₖ₊₁,        μₖ = (∫ exp(A s) ds)ᵀ λₖ
"""

import numpy as np

from ..._types import Array
from ...native._linalg import add_scaled, clip, dot
from ._active_set import ActiveSet


def find_multipliers(w: ActiveSet) -> None:
    """Kernel: for the next expansion of `controller.minimise`."""
    posterior, first_output = w.constraints.posterior, w.constraints.model.first_output
    economics, dynamics, n = posterior.economics, posterior.dynamics, posterior.model.n
    costate, later, direct = np.zeros(n), np.zeros(n), np.zeros(len(posterior.precision))
    for k in range(len(posterior.path) - 1, -1, -1):
        _direct_slopes(w, k, direct)
        for i in range(n):
            costate[i] = later[i] + direct[i] + economics.shares[k, i] * economics.slopes[k, i]
        multipliers, length = economics.multipliers[k], posterior.grid.knots[k + 1] - posterior.grid.knots[k]
        multipliers[:] = 0.0
        for output in range(posterior.model.p):
            slope = direct[first_output + output] + economics.slopes[k, first_output + output]
            multipliers[n + output] = slope / length
            for i in range(n):
                costate[i] += slope * dynamics.jacobians[k, n + output, i]
        for i in range(n):
            add_scaled(multipliers, costate[i] / length, dynamics.integrals[k, i])
            later[i] = (1.0 - economics.shares[k, i]) * economics.slopes[k, i]
            for j in range(n):
                later[i] += costate[j] * dynamics.transition[k, j, i]


def _direct_slopes(w: ActiveSet, k: int, slopes: Array) -> None:
    """∂J by each signal at the interval's end: of the tracking error, of the pins, and of the limits and bands."""
    constraints, posterior, economics = w.constraints, w.constraints.posterior, w.constraints.posterior.economics
    for i in range(len(slopes)):
        error = posterior.path[k, i] - posterior.goals[k, i]
        slopes[i] = posterior.grid.shares[k] * posterior.precision[i] * error + _force(w, k, i)
        slopes[i] += posterior.grid.shares[k] * economics.pins[i] * (posterior.path[k, i] - economics.pinned[k, i])
    for band in range(len(constraints.banded)):
        slopes[constraints.banded[band]] += _force(w, k, constraints.first_band + band)
    if constraints.has_limits:
        for row in range(constraints.limit_rows.count):
            add_scaled(slopes, _force(w, k, constraints.first_limit + row), constraints.limit_rows.at_end[k, row])
            if k + 1 < len(posterior.path):
                force = _force(w, k + 1, constraints.first_limit + row)
                add_scaled(slopes, force, constraints.limit_rows.at_start[k + 1, row])


def _force(w: ActiveSet, k: int, row: int) -> float:
    """A soft row's multiplier is its violation over its softness."""
    if w.sides[k, row] == 0.0 or w.softness[k, row] == 0.0:
        return 0.0
    value = dot(w.constraints.posterior.weights, w.constraints.rows[k, row])
    violation = value - clip(value, w.constraints.lower[k, row], w.constraints.upper[k, row])
    return violation / (w.softening[0] * w.softness[k, row])

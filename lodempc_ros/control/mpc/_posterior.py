"""The bounded controller's GP, conditioned in time linear in the horizon. docs/method.md derives it.

All values are in ranges, less the target. v is that of `_dynamics`.

    prior      uₖ = ρₖ uₖ₋₁ + σₖ εₖ,    ε ~ N(0, I)                 the kernel σ² exp(−|Δt|/ℓ), which is Markov
    data       goalₖ = signalsₖ + noise of precision Λₖ               the reference as pseudo-observations
    backward   −½ vᵀ S v − sᵀ v, the log-likelihood of later data     a Riccati recursion in information form
    forward    uₖ = Kₖ v + kₖ + Rₖ wₖ,    w ~ N(0, I)                 the posterior, in whitened weights w
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import ROUNDING, add_product, add_scaled, add_transposed_product, cholesky, clip, dot, transpose
from ...native._workspace import Workspace
from ..references._trajectories import HIGH, LOW, is_moving, value_at
from ._dynamics import Dynamics, step_forward
from ._economics import Economics, add_cost

# How far the inputs may stray from those that lead to a batch's end point. A linearisation holds only near those.
_BATCH_INPUTS = 0.01
MOST_SHARPENING = 200.0  # times the prior's σ, beyond which a profile is followed no better


class Posterior(Workspace):
    """Attributes:

    lengthscale, deviations: ℓ in samples, and each input's σ.
    move_times: by input, the least samples that a move counts as being spread over.
    correlation, innovation: ρ by interval, and σₖ by interval and input.
    precision, on_arrival: Λ by signal: per sample, and what is added at each knot from a deadline on.
    terminal: S at the last knot, which stands for the data beyond the horizon.
    goals: by interval and signal.
    gain, offset, root: K, k and R.
    weights: w. Zero gives the posterior mean.
    path: by interval, the signals that `weights` give.
    """

    def __init__(self, dynamics: Dynamics, lengthscale: float, deviations: Array) -> None:
        self.dynamics, self.model, self.grid = dynamics, dynamics.model, dynamics.grid
        intervals, size, m, signals = len(dynamics.points), dynamics.size, self.model.m, len(self.model.names)
        self.lengthscale, self.deviations, self.move_times = float(lengthscale), deviations, np.ones(m)
        self.correlation, self.innovation = np.zeros(intervals), np.zeros((intervals, m))
        self.precision, self.on_arrival = np.zeros((2, signals))
        self.terminal = np.zeros((size, size))
        self.goals, self.path = np.zeros((2, intervals, signals))
        self.gain, self.offset = np.zeros((intervals, m, size)), np.zeros((intervals, m))
        self.root = np.zeros((intervals, m, m))
        self.weights = np.zeros(intervals * m)
        self.has_cost = self.model.config.cost is not None
        if self.has_cost:
            self.economics = Economics(dynamics)
        self.pack()


def lay_prior(w: Posterior, sharpening: float) -> None:
    """Kernel: for the present grid, with σ times `sharpening`. Where a forecast jumps, the inputs may jump too."""
    for k in range(len(w.correlation)):
        w.correlation[k] = math.exp(-w.grid.gaps[k] / w.lengthscale)
        factor = MOST_SHARPENING if w.grid.on_jump[k] else sharpening
        for j in range(w.model.m):
            is_held = 0.0 < w.grid.gaps[k] < w.move_times[j]
            correlation = math.exp(-w.move_times[j] / w.lengthscale) if is_held else w.correlation[k]
            w.innovation[k, j] = factor * w.deviations[j] * math.sqrt(1.0 - correlation * correlation)


def lay_goals(w: Posterior) -> None:
    """Kernel: each referenced value at each knot, which the target misses while it moves or is out of reach.

    Where a band comes before the value, its point nearest to the target stands for it. A preferred value counts only
    as far as the target has it, so that it leaves no offset.
    """
    steady, trajectories, goals = w.dynamics.target.steady, w.dynamics.target.trajectories, w.goals
    goals[:], intervals = 0.0, 1  # while no reference moves, the first interval stands for all
    for i in range(len(steady.point)):
        intervals = len(goals) if steady.weight[i] > 0.0 and is_moving(trajectories, i, 0.0) else intervals
    for i in range(len(steady.point)):
        has_value = steady.weight[i] > 0.0 and steady.low[i] == steady.high[i]
        if has_value and (is_moving(trajectories, i, 0.0) or abs(steady.low[i] - steady.point[i]) > ROUNDING):
            for k in range(intervals):
                low = value_at(trajectories, i, w.grid.knots[k + 1], LOW)
                high = value_at(trajectories, i, w.grid.knots[k + 1], HIGH)
                goals[k, i] = clip(steady.point[i], low, high) - steady.point[i]
                if steady.is_preferred[i]:
                    goals[k, i] -= steady.low[i] - steady.point[i]
                _move_other_goals(w, k, i)
    for k in range(intervals, len(goals)):
        goals[k] = goals[0]


def _move_other_goals(w: Posterior, k: int, referenced: int) -> None:
    """A state that has only a weight is drawn to its steady state for that reference, as far as its limits allow."""
    steady, goals = w.dynamics.target.steady, w.goals[k]
    for j in range(w.model.m):
        for i in range(w.model.n):
            if steady.chosen[j] == referenced and steady.weight[i] == 0.0:
                goal = steady.point[i] + goals[i] + steady.sensitivity[i, j] * goals[referenced]
                goals[i] = clip(goal, 0.0, 1.0) - steady.point[i]


def pass_backward(w: Posterior) -> None:
    """Kernel: S ← Fᵀ (S + Λ) F and s ← Fᵀ (s − Λ goal + (S + Λ) drift), where F takes v to the next knot."""
    dynamics, n, m, size = w.dynamics, w.model.n, w.model.m, w.dynamics.size
    matrix, vector = np.zeros((size, size)), np.zeros(size)  # S and s
    product, pulled, precisions = np.zeros((size, size)), np.zeros(size), np.zeros(len(w.precision))
    matrix[:] = w.terminal
    for k in range(len(w.goals) - 1, -1, -1):
        write_precisions(w, k, precisions)
        for i in range(n + m):
            matrix[i, i] += precisions[i]
            vector[i] -= precisions[i] * w.goals[k, i]
        for i in range(n):
            add_scaled(vector, dynamics.drift[k, i], matrix[i])
        pulled[:] = 0.0
        for i in range(n):
            add_scaled(pulled, vector[i], dynamics.transition[k, i])
        for i in range(n, size):
            pulled[i if i < n + m else dynamics.sources[i]] += vector[i]
        vector[:] = pulled
        _pull_back(dynamics, k, product, matrix)
        transpose(product)
        _pull_back(dynamics, k, matrix, product)
        for output in range(w.model.p):
            signal, row = w.model.first_output + output, dynamics.readout[k, output]
            precision = precisions[signal]
            add_scaled(vector, precision * (dynamics.level[k, output] - w.goals[k, signal]), row)
            for i in range(size):
                add_scaled(matrix[i], precision * row[i], row)
        if w.has_cost:
            add_cost(w.economics, k, matrix, vector)
        _integrate_inputs(w, k, matrix, vector)


def _pull_back(w: Dynamics, k: int, out: Array, matrix: Array) -> None:
    """out = Fᵀ matrix. Below the states' rows, F only copies."""
    out[:] = 0.0
    add_transposed_product(out, w.transition[k], matrix)
    for i in range(w.model.n, w.size):
        add_scaled(out[i if i < w.model.n + w.model.m else w.sources[i]], 1.0, matrix[i])


def write_precisions(w: Posterior, k: int, precisions: Array) -> None:
    """Kernel: Λₖ. On the way to a batch's end point, the inputs that lead there are observed, not the reference."""
    target, precisions[:] = w.dynamics.target, 0.0
    if target.trajectories.now[0] + w.grid.knots[k + 1] < target.batch_end[0]:
        for j in range(w.model.m):
            precisions[w.model.n + j] = w.grid.shares[k] * _BATCH_INPUTS**-2
    else:
        add_scaled(precisions, w.grid.shares[k], w.precision)
    if k >= w.grid.arrival[0]:
        add_scaled(precisions, 1.0, w.on_arrival)


def _integrate_inputs(w: Posterior, k: int, matrix: Array, vector: Array) -> None:
    """Condition εₖ on the later data, and integrate it out. With Σ = diag(σₖ) and L Lᵀ = I + Σ Sᵤᵤ Σ:

    R = Σ L⁻ᵀ,    K = I − R Rᵀ Sᵤ,    k = −R Rᵀ sᵤ,    S −= Sᵤᵀ R Rᵀ Sᵤ,    s −= Sᵤᵀ R Rᵀ sᵤ

    That leaves functions of the prior mean ρ uₖ₋₁, so ρ scales the columns of u.
    """
    n, m, size, sigma = w.model.n, w.model.m, w.dynamics.size, w.innovation[k]
    factor, root = np.zeros((m, m)), np.zeros((m, m))  # L and Rᵀ
    solved, solved_vector, row = np.zeros((m, size)), np.zeros(m), np.zeros(size)  # Rᵀ Sᵤ and Rᵀ sᵤ
    for i in range(m):
        for j in range(m):
            factor[i, j] = sigma[i] * matrix[n + i, n + j] * sigma[j]
        factor[i, i] += 1.0
    cholesky(factor)
    for i in range(m):
        share = 1.0 / factor[i, i]
        root[i, i] = share * sigma[i]
        for j in range(i):
            for c in range(j + 1):
                root[i, c] -= share * factor[i, j] * root[j, c]
        row[:] = 0.0
        for j in range(i + 1):
            add_scaled(row, root[i, j], matrix[n + j])
            solved_vector[i] += root[i, j] * vector[n + j]
        solved[i] = row
    for r in range(m):
        add_scaled(vector, -solved_vector[r], solved[r])
    for i in range(size):
        row[:] = matrix[i]
        for r in range(m):
            add_scaled(row, -solved[r, i], solved[r])
        matrix[i] = row
    for i in range(m):
        row[:], w.offset[k, i] = 0.0, 0.0
        for r in range(m):
            add_scaled(row, -root[r, i], solved[r])
            w.root[k, i, r] = root[r, i]
            w.offset[k, i] -= root[r, i] * solved_vector[r]
        w.gain[k, i] = row
        w.gain[k, i, n + i] += 1.0
    for j in range(n, n + m):
        vector[j] *= w.correlation[k]
        for i in range(m):
            w.gain[k, i, j] *= w.correlation[k]
        for i in range(size):
            matrix[i, j] *= w.correlation[k]
            matrix[j, i] *= w.correlation[k]


def pass_forward(w: Posterior, previous: Array) -> None:
    """Kernel: `path` for the present `weights`, from the estimate and the `previous` inputs."""
    dynamics, n, m, goal = w.dynamics, w.model.n, w.model.m, w.dynamics.target.steady.point
    v = np.zeros(dynamics.size)
    for i in range(n + m):
        v[i] = (dynamics.estimator.present[i] if i < n else previous[i - n]) - goal[i]
    for k in range(len(w.path)):
        signals = w.path[k]
        for j in range(m):
            value = dot(v, w.gain[k, j]) + w.offset[k, j]
            for r in range(m):
                value += w.root[k, j, r] * w.weights[k * m + r]
            signals[n + j] = value
        for j in range(m):
            v[n + j] = signals[n + j]
        for i in range(n):
            signals[i] = dot(v, dynamics.transition[k, i]) + dynamics.drift[k, i]
        for output in range(w.model.p):
            signals[w.model.first_output + output] = dot(v, dynamics.readout[k, output]) + dynamics.level[k, output]
        step_forward(dynamics, signals, v)


def expand(w: Posterior, k: int, v: Array, signals: Array) -> None:
    """Kernel: how interval k's `signals` depend on the weights. `v`, which starts at zero, carries that forward."""
    dynamics, n, m = w.dynamics, w.model.n, w.model.m
    inputs, signals[:] = np.zeros((m, len(w.weights))), 0.0
    add_product(inputs, w.gain[k], v)
    for j in range(m):
        for r in range(m):
            inputs[j, k * m + r] = w.root[k, j, r]
        v[n + j], signals[n + j] = inputs[j], inputs[j]
    add_product(signals, dynamics.transition[k], v)
    for output in range(w.model.p):
        for i in range(len(v)):
            add_scaled(signals[w.model.first_output + output], dynamics.readout[k, output, i], v[i])
    step_forward(dynamics, signals, v)

"""The bounded controller's GP, conditioned in time linear in the horizon. All values are in ranges.

The prior: each input is a GP with the kernel σ² exp(−|Δt|/ℓ) around its target, held over the grid's intervals, and
the states follow by the ODE, linearised on each interval. The data: the present state and input, and the target as a
pseudo-observation of the states at each knot. That kernel is Markov, so a backward pass over the knots conditions
it exactly, and stays well conditioned on an unstable rig. It leaves the posterior as `mean + rows @ weights` with
independent standard normal weights. The mode within the limits has the smallest weights that keep them.

Here z is a knot's states followed by the inputs held up to it, less the target.
"""

import math

import numpy as np

from .._types import Array
from ..model._model import linearise
from ..native._linalg import add_scaled, cholesky, integrate_exponential, multiply, transpose
from ..native._workspace import Workspace
from ._target import Target

# What conditioning found.
FAILED, NEEDS_QP, DONE, SOFTENED, MOVED = 0, 1, 2, 4, 8

UNLIMITED = 1e30
_MOST_ENTRIES = 8_000_000  # of the QP's matrix. It also keeps the kernels' arrays well within the stack.
_MARGIN = 1e-4  # kept from every state limit, to cover the little that a soft constraint gives
# A coarse interval can hide a peak. So that a finer look can still avoid it, long intervals plan with a little less.
_INPUT_RESERVE = 0.05  # of the way from the target to the input's limit
_RATE_RESERVE = 0.2
_BACK_OFF = 3.5  # standard deviations of the estimate
_MOST_BACK_OFF = 0.05
_NOTICEABLE = 2e-4  # a planned violation that is reported; after a long interval, the reserves can still mend more
_NOTICEABLE_LATER = 5e-3
_FAR = 0.1  # a plan that lies further than this from where it was linearised is linearised again


class Posterior(Workspace):
    """The data and results of one sample. `intervals` is fixed; the grid's times are not."""

    def __init__(self, target: Target, intervals: int) -> None:
        self.target, self.estimator, self.model = target.steady, target.estimator, target.estimator.model
        config, n, m = self.model.config, self.model.n, self.model.m
        size = n + m
        if (size + m) * m * intervals**2 > _MOST_ENTRIES:
            most = math.isqrt(_MOST_ENTRIES // ((size + m) * m))
            problem = f"the grid has {intervals} intervals, but a rig of this size can have {most}. Use fewer points."
            raise config.error("controller.points", problem)
        self.sample_time = config.sample_time
        self.rated = int(any(signal.max_rate for signal in config.inputs))
        self.max_moves = np.array([(s.max_rate or UNLIMITED) * config.sample_time / s.span for s in config.inputs])
        self.delays = np.array([signal.delay / config.sample_time for signal in config.inputs])

        # The prior and the pseudo-observations.
        self.knots = np.zeros(intervals + 1)
        self.gaps, self.memory, self.freedom = np.zeros((3, intervals, m))
        self.first = np.zeros(m, dtype=np.int64)
        self.precision = np.zeros((intervals, n))
        self.beyond = np.zeros((size, size))
        # While taking over, an input stays within opening[0] + opening[1] × time of its anchor.
        self.anchor = np.zeros(m)
        self.opening = np.array([UNLIMITED, 0.0])

        # The last plan, and how many samples ago it was made. Negative: there is none.
        self.age = np.full(1, -1.0)
        self.planned_knots = np.zeros(intervals + 1)
        self.planned = np.zeros((intervals + 1, size))
        self.command = np.zeros(m)

        # x⁺ = transition @ (x, u) + drift, and u = gain @ z + offset + root @ weights.
        self.points = np.zeros((intervals, size))
        self.transition = np.zeros((intervals, n, size))
        self.drift = np.zeros((intervals, n))
        self.gain = np.zeros((intervals, m, size))
        self.offset = np.zeros((intervals, m))
        self.root = np.zeros((intervals, m, m))
        self.covariance = np.zeros((2 * n, 2 * n))

        # The QP. Each knot has a row for each entry of z, and for each input's move if any rate is limited.
        self.mean, self.lower, self.upper = np.zeros((3, intervals, size + self.rated * m))
        self.weights = np.zeros(intervals * m)
        self.rows = np.zeros((intervals, size + self.rated * m, intervals * m))
        self.pack()


def condition(w: Posterior) -> int:
    """Kernel: the posterior at this sample. It is accepted as the plan if it keeps the limits."""
    for k in range(len(w.points)):
        _choose_point(w, k)
        _discretise(w, k)
    _pass_backward(w)
    _pass_forward(w)
    total, inside = 0.0, True
    for k in range(len(w.mean)):
        for i in range(w.mean.shape[1]):
            total += w.mean[k, i]
            inside = inside and w.lower[k, i] <= 0.0 and w.upper[k, i] >= 0.0
    if not math.isfinite(total):
        return FAILED
    if inside:
        return _accept(w)
    _expand(w)
    return NEEDS_QP


def truncate(w: Posterior) -> int:
    """Kernel: accept the plan that the QP's `weights` give."""
    total = 0.0
    for k in range(len(w.mean)):
        for i in range(w.model.n + w.model.m):
            for j in range((k + 1) * w.model.m):
                w.mean[k, i] += w.rows[k, i, j] * w.weights[j]
            total += w.mean[k, i]
    return _accept(w) if math.isfinite(total) else FAILED


def _choose_point(w: Posterior, k: int) -> None:
    """Linearise where the last plan is in the middle of the interval, or else on the way to the target."""
    n, point, goal = w.model.n, w.points[k], w.target.point
    middle = 0.5 * (w.knots[k] + w.knots[k + 1])
    if w.age[0] < 0.0:
        point[:] = goal
        for i in range(n):
            point[i] += (w.estimator.mean[i] - goal[i]) * (1.0 - middle / w.knots[len(w.points)])
        return
    middle += w.age[0]
    j = 1
    while j < len(w.points) and w.planned_knots[j] < middle:
        j += 1
    share = min((middle - w.planned_knots[j - 1]) / (w.planned_knots[j] - w.planned_knots[j - 1]), 1.0)
    keep = 0.5 if w.age[0] == 0.0 else 0.0  # repeated passes within a sample are damped
    for i in range(len(point)):
        value, least, most = w.planned[j, i], 0.0, 1.0
        if i < n:
            value += (share - 1.0) * (value - w.planned[j - 1, i])
            least, most = min(least, w.estimator.mean[i]), max(most, w.estimator.mean[i])
        point[i] = keep * point[i] + (1.0 - keep) * min(max(value, least), most)


def _discretise(w: Posterior, k: int) -> None:
    n, size = w.model.n, w.model.n + w.model.m
    rates, jacobian = np.zeros(n), np.zeros((n, size))
    system, change = np.zeros((n, size + 1)), np.zeros((n, size + 1))
    linearise(w.model, w.points[k], rates, jacobian)
    for i in range(n):
        rate = rates[i] + w.estimator.mean[n + i]
        for j in range(size):
            system[i, j] = jacobian[i, j]
            rate += jacobian[i, j] * (w.target.point[j] - w.points[k, j])
        system[i, size] = rate
    integrate_exponential(change, system, (w.knots[k + 1] - w.knots[k]) * w.sample_time)
    for i in range(n):
        for j in range(size):
            w.transition[k, i, j] = change[i, j]
        w.transition[k, i, i] += 1.0
        w.drift[k, i] = change[i, size]


def _committed(w: Posterior, k: int, j: int) -> float:
    """The mean of the earlier commands that reach input j during interval k."""
    start, end, total = w.delays[j] - w.knots[k + 1], w.delays[j] - w.knots[k], 0.0
    for age in range(len(w.estimator.history)):
        total += w.estimator.history[age, j] * max(min(end, age + 1.0) - max(start, age), 0.0)
    return total / (end - start)


def _pass_backward(w: Posterior) -> None:
    """Carry the log-likelihood of the later data, −½ zᵀ curvature z − slopeᵀ z, from the last knot to the first."""
    n, size = w.model.n, w.model.n + w.model.m
    curvature, slope = np.zeros((size, size)), np.zeros(size)
    product, flipped, pulled = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    step, step_flipped = np.zeros((size, size)), np.zeros((size, size))
    for j in range(n, size):
        step[j, j] = 1.0
    curvature[:] = w.beyond
    for k in range(len(w.points) - 1, -1, -1):
        for i in range(n):
            curvature[i, i] += w.precision[k, i]
            add_scaled(slope, w.drift[k, i], curvature[i])
            step[i] = w.transition[k, i]
        pulled[:] = 0.0
        for i in range(size):
            add_scaled(pulled, slope[i], step[i])
        transpose(step_flipped, step)
        multiply(product, step_flipped, curvature)
        transpose(flipped, product)
        multiply(curvature, step_flipped, flipped)
        slope[:] = pulled
        _integrate_inputs(w, k, curvature, slope)


def _integrate_inputs(w: Posterior, k: int, curvature: Array, slope: Array) -> None:
    """Condition interval k's inputs on the later data, and leave the likelihood as a function of z before it."""
    n, m, size = w.model.n, w.model.m, w.model.n + w.model.m
    factor, solved, row = np.zeros((m, m)), np.zeros((m, size + 1 + m)), np.zeros(size + 1 + m)
    for i in range(m):
        for j in range(m):
            factor[i, j] = w.freedom[k, i] * curvature[n + i, n + j] * w.freedom[k, j]
        factor[i, i] += 1.0
    cholesky(factor)
    for i in range(m):  # solved = factor⁻¹ diag(freedom) [curvature's input rows | slope | I]
        row[:] = 0.0
        add_scaled(row, w.freedom[k, i], curvature[n + i])
        row[size], row[size + 1 + i] = w.freedom[k, i] * slope[n + i], w.freedom[k, i]
        for j in range(i):
            add_scaled(row, -factor[i, j], solved[j])
        add_scaled(solved[i], 1.0 / factor[i, i], row)
    gain, offset = w.gain[k], w.offset[k]
    gain[:], offset[:] = 0.0, 0.0
    for r in range(m):
        gain[r, n + r] += 1.0
        for i in range(size):
            slope[i] -= solved[r, i] * solved[r, size]
            for j in range(size):
                curvature[i, j] -= solved[r, i] * solved[r, j]
        for i in range(m):
            w.root[k, i, r] = solved[r, size + 1 + i]
            offset[i] -= solved[r, size + 1 + i] * solved[r, size]
            for j in range(size):
                gain[i, j] -= solved[r, size + 1 + i] * solved[r, j]
    for j in range(m):  # a priori, the input is memory × the one before, or an earlier command
        known = _committed(w, k, j) - w.target.point[n + j] if w.gaps[k, j] < 0.0 else 0.0
        add_scaled(slope, known, curvature[n + j])
        slope[n + j] *= w.memory[k, j]
        for i in range(m):
            offset[i] += gain[i, n + j] * known
            gain[i, n + j] *= w.memory[k, j]
        for i in range(size):
            curvature[i, n + j] *= w.memory[k, j]
            curvature[n + j, i] *= w.memory[k, j]


def _pass_forward(w: Posterior) -> None:
    """The posterior mean, and how far each row may move from it."""
    n, m, goal = w.model.n, w.model.m, w.target.point
    z, margins, last = np.zeros(n + m), np.zeros(n), np.zeros(m)
    for i in range(n):
        z[i] = w.estimator.mean[i] - goal[i]
        margins[i] = _MARGIN + min(_BACK_OFF * w.estimator.doubt[i], _MOST_BACK_OFF)
    for j in range(m):
        last[j] = w.estimator.history[0, j]
        z[n + j] = last[j] - goal[n + j]
    for k in range(len(w.mean)):
        mean, lower, upper = w.mean[k], w.lower[k], w.upper[k]
        for j in range(m):
            value = w.offset[k, j]
            for i in range(n + m):
                value += w.gain[k, j, i] * z[i]
            mean[n + j] = value
        for j in range(m):
            opening = w.opening[0] + w.opening[1] * (w.knots[k] - w.delays[j])
            free, value = w.gaps[k, j] > 0.0, goal[n + j] + mean[n + j]
            coarse = min(max(w.gaps[k, j] - 1.0, 0.0), 1.0)
            stride = 0.5 * min(w.max_moves[j] * (w.knots[k] - w.delays[j]), opening)  # the reserve must be in reach
            least = min(coarse * _INPUT_RESERVE * max(goal[n + j], 0.0), last[j] + stride)
            most = max(1.0 - coarse * _INPUT_RESERVE * max(1.0 - goal[n + j], 0.0), last[j] - stride)
            lower[n + j] = max(w.anchor[j] - opening, least) - value if free else -UNLIMITED
            upper[n + j] = min(w.anchor[j] + opening, most) - value if free else UNLIMITED
            if w.rated:
                before = last[j] - goal[n + j] if k == w.first[j] else z[n + j]
                reach = (
                    min(w.max_moves[j] * w.gaps[k, j] * (1.0 - coarse * _RATE_RESERVE), UNLIMITED)
                    if free
                    else UNLIMITED
                )
                lower[n + m + j], upper[n + m + j] = before - mean[n + j] - reach, before - mean[n + j] + reach
            z[n + j] = mean[n + j]
        for i in range(n):
            value = w.drift[k, i]
            for j in range(n + m):
                value += w.transition[k, i, j] * z[j]
            mean[i] = value
            lower[i] = margins[i] - goal[i] - value if w.model.bounded_below[i] else -UNLIMITED
            upper[i] = 1.0 - margins[i] - goal[i] - value
        for i in range(n):
            z[i] = mean[i]


def _expand(w: Posterior) -> None:
    """How each row depends on the weights."""
    n, m = w.model.n, w.model.m
    z = np.zeros((n + m, len(w.weights)))
    inputs, states = np.zeros((m, len(w.weights))), np.zeros((n, len(w.weights)))
    for k in range(len(w.rows)):
        multiply(inputs, w.gain[k], z)
        for j in range(m):
            for r in range(m):
                inputs[j, k * m + r] = w.root[k, j, r]
            if w.rated:
                w.rows[k, n + m + j] = inputs[j]
                add_scaled(w.rows[k, n + m + j], -1.0, z[n + j])
            z[n + j], w.rows[k, n + j] = inputs[j], inputs[j]
        multiply(states, w.transition[k], z)
        for i in range(n):
            z[i], w.rows[k, i] = states[i], states[i]


def _accept(w: Posterior) -> int:
    model, n = w.model, w.model.n
    violation, distance = 0.0, 0.0
    for i in range(n):
        w.planned[0, i] = w.estimator.mean[i]
    for k in range(len(w.mean)):
        allowed = _NOTICEABLE if w.knots[k + 1] - w.knots[k] <= 1.0 else _NOTICEABLE_LATER
        for i in range(n + model.m):
            value = w.target.point[i] + w.mean[k, i]
            w.planned[k + 1, i] = value
            if i < n:
                violation = max(violation, max(value - 1.0, -value * w.model.bounded_below[i]) - allowed)
                distance = max(
                    distance,
                    abs(min(max(0.5 * (value + w.planned[k, i]), 0.0), 1.0) - min(max(w.points[k, i], 0.0), 1.0)),
                )
    for j in range(model.m):
        w.command[j] = model.low[n + j] + model.span[n + j] * w.planned[w.first[j] + 1, n + j]
    w.planned_knots[:], w.covariance[:] = w.knots, w.estimator.covariance
    w.age[0] = 0.0
    return DONE + (SOFTENED if violation > 0.0 else 0) + (MOVED if distance > _FAR else 0)

"""The cost ℓ of `controller.minimise`, as a likelihood on each interval of the plan. Values are in ranges.

Interval k lasts Δ samples, and z̄ is its mean of the states and inputs. Around the last plan z₀,

    −log likelihood = κ Δ (∂ℓ/∂z (z̄ − z₀)) + ½ (z̄ − z₀)ᵀ H (z̄ − z₀)

The linear part shifts the posterior's mean, and leaves its covariance. H is the curvature of the Lagrangian
κ Δ ℓ + μᵀ f, as in sequential quadratic programming, so a curved efficiency counts wherever the file states it.

References come first (lexicographic MPC). Where there are any, a first pass plans without the cost. The second
observes the referenced signals on that plan with a high precision, so the cost uses only the freedom that they leave.
"""

import math

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._settings import COST
from ...model._corrected import linearise
from ...model._equilibrium import OperatingPoint
from ...model._expressions import Expressions, expand_in_ranges
from ...model._linear import discretise
from ...model._model import spread
from ...model._structure import LinearSystem
from ...native._linalg import ROUNDING, TINY, add_scaled, clip, dot
from ...native._workspace import Workspace
from ..design._tuning import LEAST_WEIGHT, Tuning
from ..references._trajectories import load_within_range
from ._dynamics import Dynamics, linearised_signals

_COST = 3e-3  # its whole variation, against an error as large as the inputs can move the rig
_PIN = 1e4  # leaving the first pass's plan, against missing the reference by as much
_WITHOUT_PINS = 0.1  # of `_COST`, in one pass: an input that is not continuous could not follow a first pass's plan
_PROXIMAL = 0.01  # of the cost's weight: each input's curvature, without which the mean lies too far off for the QP
_PROBES = 16  # points at which the cost's variation is measured
_LOAD_SAMPLES = 8  # the most that a load's mean over an interval is taken from
_FURTHEST, _DISTANCES = 0.5, 8  # at which curvature is probed, each half as far as the one before
_INDEPENDENT = 0.05  # the share of a direction's curvature that the directions before it must leave unexplained


def compile_cost(config: Config) -> Expressions:
    """An output is worked out within the cost, so that its curvature is seen, unless it has a `delay()`."""
    equations, trees = config.equations, [config.equations.tree(COST)]
    outputs = [output.name for output in config.outputs if not equations.has_delay(equations.named[output.name])]
    return Expressions(config, trees, equations.needed_by(trees, outputs))


def _require_defined(config: Config, points: Array) -> None:
    names, cost = [signal.name for signal in config.signals], config.equations.tree(COST)
    for point in points.tolist():
        values = dict(zip(names[: len(names) - len(config.outputs)], point, strict=False))
        if not math.isfinite(config.equations.value(cost, values)):
            where = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
            raise config.error(COST, f"is infinite or undefined within the limits, as at {where}.")


class Economics(Workspace):
    """Attributes, by interval unless they say otherwise:

    weight: κ times the cost's variation over the ranges, which is `variation` for the loads of this horizon.
    paid_when_commanded: the cost has an input in it, so its loads are those of the command's time.
    points, slopes: z₀, with the loads' means; and the slopes of κ Δ ℓ there.
    shares: θ by state. Its mean over the interval is x + θ (x⁺ − x), which is exact for a first-order lag.
    multipliers: μ, by rate and output, and per sample. `_costates` finds them.
    matrix, vector: the likelihood is exp(−½ vᵀ matrix v − vectorᵀ v), with v as in `_dynamics`.
    curved: whether H is anything but zero.
    pins, pinned: by signal, the second pass's precision per sample; and the first pass's path.
    tracking_first: this is a first pass.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.model, self.grid = dynamics, dynamics.model, dynamics.grid
        model, intervals, signals = self.model, len(dynamics.points), len(self.model.names)
        self.cost = compile_cost(model.config)
        self.weight, self.variation = 0.0, np.zeros(1)
        self.paid_when_commanded = bool(np.isin(self.cost.used, model.n + np.arange(model.m)).any())
        self.probes = spread(_PROBES, signals)
        _require_defined(model.config, model.unscale(self.probes))
        self.points, self.slopes = np.zeros((2, intervals, signals))
        self.shares, self.multipliers = np.zeros((intervals, model.n)), np.zeros((intervals, model.n + model.p))
        self.matrix, self.vector = np.zeros((intervals, *[dynamics.size] * 2)), np.zeros((intervals, dynamics.size))
        self.curved = np.zeros(intervals, dtype=np.int64)
        self.pins, self.pinned = np.zeros(signals), np.zeros((intervals, signals))
        self.tracking_first = np.zeros(1, dtype=np.int64)
        self.pack()

    def weigh(self, system: LinearSystem, tuning: Tuning, target: OperatingPoint) -> Array:
        """Set `weight` and `pins`, and give Λ without its pull on spare inputs, about which the cost now decides.

        In the travel time, the strongest input takes the rig half of the distance that it can.
        """
        moved = system.c @ discretise(system.a, system.b, tuning.travel_time)[1] + system.d
        of_an_error = 1 / tuning.state_deviation**2
        self.weight = _COST * min(4 * float((tuning.weights @ moved**2).max()), 1.0) * of_an_error
        has_value, inputs = target.low == target.high, slice(self.model.n, self.model.n + self.model.m)
        self.pins[:] = np.where(has_value, _PIN * of_an_error, 0.0)
        if target.square:  # the references leave no freedom
            self.weight, self.pins[:] = 0.0, 0.0
        elif has_value.any() and any(signal.is_discrete for signal in self.model.config.inputs):
            self.weight, self.pins[:] = _WITHOUT_PINS * self.weight, 0.0
        precision = tuning.precision * np.where(tuning.weights > LEAST_WEIGHT, 1.0, LEAST_WEIGHT)
        precision[inputs] = np.where(has_value, tuning.precision, 0.0)[inputs]
        return precision


def begin_passes(w: Economics) -> None:
    """Kernel: for the present linearisation."""
    w.tracking_first[0] = 1 if dot(w.pins, w.pins) > 0.0 else 0
    if w.tracking_first[0]:
        w.matrix[:], w.vector[:] = 0.0, 0.0
    else:
        _expand_cost(w)


def begin_second_pass(w: Economics, path: Array) -> None:
    """Kernel: after the first has found that path."""
    dynamics, n, row = w.dynamics, w.model.n, np.zeros(w.dynamics.size)
    _expand_cost(w)
    w.tracking_first[0], w.pinned[:] = 0, path
    for k in range(w.grid.waiting, len(path)):
        for i in range(len(w.pins)):
            row[:], offset = 0.0, -path[k, i]
            if i < n:
                row[:], offset = dynamics.transition[k, i], offset + dynamics.drift[k, i]
            elif i < n + w.model.m:
                row[i] = 1.0
            elif i >= w.model.first_output:
                output = i - w.model.first_output
                row[:], offset = dynamics.readout[k, output], offset + dynamics.level[k, output]
            precision = w.pins[i] * w.grid.shares[k]
            add_scaled(w.vector[k], precision * offset, row)
            for j in range(len(row)):
                add_scaled(w.matrix[k, j], precision * row[j], row)


def _expand_cost(w: Economics) -> None:
    grid, free = w.grid, w.model.n + w.model.m
    curvature = np.zeros((free, free))
    w.variation[0] = 0.0
    for k in range(grid.waiting, len(w.points)):
        _place(w, k)
        w.variation[0] += _variation(w, k) * (grid.knots[k + 1] - grid.knots[k]) / grid.horizon
    for k in range(grid.waiting, len(w.points)):
        _weighted_cost(w, k, w.points[k], w.slopes[k])
        if not math.isfinite(dot(w.slopes[k], w.slopes[k])):
            w.slopes[k] = 0.0
        _find_curvature(w, k, curvature)
        for i in range(w.model.n, free):
            curvature[i, i] += _PROXIMAL * w.weight * (grid.knots[k + 1] - grid.knots[k])
        _write_likelihood(w, k, curvature)


def _place(w: Economics, k: int) -> None:
    dynamics, model, point = w.dynamics, w.model, w.points[k]
    linearised_signals(dynamics, k, point)
    start, length = w.grid.knots[k], w.grid.knots[k + 1] - w.grid.knots[k]
    if w.paid_when_commanded:
        start -= w.grid.dead_time
    count = min(int(length + 0.5), _LOAD_SAMPLES)
    for i in range(model.n + model.m, model.n + model.m + model.l):
        point[i] = 0.0
        for sample in range(count):
            ahead = start + (sample + 0.5) * length / count - 0.5
            point[i] += load_within_range(dynamics.target.trajectories, i, dynamics.estimator.present[i], ahead) / count
    for i in range(model.n):
        decay = -dynamics.jacobians[k, i, i] * length * dynamics.estimator.sample_time
        w.shares[k, i] = 1.0 / (1.0 - math.exp(-decay)) - 1.0 / decay if decay > 1e-3 else 0.5


def _variation(w: Economics, k: int) -> float:
    """The most less the least that the cost can be with this interval's loads."""
    first_load, point = w.model.n + w.model.m, np.zeros(len(w.points[k]))
    value, slopes = np.zeros(1), np.zeros((1, len(point)))
    least, most = math.inf, -math.inf
    for probe in range(len(w.probes)):
        for i in range(len(point)):
            point[i] = w.points[k, i] if first_load <= i < first_load + w.model.l else w.probes[probe, i]
        expand_in_ranges(w.cost, point, value, slopes)
        if math.isfinite(value[0]):
            least, most = min(least, value[0]), max(most, value[0])
    return max(most - least, 0.0)


def _weighted_cost(w: Economics, k: int, point: Array, slopes: Array) -> float:
    """κ Δ ℓ, and its slopes."""
    value, gradient = np.zeros(1), np.zeros((1, len(point)))
    expand_in_ranges(w.cost, point, value, gradient)
    factor = w.weight * (w.grid.knots[k + 1] - w.grid.knots[k]) / w.variation[0] if w.variation[0] > 0.0 else 0.0
    for i in range(len(slopes)):
        slopes[i] = factor * gradient[0, i]
    return factor * value[0]


def _lagrangian(w: Economics, k: int, moved: int, distance: float, slopes: Array) -> float:
    """κ Δ ℓ + μᵀ f, and its slopes by state and input, where one of those is `moved` from z₀."""
    dynamics, n, t = w.dynamics, w.model.n, w.model.t
    signals, point = np.zeros(len(w.points[k])), np.zeros(n + t)
    values, jacobian = np.zeros(n + w.model.p), np.zeros((n + w.model.p, n + t))
    signals[:], point[:] = w.points[k], dynamics.points[k]
    signals[moved] += distance
    for j in range(n + t):
        point[j] += distance if w.model.column_signal[j] == moved else 0.0
    total = _weighted_cost(w, k, signals, slopes)
    linearise(dynamics.estimator.corrected, point, values, jacobian)
    for i in range(len(values)):
        multiplier = w.multipliers[k, i] * (w.grid.knots[k + 1] - w.grid.knots[k])
        total += multiplier * values[i]
        for j in range(n + t):
            if w.model.column_signal[j] < len(slopes):
                slopes[w.model.column_signal[j]] += multiplier * jacobian[i, j]
    return total


def _find_curvature(w: Economics, k: int, curvature: Array) -> None:
    """H, from secants. A second derivative would not see a corner, as in max(power − solar, 0).

    Along each signal, H is the least curvature whose parabola lies above the Lagrangian (a majoriser). It is exact for
    a quadratic, and near a corner it leads onto the corner. Cholesky's method, with entries bounded by those
    curvatures, then makes the whole matrix positive semidefinite.
    """
    size = len(curvature)
    here, columns, left = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    value = _lagrangian(w, k, 0, 0.0, here)
    for i in range(size):
        _probe(w, k, i, value, here, columns[i])
        left[i] = columns[i, i]
    curvature[:], w.curved[k], factor = 0.0, 0, np.zeros(size)
    for i in range(size):
        if left[i] > _INDEPENDENT * columns[i, i] and math.isfinite(dot(columns[i], columns[i])):
            pivot, w.curved[k] = math.sqrt(left[i]), 1
            for j in range(size):
                bound = math.sqrt(max(left[j], 0.0))
                factor[j] = clip((columns[i, j] - curvature[i, j]) / pivot, -bound, bound) if j >= i else 0.0
                left[j] -= factor[j] * factor[j]
            for j in range(size):
                add_scaled(curvature[j], factor[j], factor)


def _probe(w: Economics, k: int, i: int, value: float, here: Array, column: Array) -> None:
    """H's column i: the change of the slopes up to the probe that needs the most curvature, scaled to that."""
    there, most = np.zeros(len(here)), 0.0
    for side in range(2):
        distance = clip(side - w.points[k, i], -_FURTHEST, _FURTHEST)
        for _ in range(_DISTANCES):
            if abs(distance) < _FURTHEST * 0.5**_DISTANCES:
                break
            above_tangent = _lagrangian(w, k, i, distance, there) - value - here[i] * distance
            if abs(above_tangent) <= ROUNDING * (abs(value) + abs(here[i])) + TINY:
                break
            needed = 2.0 * above_tangent / (distance * distance)
            if most < needed < math.inf and (there[i] - here[i]) * distance > 0.0:
                most = needed
                for j in range(len(here)):
                    column[j] = needed * (there[j] - here[j]) / (there[i] - here[i])
            distance *= 0.5


def _write_likelihood(w: Economics, k: int, curvature: Array) -> None:
    """With z̄ − z₀ = M v + c:  matrix = Mᵀ H M,  vector = Mᵀ (slopes + H c)."""
    dynamics, n, free, size = w.dynamics, w.model.n, len(curvature), w.dynamics.size
    means, offsets, row = np.zeros((free, size)), np.zeros(free), np.zeros(size)  # M and c
    for i in range(free):
        means[i, i], offsets[i] = 1.0, dynamics.target.steady.point[i] - w.points[k, i]
    for i in range(n):
        means[i, i] -= w.shares[k, i]
        add_scaled(means[i], w.shares[k, i], dynamics.transition[k, i])
        offsets[i] += w.shares[k, i] * dynamics.drift[k, i]
    w.matrix[k], w.vector[k] = 0.0, 0.0
    for i in range(free):
        add_scaled(w.vector[k], w.slopes[k, i] + dot(offsets, curvature[i]), means[i])
        row[:] = 0.0
        for j in range(free):
            add_scaled(row, curvature[i, j], means[j])
        for j in range(size):
            add_scaled(w.matrix[k, j], means[i, j], row)
    for output in range(w.model.p):
        add_scaled(w.vector[k], w.slopes[k, w.model.first_output + output], dynamics.readout[k, output])


def add_cost(w: Economics, k: int, matrix: Array, vector: Array) -> None:
    """Kernel: interval k's likelihood joins S and s."""
    add_scaled(vector, 1.0, w.vector[k])
    for i in range(len(matrix)):
        add_scaled(matrix[i], 1.0, w.matrix[k, i])


def distance_moved(w: Economics, path: Array) -> float:
    """Kernel: how far the plan's first inputs lie from z₀, if the cost is curved there."""
    k, distance = w.grid.waiting, 0.0
    if w.curved[k]:
        for i in range(w.model.n, w.model.n + w.model.m):
            distance = max(distance, abs(w.dynamics.target.steady.point[i] + path[k, i] - w.points[k, i]))
    return distance

"""An extended Kalman filter for the states and disturbances, seen through a lag. All values are in ranges.

Lags in the actuator, the pipe and the sensor commute with the rig, so all are put on the sensors' side. The states x
are then those of a rig that feels each command at once, which is the rig that the planner knows. The filter's state is

    ξ = (x, d, y),    x' = f(x, u) + d,    d' = 0,    y = each sensor's value and its chain of lags

    predict:  ξ = F(ξ),    P = Φ (P + Q) Φᵀ,    V = Φ V + ∂F/∂θ
    correct:  K = P Hᵀ / (H P Hᵀ + 1),    ξ += K e,    P −= K H P,    V −= K H V

P and Q are counted in the sensors' variance, so the gain does not depend on how clean they are. V is ∂ξ/∂θ.
"""

import math

import numpy as np

from .._types import Array
from ..model._corrected import linearise
from ..native._linalg import add_scaled, clip, dot, integrate_exponential, multiply, shift, transpose
from ..native._workspace import Workspace
from ._history import History
from ._learning import HIDDEN_DOUBT, Learning, lag, slopes_at

_ACCURACY = 1e-5  # for one step of the prediction
_MOST_STEPS = 64


class Filter(Workspace):
    """Attributes:

    sensed, disturbed: the rows of the rates and outputs that have a sensor, and that have a disturbance.
    kept, ramped: a stage that follows a ramp from y₀ to y₁ goes from s to kept (s − y₀) + y₁ − ramped (y₁ − y₀).
    noise: Q's diagonal, for x and d.
    point, values, jacobian: the states and taps at the end of the last sample, and the linearisation there.
    change: [∂x/∂x − I | ∂x/∂rates] over the last sample.
    readout: by sensor, how its value depends on x and d.
    moved, trail: how far the model moved each state in the last sample, and within the lag.
    increments: by age and sensor, how far it moved the reading. A late reading is compared with the past by these.
    """

    def __init__(self, learning: Learning, history: History, sensed: Array, disturbed: Array, ages: Array) -> None:
        self.learning, self.history, self.corrected = learning, history, learning.corrected
        self.model = model = learning.corrected.model
        n, q = model.n, len(sensed)
        self.sample_time = model.config.sample_time
        self.sensed, self.disturbed, self.ages = sensed, disturbed, ages
        self.core = n + len(disturbed)
        size = self.core + (learning.stages + 1) * q
        ratios = self.sample_time / np.diff(learning.lengths, prepend=0.0)
        self.kept, self.ramped = np.exp(-ratios), -np.expm1(-ratios) / ratios
        self.mean, self.covariance = np.zeros(size), np.zeros((size, size))
        self.sensitivity = np.zeros((size, len(learning.mean)))
        self.scratch, self.push = np.zeros((size, size)), np.zeros_like(self.sensitivity)  # too large for the stack
        self.noise = np.zeros(self.core)
        initial = model.scale(model.initial)
        self.mean[:n] = initial[:n]
        self.point = np.append(initial[:n], initial[model.tap_signal])
        self.values, self.jacobian = np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
        self.change, self.readout = np.zeros((n, 2 * n)), np.zeros((q, self.core))
        self.moved, self.trail = np.zeros((2, n))
        self.increments = np.zeros((math.ceil(ages.max(initial=0.0)), q))
        self.pack()


def start(w: Filter) -> None:
    """Kernel: begin at rest at the present states, with nothing known of the disturbances."""
    n, q = w.model.n, len(w.sensed)
    w.covariance[:], w.sensitivity[:], w.increments[:], w.trail[:], w.moved[:] = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(n, w.core):
        w.mean[i] = 0.0
    for k in range(len(w.learning.hidden)):
        w.sensitivity[w.learning.hidden[k], w.learning.numbers + w.learning.stages + k] = HIDDEN_DOUBT
    relinearise(w)
    _read_out(w)
    for i in range(q):
        for stage in range(w.learning.stages + 1):
            row = w.core + stage * q + i
            w.mean[row] = _sensor_value(w, i)
            for j in range(n):
                add_scaled(w.sensitivity[row], w.readout[i, j], w.sensitivity[j])


def lead_in(w: Filter) -> None:
    """Kernel: a rig that is moving at the start has been for a while, so it shows no lag until the inputs change.

    The stages then trail its motion, and the rig without lag is ahead of the first readings by the lag.
    """
    learning, n, q, moves = w.learning, w.model.n, len(w.sensed), np.zeros(w.model.n)
    for stage in range(learning.stages):
        length, column = learning.lengths[stage], learning.numbers + stage
        for j in range(n):
            moves[j] = clip(w.values[j] * length / (1.0 + length * abs(w.jacobian[j, j])), -1.0, 1.0)
            w.sensitivity[j, column] += learning.spreads[stage] * moves[j]
        for i in range(q):
            move = dot(moves, w.readout[i])
            w.mean[w.core + (1 + stage) * q + i] -= move
            for other in range(learning.stages + 1):
                w.sensitivity[w.core + other * q + i, column] += learning.spreads[stage] * move


def relinearise(w: Filter) -> None:
    """Kernel: bring `point` and the model's offsets up to `mean`, as far as the equations are defined there."""
    n, before = w.model.n, np.zeros(w.model.n)
    for a in range(len(w.disturbed)):
        w.corrected.offsets[w.disturbed[a]] = w.mean[n + a]
    for i in range(n):
        before[i] = w.point[i]
        if w.model.floors[i]:
            w.mean[i] = max(w.mean[i], -w.model.low[i] / w.model.span[i])
    for _ in range(12):
        for i in range(n):
            w.point[i] = w.mean[i]
        linearise(w.corrected, w.point, w.values, w.jacobian)
        if math.isfinite(dot(w.values, w.values)):
            break
        for i in range(n):
            w.mean[i] = 0.5 * (w.mean[i] + before[i])


def predict(w: Filter) -> None:
    """Kernel: through the last sample."""
    n, size = w.model.n, len(w.mean)
    middle, values, jacobian = np.zeros(len(w.point)), np.zeros(len(w.values)), np.zeros((len(w.values), len(w.point)))
    slopes, push = np.zeros((len(w.values), len(w.learning.mean))), w.push
    w.change[:], w.moved[:], push[:] = 0.0, 0.0, 0.0
    for piece in range(len(w.history.pieces)):
        for j in range(w.model.t):
            w.point[n + j] = w.history.past[w.history.ages[piece, j], w.model.tap_signal[j] - n]
        _integrate(w, w.history.pieces[piece])
    middle[:] = w.point
    for i in range(n):
        w.mean[i] = w.point[i]
        middle[i] -= 0.5 * w.moved[i]
    linearise(w.corrected, middle, values, jacobian)
    slopes_at(w.learning, middle, values, jacobian, slopes)
    for i in range(n):
        for j in range(n):
            add_scaled(push[i], w.change[i, n + j], slopes[j])
    _read_out(w)
    _move_sensors(w, slopes, push)
    for i in range(n):
        w.trail[i] = _lagging(w, w.trail[i], w.moved[i])
    _carry(w, w.sensitivity)
    for i in range(size):
        for j in range(push.shape[1]):
            w.sensitivity[i, j] = _unless_tiny(w.sensitivity[i, j] + push[i, j])
    flipped = w.scratch
    for i in range(w.core):
        w.covariance[i, i] += w.noise[i]
    _carry(w, w.covariance)
    transpose(flipped, w.covariance)
    _carry(w, flipped)
    for i in range(size):
        for j in range(size):
            w.covariance[i, j] = _unless_tiny(0.5 * (flipped[i, j] + flipped[j, i]))


def _unless_tiny(value: float) -> float:
    """What has decayed would end as subnormal numbers, with which a processor is many times slower."""
    return 0.0 if abs(value) < 1e-60 else value


def expected(w: Filter, i: int, column: Array, regressor: Array) -> float:
    """Kernel: sensor i's predicted reading H ξ. `column` gets P Hᵀ and `regressor` ψ, which add to zeros."""
    learning, first, value = w.learning, w.core + i, 0.0
    for stage in range(learning.stages + 1):
        row, weight = first + stage * len(w.sensed), learning.weights[stage]
        value += weight * w.mean[row]
        add_scaled(column, weight, w.covariance[row])
        add_scaled(regressor, weight, w.sensitivity[row])
        if stage > 0:
            regressor[learning.numbers + stage - 1] += learning.spreads[stage - 1] * (w.mean[row] - w.mean[first])
    for age in range(len(w.increments)):
        value -= w.increments[age, i] * min(max(w.ages[i] - age, 0.0), 1.0)
    return value


def spread_of(w: Filter, i: int, column: Array) -> float:
    """Kernel: H P Hᵀ + 1, from P Hᵀ."""
    total = 1.0
    for stage in range(w.learning.stages + 1):
        total += w.learning.weights[stage] * column[w.core + stage * len(w.sensed) + i]
    return total


def correct(w: Filter, column: Array, regressor: Array, spread: float, innovation: float, change: Array) -> None:
    """Kernel: use a sensor's innovation, and follow the `change` that it made to θ."""
    for j in range(len(column)):
        gain = column[j] / spread
        add_scaled(w.covariance[j], -gain, column)
        add_scaled(w.sensitivity[j], -gain, regressor)
        w.mean[j] += gain * innovation + dot(change, w.sensitivity[j])


def jump(w: Filter, i: int, innovation: float, regressor: Array) -> None:
    """Kernel: sensor i is right, and was all along. Move what it reads by the least, hidden states first."""
    n, direction = w.model.n, np.zeros(len(w.mean))
    for j in range(w.core):
        direction[j] = w.readout[i, j] * (1e-3 if j < n else 1e-6)
    for k in range(len(w.learning.hidden)):
        direction[w.learning.hidden[k]] *= 1e3
    size = max(dot(w.readout[i], direction), 1e-12)
    for j in range(w.core):
        direction[j] /= size
    for stage in range(w.learning.stages + 1):
        direction[w.core + stage * len(w.sensed) + i] = 1.0
    add_scaled(w.mean, innovation, direction)
    for j in range(len(direction)):  # that one reading has its noise, and owes nothing to θ
        add_scaled(w.sensitivity[j], -direction[j], regressor)
        add_scaled(w.covariance[j], direction[j], direction)


def _sensor_value(w: Filter, i: int) -> float:
    return w.point[w.sensed[i]] if w.sensed[i] < w.model.n else w.values[w.sensed[i]]


def _read_out(w: Filter) -> None:
    n = w.model.n
    for i in range(len(w.sensed)):
        if w.sensed[i] < n:
            w.readout[i, w.sensed[i]] = 1.0
            continue
        for j in range(n):
            w.readout[i, j] = w.jacobian[w.sensed[i], j]
        for a in range(len(w.disturbed)):
            w.readout[i, n + a] = 1.0 if w.disturbed[a] == w.sensed[i] else 0.0


def _integrate(w: Filter, length: float) -> None:
    """Follow the linearised ODE for `length` seconds, in shorter steps where that strays from the true one."""
    n, rows, columns = w.model.n, len(w.values), len(w.point)
    end, end_values, end_jacobian = np.zeros(columns), np.zeros(rows), np.zeros((rows, columns))
    system, change, product = np.zeros((n, 2 * n)), np.zeros((n, 2 * n)), np.zeros((n, 2 * n))
    linearise(w.corrected, w.point, w.values, w.jacobian)
    left, step = 1.0, 1.0
    while left > 0.0:
        step = min(step, left)
        end[:] = w.point
        for i in range(n):
            system[i, n + i] = 1.0
            for j in range(n):
                system[i, j] = w.jacobian[i, j]
        integrate_exponential(change, system, step * length)
        for i in range(n):
            for j in range(n):
                end[i] += change[i, n + j] * w.values[j]
        linearise(w.corrected, end, end_values, end_jacobian)
        error = 0.0
        for i in range(n):
            defect = end_values[i] - w.values[i]
            for j in range(n):
                defect -= w.jacobian[i, j] * (end[j] - w.point[j])
            error = max(error, abs(defect) * step * length / 3.0)
        if error > _ACCURACY and step * _MOST_STEPS > 1.0:
            step *= 0.5
            continue
        left -= step
        step *= 2.0
        if not math.isfinite(dot(end_values, end_values)):
            continue  # the equations end here, so the model waits for the readings
        multiply(product, change, w.change)
        for i in range(n):
            w.moved[i] += end[i] - w.point[i]
            for j in range(2 * n):
                w.change[i, j] += change[i, j] + product[i, j]
        w.point[:], w.values[:], w.jacobian[:] = end, end_values, end_jacobian


def _lagging(w: Filter, trail: float, moved: float) -> float:
    """How far a single lag of the whole length stays behind, a sample later."""
    samples = lag(w.learning) / w.sample_time
    return trail + (moved * samples - trail) * (1.0 - math.exp(-1.0 / samples)) if samples > 0.02 else moved * samples


def _move_sensors(w: Filter, slopes: Array, push: Array) -> None:
    """The mean of y, and its rows of `push`, which is ∂F/∂θ."""
    n, q = w.model.n, len(w.sensed)
    shift(w.increments)
    for i in range(q):
        row = w.core + i
        for j in range(n):
            if w.readout[i, j] != 0.0:
                add_scaled(push[row], w.readout[i, j], push[j])
        if w.sensed[i] >= n:
            add_scaled(push[row], 1.0, slopes[w.sensed[i]])
        before, after = w.mean[row], _sensor_value(w, i)
        w.mean[row], increment = after, w.learning.weights[0] * (after - before)
        for stage in range(w.learning.stages):
            row += q
            add_scaled(push[row], 1.0 - w.ramped[stage], push[row - q])
            before, after = w.mean[row], _staged(w, stage, w.mean[row], before, after)
            w.mean[row], increment = after, increment + w.learning.weights[1 + stage] * (after - before)
        if len(w.increments) > 0:
            w.increments[0, i] = increment


def _staged(w: Filter, stage: int, value: float, before: float, after: float) -> float:
    return w.kept[stage] * (value - before) + after - w.ramped[stage] * (after - before)


def _carry(w: Filter, matrix: Array) -> None:
    """matrix = Φ matrix."""
    n, q, width = w.model.n, len(w.sensed), matrix.shape[1]
    moves, before, after = np.zeros((n, width)), np.zeros(width), np.zeros(width)
    for i in range(n):
        for j in range(n):
            add_scaled(moves[i], w.change[i, j], matrix[j])
        for k in range(len(w.disturbed)):
            if w.disturbed[k] < n:
                add_scaled(moves[i], w.change[i, n + w.disturbed[k]], matrix[n + k])
    for i in range(n):
        add_scaled(matrix[i], 1.0, moves[i])
    for i in range(q):
        row = w.core + i
        before[:], after[:] = matrix[row], 0.0
        for j in range(w.core):
            if w.readout[i, j] != 0.0:
                add_scaled(after, w.readout[i, j], matrix[j])
        matrix[row] = after
        for stage in range(w.learning.stages):
            row += q
            _carry_stage(matrix[row], before, after, w.kept[stage], w.ramped[stage])


def _carry_stage(values: Array, before: Array, after: Array, kept: float, ramped: float) -> None:
    """As `_staged` for each entry. `before` and `after` become this stage's, for the next."""
    for j in range(len(values)):
        new = kept * (values[j] - before[j]) + after[j] - ramped * (after[j] - before[j])
        before[j], after[j], values[j] = values[j], new, new

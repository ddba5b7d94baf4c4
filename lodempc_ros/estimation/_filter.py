"""An extended Kalman filter for the states and disturbances, seen through a lag. All values are in ranges.

Lags in the actuator, the pipe and the sensor commute with the rig, so all are put on the sensors' side. The states x
are then those of a rig that feels each command at once, which is the rig that the planner knows. The filter's state is

    ξ = (x, d, y),    x' = f(x, u) + d,    y = each sensor's value and its chain of lags

    predict:  ξ = F(ξ),    P = Φ (P + Q) Φᵀ,    V = Φ V + ∂F/∂θ
    correct:  K = P Hᵀ / (H P Hᵀ + 1),    ξ += K e,    P −= K H P,    V −= K H V

P and Q are counted in the sensors' variance, so the gain does not depend on how clean they are. V is ∂ξ/∂θ.
Here d is a random walk. `_disturbance` adds the changes of d that can be foreseen.

A reading that is a samples old is predicted as H ξ less the model's last a increments of H ξ. Its regressor is the
derivative of that, so it too is the one of a samples ago. Under a square wave, the present one may have the other sign.
"""

import math

import numpy as np

from .._types import Array
from ..model._corrected import linearise
from ..model._model import copy_states
from ..native._linalg import (
    ROUNDING,
    add_lower_product,
    add_product,
    add_scaled,
    blend,
    dot,
    flush_tiny,
    integrate_exponential,
    mirror,
    multiply,
    shift,
    transpose,
)
from ..native._stateful import Stateful
from ._history import History
from ._learning import STAGES, Learning, slopes_at

_HIDDEN_DEVIATION = 0.3  # of the `initial` of a state without a sensor: that of a value anywhere in its range
_ACCURACY = 3e-5  # of one step of the prediction
_MOST_STEPS = 64
_HALVINGS = 12
_PREFERENCE = 1e3  # how much more readily a jump moves a hidden state than a measured one, and that than a disturbance


class Filter(Stateful):
    """Attributes:

    sensed, disturbed: the rows of the rates and outputs that have a sensor, and that have a disturbance.
    kept, ramped: a stage that follows a ramp from y₀ to y₁ goes from s to kept (s − y₀) + y₁ − ramped (y₁ − y₀).
    process_noise: Q, for x and d.
    gains, columns: by sensor, −K and P Hᵀ of this sample. `correct_covariance` adds their products to P all at once.
    point, values, jacobian: the states and taps at the end of the last sample, and the linearisation there.
    change: [∂x/∂x − I | ∂x/∂rates] over the last sample.
    motion: the states' rows of Φ − I.
    spans: by entry of ξ, of its signal.
    readout: by sensor, how its value depends on x and d.
    moved: how far the model moved each state in the last sample.
    increments: by age and sensor, how far it moved the reading. A late reading is compared with the past by these.
    increment_sensitivities: their derivatives by θ.
    """

    def __init__(self, learning: Learning, history: History, sensed: Array, disturbed: Array, ages: Array) -> None:
        self.learning, self.history, self.corrected = learning, history, learning.corrected
        self.model = model = learning.corrected.model
        n, q = model.n, len(sensed)
        self.sensed, self.disturbed, self.ages = sensed, disturbed, ages
        self.core = n + len(disturbed)
        size = self.core + (STAGES + 1) * q
        self.kept, self.ramped = np.zeros((2, STAGES))
        self.lay_chain()
        self.mean, self.covariance = np.zeros(size), np.zeros((size, size))
        self.sensitivity = np.zeros((size, len(learning.mean)))
        self.by_theta = np.zeros_like(self.sensitivity)  # too large for the stack
        self.gains, self.columns = np.zeros((2, q, size))
        self.process_noise = np.zeros((self.core, self.core))
        initial = model.scale(model.initial)
        self.mean[:n] = initial[:n]
        self.point = initial[model.column_signal]
        self.values, self.jacobian = np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
        self.change, self.readout = np.zeros((n, 2 * n)), np.zeros((q, self.core))
        self.moved, self.motion = np.zeros(n), np.zeros((n, self.core))
        self.increments = np.zeros((math.ceil(ages.max(initial=0.0)), q))
        self.increment_sensitivities = np.zeros((*self.increments.shape, len(learning.mean)))
        self.has_late_sensor = bool(ages.any())
        entries = model.row_signal[np.r_[:n, disturbed, np.tile(sensed, STAGES + 1)]]  # the signals behind those of ξ
        self.spans = model.span[entries]
        is_disturbance = (n <= np.arange(size)) & (np.arange(size) < self.core)
        self.keep("covariance", "increments", "change")
        self.keep("mean", scale=self.spans, offset=np.where(is_disturbance, 0.0, model.low[entries]))
        self.keep("sensitivity", scale=self.spans[:, None])
        self.keep("increment_sensitivities", scale=self.spans[self.core : self.core + q, None])
        self.keep("point", scale=model.w_span, offset=model.w_low)
        self.keep("values", scale=model.span[model.row_signal], offset=model.value_low)
        self.pack()

    def lay_chain(self) -> None:
        """For the learner's present lengths."""
        ratios = self.model.sample_time / np.diff(self.learning.lengths, prepend=0.0)
        self.kept[:], self.ramped[:] = np.exp(-ratios), -np.expm1(-ratios) / ratios


def start(w: Filter) -> None:
    """Kernel: begin at rest at the present states, with nothing known of the disturbances."""
    n, q = w.model.n, len(w.sensed)
    w.covariance[:], w.sensitivity[:], w.increments[:], w.increment_sensitivities[:] = 0.0, 0.0, 0.0, 0.0
    for i in range(n, w.core):
        w.mean[i] = 0.0
    for k in range(len(w.learning.hidden)):
        w.sensitivity[w.learning.hidden[k], w.learning.numbers + STAGES + k] = _HIDDEN_DEVIATION
    relinearise(w)
    _read_out(w)
    for i in range(q):
        for stage in range(STAGES + 1):
            row = w.core + stage * q + i
            w.mean[row] = _sensor_value(w, i)
            for j in range(n):
                add_scaled(w.sensitivity[row], w.readout[i, j], w.sensitivity[j])


def relinearise(w: Filter) -> None:
    """Kernel: bring `point` and the model's offsets up to `mean`, as far as the equations are defined there."""
    n, before = w.model.n, np.zeros(w.model.n)
    _write_offsets(w)
    for i in range(n):
        before[i] = w.point[i]
        if w.model.floors[i]:
            w.mean[i] = max(w.mean[i], -w.model.low[i] / w.model.span[i])
    for _ in range(_HALVINGS):
        copy_states(w.model, w.point, w.mean)
        linearise(w.corrected, w.point, w.values, w.jacobian)
        if math.isfinite(dot(w.values, w.values)):
            break
        for i in range(n):
            w.mean[i] = 0.5 * (w.mean[i] + before[i])


def _write_offsets(w: Filter) -> None:
    for a in range(len(w.disturbed)):
        w.corrected.offsets[w.disturbed[a]] = w.mean[w.model.n + a]


def predict(w: Filter) -> None:
    """Kernel: through the last sample."""
    n, size = w.model.n, len(w.mean)
    middle, values, jacobian = np.zeros(len(w.point)), np.zeros(len(w.values)), np.zeros((len(w.values), len(w.point)))
    slopes, by_theta = np.zeros((len(w.values), len(w.learning.mean))), w.by_theta
    w.change[:], w.moved[:], by_theta[:] = 0.0, 0.0, 0.0
    if w.has_late_sensor:
        shift(w.increment_sensitivities)
        w.increment_sensitivities[0] = 0.0
        _add_to_last_sensitivities(w, -1.0)
    _write_offsets(w)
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
            add_scaled(by_theta[i], w.change[i, n + j], slopes[j])
    _read_out(w)
    _move_sensors(w, slopes, by_theta)
    for i in range(n):
        copy_states(w.model, w.motion[i], w.change[i])
        for k in range(len(w.disturbed)):
            w.motion[i, n + k] = w.change[i, n + w.disturbed[k]] if w.disturbed[k] < n else 0.0
    carry(w, w.sensitivity)
    for i in range(size):
        add_scaled(w.sensitivity[i], 1.0, by_theta[i])
        flush_tiny(w.sensitivity[i])
    if w.has_late_sensor:
        _add_to_last_sensitivities(w, 1.0)
    for i in range(w.core):
        add_scaled(w.covariance[i], 1.0, w.process_noise[i])
    carry(w, w.covariance)
    transpose(w.covariance)
    carry(w, w.covariance)


def _add_to_last_sensitivities(w: Filter, sign: float) -> None:
    """An increment's derivative is the regressor after the prediction, less the one before it."""
    for i in range(len(w.sensed)):
        regressor = np.zeros(len(w.learning.mean))
        _add_present_regressor(w, i, regressor)
        add_scaled(w.increment_sensitivities[0, i], sign, regressor)


def predicted_reading(w: Filter, i: int, column: Array, regressor: Array) -> float:
    """Kernel: sensor i's predicted reading H ξ. `column` gets P Hᵀ and `regressor` ψ, which add to zeros."""
    add_reading(w, i, w.covariance, column)
    for earlier in range(i):
        add_scaled(column, _read(w, i, w.gains[earlier]), w.columns[earlier])
    _add_present_regressor(w, i, regressor)
    value = filtered_reading(w, i)
    if w.has_late_sensor:
        for age in range(len(w.increments)):
            share = min(max(w.ages[i] - age, 0.0), 1.0)
            value -= share * w.increments[age, i]
            add_scaled(regressor, -share, w.increment_sensitivities[age, i])
        if w.sensed[i] >= w.model.n and w.ages[i] > int(w.ages[i]):
            value += _interpolation_error(w, i, regressor)
    return value


def _add_present_regressor(w: Filter, i: int, regressor: Array) -> None:
    """regressor += ∂(H ξ)/∂θ, in which H holds the lag's weights."""
    learning, first = w.learning, w.core + i
    add_reading(w, i, w.sensitivity, regressor)
    for stage in range(STAGES):
        lagged = w.mean[first + (1 + stage) * len(w.sensed)]
        regressor[learning.numbers + stage] += learning.weight_deviations[stage] * (lagged - w.mean[first])


def _interpolation_error(w: Filter, i: int, regressor: Array) -> float:
    """Between two samples, an output steps with its inputs, and does not ramp. `regressor` gets the derivative."""
    learning, whole = w.learning, int(w.ages[i])
    fraction, by_theta = w.ages[i] - whole, np.zeros(len(regressor))
    error = _share_of_output(w, i, w.ages[i], 1.0, by_theta)
    error += _share_of_output(w, i, 1.0 * whole, fraction - 1.0, by_theta)
    error += _share_of_output(w, i, 1.0 + whole, -fraction, by_theta)
    if not math.isfinite(error):
        return 0.0
    add_scaled(regressor, learning.weights[0], by_theta)
    for stage in range(STAGES):
        regressor[learning.numbers + stage] -= learning.weight_deviations[stage] * error
    return learning.weights[0] * error


def _share_of_output(w: Filter, i: int, age: float, share: float, by_theta: Array) -> float:
    """Of sensor i's output at the present states and the inputs of `age` samples ago. `by_theta` gets its slopes."""
    n, rows, columns = w.model.n, len(w.values), len(w.point)
    point, values, jacobian = np.zeros(columns), np.zeros(rows), np.zeros((rows, columns))
    slopes = np.zeros((rows, len(by_theta)))
    point[:] = w.point
    for j in range(w.model.t):
        point[n + j] = w.history.past[int(age + w.history.delays[j] + ROUNDING), w.model.tap_signal[j] - n]
    linearise(w.corrected, point, values, jacobian)
    slopes_at(w.learning, point, values, jacobian, slopes)
    add_scaled(by_theta, share, slopes[w.sensed[i]])
    return share * values[w.sensed[i]]


def filtered_reading(w: Filter, i: int) -> float:
    """Kernel: what sensor i would read now without its noise and its stated delay."""
    return _read(w, i, w.mean)


def innovation_variance(w: Filter, i: int, column: Array) -> float:
    """Kernel: H P Hᵀ + 1, from P Hᵀ."""
    return _read(w, i, column) + 1.0


def add_reading(w: Filter, i: int, matrix: Array, total: Array) -> None:
    """Kernel: total += sensor i's row of H, times the matrix."""
    for stage in range(STAGES + 1):
        add_scaled(total, w.learning.weights[stage], matrix[w.core + stage * len(w.sensed) + i])


def _read(w: Filter, i: int, vector: Array) -> float:
    """Sensor i's row of H, times the vector."""
    total = 0.0
    for stage in range(STAGES + 1):
        total += w.learning.weights[stage] * vector[w.core + stage * len(w.sensed) + i]
    return total


def correct(w: Filter, i: int, column: Array, gain: Array, regressor: Array, innovation: float, change: Array) -> None:
    """Kernel: use sensor i's innovation with the `gain` K, and follow the `change` that it made to θ."""
    add_scaled(w.gains[i], -1.0, gain)
    w.columns[i] = column
    add_scaled(w.mean, innovation, gain)
    for j in range(len(column)):
        add_scaled(w.sensitivity[j], -gain[j], regressor)
    if dot(change, change) == 0.0:
        return
    for j in range(len(column)):
        w.mean[j] += dot(change, w.sensitivity[j])
    for age in range(len(w.increments)):
        for sensor in range(len(w.sensed)):
            w.increments[age, sensor] += dot(change, w.increment_sensitivities[age, sensor])


def correct_covariance(w: Filter) -> None:
    """Kernel: P −= K H P for all of this sample's readings, which have come in the order of their sensors."""
    add_lower_product(w.covariance, w.gains, w.columns)
    mirror(w.covariance)  # on an unstable rig, rounding errors that are not symmetric would grow without bound
    w.gains[:], w.columns[:] = 0.0, 0.0


def jump(w: Filter, i: int, innovation: float, regressor: Array) -> None:
    """Kernel: sensor i is right, and was all along. Move what it reads by the least, hidden states first."""
    n, direction = w.model.n, np.zeros(len(w.mean))
    for j in range(w.core):
        direction[j] = w.readout[i, j] * (_PREFERENCE if j < n else 1.0)
    for k in range(len(w.learning.hidden)):
        direction[w.learning.hidden[k]] *= _PREFERENCE
    size = max(dot(w.readout[i], direction), 1 / _PREFERENCE**2)
    for j in range(w.core):
        direction[j] /= size
    for stage in range(STAGES + 1):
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
        copy_states(w.model, w.readout[i], w.jacobian[w.sensed[i]])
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
            copy_states(w.model, system[i], w.jacobian[i])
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
            error = max(error, abs(defect) * step * length)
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


def _move_sensors(w: Filter, slopes: Array, by_theta: Array) -> None:
    """The mean of y, and its rows of `by_theta`, which is ∂F/∂θ."""
    n, q = w.model.n, len(w.sensed)
    shift(w.increments)
    for i in range(q):
        row = w.core + i
        for j in range(n):
            if w.readout[i, j] != 0.0:
                add_scaled(by_theta[row], w.readout[i, j], by_theta[j])
        if w.sensed[i] >= n:
            add_scaled(by_theta[row], 1.0, slopes[w.sensed[i]])
        before, after = w.mean[row], _sensor_value(w, i)
        w.mean[row], increment = after, w.learning.weights[0] * (after - before)
        for stage in range(STAGES):
            row += q
            add_scaled(by_theta[row], 1.0 - w.ramped[stage], by_theta[row - q])
            before, after = w.mean[row], _staged(w, stage, w.mean[row], before, after)
            w.mean[row], increment = after, increment + w.learning.weights[1 + stage] * (after - before)
        if len(w.increments) > 0:
            w.increments[0, i] = increment


def _staged(w: Filter, stage: int, value: float, before: float, after: float) -> float:
    return w.kept[stage] * (value - before) + after - w.ramped[stage] * (after - before)


def carry(w: Filter, matrix: Array) -> None:
    """Kernel: matrix = Φ matrix."""
    n, q, width = w.model.n, len(w.sensed), matrix.shape[1]
    moves = np.zeros((n, width))
    add_product(moves, w.motion, matrix)
    for i in range(n):
        add_scaled(matrix[i], 1.0, moves[i])
    for i in range(q):  # as `_staged`: first each stage's terms from before the sample, and then those from after it
        first = w.core + i
        for stage in range(STAGES - 1, -1, -1):
            row = first + stage * q
            blend(matrix[row + q], w.kept[stage], w.ramped[stage] - w.kept[stage], matrix[row])
        if w.sensed[i] < n:
            matrix[first] = matrix[w.sensed[i]]
        else:
            matrix[first] = 0.0
            for j in range(w.core):
                add_scaled(matrix[first], w.readout[i, j], matrix[j])
        for stage in range(STAGES):
            row = first + stage * q
            add_scaled(matrix[row + q], 1.0 - w.ramped[stage], matrix[row])

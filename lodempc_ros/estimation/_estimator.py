"""An extended Kalman filter for the states, and for disturbances that stand for all the model gets wrong."""

import math
from typing import Protocol

import numpy as np

from .._types import Array
from ..model._linear import unreached_modes
from ..model._model import Model, linearise
from ..native._kernel import compile_kernels
from ..native._linalg import integrate_exponential, multiply, transpose
from ..native._workspace import Workspace

# What an update found, the worst last.
FRESH, SPIKED, LOST, SILENT = 0, 1, 2, 3

_TIMEOUT_SAMPLES = 10
_DRIFT = 4e-4  # of a rate's usual size per travel time: how a disturbance wanders while the model fits
_FIRST_DOUBT = 0.1  # of a rate's usual size
_HIDDEN_DOUBT = 0.1  # ranges, for the initial value of a state without a sensor
_MODEL_ERROR = 0.1  # of a change in a rate, when the inputs or the states move
_SMALL_MOVE = 0.1  # ranges: a smaller step of an input may be an answer to noise
_MOST_ALERT = 1e4
_ACCURACY = 1e-5  # ranges, for one step of the prediction
_MOST_STEPS = 64
_ABSURD = 1e6  # ranges


class Pace(Protocol):
    """The loop's time scales, in seconds, which set the filter's."""

    @property
    def travel_time(self) -> float: ...
    @property
    def response_time(self) -> float: ...
    @property
    def settling_time(self) -> float: ...
    @property
    def delicate(self) -> bool: ...


class Estimator(Workspace):
    """Works in ranges. A sensor's noise is the stated one, or what its readings show if that is more.

    The process noise is multiplied by `alert`, which rises while the innovations lean to one side and falls
    otherwise. So a quiet rig is filtered hard, and a new leak is still found fast.

    Attributes:
        readings: set these, in the rig's units and NaN where missing, and `applied` before each `update`.
        mean, covariance: of the states, followed by one disturbance on each state's rate.
        history: the commands of past samples, the latest first.
        doubt: how far off each state may be a sample from now, as a standard deviation. It falls only slowly.
        novelty: set it to 1 when the rig sets out for another operating point.
        state: the estimate in the rig's units.
    """

    def __init__(self, model: Model, tuning: Pace, target: Array) -> None:
        config, n = model.config, model.n
        sample = config.sample_time
        self.model = model
        measured = np.array([state.measured for state in config.states])
        initial = model.scale(model.initial)
        delays = np.array([signal.delay for signal in config.inputs]) / sample
        self.measured = measured.astype(np.int64)
        self.variances = (np.array([state.noise for state in config.states]) / model.span[:n]) ** 2
        self.threshold = float(config["controller.spike_threshold"])
        self.patience = float(
            math.floor((config["controller.data_timeout"] or _TIMEOUT_SAMPLES * sample) / sample + 1e-9)
        )

        # A sample is cut wherever a delayed command takes effect.
        cuts = np.array(sorted({0.0, 1.0, *np.round(delays % 1, 9).tolist()}))
        self.pieces = np.diff(cuts) * sample
        self.ages = np.ceil(delays - (cuts[:-1, None] + cuts[1:, None]) / 2).astype(np.int64)
        self.history = np.tile(initial[n:], (math.ceil(delays.max()) + 1, 1))

        adaptation = config["controller.adaptation"]
        pace = adaptation or 1.0
        disturbed = _disturbed_rates(*model.linearise(target, scaled=True), measured) * (adaptation > 0)
        quickest = max(3 * sample, 3 * tuning.response_time, 2 * delays.max() * sample)
        # A wrong gain looks like a disturbance that follows the command. Learnt fast, it topples a delicate rig.
        self.learning_time = max(quickest, tuning.delicate * tuning.settling_time) / pace
        wander = (pace**2 * _DRIFT * model.rate_scale) ** 2 / tuning.travel_time
        self.drift = wander * disturbed
        self.learnable, self.persistence = disturbed * measured * (not tuning.delicate), tuning.travel_time
        self.novelty = np.ones(1)
        self.jitter = wander * self.learning_time**2
        self.window = max(8.0, quickest / pace / sample)

        self.mean = np.append(initial[:n], np.zeros(n))
        doubts = np.sqrt(wander * self.learning_time) if tuning.delicate else _FIRST_DOUBT * model.rate_scale
        deviations = np.append(np.where(measured, 1.0, _HIDDEN_DOUBT), doubts * disturbed)
        self.covariance = np.diag(deviations**2)
        self.alert = np.ones(1)
        self.started = np.zeros(1, dtype=np.int64)
        self.silence = np.full(n, math.inf)  # samples since each sensor was believed
        self.lean, self.scatter, self.roughness, self.surprise = np.zeros((4, n))  # of the innovations
        self.suspect, self.strikes, self.moved, self.velocity = np.zeros((4, n))
        self.point = initial  # the inputs at their last large move
        self.readings = np.full(n, math.nan)
        self.applied = model.unscale(initial)[n:]
        self.doubt, self.state = np.zeros((2, n))
        self.pack()
        (self.update,) = compile_kernels(self, _update)


def require_detectable(model: Model, target: Array) -> None:
    """Refuse a rig with a mode that neither decays nor shows in a sensor."""
    states = model.config.states
    a, _ = model.linearise(target, scaled=True)
    for pole, index in unreached_modes(a.T, np.eye(model.n)[:, [state.measured for state in states]]):
        if pole.real >= 0:
            raise model.config.error(
                f"system.states.{states[index].name}.measured",
                f"the rig is not detectable: {states[index].name} does not settle by itself (pole at {pole.real:.3g}), "
                "and no measured state depends on it. Measure it, or a state that it drives.",
            )


def _disturbed_rates(a: Array, b: Array, measured: Array) -> Array:
    """Which rates get a disturbance: as many as the sensors can tell apart, those that an input drives first."""
    n = len(a)
    rows = np.maximum(np.abs(a).max(axis=1, keepdims=True), 1e-300)
    columns = np.vstack([a / rows, np.eye(n)[measured.astype(bool)]])
    chosen = np.zeros(n)
    if measured.all():
        return chosen + 1
    for index in sorted(range(n), key=lambda i: (not b[i].any(), not measured[i])):
        wider = np.column_stack([columns, np.eye(len(columns))[index]])
        if np.linalg.matrix_rank(wider, tol=1e-8) == wider.shape[1]:
            columns, chosen[index] = wider, 1.0
    return chosen


def _update(w: Estimator) -> int:
    """Predict through the last sample, use the readings, and give the worst that was found."""
    model, n = w.model, w.model.n
    for age in range(len(w.history) - 1, 0, -1):
        w.history[age] = w.history[age - 1]
    for j in range(model.m):
        w.history[0, j] = (w.applied[j] - model.low[n + j]) / model.span[n + j]
    if w.started[0]:
        w.moved[:] = 0.0
        for piece in range(len(w.pieces)):
            _predict(w, piece)
    w.started[0] = 1
    _recover(w)
    before = np.zeros(n)
    for i in range(n):
        before[i] = w.covariance[i, i]
    outcome, lean = FRESH, 0.0
    for i in range(n):
        if w.measured[i]:
            outcome = max(outcome, _read(w, i))
            lean = max(lean, w.lean[i] * w.lean[i] * (2.0 * w.window - 1.0) / 12.0)  # 1 at 3.5 standard deviations
    change = min(lean, 3.0) if lean > 1.0 and outcome == FRESH else 1.0 - 0.5 / w.window
    w.alert[0] = min(max(w.alert[0] * change, 1.0), _MOST_ALERT)
    for i in range(n):
        bias = w.scatter[i] - w.roughness[i] - w.variances[i]  # what is too smooth to be noise
        variance = max(w.covariance[i, i], min(before[i], w.scatter[i])) + max(bias, 0.0)
        w.doubt[i] = max(math.sqrt(max(variance, 0.0)), w.doubt[i] * (1.0 - 0.5 / w.window))
        if model.floors[i]:
            w.mean[i] = max(w.mean[i], -model.low[i] / model.span[i])
        w.state[i] = model.low[i] + model.span[i] * w.mean[i]
    return outcome


def _predict(w: Estimator, piece: int) -> None:
    """Follow the linearised ODE through a piece, in shorter steps where that strays from the true one."""
    model, n = w.model, w.model.n
    z, rates, jacobian = np.zeros(n + model.m), np.zeros(n), np.zeros((n, n + model.m))
    end, end_rates, end_jacobian = np.zeros(n + model.m), np.zeros(n), np.zeros((n, n + model.m))
    system, change = np.zeros((n, 2 * n)), np.zeros((n, 2 * n))
    for i in range(n):
        z[i] = w.mean[i]
    for j in range(model.m):
        z[n + j] = w.history[w.ages[piece, j], j]
    linearise(model, z, rates, jacobian)
    left, step = 1.0, 1.0
    while left > 0.0:
        step = min(step, left)
        duration = step * w.pieces[piece]
        end[:] = z
        for i in range(n):
            system[i, n + i] = 1.0
            for j in range(n):
                system[i, j] = jacobian[i, j]
        integrate_exponential(change, system, duration)
        for i in range(n):
            for j in range(n):
                end[i] += change[i, n + j] * (rates[j] + w.mean[n + j])
        linearise(model, end, end_rates, end_jacobian)
        error = 0.0
        for i in range(n):
            defect = end_rates[i] - rates[i]
            for j in range(n):
                defect -= jacobian[i, j] * (end[j] - z[j])
            error = max(error, abs(defect) * duration / 3.0)
        if error > _ACCURACY and step * _MOST_STEPS > 1.0:
            step *= 0.5
            continue
        for i in range(n):
            w.moved[i] += end[i] - z[i]
            w.mean[i], w.velocity[i] = end[i], (end[i] - z[i]) / duration
            change[i, i] += 1.0
        _expect_error(w, z, jacobian, duration)
        _spread(w, change, duration)
        z[:], rates[:], jacobian[:] = end, end_rates, end_jacobian
        left -= step
        step *= 2.0


def _spread(w: Estimator, change: Array, duration: float) -> None:
    """Carry the covariance through one step."""
    n = w.model.n
    # `change` is the states' rows of the transition. Jitter enters as a disturbance does, but is then forgotten.
    for i in range(n):
        w.covariance[n + i, n + i] += w.alert[0] * w.jitter[i] / duration
    rows, columns, corner = np.zeros((n, 2 * n)), np.zeros((2 * n, n)), np.zeros((n, n))
    multiply(rows, change, w.covariance)
    transpose(columns, rows)
    multiply(corner, change, columns)
    for i in range(n):
        w.covariance[n + i, n + i] += w.alert[0] * (w.drift[i] * duration - w.jitter[i] / duration)
        for j in range(n):
            w.covariance[i, j] = 0.5 * (corner[i, j] + corner[j, i])
            cross = rows[i, n + j] - change[i, n + j] * w.alert[0] * w.jitter[j] / duration
            w.covariance[i, n + j], w.covariance[n + j, i] = cross, cross


def _expect_error(w: Estimator, z: Array, jacobian: Array, duration: float) -> None:
    """Wrong constants make the disturbances change whenever the operating point does, so doubt them then."""
    n = w.model.n
    for i in range(n):
        variance = 0.0
        for j in range(n):  # a travelling state keeps pushing the same way, hence the persistence
            speed = jacobian[i, j] * w.velocity[j]
            variance += speed * speed * w.persistence * duration
        for j in range(n, len(z)):
            if abs(z[j] - w.point[j]) > _SMALL_MOVE:  # a long move comes in several steps, whose errors add up
                step = 4.0 * jacobian[i, j] * (z[j] - w.point[j])
                variance += step * step
        # Only noise slows the learning. Faster still, a lag that the model lacks would make the loop ring.
        variance = min(
            _MODEL_ERROR * _MODEL_ERROR * variance, 16.0 * w.variances[i] / (w.learning_time * w.learning_time)
        )
        w.covariance[n + i, n + i] += w.novelty[0] * w.learnable[i] * variance
    w.novelty[0] /= 1.0 + duration / (3.0 * w.persistence)  # or answers to noise could keep the doubt alive
    for j in range(n, len(z)):
        if abs(z[j] - w.point[j]) > _SMALL_MOVE:
            w.point[j] = z[j]


def _recover(w: Estimator) -> None:
    """Start afresh if the prediction ran away, as an unstable rig's does in a long gap."""
    n, total = w.model.n, 0.0
    for i in range(n):
        total += abs(w.mean[i]) + abs(w.covariance[i, i]) + abs(w.mean[n + i]) / w.model.rate_scale[i]
    if total < _ABSURD:
        return
    w.covariance[:] = 0.0
    for i in range(n):
        w.mean[i], w.mean[n + i] = min(max(0.0, w.mean[i]), 1.0), 0.0
        w.covariance[i, i] = 1.0


def _read(w: Estimator, i: int) -> int:
    """Use one sensor's reading, unless it is missing or is a spike."""
    reading = (w.readings[i] - w.model.low[i]) / w.model.span[i]
    w.silence[i] += 1.0
    if not abs(reading) < 1e-3 * _ABSURD:
        return SILENT if w.silence[i] > w.patience else LOST
    surprise = reading - w.mean[i]
    noise = max(w.variances[i], w.roughness[i] / 3.0)  # white noise has a roughness of twice its variance
    variance = max(w.covariance[i, i], 1e-30) + noise
    gate = max(w.threshold + 0.5 * abs(w.moved[i]), 6.0 * math.sqrt(max(variance, w.scatter[i])))
    jumped = w.silence[i] > w.patience + 1.0
    if abs(surprise) > gate and not jumped:
        agrees = w.strikes[i] > 0.0 and surprise / w.suspect[i] > 0.5
        if not agrees and w.strikes[i] < 2.0:
            w.suspect[i] = surprise
            w.strikes[i] += 1.0
            return SPIKED
        jumped = True
        w.scatter[i] = max(
            w.scatter[i], min((surprise - w.suspect[i]) * (surprise - w.suspect[i]), surprise * surprise)
        )
    w.silence[i], w.strikes[i] = 0.0, 0.0
    if jumped:  # it says where this state is, and nothing about the others or the disturbances
        w.covariance[i] = 0.0
        for j in range(len(w.mean)):
            w.covariance[j, i] = 0.0
        w.mean[i], w.covariance[i, i] = reading, noise
        return FRESH
    w.scatter[i] += 0.1 * (surprise * surprise - w.scatter[i])
    w.roughness[i] += 0.05 * ((surprise - w.surprise[i]) * (surprise - w.surprise[i]) - w.roughness[i])
    w.surprise[i] = surprise
    w.lean[i] += (min(max(surprise / math.sqrt(variance), -5.0), 5.0) - w.lean[i]) / w.window
    column = np.zeros(len(w.mean))
    column[:] = w.covariance[i]
    for j in range(len(column)):
        w.mean[j] += column[j] * surprise / variance
        share = column[j] / variance
        for k in range(len(column)):
            w.covariance[j, k] -= share * column[k]
    return FRESH

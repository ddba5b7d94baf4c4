"""Integrates the nonlinear equations accurately, under taps that are held over each interval."""

import math

import numpy as np

from .._types import Array
from ..native._kernel import compile_kernels
from ..native._linalg import add_scaled, integrate_exponential
from ..native._workspace import Workspace
from ._model import Model, copy_states, differentiate

_BATCH = 256
TOLERANCE = 1e-10
_EXPLICIT_STEPS = 400
_STIFF_STEPS = 256

# Dormand and Prince's 5(4) pair: the stages' weights, then the weights of the error estimate.
_TABLEAU = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)


class Integrator(Workspace):
    """Adaptive Runge-Kutta steps, and exponential steps for an interval that is too stiff or too rough for them.

    Attributes:
        disturbance: added to the rates, in the rig's units.
        tolerance: of a step's error, in ranges.
    """

    def __init__(self, model: Model, tolerance: float = TOLERANCE) -> None:
        self.model = model
        self.tolerance = np.full(1, tolerance)
        self.tableau = _TABLEAU
        self.disturbance = np.zeros(model.n)
        self.point = np.zeros(model.n + model.t)
        self.count = np.zeros(1, dtype=np.int64)
        self.durations = np.zeros(_BATCH)
        self.points = np.zeros((_BATCH, model.n + model.t))
        self.values = np.zeros((_BATCH, model.n + model.p))
        self.pack()
        self._run, self._evaluate = compile_kernels(self, _run_batch, _evaluate_batch)

    def run(self, state: Array, durations: Array, taps: Array) -> Array:
        """The state after each interval, in the rig's units. From where the equations fail, the rows are NaN."""
        states = np.empty((len(durations), self.model.n))
        self.point[: self.model.n] = state
        for start in range(0, len(durations), _BATCH):
            self.count[0] = count = min(_BATCH, len(durations) - start)
            self.durations[:count] = durations[start : start + count]
            self.points[:count, self.model.n :] = taps[start : start + count]
            self._run()
            states[start : start + count] = self.points[:count, : self.model.n]
        return states

    def outputs(self, states: Array, taps: Array) -> Array:
        """The outputs for each row of states and taps, in the rig's units."""
        outputs, n = np.empty((len(states), self.model.p)), self.model.n
        for start in range(0, len(states), _BATCH):
            self.count[0] = count = min(_BATCH, len(states) - start)
            self.points[:count, :n] = states[start : start + count]
            self.points[:count, n:] = taps[start : start + count]
            self._evaluate()
            outputs[start : start + count] = self.values[:count, n:]
        return outputs


def _run_batch(w: Integrator) -> int:
    for row in range(w.count[0]):
        for j in range(w.model.n, len(w.point)):
            w.point[j] = w.points[row, j]
        left = _step_explicitly(w, w.durations[row])
        if left > 0.0:
            _step_exponentially(w, left)
        copy_states(w.model, w.points[row], w.point)
    return 0


def _evaluate_batch(w: Integrator) -> int:
    for row in range(w.count[0]):
        w.model.values(w.points[row], w.model.parameters, w.values[row])
    return 0


def _rates(w: Integrator, point: Array, out: Array) -> None:
    values = np.zeros(w.model.n + w.model.p)
    w.model.values(point, w.model.parameters, values)
    for i in range(w.model.n):
        out[i] = values[i] + w.disturbance[i]
        if w.model.floors[i] and point[i] <= 0.0 and out[i] < 0.0:
            out[i] = 0.0  # nothing leaks from an empty tank


def _keep_floors(w: Integrator, rates: Array) -> None:
    """Empty what is falling and within the tolerance of empty; the steps would chatter there for ever."""
    for i in range(w.model.n):
        least = 10.0 * w.tolerance[0] * w.model.span[i] if rates[i] <= 0.0 else 0.0
        if w.model.floors[i] and w.point[i] < least:
            w.point[i] = 0.0


def _step_explicitly(w: Integrator, duration: float) -> float:
    """Advance `w.point`, and give the time that is left when the steps run out."""
    n = w.model.n
    slopes, trial = np.zeros((7, n)), np.zeros(n + w.model.t)
    left, step = duration, duration
    for _ in range(_EXPLICIT_STEPS):
        if left <= 0.0 or not math.isfinite(w.point[0]):
            return 0.0
        step = min(step, left)
        _rates(w, w.point, slopes[0])
        for stage in range(6):
            trial[:] = w.point
            for k in range(stage + 1):
                add_scaled(trial, step * w.tableau[stage, k], slopes[k])
            _rates(w, trial, slopes[stage + 1])
        error = 1e-9
        for i in range(n):
            estimate = 0.0
            for k in range(7):
                estimate += w.tableau[6, k] * slopes[k, i]
            estimate = abs(step * estimate) / (w.tolerance[0] * (w.model.span[i] + abs(w.point[i])))
            error = max(error, estimate if math.isfinite(estimate) else 1e9)
        if error <= 1.0:
            w.point[:] = trial
            _keep_floors(w, slopes[0])
            left -= step
        step *= min(5.0, max(0.1, 0.8 / math.sqrt(math.sqrt(error))))
    return left


def _step_exponentially(w: Integrator, duration: float) -> None:
    """Follow the linearised equations, in steps that double while those stay true."""
    model, n = w.model, w.model.n
    z, rates, jacobian = np.zeros(n + model.t), np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
    system, change, expected = np.zeros((n, n + 1)), np.zeros((n, n + 1)), np.zeros(n)
    left, step = 1.0, 1.0 / _STIFF_STEPS
    while left > 0.0:
        for j in range(len(z)):
            z[j] = (w.point[j] - model.w_low[j]) / model.w_span[j]
        differentiate(model, model.parameters, z, rates, jacobian)
        error = 0.0
        for i in range(n):
            error = max(error, abs(rates[i] - expected[i]) * step * duration)
            copy_states(model, system[i], jacobian[i])
            system[i, n] = rates[i] + w.disturbance[i] / model.span[i]
        step = min(left, 2.0 * step if error < 10.0 * w.tolerance[0] else max(0.5 * step, 1.0 / _STIFF_STEPS))
        integrate_exponential(change, system, step * duration)
        for i in range(n):
            expected[i] = rates[i]
            w.point[i] += change[i, n] * model.span[i]
            for j in range(n):
                expected[i] += jacobian[i, j] * change[j, n]
        _keep_floors(w, rates)
        left -= step

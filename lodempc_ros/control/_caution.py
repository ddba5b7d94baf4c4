"""What the estimator's uncertainty asks of a plan: a distance from each limit, and input in reserve. In ranges.

At a point of the plan, the rates are off by (∂f/∂θ + ∂d/∂θ) δθ: what θ's error does there, less what the disturbances
have already taken up. That error acts until the loop has answered it, and the answer needs input. Both grow with the
distance from where the rig has been. The time of that answer grows with the doubt about the lag, and sets the pace
into a region where the rig could run away.
"""

import math

import numpy as np

from .._types import Array
from ..estimation._estimator import margin
from ..estimation._learning import lag, lag_doubt, slopes_at
from ..model._corrected import linearise
from ..native._linalg import add_scaled, quadratic
from ..native._workspace import Workspace
from ._dynamics import Dynamics

_SURE = 3.0  # standard deviations
_PACE, _NOTICEABLE = 0.1, 0.03  # of `growth`: its most rise within one answer, and the least that counts
_TURNS = 8
_PROBE = 0.01
_FORM = 0.3  # of the learnt lag
_MOST_FOR_NOISE, _MOST_FOR_EXCESS = 0.05, 0.25
_AT_ONCE = 3.0  # response times. A reserve that began sooner would hold back the smooth present command as well.


class Caution(Workspace):
    """Attributes:

    deviations: by signal, of the estimate now, θ aside.
    slopes: by interval, how the errors of the rates and outputs depend on θ.
    distances: by interval and signal: for a state or output, from its limits; for an input, its reserve.
    present: by signal, what θ's doubt about the present adds to that distance.
    noise: by signal, the distance that the sensors ask for besides: below and above, if the readings lean one way.
    growth: by interval, the exponent by which an error grows by itself before the loop has answered it.
    paces: by signal, the most that it may move in a sample, with its direction; 0 for any.
    lead: samples by which the rig may be further on than the plan has it.
    """

    def __init__(self, dynamics: Dynamics, response_time: float) -> None:
        self.dynamics, self.model, self.estimator = dynamics, dynamics.model, dynamics.estimator
        intervals, rows = dynamics.values.shape
        self.response_time = float(response_time)
        self.reserved_from = _AT_ONCE * response_time / self.estimator.sample_time
        self.slopes = np.zeros((intervals, rows, self.estimator.learning.numbers))
        self.distances = np.zeros((intervals, len(self.model.names)))
        self.deviations, self.paces, self.present = np.zeros((3, len(self.model.names)))
        self.turn = np.zeros(1, dtype=np.int64)
        self.noise = np.zeros((len(self.paces), 2))
        self.growth, self.lead = np.zeros(intervals), np.zeros(1)
        self.pack()


def assess(w: Caution) -> None:
    """Kernel: for the present linearisation."""
    dynamics, estimator, kalman, model, n = w.dynamics, w.estimator, w.estimator.filter, w.model, w.model.n
    learning, first_output = estimator.learning, len(w.noise) - model.p
    w.lead[0] = (_SURE * lag_doubt(learning) + _FORM * lag(learning)) / estimator.sample_time
    taken_up = np.zeros((w.slopes.shape[1], w.slopes.shape[2]))
    errors, drifts = np.zeros(n), np.zeros(n)
    _assess_present(w)
    for a in range(len(kalman.disturbed)):
        for c in range(taken_up.shape[1]):
            taken_up[kalman.disturbed[a], c] = kalman.sensitivity[n + a, c]
    answer_time = w.response_time + lag(learning) + margin(estimator)
    w.turn[0] = w.turn[0] + 1 if w.turn[0] + 1 < _TURNS else 0
    stride = _TURNS if dynamics.age[0] > 0.0 else 1
    k = (w.turn[0] if stride > 1 else 0) - stride
    while k + stride < len(w.distances):  # the last plan is a sample old, so the intervals can take turns
        k += stride
        slopes, jacobian, distances = w.slopes[k], dynamics.jacobians[k], w.distances[k]
        slopes_at(learning, dynamics.points[k], dynamics.values[k], jacobian, slopes)
        w.growth[k] = answer_time * max(_growth_rate(jacobian, n), 0.0)
        duration = min(dynamics.grid.knots[k + 1] * estimator.sample_time, answer_time)
        for i in range(len(slopes)):
            add_scaled(slopes[i], 1.0, taken_up[i])
            error = _SURE * math.sqrt(max(quadratic(slopes[i], learning.covariance), 0.0))
            if i < n:
                errors[i], drifts[i] = error, error * duration / (1.0 + duration * max(-jacobian[i, i], 0.0))
                distances[i] = drifts[i]
            else:
                distances[first_output + i - n] = error + _through(jacobian[i], drifts, n)
        for j in range(model.m):  # the input that cancels the errors best, by least squares
            needed, strength = 0.0, 1e-300
            for i in range(n):
                effect = abs(jacobian[i, n + j]) / (model.rate_scale[i] * model.rate_scale[i])
                needed, strength = needed + effect * errors[i], strength + effect * abs(jacobian[i, n + j])
            distances[n + j] = needed / strength
    _set_pace(w, answer_time)


def _set_pace(w: Caution, answer_time: float) -> None:
    """An input leads a state towards instability no faster than the model can be checked on the way."""
    kalman, n, worst = w.estimator.filter, w.model.n, 0.0
    point, values, jacobian = (
        np.zeros(len(kalman.point)),
        np.zeros(len(kalman.values)),
        np.zeros((len(kalman.values), len(kalman.point))),
    )
    for k in range(len(w.growth)):
        worst = max(worst, w.growth[k])
    w.paces[:] = 0.0
    for i in range(n if worst > _NOTICEABLE else 0):
        driven = False
        for j in range(w.model.m):
            driven = driven or kalman.jacobian[i, n + j] != 0.0
        if driven:
            point[:] = kalman.point
            point[i] += _PROBE
            linearise(w.estimator.corrected, point, values, jacobian)
            slope = answer_time * (_growth_rate(jacobian, n) - _growth_rate(kalman.jacobian, n)) / _PROBE
            w.paces[i] = _PACE * w.estimator.sample_time / answer_time / slope if abs(slope) > _NOTICEABLE else 0.0


def _assess_present(w: Caution) -> None:
    estimator, kalman, n = w.estimator, w.estimator.filter, w.model.n
    first_output, typical = len(w.noise) - w.model.p, 0.0
    for i in range(len(kalman.sensed)):
        typical += (estimator.noise.variances[i] + estimator.noise.misfit[i]) / len(kalman.sensed)
    for i in range(n):
        w.deviations[i] = math.sqrt(typical * max(kalman.covariance[i, i], 0.0))
        w.present[i] = _SURE * math.sqrt(max(quadratic(kalman.sensitivity[i], estimator.learning.covariance), 0.0))
    for output in range(w.model.p):
        slopes, combined = kalman.jacobian[n + output], np.zeros(kalman.sensitivity.shape[1])
        for i in range(n):
            add_scaled(combined, slopes[i], kalman.sensitivity[i])
        w.present[first_output + output] = _SURE * math.sqrt(
            max(quadratic(combined, estimator.learning.covariance), 0.0)
        )
        w.deviations[first_output + output] = _through(slopes, w.deviations, n)
    for i in range(len(w.noise)):
        for side in range(2):
            w.noise[i, side] = min(_SURE * w.deviations[i], _MOST_FOR_NOISE)
    for i in range(len(kalman.sensed)):
        signal, variance = (
            estimator.signals[i],
            estimator.noise.variances[i] * kalman.covariance[kalman.core + i, kalman.core + i],
        )
        w.deviations[signal] = math.sqrt(max(variance + estimator.noise.misfit[i], 0.0))
        for side in range(2):
            excess = min(estimator.noise.excess[i, side], _MOST_FOR_EXCESS)
            w.noise[signal, side] = min(_SURE * math.sqrt(max(variance, 0.0)), _MOST_FOR_NOISE) + excess


def decay(w: Caution, k: int, i: int) -> float:
    """Kernel: how fast signal i's motion dies away by itself in interval k, per sample."""
    jacobian, n = w.dynamics.jacobians[k], w.model.n
    if i < n:
        return max(-jacobian[i, i], 0.0) * w.estimator.sample_time
    slopes, rate, weight = jacobian[n + i - len(w.noise) + w.model.p], 0.0, 1e-300
    for j in range(len(slopes)):  # an output that follows an input at once has no motion to go on with
        rate += abs(slopes[j]) * (max(-jacobian[j, j], 0.0) * w.estimator.sample_time if j < n else 1e3)
        weight += abs(slopes[j])
    return rate / weight


def _growth_rate(jacobian: Array, states: int) -> float:
    """Of the fastest state that feeds itself, directly or through one other. Cheaper than the eigenvalues."""
    fastest = -1e300
    for i in range(states):
        returned = 0.0
        for j in range(states):
            returned += max(jacobian[i, j] * jacobian[j, i], 0.0) if j != i else 0.0
        fastest = max(fastest, jacobian[i, i] + math.sqrt(returned))
    return fastest


def _through(slopes: Array, deviations: Array, states: int) -> float:
    """An output's deviation from those of the states, taken as independent."""
    total = 0.0
    for i in range(states):
        total += slopes[i] * deviations[i] * slopes[i] * deviations[i]
    return math.sqrt(total)

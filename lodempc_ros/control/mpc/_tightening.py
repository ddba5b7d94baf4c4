"""Constraint tightening: how far the plan backs off from each limit, from one variance. Values are in ranges.

An error δθ in what is learnt puts the estimate of the states off by V δθ. At a point of the plan, the rates are then
off by (A V + ∂f/∂θ + ∂d/∂θ) δθ. That acts until it has decayed, or for the loop's reaction time τ, which is
a sample, the learnt lag and the delay margin.

    E = V + τ / (1 + τ max(−Aᵢᵢ, 0)) × (A V + ∂f/∂θ + ∂d/∂θ),        σ² = σ₀² + κ E P Eᵀ,        back-off = 3 σ

σ₀ is the estimate's standard deviation from noise and from the innovations' excess, and κ is `error_scale`. The lag's
weights are part of θ, so an uncertain lag makes the plan approach a limit more slowly. The starts of the unmeasured
states are left out, since their prior is so wide that the plan could not move at all.

The back-off is worked out at the intervals 1, 2, 4, 8, ... and at the last, and is interpolated between them.
"""

import math

import numpy as np

from ..._types import Array
from ...estimation._estimator import longest_delay
from ...estimation._innovations import SIGMAS
from ...estimation._learning import STAGES, error_scale, is_inexact, slopes_at
from ...model._model import has_lower_limit
from ...native._linalg import SETTLING, add_scaled, quadratic
from ...native._workspace import Workspace
from ._dynamics import Dynamics

_AT_RISK = 2.0  # standard deviations from a limit


class Tightening(Workspace):
    """Attributes:

    deviations: σ₀ by signal.
    places: the intervals at which the back-off is worked out.
    slopes: at each of those, ∂f/∂θ + ∂d/∂θ for the rates and outputs.
    back_offs: by interval and signal.
    unmeasured: the states and outputs without a sensor.
    """

    def __init__(self, dynamics: Dynamics, input_reserve: float) -> None:
        self.dynamics, self.model, self.estimator = dynamics, dynamics.model, dynamics.estimator
        (intervals, rows), signals = dynamics.values.shape, len(self.model.names)
        self.input_reserve = input_reserve
        self.places = np.unique(np.minimum(2 ** np.arange(intervals.bit_length() + 1), intervals)) - 1
        self.slopes = np.zeros((len(self.places), rows, self.estimator.learning.numbers))
        self.deviations, self.back_offs = np.zeros(signals), np.zeros((intervals, signals))
        config = self.model.config
        unmeasured = {*config.states, *config.outputs} - {*config.sensors}
        self.unmeasured = np.flatnonzero([signal in unmeasured for signal in config.signals])
        self.pack()


def tighten(w: Tightening) -> None:
    """Kernel: for the present linearisation."""
    _find_deviations(w)
    learning = w.estimator.learning
    reaction_time, scale = w.estimator.sample_time + longest_delay(w.estimator), error_scale(learning)
    covariance = np.zeros((len(learning.mean), len(learning.mean)))  # κ P
    for a in range(learning.numbers + STAGES):
        for b in range(learning.numbers + STAGES):
            covariance[a, b] = scale * learning.covariance[a, b]
    for place in range(len(w.places)):
        _tighten_interval(w, w.places[place], w.slopes[place], reaction_time, covariance)
    for place in range(1, len(w.places)):
        _interpolate(w, w.places[place - 1], w.places[place])


def is_at_risk(w: Tightening) -> bool:
    """Kernel: whether the file has proved inexact, and a signal without a sensor may be beyond a limit."""
    near = False
    for k in range(len(w.unmeasured)):
        i = w.unmeasured[k]
        value, margin = w.estimator.present[i], _AT_RISK * w.back_offs[0, i] / SIGMAS
        near = near or value + margin > 1.0 or (has_lower_limit(w.model, i) and value - margin < 0.0)
    return near and is_inexact(w.estimator.learning)


def _interpolate(w: Tightening, first: int, last: int) -> None:
    for i in range(len(w.deviations)):
        start, slope = w.back_offs[first, i], (w.back_offs[last, i] - w.back_offs[first, i]) / (last - first)
        for k in range(first + 1, last):
            w.back_offs[k, i] = start + slope * (k - first)


def _tighten_interval(w: Tightening, k: int, slopes: Array, reaction_time: float, covariance: Array) -> None:
    dynamics, kalman, learning, n = w.dynamics, w.estimator.filter, w.estimator.learning, w.model.n
    jacobian, sensitivity = dynamics.jacobians[k], kalman.sensitivity
    slopes_at(learning, dynamics.points[k], dynamics.values[k], jacobian, slopes)
    errors, row = np.zeros((len(slopes), len(learning.mean))), np.zeros(len(learning.mean))  # E
    for a in range(len(kalman.disturbed)):
        errors[kalman.disturbed[a]] = sensitivity[n + a]
    duration = min(dynamics.grid.knots[k + 1] * w.estimator.sample_time, reaction_time)
    for i in range(len(slopes)):
        row[:] = errors[i]
        add_scaled(row, 1.0, slopes[i])
        for c in range(learning.numbers):
            slopes[i, c] = row[c]
        for j in range(n):  # an output has no motion of its own, and follows the states' errors at once
            if jacobian[i, j] != 0.0:
                add_scaled(row, jacobian[i, j], sensitivity[j] if i < n else errors[j])
        if i < n:
            errors[i] = sensitivity[i]
            add_scaled(errors[i], duration / (1.0 + duration * max(-jacobian[i, i], 0.0)), row)
        else:
            errors[i] = row
        signal = i if i < n else i - len(slopes) + len(w.deviations)
        variance = w.deviations[signal] ** 2 + max(quadratic(errors[i], covariance), 0.0)
        w.back_offs[k, signal] = SIGMAS * math.sqrt(variance)
    for j in range(w.model.m):
        w.back_offs[k, n + j] = _input_back_off(w, k, j, reaction_time)


def _input_back_off(w: Tightening, k: int, j: int, reaction_time: float) -> float:
    """An unstable state, x' = λ x + b u, that is off by its back-off e is off by exp(λ τ) e once the loop has answered.

    To stop it then takes the input λ exp(λ τ) e / |b|. The plan must leave twice that free.
    """
    jacobian, needed = w.dynamics.jacobians[k], w.input_reserve
    for i in range(w.model.n):
        pole, effect = jacobian[i, i], abs(jacobian[i, w.model.n + j])
        if pole > 0.0 and effect > 0.0:
            needed = max(
                needed, 2.0 * pole * math.exp(min(pole * reaction_time, SETTLING)) * w.back_offs[k, i] / effect
            )
    return needed


def _find_deviations(w: Tightening) -> None:
    """The filter counts its covariance in the sensors' variance. Where there is no sensor, their mean stands in."""
    kalman, summary, n, first_output = (
        w.estimator.filter,
        w.estimator.innovations,
        w.model.n,
        len(w.deviations) - w.model.p,
    )
    mean_variance = 0.0
    for i in range(len(kalman.sensed)):
        mean_variance += (summary.variances[i] + (summary.excess[i] / SIGMAS) ** 2) / len(kalman.sensed)
    for i in range(n):
        w.deviations[i] = math.sqrt(mean_variance * max(kalman.covariance[i, i], 0.0))
    for output in range(w.model.p):
        w.deviations[first_output + output] = _output_deviation(kalman.jacobian[n + output], w.deviations, n)
    for i in range(len(kalman.sensed)):
        from_noise = summary.variances[i] * max(kalman.covariance[kalman.core + i, kalman.core + i], 0.0)
        w.deviations[w.estimator.signals[i]] = math.sqrt(from_noise + (summary.excess[i] / SIGMAS) ** 2)


def _output_deviation(slopes: Array, deviations: Array, states: int) -> float:
    """From those of the states, taken as independent."""
    variance = 0.0
    for i in range(states):
        variance += (slopes[i] * deviations[i]) ** 2
    return math.sqrt(variance)

"""Constraint tightening: how far the plan backs off from each limit, from one variance. Values are in ranges.

An error δθ in what is learnt puts the estimate of the states off by V δθ. At a point of the plan, the rates are then
off by (A V + ∂f/∂θ + ∂d/∂θ) δθ. That acts until it has decayed, or for the loop's reaction time τ, which is
a sample or the longest `min_hold`, the learnt lag and the delay margin.

    E = V + τ′ (A V + ∂f/∂θ + ∂d/∂θ),        τ′ = τ / (1 + τ max(−Aᵢᵢ, 0))
    σ₀² = the estimate's variance + τ′² q T,        σ² = σ₀² + κ E P Eᵀ,        back-off = 3 σ

The estimate's variance is from noise and from lasting innovations. q T is that of a disturbance of intensity q which
the filter trails by T, and κ is `error_scale`. The lag's weights are part of θ, so an uncertain lag makes the plan
approach a limit more slowly. The starts of the unmeasured states are left out, since their prior is so wide that the
plan could not move at all.

A plan that rides a limit would answer any news within a sample. So a back-off shrinks only gradually, and a correction
of the estimate takes the tightened limit along, which then returns within τ. The true limit stays.

The back-off is worked out at the intervals 1, 2, 4, 8, ... and at the last, and is interpolated between them.
"""

import math

import numpy as np

from ..._types import Array
from ...estimation._innovations import SIGMAS, Innovations
from ...estimation._learning import STAGES, error_scale, is_inexact, slopes_at
from ...estimation._outages import drift_variance
from ...estimation._parts import longest_delay
from ...model._model import excess_over_limits
from ...native._linalg import SETTLING, add_product, add_scaled, dot
from ...native._workspace import Workspace
from ._dynamics import Dynamics

_LASTING = 0.25  # of the innovations' unexplained variance is an error of the estimate that lasts
_RELEASE = 3.0  # reaction times, in which a back-off can shrink by e
_AT_RISK = 2.0  # standard deviations from a limit


class Tightening(Workspace):
    """Attributes:

    deviations, lasting_variances: σ₀ by signal, and the part of its square that the innovations show.
    places: the intervals at which the back-off is worked out.
    slopes: at each of those, ∂f/∂θ + ∂d/∂θ for the rates and outputs.
    back_offs, least_back_offs: by interval and signal, and what is left of those of the last sample.
    corrections, remaining: the estimate's recent ones by signal, and the share of them that is left at each interval.
    """

    def __init__(self, dynamics: Dynamics, input_reserve: float) -> None:
        self.dynamics, self.model, self.estimator = dynamics, dynamics.model, dynamics.estimator
        (intervals, rows), signals = dynamics.values.shape, len(self.model.names)
        self.input_reserve = input_reserve
        self.hold = max(self.model.sample_time, *(signal.min_hold for signal in self.model.config.inputs))
        self.places = np.unique(np.minimum(2 ** np.arange(intervals.bit_length() + 1), intervals)) - 1
        self.slopes = np.zeros((len(self.places), rows, self.estimator.learning.numbers))
        self.deviations, self.back_offs = np.zeros(signals), np.zeros((intervals, signals))
        self.least_back_offs, self.corrections = np.zeros((intervals, signals)), np.zeros(signals)
        self.remaining, self.last_states = np.zeros(intervals), np.zeros(self.model.n)
        self.lasting_variances, self.was_blind = np.zeros(signals), np.zeros(1, dtype=np.int64)
        self.pack()


def tighten(w: Tightening) -> None:
    """Kernel: for the present linearisation."""
    learning = w.estimator.learning
    reaction_time, scale = w.hold + longest_delay(w.estimator), error_scale(learning)
    _find_deviations(w)
    _add_disturbances(w, reaction_time)
    _add_outages(w)
    for place in range(len(w.places)):
        _tighten_interval(w, w.places[place], w.slopes[place], reaction_time, scale)
    for place in range(1, len(w.places)):
        _interpolate(w, w.places[place - 1], w.places[place])
    for k in range(len(w.back_offs)):
        for i in range(len(w.deviations)):
            w.back_offs[k, i] = max(w.back_offs[k, i], w.least_back_offs[k, i])


def ease(w: Tightening) -> None:
    """Kernel: once a sample, before `tighten`."""
    estimator, knots, n = w.estimator, w.dynamics.grid.knots, w.model.n
    rate = estimator.sample_time / (estimator.sample_time + longest_delay(estimator))  # reaction times per sample
    goes_on = w.dynamics.age[0] == 1.0
    kept = 1.0 / (1.0 + rate) if goes_on else 0.0
    held = 1.0 / (1.0 + rate / _RELEASE) if goes_on else 0.0
    for k in range(len(w.back_offs)):
        w.remaining[k] = 1.0 / (1.0 + 0.5 * rate * knots[k + 1]) ** 2
        for i in range(len(w.deviations)):
            w.least_back_offs[k, i] = held * (w.least_back_offs[k, i] if w.was_blind[0] else w.back_offs[k, i])
    w.was_blind[0] = 0  # what a gap in the readings adds is gone with the next reading
    for i in range(len(estimator.filter.sensed)):
        if estimator.validation.silence[i] >= estimator.validation.periods[i]:
            w.was_blind[0] = 1
    for i in range(n):
        correction = estimator.present[i] - w.last_states[i] - estimator.filter.moved[i]
        w.corrections[i], w.last_states[i] = kept * (w.corrections[i] + correction), estimator.present[i]
    for output in range(w.model.p):
        signal, total = w.model.first_output + output, 0.0
        for i in range(n):
            total += estimator.filter.jacobian[n + output, i] * w.corrections[i]
        w.corrections[signal] = total


def is_at_risk(w: Tightening) -> bool:
    """Kernel: whether the file has proved inexact, and a signal without a sensor may be beyond a limit."""
    for i in range(len(w.deviations)):
        excess, margin = excess_over_limits(w.model, i, w.estimator.present[i]), _AT_RISK * w.back_offs[0, i] / SIGMAS
        if w.estimator.is_estimated[i] and excess + margin > 0.0:
            return is_inexact(w.estimator.learning)
    return False


def _interpolate(w: Tightening, first: int, last: int) -> None:
    for i in range(len(w.deviations)):
        start, slope = w.back_offs[first, i], (w.back_offs[last, i] - w.back_offs[first, i]) / (last - first)
        for k in range(first + 1, last):
            w.back_offs[k, i] = start + slope * (k - first)


def _tighten_interval(w: Tightening, k: int, slopes: Array, reaction_time: float, scale: float) -> None:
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
            add_scaled(errors[i], _acting_time(duration, jacobian[i, i]), row)
        else:
            errors[i] = row
    for i in range(len(errors)):
        for c in range(learning.numbers + STAGES, len(row)):
            errors[i, c] = 0.0
    by_covariance = np.zeros((len(slopes), len(row)))
    add_product(by_covariance, errors, learning.covariance)
    for i in range(len(errors)):
        signal = w.model.row_signal[i]
        variance = w.deviations[signal] ** 2 + scale * max(dot(errors[i], by_covariance[i]), 0.0)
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
            growth = math.exp(min(pole * reaction_time, SETTLING))
            needed = max(needed, 2.0 * pole * growth * w.back_offs[k, i] / effect)
    return needed


def _find_deviations(w: Tightening) -> None:
    """The filter counts its covariance in the sensors' variance. Where there is no sensor, their mean stands in.

    While no reference moves, what the innovations leave unexplained is the disturbance's, and all of it lasts.
    The excess shows sooner that it has ended.
    """
    kalman, summary, n = w.estimator.filter, w.estimator.innovations, w.model.n
    mean_variance = 0.0
    for i in range(len(kalman.sensed)):
        mean_variance += (summary.variances[i] + _lasting_variance(summary, i)) / len(kalman.sensed)
    for i in range(n):
        w.deviations[i] = math.sqrt(mean_variance * max(kalman.covariance[i, i], 0.0))
    for output in range(w.model.p):
        variance = 0.0
        for i in range(n):  # the states are taken as independent
            variance += (kalman.jacobian[n + output, i] * w.deviations[i]) ** 2
        w.deviations[w.model.first_output + output] = math.sqrt(variance)
    for i in range(len(kalman.sensed)):
        from_noise = summary.variances[i] * max(kalman.covariance[kalman.core + i, kalman.core + i], 0.0)
        signal = w.estimator.signals[i]
        w.lasting_variances[signal] = _lasting_variance(summary, i)
        of_load = min(summary.unexplained[i], (SIGMAS * summary.excess[i]) ** 2)
        of_load = of_load if w.estimator.bandwidth.moving_for[0] == 0.0 else 0.0
        w.deviations[signal] = math.sqrt(from_noise + max(w.lasting_variances[signal], of_load))


def _add_disturbances(w: Tightening, reaction_time: float) -> None:
    estimator, kalman, n = w.estimator, w.estimator.filter, w.model.n
    for a in range(len(kalman.disturbed)):
        row, trailing = kalman.disturbed[a], estimator.bandwidth.ramp_lags[estimator.bank.places[0], a]
        signal = w.model.row_signal[row]
        effect = _acting_time(reaction_time, kalman.jacobian[row, row]) if row < n else 1.0
        variance = effect**2 * estimator.disturbance.intensities[a] * abs(trailing)
        w.deviations[signal] = math.sqrt(w.deviations[signal] ** 2 + variance)


def _add_outages(w: Tightening) -> None:
    """While a sensor is out, no reading ends the error of what is estimated, so all of it lasts."""
    estimator, disturbance = w.estimator, w.estimator.disturbance
    for i in range(len(w.deviations)):
        if estimator.is_estimated[i]:
            w.lasting_variances[i] = 0.0
            if estimator.outages.estimated_non_load_count[0] > 0:
                drift = drift_variance(estimator.outages, i, disturbance.intensities, disturbance.decays)
                w.lasting_variances[i] = w.deviations[i] ** 2 + drift
                w.deviations[i] = math.sqrt(w.lasting_variances[i])


def _acting_time(duration: float, pole: float) -> float:
    """τ′."""
    return duration / (1.0 + duration * max(-pole, 0.0))


def _lasting_variance(summary: Innovations, i: int) -> float:
    """The excess shows a sudden load sooner."""
    return max(_LASTING * summary.unexplained[i], (summary.excess[i] / SIGMAS) ** 2)

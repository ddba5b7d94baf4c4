"""One sample's estimate: predict, use each reading, weigh the filters, check, and set the next gain. In ranges."""

import math
from typing import Any

import numpy as np

from .._types import Array
from ..diagnosis._dead_actuator import time_without_effect
from ..diagnosis._stuck_sensor import tell_planner
from ..diagnosis._validation import (
    MISSING,
    NO_EFFECT,
    NO_FAULT,
    REJECTED,
    hold_last_report,
    is_suspect,
    raise_fault,
)
from ..model._model import Model, copy_states
from ..model._structure import Structure
from ..native._kernel import compile_kernels
from ..native._linalg import dot, shift
from ._bandwidth import apply_design, choose_design
from ._degraded import follow_outages, freeze_disturbances
from ._filter import correct_covariance, filtered_reading, predict, relinearise, start
from ._history import mean_over
from ._innovations import unseen_variance
from ._learning import STAGES, publish, unlearn
from ._margins import Loop
from ._outages import is_frozen, is_out_now, may_learn
from ._parts import Parts, check_limits, needed_margin, smoothing_gain, time_to_show
from ._readings import read_load, read_sensor
from ._ringing import RANG, end_trial, pass_time
from .disturbance._cycle import predict_cycle
from .disturbance._disturbance import advance_disturbance, forget_disturbance, note_correction
from .disturbance._filter_bank import choose_places, predict_bank, restart_bank, weigh_filters
from .disturbance._hyperparameters import assume_wandering, fit_hyperparameters
from .disturbance._trend import clear_trend, extend_trend

# What an update found, the worst last.
ALL_WELL, ESTIMATE_BEYOND, STICKING, RINGING, OUTLIER, LOST, BEYOND_LIMIT, SILENT, FAULTY = range(9)

_RUNAWAY = 1e6


class Estimator(Parts):
    """`update` takes one sample, and gives what it found."""

    def __init__(
        self, model: Model, structure: Structure, loop: Loop, travel_time: float, initial_margin: float, least: float
    ) -> None:
        super().__init__(model, structure, loop, travel_time, initial_margin, least)
        self.update, self._refresh, start_afresh = compile_kernels(self, update, _refresh, _start_afresh)
        start_afresh()
        if (time := model.config["controller.disturbance_time"]) and self.bandwidth.adaptation > 0:
            assume_wandering(self.disturbance, time / self.sample_time, smoothing_gain(self, 1.0))

    def skip(self, samples: int) -> None:
        """So many samples have passed without an update. The cycle has gone on meanwhile."""
        cycle = self.disturbance.cycle
        cycle.phase[0] = math.remainder(cycle.phase[0] + samples * cycle.frequency[0], 2 * math.pi)
        clear_trend(self.trend)

    def start_from(self, point: Array) -> None:
        """The rig is at these states, inputs and loads, and how it came there is unknown. What was learnt stays."""
        kalman, model, n = self.filter, self.model, self.model.n
        disturbances, covariance = kalman.mean[n : kalman.core].copy(), kalman.covariance.copy()
        kalman.mean[:n], kalman.point[:] = point[:n], model.at_rest(point)
        self.history.past[:], self.present[: len(point)] = point[n:], point
        self.learning.forget_starts()
        start(kalman)
        restart_bank(self.bank)
        kalman.mean[n : kalman.core], kalman.covariance[:] = disturbances, covariance
        self.started[0], self.validation.restarting[:] = 0, 1
        self._refresh()
        at_rest = np.append(kalman.mean[:n], kalman.values[n:])[kalman.sensed]
        kalman.mean[kalman.core :] = np.tile(at_rest, STAGES + 1)

    def save(self) -> dict[str, Any]:
        return super().save() | {"least_margin": self.least_margin}

    def restore(self, saved: dict[str, Any]) -> None:
        """The disturbances take up whatever other constants change, so that the rates and outputs stay as they were."""
        super().restore(saved)
        kalman, n = self.filter, self.model.n
        if saved["least_margin"] != self.least_margin:  # a new tuning replaces the loop's own calming
            self.ringing.margin[0] = 0.0
            end_trial(self.ringing)
        if len(saved["filter"]["mean"]) != len(kalman.mean):  # with other disturbances, only the states carry over
            kalman.mean[:n], self.validation.restarting[:] = self.present[:n], 1
        values_before = kalman.values.copy()
        kalman.lay_chain()
        kalman.mean[n : kalman.core] = 0.0
        self._refresh()
        if self.bandwidth.adaptation > 0:
            kalman.mean[n : kalman.core] = (values_before - kalman.values)[kalman.disturbed]
            self._refresh()


def _start_afresh(w: Estimator) -> int:
    """Forget what was learnt, and take each sensor's next reading as it is."""
    unlearn(w.learning)
    start(w.filter)
    restart_bank(w.bank)
    end_trial(w.ringing)
    forget_disturbance(w.disturbance)
    w.innovations.means[:], w.innovations.excess[:], w.innovations.mean_squares[:] = 0.0, 0.0, 0.0
    w.actuator_check.absent_for[:], w.actuator_check.missing[:] = 0.0, 0.0
    w.stuck_check.doubts[:], w.stuck_check.told[:], w.validation.restarting[:] = 0.0, 0.0, 1
    _choose_gain(w)
    return 0


def _refresh(w: Estimator) -> int:
    """After the filter's state and θ were set from outside."""
    publish(w.learning)
    relinearise(w.filter)
    _choose_gain(w)
    return 0


def _choose_gain(w: Estimator) -> None:
    margin = max(needed_margin(w), w.ringing.trial_margin[0])
    choose_design(w.bandwidth, margin, w.innovations.variances, w.disturbance.intensities)
    apply_design(w.bandwidth, w.model.n, w.filter.process_noise)
    choose_places(w.bank, margin)
    freeze_disturbances(w)


def update(w: Estimator) -> int:
    """Kernel: the worst that it finds."""
    if w.trend.is_due[0] and w.bandwidth.adaptation > 0.0:
        fit_hyperparameters(w.hyperparameters, smoothing_gain(w, 1.0), needed_margin(w) / w.sample_time)
    w.trend.is_due[0], was_faulty = 0, _is_faulty(w)
    _predict(w)
    pass_time(w.ringing, w.applied)
    outcome = _read(w)
    correct_covariance(w.filter)
    _follow_disturbance(w)
    relinearise(w.filter)
    _check_actuators(w)
    if not follow_outages(w):
        outcome = SILENT
    if _is_faulty(w):
        outcome = FAULTY
        if not was_faulty:  # what a faulty sensor taught is wrong
            _start_afresh(w)
    _choose_gain(w)
    _write_estimate(w)
    outcome = max(outcome, _check_estimates(w))
    if w.ringing.time_left[0] > 0.0:
        clear_trend(w.trend)  # it holds the loop's own swing
        outcome = max(outcome, RINGING if w.ringing.finding[0] == RANG else STICKING)
    return outcome


def _is_faulty(w: Estimator) -> bool:
    """Whether a sensor is, and control cannot go on without it."""
    found = False
    for i in range(len(w.signals)):
        found = found or (w.validation.faults[i] != NO_FAULT and w.outages.is_estimated[i] == 0)
    return found


def _predict(w: Estimator) -> None:
    kalman, n, m = w.filter, w.model.n, w.model.m
    shift(w.history.past)
    for j in range(w.history.past.shape[1]):
        w.history.past[0, j] = w.applied[j] if j < m else w.present[n + j]
    if w.started[0]:
        advance_disturbance(w.disturbance)
        predict(kalman)
        predict_bank(w.bank, smoothing_gain(w, 1.0))
        if w.disturbance.cycle.frequency[0] > 0.0:
            predict_cycle(w.disturbance.cycle)
    w.started[0] = 1
    if not (dot(kalman.mean, kalman.mean) < _RUNAWAY**2 and kalman.covariance[0, 0] < _RUNAWAY**3):
        for i in range(n):  # as an unstable rig's prediction does in a long gap
            kalman.mean[i] = min(max(0.0, kalman.mean[i]), 1.0)
        _start_afresh(w)


def _read(w: Estimator) -> int:
    """One sensor after the other. Gives the worst that it finds."""
    model, validation, foreseen = w.model, w.validation, np.zeros(len(w.filter.sensed))
    outcome, w.jumped[0] = ALL_WELL, 0
    for i in range(len(foreseen)):
        foreseen[i] = filtered_reading(w.filter, i)
    for i in range(len(w.signals)):
        signal = w.signals[i]
        reading = hold_last_report(validation, i, (w.readings[signal] - model.low[signal]) / model.span[signal])
        if w.outages.is_taken_out[i]:
            reading = math.nan
        kind = read_sensor(w, i, reading, foreseen[i]) if i < len(foreseen) else read_load(w, i, reading)
        if is_out_now(w.outages, i):
            continue
        if kind == MISSING and validation.silence[i] >= validation.periods[i]:
            outcome = max(outcome, LOST)
        elif kind == REJECTED:
            outcome = max(outcome, OUTLIER)
        if w.beyond_limit[signal]:
            outcome = max(outcome, BEYOND_LIMIT)
    return outcome


def _follow_disturbance(w: Estimator) -> None:
    """Weigh the filters, and hand on how the readings have corrected d.

    The quick filter's d trails the true one. The trend makes up for that, so it does not depend on the gain.
    """
    kalman, bank, summary, n = w.filter, w.bank, w.innovations, w.model.n
    count, others, noise = len(kalman.disturbed), np.zeros(len(kalman.sensed)), 0.0
    for i in range(len(others)):
        others[i] = summary.unexplained[i] + unseen_variance(summary, i)
        noise += (summary.variances[i] + unseen_variance(summary, i)) / len(others)
    corrections, values = np.zeros(count), np.zeros(count + 1)
    for a in range(count):
        corrections[a] = bank.correction[n + a] - bank.shift[n + a]
        trailing = w.bandwidth.ramp_lags[bank.places[0], a] * bank.correction[n + a]
        values[a] = (kalman.mean[n + a] + trailing) / w.disturbance.usual_sizes[a]
    weigh_filters(bank, summary.variances, others)
    for a in range(count):
        assumed = noise * kalman.process_noise[n + a, n + a]
        if not is_frozen(w.outages, a):
            note_correction(w.disturbance, a, corrections[a] + bank.shift[n + a], smoothing_gain(w, 1.0), assumed)
    values[count] = bank.probabilities[0]
    if may_learn(w.outages):
        extend_trend(w.trend, values)
    else:
        clear_trend(w.trend)


def _check_actuators(w: Estimator) -> None:
    """The readings are used where there are any, since the filter would explain a dead input as a long lag."""
    check, kalman, gain = w.actuator_check, w.filter, smoothing_gain(w, 1.0)
    point, rates = np.zeros(len(kalman.point)), np.zeros(len(kalman.values))
    point[:], rates[:] = kalman.point, kalman.values
    for i in range(len(kalman.sensed)):
        if _has_read_state(w, i):
            point[kalman.sensed[i]] = w.validation.last[i]
            rates[kalman.sensed[i]] = w.innovations.last_step[i] / (w.validation.periods[i] * w.sample_time)
    for j in range(w.model.m):
        applied, allowed = w.applied[j], time_to_show(w, check.sensors[j])
        if kalman.has_late_sensor:
            age, period = 0.0, 1.0
            for i in range(len(kalman.sensed)):
                if kalman.sensed[i] == check.driven[j] and kalman.ages[i] > 0.0 and _has_read_state(w, i):
                    age, period = kalman.ages[i], w.validation.periods[i]
            _write_past_taps(w, age, period, point)
            applied = mean_over(w.history, j, age, period)
            allowed -= min(age, kalman.ages[check.sensors[j]])
        if time_without_effect(check, j, applied, point, rates, gain) > allowed:
            raise_fault(w.validation, check.sensors[j], NO_EFFECT)


def _has_sound_reading(w: Estimator, i: int) -> bool:
    return w.validation.silence[i] == 0.0 and not is_suspect(w.validation, i) and w.outages.is_estimated[i] == 0


def _has_read_state(w: Estimator, i: int) -> bool:
    return w.filter.sensed[i] < w.model.n and _has_sound_reading(w, i)


def _write_past_taps(w: Estimator, age: float, period: float, point: Array) -> None:
    """What acted on the rig between two readings of that age and period."""
    n = w.model.n
    for tap in range(w.model.t):
        point[n + tap] = mean_over(w.history, w.model.tap_signal[tap] - n, age + w.history.delays[tap], period)


def _write_estimate(w: Estimator) -> None:
    model, kalman, n = w.model, w.filter, w.model.n
    copy_states(model, w.present, kalman.mean)
    for j in range(model.m):
        w.present[n + j] = w.applied[j]
    for k in range(model.p):
        w.present[model.first_output + k] = kalman.values[n + k]
    _shift_present(w, w.bank.shift)
    w.estimate[:] = w.present
    for i in range(len(kalman.sensed)):
        w.estimate[w.signals[i]] = filtered_reading(kalman, i)
        if tell_planner(w.stuck_check, i, smoothing_gain(w, 1.0)):
            _shift_present(w, w.stuck_check.told[i])
    for i in range(len(w.estimate)):
        w.estimate[i] = model.low[i] + model.span[i] * w.estimate[i]
    w.known[:] = w.estimate
    for i in range(len(w.signals)):
        signal = w.signals[i]
        if _has_sound_reading(w, i) and math.isfinite(w.readings[signal]):
            w.known[signal] = w.readings[signal]


def _check_estimates(w: Estimator) -> int:
    """The signals without a sensor, against their limits."""
    outcome, loop_noises = ALL_WELL, np.zeros(len(w.noises))
    for i in range(len(w.filter.sensed)):
        loop = w.loops[w.signals[i]]
        loop_noises[loop] = max(loop_noises[loop], w.noises[w.signals[i]])
    for i in range(len(w.present)):
        if w.is_estimated[i]:
            w.noises[i] = loop_noises[w.loops[i]]
            check_limits(w, i, (w.estimate[i] - w.model.low[i]) / w.model.span[i])
            outcome = ESTIMATE_BEYOND if w.beyond_limit[i] else outcome
    return outcome


def _shift_present(w: Estimator, shift: Array) -> None:
    """Move x and d, as the planner sees them, by `shift`."""
    kalman, n, first_output = w.filter, w.model.n, w.model.first_output
    for i in range(n):
        w.present[i] += shift[i]
        for k in range(w.model.p):
            w.present[first_output + k] += kalman.jacobian[n + k, i] * shift[i]
    for a in range(len(kalman.disturbed)):
        w.corrected.offsets[kalman.disturbed[a]] += shift[n + a]
        if kalman.disturbed[a] >= n:
            w.present[first_output + kalman.disturbed[a] - n] += shift[n + a]

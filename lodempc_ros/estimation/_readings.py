"""What one reading does: it is validated, corrects the filter, teaches the model, and is checked. In ranges."""

import math

import numpy as np

from .._types import Array
from ..diagnosis._stuck_sensor import (
    any_may_be_stuck,
    has_moved,
    is_stuck,
    note_flicker,
    note_jump,
    note_move,
    predict_residual,
    undo_correction,
)
from ..diagnosis._validation import JUMP, NORMAL, STUCK, is_suspect, raise_fault, validate
from ..model._steady import UNLIMITED
from ..native._linalg import ROUNDING, TINY, add_scaled, clip, dot, quadratic
from ..safety._tolerances import forgiven_noise
from ._filter import correct, filtered_reading, innovation_variance, jump, predicted_reading
from ._innovations import SIGMAS, from_interval, hidden_move, noise_reach, observe, unseen_variance
from ._learning import lag, learn
from ._outages import may_learn
from ._parts import Parts, check_limits, smoothing_gain, time_to_show
from ._prefilter import follow_change, high_pass, learn_lag
from ._ringing import NO_TRIAL, NOTHING, consider_trial, count_swings, judge_trial
from .disturbance._cycle import HARMONICS, correct_cycle, forget_cycle
from .disturbance._disturbance import forget_wandering
from .disturbance._filter_bank import note_reading, restart_bank
from .disturbance._trend import clear_trend

_QUIET = 0.02  # a swing that moves no command by this much is not worth a look
_SLOWEST_MOVE = 0.05  # of the rig's greatest speed. After a jump, a coarse sensor has the time to show such a move.
_LOAD_SMOOTHING = 0.1  # the least share of a change that a measured load follows in a sample


def read_sensor(w: Parts, i: int, reading: float, foreseen: float) -> int:
    """Kernel: what the reading is. `foreseen` is its filtered value before any of this sample's readings."""
    kalman, summary, validation, stuck = w.filter, w.innovations, w.validation, w.stuck_check
    column, regressor = np.zeros(len(kalman.mean)), np.zeros(len(w.learning.mean))  # P Hᵀ and ψ
    predicted = predicted_reading(kalman, i, column, regressor)
    unseen = filtered_reading(kalman, i) - predicted  # the move that a late reading has yet to show
    w.predictions[i] = foreseen - unseen
    innovation, step, restarting = reading - predicted, reading - validation.last[i], validation.restarting[i]
    from_noise = (summary.variances[i] + unseen_variance(summary, i)) * innovation_variance(kalman, i, column)
    deviation = math.sqrt(from_noise + quadratic(regressor, w.learning.covariance))

    gate = w.spike_threshold + w.reach[i] * validation.periods[i] + 2.0 * (SIGMAS * deviation + summary.excess[i])
    noise = SIGMAS * math.sqrt(summary.variances[i])
    wait = w.timeout + summary.resolution[i] / (_SLOWEST_MOVE * w.reach[i] + TINY)
    kind = validate(validation, i, reading, predicted, gate, noise, wait)
    predict_residual(stuck, i, kalman.change, w.disturbance.decays)
    if kind == JUMP:
        _jump(w, i, reading, innovation, regressor, restarting)
    elif kind == NORMAL:
        smoothing = smoothing_gain(w, validation.periods[i])
        observe(summary, i, step, innovation, deviation, smoothing)
        innovation = from_interval(summary, i, innovation, smoothing)
        _use_innovation(w, i, innovation, foreseen, from_noise, column, regressor)
        _check_ringing(w, i, innovation, noise + SIGMAS * summary.resolution[i], smoothing)
        if step != 0.0:
            note_flicker(stuck, i)

    if kind <= JUMP:
        w.noises[w.signals[i]] = forgiven_noise(math.sqrt(summary.stated[i]), math.sqrt(summary.variances[i]))
        check_limits(w, w.signals[i], reading)
    if kind == NORMAL and has_moved(stuck, i, reading, noise_reach(summary, i)):
        note_move(stuck, i, reading, time_to_show(w, i))
    elif kind != JUMP and not validation.faults[i] and not validation.restarting[i] and not is_suspect(validation, i):
        _check_stuck(w, i, noise + summary.resolution[i], unseen)
    return kind


def _jump(w: Parts, i: int, reading: float, innovation: float, regressor: Array, restarting: int) -> None:
    """The filter believes the sensor. But it may have died, so the stuck check remembers where the rig was before."""
    kalman, before = w.filter, np.zeros(w.filter.core)
    for j in range(len(before)):
        before[j] = kalman.mean[j]
    jump(kalman, i, innovation, regressor)
    restart_bank(w.bank)
    note_move(w.stuck_check, i, reading, time_to_show(w, i))
    if not restarting:
        for j in range(len(before)):
            before[j] -= kalman.mean[j]
        note_jump(w.stuck_check, i, reading, innovation, before)
        w.jumped[0] = 1


def _use_innovation(
    w: Parts, i: int, innovation: float, foreseen: float, from_noise: float, column: Array, regressor: Array
) -> None:
    """Correct the filter and its further stages, θ and the cycle.

    While the loop only answers a load, the commands follow that load, and would teach θ to predict it. So what it
    leaves in the innovations counts as noise then, from the first one on. An innovation that lasts does so for 1 / g
    readings, which together must count as only one.
    """
    kalman, summary, cycle = w.filter, w.innovations, w.disturbance.cycle
    smoothing = smoothing_gain(w, w.validation.periods[i])
    gain, change = np.zeros(len(column)), np.zeros(len(regressor))
    add_scaled(gain, 1.0 / innovation_variance(kalman, i, column), column)
    # What is learnt from a stuck sensor would explain the fault, and so hide it.
    learns, has_learnt = may_learn(w.outages) and not any_may_be_stuck(w.stuck_check, summary.repeats), False
    if learns:
        of_load = max(summary.unexplained[i], innovation**2) if w.bandwidth.moving_for[0] == 0.0 else 0.0
        lasting = summary.excess[i] ** 2 + of_load
        forgets = w.bandwidth.moving_for[0] > 0.0 or not w.has_steps  # one ripple for ever would let θ drift
        noise = from_noise + of_load
        has_learnt = learn(w.learning, regressor, innovation, noise, lasting / smoothing, forgets, change)
    if w.has_steps:
        passed = np.zeros(len(regressor))
        quick = high_pass(w.prefilter, i, innovation, regressor, smoothing, passed)
        if learns and not has_learnt:
            learn_lag(w.prefilter, i, passed, quick, from_noise, smoothing, change)
        follow_change(w.prefilter, change)
    note_reading(w.bank, i, innovation + filtered_reading(kalman, i) - foreseen, gain, innovation)
    correct(kalman, i, column, gain, regressor, innovation, change)
    if cycle.frequency[0] > 0.0:
        variance = from_noise + summary.unexplained[i] / smoothing
        correct_cycle(cycle, i, gain, innovation, variance, learns and w.ringing.tried[0] == NO_TRIAL)
    of_noise = hidden_move(summary, i) / math.sqrt(smoothing)
    undo_correction(w.stuck_check, i, gain, innovation, of_noise, w.disturbance.wander_shares)


def read_load(w: Parts, i: int, reading: float) -> int:
    """Kernel. A measured load is followed at once where it moves beyond its stated noise, and averaged otherwise."""
    signal, validation = w.signals[i], w.validation
    plausible = validation.lowest[i] <= reading <= validation.highest[i]
    gate = UNLIMITED if plausible else w.spike_threshold
    kind = validate(validation, i, reading, w.present[signal], gate, 0.0, UNLIMITED)
    if kind == JUMP:
        for a in range(len(w.filter.disturbed) * w.outages.is_estimated[i]):  # or its error would count twice
            w.filter.mean[w.model.n + a] -= w.outages.stand_ins[i - w.outages.first_load, a] * (
                reading - w.present[signal]
            )
        w.present[signal] = reading
    elif kind == NORMAL:
        innovation = reading - w.present[signal]
        share = innovation**2 / (innovation**2 + SIGMAS**2 * w.innovations.variances[i] + TINY)
        w.present[signal] += innovation * clip(share, _LOAD_SMOOTHING, 1.0)
    return kind


def _check_ringing(w: Parts, i: int, innovation: float, noise: float, gain: float) -> None:
    """A cycle that may have been learnt from the swing would keep it going, so the trial is made without that."""
    ringing, margin, cycle = w.ringing, w.bandwidth.delay_margin[0], w.disturbance.cycle
    threshold = max(noise * math.sqrt(gain), _QUIET / w.bandwidth.peak_gains[i])
    swing_ended = count_swings(ringing, i, innovation, gain, threshold)
    if ringing.tried[0] == i:
        if judge_trial(ringing, i, swing_ended) != NOTHING:
            _drop_own_swing(w)
    elif swing_ended:
        delays = (margin + lag(w.learning) + w.dead_time) / w.sample_time + w.filter.ages[i] + w.validation.periods[i]
        begins = consider_trial(ringing, i, gain, delays, margin)
        if begins and (HARMONICS + 1) * cycle.frequency[0] * ringing.half_period[0] > math.pi:
            forget_cycle(cycle)


def _drop_own_swing(w: Parts) -> None:
    """What the trend has shown lately was no disturbance. A cycle that is slower than the whole trial stays."""
    clear_trend(w.trend)
    forget_wandering(w.disturbance)
    if w.disturbance.cycle.frequency[0] * w.ringing.elapsed[0] > 2.0 * math.pi:
        w.disturbance.cycle.frequency[0] = 0.0


def _check_stuck(w: Parts, i: int, noise: float, unseen: float) -> None:
    kalman, summary, inputs_idle = w.filter, w.innovations, True
    for j in range(w.model.m):
        inputs_idle = inputs_idle and abs(w.applied[j] - w.corrected.safe[j]) < ROUNDING
    estimate = kalman.mean[kalman.core + i] - unseen
    by_the_model = estimate + dot(w.stuck_check.residuals[i], kalman.readout[i])
    of_noise = SIGMAS * (summary.resolution[i] + math.sqrt(unseen_variance(summary, i)))
    is_pushed = abs(estimate - w.validation.last[i]) > of_noise
    reporting = w.validation.silence[i] < w.validation.periods[i]
    if reporting and is_stuck(w.stuck_check, i, by_the_model, noise, is_pushed, inputs_idle):
        raise_fault(w.validation, i, STUCK)

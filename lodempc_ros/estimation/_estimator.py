"""One sample's estimate: predict, validate each reading, correct, learn, and set the next gain. In ranges."""

import math
from typing import Any

import numpy as np

from ..diagnosis._dead_actuator import ActuatorCheck, time_without_effect
from ..diagnosis._stuck_sensor import (
    StuckCheck,
    any_may_be_stuck,
    is_stuck,
    note_move,
    predict_residual,
    stands_still,
    undo_correction,
)
from ..diagnosis._validation import (
    JUMP,
    MISSING,
    NO_EFFECT,
    NORMAL,
    REJECTED,
    STUCK,
    Validation,
    is_suspect,
    raise_fault,
    validate,
)
from ..model._corrected import CorrectedModel
from ..model._linear import growth_rate
from ..model._model import Model, has_lower_limit
from ..model._steady import UNLIMITED
from ..model._structure import Structure, idle_range
from ..native._kernel import compile_kernels
from ..native._linalg import ROUNDING, TINY, add_scaled, clip, dot, quadratic, shift
from ..native._stateful import Stateful
from ._bandwidth import QUIET, Bandwidth, apply_design, select_design
from ._filter import (
    Filter,
    correct,
    correct_covariance,
    filtered_reading,
    innovation_variance,
    jump,
    predict,
    predicted_reading,
    relinearise,
    start,
)
from ._history import History
from ._innovations import SIGMAS, Innovations, observe, unseen_variance
from ._learning import Learning, forget, lag, lag_deviation, learn, publish, unlearn
from ._margins import Loop, Margins
from ._ringing import Ringing, count_swings

ALL_WELL, RINGING, OUTLIER, LOST, BEYOND_LIMIT, SILENT, FAULTY = range(7)  # what an update found, the worst last

_TIMEOUT_SAMPLES = 10
_UNKNOWN_FORM = 0.4  # of the learnt lag, whose form may be anything from a dead time to a single lag
_CALMING = 1.6  # the delay margin after the loop has rung, over that at which it rang
_RELEARNING = 0.25  # the share of what was learnt that is forgotten then
_SLOWEST_MOVE = 0.05  # of the rig's greatest speed. After a jump, a coarse sensor has the time to show such a move.
_LOAD_SMOOTHING = 0.1  # the least share of a change that a measured load follows in a sample
_RUNAWAY = 1e6


class Estimator(Stateful):
    """Its sensors are the measured states and outputs, followed by the loads.

    Attributes:
        readings, applied: set these before each `update`. `readings` is by signal, in the rig's units, NaN if missing.
        present: every signal, as the planner starts from it: ahead of the readings by the learnt lag.
        estimate: every signal in the rig's units, with the measured ones as they read now.
        reach: by sensor, the furthest that the rig can move it in a sample.
        beyond_limit: by sensor, whether its last accepted reading was.
        jumped: whether this update accepted a jump. The sensor may have died, so the commands must follow it slowly.
        least_margin, rang_at: in seconds, the least delay margin that the tuning asks for, and the largest that rang.
    """

    def __init__(
        self, model: Model, structure: Structure, loop: Loop, travel_time: float, initial_margin: float, least: float
    ) -> None:
        config, n, h, system = model.config, model.n, model.config.sample_time, loop.system
        adaptation, first_output = config["controller.adaptation"], len(model.names) - model.p
        sensors = sorted(config.sensors, key=lambda sensor: sensor in config.loads)
        self.model, self.corrected, self.history, self.sample_time = model, CorrectedModel(model), History(model), h
        self.signals = np.append(loop.sensors, n + model.m + np.arange(model.l)).astype(np.int64)
        self.timeout = float(math.floor((config["controller.data_timeout"] or _TIMEOUT_SAMPLES * h) / h + ROUNDING))
        self.spike_threshold = float(config["controller.spike_threshold"])
        self.reach = np.abs(system.c[loop.sensors]) @ np.minimum(structure.fastest * h, 1.0)
        self.reach += np.abs(system.d[loop.sensors]).sum(axis=1)
        self.least_margin, self.rang_at = float(least if adaptation else initial_margin), np.zeros(1)

        # The rows of the rates and outputs that have a sensor, and that have a disturbance.
        sensed = np.where(loop.sensors < n, loop.sensors, loop.sensors - first_output + n)
        disturbed = np.argmax(np.vstack([loop.on_rates, loop.on_signals[first_output:]]), axis=0)
        self.learning = Learning(self.corrected, structure.probes, initial_margin, adaptation > 0)
        self.filter = Filter(self.learning, self.history, sensed, disturbed, loop.delays / h)
        self.margins = Margins(loop, self.least_margin)
        self.bandwidth = Bandwidth(self.margins, adaptation)
        self.innovations = Innovations(np.array([sensor.noise for sensor in sensors]), model.span[self.signals])

        self.validation = Validation(config, sensors, idle_range(model)[:, self.signals], self.timeout)
        self.stuck_check = StuckCheck(model, loop.sensors, sensed, disturbed, growth_rate(system.a))
        responses = system.c @ np.linalg.solve(1j / travel_time * np.eye(n) - system.a, system.b) + system.d
        self.actuator_check = ActuatorCheck(self.corrected, np.argmax(np.abs(responses[loop.sensors]), axis=0))
        self.ringing = Ringing(self.validation.periods[: len(sensed)], initial_margin / h)

        self.started, self.beyond_limit = np.zeros(1, dtype=np.int64), np.zeros(len(sensed), dtype=np.int64)
        self.jumped = np.zeros(1, dtype=np.int64)
        self.readings = np.full(len(model.names), math.nan)
        self.present, self.estimate = model.scale(model.initial), model.initial.copy()
        self.applied = self.present[n : n + model.m].copy()
        self.keep("history", "learning", "filter", "innovations", "validation", "stuck_check", "actuator_check")
        self.keep("ringing", "rang_at", "started", "estimate", "applied")
        self.keep("present", scale=model.span, offset=model.low)
        self.pack()
        self.update, self._refresh, start_afresh = compile_kernels(self, _update, _refresh, _start_afresh)
        start_afresh()

    def save(self) -> dict[str, Any]:
        return super().save() | {"least_margin": self.least_margin}

    def restore(self, saved: dict[str, Any]) -> None:
        """The disturbances take up whatever other constants change, so that the rates and outputs stay as they were."""
        super().restore(saved)
        kalman, n = self.filter, self.model.n
        if saved["least_margin"] != self.least_margin:  # a new tuning replaces the loop's own calming
            self.rang_at[0] = 0.0
        if len(saved["filter"]["mean"]) != len(kalman.mean):  # with other disturbances, only the states carry over
            kalman.mean[:n], self.validation.restarting[:] = self.present[:n], 1
        values_before = kalman.values.copy()
        kalman.lay_chain()
        kalman.mean[n : kalman.core] = 0.0
        self._refresh()
        if self.bandwidth.adaptation > 0:
            kalman.mean[n : kalman.core] = (values_before - kalman.values)[kalman.disturbed]
            self._refresh()


def lag_uncertainty(w: Estimator) -> float:
    """Kernel: the seconds by which the rig's response may differ from that with the learnt lag."""
    return _UNKNOWN_FORM * lag(w.learning) + 2.0 * lag_deviation(w.learning)


def delay_margin(w: Estimator) -> float:
    """Kernel: δ, the seconds of further delay with which the loop must stay stable."""
    return max(lag_uncertainty(w), w.least_margin, _CALMING * w.rang_at[0])


def longest_delay(w: Estimator) -> float:
    """Kernel: the seconds of unstated lag that the rig may have in all."""
    return lag(w.learning) + delay_margin(w)


def command_noise(w: Estimator) -> float:
    """Kernel: about how far noise and the recent innovations move a command."""
    total, summary = 0.0, w.innovations
    for i in range(len(w.filter.sensed)):
        total += w.bandwidth.peak_gains[i] * (
            math.sqrt(summary.variances[i]) + abs(summary.means[i]) + summary.excess[i]
        )
    return total


def _start_afresh(w: Estimator) -> int:
    """Forget what was learnt, and take each sensor's next reading as it is."""
    unlearn(w.learning)
    start(w.filter)
    w.innovations.means[:], w.innovations.excess[:] = 0.0, 0.0
    w.actuator_check.absent_for[:], w.actuator_check.missing[:] = 0.0, 0.0
    w.validation.restarting[:] = 1
    _choose_gain(w)
    return 0


def _refresh(w: Estimator) -> int:
    """After the filter's state and θ were set from outside."""
    publish(w.learning)
    relinearise(w.filter)
    _choose_gain(w)
    return 0


def _choose_gain(w: Estimator) -> None:
    place = select_design(w.bandwidth, delay_margin(w), w.innovations.variances)
    apply_design(w.bandwidth, place, w.model.n, w.filter.process_noise)


def _update(w: Estimator) -> int:
    model, validation, was_faulty = w.model, w.validation, _is_faulty(w)
    _predict(w)
    w.ringing.time_left[0] -= 1.0
    outcome, w.jumped[0] = ALL_WELL, 0
    for i in range(len(w.signals)):
        signal = w.signals[i]
        reading = (w.readings[signal] - model.low[signal]) / model.span[signal]
        kind = _read_sensor(w, i, reading) if i < len(w.filter.sensed) else _read_load(w, i, reading)
        if kind == MISSING and validation.silence[i] >= validation.periods[i]:
            outcome = max(outcome, SILENT if validation.silence[i] > validation.timeouts[i] else LOST)
        elif kind == REJECTED:
            outcome = max(outcome, OUTLIER)
        if i < len(w.beyond_limit) and w.beyond_limit[i]:
            outcome = max(outcome, BEYOND_LIMIT)
    correct_covariance(w.filter)
    relinearise(w.filter)
    _check_actuators(w)
    if _is_faulty(w):
        outcome = FAULTY
        if not was_faulty:  # what a faulty sensor taught is wrong
            _start_afresh(w)
    _choose_gain(w)
    _write_estimate(w)
    return max(outcome, RINGING if w.ringing.time_left[0] > 0.0 else ALL_WELL)


def _is_faulty(w: Estimator) -> bool:
    faults = 0
    for i in range(len(w.signals)):
        faults += w.validation.faults[i]
    return faults > 0


def _predict(w: Estimator) -> None:
    kalman, n, m = w.filter, w.model.n, w.model.m
    shift(w.history.past)
    for j in range(w.history.past.shape[1]):
        w.history.past[0, j] = w.applied[j] if j < m else w.present[n + j]
    if w.started[0]:
        predict(kalman)
    w.started[0] = 1
    if not (dot(kalman.mean, kalman.mean) < _RUNAWAY**2 and kalman.covariance[0, 0] < _RUNAWAY**3):
        for i in range(n):  # as an unstable rig's prediction does in a long gap
            kalman.mean[i] = min(max(0.0, kalman.mean[i]), 1.0)
        _start_afresh(w)


def _read_sensor(w: Estimator, i: int, reading: float) -> int:
    kalman, summary, validation, stuck = w.filter, w.innovations, w.validation, w.stuck_check
    column, regressor = np.zeros(len(kalman.mean)), np.zeros(len(w.learning.mean))  # P Hᵀ and ψ
    predicted = predicted_reading(kalman, i, column, regressor)
    innovation, step, restarting = reading - predicted, reading - validation.last[i], validation.restarting[i]
    relative_variance = innovation_variance(kalman, i, column)
    from_noise = (summary.variances[i] + unseen_variance(summary, i)) * relative_variance
    deviation = math.sqrt(from_noise + quadratic(regressor, w.learning.covariance))

    gate = w.spike_threshold + w.reach[i] * validation.periods[i] + 2.0 * (SIGMAS * deviation + summary.excess[i])
    noise = SIGMAS * math.sqrt(summary.variances[i])
    wait = w.timeout + summary.resolution[i] / (_SLOWEST_MOVE * w.reach[i] + TINY)
    kind = validate(validation, i, reading, predicted, gate, noise, wait)
    predict_residual(stuck, i, kalman.change)
    if kind == JUMP:
        jump(kalman, i, innovation, regressor)
        if not restarting:
            stuck.jumped_to[i], w.jumped[0] = reading, 1
    elif kind == NORMAL:
        gain, change = np.zeros(len(column)), np.zeros(len(regressor))
        add_scaled(gain, 1.0 / relative_variance, column)
        smoothing = _smoothing_gain(w, validation.periods[i])
        observe(summary, i, step, innovation, deviation, smoothing)
        # An excess lasts for 1 / smoothing readings, which together must count as only one.
        if not any_may_be_stuck(stuck):  # θ would learn to explain a stuck sensor, and so hide it
            learn(w.learning, regressor, innovation, from_noise, summary.excess[i] ** 2 / smoothing, change)
        correct(kalman, i, column, gain, regressor, innovation, change)
        stuck.repeats[i] = 0.0 if step != 0.0 else stuck.repeats[i] + 1.0
        hidden_by = summary.resolution[i] if stands_still(stuck, i) else noise
        undo_correction(stuck, i, gain, innovation, summary.means[i], hidden_by, 1.0 / smoothing)
        _check_ringing(w, i, (noise + SIGMAS * summary.resolution[i]) * math.sqrt(smoothing))

    if kind <= JUMP:
        _check_limits(w, i, reading)
    if kind == JUMP or (kind == NORMAL and abs(reading - stuck.last_moved_to[i]) > 2.0 * noise):
        note_move(stuck, i, reading, _time_to_show(w, i))
    elif not validation.faults[i] and not validation.restarting[i] and not is_suspect(validation, i):
        _check_stuck(w, i, noise + summary.resolution[i])
    return kind


def _read_load(w: Estimator, i: int, reading: float) -> int:
    """A load is followed at once where it moves beyond its stated noise, and averaged otherwise."""
    signal, validation = w.signals[i], w.validation
    plausible = validation.lowest[i] <= reading <= validation.highest[i]
    gate = UNLIMITED if plausible else w.spike_threshold
    kind = validate(validation, i, reading, w.present[signal], gate, 0.0, UNLIMITED)
    if kind == JUMP:
        w.present[signal] = reading
    elif kind == NORMAL:
        innovation = reading - w.present[signal]
        share = innovation**2 / (innovation**2 + SIGMAS**2 * w.innovations.variances[i] + TINY)
        w.present[signal] += innovation * clip(share, _LOAD_SMOOTHING, 1.0)
    return kind


def _smoothing_gain(w: Estimator, period: float) -> float:
    """g: the filter's radians in `period` samples."""
    return min(w.bandwidth.value[0] * w.sample_time * period, 1.0)


def _time_to_show(w: Estimator, i: int) -> float:
    """The samples that sensor i may take to show a move."""
    return longest_delay(w) / w.sample_time + w.filter.ages[i] + w.validation.periods[i]


def _check_limits(w: Estimator, i: int, reading: float) -> None:
    """Beyond a limit by more than the noise's standard deviation. A tank cannot be emptier than empty."""
    signal, tolerance = w.signals[i], math.sqrt(w.innovations.variances[i]) + ROUNDING
    below = has_lower_limit(w.model, signal) and reading < -tolerance
    w.beyond_limit[i] = 1 if reading > 1.0 + tolerance or below else 0


def _check_ringing(w: Estimator, i: int, noise: float) -> None:
    """If the loop rings, its delay margin was too small, so the rig is not known as well as it seemed."""
    threshold = max(noise, QUIET / w.bandwidth.peak_gains[i])
    if count_swings(w.ringing, i, w.innovations.means[i], threshold):
        w.rang_at[0] = max(w.rang_at[0], w.bandwidth.delay_margin[0])
        forget(w.learning, _RELEARNING)


def _check_stuck(w: Estimator, i: int, noise: float) -> None:
    kalman, inputs_idle = w.filter, True
    for j in range(w.model.m):
        inputs_idle = inputs_idle and abs(w.applied[j] - w.corrected.safe[j]) < ROUNDING
    by_the_model = kalman.mean[kalman.core + i] + dot(w.stuck_check.residuals[i], kalman.readout[i])
    reporting = w.validation.silence[i] < w.validation.periods[i]
    if reporting and is_stuck(w.stuck_check, i, by_the_model, noise, inputs_idle):
        raise_fault(w.validation, i, STUCK)


def _check_actuators(w: Estimator) -> None:
    """The readings are used where there are any, since the filter would explain a dead input as a long lag."""
    check, kalman, gain = w.actuator_check, w.filter, _smoothing_gain(w, 1.0)
    point, rates = np.zeros(len(kalman.point)), np.zeros(len(kalman.values))
    point[:], rates[:] = kalman.point, kalman.values
    for i in range(len(kalman.sensed)):
        if kalman.sensed[i] < w.model.n and w.validation.silence[i] == 0.0 and not is_suspect(w.validation, i):
            point[kalman.sensed[i]] = w.validation.last[i]
            rates[kalman.sensed[i]] = w.innovations.last_step[i] / (w.validation.periods[i] * w.sample_time)
    for j in range(w.model.m):
        absent_for = time_without_effect(check, j, w.applied[j], point, rates, gain)
        if absent_for > _time_to_show(w, check.sensors[j]):
            raise_fault(w.validation, check.sensors[j], NO_EFFECT)


def _write_estimate(w: Estimator) -> None:
    model, kalman, n = w.model, w.filter, w.model.n
    for i in range(n):
        w.present[i] = kalman.mean[i]
    for j in range(model.m):
        w.present[n + j] = w.applied[j]
    for k in range(model.p):
        w.present[len(w.present) - model.p + k] = kalman.values[n + k]
    w.estimate[:] = w.present
    for i in range(len(kalman.sensed)):
        w.estimate[w.signals[i]] = filtered_reading(kalman, i)
    for i in range(len(w.estimate)):
        w.estimate[i] = model.low[i] + model.span[i] * w.estimate[i]

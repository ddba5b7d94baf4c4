"""One sample's estimate: predict, judge each reading, correct, learn, and set the next gain. Values are in ranges."""

import math

import numpy as np

from .._types import Array
from ..model._corrected import Corrected
from ..model._linear import growth_rate
from ..model._model import Model
from ..model._structure import Structure, idle_range
from ..native._kernel import compile_kernels
from ..native._linalg import dot, quadratic, shift
from ..native._workspace import Workspace
from ..safety._belief import BELIEVED, DOUBTED, JUMPED, MISSING, NO_ANSWER, NO_EFFECT, Belief, blame, judge
from ..safety._effect import Effects, time_without_effect
from ..safety._response import Response, advance, is_overdue, is_still, restart, undo
from ._bandwidth import Bandwidth, choose, place_for
from ._filter import Filter, correct, expected, jump, lead_in, predict, relinearise, spread_of, start
from ._history import History
from ._learning import Learning, forget, lag, lag_doubt, learn, publish
from ._margins import Loop, Margins
from ._noise import Noise, judge_fit, observe, unknown
from ._ringing import Ringing, listen, rings

# What an update found, the worst last.
FRESH, RINGING, SPIKED, LOST, SILENT, FAULTY = 0, 1, 2, 3, 4, 5

_TIMEOUT_SAMPLES = 10
_SURE = 2.0  # standard deviations of the lag that the margin covers
_FORM = 0.4  # of the learnt lag: the margin for its form, which is anything from a dead time to a single lag
_CALMING, _MOST_CALMING = 1.6, 8.0  # times the margin at which the loop rang; times the allowance
_SETTLED = 2.0  # radians at the filter's bandwidth
_ABSURD = 1e6


class Estimator(Workspace):
    """Its sensors are the measured states and outputs, followed by the loads.

    Attributes:
        readings, applied: set these before each `update`. `readings` is by signal, in the rig's units and NaN where
            missing.
        present: every signal, as the planner starts from it: ahead of the rig by the learnt lag.
        estimate: every signal as it is now, in the rig's units.
        allowance: the seconds of unstated lag that are borne at the start.
        least_margin: the seconds that are borne in any case. Ringing raises it.
        rang: how often it did.
    """

    def __init__(
        self, model: Model, structure: Structure, loop: Loop, travel_time: float, allowance: float, least: float
    ) -> None:
        config, n, h = model.config, model.n, model.config.sample_time
        self.model, self.corrected, self.history = model, Corrected(model), History(model)
        self.sample_time, self.allowance, self.margins = h, float(allowance), Margins(loop)
        self.signals = np.append(loop.sensors, n + model.m + np.arange(len(config.loads))).astype(np.int64)
        sensors = sorted(config.sensors, key=lambda sensor: sensor in config.loads)
        self.timeout = math.floor((config["controller.data_timeout"] or _TIMEOUT_SAMPLES * h) / h + 1e-9) + 0.0
        self.threshold = float(config["controller.spike_threshold"])
        self.reach = np.abs(loop.system.c[loop.sensors]) @ np.minimum(structure.fastest * h, 1.0)
        self.reach += np.abs(loop.system.d[loop.sensors]).sum(axis=1)

        adaptation = config["controller.adaptation"]
        sensed = np.where(loop.sensors < n, loop.sensors, loop.sensors - len(model.names) + n + model.p)
        disturbed = np.argmax(np.vstack([loop.pushes, loop.shifts[len(model.names) - model.p :]]), axis=0)
        self.learning = Learning(self.corrected, structure.probes, allowance, adaptation > 0)
        self.filter = Filter(self.learning, self.history, sensed, disturbed, loop.delays / h)
        self.bandwidth = Bandwidth(self.margins, travel_time, adaptation)
        self.noise = Noise(np.array([sensor.noise / sensor.span for sensor in sensors]))
        self.response = Response(model, sensed, disturbed, growth_rate(loop.system.a))
        self.belief = Belief(
            sensors, idle_range(model)[:, self.signals], h, self.timeout, config["controller.method"] != "excitation"
        )
        self.ringing = Ringing(self.belief.periods[: len(sensed)], allowance / h)
        self.least_margin = np.full(1, least if adaptation else allowance)
        self.rang = np.zeros(1)

        self.effects = Effects(self.corrected, _witnesses(loop, travel_time))

        self.started = np.zeros(1, dtype=np.int64)
        self.readings = np.full(len(model.names), math.nan)
        self.present, self.estimate = model.scale(model.initial), model.initial.copy()
        self.applied = self.present[n : n + model.m].copy()
        self.pack()
        self.update, self.refresh, begin = compile_kernels(self, _update, _refresh, _start_afresh)
        begin()


def _witnesses(loop: Loop, travel_time: float) -> Array:
    system = loop.system
    responses = system.c @ np.linalg.solve(1j / travel_time * np.eye(len(system.a)) - system.a, system.b) + system.d
    return np.argmax(np.abs(responses[loop.sensors]), axis=0)


def margin(w: Estimator) -> float:
    """Kernel: the seconds of lag, beyond the learnt, that the loop must bear."""
    return max(w.least_margin[0], _FORM * lag(w.learning) + _SURE * lag_doubt(w.learning))


def unrest(w: Estimator) -> float:
    """Kernel: about how far noise and recent surprises move a command, in ranges."""
    total = 0.0
    for i in range(len(w.filter.sensed)):
        total += w.bandwidth.peaks[i] * (math.sqrt(w.noise.variances[i]) + w.noise.excess[i, 0] + w.noise.excess[i, 1])
    return total


def _start_afresh(w: Estimator) -> int:
    """Forget what was learnt, and take each sensor's next reading as it is."""
    forget(w.learning)
    start(w.filter)
    w.noise.misfit[:], w.noise.excess[:], w.effects.absent_for[:] = 0.0, 0.0, 0.0
    for i in range(len(w.signals)):
        w.belief.fresh[i] = 1
    _choose_gain(w)
    return 0


def _refresh(w: Estimator) -> int:
    """After the filter's state and θ were set from outside."""
    publish(w.learning)
    relinearise(w.filter)
    _choose_gain(w)
    return 0


def _choose_gain(w: Estimator) -> None:
    choose(w.bandwidth, place_for(w.bandwidth, margin(w), w.noise.variances), w.model.n, w.filter.noise)


def _update(w: Estimator) -> int:
    model, n, m, q = w.model, w.model.n, w.model.m, len(w.filter.sensed)
    shift(w.history.past)
    for j in range(w.history.past.shape[1]):
        w.history.past[0, j] = w.applied[j] if j < m else w.present[n + j]
    if w.started[0]:
        predict(w.filter)
    if not dot(w.filter.mean, w.filter.mean) + w.filter.covariance[0, 0] / _ABSURD < _ABSURD * _ABSURD:
        for i in range(n):  # the prediction ran away, as an unstable rig's does in a long gap
            w.filter.mean[i] = min(max(0.0, w.filter.mean[i]), 1.0)
        _start_afresh(w)
    outcome, faults = FRESH, 0
    for i in range(len(w.signals)):
        faults += w.belief.faults[i]
        signal = w.signals[i]
        reading = (w.readings[signal] - model.low[signal]) / model.span[signal]
        verdict = _read_sensor(w, i, reading) if i < q else _read_load(w, i, reading)
        if verdict == MISSING and w.belief.silence[i] >= w.belief.periods[i]:
            outcome = max(outcome, SILENT if w.belief.silence[i] > w.belief.patience[i] else LOST)
        elif verdict == DOUBTED:
            outcome = max(outcome, SPIKED)
    relinearise(w.filter)
    if not w.started[0]:
        lead_in(w.filter)
    w.started[0] = 1
    _check_effects(w)
    for i in range(len(w.signals)):
        if w.belief.faults[i]:
            outcome = FAULTY
    if outcome == FAULTY and faults == 0:  # what a lying sensor taught is wrong
        _start_afresh(w)
    _choose_gain(w)
    _publish(w)
    w.ringing.left[0] -= 1.0
    return max(outcome, RINGING if rings(w.ringing) else FRESH)


def _read_sensor(w: Estimator, i: int, reading: float) -> int:
    kalman, noise = w.filter, w.noise
    column, regressor = np.zeros(len(kalman.mean)), np.zeros(len(w.learning.mean))
    predicted = expected(kalman, i, column, regressor)
    innovation, deviation, spread = reading - predicted, math.sqrt(noise.variances[i]), spread_of(kalman, i, column)
    variance = (noise.variances[i] + unknown(noise, i)) * spread
    explained = quadratic(regressor, w.learning.covariance) + variance
    gate = (
        w.threshold + w.reach[i] * w.belief.periods[i] + 6.0 * math.sqrt(explained) + 2.0 * math.sqrt(noise.misfit[i])
    )
    band = 3.0 * deviation
    wait = w.timeout + 20.0 * noise.resolution[i] / max(w.reach[i], 1e-9)  # a coarse sensor shows life late
    fresh, changed = w.belief.fresh[i] > 0, reading != w.belief.last[i]
    verdict = judge(w.belief, i, reading, predicted, gate, band, wait)
    advance(w.response, i, kalman.change)
    if verdict == JUMPED:
        jump(kalman, i, innovation, regressor)
        if not fresh:
            w.response.jumped_to[i] = reading
    elif verdict == BELIEVED:
        pace = min(w.bandwidth.value[0] * w.sample_time * w.belief.periods[i], 1.0)
        observe(noise, i, reading, innovation)
        judge_fit(noise, i, innovation, explained, pace)
        change = np.zeros(len(regressor))
        learn(w.learning, regressor, innovation, variance, noise.misfit[i] / pace, change)
        correct(kalman, column, regressor, spread, innovation, change)
        if listen(w.ringing, i, innovation, pace, 4.0 * (deviation + noise.resolution[i]), w.bandwidth.peaks[i]):
            _calm(w)
        w.response.repeats[i] = 0 if changed else w.response.repeats[i] + 1
        usual = noise.resolution[i] if is_still(w.response, i) else band
        undo(w.response, i, column, innovation / spread, usual / spread, pace)
    if verdict == JUMPED or (verdict == BELIEVED and abs(reading - w.response.anchors[i]) > band):
        restart(w.response, i, reading, _patience_for(w, i))
    elif not w.belief.faults[i] and not w.belief.fresh[i] and w.belief.strikes[i] == 0.0:
        _check_answer(w, i, band + noise.resolution[i])
    return verdict


def _read_load(w: Estimator, i: int, reading: float) -> int:
    """A load is followed at once where it moves beyond its stated noise, and averaged otherwise."""
    signal = w.signals[i]
    surprise = reading - w.present[signal]
    outside = reading < w.belief.lowest[i] or reading > w.belief.highest[i]
    verdict = judge(w.belief, i, reading, w.present[signal], w.threshold if outside else _ABSURD, 0.0, _ABSURD)
    if verdict < DOUBTED:
        share = surprise * surprise / (surprise * surprise + 9.0 * w.noise.variances[i] + 1e-300)
        w.present[signal] += surprise * (1.0 if verdict == JUMPED else max(share, 0.1))
    return verdict


def _calm(w: Estimator) -> None:
    """The margin was too small, so the lag is not known as well as it seemed."""
    wider = _CALMING * max(margin(w), w.bandwidth.borne[0])
    w.least_margin[0] = max(w.least_margin[0], min(wider, _MOST_CALMING * w.allowance))
    w.rang[0] += 1.0
    for k in range(w.learning.numbers + w.learning.stages):
        w.learning.covariance[k, k] += 0.25 * w.learning.prior[k]


def _patience_for(w: Estimator, i: int) -> float:
    """The samples that sensor i may take to show a move."""
    return (lag(w.learning) + margin(w)) / w.sample_time + w.filter.ages[i] + w.belief.periods[i]


def _check_answer(w: Estimator, i: int, band: float) -> None:
    kalman, idle = w.filter, True
    for j in range(w.model.m):
        idle = idle and abs(w.applied[j] - w.corrected.safe[j]) < 1e-6
    unlagged = kalman.mean[kalman.core + i] + dot(w.response.shadows[i], kalman.readout[i])
    if w.belief.silence[i] < w.belief.periods[i] and is_overdue(w.response, i, unlagged, band, idle):
        blame(w.belief, i, NO_ANSWER)


def _check_effects(w: Estimator) -> None:
    pace = w.bandwidth.value[0] * w.sample_time
    for j in range(w.model.m):
        absent, witness = (
            time_without_effect(w.effects, j, w.applied[j], w.filter.point, w.filter.values, pace),
            w.effects.witnesses[j],
        )
        if absent > _patience_for(w, witness) + _SETTLED / pace:
            blame(w.belief, witness, NO_EFFECT)


def _publish(w: Estimator) -> None:
    model, kalman, n = w.model, w.filter, w.model.n
    for j in range(model.m):
        w.present[n + j] = w.applied[j]
    for i in range(len(w.present)):
        row = i - len(w.present) + n + model.p
        behind = 0.0
        if i < n:
            w.present[i], behind = kalman.mean[i], kalman.trail[i]
        elif row >= n:
            w.present[i], behind = kalman.values[row], dot(kalman.trail, kalman.jacobian[row])
        w.estimate[i] = model.low[i] + model.span[i] * (w.present[i] - behind)

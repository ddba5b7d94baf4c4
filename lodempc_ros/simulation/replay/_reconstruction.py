"""The closed loop of our controller on the disturbance that is reconstructed from a log.

With F the learnt model, x̂ the estimates along the log, and u° and y° the log's inputs and readings:

    w[k] = x̂[k+1] − F(x̂[k], u°[k])        the disturbance is whatever the model does not explain
    x[k+1] = F(x[k], u[k]) + w[k]
    y[k] = y°[k] + h(x[k]) − h(x̂[k])        so the readings have the log's own noise

With the log's inputs, this gives the log back. For a linear rig and a true model it is exact under any inputs, wherever
the disturbance enters and whatever the error of x̂. Neither run of the model is left to itself, so the rig may be
unstable. But the model's own error passes for a disturbance, which is not what it would be under other inputs.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...estimation._estimator import Estimator
from ...estimation._filter import Filter, predict, predicted_reading, start
from ...estimation._history import History
from ...native._kernel import compile_kernels
from ...native._linalg import shift
from ...native._workspace import Workspace
from ...safety._interlock import Interlock
from ._following import Follower
from ._samples import Samples
from ._shadow import Shadow


@dataclass(frozen=True)
class Simulated:
    """The arrays have a row for each sample.

    Attributes:
        readings: as those of the `Shadow`.
        statuses: how many samples had each.
        trip: why the interlock would have stopped the rig; empty if it would not. The simulation goes on regardless.
        has_preview, out_of_reach: as of the `Follower`.
    """

    readings: Array
    commands: Array
    statuses: Counter[str]
    trip: str
    has_preview: bool
    out_of_reach: int


class _ModelRun(Workspace):
    """An estimator's model, with its dead times and its learnt lag, and without any correction. In ranges."""

    def __init__(self, estimator: Estimator) -> None:
        theirs, self.history = estimator.filter, History(estimator.model)
        self.filter = Filter(estimator.learning, self.history, theirs.sensed, theirs.disturbed, theirs.ages)
        self.pack()


class _Difference(Workspace):
    """Two runs of the model: one under the log's inputs, and one under ours. In ranges.

    Attributes:
        estimate, logged_drives, our_drives: x̂ with its disturbances, and the inputs and loads. Set them first.
        readings: by sensor, how much more it reads under our inputs.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.logged, self.ours = _ModelRun(estimator), _ModelRun(estimator)
        self.estimate, self.readings = np.zeros(estimator.filter.core), np.zeros(len(estimator.predictions))
        self.logged_drives, self.our_drives = np.zeros((2, estimator.history.past.shape[1]))
        self.pack()
        self.begin, self.advance = compile_kernels(self, _begin, _advance)


def _begin(w: _Difference) -> int:
    """Kernel: both runs are the same."""
    _start_run(w.logged, w.estimate, w.logged_drives)
    _start_run(w.ours, w.estimate, w.logged_drives)
    w.readings[:] = 0.0
    return 0


def _start_run(w: _ModelRun, estimate: Array, drives: Array) -> None:
    for age in range(len(w.history.past)):
        w.history.past[age] = drives
    for i in range(w.filter.model.n):
        w.filter.mean[i] = estimate[i]
    for j in range(w.filter.model.t):
        w.filter.point[w.filter.model.n + j] = drives[w.filter.model.tap_signal[j] - w.filter.model.n]
    start(w.filter)


def _advance(w: _Difference) -> int:
    """Kernel: both runs get the disturbance that takes the log's run to the estimate, and go through a sample."""
    for i in range(len(w.estimate)):
        w.ours.filter.mean[i] += w.estimate[i] - w.logged.filter.mean[i]
        w.logged.filter.mean[i] = w.estimate[i]
    w.readings[:] = 0.0
    _advance_run(w.ours, w.our_drives, 1.0, w.readings)
    _advance_run(w.logged, w.logged_drives, -1.0, w.readings)
    return 0


def _advance_run(w: _ModelRun, drives: Array, sign: float, readings: Array) -> None:
    kalman, model = w.filter, w.filter.model
    shift(w.history.past)
    w.history.past[0] = drives
    for i in range(model.n):
        if model.floors[i]:
            kalman.mean[i] = max(kalman.mean[i], -model.low[i] / model.span[i])
        kalman.point[i] = kalman.mean[i]
    kalman.sensitivity[:] = 0.0  # nothing is learnt here, and on an unstable rig it would overflow
    predict(kalman)
    for i in range(len(readings)):
        column, regressor = np.zeros(len(kalman.mean)), np.zeros(len(kalman.learning.mean))
        readings[i] += sign * predicted_reading(kalman, i, column, regressor)


def simulate(samples: Samples, shadow: Shadow, on_sample: Callable[[], object]) -> Simulated:
    """A new controller takes over at the start, after each gap, and after each time for which the log is blind.

    Nothing is known of the disturbance while a check has fired on the log, so the log's own loop has the rig then.
    """
    config, follower, difference = samples.config, Follower(samples), _Difference(shadow.best_known)
    model, columns = shadow.best_known.model, shadow.columns
    inputs = slice(model.n, model.n + model.m)
    low, size = model.low[inputs], model.span[inputs]
    drives = np.hstack([(samples.inputs - low) / size, shadow.loads])
    spans, names = np.array([config.sensors[i].span for i in columns]), [sensor.name for sensor in config.sensors]
    readings, commands = samples.readings.copy(), samples.inputs.copy()
    statuses, interlock = Counter[str](), Interlock(config, math.inf)
    for stretch in samples.stretches:
        for k in stretch:
            is_theirs = k == stretch.start or shadow.is_blind[k] or shadow.is_blind[k - 1]
            difference.estimate[:], difference.logged_drives[:] = shadow.states[k], drives[k]
            follower.prepare(k)
            if is_theirs:
                difference.begin()
            readings[k, columns] += spans * difference.readings
            if shadow.is_blind[k]:
                follower.watch(readings[k])
            else:
                step = follower.take_over(readings[k]) if is_theirs else follower.control(readings[k])
                commands[k] = list(step.command.values())
                statuses[step.status] += 1
                interlock.read(dict(zip(names, readings[k].tolist(), strict=True)), samples.times[k])
            difference.our_drives[:] = drives[k]
            difference.our_drives[: model.m] = (commands[k] - low) / size
            difference.advance()
            on_sample()
    accepted = np.where(np.isfinite(shadow.readings), readings[:, columns], np.nan)
    return Simulated(accepted, commands, statuses, interlock.latch, follower.has_preview, follower.out_of_reach)

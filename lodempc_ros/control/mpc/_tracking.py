"""Whether the rig is missing its reference, judged by the estimates and not by the plan. Values are in ranges."""

import math

import numpy as np

from ..._types import Array
from ...model._equilibrium import OperatingPoint
from ...model._steady import TOLERANCE
from ...model._structure import LinearSystem
from ...native._linalg import SETTLING, clip, dot
from ...native._workspace import Workspace
from .._cycling import Cycling
from ..references._trajectories import HIGH, LOW, is_moving, value_at
from ._target import SteadyStateTarget

ON_TRACK, MISSED, UNREACHABLE, AT_RISK = range(4)
ON_TARGET = 0.005  # a smaller error, beyond the noise and the ripple, is none
_PROGRESS = 0.95  # an error that falls to this share of what it was is on its way
_LOAD_SIGMAS = 2.0  # of the unexplained innovations: the error that a moving load causes while the loop can answer it
_MOST_OF_LOAD = 0.05  # a larger error is a miss, whatever its cause
_AT_LIMIT = 0.05  # which leaves room for the back-off


class Tracking(Workspace):
    """Attributes:

    errors, references: by signal: what it lacks to be at its reference or in its band, and that reference.
    least_error, waited: the largest of the errors when it last made progress, and the samples without any.
    sensitivity: by the file's model, how each signal's steady state moves with each reference.
    observed: by signal, whether it is an input or has a sensor.
    swings: by input and signal, the further ripple while that input cycles.
    is_compromise: there are more references than inputs, so the errors count from the target.
    """

    def __init__(
        self, target: SteadyStateTarget, ripple: Array, horizon: float, cycling: Cycling, swings: Array
    ) -> None:
        self.target, self.estimator, self.ripple, config = target, target.estimator, ripple, target.model.config
        self.horizon = float(horizon + target.model.tap_delay.max())
        self.has_cycling, self.cycling, self.swings = bool(cycling.cycles.any()), cycling, swings
        self.errors, self.references = np.zeros((2, len(ripple)))
        self.least_error, self.waited = np.zeros((2, 1))
        self.sensitivity, self.is_compromise = np.zeros((len(ripple), len(ripple))), np.zeros(1, dtype=np.int64)
        observed = {*config.inputs, *config.sensors} - {*config.loads}
        self.observed = np.array([signal in observed for signal in config.signals], dtype=np.int64)
        self.pack()

    def restart(self, target: OperatingPoint, system: LinearSystem) -> None:
        signals, n = np.hstack([system.c, system.d]), len(system.a)
        rates = np.hstack([system.a, system.b]) / self.target.model.rate_scale[:, None]
        self.sensitivity[:] = 0.0
        self.sensitivity[:, target.referenced] = signals @ np.linalg.pinv([*rates, *signals[target.referenced]])[:, n:]
        self.is_compromise[0] = (target.low == target.high).sum() > system.b.shape[1]
        self.forget()

    def forget(self) -> None:
        """The reference has all its time again."""
        self.least_error[0], self.waited[0] = math.inf, 0.0


def check_tracking(w: Tracking) -> int:
    """Kernel. A reference is missed once its error has made no progress for a horizon and the filter's settling.

    It stays missed until the error has been small for one radian of the filter, so a swing through it does not count.
    """
    estimator, error = w.estimator, _measure_errors(w)
    radian = 1.0 / (estimator.bandwidth.value[0] * estimator.sample_time)  # in samples
    patience = w.horizon / estimator.sample_time + SETTLING * radian
    if error <= ON_TARGET:
        w.least_error[0], w.waited[0] = 0.0, max(min(w.waited[0], patience + radian) - 1.0, 0.0)
    elif error < _PROGRESS * w.least_error[0] and w.waited[0] <= patience:
        w.least_error[0], w.waited[0] = error, 0.0
    else:
        w.waited[0] += 1.0
    if w.waited[0] <= patience:
        return ON_TRACK
    return UNREACHABLE if _is_held_back_by_a_limit(w) else MISSED


def _measure_errors(w: Tracking) -> float:
    """Gives the largest, less noise, ripple and a moving load's part. A reference's jump is no lack of progress."""
    steady, trajectories, model = w.target.steady, w.target.trajectories, w.target.model
    largest, noise, of_load, unexplained = 0.0, 0.0, 0.0, np.zeros(len(w.errors))  # the readings less the estimate
    for i in range(len(w.estimator.filter.sensed)):
        noise = max(noise, math.sqrt(w.estimator.innovations.variances[i]))
        unexplained[w.estimator.signals[i]] = w.estimator.innovations.means[i]
        of_load = max(of_load, _LOAD_SIGMAS * math.sqrt(w.estimator.innovations.unexplained[i]))
    for j in range(model.m):
        of_load = of_load if abs(w.estimator.applied[j] - 0.5) < 0.5 - ON_TARGET else 0.0
    w.errors[:] = 0.0
    for i in range(len(w.errors)):
        if steady.weight[i] == 0.0 or (w.is_compromise[0] > 0 and is_moving(trajectories, i, 0.0)):
            continue
        value = (w.estimator.estimate[i] - model.low[i]) / model.span[i] + unexplained[i]
        if model.n <= i < model.n + model.m:  # a command moves about, so its target stands for it
            value = steady.point[i]
        low, high = value_at(trajectories, i, 0.0, LOW), value_at(trajectories, i, 0.0, HIGH)
        w.errors[i] = (steady.point[i] if w.is_compromise[0] else clip(value, low, high)) - value
        ripple = w.ripple[i]
        if w.has_cycling:
            for j in range(model.m):
                ripple += w.swings[j, i] if _must_cycle(w, j) else 0.0
        largest = max(largest, abs(w.errors[i]) - noise - ripple - min(of_load, _MOST_OF_LOAD))
        reference = clip(0.5, low, high)
        if abs(reference - w.references[i]) > _AT_LIMIT:
            w.least_error[0] += abs(reference - w.references[i])
        w.references[i] = reference
    return largest


def _must_cycle(w: Tracking, j: int) -> bool:
    model, i = w.target.model, w.target.model.n + j
    return w.cycling.running[j] == 0 or model.low[i] + model.span[i] * w.target.steady.point[i] < w.cycling.least[j]


def _is_held_back_by_a_limit(w: Tracking) -> bool:
    """A signal that is observed, and not just estimated, stands at a limit, where the target has it too. And the file's
    own model agrees that the reference lies that way, so this does not rest on what was learnt.
    """
    steady = w.target.steady
    for i in range(len(w.errors)):
        outward = 1.0 if steady.point[i] > 0.5 else -1.0
        at_limit = abs(steady.point[i] - 0.5) > 0.5 - ON_TARGET
        arrived = abs(w.estimator.present[i] - clip(steady.point[i], 0.0, 1.0)) < _AT_LIMIT
        if w.observed[i] and at_limit and arrived and outward * dot(w.sensitivity[i], w.errors) > -TOLERANCE:
            return True
    missed = 0.0  # by the target, which a moving limit may hold back
    for i in range(len(w.errors)):
        missed = max(missed, steady.low[i] - steady.point[i], steady.point[i] - steady.high[i])
    excess = -math.inf
    for row in range(len(steady.excess)):
        excess = max(excess, steady.excess[row])
    return excess > -ON_TARGET and missed > ON_TARGET

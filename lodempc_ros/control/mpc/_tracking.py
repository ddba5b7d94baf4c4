"""Whether the rig is missing its reference, judged by the estimates and not by the plan. Values are in ranges."""

import math

import numpy as np

from ..._types import Array
from ...model._equilibrium import OperatingPoint
from ...model._steady import IDLE, TOLERANCE
from ...model._structure import LinearSystem
from ...native._linalg import SETTLING, clip, dot
from ...native._workspace import Workspace
from ...safety._tolerances import ON_TARGET, reference_tolerance
from ..commands._ripple import least_ripple, list_gaps
from ..references._trajectories import HIGH, LOW, is_moving, value_at
from ._target import SteadyStateTarget

ON_TRACK, MISSED, UNREACHABLE, AT_RISK = range(4)
_PROGRESS = 0.95  # an error that falls to this share of what it was is on its way
_LOAD_SIGMAS = 2.0  # of the unexplained innovations: the error that a moving load causes while the loop can answer it
_MOST_OF_LOAD = 0.05  # a larger error is a miss, whatever its cause
_AT_LIMIT = 0.05  # which leaves room for the back-off


class Tracking(Workspace):
    """Each signal has its own tolerance. Those of one loop share their time, since one's move may pull another away.

    Attributes:
        errors, references: by signal: what it lacks to be at its reference or in its band, and that reference.
        largest, least_error, waited: by loop, the largest error less what noise, ripple and loads excuse; that when
            it last made progress, which is a share of it and so must keep ON_TARGET; and the samples without any.
        sensitivity: by the file's model, how each signal's steady state moves with each reference.
        gaps, gap_inputs: the stretches that the inputs cannot take, and whose each is.
        ripple: by input, what each signal must swing by if it needs such a value.
        is_compromise: by signal: the first rank, which it is of, outnumbers the inputs. Errors count from the target.
        is_away: by signal, whether its error is more than what is excused.
    """

    def __init__(self, target: SteadyStateTarget, horizon: float) -> None:
        self.target, self.estimator, config = target, target.estimator, target.model.config
        self.horizon, count = float(horizon + target.model.tap_delay.max()), len(config.signals)
        self.gaps, self.gap_inputs = list_gaps(config)
        self.ripple = np.zeros((len(config.inputs), count))
        self.errors, self.references, self.largest, self.least_error, self.waited = np.zeros((5, count))
        self.sensitivity = np.zeros((count, count))
        self.is_compromise, self.is_away = np.zeros((2, count), dtype=np.int64)
        self.pack()

    def restart(self, target: OperatingPoint, system: LinearSystem) -> None:
        signals, n = np.hstack([system.c, system.d]), len(system.a)
        rates = np.hstack([system.a, system.b]) / self.target.model.rate_scale[:, None]
        self.sensitivity[:] = 0.0
        judged, is_first = target.referenced[~target.is_preferred[target.referenced]], target.ranks == 0
        self.sensitivity[:, judged] = signals @ np.linalg.pinv([*rates, *signals[judged]])[:, n:]
        self.is_compromise[:] = is_first & ((target.low == target.high)[is_first].sum() > system.b.shape[1])
        self.ripple[:] = least_ripple(self.target.model.config, system)
        forget_misses(self)


def forget_misses(w: Tracking) -> None:
    """Kernel: the references have all their time again."""
    w.least_error[:], w.waited[:] = math.inf, 0.0


def check_tracking(w: Tracking) -> int:
    """Kernel. A reference is missed once its error has made no progress for a horizon and the filter's settling.

    It stays missed until the error has been small for one radian of the filter, so a swing through it does not count.
    One that gives way to a higher priority is missed at once.
    """
    estimator, is_missed = w.estimator, False
    radian = 1.0 / (estimator.bandwidth.value[0] * estimator.sample_time)  # in samples
    patience = w.horizon / estimator.sample_time + SETTLING * radian
    _measure_errors(w)
    for loop in range(len(w.largest)):
        if w.largest[loop] <= ON_TARGET:
            w.least_error[loop], w.waited[loop] = 0.0, max(min(w.waited[loop], patience + radian) - 1.0, 0.0)
        elif w.largest[loop] < _PROGRESS * w.least_error[loop] and w.waited[loop] <= patience:
            w.least_error[loop], w.waited[loop] = w.largest[loop], 0.0
        else:
            w.waited[loop] += 1.0
        is_missed = is_missed or w.waited[loop] > patience
    for i in range(len(w.errors)):
        is_missed = is_missed or (w.target.steady.ranks[i] > 0 and gives_way(w, i))
    if not is_missed:
        return ON_TRACK
    return UNREACHABLE if _is_held_back_by_a_limit(w) else MISSED


def gives_way(w: Tracking, i: int) -> bool:
    """Kernel: whether signal i is away from its reference, and the target leaves it on that side."""
    steady = w.target.steady
    lacking = clip(steady.point[i], steady.low[i], steady.high[i]) - steady.point[i]
    return w.is_away[i] > 0 and abs(lacking) > ON_TARGET and lacking * w.errors[i] > 0.0


def _measure_errors(w: Tracking) -> None:
    """A reference's jump is no lack of progress. A ripple around it spends most of its time within half its peak."""
    steady, trajectories, model, estimator = w.target.steady, w.target.trajectories, w.target.model, w.estimator
    unexplained, of_load = np.zeros(len(w.errors)), np.zeros(len(w.errors))  # the readings less the estimate
    _read_innovations(w, unexplained, of_load)
    w.errors[:], w.largest[:], w.is_away[:] = 0.0, 0.0, 0
    for i in range(len(w.errors)):
        if steady.weight[i] == 0.0 or steady.is_preferred[i] > 0:
            continue
        if w.is_compromise[i] > 0 and is_moving(trajectories, i, 0.0):
            continue
        value, loop = (estimator.estimate[i] - model.low[i]) / model.span[i] + unexplained[i], estimator.loops[i]
        if model.n <= i < model.n + model.m:  # a command moves about, so its target stands for it
            value = steady.point[i]
        low, high = value_at(trajectories, i, 0.0, LOW), value_at(trajectories, i, 0.0, HIGH)
        w.errors[i] = (steady.point[i] if w.is_compromise[i] else clip(value, low, high)) - value
        ripple = _forced_ripple(w, i)
        tolerance = reference_tolerance(estimator.noises[i], 0.5 * ripple) + of_load[loop]
        w.largest[loop] = max(w.largest[loop], abs(w.errors[i]) - tolerance + ON_TARGET)
        w.is_away[i] = 1 if abs(w.errors[i]) > tolerance + 0.5 * ripple else 0
        reference = clip(0.5, low, high)
        if abs(reference - w.references[i]) > _AT_LIMIT:
            w.least_error[loop] += abs(reference - w.references[i])
        w.references[i] = reference


def _read_innovations(w: Tracking, means: Array, of_load: Array) -> None:
    """`means` by signal. `of_load` by loop: what a moving load causes, unless one of its inputs is at a limit."""
    estimator, model = w.estimator, w.target.model
    for i in range(len(estimator.filter.sensed)):
        signal, error = estimator.signals[i], _LOAD_SIGMAS * math.sqrt(estimator.innovations.unexplained[i])
        means[signal] = estimator.innovations.means[i]
        of_load[estimator.loops[signal]] = clip(error, of_load[estimator.loops[signal]], _MOST_OF_LOAD)
    for j in range(model.m):
        if abs(estimator.applied[j] - 0.5) >= 0.5 - ON_TARGET and not _is_spare(w, model.n + j):
            of_load[estimator.loops[model.n + j]] = 0.0


def _is_spare(w: Tracking, i: int) -> bool:
    """Whether signal i is an input that the target leaves at `safe` only because the references do not need it."""
    steady, j = w.target.steady, i - w.target.model.n
    if steady.pace[0] == 0.0 or not 0 <= j < len(steady.safe):
        return False
    return abs(steady.point[i] - steady.safe[j]) < IDLE and _missed_by_target(w) <= ON_TARGET


def _missed_by_target(w: Tracking) -> float:
    steady, missed = w.target.steady, 0.0
    for i in range(len(w.errors)):
        if not steady.is_preferred[i]:
            missed = max(missed, steady.low[i] - steady.point[i], steady.point[i] - steady.high[i])
    return missed


def _forced_ripple(w: Tracking, i: int) -> float:
    """Of the inputs whose steady state lies in one of their gaps. One that rests at a limit makes no ripple."""
    ripple = 0.0
    for gap in range(len(w.gaps)):
        needed = w.target.steady.point[w.target.model.n + w.gap_inputs[gap]]
        if ON_TARGET < needed < 1.0 - ON_TARGET and w.gaps[gap, 0] <= needed < w.gaps[gap, 1]:
            ripple += w.ripple[w.gap_inputs[gap], i]
    return ripple


def _is_held_back_by_a_limit(w: Tracking) -> bool:
    """A signal that is observed, and not just estimated, stands at a limit, where the target has it too. And the file's
    own model agrees that the reference lies that way, so this does not rest on what was learnt.
    """
    steady, model = w.target.steady, w.target.model
    for i in range(len(w.errors)):
        is_observed = not (w.estimator.is_estimated[i] or model.n + model.m <= i < model.first_output)  # nor a load
        outward = 1.0 if steady.point[i] > 0.5 else -1.0
        at_limit = abs(steady.point[i] - 0.5) > 0.5 - ON_TARGET and not _is_spare(w, i)
        arrived = abs(w.estimator.present[i] - clip(steady.point[i], 0.0, 1.0)) < _AT_LIMIT
        if is_observed and at_limit and arrived and outward * dot(w.sensitivity[i], w.errors) > -TOLERANCE:
            return True
    for row in range(len(steady.excess)):  # a moving limit may hold the target back
        if steady.excess[row] > -ON_TARGET:
            return _missed_by_target(w) > ON_TARGET
    return False

"""Tells an oscillation of the loop from a load that swings. Values are in ranges, and times in samples.

Planned moves leave no innovations. But ringing, a sticking valve and a periodic load all make the mean innovation swing
regularly. They differ in what a lower gain does, so the delay margin is widened on trial:

    the swing dies away                                      the loop rang, and stays calmer
    it goes on, and the inputs run into their limits         unless it is just as quick, the gain is lowered further
    it goes on much more slowly, and the inputs are free     an actuator sticks, for which a lower gain is no cure
    it goes on as before                                     it is a load
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import ROUNDING, unless_tiny
from ..native._stateful import Stateful

NOTHING, RANG, STICKS = range(3)
NO_TRIAL = -1

_SWINGS = 3.0  # in a row that are like the last one on their side
_SWINGS_IF_SLOW = 14.0  # by then a load's cycle has been learnt, and leaves no swing
_SLOWEST = 10.0  # times the delays in the loop: a longer half period is seldom its ringing
_ALIKE = 0.7  # the least ratio of two swings' lengths, and of a swing's size to the last one's
_SAME = 0.9  # the same for two periods of a load, and for its swings
_DIED = 0.4  # of the size before the trial
_TRIAL = 4.0  # the factor on the delay margin. Half of that margin stays if the loop rang.
_RECOVERY = 100.0  # periods of the ringing, in which the margin falls back by e. That doubles each time.
_LONGEST_TRIAL = 60.0  # half periods


class Ringing(Stateful):
    """Attributes:

    means: by sensor, the mean innovation.
    side, age, peak: by sensor, the present swing's sign, length and size.
    ages, peaks: by sensor, those of the two swings before it, the later first.
    count: by sensor, of the regular swings in a row.
    cleared: by sensor, the size of a swing that has been tried, and was no ringing. Only twice that is tried again.
    since_limits: by input, the time since it was at its `min` and its `max`. One that comes in steps does not count.
    tried: the sensor on trial, or NO_TRIAL.
    half_period, size, gain: of its swing and of the filter, before the trial.
    elapsed, quiet_for: the time since the margin was widened, and since the swing was large.
    lowest, highest: by input, its extremes in the trial.
    margin, trial_margin, greatest_margin: in seconds, what ringing and the trial ask for, and the most that can be had.
    initial_margin: in samples. The loop's delays count as at least half of it, since they may have been learnt wrongly.
    may_stick: an input that moves in steps swings as a sticking one does, so only a continuous one is suspected.
    recovery: the time in which `margin` falls by e.
    finding, time_left: what was found last, and for how long it is still reported.
    """

    def __init__(self, periods: Array, is_continuous: Array, initial_margin: float, greatest_margin: float) -> None:
        self.periods, self.is_continuous, self.greatest_margin = periods, is_continuous, greatest_margin
        self.initial_margin, self.may_stick = float(initial_margin), bool(is_continuous.any())
        self.means, self.side, self.age, self.peak, self.count, self.cleared = np.zeros((6, len(periods)))
        self.ages, self.peaks = np.zeros((2, len(periods), 2))
        self.since_limits = np.full((len(is_continuous), 2), math.inf)
        self.tried, self.finding = np.full(1, NO_TRIAL), np.zeros(1, dtype=np.int64)
        self.half_period, self.size, self.gain, self.elapsed, self.quiet_for = np.zeros((5, 1))
        self.lowest, self.highest = np.zeros((2, len(is_continuous)))
        self.margin, self.trial_margin, self.recovery, self.time_left = np.zeros((4, 1))
        self.keep("means", "side", "age", "peak", "count", "cleared", "ages", "peaks", "since_limits", "tried")
        self.keep("half_period", "size", "gain", "elapsed", "quiet_for", "lowest", "highest")
        self.keep("margin", "trial_margin", "recovery", "finding", "time_left")
        self.pack()


def pass_time(w: Ringing, applied: Array) -> None:
    """Kernel: once a sample. What is reported when a trial begins stays so until its end."""
    for j in range(len(applied)):
        for side in range(2):
            is_there = w.is_continuous[j] > 0 and abs(applied[j] - side) < ROUNDING
            w.since_limits[j, side] = 0.0 if is_there else w.since_limits[j, side] + 1.0
    if w.margin[0] > 0.0:
        w.margin[0] = unless_tiny(w.margin[0] - w.margin[0] / w.recovery[0])
    if w.tried[0] == NO_TRIAL:
        w.time_left[0] = max(w.time_left[0] - 1.0, 0.0)
        return
    w.elapsed[0] += 1.0
    w.quiet_for[0] += 1.0
    has_settled = w.elapsed[0] > 2.0 * w.half_period[0]
    for j in range(len(applied)):
        w.lowest[j] = min(w.lowest[j], applied[j]) if has_settled else applied[j]
        w.highest[j] = max(w.highest[j], applied[j]) if has_settled else applied[j]


def count_swings(w: Ringing, i: int, innovation: float, gain: float, threshold: float) -> bool:
    """Kernel: True each time that sensor i's mean innovation ends a swing, by passing `threshold` on the other side."""
    w.means[i] += (w.gain[0] if w.tried[0] == i else gain) * (innovation - w.means[i])
    w.age[i] += w.periods[i]
    if w.means[i] * w.side[i] > 0.0:
        w.peak[i] = max(w.peak[i], abs(w.means[i]))
        return False
    if w.tried[0] == i:  # the swing is judged by what it was, whatever the gain is now
        threshold = 0.5 * _DIED * w.size[0]
    if w.age[i] < w.ages[i, 0] + w.ages[i, 1]:  # a swing is not broken up by a ripple on it
        threshold = max(threshold, _DIED * min(w.peak[i], w.peaks[i, 0]))
    if abs(w.means[i]) < threshold:
        return False
    is_alike = min(w.age[i], w.ages[i, 1]) + 1.0 > _ALIKE * max(w.age[i], w.ages[i, 1])
    w.count[i] = w.count[i] + 1.0 if is_alike and w.peak[i] > _ALIKE * w.peaks[i, 1] else 0.0
    w.ages[i, 0], w.ages[i, 1], w.peaks[i, 0], w.peaks[i, 1] = w.age[i], w.ages[i, 0], w.peak[i], w.peaks[i, 0]
    w.side[i], w.age[i], w.peak[i] = (1.0 if w.means[i] > 0.0 else -1.0), 0.0, abs(w.means[i])
    return True


def consider_trial(w: Ringing, i: int, gain: float, delays: float, delay_margin: float) -> bool:
    """Kernel: at the end of a swing. True if a trial begins. `delays` are the loop's, and `delay_margin` in seconds.

    A quick swing that throws an input from one limit to the other is reported at once.
    """
    half_period, is_new = 0.5 * (w.ages[i, 0] + w.ages[i, 1]), w.peaks[i, 0] + w.peaks[i, 1] > 4.0 * w.cleared[i]
    is_quick, is_violent = half_period < _SLOWEST * max(delays, 0.5 * w.initial_margin), _limits_met(w, i) == 2
    if w.count[i] == 0.0:
        w.cleared[i] -= w.cleared[i] / _RECOVERY
    if w.finding[0] == STICKS and w.count[i] >= (1.0 if w.time_left[0] > 0.0 else _SWINGS) and not is_new:
        w.time_left[0] = max(w.time_left[0], _SWINGS_IF_SLOW * half_period)
    needed = _SWINGS if is_quick or is_violent else _SWINGS_IF_SLOW
    if w.tried[0] != NO_TRIAL or w.count[i] < needed or not (is_new or (is_quick and is_violent)):
        return False
    for k in range(len(w.cleared)):
        w.cleared[k] = max(w.cleared[k], 0.5 * (w.peaks[k, 0] + w.peaks[k, 1]))
    w.tried[0], w.gain[0], w.size[0] = i, gain, 0.5 * (w.peaks[i, 0] + w.peaks[i, 1])
    _widen(w, i, delay_margin)
    if is_quick and is_violent:
        w.finding[0], w.time_left[0] = RANG, 1.0
    return True


def _widen(w: Ringing, i: int, delay_margin: float) -> None:
    w.trial_margin[0], w.half_period[0] = _TRIAL * delay_margin, 0.5 * (w.ages[i, 0] + w.ages[i, 1])
    w.count[i], w.elapsed[0], w.quiet_for[0] = 0.0, 0.0, 0.0


def _limits_met(w: Ringing, i: int) -> int:
    """How many of its two limits an input has met within sensor i's last period, at most."""
    most, period = 0, w.ages[i, 0] + w.ages[i, 1]
    for j in range(len(w.since_limits)):
        most = max(most, (1 if w.since_limits[j, 0] <= period else 0) + (1 if w.since_limits[j, 1] <= period else 0))
    return most


def judge_trial(w: Ringing, i: int, swing_ended: bool) -> int:
    """Kernel: after a reading of the sensor on trial. What it has found just now."""
    if abs(w.means[i]) > _DIED * w.size[0]:
        w.quiet_for[0] = 0.0
    if w.quiet_for[0] > 3.0 * w.half_period[0]:
        w.margin[0], w.recovery[0] = 0.5 * w.trial_margin[0], 2.0 * max(w.recovery[0], _RECOVERY * w.half_period[0])
        w.finding[0], w.time_left[0], w.cleared[:] = RANG, _SWINGS * w.half_period[0], 0.0
        end_trial(w)
        return RANG
    period = w.ages[i, 0] + w.ages[i, 1]
    if swing_ended and w.elapsed[0] > period + w.half_period[0] and w.peaks[i, 0] > _DIED * w.size[0]:
        ratio, limits = 2.0 * w.half_period[0] / period, _limits_met(w, i)
        if (limits == 2 or (limits == 1 and ratio < _SAME)) and w.trial_margin[0] < w.greatest_margin:
            _widen(w, i, w.trial_margin[0])
            if limits == 2 and ratio < _SAME:
                w.finding[0], w.time_left[0] = RANG, 1.0
        elif w.peaks[i, 0] < _SAME * w.peaks[i, 1]:
            pass  # it may yet die away
        elif ratio > _ALIKE or limits > 0 or not w.may_stick:
            end_trial(w)
        elif w.count[i] >= _SWINGS:
            w.finding[0] = STICKS
            end_trial(w)
            return STICKS
    if w.elapsed[0] > _LONGEST_TRIAL * w.half_period[0]:
        end_trial(w)
    return NOTHING


def end_trial(w: Ringing) -> None:
    """Kernel."""
    w.tried[0], w.trial_margin[0], w.count[:] = NO_TRIAL, 0.0, 0.0

"""Tells that the loop rings: the innovations swing to and fro, enough to move a command, and do not die away."""

import math

import numpy as np

from .._types import Array
from ..native._workspace import Workspace

_SWINGS = 5
_LASTING = 0.3  # of the largest swing of the run: a smaller one does not count
_NOTICEABLE = 0.03  # ranges of a command
_LONGEST = 20.0  # lag allowances: a slower swing is not the loop's


class Ringing(Workspace):
    """Planned moves leave no innovations, so they do not count. Times are in samples.

    Attributes, by sensor:
        smooth, side: the smoothed innovation, and the sign of the present swing.
        since, peak: that swing's age and size.
        count, largest: of the run of swings so far.
        left: the time until a loop that rang counts as quiet, unless it swings again.
    """

    def __init__(self, periods: Array, allowance: float) -> None:
        self.periods, self.longest = periods, _LONGEST * np.maximum(allowance, periods)
        self.smooth, self.side, self.since, self.peak, self.count, self.largest = np.zeros((6, len(periods)))
        self.left = np.zeros(1)
        self.pack()


def listen(w: Ringing, i: int, innovation: float, pace: float, noise: float, gain: float) -> bool:
    """Kernel: True each time that sensor i completes another run of lasting swings.

    `pace` is the filter's radians per reading, `noise` the least swing that noise does not give, unsmoothed, and
    `gain` how much of an innovation reaches a command.
    """
    share = min(3.0 * pace, 1.0)
    w.smooth[i] += share * (innovation - w.smooth[i])
    w.since[i] += w.periods[i]
    if w.smooth[i] * w.side[i] > 0.0:
        w.peak[i] = max(w.peak[i], abs(w.smooth[i]))
        return False
    if abs(w.smooth[i]) < max(noise * math.sqrt(share / (2.0 - share)), _NOTICEABLE / gain):
        return False
    w.largest[i] = max(w.largest[i], w.peak[i])
    if w.since[i] > w.longest[i]:
        w.count[i], w.largest[i] = 0.0, 0.0
    elif w.peak[i] > _LASTING * w.largest[i]:
        w.count[i] += 1.0
        if w.count[i] >= _SWINGS or rings(w):
            w.left[0] = max(w.left[0], 3.0 * w.since[i])
    else:
        w.count[i], w.largest[i] = max(w.count[i] - 0.5, 0.0), 0.8 * w.largest[i]
    w.side[i], w.since[i], w.peak[i] = (1.0 if w.smooth[i] > 0.0 else -1.0), 0.0, abs(w.smooth[i])
    if w.count[i] < _SWINGS:
        return False
    w.count[i] = 0.0
    return True


def rings(w: Ringing) -> bool:
    return w.left[0] > 0.0

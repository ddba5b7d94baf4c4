"""Tells that the loop rings: the innovations swing to and fro, enough to move a command, and do not die away."""

import math

import numpy as np

from ..native._workspace import Workspace

_SWINGS = 4
_LASTING = 0.6  # of the swing one period before
_NOTICEABLE = 0.03  # ranges of a command
_LONGEST = 12.0  # radians at the filter's bandwidth: slower swings are not the loop's


class Ringing(Workspace):
    """Planned moves leave no innovations, so they do not count.

    Attributes:
        left: the samples until a loop that rang counts as quiet, unless it swings again.
    """

    def __init__(self, sensors: int) -> None:
        self.smooth, self.side, self.since, self.count = np.zeros((4, sensors))
        self.peaks = np.zeros((sensors, 3))  # of this swing and the two before
        self.left = np.zeros(1)
        self.pack()


def listen(w: Ringing, i: int, innovation: float, pace: float, period: float, noise: float, gain: float) -> bool:
    """Kernel: True each time that sensor i completes another run of lasting swings.

    `pace` is the filter's radians per reading, and `period` its samples. `noise` is the least swing that noise does not
    give, unsmoothed, and `gain` how much of an innovation reaches a command.
    """
    share = min(3.0 * pace, 1.0)
    w.smooth[i] += share * (innovation - w.smooth[i])
    w.since[i] += pace
    if w.smooth[i] * w.side[i] > 0.0:
        w.peaks[i, 0] = max(w.peaks[i, 0], abs(w.smooth[i]))
        return False
    if abs(w.smooth[i]) < max(noise * math.sqrt(share / (2.0 - share)), _NOTICEABLE / gain):
        return False
    lasting = w.since[i] < _LONGEST and w.peaks[i, 0] > _LASTING * w.peaks[i, 2]
    w.count[i] = w.count[i] + 1.0 if lasting else 0.0
    w.peaks[i, 0], w.peaks[i, 1], w.peaks[i, 2] = abs(w.smooth[i]), w.peaks[i, 0], w.peaks[i, 1]
    if w.count[i] >= _SWINGS or rings(w):
        w.left[0] = max(w.left[0], 3.0 * period * min(w.since[i], _LONGEST) / pace)
    w.side[i], w.since[i] = (1.0 if w.smooth[i] > 0.0 else -1.0), 0.0
    if w.count[i] < _SWINGS:
        return False
    w.count[i] = 0.0
    return True


def rings(w: Ringing) -> bool:
    return w.left[0] > 0.0

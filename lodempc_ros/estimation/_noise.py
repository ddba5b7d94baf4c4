"""How noisy each sensor is, and how badly the model fits it. All values are in ranges."""

import math

import numpy as np

from .._types import Array
from ..native._workspace import Workspace

FLOOR = 1e-8  # the variance of a reading that is taken for exact
_FIRST_GUESS = 0.01  # the noise that a sensor may have before it has been heard
_MEMORY = 30.0  # readings
_MOST_GROWTH = 6.0  # times the variance so far: all that one reading can count for
_COARSEST = 0.05


class Noise(Workspace):
    """A load bends the innovations once, and noise at every sample. So noise is measured by their second differences,
    clipped so that a few large ones hardly count.

    Attributes:
        variances: the stated noise, or the measured one or a quantiser's, whichever is most. A loop hunts between
            two steps, so that counts for more than rounding at random would.
        resolution: a quantiser's step; 0 until the reading has twice dwelt and then moved by its finest step.
        misfit: the innovations' variance beyond what noise and the doubt about θ explain. It falls only slowly.
        excess: by sensor, the same for how far its readings have lain below the estimate, and above it.
    """

    def __init__(self, stated: Array) -> None:
        self.stated, self.variances = stated**2, stated**2
        self.measured, self.counts, self.misfit, self.resolution, self.dwelt, self.steps = np.zeros((6, len(stated)))
        self.innovations, self.readings = np.zeros((len(stated), 2)), np.full(len(stated), np.nan)
        self.excess = np.zeros((len(stated), 2))
        self.finest = np.ones(len(stated))
        self.pack()


def observe(w: Noise, i: int, reading: float, innovation: float) -> None:
    """Kernel: take a believed reading."""
    if w.counts[i] >= 2.0:
        bend = innovation - 2.0 * w.innovations[i, 0] + w.innovations[i, 1]
        counted = min(bend * bend / 6.0, _MOST_GROWTH * (max(w.measured[i], w.stated[i]) + unknown(w, i)))
        w.measured[i] += (counted - w.measured[i]) / min(w.counts[i] - 1.0, _MEMORY)
    w.counts[i] += 1.0
    w.innovations[i, 0], w.innovations[i, 1] = innovation, w.innovations[i, 0]
    step = abs(reading - w.readings[i])
    if step > 0.0:
        w.finest[i] = min(w.finest[i], step)
        w.steps[i] += 1.0 if w.dwelt[i] > 0.0 and step < 1.5 * w.finest[i] and step <= _COARSEST else 0.0
        w.resolution[i] = w.finest[i] if w.steps[i] >= 2.0 else 0.0
    w.dwelt[i], w.readings[i] = (1.0 if step == 0.0 else 0.0), reading
    w.variances[i] = max(max(w.stated[i], w.measured[i]), w.resolution[i] * w.resolution[i] / 3.0)


def unknown(w: Noise, i: int) -> float:
    """Kernel: the variance that may not have shown yet."""
    return FLOOR + _FIRST_GUESS * _FIRST_GUESS / ((1.0 + w.counts[i]) * (1.0 + w.counts[i]))


def judge_fit(w: Noise, i: int, innovation: float, explained: float, pace: float) -> None:
    """Kernel: `explained` is the innovation's expected variance, and `pace` the filter's radians per reading."""
    w.misfit[i] = max(w.misfit[i] / (1.0 + pace), innovation * innovation - 9.0 * explained)
    for side in range(2):
        beyond = (2 * side - 1) * innovation - 3.0 * math.sqrt(w.variances[i])
        w.excess[i, side] = max(w.excess[i, side] / (1.0 + pace), beyond)

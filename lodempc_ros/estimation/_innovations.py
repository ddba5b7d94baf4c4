"""The one summary of each sensor's innovations e, its readings less their predictions. Values are in ranges.

    noise    r  = the running mean of (e − 2 e₋₁ + e₋₂)² / 6, or of the same for the readings if that is less
    mean     ē += g (e − ē)
    excess   ε  = max(ε / (1 + g), |e| − 3 s)
    unexplained variance = twice the running mean of ē², less what noise gives it. Averaging halves a lasting e².

g is the filter's bandwidth in radians per reading, and s the standard deviation that noise and the uncertainty of θ
give e. A disturbance bends the innovations once, and noise at every sample, so second differences measure the noise.
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import SETTLING, TINY, clip
from ..native._stateful import Stateful

SIGMAS = 3.0  # standard deviations: noise seldom reaches further
_MEMORY = 30.0  # readings, which give the noise to within a fifth
_FIRST_GUESS = 0.01  # the noise that a sensor may have before it has been heard
_BLURRED = 3.0  # radians of the filter, after which a prediction is as vague as a coarse reading
_LEAST_VARIANCE = 1e-8  # no reading counts as more exact than this


class Innovations(Stateful):
    """Attributes, by sensor:

    variances: of the noise: the stated one, r, or that of a coarse reading's interval, whichever is most.
    resolution: the step of a coarse sensor: its finest so far, once it has twice stood still and then moved.
    dead_bands: how far the signal of a sensor that reports on change may move in silence.
    repeats: how many readings in a row have been the same as the one before.
    means, excess, mean_squares, unexplained: ē, ε, the running mean of ē², and the unexplained variance.
    """

    def __init__(self, stated_noise: Array, dead_bands: Array, spans: Array) -> None:
        count = len(spans)
        self.stated, self.variances = (stated_noise / spans) ** 2, (stated_noise / spans) ** 2
        self.counts, self.means, self.excess, self.resolution, self.pauses = np.zeros((5, count))
        self.measured = np.zeros((2, count))  # from the innovations, and from the readings
        self.earlier, self.last_step, self.finest_step = np.zeros((2, count)), np.ones(count), np.ones(count)
        self.unexplained, self.mean_squares, self.repeats = np.zeros((3, count))
        self.dead_bands = dead_bands / spans
        self.keep("counts", "pauses", "repeats")
        self.keep("earlier", "last_step", "finest_step", "resolution", "means", "excess", scale=spans)
        self.keep("measured", "variances", "unexplained", "mean_squares", scale=spans**2)
        self.pack()


def observe(w: Innovations, i: int, step: float, innovation: float, deviation: float, gain: float) -> None:
    """Kernel: take a reading that is `step` above the last one. `deviation` is s, and `gain` is g."""
    w.means[i] += gain * (innovation - w.means[i])
    w.excess[i] = max(w.excess[i] / (1.0 + gain), abs(innovation) - SIGMAS * deviation)
    w.mean_squares[i] += gain / SETTLING * (w.means[i] ** 2 + _LEAST_VARIANCE**2 - w.mean_squares[i])
    w.unexplained[i] = 2.0 * max(w.mean_squares[i] - 0.5 * gain * w.variances[i], 0.0)

    if w.counts[i] >= 2.0:
        _measure_noise(w, i, w.measured[0], innovation - 2.0 * w.earlier[0, i] + w.earlier[1, i])
        _measure_noise(w, i, w.measured[1], step - w.last_step[i])
    w.earlier[0, i], w.earlier[1, i] = innovation, w.earlier[0, i]
    w.counts[i] += 1.0

    w.repeats[i] = 0.0 if step != 0.0 else w.repeats[i] + 1.0
    if step != 0.0:
        w.finest_step[i] = min(w.finest_step[i], abs(step))
        if w.last_step[i] == 0.0:
            w.pauses[i] += 1.0
        w.resolution[i] = w.finest_step[i] if w.pauses[i] >= 2.0 else 0.0
    w.last_step[i], w.resolution[i] = step, max(w.resolution[i], w.dead_bands[i])
    of_interval = max(w.resolution[i], 2.0 * w.dead_bands[i]) ** 2 / 12.0
    w.variances[i] = max(_noise_variance(w, i), of_interval)


def from_interval(w: Innovations, i: int, innovation: float, gain: float) -> float:
    """Kernel: the innovation of a reading that only says that the signal lies in an interval around it.

    All of the prediction's distance from the interval counts. Of the rest, up to the middle, the share counts that the
    prediction's variance has in its sum with the interval's. That variance grows from the last change of the reading,
    at which the signal was on a known edge, and has what the innovations leave unexplained.
    """
    half_width = 0.5 * w.resolution[i]
    if w.dead_bands[i] > 0.0:
        half_width = w.dead_bands[i] if w.repeats[i] > 0.0 else 0.0
    of_interval = half_width**2 / 3.0
    of_prediction = of_interval * gain * (1.0 + w.repeats[i]) / _BLURRED + w.unexplained[i]
    return innovation - clip(innovation, -half_width, half_width) * of_interval / (of_interval + of_prediction + TINY)


def noise_reach(w: Innovations, i: int) -> float:
    """Kernel: how far apart noise can put two readings of a signal that stands still."""
    return SIGMAS * max(2.0 * math.sqrt(_noise_variance(w, i)), 0.5 * w.resolution[i])


def hidden_move(w: Innovations, i: int) -> float:
    """Kernel: how far the signal can move unseen. No noise hides a move of a reading that stays exactly the same."""
    return 2.0 * w.resolution[i] if w.repeats[i] > 2.0 else noise_reach(w, i)


def _noise_variance(w: Innovations, i: int) -> float:
    return max(w.stated[i], min(w.measured[0, i], w.measured[1, i]))


def _measure_noise(w: Innovations, i: int, variances: Array, second_difference: float) -> None:
    most = SIGMAS**2 * (max(variances[i], w.stated[i]) + unseen_variance(w, i))  # a few large ones hardly count
    variances[i] += (min(second_difference**2 / 6.0, most) - variances[i]) / min(w.counts[i] - 1.0, _MEMORY)


def unseen_variance(w: Innovations, i: int) -> float:
    """Kernel: the noise that may not have shown yet."""
    return _LEAST_VARIANCE + (_FIRST_GUESS / (1.0 + w.counts[i])) ** 2

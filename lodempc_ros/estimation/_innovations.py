"""The one summary of each sensor's innovations e, its readings less their predictions. Values are in ranges.

    noise    r  = the running mean of (e − 2 e₋₁ + e₋₂)² / 6, or of the same for the readings if that is less
    mean     ē += g (e − ē)
    excess   ε  = max(ε / (1 + g), |e| − 3 s)

g is the filter's bandwidth in radians per reading, and s the standard deviation that noise and the uncertainty of θ
give e. A disturbance bends the innovations once, and noise at every sample, so second differences measure the noise.
"""

import numpy as np

from .._types import Array
from ..native._stateful import Stateful

SIGMAS = 3.0  # standard deviations: noise seldom reaches further
_MEMORY = 30.0  # readings, which give the noise to within a fifth
_FIRST_GUESS = 0.01  # the noise that a sensor may have before it has been heard
_LEAST_VARIANCE = 1e-8  # no reading counts as more exact than this


class Innovations(Stateful):
    """Attributes, by sensor:

    variances: of the noise: the stated one, r, or that of a loop which hunts between two steps, whichever is most.
    resolution: the step of a coarse sensor: its finest so far, once it has twice stood still and then moved.
    means, excess: ē and ε.
    """

    def __init__(self, stated_noise: Array, spans: Array) -> None:
        count = len(spans)
        self.stated, self.variances = (stated_noise / spans) ** 2, (stated_noise / spans) ** 2
        self.counts, self.means, self.excess, self.resolution, self.pauses = np.zeros((5, count))
        self.measured = np.zeros((2, count))  # from the innovations, and from the readings
        self.earlier, self.last_step, self.finest_step = np.zeros((2, count)), np.ones(count), np.ones(count)
        self.keep("counts", "pauses")
        self.keep("earlier", "last_step", "finest_step", "resolution", "means", "excess", scale=spans)
        self.keep("measured", "variances", scale=spans**2)
        self.pack()


def observe(w: Innovations, i: int, step: float, innovation: float, deviation: float, gain: float) -> None:
    """Kernel: take a reading that is `step` above the last one. `deviation` is s, and `gain` is g."""
    w.means[i] += gain * (innovation - w.means[i])
    w.excess[i] = max(w.excess[i] / (1.0 + gain), abs(innovation) - SIGMAS * deviation)

    if w.counts[i] >= 2.0:
        _measure_noise(w, i, w.measured[0], innovation - 2.0 * w.earlier[0, i] + w.earlier[1, i])
        _measure_noise(w, i, w.measured[1], step - w.last_step[i])
    w.earlier[0, i], w.earlier[1, i] = innovation, w.earlier[0, i]
    w.counts[i] += 1.0

    if step != 0.0:
        w.finest_step[i] = min(w.finest_step[i], abs(step))
        if w.last_step[i] == 0.0:
            w.pauses[i] += 1.0
        w.resolution[i] = w.finest_step[i] if w.pauses[i] >= 2.0 else 0.0
    w.last_step[i] = step
    w.variances[i] = max(w.stated[i], min(w.measured[0, i], w.measured[1, i]), (0.5 * w.resolution[i]) ** 2)


def _measure_noise(w: Innovations, i: int, variances: Array, second_difference: float) -> None:
    most = SIGMAS**2 * (max(variances[i], w.stated[i]) + unseen_variance(w, i))  # a few large ones hardly count
    variances[i] += (min(second_difference**2 / 6.0, most) - variances[i]) / min(w.counts[i] - 1.0, _MEMORY)


def unseen_variance(w: Innovations, i: int) -> float:
    """Kernel: the noise that may not have shown yet."""
    return _LEAST_VARIANCE + (_FIRST_GUESS / (1.0 + w.counts[i])) ** 2

"""Whether an input that runs flat out has any effect, as a dry pump has not. Values are in ranges.

The file's model gives the rates f(u) with the input as it is, and f(safe) without it. The filter estimates the true
rates r. The share of the input's effect that is left is the least-squares solution of

    r − f(safe) = share × (f(u) − f(safe))
"""

import numpy as np

from .._types import Array
from ..model._corrected import CorrectedModel
from ..model._model import evaluate
from ..native._linalg import ROUNDING, clip
from ..native._stateful import Stateful

_FLAT_OUT = 0.9  # of the furthest that an input can be from `safe`
_NO_EFFECT = 0.06  # a share below this is none. A disturbance seldom cancels an input so exactly.


class ActuatorCheck(Stateful):
    """Attributes, by input:

    sensors: the sensor that shows it best.
    shares: the share of its effect that is left, smoothed.
    absent_for: the samples for which none has been.
    """

    def __init__(self, corrected: CorrectedModel, sensors: Array) -> None:
        self.model, self.safe, self.sensors = corrected.model, corrected.safe, sensors
        self.shares, self.absent_for = np.ones(len(sensors)), np.zeros(len(sensors))
        self.keep("shares", "absent_for")
        self.pack()


def time_without_effect(w: ActuatorCheck, j: int, applied: float, point: Array, rates: Array, gain: float) -> float:
    """Kernel: for how many samples input j has had no effect. `gain` is that of the smoothing."""
    if abs(applied - w.safe[j]) < _FLAT_OUT * max(w.safe[j], 1.0 - w.safe[j]):
        w.shares[j], w.absent_for[j] = 1.0, 0.0
        return 0.0
    model, n = w.model, w.model.n
    idle_point, driven, idle = np.zeros(len(point)), np.zeros(len(rates)), np.zeros(len(rates))
    idle_point[:] = point
    for tap in range(model.t):
        if model.tap_signal[tap] == n + j:
            idle_point[n + tap] = w.safe[j]
    evaluate(model, model.parameters, point, driven)
    evaluate(model, model.parameters, idle_point, idle)
    found, expected = ROUNDING, ROUNDING  # an input that should have no effect here keeps a share of 1
    for i in range(n):
        weight = (driven[i] - idle[i]) / model.rate_scale[i] ** 2
        found += weight * (rates[i] - idle[i])
        expected += weight * (driven[i] - idle[i])
    w.shares[j] += gain * (clip(found / expected, -1.0, 1.0) - w.shares[j])
    w.absent_for[j] = w.absent_for[j] + 1.0 if abs(w.shares[j]) < _NO_EFFECT else 0.0
    return w.absent_for[j]

"""Whether an input that runs flat out has any effect, as a dry pump has not. Values are in ranges.

The file's model gives the rates f(u) with the input as it is, and f(safe) without it. The readings, or else the filter,
give the true rates r. The share of the input's effect that is left is the least-squares solution of

    r − f(safe) = share × (f(u) − f(safe))
"""

import numpy as np

from .._types import Array
from ..model._corrected import CorrectedModel
from ..model._model import evaluate
from ..native._linalg import ROUNDING
from ..native._stateful import Stateful

_FLAT_OUT = 0.9  # of the furthest that an input can be from `safe`
_NO_EFFECT = 0.06  # a share below this is none. A disturbance seldom cancels an input so exactly.


class ActuatorCheck(Stateful):
    """Attributes, by input:

    sensors: the sensor that shows it best.
    flat_out_for: the samples for which it has run flat out.
    shares: the share of its effect that is left, as a running mean over those samples.
    absent_for: the samples for which none has been left.
    """

    def __init__(self, corrected: CorrectedModel, sensors: Array) -> None:
        self.model, self.safe, self.sensors = corrected.model, corrected.safe, sensors
        self.flat_out_for, self.shares, self.absent_for = np.zeros((3, len(sensors)))
        self.keep("flat_out_for", "shares", "absent_for")
        self.pack()


def time_without_effect(w: ActuatorCheck, j: int, applied: float, point: Array, rates: Array, gain: float) -> float:
    """Kernel: for how many samples input j has had no effect. `gain` is that of the smoothing."""
    if abs(applied - w.safe[j]) < _FLAT_OUT * max(w.safe[j], 1.0 - w.safe[j]):
        w.flat_out_for[j], w.absent_for[j] = 0.0, 0.0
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
    w.flat_out_for[j] += 1.0
    w.shares[j] += max(gain, 1.0 / w.flat_out_for[j]) * (found / expected - w.shares[j])
    w.absent_for[j] = w.absent_for[j] + 1.0 if abs(w.shares[j]) < _NO_EFFECT else 0.0
    return w.absent_for[j]

"""Whether an input that has run flat out has any effect, as a dry pump has not. Values are in ranges.

The file's model gives the rates f(u) with the input as it is, and f(safe) without it. The readings, or else the filter,
give the true rates r. The share of the input's effect that is left is the least-squares solution, over the states and
the recent samples, of

    r − f(safe) = share × (f(u) − f(safe))

A weaker input may just be holding a disturbance, so the check begins only when the input runs flat out. It goes on
after that if a large effect is still missing, since a controller that takes this for a dead time reduces the input.
An input that is not continuous runs flat out in each pulse, and a lag puts the effect into the pause that follows. So
there, each run is judged by itself.

A late reading gives the rate of an earlier time, so u is then the input of that time.
"""

import numpy as np

from .._types import Array
from ..model._corrected import CorrectedModel
from ..model._model import differentiate
from ..native._linalg import ROUNDING
from ..native._stateful import Stateful
from ._stuck_sensor import LARGE_MOVE

_FLAT_OUT = 0.9  # of the furthest that an input can be from `safe`
_NO_EFFECT = 0.06  # a share below this is none. A disturbance seldom cancels an input so exactly.


class ActuatorCheck(Stateful):
    """Attributes, by input:

    sensors: the sensor that shows it best.
    driven: the state on whose rate it acts most.
    is_discrete: whether it may run in pulses.
    found, expected: the sums whose ratio is the share.
    missing: how far it should have moved the rig while it ran flat out without effect.
    absent_for: the samples for which that has been a large move.
    """

    def __init__(self, corrected: CorrectedModel, sensors: Array, driven: Array) -> None:
        self.model, self.safe, self.sensors, self.driven = corrected.model, corrected.safe, sensors, driven
        self.is_discrete = np.array([signal.is_discrete for signal in self.model.config.inputs], dtype=np.int64)
        self.found, self.expected, self.absent_for, self.missing = np.zeros((4, len(sensors)))
        self.keep("found", "expected", "absent_for", "missing")
        self.pack()


def time_without_effect(w: ActuatorCheck, j: int, applied: float, point: Array, rates: Array, fading: float) -> float:
    """Kernel: for how many samples input j has had no effect. The sums lose the share `fading` in each sample."""
    flat_out = abs(applied - w.safe[j]) >= _FLAT_OUT * max(w.safe[j], 1.0 - w.safe[j])
    if not flat_out and (w.missing[j] < LARGE_MOVE or w.is_discrete[j] > 0):
        w.found[j], w.expected[j], w.absent_for[j], w.missing[j] = 0.0, 0.0, 0.0, 0.0
        return 0.0
    model, n, unused = w.model, w.model.n, np.zeros((len(rates), len(point)))
    idle_point, driven, idle = np.zeros(len(point)), np.zeros(len(rates)), np.zeros(len(rates))
    idle_point[:] = point
    for tap in range(model.t):
        if model.tap_signal[tap] == n + j:
            idle_point[n + tap] = w.safe[j]
    differentiate(model, model.parameters, point, driven, unused)
    differentiate(model, model.parameters, idle_point, idle, unused)
    w.found[j], w.expected[j] = (1.0 - fading) * w.found[j], (1.0 - fading) * w.expected[j]
    fastest = 0.0
    for i in range(n):
        effect = driven[i] - idle[i]
        w.found[j] += effect * (rates[i] - idle[i]) / model.rate_scale[i] ** 2
        w.expected[j] += effect**2 / model.rate_scale[i] ** 2
        fastest = max(fastest, abs(effect))
    if abs(w.found[j]) + ROUNDING < _NO_EFFECT * w.expected[j]:
        w.missing[j] += fastest * model.sample_time if flat_out else 0.0
        w.absent_for[j] += 1.0 if w.missing[j] >= LARGE_MOVE else 0.0
    else:
        w.absent_for[j], w.missing[j] = 0.0, 0.0
    return w.absent_for[j]

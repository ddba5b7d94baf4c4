"""Detects an oscillation of the loop: the mean innovation swings to and fro, and does not die away.

Planned moves leave no innovations, so they do not count. Values are in ranges, and times in samples.
"""

import numpy as np

from .._types import Array
from ..native._stateful import Stateful

_SWINGS = 4.0  # half periods. The answer to one disturbance has fewer.
_LASTING = 0.3  # of the largest swing so far: a smaller one shows that the oscillation is dying away
_SLOWEST = 20.0  # initial delay margins: a longer half period is not the loop's own


class Ringing(Stateful):
    """Attributes, by sensor:

    side, age, peak: the present swing's sign, duration and size.
    count, largest: of the lasting swings before it.

    `time_left` runs until a loop that rang counts as quiet again.
    """

    def __init__(self, periods: Array, initial_margin: float) -> None:
        self.periods, self.longest = periods, _SLOWEST * np.maximum(initial_margin, periods)
        self.side, self.age, self.peak, self.count, self.largest = np.zeros((5, len(periods)))
        self.time_left = np.zeros(1)
        self.keep("side", "age", "peak", "count", "largest", "time_left")
        self.pack()


def count_swings(w: Ringing, i: int, value: float, threshold: float) -> bool:
    """Kernel: True each time that sensor i's `value` completes another run of swings beyond ±`threshold`."""
    w.age[i] += w.periods[i]
    if value * w.side[i] > 0.0:
        w.peak[i] = max(w.peak[i], abs(value))
        return False
    if abs(value) < threshold:
        return False
    if w.age[i] <= w.longest[i] and w.peak[i] > _LASTING * w.largest[i]:
        w.count[i], w.largest[i] = w.count[i] + 1.0, max(w.largest[i], w.peak[i])
    else:
        w.count[i], w.largest[i] = 0.0, 0.0
    completed = w.count[i] > _SWINGS
    if completed:
        w.count[i] = 0.0
    if completed or (w.time_left[0] > 0.0 and w.count[i] > 0.0):
        w.time_left[0] = _SWINGS * w.age[i]
    w.side[i], w.age[i], w.peak[i] = (1.0 if value > 0.0 else -1.0), 0.0, abs(value)
    return completed

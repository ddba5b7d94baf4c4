"""Whether a sensor is stuck. Values are in ranges, and times in samples.

While a reading stands still, the filter learns a disturbance that explains it, so the innovations e hide the fault. The
residual δ therefore undoes the corrections K e that this sensor has made since it last moved:

    δ⁺ = Φ δ − K e

The estimate plus δ is where the rig would be by the model alone. A signal that the loop really holds still needs no
corrections, so its δ stays small however much the inputs move. Once the corrections have died away, δ starts again
from zero, and the growth of an unstable rig is taken out of Φ. Either would otherwise magnify a trifle without end.
"""

import math

import numpy as np

from .._types import Array
from ..model._model import Model
from ..model._steady import UNLIMITED
from ..native._linalg import dot
from ..native._stateful import Stateful

_CLEAR_MOVE = 0.05  # any working sensor shows a move of this size
_HIDDEN_MOVE = 0.3  # the same, if the sensor may be saturated or seems alive
_AT_LIMIT = 0.02  # a reading this near to a limit may be saturated
_DIED_AWAY = 0.2  # the recent innovations, against their mean since δ started


class StuckCheck(Stateful):
    """Attributes, by sensor:

    last_moved_to, jumped_to: its reading when it last moved, and after its last jump if it has not left from there.
    repeats: how many readings in a row have been the same as the one before.
    residuals: δ, for the states and the disturbances.
    totals, counts: the sum and the number of the innovations since δ started.
    overdue, allowed: for how long the model alone has had it clearly elsewhere, and how long a lag could explain that.
    """

    def __init__(self, model: Model, sensors: Array, sensed: Array, disturbed: Array, growth_rate: float) -> None:
        self.model, self.sensed, self.disturbed = model, sensed, disturbed
        self.damping = math.exp(-growth_rate * model.config.sample_time)
        self.last_moved_to, self.repeats, self.overdue, self.allowed = np.zeros((4, len(sensed)))
        self.jumped_to = np.full(len(sensed), UNLIMITED)
        self.residuals = np.zeros((len(sensed), model.n + len(disturbed)))
        self.totals, self.counts = np.zeros((2, len(sensed)))
        self.keep("repeats", "residuals", "totals", "counts", "overdue", "allowed")
        self.keep("last_moved_to", "jumped_to", scale=model.span[sensors], offset=model.low[sensors])
        self.pack()


def note_move(w: StuckCheck, i: int, reading: float, allowed: float) -> None:
    """Kernel: sensor i has moved."""
    w.last_moved_to[i], w.overdue[i], w.allowed[i] = reading, 0.0, allowed
    w.residuals[i], w.totals[i], w.counts[i] = 0.0, 0.0, 0.0
    if abs(reading - w.jumped_to[i]) > _CLEAR_MOVE:
        w.jumped_to[i] = UNLIMITED


def predict_residual(w: StuckCheck, i: int, change: Array) -> None:
    """Kernel: δ = Φ δ. `change` is [∂x/∂x − I | ∂x/∂rates] over the last sample."""
    n, residual = w.model.n, w.residuals[i]
    states_and_rates = np.zeros(2 * n)
    for j in range(len(residual)):
        place = j if j < n else n + w.disturbed[j - n]
        if place < 2 * n:
            states_and_rates[place] = residual[j]
    for j in range(n):
        residual[j] = w.damping * (residual[j] + dot(states_and_rates, change[j]))


def undo_correction(w: StuckCheck, i: int, gain: Array, innovation: float, recent: float) -> None:
    """Kernel: δ −= K e. `recent` is the mean of the recent innovations."""
    w.totals[i] += innovation
    w.counts[i] += 1.0
    for j in range(w.residuals.shape[1]):
        w.residuals[i, j] -= gain[j] * innovation
    mean = w.totals[i] / w.counts[i]
    if w.overdue[i] == 0.0 and recent * mean < _DIED_AWAY * mean**2 and w.counts[i] > w.allowed[i]:
        w.residuals[i], w.totals[i], w.counts[i] = 0.0, 0.0, 0.0


def is_stuck(w: StuckCheck, i: int, expected: float, noise: float, inputs_idle: bool) -> bool:
    """Kernel: whether sensor i has failed to show the `expected` reading for longer than a lag can explain.

    It gets the benefit of a larger threshold if it flickers and has not jumped, since the loop most likely holds it
    still. So it does if the rig may be on its way back from beyond the sensor's range.
    """
    row, reading = w.sensed[i], w.last_moved_to[i]
    falling = expected < reading
    at_bottom, at_top = reading < _AT_LIMIT, reading > 1.0 - _AT_LIMIT
    empty = at_bottom and row < w.model.n and not w.model.bounded_below[row]
    returning = at_top if falling else at_bottom and not empty
    seems_alive = w.repeats[i] <= 2.0 and w.jumped_to[i] == UNLIMITED
    threshold = _HIDDEN_MOVE if seems_alive or returning or inputs_idle else _CLEAR_MOVE
    if abs(expected - reading) > threshold + 2.0 * noise and not (empty and falling):
        w.overdue[i] += 1.0
    else:
        w.overdue[i] = 0.0
    return w.overdue[i] > w.allowed[i]

"""Whether a sensor is stuck. Values are in ranges, and times in samples.

While a reading stands still, the filter learns a disturbance that explains it, so the innovations e hide the fault. The
residual δ therefore undoes the corrections K e that this sensor has made since it last moved:

    δ⁺ = Φ δ − K e

The estimate plus δ is where the rig would be by the model alone. A signal that the loop really holds still needs no
corrections, so its δ stays small however much the inputs move.

An integrating or unstable rig would magnify any small error in δ without end. So corrections that noise explains do not
count, δ starts again from zero once small corrections have died away, and an unstable rig's growth is taken out of Φ.
"""

import math

import numpy as np

from .._types import Array
from ..model._model import Model
from ..model._steady import UNLIMITED
from ..native._linalg import SETTLING, dot
from ..native._stateful import Stateful
from ._validation import CLEAR_MOVE

LARGE_MOVE = 0.3  # takes the place of CLEAR_MOVE if the sensor may be saturated or seems alive
_AT_LIMIT = 0.02  # a reading this near to a limit may be saturated
_DIED_AWAY = 0.2  # the recent innovations, against their mean since δ started


class StuckCheck(Stateful):
    """Attributes, by sensor:

    last_moved_to, jumped_to: its reading when it last moved, and after its last jump if it has not left from there.
    repeats: how many readings in a row have been the same as the one before.
    residuals: δ, for the states and the disturbances.
    totals, counts, peaks: the sum, the number and the largest of the innovations since δ started.
    overdue, allowed: for how long the model alone has had it clearly elsewhere, and how long a lag could explain that.
    """

    def __init__(self, model: Model, sensors: Array, sensed: Array, disturbed: Array, growth_rate: float) -> None:
        self.model, self.sensed, self.disturbed = model, sensed, disturbed
        self.damping = math.exp(-growth_rate * model.config.sample_time)
        self.last_moved_to, self.repeats, self.overdue, self.allowed = np.zeros((4, len(sensed)))
        self.jumped_to = np.full(len(sensed), UNLIMITED)
        self.residuals = np.zeros((len(sensed), model.n + len(disturbed)))
        self.totals, self.counts, self.peaks = np.zeros((3, len(sensed)))
        self.keep("repeats", "residuals", "totals", "counts", "peaks", "overdue", "allowed")
        self.keep("last_moved_to", "jumped_to", scale=model.span[sensors], offset=model.low[sensors])
        self.pack()


def note_move(w: StuckCheck, i: int, reading: float, allowed: float) -> None:
    """Kernel: sensor i has moved."""
    w.last_moved_to[i], w.overdue[i], w.allowed[i] = reading, 0.0, allowed
    w.residuals[i], w.totals[i], w.counts[i], w.peaks[i] = 0.0, 0.0, 0.0, 0.0
    if abs(reading - w.jumped_to[i]) > CLEAR_MOVE:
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


def undo_correction(
    w: StuckCheck, i: int, gain: Array, innovation: float, recent: float, noise: float, memory: float
) -> None:
    """Kernel: δ −= K e. `recent` is the mean innovation over the filter's `memory`, which is in readings."""
    w.totals[i] += innovation
    w.counts[i] += 1.0
    w.peaks[i] = max(w.peaks[i], abs(innovation))
    mean = w.totals[i] / w.counts[i]
    died_away = w.counts[i] > SETTLING * memory and recent * mean < _DIED_AWAY * mean**2
    if died_away and w.overdue[i] == 0.0 and (w.peaks[i] <= 2.0 * noise or _seems_alive(w, i)):
        w.residuals[i], w.totals[i], w.counts[i] = 0.0, 0.0, 0.0
    if abs(w.totals[i]) > 2.0 * noise * memory:
        for j in range(w.residuals.shape[1]):
            w.residuals[i, j] -= gain[j] * innovation


def stands_still(w: StuckCheck, i: int) -> bool:
    """Kernel: whether the reading does not change at all, so that no noise hides a move."""
    return w.repeats[i] > 2.0


def any_may_be_stuck(w: StuckCheck) -> bool:
    """Kernel: whether a sensor has stood still for longer than a lag can explain, and has needed corrections for it."""
    found = False
    for i in range(len(w.repeats)):
        found = found or (w.repeats[i] > w.allowed[i] and dot(w.residuals[i], w.residuals[i]) > 0.0)
    return found


def _seems_alive(w: StuckCheck, i: int) -> bool:
    """A reading that flickers, and did not jump to where it is, is most likely being held still by the loop."""
    return not stands_still(w, i) and w.jumped_to[i] == UNLIMITED


def is_stuck(w: StuckCheck, i: int, expected: float, noise: float, inputs_idle: bool) -> bool:
    """Kernel: whether sensor i has failed to show the `expected` reading for longer than a lag can explain.

    The threshold is larger if the sensor seems alive, if the rig may be on its way back from beyond the sensor's
    range, or if the inputs are idle, when there is no hurry.
    """
    row, reading = w.sensed[i], w.last_moved_to[i]
    falling = expected < reading
    at_bottom, at_top = reading < _AT_LIMIT, reading > 1.0 - _AT_LIMIT
    empty = at_bottom and row < w.model.n and not w.model.bounded_below[row]
    returning = at_top if falling else at_bottom and not empty
    threshold = LARGE_MOVE if _seems_alive(w, i) or returning or inputs_idle else CLEAR_MOVE
    if abs(expected - reading) > threshold + 2.0 * noise and not (empty and falling):
        w.overdue[i] += 1.0
    else:
        w.overdue[i] = 0.0
    return w.overdue[i] > w.allowed[i]

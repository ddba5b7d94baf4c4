"""Whether each sensor answers the inputs. All values are in ranges, and times in samples.

While a reading stands still, a filter learns a disturbance that explains it. So a shadow keeps the difference δ that
this sensor's corrections have made to the states and disturbances since it last moved:

    δ⁺ = Φ δ − K e

The estimate plus δ is where the rig would be by the model alone. A signal that the loop really holds still needs no
corrections, so it casts no shadow, however much the inputs move. A shadow is dropped if the corrections end
within the noise, and the growth of an unstable rig is taken out of Φ; either would magnify a trifle without end.
"""

import math

import numpy as np

from .._types import Array
from ..model._model import Model
from ..native._linalg import add_scaled, dot
from ..native._workspace import Workspace

_NOTICEABLE = 0.05  # a move that any sensor shows
_SATURATED = 0.25  # how far beyond its end a sensor may hide the rig
_AT_LIMIT = 0.02
_NOWHERE = 1e30
_STILL = 3  # equal readings in a row
_ENDED = 0.2  # of the mean innovation


class Response(Workspace):
    """Attributes, by sensor:

    anchors: its reading when it last moved.
    shadows: δ.
    sums, counts, recent, peaks: of the innovations since then; their recent mean, and the largest.
    repeats: how many readings in a row have been the very same.
    jumped_to: its reading after a jump, until it has moved on from there.
    overdue, allowed: for how long the shadow has been clearly elsewhere, and the lag allowance when it started.
    """

    def __init__(self, model: Model, sensed: Array, disturbed: Array, growth: float) -> None:
        self.damping = math.exp(-growth * model.config.sample_time)
        self.model, self.sensed, self.disturbed, q = model, sensed, disturbed, len(sensed)
        self.anchors, self.sums, self.counts, self.recent, self.peaks, self.overdue, self.allowed = np.zeros((7, q))
        self.jumped_to = np.full(q, _NOWHERE)
        self.repeats = np.zeros(q, dtype=np.int64)
        self.shadows = np.zeros((q, model.n + len(disturbed)))
        self.pack()


def restart(w: Response, i: int, reading: float, allowance: float) -> None:
    """Kernel: sensor i has moved."""
    w.anchors[i], w.sums[i], w.overdue[i], w.allowed[i] = reading, 0.0, 0.0, allowance
    w.shadows[i], w.counts[i], w.recent[i], w.peaks[i] = 0.0, 0.0, 0.0, 0.0


def is_still(w: Response, i: int) -> bool:
    """Kernel: whether the reading does not change at all, so that noise hides nothing."""
    return w.repeats[i] >= _STILL


def _is_suspect(w: Response, i: int) -> bool:
    """A reading that flickers is most likely alive, and held still by the loop against a load."""
    if not abs(w.anchors[i] - w.jumped_to[i]) < _NOTICEABLE:
        w.jumped_to[i] = _NOWHERE
    return is_still(w, i) or w.jumped_to[i] != _NOWHERE


def undo(w: Response, i: int, gain: Array, innovation: float, usual: float, pace: float) -> None:
    """Kernel: keep a correction out of the shadow, once the innovations' sum is beyond what errors of the `usual` size
    cause. `pace` is the filter's radians per reading.
    """
    w.sums[i], w.counts[i] = w.sums[i] + innovation, w.counts[i] + 1.0
    w.recent[i] += pace * (innovation - w.recent[i])
    w.peaks[i] = max(w.peaks[i], abs(innovation))
    ended = w.counts[i] * pace > 3.0 and w.recent[i] * w.counts[i] * w.sums[i] < _ENDED * w.sums[i] * w.sums[i]
    if ended and w.overdue[i] == 0.0 and (w.peaks[i] <= 2.0 * usual or not _is_suspect(w, i)):
        w.shadows[i], w.sums[i], w.counts[i] = 0.0, 0.0, 0.0
    if abs(w.sums[i]) > 2.0 * usual / pace:
        for j in range(w.shadows.shape[1]):
            w.shadows[i, j] -= gain[j] * innovation


def advance(w: Response, i: int, change: Array) -> None:
    """Kernel: move sensor i's shadow on by a sample. `change` is [∂x/∂x − I | ∂x/∂rates]."""
    n, shadow = w.model.n, w.shadows[i]
    stacked, moves = np.zeros(2 * n), np.zeros(n)
    for j in range(len(shadow)):
        place = j if j < n else n + w.disturbed[j - n]
        if place < 2 * n:
            stacked[place] = shadow[j]
    for j in range(n):
        moves[j] = w.damping * (shadow[j] + dot(stacked, change[j])) - shadow[j]
    add_scaled(shadow, 1.0, moves)


def is_overdue(w: Response, i: int, expected: float, band: float, idle: bool) -> bool:
    """Kernel: whether sensor i has failed to show the `expected` reading for longer than the lag allows.

    `band` is what its noise and resolution hide. A sensor at a limit may be saturated, with the rig on its way back
    from beyond. So may any while the inputs are `idle`, at their safe values, when there is no hurry either.
    """
    row, move = w.sensed[i], expected - w.anchors[i]
    empty = row < w.model.n and not w.model.bounded_below[row] and w.anchors[i] < _AT_LIMIT
    returning = w.anchors[i] > 1.0 - _AT_LIMIT if move < 0.0 else w.anchors[i] < _AT_LIMIT and not empty
    least = _NOTICEABLE + 2.0 * band + (_SATURATED if idle or returning or not _is_suspect(w, i) else 0.0)
    w.overdue[i] = w.overdue[i] + 1.0 if abs(move) > least and not (empty and move < 0.0) else 0.0
    return w.overdue[i] > w.allowed[i]

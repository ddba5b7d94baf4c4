"""Whether a sensor is stuck. Values are in ranges, and times in samples.

While a reading stands still, the filter learns a disturbance that explains it, so the innovations e hide the fault. The
residual δ therefore undoes the corrections K e that this sensor has made since it last moved:

    δ⁺ = Φ δ − K e

The estimate plus δ is where the rig would be by the model alone. An unstable rig's growth is taken out of Φ.

If that lies clearly away from the reading, either the sensor is stuck, or the loop has held the signal still against a
load that moved. A small move settles it: the planner is told more and more of δ, and so takes back its corrections. A
working sensor soon shows that, which ends the doubt. If the sensor is stuck, this is the right thing to do anyway.
"""

import math

import numpy as np

from .._types import Array
from ..model._model import Model, has_lower_limit
from ..model._steady import UNLIMITED
from ..native._linalg import dot, unless_tiny
from ..native._stateful import Stateful
from ._validation import CLEAR_MOVE

LARGE_MOVE = 0.3  # no disturbance hides so much. It takes the place of CLEAR_MOVE if the sensor may be saturated.
_AT_LIMIT = 0.02  # a reading this near to a limit may be saturated
_RECENT = 8.0  # readings in a running mean, which shows a smaller move than one reading can
_PROBE_TIME = 8.0  # times what a sensor may take to show a move: the planner is then told all of δ


class StuckCheck(Stateful):
    """Attributes, by sensor:

    ages: its stated delay. Its reading is compared with the model of that long ago.
    counts, means, recent: the number and the mean of its readings since it last moved, and their running mean.
    jumped_to: its reading after its last jump, if it has not left from there.
    wandering: the part of δ that lies in the disturbances' wandering parts.
    residuals, totals: δ, for the states and the disturbances; and the sum of the innovations since it started.
    is_significant: whether the innovations since δ started add up to more than noise.
    expected, missed: the reading by the model alone, and how far that has moved since the reading last changed.
    probed_for, doubts, furthest: the time since the doubt began, the share of δ that the planner is told, and
        the model's largest distance from the reading.
    told: that share of δ. Once the doubt is over it fades, since a step would kick the inputs.
    overdue, allowed: for how long it has failed to show a move, and how long a lag could explain that.
    """

    def __init__(
        self, model: Model, sensors: Array, sensed: Array, disturbed: Array, ages: Array, growth_rate: float
    ) -> None:
        self.model, self.sensed, self.disturbed, self.ages = model, sensed, disturbed, ages
        self.damping = math.exp(-growth_rate * model.config.sample_time)
        self.counts, self.means, self.recent, self.expected, self.missed, self.totals = np.zeros((6, len(sensed)))
        self.probed_for, self.doubts, self.furthest, self.overdue, self.allowed = np.zeros((5, len(sensed)))
        self.jumped_to = np.full(len(sensed), UNLIMITED)
        self.residuals, self.told = np.zeros((2, len(sensed), model.n + len(disturbed)))
        self.wandering = np.zeros((len(sensed), len(disturbed)))
        self.is_significant = np.zeros(len(sensed), dtype=np.int64)
        self.keep("wandering", "is_significant", "told")
        self.keep("counts", "totals", "missed", "residuals", "probed_for", "doubts", "furthest", "overdue", "allowed")
        self.keep("means", "recent", "expected", "jumped_to", scale=model.span[sensors], offset=model.low[sensors])
        self.pack()


def has_moved(w: StuckCheck, i: int, reading: float, reach: float) -> bool:
    """Kernel: whether this reading, or the running mean, has left the others. Noise can part two by `reach`."""
    at_once = abs(reading - w.means[i]) > reach
    w.counts[i] += 1.0
    w.means[i] += (reading - w.means[i]) / w.counts[i]
    w.recent[i] += (reading - w.recent[i]) / min(w.counts[i], _RECENT)
    return at_once or abs(w.recent[i] - w.means[i]) > reach / math.sqrt(2.0 * _RECENT - 1.0)


def note_move(w: StuckCheck, i: int, reading: float, allowed: float) -> None:
    """Kernel: sensor i has moved."""
    w.counts[i], w.means[i], w.recent[i], w.expected[i] = 1.0, reading, reading, reading
    w.totals[i], w.missed[i], w.wandering[i], w.is_significant[i] = 0.0, 0.0, 0.0, 0
    w.residuals[i], w.probed_for[i], w.doubts[i], w.furthest[i] = 0.0, 0.0, 0.0, 0.0
    w.overdue[i], w.allowed[i] = 0.0, allowed
    if abs(reading - w.jumped_to[i]) > CLEAR_MOVE:
        w.jumped_to[i] = UNLIMITED


def note_jump(w: StuckCheck, i: int, reading: float, innovation: float, residual: Array) -> None:
    """Kernel: after `note_move`. The model alone has not jumped, so δ starts as the jump undone."""
    w.jumped_to[i], w.residuals[i], w.expected[i] = reading, residual, reading - innovation
    w.totals[i] = UNLIMITED if innovation > 0.0 else -UNLIMITED  # no noise cancels a jump


def note_flicker(w: StuckCheck, i: int) -> None:
    """Kernel: the reading has changed by no more than noise. That is a weak sign of life, unless it jumped there."""
    if w.jumped_to[i] == UNLIMITED:
        w.missed[i] = 0.0


def predict_residual(w: StuckCheck, i: int, change: Array, decays: Array) -> None:
    """Kernel: δ = Φ δ. `change` is [∂x/∂x − I | ∂x/∂rates] over the last sample, and `decays` are of `wandering`."""
    n, residual = w.model.n, w.residuals[i]
    states_and_rates = np.zeros(2 * n)
    for a in range(len(decays)):
        decayed = unless_tiny(decays[a] * w.wandering[i, a])
        w.wandering[i, a] -= decayed
        residual[n + a] -= decayed
    for j in range(len(residual)):
        place = j if j < n else n + w.disturbed[j - n]
        if place < 2 * n:
            states_and_rates[place] = residual[j]
    for j in range(n):
        residual[j] = w.damping * (residual[j] + dot(states_and_rates, change[j]))


def undo_correction(w: StuckCheck, i: int, gain: Array, innovation: float, of_noise: float, shares: Array) -> None:
    """Kernel: δ −= K e. `shares` are those of a correction that the disturbances' wandering parts get.

    An integrating or unstable rig would magnify the corrections of noise without end. So δ starts again whenever the
    innovations have cancelled out, and counts only while they add up to more than those `of_noise` do.
    """
    if w.totals[i] * (w.totals[i] + innovation) < 0.0 and w.probed_for[i] == 0.0:
        w.residuals[i], w.wandering[i] = 0.0, 0.0
    w.totals[i] += innovation
    w.is_significant[i] = 1 if abs(w.totals[i]) > of_noise else 0
    for j in range(w.residuals.shape[1]):
        w.residuals[i, j] -= gain[j] * innovation
    for a in range(len(shares)):
        w.wandering[i, a] -= shares[a] * gain[w.model.n + a] * innovation


def tell_planner(w: StuckCheck, i: int, gain: float) -> bool:
    """Kernel: set `told`, which fades by the filter's `gain`. False if there is nothing to tell.

    A state with a sensor of its own is where that says. Its part of δ may be huge, as a position's is for a speed.
    """
    told, doubt = w.told[i], w.doubts[i]
    if doubt == 0.0 and dot(told, told) == 0.0:
        return False
    for j in range(len(told)):
        told[j] = doubt * w.residuals[i, j] if doubt > 0.0 else unless_tiny(told[j] / (1.0 + gain))
    for other in range(len(w.sensed)):
        if other != i and w.sensed[other] < w.model.n:
            told[w.sensed[other]] = 0.0
    return True


def any_may_be_stuck(w: StuckCheck, repeats: Array) -> bool:
    """Kernel: whether a sensor is in doubt, or has repeated its reading for longer than a lag can explain."""
    found = False
    for i in range(len(w.doubts)):
        found = found or w.doubts[i] > 0.0 or (repeats[i] > w.allowed[i] and w.is_significant[i] > 0)
    return found


def is_stuck(w: StuckCheck, i: int, expected: float, noise: float, is_pushed: bool, inputs_idle: bool) -> bool:
    """Kernel: whether sensor i has failed to show a move of the `expected` reading for longer than a lag can explain.

    That is a clear move while the reading does not even flicker, and `is_pushed` so that the estimate itself is off
    it; the way back while it is in doubt; or any large move. No smaller move counts if the rig may be returning from
    beyond the sensor's range, or if the inputs are idle, when there is no hurry.
    """
    row, reading = w.sensed[i], w.means[i]
    falling, distance = expected < reading, abs(expected - reading)
    at_bottom, at_top = reading < _AT_LIMIT, reading > 1.0 - _AT_LIMIT
    empty = at_bottom and not has_lower_limit(w.model, row)
    returning = at_top if falling else at_bottom and not empty
    w.missed[i] += expected - w.expected[i] if is_pushed else 0.0
    w.expected[i] = expected
    is_noise = not (w.is_significant[i] or w.probed_for[i] > 0.0)
    if is_noise:
        _bound_residual(w, i)
    if is_noise or (empty and falling):
        w.overdue[i], w.doubts[i] = 0.0, 0.0
        return False
    clear = (LARGE_MOVE if returning or inputs_idle else CLEAR_MOVE) + 2.0 * noise
    room = max(expected if falling else 1.0 - expected, 0.0)
    tolerated = min(clear + room, LARGE_MOVE + 2.0 * noise)
    if distance > tolerated or w.probed_for[i] > 0.0:
        _probe(w, i, distance, tolerated, is_pushed)
    way_back = min(w.furthest[i] - distance, w.doubts[i] * w.furthest[i])  # any more of it is a load that has turned
    has_missed_way_back = way_back > 0.5 * clear + noise
    if min(abs(w.missed[i]), distance) > clear or has_missed_way_back:
        w.overdue[i] = max(w.overdue[i], w.ages[i]) + 1.0  # the move is already that old
    elif distance > LARGE_MOVE + 2.0 * (noise + CLEAR_MOVE):  # the planner's answer to that must have time to show
        w.overdue[i] += 0.5 if w.jumped_to[i] == UNLIMITED else 1.0
    else:
        w.overdue[i] = 0.0
    return w.overdue[i] > w.allowed[i]


def _bound_residual(w: StuckCheck, i: int) -> None:
    """What noise has built up is at most a clear move of any state. A trial would otherwise begin with a kick."""
    largest = CLEAR_MOVE
    for j in range(w.model.n):
        largest = max(largest, abs(w.residuals[i, j]))
    for j in range(w.residuals.shape[1]):
        w.residuals[i, j] *= CLEAR_MOVE / largest
    for a in range(w.wandering.shape[1]):
        w.wandering[i, a] *= CLEAR_MOVE / largest


def _probe(w: StuckCheck, i: int, distance: float, tolerated: float, is_pushed: bool) -> None:
    """What the planner is told starts the `tolerated` distance short of the model, and goes two clear moves further.

    If the model does not turn back even then, the planner has no say, as in manual control. Noise alone has then
    carried an integrating rig's δ away, unless the sensor `is_pushed`.
    """
    w.probed_for[i] += 1.0
    progress = w.probed_for[i] / (_PROBE_TIME * w.allowed[i])
    if progress > 2.0 and distance >= w.furthest[i] and not is_pushed:
        note_move(w, i, w.means[i], w.allowed[i])
        return
    w.furthest[i] = max(w.furthest[i], distance)
    w.doubts[i] = max(1.0 - (tolerated - CLEAR_MOVE * min(progress, 2.0)) / w.furthest[i], 0.0)

"""Keeps `at_most` and `at_least` on the command that is sent, and reports those that are broken.

Each limit is a row g(z) ≤ 0, with g = ±(signal − limit) / the signal's range. Here z holds this sample's readings, and
the commands after rounding. While an input's row is broken, Newton's method moves one input at a time, the row's own
input first:  uⱼ −= g / (∂g/∂uⱼ). No move may break another row. If that is not enough, these give way in turn:

    1. the plan's choice of which inputs run
    2. `max_rate`, and the times that allow a move to `safe`
    3. `at_least`, to keep an `at_most`
"""

import math

import numpy as np

from ..._types import Array
from ...config.equations._expression import Tree
from ...model._expressions import Expressions, expand_at
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING, clip
from ...native._workspace import Workspace
from ...safety._alarms import describe_side
from ...safety._tolerances import limit_tolerance
from ._actuators import Actuators, command, greatest_move
from ._cycling import is_locked, is_running

_AS_PLANNED, _STRICT, _AT_ONCE, _OVER_AT_LEAST = range(4)  # what gives way
_ON_TRIAL = -1  # any other row does, until it is mended in turn
KEPT, ESTIMATE_BEYOND, BROKEN, UNDEFINED = range(4)  # the worst last
_NEWTON_STEPS = 20
_CANDIDATES = 8  # values to try for an input, besides its levels
_INSIDE = 1e-12  # ranges: a move ends so far within its limit, so that rounding cannot put it outside


class MovingLimits(Workspace):
    """Attributes:

    rows: the limits, in the order of the rows.
    owners, is_upper: by row, its signal, and whether it is an `at_most`. Those come first.
    on_input: by row, whether its signal is an input.
    n, m: the numbers of states and of inputs.
    point: by signal, the reading or else the estimate, in the rig's units.
    excess, slopes: g and ∂g/∂z there.
    last, held_for: by input, the command before this one, and the samples for which it has been held.
    findings, hurried: by row, and by input whether its last command went beyond what `_STRICT` allows.
    command: as that of the actuators. It gives the worst finding, to `explain`.
    """

    def __init__(self, actuators: Actuators) -> None:
        self.actuators, self.rig, config = actuators, actuators.rig, actuators.config
        self.n, self.m, names = len(config.states), len(config.inputs), [signal.name for signal in config.signals]
        self.rows = limits = sorted(config.moving_limits, key=lambda limit: -limit.sign)
        trees: list[Tree] = [
            ("product", (each.sign / each.signal.span, ("sum", (each.signal.name, ("product", (-1.0, each.tree))))))
            for each in limits
        ]
        self.expressions = Expressions(config, trees, config.equations.needed_by(trees))
        self.owners = np.array([names.index(limit.signal.name) for limit in limits], dtype=np.int64)
        self.is_upper = np.array([limit.sign > 0 for limit in limits], dtype=np.int64)
        self.on_input = np.array([limit.signal in config.inputs for limit in limits], dtype=np.int64)
        self.measured = np.array([limit.signal in config.sensors for limit in limits], dtype=np.int64)
        self.point = np.array([signal.initial for signal in config.signals], dtype=float)
        self.excess, self.slopes = np.zeros(len(limits)), np.zeros((len(limits), len(names)))
        self.last, self.held_for = np.zeros((2, self.m))
        self.findings, self.hurried = np.zeros(len(limits), dtype=np.int64), np.zeros(self.m, dtype=np.int64)
        self.pack()
        (self.command,) = compile_kernels(self, command_within_limits)

    def explain(self, worst: int) -> str:
        """What the last command found, in sentences that stay the same while their cause lasts."""
        sentences = []
        for limit, finding in zip(self.rows, self.findings, strict=True):
            label, side = limit.signal.label, describe_side(limit)
            sentence = f"{label} is {'above' if limit.sign > 0 else 'below'} its {side}."
            if finding == UNDEFINED:
                sentences.append(f"The {side} of {label} is undefined at these readings.")
            elif finding == BROKEN:
                sentences.append(sentence)
            elif finding == worst:
                sentences.append(f"By its estimate, {sentence}")
        for j in np.flatnonzero(self.hurried):
            label = self.actuators.config.inputs[j].label
            sentences.append(f"{label} moves sooner than its rate or its times allow, to keep an upper or lower limit.")
        return " ".join(sentences)


def read_signals(w: MovingLimits) -> None:
    """Kernel: `point`. The inputs are the last commands."""
    w.point[:] = w.rig.known
    for j in range(w.m):
        w.point[w.n + j] = w.actuators.commands[j]


def command_within_limits(w: MovingLimits) -> int:
    """Kernel."""
    actuators, n, worst = w.actuators, w.n, KEPT
    w.last[:], w.held_for[:] = actuators.commands, actuators.held_for
    command(actuators)
    read_signals(w)
    expand_at(w.expressions, w.point, w.excess, w.slopes)
    for row in range(len(w.owners)):
        if w.on_input[row] and w.excess[row] != w.excess[row]:
            w.point[w.owners[row]] = actuators.safe[w.owners[row] - n]
            expand_at(w.expressions, w.point, w.excess, w.slopes)
    for row in range(len(w.owners)):
        for yielding in range((_OVER_AT_LEAST + w.is_upper[row]) * w.on_input[row]):
            _mend(w, row, w.owners[row] - n, yielding)
            for j in range(w.m):
                _mend(w, row, j, yielding)
        if w.on_input[row] and w.excess[row] > 0.0:
            _make_room(w, row)
    for j in range(w.m):
        changed = w.point[n + j] != actuators.commands[j]
        w.hurried[j] = 1 if changed and not _is_allowed(w, j, w.point[n + j], _STRICT) else 0
        worst = BROKEN if w.hurried[j] else worst
        if changed:
            _replace_command(w, j)
    for row in range(len(w.owners)):
        w.findings[row] = _judge(w, row)
        worst = max(worst, w.findings[row])
    return worst


def _make_room(w: MovingLimits, row: int) -> None:
    """Where two limits meet, one input can move only if another makes room. All is undone if none can."""
    point, excess = np.zeros(len(w.point)), np.zeros(len(w.excess))
    point[:], excess[:] = w.point, w.excess
    _mend(w, row, w.owners[row] - w.n, _ON_TRIAL)
    failed = w.excess[row] > 0.0
    for other in range(len(excess)):
        for j in range(w.m * w.on_input[other]):
            _mend(w, other, j, _AS_PLANNED)
        failed = failed or (w.on_input[other] > 0 and w.excess[other] > max(excess[other], 0.0))
    if failed:
        w.point[:] = point
        expand_at(w.expressions, w.point, w.excess, w.slopes)


def _mend(w: MovingLimits, row: int, j: int, yielding: int) -> None:
    """Lower the row's excess with input j, as far as the other rows let it."""
    i, span = w.n + j, w.actuators.maxima[j] - w.actuators.minima[j]
    excess, slopes = np.zeros(len(w.excess)), np.zeros((len(w.excess), len(w.point)))
    for _ in range(_NEWTON_STEPS):
        if not w.excess[row] > 0.0 or w.slopes[row, i] == 0.0:
            return
        before, move = w.point[i], clip(-(w.excess[row] + _INSIDE) / w.slopes[row, i], -1.0, 1.0)
        for other in range(len(excess)):
            room = max(-w.excess[other] - _INSIDE, 0.0)
            if _is_protected(w, other, yielding) and w.slopes[other, i] * move > room:
                move = room / w.slopes[other, i]
        w.point[i] = _nearest_allowed(w, j, before + span * move, yielding)
        expand_at(w.expressions, w.point, excess, slopes)
        better = excess[row] < w.excess[row]
        for other in range(len(excess)):
            better = better and not (_is_protected(w, other, yielding) and excess[other] > max(w.excess[other], 0.0))
        if not better:
            w.point[i] = before
            return
        w.excess[:], w.slopes[:] = excess, slopes


def _is_protected(w: MovingLimits, row: int, yielding: int) -> bool:
    return w.on_input[row] > 0 and yielding != _ON_TRIAL and (w.is_upper[row] > 0 or yielding < _OVER_AT_LEAST)


def _nearest_allowed(w: MovingLimits, j: int, goal: float, yielding: int) -> float:
    """The first value that input j can take on its way to the `goal` and beyond; failing that, the last before it."""
    actuators, present = w.actuators, w.point[w.n + j]
    candidates = np.zeros(actuators.levels.shape[1] + _CANDIDATES)
    _list_candidates(w, j, goal, candidates)
    best, least = present, UNLIMITED
    for c in range(len(candidates)):
        beyond = candidates[c] - goal if goal > present else goal - candidates[c]
        distance = beyond if beyond >= 0.0 else actuators.maxima[j] - actuators.minima[j] - beyond
        if distance < least and goal != present and _is_allowed(w, j, candidates[c], yielding):
            best, least = candidates[c], distance
    return best


def _list_candidates(w: MovingLimits, j: int, goal: float, candidates: Array) -> None:
    actuators, span = w.actuators, w.actuators.maxima[j] - w.actuators.minima[j]
    reach = span * greatest_move(actuators, j, False)
    candidates[:] = w.last[j]
    for level in range(actuators.level_counts[j]):
        candidates[_CANDIDATES + level] = actuators.levels[j, level]
    if actuators.level_counts[j] == 0:
        candidates[1] = clip(goal, actuators.minima[j], actuators.maxima[j])
        candidates[2] = clip(candidates[1], w.last[j] - reach, w.last[j] + reach)
        candidates[3], candidates[4], candidates[5] = actuators.safe[j], actuators.minima[j], actuators.cycling.least[j]
        candidates[6] = max(w.last[j] - span * actuators.min_moves[j], actuators.minima[j])
        candidates[7] = min(w.last[j] + span * actuators.min_moves[j], actuators.maxima[j])


def _is_allowed(w: MovingLimits, j: int, value: float, yielding: int) -> bool:
    """As in the interlock, no time stands in the way of `safe`."""
    cycling, move = w.actuators.cycling, abs(value - w.last[j]) / (w.actuators.maxima[j] - w.actuators.minima[j])
    if yielding <= _AS_PLANNED and is_running(cycling, j, value) != is_running(cycling, j, w.point[w.n + j]):
        return False
    if value == w.last[j] or (yielding > _STRICT and value == w.actuators.safe[j]):
        return True
    if w.held_for[j] + 1.0 < w.actuators.holds[j] or move < w.actuators.min_moves[j] * (1.0 - ROUNDING):
        return False
    if w.actuators.minima[j] < value < cycling.least[j]:
        return False
    switches = is_running(cycling, j, value) != is_running(cycling, j, w.last[j])
    if switches and is_locked(cycling, j):
        return False
    return yielding > _STRICT or move <= greatest_move(w.actuators, j, switches) * (1.0 + ROUNDING)


def _replace_command(w: MovingLimits, j: int) -> None:
    """What a limit forbids is not owed, and the next plan goes on from what was sent."""
    actuators, value = w.actuators, w.point[w.n + j]
    actuators.commands[j] = value
    actuators.held_for[j] = w.held_for[j] + 1.0 if value == w.last[j] else 0.0
    w.rig.applied[j] = (value - actuators.minima[j]) / (actuators.maxima[j] - actuators.minima[j])
    actuators.previous[j], actuators.owed[j] = w.rig.applied[j], 0.0


def _judge(w: MovingLimits, row: int) -> int:
    """An input's limit is kept exactly. That of a state or an output has the noise of the signals in it."""
    if w.excess[row] != w.excess[row]:
        return UNDEFINED
    if w.on_input[row]:
        return BROKEN if w.excess[row] > ROUNDING else KEPT
    variance = 0.0
    for i in range(len(w.point)):
        variance += (w.slopes[row, i] * w.rig.noises[i]) ** 2
    if w.excess[row] <= limit_tolerance(math.sqrt(variance), 1.0):
        return KEPT
    return ESTIMATE_BEYOND if w.rig.is_estimated[w.owners[row]] else BROKEN

"""From the inputs that a planner wants to commands that the actuators take, and back. Values are in ranges.

The MPC's wishes keep the inputs' rules already. Those of an operator or a step test get the nearest value that does.

An actuator that rounds by itself, and reports what it did, follows the plan on average by error diffusion: what is
wanted and not delivered stays owed, and is added to the next command.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._signal import VALUE
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING, clip
from ...native._stateful import Stateful
from ._cycling import Cycling, choose_state, count_sample, is_running, samples_locked

_OVERRULED = 0.02  # between a command and what was applied, from which that counts
# The most that rounding changes a command: to an end of its range, and to a level in between.
_ROUNDED_TO_END, _ROUNDED = 0.5, 0.25
_NEARLY = 0.99  # of `min_move`: a wish that falls short of it by less gets that move
_AT_BOUND = 1e-3
STATE_ROWS = 4  # of the array that `write_state` fills


class Overruled(dict[str, float]):
    """Applied inputs that are known to be someone else's, an operator's or the interlock's, and no rounding."""


class Recorded(dict[str, float]):
    """Applied inputs from a log. In shadow, the estimator takes them as they are, even outside their range."""


class RigState(Protocol):
    """The workspace from which the command stage knows the rig: the estimator's, or one that has only readings.

    Attributes:
        applied: the inputs that act. The command stage writes them.
        known: by signal and in the rig's units, this sample's reading, or else the estimate.
        noises, is_estimated: by signal, the noise that is forgiven it, and whether it lacks a sensor.
    """

    applied: Array
    known: Array
    noises: Array
    is_estimated: Array


class Actuators(Stateful):
    """Attributes, by input:

    wanted: set it before `command` or `fail_safe`, which write `commands`, in the rig's units.
    previous: the input that the next plan goes on from.
    owed, held_for: the sum of what was wanted and not applied, and the samples since the last change.
    anchor, opening: while taking over, an input stays within `opening` of its anchor. That grows by
        `widening` a sample.
    has_taken_over: set at each start of that, for the planner to clear.
    keeps_value: whether the fail-safe command is the value in force, as with `hold` and `release`.
    is_manual, manual: whether an operator has it, and at what value, in the rig's units.
    blocked, asked: the lowest and the highest value that it has proved to take, or infinity; and the command that it
        gets at such a bound. `_readback` writes them.
    bounds, is_narrowed: what those leave to the plan, and whether that is less than its range. `narrow` writes them.
    """

    def __init__(self, config: Config, rig: RigState, sample_time: float, takeover_time: float) -> None:
        self.config, self.rig, inputs, h = config, rig, config.inputs, sample_time
        self.has_taken_over = np.zeros(1, dtype=np.int64)
        self.minima, self.maxima, self.safe = (
            np.array([getattr(s, key) for s in inputs]) for key in ("min", "max", "safe")
        )
        self.max_moves = np.array([(s.max_rate or UNLIMITED) * h / s.span for s in inputs])
        self.min_moves = np.array([s.min_move / s.span for s in inputs], dtype=float)
        self.is_discrete = np.array([s.is_discrete for s in inputs], dtype=np.int64)
        self.has_discrete = bool(self.is_discrete.any())
        self.holds = np.array([max(math.ceil(s.min_hold / h - ROUNDING), 1.0) for s in inputs], dtype=float)
        self.level_counts = np.array([len(s.levels) for s in inputs], dtype=np.int64)
        self.levels = np.array(
            [np.resize(s.levels or [0.0], self.level_counts.max() or 1) for s in inputs], dtype=float
        )
        self.commands = np.array([s.initial for s in inputs], dtype=float)
        self.wanted, self.previous, self.anchor = (rig.applied.copy() for _ in range(3))
        self.owed, self.held_for = np.zeros(len(inputs)), np.full(len(inputs), math.inf)
        self.opening, self.widening = np.full(1, UNLIMITED), h / takeover_time if takeover_time else UNLIMITED
        self.keep("commands", "previous", "owed", "held_for", "anchor", "opening")
        self.keeps_value = np.array([s.fail_action != VALUE for s in inputs], dtype=np.int64)
        self.is_manual, self.is_narrowed = np.zeros((2, len(inputs)), dtype=np.int64)
        self.manual, self.asked = np.zeros((2, len(inputs)))
        self.blocked, self.bounds = (np.tile(each, (len(inputs), 1)) for each in ([-math.inf, math.inf], [0.0, 1.0]))
        self.keep("is_manual", "manual", "blocked", "asked")
        self.has_cycling, self.cycling = any(signal.cycles for signal in inputs), Cycling(inputs, h)
        if self.has_cycling:
            self.keep("cycling")
        self.pack()
        self.command, _ = compile_kernels(self, command, fail_safe)
        self._is_overruled = False
        self._observed: tuple[Array, Array] | None = None  # the last values, and for how long they had been held

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self.narrow()

    def narrow(self) -> None:
        """After a change of `manual` or `blocked`."""
        manual = (self.manual - self.minima) / (self.maxima - self.minima)
        wanted = np.where(self.is_manual[:, None], manual[:, None], [0.0, 1.0])
        self.bounds[:] = np.clip(wanted, self.blocked[:, :1], self.blocked[:, 1:])
        self.is_narrowed[:] = self.is_manual | np.isfinite(self.blocked).any(axis=1)

    def explain(self) -> dict[str, str]:
        """By name, a sentence on each input that is out of service. It stays the same while its cause lasts."""
        sentences = {}
        for j in np.flatnonzero(self.is_narrowed):
            signal, is_blocked = self.config.inputs[j], np.isfinite(self.blocked[j]).any()
            state = (
                "does not follow its command" if is_blocked else f"is in manual, at {signal.describe(self.manual[j])}"
            )
            sentences[signal.name] = f"{signal.label} {state}."
        return sentences

    def want(self, values: Sequence[float] | Array) -> None:
        """In the rig's units."""
        self.wanted[:] = (values - self.minima) / (self.maxima - self.minima)

    def hold(self, samples: float = 1.0) -> None:
        """So many samples pass without a new command."""
        self.held_for += samples
        count_sample(self.cycling, self.commands)
        self.cycling.age += samples - 1.0

    def go_on_from(self, state: Array) -> None:
        """Be where those actuators were whose state `write_state` has written."""
        self.commands[:], self.held_for[:], self.cycling.running[:], self.cycling.age[:] = state
        self.rig.applied[:] = (self.commands - self.minima) / (self.maxima - self.minima)

    def report(self, values: Sequence[float], habitual: bool) -> None:
        """These acted instead of the last commands. `habitual`: such a report comes with every sample.

        Rounding is told from manual control by that, and by the size of the difference.
        """
        applied = np.clip(values, self.minima, self.maxima)
        scaled = (applied - self.minima) / (self.maxima - self.minima)
        missing = self.rig.applied - scaled
        rounding = np.where(np.abs(scaled - 0.5) > 0.5 - ROUNDING, _ROUNDED_TO_END, _ROUNDED) + ROUNDING
        differs = np.abs(missing) > _OVERRULED
        if not habitual or (np.abs(missing) > rounding).any():
            self._is_overruled = True
        self._is_overruled &= bool(np.abs(missing).max() > ROUNDING)
        self.held_for[differs] = 0.0
        self.rig.applied[:], self.commands[:] = scaled, applied
        if not self._is_overruled:
            self.owed[differs] += missing[differs]
        else:
            self.previous[:] = scaled
            if differs.any():
                take_over(self)

    def observe(self, values: Sequence[float]) -> None:
        """Another loop has applied these, and goes on doing so. The next command is advice, so it is not held back."""
        applied = np.clip(values, self.minima, self.maxima)
        scaled = (applied - self.minima) / (self.maxima - self.minima)
        before, held_for = self._observed or (scaled, self.held_for)
        self.held_for[:] = np.where(np.abs(scaled - before) > _OVERRULED, 0.0, held_for + 1.0)
        self.rig.applied[:], self.previous[:], self.commands[:], self.owed[:] = scaled, scaled, applied, 0.0
        self.opening[0], self.has_taken_over[0], self._observed = UNLIMITED, 1, (scaled, self.held_for.copy())

    def go_live(self) -> None:
        """Take over from the loop that was observed. Its values say nothing about a later time in shadow."""
        take_over(self)
        self._observed = None


def greatest_move(w: Actuators, j: int, switches: bool) -> float:
    """Kernel. The step between off and the least running value is allowed whatever the rate."""
    least = (w.cycling.least[j] - w.minima[j]) / (w.maxima[j] - w.minima[j])
    return max(w.max_moves[j] * w.holds[j], least if switches else 0.0)


def samples_until_move(w: Actuators, j: int) -> float:
    """Kernel: before this sample's command, how many commands must keep input j's value."""
    return max(w.holds[j] - w.held_for[j] - 1.0, 0.0)


def samples_until_switch(w: Actuators, j: int) -> float:
    """Kernel: likewise, how many must keep it off, or running."""
    return samples_locked(w.cycling, j, w.commands[j]) if w.cycling.cycles[j] else 0.0


def write_state(w: Actuators, state: Array) -> None:
    """Kernel: by input, what its rules need to know of the past."""
    for j in range(len(w.commands)):
        state[0, j], state[1, j] = w.commands[j], w.held_for[j]
        state[2, j], state[3, j] = w.cycling.running[j], w.cycling.age[j]


def take_over(w: Actuators) -> None:
    """Kernel: leave the last applied inputs smoothly."""
    w.anchor[:], w.previous[:], w.owed[:] = w.rig.applied, w.rig.applied, 0.0
    w.opening[0], w.has_taken_over[0] = w.widening if w.widening < 1.0 else UNLIMITED, 1


def command(w: Actuators) -> int:
    """Kernel."""
    if w.has_cycling:
        count_sample(w.cycling, w.commands)
    for j in range(len(w.wanted)):
        wanted = w.wanted[j]
        if abs(wanted - 0.5) > 0.5 - ROUNDING:  # a QP stops just short of a limit
            wanted = 1.0 if wanted > 0.5 else 0.0
        if w.is_narrowed[j]:
            _command_narrowed(w, j, clip(wanted, w.bounds[j, 0], w.bounds[j, 1]))
            continue
        w.owed[j] = clip(w.owed[j], -1.0, 1.0) if abs(w.owed[j]) > ROUNDING and not w.is_discrete[j] else 0.0
        span = w.maxima[j] - w.minima[j]
        _move_unless_held(w, j, w.minima[j] + span * wanted, w.minima[j] + span * (wanted + w.owed[j]))
        has_rules = w.max_moves[j] < 1.0 or w.is_discrete[j] > 0  # what those forbid is not owed
        w.previous[j] = w.rig.applied[j] if has_rules else wanted
        w.owed[j] = 0.0 if has_rules else w.owed[j] + wanted - w.rig.applied[j]
    if w.opening[0] < UNLIMITED:
        w.opening[0] = w.opening[0] + w.widening if w.opening[0] + w.widening < 1.0 else UNLIMITED
    return 0


def _command_narrowed(w: Actuators, j: int, wanted: float) -> None:
    """An operator's value keeps the input's rules too."""
    low, high = w.blocked[j, 0], w.blocked[j, 1]
    if high - low < 1.0:  # it is blocked both ways, and is pushed the way that the plan leans
        leaning, push = wanted - 0.5 * (low + high), w.asked[j] - 0.5 * (low + high)
        if leaning * push < 0.0 and abs(leaning) > 0.25 * (high - low):
            w.asked[j] -= 2.0 * push
        wanted = w.asked[j]
    elif abs(wanted - (high if w.asked[j] > high else low)) < _AT_BOUND:
        wanted = w.asked[j]
    value = w.manual[j] if w.is_manual[j] else w.minima[j] + (w.maxima[j] - w.minima[j]) * wanted
    _move_unless_held(w, j, value, value)
    w.previous[j], w.owed[j] = clip(w.rig.applied[j], w.blocked[j, 0], w.blocked[j, 1]), 0.0


def _move_unless_held(w: Actuators, j: int, wanted: float, with_owed: float) -> None:
    """In the rig's units. What is owed has no say in whether the input runs."""
    w.held_for[j] += 1.0
    if w.has_cycling:
        choose_state(w.cycling, j, wanted)
    if w.held_for[j] >= w.holds[j]:
        _move(w, j, with_owed, w.min_moves[j])


def fail_safe_value(w: Actuators, j: int) -> float:
    """Kernel: in the rig's units."""
    return w.commands[j] if w.keeps_value[j] else w.safe[j]


def fail_safe(w: Actuators) -> int:
    """Kernel. No time and no least move stands in the way of safety."""
    if w.has_cycling:
        count_sample(w.cycling, w.commands)
    for j in range(len(w.wanted)):
        w.held_for[j] += 1.0
        value = fail_safe_value(w, j)
        if w.has_cycling:
            w.cycling.will_run[j] = is_running(w.cycling, j, value)
        _move(w, j, value, 0.0)
        w.previous[j], w.owed[j] = w.rig.applied[j], 0.0
    return 0


def _move(w: Actuators, j: int, value: float, least_move: float) -> None:
    """As near to `value`, in the rig's units, as the limits, the rate, the levels and the `least_move` allow."""
    span, last = w.maxima[j] - w.minima[j], w.commands[j]
    reach, lowest, highest = span * greatest_move(w, j, False), w.minima[j], w.maxima[j]
    if w.has_cycling:
        if w.cycling.will_run[j] or last > lowest + span * (greatest_move(w, j, True) + ROUNDING):
            lowest = w.cycling.least[j]
        else:
            highest = lowest
    sent, shortest = value, span * least_move
    if _NEARLY * shortest < abs(value - last) < shortest:
        sent = last + (shortest if value > last else -shortest)
    sent, shortest = clip(clip(sent, last - reach, last + reach), lowest, highest), shortest * (1.0 - ROUNDING)
    if abs(sent - last) < shortest:
        sent = last
    nearest = UNLIMITED
    for level in range(w.level_counts[j]):
        distance, move = abs(w.levels[j, level] - value), abs(w.levels[j, level] - last)
        if move > reach * (1.0 + ROUNDING):  # such a level comes after all that are in reach
            distance += 2.0 * span
        if w.has_cycling:
            distance += 0.0 if lowest <= w.levels[j, level] <= highest else 4.0 * span
        if distance < nearest and not 0.0 < move < shortest:
            sent, nearest = w.levels[j, level], distance
    if sent != last:
        w.held_for[j] = 0.0
    w.commands[j], w.rig.applied[j] = sent, (sent - w.minima[j]) / span

"""From the inputs that a planner wants to commands that the actuators take, and back. Values are in ranges.

A stepped input follows the plan on average, by error diffusion: what is wanted and not delivered stays owed, and is
added to the next command. The same serves an actuator that rounds by itself and reports what it did.
"""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...model._linear import discretise
from ...model._steady import UNLIMITED
from ...model._structure import LinearSystem
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING, clip
from ...native._stateful import Stateful
from ._cycling import Cycling, choose_state, count_sample, is_running

_OVERRULED = 0.02  # between a command and what was applied, from which that counts
# The most that rounding changes a command: to an end of its range, and to a level in between.
_ROUNDED_TO_END, _ROUNDED = 0.5, 0.25
STATE_ROWS = 5  # of the array that `write_state` fills


class Overruled(dict[str, float]):
    """Applied inputs that are known to be someone else's, an operator's or the interlock's, and no rounding."""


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
    """

    def __init__(self, config: Config, rig: RigState, sample_time: float, takeover_time: float) -> None:
        self.config, self.rig, inputs, h = config, rig, config.inputs, sample_time
        self.has_taken_over = np.zeros(1, dtype=np.int64)
        self.minima, self.maxima, self.safe = (
            np.array([getattr(s, key) for s in inputs]) for key in ("min", "max", "safe")
        )
        self.max_moves = np.array([(s.max_rate or UNLIMITED) * h / s.span for s in inputs])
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
        self.has_cycling, self.cycling = any(signal.cycles for signal in inputs), Cycling(inputs, h)
        if self.has_cycling:
            self.keep("cycling")
        self.pack()
        self.command, _ = compile_kernels(self, command, fail_safe)
        self._manual = False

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
        self.commands[:], self.owed[:], self.held_for[:], self.cycling.running[:], self.cycling.age[:] = state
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
            self._manual = True
        self._manual &= bool(np.abs(missing).max() > ROUNDING)
        self.held_for[differs] = 0.0
        self.rig.applied[:], self.commands[:] = scaled, applied
        if not self._manual:
            self.owed[differs] += missing[differs]
        else:
            self.previous[:] = scaled
            if differs.any():
                take_over(self)


def ripple(actuators: Actuators, system: LinearSystem) -> Array:
    """By signal, how far it swings around the plan because inputs come in steps, each held for a time."""
    config, swings = actuators.config, np.zeros(len(system.c))
    for j, signal in enumerate(config.inputs):
        if len(signal.levels) > 1:
            response = discretise(system.a, system.b, actuators.holds[j] * config.sample_time)[1]
            swings += np.abs(system.c @ response + system.d)[:, j] * np.diff(signal.levels).max() / signal.span
    return swings


def write_state(w: Actuators, state: Array) -> None:
    """Kernel: by input, all that the next commands depend on besides what is wanted."""
    for j in range(len(w.commands)):
        state[0, j], state[1, j], state[2, j] = w.commands[j], w.owed[j], w.held_for[j]
        state[3, j], state[4, j] = w.cycling.running[j], w.cycling.age[j]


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
        w.owed[j] = clip(w.owed[j], -w.holds[j], w.holds[j]) if abs(w.owed[j]) > ROUNDING else 0.0
        w.held_for[j] += 1.0
        if w.has_cycling:
            choose_state(w.cycling, j, w.minima[j] + (w.maxima[j] - w.minima[j]) * wanted)
        if w.held_for[j] >= w.holds[j]:
            _move(w, j, w.minima[j] + (w.maxima[j] - w.minima[j]) * (wanted + w.owed[j] / w.holds[j]))
        rated = w.max_moves[j] < 1.0 and w.level_counts[j] == 0  # what the rate forbids is not owed
        if w.has_cycling:  # nor is what a pause or a run forbids
            rated = rated or (w.cycling.cycles[j] > 0 and (w.level_counts[j] <= 2 or w.cycling.will_run[j] == 0))
        w.previous[j] = w.rig.applied[j] if rated else wanted
        w.owed[j] = 0.0 if rated else w.owed[j] + wanted - w.rig.applied[j]
    if w.opening[0] < UNLIMITED:
        w.opening[0] = w.opening[0] + w.widening if w.opening[0] + w.widening < 1.0 else UNLIMITED
    return 0


def fail_safe(w: Actuators) -> int:
    """Kernel. No hold time stands in the way of safety."""
    if w.has_cycling:
        count_sample(w.cycling, w.commands)
    for j in range(len(w.wanted)):
        w.held_for[j] += 1.0
        if w.has_cycling:
            w.cycling.will_run[j] = is_running(w.cycling, j, w.safe[j])
        _move(w, j, w.safe[j])
        w.previous[j], w.owed[j] = w.rig.applied[j], 0.0
    return 0


def _move(w: Actuators, j: int, value: float) -> None:
    """As near to `value`, in the rig's units, as the limits, the rate and the levels allow."""
    span, last = w.maxima[j] - w.minima[j], w.commands[j]
    reach = span * w.max_moves[j] * (w.held_for[j] if w.level_counts[j] > 0 else w.holds[j])
    lowest, highest = w.minima[j], w.maxima[j]
    if w.has_cycling:  # the step between off and the least running value is allowed whatever the rate
        if w.cycling.will_run[j] or last > max(w.cycling.least[j], lowest + reach) + span * ROUNDING:
            lowest = w.cycling.least[j]
        else:
            highest = lowest
    sent = clip(clip(value, last - reach, last + reach), lowest, highest)
    nearest = UNLIMITED
    for level in range(w.level_counts[j]):
        distance = abs(w.levels[j, level] - value)
        if abs(w.levels[j, level] - last) > reach:  # such a level comes after all that are in reach
            distance += 2.0 * span
        if w.has_cycling:
            distance += 0.0 if lowest <= w.levels[j, level] <= highest else 4.0 * span
        if distance < nearest:
            sent, nearest = w.levels[j, level], distance
    if sent != last:
        w.held_for[j] = 0.0
    w.commands[j], w.rig.applied[j] = sent, (sent - w.minima[j]) / span

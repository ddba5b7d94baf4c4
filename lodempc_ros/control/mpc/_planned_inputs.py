"""From the inputs that the optimiser has chosen to the commands that will follow. Times are in samples from now."""

import threading
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._signal import Input
from ...model._model import Model
from ...native._linalg import ROUNDING
from ..commands._gate import Gate
from ..commands._ripple import gaps, pulse_length
from ._grid import Grid

UNKNOWN = 0.5  # ranges: the deviation of an input of which nothing is known. No value within a range can have more.
_MOST_SAMPLES = 400  # that are followed one by one, besides the first of each interval
_REACHED = 1e-3  # ranges between a command and what is wanted, within which the command is taken to stay


@dataclass(frozen=True)
class Commands:
    """By sample and input, in the rig's units. Each row holds until the next."""

    samples: Array
    means: Array
    deviations: Array

    def at(self, samples: Array) -> tuple[Array, Array]:
        rows = np.searchsorted(self.samples, samples, side="right") - 1
        return self.means[rows], self.deviations[rows]


class PlannedInputs:
    """Sends a plan through a command stage of its own, which starts where the controller's was.

    That stage is built at once, so that reading a plan never waits for the compiler.
    """

    def __init__(self, model: Model, grid: Grid) -> None:
        config = model.config
        self._model, self._grid, self._inputs = model, grid, slice(model.n, model.n + model.m)
        self._gate = Gate(config, {signal.name: signal.initial for signal in config.inputs}, config.sample_time)
        self._lock = threading.Lock()  # any thread may read a plan
        self._most_rounded = np.array([_shortest_pulse(signal, config.sample_time) for signal in config.inputs])

    def forecast(self, record: SimpleNamespace, means: Array, deviations: Array) -> Commands:
        """`means` and `deviations` are the optimiser's, by knot and signal. Its inputs are put off by the dead time."""
        waiting = self._grid.waiting
        knots = np.round(record.knots[waiting:] - self._grid.dead_time)
        chosen = record.planned[waiting + 1 :, self._inputs]
        ringing = _ringing(chosen, np.diff(knots), record.on_jump[waiting:])
        ringing[np.arange(len(chosen))[:, None] < record.window_ends - waiting] = 0.0  # those moves are meant
        wanted = np.clip(chosen - ringing, 0.0, 1.0)
        known = at_samples(self._model, record.knots, means, knots)
        known[0] = record.known
        with self._lock:
            self._gate.go_on_from(record.actuators)
            changes, commands, end = self._follow(knots, wanted, known)
        samples = np.union1d([*knots[:-1], *changes], [end] if end < knots[-1] else [])
        intervals = np.searchsorted(knots, samples, side="right") - 1
        values = commands[np.searchsorted(changes, samples, side="right") - 1]
        spread = deviations[waiting + intervals, self._inputs]
        spread[0] = 0.0
        later = samples >= end
        for j, signal in enumerate(self._model.config.inputs):
            if _has_rules(self._model.config, signal):
                spread[later, j] = UNKNOWN * signal.span
            else:
                values[later, j] = signal.min + signal.span * wanted[intervals[later], j]
        return Commands(samples, values, spread)

    def _follow(self, knots: Array, wanted: Array, known: Array) -> tuple[list[float], Array, float]:
        """The samples at which the commands change, the commands from then on, and the first sample that is unknown.

        Beyond its window, the plan has only the mean of an input that is not continuous. The commands are then known
        until they have strayed from that mean by as much as the shortest pulse holds.
        """
        low, span = self._model.low[self._inputs], self._model.span[self._inputs]
        changes, commands, rounded, followed = list[float](), list[Array](), np.zeros(len(span)), 0
        for k in range(len(wanted)):
            for sample in range(int(knots[k]), int(knots[k + 1])):
                if (rounded > self._most_rounded + ROUNDING).any() or followed > _MOST_SAMPLES:
                    return changes, np.array(commands), sample
                command = self._gate.follow(wanted[k], known[k])
                if not commands or (command != commands[-1]).any():
                    changes.append(sample)
                    commands.append(command)
                missing = np.abs((command - low) / span - wanted[k])
                if missing.max() < _REACHED:
                    self._gate.hold(knots[k + 1] - sample - 1)
                    break
                rounded, followed = rounded + missing, followed + 1
        return changes, np.array(commands), knots[-1]


def known_part(means: list[float], deviations: list[float], span: float) -> tuple[list[float], list[float]]:
    """Of one input's plan, for drawing: up to the first point that is unknown, to which the last known one is held."""
    for count, deviation in enumerate(deviations[1:], 1):
        if deviation >= (UNKNOWN - ROUNDING) * span:
            return [*means[:count], means[count - 1]], [*deviations[:count], deviations[count - 1]]
    return means, deviations


def at_samples(model: Model, knots: Array, values: Array, samples: Array) -> Array:
    """From `values` by knot and signal. Inputs and loads are held, and the other signals are interpolated."""
    found = values[np.searchsorted(knots, samples, side="right") - 1]
    for i in model.row_signal:
        found[:, i] = np.interp(samples, knots, values[:, i])
    return found


def _has_rules(config: Config, signal: Input) -> bool:
    """Besides its range."""
    has_moving_limit = any(limit.signal == signal for limit in config.moving_limits)
    return bool(signal.is_discrete or signal.max_rate or has_moving_limit)


def _shortest_pulse(signal: Input, sample_time: float) -> float:
    """Its area, in ranges times samples, across the input's widest gap. Infinite if there is no gap."""
    widest = max((signal.min_move / signal.span, *(high - low for low, high in gaps(signal)))) or np.inf
    return widest * pulse_length(signal, sample_time) / sample_time


def _ringing(chosen: Array, lengths: Array, on_jump: Array) -> Array:
    """By interval and input, the part that only alternates from one long interval to the next (intersample ringing).

    The cost sees the signals at the knots alone, where such a part has almost no effect. The loop never follows it,
    since the grid is fine by the time that it gets there. A lone peak is real, and so is a move at a forecast's jump.
    """
    moves = np.diff(chosen, axis=0, prepend=chosen[:1], append=chosen[-1:])
    moves[np.flatnonzero(on_jump)] = 0.0
    into, out_of = moves[:-1], moves[1:]
    peaks = np.where(into * out_of < 0, np.minimum(np.abs(into), np.abs(out_of)), 0.0)
    padded = np.pad(peaks, ((1, 1), (0, 0)))
    ringing = np.sign(into) * np.minimum(peaks, np.maximum(padded[:-2], padded[2:])) / 2
    ringing[lengths <= 1] = 0.0
    return np.asarray(ringing)

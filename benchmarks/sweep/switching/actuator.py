"""An actuator's rules, and a check of commands against them. Nothing here comes from the package under test."""

import math
from dataclasses import dataclass

import numpy as np

_ROUNDING = 1e-6
_NO_MOVE = 1e-12


@dataclass(frozen=True)
class Actuator:
    """Values are shares of the input's range, so off is 0, and times are samples. Zero stands for no such rule."""

    levels: tuple[float, ...] = ()
    min_running: float = 0.0
    min_on_time: int = 0
    min_off_time: int = 0
    min_hold: int = 0
    min_move: float = 0.0
    max_rate: float = 0.0

    @property
    def reach(self) -> float:
        """The largest move. An input that must hold its value may use that time to travel."""
        return self.max_rate * max(self.min_hold, 1) or math.inf

    def nearest(self, value: float) -> float:
        """Of the values that it takes."""
        return min(self.levels or (0.0, max(value, self.min_running)), key=lambda level: abs(level - value))

    def keys(self, low: float, high: float, sample_time: float) -> dict[str, object]:
        """As the rig file states it, for an input with these limits."""
        span = high - low
        keys: dict[str, object] = {}
        if self.levels:
            keys["levels"] = [in_units(level, low, high) for level in self.levels]
        if self.min_running:
            keys["min_running"] = in_units(self.min_running, low, high)
        amounts = {name: getattr(self, name) * sample_time for name in ("min_on_time", "min_off_time", "min_hold")}
        amounts |= {"min_move": self.min_move * span, "max_rate": self.max_rate * span / sample_time}
        return keys | {name: amount for name, amount in amounts.items() if amount}

    def broken_rules(self, initial: float, commands: np.ndarray) -> set[str]:
        """The keys whose rule these commands break. The initial value has lasted for ever."""
        values = np.append(initial, commands)
        running, steps = is_running(values), np.abs(np.diff(values))
        moves, switches = np.flatnonzero(steps > _NO_MOVE), np.flatnonzero(np.diff(running))
        durations, was_run = np.diff(switches), running[switches[:-1] + 1]
        reach = np.full(len(steps), self.reach)
        reach[switches] = max(self.reach, self.min_running)
        breaches = {
            "range": ~(np.abs(values - 0.5) <= 0.5 + _ROUNDING),
            "levels": np.abs(values[:, None] - self.levels).min(axis=1) > _ROUNDING if self.levels else False,
            "min_running": running & (values < self.min_running - _ROUNDING),
            "min_on_time": durations[was_run] < self.min_on_time,
            "min_off_time": durations[~was_run] < self.min_off_time,
            "min_hold": np.diff(moves) < self.min_hold,
            "min_move": steps[moves] < self.min_move - _ROUNDING,
            "max_rate": steps > reach + _ROUNDING,
        }
        return {rule for rule, where in breaches.items() if np.any(where)}


def in_units(share: float, low: float, high: float) -> float:
    """Exact at both ends."""
    return float((1 - share) * low + share * high)


def is_running(commands: np.ndarray) -> np.ndarray:
    return commands > _ROUNDING


def count_moves(commands: np.ndarray) -> int:
    return int((np.abs(np.diff(commands, axis=0)) > _NO_MOVE).sum())


def count_starts_and_stops(commands: np.ndarray) -> int:
    return int(np.diff(is_running(commands), axis=0).sum())

"""A simulated actuator's position, as its readback gives it. Its dead time and its gain act after that."""

import math

from ..config._signal import Input


class Actuator:
    """It is handed the time.

    Attributes:
        goal: the value that it moves to, with its lag: the command, or where it has jammed.
        jammed_at: None while it is free.
    """

    def __init__(self, signal: Input, lag: float) -> None:
        self.signal, self._lag = signal, lag
        self.goal = self._command = self._left_from = signal.initial
        self.jammed_at: float | None = None
        self._left_at = 0.0

    def position(self, time: float) -> float:
        left = math.exp((self._left_at - time) / self._lag) if self._lag else 0.0
        return self.goal + left * (self._left_from - self.goal)

    def command(self, value: float, time: float) -> None:
        self._command = self.signal.snap(value)
        self.jam(self.jammed_at, time)

    def jam(self, value: float | None, time: float) -> None:
        """None frees it."""
        self._left_from, self._left_at, self.jammed_at = self.position(time), time, value
        self.goal = self._command if value is None else value

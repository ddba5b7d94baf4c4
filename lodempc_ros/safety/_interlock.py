"""The rules that keep a rig safe whatever the controller does. The bridge and the simulator share them."""

import math
import threading
from collections.abc import Mapping

from ..config._config import Config

RUNNING = "running"
NO_COMMAND = "no_command"
NO_READING = "no_reading"
LATCHED = "latched"
INACTIVE = "inactive"


class Interlock:
    """Decides what reaches the actuators. It is handed the time, and any thread may call it.

    Attributes:
        latch: why the inputs are held at `safe` until a reset; empty if they are not.
    """

    def __init__(self, config: Config, timeout: float) -> None:
        self.latch = ""
        self.timeout, self._lock, self._enabled = timeout, threading.RLock(), True
        self._inputs = {signal.name: signal for signal in config.inputs}
        self._commands: dict[str, tuple[float, float]] = {}
        self._readings = {state.name: (-math.inf, math.nan) for state in config.sensors}
        self._trips = {
            name: (
                config.values.get(f"system.states.{name}.trip_min", -math.inf),
                config.values.get(f"system.states.{name}.trip_max", math.inf),
            )
            for name in self._readings
        }

    def command(self, name: str, value: float, now: float) -> bool:
        """Take a command, clipped to its limits. One that is not finite is refused, and is no sign of life."""
        if not math.isfinite(value):
            return False
        with self._lock:
            self._commands[name] = now, self._inputs[name].clip(value)
        return True

    def read(self, readings: Mapping[str, float], now: float) -> None:
        with self._lock:
            self._readings |= {name: (now, value) for name, value in readings.items() if math.isfinite(value)}
            self.latch = self.latch or self._tripped()

    def stop(self, reason: str) -> None:
        with self._lock:
            self.latch = self.latch or reason

    def reset(self) -> str:
        """Release the latch, or give the reason why not. The inputs stay at `safe` until the next command."""
        with self._lock:
            if reason := self._tripped():
                return reason
            if self.latch:
                self.latch, self._commands = "", {}
            return ""

    def enable(self, enabled: bool) -> None:
        with self._lock:
            self._enabled, self._commands = enabled, {}

    def outputs(self, now: float) -> tuple[dict[str, float], str]:
        """The value for each actuator, and RUNNING or the reason why all are at `safe`."""
        with self._lock:
            live = {name: value for name, (time, value) in self._commands.items() if now - time < self.timeout}
            if self.latch or not self._enabled:
                live, state = {}, LATCHED if self.latch else INACTIVE
            elif self.silent_sensors(now):
                live, state = {}, NO_READING
            else:
                state = RUNNING if live else NO_COMMAND
            return {name: live.get(name, signal.safe) for name, signal in self._inputs.items()}, state

    def silent_sensors(self, now: float) -> list[str]:
        with self._lock:
            return [name for name, (time, _) in self._readings.items() if now - time > self.timeout]

    def _tripped(self) -> str:
        for name, (low, high) in self._trips.items():
            value = self._readings[name][1]
            if value < low or value > high:
                side = f"below trip_min {low:g}" if value < low else f"above trip_max {high:g}"
                return f"{name} = {value:.6g} is {side}"
        return ""

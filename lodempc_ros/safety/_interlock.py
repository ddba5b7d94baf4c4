"""The rules that keep a rig safe whatever the controller does. The bridge and the simulator share them."""

import math
import threading
from collections.abc import Mapping

from ..config._config import Config
from ..config._keys.bridge import trip_limits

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
        self._readings = {sensor.name: (-math.inf, math.nan) for sensor in config.sensors}
        self._trips = {sensor.name: trip_limits(config, sensor) for sensor in config.sensors}
        # A slow sensor may miss one reading, and its next has as long to come as any other sensor's.
        self._pauses = {sensor.name: 2 * sensor.period / config["run.speed"] for sensor in config.sensors}
        self._switches: dict[str, float] = {}

    def add_switch(self, name: str, normal: float) -> None:
        """From now on, wait for this switch as for a sensor, and trip on any reading but `normal`."""
        with self._lock:
            self._readings[name], self._pauses[name], self._switches[name] = (-math.inf, math.nan), 0.0, normal

    def command(self, name: str, value: float, now: float) -> bool:
        """Take the nearest value that the input has. One that is not finite is refused, and is no sign of life."""
        if not math.isfinite(value):
            return False
        with self._lock:
            self._commands[name] = now, self._inputs[name].snap(value)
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
            return [
                name for name, (time, _) in self._readings.items() if now - time > self.timeout + self._pauses[name]
            ]

    def _tripped(self) -> str:
        for name, (low, high) in self._trips.items():
            value = self._readings[name][1]
            if value < low or value > high:
                side = f"below trip_min {low:g}" if value < low else f"above trip_max {high:g}"
                return f"{name} = {value:.6g} is {side}"
        for name, normal in self._switches.items():
            if abs(self._readings[name][1] - normal) > 0:
                return f"the switch {name} has tripped"
        return ""

"""The emulated device's firmware: raw values in and out, and a watchdog on the heartbeat."""

import math

from ...config._config import Config
from ...config._keys.bridge import command_timeout
from ...simulation._plant import Plant
from .._calibration import Calibration
from .._channels import wired


class Device:
    """Like a real one, it keeps its outputs for ever unless the rig file gives it a heartbeat. It is handed the time.

    Attributes:
        outputs: what the actuators are set to, in the rig's units.
    """

    def __init__(self, config: Config, now: float) -> None:
        self.plant = Plant(config)
        self._config, self._start, self._speed = config, now, config["run.speed"]
        self._calibrations = {signal.name: Calibration(config, signal.name) for signal in wired(config)}
        self._timeout = command_timeout(config) if config.section("bridge.heartbeat") else math.inf
        self._beat_at = self._measured_at = 0.0
        self._readings: dict[str, float] = {}
        self.outputs: dict[str, float] = {}
        self.go_safe()

    def advance(self, now: float) -> None:
        time = (now - self._start) * self._speed
        if time > self._beat_at + self._timeout:
            self.plant.advance_to(self._beat_at + self._timeout)
            self.go_safe()
        self.plant.advance_to(time)

    def read(self, name: str) -> float:
        if name in self.outputs:
            return self._calibrations[name].raw(self.outputs[name])
        # One measurement serves each sensor once, so that a lost sample is lost for all.
        if name not in self._readings or self.plant.time - self._measured_at > self._config.sample_time / 4:
            self._readings, self._measured_at = self.plant.measure(), self.plant.time
        return self._calibrations[name].raw(self._readings.pop(name))

    def write(self, name: str, raw: float) -> None:
        value = self._calibrations[name].value(raw)
        if math.isfinite(value) and self.plant.time <= self._beat_at + self._timeout:
            self._set({name: value})

    def beat(self) -> None:
        self._beat_at = self.plant.time

    def go_safe(self) -> None:
        self._set({signal.name: signal.safe for signal in self._config.inputs})

    def _set(self, values: dict[str, float]) -> None:
        if any(self.outputs.get(name) != value for name, value in values.items()):
            self.outputs = self.outputs | values
            self.plant.apply(values)

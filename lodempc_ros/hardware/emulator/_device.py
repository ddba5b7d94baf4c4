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
        stopped: the inputs whose run bit is off, which keeps them at `safe`.
        count: the heartbeat's register or node.
    """

    def __init__(self, config: Config, now: float) -> None:
        # The bridge decides how often a sensor is read, so here it always has a value.
        self.plant = Plant(config.replace({f"{sensor.key}.period": None for sensor in config.sensors}))
        self._last_reports = {sensor.name: math.nan for sensor in config.sensors if sensor.report_on_change}
        self._config, self._start, self._speed = config, now, config["run.speed"]
        self._calibrations = {signal.name: Calibration(config, signal.name) for signal in wired(config)}
        self._timeout = command_timeout(config) if config.section("bridge.heartbeat") else math.inf
        self._beat_at = self._measured_at = 0.0
        self._readings: dict[str, float] = {}
        self._switches = config.names("bridge.switches")
        self._with_run_bit = {s.name for s in config.inputs if config.section(f"bridge.channels.{s.name}.run")}
        self._safe = {signal.name: signal.safe for signal in config.inputs}
        self.outputs: dict[str, float] = {}
        self._asked: dict[str, float] = {}
        self.stopped: set[str] = set()
        self.count = 0.0
        self.go_safe()

    def start(self, now: float) -> None:
        """Let the plant's time begin only now."""
        self._start = now

    def advance(self, now: float) -> None:
        time = (now - self._start) * self._speed
        if time > self._beat_at + self._timeout:
            self.plant.advance_to(self._beat_at + self._timeout)
            self.go_safe()
        self.plant.advance_to(time)

    def read(self, name: str) -> float:
        if name in self._asked:
            return self._calibrations[name].raw(self._asked[name])
        if name in self._switches:
            return self._switch(f"bridge.switches.{name}")
        # One measurement serves each sensor once, so that a lost sample is lost for all.
        if name not in self._readings or self.plant.time - self._measured_at > self._config.sample_time / 4:
            self._readings, self._measured_at = self.plant.measure(), self.plant.time
        reading = self._readings.pop(name)
        if name in self._last_reports:  # as a gateway does, it keeps the last report
            reading = self._last_reports[name] = reading if math.isfinite(reading) else self._last_reports[name]
        return self._calibrations[name].raw(reading)

    def write(self, name: str, raw: float) -> None:
        value = self._calibrations[name].value(raw)
        if math.isfinite(value) and self.plant.time <= self._beat_at + self._timeout:
            self._asked[name] = value
            self._apply()

    def run(self, name: str, running: bool) -> None:
        self.stopped = self.stopped - {name} if running else self.stopped | {name}
        self._apply()

    def beat(self) -> None:
        self._beat_at = self.plant.time

    def set_count(self, count: float) -> None:
        """Only a change counts as a beat."""
        if count != self.count:
            self.count = count
            self.beat()

    def go_safe(self) -> None:
        self._asked, self.stopped = dict(self._safe), self._with_run_bit
        self._apply()

    def _apply(self) -> None:
        outputs = self._asked | {name: self._safe[name] for name in self.stopped}
        if outputs != self.outputs:
            self.outputs = outputs
            self.plant.apply(outputs)

    def _switch(self, key: str) -> float:
        config, state = self._config, self.plant.state
        high = any(state[name] > config[f"{key}.above.{name}"] for name in config.names(f"{key}.above"))
        low = any(state[name] < config[f"{key}.below.{name}"] for name in config.names(f"{key}.below"))
        return float(not config[f"{key}.normal"]) if high or low else config[f"{key}.normal"]

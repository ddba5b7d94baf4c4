"""The emulated device's firmware: raw values in and out, a watchdog on the heartbeat, and a loop of its own."""

import math
from collections.abc import Callable

from ...config._config import Config
from ...config._keys.bridge import IN_CONTROL, command_timeout
from ...config._signal import RELEASE, VALUE
from ...simulation._plant import Plant
from .._calibration import Calibration
from .._channels import wired
from ._pid import own_loops


class Device:
    """Like a real one, it keeps its outputs for ever unless the rig file gives it a heartbeat. It is handed the time.

    An input with a loop of its own follows the bridge only while `is_remote` holds. Otherwise the loop sets it, and
    copies its output to where the bridge writes.

    Attributes:
        outputs: what the actuators are set to, in the rig's units.
        stopped: the inputs whose run bit is off, which keeps them at `safe`.
        count: the heartbeat's register or node.
        in_control: the flag's.
        writes: how many values the device has been sent, of any kind.
        on_handover: called with an input that has a loop of its own, and whether the bridge now has it.
    """

    def __init__(self, config: Config, now: float) -> None:
        # The bridge decides how often a sensor is read, so here it always has a value.
        self.plant = Plant(config.replace({f"{sensor.key}.period": None for sensor in config.sensors}))
        self._last_reports = {sensor.name: math.nan for sensor in config.sensors if sensor.report_on_change}
        self._config, self._start, self._speed = config, now, config["run.speed"]
        self._calibrations = {signal.name: Calibration(config, signal.name) for signal in wired(config)}
        self._timeout = command_timeout(config) if config.section("bridge.heartbeat") else math.inf
        self._beat_at = self._measured_at = 0.0
        self._has_beaten = False
        self._readings: dict[str, float] = {}
        self._switches = config.names("bridge.switches")
        self._with_run_bit = {s.name for s in config.inputs if config.section(f"bridge.channels.{s.name}.run")}
        self._safe = {signal.name: signal.safe for signal in config.inputs}
        self.outputs: dict[str, float] = {}
        self._asked: dict[str, float] = {}
        self.stopped: set[str] = set()
        self.count, self.in_control, self.writes = 0.0, 0.0, 0
        self.on_handover: Callable[[str, bool], object] = lambda name, is_remote: None
        self._inputs, self._loops = {signal.name: signal for signal in config.inputs}, own_loops(config)
        self._has_flag, self._scans = bool(config.section(IN_CONTROL)), 0
        self._remote: set[str] = set()
        self._written_at = dict.fromkeys(self._inputs, -math.inf)
        self._fail_safe = [s.name for s in config.inputs if s.fail_action == VALUE and s.name not in self._loops]
        for signal in config.inputs:
            self._set(signal.name, signal.initial)
        self.go_safe()

    def start(self, now: float) -> None:
        """Let the plant's time begin only now."""
        self._start = now

    def advance(self, now: float) -> None:
        time = (now - self._start) * self._speed
        while self._loops and (scan := self._scans * self._config.sample_time) <= time:
            self._run_to(scan)
            self._scan()
        self._run_to(time)

    def is_remote(self, name: str) -> bool:
        """Whether the bridge has an input that has a loop of its own. Without a heartbeat, its writes stand for one."""
        if self._has_flag and not self.in_control:
            return False
        if math.isfinite(self._timeout):
            return self._has_beaten and self.plant.time <= self._beat_at + self._timeout
        if self._inputs[name].fail_action == RELEASE and not self._has_flag:
            return self.plant.time <= self._written_at[name] + command_timeout(self._config)
        return math.isfinite(self._written_at[name])

    def read_back(self, name: str) -> float:
        return self._calibrations[name].raw(self.plant.read_back()[name])

    def read(self, name: str) -> float:
        if name in self._asked:
            return self._read_input(name)
        if name in self._switches:
            return self._switch(f"bridge.switches.{name}")
        # One measurement serves each sensor once, so that a lost sample is lost for all.
        if name not in self._readings or self.plant.time - self._measured_at > self._config.sample_time / 4:
            self._readings, self._measured_at = self._measure(), self.plant.time
        return self._calibrations[name].raw(self._readings.pop(name))

    def write(self, name: str, raw: float) -> None:
        value = self._calibrations[name].value(raw)
        self.writes += 1
        if math.isfinite(value) and (name not in self._fail_safe or self.plant.time <= self._beat_at + self._timeout):
            self._asked[name], self._written_at[name] = value, self.plant.time
            self._apply()

    def run(self, name: str, running: bool) -> None:
        self.writes += 1
        self.stopped = self.stopped - {name} if running else self.stopped | {name}
        self._apply()

    def beat(self) -> None:
        self.writes += 1
        self._beat_at, self._has_beaten = self.plant.time, True
        self._apply()

    def set_count(self, count: float) -> None:
        """Only a change counts as a beat."""
        if count == self.count:
            self.writes += 1
        else:
            self.count = count
            self.beat()

    def set_in_control(self, flag: float) -> None:
        self.writes += 1
        self.in_control = flag
        self._apply()

    def go_safe(self) -> None:
        for name in self._fail_safe:
            self._set(name, self._safe[name])
        self._apply()

    def _run_to(self, time: float) -> None:
        if time > self._beat_at + self._timeout:
            self.plant.advance_to(self._beat_at + self._timeout)
            self.go_safe()
        self.plant.advance_to(time)

    def _scan(self) -> None:
        """One cycle of its own loops."""
        self._scans += 1
        self._apply()
        own, readings = {name: pid for name, pid in self._loops.items() if name not in self._remote}, self._measure()
        for name, pid in own.items():
            if pid.sensor:
                pid.update(self.plant.time, readings[pid.sensor.name])
            self._set(name, self._inputs[name].snap(pid.output))
        self._apply()

    def _measure(self) -> dict[str, float]:
        """As a gateway does, it keeps the last report of a sensor that reports on change."""
        readings = self.plant.measure()
        self._last_reports |= {name: readings[name] for name in self._last_reports if math.isfinite(readings[name])}
        return readings | self._last_reports

    def _set(self, name: str, value: float) -> None:
        """By the device itself, with the run bit."""
        self._asked[name] = value
        is_stopped = name in self._with_run_bit and value == self._safe[name]
        self.stopped = self.stopped | {name} if is_stopped else self.stopped - {name}

    def _apply(self) -> None:
        outputs = self._asked | {name: self._safe[name] for name in self.stopped}
        before, self._remote = self._remote, set(filter(self.is_remote, self._loops))
        for name, pid in self._loops.items():
            if name in self._remote:
                pid.track(outputs[name])
            else:
                outputs[name] = self._inputs[name].snap(pid.output)
            if (name in self._remote) != (name in before):
                self.on_handover(name, name in self._remote)
        if outputs != self.outputs:
            self.outputs = outputs
            self.plant.apply(outputs)

    def _read_input(self, name: str) -> float:
        """An input with `readback: true` and no other place for that gives its real value here too."""
        is_real = self._inputs[name].readback and not self._config.section(f"bridge.channels.{name}.readback")
        return self.read_back(name) if is_real else self._calibrations[name].raw(self._asked[name])

    def _switch(self, key: str) -> float:
        config, state = self._config, self.plant.state
        high = any(state[name] > config[f"{key}.above.{name}"] for name in config.names(f"{key}.above"))
        low = any(state[name] < config[f"{key}.below.{name}"] for name in config.names(f"{key}.below"))
        return float(not config[f"{key}.normal"]) if high or low else config[f"{key}.normal"]

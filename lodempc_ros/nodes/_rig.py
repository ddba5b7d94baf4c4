"""What the simulator and the bridge share: the rig's topics, behind the interlock."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Empty, Float64, String

from ..config._config import Config
from ..config._keys.bridge import command_timeout
from ..config._signal import ascii_name
from ..safety import _interlock
from . import _stop
from ._inbox import latest
from ._node import ERROR, OK, WARN, BaseNode, Findings
from ._parameters import keys_in_force
from ._topics import Outlets, applied_topic


class RigNode(BaseNode):
    """A subclass calls `begin_sample` once per sample, and applies what `watch` gives.

    A row of the recording is written half a sample after it began, when its command has had time to come.
    """

    def __init__(self, name: str, config: Config, *, autostart: bool) -> None:
        super().__init__(name, config, autostart=autostart)
        self._section = name.removeprefix("lodempc_")  # of the rig file
        self.interlock = _interlock.Interlock(config, math.inf if config["run.lockstep"] else self.command_timeout)
        self.interlock.enable(False)
        self.outputs, self.state = self.interlock.outputs(0.0)
        self.targets, self.estimates = dict(config.reference), dict[str, float]()
        self._row: tuple[int, Mapping[str, float], Mapping[str, float]] | None = None
        self.row_due = math.inf
        self._refused_at, self._refusals = -math.inf, 0
        self.readings: Mapping[str, float] = {}
        self._last_slow = {sensor.name: math.nan for sensor in config.sensors if sensor.period}
        self._sensors = Outlets(self, self.sensor_topics)
        self._applied = {signal.name: self.number_publisher(applied_topic(config, signal)) for signal in config.inputs}
        self._states = self.create_publisher(String, _stop.INTERLOCK_TOPIC, 10)
        _stop.serve(
            self, "", self.interlock, partial(self.create_publisher(Empty, _stop.RESET_TOPIC, 10).publish, Empty())
        )
        if config["run.lockstep"]:
            return
        for topic in self.command_topics:
            topic.listen(self.inbox, self._on_command)
        for signal in config.signals if config["run.record"] else ():
            name, spelt = signal.name, ascii_name(signal.name)
            self.inbox.subscribe(Float64, f"target/{spelt}", partial(_keep, self.targets, name), latest())
            if signal not in (*config.sensors, *config.inputs):
                self.inbox.subscribe(Float64, f"estimate/{spelt}", partial(_keep, self.estimates, name), latest())

    def in_force(self) -> dict[str, Any]:
        return keys_in_force(self.config, [self._section]) | {"bridge.command_timeout": command_timeout(self.config)}

    def set_active(self, active: bool) -> None:
        self.interlock.enable(active)

    def watch(self) -> bool:
        """Bring `outputs` and `state` up to date, and say whether the outputs have changed."""
        with self.lock:
            now = time.monotonic()
            outputs, state = self.interlock.outputs(now)
            changed, self.outputs = outputs != self.outputs, outputs
            if state != self.state:
                self.state = state
                self._states.publish(String(data=state))
                self.report()
            if now >= self.row_due:
                self.end_sample()
            return changed

    def begin_sample(self, sample: int, readings: Mapping[str, float], truth: Mapping[str, float]) -> None:
        with self.lock:
            self.end_sample()
            if self.done:
                return
            now = time.monotonic()
            self.interlock.read(readings, now)
            self._row, self.row_due, self.readings = (sample, truth, readings), now + self.period / 2, readings
            if self.state != _interlock.RUNNING:
                self._states.publish(String(data=self.state))
            self.publish_readings(readings)

    def publish_readings(self, readings: Mapping[str, float]) -> None:
        self._sensors.publish(readings)
        for name in self._last_slow:
            if math.isfinite(readings.get(name, math.nan)):
                self._last_slow[name] = readings[name]

    def end_sample(self) -> None:
        if self._row:
            (sample, truth, readings), self._row, self.row_due = self._row, None, math.inf
            self.record(sample, {**self.estimates, **readings, **truth, **self.outputs}, self.targets, readings)
            self.done |= self.is_last(sample)
            for name, publisher in self._applied.items():
                if publisher.get_subscription_count():
                    publisher.publish(Float64(data=self.outputs[name]))

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        now = time.monotonic()
        findings = [
            {
                _interlock.RUNNING: (OK, "running"),
                _interlock.NO_COMMAND: (WARN, "inputs safe: no valid command"),
                _interlock.NO_READING: (
                    ERROR,
                    f"inputs safe: no reading of {', '.join(self.interlock.silent_sensors(now))}",
                ),
                _interlock.LATCHED: (ERROR, _stop.explain_latch(self.interlock)),
                _interlock.INACTIVE: (WARN, "inputs safe: inactive"),
            }[self.state]
        ]
        if now - self._refused_at < 2.0:
            findings.append((WARN, "refused a command that is not finite"))
        values = {"state": self.state, "refused commands": self._refusals}
        return findings, {**self.readings, **self._last_slow, **self.outputs, **values}

    def _on_command(self, name: str, value: float) -> None:
        if not self.interlock.command(name, value, time.monotonic()):
            self._refused_at, self._refusals = time.monotonic(), self._refusals + 1


def _keep(values: dict[str, float], name: str, message: Float64) -> None:
    values[name] = message.data

"""What the simulator and the bridge share: the rig's topics, behind the interlock."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger

from ..config._config import Config
from ..config._keys.bridge import SHORTEST_TIMEOUT, command_timeout
from ..safety import _interlock
from ._inbox import latest
from ._node import ERROR, INTERLOCK_TOPIC, OK, WARN, BaseNode


class RigNode(BaseNode):
    """A subclass calls `begin_sample` once per sample, and applies what `watch` gives.

    A row of the recording is written half a sample after it began, when its command has had time to come.
    """

    def __init__(self, name: str, config: Config, *, autostart: bool) -> None:
        super().__init__(name, config, autostart=autostart)
        timeout = command_timeout(config)
        timeout = max(timeout / config["run.speed"], min(timeout, SHORTEST_TIMEOUT))
        self.interlock = _interlock.Interlock(config, math.inf if config["run.lockstep"] else timeout)
        self.interlock.enable(False)
        self.outputs, self.state = self.interlock.outputs(0.0)
        self.targets, self.estimates = dict(config.reference), dict[str, float]()
        self._row: tuple[int, Mapping[str, float], Mapping[str, float]] | None = None
        self.row_due = math.inf
        self._refused_at, self._refusals = -math.inf, 0
        self.readings: Mapping[str, float] = {}
        self._sensors = {state.name: self.number_publisher(state.topic) for state in config.sensors}
        self._applied = {signal.name: self.number_publisher(f"{signal.topic}/applied") for signal in config.inputs}
        self._states = self.create_publisher(String, INTERLOCK_TOPIC, 10)
        self.create_service(Trigger, "emergency_stop", self._on_stop)
        self.create_service(Trigger, "reset", self._on_reset)
        if config["run.lockstep"]:
            return
        for signal in config.inputs:
            self.inbox.subscribe(Float64, signal.topic, partial(self._on_command, signal.name), latest())
        for name in (signal.name for signal in config.signals if config["run.record"]):
            self.inbox.subscribe(Float64, f"target/{name}", partial(_keep, self.targets, name), latest())
            if name not in self._sensors and name not in self._applied:
                self.inbox.subscribe(Float64, f"estimate/{name}", partial(_keep, self.estimates, name), latest())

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
        for name, value in readings.items():
            if math.isfinite(value):
                self._sensors[name].publish(Float64(data=value))

    def end_sample(self) -> None:
        if self._row:
            (sample, truth, readings), self._row, self.row_due = self._row, None, math.inf
            self.record(sample, {**self.estimates, **readings, **truth, **self.outputs}, self.targets, readings)
            self.done |= self.is_last(sample)
            for name, publisher in self._applied.items():
                if publisher.get_subscription_count():
                    publisher.publish(Float64(data=self.outputs[name]))

    def diagnose(self) -> tuple[list[tuple[bytes, str]], dict[str, Any]]:
        now = time.monotonic()
        findings = [
            {
                _interlock.RUNNING: (OK, "running"),
                _interlock.NO_COMMAND: (WARN, "inputs safe: no valid command"),
                _interlock.NO_READING: (
                    ERROR,
                    f"inputs safe: no reading of {', '.join(self.interlock.silent_sensors(now))}",
                ),
                _interlock.LATCHED: (ERROR, f"inputs safe until `reset` is called: {self.interlock.latch}"),
                _interlock.INACTIVE: (WARN, "inputs safe: inactive"),
            }[self.state]
        ]
        if now - self._refused_at < 2.0:
            findings.append((WARN, "refused a command that is not finite"))
        return findings, {"state": self.state, "refused commands": self._refusals, **self.readings, **self.outputs}

    def _on_command(self, name: str, message: Float64) -> None:
        if not self.interlock.command(name, message.data, time.monotonic()):
            self._refused_at, self._refusals = time.monotonic(), self._refusals + 1

    def _on_stop(self, request: Any, response: Any) -> Any:
        self.interlock.stop("emergency stop")
        response.success, response.message = True, "the inputs go to safe, and stay there until `reset` is called"
        return response

    def _on_reset(self, request: Any, response: Any) -> Any:
        reason = self.interlock.reset()
        response.success, response.message = not reason, f"still tripped: {reason}" if reason else "released"
        return response


def _keep(values: dict[str, float], name: str, message: Float64) -> None:
    values[name] = message.data

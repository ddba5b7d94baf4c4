"""What the simulator and the bridge share: the rig's topics, behind the interlock."""

import math
import time
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from std_msgs.msg import Float64, String

from ...config._config import Config
from ...config._keys.bridge import command_timeout, is_read_back, sensor_keys
from ...config._signal import ascii_name
from ...control._status import LIMIT_VIOLATED
from ...safety import _interlock
from ...safety._alarms import Condition, LimitCheck
from ...safety._mode import BYPASS, SHADOW
from .. import _stop
from .._inbox import latest
from .._node import ERROR, WARN, BaseNode, Findings
from .._parameters import keys_in_force
from .._topics import Outlets, advice_topic, applied_topic, readback_topic
from ._findings import explain_silence, explain_timeout, judge_interlock, list_labels

_FIRST_READINGS = 10  # samples in which a sensor that has not been read yet is no alarm
_STILL_FRESH = 0.1  # of a sample


class RigNode(BaseNode):
    """A subclass calls `begin_sample` once per sample, and applies what `watch` gives.

    A row of the recording is written half a sample after it began, when its command has had time to come.

    Attributes:
        outputs: the inputs that get a value. One that is held, released or in shadow does not.
    """

    def __init__(self, name: str, config: Config, role: str, *, autostart: bool, simulated: bool) -> None:
        super().__init__(name, config, role, autostart=autostart, simulated=simulated)
        if config["controller.shadow"]:
            self.modes.set(SHADOW, "controller.shadow is set")
        self._states = self.create_publisher(String, _stop.INTERLOCK_TOPIC, 10)  # before the sensors: it shows a rig
        self._section = name.removeprefix("lodempc_")  # of the rig file
        timeout = math.inf if config["run.lockstep"] else self.command_timeout
        self.interlock = _interlock.Interlock(config, timeout, self.modes)
        self.interlock.enable(False)
        self.outputs, self.state = self.interlock.outputs(0.0)
        self.targets, self.estimates = dict(config.reference), dict[str, float]()
        self._row: tuple[int, Mapping[str, float], Mapping[str, float]] | None = None
        self.row_due = math.inf
        self._refused_at, self._refusals = -math.inf, 0
        self.readings: Mapping[str, float] = {}
        self.readbacks: Mapping[str, float] = {}
        self._advice: dict[str, float] = {}  # for the present row, by the name of its column
        self._read_at = -math.inf
        self._last_slow = {
            sensor.name: math.nan for sensor in config.sensors if sensor.period or sensor.report_on_change
        }
        self._sensors = Outlets(self, self.sensor_topics)
        self._applied = {signal.name: self.number_publisher(applied_topic(config, signal)) for signal in config.inputs}
        self._readbacks = {s.name: self.number_publisher(readback_topic(config, s)) for s in config.inputs}
        self._always_read_back = {signal.name for signal in config.inputs if is_read_back(config, signal)}
        self._limit_check, self._broken_limits = LimitCheck(), list[str]()
        self._samples, self._has_controller, self._has_read_all = 0, True, False
        _stop.serve(self, "", self.interlock, await_device=self.await_device)
        for each in config.inputs:
            self.inbox.subscribe(Float64, advice_topic(each), partial(self.on_advice, each.name), latest())
        if config["run.lockstep"]:
            return
        for topic in self.command_topics:
            topic.listen(self.inbox, self.on_command)
        for signal in config.signals if config["run.record"] else ():
            name, spelt = signal.name, ascii_name(signal.name)
            self.inbox.subscribe(Float64, f"target/{spelt}", partial(_keep, self.targets, name), latest())
            if signal not in (*config.sensors, *config.inputs):
                self.inbox.subscribe(Float64, f"estimate/{spelt}", partial(_keep, self.estimates, name), latest())

    def in_force(self) -> dict[str, Any]:
        return keys_in_force(self.config, [self._section]) | {"bridge.command_timeout": command_timeout(self.config)}

    def set_active(self, active: bool) -> None:
        self.interlock.enable(active)

    def reload(self, changes: Mapping[str, Any]) -> None:
        """Only the sensors' calibration, noise and trip limits. The rest waits for the next start."""
        keys = [key for sensor in self.config.sensors for key in sensor_keys(sensor)]
        config = self.config.replace({key: changes[key] for key in keys if key in changes})
        with self.lock:
            self.use_sensors(config)
        self.show_parameters()

    def use_sensors(self, config: Config) -> None:
        self.config = config
        self.interlock.set_trips(config)

    def why_silent(self) -> str:
        """A sentence on why sensors give no readings, if that is known."""
        return ""

    def acting(self) -> Mapping[str, float]:
        """The inputs that are known to act now."""
        raise NotImplementedError

    def recorded_inputs(self, acting: Mapping[str, float]) -> Mapping[str, float]:
        return acting

    def unconfirmed(self) -> list[str]:
        """The inputs that should be at `safe`, of which the device has not said so."""
        return []

    def is_confirmed(self) -> bool:
        """Whether the inputs that should be at `safe` are known to be there."""
        return not self.unconfirmed()

    def await_device(self) -> str:
        """After a stop, wait for it to take the safe values. Gives a sentence if it has not."""
        written = self.interlock.outputs(time.monotonic())[0]
        if names := [s.name for s in self.config.inputs if s.name not in written and not s.stop_releases]:
            left = f"The stop has not reached {list_labels(self.config, names)}, which may still be on"
            return f"{left}: with `safe: hold` or `release`, nothing is written before the first command."
        return ""

    def conditions(self, now: float) -> dict[Hashable, Condition]:
        """Those that are alarms."""
        present: dict[Hashable, Condition] = {text: (LIMIT_VIOLATED, text) for text in self._broken_limits}
        silent, inputs = self.interlock.silent_sensors(now), self.config.inputs
        self._has_read_all |= not silent
        if silent and (self._has_read_all or self._samples > _FIRST_READINGS):
            text = explain_silence(self.config, silent, in_shadow=self.modes.in_shadow)
            present[_interlock.NO_READING] = _interlock.NO_READING, f"{text} {self.why_silent()}".strip()
        timed_out = self.interlock.timed_out(now)
        return present | {s.name: (_interlock.NO_COMMAND, explain_timeout(s)) for s in inputs if s.name in timed_out}

    def look_around(self) -> None:
        """A controller that has started just after a reading should not wait for the next, which may be minutes off."""
        with self.lock:
            is_fresh = 1.0 < time.monotonic() - self._read_at < _STILL_FRESH * self.period
            if is_fresh and self.state == _interlock.NO_COMMAND and self.modes.is_free:
                self.publish_readings(self.readings)
        self._has_controller = bool(self.count_publishers(self.resolve_topic_name("plan")))
        super().look_around()

    def watch(self) -> bool:
        """Bring `outputs` and `state` up to date, and say whether the outputs have changed."""
        with self.lock:
            now = time.monotonic()
            outputs, state = self.interlock.outputs(now)
            changed, self.outputs = outputs != self.outputs, outputs
            if state != self.state:
                self.state = state
                self._states.publish(String(data=state))
                self.tell_of_change()
            if now >= self.row_due:
                self.end_sample()
            return changed

    def tell_of_change(self) -> None:
        with self.lock:
            self.alarms.update(self._samples, self.conditions(time.monotonic()))
            self.report()

    def begin_sample(
        self, sample: int, readings: Mapping[str, float], readbacks: Mapping[str, float], truth: Mapping[str, float]
    ) -> None:
        with self.lock:
            self.end_sample()
            if self.done:
                return
            now = time.monotonic()
            self.interlock.read(readings, now)
            self._row, self.row_due, self.readings = (sample, truth, readings), now + self.period / 2, readings
            in_shadow, self._advice = self.modes.in_shadow or self.state == SHADOW, {}
            self.readbacks = {name: x for name, x in readbacks.items() if in_shadow or name in self._always_read_back}
            if self.state != _interlock.RUNNING:
                self._states.publish(String(data=self.state))
            self.publish_readings(readings)
            # A controller knows the limits in force, which may have been changed while it runs.
            self._broken_limits = [] if self._has_controller else self._check_limits(readings)
            self._samples, self._read_at = self._samples + 1, now
            self.alarms.update(self._samples, self.conditions(now))

    def publish_readings(self, readings: Mapping[str, float]) -> None:
        """The readbacks go first, so that they are there when the readings complete the sample."""
        for name, value in self.readbacks.items():
            self._readbacks[name].publish(Float64(data=value))
        self._sensors.publish(readings)
        for name in self._last_slow:
            if math.isfinite(readings.get(name, math.nan)):
                self._last_slow[name] = readings[name]

    def end_sample(self) -> None:
        if self._row:
            (sample, truth, readings), self._row, self.row_due = self._row, None, math.inf
            acting = self.acting()
            if self.recording:
                advice = self._advice if self.modes.in_shadow else {}
                values = {**self.estimates, **readings, **truth, **self.recorded_inputs(acting), **advice}
                self.recording.write_row(sample, self.recording.layout.row(sample, values, self.targets, readings))
            self.end_if_last(sample)
            for name, value in acting.items():
                if self._applied[name].get_subscription_count():
                    self._applied[name].publish(Float64(data=value))

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        now = time.monotonic()
        findings = judge_interlock(
            self.config, self.interlock, self.state, now, self.outputs, is_confirmed=self.is_confirmed()
        )
        if bypassed := self.modes.cause(BYPASS):
            findings.append((WARN, f"a trip is bypassed: {bypassed}"))
        findings += [(ERROR, text.rstrip(".")) for text in self._broken_limits]
        if now - self._refused_at < 2.0:
            findings.append((WARN, "refused a command that is not finite"))
        values = {"state": self.state, "refused commands": self._refusals}
        return findings, {
            **self.readings,
            **self._last_slow,
            **{signal.name: math.nan for signal in self.config.inputs},
            **self.acting(),
            **values,
        }

    def on_advice(self, name: str, message: Float64) -> None:
        self._advice[f"{name}.advice"] = message.data

    def on_command(self, name: str, value: float) -> None:
        if not self.interlock.command(name, value, time.monotonic()):
            self._refused_at, self._refusals = time.monotonic(), self._refusals + 1

    def _check_limits(self, readings: Mapping[str, float]) -> list[str]:
        return self._limit_check.update(self.config, readings, self.modes.sensors_out)


def _keep(values: dict[str, float], name: str, message: Float64) -> None:
    values[name] = message.data

"""`lodempc_bridge`: a real device behind the rig's topics."""

import math
import time
from collections.abc import Hashable, Mapping
from typing import Any

from std_msgs.msg import Float64

from ...config._config import Config
from ...config._keys.bridge import mqtt_port, never_confirmed, unconfirmed_after_leaving
from ...hardware._channels import uncalibrated
from ...hardware._driver import reply_timeout
from ...hardware._link import Link
from ...logs._events import NOT_CONFIRMED
from ...safety._alarms import Condition
from ...safety._interlock import LATCHED, NO_READING, RUNNING
from ...safety._mode import MANUAL, SHADOW
from ...safety._wording import describe_fates, have_safe_values
from ...simulation._reporting import Reporter
from .._node import ERROR, LONGEST_WAIT, WARN
from .._topics import raw_topic
from ._findings import list_labels
from ._rig import RigNode

_LEAST_PATIENCE, _TIMEOUTS = 1.0, 3  # seconds, and times `reply_timeout`: a lost write and its repetition are no alarm
_LONGEST_ANSWER = 1.5  # seconds that a service waits for the device, which holds up the diagnostics


class BridgeNode(RigNode):
    """While inactive, it still reads the sensors, and leaves the inputs as their `safe` says.

    While a sensor plainly lacks its calibration, it keeps the rig in manual.
    """

    def __init__(self, config: Config) -> None:
        if config["run.lockstep"] or (config["run.speed"] != 1 and not config["run.emulated"]):
            key = "run.lockstep" if config["run.lockstep"] else "run.speed"
            raise config.error(key, "a real device runs in real time. Remove the key, or use the simulator.")
        super().__init__(
            "lodempc_bridge", config, "bridge", autostart=config["bridge.autostart"], simulated=config["run.emulated"]
        )
        self._link = Link(config, self.interlock, self._on_sample)
        self._uncalibrated = uncalibrated(config)
        self._patience = max(_LEAST_PATIENCE, _TIMEOUTS * reply_timeout(config))
        periods = [config[f"bridge.channels.{signal.name}.readback.period"] or 0.0 for signal in config.inputs]
        self._patience += max(periods) / config["run.speed"]
        self._unconfirmed_since, self._told = math.inf, (False, False)
        # A device that is polled answers with a sensor's last report again and again, which is no new reading.
        self._reporters = {s.name: Reporter(config, s, 0.0) for s in config.sensors if s.report_on_change}
        self._raw = {s.name: self.number_publisher(raw_topic(s)) for s in (*config.sensors, *config.inputs)}
        self.open_recording(config["run.record"])

    def start(self) -> None:
        super().start()
        self._link.start()

    def work(self) -> None:
        self.inbox.wait(min(self.row_due - time.monotonic(), LONGEST_WAIT))
        is_automatic_next = self.modes.is_free or (self.modes.in_shadow and not self.modes.cause(MANUAL))
        if self._uncalibrated and self.modes.informed and is_automatic_next:
            self.modes.set(MANUAL, self._explain_raw_counts())
            self.peers.tell("mode", f"The mode is manual, since {self._explain_raw_counts()}.", alarm=True)
        if self.watch():
            self._link.wake()
        self._watch_confirmation()
        if self._link.crash:
            self.fail(f"internal error; leaving the inputs safe\n{self._link.crash}")

    def finish(self) -> None:
        self._link.close()
        if not self._link.left_safe:
            self.fail(f"the device did not take the safe values, so check the rig: {self._link.problem}")
        super().finish()

    def in_force(self) -> dict[str, Any]:
        port = {"bridge.port": mqtt_port(self.config)} if self.config["bridge.driver"] == "mqtt" else {}
        return super().in_force() | port

    def use_sensors(self, config: Config) -> None:
        self._link.calibrate(config)
        self._uncalibrated = uncalibrated(config)
        super().use_sensors(config)

    def why_silent(self) -> str:
        return self._link.problem and f"Device: {self._link.problem}."

    def acting(self) -> Mapping[str, float]:
        """While the flag `in_control` is 0, the device need not use what it has confirmed."""
        if self._link.reporting:
            return self._link.reporting.reported_inputs()
        writer = self._link.writer
        is_heeded = writer.is_confirming and writer.has_taken_flag(True)
        readbacks = {name: x for name, x in self.readbacks.items() if not is_heeded or name not in self.outputs}
        return {**(writer.confirmed if is_heeded else {}), **readbacks}

    def recorded_inputs(self, acting: Mapping[str, float]) -> Mapping[str, float]:
        """A command may still be on its way to a device that answers. One that never answers has only these."""
        writer, outputs = self._link.writer, self.outputs
        if self._link.reporting:
            known = {*acting, *self._link.readbacks, *never_confirmed(self.config)}
            outputs = {name: value for name, value in outputs.items() if name in known}
        return {**acting, **outputs} if writer.is_confirming and writer.has_taken_flag(True) else acting

    def unconfirmed(self) -> list[str]:
        writer, wanted = self._link.writer, self.interlock.decide(time.monotonic())
        due = writer.handover.due(wanted)
        if due is None and (self.modes.informed or not wanted.values):
            return []
        wanted = due or wanted
        if (wanted.state == LATCHED or not wanted.in_control) and not writer.has_taken_flag(wanted.in_control):
            return [signal.name for signal in self.config.inputs]
        at_safe = [signal for signal in self.config.inputs if wanted.values.get(signal.name) == signal.safe]
        names = {signal.name for signal in at_safe if not writer.has_taken(signal.name, signal.safe)}
        if self._link.reporting and wanted.state != RUNNING:
            names.update(self._link.reporting.unconfirmed())
        return [signal.name for signal in self.config.inputs if signal.name in names]

    def is_confirmed(self) -> bool:
        return super().is_confirmed() and not self._only_sent()

    def await_device(self) -> str:
        self._link.wake()
        deadline = time.monotonic() + min(self._patience, _LONGEST_ANSWER)
        while (names := self.unconfirmed()) and time.monotonic() < deadline:
            time.sleep(0.005)
        return self._explain_unconfirmed(names) if names else super().await_device() or self._explain_only_sent()

    def conditions(self, now: float) -> dict[Hashable, Condition]:
        present = super().conditions(now)
        if names := self._overdue():
            present[NOT_CONFIRMED] = NOT_CONFIRMED, self._explain_unconfirmed(names)
        if self.modes.in_shadow and not self._link.can_read_back:
            present[SHADOW] = NO_READING, f"The inputs are unknown, since {self._explain_no_readback()}."
        return present

    def last_words(self) -> str:
        if not self._link.ever_connected:
            return "It never reached the device, so it does not know the inputs."
        if not self._link.left_safe:
            return "The device did not take the safe values, so check the rig."
        wanted = self.interlock.decide(time.monotonic())
        if wanted.state == SHADOW:
            return "It was in shadow, and has left the inputs to the present loop."
        only_sent = self._only_sent()
        if have_safe_values(self.config.inputs) and not only_sent:
            return "The device has taken the safe values."
        sentences = [self._explain_only_sent()] if only_sent else []
        if taken := [name for name in wanted.values if name not in only_sent]:
            sentences.append(f"The device has taken the safe value of {list_labels(self.config, taken)}.")
        if left := [signal for signal in self.config.inputs if signal.name not in wanted.values]:
            sentences.append(f"{describe_fates(left)}.")
        if wanted.state == LATCHED:
            sentences.append("Without the bridge, the stop does not keep the device's own loop from the inputs.")
        return " ".join(sentences)

    def diagnose(self) -> tuple[list[tuple[bytes, str]], dict[str, Any]]:
        findings, values = super().diagnose()
        if self._link.problem:
            findings.append((ERROR, f"device: {self._link.problem}"))
        findings += [(WARN, f"device: {why}") for why in self._link.reader.lost.values()]
        if self.modes.in_shadow and not self._link.can_read_back:
            findings.append((ERROR, f"the inputs are unknown: {self._explain_no_readback()}"))
        if self._uncalibrated:
            findings.append((WARN, self._explain_raw_counts()))
        if names := self._overdue():
            findings.insert(0, (ERROR, self._explain_unconfirmed(names).rstrip(".")))
            values[NOT_CONFIRMED] = ", ".join(names)
        return findings, values | {"heartbeat": "on" if self.config.section("bridge.heartbeat") else "none"}

    def _watch_confirmation(self) -> None:
        """A device that has never been reached has had no command from this bridge, so there only a stop counts."""
        is_open = bool(self.unconfirmed())
        counts = is_open and (self._link.ever_connected or self.interlock.latch)
        self._unconfirmed_since = min(self._unconfirmed_since, time.monotonic()) if counts else math.inf
        if (state := (is_open and self.state != RUNNING, bool(self._overdue()))) != self._told:
            self._told = state
            self.tell_of_change()

    def _overdue(self) -> list[str]:
        return self.unconfirmed() if time.monotonic() - self._unconfirmed_since > self._patience else []

    def _explain_unconfirmed(self, names: list[str]) -> str:
        what = "the safe values" if have_safe_values(self.config.inputs) else "the safe values or the flag in_control"
        problem = f"The device has not confirmed {what}, so {list_labels(self.config, names)} may still be on"
        return f"{problem}. Check the rig. The bridge keeps trying."

    def _only_sent(self) -> list[str]:
        """The inputs that are sent a value, which the device cannot confirm. That is no alarm: nothing has failed."""
        wanted = self.interlock.decide(time.monotonic())
        names = never_confirmed(self.config) if wanted.in_control else unconfirmed_after_leaving(self.config)
        return [name for name in names if name in wanted.values]

    def _explain_only_sent(self) -> str:
        if not (labels := list_labels(self.config, self._only_sent())):
            return ""
        why = "it has no `readback.topic`" if never_confirmed(self.config) else "the device's own loop has taken over"
        return (
            f"The safe value of {labels} was sent to the broker, but nothing confirms it, since {why}. Check the rig."
        )

    def _explain_no_readback(self) -> str:
        if names := never_confirmed(self.config):
            return f"in shadow they must be read from the device, and {', '.join(names)} has no `readback.topic`"
        return f"in shadow they must be read from the device, which the driver {self.config['bridge.driver']} cannot do"

    def _explain_raw_counts(self) -> str:
        return " and ".join(f"{sensor.label} is not calibrated, and gives raw counts" for sensor in self._uncalibrated)

    def _on_sample(self, sample: int, readings: dict[str, float]) -> None:
        reports = {
            name: reporter.report(sample * self.config.sample_time, readings[name])
            for name, reporter in self._reporters.items()
            if name in readings
        }
        self.begin_sample(sample, readings | reports, self._link.readbacks, {})
        for name, publisher in self._raw.items():
            is_new = name in readings or (readings and name in self.outputs)
            if is_new and name in self._link.raw and publisher.get_subscription_count():
                publisher.publish(Float64(data=float(self._link.raw[name])))

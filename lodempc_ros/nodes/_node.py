"""What the three nodes share: lifecycle, diagnostics and recording."""

import threading
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import CallbackGroup, MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import TransitionCallbackReturn
from std_msgs.msg import Float64

from ..config._config import Config
from ..config._keys.bridge import SHORTEST_TIMEOUT, command_timeout
from ..config._keys.plant import count_samples
from ..config._schedule import Band
from ..logs._recorder import Layout, Recorder
from ._inbox import Inbox
from ._parameters import ConfiguredNode
from ._restart import Note, place_for_recording
from ._topics import group_by_topic

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LONGEST_WAIT = 0.02  # seconds: how soon a loop notices a signal
SAMPLE_TOPIC, ANSWER_TOPIC = "lockstep/sample", "lockstep/answer"

Findings = list[tuple[bytes, str]]  # each a level and a message


class BaseNode(ConfiguredNode):
    """A subclass does its work in `work`, which the main thread calls again and again.

    Attributes:
        lock: held by whoever touches the subclass's state, since services run in another thread.
        compiling: set by `finish` if another thread is still compiling, which the exit need not wait for.
        urgent: the callbacks that, with a second of the `service_threads`, do not wait for a slow change of parameters.
    """

    service_threads = 1

    def __init__(self, name: str, config: Config, *, autostart: bool) -> None:
        super().__init__(name, config)
        self.lock, self.inbox = threading.RLock(), Inbox(self)
        self.done = self.failed = self.active = self.compiling = False
        self.period = config.sample_time / config["run.speed"]
        timeout = command_timeout(config)  # on the steady clock, which a sped-up run shortens only so far
        self.command_timeout = max(timeout / config["run.speed"], min(timeout, SHORTEST_TIMEOUT))
        self.command_topics = group_by_topic(config, config.inputs)
        # Slow sensors come first, so that a reading of theirs is there when the others complete the sample.
        self.sensor_topics = group_by_topic(config, sorted(config.sensors, key=lambda sensor: not sensor.period))
        self._autostart, self._layout = autostart, Layout(config)
        self._recorder: Recorder | None = None
        self._unfinished = Note("recording")
        self._logged = ""
        self._from_graph: Findings = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.urgent = MutuallyExclusiveCallbackGroup()
        self.every_second(self.look_around, self.urgent)

    def start(self) -> None:
        """Called once the subclass is built."""
        self.show_parameters()
        if self._autostart:
            self.trigger_configure()
            self.trigger_activate()

    def work(self) -> None:
        raise NotImplementedError

    def set_active(self, active: bool) -> None:
        raise NotImplementedError

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        """Findings, and values to show."""
        raise NotImplementedError

    def every_second(self, callback: Callable[[], None], group: CallbackGroup) -> None:
        self.create_timer(1.0, callback, group, Clock(clock_type=ClockType.STEADY_TIME))

    def look_around(self) -> None:
        """See what the other nodes do with the topics, and report."""
        self._from_graph = self._inspect_topics()
        self.report()

    def finish(self) -> None:
        """Leave the rig safe. Called however the process ends."""
        self._switch(False)
        if self._recorder:
            self._recorder.close()
            if not self.failed:
                self._unfinished.leave("")

    def leave_graph(self) -> None:
        """After `destroy_node`, rclpy's state machine still holds the DDS participant, with its shared memory."""
        self._state_machine.destroy_when_not_in_use()

    def fail(self, message: str) -> None:
        self.failed = self.done = True
        self.get_logger().fatal(message)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(True)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(False)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(False)

    def open_recording(self, name: str | None) -> None:
        """`run.overwrite` does not cover what this node itself recorded before it crashed."""
        if name:
            overwrite = self.config["run.overwrite"] and not self._unfinished.inherited
            path = place_for_recording(name, self._layout.header, overwrite=overwrite)
            if path.name != Path(name).name:
                self.get_logger().warning(f"{name} holds an earlier run, so this one is recorded in {path}")
            self._recorder = Recorder(path, self._layout.header, overwrite)
            self._unfinished.leave(str(path))

    def record(
        self,
        sample: int,
        values: Mapping[str, float],
        targets: Mapping[str, float],
        readings: Mapping[str, float],
        bands: Mapping[str, Band] | None = None,
    ) -> None:
        """Without `bands`, those of the file's schedule are recorded."""
        if self._recorder:
            self._recorder.write(self._layout.row(sample, values, targets, readings, bands))

    def is_last(self, sample: int) -> bool:
        return self.config["run.duration"] is not None and sample >= count_samples(self.config)

    def is_over(self) -> bool:
        """Whether another node has ended the run, so that this one only waits to be stopped."""
        return False

    def number_publisher(self, topic: str) -> Any:
        return self.create_publisher(Float64, topic, 10)

    def report(self) -> None:
        """Publish the diagnostics, and log them if they have changed during the run."""
        with self.lock:
            if self.done:
                return
            findings, values = self.diagnose()
        findings += self._from_graph
        if self._recorder and self._recorder.problem:
            findings.append((WARN, self._recorder.problem))
            values["rows not recorded"] = self._recorder.dropped
        level, message = max(level for level, _ in findings), "; ".join(message for _, message in findings)
        status = DiagnosticStatus(level=level, name=self.get_fully_qualified_name(), message=message)
        status.hardware_id = self.get_namespace()
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(array)
        if message != self._logged and not self.is_over():
            self._logged = message
            if level == OK:
                self.get_logger().info(message)
            else:
                self.get_logger().warning(message)

    def _inspect_topics(self) -> Findings:
        findings, types = [], dict(self.get_topic_names_and_types())
        for topic in (*self.sensor_topics, *self.command_topics):
            name = self.resolve_topic_name(topic.name)
            if others := sorted(set(types.get(name, ())) - {topic.type_name}):
                problem = f"{name} has the type {', '.join(others)} at another node, but {topic.type_name} here"
                findings.append((WARN, f"{problem}: check {topic.signals[0].key}.message_type"))
            if topic in self.command_topics and (count := self.count_publishers(name)) > 1:
                findings.append((WARN, f"{count} publishers on the command topic {topic.name}"))
        return findings

    def _switch(self, active: bool) -> TransitionCallbackReturn:
        with self.lock:
            if active != self.active and not (active and self.done):
                self.active = active
                self.set_active(active)
        return TransitionCallbackReturn.SUCCESS

"""What the three nodes share: lifecycle, parameters, diagnostics and recording."""

import threading
from collections.abc import Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_msgs.msg import Float64

from ..config._config import Config
from ..config._errors import InputError, shorten
from ..config._keys import TABLE
from ..config._keys.plant import count_samples
from ..logs._recorder import Layout, Recorder
from ._inbox import Inbox

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LONGEST_WAIT = 0.02  # seconds: how soon a loop notices a signal
INTERLOCK_TOPIC = "interlock"
SAMPLE_TOPIC, ANSWER_TOPIC = "lockstep/sample", "lockstep/answer"


class BaseNode(LifecycleNode):
    """A subclass does its work in `work`, which the main thread calls again and again.

    Attributes:
        lock: held by whoever touches the subclass's state, since services run in another thread.
    """

    def __init__(self, name: str, config: Config, *, autostart: bool) -> None:
        super().__init__(name, parameter_overrides=[Parameter("use_sim_time", value=config["use_sim_time"])])
        self.config, self.lock, self.inbox = config, threading.RLock(), Inbox(self)
        self.done = self.failed = self.active = False
        self.period = config.sample_time / config["run.speed"]
        self._autostart, self._layout = autostart, Layout(config)
        self._recorder: Recorder | None = None
        self._logged = ""
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self.report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def start(self) -> None:
        """Called once the subclass is built."""
        values = {f"reference.{signal.name}": None for signal in self.config.signals} | dict(self.config.values)
        values.pop("use_sim_time", None)
        for key, value in values.items():
            self.declare(key, value)
        self.add_on_set_parameters_callback(self._on_parameters)
        if self._autostart:
            self.trigger_configure()
            self.trigger_activate()

    def declare(self, key: str, value: Any) -> None:
        """Of any type, so that `1` serves where `1.0` is meant."""
        row = TABLE.find(key)
        descriptor = ParameterDescriptor(description=row.description if row else "", dynamic_typing=True)
        self.declare_parameter(key, list(value) if isinstance(value, tuple) else value, descriptor)

    def work(self) -> None:
        raise NotImplementedError

    def set_active(self, active: bool) -> None:
        raise NotImplementedError

    def diagnose(self) -> tuple[list[tuple[bytes, str]], dict[str, Any]]:
        """Findings as (level, message), and values to show."""
        raise NotImplementedError

    def change_reference(self, reference: Mapping[str, Any]) -> None:
        for name, value in reference.items():
            self._require_unchanged(f"reference.{name}", value)

    def finish(self) -> None:
        """Leave the rig safe. Called however the process ends."""
        self._switch(False)
        if self._recorder:
            self._recorder.close()

    def fail(self, message: str) -> None:
        self.failed = self.done = True
        self.get_logger().fatal(message)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(True)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(False)

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(False)

    def open_recording(self, path: str | None) -> None:
        if path:
            self._recorder = Recorder(path, self._layout.header, self.config["run.overwrite"])

    def record(
        self, sample: int, values: Mapping[str, float], targets: Mapping[str, float], readings: Mapping[str, float]
    ) -> None:
        if self._recorder:
            self._recorder.write(self._layout.row(sample, values, targets, readings))

    def is_last(self, sample: int) -> bool:
        return self.config["run.duration"] is not None and sample >= count_samples(self.config)

    def number_publisher(self, topic: str) -> Any:
        return self.create_publisher(Float64, topic, 10)

    def report(self) -> None:
        """Publish the diagnostics, and log them if they have changed."""
        with self.lock:
            if self.done:
                return
            findings, values = self.diagnose()
        for signal in self.config.inputs:
            if (count := self.count_publishers(self.resolve_topic_name(signal.topic))) > 1:
                findings.append((WARN, f"{count} publishers on the command topic {signal.topic}"))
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
        if message != self._logged:
            self._logged = message
            if level == OK:
                self.get_logger().info(message)
            else:
                self.get_logger().warning(message)

    def _switch(self, active: bool) -> TransitionCallbackReturn:
        with self.lock:
            if active != self.active and not (active and self.done):
                self.active = active
                self.set_active(active)
        return TransitionCallbackReturn.SUCCESS

    def _on_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        """Only the reference can change. Anything else may be set to what it is, so that a file can be loaded again."""
        reference = {}
        try:
            for parameter in parameters:
                key, value = parameter.name, parameter.value
                if key.startswith("reference.") and value is not None:
                    reference[key.removeprefix("reference.")] = value
                elif not key.startswith("reference.") and key != "start_type_description_service":
                    self._require_unchanged(key, value)
            if reference:
                self.change_reference(reference)
        except ValueError as error:
            self.get_logger().warning(f"refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _require_unchanged(self, key: str, value: Any) -> None:
        row = TABLE.find(key)
        if row is None:
            raise InputError(f"{key}: {TABLE.why_unknown(key)}")
        if row.convert(value) != self.config[key]:
            raise InputError(f"{key} stays {shorten(self.config[key])}. Only the controller's reference can change.")

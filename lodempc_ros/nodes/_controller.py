"""`lodempc_controller`: measurements in, commands out."""

import math
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any

from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64, String

from ..config._config import Config
from ..config._errors import ConfigError
from ..config._field import field_reader
from ..config._key import to_number
from ..config._signal import State
from ..control import _planner
from ..control._controller import Controller
from ..control._step import Step
from ..safety._interlock import RUNNING
from ._displays import Displays
from ._inbox import latest
from ._node import ANSWER_TOPIC, ERROR, INTERLOCK_TOPIC, LONGEST_WAIT, OK, SAMPLE_TOPIC, WARN, BaseNode
from ._sampler import Sampler

_MOST_CATCH_UP = 100  # missed samples that are predicted through
_FAREWELL = 0.1  # seconds for the last command to leave before its publisher goes
_LEVELS = {_planner.OK: OK, _planner.EXCITATION_OVER: OK, _planner.NO_DATA: ERROR, _planner.SOLVER_FAILED: ERROR}


class ControllerNode(BaseNode):
    """While inactive, it still estimates, and follows what the operator sends on the command topics."""

    def __init__(self, config: Config) -> None:
        super().__init__("lodempc_controller", config, autostart=config["controller.autostart"])
        self._controller = Controller(config)
        sensors = config.sensors
        kinds = [_message_type(config, state) for state in sensors]
        self.open_recording(config["controller.record"])
        self._safe = {signal.name: signal.safe for signal in config.inputs}
        self._commands: dict[str, Any] = {}
        self._listeners: list[Any] = []
        self._manual: dict[str, float] | None = None  # what acts instead of the last command
        self._last: Step | None = None
        self._counts: Counter[str] = Counter()
        self._sample, self._step_time = 0, 0.0
        self._forced_until, self._shown = -math.inf, self._controller.reference
        self._message, self._refusal = Float64(), ""
        self._displays = Displays(self, self._controller)
        self._simulated_time: float | None = None
        simulated = config["use_sim_time"]
        self._now: Callable[[], float | None] = (lambda: self._simulated_time) if simulated else time.monotonic
        self._period = config.sample_time if simulated else self.period
        self._sampler = Sampler([state.name for state in sensors], self._period, pairing=not simulated)
        if simulated:
            self.inbox.subscribe(Clock, "/clock", self._on_clock, latest())
        self.inbox.subscribe(String, INTERLOCK_TOPIC, self._on_interlock, latest())
        if config["run.lockstep"]:
            from sensor_msgs.msg import JointState

            self._answer = JointState(name=[signal.name for signal in config.signals])
            self._answers = self.create_publisher(JointState, ANSWER_TOPIC, 10)
            self.inbox.subscribe(JointState, SAMPLE_TOPIC, self._on_turn, 10)
        for state, kind in () if config["run.lockstep"] else zip(sensors, kinds, strict=True):
            read = field_reader(config[f"system.states.{state.name}.field"])
            depth = 1 if kind is Float64 else 10  # other types may share a topic between several publishers
            self.inbox.subscribe(kind, state.topic, partial(self._on_reading, state.name, read), latest(depth))
        for signal in config.signals:
            self.create_subscription(Float64, f"reference/{signal.name}", partial(self._on_reference, signal.name), 10)

    def work(self) -> None:
        if self.active == bool(self._listeners):
            self._listen_to_operator(not self.active)
        wait = LONGEST_WAIT if self.config["use_sim_time"] else self._sampler.deadline - time.monotonic()
        self.inbox.wait(min(wait, LONGEST_WAIT))
        now = self._now()
        if now is not None and now >= self._sampler.deadline:
            self.inbox.wait(0.0)  # after a stall, take what has come in the meantime
        if now is not None and (sample := self._sampler.take(now)):
            readings, missed = sample
            with self.lock:
                if missed:
                    self._catch_up(missed)
                self._step(readings, self._safe if now < self._forced_until else self._manual)

    def set_active(self, active: bool) -> None:
        if active:
            self._commands = {signal.name: self.number_publisher(signal.topic) for signal in self.config.inputs}
            return
        for _ in range(2):
            self._send(self._safe)
            time.sleep(_FAREWELL / 2)
        for publisher in self._commands.values():  # the topics are the operator's now
            self.destroy_publisher(publisher)
        self._commands, self._manual = {}, dict(self._safe)

    def change_reference(self, reference: Mapping[str, Any]) -> None:
        with self.lock:
            present = self._controller.reference
            if any(to_number(value) != present.get(name) for name, value in reference.items()):
                try:
                    self._controller.set_reference(reference)
                except ConfigError as error:  # the file is not at fault
                    raise ConfigError(str(error).removeprefix(f"{self.config.source}: ")) from None
                self._shown = {}
                self.get_logger().info(f"new reference: {self._controller.reference}")

    def diagnose(self) -> tuple[list[tuple[bytes, str]], dict[str, Any]]:
        reference = self._controller.reference
        if reference != self._shown:
            self._show_reference(reference)
        status = self._last.status if self._last else "waiting"
        if not self.active:
            finding = WARN, "inactive: the command topics are left to the operator"
        elif self._last is None:
            topics = [self.resolve_topic_name(state.topic) for state in self.config.sensors]
            finding = WARN, f"waiting for {'/clock and ' if self._now() is None else ''}{', '.join(topics)}"
        else:
            finding = _LEVELS.get(status, WARN), f"{status}: {_planner.EXPLANATIONS[status]}"
        values = {"status": status, "samples": self._sample, "step time (us)": round(1e6 * self._step_time)}
        values |= {f"samples {name}": count for name, count in self._counts.items()}
        values |= {"last refused reference": self._refusal} if self._refusal else {}
        return [finding], values | {f"reference.{name}": value for name, value in reference.items()}

    def _step(self, readings: Mapping[str, float], applied: Mapping[str, float] | None) -> Step:
        started = time.perf_counter()
        step = self._controller.step(readings, applied)
        self._step_time = time.perf_counter() - started
        self._send(step.command)
        if self.active:
            self._manual = None
        elif self._manual is None:
            self._manual = dict(self._safe)
        self._last = step
        self._counts[step.status] += 1
        command = self._manual or step.command
        self._displays.show(step, command)
        if self.config["controller.record"]:
            hidden = {state.name: step.estimate[state.name] for state in self.config.states if not state.measured}
            self.record(self._sample, {**hidden, **readings, **command}, self._controller.equilibrium, readings)
            self.done |= self.is_last(self._sample)
        self._sample += 1
        return step

    def _catch_up(self, missed: int) -> None:
        held = self._manual or (self._last.command if self._last else None)
        for _ in range(min(missed, _MOST_CATCH_UP)):
            self._controller.step({}, held)
        self._manual = dict(held) if held else None
        self._sample += missed
        self._counts["missed"] += missed

    def _send(self, command: Mapping[str, float]) -> None:
        for name, publisher in self._commands.items():
            self._message.data = command[name]
            publisher.publish(self._message)

    def _listen_to_operator(self, listen: bool) -> None:
        while self._listeners:
            self.inbox.unsubscribe(self._listeners.pop())
        for signal in self.config.inputs if listen else ():
            self._listeners.append(
                self.inbox.subscribe(Float64, signal.topic, partial(self._on_manual, signal.name), latest())
            )

    def _show_reference(self, reference: Mapping[str, float]) -> None:
        """Keep the parameters true when a topic or the schedule has changed the reference."""
        for parameter in (Parameter(f"reference.{s.name}", value=reference.get(s.name)) for s in self.config.signals):
            if self.get_parameter_or(parameter.name).value != parameter.value:
                self.set_parameters_atomically([parameter])
                if not self.has_parameter(parameter.name):  # rclpy undeclares a parameter that is set to nothing
                    self.declare(parameter.name, None)
        self._shown = dict(reference)

    def _on_reading(self, name: str, read: Callable[[Any], float | None], message: Any) -> None:
        value, now = read(message), self._now()
        if value is not None and now is not None:
            self._sampler.offer(name, value, now)

    def _on_clock(self, message: Clock) -> None:
        self._simulated_time = message.clock.sec + 1e-9 * message.clock.nanosec

    def _on_interlock(self, message: String) -> None:
        """While the rig holds its inputs at `safe`, the estimator must not take its own commands for applied."""
        now = self._now()
        self._forced_until = -math.inf if message.data == RUNNING or now is None else now + 3 * self._period

    def _on_manual(self, name: str, message: Float64) -> None:
        with self.lock:
            if not self.active and math.isfinite(message.data):
                self._manual = (self._manual or self._safe) | {name: message.data}

    def _on_reference(self, name: str, message: Float64) -> None:
        try:
            self.change_reference({name: message.data})
        except ValueError as error:
            self.get_logger().warning(f"refused reference/{name}, and kept the old one: {error}")
            self._refusal = str(error)
        self.report()

    def _on_turn(self, sample: Any) -> None:
        """In lock-step, a sample that comes again gets the same answer again."""
        with self.lock:
            if sample.header != self._answer.header:
                readings = dict(zip(sample.name, sample.position, strict=True))
                step = self._step(readings, self._safe if sample.effort else self._manual)
                values = step.estimate | (self._manual or step.command)
                self._answer.header = sample.header
                self._answer.position = [values[name] for name in self._answer.name]
                self._answer.velocity = list(self._controller.equilibrium.values())
            self._answers.publish(self._answer)


def _message_type(config: Config, state: State) -> Any:
    prefix = f"system.states.{state.name}"
    package, *_, name = config[f"{prefix}.message_type"].split("/")
    try:
        kind = getattr(import_module(f"{package}.msg"), name)
        fields = ", ".join(kind.get_fields_and_field_types())
    except (ImportError, AttributeError):
        raise config.error(
            f"{prefix}.message_type", f"{package} has no message {name} here. Install or source it."
        ) from None
    try:
        field_reader(config[f"{prefix}.field"])(kind())
    except ValueError as error:
        raise config.error(f"{prefix}.field", f"{error} Its fields are {fields}.") from None
    return kind

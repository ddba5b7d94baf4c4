"""What the three nodes share: lifecycle, mode, events, memory, diagnostics and recording."""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.callback_groups import CallbackGroup, MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import TransitionCallbackReturn
from std_msgs.msg import Float64
from std_srvs.srv import Trigger

from .._signals import INCOMPLETE_RECORDING
from ..config._config import Config
from ..config._errors import InputError
from ..config._keys.bridge import SHORTEST_TIMEOUT, command_timeout
from ..config._keys.plant import count_samples
from ..config.files._daily import DATE
from ..logs._events import CLEARED, Event
from ..safety._alarms import Alarms
from ..safety._mode import EXCITATION, MANUAL, RIG_INACTIVE
from ..safety._wording import NOTHING_COMMANDED
from ._inbox import Inbox
from ._memory import Memory
from ._parameters import ConfiguredNode
from ._peers import Peers
from ._recording import Recording
from ._topics import group_by_topic
from .process._arguments import FINISHED_VARIABLE
from .process._context import is_rcl_error
from .process._reload import RELOAD_SERVICE, SourceFile

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
LONGEST_WAIT = 0.02  # seconds: how soon a loop notices a signal
SAMPLE_TOPIC, ANSWER_TOPIC = "lockstep/sample", "lockstep/answer"
RECORDING_KEY = "recording"  # in the diagnostics

Findings = list[tuple[bytes, str]]  # each a level and a message


class BaseNode(ConfiguredNode):
    """A subclass does its work in `work`, which the main thread calls again and again.

    Args:
        role: `controller`, `simulator` or `bridge`.
        simulated: whether the rig is known to be no real one.

    Attributes:
        memory: None without `run.memory`.
        recording: None if this node records nothing.
        lock: held by whoever touches the subclass's state, since services run in another thread.
        compiling: set by `finish` if another thread is still compiling, which the exit need not wait for.
        changes_for_restart: if set, the process starts again with these changes of its rig once the node has ended.
        urgent: the callbacks that, with a second of the `service_threads`, do not wait for a slow change of parameters.
    """

    service_threads = 1

    def __init__(self, name: str, config: Config, role: str, *, autostart: bool, simulated: bool) -> None:
        super().__init__(name, config)
        self.lock, self.inbox = threading.RLock(), Inbox(self)
        self.done = self.failed = self.active = self.compiling = False
        self.period = config.sample_time / config["run.speed"]
        timeout = command_timeout(config)  # on the steady clock, which a sped-up run shortens only so far
        self.command_timeout = max(timeout / config["run.speed"], min(timeout, SHORTEST_TIMEOUT))
        self.command_topics = group_by_topic(config, config.inputs)
        # Slow sensors come first, so that a reading of theirs is there when the others complete the sample.
        awaited_last = sorted(config.sensors, key=lambda sensor: not (sensor.period or sensor.report_on_change))
        self.sensor_topics = group_by_topic(config, awaited_last)
        self.recording: Recording | None = None
        self._autostart, self._logged = autostart, ""
        self._from_graph: Findings = []
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.urgent = MutuallyExclusiveCallbackGroup()
        self.every_second(self.look_around, self.urgent)
        self._role, self._deactivated = role, MANUAL if role == "controller" else RIG_INACTIVE
        subscribe = partial(self.create_subscription, callback_group=self.urgent)
        open_loop = config["controller.method"] == "excitation"
        self.peers = Peers(self, role, subscribe, simulated=simulated, open_loop=open_loop)
        self.modes, self.alarms = self.peers.modes, Alarms(self._on_alarm, self._on_alarm_cleared)
        self.memory: Memory | None = None
        self._memory_problem = ""
        self.peers.on_mode, self.peers.on_events = self._on_mode, self.on_events
        self.open_memory(simulated=simulated)
        self.changes_for_restart: Mapping[str, Any] | None = None
        self._source = SourceFile(config, name, self.get_namespace())
        self.create_service(Trigger, f"~/{RELOAD_SERVICE}", self._on_reload)

    def start(self) -> None:
        """Called once the subclass is built."""
        self.show_parameters()
        self.keep_memory()
        if self._autostart:
            self.trigger_configure()
            if not self.modes.cause(self._deactivated):
                self.trigger_activate()

    def follow_mode(self) -> None:
        """Called before each `work`. A node that a person has deactivated, perhaps before a restart, is inactive."""
        if self.peers.is_starting:
            self.peers.tend()
        if self.active and self.modes.cause(self._deactivated):
            try:
                with self.lock:
                    if self.active and self.modes.cause(self._deactivated):
                        self.trigger_deactivate()
            except RuntimeError as error:
                if not is_rcl_error(error):  # which says that another transition is under way
                    raise

    def work(self) -> None:
        raise NotImplementedError

    def set_active(self, active: bool) -> None:
        raise NotImplementedError

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        """Findings, and values to show."""
        raise NotImplementedError

    def reload(self, changes: Mapping[str, Any]) -> None:
        """Take up these changes of the rig file, or raise InputError and change nothing."""
        raise NotImplementedError

    def every_second(self, callback: Callable[[], None], group: CallbackGroup) -> None:
        self.create_timer(1.0, callback, group, Clock(clock_type=ClockType.STEADY_TIME))

    def look_around(self) -> None:
        """See what the other nodes do with the topics, and report."""
        self._from_graph = self._inspect_topics()
        before, self._memory_problem = self._memory_problem, self.memory.problem if self.memory else ""
        if self._memory_problem and not before:
            self.peers.tell("memory", f"{self._memory_problem}.", alarm=True)
        elif before and not self._memory_problem:
            self.peers.tell(CLEARED, "The memory is being written again.")
        self.report()

    def finish(self) -> None:
        """Leave the rig safe. Called however the process ends."""
        self._switch(False)

    def last_words(self) -> str:
        """What `finish` has done with the inputs, as a sentence."""
        raise NotImplementedError

    def close(self) -> None:
        """Called after `finish`."""
        ending = "ended with an error" if self.failed else "ended"
        ending += ", to start again with the changed rig file" * (self.changes_for_restart is not None)
        self.peers.leave(f"The {self._role} {ending}. {self.last_words()}".strip(), alarm=self.failed)
        if self.memory:
            self.memory.close()
        if self.recording:
            self.recording.close(failed=self.failed)
            if (recorder := self.recording.recorder).dropped:
                self.get_logger().error(f"the recording lacks {recorder.dropped} row(s). {recorder.problem}".strip())

    @property
    def exit_code(self) -> int:
        if self.failed:
            return 1
        return INCOMPLETE_RECORDING if self.recording and self.recording.recorder.dropped else 0

    def leave_graph(self) -> None:
        """After `destroy_node`, rclpy's state machine still holds the DDS participant, with its shared memory."""
        self._state_machine.destroy_when_not_in_use()

    def fail(self, message: str) -> None:
        self.failed = self.done = True
        self.get_logger().fatal(message)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        with self.lock:
            if _is_a_request():
                self.modes.release(self._deactivated, EXCITATION)
                self.peers.tell("mode", f"The {self._role} was activated. The mode is {self.modes.mode}.")
            return self._switch(True)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        if not _is_a_request():
            return self._switch(False)
        with self.lock:
            self.modes.set(self._deactivated, f"the {self._role} was deactivated")
            self.peers.tell("mode", f"The {self._role} was deactivated. The mode is {self.modes.mode}.")
            self._switch(False)
        if self.memory:
            self.memory.wait()
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        return self._switch(False)

    def open_memory(self, *, simulated: bool) -> None:
        """Read `run.memory`, in place of any memory that is open. Nothing is written before `keep_memory`."""
        if folder := self.config["run.memory"]:
            if self.memory:
                self.memory.close()
            name, trusting = self.get_fully_qualified_name(), self.config["run.resume_after_power_cut"]
            self.memory = Memory(folder, name, self.modes, self.peers.events, simulated=simulated, trusting=trusting)

    def keep_memory(self) -> None:
        if self.memory:
            for problem in self.memory.problems:
                self.peers.tell("memory", f"Stopped: {problem}.", alarm=True)
            self.memory.keep()

    def tell_of_trip(self, cause: str, last_release: str) -> None:
        """The controller and the rig node both see a trip. Their events get the same id, so that they are one."""
        seed = f"{cause} {last_release if self.modes.informed else time.time()}"
        name = hashlib.sha256(seed.encode()).hexdigest()[:12]
        text = f"A trip: {cause}. But {NOTHING_COMMANDED}." if self.modes.in_shadow else f"Stopped by a trip: {cause}."
        self.peers.tell("trip", text, alarm=True, id=name)

    def on_events(self, events: list[Event]) -> None:
        """Called from any thread, with those that are new to this node."""
        if self.memory:
            self.memory.save_events(is_routine=all(event.may_be_streamed for event in events))
        if self.recording:
            for event in events:
                self.recording.write_event(event)

    def open_recording(self, name: str | None) -> None:
        if name:
            self.recording = Recording(self.config, name, row_delay=0.0 if self._role == "controller" else 0.5)
            if self.recording.is_daily:
                return
            if self.config["run.keep_days"]:
                self.get_logger().warning(f"run.keep_days deletes nothing, since {name} has no {DATE} in its name")
            if (path := self.recording.path).name != Path(name).name:
                self.get_logger().warning(f"{name} holds an earlier run, so this one is recorded in {path}")

    def is_last(self, sample: int) -> bool:
        return self.config["run.duration"] is not None and sample >= count_samples(self.config)

    def end_if_last(self, sample: int) -> None:
        """The run counts as finished from here on, whatever goes wrong while the processes end."""
        if not self.is_last(sample):
            return
        self.done = True
        if name := os.environ.get(FINISHED_VARIABLE):
            try:
                Path(name).parent.mkdir(parents=True, exist_ok=True)
                Path(name).touch()
            except OSError as error:
                self.get_logger().error(f"{name} cannot be made, so the next start runs again: {error.strerror}")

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
        if self.recording:
            values[RECORDING_KEY] = self.recording.path.absolute()
        if self.recording and (recorder := self.recording.recorder).problem:
            findings.append((WARN, recorder.problem))
        if self.recording and (recorder.problem or recorder.dropped):
            values["rows not recorded"] = recorder.dropped
        findings += [(WARN, self._memory_problem)] if self._memory_problem else []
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

    def _on_reload(self, request: Any, response: Any) -> Any:
        try:
            if not self.modes.cause(MANUAL):
                raise InputError("the rig must be in manual for that.")
            self.reload(self._source.changes())
            self._source.mark_as_read()
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _on_mode(self) -> None:
        if self.memory:
            self.memory.save_mode()

    def _on_alarm(self, kind: str, text: str) -> None:
        if not self.is_over():
            self.peers.tell(kind, text, alarm=True)

    def _on_alarm_cleared(self, kind: str, text: str) -> None:
        self.peers.tell(CLEARED, f"No longer so: {text}")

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


def _is_a_request() -> bool:
    """Whether a lifecycle transition comes through the service. The node makes its own in the main thread."""
    return threading.current_thread() is not threading.main_thread()

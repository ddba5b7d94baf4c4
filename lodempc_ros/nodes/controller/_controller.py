"""`lodempc_controller`: measurements in, commands out."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rclpy.lifecycle import TransitionCallbackReturn
from rosgraph_msgs.msg import Clock

from ...config._config import Config
from ...config._errors import ConfigError
from ...config._keys.excitation import is_adaptive, uses_model
from ...control import _status
from ...control._internal import InternalController
from ...control._step import Step, present_limits
from ...control.commands._actuators import Overruled
from ...logs._events import RESET, Event
from ...logs._recorder import next_free
from ...native._link import stop_compiling
from ...safety._mode import RIG_INACTIVE, SENSOR_FAULT, STOP, STOPPED
from .._inbox import latest
from .._memory import is_simulated
from .._node import ANSWER_TOPIC, ERROR, LONGEST_WAIT, OK, SAMPLE_TOPIC, WARN, BaseNode, Findings
from .._stop import ControllerStop, explain_latch
from ._acting import ActingInputs
from ._ahead import ReferencesAhead
from ._commands import Commands
from ._displays import Displays
from ._out_of_service import OutOfService
from ._resume import Resumption
from ._sampler import Sampler
from ._schedule import ScheduleServices
from ._settings import LiveSettings
from ._shadow import SHADOW_KEY, Shadow
from ._status_alarms import StatusAlarms, describe_silent_readback, explain
from ._step_test import StepTests

_MOST_CATCH_UP = 100  # missed samples that are predicted through
_PLOT_PATIENCE = 30.0  # seconds
_LAST_ANSWER = 0.1  # seconds for the answer to `reload` to leave
_SLOW_PERIOD = 0.5  # seconds, above which a simulator that waits repeats its first sample within the period
_REPEATS_FOR = 0.7  # of a period: a reading that comes sooner after the first sample is such a repeat
_LEVELS = dict.fromkeys((_status.OK, _status.EXCITATION_OVER), OK)
_LEVELS |= dict.fromkeys((_status.NO_DATA, _status.SOLVER_FAILED, _status.SENSOR_FAULT, _status.LIMIT_VIOLATED), ERROR)
_OUT_OF_CONTROL = (_status.SOLVER_FAILED, _status.NO_DATA, _status.SENSOR_FAULT)


def _build(config: Config) -> InternalController:
    return InternalController(config, quickly=not (config["run.lockstep"] and uses_model(config)))


class ControllerNode(BaseNode):
    """While inactive or in shadow, it still estimates, and follows the readbacks and what others command."""

    service_threads = 2

    def __init__(self, config: Config) -> None:
        self._can_command = config.has_model or is_adaptive(config)
        autostart, self._started = config["controller.autostart"] and self._can_command, time.time()
        super().__init__(
            "lodempc_controller", config, "controller", autostart=autostart, simulated=is_simulated(config)
        )
        self._controller, self._resumes = _build(config), bool(self.memory) and uses_model(config)
        self.open_recording(config["controller.record"])
        self._commands, self._displays = Commands(self), Displays(self, self._controller)
        self._settings = LiveSettings(self, self._controller, self._until, self._on_settings)
        self._ahead = ReferencesAhead(self, self._controller, self._present_time)
        self._schedule = ScheduleServices(self, self._controller, self._present_time, self._save, self._show_schedule)
        self._stop, self._alarms = ControllerStop(self, config), StatusAlarms(self, self._controller)
        self._resumption = Resumption(self, self._controller, self._stop.finds_rig, self._rig_clock)
        self._last: Step | None = None
        self._was_manual = self._was_active = self._is_reset = False
        self._unheard: list[str] = []
        self._counts: Counter[str] = Counter()
        self._sample, self._step_time = 0, 0.0
        self._plot_by = time.monotonic() + _PLOT_PATIENCE if config["run.wait_for_plot"] else None
        self._simulated_time: float | None = None
        self._sampled_at, self._restart_at, self._repeats_until = 0.0, math.inf, -math.inf
        simulated = config["use_sim_time"]
        self._now: Callable[[], float | None] = (lambda: self._simulated_time) if simulated else time.monotonic
        self._period = config.sample_time if simulated else self.period
        slow = [s.name for s in config.sensors if s.period > config.sample_time or s.report_on_change]
        has_own_pace = not (config["run.lockstep"] or config["run.wait_for_controller"])
        self._resumes_in_silence = has_own_pace and all(sensor.report_on_change for sensor in config.sensors)
        self._sampler = Sampler([s.name for s in config.sensors], self._period, pairing=not simulated, slow=slow)
        self._clocks = list(dict.fromkeys(map(self.resolve_topic_name, ("/clock", "clock")))) if simulated else []
        for clock in self._clocks:
            self.inbox.subscribe(Clock, clock, partial(self._on_clock, clock), latest())
        self._inputs = ActingInputs(self, self._commands, self._now, self._period)
        self._tests = StepTests(self, self._controller.test, self._inputs.present)
        self._shadow = Shadow(self, self._controller)
        self._out_of_service = OutOfService(self, self._controller, self._inputs.present)
        if config["run.lockstep"]:
            from sensor_msgs.msg import JointState

            self._answer = JointState(name=[signal.name for signal in config.signals])
            self._answers = self.create_publisher(JointState, ANSWER_TOPIC, 10)
            self.inbox.subscribe(JointState, SAMPLE_TOPIC, self._on_turn, 10)
        for topic in () if config["run.lockstep"] else self.sensor_topics:
            topic.listen(self.inbox, self._on_reading)

    def start(self) -> None:
        if self._resumes:
            self._resumption.restore(afresh=False)
        self._take_controller()
        self._settings.start()
        super().start()
        self.every_second(self.show_parameters, self.default_callback_group)
        origin = "run.memory" if self._resumption.is_pending else self.config.source
        self.get_logger().info(f"{self._displays.where_to_look()}\n{self._settings.how_to_change(origin)}")

    def _take_controller(self) -> None:
        """After it has been built, or has been restarted from a memory."""
        self._settings.refresh()
        self._schedule.take_as_told()
        self._out_of_service.forget()
        self._alarms.fault = ""
        threading.Thread(target=self._speed_up, name="compiler", daemon=True).start()

    def _speed_up(self) -> None:
        """At a rig's first start, the loop begins on unoptimised code, which is replaced as soon as may be."""
        with contextlib.suppress(ConfigError):  # a reference that the loads have put out of reach meanwhile
            commit = self._controller.prepare({})
            with self.lock:
                commit()

    def work(self) -> None:
        if time.monotonic() > self._restart_at:
            self.done = True
        if self._plot_by is not None:
            if self._displays.is_plotted() or time.monotonic() > self._plot_by:
                self._plot_by = None
            time.sleep(LONGEST_WAIT)
            return
        wait = LONGEST_WAIT if self.config["use_sim_time"] else self._sampler.deadline - time.monotonic()
        self.inbox.wait(min(wait, LONGEST_WAIT))
        now = self._now()
        if now is not None and self._resumes_in_silence and self._resumption.is_pending:
            self._sampler.begin(now)  # the memory has the last reports, and the next may be long in coming
        if now is not None and now >= self._sampler.deadline:
            self.inbox.wait(0.0)  # after a stall, take what has come in the meantime
        if not self._knows_mode():  # only now, since a rig that is stopped or in manual may be found during the wait
            self._sampler.restart()
            return
        with self.lock:
            self._follow_latches()
            self._tests.tend()
            self._commands.tend(forced=not self.modes.is_free and self._is_stopped(), testing=self._tests.is_running)
            if now is not None and (sample := self._sampler.take(now)):
                (readings, missed), self._sampled_at = sample, now
                if missed:
                    self._predict(missed, self._commands.instead or {})
                    self._controller.skip(missed)
                    self._sample += missed
                    self._counts["missed"] += missed
                if self._sample == 0 and self.config["run.wait_for_controller"] and self.period > _SLOW_PERIOD:
                    self._repeats_until = time.monotonic() + _REPEATS_FOR * self.period
                self._inputs.readbacks.begin_sample()
                if self._inputs.must_wait(in_shadow=self._shadow.is_on):
                    self._controller.skip(1)
                    self._sample += 1
                else:
                    self._step(readings, overruled=self._inputs.is_overruled)

    def set_active(self, active: bool) -> None:
        self._commands.follow_mode()
        if self._last:
            self.report()

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return super().on_activate(state) if self._can_command else TransitionCallbackReturn.FAILURE

    def reload(self, changes: Mapping[str, Any]) -> None:
        """Another model has other signals and topics, so the process starts again. It then waits to be activated."""
        changes = {**changes, "controller.autostart": False}
        if self.recording and not self.recording.is_daily:
            changes["controller.record"] = str(next_free(self.recording.path.absolute()))
        _build(self.config.replace(changes))
        self.changes_for_restart, self._restart_at = changes, time.monotonic() + _LAST_ANSWER

    def finish(self) -> None:
        self._was_active = self._commands.is_in_charge or self._tests.is_running
        super().finish()
        with self.lock:
            self._commands.leave()
            self._tests.end("the controller ended")
            if self._last and not self.failed:
                self._save()
        self._settings.tell_of_changes(is_last_chance=True)
        self.compiling = stop_compiling()

    def last_words(self) -> str:
        if self._was_active and (names := self._inputs.left_in_force):
            return f"It no longer commands {', '.join(self.config.labels[name] for name in names)}."
        return "Its last commands were the safe values." if self._was_active else ""

    def on_events(self, events: list[Event]) -> None:
        super().on_events(events)
        if any(event.kind == RESET and event.order > 1e6 * self._started for event in events):
            self._settings.acknowledge()
            self._is_reset = True

    def in_force(self) -> dict[str, Any]:
        waiting = self._plot_by is not None  # once that is over, a dump must not start a node that waits again
        return self._settings.in_force() | {"run.wait_for_plot": waiting, SHADOW_KEY: self.modes.in_shadow}

    def can_change(self, key: str) -> bool:
        return self._settings.can_change(key)

    def change(self, values: Mapping[str, Any]) -> None:
        if SHADOW_KEY in values:
            with self.lock:
                self._shadow.require_possible(bool(values[SHADOW_KEY]), self._inputs.unknown)
        self._settings.change({key: value for key, value in values.items() if key != SHADOW_KEY})
        if SHADOW_KEY in values:
            with self.lock:
                self._shadow.change(bool(values[SHADOW_KEY]))
        self.report()
        if self.memory:
            self.memory.wait()

    def is_over(self) -> bool:
        """Only a simulator that has waited for this node counts its samples from the same start."""
        return self.config["run.wait_for_controller"] and self.is_last(self._sample - 1)

    def look_around(self) -> None:
        self._stop.look_for_rig()
        self._settings.tell_of_changes()
        self._unheard = [] if self.config["run.lockstep"] or self.modes.in_shadow else self._commands.unheard()
        super().look_around()
        self._ahead.publish()

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        status, detail = (self._last.status, self._last.detail) if self._last else ("waiting", "")
        if (
            self._was_manual and self._commands.is_in_charge and status == _status.REFERENCE_MISSED
        ):  # the loop has had no step yet
            status = _status.OK
        if self._tests.is_running:
            findings = [(OK, "running a step test")]
        elif self.modes.in_shadow:
            findings = self._diagnose_shadow(status, detail)
        elif not self._can_command:
            findings = [(WARN, _status.EXPLANATIONS[_status.NO_MODEL])]
        elif not self.active:
            findings = [(WARN, "inactive: the command topics are left to the operator")]
            if self._last and status in (_status.SENSOR_FAULT, _status.NO_DATA):
                findings.append((ERROR, f"{status}: {detail.rstrip('.')}"))
        elif not self._knows_mode():
            findings = [(WARN, "waiting to hear the mode from the other nodes")]
        elif self._plot_by is not None:
            findings = [(WARN, f"waiting up to {_PLOT_PATIENCE:g} s for the plot to open")]
        elif self._last is None:
            topics = [self.resolve_topic_name(topic.name) for topic in self.sensor_topics]
            findings = [(WARN, f"waiting for {'/clock and ' if self._now() is None else ''}{', '.join(topics)}")]
        else:
            findings = [(_LEVELS.get(status, WARN), f"{status}: {explain(status, detail)}")]
            if status in (_status.OK, _status.DEGRADED) and (self.modes.mode == STOPPED or self._inputs.is_overruled):
                findings = [(WARN, f"not in control: {self._inputs.describe_overruled()}")]
            findings += [(WARN, f"nobody listens to {', '.join(self._unheard)}")] if self._unheard else []
        findings += [
            (WARN, describe_silent_readback(self.config.labels[name]).rstrip(".")) for name in self._inputs.unread
        ]
        if status != _status.LIMIT_VIOLATED or not self._commands.is_in_charge:
            findings += [(ERROR, text.rstrip(".")) for text in self._alarms.limits]
        values: dict[str, Any] = {"status": status, "mode": self.modes.mode_with(controller_is_active=self.active)}
        values |= {"samples": self._sample} | self._tests.diagnose()
        values["step time (us)"] = round(1e6 * self._step_time)
        values |= {f"samples {name}": count for name, count in self._counts.items()}
        values |= present_limits(self._controller.config, self._last) if self._last else {}
        values |= {"cost so far": self._resumption.cost_so_far} if self.config.cost is not None else {}
        found = self._controller.learnt()
        values |= {f"learnt {key}": f"{value:.4g}" for key, value in found.values.items()}
        values |= {key: text for key, text in (("detail", detail), ("advice", "\n".join(found.sentences))) if text}
        if latch := self._latch():
            text = f"cannot go live until `reset` is called: {latch}" if self.modes.in_shadow else explain_latch(latch)
            findings.insert(0, (ERROR, text))
            values["latch"] = latch
        warnings, settings = self._settings.diagnose()
        overdue, schedule = self._schedule.diagnose()
        pauses, out_of_service = self._out_of_service.diagnose()
        values |= settings | schedule | out_of_service | self._shadow.diagnose()
        return findings + warnings + overdue + pauses, values

    def _diagnose_shadow(self, status: str, detail: str) -> Findings:
        findings = [(OK, "shadow: nothing is written to the device")]
        if unknown := self._inputs.unknown:
            topics = ", ".join(self._inputs.readbacks.topics[name] for name in unknown)
            findings.append((WARN, f"waiting for the inputs' real values, on {topics} or their command topics"))
        elif status in (_status.SENSOR_FAULT, _status.NO_DATA, _status.DEGRADED):
            findings.append((_LEVELS.get(status, WARN), f"{status}: {detail.rstrip('.')}"))
        return findings

    def _follow_latches(self) -> None:
        if self._alarms.fault:
            self._alarms.follow_reset()
        if self._is_reset:  # a sensor without which control has gone on has no latch
            self._is_reset = False
            self._controller.reset()
        self._shadow.follow()
        self._out_of_service.follow()

    def _knows_mode(self) -> bool:
        """A rig node may be found late, and its first readings may overtake its mode."""
        return self.modes.informed and (self._last is not None or self.peers.has_heard_all())

    def _latch(self) -> str:
        """Why the controller waits for a reset, beside a sensor fault that it has found itself."""
        from_before_a_restart = [SENSOR_FAULT] if self.active and not self._alarms.fault else []
        return self.modes.cause(STOP, *from_before_a_restart, *([RIG_INACTIVE] if self._stop.alone else []))

    def _is_stopped(self) -> bool:
        """Whether it must send the safe values. In manual, that is left to a rig node if there is one."""
        return bool(self._latch()) and (self.active or self._stop.alone) and not self.modes.in_shadow

    def _save(self) -> None:
        if self._resumes:
            self._resumption.save()

    def _on_settings(self) -> None:
        self._save()
        self._ahead.publish()

    def _show_schedule(self) -> None:
        self._out_of_service.after_schedule()
        self.report()
        self._ahead.publish()

    def _step(self, readings: Mapping[str, float], *, overruled: bool) -> Mapping[str, float]:
        """Gives the estimates, and the commands that act."""
        if self._resumes:
            self._resume(readings)
        controller, started = self._controller, time.perf_counter()
        applied = self._inputs.take(in_shadow=self._shadow.is_on, is_overruled=overruled)
        is_in_charge = self._commands.is_in_charge
        if self._was_manual and is_in_charge:
            controller.regain_control()
        self._was_manual = not is_in_charge
        self._last = step = controller.step(readings, applied)
        self._step_time = time.perf_counter() - started
        of_test = self._tests.step(self._sample, readings, self._inputs.overruled if overruled else {})
        command = self._commands.send(step.command, of_test, in_control=step.status not in _OUT_OF_CONTROL)
        advice = self._shadow.advise(step.command) if self._shadow.is_on else {}
        self._counts[step.status] += 1
        self._displays.show(step, command)
        if self.config.cost is not None:
            self._add_cost({**step.estimate, **command, **(applied or {})})
        if self.recording:
            hidden = {name: value for name, value in step.estimate.items() if name in self._displays.hidden}
            values = {**hidden, **readings, **command, **advice}
            targets = controller.equilibrium
            row = self.recording.layout.row(
                self._sample, values, targets, readings, controller.bands, controller.config
            )
            self.recording.write_row(self._sample, row)
            self.end_if_last(self._sample)
        if (unread := self._inputs.unread) or step.status != _status.OK or not self._alarms.is_quiet:
            self._alarms.update(self._sample, step, readings, unread, in_control=not isinstance(applied, Overruled))
        if self._schedule.exists:
            self._out_of_service.after_schedule()
            self._schedule.after_step()
        if self._resumes:
            self._resumption.after_step()
        self._sample += 1
        return {**step.estimate, **command, **dict.fromkeys(self._commands.withheld, math.nan)}

    def _add_cost(self, signals: Mapping[str, float]) -> None:
        config = self._controller.config
        if config.cost is not None and math.isfinite(cost := config.equations.value(config.cost, signals)):
            self._resumption.cost_so_far += cost * config.sample_time

    def _predict(self, missed: int, held: Mapping[str, float]) -> None:
        """Predict through missed samples. A rig node kept the inputs until its timeout, and then applied `safe`.

        An input that is not in `held` was at the controller's last command.
        """
        times_out = self._commands.is_in_charge and not self._stop.alone
        for count in range(1, min(missed, _MOST_CATCH_UP) + 1):
            self._controller.predict(held)
            if times_out and (count + 0.5) * self.period > self.command_timeout:
                held = self._commands.safe
        if missed > _MOST_CATCH_UP:
            self._controller.skip_estimate(missed - _MOST_CATCH_UP)
        self._commands.instead = dict(held) or None

    def _resume(self, readings: Mapping[str, float]) -> None:
        """Before the first step from a memory. The schedule has gone on meanwhile only if the rig node has."""
        if readings and self._resumption.follow_rig():
            self._take_controller()
            self._follow_latches()
        if self._resumption.is_pending:
            missed, rig_went_on = self._resumption.gap()
            is_known = rig_went_on and not self.config["run.lockstep"]  # in lock-step, the rig has waited
            self._predict(missed, self._commands.instead or ({} if is_known else self._commands.safe))
            self._controller.skip(missed if is_known else 0)
            self._controller.expect_any_readings()

    def _on_reading(self, name: str, value: float) -> None:
        self._stop.interlock.read({name: value}, time.monotonic())  # a trip does not wait for the sample
        if self._sample == 1 and time.monotonic() < self._repeats_until:
            self._answer_again()
        elif (now := self._now()) is not None:
            self._sampler.offer(name, value, now)

    def _on_clock(self, topic: str, message: Clock) -> None:
        """A simulator in the node's own namespace has its own `clock`. Once that is heard, it is the only one."""
        if topic not in self._clocks:
            return
        if topic != self._clocks[0]:
            self._clocks = [topic]
            self._sampler.restart()
        self._simulated_time = message.clock.sec + 1e-9 * message.clock.nanosec
        if self._simulated_time == 0 and self.config["run.wait_for_controller"]:
            self._answer_again()

    def _answer_again(self) -> None:
        """A simulator that waits repeats its first sample until the first command has reached it."""
        with self.lock:
            if self._last:
                self._commands.send(self._last.command, in_control=self._last.status not in _OUT_OF_CONTROL)

    def _rig_clock(self) -> float:
        """When the present sample was taken, however long its step has been held up."""
        if self.config["use_sim_time"]:
            return self._sampled_at
        return (self._sampled_at + time.time() - time.monotonic()) * self.config["run.speed"]

    def _present_time(self) -> float:
        """The controller's seconds, which go on between two samples."""
        now, sample_time = self._now(), self.config.sample_time
        if self._last is None or now is None:
            return self._controller.time
        share = min(max((now - self._sampled_at) / self._period, 0.0), 1.0)
        return self._controller.time - (1.0 - share) * sample_time

    def _until(self, stamp: Any) -> float:
        """The seconds of the rig's time from now to a stamp. A stamp of 0 means now."""
        seconds = stamp.sec + 1e-9 * stamp.nanosec
        if self.config["use_sim_time"]:
            return seconds and seconds - (self._simulated_time or 0.0)
        return seconds and (seconds - time.time()) * self.config["run.speed"]

    def _on_turn(self, sample: Any) -> None:
        """In lock-step, a sample that comes again gets the same answer again."""
        if not self._knows_mode():
            return
        with self.lock:
            if sample.header != self._answer.header:
                self._sampled_at = self._now() or 0.0
                readings = dict(zip(sample.name, sample.position, strict=True))
                for signal in self.config.inputs:
                    self._inputs.readbacks.offer(signal.name, readings.pop(signal.name, math.nan))
                self._inputs.readbacks.begin_sample()
                self._follow_latches()
                values, targets = self._step(readings, overruled=bool(sample.effort)), self._controller.equilibrium
                self._answer.header = sample.header
                self._answer.position = [values.get(name, math.nan) for name in self._answer.name]
                self._answer.velocity = [targets.get(name, math.nan) for name in self._answer.name]
            self._answers.publish(self._answer)

"""`lodempc_controller`: measurements in, commands out."""

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from ..config._config import Config
from ..config._errors import ConfigError
from ..control import _status
from ..control._actuators import Overruled
from ..control._internal import InternalController
from ..control._step import Step
from ..estimation._report import learnt
from ..native._link import stop_compiling
from ..safety._interlock import RUNNING
from ._commands import Commands
from ._displays import Displays
from ._inbox import latest
from ._node import ANSWER_TOPIC, ERROR, LONGEST_WAIT, OK, SAMPLE_TOPIC, WARN, BaseNode, Findings
from ._sampler import Sampler
from ._settings import LiveSettings
from ._stop import INTERLOCK_TOPIC, ControllerStop, explain_latch

_MOST_CATCH_UP = 100  # missed samples that are predicted through
_PLOT_PATIENCE = 30.0  # seconds
_LEVELS = dict.fromkeys((_status.OK, _status.EXCITATION_OVER), OK)
_LEVELS |= dict.fromkeys((_status.NO_DATA, _status.SOLVER_FAILED, _status.SENSOR_FAULT), ERROR)


class ControllerNode(BaseNode):
    """While inactive, it still estimates, and follows what the operator sends on the command topics."""

    service_threads = 2

    def __init__(self, config: Config) -> None:
        super().__init__("lodempc_controller", config, autostart=config["controller.autostart"])
        self._controller = (
            InternalController(config) if config["run.lockstep"] else InternalController.start_quickly(config)
        )
        self.open_recording(config["controller.record"])
        self._commands, self._displays = Commands(self), Displays(self, self._controller)
        self._settings = LiveSettings(self, self._controller, self._until)
        self._stop = ControllerStop(self, config, self._on_reset)
        self._last: Step | None = None
        self._unheard: list[str] = []
        self._counts: Counter[str] = Counter()
        self._sample, self._step_time, self._forced_until = 0, 0.0, -math.inf
        self._plot_by = time.monotonic() + _PLOT_PATIENCE if config["run.wait_for_plot"] else None
        self._simulated_time: float | None = None
        simulated = config["use_sim_time"]
        self._now: Callable[[], float | None] = (lambda: self._simulated_time) if simulated else time.monotonic
        self._period = config.sample_time if simulated else self.period
        slow = [sensor.name for sensor in config.sensors if sensor.period > config.sample_time]
        self._sampler = Sampler([s.name for s in config.sensors], self._period, pairing=not simulated, slow=slow)
        self._clocks = list(dict.fromkeys(map(self.resolve_topic_name, ("/clock", "clock")))) if simulated else []
        for clock in self._clocks:
            self.inbox.subscribe(Clock, clock, partial(self._on_clock, clock), latest())
        self.inbox.subscribe(String, INTERLOCK_TOPIC, self._on_interlock, latest())
        if config["run.lockstep"]:
            from sensor_msgs.msg import JointState

            self._answer = JointState(name=[signal.name for signal in config.signals])
            self._answers = self.create_publisher(JointState, ANSWER_TOPIC, 10)
            self.inbox.subscribe(JointState, SAMPLE_TOPIC, self._on_turn, 10)
        for topic in () if config["run.lockstep"] else self.sensor_topics:
            topic.listen(self.inbox, self._on_reading)

    def start(self) -> None:
        super().start()
        threading.Thread(target=self._speed_up, name="compiler", daemon=True).start()
        self.every_second(self.show_parameters, self.default_callback_group)
        self.get_logger().info(f"{self._displays.where_to_look()}\n{self._settings.how_to_change()}")

    def _speed_up(self) -> None:
        """At a rig's first start, the loop begins on unoptimised code, which is replaced as soon as may be."""
        with contextlib.suppress(ConfigError):  # a reference that the loads have put out of reach meanwhile
            commit = self._controller.prepare({})
            with self.lock:
                commit()

    def work(self) -> None:
        if self._plot_by is not None:
            if self._displays.is_plotted() or time.monotonic() > self._plot_by:
                self._plot_by = None
            time.sleep(LONGEST_WAIT)
            return
        wait = LONGEST_WAIT if self.config["use_sim_time"] else self._sampler.deadline - time.monotonic()
        self.inbox.wait(min(wait, LONGEST_WAIT))
        now = self._now()
        if now is not None and now >= self._sampler.deadline:
            self.inbox.wait(0.0)  # after a stall, take what has come in the meantime
        with self.lock:
            self._commands.tend(forced=bool(self._stop.interlock.latch) and (self.active or self._stop.alone))
            if now is not None and (sample := self._sampler.take(now)):
                readings, missed = sample
                if missed:
                    self._catch_up(missed)
                self._step(readings, overruled=now < self._forced_until)

    def set_active(self, active: bool) -> None:
        if active:
            self._commands.take_topics()
        else:
            self._commands.give_up_topics()
        if self._last:
            self.report()

    def finish(self) -> None:
        super().finish()
        with self.lock:
            self._commands.leave(self._commands.safe)
        self.compiling = stop_compiling()

    def in_force(self) -> dict[str, Any]:
        waiting = self._plot_by is not None  # once that is over, a dump must not start a node that waits again
        return self._settings.in_force() | {"run.wait_for_plot": waiting}

    def can_change(self, key: str) -> bool:
        return self._settings.can_change(key)

    def change(self, values: Mapping[str, Any]) -> None:
        self._settings.change(values)
        self.report()

    def is_over(self) -> bool:
        """Only a simulator that has waited for this node counts its samples from the same start."""
        return self.config["run.wait_for_controller"] and self.is_last(self._sample - 1)

    def look_around(self) -> None:
        self._stop.look_for_rig()
        self._unheard = [] if self.config["run.lockstep"] else self._commands.unheard()
        super().look_around()

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        status, detail = (self._last.status, self._last.detail) if self._last else ("waiting", "")
        if not self.active:
            findings = [(WARN, "inactive: the command topics are left to the operator")]
        elif self._plot_by is not None:
            findings = [(WARN, f"waiting up to {_PLOT_PATIENCE:g} s for the plot to open")]
        elif self._last is None:
            topics = [self.resolve_topic_name(topic.name) for topic in self.sensor_topics]
            findings = [(WARN, f"waiting for {'/clock and ' if self._now() is None else ''}{', '.join(topics)}")]
        else:
            explanation = _status.EXPLANATIONS[status] + (f" ({detail})" if detail else "")
            findings = [(_LEVELS.get(status, WARN), f"{status}: {explanation}")]
            findings += [(WARN, f"nobody listens to {', '.join(self._unheard)}")] if self._unheard else []
        values = {"status": status, "samples": self._sample, "step time (us)": round(1e6 * self._step_time)}
        values |= {f"samples {name}": count for name, count in self._counts.items()}
        found = learnt(self._controller.parts.estimator)
        values |= {f"learnt {key}": f"{value:.4g}" for key, value in found.values.items()}
        values |= {key: text for key, text in (("detail", detail), ("advice", "\n".join(found.sentences))) if text}
        if latch := self._stop.interlock.latch:
            findings.insert(0, (ERROR, explain_latch(self._stop.interlock)))
            values["latch"] = latch
        warnings, settings = self._settings.diagnose()
        return findings + warnings, values | settings

    def _step(self, readings: Mapping[str, float], *, overruled: bool) -> Mapping[str, float]:
        """Gives the estimates, and the commands that act."""
        controller, started = self._controller, time.perf_counter()
        applied = self._commands.safe if overruled else self._commands.instead
        self._last = step = controller.step(readings, applied and Overruled(applied))
        self._step_time = time.perf_counter() - started
        command = self._commands.send(step.command)
        self._counts[step.status] += 1
        self._displays.show(step, command)
        if self.config["controller.record"]:
            hidden = {name: value for name, value in step.estimate.items() if name in self._displays.hidden}
            values = {**hidden, **readings, **command}
            self.record(self._sample, values, controller.equilibrium, readings, controller.bands)
            self.done |= self.is_last(self._sample)
        self._sample += 1
        return {**step.estimate, **command}

    def _catch_up(self, missed: int) -> None:
        """Predict through missed samples. A rig node held the last command until its timeout, and then `safe`."""
        held = self._commands.instead or (self._last.command if self._last else None)
        times_out = self.active and not self._stop.alone
        for count in range(1, min(missed, _MOST_CATCH_UP) + 1):
            self._controller.step({}, held and Overruled(held))
            if times_out and (count + 0.5) * self.period > self.command_timeout:
                held = self._commands.safe
        self._commands.instead = dict(held) if held else None
        self._sample += missed
        self._counts["missed"] += missed

    def _on_reading(self, name: str, value: float) -> None:
        self._stop.interlock.read({name: value}, 0.0)  # a trip does not wait for the sample
        if (now := self._now()) is not None:
            self._sampler.offer(name, value, now)

    def _on_clock(self, topic: str, message: Clock) -> None:
        """A simulator in the node's own namespace has its own `clock`. Once that is heard, it is the only one."""
        if topic not in self._clocks:
            return
        if topic != self._clocks[0]:
            self._clocks = [topic]
            self._sampler.restart()
        self._simulated_time = message.clock.sec + 1e-9 * message.clock.nanosec
        if self._simulated_time == 0 and self._last and self.config["run.wait_for_controller"]:
            with self.lock:  # its time starts with the first command, and that was lost
                self._commands.send(self._last.command)

    def _on_interlock(self, message: String) -> None:
        """While the rig holds its inputs at `safe`, the estimator must not take its own commands for applied."""
        now = self._now()
        self._forced_until = -math.inf if message.data == RUNNING or now is None else now + 3 * self._period

    def _on_reset(self) -> None:
        with self.lock:
            self._controller.reset()
        self._settings.acknowledge()

    def _until(self, stamp: Any) -> float:
        """The seconds of the rig's time from now to a stamp. A stamp of 0 means now."""
        seconds = stamp.sec + 1e-9 * stamp.nanosec
        if self.config["use_sim_time"]:
            return seconds and seconds - (self._simulated_time or 0.0)
        return seconds and (seconds - time.time()) * self.config["run.speed"]

    def _on_turn(self, sample: Any) -> None:
        """In lock-step, a sample that comes again gets the same answer again."""
        with self.lock:
            if sample.header != self._answer.header:
                readings = dict(zip(sample.name, sample.position, strict=True))
                values, targets = self._step(readings, overruled=bool(sample.effort)), self._controller.equilibrium
                self._answer.header = sample.header
                self._answer.position = [values.get(name, math.nan) for name in self._answer.name]
                self._answer.velocity = [targets.get(name, math.nan) for name in self._answer.name]
            self._answers.publish(self._answer)

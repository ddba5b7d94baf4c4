"""`lodempc_plant`: the simulated rig. Each kind of time that it can keep is a class."""

import math
import time
import uuid
from collections.abc import Mapping
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from ...config._config import Config
from ...safety._handover import Handover
from ...safety._interlock import LATCHED, RUNNING, split_state
from ...safety._mode import SHADOW
from ...safety._wording import have_safe_values
from ...simulation._plant import Plant
from .._node import ANSWER_TOPIC, LONGEST_WAIT, SAMPLE_TOPIC
from ._rig import RigNode

_ASK_AGAIN = 0.1  # seconds
_OFFER_AGAIN = 0.4  # seconds, or a period if that is shorter
_PATIENCE = 2.0  # seconds for a controller that is there to answer, if it may have nothing to command


def plant_node(config: Config) -> RigNode:
    if config["run.lockstep"]:
        return _LockStep(config)
    return _WaitingForController(config) if config["run.wait_for_controller"] else _RealTime(config)


class _Simulator(RigNode):
    """A subclass decides when `_next_sample` comes.

    An input that gets no value stays where it is. In shadow it follows whoever publishes on its command topic, as a
    device does that has a loop of its own.
    """

    def __init__(self, config: Config) -> None:
        self._plant = Plant(config)
        super().__init__("lodempc_plant", config, "simulator", autostart=True, simulated=True)
        self.open_recording(config["run.record"])
        self._sample, self._handover = -1, Handover(config, self.modes)
        self._of_present_loop: dict[str, float] = {}  # its commands that have not been applied yet
        own_time = config["run.speed"] != 1 or config["run.lockstep"] or config["use_sim_time"]
        self._clock_topic = self.create_publisher(Clock, "clock", 1) if own_time else None

    def last_words(self) -> str:
        return "No real input was in use."

    def acting(self) -> Mapping[str, float]:
        return self._plant.read_back() | self.outputs | self._plant.jammed

    def on_command(self, name: str, value: float) -> None:
        super().on_command(name, value)
        if self.modes.in_shadow and math.isfinite(value):
            self._of_present_loop[name] = value

    def _apply(self) -> None:
        """The simulator has no device to protect, so it does not wait to hear the mode."""
        wanted = self.interlock.decide(time.monotonic())
        if due := self._handover.due(wanted):
            self._handover.confirm(due)
        self._plant.apply({**(due or wanted).values, **self._of_present_loop})
        self._of_present_loop = {}

    def _next_sample(self) -> None:
        self._sample += 1
        self._plant.advance_to(self._sample * self.config.sample_time)
        self._publish_clock(self._plant.time)
        self.begin_sample(self._sample, self._plant.measure(), self._plant.read_back(), self._plant.state)

    def _next_sample_and_stand_still(self) -> None:
        # No time passes until the command comes, so nothing is being overruled.
        self.state = SHADOW if self.modes.in_shadow else RUNNING
        self._next_sample()

    def _publish_clock(self, seconds: float) -> None:
        if self._clock_topic and self._clock_topic.get_subscription_count():
            self._clock_topic.publish(Clock(clock=Time(nanoseconds=round(1e9 * seconds)).to_msg()))


class _RealTime(_Simulator):
    """Runs at `run.speed` times the steady clock.

    A command that comes in the first half of a sample acts from its start, as it does in `lodempc simulate`.
    """

    def start(self) -> None:
        super().start()
        self._start = time.monotonic()
        self._first_sample()

    def work(self) -> None:
        due = self._start + (self._sample + 1) * self.period
        self.inbox.wait(min(min(due, self.row_due) - time.monotonic(), LONGEST_WAIT))
        samples = (time.monotonic() - self._start) / self.period
        if self.watch() or self._of_present_loop:
            if samples > self._sample + 0.5:
                self._plant.advance_to(min(samples, self._sample + 1) * self.config.sample_time)
            self._apply()
        if samples >= self._sample + 1:
            self._start += max(0.0, samples - self._sample - 1.5) * self.period  # after a stall, do not rush
            self._next_sample()
        else:
            self._publish_clock(samples * self.config.sample_time)

    def _first_sample(self) -> None:
        self._apply()
        self._next_sample()


class _WaitingForController(_RealTime):
    """Offers the first sample again and again, and lets time start from the offer that is answered.

    In shadow, the answer is advice. A controller that is not in control has no answer for `safe: hold` or `release`.
    """

    _answered = _is_advised = False
    _start_by = math.inf

    def on_advice(self, name: str, message: Float64) -> None:
        super().on_advice(name, message)
        self._is_advised = self.modes.in_shadow

    def work(self) -> None:
        if self._answered:
            super().work()
            return
        next_offer = self._start + min(self.period, _OFFER_AGAIN)
        self.inbox.wait(min(next_offer - time.monotonic(), LONGEST_WAIT))
        now = time.monotonic()
        self.interlock.read(self.readings, now)
        state = self.interlock.outputs(now)[1]
        is_commanded = state in (RUNNING, LATCHED) or split_state(state)[1]  # with names, only some inputs are not
        may_stay_silent = self.modes.in_shadow or not have_safe_values(self.config.inputs)
        if may_stay_silent and self.peers.controller and self.peers.controller.informed:
            self._start_by = min(self._start_by, now + _PATIENCE)
        if is_commanded or self._is_advised or now > self._start_by:
            self._answered, self.row_due = True, math.inf
            self.watch()
            self._apply()
            self.row_due = now + self.period / 2
        elif now >= next_offer:
            self._start = now
            self._publish_clock(0.0)
            self.publish_readings(self.readings)

    def _first_sample(self) -> None:
        self._next_sample_and_stand_still()


class _LockStep(_Simulator):
    """Takes turns with the controller: a sample is a question, which is put until its answer comes."""

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self._question, self._asked_at = JointState(), -math.inf
        self._question.header.frame_id = uuid.uuid4().hex  # tells this run's samples from an earlier one's
        self._questions = self.create_publisher(JointState, SAMPLE_TOPIC, 10)
        self.inbox.subscribe(JointState, ANSWER_TOPIC, self._on_answer, 10)

    def start(self) -> None:
        super().start()
        self._next_sample_and_stand_still()

    def work(self) -> None:
        if self.modes.informed and time.monotonic() - self._asked_at > _ASK_AGAIN:
            self._ask()
        self.inbox.wait(LONGEST_WAIT)

    def _ask(self) -> None:
        question, self._asked_at = self._question, time.monotonic()
        question.header.stamp.sec = self._sample
        values = {**self.readings, **self.readbacks}
        question.name, question.position = list(values), list(values.values())
        self._questions.publish(question)

    def _on_answer(self, answer: Any) -> None:
        if answer.header != self._question.header or self.done:
            return
        with self.lock:
            self.targets = dict(zip(answer.name, answer.velocity, strict=True))
            values = dict(zip(answer.name, answer.position, strict=True))
            for name in (signal.name for signal in self.config.inputs):
                if not self.interlock.command(name, values[name], time.monotonic()):  # NaN stands for no command
                    self.interlock.withdraw(name)
            self.row_due = math.inf
            self.watch()
            self._apply()
            self._question.effort = [] if self.state == RUNNING else list(self.acting().values())
            self.end_sample()
            if not self.done:
                self._next_sample_and_stand_still()
                self._ask()

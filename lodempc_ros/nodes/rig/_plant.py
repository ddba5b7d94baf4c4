"""`lodempc_plant`: the simulated rig. Each kind of time that it can keep is a class."""

import math
import time
import uuid
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from ...config._config import Config
from ...safety._interlock import LATCHED, RUNNING, split_state
from ...simulation._plant import Plant
from .._node import ANSWER_TOPIC, LONGEST_WAIT, SAMPLE_TOPIC
from ._rig import RigNode

_ASK_AGAIN = 0.1  # seconds
_OFFER_AGAIN = 0.4  # seconds, or a period if that is shorter


def plant_node(config: Config) -> RigNode:
    if config["run.lockstep"]:
        return _LockStep(config)
    return _WaitingForController(config) if config["run.wait_for_controller"] else _RealTime(config)


class _Simulator(RigNode):
    """A subclass decides when `_next_sample` comes."""

    def __init__(self, config: Config) -> None:
        self._plant = Plant(config)
        super().__init__("lodempc_plant", config, "simulator", autostart=True, simulated=True)
        self.open_recording(config["run.record"])
        self._sample = -1
        own_time = config["run.speed"] != 1 or config["run.lockstep"] or config["use_sim_time"]
        self._clock_topic = self.create_publisher(Clock, "clock", 1) if own_time else None

    def last_words(self) -> str:
        return "No real input was in use."

    def _next_sample(self) -> None:
        self._sample += 1
        self._plant.advance_to(self._sample * self.config.sample_time)
        self._publish_clock(self._plant.time)
        self.begin_sample(self._sample, self._plant.measure(), self._plant.state)

    def _next_sample_and_stand_still(self) -> None:
        self.state = RUNNING  # no time passes until the command comes, so nothing is being overruled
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
        if self.watch():
            if samples > self._sample + 0.5:
                self._plant.advance_to(min(samples, self._sample + 1) * self.config.sample_time)
            self._plant.apply(self.outputs)
        if samples >= self._sample + 1:
            self._start += max(0.0, samples - self._sample - 1.5) * self.period  # after a stall, do not rush
            self._next_sample()
        else:
            self._publish_clock(samples * self.config.sample_time)

    def _first_sample(self) -> None:
        self._plant.apply(self.outputs)
        self._next_sample()


class _WaitingForController(_RealTime):
    """Offers the first sample again and again, and lets time start from the offer that is answered."""

    _answered = False

    def work(self) -> None:
        if self._answered:
            super().work()
            return
        next_offer = self._start + min(self.period, _OFFER_AGAIN)
        self.inbox.wait(min(next_offer - time.monotonic(), LONGEST_WAIT))
        now = time.monotonic()
        self.interlock.read(self.readings, now)
        state = self.interlock.outputs(now)[1]
        if state in (RUNNING, LATCHED) or split_state(state)[1]:  # with names, only some inputs lack a command
            self._answered, self.row_due = True, math.inf
            self.watch()
            self._plant.apply(self.outputs)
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
        question.name, question.position = list(self.readings), list(self.readings.values())
        self._questions.publish(question)

    def _on_answer(self, answer: Any) -> None:
        if answer.header != self._question.header or self.done:
            return
        with self.lock:
            self.targets = dict(zip(answer.name, answer.velocity, strict=True))
            values = dict(zip(answer.name, answer.position, strict=True))
            for name in self.outputs:
                self.interlock.command(name, values[name], time.monotonic())
            self.row_due = math.inf
            self.watch()
            self._plant.apply(self.outputs)
            self._question.effort = [] if self.state == RUNNING else list(self.outputs.values())
            self.end_sample()
            if not self.done:
                self._next_sample_and_stand_still()
                self._ask()

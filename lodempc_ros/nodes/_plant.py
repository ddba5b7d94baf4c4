"""`lodempc_plant`: the simulated rig, in real time, faster, or in lock-step with the controller."""

import math
import time
import uuid
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from ..config._config import Config
from ..safety._interlock import RUNNING
from ..simulation._plant import Plant
from ._node import ANSWER_TOPIC, LONGEST_WAIT, SAMPLE_TOPIC
from ._rig import RigNode

_ASK_AGAIN = 0.1  # seconds


class PlantNode(RigNode):
    """A command that comes in the first half of a sample acts from its start, as it does in `lodempc simulate`."""

    def __init__(self, config: Config) -> None:
        self._plant = Plant(config)
        super().__init__("lodempc_plant", config, autostart=True)
        self.open_recording(config["run.record"])
        self._sample, self._start, self._asked_at = -1, math.inf, -math.inf
        self._waiting = config["run.wait_for_controller"]
        self._readings: dict[str, float] = {}
        own_time = config["run.speed"] != 1 or config["run.lockstep"] or config["use_sim_time"]
        self._clock_topic = self.create_publisher(Clock, "clock", 1) if own_time else None
        self._question = JointState()
        self._question.header.frame_id = uuid.uuid4().hex  # tells this run's samples from an earlier one's
        if config["run.lockstep"]:
            self._questions = self.create_publisher(JointState, SAMPLE_TOPIC, 10)
            self.inbox.subscribe(JointState, ANSWER_TOPIC, self._on_answer, 10)

    def work(self) -> None:
        if self._sample < 0:
            self._start = time.monotonic()
            self._plant.apply(self.outputs if not self.config["run.lockstep"] and not self._waiting else {})
            self._next_sample()
        if self.config["run.lockstep"]:
            if time.monotonic() - self._asked_at > _ASK_AGAIN:
                self._ask()
            self.inbox.wait(LONGEST_WAIT)
        elif self._waiting:
            self._wait_for_controller()
        else:
            self._run_in_time()

    def _run_in_time(self) -> None:
        due = self._start + (self._sample + 1) * self.period
        self.inbox.wait(min(min(due, self.row_due) - time.monotonic(), LONGEST_WAIT))
        samples = (time.monotonic() - self._start) / self.period
        if self.watch():
            if samples > self._sample + 0.5:
                self._plant.advance_to(min(samples, self._sample + 1) * self.config.sample_time)
            self._plant.apply(self.outputs)
        if samples >= self._sample + 1:
            self._start += (
                max(0.0, samples - self._sample - 1.5) * self.period
            )  # after a stall, fall behind; do not rush
            self._next_sample()
        else:
            self._publish_clock(samples * self.config.sample_time)

    def _wait_for_controller(self) -> None:
        """Offer the first sample again and again, and let time start from the offer that is answered."""
        self.inbox.wait(min(self._start + self.period - time.monotonic(), LONGEST_WAIT))
        now = time.monotonic()
        self.interlock.read(self._readings, now)
        if self.interlock.outputs(now)[1] == RUNNING or self.interlock.latch:
            self._waiting, self.row_due = False, math.inf
            self.watch()
            self._plant.apply(self.outputs)
            self.row_due = now + self.period / 2
        elif now >= self._start + self.period:
            self._start = now
            self._publish_clock(0.0)
            self.publish_readings(self._readings)

    def _next_sample(self) -> None:
        self._sample += 1
        self._plant.advance_to(self._sample * self.config.sample_time)
        self._publish_clock(self._plant.time)
        self._readings = self._plant.measure()
        if self.config["run.lockstep"] or self._waiting:
            self.state = RUNNING  # time stands still until the command comes, so nothing is being overruled
        self.begin_sample(self._sample, self._readings, self._plant.state)

    def _publish_clock(self, seconds: float) -> None:
        if self._clock_topic and self._clock_topic.get_subscription_count():
            self._clock_topic.publish(Clock(clock=Time(nanoseconds=round(1e9 * seconds)).to_msg()))

    def _ask(self) -> None:
        question, self._asked_at = self._question, time.monotonic()
        question.header.stamp.sec = self._sample
        question.name, question.position = list(self._readings), list(self._readings.values())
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
                self._next_sample()
                self._ask()

"""What the controller says of the time to come: its plan, and the references ahead."""

import math
import time
from collections.abc import Callable
from typing import Any

from trajectory_msgs.msg import JointTrajectory

from ..config._signal import Input, Signal
from ..control.mpc._planned_inputs import known_part
from ..logs._events import RESET, Event
from ..nodes._inbox import Inbox, kept, latest
from ..nodes.controller._ahead import AHEAD_TOPIC

_INTERVAL = 2.0  # standard deviations to each side of the plan: the forecast interval
_SAME_SAMPLE = 0.5  # seconds after a plan, in which an event belongs to the sample that made it
_EARLIEST_CLOCK = 1e9  # a stamp before this Unix time is a simulator's
_OUTDATING = ("reference", "tuning", "mode", RESET)

Json = dict[str, Any]


class Future:
    """The controller works these out only for a listener, so they are asked for only while a page is open.

    Args:
        rig_time: gives the rig's time a number of seconds ago, or now if the clock cannot tell that.
    """

    def __init__(self, inbox: Inbox, rig_time: Callable[[float], float]) -> None:
        self._inbox, self._rig_time = inbox, rig_time
        self._subscriptions: list[Any] = []
        self._plan: tuple[float, float, Any] | None = None  # when it was made: by the rig, and by the steady clock
        self._ahead: tuple[float, Any] | None = None
        self._changed_at, self._may_be_old = -math.inf, False

    def listen(self, *, wanted: bool) -> None:
        if wanted and not self._subscriptions:
            self._may_be_old = True
            self._subscriptions = [
                self._inbox.subscribe(JointTrajectory, "plan", self._on_plan, kept(1)),
                self._inbox.subscribe(JointTrajectory, AHEAD_TOPIC, self._on_ahead, latest()),
            ]
        while self._subscriptions and not wanted:
            self._inbox.unsubscribe(self._subscriptions.pop())
            self._plan = self._ahead = None

    def note(self, events: list[Event]) -> None:
        times = (time.monotonic() - _age(event.time.timestamp()) for event in events if event.kind in _OUTDATING)
        self._changed_at = max([self._changed_at, *times])

    def plan_age(self) -> float:
        return time.monotonic() - self._plan[1] if self._plan else math.inf

    def has_changed_since_plan(self) -> bool:
        return self._plan is not None and self._changed_at > self._plan[1] + _SAME_SAMPLE

    def plan(self, signal: Signal, now: float) -> Json | None:
        """Its times are seconds from the rig's time `now`."""
        if self._plan is None or signal.name not in (message := self._plan[2]).joint_names:
            return None
        index, points = message.joint_names.index(signal.name), message.points
        means, deviations = [point.positions[index] for point in points], [point.effort[index] for point in points]
        if isinstance(signal, Input):
            means, deviations = known_part(means, deviations, signal.span)
        plan = {"t": _times(message, self._plan[0] - now)[: len(means)], "mean": means}
        for side, sign in (("low", -_INTERVAL), ("high", _INTERVAL)):
            edge = [mean + sign * deviation for mean, deviation in zip(means, deviations, strict=True)]
            plan[side] = list(map(signal.clip, edge)) if isinstance(signal, Input) else edge
        return plan

    def reference(self, signal: Signal, now: float) -> Json | None:
        """Likewise. `low` and `high` are equal unless it is a band."""
        if self._ahead is None or signal.name not in (message := self._ahead[1]).joint_names:
            return None
        index, points = message.joint_names.index(signal.name), message.points
        low, high = [point.positions[index] for point in points], [point.velocities[index] for point in points]
        return {"t": _times(message, self._ahead[0] - now), "low": low, "high": high}

    def _on_plan(self, message: Any) -> None:
        """The first may have been kept for this subscriber since the last sample. Only then does its stamp count."""
        stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        age = _age(stamp) if self._may_be_old and stamp > _EARLIEST_CLOCK else 0.0
        self._plan, self._may_be_old = (self._rig_time(age), time.monotonic() - age, message), False

    def _on_ahead(self, message: Any) -> None:
        self._ahead = self._rig_time(0.0), message


def _age(stamp: float) -> float:
    """A stamp from before the clock stepped back may lie ahead."""
    return max(time.time() - stamp, 0.0)


def _times(message: Any, start: float) -> list[float]:
    return [start + point.time_from_start.sec + 1e-9 * point.time_from_start.nanosec for point in message.points]

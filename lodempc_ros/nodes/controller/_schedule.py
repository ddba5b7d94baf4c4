"""The schedule as an operator meets it: its services, its events and alarms, and its diagnostics."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from std_srvs.srv import Trigger

from ...config._errors import ConfigError
from ...config._numbers import plain_duration
from ...config._schedule import Event
from ...control._internal import InternalController
from ...control.references._sequence import Sequence
from ...control.references._state import PAUSE, RESTART, RESUME, SKIP, ScheduleState
from ...logs._events import CLEARED
from .._node import WARN, BaseNode, Findings
from ._wording import reword

SCHEDULE, TIMEOUT = "schedule", "timeout"  # kinds of events
_SHOWN_FOR = 0.2  # seconds, before a change of what it waits for is shown. A ramp may stop and go at every sample.


class ScheduleServices:
    """Call everything with the node's lock.

    Args:
        present_time: the controller's seconds now, which may lie between two samples.
        save: writes the controller's memory.
        show: publishes what has changed.
    """

    def __init__(
        self,
        node: BaseNode,
        controller: InternalController,
        present_time: Callable[[], float],
        save: Callable[[], object],
        show: Callable[[], object],
    ) -> None:
        self._node, self._controller = node, controller
        self._present_time, self._save, self._show = present_time, save, show
        self.exists = bool(controller.whole_schedule.sequence.events)
        self.take_as_told()
        for request in (PAUSE, RESUME, SKIP, RESTART):
            node.create_service(Trigger, request, partial(self._serve, request))

    def take_as_told(self) -> None:
        """After a start from a memory, what has happened before is no news."""
        self._told, self._state = set(self._controller.whole_schedule.sequence.begun), self._controller.schedule
        self._seen: Sequence | None = None
        self._quiet_until = self._shown_at = -math.inf

    def after_step(self) -> None:
        sequence = self._controller.whole_schedule.sequence
        if sequence is not self._seen or self._controller.last_time >= self._quiet_until:
            self._tell_of_changes()

    def diagnose(self) -> tuple[Findings, dict[str, Any]]:
        if not self.exists:
            return [], {}
        state = self._controller.schedule
        values: dict[str, Any] = {
            "schedule": state.status,
            "schedule event": state.event,
            "schedule waits for": state.waits_for,
            "schedule next": state.next_event,
        }
        if state.time_left is not None:
            is_paused = self._controller.whole_schedule.sequence.is_paused
            since_sample = 0.0 if is_paused else self._present_time() - self._controller.last_time
            values["schedule time left"] = round(max(state.time_left - since_sample, 0.0), 3)
        return [(WARN, f"the schedule's event {name} is overdue") for name in state.overdue], values

    def _serve(self, request: str, _: Any, response: Any) -> Any:
        node = self._node
        with node.lock:
            before = self._controller.schedule
            try:
                cause = self._controller.request(request)
            except ConfigError as error:
                cause = f"The schedule's reference cannot be set. {reword(error, self._controller.config)}"
            response.success, response.message = not cause, cause or self._describe(request, before)
            if cause:
                return response
            node.peers.tell(SCHEDULE, response.message)
            if request == RESTART:
                self._told.clear()
            self._save()
            self._tell_of_changes(always_show=True)
        node.show_parameters()
        if node.memory and not node.memory.wait():
            response.message += " That could not be written to the memory."
        return response

    def _describe(self, request: str, before: ScheduleState) -> str:
        if request == PAUSE:
            return "The schedule is paused."
        if request == RESUME:
            return "The schedule goes on, with its own reference."
        if request == RESTART:
            return "The schedule starts again from its beginning."
        if before.event:
            return f"The rest of the event {before.event} is skipped."
        return f"The wait for the event {before.next_event} is skipped."

    def _tell_of_changes(self, *, always_show: bool = False) -> None:
        controller, tell = self._controller, self._node.peers.tell
        sequence, before, state = controller.whole_schedule.sequence, self._state, controller.schedule
        self._seen, self._state, self._quiet_until = sequence, state, sequence.next_change(controller.last_time)
        for name in before.overdue:
            if name not in state.overdue:
                tell(CLEARED, f"The schedule's event {name} is no longer overdue.")
        begun = [name for name in sequence.begun if name not in self._told]
        for name in begun:
            self._tell_of_beginning(sequence.events[name])
        self._told.update(begun)
        for name in state.overdue:
            if name not in before.overdue:
                waits_for = sequence.begun[name].waits_for
                timeout = plain_duration(sequence.events[name].timeout or 0.0)
                cause = f" It waits for {waits_for}." if waits_for else ""
                tell(TIMEOUT, f"The schedule's event {name} has not ended after {timeout}.{cause}", alarm=True)
        waits_otherwise = state.waits_for != before.waits_for and time.monotonic() > self._shown_at + _SHOWN_FOR
        if always_show or begun or waits_otherwise or _outline(state) != _outline(before):
            self._shown_at = time.monotonic()
            self._show()

    def _tell_of_beginning(self, event: Event) -> None:
        config = self._controller.config
        moved = [signal.label for signal in config.signals if signal.name in event.moved and signal not in config.loads]
        if moved:
            text = f"The schedule's event {event.name} sets the reference of {', '.join(moved)}."
            self._node.peers.tell("reference", text)
        else:
            self._node.peers.tell(SCHEDULE, f"The schedule's event {event.name} begins.")


def _outline(state: ScheduleState) -> tuple[object, ...]:
    """Without what may change at every sample."""
    return state.status, state.event, state.next_event, state.overdue

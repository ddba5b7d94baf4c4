"""How the schedule of a simulated run went, if it has events that follow each other or wait for the rig."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..config._numbers import plain_number
from ..control.references._schedule import Schedule
from ..control.references._state import ENDED, state_of
from ..logs.judging._verdict import ON_ITS_WAY, Finding


@dataclass(frozen=True)
class Course:
    """The schedule at the run's last sample. A simulation never pauses it, so its clock is the run's time."""

    schedule: Schedule
    time: float

    @property
    def is_plain(self) -> bool:
        """Whether the file says it all."""
        return all(event.is_plain for event in self.schedule.sequence.events.values())

    @property
    def has_ended(self) -> bool:
        return state_of(self.schedule, self.time).status == ENDED

    @property
    def last_beginning(self) -> float:
        return max((progress.began for progress in self.schedule.sequence.begun.values()), default=0.0)

    def figures(self) -> dict[str, dict[str, Any]]:
        """By event, when it began and ended. None if it has not."""
        if self.is_plain:
            return {}
        sequence = self.schedule.sequence
        under_way, late = sequence.under_way(self.time), sequence.timed_out(self.time)
        figures = {}
        for name in {**sequence.begun, **sequence.events}:
            event, progress = sequence.events[name], sequence.begun.get(name)
            ended = progress.ends if progress and event not in under_way else None
            figures[name] = {"began": progress.began if progress else None, "ended": ended, "timed_out": event in late}
        return figures

    def timeouts(self) -> Iterator[Finding]:
        for event in self.schedule.sequence.timed_out(self.time):
            seconds = plain_number(event.timeout or 0.0, 6)
            yield Finding("timeout", None, f"the event {event.name} had not ended after its timeout of {seconds} s")

    def short_holds(self, times: Array, distances: Array) -> Iterator[Finding]:
        """Those that were counted on wrong readings. `distances`: by row, the largest true one from a reference."""
        for name, figures in self.figures().items():
            event = self.schedule.sequence.events[name]
            if event.hold and event.within and figures["ended"] is not None:
                is_near = (times >= figures["began"]) & (times <= figures["ended"]) & (distances <= event.within)
                if (seconds := float(is_near.sum() * np.diff(times).max())) < event.hold:
                    held = f"{plain_number(seconds, 6)} s of its {plain_number(event.hold, 6)} s"
                    yield Finding("hold_short", None, f"the event {name} was truly within its band for only {held}")

    def unfinished(self) -> Iterator[Finding]:
        state = state_of(self.schedule, self.time)
        if state.event and not self.is_plain:
            activity = f"still waits for {state.waits_for}" if state.waits_for else "is still under way"
            yield Finding(ON_ITS_WAY, None, f"the event {state.event} {activity} at the end")

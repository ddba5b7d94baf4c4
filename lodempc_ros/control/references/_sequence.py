"""When events begin and end. It is handed the run's time, in seconds. Changes give a new object."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ...config._errors import shorten
from ...config._key import to_number
from ...config._schedule import Event
from ...native._linalg import ROUNDING
from ._conditions import Conditions


@dataclass(frozen=True)
class Progress:
    """Of an event that has begun.

    Attributes:
        began, ends: on the schedule's clock. The end is None while it depends on the rig.
        counted: the samples in which the rig was as near as `within` asks.
        seen_until: the schedule's clock at the end of the last sample that it has seen.
        met_at: the event's own seconds at which its `until` held.
        is_held: whether `within` has stopped it at the last sample.
        waits_for: what it lacked at the last sample, in words.
    """

    began: float
    ends: float | None
    counted: int = 0
    seen_until: float = 0.0
    met_at: float | None = None
    is_held: bool = False
    was_skipped: bool = False
    waits_for: str = ""


@dataclass(frozen=True)
class Sequence:
    """The schedule's clock is the run's time, less the pauses and plus what was skipped. Each event counts its own
    seconds from its beginning. With `within`, it counts only the samples in which the rig was near.

    Attributes:
        events: by name, in the order of `Config.schedule`.
        begun: by name, in the order in which they began.
        origin: the run's time at which the clock read 0.
        paused_at: the run's time of the first sample of the pause.
    """

    events: Mapping[str, Event]
    sample_time: float
    begun: Mapping[str, Progress] = field(default_factory=dict)
    origin: float = 0.0
    paused_at: float | None = None

    def save(self) -> dict[str, Any]:
        """An event is known by its number, so that it can be renamed."""
        numbers = {name: number for number, name in enumerate(self.events)}
        begun = [{"event": numbers[name], **vars(progress)} for name, progress in self.begun.items()]
        return {"begun": begun, "origin": self.origin, "paused_at": self.paused_at}

    def restored(self, saved: Mapping[str, Any]) -> "Sequence":
        """With what `save` gave for the same events. ValueError, TypeError or KeyError if that is malformed."""
        begun, names = {}, list(self.events)
        for each in saved["begun"]:
            if each["event"] not in range(len(names)):
                raise ValueError(f"the schedule has no event number {shorten(each['event'])}")
            begun[names[each["event"]]] = Progress(
                began=to_number(each["began"]),
                ends=number_or_none(each["ends"]),
                counted=int(each["counted"]),
                seen_until=to_number(each["seen_until"]),
                met_at=number_or_none(each["met_at"]),
                is_held=bool(each["is_held"]),
                was_skipped=bool(each["was_skipped"]),
                waits_for=str(each["waits_for"]),
            )
        origin, paused_at = to_number(saved["origin"]), number_or_none(saved["paused_at"])
        return replace(self, begun=begun, origin=origin, paused_at=paused_at)

    # What it knows

    @property
    def is_paused(self) -> bool:
        return self.paused_at is not None

    @property
    def slack(self) -> float:
        """Seconds that are a rounding error."""
        return ROUNDING * self.sample_time

    def clock(self, time: float) -> float:
        """The schedule's seconds. In a pause, they stay those of the last sample before it."""
        if self.paused_at is not None:
            time = max(min(time, self.paused_at - self.sample_time), self.origin)
        return time - self.origin

    @cached_property
    def upcoming(self) -> list[tuple[float, Event]]:
        """The events to come whose beginning does not depend on the rig, in order, each with the run's time then."""
        ends = {name: progress.ends for name, progress in self.begun.items()}
        found = []
        for name, event in self.events.items():
            begins = event.time if event.after is None else ends.get(event.after)
            if name not in self.begun and begins is not None:
                found.append((self.origin + begins, event))
                ends[name] = None if event.waits else begins + event.length()
        return sorted(found, key=lambda each: each[0])

    @property
    def next_time(self) -> float:
        """The run's time at which the next event begins. Infinite if that is not known."""
        return self.upcoming[0][0] if self.upcoming and not self.is_paused else math.inf

    @cached_property
    def watched(self) -> list[Event]:
        """The events that must see each sample."""
        if self.is_paused:
            return []
        return [self.events[name] for name, progress in self.begun.items() if self._is_watched(name, progress)]

    def under_way(self, time: float) -> list[Event]:
        now = self.clock(time) + self.slack
        going_on = [name for name, each in self.begun.items() if each.ends is None or each.ends > now]
        return [self.events[name] for name in going_on if not self.begun[name].was_skipped]

    def timed_out(self, time: float) -> list[Event]:
        """The events that had not ended at their `timeout`, whether or not they have since."""
        found = []
        for name, progress in self.begun.items():
            deadline = progress.began + (self.events[name].timeout or math.inf)
            ended_in_time = progress.ends is not None and progress.ends <= deadline + self.slack
            if deadline <= self.clock(time) + self.slack and not ended_in_time:
                found.append(self.events[name])
        return found

    def next_change(self, time: float) -> float:
        """The run's time at which an event next ends, ends its ramp or times out, if nothing else happens."""
        moments = []
        for name, progress in self.begun.items():
            event = self.events[name]
            moments += [progress.ends or 0.0, progress.began + event.ramp_time, progress.began + (event.timeout or 0.0)]
        later = [moment for moment in moments if moment > self.clock(time) + self.slack]
        return self.origin + min(later) - self.slack if later and not self.is_paused else math.inf

    def ramp_start(self, name: str, time: float) -> float:
        """The run's time from which the event's ramp must be drawn, to have got as far as it has at `time`."""
        progress = self.begun[name]
        if self.events[name].within is None:
            return self.origin + progress.began
        counted_until = time if self._is_watched(name, progress) else self.origin + progress.seen_until
        return counted_until - progress.counted * self.sample_time

    def time_left(self, name: str, time: float) -> float | None:
        """Until the event ends, if the rig stays near. None while it waits for the rig."""
        event, progress = self.events[name], self.begun[name]
        if progress.ends is not None:
            return progress.ends - self.clock(time)
        if progress.is_held or (event.until and progress.met_at is None):
            return None
        counted_before = max(progress.counted - 1, 0)  # the last sample that has been counted is still going on
        return event.length(progress.met_at or 0.0) - counted_before * self.sample_time

    # How it changes

    def with_next_begun(self) -> "Sequence":
        event = self.upcoming[0][1]
        began = event.time if event.after is None else self.begun[event.after].ends
        assert began is not None
        progress = Progress(began, None if event.waits else began + event.length())
        return replace(self, begun={**self.begun, event.name: progress})

    def observed(self, time: float, conditions: Conditions) -> "Sequence":
        """What the sample at `time` shows counts for the seconds until the next."""
        seen = {event.name: self._observe(event, time - self.origin, conditions) for event in self.watched}
        return replace(self, begun={**self.begun, **seen})

    def paused(self, time: float) -> "Sequence":
        return replace(self, paused_at=time)

    def resumed(self, time: float) -> "Sequence":
        if self.paused_at is None:
            return self
        return replace(self, origin=self.origin + (time - self.paused_at), paused_at=None)

    def with_ended(self, name: str, time: float) -> "Sequence":
        progress = replace(self.begun[name], ends=self.clock(time), is_held=False, was_skipped=True, waits_for="")
        return replace(self, begun={**self.begun, name: progress})

    def moved_on_to_next(self, time: float) -> "Sequence":
        """With the clock put forward, so that the next event is due."""
        return replace(self, origin=self.origin - max(self.next_time - time, 0.0))

    def restarted(self, time: float) -> "Sequence":
        return Sequence(self.events, self.sample_time, origin=time)

    def _is_watched(self, name: str, progress: Progress) -> bool:
        """An event that its `until` has ended may leave a ramp behind, which `within` still stops."""
        event = self.events[name]
        if progress.ends is None:
            return True
        is_ramping = progress.counted * self.sample_time < event.ramp_time - self.slack
        return event.within is not None and is_ramping and not progress.was_skipped

    def _observe(self, event: Event, clock: float, conditions: Conditions) -> Progress:
        progress, next_sample = self.begun[event.name], clock + self.sample_time
        met_at, ends, counted = progress.met_at, progress.ends, progress.counted
        elapsed = clock - progress.began if event.within is None else counted * self.sample_time
        lacks_until = conditions.lacking_for(event.until) if event.until and met_at is None else ""
        lacks_nearness = "" if event.within is None else conditions.lacking_to_be_within(event.within)
        if event.until and met_at is None and not lacks_until:
            met_at = elapsed
        if event.within is not None and not lacks_nearness:
            counted += 1
        if ends is None and not lacks_until:
            length = event.length(met_at or 0.0)
            if event.within is None:
                ends = max(progress.began + length, next_sample)
            else:
                is_counted_out = not lacks_nearness and counted * self.sample_time >= length - self.slack
                ends = next_sample if is_counted_out or (event.until and event.hold is None) else None
        waits_for = (lacks_nearness or lacks_until) if ends is None else ""
        return Progress(progress.began, ends, counted, next_sample, met_at, bool(lacks_nearness), waits_for=waits_for)


def number_or_none(value: object) -> float | None:
    return None if value is None else to_number(value)

"""Alarms and other events: one JSON object each, on a topic, in the nodes' memory, and in a file beside a recording."""

import json
import math
import secrets
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..config._errors import InputError, shorten

FORMAT_VERSION = 1
ACKNOWLEDGED, CLEARED, RESET, STARTED, ENDED = "acknowledged", "cleared", "reset", "started", "ended"
TEST_STEP, TEST_ENDED, FILE_SAVED = "test_step", "test_ended", "file_saved"
NOT_CONFIRMED = "not_confirmed"
MOST_KEPT = 200  # unacknowledged alarms, and as many other events
MOST_STREAMED = 20  # events of these kinds beside those, since a program may send them many times a second:
_STREAMED = ("reference", "tuning", "inputs")


def now() -> datetime:
    return datetime.now(timezone.utc)


@dataclass(frozen=True)
class Event:
    """Something that has happened to the rig or its nodes.

    Attributes:
        source: the node or program that reports it, such as `controller`.
        kind: one word for a program.
        text: what happened and why, for a person.
        alarm: whether a person has to acknowledge it.
        acknowledges: the ids of the alarms that this event acknowledges.
        order: above that of every event that its source knew of, wherever the clock stood: a hybrid logical clock,
            in microseconds. Without one, it is the time.
    """

    source: str
    kind: str
    text: str
    alarm: bool = False
    acknowledges: tuple[str, ...] = ()
    time: datetime = field(default_factory=now)
    id: str = field(default_factory=lambda: secrets.token_hex(6))
    order: int = 0

    def __post_init__(self) -> None:
        if not self.order:
            object.__setattr__(self, "order", round(1e6 * self.time.timestamp()))

    @property
    def may_be_streamed(self) -> bool:
        return self.kind in _STREAMED and not self.alarm

    def to_data(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **vars(self), "time": self.time.isoformat(timespec="microseconds")}

    @classmethod
    def from_data(cls, data: Any) -> "Event":
        """ValueError if it is none."""
        try:
            if data["format_version"] != FORMAT_VERSION:
                raise ValueError(f"an event has format {shorten(data['format_version'])}, not {FORMAT_VERSION}")
            texts = {name: str(data[name]) for name in ("source", "kind", "text", "id")}
            time, ids = datetime.fromisoformat(data["time"]).astimezone(timezone.utc), data["acknowledges"]
            alarm, order = bool(data["alarm"]), int(data.get("order", 0))
            return cls(**texts, alarm=alarm, acknowledges=tuple(map(str, ids)), time=time, order=order)
        except (TypeError, LookupError, OverflowError):
            raise ValueError(f"{shorten(data)} is no event") from None


class EventList:
    """The latest events. Any thread may call it.

    No number of other events pushes out an unacknowledged alarm, or a source's last start or end, which shows a crash.
    No number of references pushes out an event of another kind.
    """

    def __init__(self) -> None:
        self._events: dict[str, Event] = {}
        self._last_order, self._lock = 0, threading.Lock()

    def as_latest(self, event: Event) -> Event:
        """With an order above that of every event so far."""
        with self._lock:
            self._last_order = max(self._last_order + 1, event.order)
            return replace(event, order=self._last_order)

    def add(self, events: Iterable[Event]) -> list[Event]:
        """Gives those that are new."""
        with self._lock:
            new = {event.id: event for event in events if event.id not in self._events}
            if new:
                alarms, others = _split(sorted((self._events | new).values(), key=_place))
                lives = {event.source: event for event in others if event.kind in (STARTED, ENDED)}
                streamed = [event for event in others if event.may_be_streamed]
                rest = [event for event in others if not event.may_be_streamed]
                kept = (*alarms[-MOST_KEPT:], *rest[-MOST_KEPT:], *streamed[-MOST_STREAMED:], *lives.values())
                self._last_order = max(self._last_order, *(event.order for event in new.values()))
                self._events = {event.id: event for event in kept}
            return [event for event in new.values() if event.id in self._events]

    def all(self) -> list[Event]:
        """The oldest first."""
        return sorted(self._events.values(), key=_place)

    def unacknowledged(self) -> list[Event]:
        return _split(self.all())[0]


def _place(event: Event) -> tuple[int, str]:
    """Two nodes may give the same order."""
    return event.order, event.id


def _split(events: list[Event]) -> tuple[list[Event], list[Event]]:
    """The unacknowledged alarms, and the rest."""
    acknowledged = {alarm for event in events for alarm in event.acknowledges}
    waiting = {event.id for event in events if event.alarm and event.id not in acknowledged}
    return [event for event in events if event.id in waiting], [event for event in events if event.id not in waiting]


def events_path(recording: str | Path) -> Path:
    """`run.events.jsonl` for `run.csv`."""
    path = Path(recording).expanduser()
    return path.parent / f"{path.stem}.events.jsonl"


def append_event(path: Path, event: Event, run_time: float | None) -> None:
    """`run_time` is the recording's `t`, or None for an event from before it. OSError if the disk fails."""
    with path.open("ab+") as stream:
        stream.seek(max(stream.tell() - 1, 0))
        start = b"" if stream.read(1) in (b"", b"\n") else b"\n"  # a full disk may have cut the last line short
        stream.write(start + json.dumps(event.to_data() | {"t": run_time}).encode() + b"\n")


def read_events(recording: str | Path) -> tuple[list[tuple[Event, float | None]], list[str]]:
    """The events beside a recording with their `t`, the oldest first, and notes on what could not be read."""
    path = events_path(recording)
    try:
        lines = path.read_bytes().splitlines() if path.is_file() else []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    events: dict[str, tuple[Event, float | None]] = {}
    notes = []
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                event, time = Event.from_data(data := json.loads(line)), data.get("t")
                is_timed = isinstance(time, int | float) and math.isfinite(time)
                events.setdefault(event.id, (event, time if is_timed else None))  # a restart may hear it again
        except (ValueError, RecursionError) as error:
            notes.append(f"line {number} of {path.name} was left out: {error}")
    return sorted(events.values(), key=lambda pair: _place(pair[0])), notes

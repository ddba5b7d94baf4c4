"""Alarms and other events: one JSON object each, on a topic, in the nodes' memory, and in a file beside a recording."""

import json
import math
import secrets
import threading
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..config._errors import InputError, shorten

FORMAT_VERSION = 1
ACKNOWLEDGED, CLEARED, RESET, STARTED, ENDED = "acknowledged", "cleared", "reset", "started", "ended"
TEST_STEP, TEST_ENDED, FILE_SAVED = "test_step", "test_ended", "file_saved"
NOT_CONFIRMED = "not_confirmed"
MOST_KEPT = 200  # unacknowledged alarms, and as many other events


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
    """

    source: str
    kind: str
    text: str
    alarm: bool = False
    acknowledges: tuple[str, ...] = ()
    time: datetime = field(default_factory=now)
    id: str = field(default_factory=lambda: secrets.token_hex(6))

    def to_data(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, **asdict(self), "time": self.time.isoformat(timespec="microseconds")}

    @classmethod
    def from_data(cls, data: Any) -> "Event":
        """ValueError if it is none."""
        try:
            if data["format_version"] != FORMAT_VERSION:
                raise ValueError(f"an event has format {shorten(data['format_version'])}, not {FORMAT_VERSION}")
            texts = {name: str(data[name]) for name in ("source", "kind", "text", "id")}
            time, ids = datetime.fromisoformat(data["time"]).astimezone(timezone.utc), data["acknowledges"]
            return cls(**texts, alarm=bool(data["alarm"]), acknowledges=tuple(map(str, ids)), time=time)
        except (TypeError, LookupError, OverflowError):
            raise ValueError(f"{shorten(data)} is no event") from None


class EventList:
    """The latest events. Any thread may call it.

    No number of other events pushes out an unacknowledged alarm, or a source's last start or end, which shows a crash.
    """

    def __init__(self) -> None:
        self._events: dict[str, Event] = {}
        self._lock = threading.Lock()

    def add(self, events: Iterable[Event]) -> list[Event]:
        """Gives those that are new."""
        with self._lock:
            new = {event.id: event for event in events if event.id not in self._events}
            if new:
                alarms, others = _split(sorted((self._events | new).values(), key=lambda event: event.time))
                lives = {event.source: event for event in others if event.kind in (STARTED, ENDED)}
                kept = (*alarms[-MOST_KEPT:], *others[-MOST_KEPT:], *lives.values())
                self._events = {event.id: event for event in kept}
            return [event for event in new.values() if event.id in self._events]

    def all(self) -> list[Event]:
        """The oldest first."""
        return sorted(self._events.values(), key=lambda event: event.time)

    def unacknowledged(self) -> list[Event]:
        return _split(self.all())[0]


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
    events, notes = {}, []
    for number, line in enumerate(lines, 1):
        try:
            if line.strip():
                event, time = Event.from_data(data := json.loads(line)), data.get("t")
                events[event.id] = event, time if isinstance(time, int | float) and math.isfinite(time) else None
        except (ValueError, RecursionError) as error:
            notes.append(f"line {number} of {path.name} was left out: {error}")
    return sorted(events.values(), key=lambda pair: pair[0].time), notes

"""The newest of what the device has published. It is handed the time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ._connection import Message
from ._payloads import MissingFieldError, Place

_LONGEST_QUOTE = 200  # bytes


@dataclass(frozen=True)
class _Report:
    """`problem` is why the payload gave no `raw` value."""

    time: float = -math.inf
    raw: float | None = None
    problem: str = ""


class Reports:
    """Keeps one report for each place, for as long as its `lifetimes` say. Any thread may call `value`."""

    def __init__(self, lifetimes: Mapping[Place, float]) -> None:
        self._lifetimes = lifetimes
        self._reports = dict.fromkeys(lifetimes, _Report())
        self._ignored: dict[Place, str] = {}  # what has come since the last report, and why it is none

    def hear(self, message: Message, now: float) -> None:
        for place in (place for place in self._lifetimes if place.topic == message.topic):
            if message.is_retained:
                self._ignored[place] = f"The retained {_quote(message)} is ignored, since its age is unknown"
            elif now - message.time > self._lifetimes[place]:
                self._ignored[place] = (
                    "A message is ignored, since it may have been held up beyond bridge.reply_timeout"
                )
            else:
                self._decode(place, message)

    def value(self, place: Place, now: float) -> float | None:
        report = self._reports[place]
        return report.raw if now - report.time <= self._lifetimes[place] else None

    def discard(self, place: Place) -> None:
        """Its value is used, or out of date."""
        self._reports[place] = replace(self._reports[place], raw=None)

    def last_heard(self, place: Place) -> float:
        return self._reports[place].time

    def problem(self, place: Place) -> str:
        """Why its newest message could not be read; empty if it could."""
        return self._reports[place].problem

    def explain(self, place: Place) -> str:
        """Why it has no value."""
        text = self.problem(place) or f"no new message for {place.name} on {place.topic}"
        return f"{text}. {self._ignored[place]}" if place in self._ignored else text

    def _decode(self, place: Place, message: Message) -> None:
        try:
            self._reports[place] = _Report(message.time, place.decode(message.payload))
        except MissingFieldError as error:  # devices send several kinds of message on one topic
            self._ignored[place] = f"The last one there was {_quote(message)}, which {error}"
            return
        except ValueError as error:
            problem = f"the message for {place.name} on {place.topic} is {_quote(message)}, which {error}"
            self._reports[place] = _Report(message.time, None, problem)
        self._ignored.pop(place, None)


def _quote(message: Message) -> str:
    text = repr(message.payload[:_LONGEST_QUOTE].decode(errors="backslashreplace")).replace("\\\\x", "\\x")
    return f"{text}..." if len(message.payload) > _LONGEST_QUOTE else text

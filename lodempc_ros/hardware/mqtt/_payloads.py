"""How a number lies in an MQTT message: bare or in a JSON field, and as digits or as a word."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...config._key import to_number
from .._numbers import decimal_text

_USUAL_WORDS = {"off": 0.0, "on": 1.0, "false": 0.0, "true": 1.0}


class MissingFieldError(ValueError):
    """The message is JSON, but about something else."""


@dataclass(frozen=True)
class Place:
    """Where a number is read or written.

    Attributes:
        name: whose it is, for messages.
        key: its group of keys in the rig file.
        field: the JSON key, with dots between the levels. Empty if the number is the whole payload.
        words: those that stand for 0, 1 and so on.
        decimals: of a written number. None for as many as it needs.
    """

    name: str
    key: str
    topic: str
    field: str = ""
    words: tuple[str, ...] = ()
    decimals: int | None = None

    def decode(self, payload: bytes) -> float:
        """A finite number. Raises ValueError with what is wrong, in words that can follow "which"."""
        try:
            text = payload.decode("utf-8-sig")
        except UnicodeDecodeError:
            raise ValueError("is not text") from None
        if not self.field:
            if text.lstrip().startswith("{"):
                raise ValueError(f"looks like JSON, so give {self.key}.field")
            return self._to_number(text, "is not a number")
        try:
            document = json.loads(text)
        except (ValueError, RecursionError):
            raise ValueError("is not JSON") from None
        if not isinstance(document, dict | list):
            raise ValueError("is not a JSON object")
        try:
            value = _look_up(document, self.field)
        except LookupError:
            raise MissingFieldError(f"has no field '{self.field}'") from None
        return self._to_number(str(value), f"has no number in the field '{self.field}'")

    def carry(self, raw: float) -> float:
        """The number that arrives for one that is written."""
        if self.words:
            return min(max(round(raw), 0), len(self.words) - 1)
        return float(decimal_text(raw, self.decimals))

    def spell(self, raw: float) -> str:
        """As it stands in the payload. In JSON, the words `true` and `false` are Booleans."""
        if not self.words:
            return decimal_text(raw, self.decimals)
        word = self.words[int(self.carry(raw))]
        return json.dumps(word) if self.field and word not in ("true", "false") else word

    def _to_number(self, text: str, problem: str) -> float:
        words = {word.lower(): float(index) for index, word in enumerate(self.words)} or _USUAL_WORDS
        if (word := text.strip().lower()) in words:
            return words[word]
        with contextlib.suppress(ValueError):
            return to_number(text)
        raise ValueError(f"{problem}, nor one of {', '.join(self.words)}" if self.words else problem)


def encode(values: Mapping[Place, float]) -> dict[str, str]:
    """The payload for each topic. Fields that share a topic go into one message."""
    documents: dict[str, Any] = {}
    for place, raw in values.items():
        *levels, last = [place.topic, *place.field.split(".")] if place.field else [place.topic]
        parent = documents
        for level in levels:
            parent = parent.setdefault(level, {})
        parent[last] = place.spell(raw)
    return {topic: _join(document) for topic, document in documents.items()}


def _join(document: str | dict[str, Any]) -> str:
    """`json.dumps` would write numbers with exponents."""
    if isinstance(document, str):
        return document
    return "{" + ",".join(f"{json.dumps(key)}:{_join(value)}" for key, value in document.items()) + "}"


def _look_up(document: object, field: str) -> object:
    """A key may have a dot in it, as `PM2.5` has. In a list, the keys are the indices."""
    if isinstance(document, list):
        document = {str(index): item for index, item in enumerate(document)}
    if not isinstance(document, dict):
        raise LookupError(field)
    if field in document:
        return document[field]
    first, _, rest = field.partition(".")
    return _look_up(document[first], rest)

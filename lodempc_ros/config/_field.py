"""Reads the number that a state's `field` names from a message, live or recorded."""

import re
from collections.abc import Callable
from typing import Any

_PART = re.compile(r"(\w+)(?:\[([^\]]+)\])?")


def field_reader(path: str) -> Callable[[Any], float | None]:
    """For a path such as `pose.x`, `data[2]` or `position[elbow]`, where `elbow` is looked up in the message's `name`.

    The reader gives None for a message without that entry, and raises ValueError if the type has no such number.
    """
    parts = _PART.findall(path)

    def read(message: Any) -> float | None:
        value = message
        try:
            for attribute, entry in parts:
                owner, value = value, getattr(value, attribute)
                if entry:
                    names = [] if entry.isdigit() else list(owner.name)
                    index = int(entry) if entry.isdigit() else names.index(entry) if entry in names else len(value)
                    if index >= len(value):
                        return None
                    value = value[index]
            return float(value + 0)
        except (AttributeError, TypeError):
            raise ValueError(f"{type(message).__name__} has no number at '{path}'.") from None

    return read

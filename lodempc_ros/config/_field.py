"""Reads the number that a signal's `field` names from a message, live or recorded."""

import math
import re
from collections.abc import Callable
from typing import Any

_PART = re.compile(r"(\w+)(?:\[([^\]]+)\])?")
# The distances of sensor_msgs' Range and LaserScan, and the fields between which these messages declare them valid.
_VALID_BETWEEN = {"range": ("min_range", "max_range"), "ranges": ("range_min", "range_max")}


def field_parts(path: str) -> list[tuple[str, str]]:
    """Each attribute of a path, and what stands in brackets after it."""
    return _PART.findall(path)


def field_reader(path: str) -> Callable[[Any], float | None]:
    """For a path such as `pose.x`, `data[2]` or `position[elbow]`, where `elbow` is looked up in the message's `name`.

    The reader gives None for a message without that entry, and NaN for a distance that the message itself calls out
    of range. It raises ValueError if the type has no such number.
    """
    parts = field_parts(path)
    limits = _VALID_BETWEEN.get(parts[-1][0], ()) if parts else ()

    def read(message: Any) -> float | None:
        owner = value = message
        try:
            for attribute, entry in parts:
                owner, value = value, getattr(value, attribute)
                if entry:
                    names = [] if entry.isdigit() else list(owner.name)
                    index = int(entry) if entry.isdigit() else names.index(entry) if entry in names else len(value)
                    if index >= len(value):
                        return None
                    value = value[index]
            number = float(value + 0)
        except (AttributeError, TypeError):
            raise ValueError(f"{type(message).__name__} has no number at '{path}'.") from None
        if limits:
            low, high = (getattr(owner, limit, 0.0) for limit in limits)
            if low < high and not low <= number <= high:  # a driver that leaves both at 0 declares nothing
                return math.nan
        return number

    return read

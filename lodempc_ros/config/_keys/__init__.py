"""The one table of parameters. Each module holds a section's rows, and the checks that span several of them."""

from functools import lru_cache

from .._errors import suggest
from .._key import Key
from . import bridge, controller, excitation, nodes, paper, plant, system

SECTIONS = (system, controller, paper, excitation, plant, nodes, bridge)
KEYS: tuple[Key, ...] = tuple(key for section in SECTIONS for key in section.KEYS)
CHECKS = tuple(section.check for section in SECTIONS)


@lru_cache(maxsize=8192)
def find_key(key: str) -> Key | None:
    """The row that a dotted key belongs to."""
    return next((row for row in KEYS if row.match(key) is not None), None)


def unknown_key(key: str) -> str:
    """Why a key is refused, with the nearest one that exists."""
    given = key.split(".")
    candidates = [
        ".".join(given[i] if part[0] == "<" and i < len(given) else part for i, part in enumerate(pattern))
        for pattern in (row.pattern.split(".") for row in KEYS)
    ]
    below = [candidate for candidate in candidates if candidate.startswith(key + ".")]
    if below:
        return f"is a group, not a value. Give keys below it, such as {below[0]}."
    return f"unknown key. {suggest(key, candidates)}"

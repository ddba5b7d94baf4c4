"""The errors that stand for a mistake in the user's input."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, flag or value that cannot be used. The message names the cause and the remedy."""


class ConfigError(InputError):
    """A rig description, or a reference for it, that cannot be used."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else lists the first of them."""
    by_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower()[:200], by_case, n=1)
    if near:
        return f"Did you mean '{by_case[near[0]]}'?"
    names = list(by_case.values())
    return f"Choose from: {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}." if names else ""


def shorten(value: object) -> str:
    """A value as it can be quoted in a one-line message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."

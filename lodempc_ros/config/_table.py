"""Looks keys up in the table of parameters."""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache

from ._errors import suggest
from ._key import ROLES, Key, spellings

PASSWORD_VARIABLE = "LODEMPC_OPCUA_PASSWORD"
MQTT_PASSWORD_VARIABLE = "LODEMPC_MQTT_PASSWORD"


class Table:
    """`find` gives the row that a dotted key belongs to, or None."""

    def __init__(self, rows: Iterable[Key]) -> None:
        self.rows = tuple(rows)
        self.find = lru_cache(maxsize=8192)(self._search)

    def _search(self, key: str) -> Key | None:
        return next((row for row in self.rows if row.match(key) is not None), None)

    def why_unknown(self, key: str, others: Iterable[str]) -> str:
        """Why a key is refused, with the nearest one that would work beside the rig's `others`."""
        given = key.split(".")
        if given[0] == "bridge" and given[-1] == "password":
            remedy = f"Set the variable {PASSWORD_VARIABLE}, or for MQTT {MQTT_PASSWORD_VARIABLE}."
            return f"a password does not belong in a rig file or a parameter. {remedy}"
        places = [other.split(".") for other in others if other.startswith("system.") and self.find(other)]
        groups = {name: group for _, group, name, *_ in places if group in ROLES["signal"]}
        candidates = [
            ".".join(given[i] if part[0] == "<" and i < len(given) else part for i, part in enumerate(pattern))
            for pattern in (spelling.split(".") for row in self.rows for spelling in spellings(row.pattern))
            if all(_suits(pattern, i, groups.get(word)) for i, word in enumerate(given[: len(pattern)]))
        ]
        below = [candidate for candidate in candidates if candidate.startswith(key + ".")]
        if below:
            return f"is a group, not a value. Give keys below it, such as {below[0]}."
        if len(given) == 4 and given[:2] == ["system", groups.get(given[2])]:  # any of its keys would look near
            leaves = [each.rpartition(".")[2] for each in candidates if each.split(".")[:3] == given[:3]]
            if not get_close_matches(given[3].lower()[:200], leaves):
                return f"unknown key. Those of {given[2]} are: {', '.join(leaves)}."
        return f"unknown key. {suggest(key, candidates)}"


def _suits(pattern: list[str], index: int, group: str | None) -> bool:
    """Whether a signal of this group may stand at that place of a pattern. Without a group, the word is no signal."""
    if group is None or pattern[index][0] != "<":
        return True
    if pattern[0] == "system":
        return pattern[1] == group
    return group in ROLES.get(pattern[index][1:-1], ())

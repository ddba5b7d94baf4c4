"""Looks keys up in the table of parameters."""

from collections.abc import Iterable
from functools import lru_cache

from ._errors import suggest
from ._key import Key, spellings

PASSWORD_VARIABLE = "LODEMPC_OPCUA_PASSWORD"


class Table:
    """`find` gives the row that a dotted key belongs to, or None."""

    def __init__(self, rows: Iterable[Key]) -> None:
        self.rows = tuple(rows)
        self.find = lru_cache(maxsize=8192)(self._search)

    def _search(self, key: str) -> Key | None:
        return next((row for row in self.rows if row.match(key) is not None), None)

    def why_unknown(self, key: str) -> str:
        """Why a key is refused, with the nearest one that exists."""
        given = key.split(".")
        if given[0] == "bridge" and given[-1] == "password":
            return f"a password does not belong in a rig file or a parameter. Set the variable {PASSWORD_VARIABLE}."
        candidates = [
            ".".join(given[i] if part[0] == "<" and i < len(given) else part for i, part in enumerate(pattern))
            for pattern in (spelling.split(".") for row in self.rows for spelling in spellings(row.pattern))
        ]
        below = [candidate for candidate in candidates if candidate.startswith(key + ".")]
        if below:
            return f"is a group, not a value. Give keys below it, such as {below[0]}."
        return f"unknown key. {suggest(key, candidates)}"

"""A rig file's values, typed one by one."""

import os
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from ._errors import ConfigError
from ._table import Table

MAX_KEYS = 5000


class Values:
    """Values by dotted key, with the table's defaults."""

    def __init__(self, values: Mapping[str, Any], source: str, table: Table) -> None:
        self.source, self._table, self._given = source, table, tuple(values)
        if len(values) > MAX_KEYS:
            raise ConfigError(f"{source}: has {len(values)} keys; the limit is {MAX_KEYS}.")
        self.values: Mapping[str, Any] = MappingProxyType({k: self._convert(k, v) for k, v in values.items()})
        self._sections: dict[str, dict[str, Any]] = {}
        for key, value in self.values.items():
            parts = key.split(".")
            for depth in range(1, len(parts)):
                self._sections.setdefault(".".join(parts[:depth]), {})[".".join(parts[depth:])] = value

    def __getitem__(self, key: str) -> Any:
        if key in self.values:
            return self.values[key]
        row = self._table.find(key)
        if row is None:
            raise KeyError(key)
        return row.default

    def section(self, prefix: str) -> dict[str, Any]:
        """The values given below `prefix`, as they are written, by the rest of their key."""
        return dict(self._sections.get(prefix, {}))

    def names(self, prefix: str) -> list[str]:
        """The names directly below `prefix`, in the file's order."""
        return list(dict.fromkeys(key.partition(".")[0] for key in self._sections.get(prefix, ())))

    def error(self, key: str, problem: str) -> ConfigError:
        """The error to raise for a bad value: it names the file and the key."""
        return ConfigError(f"{self.source}: {key}: {problem}")

    def _convert(self, key: str, value: object) -> Any:
        row = self._table.find(key)
        if row is None:
            raise self.error(key[:200], self._table.why_unknown(key, self._given))
        try:
            converted = row.convert(value)
        except ValueError as error:
            raise self.error(key, str(error)) from None
        if row.kind == "file":  # absolute, so that a copy of the rig file in another folder still finds it
            return os.path.abspath(os.path.join(os.path.dirname(self.source), os.path.expanduser(converted)))
        return converted

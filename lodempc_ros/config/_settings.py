"""A rig file's values, typed one by one. The checks that span several keys read these."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from ._errors import ConfigError, suggest
from ._signal import Input, Signal, State
from ._table import Table

MAX_STATES = 100
MAX_INPUTS = 20
MAX_KEYS = 5000


class Settings:
    """Values by dotted key, with the table's defaults, and the signals that they describe."""

    def __init__(self, values: Mapping[str, Any], source: str, table: Table) -> None:
        self.source, self._table = source, table
        if len(values) > MAX_KEYS:
            raise ConfigError(f"{source}: has {len(values)} keys; the limit is {MAX_KEYS}.")
        self.values: Mapping[str, Any] = MappingProxyType({k: self._convert(k, v) for k, v in values.items()})
        self._require_keys()
        self.constants: Mapping[str, float] = MappingProxyType(self.section("system.constants"))
        self.states = tuple(self._state(name) for name in self.names("system.states"))
        self.inputs = tuple(self._input(name) for name in self.names("system.inputs"))
        self.sensors = tuple(state for state in self.states if state.measured)
        self.signals: tuple[Signal, ...] = (*self.states, *self.inputs)
        self.reference: Mapping[str, float] = MappingProxyType(self.section("reference"))
        self.sample_time: float = self["controller.sample_time"]
        self._require_known_signals()

    def __getitem__(self, key: str) -> Any:
        if key in self.values:
            return self.values[key]
        row = self._table.find(key)
        if row is None:
            raise KeyError(key)
        return row.default

    def section(self, prefix: str) -> dict[str, Any]:
        """The values given below `prefix`, by the rest of their key."""
        return {key[len(prefix) + 1 :]: value for key, value in self.values.items() if key.startswith(prefix + ".")}

    def names(self, prefix: str) -> list[str]:
        """The names directly below `prefix`, in the file's order."""
        return list(dict.fromkeys(key.partition(".")[0] for key in self.section(prefix)))

    def error(self, key: str, problem: str) -> ConfigError:
        """The error to raise for a bad value: it names the file and the key."""
        return ConfigError(f"{self.source}: {key}: {problem}")

    def _convert(self, key: str, value: object) -> Any:
        row = self._table.find(key)
        if row is None:
            raise self.error(key[:200], self._table.why_unknown(key))
        try:
            return row.convert(value)
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def _require_keys(self) -> None:
        for group, most in (("system.states", MAX_STATES), ("system.inputs", MAX_INPUTS)):
            count = len(self.names(group))
            if not 1 <= count <= most:
                raise self.error(group, f"has {count} entries, but a rig needs 1 to {most}.")
        for row in self._table.rows:
            if not row.required:
                continue
            group, placeholder, rest = row.pattern.partition(".<")
            keys = [f"{group}.{n}{rest.partition('>')[2]}" for n in self.names(group)] if placeholder else [group]
            for key in keys:
                if key not in self.values:
                    raise self.error(key, f"is missing. Add it: {row.description}")

    def _require_known_signals(self) -> None:
        known = {
            "state": [state.name for state in self.states],
            "input": [signal.name for signal in self.inputs],
            "signal": [signal.name for signal in self.signals],
        }
        for key in self.values:
            row = self._table.find(key)
            for kind, name in (row and row.match(key)) or ():
                if kind in known and name not in known[kind]:
                    raise self.error(key, f"the rig has no {kind} '{name}'. {suggest(name, known[kind])}")

    def _fields(self, prefix: str, name: str, *more: str) -> dict[str, Any]:
        fields = {field: self[f"{prefix}.{name}.{field}"] for field in ("min", "max", "initial", "unit", *more)}
        return fields | {
            "name": name,
            "key": f"{prefix}.{name}",
            "topic": self.values.get(f"{prefix}.{name}.topic", name),
        }

    def _state(self, name: str) -> State:
        return State(**self._fields("system.states", name, "rate", "measured", "noise", "weight"))

    def _input(self, name: str) -> Input:
        fields = self._fields("system.inputs", name, "safe", "max_rate", "delay")
        if fields["safe"] is None:
            fields["safe"] = min(max(0.0, fields["min"]), fields["max"])
        return Input(**fields)

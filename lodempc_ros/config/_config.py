"""A validated rig description."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

from . import _file
from ._errors import ConfigError, suggest
from ._keys import CHECKS, KEYS, find_key, unknown_key

MAX_STATES = 100
MAX_INPUTS = 20
MAX_KEYS = 5000


@dataclass(frozen=True)
class Signal:
    """What states and inputs have in common."""

    name: str
    min: float
    max: float
    initial: float
    unit: str
    topic: str

    @property
    def span(self) -> float:
        """The signal's range, `max - min`."""
        return self.max - self.min

    def clip(self, value: float) -> float:
        """The value nearest to `value` within the limits."""
        return min(max(value, self.min), self.max)


@dataclass(frozen=True)
class State(Signal):
    """An entry of `system.states`."""

    rate: str
    measured: bool
    noise: float
    weight: float


@dataclass(frozen=True)
class Input(Signal):
    """An entry of `system.inputs`."""

    safe: float
    max_rate: float | None
    delay: float


class Config:
    """A rig file's content, validated and immutable. `config["controller.sample_time"]` gives a value or its default.

    Get one from `load_config`. Members whose names this docstring or docs/library.md does not give are private.
    """

    def __init__(self, values: Mapping[str, Any], source: str) -> None:
        self.source = source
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
        for check in CHECKS:
            check(self)

    def __getitem__(self, key: str) -> Any:
        if key in self.values:
            return self.values[key]
        row = find_key(key)
        if row is None:
            raise KeyError(key)
        return row.default

    def __reduce__(self) -> tuple[Any, ...]:
        return Config, (dict(self.values), self.source)

    def __repr__(self) -> str:
        return f"<Config {self.source}: {', '.join(signal.name for signal in self.signals)}>"

    def section(self, prefix: str) -> dict[str, Any]:
        """The values given below `prefix`, by the rest of their key."""
        return {key[len(prefix) + 1 :]: value for key, value in self.values.items() if key.startswith(prefix + ".")}

    def names(self, prefix: str) -> list[str]:
        """The names directly below `prefix`, in the file's order."""
        return list(dict.fromkeys(key.partition(".")[0] for key in self.section(prefix)))

    def replace(self, overrides: Mapping[str, Any]) -> "Config":
        """A copy with some values changed, validated anew. None removes a key."""
        return Config(merge(self.values, overrides), self.source)

    def to_yaml(self) -> str:
        """The text of a complete rig file with these values."""
        return _file.dump(self.values)

    def error(self, key: str, problem: str) -> ConfigError:
        """The error to raise for a bad value: it names the file and the key."""
        return ConfigError(f"{self.source}: {key}: {problem}")

    def _convert(self, key: str, value: object) -> Any:
        row = find_key(key)
        if row is None:
            raise self.error(key[:200], unknown_key(key))
        try:
            return row.convert(value)
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def _require_keys(self) -> None:
        for group, most in (("system.states", MAX_STATES), ("system.inputs", MAX_INPUTS)):
            count = len(self.names(group))
            if not 1 <= count <= most:
                raise self.error(group, f"has {count} entries, but a rig needs 1 to {most}.")
        for row in KEYS:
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
            row = find_key(key)
            for kind, name in (row and row.match(key)) or ():
                if kind in known and name not in known[kind]:
                    raise self.error(key, f"the rig has no {kind} '{name}'. {suggest(name, known[kind])}")

    def _fields(self, prefix: str, name: str, *more: str) -> dict[str, Any]:
        fields = {field: self[f"{prefix}.{name}.{field}"] for field in ("min", "max", "initial", "unit", *more)}
        return fields | {"name": name, "topic": self.values.get(f"{prefix}.{name}.topic", name)}

    def _state(self, name: str) -> State:
        return State(**self._fields("system.states", name, "rate", "measured", "noise", "weight"))

    def _input(self, name: str) -> Input:
        fields = self._fields("system.inputs", name, "safe", "max_rate", "delay")
        if fields["safe"] is None:
            fields["safe"] = min(max(0.0, fields["min"]), fields["max"])
        return Input(**fields)


def merge(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `overrides` on top. Overrides that hold a whole reference replace the earlier one."""
    changes = dict(_dotted(overrides, ""))
    before = {key for key in values if key.startswith("reference.")}
    after = {key for key, value in changes.items() if key.startswith("reference.") and value is not None}
    dropped = before - after if len(after) >= len(before) else set()
    return {key: value for key, value in {**values, **changes}.items() if value is not None and key not in dropped}


def _dotted(tree: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def load_config(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and validate a rig file.

    Args:
        path: a file, or the bare name of a shipped one such as `two_tank`.
        overrides: values by dotted key that replace the file's. None removes a key.

    Raises:
        ConfigError: with the file, the key and the remedy.
    """
    file = _file.locate(path)
    return Config(merge(_file.read(file), overrides or {}), str(file))

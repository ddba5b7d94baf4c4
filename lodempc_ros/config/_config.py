"""A validated rig description."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

from ._errors import shorten
from ._keys import CHECKS, TABLE
from ._settings import Settings
from .files import _file, _yaml

_BAND = re.compile(r"(schedule\.[^.]+\.)?reference\.[^.]+\.(min|max)")


class Config(Settings):
    """A rig file's content, validated and immutable. `config["controller.sample_time"]` gives a value or its default.

    Get one from `load_config`. Members whose names this docstring or docs/library.md does not give are private.
    """

    def __init__(self, values: Mapping[str, Any], source: str) -> None:
        super().__init__(values, source, TABLE)
        for check in CHECKS:
            check(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self.values), self.source)

    def __repr__(self) -> str:
        return f"<Config {self.source}: {', '.join(signal.name for signal in self.signals)}>"

    def replace(self, overrides: Mapping[str, Any]) -> "Config":
        """A copy with some values changed, validated anew. None removes a key."""
        return type(self)(merge(self.values, overrides), self.source)

    def retuned(self, overrides: Mapping[str, Any]) -> "RunningConfig":
        """As `replace`, for a controller that runs."""
        return RunningConfig(merge(self.values, overrides), self.source)

    def to_yaml(self) -> str:
        """The text of a complete rig file with these values."""
        return _yaml.dump(self.values)


class RunningConfig(Config):
    """Of a controller that has been retuned. The file's references may be long past, so it checks those in force."""

    checks_references = False


def require_config(user: str, config: object) -> None:
    if not isinstance(config, Config):
        raise TypeError(f"{user} takes the result of load_config, not {shorten(config)}.")


def merge(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`values` with `overrides` on top.

    Overrides that reference as many signals as the earlier values replace those. A value replaces a band, and a band
    a value.
    """
    changes = dict(dotted(overrides))
    given = {key for key, value in changes.items() if value is not None}
    before, after = ({key.split(".")[1] for key in keys if key.startswith("reference.")} for keys in (values, given))
    replaced = before - after if len(after) >= len(before) else set()
    banded = {key.rpartition(".")[0] for key in given if _BAND.fullmatch(key)}

    def is_dropped(key: str) -> bool:
        if key.startswith("reference.") and key.split(".")[1] in replaced:
            return True
        owner = key.rpartition(".")[0]
        return key not in given and (key in banded or bool(_BAND.fullmatch(key) and owner in changes))

    return {key: value for key, value in {**values, **changes}.items() if value is not None and not is_dropped(key)}


def differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides that turn `old` into `new`."""
    return {key: new.get(key) for key in {**old, **new} if old.get(key) != new.get(key)}


def dotted(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested mappings, each with its dotted key."""
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{prefix}{name}.")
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

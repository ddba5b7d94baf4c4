"""Reads a log for a rig, together with its setpoint columns."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...config._config import Config
from ...config._errors import InputError
from ...logs._log import EXTRAS, Log
from ...logs.reading._columns import Request, match
from ...logs.reading._read import read_headers, read_log
from ...logs.reading._setpoints import find_setpoints


def read_with_setpoints(
    path: str, config: Config, named: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[Log, dict[str, str]]:
    """The log, in which a setpoint is the column `<signal>.reference`, and by signal that column's name in the file.

    `named` is as for `find_setpoints`, and `options` are for `read_log`.
    """
    columns = dict(options.get("columns", {}))
    for name, column in _find(path, config, named, options).items():
        columns.setdefault(f"{name}.reference", column)
    log = read_log(path, config, **{**options, "columns": columns})
    sources = {}
    for name in log.referenced:
        own = [f"{name}.{extra}" for extra in EXTRAS[:3] if log.constant(f"{name}.{extra}") is not None]
        if own and named.get(name) != "":
            sources[name] = columns.get(own[0], own[0])
    return log, sources


def _find(path: str, config: Config, named: Mapping[str, str], options: Mapping[str, Any]) -> dict[str, str]:
    """A column may be named after the rig's signal, or after that signal's own column."""
    sensors = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    names, own = _list_columns(path, config, options)
    if not own:  # a bag has none to choose from, and of a log that cannot be read, `read_log` says why
        return {name: column for name, column in named.items() if column}
    free = [name for name in names if name not in own.values()]
    found = find_setpoints(free, sensors, named)
    owners = {own[name]: name for name in sensors if name in own}
    for header, column in find_setpoints([name for name in free if name not in found.values()], owners).items():
        if owners[header] not in named:
            found.setdefault(owners[header], column)
    return found


def _list_columns(path: str, config: Config, options: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
    """All headers, or all tags of a table that has a row for each value, and those that hold the rig's signals."""
    given = options.get("columns", {})
    signals = {signal.name: (signal.topic, signal.unit) for signal in config.signals}
    request = Request(signals, {name: column for name, column in given.items() if name in signals})

    def own(names: list[str]) -> dict[str, str]:
        with contextlib.suppress(InputError):
            return {name: names[index] for name, index in match(path, names, request).items() if name in signals}
        return {}

    names = list(dict.fromkeys(read_headers(Path(path))))
    if names and not own(names):
        with contextlib.suppress(InputError):
            time = {"t": given["t"]} if "t" in given else {}
            names = list(read_log(path, **{**options, "columns": time}).columns)
    return names, own(names)

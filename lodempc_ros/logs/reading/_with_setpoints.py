"""Reads a log together with its setpoint columns."""

import contextlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ...config._errors import InputError
from .._log import EXTRAS, Log
from ._columns import Request, match
from ._read import read_headers, read_log
from ._setpoints import find_setpoints


def read_with_setpoints(
    path: str, held: Collection[str], named: Mapping[str, str], options: Mapping[str, Any]
) -> tuple[Log, dict[str, str]]:
    """The log, in which a setpoint is the column `<signal>.reference`, and by signal that column's name in the file.

    Args:
        held: the signals that may have one.
        named: as for `find_setpoints`.
        options: for `read_log`, with its `config` or its `signals`.
    """
    columns = dict(options.get("columns", {}))
    for name, column in _find(path, held, named, options).items():
        columns.setdefault(f"{name}.reference", column)
    log, sources = read_log(path, **{**options, "columns": columns}), {}
    for name in log.referenced:
        own = [f"{name}.{extra}" for extra in EXTRAS[:3] if log.constant(f"{name}.{extra}") is not None]
        if named.get(name) == "":
            log.columns = {column: values for column, values in log.columns.items() if column not in own}
        elif own:
            sources[name] = columns.get(own[0], own[0])
    return log, sources


def _find(path: str, held: Collection[str], named: Mapping[str, str], options: Mapping[str, Any]) -> dict[str, str]:
    """A column may be named after the signal, or after that signal's own column."""
    names, own = _list_columns(path, options)
    if not own:  # a bag has none to choose from, and of a log that cannot be read, `read_log` says why
        return {name: column for name, column in named.items() if column}
    free = [name for name in names if name not in own.values()]
    found = find_setpoints(free, held, named)
    owners = {own[name]: name for name in held if name in own}
    for header, column in find_setpoints([name for name in free if name not in found.values()], owners).items():
        if owners[header] not in named:
            found.setdefault(owners[header], column)
    return found


def _list_columns(path: str, options: Mapping[str, Any]) -> tuple[list[str], dict[str, str]]:
    """All headers, or all tags of a table that has a row for each value, and those that hold the wanted signals."""
    given, config = options.get("columns", {}), options.get("config")
    signals = {name: (name, "") for name in options.get("signals", ())}
    signals |= {signal.name: (signal.topic, signal.unit) for signal in (config.signals if config else ())}
    request = Request(signals, {name: column for name, column in given.items() if name in signals})

    def own(names: list[str]) -> dict[str, str]:
        with contextlib.suppress(InputError):
            return {name: names[index] for name, index in match(path, names, request).items() if name in signals}
        return {}

    names = list(dict.fromkeys(read_headers(Path(path))))
    if names and not own(names):
        with contextlib.suppress(InputError):
            time = {"t": given["t"]} if "t" in given else {}
            without_signals: dict[str, Any] = {**options, "columns": time, "config": None, "signals": ()}
            names = list(read_log(path, **without_signals).columns)
    return names, own(names)

"""Turns a CSV table into a log: which column is which, and when each row was taken."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError, suggest
from . import _cells, _units
from ._log import Log
from ._table import Table, read_table

_TIME_NAMES = (
    "t",
    "time",
    "timestamp",
    "datetime",
    "elapsed",
    "elapsedtime",
    "seconds",
    "sec",
    "millis",
    "zeit",
    "date",
)
_EXTRAS = ("reference", "measured", "min", "max", "safe")


def read_csv(path: Path, config: Config | None, columns: Mapping[str, str], sample_time: float | None) -> Log:
    """With a rig, its signals are read by name, topic or `columns`. Without one, every column of numbers is."""
    topics = {signal.name: signal.topic for signal in config.signals} if config else {}
    expected = {_plain(name) for name in (*_TIME_NAMES, *topics, *topics.values(), *columns.values())}
    table = read_table(path, lambda header: bool({_plain(header), _plain(_units.split(header)[0])} & expected))
    found = {name: _require(table, name, header) for name, header in columns.items()}
    time_index = found.pop("t", None)
    for name in (*topics, *(f"{name}.{extra}" for name in topics for extra in _EXTRAS)):
        index = None if name in found else _find(table, name, topics.get(name, name))
        if index is not None and index not in found.values():
            found[name] = index
    if time_index is None and not sample_time:
        time_index = _find_time(table, set(found.values()))
    if config is None:
        found = _all_numbers(table, time_index, found)
    wanted = {signal.name: signal.unit for signal in config.signals} if config else {}
    log = Log(str(path), np.zeros(0), {}, dict(wanted), table.notes)
    for name, index in found.items():
        unit = "" if table.headers[index] == name else _units.split(table.headers[index])[1]
        log.columns[name] = _convert(table, index, unit, wanted.get(name.partition(".")[0], ""))
        log.units[name] = wanted.get(name) or unit
    if sample_time:
        log.times = sample_time * np.arange(len(table.lines))
    else:
        assert time_index is not None
        _order(log, _times(table, time_index), table)
    return log


def _plain(name: str) -> str:
    return re.sub(r"[\s_/-]", "", name).casefold()


def _find(table: Table, *names: str) -> int | None:
    """The column with one of the names: exactly, then without its unit, then in any letter case and spacing."""
    bare = [_units.split(header)[0] for header in table.headers]
    for headers, form in ((table.headers, str), (bare, str), (table.headers, _plain), (bare, _plain)):
        matches = [index for index, header in enumerate(headers) if form(header) in map(form, names)]
        if len(matches) > 1:
            listed = " and ".join(f"'{table.headers[index]}' (column {index + 1})" for index in matches)
            raise InputError(f"{table.source}: {listed} could each be {names[0]}. Rename one, or use --column.")
        if matches:
            return matches[0]
    return None


def _require(table: Table, name: str, header: str) -> int:
    index = _find(table, header)
    if index is None:
        raise InputError(f"{table.source}: --column {name}={header}: no such column. {suggest(header, table.headers)}")
    return index


def _find_time(table: Table, taken: set[int]) -> int:
    free = [index for index in range(len(table.headers)) if index not in taken]
    for name in _TIME_NAMES:
        matches = [index for index in free if _plain(_units.split(table.headers[index])[0]) == name]
        if matches:  # `t` is the time even beside a temperature `T`
            return max(matches, key=lambda index: table.headers[index].startswith(name))
    for index in free:
        if _cells.is_clock(table.columns[index][0]):
            return index
    raise InputError(
        f"{table.source}: no column is the time ({', '.join(table.headers[:12])}). "
        "Name it with --column t=HEADER, or give --sample-time."
    )


def _all_numbers(table: Table, time_index: int | None, named: dict[str, int]) -> dict[str, int]:
    found = {}
    for index, header in enumerate(table.headers):
        values = [cell for cell in table.columns[index][:50] if _cells.is_value(cell) and not _cells.is_clock(cell)]
        if index != time_index and values and header:
            name = header if f"{header}.min" in table.headers else _units.split(header)[0]
            name = next((key for key, other in named.items() if other == index), name)
            if name in found:
                raise InputError(f"{table.source}: two columns are called '{name}'. Rename one.")
            found[name] = index
    # A spreadsheet may have changed the letter case of `x1.max`.
    return {
        re.sub(rf"\.({'|'.join(_EXTRAS)})$", lambda m: m[0].lower(), name, flags=re.I): i for name, i in found.items()
    }


def _convert(table: Table, index: int, unit: str, wanted: str) -> Array:
    header = table.headers[index]
    try:
        factor = _units.factor(unit, wanted)
    except ValueError as error:
        raise InputError(f"{table.source}: column '{header}' {error}") from None
    if factor is None:
        table.notes.append(f"column '{header}' was taken to be in {wanted}")
    elif factor != 1:
        table.notes.append(f"column '{header}' was converted to {wanted}")
    return np.array(table.values(index)) * (factor or 1.0)


def _times(table: Table, index: int) -> Array:
    header = table.headers[index]
    if any(map(_cells.is_clock, table.columns[index][:20])):
        return np.array(table.values(index, clock=True))
    unit = "ms" if _plain(header) == "millis" else _units.split(header)[1]
    if unit and _units.factor(unit.replace("hh:mm:ss", ""), "s") is None:
        raise InputError(f"{table.source}: column '{header}': unknown unit of time. Use s, ms, min or h.")
    times = _convert(table, index, unit, "s")
    known = times[np.isfinite(times)]
    if not unit and len(known) > 1:
        if 25_000 < known[0] < 80_000 and np.median(np.abs(np.diff(known))) < 1e-3 and np.ptp(known) < 30:
            raise InputError(
                f"{table.source}: column '{header}' looks like a spreadsheet's dates, which count days. "
                f"Format it as hh:mm:ss, or call it '{header} (s)' if it is in seconds."
            )
        if known[0] > 1e11:  # time since 1970, in a unit that its size gives away
            return (times - known[0]) / 1000.0 ** round(np.log10(known[0] / 1.7e9) / 3)
    return times


def _order(log: Log, times: Array, table: Table) -> None:
    """Give the log rising times from 0, without rows that have no time or that only repeat the one before."""
    rows = np.flatnonzero(np.isfinite(times))
    if len(rows) < len(times):
        log.notes.append(f"{len(times) - len(rows)} row(s) without a time were left out")
    if not len(rows):
        raise InputError(f"{table.source}: the time column is empty. Fill it, or give --sample-time.")
    if (np.diff(times[rows]) <= 0).all() and times[rows[0]] > times[rows[-1]]:
        rows = rows[::-1]  # the newest row came first
    steps = np.diff(times[rows])
    if (steps < 0).any():
        line = table.lines[rows[np.argmax(steps < 0) + 1]]
        raise InputError(f"{table.source}: line {line}: the time steps back. Sort the rows, or split the file there.")
    values = np.nan_to_num(np.array([column[rows] for column in log.columns.values()]).reshape(-1, len(rows)))
    copies = (steps == 0) & (np.diff(values) == 0).all(axis=0)
    times = times - times[rows[0]]
    if ((steps == 0) & ~copies).sum() > 0.25 * len(rows):
        stamps, first, counts = np.unique(times[rows], return_index=True, return_counts=True)
        if len(stamps) < 3:
            raise InputError(f"{table.source}: nearly all rows have the same time. Give --sample-time instead.")
        tick = np.median(np.diff(stamps))
        ticks = np.repeat(np.minimum(np.diff(stamps, append=np.inf), tick) / counts, counts)
        times[rows] += ticks * (np.arange(len(rows)) - np.repeat(first, counts))
        log.notes.append(f"the clock ticks only every {tick:g} s, so rows with one time were spread evenly over it")
    else:
        rows = rows[np.append(True, ~copies)]
    log.times = times[rows]
    log.columns = {name: column[rows] for name, column in log.columns.items()}

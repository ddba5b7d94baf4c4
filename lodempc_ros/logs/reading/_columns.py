"""Turns a table into a log: which column is which signal, and when each row was taken."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._types import Array
from ...config._errors import InputError, suggest
from ...config._settings import COST
from ...config.tables import _cells, _units
from ...config.tables._table import Table
from ...config.tables._time import find_time, is_time_name, seconds, time_columns
from .._log import EXTRAS, Log


@dataclass(frozen=True)
class Request:
    """What to read.

    Attributes:
        signals: the topic and unit of each, by name. Without any, every column of numbers is a signal.
        columns: the header that the user gave for a signal, or for `t`.
        limits: the largest magnitude of each signal's range, where a rig gives it.
    """

    signals: Mapping[str, tuple[str, str]]
    columns: Mapping[str, str] = field(default_factory=dict)
    sample_time: float | None = None
    time_unit: str = ""
    limits: Mapping[str, float] = field(default_factory=dict)

    def unit(self, name: str) -> str:
        return self.signals.get(name, self.signals.get(name.rpartition(".")[0], ("", "")))[1]

    def expects(self, header: str) -> bool:
        names = {*self.signals, *(topic for topic, _ in self.signals.values()), *self.columns.values()}
        return is_time_name(header) or bool({plain(header), plain(_units.split(header)[0])} & set(map(plain, names)))


def plain(name: str) -> str:
    return re.sub(r"[\s_/-]", "", unicodedata.normalize("NFKC", name)).casefold()


def read_columns(table: Table, request: Request) -> Log:
    if not table.has_header and not request.columns:
        raise InputError(
            f"{table.source}: has numbers, but no header is above them. Add a row of names, "
            "or give the columns by number, as in --column t=1 --column x=2."
        )
    found = match(table.source, table.headers, request)
    time = found.pop("t", None)
    if time is None and not request.sample_time:
        time = require_time(table, set(found.values()))
    if not request.signals:
        numeric = [index for index, cells in enumerate(table.head) if index != time and holds_numbers(cells)]
        found = name_all(table.source, table.headers, numeric, found)
    clock = [] if time is None or request.sample_time else time_columns(table, time, request.time_unit)
    signals = [(k, table.numbers(k, _limit(name, table.headers[k], request))) for name, k in found.items()]
    lines, values = table.read([*signals, *clock])
    log = Log(table.source, np.zeros(0), {}, notes=table.notes, lines=lines)
    for name, index in found.items():
        add_column(log, name, table.headers[index], _cells.common_unit(table.head[index]), values.pop(0), request)
    if time is None or request.sample_time:
        log.times = (request.sample_time or 0.0) * np.arange(float(len(lines)))
    else:
        log.clock = table.headers[time]
        _order(log, seconds(table, time, values, request.time_unit))
    return log


def require_time(table: Table, taken: set[int]) -> int:
    index = find_time(table, taken)
    if index is None:
        raise InputError(
            f"{table.source}: no column is the time ({', '.join(table.headers[:12])}). "
            "Name it with --column t=HEADER, or give --sample-time."
        )
    return index


def match(source: str, headers: Sequence[str], request: Request) -> dict[str, int]:
    """The column of each signal that has one: the one that the user gave, or one with its name or topic."""
    found = {name: require(source, headers, name, request) for name in request.columns}
    extras = [f"{name}.{extra}" for name in request.signals for extra in EXTRAS]
    for name in (*request.signals, *extras, *[COST] * (COST in headers)):
        if name not in found:
            topic = request.signals.get(name, (name, ""))[0]
            index = _find(source, headers, (name, topic), request.unit(name))
            if index is not None and index not in found.values():
                found[name] = index
    return found


def require(source: str, headers: Sequence[str], name: str, request: Request) -> int:
    header = request.columns[name]
    index = _find(source, headers, (header,), "s" if name == "t" else request.unit(name))
    if index is None and header.isdecimal() and 1 <= int(header) <= len(headers):
        index = int(header) - 1
    if index is None:
        asked = f"'{name}'" if name == header else f"--column {name}={header}"
        raise InputError(f"{source}: {asked}: no such column. {suggest(header, headers)}")
    return index


def holds_numbers(cells: Sequence[str]) -> bool:
    if any(map(_cells.is_number, cells[:50])):
        return True
    filled = {cell for cell in cells if not _cells.is_blank(cell)}
    return bool(filled) and not any(
        _cells.is_text(cell) or _cells.is_clock(cell) or _cells.common_unit([cell]) != _cells.common_unit(cells[:50])
        for cell in filled
    )


def name_all(source: str, headers: Sequence[str], indices: Sequence[int], named: Mapping[str, int]) -> dict[str, int]:
    """Without a rig, a signal is called as its header, less the unit."""
    found, given = {}, {index: name for name, index in named.items()}
    bare = Counter(_units.split(headers[index])[0] for index in indices)
    for index in indices:
        header = headers[index]
        name = _units.split(header)[0]
        name = given.get(index) or (header if f"{header}.min" in headers or bare[name] > 1 else name)
        # A spreadsheet may have changed the letter case of `x1.max`.
        name = re.sub(rf"\.({'|'.join(EXTRAS)})$", lambda m: m[0].lower(), name, flags=re.IGNORECASE)
        if name in found:
            raise InputError(f"{source}: two columns are called '{name}'. Rename one.")
        if name:
            found[name] = index
    return found


def add_column(log: Log, name: str, header: str, unit: str, values: Array, request: Request) -> None:
    """In the signal's unit. `unit` is the one that came with the values, if any."""
    wanted = request.unit(name)
    bare, stated = _units.split(header, wanted)
    unit = unit or (stated if header != name or header[len(bare) :][:1] != "_" else "")
    try:
        conversion = _units.conversion(unit, wanted)
    except ValueError as error:
        raise InputError(f"{log.source}: column '{header}' {error}") from None
    if conversion is None:
        log.notes.append(f"column '{header}' was taken to be in {wanted}")
    elif conversion != (1, 0):
        log.notes.append(f"column '{header}' was converted to {wanted}")
        values = values * conversion[0] + conversion[1]
    log.columns[name], log.units[name] = values, wanted or unit


def _limit(name: str, header: str, request: Request) -> float | None:
    """The largest magnitude of the signal's range, unless the column is in another unit."""
    wanted = request.unit(name)
    stated = _units.split(header, wanted)[1]
    is_alike = not stated or _units.normalise(stated) == _units.normalise(wanted)
    return request.limits.get(name.partition(".")[0]) if is_alike else None


def _find(source: str, headers: Sequence[str], names: Sequence[str], unit: str) -> int | None:
    """The column with one of the names: exactly, without its unit, in any case and spacing, or as a tag's last part."""
    bare = [_units.split(header, unit)[0] for header in headers]
    last = ["" if name.rpartition(".")[2].lower() in EXTRAS else re.split(r"[.\\:]", name)[-1] for name in bare]
    for forms, form in ((headers, str), (bare, str), (headers, plain), (bare, plain), (last, plain)):
        wanted = set(map(form, names))
        matches = [index for index, header in enumerate(forms) if form(header) in wanted]
        if len(matches) > 1:
            listed = " and ".join(f"'{headers[index]}' (column {index + 1})" for index in matches)
            raise InputError(f"{source}: {listed} could each be {names[0]}. Rename one, or use --column.")
        if matches:
            return matches[0]
    return None


def _order(log: Log, times: Array) -> None:
    """Give the log rising times from 0, without rows that have no time or that only repeat the one before."""
    log.times, timed = times, np.isfinite(times)
    if not timed.any():
        raise InputError(f"{log.source}: the time column is empty. Fill it, or give --sample-time.")
    if not timed.all():
        log.notes.append(f"{(~timed).sum()} row(s) without a time were left out")
        log.keep(timed)
    if log.times[0] > log.times[-1] and (np.diff(log.times) <= 0).all():
        log.keep(slice(None, None, -1))  # the newest row came first
    log.times = log.times - log.times[0]
    steps = np.diff(log.times)
    if (steps < 0).any():
        place = log.place(int(np.argmax(steps < 0)) + 1)
        raise InputError(f"{log.source}: {place}: the time steps back. Sort the rows, or split the file there.")
    repeats = np.flatnonzero(steps == 0) + 1
    copies = repeats
    for column in log.columns.values():
        copies = copies[np.nan_to_num(column[copies]) == np.nan_to_num(column[copies - 1])]
    if len(repeats) - len(copies) > 0.25 * len(log.times):
        stamps, first, counts = np.unique(log.times, return_index=True, return_counts=True)
        if len(stamps) < 3:
            raise InputError(f"{log.source}: nearly all rows have the same time. Give --sample-time instead.")
        tick = np.median(np.diff(stamps))
        ticks = np.repeat(np.minimum(np.diff(stamps, append=np.inf), tick) / counts, counts)
        log.times += ticks * (np.arange(len(log.times)) - np.repeat(first, counts))
        log.notes.append(f"the clock ticks only every {tick:g} s, so rows with one time were spread evenly over it")
    elif len(copies):
        log.keep(np.delete(np.arange(len(log.times)), copies))

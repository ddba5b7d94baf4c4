"""Reads a profile: a table with a column of times, and one for each signal that it moves."""

import io
import math
from collections.abc import Sequence
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from .._types import Array
from ._errors import InputError, shorten, suggest
from ._signal import Signal
from .equations._expression import Curve
from .tables import _cells, _units
from .tables._table import Table
from .tables._text import text_sheet
from .tables._time import find_time, is_time_name, seconds_from_event, time_columns

MAX_BYTES = 8 * 1024 * 1024
MAX_ROWS = 100_000

_LAYOUT = "Its first row names the columns: t, in seconds, and then the signals."


def read_profile(path: str, signals: Sequence[Signal]) -> dict[str, Curve]:
    """The times and values of each column, without its empty cells. Raises InputError with the path and the cause."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{path}: is not a file.")
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. A relative path starts at the rig file.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB, the limit for a profile.")
    return dict(_parse(path, data, tuple((s.name, s.unit, max(abs(s.min), abs(s.max))) for s in signals)))


@lru_cache(maxsize=8)  # a config is validated anew for every changed copy
def _parse(path: str, data: bytes, signals: tuple[tuple[str, str, float], ...]) -> dict[str, Curve]:
    units, limits = {name: unit for name, unit, _ in signals}, {name: limit for name, _, limit in signals}

    def is_known(header: str) -> bool:
        return is_time_name(header) or bool(_signal(header, units))

    table = Table(path, text_sheet(path, partial(io.BytesIO, data), "Save it as CSV.", is_known), is_known, typed=True)
    clock = _find_clock(table, units)
    columns = _find_signals(table, clock, units)
    clocks = time_columns(table, clock, from_event=True)
    _check_cells(table, {index for index, _ in clocks}, set(columns.values()), units)
    if not columns:
        raise InputError(f"{path}: has no column for a signal of the rig. {_LAYOUT}")
    lines, values = table.read([*((k, table.numbers(k, limits[name])) for name, k in columns.items()), *clocks])
    times = seconds_from_event(table, clock, values[len(columns) :])
    _check_times(path, lines, times)
    curves = {}
    for name, column in zip(columns, values, strict=False):
        if not (given := np.isfinite(column)).any():
            raise InputError(f"{path}: has no value for {name}.")
        curves[name] = tuple(times[given].tolist()), tuple(column[given].tolist())
    return curves


def _signal(header: str, units: dict[str, str]) -> tuple[str, str] | None:
    """The name of the signal that it stands for, in any letter case, and the unit that it states."""
    for title, unit in ((header, ""), _units.split(header)):
        matches = [title] if title in units else [name for name in units if name.lower() == title.lower()]
        if len(matches) == 1:
            return matches[0], unit
    return None


def _find_clock(table: Table, units: dict[str, str]) -> int:
    """The first `t`, `time` or `T (min)` is the time even beside a signal `T`."""
    if not table.has_header:
        raise InputError(f"{table.source}: has no header. {_LAYOUT}")
    for index, header in enumerate(table.headers):
        title, unit = _units.split(header)
        if (title == "t" or title.lower() == "time") and title not in units and header not in units:
            return index
        if title == "T" and unit.lower() in _units.SECONDS and unit != units.get(title):
            return index
    clock = find_time(table, {index for index, header in enumerate(table.headers) if _signal(header, units)})
    if clock is None:
        raise InputError(f"{table.source}: no column is the time. {_LAYOUT}")
    return clock


def _find_signals(table: Table, clock: int, units: dict[str, str]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, header in enumerate(table.headers):
        if index == clock or not (found := _signal(header, units)):
            continue
        name, stated = found
        if name in columns:
            raise InputError(f"{table.source}: has two columns for {name}. Keep one.")
        for unit in (stated, _cells.common_unit(table.head[index])):
            if unit and units[name] and unit != units[name]:
                problem = f"gives {name} in {shorten(unit)}, but its unit is '{units[name]}'."
                raise InputError(f"{table.source}: {problem} Nothing is converted.")
        columns[name] = index
    return columns


def _check_cells(table: Table, clocks: set[int], signals: set[int], units: dict[str, str]) -> None:
    """A log may hold words such as `high` or `NaN`, and numbers that nobody asks for. Here they are mistakes."""
    for count, (line, cells) in enumerate(table.rows()):
        if count >= MAX_ROWS:
            raise InputError(f"{table.source}: has more than {MAX_ROWS} rows, the limit for a profile.")
        for index, (header, cell) in enumerate(zip(table.headers, cells, strict=False)):
            if index in signals and cell and not _cells.is_value(cell):
                raise InputError(f"{table.source}: line {line}: a cell must be a number, not {shorten(cell)}.")
            if index not in signals and index not in clocks and _cells.is_number(cell):
                problem = f"has the column {shorten(header)}, which is no signal of the rig."
                raise InputError(f"{table.source}: {problem} {suggest(header, units)}")


def _check_times(path: str, lines: Array, times: Array) -> None:
    last = 0.0
    for line, time in zip(lines.tolist(), times.tolist(), strict=True):
        if math.isnan(time):
            raise InputError(f"{path}: line {line}: has no time.")
        if time < last:
            problem = f"the time falls from {last:g} to {time:g} s. It must count up from 0."
            raise InputError(f"{path}: line {line}: {problem}")
        last = time

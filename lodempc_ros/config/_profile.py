"""Reads a profile: a CSV file with a column of times, and one for each signal that it moves."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from ._errors import shorten, suggest
from ._key import to_number
from ._signal import Signal
from .equations._expression import Curve
from .files._yaml import decode

MAX_BYTES = 8 * 1024 * 1024
MAX_ROWS = 100_000

_HEADER = re.compile(r"(.*?)(?:\s*[(\[]\s*(.*?)\s*[)\]])?", re.DOTALL)
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0}
_LAYOUT = "Its first row names the columns: t, in seconds, and then the signals."


def read_profile(path: str, signals: Sequence[Signal]) -> dict[str, Curve]:
    """The times and values of each column, without its empty cells. Raises ValueError with the cause."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise ValueError("is not a file.")
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}. A relative path starts at the rig file.") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"is larger than {MAX_BYTES >> 20} MiB, the limit for a profile.")
    try:
        return dict(_parse(data, tuple((signal.name, signal.unit) for signal in signals)))
    except csv.Error as error:
        raise ValueError(f"is no CSV file: {error}.") from None


@lru_cache(maxsize=8)  # a config is validated anew for every changed copy
def _parse(data: bytes, signals: tuple[tuple[str, str], ...]) -> dict[str, Curve]:
    units = dict(signals)
    delimiter, header, rows = _find_header(decode(data), units)
    clock, seconds, columns = _read_header(header, units)
    points: dict[str, list[tuple[float, float]]] = {name: [] for name in columns.values()}
    marks, last = set[str](), 0.0
    for count, (line, cells) in enumerate(rows):
        if count >= MAX_ROWS:
            raise ValueError(f"has more than {MAX_ROWS} rows, the limit for a profile.")
        given = {index: cell for index, cell in enumerate(cells) if cell and (index == clock or index in columns)}
        for index, cell in enumerate(cells):
            if index not in given and re.fullmatch(r"[-+.,\deE]*\d", cell):  # remarks may stand there, but no number
                raise ValueError(_why_stray(header[index] if index < len(header) else "", line, units))
        if clock not in given:
            raise ValueError(f"line {line}: has no time.")
        marks.update(mark for mark in ".," if any(mark in cell for cell in given.values()))
        if len(marks) > 1:
            raise ValueError(f"line {line}: the file has both points and commas in its numbers. Use only one.")
        try:
            numbers = {index: _number(cell, delimiter) for index, cell in given.items()}
        except ValueError as error:
            raise ValueError(f"line {line}: a cell {error}") from None
        time = seconds * numbers.pop(clock)
        if time < last:
            raise ValueError(f"line {line}: the time falls from {last:g} to {time:g} s. It must count up from 0.")
        last = time
        for index, value in numbers.items():
            points[columns[index]].append((time, value))
    if not points:
        raise ValueError(f"has no column for a signal of the rig. {_LAYOUT}")
    for name, trajectory in points.items():
        if not trajectory:
            raise ValueError(f"has no value for {name}.")
    return {
        name: (tuple(t for t, _ in trajectory), tuple(v for _, v in trajectory)) for name, trajectory in points.items()
    }


def _why_stray(title: str, line: int, units: dict[str, str]) -> str:
    if title:
        return f"has the column {shorten(title)}, which is no signal of the rig. {suggest(title, units)}"
    return f"line {line}: has a number outside the named columns. Write decimals with a point, or use semicolons."


def _number(cell: str, delimiter: str) -> float:
    if delimiter == "," and re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell):
        raise ValueError(f"holds {shorten(cell)}, whose comma may mark thousands or decimals. Write it without one.")
    return to_number(cell.replace(",", "."))


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        if any(cells) and not cells[0].startswith(("#", "```")):
            yield reader.line_num, cells


def _split(cell: str) -> tuple[str, str]:
    match = _HEADER.fullmatch(cell[:200])
    assert match
    return match[1], match[2] or ""


def _is_clock(cell: str, units: dict[str, str]) -> bool:
    name = _split(cell)[0]
    return name not in units and (name == "t" or name.lower() == "time")


def _find_header(text: str, units: dict[str, str]) -> tuple[str, list[str], Iterator[tuple[int, list[str]]]]:
    """The delimiter, the first row with a time column and another, and the rows after it. A title may stand above."""
    for delimiter in ";\t,| ":
        rows = _rows(text, delimiter)
        for _, (_, cells) in zip(range(20), rows, strict=False):
            if sum(map(bool, cells)) > 1 and any(_is_clock(cell, units) for cell in cells):
                return delimiter, cells, rows
    raise ValueError(f"has no header. {_LAYOUT}")


def _read_header(header: list[str], units: dict[str, str]) -> tuple[int, float, dict[int, str]]:
    """The time's column, the seconds in its unit, and the signals by column."""
    clock = next(index for index, cell in enumerate(header) if _is_clock(cell, units))
    if (time_unit := _split(header[clock])[1].lower()) not in _SECONDS:
        raise ValueError(f"gives the time in {shorten(time_unit)}. Use one of: {', '.join(filter(None, _SECONDS))}.")
    columns: dict[int, str] = {}
    for index, (title, unit) in enumerate(map(_split, header)):
        matches = [title] if title in units else [name for name in units if name.lower() == title.lower()]
        if index == clock or len(matches) != 1:
            continue
        name = matches[0]
        if name in columns.values():
            raise ValueError(f"has two columns for {name}. Keep one.")
        if unit and units[name] and unit != units[name]:
            raise ValueError(f"gives {name} in {shorten(unit)}, but its unit is '{units[name]}'. Nothing is converted.")
        columns[index] = name
    return clock, _SECONDS[time_unit], columns

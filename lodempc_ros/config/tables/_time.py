"""Which column of a table is the time, and what its values are in seconds."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from ..._types import Array
from .._errors import InputError
from .._numbers import DAY
from . import _cells, _compact, _units
from ._table import Parser, Table

# In the order of preference. Those of the second kind have other meanings too, so their values must look like a time.
_WORDS: tuple[str, ...] = (
    "time",
    "timestamp",
    "datetime",
    "elapsed",
    "seconds",
    "sec",
    "millis",
    "zeit",
    "zeitstempel",
    "tiempo",
)
_WORDS += ("tempo", "tijd", "uptime", "runtime", "xvalue", "lastchanged", "lastupdated", "minutes", "hours", "date")
_VAGUE = ("t", "temps", "tout", "stamp", "clock", "datum")
_FILLER = "(?:elapsed|relative|rel|total|run|sim|unix|epoch|utc|local|time|stamp|and|sincestart)*"
_UNIT = "|".join(sorted(_units.SECONDS, key=len, reverse=True))
_NAME = re.compile(
    rf"{_FILLER}?(?P<word>{'|'.join(sorted({*_WORDS, *_VAGUE} - {*_units.SECONDS}, key=len, reverse=True))})"
    rf"{_FILLER}(?:(?:in)?(?P<unit>{_UNIT}))?|{_FILLER}(?P<alone>{_UNIT}){_FILLER}"
)
_CUSTOMARY = np.array([0.1, 0.2, 0.25, 0.5, 1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30])  # seconds or minutes between rows
_HHMMSS = re.compile(r"([01]\d|2[0-3])[0-5]\d[0-5]\d")
# Counts since 1970, by their unit: milliseconds from 1973 and the finer ones from 2001, until 2099.
_SINCE_1970 = {1e3: (1e11, 4.1e12), 1e6: (1e15, 4.1e15), 1e9: (1e18, 4.1e18)}
_LONGEST_WAIT = 1e7  # seconds before a profile's first point. A larger number is a date.
# What a header such as `t (h)` says of `10:05`.
_TWO_FIELDS: dict[str | float, str] = dict.fromkeys(("hh:mm", "h:mm", "h:min", 3600.0), "hh:mm")
_TWO_FIELDS |= dict.fromkeys(("mm:ss", "m:ss", "min:s", "min:sec", 60.0), "mm:ss")
# What a user may say of a log's time.
UNITS = ("ns", "us", "ms", "s", "min", "h", "day", "hh:mm", "mm:ss", *_compact.LAYOUTS)


def is_time_name(header: str) -> bool:
    return _parse(header) is not None


def find_time(table: Table, taken: Collection[int]) -> int | None:
    ranks = {index: rank for index in range(len(table.headers)) if index not in taken and (rank := _rank(table, index))}
    return min(ranks, key=ranks.__getitem__, default=None)


def time_columns(table: Table, index: int, unit: str = "", *, from_event: bool = False) -> list[tuple[int, Parser]]:
    """What to read for `seconds`: the time and, if that is only a time of day, a column of dates beside it.

    `unit` is the user's word on it, if any. In times `from_event`, 06:00 is six hours unless the header says otherwise.
    """
    if not _is_clock(table, index):
        return [(index, table.numbers(index, math.inf if from_event else None))]
    dates = [(k, _cells.dates) for k in _dates_beside(table, index)[:1]]
    if _is_compact_time_of_day(table, index):
        return [(index, _cells.compact_clocks), *dates]
    stated = _units.normalise(unit or _unit(table.headers[index]))
    two_fields = _TWO_FIELDS.get(_units.SECONDS.get(stated, stated), "")
    if not stated and (from_event or dates):
        two_fields = "hh:mm"
    return [(index, partial(_cells.clocks, two_fields=two_fields)), *dates]


def seconds(table: Table, index: int, columns: list[Array], unit: str) -> Array:
    """Of a log, from the values of the `time_columns`. `unit` is the user's word on their unit, if any."""
    with _naming_the_column(table, index):
        if _is_clock(table, index):
            return _cells.clock_times(_stamps(columns))
        if unit := unit or _stated_unit(table, index):
            return _in_seconds(columns[0], unit, "Give --time-unit s, ms, min or h.")
        return _without_unit(columns[0], "--time-unit {}")


def seconds_from_event(table: Table, index: int, columns: list[Array]) -> Array:
    """Of a profile. Dates count from the first row, and all other times from 0."""
    with _naming_the_column(table, index):
        if _is_clock(table, index):
            stamps = _stamps(columns)
            times = _cells.clock_times(stamps)
            return times if np.isfinite(stamps[:, 0]).any() else times + stamps[0, 1]
        if unit := _stated_unit(table, index):
            return _in_seconds(columns[0], unit, "Write t (s), t (min), t (h) or t (d).")
        if not columns[0][0] >= _LONGEST_WAIT:
            return columns[0]
        times = _without_unit(columns[0], "the header t ({})")
        return times - times[0]


@contextlib.contextmanager
def _naming_the_column(table: Table, index: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{table.source}: column '{table.headers[index]}': {error}") from None


def _stamps(columns: list[Array]) -> Array:
    stamps = columns[0].reshape(-1, 2)
    if len(columns) > 1 and np.isnan(stamps[:, 0]).all():
        stamps[:, 0] = columns[1][::2]
    return stamps


def _stated_unit(table: Table, index: int) -> str:
    return _cells.common_unit(table.head[index]) or _unit(table.headers[index])


def _in_seconds(values: Array, unit: str, remedy: str) -> Array:
    name = _units.normalise(unit)
    if name in _compact.LAYOUTS:
        return _from_digits(values, _compact.LAYOUTS[name])
    if name == "d":  # as a column's name or suffix, it would mean something else
        return values * DAY
    if name not in _units.SECONDS:
        raise ValueError(f"'{unit}' is no known unit of time. {remedy}")
    return values * _units.SECONDS[name]


def _without_unit(values: Array, option: str) -> Array:
    """Seconds, unless the numbers show that they are dates. `option` is how the user gives a unit."""
    known = values[np.isfinite(values)]
    if len(known) < 2:
        return values
    if layouts := _compact.find_layouts(known):
        if len(layouts) > 1:
            first, second = (layout.lower() for layout in layouts[:2])
            raise ValueError(f"{known[0]:.0f} could be {first} or {second}. Say which, as with {option.format(first)}.")
        return _from_digits(values, layouts[0])
    if known[0] > 1e11:  # time since 1970, in a unit that its size gives away
        per_second = next((size for size, (low, high) in _SINCE_1970.items() if low <= known[0] <= high), None)
        if per_second is None:
            remedy = f"If it counts from another start, give its unit, as with {option.format('ns')}."
            raise ValueError(f"{known[0]:.0f} is no date, and no time since 1970. {remedy}")
        return (values - known[0]) / per_second
    if (25_000 < known[0] < 80_000 or 7e5 < known[0] < 8e5) and _counts_days(known, option):
        return np.round((values - known[0]) * DAY, 3)
    return values


def _from_digits(values: Array, layout: str) -> Array:
    times = _compact.to_seconds(values, layout)
    if len(wrong := values[np.isfinite(values) & np.isnan(times)]):
        raise ValueError(f"{wrong[0]:.0f} is no time of the form {layout.lower()}. Correct it, or leave it blank.")
    if "y" in layout:
        return np.round(times - times[np.isfinite(times)][:1].sum(), 6)
    return _cells.clock_times(np.column_stack([np.full(len(times), np.nan), times]))


def _counts_days(values: Array, option: str) -> bool:
    """Spreadsheets and MATLAB count days. That shows in steps that are only round in seconds or minutes."""
    steps = np.diff(np.unique(values))
    step = float(np.median(steps)) if len(steps) else 1.0

    def is_round(value: float, choices: Array) -> bool:
        return bool((np.abs(value / choices - 1) < 0.01).any())

    as_given = is_round(step / 10 ** np.floor(np.log10(step * 1.02)), np.array([1, 2, 2.5, 4, 5]))
    if not as_given and is_round(step * DAY, np.concatenate([_CUSTOMARY, 60 * _CUSTOMARY[4:], [3600]])):
        return True
    if step < 1e-3 and np.ptp(values) < 30 and values[0] < 80_000:
        raise ValueError(f"it looks like a spreadsheet's dates, which count days. Give {option.format('day')}, or s.")
    return False


def _parse(header: str) -> re.Match[str] | None:
    name = header if "_" in header and header[-1] not in ")]" else _units.split(header)[0]
    if not name.lower().endswith((".min", ".")):
        name = name.rpartition(".")[2]  # a field of a structure
    return _NAME.fullmatch(re.sub(r"[\W_]", "", name.lower().replace("µ", "u").replace("μ", "u"))[:60])


def _unit(header: str) -> str:
    stated = _units.split(header)[1] if header[-1:] in ")]" or " " in header else ""
    if stated and stated.lower() not in ("hh:mm:ss", "utc"):
        return stated
    if match := _parse(header):
        return match["unit"] or match["alone"] or ""
    last = re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z][a-z])", header.strip("()"))[-1].lower()
    return last if last in _units.SECONDS else ""


def _is_clock(table: Table, index: int) -> bool:
    return any(map(_cells.is_clock, table.head[index][:20])) or _is_compact_time_of_day(table, index)


def _is_compact_time_of_day(table: Table, index: int) -> bool:
    """Digits such as 111000, under a name for the time and beside a date."""
    header, cells = table.headers[index], table.head[index]
    if not (is_time_name(header) and _unit(header).lower() in ("", "hhmmss") and len(cells[0]) >= 5):
        return False
    fits = all(cell.isdigit() and _HHMMSS.fullmatch(cell.zfill(6)) for cell in cells if cell)
    return fits and bool(_dates_beside(table, index))


def _dates_beside(table: Table, index: int) -> list[int]:
    return [k for k in (index - 1, index + 1) if 0 <= k < len(table.headers) and _is_date(table, k)]


def _is_date(table: Table, index: int) -> bool:
    return all(map(_cells.is_date, table.head[index][:20]))


def _rank(table: Table, index: int) -> tuple[int, int] | None:
    """The lower, the likelier the column is the time. A name alone is not enough: `T` is usually a temperature."""
    header = table.headers[index]
    match = _parse(header)
    word = (match["word"] or match["alone"]) if match else ""
    order = _WORDS.index(word) if word in _WORDS else len(_WORDS)
    if _is_clock(table, index) or (match and _is_date(table, index)):
        return (4 if _is_date(table, index) else 1 if word in _WORDS else 2), order
    if not match or (word not in _WORDS and (_unit(header) or "s").lower().rstrip(".") not in _units.SECONDS):
        return None
    try:
        values = table.numbers(index)(table.head[index])
    except _cells.CellError:
        values = np.zeros(0)
    values = values[np.isfinite(values)]
    steps = np.diff(values if len(values) < 2 or values[0] <= values[-1] else values[::-1])
    rises = steps.any() and (steps >= 0).all()
    even = (
        len(steps) > 1 and (steps > 0).all() and np.ptp([*map(np.mean, np.array_split(steps, 2))]) < 0.3 * steps.mean()
    )
    small_t = word == "t" and header.startswith("t")
    if small_t and even:
        return 0, 0
    if rises and word in _WORDS:
        return 1, order
    if rises and (even or small_t or 0 <= values.min() <= steps.mean()):
        return 3, not small_t
    return (5, order) if word in _WORDS or _units.split(header)[0] == "t" else None

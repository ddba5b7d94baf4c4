"""Which column of a table is the time, and what its values are in seconds."""

import re
from collections.abc import Collection

import numpy as np

from ..._types import Array
from .._errors import InputError
from . import _cells, _units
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


def is_time_name(header: str) -> bool:
    return _parse(header) is not None


def find_time(table: Table, taken: Collection[int]) -> int:
    ranks = {index: rank for index in range(len(table.headers)) if index not in taken and (rank := _rank(table, index))}
    if not ranks:
        raise InputError(
            f"{table.source}: no column is the time ({', '.join(table.headers[:12])}). "
            "Name it with --column t=HEADER, or give --sample-time."
        )
    return min(ranks, key=ranks.__getitem__)


def time_columns(table: Table, index: int) -> list[tuple[int, Parser]]:
    """What to read for `seconds`: the time and, if that is only a time of day, a column of dates beside it."""
    if not _is_clock(table, index):
        return [(index, table.numbers(index))]
    beside = [k for k in (index - 1, index + 1) if 0 <= k < len(table.headers) and _is_date(table, k)]
    return [(k, _cells.clocks) for k in (index, *beside[:1])]


def seconds(table: Table, index: int, columns: list[Array], unit: str) -> Array:
    """From the values of the `time_columns`. `unit` is the user's word on their unit, if any."""
    place = f"{table.source}: column '{table.headers[index]}'"
    if _is_clock(table, index):
        stamps = columns[0].reshape(-1, 2)
        if len(columns) > 1 and np.isnan(stamps[:, 0]).all():
            stamps[:, 0] = columns[1][::2]
        try:
            return _cells.clock_times(stamps)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
    times, known = columns[0], columns[0][np.isfinite(columns[0])]
    unit = unit or _cells.common_unit(table.head[index]) or _unit(table.headers[index])
    if unit:
        factor = _units.SECONDS.get(_units.normalise(unit))
        if not factor:
            raise InputError(f"{place}: '{unit}' is no known unit of time. Give --time-unit s, ms, min or h.")
        times *= factor
    elif len(known) > 1 and known[0] > 1e11:  # time since 1970, in a unit that its size gives away
        return (times - known[0]) / 1000.0 ** round(np.log10(known[0] / 1.7e9) / 3)
    elif len(known) > 1 and (25_000 < known[0] < 80_000 or 7e5 < known[0] < 8e5) and _counts_days(known, place):
        return np.round((times - known[0]) * _cells.DAY, 3)
    return times


def _counts_days(values: Array, place: str) -> bool:
    """Spreadsheets and MATLAB count days. That shows in steps that are only round in seconds or minutes."""
    steps = np.diff(np.unique(values))
    step = float(np.median(steps)) if len(steps) else 1.0

    def is_round(value: float, choices: Array) -> bool:
        return bool((np.abs(value / choices - 1) < 0.01).any())

    as_given = is_round(step / 10 ** np.floor(np.log10(step * 1.02)), np.array([1, 2, 2.5, 4, 5]))
    if not as_given and is_round(step * _cells.DAY, np.concatenate([_CUSTOMARY, 60 * _CUSTOMARY[4:], [3600]])):
        return True
    if step < 1e-3 and np.ptp(values) < 30 and values[0] < 80_000:
        raise InputError(f"{place} looks like a spreadsheet's dates, which count days. Give --time-unit day, or s.")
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
    return any(map(_cells.is_clock, table.head[index][:20]))


def _is_date(table: Table, index: int) -> bool:
    return all(_cells.is_clock(cell) and ":" not in cell for cell in table.head[index][:20])


def _rank(table: Table, index: int) -> tuple[int, int] | None:
    """The lower, the likelier the column is the time. A name alone is not enough: `T` is usually a temperature."""
    header = table.headers[index]
    match = _parse(header)
    word = (match["word"] or match["alone"]) if match else ""
    order = _WORDS.index(word) if word in _WORDS else len(_WORDS)
    if _is_clock(table, index):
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

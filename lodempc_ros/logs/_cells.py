"""Numbers and times, as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import date

_BLANKS = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"}
_TIDY = str.maketrans({"−": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "\u2019": ""})
_NUMERAL = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?")
_CLOCK = re.compile(
    r"(?:(?P<a>\d{1,4})[-./](?P<b>\d\d?)[-./](?P<c>\d{1,4})[T ,]+)?"
    r"(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,](?P<f>\d+))?\s*(?P<half>[ap]m)?\s*(?P<zone>z|[+-]\d\d:?\d\d)?",
    re.ASCII | re.IGNORECASE,
)
_DAY = 86400.0


class CellError(ValueError):
    """A cell that cannot be read, with its row's index."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_tidy(cell))) or is_clock(cell)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal. `1,234` and `1.234` prove nothing."""
    marks = set()
    for cell in map(_tidy, cells):
        mark = max(".,", key=cell.rfind)
        if mark in cell and mark not in marks and _NUMERAL.fullmatch(cell) and not _GROUPED[mark].fullmatch(cell):
            marks.add(mark)
    return marks


def numbers(cells: Sequence[str], marks: set[str]) -> list[float]:
    """A column's values, given the file's decimal marks. NaN stands for a blank."""
    values, plain = [], marks == {"."}
    for index, cell in enumerate(cells):
        try:
            value = float(cell) if plain and "_" not in cell else _number(index, cell, marks)
        except CellError:
            raise
        except ValueError:
            value = _number(index, cell, marks)
        if math.isinf(value):
            raise CellError(index, f"'{cell}' is not finite. Correct it, or leave the cell blank.")
        values.append(value)
    return values


def clock_times(cells: Sequence[str]) -> list[float]:
    """Seconds, from clock times with or without dates. NaN stands for a blank."""
    rows = {}
    for index, cell in enumerate(cells):
        if not is_blank(cell):
            match = _CLOCK.fullmatch(cell)
            if not match or not (match["s"] or match["f"] or match["a"] or match["half"]):
                problem = "could be hours and minutes, or minutes and seconds" if match else "is no clock time"
                raise CellError(index, f"'{cell[:40]}' {problem}. Write hh:mm:ss, or seconds.")
            rows[index] = match
    seconds = [_time_of_day(match) for match in rows.values()]
    if all(match["a"] for match in rows.values()):
        seconds = [time + _DAY * day for time, day in zip(seconds, _days(rows), strict=True)]
    else:  # without dates, a large step back is midnight
        days = 0
        for k in range(1, len(seconds)):
            days += seconds[k] + _DAY * days < seconds[k - 1] - _DAY / 2
            seconds[k] += _DAY * days
    by_row = dict(zip(rows, seconds, strict=True))
    return [round(by_row[index] - seconds[0], 6) if index in rows else math.nan for index in range(len(cells))]


def _tidy(cell: str) -> str:
    cell = cell.translate(_TIDY)
    return cell.replace(" ", "") if " " in cell and _SPACED.fullmatch(cell) else cell


def _number(index: int, cell: str, marks: set[str]) -> float:
    if is_blank(cell):
        return math.nan
    text = _tidy(cell)
    if not _NUMERAL.fullmatch(text):
        raise CellError(index, f"'{cell[:40]}' is no number. Correct it, or leave the cell blank.")
    if text.lstrip("+-").isdigit() or not {".", ","} & set(text):
        return float(text)
    possible = marks if len(marks) == 1 else decimal_marks([text])
    if len(possible) != 1:
        raise CellError(index, f"in '{cell}', the mark could be decimal or group thousands. Save with decimal points.")
    (mark,) = possible
    group = ",."[mark == ","]
    whole, _, fraction = text.partition(mark)
    if (group in whole and not _GROUPED[group].fullmatch(whole)) or {".", ","} & set(fraction):
        raise CellError(index, f"'{cell}' does not fit the file's decimal mark '{mark}'. Use one kind throughout.")
    return float(f"{whole.replace(group, '')}.{fraction}")


def _time_of_day(match: re.Match[str]) -> float:
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"] or 0)
    if match["f"] and not match["s"]:
        hours, minutes, seconds = 0, hours, minutes
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    zone = (match["zone"] or "z").lower().replace(":", "")
    shift = 0 if zone == "z" else int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:]))
    return 3600 * hours + 60 * minutes + seconds + float("0." + (match["f"] or "0")) - shift


def _days(rows: dict[int, re.Match[str]]) -> list[int]:
    """Days since the first row. Where day and month could be swapped, the order that gives the shorter log holds."""
    readings = []
    for order in ("abc",) if len(next(iter(rows.values()))["a"]) == 4 else ("cba", "cab"):
        try:
            days = [date(*(int(match[part]) for part in order)).toordinal() for match in rows.values()]
        except ValueError:
            continue
        readings.append([day - days[0] for day in days])
    if not readings:
        raise CellError(next(iter(rows)), "the dates from here on fit no order of day and month. Write yyyy-mm-dd.")
    return min(readings, key=lambda days: max(days) - min(days))

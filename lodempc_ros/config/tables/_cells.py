"""Numbers and times, as people, spreadsheets and loggers write them."""

import contextlib
import math
import re
from collections.abc import Iterable, Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from ..._types import Array
from .._numbers import DAY
from . import _units

OTHER_MARK = {".": ",", ",": "."}
_BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "nat"}
_BLANKS |= {"unavailable", "unknown", "bad", "no data"}  # what historians store for a lost reading
_SWITCHES = dict.fromkeys(("true", "on", "yes", "high", "open", "wahr"), 1.0)
_SWITCHES |= dict.fromkeys(("false", "off", "no", "low", "closed", "falsch"), 0.0)
FAILED = re.compile(r"#[A-Z/0]+[!?]|[+-]?(?i:inf|infinity|ovf)")  # a formula's error, or an overflow
_TIDY = str.maketrans({"−": "-", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "\u2019": ""})
_TIDY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_NUMERAL = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_QUANTITY = re.compile(rf"{_NUMERAL.pattern} ?(?P<unit>[^\d\s.,]\S{{0,12}})", re.ASCII)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}({re.escape(mark)}\d{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[+-]?\d{1,3}( \d{3})+([.,]\d+)?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = (
    r"\d{1,4}[-./]\d\d?[-./]\d{1,4}|\d+ days?"
    rf"|(?:[a-z]{{3,9}},? )?(?:\d\d?[-./ ]*{_MONTH}[-./, ]*|{_MONTH}\.? +\d\d?,? +)(?:\d{{4}}|\d\d)"
)
_CLOCK = re.compile(
    rf"(?:(?P<date>{_DATE})(?:[T ,_]+|$))?"
    r"(?:(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?(?:[.,](?P<f>\d+))?\s*(?P<half>[ap]m)?"
    r"\s*(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)

# 20240303, 20240303111000, 20240303T111000Z, 20240303_1110 or 20240303 11:10:00, but no count that a logger would have.
_COMPACT_DATE = r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
_COMPACT_TIME = r"([01]\d|2[0-3]):?([0-5]\d)"
_COMPACT = re.compile(
    rf"{_COMPACT_DATE}(?:[T _-]|\.(?=\d{{6}}$)|(?=\d{{6}}(?:\d{{3}})?(?!\d))){_COMPACT_TIME}"
    r"(?::?([0-5]\d)(?:[.,]?(\d+))?)?(Z|[+-]\d\d:?\d\d)?",
    re.ASCII,
)


class CellError(ValueError):
    """A cell that cannot be read, with its row's index."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_clock(cell: str) -> bool:
    """Whether it is a time of day, a date, or both."""
    return bool(cell and _match_clock(cell))


def is_date(cell: str) -> bool:
    """Whether it is a date alone. One in bare digits may as well be a number."""
    match = _match_clock(cell) if cell else None
    return bool(match and not match["h"]) or bool(re.fullmatch(_COMPACT_DATE, cell))


def is_number(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_tidy(cell))) and not is_clock(cell)


def is_value(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(_tidy(cell))) or is_clock(cell) or bool(_unit(cell))


def is_text(cell: str) -> bool:
    return not (is_value(cell) or is_blank(cell) or cell.lower() in _SWITCHES or FAILED.fullmatch(cell))


def common_unit(cells: Iterable[str]) -> str:
    """The unit that follows the number in every cell, as in `5 sec`, or "" if there is none."""
    units = {_unit(cell) for cell in cells if not is_blank(cell)}
    return units.pop() if len(units) == 1 else ""


def bare_number(cell: str) -> str:
    """Without its unit, and without spaces or apostrophes between the thousands."""
    cell = _tidy(cell)
    return cell.removesuffix(_unit(cell)).strip()


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cell proves to be decimal. `1,234`, `1.234` and `4.3.2025` prove nothing."""
    marks = set()
    for cell in map(_tidy, cells):
        mark = max(".,", key=cell.rfind)
        if mark not in marks and cell.count(mark) == 1:
            number = bare_number(cell)
            if _NUMERAL.fullmatch(number) and not _GROUPED[mark].fullmatch(number):
                marks.add(mark)
    return marks


def numbers(cells: Sequence[str], marks: set[str], unit: str = "") -> Array:
    """A column's values, given the file's decimal marks. NaN stands for a blank, and infinity for a failed cell."""
    if unit:
        cells = [cell.removesuffix(unit).strip() for cell in cells]
    joined = "".join(cells)
    plain = "_" not in joined and (marks == {"."} or (marks == {","} and "." not in joined))
    texts = [cell.replace(",", ".") for cell in cells] if marks == {","} else cells
    values = []
    for index, text in enumerate(texts):
        if plain:
            try:
                values.append(float(text))
                continue
            except ValueError:
                pass
        values.append(_number(index, cells[index], marks))
    return np.array(values)


def clocks(cells: Sequence[str], two_fields: str = "") -> Array:
    """For each cell, a code for its date and its time of day in seconds. NaN stands for what it lacks.

    `two_fields` says what `10:05` is: "hh:mm" or "mm:ss". Without that, it is refused.
    """
    rows = []
    for index, cell in enumerate(cells):
        if is_blank(cell) or FAILED.fullmatch(cell):
            rows.append((math.nan, math.nan))
            continue
        match = _match_clock(cell)
        if not match:
            raise CellError(index, f"'{cell[:40]}' is no clock time. Write hh:mm:ss, or seconds.")
        if not (match["s"] or match["f"] or match["date"] or match["half"]):
            if not two_fields:
                problem = "could be hours and minutes, or minutes and seconds"
                remedy = "Write hh:mm:ss, or put (hh:mm) or (mm:ss) after the column's name."
                raise CellError(index, f"'{cell[:40]}' {problem}. {remedy}")
            rows.append((math.nan, _time_of_day(match) / (60 if two_fields == "mm:ss" else 1)))
        else:
            rows.append((_date_code(match["date"]) if match["date"] else math.nan, _time_of_day(match)))
    return np.array(rows).reshape(-1, 2)


def dates(cells: Sequence[str]) -> Array:
    """As `clocks`, for a column of dates that may be in bare digits."""
    return clocks([re.sub(rf"^{_COMPACT_DATE}$", r"\1-\2-\3", cell) for cell in cells])


def compact_clocks(cells: Sequence[str]) -> Array:
    """As `clocks`, for hhmmss, which may have lost its leading zeros."""
    return clocks([re.sub(r"^(\d\d)(\d\d)", r"\1:\2:", cell.zfill(6)) if cell.isdigit() else cell for cell in cells])


def clock_times(stamps: Array) -> Array:
    """Seconds from the first of the `clocks`. Raises ValueError for dates that no calendar has."""
    known = np.isfinite(stamps[:, 1])
    codes, seconds = stamps[known].T
    if np.isfinite(codes).all():
        distinct, which = np.unique(codes, return_inverse=True)
        seconds = seconds + DAY * _days(distinct)[which]
    else:  # without dates, a large step back is midnight
        seconds = seconds + DAY * np.cumsum(np.diff(seconds, prepend=seconds[:1]) < -DAY / 2)
    times = np.full(len(stamps), np.nan)
    times[known] = np.round(seconds - seconds[:1], 6)
    return times


def _match_clock(cell: str) -> re.Match[str] | None:
    if compact := _COMPACT.fullmatch(cell):
        year, month, day, hours, minutes, seconds, fraction, zone = compact.groups()
        cell = f"{year}-{month}-{day} {hours}:{minutes}:{seconds or '00'}.{fraction or 0}{zone or ''}"
    return _CLOCK.fullmatch(cell)


def _tidy(cell: str) -> str:
    cell = cell.translate(_TIDY)
    return cell.replace(" ", "") if " " in cell and _SPACED.fullmatch(cell) else cell


def _unit(cell: str) -> str:
    match = _QUANTITY.fullmatch(cell)
    return match["unit"] if match and _units.is_unit(match["unit"]) else ""


def _number(index: int, cell: str, marks: set[str]) -> float:
    if is_blank(cell):
        return math.nan
    if cell.lower() in _SWITCHES:
        return _SWITCHES[cell.lower()]
    if FAILED.fullmatch(cell):
        return math.inf
    text = _tidy(cell)
    if not _NUMERAL.fullmatch(text):
        raise CellError(index, f"'{cell[:40]}' is no number. Correct it, or leave the cell blank.")
    if not {".", ","} & set(text):
        return float(text)
    possible = marks if len(marks) == 1 else decimal_marks([text])
    if len(possible) != 1:
        remedy = "Save the file without thousands separators. If it is decimal, add a 0 to this number."
        raise CellError(index, f"in '{cell}', the mark could be decimal or group thousands. {remedy}")
    (mark,) = possible
    group = OTHER_MARK[mark]
    whole, _, fraction = text.partition(mark)
    if (group in whole and not _GROUPED[group].fullmatch(whole)) or {".", ","} & set(fraction):
        raise CellError(index, f"'{cell}' does not fit the file's decimal mark '{mark}'. Use one kind throughout.")
    return float(text.replace(group, "").replace(mark, "."))


def _time_of_day(match: re.Match[str]) -> float:
    hours, minutes, seconds = int(match["h"] or 0), int(match["m"] or 0), int(match["s"] or 0)
    if match["f"] and not match["s"]:
        hours, minutes, seconds = 0, hours, minutes
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    zone = (match["zone"] or "+00").replace(":", "")
    shift = int(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(zone[3:] or 0))
    return 3600 * hours + 60 * minutes + seconds + float("0." + (match["f"] or "0")) - shift


@lru_cache(maxsize=64)
def _date_code(text: str) -> float:
    """The date's three numbers, four digits each. Where the text shows their order, that is year, month, day."""
    parts = [int(part) for part in re.findall(r"\d+", text)]
    if len(parts) == 1:  # a count of days
        parts = list(date.fromordinal(730_000 + min(parts[0], 10**6)).timetuple()[:3])
    elif len(parts) == 2:
        month = re.findall(_MONTH, text.lower())[-1][:3]
        parts = [parts[1] + 2000 * (parts[1] < 100), _MONTHS.index(month) + 1, parts[0]]
    return 1e8 * parts[0] + 1e4 * parts[1] + parts[2]


def _days(codes: Array) -> Array:
    """Each date's day. Where day and month could be swapped, the order that gives the shorter log holds."""
    dates = [(int(code // 1e8), int(code // 1e4 % 1e4), int(code % 1e4)) for code in codes.tolist()]
    readings = []
    for order in ((0, 1, 2),) if all(parts[0] > 31 for parts in dates) else ((2, 1, 0), (2, 0, 1)):
        with contextlib.suppress(ValueError):
            days = np.array([date(*(parts[i] for i in order)).toordinal() for parts in dates])
            readings.append(days - days.min(initial=10**7))
    if not readings:
        raise ValueError("the dates fit no order of day and month. Write yyyy-mm-dd.")
    return min(readings, key=lambda days: days.max(initial=0))

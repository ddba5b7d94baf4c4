"""Clock times in bare digits, such as `240303111000`, which could as well be a count since some start."""

from datetime import date

import numpy as np

from ..._types import Array
from .._numbers import DAY

# Those with a year of four digits first, and seconds last, can be nothing else: `_cells` takes them for clock times.
_LAYOUTS = (
    *("yymmddHHMMSSfff", "ddmmyyyyHHMMSS", "mmddyyyyHHMMSS", "yymmddHHMMSS", "ddmmyyHHMMSS", "mmddyyHHMMSS"),
    *("yyyymmddHHMM", "ddmmyyyyHHMM", "mmddyyyyHHMM", "yymmddHHMM", "yyyymmddHH", "yyyymmdd", "HHMMSS", "HHMM"),
)
LAYOUTS = {layout.lower(): layout for layout in _LAYOUTS}  # by the name that a user gives
_YEARS = (1970, 2099)
_MOST = 0.9  # of the rows
_FEWEST_ROWS = 6  # from which even steps are evidence


def find_layouts(values: Array) -> list[str]:
    """The layout of these finite numbers: none if they are a count, and several if it cannot be told.

    A count seldom fits a calendar for long, and a clock that is read as a count jumps at each minute, hour or day.
    """
    readings = {layout: to_seconds(values, layout) for layout in LAYOUTS.values() if _has_width(values, len(layout))}
    readings = {layout: times[np.isfinite(times)] for layout, times in readings.items()}
    readings = {layout: times for layout, times in readings.items() if len(times) >= _MOST * len(values)}
    if not readings:
        return []
    as_count, as_clock = _evenness(values), max(map(_evenness, readings.values()))
    if as_count >= _MOST and as_count > as_clock:
        return []
    if _is_usual_count(values[0]):
        if len(values) < _FEWEST_ROWS or as_clock < _MOST:
            return []
        if as_clock <= as_count:  # whole minutes within one hour look like steps of 100 s
            is_in_minutes = "HHMMSS" in readings and (values % 100 == 0).all() and 0 < np.ptp(values) < 6000
            return ["HHMMSS", "seconds"] if is_in_minutes else []
    most_rows = max(map(len, readings.values()))
    layouts = sorted((each for each in readings if len(readings[each]) == most_rows), key=lambda k: np.ptp(readings[k]))
    # Of the orders of day, month and year, the one that gives the shortest log holds.
    return [layouts[0], *(layout for layout in layouts if layout[-1] != layouts[0][-1])]


def to_seconds(values: Array, layout: str) -> Array:
    """From 1970, or from midnight if the layout has no date. NaN where the digits are no such time."""
    fits = (values >= 0) & (values < 10.0 ** len(layout))
    digits = np.where(fits, values, 0).astype(np.int64)

    def field(letter: str) -> Array:
        after = len(layout) - 1 - layout.rfind(letter)
        return digits // 10**after % 10 ** layout.count(letter)

    fits &= (field("H") < 24) & (field("M") < 60) & (field("S") < 60)
    seconds = 3600.0 * field("H") + 60 * field("M") + field("S") + field("f") / 1000 + (values - digits)
    if layout.endswith("d"):  # a fraction would be one of a day
        fits &= values == digits
    if "y" in layout:
        years = field("y") if "yyyy" in layout else _YEARS[0] + (field("y") - _YEARS[0]) % 100
        dates, which = np.unique(10_000 * years + 100 * field("m") + field("d"), return_inverse=True)
        seconds += DAY * np.array([_days_since_1970(int(each)) for each in dates])[which]
    return np.where(fits, seconds, np.nan)


def _days_since_1970(digits: int) -> float:
    try:
        day = date(digits // 10_000, digits // 100 % 100, digits % 100)
    except ValueError:
        return np.nan
    return (day - date(1970, 1, 1)).days if _YEARS[0] <= day.year <= _YEARS[1] else np.nan


def _has_width(values: Array, width: int) -> bool:
    """Read as a number, a stamp has lost its leading zero."""
    return bool(10.0 ** (width - 2) <= values[0] < 10.0**width)


def _is_usual_count(value: float) -> bool:
    """Whether it has the size of a time since a start, or of today's seconds or milliseconds since 1970."""
    return value < 1e7 or 1e8 <= value < 2e9 or 1e12 <= value < 2e12


def _evenness(times: Array) -> float:
    """The share of the steps that are about as long as the usual one."""
    steps = np.abs(np.diff(times))
    steps = steps[steps > 0]
    return float(np.mean(np.abs(steps / np.median(steps) - 1) < 0.3)) if len(steps) else 0.0

"""The names of a recording that has a file for each day, such as `logs/run_{date}.csv`."""

import contextlib
import re
from datetime import date
from pathlib import Path
from typing import NamedTuple

DATE = "{date}"
_DATE = r"(\d{4}-\d\d-\d\d)(?:_(\d+))?"


class DailyFile(NamedTuple):
    """A day has a second file, with the `number` 2, if the rig's columns have changed during it."""

    day: date
    number: int
    path: Path


def is_daily(name: str | Path) -> bool:
    return DATE in str(name)


def daily_file(pattern: Path, day: date, number: int = 1) -> DailyFile:
    spelt = day.isoformat() + (f"_{number}" if number > 1 else "")
    return DailyFile(day, number, pattern.with_name(pattern.name.replace(DATE, spelt)))


def daily_files(pattern: Path) -> list[DailyFile]:
    """Those that exist, the oldest first."""
    form, found = re.compile(_DATE.join(map(re.escape, pattern.name.split(DATE, 1))), re.ASCII), []
    for path in pattern.parent.iterdir() if pattern.parent.is_dir() else ():
        if (match := form.fullmatch(path.name)) and path.is_file():
            with contextlib.suppress(ValueError):  # no such day
                found.append(DailyFile(date.fromisoformat(match[1]), int(match[2] or 1), path))
    return sorted(found)


def pattern_of(path: Path) -> Path | None:
    """The pattern that gives this name; None if it has no date."""
    dates = list(re.finditer(_DATE, path.name, re.ASCII))
    return path.with_name(path.name[: dates[-1].start()] + DATE + path.name[dates[-1].end() :]) if dates else None

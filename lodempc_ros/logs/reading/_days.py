"""Joins the files of a daily recording into one log."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...config._errors import InputError
from ...config._numbers import DAY, plain_duration
from ...config.files._daily import DailyFile, daily_files, pattern_of
from ...config.files._file import has_content
from .._daily import FORMAT_VERSION
from .._log import DAILY, Log
from .._recorder import clock_span, first_line, last_row


def recorded_pattern(paths: Sequence[Path]) -> Path | None:
    """The one daily recording that these files, or this folder, belong to. Other files with dates are runs apart."""
    if len(paths) == 1 and paths[0].is_dir():
        paths = [path for path in paths[0].iterdir() if path.is_file() and _is_recorded_daily(path)]
    patterns = {pattern_of(path) if _is_recorded_daily(path) else None for path in paths if has_content(path)}
    return patterns.pop() if len(patterns) == 1 and all(path.is_file() for path in paths) else None


def read_days(pattern: Path, read: Callable[[Path], Log], only: Sequence[Path] = ()) -> Log:
    """Each file begins as long after the one before it as their clocks say, and at least one interval."""
    files = [file for file in daily_files(pattern) if has_content(file.path) and (not only or file.path in only)]
    if not files:
        raise InputError(f"{pattern}: no file has such a name, with a date like 2030-01-31, and rows in it.")
    for file in files:
        _require_known_format(file.path)
    files, logs, notes = _read_each(files, read)
    starts, gaps = [0.0], _seconds_between(files)
    for index, log in enumerate(logs[:-1]):
        interval = log.interval() or logs[index + 1].interval() or 1.0
        intervals = max(round(gaps[index] / interval), 1)
        starts.append(starts[-1] + log.times[-1] + intervals * interval)
    times = np.concatenate([start + log.times for start, log in zip(starts, logs, strict=True)])
    joined = Log(str(pattern), times, {}, notes=notes, clock=logs[0].clock)
    for name in dict.fromkeys(name for log in logs for name in log.columns):
        joined.columns[name] = np.concatenate([log.columns.pop(name, np.full(len(log.times), np.nan)) for log in logs])
    for file, log, start in zip(files, logs, starts, strict=True):
        joined.units |= log.units
        joined.notes += [f"{file.path.name}: {note}" for note in log.notes]
        joined.files[file.path] = start
    joined.notes.append(f"{len(files)} daily file(s) from {files[0].day} to {files[-1].day} were read as one")
    if len(outages := np.diff(times)[joined.rows_before_outages()]):
        joined.notes.append(f"nothing was recorded in {len(outages)} outage(s), of {plain_duration(outages.sum())}")
    return joined


def _read_each(files: list[DailyFile], read: Callable[[Path], Log]) -> tuple[list[DailyFile], list[Log], list[str]]:
    """One day that a power cut has damaged must not make the others unreadable. The notes name it."""
    logs, errors = {}, []
    for file in files:
        try:
            logs[file] = read(file.path)
        except InputError as error:
            errors.append(error)
    if not logs:
        raise errors[0]
    return list(logs), list(logs.values()), [f"a day was left out: {error}" for error in errors]


def _is_recorded_daily(path: Path) -> bool:
    return DAILY in first_line(path).split(",")


def _require_known_format(path: Path) -> None:
    row = dict(zip(first_line(path).split(","), last_row(path), strict=False))
    if row.get(DAILY, FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: has format {row[DAILY]:g}, and this release reads format {FORMAT_VERSION}.")


def _seconds_between(files: list[DailyFile]) -> list[float]:
    """From each to the next: at most what their dates allow, since a clock may have been wrong. 0 without a clock."""
    spans, gaps = {file: clock_span(file.path) for file in files}, []
    for earlier, later in pairwise(files):
        seconds = spans[later][0] - spans[earlier][1]
        gaps.append(0.0 if math.isnan(seconds) else min(seconds, ((later.day - earlier.day).days + 1) * DAY))
    return gaps

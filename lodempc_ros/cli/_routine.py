"""The flags and figures of `lodempc report` for routine operation."""

import argparse
from datetime import datetime, timezone
from typing import Any

import numpy as np

from ..config._config import Config
from ..config._errors import InputError
from ..config._key import to_number
from ..config._numbers import plain_duration
from ..logs._log import CLOCK, Log
from ..logs.judging._routine import Routine
from ..logs.reading._columns import Request
from ..logs.reading._loops import Roles, mark_loops
from ..logs.reading._setpoints import resolve
from ..logs.reading._unread import Unread
from . import _options

_MOST_PERIODS = 2000
_LATEST_CLOCK = 1e11  # seconds since 1970 that a date can still show
_LIMITS_FORM = "signal=low:high, such as TIC101.PV=55:65"


def add_routine_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--every",
        type=_options.duration,
        metavar="PERIOD",
        help="also give the figures for each period, such as 8h or 1d",
    )
    _options.add_setpoints(parser)
    parser.add_argument(
        "--inputs",
        type=_options.names,
        default=[],
        metavar="A,B",
        help="the controllers' outputs, where their names do not tell",
    )
    parser.add_argument(
        "--modes",
        action="append",
        default=[],
        metavar="SIGNAL=COLUMN,...",
        help="the columns of the loops' modes, likewise",
    )
    parser.add_argument(
        "--automatic", type=_options.names, default=[], metavar="A,B", help="the modes that count as automatic"
    )
    parser.add_argument(
        "--limits", action="append", default=[], metavar="SIGNAL=LOW:HIGH,...", help="limits, for a log that lacks them"
    )


def complete_log(log: Log, config: Config | None, arguments: argparse.Namespace) -> Unread:
    """Add what the names of the columns and the flags tell of the log's loops."""
    signals = {signal.name: (signal.topic, signal.unit) for signal in config.signals} if config else {}
    request = Request(signals, _options.columns(arguments.column), arguments.sample_time, arguments.time_unit or "")
    unread = Unread(log, request, arguments.sheet or "")
    modes = _options.by_signal(arguments.modes, "--modes", "signal=column, such as TIC101.PV=TIC101.MODE")
    roles = Roles(_options.setpoints(arguments), modes, arguments.automatic, arguments.inputs)
    mark_loops(log, unread, roles, [*config.reference, *config.bands] if config else [])
    for name, text in _options.by_signal(arguments.limits, "--limits", _LIMITS_FORM).items():
        signal = resolve(name, log.signals, f"--limits {name}={text}: no such signal.")
        try:
            low, high = map(to_number, text.split(":"))
        except ValueError:
            raise InputError(f"--limits {name}={text}: write it as {_LIMITS_FORM}.") from None
        if not low < high:
            raise InputError(f"--limits {name}={text}: the lower limit must come first.")
        for side, limit in (("min", low), ("max", high)):
            log.columns[f"{signal}.{side}"] = np.broadcast_to(limit, len(log.times))
    return unread


def routine_figures(log: Log, unread: Unread | None, every: float | None) -> dict[str, Any]:
    """For `--json`. Each change and period has the clock time of its first row, if the log tells it."""
    if every and log.times[-1] > _MOST_PERIODS * every:
        length = plain_duration(log.times[-1])
        raise InputError(
            f"--every: the {length} of {log.source} would make over {_MOST_PERIODS} periods. Choose a longer one."
        )
    routine = Routine(log)
    periods = routine.periods(every) if every else []
    entries = [*routine.changes, *periods]
    rows = np.searchsorted(log.times, [entry["start"] - 1e-6 * log.interval() for entry in entries]).tolist()
    stamps = unread.stamps(rows) if unread and rows else {}
    for entry, row in zip(entries, rows, strict=True):
        if CLOCK in log.columns and 0 < log.columns[CLOCK][row] < _LATEST_CLOCK:
            stamps[row] = (
                f"{datetime.fromtimestamp(log.columns[CLOCK][row], timezone.utc).astimezone():%Y-%m-%d %H:%M:%S}"
            )
        entry["clock"] = stamps.get(row) if log.times[row] < entry.get("end", np.inf) else None
    return {"routine": routine.whole(), "reference_changes": routine.changes, "periods": periods}

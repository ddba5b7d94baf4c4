"""Opens a recording of any kind."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ...config._config import Config
from ...config._errors import InputError, suggest
from ...config.files._daily import is_daily
from ...config.tables._sheet import MAX_BYTES, Sheet
from ...config.tables._table import Table
from ...config.tables._text import read_text
from .._layout import describe
from .._log import Log
from ._bag import read_bag
from ._columns import Request, read_columns
from ._days import read_days, recorded_pattern
from ._tags import find_tags, read_tags
from ._workbooks import read_matlab, read_workbook

_FORMATS = "Give a CSV file, a workbook, a .mat file or a rosbag2 recording."


def read_log(
    name: str | Path,
    config: Config | None = None,
    columns: Mapping[str, str] | None = None,
    sample_time: float | None = None,
    *,
    signals: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    time_unit: str = "",
    sheet: str = "",
    namespace: str | None = None,
    days: Sequence[Path] = (),
) -> Log:
    """The rig's signals; without a rig, `signals`, which must all be there; without those, every column of numbers.

    `columns` gives a header, column number, tag or topic for a signal, or for `t`. `sample_time` spaces rows evenly.
    `units` are those that `signals` are converted to. A daily recording, given by its name with `{date}` or by its
    folder, is read whole, or only in the files `days`.
    """
    path, columns = Path(name).expanduser(), {signal: signal for signal in signals} | dict(columns or {})
    pattern = path if is_daily(path.name) else recorded_pattern([path]) if path.is_dir() else None
    if not (pattern or path.exists()):
        raise InputError(f"{name}: no such file. {_FORMATS}")
    wanted = {signal: (signal, (units or {}).get(signal, "")) for signal in signals}
    wanted = {s.name: (s.topic, s.unit) for s in config.signals} if config else wanted
    for signal in columns if wanted else ():
        if signal != "t" and signal.removesuffix(".reference") not in wanted:
            problem = f"the rig has no such signal. {suggest(signal, ['t', *wanted])}"
            raise InputError(f"--column {signal}={columns[signal]}: {problem}")
    if path.name == "metadata.yaml":
        path = path.parent
    limits = {s.name: max(abs(s.min), abs(s.max)) for s in config.signals} if config else {}
    request = Request(wanted, columns, sample_time, time_unit, limits)
    try:
        if pattern:
            log = read_days(pattern, lambda day: _read_table(day, request, sheet), days)
        elif path.is_dir() or path.suffix in (".mcap", ".db3"):
            log = read_bag(path, config, columns, namespace)
        else:
            log = _read_table(path, request, sheet)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{path}: does not fit in memory. Split it, or export fewer columns.") from None
    if not any(np.isfinite(values).any() for values in log.columns.values()):
        missing = f"any of {', '.join(wanted)}" if wanted else "numbers"
        raise InputError(f"{name}: no column holds {missing}. Name them with --column signal=HEADER.")
    for column, value in (describe(config) if config else {}).items():
        if column.partition(".")[0] in log.columns:
            log.columns.setdefault(column, np.broadcast_to(value, len(log.times)))
    log.units |= {signal: unit for signal, (_, unit) in wanted.items() if unit}
    return log


def read_headers(name: str | Path) -> list[str]:
    """Of the tables in a file. A bag has none, nor has a file that cannot be read: `read_log` says why."""
    path, headers = Path(name).expanduser(), []
    with contextlib.suppress(InputError, OSError):
        for sheet in read_sheets(path) if path.is_file() and path.suffix not in (".mcap", ".db3") else ():
            with contextlib.suppress(InputError):
                headers += Table(str(path), sheet, Request({}).expects).headers
    return headers


def read_sheets(path: Path) -> list[Sheet]:
    start = b""
    if path.is_file():
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES // 1024**2} MiB, the limit for a log. Split it.")
        with path.open("rb") as stream:
            start = stream.read(128)
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: is an archive. Unpack it.")
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        return read_workbook(path)
    if start[126:] in (b"IM", b"MI") or (path.suffix.lower() == ".mat" and b"\0" in start):
        return [read_matlab(path)]
    return [read_text(path, _FORMATS)]


def _read_table(path: Path, request: Request, name: str) -> Log:
    """From the sheet called `name`, or else from the first that has the most of the headers that are looked for."""
    sheets = read_sheets(path)
    names = [sheet.name for sheet in sheets]
    if name and name not in names:
        raise InputError(f"{path}: --sheet {name}: no such sheet. {suggest(name, filter(None, names))}")
    tables, problems = {}, []
    for sheet in sheets:
        try:
            if name in ("", sheet.name):
                tables[sheet.name] = Table(str(path), sheet, request.expects)
        except InputError as error:
            problems.append(error)
    if not tables:
        raise problems[0] if problems else InputError(f"{path}: has no rows of numbers.")
    chosen = max(tables, key=lambda each: tables[each].known)
    table = tables[chosen]
    form = find_tags(table, request)
    log = read_tags(table, request, *form) if form else read_columns(table, request)
    if len(tables) > 1:
        log.notes.append(f"the sheet '{chosen}' was read; --sheet chooses another")
    return log

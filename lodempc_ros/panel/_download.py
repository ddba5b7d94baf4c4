"""The time that a page shows, as a CSV file. Its `time` is the rig's, and its `clock` a computer's.

A reader of logs would prefer the clock to a column that is only called `t`.
"""

import asyncio
import contextlib
import csv
import io
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path

from ..config._config import Config
from ..config._ownership import BRIDGE, CONTROLLER, PLANT
from ..logs._log import CLOCK
from ..nodes._node import RECORDING_KEY
from ._watch import Watch

_MOST_ROWS = 200_000


async def download(watch: Watch, span: int, end: float) -> str:
    """The rows of the run's recording, if that is on this computer. Otherwise the trends' points."""
    for report in filter(None, (watch.report(PLANT, BRIDGE), watch.report(CONTROLLER))):
        if (path := Path(report.values.get(RECORDING_KEY, ""))).is_file():
            with contextlib.suppress(OSError, ValueError, LookupError, csv.Error):
                return await asyncio.to_thread(recorded_table, path, watch.config, span, watch.time - end)
    return trend_table(watch, span, end)


def recorded_table(path: Path, config: Config, span: int, ago: float) -> str:
    """The `span` seconds that ended `ago` seconds before the last row."""
    with path.open(encoding="utf-8") as stream:
        names, lines = stream.readline().rstrip().split(","), deque[tuple[float, str]]()
        for line in filter(lambda line: line.endswith("\n"), stream):
            lines.append((last := float(line.partition(",")[0]), line))
            while lines[0][0] < last - ago - span:
                lines.popleft()
    shown = [line for at, line in lines if at <= lines[-1][0] - ago][-_MOST_ROWS:]
    headers = {column: header for column, header in _headers(config).items() if column in names}
    rows = (dict(zip(names, map(float, line.split(",")), strict=True)) for line in shown)
    return _table(headers, ((row["t"], row.get(CLOCK), row) for row in rows))


def trend_table(watch: Watch, span: int, end: float) -> str:
    """A row for each time at which a trend has kept a value."""
    rows: dict[float, dict[str, float]] = defaultdict(dict)
    for signal in watch.config.signals:
        trends = {signal.name: watch.main_trend(signal), f"{signal.name}.reference": watch.references[signal.name]}
        for column, trend in trends.items():
            for at, value in trend.points(span, end):
                if end - span <= at <= end and math.isfinite(value):
                    rows[round(at, 3)][column] = value
    used, now = {column for row in rows.values() for column in row}, time.time()
    headers = {column: header for column, header in _headers(watch.config).items() if column in used}
    return _table(
        headers, ((at, watch.speed and now + (at - watch.time) / watch.speed, rows[at]) for at in sorted(rows))
    )


def _headers(config: Config) -> dict[str, str]:
    """By a recording's column."""
    return {
        signal.name + extra: f"{signal.name}{extra} ({signal.unit})" if signal.unit else signal.name + extra
        for signal in config.signals
        for extra in ("", ".measured", ".reference")
    }


def _table(headers: Mapping[str, str], rows: Iterable[tuple[float, float | None, Mapping[str, float]]]) -> str:
    """Each row has the rig's time, the Unix time if there is one, and values by column."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["time", "clock", *headers.values()])
    for at, clock, values in rows:
        stamp = datetime.fromtimestamp(clock).astimezone().isoformat(timespec="milliseconds") if clock else ""
        cells = (values.get(column, math.nan) for column in headers)
        writer.writerow([at, stamp, *(value if math.isfinite(value) else "" for value in cells)])
    return text.getvalue()

"""The trends that a page shows, as a CSV file."""

import csv
import io
import math
from collections import defaultdict
from datetime import datetime, timedelta

from ._watch import Watch


def trend_table(watch: Watch, span: int, end: float) -> str:
    """A row for each time at which a trend has kept a value. `time` is the rig's, and `clock` this computer's.

    The rows are uneven, so a reader of logs would prefer the clock to a column that is only called `t`.
    """
    columns = {}
    for signal in watch.config.signals:
        unit = f" ({signal.unit})" if signal.unit else ""
        columns[signal.name + unit] = watch.main_trend(signal).points(span, end)
        if reference := watch.references[signal.name].points(span, end):
            columns[f"{signal.name}.reference{unit}"] = reference
    rows: dict[float, dict[str, object]] = defaultdict(dict)
    for header, points in columns.items():
        for time, value in points:
            if end - span <= time <= end and math.isfinite(value):
                rows[round(time, 3)][header] = value
    now, text = datetime.now().astimezone(), io.StringIO()
    writer = csv.DictWriter(text, ["time", "clock", *columns], lineterminator="\n")
    writer.writeheader()
    for time in sorted(rows):
        clock = watch.speed and now + timedelta(seconds=(time - watch.time) / watch.speed)
        stamp = clock.isoformat(timespec="milliseconds") if clock else ""
        writer.writerow({"time": time, "clock": stamp, **rows[time]})
    return text.getvalue()

"""Opens a recording of either kind."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..config._config import Config
from ..config._errors import InputError, suggest
from ._bag import read_bag
from ._csv import read_csv
from ._log import Log
from ._recorder import describe


def read_log(
    name: str | Path,
    config: Config | None = None,
    columns: Mapping[str, str] | None = None,
    sample_time: float | None = None,
) -> Log:
    """`columns` gives a header or topic for a signal, or for `t`. `sample_time` spaces a CSV's rows evenly."""
    path, columns = Path(name).expanduser(), columns or {}
    if not path.exists():
        raise InputError(f"{name}: no such file. Give a CSV file or a rosbag2 recording.")
    known = ["t", *(signal.name for signal in config.signals)] if config else list(columns)
    for signal in columns:
        if signal not in known and signal.removesuffix(".reference") not in known:
            raise InputError(
                f"--column {signal}={columns[signal]}: the rig has no such signal. {suggest(signal, known)}"
            )
    if path.name == "metadata.yaml":
        path = path.parent
    is_bag = path.is_dir() or path.suffix in (".mcap", ".db3")
    log = read_bag(path, config, columns) if is_bag else read_csv(path, config, columns, sample_time)
    if not any(np.isfinite(values).any() for values in log.columns.values()):
        wanted = f"any of {', '.join(known[1:])}" if config else "numbers"
        raise InputError(f"{name}: no column holds {wanted}. Name them with --column signal=HEADER.")
    for column, value in (describe(config) if config else {}).items():
        if column.partition(".")[0] in log.columns:
            log.columns.setdefault(column, np.full(len(log.times), value))
    return log

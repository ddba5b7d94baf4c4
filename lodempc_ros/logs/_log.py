"""A recorded run."""

from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._types import Array
from ..config._settings import COST

EXTRAS = (
    "reference",
    "reference.min",
    "reference.max",
    "measured",
    "min",
    "max",
    "safe",
    "at_least",
    "at_most",
    "advice",
)
CLOCK = "t.clock"  # the column in which a node records each row's Unix time
DAILY = "t.daily"  # the column that marks a file of a daily recording, with its format version
OUTAGE = 10  # intervals, beyond which a gap in a recording of every sample is an outage


@dataclass
class Log:
    """Columns by name, with NaN where a value is missing.

    Besides the signals there may be a column `<signal>.<extra>` for each of `EXTRAS`. Only an input has `.safe`,
    and `.advice`, which is what the controller would have commanded in shadow.
    An export from elsewhere may have `<signal>.automatic`, which is 1 while its loop is in automatic, and else 0.
    The column `controller.minimise` is the cost per unit of time.

    Attributes:
        times: seconds from the first row; they never fall.
        notes: what the reader had to assume, for the user to see.
        lines: each row's line in the file, where it has one.
        clock: the header of the time's column.
        files: of a daily recording, each with the time of its first row.
    """

    source: str
    times: Array
    columns: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    lines: Array | None = None
    clock: str = ""
    files: dict[Path, float] = field(default_factory=dict)

    @property
    def signals(self) -> list[str]:
        owners = {
            name: name.rpartition(".")[0].removesuffix(".reference")
            for name in self.columns
            if name not in (COST, CLOCK, DAILY)
        }
        return [name for name, owner in owners.items() if owner not in self.columns]

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.signals if f"{name}.safe" in self.columns]

    @property
    def states(self) -> list[str]:
        return [name for name in self.signals if f"{name}.safe" not in self.columns]

    @property
    def referenced(self) -> list[str]:
        return [name for name in self.signals if any(f"{name}.{extra}" in self.columns for extra in EXTRAS[:3])]

    def constant(self, name: str) -> float | None:
        """The first value of a column such as `x1.max`, if the log has one."""
        values = self.columns.get(name, np.zeros(0))
        return next((float(value) for value in values[np.isfinite(values)][:1]), None)

    def limits(self, name: str) -> tuple[float, float] | None:
        """A signal's `min` and `max`, if the log has both."""
        low, high = self.constant(f"{name}.min"), self.constant(f"{name}.max")
        return None if low is None or high is None else (low, high)

    def moving_limits(self, name: str) -> tuple[Array, Array] | None:
        """A signal's `at_least` and `at_most` in each row, if the log has either. Infinite where there is none."""
        if f"{name}.at_least" not in self.columns and f"{name}.at_most" not in self.columns:
            return None
        nothing = np.full(len(self.times), np.nan)
        low, high = (self.columns.get(f"{name}.{side}", nothing) for side in ("at_least", "at_most"))
        return np.fmax(low, -np.inf), np.fmin(high, np.inf)

    def durations(self) -> Array:
        """The seconds for which each row holds: until the next, but not through an outage."""
        steps = np.diff(self.times, append=self.times[-1])
        if len(rows := self.rows_before_outages()):
            steps[rows] = self.interval()
        return steps

    def rows_before_outages(self) -> Array:
        """A long gap is an outage in a daily recording or another log of every sample. In a log of changes, a rest."""
        steps, interval = np.diff(self.times), self.interval()
        is_regular = np.sum(np.abs(steps - interval) <= 0.2 * interval) >= 0.9 * len(steps)
        return np.flatnonzero(steps > OUTAGE * interval if self.files or is_regular else [])

    def observed(self, name: str) -> Array:
        """As `held`, but NaN during a sensor's own outages."""
        known = np.isfinite(self.columns[name])
        if name in self.inputs or known.all() or not known.any():
            return self.held(name)
        readings = Log(self.source, np.append(self.times[known], self.times[-1]), {}, files=self.files)
        is_lost = np.isin(np.cumsum(known) - 1, readings.rows_before_outages())
        return np.where(is_lost & ~known, np.nan, self.held(name))

    def held(self, name: str) -> Array:
        """A column in which each missing value is the last one before it."""
        values = self.columns[name]
        return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]

    def band(self, name: str) -> tuple[Array, Array]:
        """The lowest and highest value wanted of a signal in each row: equal for a reference, NaN for none.

        Nothing is wanted of a loop in manual.
        """
        low, high = self._stated_band(name)
        if f"{name}.automatic" not in self.columns:
            return low, high
        is_manual = self.columns[f"{name}.automatic"] == 0
        return np.where(is_manual, np.nan, low), np.where(is_manual, np.nan, high)

    def _stated_band(self, name: str) -> tuple[Array, Array]:
        nothing = np.broadcast_to(np.nan, len(self.times))
        value = self.held(f"{name}.reference") if f"{name}.reference" in self.columns else nothing
        low, high = (self.columns.get(f"{name}.reference.{side}", nothing) for side in ("min", "max"))
        banded = np.isfinite(low) | np.isfinite(high)
        if not banded.any():
            return value, value
        return np.where(banded, np.fmax(low, -np.inf), value), np.where(banded, np.fmin(high, np.inf), value)

    def keep(self, rows: Array | slice) -> None:
        """Drop all other rows."""
        self.times, self.lines = self.times[rows], None if self.lines is None else self.lines[rows]
        for name, values in self.columns.items():
            self.columns[name] = values[rows]

    def place(self, row: int) -> str:
        """Where the user finds a row."""
        return f"t = {self.times[row]:g} s" if self.lines is None else f"line {self.lines[row]}"

    def interval(self) -> float:
        """The usual seconds between rows."""
        steps = np.diff(self.times)
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def merge(source: str, series: Mapping[str, tuple[Array, Array]]) -> Log:
    """From each column's own rising times and values. Those that came within a tenth of a period share a row."""
    periods = [np.median(np.diff(times)) for times, _ in series.values() if len(times) > 1]
    near, starts = 0.1 * min(periods, default=0.0), array("d")
    for time in array("d", np.unique(np.concatenate([times for times, _ in series.values()])).tobytes()):
        if not starts or time > starts[-1] + near:
            starts.append(time)
    log = Log(source, np.array(starts) - starts[0], {})
    for name, (times, values) in series.items():
        log.columns[name] = np.full(len(starts), np.nan)
        log.columns[name][np.searchsorted(starts, times, side="right") - 1] = np.where(
            np.isfinite(values), values, np.nan
        )
    return log

"""A recording with a file for each day, which a restart continues. Each file is a recording of its own."""

import math
from collections.abc import Callable
from datetime import date
from pathlib import Path

from ..config._config import Config
from ..config._errors import InputError
from ..config._numbers import DAY
from ..config.files._daily import DailyFile, daily_file, daily_files
from ..config.files._file import has_content
from ._events import Event, events_path
from ._log import CLOCK, DAILY
from ._recorder import Recorder, first_line, last_row

FORMAT_VERSION = 1  # the value of the column DAILY
_RETRY = 60.0  # seconds of the run between two attempts to make a day's file


class DailyRecorder:
    """As `Recorder`. A file's `t` counts from its first row, and goes on through an outage as the clock has.

    The date never goes back, so a computer that starts with an old clock goes on in the newest file.

    Attributes:
        path: the file in use.
    """

    def __init__(
        self, config: Config, pattern: Path, header: list[str], today: Callable[[], date] = date.today
    ) -> None:
        self._config, self._pattern, self._today = config, pattern, today
        self._has_clock = header[-1] == CLOCK
        self._place = len(header) - self._has_clock  # of the column DAILY
        self._header = [*header[: self._place], DAILY, *header[self._place :]]
        self._failure, self._dropped_before = "", 0
        self._next_attempt = -math.inf
        self._offset: float | None = None  # from the run's `t` to the file's
        try:
            pattern.parent.mkdir(parents=True, exist_ok=True)
            self._recorder = self._open()
        except OSError as error:
            raise InputError(f"{pattern}: cannot record there: {error.strerror}. Choose another place.") from None

    @property
    def path(self) -> Path:
        return self._file.path

    @property
    def dropped(self) -> int:
        return self._dropped_before + self._recorder.dropped

    @property
    def problem(self) -> str:
        if self._today() < self._file.day:
            behind = f"the clock says that it is {self._today()}, so the recording goes on in {self.path.name}"
            return self._recorder.problem or behind
        return self._recorder.problem or self._failure

    def write(self, row: list[float]) -> None:
        if self._today() > self._file.day and row[0] >= self._next_attempt:
            self._begin_day(row[0])
        if self._offset is None:
            self._offset = self._time_of_next_row(row[-1]) - row[0]
        row = [self._time_in_file(row[0]), *row[1:]]
        self._recorder.write([*row[: self._place], FORMAT_VERSION, *row[self._place :]])

    def write_event(self, event: Event, run_time: float | None) -> None:
        time = None if run_time is None or self._offset is None else max(self._time_in_file(run_time), 0.0)
        self._recorder.write_event(event, time)

    def close(self) -> None:
        self._recorder.close()

    def _open(self) -> Recorder:
        files = daily_files(self._pattern)
        file = max([daily_file(self._pattern, self._today()), *files[-1:]])
        if not self._can_continue(file.path):
            file = daily_file(self._pattern, file.day, file.number + 1)
        self._delete_old([*files, file])  # first, since the disk may be full
        recorder = Recorder(file.path, self._header, overwrite=False, continues=True)
        self._file = file
        self._offset = None
        return recorder

    def _begin_day(self, run_time: float) -> None:
        """If the new file cannot be made, the rows go on in the old one."""
        try:
            old, self._recorder = self._recorder, self._open()
        except (InputError, OSError) as error:
            self._next_attempt = run_time + _RETRY
            self._failure = f"the day's file cannot be made, so the recording goes on in {self.path.name}: {error}"
        else:
            self._dropped_before += old.dropped
            old.close()

    def _can_continue(self, path: Path) -> bool:
        return not has_content(path) or (first_line(path).split(",") == self._header and bool(last_row(path)))

    def _delete_old(self, files: list[DailyFile]) -> None:
        """By their number and not by their age, so that a wrong clock cannot delete them all."""
        self._failure = ""
        if count := self._config["run.keep_days"]:
            kept = sorted({file.day for file in files})[-count:]
            for path in (file.path for file in files if file.day not in kept):
                try:
                    events_path(path).unlink(missing_ok=True)
                    path.unlink(missing_ok=True)
                except OSError as error:
                    self._failure = f"{path} is beyond run.keep_days, but cannot be deleted: {error.strerror}"

    def _time_of_next_row(self, clock: float) -> float:
        if not (last := last_row(self.path)):
            return 0.0
        outage = min(clock - last[-1], DAY) * self._config["run.speed"] if self._has_clock else 0.0
        return last[0] + max(round(outage / self._config.sample_time), 1) * self._config.sample_time

    def _time_in_file(self, run_time: float) -> float:
        """A whole number of samples, without the rounding errors of a long run's time."""
        sample_time = self._config.sample_time
        return float(f"{round((run_time + (self._offset or 0.0)) / sample_time) * sample_time:.15g}")

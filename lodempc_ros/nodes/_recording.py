"""A node's recording: a row for each sample, and the events beside it."""

import time
from pathlib import Path

from ..config._config import Config
from ..config._errors import InputError
from ..config.files._daily import is_daily
from ..config.files._file import has_content
from ..logs._daily import DailyRecorder
from ..logs._events import Event
from ..logs._layout import Layout
from ..logs._log import CLOCK
from ..logs._recorder import Recorder, place_for_run
from .process._restart import Note


class Recording:
    """`run.overwrite` does not cover what this node itself recorded before it crashed.

    Args:
        name: the file that is asked for.
        row_delay: samples from a row's time until it is written.
    """

    def __init__(self, config: Config, name: str, row_delay: float) -> None:
        self._config, self._row_delay, self.layout = config, row_delay, Layout(config)
        self._unfinished = Note("recording")
        overwrite = config["run.overwrite"] and not self._unfinished.inherited
        self._has_clock = not config["run.lockstep"]  # which gives the same file as `lodempc simulate`
        header = self.layout.header + ([CLOCK] if self._has_clock else [])
        path = place_for_run(Path(name).expanduser(), self.layout.header, overwrite=overwrite)
        self.is_daily = is_daily(name)
        if has_content(path) and not overwrite:
            remedy = "Choose another name, or add -p run.overwrite:=true."
            raise InputError(f"{name}: an earlier recording is there. {remedy}")
        self.recorder = DailyRecorder(config, path, header) if self.is_daily else Recorder(path, header, overwrite)
        self._unfinished.leave(str(self.path))
        self._last_row: tuple[int, float] | None = None  # its sample, and the clock's time

    @property
    def path(self) -> Path:
        """The file in use, which is another than was asked for if that holds an earlier run."""
        return self.recorder.path

    def write_row(self, sample: int, row: list[float]) -> None:
        """The row is from `layout`."""
        self._last_row = sample, time.time()
        taken = self._last_row[1] - self._row_delay * self._config.sample_time / self._config["run.speed"]
        self.recorder.write([*row, round(taken, 3)] if self._has_clock else row)

    def write_event(self, event: Event) -> None:
        self.recorder.write_event(event, self._run_time(event))

    def close(self, *, failed: bool) -> None:
        self.recorder.close()
        if not failed:
            self._unfinished.leave("")

    def _run_time(self, event: Event) -> float | None:
        """The recording's `t`, to the nearest sample."""
        if self._last_row is None:
            return None
        config, (sample, written) = self._config, self._last_row
        if not config["run.lockstep"]:
            elapsed = (event.time.timestamp() - written) * config["run.speed"]
            sample += round(elapsed / config.sample_time + self._row_delay)
        return float(f"{sample * config.sample_time:.15g}") if sample >= 0 else None

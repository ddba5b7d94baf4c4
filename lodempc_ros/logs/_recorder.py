"""Writes a run to CSV as it goes."""

import contextlib
import fcntl
import itertools
import math
import os
import stat
from pathlib import Path

from ..config._errors import InputError
from ..config.files._file import has_content
from ._events import Event, append_event, events_path
from ._log import CLOCK

_LONGEST_LINE = 65_536  # bytes


class Recorder:
    """Each row goes to the operating system at once, so a killed run keeps it. A failing disk raises nothing.

    Events go to a second file beside it, unless the recording is a pipe or a device.

    Args:
        continues: whether an earlier recording in this file, and its events, are added to.

    Attributes:
        path: the file in use.
        problem: why rows or events were dropped; empty if none was.
    """

    def __init__(self, path: str | Path, header: list[str], overwrite: bool, *, continues: bool = False) -> None:
        self.problem = ""
        self.path, self.dropped = Path(os.path.expanduser(path)), 0
        try:
            self._file = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NONBLOCK, 0o666)
        except OSError as error:
            raise InputError(f"{path}: cannot record there: {error.strerror}. Choose another place.") from None
        status = os.fstat(self._file)
        if continues:
            self._take_over()
        elif stat.S_ISREG(status.st_mode) and status.st_size:
            if not overwrite:
                os.close(self._file)
                raise InputError(f"{path}: an earlier recording is there. Choose another name, or ask to overwrite it.")
            os.ftruncate(self._file, 0)
        self._header = b"" if continues and status.st_size else (",".join(header) + "\n").encode()
        self._events = events_path(path) if stat.S_ISREG(status.st_mode) else None
        if self._events and self._events.is_file() and not continues:
            self._clear_away(self._events, overwrite)

    def write(self, row: list[float]) -> None:
        data, written = self._header + (",".join(repr(float(value)) for value in row) + "\n").encode(), 0
        try:
            while written < len(data):
                written += os.write(self._file, data[written:])
            self._header = b""
        except OSError as error:
            self.dropped += 1
            self.problem = f"{self.path}: rows could not be recorded: {error.strerror}"
            with contextlib.suppress(OSError):  # leave no half row for later ones to run into
                os.ftruncate(self._file, os.fstat(self._file).st_size - written)

    def write_event(self, event: Event, run_time: float | None) -> None:
        if self._events:
            try:
                append_event(self._events, event, run_time)
            except OSError as error:
                self.problem = f"{self._events}: events could not be recorded: {error.strerror}"

    def _take_over(self) -> None:
        """A power cut may have left half a row."""
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{self.path}: another process records there. Choose another name.") from None
        if cut_off := len(_tail(self.path).rpartition(b"\n")[2]):
            os.ftruncate(self._file, os.fstat(self._file).st_size - cut_off)

    def _clear_away(self, events: Path, overwrite: bool) -> None:
        """The events of an earlier run must not pass for this one's."""
        try:
            if overwrite:
                events.unlink()
            else:
                names = (events.with_name(f"{events.name}.earlier_{number}") for number in itertools.count(1))
                events.rename(next(name for name in names if not os.path.lexists(name)))
        except OSError as error:
            self.close()
            raise InputError(f"{events}: an earlier run's events cannot be moved away: {error.strerror}.") from None

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._file)


def first_line(path: Path) -> str:
    """Empty if it cannot be read."""
    return _first_lines(path, 1)[0]


def clock_span(path: Path) -> tuple[float, float]:
    """The Unix times of a recording's first and last rows; NaN if it has none."""
    header, first = _first_lines(path, 2)
    with contextlib.suppress(ValueError, IndexError):
        if header.endswith(f",{CLOCK}"):
            return float(first.rpartition(",")[2]), last_row(path)[-1]
    return math.nan, math.nan


def last_row(path: Path) -> list[float]:
    """The last whole one; empty if there is none."""
    try:
        return [float(cell) for cell in _tail(path).split(b"\n")[-2].split(b",")]
    except (OSError, IndexError, ValueError):
        return []


def place_for_run(path: Path, header: list[str], *, overwrite: bool) -> Path:
    """So that a command starts a second time: an earlier run with these columns stays, and this goes beside it."""
    is_earlier_run = has_content(path) and first_line(path).removesuffix(f",{CLOCK}") == ",".join(header)
    return next_free(path) if is_earlier_run and not overwrite else path


def next_free(path: Path) -> Path:
    """The first of `run_2.csv`, `run_3.csv`, ... that holds nothing."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(other for other in numbered if not has_content(other))


def _first_lines(path: Path, count: int) -> list[str]:
    with contextlib.suppress(OSError), path.open("rb") as stream:
        return [stream.readline(_LONGEST_LINE).decode(errors="replace").rstrip() for _ in range(count)]
    return [""] * count


def _tail(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 2 * _LONGEST_LINE))
        return stream.read()

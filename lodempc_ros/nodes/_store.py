"""A file in `run.memory`: it is whole or absent at every moment, and says if it is damaged or out of date."""

import contextlib
import hashlib
import itertools
import json
import math
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..config._errors import InputError, shorten
from ..config._numbers import DAY
from ..config.files._replacing import replace_bytes, sync_folder
from ._allowance import Allowance

FORMAT_VERSION = 1
_RETRY = 1.0  # seconds between attempts to write to a disk that has failed
_OVERHEAD = 32_768  # bytes that a file system writes beside a file that is renamed and synced: its journal and folder


class Store:
    """A thread of its own writes the file: a line with the format and a checksum, and a line with the content.

    If a write fails, an empty file `<name>.outdated` is made, which even a full disk has room for. The next good write
    removes it. So whoever finds it knows that something may have been lost.

    Args:
        bytes_per_day: the allowance for the writes that may wait.

    Attributes:
        problem: why the last write failed; empty if it did not.
        found_run: the `run` that was saved with what `load` has given.
    """

    def __init__(self, path: Path, bytes_per_day: float = math.inf) -> None:
        self.path, self.problem, self.found_run = path, "", ""
        self._outdated = path.with_name(f"{path.name}.outdated")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"run.memory: cannot use the folder {path.parent}: {error.strerror}.") from None
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise InputError(f"run.memory: cannot write in the folder {path.parent}. Choose another place.")
        self._seconds_per_byte, self._allowance = DAY / bytes_per_day, Allowance()
        self._pending: tuple[Callable[[], Any], str] | None = None
        self._burst: int | None = 0  # the most urgent of the saves that are pending
        self._retry_at, self._is_writing = math.inf, False
        self._asked = self._tried = 0
        self._closed, self._condition = False, threading.Condition()
        threading.Thread(target=self._run, name="memory", daemon=True).start()

    @property
    def is_marked_outdated(self) -> bool:
        return os.path.exists(self._outdated)

    def load(self) -> tuple[Any, str]:
        """The content, or None if there is none; and why the rig must wait for a reset, or nothing."""
        problem = f"{self.path} is out of date, since a write failed" if self.is_marked_outdated else ""
        try:
            first, _, content = self.path.read_bytes().partition(b"\n")
            header = json.loads(first)
            if header["format_version"] != FORMAT_VERSION:
                version = shorten(header["format_version"])
                return None, self.set_aside(f"has format {version}, and this release reads format {FORMAT_VERSION}")
            is_known = header.keys() <= {"format_version", "sha256", "run"}
            if is_known and header["sha256"] == hashlib.sha256(content.strip()).hexdigest():
                self.found_run = str(header.get("run", ""))
                return json.loads(content), problem
        except FileNotFoundError:
            return None, problem
        except OSError as error:
            return None, self.set_aside(f"cannot be read ({error.strerror})")
        except (ValueError, TypeError, LookupError, RecursionError):
            pass
        return None, self.set_aside("is damaged")

    def set_aside(self, why: str) -> str:
        """Rename the file, and give a sentence that says so."""
        names = (self.path.with_name(f"{self.path.name}.set_aside_{number}") for number in itertools.count(1))
        new = next(name for name in names if not os.path.lexists(name))
        try:
            self._outdated.touch()  # first, or a kill just now would leave what looks like a first start
            self.path.rename(new)
        except OSError as error:
            raise InputError(f"{self.path} {why}, and cannot be set aside: {error.strerror}. Remove it.") from None
        return f"{self.path} {why}. It was set aside as {new.name}"

    def save(self, content: Callable[[], Any], burst: int | None = None, *, run: str = "") -> None:
        """Returns at once. `content` is called in the writing thread, unless a newer one comes first.

        Args:
            burst: by how many writes this one may overdraw the allowance. With None, it is free, and never waits.
            run: a name that is kept beside the content.
        """
        with self._condition:
            self._pending, self._asked = (content, run), self._asked + 1
            self._burst = None if burst is None or self._burst is None else max(burst, self._burst)
            self._condition.notify_all()

    def wait(self, seconds: float) -> bool:
        """Whether all that was given to `save` is on the disk within that time, or waits for the allowance."""
        with self._condition:
            asked = self._asked
            is_done = self._condition.wait_for(
                lambda: self._tried >= asked or not (self._is_writing or self._due() <= time.monotonic()), seconds
            )
            return is_done and not self.problem

    def close(self) -> None:
        """The thread ends once it has tried what is due."""
        with self._condition:
            self._closed = True
            self._condition.notify_all()

    def _due(self) -> float:
        """When the next write is."""
        if self._pending is None:
            return math.inf
        if self._burst is None:
            return -math.inf
        return self._retry_at if self.problem else self._allowance.next_use(self._burst)

    def _run(self) -> None:
        while True:
            with self._condition:
                while (left := self._due() - time.monotonic()) > 0:
                    if self._closed:
                        return
                    self._condition.wait(min(left, DAY))
                assert self._pending is not None
                (content, run), asked, is_counted = self._pending, self._asked, self._burst is not None
                self._pending, self._burst, self._is_writing = None, 0, True
            try:
                size, problem = self._write(content(), run), ""
            except Exception as error:  # whatever it is, it must be told, and not end this thread in silence
                self._mark_outdated()
                size, problem = 0, f"{self.path} cannot be written: {getattr(error, 'strerror', None) or repr(error)}"
            with self._condition:
                self.problem, self._tried, self._is_writing = problem, asked, False
                if problem:
                    self._pending, self._retry_at = self._pending or (content, run), time.monotonic() + _RETRY
                elif is_counted:
                    self._allowance.spend(time.monotonic(), (size + _OVERHEAD) * self._seconds_per_byte)
                self._condition.notify_all()

    def _write(self, content: Any, run: str) -> int:
        """Gives the number of bytes."""
        # Unlike `json.dumps`, `iterencode` lets the control thread run meanwhile.
        data = "".join(json.JSONEncoder(allow_nan=False).iterencode(content)).encode()
        header = {"format_version": FORMAT_VERSION, "sha256": hashlib.sha256(data).hexdigest()}
        first = json.dumps(header | ({"run": run} if run else {})).encode()
        replace_bytes(first + b"\n" + data + b"\n", self.path, self.path.with_name(f"{self.path.name}.new"))
        if self.is_marked_outdated:
            self._outdated.unlink()
            sync_folder(self.path.parent)
        return len(data)

    def _mark_outdated(self) -> None:
        with contextlib.suppress(OSError):
            try:
                self._outdated.touch()
            except OSError:  # no room even for that
                self.path.rename(self._outdated)
            sync_folder(self.path.parent)

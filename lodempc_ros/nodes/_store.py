"""A file in `run.memory`: it is whole or absent at every moment, and says if it is damaged or out of date."""

import contextlib
import hashlib
import itertools
import json
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..config._errors import InputError, shorten
from ..config.files._editing import replace_bytes

FORMAT_VERSION = 1
_RETRY = 1.0  # seconds between attempts to write to a disk that has failed


class Store:
    """A thread of its own writes the file: a line with the format and a checksum, and a line with the content.

    If a write fails, an empty file `<name>.outdated` is made, which even a full disk has room for. The next good write
    removes it. So whoever finds it knows that something may have been lost.

    Attributes:
        problem: why the last write failed; empty if it did not.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.problem = path, ""
        self._outdated = path.with_name(f"{path.name}.outdated")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"run.memory: cannot use the folder {path.parent}: {error.strerror}.") from None
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise InputError(f"run.memory: cannot write in the folder {path.parent}. Choose another place.")
        self._pending: Callable[[], Any] | None = None
        self._asked = self._tried = 0
        self._closed, self._condition = False, threading.Condition()
        threading.Thread(target=self._run, name="memory", daemon=True).start()

    def load(self) -> tuple[Any, str]:
        """The content, or None if there is none; and why the rig must wait for a reset, or nothing."""
        problem = f"{self.path} is out of date, since a write failed" if self._outdated.exists() else ""
        try:
            first, _, content = self.path.read_bytes().partition(b"\n")
            header = json.loads(first)
            if header["format_version"] != FORMAT_VERSION:
                version = shorten(header["format_version"])
                return None, self.set_aside(f"has format {version}, and this release reads format {FORMAT_VERSION}")
            if header["sha256"] == hashlib.sha256(content.strip()).hexdigest():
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

    def save(self, content: Callable[[], Any]) -> None:
        """Returns at once. `content` is called in the writing thread, unless a newer one comes first."""
        with self._condition:
            self._pending, self._asked = content, self._asked + 1
            self._condition.notify_all()

    def wait(self, seconds: float) -> bool:
        """Whether all that was given to `save` is on the disk within that time."""
        with self._condition:
            asked = self._asked
            return self._condition.wait_for(lambda: self._tried >= asked, seconds) and not self.problem

    def close(self) -> None:
        """The thread ends once it has tried what is pending."""
        with self._condition:
            self._closed = True
            self._condition.notify_all()

    def _run(self) -> None:
        content = None  # stays set while it could not be written
        while True:
            with self._condition:
                self._condition.wait_for(lambda: self._pending or self._closed, _RETRY if content else None)
                if self._closed and not self._pending:
                    return
                content, asked, self._pending = self._pending or content, self._asked, None
            assert content is not None
            try:
                self._write(content())
                self.problem, content = "", None
            except Exception as error:  # whatever it is, it must be told, and not end this thread in silence
                self._mark_outdated()
                self.problem = f"{self.path} cannot be written: {getattr(error, 'strerror', None) or repr(error)}"
            with self._condition:
                self._tried = asked
                self._condition.notify_all()

    def _write(self, content: Any) -> None:
        # Unlike `json.dumps`, `iterencode` lets the control thread run meanwhile.
        data = "".join(json.JSONEncoder(allow_nan=False).iterencode(content)).encode()
        header = json.dumps({"format_version": FORMAT_VERSION, "sha256": hashlib.sha256(data).hexdigest()})
        replace_bytes(header.encode() + b"\n" + data + b"\n", self.path, self.path.with_name(f"{self.path.name}.new"))
        self._outdated.unlink(missing_ok=True)
        self._sync_folder()

    def _mark_outdated(self) -> None:
        with contextlib.suppress(OSError):
            try:
                self._outdated.touch()
            except OSError:  # no room even for that
                self.path.rename(self._outdated)
            self._sync_folder()

    def _sync_folder(self) -> None:
        folder = os.open(self.path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

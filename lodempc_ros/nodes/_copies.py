"""One file of `run.memory` in its two copies, and whether what they hold is known to be current."""

import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._shared_memory import copy_in_ram
from ._store import Store


class Copies:
    """The copy in RAM gets every change. The disk wears, so it gets only as many as its allowance lets through.

    While a node runs, both files name its run. At an orderly end, the disk gets the last content and no such name. So
    the content is current if the disk's file names no run, or if the RAM has a whole copy of the same run. Otherwise
    nothing shows that the disk still took writes at the end: one that has become read-only cannot even be marked.

    Attributes:
        is_current: whether `load` has found that proof.
    """

    def __init__(self, path: Path, bytes_per_day: float) -> None:
        self.disk, self.is_current = Store(path, bytes_per_day), True
        self._ram = Store(copy) if (copy := copy_in_ram(path)) else None
        self._run = secrets.token_hex(6)
        self._content: Callable[[], Any] | None = None

    def load(self) -> tuple[Any, str]:
        """As `Store.load`."""
        content, problem = self.disk.load()
        if not self.disk.found_run:
            return content, problem
        newer, problem_in_ram = self._ram.load() if self._ram else (None, "")
        if self._ram and not problem_in_ram and self._ram.found_run == self.disk.found_run:
            self._run = self.disk.found_run  # or an end between the first two writes would part the copies
            return newer, problem
        self.is_current = False
        return content, problem

    def save(self, content: Callable[[], Any], burst: int | None) -> None:
        """As `Store.save`. Without room on the disk's allowance, only the RAM gets it for now."""
        self._content = content
        if self._ram:
            self._ram.save(content, run=self._run)
        self.disk.save(content, burst, run=self._run)

    def wait(self, seconds: float) -> bool:
        """Whether all that is due has been written, and the disk has not failed."""
        if self._ram:
            self._ram.wait(seconds)
        return self.disk.wait(seconds)

    def close(self, seconds: float) -> None:
        """The copy in RAM stays unless the disk has all of it."""
        if self._content:
            self.disk.save(self._content)
        is_on_disk = self.wait(seconds)
        self.disk.close()
        if self._ram:
            self._ram.close()
            if self._content and is_on_disk:
                self._ram.path.unlink(missing_ok=True)

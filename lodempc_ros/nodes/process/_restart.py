"""What a node needs to know when it is started again by the same parent, as launch does with `respawn=True`."""

import contextlib
import hashlib
import itertools
import os
import sys
from pathlib import Path

from rclpy.logging import get_logging_directory

from ...config._errors import InputError
from ...config.files._file import has_content
from ...logs._log import CLOCK


class Note:
    """A line of text for the next process with this parent, folder and arguments. A failing disk raises nothing.

    Attributes:
        inherited: what the last such process left; empty if nothing.
    """

    def __init__(self, subject: str) -> None:
        identity = repr((os.getppid(), os.path.realpath("/proc/self/cwd"), os.environ.get("ROS_DOMAIN_ID"), sys.argv))
        name = f"lodempc_{subject}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}.txt"
        self._path, self.inherited = Path(get_logging_directory(), name), ""
        with contextlib.suppress(OSError):
            self.inherited = self._path.read_text(encoding="utf-8", errors="replace")
        self._text = self.inherited

    def leave(self, text: str) -> None:
        """Empty text removes the note."""
        if text != self._text:
            self._text = text
            with contextlib.suppress(OSError):
                if text:
                    self._path.write_text(text, encoding="utf-8")
                else:
                    self._path.unlink()


def next_free(path: Path) -> Path:
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(other for other in numbered if not has_content(other))


def place_for_recording(name: str, header: list[str], *, overwrite: bool) -> Path:
    """`run.csv`, or the first free one of `run_2.csv`, `run_3.csv`, ... if it holds an earlier run of this rig."""
    path = Path(name).expanduser()
    if overwrite or not has_content(path):
        return path
    first_line = ",".join(header).encode()
    with contextlib.suppress(OSError), path.open("rb") as stream:
        if stream.readline(2 * len(first_line)).rstrip().removesuffix(f",{CLOCK}".encode()) == first_line:
            return next_free(path)
    raise InputError(f"{name}: an earlier recording is there. Choose another name, or add -p run.overwrite:=true.")

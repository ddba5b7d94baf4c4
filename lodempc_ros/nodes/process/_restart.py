"""What a node needs to know when it is started again by the same parent, as launch does with `respawn=True`."""

import contextlib
import hashlib
import os
import sys
from pathlib import Path

from rclpy.logging import get_logging_directory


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

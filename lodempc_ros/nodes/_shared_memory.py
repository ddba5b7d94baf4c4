"""Where a file of `run.memory` has its copy in RAM, which outlasts a process but not a restart of the computer."""

import hashlib
import os
import stat
from pathlib import Path

_SHARED_MEMORY = Path("/dev/shm")


def copy_in_ram(file: Path) -> Path | None:
    """None on a computer without such a place, or if another user could have written there."""
    folder = _SHARED_MEMORY / f"lodempc_{os.geteuid()}"
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != os.geteuid() or status.st_mode & 0o077:
        return None
    place = hashlib.sha256(os.fsencode(file.parent.resolve())).hexdigest()[:16]
    return folder / f"{place}_{file.name}"

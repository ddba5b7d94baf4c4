"""A folder for what is slow to make and quick to load. Without it, starting is only slower."""

import contextlib
import hashlib
import os
import tempfile
from pathlib import Path

MAX_FILES = 2000  # most have a few kB


def users_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "lodempc_ros"


def load(folder: Path, key: str) -> bytes | None:
    """What was stored, if it is whole and this user wrote it."""
    with contextlib.suppress(OSError), open(folder / key, "rb") as stream:
        digest, content = stream.read(32), stream.read()
        mine = not hasattr(os, "getuid") or os.fstat(stream.fileno()).st_uid == os.getuid()
        if mine and hashlib.sha256(key.encode() + content).digest() == digest:
            return content
    return None


def store(folder: Path, key: str, content: bytes) -> None:
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as stream:
            stream.write(hashlib.sha256(key.encode() + content).digest() + content)
        os.replace(stream.name, folder / key)


def drop_oldest(folder: Path) -> None:
    with contextlib.suppress(OSError):
        for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-MAX_FILES]:
            old.unlink()

"""Replaces a file's content so that a full disk or a power cut does not leave half of it."""

import contextlib
import errno
import os
import shutil
from pathlib import Path

# The folder takes no new file, the file cannot be given to its owner, or it is a mount point.
_CANNOT_RENAME = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV, errno.EINVAL)


def replace_text(text: str, path: Path) -> None:
    """For a user's file, which keeps its owner, its permissions and every link to it.

    Where a new file cannot stand in for the old one, the old one is overwritten.
    """
    target, content = path.resolve(), text.encode("utf-8", "surrogateescape")
    if not (target.exists() and target.stat().st_nlink > 1):
        try:
            replace_bytes(content, target, target.with_name(f".{target.name}.{os.getpid()}"), keep_owner=True)
            return
        except OSError as error:
            if error.errno not in _CANNOT_RENAME or not target.exists():
                raise
    _overwrite(content, target)


def replace_bytes(content: bytes, target: Path, draft: Path, *, keep_owner: bool = False) -> None:
    """By way of the file `draft`, which is in the same folder."""
    try:
        with draft.open("wb") as stream:
            if target.exists() and not draft.is_symlink():
                if keep_owner:
                    os.fchown(stream.fileno(), target.stat().st_uid, target.stat().st_gid)
                shutil.copystat(target, draft)  # with its access lists; the write then gives it a new time
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """A new name is on the disk only once its folder is. Some network file systems cannot do this."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.EACCES, errno.ENOTSUP):
            raise


def _overwrite(content: bytes, target: Path) -> None:
    """What lies beyond the old end is written first, so that a full disk fails before anything is lost."""
    with target.open("r+b", buffering=0) as stream:
        old = stream.readall()
        try:
            _write_at(stream.fileno(), content[len(old) :], len(old))
            _write_at(stream.fileno(), content, 0)
        except OSError:
            stream.truncate(len(old))
            _write_at(stream.fileno(), old, 0)
            raise
        stream.truncate(len(content))
        os.fsync(stream.fileno())


def _write_at(descriptor: int, content: bytes, offset: int) -> None:
    written = 0
    while written < len(content):
        written += os.pwrite(descriptor, content[written:], offset + written)
    os.fsync(descriptor)

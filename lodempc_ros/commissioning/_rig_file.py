"""The user's own rig file, which commissioning changes. Each change can be shown first, and the old file is kept."""

import difflib
import itertools
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..config._config import Config, differences, merge
from ..config._errors import InputError
from ..config._ownership import CONTROLLER
from ..config.files._editing import rewrite
from ..config.files._file import read, read_for_nodes, shipped_files
from ..config.files._replacing import replace_text, sync_folder
from ..config.files._yaml import decode

_GUESS = re.compile(r"  # GUESS[^\r\n]*")


@dataclass(frozen=True)
class Edit:
    """`changes` are by key, as for `Config.replace`."""

    changes: dict[str, Any]
    old: bytes
    new: str
    id: str = field(default_factory=lambda: secrets.token_hex(6))

    def diff(self) -> list[str]:
        """In the unified format, without its two header lines."""
        lines = difflib.unified_diff(decode(self.old).splitlines(), self.new.splitlines(), lineterm="", n=2)
        return [line.encode(errors="replace").decode() for line in list(lines)[2:]]


def _without_stale_guesses(new: str, old: str) -> str:
    """A value that `init` has marked as a guess is none any longer once it has been replaced."""
    guesses, lines = set(_GUESS.findall(old)), set(old.splitlines())

    def unmarked(line: re.Match[str]) -> str:
        mark = _GUESS.search(line[0])
        return line[0].replace(mark[0], "") if mark and mark[0] in guesses and line[0] not in lines else line[0]

    return re.sub(r"[^\r\n]+", unmarked, new)


class RigFile:
    """Its methods raise InputError, and the file is then as it was."""

    def __init__(self, path: Path, namespace: str) -> None:
        self.path, self._namespace = path, namespace
        self._in_force = self._read(path) if path.is_file() else {}  # a pipe cannot be read twice

    def require_writable(self) -> None:
        """So that a long test is not made in vain."""
        target = self.path.resolve()
        if target in (each.resolve() for each in shipped_files().values()):
            raise InputError(f"{self.path} comes with the package. Copy it, and start again with your copy.")
        if not (target.is_file() and os.access(target, os.W_OK) and os.access(target.parent, os.W_OK)):
            raise InputError(f"{self.path}: no permission to change this file and to keep the old one beside it.")
        if edited := differences(self._in_force, self._read(self.path)):
            raise InputError(f"{self.path}: {next(iter(edited))} has been edited since this run began. Start it again.")

    def propose(self, changes: Mapping[str, Any], comments: Mapping[str, str] | None = None) -> Edit:
        """Writes nothing."""
        self.require_writable()
        old, values = self.path.read_bytes(), read(self.path)
        before, after = (Config(each, str(self.path)) for each in (values, merge(values, changes)))
        if not (changed := differences(before.values, after.values)):
            raise InputError(f"{self.path} has these values already.")
        text = rewrite(after, self.path, comments)
        if text is None or not self._takes_effect(text, changed):
            lines = ", ".join(f"{key}: {value}" for key, value in changed.items() if value is not None)
            cause = "it cannot be edited in place, perhaps since it has blocks for several nodes or rigs"
            raise InputError(f"{self.path}: {cause}. Write these values into it yourself: {lines}")
        return Edit(changed, old, _without_stale_guesses(text, decode(old)))

    def save(self, edit: Edit) -> Path:
        """Gives the old file's new name."""
        try:
            if self.path.read_bytes() != edit.old:
                raise InputError(f"{self.path} has been edited since this change was shown. Look at the change again.")
            backup = self._keep(edit.old)
            replace_text(edit.new, self.path)
        except OSError as error:
            raise InputError(f"{self.path}: cannot be saved: {error.strerror}. It is unchanged.") from None
        self._in_force = self._read(self.path)
        return backup

    def _keep(self, content: bytes) -> Path:
        target = self.path.resolve()
        names = (target.with_stem(f"{target.stem}.before_{number}") for number in itertools.count(1))
        backup = next(name for name in names if not os.path.lexists(name))
        with backup.open("xb") as stream:
            shutil.copymode(target, backup)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        sync_folder(backup.parent)
        return backup

    def _takes_effect(self, text: str, changes: Mapping[str, Any]) -> bool:
        """A block for this namespace or for one node may override what was edited."""
        with tempfile.TemporaryDirectory() as folder:
            replace_text(text, draft := Path(folder, self.path.name))
            values = Config(self._read(draft), str(self.path)).values
        return all(values.get(key) == value for key, value in changes.items())

    def _read(self, path: Path) -> dict[str, Any]:
        return read_for_nodes(path, self._namespace)[0][CONTROLLER]

"""Lets a node take up an edit of its rig file.

The node may run on a copy of that file, or with `-p` flags on top of it. So only what has changed in the file since
the node read it is applied to what the node runs on.
"""

import contextlib
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from ...config._config import Config, differences
from ...config._errors import ConfigError
from ...config.files._file import read_for_nodes

RELOAD_SERVICE = "reload"
_CHANGES_VARIABLE = "LODEMPC_RELOADED"  # private: from a process to the one that replaces it


class SourceFile:
    """The user's file behind a node's rig."""

    def __init__(self, config: Config, node: str, namespace: str) -> None:
        self._path, self._node, self._namespace = Path(config.source), node, namespace
        self._values: Mapping[str, Any] | None = None
        with contextlib.suppress(ConfigError):
            self._values = self._read() if self._path.is_file() else None

    def changes(self) -> dict[str, Any]:
        """Since the start. ConfigError if there are none, as on a computer whose copy of the file is the old one."""
        if self._values is None:
            raise ConfigError(f"{self._path}: this node could not read that file at its start.")
        if not (changes := differences(self._values, self._read())):
            raise ConfigError(f"{self._path}: has not changed on the computer of {self._node}.")
        return changes

    def mark_as_read(self) -> None:
        self._values = self._read()

    def _read(self) -> Mapping[str, Any]:
        return read_for_nodes(self._path, self._namespace)[0][self._node]


def with_inherited_changes(config: Config) -> Config:
    changes = json.loads(os.environ.get(_CHANGES_VARIABLE, "[]"))
    for each in changes:
        config = config.replace(each)
    return config


def start_again(changes: Mapping[str, Any]) -> NoReturn:
    """Replace this process, which keeps its id. So whoever supervises it sees no end."""
    earlier = json.loads(os.environ.get(_CHANGES_VARIABLE, "[]"))
    sys.stdout.flush()
    sys.stderr.flush()
    os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # the sockets of DDS
    os.execve(sys.executable, sys.orig_argv, {**os.environ, _CHANGES_VARIABLE: json.dumps([*earlier, changes])})

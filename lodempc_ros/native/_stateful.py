"""Workspaces that give their state as plain data, and take it back."""

from typing import Any

import numpy as np

from .._types import Array
from ._workspace import Workspace


class Stateful(Workspace):
    """A subclass names with `keep` the attributes that make up its state.

    The state is saved in the rig's units, so that an object which was built for other limits can go on from it.
    """

    def keep(self, *names: str, scale: Array | float = 1, offset: Array | float = 0) -> None:
        """Each is another `Stateful`, or an array whose value in the rig's units is offset + scale × array."""
        self._kept: dict[str, tuple[Any, Any]] = getattr(self, "_kept", {}) | dict.fromkeys(names, (scale, offset))

    def save(self) -> dict[str, Any]:
        saved = {}
        for name, (scale, offset) in self._kept.items():
            part = getattr(self, name)
            saved[name] = part.save() if isinstance(part, Stateful) else (offset + scale * part).tolist()
        return saved

    def restore(self, saved: dict[str, Any]) -> None:
        """An array that has another shape here than it had there stays as it is."""
        for name, (scale, offset) in self._kept.items():
            part = getattr(self, name)
            if isinstance(part, Stateful):
                part.restore(saved[name])
            elif np.shape(saved[name]) == part.shape:
                part[...] = (np.array(saved[name]) - offset) / scale

"""The memory that compiled kernels work on."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Routine:
    """Machine code that takes arrays and returns nothing. A kernel calls it as Python does."""

    address: int
    call: Callable[..., None]

    def __call__(self, *arrays: Array) -> None:
        self.call(*(array.__array_interface__["data"][0] for array in arrays))


@dataclass(frozen=True)
class Field:
    """Where an attribute lies in its workspace's buffer, counted in 8-byte words."""

    offset: int
    value: Any


class Workspace:
    """Attributes that Python and machine code share, so that a step allocates and copies nothing.

    A subclass sets its attributes and then calls `pack`. After that:

    - an array (float64 or int64) is a view into one buffer: change it in place, and never rebind it;
    - an int is a constant of the compiled code, as are the arrays' shapes;
    - a float, a `Routine` and another `Workspace` can be read by kernels, and cannot change, except by `rebind`.

    `layout` is all that compiled code depends on, so workspaces with the same one share it.
    """

    def pack(self) -> None:
        fields, size = {}, 0
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | float | Routine | Workspace):
                fields[name] = Field(size, value)
                size += value.size if isinstance(value, np.ndarray) else 1
        parts = [(name, _describe(value)) for name, value in vars(self).items() if name in fields or type(value) is int]
        self.layout: str = hashlib.sha256(repr(parts).encode()).hexdigest()
        self.buffer: Array = np.zeros(size)
        self.fields: dict[str, Field] = fields
        for name, field in fields.items():
            if isinstance(field.value, np.ndarray):
                view = self.view(self.buffer, name)
                view[...] = field.value
                fields[name] = Field(field.offset, view)
                setattr(self, name, view)
            elif isinstance(field.value, float):
                self.buffer[field.offset] = field.value
            else:
                self.buffer.view(np.uint64)[field.offset] = field.value.address
        self.address: int = self.buffer.ctypes.data

    def rebind(self, name: str, other: "Workspace") -> None:
        """Point at another workspace. It may differ from the old one only in the length of a last, flat array."""
        self.fields[name] = Field(self.fields[name].offset, other)
        self.buffer.view(np.uint64)[self.fields[name].offset] = other.address
        setattr(self, name, other)

    def view(self, buffer: Array, name: str) -> Any:
        """The array `name` within `buffer`, which is the live buffer or a copy of it."""
        field = self.fields[name]
        return buffer[field.offset : field.offset + field.value.size].view(field.value.dtype).reshape(field.value.shape)

    def __reduce__(self) -> Any:
        raise TypeError(
            "a controller holds machine code and cannot be copied or pickled; build another from its Config"
        )


def _describe(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str
    if isinstance(value, Workspace):
        return value.layout
    return value if type(value) is int else type(value).__name__

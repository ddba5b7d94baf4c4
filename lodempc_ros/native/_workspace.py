"""The memory that compiled kernels work on."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array


@dataclass(frozen=True)
class Routine:
    """Machine code that takes arrays and returns nothing. A kernel calls it as Python does.

    It is the function `name` of the module that `write_ir` gives.
    """

    address: int
    call: Callable[..., Any]
    name: str
    write_ir: Callable[[], str]

    def __call__(self, *arrays: Array) -> None:
        self.call(*(array.__array_interface__["data"][0] for array in arrays))


@dataclass(frozen=True)
class Stage:
    """A kernel that has been compiled for one workspace. Another kernel calls it with that, and gets its int."""

    address: int
    call: Callable[[], int]
    kernel: Callable[[Any], int]

    def __call__(self, workspace: Any) -> int:
        return self.call()


@dataclass(frozen=True)
class Field:
    """Where an attribute lies in its workspace's buffer, counted in 8-byte words."""

    offset: int
    value: Any


class Workspace:
    """Attributes that Python and machine code share, so that a step allocates and copies nothing.

    A subclass sets its attributes and then calls `pack`. After that:

    - an array (float64 or int64) is a view into one buffer: change it in place;
    - a float can be read by kernels, and assigned by Python;
    - an int or a boolean is a constant of the compiled code, as are the arrays' shapes;
    - a `Routine`, a `Stage` and another `Workspace` can be read by kernels, and the last replaced by `rebind`.

    Any other assignment to one of these raises `AttributeError`. Further attributes are for Python alone.
    `layout` is all that compiled code depends on, so workspaces with the same one share it.
    """

    def pack(self) -> None:
        if hasattr(self, "address"):
            raise AttributeError(f"{type(self).__name__} is packed already")
        fields, size = {}, 0
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray) and value.dtype not in (np.float64, np.int64):
                raise TypeError(f"{type(self).__name__}.{name} must hold float64 or int64, not {value.dtype}")
            if isinstance(value, np.ndarray | float | Routine | Stage | Workspace):
                fields[name] = Field(size, value)
                size += value.size if isinstance(value, np.ndarray) else 1
        self.packed_ints: dict[str, int] = {name: v for name, v in vars(self).items() if type(v) in (int, bool)}
        self.fields: dict[str, Field] = fields
        self.layout: str = hashlib.sha256(repr((_describe_fields(self), self.packed_ints)).encode()).hexdigest()
        self.stages: dict[Callable[[Any], int], Stage] = {}  # the kernels that have been compiled for it
        self.buffer: Array = np.zeros(size)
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

    if not TYPE_CHECKING:  # mypy would take any misspelt attribute for one that this method accepts

        def __setattr__(self, name: str, value: Any) -> None:
            if hasattr(self, "address"):
                value = self._assign_packed(name, value)
            super().__setattr__(name, value)

    def _assign_packed(self, name: str, value: Any) -> Any:
        """The value for Python to keep, once the compiled code sees the same."""
        field = self.fields.get(name)
        if field and isinstance(field.value, float):
            self.buffer[field.offset] = value = float(value)
        elif field and value is not field.value:  # `w.array += 1` assigns the array itself
            raise AttributeError(f"{type(self).__name__}.{name} is packed: change an array in place, or use `rebind`")
        elif name in self.packed_ints and value != self.packed_ints[name]:
            raise AttributeError(f"{type(self).__name__}.{name} is a constant of the compiled code: use an array")
        return value

    def rebind(self, name: str, other: "Workspace") -> None:
        """Point at another workspace. It may differ from the old one only in the length of a last, flat array.

        Compiled code keeps the first length, so kernels must use only computed indices on it, and not `len`.
        """
        field = self.fields[name]
        old, new = ((_describe_fields(each, open_end=True), each.packed_ints) for each in (field.value, other))
        if old != new:
            raise TypeError(f"{type(self).__name__}.{name} cannot be rebound to a workspace of another layout")
        self.fields[name] = Field(field.offset, other)
        self.buffer.view(np.uint64)[field.offset] = other.address
        setattr(self, name, other)

    def view(self, buffer: Array, name: str) -> Any:
        """The array `name` within `buffer`, which is the live buffer or a copy of it."""
        field = self.fields[name]
        return buffer[field.offset : field.offset + field.value.size].view(field.value.dtype).reshape(field.value.shape)

    def __reduce__(self) -> Any:
        raise TypeError(
            "a controller holds machine code and cannot be copied or pickled; build another from its Config"
        )


def _describe_fields(workspace: Workspace, open_end: bool = False) -> list[tuple[str, object]]:
    """With `open_end`, the length of a last, flat array is left out."""
    parts = []
    for count, (name, field) in enumerate(workspace.fields.items(), 1):
        value = field.value
        if open_end and count == len(workspace.fields) and isinstance(value, np.ndarray):
            value = value[:0] if value.ndim == 1 else value
        parts.append((name, _describe(value)))
    return parts


def _describe(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str
    return value.layout if isinstance(value, Workspace) else type(value).__name__

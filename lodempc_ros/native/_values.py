"""The operands of a kernel's IR, and their types."""

from dataclasses import dataclass
from typing import Any

from ._link import literal

INT, FLOAT, BOOL, POINTER, VOID = "i64", "double", "i1", "ptr", "void"
_WORDS = {INT: "an int", FLOAT: "a float", BOOL: "a boolean", POINTER: "an array or a workspace", VOID: "None"}


class Unsupported(TypeError):
    """Python that the translator does not compile. The message continues "a kernel cannot"."""


@dataclass(slots=True)  # never changed, but a frozen one takes four times as long to build
class Value:
    """An IR operand. An array is a pointer with a `shape`; a workspace or routine is a pointer with an `owner`."""

    code: str
    type: str
    shape: tuple[int, ...] | None = None
    element: str = FLOAT
    owner: Any = None

    def at(self, code: str) -> "Value":
        return Value(code, self.type, self.shape, self.element, self.owner)

    @property
    def kind(self) -> tuple[Any, ...]:
        return self.type, self.shape, self.element, id(self.owner)

    @property
    def is_constant(self) -> bool:
        return self.type == INT and self.code[0] != "%"

    def constant_int(self, role: str) -> int:
        if not self.is_constant:
            raise Unsupported(f"take anything but a constant int as {role}")
        return int(self.code)

    def require(self, wanted: str) -> "Value":
        if self.type != wanted:
            raise Unsupported(f"use {_WORDS[self.type]} as {_WORDS[wanted]}")
        return self


def constant(value: object) -> Value:
    if isinstance(value, bool):
        return Value(str(value).lower(), BOOL)
    if isinstance(value, int) and -(2**63) <= value < 2**63:
        return Value(str(int(value)), INT)
    if isinstance(value, float):
        return Value(literal(value), FLOAT)
    raise Unsupported(f"use {value!r}")

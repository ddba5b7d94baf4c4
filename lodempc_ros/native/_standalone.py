"""Translates kernels for a C program, which has neither Python nor a heap.

Every attribute that they use gets a fixed place in one block of memory, which the caller owns. So the block holds no
address, and can be copied or moved. A stage or a routine is called by its name.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ._builder import Builder
from ._source import source_of
from ._translator import DECLARATIONS, Module
from ._values import INT, POINTER, VOID, Value
from ._workspace import Routine, Stage, Workspace

_LONGEST_GAP = 4  # words that are zero, up to which storing them takes less room than a further copy
_INDEX_ERROR = """
declare void @llvm.trap()
define internal void @index_error(ptr %message) cold nounwind {
  call void @llvm.trap()
  unreachable
}
"""


class Standalone(Module):
    """Call `add_function` for each of the library's functions, and last `add_initialiser`.

    Args:
        left_out: kernels whose results only Python reads.

    Attributes:
        functions: the names of those that C can call.
        routines: the names that other modules must define, and what they stand for.
    """

    def __init__(self, workspace: Workspace, left_out: Collection[Callable[..., None]]) -> None:
        super().__init__()
        self._workspace, self._left_out = workspace, left_out
        self._offsets: dict[tuple[int, str], int] = {}
        self._contents: list[Array] = []
        self.words, self.functions, self.routines = 0, list[str](), dict[str, Routine]()

    def ir(self) -> str:
        return DECLARATIONS + _INDEX_ERROR + "\n".join(self.definitions)

    def add_function(self, name: str, kernel: Callable[..., Any], arguments: Sequence[Value] = ()) -> None:
        """C gives it the block, and then the `arguments`. There, an int has 32 bits."""
        callee = self.specialise(kernel, [Value("", POINTER, owner=self._workspace), *arguments])
        result = source_of(kernel).result
        declared, passed, lines = ["ptr %block"], ["ptr %block"], []
        for k, argument in enumerate(arguments):
            declared.append(f"{_in_c(argument.type)} %given{k}")
            passed.append(f"{argument.type} %{'wide' if argument.type == INT else 'given'}{k}")
            lines += [f"%wide{k} = sext i32 %given{k} to i64"] if argument.type == INT else []
        call = f"call {result} {callee}({', '.join(passed)})"
        if result == INT:
            lines += [f"%result = {call}", "%narrow = trunc i64 %result to i32", "ret i32 %narrow"]
        else:
            lines += [call, "ret void"] if result == VOID else [f"%result = {call}", f"ret {result} %result"]
        self._add(name, f"{'signext ' * (result == INT)}{_in_c(result)} @{name}({', '.join(declared)})", lines)

    def add_initialiser(self, name: str) -> None:
        """It gives the block the attributes' present values."""
        image = np.concatenate(self._contents).view(np.int64)
        lines = [f"call void @llvm.memset.p0.i64(ptr align 8 %block, i8 0, i64 {8 * self.words}, i1 0)"]
        filled = np.flatnonzero(image)
        for k, run in enumerate(np.split(filled, np.flatnonzero(np.diff(filled) > _LONGEST_GAP + 1) + 1)):
            words = image[run[0] : run[-1] + 1].tolist()
            listed = ", ".join(f"i64 {word}" for word in words)
            self.definitions.append(f"@first.{k} = private constant [{len(words)} x i64] [{listed}], align 8")
            lines.append(f"%at{k} = getelementptr double, ptr %block, i64 {run[0]}")
            lines.append(
                f"call void @llvm.memcpy.p0.p0.i64(ptr align 8 %at{k}, ptr @first.{k}, i64 {8 * len(words)}, i1 0)"
            )
        self._add(name, f"void @{name}(ptr %block)", [*lines, "ret void"])

    def _add(self, name: str, head: str, lines: list[str]) -> None:
        self.functions.append(name)
        self.definitions.append("\n".join([f"define {head} nounwind {{", *lines, "}"]))

    # In place of the pointers that a workspace holds in Python's process

    def specialise(self, kernel: Callable[..., Any], arguments: Sequence[Value], export: bool = False) -> str:
        if kernel in self._left_out:
            return self.define(kernel, "nothing", lambda name: f"define internal void @{name}(ptr %w) {{ ret void }}")
        return super().specialise(kernel, arguments, export)

    def address(self, ir: Builder, workspace: Value, name: str) -> str:
        key = id(workspace.owner), name
        if key not in self._offsets:
            field = workspace.owner.fields[name]
            self._contents.append(workspace.owner.buffer[field.offset : field.offset + np.size(field.value)])
            self._offsets[key], self.words = self.words, self.words + len(self._contents[-1])
        return ir.advance(workspace.code, str(self._offsets[key]))

    def part(self, ir: Builder, workspace: Value, name: str) -> str:
        return workspace.code

    def callee(self, routine: Value, arguments: Sequence[Value]) -> str:
        owner = routine.owner
        if isinstance(owner, Stage):
            return self.specialise(owner.kernel, arguments)

        def declare(name: str) -> str:
            self.routines[name] = owner
            return f"declare void @{name}({', '.join(['ptr'] * len(arguments))}) nounwind"

        return self.define(owner.address, owner.name, declare)


def _in_c(kind: str) -> str:
    return "i32" if kind == INT else kind

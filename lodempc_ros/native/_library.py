"""Builds a static library for a target, and measures the memory that it needs."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from ._archive import write_archive
from ._link import is_optimising, optimise, using_llvm
from ._standalone import Standalone
from ._targets import Target

_CALL = 16  # bytes of stack for a return address
_BEYOND_OUR_CALLS = 1024  # bytes of stack for libm, the compiler's helpers and x86-64's red zone
# LLVM gives no other access to a frame's size than a warning that it exceeds this limit.
_REPORTS_FRAME = '"warn-stack-size"="0"'
_FRAME = re.compile(r"stack frame size \((\d+)\) exceeds limit \(0\) in function '(.+)'")


@dataclass(frozen=True)
class Library:
    """The sizes are in bytes. `flash` is the code and its constants, without libm and the compiler's helpers."""

    archive: bytes
    flash: int
    ram: int
    stack: int


def build_library(code: Standalone, target: Target) -> Library:
    with using_llvm():
        level = int(is_optimising())
        machine, module = target.machine(level), _parse(code.ir(), target)
        for name, routine in code.routines.items():
            part = _parse(routine.write_ir(), target)
            for function in _defined(part):
                if function.name == routine.name:
                    function.name = name
                else:
                    function.linkage = "internal"
            module.link_in(part)
        for function in _defined(module):
            if function.name not in code.functions:
                function.linkage = "internal"
        optimise(module, machine, level)
        calls = {function.name: set(re.findall(r'call .*?@"?([\w.]+)', str(function))) for function in _defined(module)}
        with _standard_error() as warnings:
            content = bytes(machine.emit_object(module))
        sections = llvm.ObjectFileRef.from_data(content).sections()
        flash = sum(each.size() for each in sections if (each.name() or b"").startswith((b".text", b".rodata")))
    if not target.has_system:  # a linker warns if only some objects have this note, and newlib's have none
        content = content.replace(b".note.GNU-stack\0", b".note.no-system\0")
    frames = {name: int(size) for size, name in _FRAME.findall(warnings[0])}
    return Library(write_archive(content, code.functions), flash, 8 * code.words, _deepest(calls, frames))


def _parse(ir: str, target: Target) -> Any:
    """A microcontroller has little flash, and gains little from loops that are unrolled."""

    def with_attributes(head: re.Match[str]) -> str:
        is_small = not (target.has_system or "optnone" in head[1])
        return f"{head[1]} {'optsize' if is_small else ''} {_REPORTS_FRAME} {{"

    return llvm.parse_assembly(re.sub(r"(?m)^(define .*?) \{", with_attributes, ir))


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _deepest(calls: Mapping[str, set[str]], frames: Mapping[str, int]) -> int:
    """No kernel calls itself, and each has a frame of a fixed size."""
    if not frames:
        raise RuntimeError("LLVM has not reported the size of any stack frame")

    @cache
    def depth(name: str) -> int:
        return frames.get(name, 0) + _CALL + max(map(depth, calls[name]), default=0) if name in calls else 0

    return max(map(depth, calls)) + _BEYOND_OUR_CALLS


@contextlib.contextmanager
def _standard_error() -> Iterator[list[str]]:
    """Afterwards, the list holds what was written to it."""
    written, original = list[str](), os.dup(2)
    with tempfile.TemporaryFile() as stream:
        os.dup2(stream.fileno(), 2)
        try:
            yield written
        finally:
            os.dup2(original, 2)
            os.close(original)
        stream.seek(0)
        written.append(stream.read().decode(errors="replace"))

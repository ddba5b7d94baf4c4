"""Compiles a kernel: a function of this package, written as plain loops over a `Workspace`.

A kernel also runs as ordinary Python, which is how to debug one, and how the tests check this compiler. It may use:

- floats, ints and booleans, with `+`, `-`, `*`, `/`, `**` to a constant int from -8 to 8, comparisons (chained too),
  `and`, `or`, `not` and `a if c else b`;
- arrays indexed by ints (`a[i, j]`, `a[i]` for a row, `a[-1]`), `a[:] = number`, `a[:] = array`, `len(a)` and
  `a.shape[i]`;
- `if`, `while`, `for` over `range` (with a constant step), `break`, `continue`, `pass` and `return`;
- `min`, `max`, `abs`, `int`, `math.sqrt`, `exp`, `log`, `sin`, `cos`, `isfinite`, and `np.zeros` with a constant shape;
- `if w.flag:` on a workspace's boolean. Where that is false, the body is left out, so it may name absent parts;
- other kernels, which are specialised on their arguments' shapes, and the constants of modules;
- a `Stage` among a workspace's attributes, which is a kernel that has been compiled before.

Anything else is refused with a `TypeError` that names the line. So is a kernel that breaks one of these rules:

- A variable keeps the type of its first value, and `a if c else b` has that of `a`. An int may stand for a float.
- A variable is assigned on every path before it is read. Any `for` loop counts as possibly empty.
- A condition is a boolean or an int. Outside a condition, `and` and `or` take only booleans.
- An array that is allocated in a loop gets no second name.

These differences from Python would cost time to check, so the kernel's author must keep them in mind:

- A computed index is not checked, and must not be negative. Only the forms `a[-k]` and `a[-1 - k]` are refused.
  A constant index is checked: out of bounds, it ends its kernel, and raises `IndexError` once the callers end.
- Arrays passed to one call must not overlap if the kernel writes to either, nor be reached through a workspace as
  well. Only the forms `f(a, a)` and `f(a, a[i])` are refused.
- Where Python raises on a float, as for `1 / 0` or `math.sqrt(-1)`, the result is infinity or NaN. `int` gives 0 for
  NaN, and the nearest int for what is too large. Ints must stay within 64 bits, and within 53 where they meet floats.
- The last digits may differ: a power is a repeated product, `a * b + c` may be rounded once, and what `+=` and its
  like build in a variable may be added up in another order.
- A constant is compiled in. The cache notices a change to the files in `_FOLDERS` and to the exported kernels' own,
  but not to another file, nor an assignment while the program runs.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from ._builtin import bind, entry_name
from ._link import link
from ._translator import translate
from ._workspace import Stage, Workspace

_FOLDERS = ("control", "estimation", "diagnosis", "safety", "model", "native")


def compile_kernels(workspace: Workspace, *kernels: Callable[[Any], int]) -> list[Callable[[], int]]:
    """For each kernel, a compiled function without arguments that does `kernel(workspace)`."""
    sources = [_source_digest(inspect.getfile(kernel)) for kernel in kernels]
    names = [kernel.__name__ for kernel in kernels]
    address = link(repr((_package_digest(), sources, names, workspace.layout)), partial(translate, workspace, kernels))
    for kernel, name in zip(kernels, names, strict=True):
        workspace.stages[kernel] = Stage(address(name), bind(name, address(entry_name(name)), workspace), kernel)
    return [workspace.stages[kernel].call for kernel in kernels]


@cache
def _source_digest(file: str | Path) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def _package_digest() -> str:
    """A kernel may call others, and read constants, anywhere in the folders that hold kernels."""
    package = Path(__file__).parents[1]
    return "".join(_source_digest(file) for name in _FOLDERS for file in sorted((package / name).rglob("*.py")))

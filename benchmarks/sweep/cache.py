"""Keeps the problems and their witnesses on disk, since neither depends on the controller. It is safe to delete."""

import ast
import hashlib
import inspect
import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import casadi
import numpy as np

from .problem import Problem, draw_problem
from .rig import Family
from .witness import Witness, find_witness

_SOURCES = ("rig", "model", "problem", "scenario", "plant", "judge", "optimal", "pid", "witness")
_T = TypeVar("_T")


def cached_problem(family: Family, seed: int) -> Problem:
    return cached(family, f"{seed}", lambda: draw_problem(family, seed))


def cached_witness(family: Family, seed: int, task: str) -> Witness | None:
    return cached(family, f"{seed}-{task}", lambda: find_witness(cached_problem(family, seed), task))


def cached(family: Family, name: str, compute: Callable[[], _T]) -> _T:
    """`name` must tell apart whatever `compute` depends on, beyond the family and the sweep's own source."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lodempc_ros_sweep"
    path = root / f"{family.__name__}-{_digest(family)}" / f"{name}.pickle"
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        return pickle.loads(path.read_bytes())
    value = compute()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(pickle.dumps(value))
        unfinished.replace(path)
    return value


@cache
def _shared_source() -> str:
    trees = (ast.parse(Path(__file__).with_name(f"{name}.py").read_text()) for name in _SOURCES)
    return "".join([casadi.__version__, np.__version__, *map(ast.dump, trees)])


@cache
def _digest(family: Family) -> str:
    """Of syntax trees, so that comments and layout do not count. A family must not lean on code outside itself."""
    source = _shared_source() + ast.dump(ast.parse(inspect.getsource(family)))
    return hashlib.sha256(source.encode()).hexdigest()[:16]

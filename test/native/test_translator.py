"""The translator gives what Python gives, or refuses."""

import importlib.util
import math
import sys
import textwrap

import numpy as np
import pytest
from random_kernels import HEADER, LENGTH, Writer

from lodempc_ros.native._kernel import compile_kernels
from lodempc_ros.native._workspace import Workspace

pytestmark = pytest.mark.usefixtures("optimised")


class Numbers(Workspace):
    def __init__(self, values, length=3):
        self.x, self.out, self.calls = np.array(values, dtype=float), np.zeros(8), np.zeros(1, dtype=np.int64)
        self.row, self.table, self.counts = np.zeros(length), np.zeros((2, length)), np.zeros(length, dtype=np.int64)
        self.after = np.zeros(1)
        self.pack()


def assert_compiled_equals_python(kernel, *arguments):
    compiled, interpreted = Numbers(*arguments), Numbers(*arguments)
    assert compile_kernels(compiled, kernel)[0]() == kernel(interpreted)
    for name in compiled.fields:
        np.testing.assert_allclose(getattr(compiled, name), getattr(interpreted, name), rtol=1e-14, err_msg=name)


def counted(w: Numbers, i: int) -> float:
    w.calls[0] += 1
    return w.x[i]


def mathematics(w: Numbers) -> int:
    a, b, c = w.x[0], w.x[1], w.x[2]
    w.out[0], w.out[1], w.out[2] = -(a**2), b**3 + c**0 + c**1, (a + 5) ** -2
    w.out[3], w.out[4] = min(a, b, c), max(a, b, c, 1)
    if counted(w, 0) < counted(w, 1) <= counted(w, 2) != 3:
        return len(w.x) ** 2
    return w.calls[0] ** 3


@pytest.mark.parametrize("values", [(1, 2, 2), (1, 2, 3), (2, 1, 3), (-1, 4, 0), (math.nan, 1, 2), (1, math.nan, 0)])
def test_powers_chained_comparisons_and_extremes_of_several(values):
    assert_compiled_equals_python(mathematics, values)


def assigned_once(w: Numbers) -> int:
    for i in range(3):
        before = w.x[i]
        w.x[i] = 7.0
        w.out[i] = before
    for i in range(2):
        w.out[3] += i
    for k in range(2):
        for k in range(3):
            w.out[4] += k
        w.out[5] += k
    while True:
        w.calls[0] += 1
        last = 2 * w.calls[0]
        if last > 4:
            break
    return last


def test_a_variable_without_memory_keeps_the_value_of_its_last_assignment():
    assert_compiled_equals_python(assigned_once, (1, 2, 3))


def fill(w: Numbers) -> int:
    w.row[:], w.counts[:], w.table[:] = w.x[0], -7, 1
    w.table[1] = w.x[1] + 1.0
    return 0


@pytest.mark.parametrize("length", [1, 3, 4, 13, 64, 65])
def test_an_array_is_filled_with_any_number(length):
    assert_compiled_equals_python(fill, (2.5, math.inf), length)


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a module from its text."""

    def load_module(text):
        name = f"kernels_{len(list(tmp_path.glob('*.py')))}"
        (tmp_path / f"{name}.py").write_text(text)
        specification = importlib.util.spec_from_file_location(name, tmp_path / f"{name}.py")
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(sys.modules, name, module)
        specification.loader.exec_module(module)
        return module

    return load_module


class Random(Workspace):
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        numbers = random.integers(-12, 12, size=(4, LENGTH)) / 4
        numbers.flat[random.integers(numbers.size, size=seed % 3)] = random.choice([math.nan, math.inf, -math.inf])
        self.row, self.table, self.counts = numbers[0], numbers[1:], random.integers(-3, 4, size=3)
        self.results, self.last = np.zeros(4), np.zeros(LENGTH)
        self.size, self.enabled, self.gain = 4, True, 0.25
        self.pack()


@pytest.mark.parametrize("seed", range(5))
def test_random_kernels_give_what_python_gives(seed, load, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    writer = Writer(seed)
    texts = {f"kernel_{number}": writer.kernel(f"kernel_{number}") for number in range(12)}
    module, compiled = load("\n".join([HEADER, *texts.values()])), Random(0)
    kernels = [getattr(module, name) for name in texts]
    for kernel, call in zip(kernels, compile_kernels(compiled, *kernels), strict=True):
        for data in range(12):
            interpreted, text = Random(data), texts[kernel.__name__]
            compiled.buffer[:] = interpreted.buffer
            with np.errstate(invalid="ignore"):
                assert call() == kernel(interpreted), text
            for name in ("row", "table", "counts", "results", "last"):
                np.testing.assert_array_equal(getattr(compiled, name), getattr(interpreted, name), err_msg=text)


HELPERS = """
import math
import numpy as np
from math import sqrt as root
from lodempc_ros.native._linalg import add_scaled, dot, multiply

total = 5.0

def abs(x: float) -> float:
    return 7.0

def bump(counts: np.ndarray) -> int:
    counts[0] += 1
    return counts[0]

def last(row: np.ndarray) -> float:
    return row[-1]

def nothing(x: float) -> None:
    pass

def with_default(x: float = 1.0) -> float:
    return x

def is_set(i: int) -> bool:
    return i
"""


def kernel_of(load, body):
    """`body` has `; ` for the end of a line."""
    lines = textwrap.indent(body.replace("; ", "\n"), "    ")
    return load(f"{HELPERS}\ndef kernel(w) -> int:\n{lines}\n").kernel


@pytest.mark.parametrize(
    "body",
    [
        "w.out[-1], w.table[-2, -3], w.out[0] = w.x[-1], w.x[-3], last(w.x); return w.table.shape[-1]",
        "w.counts[0] = 9007199254740993; return int(w.counts[0]) - 9007199254740992",
        "w.out[0], w.out[1] = abs(-1.0), root(4) + math.pi; return 0",
        "w.out[0], w.out[1] = math.sin(w.x[1]), math.cos(-1000 * w.x[2]); return 0",
        "w.out[bump(w.calls)] += bump(w.calls); return 0",
        "w.out[w.calls[0]] += bump(w.calls); return 0",
        "i = 7; for i in range(0):;     pass; return i",
        "i = 7; for i in range(5, -4, -3):;     w.out[0] += i;     i = i * 2; return i",
        "n = 3; for i in range(n):;     n += 1; return n",
        "while True:;     i = bump(w.calls);     if i > 2:;         break; return i",
        "w.table[0], w.table[1] = w.x, 4; w.table[0], w.table[1] = w.table[1], w.table[0]; return 0",
        "w.out[0] = 7 / 2 + 2**-2; return int(-w.x[2] / 2)",
        "if len(w.x) > 3:;     w.out[0] = w.x[3]; return 1",
        "w.out[0] = dot(w.x, w.x); return int((w.x[0] > 0) != (w.x[1] > 5))",
    ],
)
def test_corners_of_the_language_are_as_in_python(body, load):
    assert_compiled_equals_python(kernel_of(load, body), (1.0, 2.0, 3.0))


@pytest.mark.parametrize("body", ["w.out[0] = w.x[3]", "w.x[-4] = 1.0", "w.table[2] = 1.0", "last(np.zeros(0))"])
def test_a_constant_index_out_of_bounds_raises_as_in_python(body, load):
    kernel, w = kernel_of(load, f"{body}; return 0"), Numbers((1.0, 2.0, 3.0))
    before = w.buffer.copy()
    for call in (compile_kernels(w, kernel)[0], lambda: kernel(w)):
        with pytest.raises(IndexError, match="out of bounds"):
            call()
    assert list(w.buffer) == list(before)


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return int(w.x[-w.calls[0]])", "count from the end"),
        ("return int(w.x[-1 - w.calls[0]])", "count from the end"),
        ("return int(w.x[w.x[0] > 0])", "use a boolean as an int"),
        ("return int(w.x[0, 0])", "index with"),
        ("return w.calls[0] or 5", "use an int as a boolean"),
        ("found = False; found = w.calls[0]; return 0", "use an int as a boolean"),
        ("return int(is_set(2))", "use an int as a boolean"),
        ("i = 0; i = 0.5; return 0", "use a float as an int"),
        ("i = 1; i /= 2; return 0", "use a float as an int"),
        ("w.counts[:] = 0.5; return 0", "use a float as an int"),
        ("w.counts[:] = w.row; return 0", "the same shape and type"),
        ("return int(w.x == w.row)", "use an array or a workspace as an int"),
        ("a = w.x; a = w.out; return 0", "another shape"),
        ("a = nothing(1.0); return 0", "use None"),
        ("if w.x[0] > 0:;     i = 1; return i", "no value yet"),
        ("for i in range(w.calls[0]):;     pass; return i", "no value yet"),
        ("w.out[0] = total; total = 1.0; return 0", "no value yet"),
        ("total += 1.0; return 0", "no value yet"),
        ("if w.x[0] > 0:;     return 1", "end without a `return`"),
        ("return", "use None as an int"),
        ("for i in range(w.x[0]):;     pass; return 0", "use a float as an int"),
        ("for i in range(0, 3, w.calls[0]):;     pass; return 0", "a range's step"),
        ("for i in range(0, 3, 0):;     pass; return 0", "steps of 0"),
        ("old = w.x; for i in range(2):;     new = np.zeros(3);     old = new; return 0", "a second name"),
        ("a = np.zeros(3, dtype=int); return 0", "use `np.zeros"),
        ("a = np.zeros(w.calls[0]); return 0", "an array's size"),
        ("add_scaled(w.x, 2.0, w.x); return 0", "pass both"),
        ("multiply(w.table, w.table, w.table); return 0", "pass both"),
        ("return 7 // 2", "FloorDiv"),
        ("return 2 ** w.calls[0]", "a power"),
        ("return 2**9", "a power"),
        ("return 9223372036854775808", "use 9223372036854775808"),
        ("return int(with_default())", "its 1 arguments"),
        ("return round(w.x[0])", "call <built-in function round>"),
        ("return w.address", "nothing that a workspace has packed"),
    ],
)
def test_what_would_differ_from_python_is_refused_with_its_line(body, reason, load):
    with pytest.raises(TypeError, match=rf"line \d+: a kernel cannot .*{reason}"):
        compile_kernels(Numbers((1.0, 2.0, 3.0)), kernel_of(load, body))


def truncated(w: Numbers) -> int:
    return int(w.x[0])


@pytest.mark.parametrize(("number", "whole"), [(math.nan, 0), (math.inf, 2**63 - 1), (-1e300, -(2**63)), (-2.9, -2)])
def test_int_of_any_float_is_defined(number, whole):
    assert compile_kernels(Numbers([number]), truncated)[0]() == whole

"""The translator gives what Python gives, or refuses."""

import math

import numpy as np
import pytest

from lodempc_ros.native._kernel import compile_kernels
from lodempc_ros.native._workspace import Workspace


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


def fill(w: Numbers) -> int:
    w.row[:], w.counts[:], w.table[:] = w.x[0], -7, 1
    w.table[1] = w.x[1] + 1.0
    return 0


@pytest.mark.parametrize("length", [1, 3, 4, 13, 64, 65])
def test_an_array_is_filled_with_any_number(length):
    assert_compiled_equals_python(fill, (2.5, math.inf), length)

"""The compiled kernels, against NumPy and against the same source run as Python."""

import gc
import os
import subprocess
import sys
import weakref

import numpy as np
import pytest
from helpers import NOISE, ROOT, close_loop, interpret_kernels, mismatch, two_tank
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from zoo import ZOO

from lodempc_ros import load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.native._kernel import compile_kernels
from lodempc_ros.native._linalg import (
    add_lower_product,
    add_product,
    add_scaled,
    add_transposed_product,
    blend,
    dot,
    flush_tiny,
    integrate_exponential,
    integrate_roughly,
    mirror,
    solve,
    transpose,
)
from lodempc_ros.native._link import FOLDER_OF_TESTS
from lodempc_ros.native._workspace import Workspace
from lodempc_ros.simulation._plant import Plant

pytestmark = pytest.mark.usefixtures("optimised")


class Matrices(Workspace):
    def __init__(self, system, duration):
        self.system, self.duration = system, duration
        self.integral, self.square, self.right = np.zeros_like(system), system[:, :4], system[:, 4:]
        self.rough = np.zeros((4, 4))
        self.pack()


def both(w: Matrices) -> int:
    integrate_roughly(w.rough, w.square, w.duration)
    integrate_exponential(w.integral, w.system, w.duration)
    solve(w.square, w.right)
    return 0


def unsupported(w: Matrices) -> int:
    return sum(x for x in w.system)


@given(st.integers(0, 2**32), st.floats(1e-3, 30), st.floats(0, 1e4))
def test_the_exponential_and_the_solver_agree_with_scipy(seed, duration, stiffness):
    system = np.random.default_rng(seed).normal(size=(4, 6))
    system[:, :4] -= np.diag([3, 3, 3, 3 + stiffness])
    w = Matrices(system, duration)
    compile_kernels(w, both)[0]()
    expected = expm(np.vstack([system, np.zeros((2, 6))]) * duration)[:4] - np.eye(4, 6)
    assert w.integral == pytest.approx(expected, rel=1e-7, abs=1e-9)
    integral = np.linalg.solve(system[:, :4], expected[:, :4])
    assert w.rough == pytest.approx(integral, abs=1e-4 * np.abs(integral).max())
    assert w.right == pytest.approx(np.linalg.solve(system[:, :4], system[:, 4:]), rel=1e-8, abs=1e-12)


class Products(Workspace):
    def __init__(self, out, left, right):
        self.out, self.left, self.right, self.other_out, self.transposed = out, left, right, out, left.T
        self.pack()


def multiply_both_ways(w: Products) -> int:
    add_product(w.out, w.left, w.right)
    add_transposed_product(w.other_out, w.transposed, w.right)
    return 0


@pytest.mark.parametrize(
    "shape", [(1, 1, 3), (1, 1, 4), (4, 3, 16), (9, 2, 47), (3, 7, 32), (25, 3, 25), (0, 2, 5), (2, 0, 5)]
)
def test_products_agree_with_numpy_and_touch_nothing_else(shape):
    (rows, depth, columns), random = shape, np.random.default_rng(shape)
    out, left, right = (random.normal(size=s) for s in [(rows + 1, columns + 2), (rows, depth), (depth + 1, columns)])
    w = Products(out, left, right)
    compile_kernels(w, multiply_both_ways)[0]()
    out[:rows, :columns] += left @ right[:depth]
    assert w.out == pytest.approx(out, abs=1e-13)
    assert w.other_out == pytest.approx(out, abs=1e-13)


class Squares(Workspace):
    def __init__(self, square, rows):
        self.transposed, self.mirrored, self.lower, self.rows, self.same_rows = square, square, square, rows, rows
        self.pack()


def rearrange(w: Squares) -> int:
    transpose(w.transposed)
    mirror(w.mirrored)
    add_lower_product(w.lower, w.rows, w.same_rows)
    return 0


@pytest.mark.parametrize("size", [1, 3, 4, 7, 8, 14, 29])
def test_a_square_is_transposed_mirrored_and_added_to_in_blocks_as_by_numpy(size):
    square, rows = np.split(np.random.default_rng(size).normal(size=(size + 2, size)), [size])
    square[size // 2, 0] = 1e-70
    w, lower = Squares(square, rows), np.tril(square * (np.abs(square) > 1e-60))
    compile_kernels(w, rearrange)[0]()
    assert (w.transposed == square.T).all()
    assert (w.mirrored == lower + np.tril(lower, -1).T).all()
    assert np.tril(w.lower) == pytest.approx(np.tril(square + rows.T @ rows), abs=1e-13)


def test_a_compiled_kernel_keeps_its_workspace_alive_and_no_longer():
    w = Products(np.zeros((1, 4)), np.ones((1, 1)), np.ones((1, 4)))
    call, reference = compile_kernels(w, multiply_both_ways)[0], weakref.ref(w)
    del w
    gc.collect()
    assert call() == 0
    assert reference().out.tolist() == [[1.0] * 4]
    del call
    gc.collect()
    assert reference() is None


class Rows(Workspace):
    def __init__(self, rows):
        self.long, self.short, self.copy, self.product = rows[0], rows[1, 1:], np.zeros(rows.shape[1]), np.zeros(1)
        self.blended, self.flushed = rows[0], rows[0] * np.resize([1.0, 1e-70, 1e-50], rows.shape[1])
        self.pack()


def combine(w: Rows) -> int:
    w.copy[:] = w.long
    w.product[0] = dot(w.short, w.long)
    add_scaled(w.long, 0.5, w.short)
    blend(w.blended, 3.0, 0.5, w.short)
    flush_tiny(w.flushed)
    return 0


@pytest.mark.parametrize("length", [3, 4, 5, 13, 64, 65, 66])
def test_rows_are_treated_alike_as_vectors_and_in_loops(length):
    rows = np.random.default_rng(length).normal(size=(2, length))
    w = Rows(rows)
    compile_kernels(w, combine)[0]()
    assert list(w.copy) == list(rows[0])
    assert w.product[0] == pytest.approx(rows[1, 1:] @ rows[0, :-1], abs=1e-13)
    assert w.long == pytest.approx(rows[0] + 0.5 * np.append(rows[1, 1:], 0), abs=1e-15)
    assert w.blended == pytest.approx([*(3 * rows[0, :-1] + 0.5 * rows[1, 1:]), rows[0, -1]], abs=1e-14)
    assert list(w.flushed) == list(rows[0] * np.resize([1.0, 0.0, 1e-50], length))


def test_python_outside_the_subset_is_refused():
    with pytest.raises(TypeError, match="a kernel cannot use"):
        compile_kernels(Matrices(np.ones((4, 6)), 1.0), unsupported)


@pytest.mark.parametrize(
    "config",
    [
        two_tank(NOISE, mismatch(0.8, 1.2, 1), {"plant.loss": 0.2, "plant.spikes": 0.1, "plant.duration": 25}),
        load_config(
            "three_tank", {"system.inputs.q2.delay": 1.5, "system.states.h3.measured": False, "plant.duration": 6}
        ),
    ],
)
def test_machine_code_does_what_its_source_does_in_python(config, monkeypatch):
    """NumPy also checks every index on the way."""
    compiled = close_loop(config)
    interpret_kernels(monkeypatch)
    interpreted = close_loop(config)
    assert interpreted.statuses == compiled.statuses
    for signal in config.signals:
        assert interpreted.columns[signal.name] == pytest.approx(compiled.columns[signal.name], abs=1e-7 * signal.span)


def step_in_a_new_process(cache):
    program = (
        "import sys; from lodempc_ros import Controller, load_config\n"
        "step = Controller(load_config('two_tank')).step({'x1': 0.58, 'x2': 0.29}); step.plan\n"
        "print(step.command['u'], *sorted({'rclpy', 'torch', 'scipy', 'sympy'} & set(sys.modules)))"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(cache)}
    return subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=ROOT, text=True).split()


def test_the_cache_is_used_and_survives_damage_and_stepping_imports_nothing_heavy(tmp_path):
    command, *modules = step_in_a_new_process(tmp_path)
    assert modules == []
    files = sorted((tmp_path / "lodempc_ros").iterdir())
    written = [file.stat().st_mtime_ns for file in files]
    assert step_in_a_new_process(tmp_path) == [command]
    assert [file.stat().st_mtime_ns for file in files] == written
    smallest = min(files, key=lambda file: file.stat().st_size)
    whole = smallest.read_bytes()
    smallest.write_bytes(whole[:-100])
    assert step_in_a_new_process(tmp_path) == [command]
    assert smallest.read_bytes() == whole
    assert step_in_a_new_process("/dev/null") == [command]


def test_unoptimised_code_controls_alike_and_hands_over_to_the_fast_code(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    config = ZOO["one_sample_plant"].replace({"controller.points": 7, "system.states.x.rate": "0.1*(u - x)"})
    quick, plant, levels = InternalController(config, quickly=True), Plant(config), []
    assert quick.parts.unoptimised
    for k in range(21):
        plant.advance_to(k)
        if k == 4:
            quick.prepare({})()
        plant.apply(quick.step(plant.measure()).command)
        levels.append(plant.state["x"])
    assert not quick.parts.unoptimised
    assert levels == pytest.approx(close_loop(config).x, abs=1e-3)


def test_unoptimised_code_in_a_folder_is_not_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv(FOLDER_OF_TESTS, str(tmp_path / "shared"))
    program = (
        "import sys; from lodempc_ros import Controller, load_config; from lodempc_ros.native import _link\n"
        "if sys.argv[1] == 'second': del _link._compile\n"
        "print(Controller(load_config('two_tank')).step({'x1': 0.58, 'x2': 0.29}).command)"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", program, turn], cwd=ROOT) for turn in ("first", "second")
    )
    assert second == first
    assert not (tmp_path / "cache").exists()

"""After `pack`, compiled code sees an assignment, or the assignment is refused."""

import numpy as np
import pytest

from lodempc_ros.native._kernel import compile_kernels
from lodempc_ros.native._workspace import Workspace

pytestmark = pytest.mark.usefixtures("optimised")


class Points(Workspace):
    def __init__(self, flat, count=1):
        self.count, self.flat = count, flat
        self.pack()


class Settings(Workspace):
    def __init__(self, enabled=True):
        self.gain, self.size, self.enabled = 2.0, 3, enabled
        self.values, self.points = np.ones(3), Points(np.zeros(1))
        self.pack()


def weigh(w: Settings) -> int:
    return int(w.gain * w.values[0] + w.points.flat[int(w.values[1]) - 1]) if w.enabled else -1


def test_compiled_code_sees_a_new_float_a_changed_array_and_a_rebound_workspace():
    w = Settings()
    (call,) = compile_kernels(w, weigh)
    assert call() == weigh(w) == 2
    w.gain = 5
    assert call() == weigh(w) == 5
    w.values += 1.0
    w.rebind("points", Points(np.array([0.0, 7.0])))
    assert call() == weigh(w) == 17


@pytest.mark.parametrize(
    ("name", "value"), [("values", np.zeros(3)), ("size", 4), ("enabled", False), ("points", Points(np.ones(1)))]
)
def test_an_assignment_that_compiled_code_would_miss_is_refused(name, value):
    w = Settings()
    before = getattr(w, name)
    with pytest.raises(AttributeError, match=f"Settings.{name}"):
        setattr(w, name, value)
    assert getattr(w, name) is before


def test_workspaces_that_differ_in_a_boolean_do_not_share_code():
    assert [compile_kernels(Settings(enabled), weigh)[0]() for enabled in (True, False)] == [2, -1]


@pytest.mark.parametrize("other", [Points(np.zeros(2), count=2), Points(np.zeros((1, 1))), Points(np.zeros(1, int))])
def test_a_workspace_of_another_layout_cannot_be_bound(other):
    with pytest.raises(TypeError, match="another layout"):
        Settings().rebind("points", other)


def test_only_arrays_of_eight_byte_numbers_are_packed_and_only_once():
    with pytest.raises(TypeError, match="float64 or int64, not bool"):
        Points(np.zeros(8, dtype=bool))
    with pytest.raises(AttributeError, match="packed already"):
        Settings().pack()

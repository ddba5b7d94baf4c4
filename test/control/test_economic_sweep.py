"""A quick part of the sweep's tasks for moving limits, costs and cycling, and whether their judge can be trusted."""

from types import SimpleNamespace

import pytest

pytest.importorskip("casadi")

from benchmarks.sweep.economic import run
from lodempc_ros import Controller


@pytest.mark.parametrize(
    ("family", "model", "most"),
    [("two_compressors", "exact", 1.001), ("quiet_hours", "exact", 1.1), ("boiler", "wrong", 1.1)],
)
def test_the_controller_is_near_the_witness(family, model, most):
    result = run(family, 0, model)
    assert result.passed, result
    assert result.ratio < most, result


def test_a_controller_that_ignores_the_times_fails():
    def make(config):
        return Controller(config.replace({"system.inputs.burner.min_off_time": 0}))

    assert "a forbidden command" in run("boiler", 0, "exact", make_controller=make).description


def test_a_controller_that_ignores_the_limit_fails():
    def make(config):
        return SimpleNamespace(step=lambda _: SimpleNamespace(command={"heater": 0.5}, status="ok"))

    result = run("quiet_hours", 0, "exact", make_controller=make)
    assert (result.passed, "beyond a limit" in result.description) == (False, True)

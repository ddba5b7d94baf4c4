"""The machine code that takes an ordinary sample, against the Python that takes any other."""

import gc
import sys
import tracemalloc
from collections import defaultdict
from types import MappingProxyType

import numpy as np
import pytest
from helpers import NOISE, START, close_loop, two_tank

from lodempc_ros import Controller, load_config
from lodempc_ros.control import _controller
from lodempc_ros.control._shortcut import NOT_BEGUN


@pytest.mark.parametrize(
    "config",
    [
        two_tank(NOISE, {"plant.loss": 0.1, "schedule.down": {"time": 20, "reference.x2": 0.2}}),
        load_config("paper_b", {"controller.arrival_time": 150}),
    ],
)
def test_it_gives_the_steps_that_python_gives(config, monkeypatch):
    quick = close_loop(config, 160).steps
    monkeypatch.setattr(_controller, "make_shortcut", lambda *_: lambda _: NOT_BEGUN)
    slow = close_loop(config, 160).steps
    for ours, expected in zip(quick, slow, strict=True):
        for name in ("command", "status", "estimate", "detail"):
            assert getattr(ours, name) == getattr(expected, name)
    for k in (0, 19, 20, 21, 127, 128, 160):  # each plan is read only now
        assert list(quick[k].plan.means["x2"]) == list(slow[k].plan.means["x2"])


@pytest.mark.parametrize(
    "readings",
    [
        {"x1": np.float32(0.25), "x2": np.array(0.125), "other": "ignored"},
        MappingProxyType({"x1": 0.25, "x2": 0.125}),
        defaultdict(lambda: 0.125, x1=0.25),
    ],
)
def test_any_mapping_of_any_numbers_is_read(readings):
    expected = Controller(two_tank()).step({"x1": 0.25, "x2": 0.125})
    assert Controller(two_tank()).step(readings).estimate == expected.estimate


def test_no_step_is_kept_alive_and_no_reference_is_lost():
    controller, level = Controller(two_tank({"reference.x2": START["x2"]})), float(START["x1"])
    readings = START | {"x1": level}
    references = sys.getrefcount(level)
    tracemalloc.start()
    try:
        assert {controller.step(readings).status for _ in range(2000)} == {"ok"}
        gc.collect()
        assert tracemalloc.get_traced_memory()[0] < 16 * 2000
    finally:
        tracemalloc.stop()
    assert sys.getrefcount(level) == references

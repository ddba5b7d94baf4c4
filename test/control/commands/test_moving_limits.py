"""`at_most` and `at_least`."""

import numpy as np
import pytest
from helpers import close_loop, recipe

from lodempc_ros import ConfigError, Controller

WARM = {"left": 140.0, "right": 100.0}


def ovens(**overrides):
    return recipe("A limit that moves", overrides)


def test_a_shared_supply_is_never_passed_and_is_used_in_full():
    run = close_loop(ovens())
    assert (run.a + run.b <= run.supply).all()
    assert (run.a + run.b)[300:500] == pytest.approx(1.2, abs=1e-6)
    assert [run.left[-1], run.right[-1]] == pytest.approx([140, 100], abs=1)


def test_the_command_keeps_the_reading_of_its_own_sample_however_that_jumps():
    controller = Controller(ovens())
    for supply in np.random.default_rng(0).uniform(0, 4, 200):
        command = controller.step(WARM | {"supply": supply}).command
        assert min(command.values()) >= 0
        assert command["a"] + command["b"] <= supply


def test_with_a_forecast_it_heats_ahead_of_the_cut():
    blind, warned = (close_loop(ovens(**{"controller.preview": preview}), 1000) for preview in (False, True))
    assert warned.left[300] > blind.left[300] + 5
    assert np.mean((warned.left[200:] - 140) ** 2) < 0.8 * np.mean((blind.left[200:] - 140) ** 2)


def test_at_most_comes_before_at_least_and_the_status_says_so():
    controller = Controller(ovens(**{"system.inputs.b.at_least": 0.5}))
    kept, broken = (controller.step(WARM | {"supply": supply}) for supply in (0.6, 0.3))
    assert (kept.status, kept.command["b"] >= 0.5) == ("ok", True)
    assert broken.command == pytest.approx({"a": 0, "b": 0.3})
    assert (broken.status, broken.detail) == ("limit_violated", "b is below its lower limit.")


def test_an_input_is_narrowed_while_it_runs():
    controller = Controller(ovens())
    assert controller.step({"left": 20, "right": 20, "supply": 4}).command["a"] == 2
    with pytest.raises(ConfigError, match=r"set system\.inputs\.a\.at_most"):
        controller.retune({"system.inputs.a.max": 0.7})
    controller.retune({"system.inputs.a.at_most": 0.7})
    assert controller.step({"left": 22, "right": 22, "supply": 4}).command["a"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("system.loads.supply.at_most", 3, "is a load"),
        ("system.inputs.b.at_most", "delay(supply, 4)", r"cannot use delay\(\)"),
        ("system.inputs.b.at_most", "suply", "supply"),
        ("system.inputs.b.at_least", 3, "leaves nothing of the range"),
    ],
)
def test_a_bad_limit_is_refused_with_its_cause(key, value, cause):
    with pytest.raises(ConfigError, match=rf"{key}: .*{cause}"):
        ovens(**{key: value})

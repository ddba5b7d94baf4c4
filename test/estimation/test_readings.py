"""What the controller makes of a reading that is late, noisy, or far from the one before."""

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros import Controller


def heater(initial=60, **keys):
    """At rest."""
    states, inputs = {"T": ("(50*u + 20 - T)/400", 0, 100, initial)}, {"u": (0, 1, (initial - 20) / 50)}
    return rig(states, inputs, {"T": 60}, 5, 1, **keys)


def test_the_estimate_from_a_late_sensor_is_not_late():
    """The heater gains up to 0.6 K in a sample."""
    run = close_loop(heater(20, system__states__T__delay=12), 200)
    assert [step.estimate["T"] for step in run.steps] == pytest.approx(run.T, abs=0.02)


def test_however_wild_a_sensor_is_unstated_noise_excuses_only_two_percent_beyond_a_limit():
    controller = Controller(heater())
    for reading in np.random.default_rng(0).normal(60, 8, 100):
        controller.step({"T": reading})
    statuses = [controller.step({"T": reading}).status for reading in (70, 80, 90, 101.5, 103)]
    assert statuses[-2:] == ["ok", "limit_violated"]


def test_the_command_follows_a_jump_of_a_sensor_no_faster_than_a_takeover():
    controller = Controller(heater(controller__takeover_time=100))
    commands = [controller.step({"T": reading}).command["u"] for reading in (60, 60, 60, 85, 85.1, 85, 84.9)]
    assert commands == pytest.approx([0.8, 0.8, 0.8, 0.8, 0.75, 0.7, 0.65], abs=0.001)

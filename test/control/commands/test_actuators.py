"""What reaches an actuator that has a rate, levels or least times."""

from itertools import groupby

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros.control.commands._gate import Gate


def heater(**rules):
    """It has a sample every 5 s, and needs u = 0.8 at its reference."""
    config = rig({"T": ("(50*u + 20 - T)/400", 0, 100, 20)}, {"u": (0, 1, 0)}, {"T": 60}, 5, 1)
    return config.replace({"system.inputs.u": rules})


def granted(config, wishes):
    gate = Gate(config, {"u": 0.0}, config.sample_time)
    return [gate.command({"u": wish})["u"] for wish in wishes]


def test_an_input_that_is_held_between_its_moves_still_has_its_whole_rate():
    commands = granted(heater(max_rate=0.01, min_hold=20), [1.0] * 20)
    assert commands == pytest.approx(np.repeat([0.2, 0.4, 0.6, 0.8, 1.0], 4))


def test_a_least_time_between_two_samples_lasts_until_the_later_one():
    config = heater(min_running=0.5, min_off_time=14)
    commands = granted(config, [1.0, 0.0] + [1.0] * 5)
    assert [5 * len(list(pause)) for value, pause in groupby(commands) if value == 0] == [15]


def test_what_its_levels_could_not_give_for_long_is_not_made_up_later():
    def lower_the_reference(k, controller, _):
        if k == 200:
            controller.set_reference({"T": 25})

    run = close_loop(heater(levels=[0, 0.5]), 5 * 230, lower_the_reference)
    assert set(run.u[100:200]) == {0.5}
    assert set(run.u[205:]) == {0}

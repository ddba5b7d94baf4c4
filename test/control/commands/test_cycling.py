"""`min_running`, `min_on_time` and `min_off_time`."""

import json

import numpy as np
import pytest
from helpers import close_loop, interpret_kernels, recipe

from lodempc_ros import ConfigError, Controller, load_config

BURNER = "system.inputs.burner"


def boiler(**overrides):
    return recipe("A machine that cannot idle", overrides)


def runs_and_pauses(commands):
    """In seconds, without the first and the last, which are cut off."""
    switches = np.flatnonzero(np.diff(commands > 0)) + 1
    lengths, running = 10 * np.diff(switches), commands[switches[:-1]] > 0
    return lengths[running], lengths[~running]


def test_it_cycles_below_its_minimum_and_modulates_above():
    run = close_loop(boiler())
    runs, pauses = runs_and_pauses(run.burner)
    assert len(runs) > 10
    assert (runs.min() >= 180, pauses.min() >= 300, run.burner[run.burner > 0].min() >= 30) == (True, True, True)
    assert np.abs(run.water[200:1000] - 60).max() < 2  # a pause alone takes 3 K
    assert run.burner[1400:] == pytest.approx(55, abs=0.1)
    assert set(run.statuses) == {"ok"}


def test_a_relay_keeps_its_times_and_centres_its_ripple():
    run = close_loop(boiler(**{BURNER: {"min_running": None, "levels": [0, 100]}}), 9000)
    runs, pauses = runs_and_pauses(run.burner)
    assert (set(run.burner), set(runs), pauses.min() >= 300) == ({0, 100}, {180}, True)
    assert run.water[200:].max() - 60 == pytest.approx(60 - run.water[200:].min(), abs=1)


@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_loads_do_and_across_restarts_the_times_and_the_rate_are_kept(seed):
    random, config = np.random.default_rng(seed), boiler(**{f"{BURNER}.max_rate": 1})
    controller, water, commands = Controller(config), 60.0, [0.0]
    for k, demand in enumerate(np.repeat(random.uniform(0, 7, 30) ** 2, 15)):
        if k % 150 == 149:
            controller = Controller(config, json.loads(json.dumps(controller.snapshot())))
        step = controller.step({"water": water, "demand": demand})
        assert step.status == "ok"
        commands.append(step.command["burner"])
        water += 10 * (commands[-1] - demand * (water - 20) / 40) / 1500
    (runs, pauses), moves = runs_and_pauses(np.array(commands)), np.abs(np.diff(commands))
    assert (runs.min() >= 180, pauses.min() >= 300) == (True, True)
    assert moves[np.diff(np.array(commands) > 0)] == pytest.approx(30)
    assert moves[~np.diff(np.array(commands) > 0)].max() < 10 + 1e-6


def test_going_to_safe_ends_a_run_at_once_and_begins_a_pause():
    controller = Controller(boiler(**{"controller.data_timeout": 20}))
    readings = [{"water": 50, "demand": 15}] * 2 + [{"demand": 15}] * 3 + [{"water": 52, "demand": 15}] * 35
    commands = np.array([0, *(controller.step(each).command["burner"] for each in readings)])
    assert [each.tolist() for each in runs_and_pauses(commands)] == [[40], [300]]


def test_with_all_three_features_machine_code_does_what_its_source_does_in_python(monkeypatch):
    """NumPy also checks every index on the way."""
    config = load_config("heat_pump", {"system.states.floor.initial": 20.5, "controller.points": 10})
    compiled = close_loop(config, 1800)
    interpret_kernels(monkeypatch)
    assert compiled.power.max() >= 1
    assert close_loop(config, 1800).power == pytest.approx(compiled.power, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"min_running": 120}, "min_running: 120 must be above min"),
        ({"initial": 10}, "initial: 10 is between off and min_running. Choose from: 0, or 30 to 100"),
        ({"levels": [0, 20, 100]}, "levels: 20 is between off and min_running"),
        ({"levels": [50, 100], "initial": 50}, "levels: must include min"),
    ],
)
def test_a_bad_input_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ConfigError, match=cause):
        boiler(**{BURNER: keys})

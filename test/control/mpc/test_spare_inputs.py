"""Spare inputs are used as little as they can be, and those that oppose each other do not run together."""

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros.control.design._opposition import cancelling_uses
from lodempc_ros.model._structure import LinearSystem
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._verdict import judge

COLD = {"schedule.cold.time": 800, "schedule.cold.reference.T": 13}


def bath(more, rate="(0.6*heat - 0.3*cool + 22 - T)/200"):
    inputs = {"heat": (0, 100, 40), "cool": (0, 100, 40)}
    return rig({"T": (rate, 0, 90, 22)}, inputs, {"T": 34}, 4, 1600, **more)


def at(run, sample):
    return [run.columns[name][sample] for name in ("T", "heat", "cool")]


@pytest.mark.parametrize(
    "preferred", [{}, {"reference.heat": 0, "reference.cool": 0}, {"reference.cool": 0}], ids=["none", "both", "one"]
)
def test_only_the_input_that_is_needed_runs_and_there_is_no_offset(preferred):
    run = close_loop(bath(COLD | preferred))
    assert np.minimum(run.heat, run.cool).max() < 0.01
    assert at(run, 195) == pytest.approx([34, 20, 0], abs=0.02)
    assert at(run, -1) == pytest.approx([13, 0, 30], abs=0.02)
    assert set(run.statuses) == {"ok"}


def test_they_stay_apart_under_noise_and_a_moving_load():
    load = {"plant.cycle.T.amplitude": 0.03, "plant.cycle.T.period": 1500, "system.states.T.noise": 0.1}
    run = close_loop(bath(load | {"reference.T": 22, "reference.heat": 0, "reference.cool": 0}), 3000)
    assert np.minimum(run.heat, run.cool).max() < 0.1 < 5 < min(run.heat.max(), run.cool.max())
    assert set(run.statuses) == {"ok"}


def test_they_stay_apart_where_a_cost_does_not_care_about_them():
    states, inputs = (
        {"T": ("(0.6*heat - 0.3*cool + 22 - T)/200", 0, 90, 22)},
        {"heat": (0, 100, 40), "cool": (0, 100, 40)},
    )
    run = close_loop(rig(states, inputs, {"T.min": 34, "T.max": 38}, 4, 1600, **{"controller.minimise": "T"}))
    assert np.minimum(run.heat, run.cool).max() < 0.1
    assert at(run, -1) == pytest.approx([34, 20, 0], abs=0.3)


def test_one_waits_while_the_other_runs_down_at_its_rate():
    run = close_loop(bath(COLD | {"system.inputs.heat.max_rate": 0.2}))
    assert np.minimum(run.heat, run.cool)[100:].max() < 0.5
    assert at(run, -1) == pytest.approx([13, 0, 30], abs=0.05)


def test_use_counts_from_safe():
    run = close_loop(bath(COLD | {"system.inputs.cool.safe": 100}, "(0.6*heat - 0.3*(100 - cool) + 22 - T)/200"))
    assert np.minimum(run.heat, 100 - run.cool).max() < 0.01
    assert at(run, -1) == pytest.approx([13, 0, 70], abs=0.02)


@pytest.mark.parametrize("key", ["reference.heat", "system.inputs.heat.at_least"])
def test_a_preferred_value_or_a_limit_gets_both(key):
    assert at(close_loop(bath({key: 30}), 3000), -1) == pytest.approx([34, 30, 20], abs=0.1)


def test_inputs_that_help_each_other_share_by_their_gains():
    run = close_loop(bath({}, "(0.4*heat + 0.2*cool + 22 - T)/200"), 3000)
    assert at(run, -1) == pytest.approx([34, 24, 12], abs=0.2)


def test_an_idle_input_finds_its_way_out_of_a_dead_band():
    load = {"schedule.sun.time": 500, "schedule.sun.disturbance.T": 0.09}
    run = close_loop(bath(load, "(0.6*heat - 0.3*max(cool - 10, 0) + 22 - T)/200"), 2400)
    assert at(run, -1) == pytest.approx([34, 0, 30], abs=0.1)


def test_a_preferred_value_that_cannot_be_had_is_no_failure_and_excuses_none():
    config = bath({"reference.T": 13, "reference.cool": 0})
    assert judge(Simulation(config).run()).outcome == "good"
    weak = config.replace({"plant.rates.T": "(0.6*heat - 0.05*cool + 22 - T)/200"})
    assert judge(Simulation(weak).run()).outcome == "bad"


def test_a_common_heater_cancels_only_with_both_coolers():
    inputs = dict.fromkeys(("heat", "left", "right"), (0, 1, 0))
    config = rig({"a": ("heat - left - a", -1, 1, 0), "b": ("heat - right - b", -1, 1, 0)}, inputs, {"a": 0}, 1, 1)
    system = LinearSystem(-np.eye(2), np.array([[1.0, -2, 0], [1, 0, -4]]), np.eye(2), np.zeros((2, 3)))
    (uses,) = cancelling_uses(config, system, np.ones(2), 1.0)
    assert uses / uses[0] == pytest.approx([1, 0.5, 0.25])

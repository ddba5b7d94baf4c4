"""Profiles, bands, forecasts, retuning and rounding, through the controller's own methods."""

import numpy as np
import pytest
from helpers import NOISE, START, close_loop, mismatch, trial_rig, two_tank
from hypothesis import given
from hypothesis import strategies as st
from zoo import rig

from lodempc_ros import ConfigError, Controller, load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.simulation._plant import Plant

LOW = {"reference.x2": 0.2}


def at(sample, action):
    return lambda k, controller, _: k == sample and action(controller)


def test_a_profile_is_followed_through_its_corners():
    times, values = [50, 250, 300, 600], [0.2, 0.25, 0.25, 0.22]
    run = close_loop(two_tank(LOW), 1300, at(600, lambda c: c.set_profile(times, {"x2": values})))
    assert run.x2[600:] == pytest.approx(np.interp(np.arange(701), times, values), abs=1e-3)
    assert run.u[640:650].max() > 1.5 * run.u[599]  # before the ramp begins
    assert set(run.statuses) == {"ok"}


@given(st.lists(st.tuples(st.integers(0, 6), st.floats(0.05, 0.25)), min_size=1, max_size=5))
def test_the_reference_is_the_profile_at_each_sample(points):
    times, values = 1 + np.cumsum([gap + 0.5 for gap, _ in points]), [value for _, value in points]
    controller = Controller(two_tank(LOW))
    controller.set_profile(times, {"x2": values})
    for k in range(round(times[-1]) + 2):
        controller.step({})
        wanted = np.interp(k, [0, *times], [0.2, *values])
        assert controller.reference["x2"] == pytest.approx(wanted, abs=1e-8)
        assert controller.equilibrium["x1"] == pytest.approx(2 * wanted, abs=1e-6)


@pytest.mark.parametrize(
    ("times", "values", "message"),
    [
        ([2, 1], {"x2": [0.1, 0.2]}, "never fall"),
        ([1, 2], {"x2": [0.1]}, "1 values for 2 times"),
        ([1], {"x2": [np.nan]}, "finite"),
        ([1], {"x3": [0.1]}, "no such signal"),
        ([1, 2], {"x2": [0.9, 0.1]}, "outside the limits"),
        ([1, 2], {"x2": [0.1, 0.5]}, "unreachable"),
    ],
)
def test_a_bad_profile_is_refused_and_changes_nothing(times, values, message):
    controller = Controller(two_tank())
    with pytest.raises(ConfigError, match=message):
        controller.set_profile(times, values)
    assert controller.step(START).command == Controller(two_tank()).step(START).command


def test_within_a_band_nothing_is_done_and_at_its_edge_it_is_held():
    band = at(400, lambda c: c.set_reference({"level": {"min": 0.3, "max": 0.5}}))
    leaks = {
        "schedule.small": {"time": 500, "constants.outlet": 1.15e-4},
        "schedule.big": {"time": 1500, "constants.outlet": 1.6e-4},
    }
    run = close_loop(trial_rig("tank", leaks), 2500, band)
    assert np.ptp(run.flow[399:1500]) < 0.005 * 2e-4
    assert run.level[1499] == pytest.approx(0.4 * (1.1 / 1.15) ** 2, abs=5e-3)
    assert 0.298 < run.level.min(initial=1, where=np.arange(2501) > 400) <= run.level[-1] < 0.33


def test_a_forecast_of_a_load_is_met_before_the_load_comes():
    states = {"x": ("(y - x - w)/10", -1, 1, 0), "y": ("(u - y)/5", -1, 1, 0)}
    load = {"system.loads.w": {"min": -1, "max": 1, "initial": 0}, "schedule.a": {"time": 40, "loads.w": 0.3}}
    config = rig(
        states,
        {"u": (-1, 1, 0)},
        {"x": 0},
        1,
        100,
        system__loads__w__min=-1,
        system__loads__w__max=1,
        system__loads__w__initial=0,
    ).replace(load)
    told = close_loop(config, 100, at(0, lambda c: c.set_profile([40, 40], {"w": [0, 0.3]})))
    surprised = close_loop(config, 100)
    assert np.abs(surprised.u[:40]).max() < 1e-9 < np.abs(told.u[:40]).max()
    assert np.abs(told.x).max() < 0.6 * np.abs(surprised.x).max()


@pytest.mark.parametrize(
    "change",
    [
        {"system.constants.c2R": 2.2e-5},
        {"system.states.x1.max": 0.8},
        {"system.states.x1.weight": 0.1},
        {"controller.lag": 20},
        {"controller.adaptation": 2, "controller.horizon": 400},
    ],
    ids=str,
)
def test_retuning_at_rest_moves_nothing_even_on_a_wrong_and_lagging_rig(change):
    run = close_loop(
        two_tank(LOW, mismatch(1.2, 0.8, 0.8), {"plant.lag.u": 3}), 1800, at(1500, lambda c: c.retune(change))
    )
    assert np.ptp(run.u[1490:]) < 0.005 * 2e-4
    assert run.x2[-1] == pytest.approx(0.2, abs=2e-4)


def test_a_lowered_limit_is_kept_and_a_calmer_loop_is_calmer():
    lowered = close_loop(two_tank(), 300, at(10, lambda c: c.retune({"system.states.x1.max": 0.59})))
    assert 0.589 < lowered.x1.max() <= 0.59
    wander = {"plant.wander.x2": {"deviation": 1e-4, "time": 10}}  # at rest, the loop is calm by itself
    calmed = close_loop(two_tank(NOISE, LOW, wander), 1600, at(1000, lambda c: c.retune({"controller.lag": 30})))
    assert calmed.u[1200:].std() < 0.5 * calmed.u[600:1000].std()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system.inputs.u.max": 4e-4}, r"system\.inputs\.u\.max: cannot change"),
        ({"system.states.x1.trip_max": 0.7}, "cannot change"),
        ({"controller.lag": -1}, "at least 0"),
        ({"system.states.x1.max": 0.5}, "unreachable"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(change, message):
    controller = Controller(two_tank())
    with pytest.raises(ConfigError, match=message):
        controller.retune(change)
    assert dict(controller.config.values) == dict(two_tank().values)
    assert controller.step(START).command == Controller(two_tank()).step(START).command


def test_the_tuning_in_force_written_out_gives_the_same_controller():
    config = two_tank({"plant.lag.u": 3})
    assert close_loop(config.replace(InternalController(config).tuning_in_force())).u == pytest.approx(
        close_loop(config).u, abs=1e-12
    )


@pytest.mark.parametrize("steps", [1, 4])
def test_an_actuator_that_rounds_and_says_so_holds_the_reference(steps):
    config = trial_rig("hot_end", {})
    controller, plant, applied, readings = Controller(config), Plant(config), None, []
    for k in range(1600):
        plant.advance_to(k / 4)
        applied = {"duty": round(steps * controller.step(plant.measure(), applied).command["duty"]) / steps}
        plant.apply(applied)
        readings.append(plant.state["sensor"])
    assert np.abs(np.array(readings[800:]) - 200).max() < 1


def test_a_wheeled_robot_at_rest_is_said_to_be_unsteerable():
    states = {"x": ("v*cos(a)", -2, 2, 0), "y": ("v*sin(a)", -2, 2, 0), "a": ("w", -3, 3, 0)}
    for reference in ({"x": 1, "y": 1}, {"x": 1, "y": 1, "a": 0}):
        with pytest.raises(ConfigError, match="cannot be steered"):
            Controller(rig(states, {"v": (-1, 1, 0), "w": (-1, 1, 0)}, reference, 0.1, 10))


def test_a_limit_that_stands_for_none_is_refused_with_what_to_write():
    with pytest.raises(ConfigError, match=r"level\.max: the limits span 1e\+09.*max: 2"):
        Controller(trial_rig("tank", {"system.states.level.max": 1e9}))
    assert close_loop(trial_rig("tank", {"system.states.level.max": 100}), 1500).level[-1] == pytest.approx(
        0.4, abs=0.01
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system.outputs.both": {"value": "x1 + x2", "min": 0, "max": 2}}, "no outputs"),
        ({"controller.preview": True}, "no preview"),
        ({"schedule.a": {"time": 1, "ramp": 5, "reference.x2": 0.1}}, "no ramps"),
        ({"system.states.x1.period": 3}, "no slow sensors"),
    ],
)
def test_the_papers_controller_names_what_it_cannot_do(change, message):
    with pytest.raises(ConfigError, match=message):
        Controller(load_config("paper_a", change))

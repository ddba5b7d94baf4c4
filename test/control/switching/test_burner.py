"""When the plan starts and stops an input that cycles. A burner's 1 % heats the water by 1 K in 1500 s."""

import numpy as np
import pytest
from helpers import close_loop, recipe

from lodempc_ros import Controller

BURNER = "system.inputs.burner"
AT_REFERENCE = {"system.states.water.initial": 60}


def boiler(*overrides):
    return recipe("A machine that cannot idle", {key: value for each in overrides for key, value in each.items()})


def test_a_run_ends_at_its_least_value_and_not_with_a_burst():
    burner = close_loop(boiler(AT_REFERENCE), 2000).burner
    stops = np.flatnonzero((burner[:-1] > 0) & (burner[1:] == 0))
    assert len(stops) >= 3
    assert max(burner[stop - 5 : stop + 1].max() for stop in stops) < 31


def test_a_penalty_on_moves_does_not_put_every_switch_off():
    """With a demand of 15 %, the shortest run at 30 % and the shortest pause each move the water by 3 K."""
    calm = {"controller.state_deviation": 0.1, f"{BURNER}.min_on_time": 300}
    assert np.ptp(close_loop(boiler(AT_REFERENCE, calm), 3000).water[100:]) == pytest.approx(3, abs=0.6)


def test_cycling_keeps_a_band_that_is_wider_than_the_least_ripple():
    """Within the band every temperature costs the same, so only leaving it can pay for a switch."""
    water = close_loop(boiler(AT_REFERENCE, {"reference.water": {"min": 59, "max": 63}}), 2500).water
    assert 58.5 < water.min() < water.max() < 63.5


def test_the_plan_sits_out_the_rest_of_a_pause_and_then_starts():
    controller = Controller(boiler({f"{BURNER}.initial": 30, "system.states.water.initial": 62}))
    assert [controller.step({"water": water, "demand": 15}).command["burner"] for water in (62, 61.9)] == [0, 0]
    controller.set_reference({"water": 70})
    plan = controller.step({"water": 61.8, "demand": 15}).plan
    assert plan.times[np.argmax(plan.means["burner"] > 1)] == pytest.approx(300 - 2 * 10)


def test_the_plan_ends_a_run_early_where_the_supply_will_fall_below_its_least_value():
    supply = {"system.loads.supply": {"min": 0, "max": 100, "initial": 100}, f"{BURNER}.at_most": "supply"}
    controller, readings = Controller(boiler(supply)), {"water": 55, "demand": 15, "supply": 100}
    assert controller.step(readings).command["burner"] >= 30
    controller.set_profile([0, 50, 50], {"supply": [100, 100, 20]})
    step = controller.step(readings)
    burner, is_cut = step.plan.means["burner"], step.plan.times > 45
    assert burner[~is_cut].min() > 29.9
    assert burner[is_cut] == pytest.approx(0, abs=0.01)
    assert step.status == "ok"


@pytest.mark.parametrize("seconds", [90, 170])
def test_a_relay_is_planned_to_start_just_as_a_forecast_demand_does(seconds):
    """That demand takes all of the burner, so an earlier start would overshoot, and a later one never catch up."""
    relay = {BURNER: {"min_running": None, "levels": [0, 100]}, "system.loads.demand.initial": 5}
    controller = Controller(boiler(AT_REFERENCE, relay))
    controller.set_profile([0, seconds, seconds], {"demand": [5, 5, 100]})
    plan = controller.step({"water": 60, "demand": 5}).plan
    assert plan.times[np.argmax(plan.means["burner"] > 1)] == pytest.approx(seconds)

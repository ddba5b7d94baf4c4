"""`controller.minimise`, against a linear program and against optima that are known in closed form."""

import json

import numpy as np
import pytest
from helpers import close_loop, read_csv, recipe
from scipy.linalg import expm
from scipy.optimize import linprog

from lodempc_ros import ConfigError, Controller


def least_bill(prices):
    """Of the recipe's house, with a power for each quarter of an hour."""
    rates = np.array([[-1.2 / 2e4, 1.2 / 2e4, 3 / 2e4], [1.2 / 4e3, -1.4 / 4e3, 0], [0, 0, 0]])
    step, state, rooms = expm(900 * rates)[:2], np.zeros((2, 1 + len(prices))), []
    state[:, 0] = 24, 20.5
    for k in range(len(prices)):
        state = step @ np.vstack([state, np.eye(1 + len(prices))[1 + k]])
        rooms.append(state[1])
    free, forced = np.array(rooms)[:, 0], np.array(rooms)[:, 1:]
    return linprog(prices / 4, np.vstack([forced, -forced]), np.append(23 - free, free - 20), bounds=(0, 4)).fun


def test_the_bill_is_within_one_percent_of_the_least_and_every_output_gives_it(cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(recipe("A tariff").to_yaml())
    summary = json.loads(cli("simulate", "rig.yaml", "--json", "--csv", "run.csv")[1])
    run = read_csv(tmp_path / "run.csv")
    bill = run["price"][:-1] @ run["power"][:-1] / 4
    assert bill == pytest.approx(least_bill(run["price"][:-1]), rel=0.01)
    assert 19.9 < run["room"].min() < run["room"].max() < 23.1
    assert run["power"][np.isin(run["t"], [24300, 25200])] == pytest.approx([4, 0], abs=0.05)
    assert summary["minimised"]["times_hours"] == pytest.approx(bill)
    assert f"Minimised cost: {bill:.4g} cost × hours" in cli("report", "run.csv")[1]
    with_unit = cli("report", "run.csv", "--config", "rig.yaml", "--set", "controller.minimise_unit=EUR/h")[1]
    assert f"Minimised cost: {bill:.4g} EUR (mean {bill / 48:.4g} EUR/h)" in with_unit


def mixer(cost, **more):
    """The two ovens' heaters in one oven, which rests at 140 where a + b = 1.2."""
    one_oven = {"system.states.left.rate": "(gain*(a + b) + room - left)/tau", "system.inputs.a.at_most": None}
    calm = {"reference.right": None, "schedule.shed.loads.supply": 2.5, "controller.sample_time": 5}
    return recipe("A limit that moves", one_oven | calm | {"controller.minimise": cost} | more)


@pytest.mark.parametrize(
    ("cost", "best"),
    [
        ("a^2 + 2*b^2", [0.8, 0.4]),
        ("1e-6*(a^2 + 2*b^2) + 5", [0.8, 0.4]),
        ("b + 2*max(a - 0.5, 0)", [0.5, 0.7]),
        ("(right - 50)^2", [0.9, 0.3]),
    ],
)
def test_a_spare_input_goes_to_the_least_cost_and_the_reference_has_no_offset(cost, best):
    run = close_loop(mixer(cost), 1000)
    assert [run.a[-1], run.b[-1]] == pytest.approx(best, abs=0.02)
    assert run.left[-1] == pytest.approx(140, abs=0.02)


def test_without_a_reference_the_limits_bound_it():
    run = close_loop(
        recipe("A tariff", {"reference.room.min": None, "reference.room.max": None, "system.states.room.min": 20})
    )
    assert 19.95 < run.room.min() < 20.1
    assert run.price[:-1] @ run.power[:-1] / 4 < 11


@pytest.mark.parametrize(
    ("cost", "cause"),
    [("2*price", "depends on no input"), ("delay(price, 900)*power", "cannot use delay"), ("log(-power)", "undefined")],
)
def test_a_bad_cost_is_refused_with_its_cause(cost, cause):
    with pytest.raises(ConfigError, match=rf"controller\.minimise: .*{cause}"):
        Controller(recipe("A tariff", {"controller.minimise": cost}))

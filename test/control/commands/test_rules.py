"""For rigs that combine the inputs' rules: no method and no mode breaks one, and no broken limit is `ok`."""

from itertools import groupby

import numpy as np
import pytest
from zoo import rig

from lodempc_ros import Controller
from lodempc_ros.control.commands._gate import Gate
from lodempc_ros.simulation._plant import Plant

SAMPLES, SAMPLE_TIME = 400, 2.0
METHODS = {
    "bounded": {},
    "excitation": {"controller.method": "excitation", "excitation.hold": 60},
    "adaptive": {"controller.method": "excitation", "excitation.adaptive": True},
}
RULES = [
    {},
    {"max_rate": 0.02},
    {"levels": [0, 0.5, 1, 2]},
    {"levels": [0, 1], "min_hold": 10},
    {"min_running": 0.4, "min_on_time": 14, "min_off_time": 8},
    {"min_running": 0.3, "max_rate": 0.05},
    {"min_hold": 6, "max_rate": 0.03},
    {"min_move": 0.25},
    {"levels": [0, 0.2, 0.4, 1, 1.2, 2], "min_move": 0.3, "min_hold": 4},
]


def draw(seed):
    """Two heaters on one supply, which a measured load cuts back."""
    random = np.random.default_rng(seed)
    states = {
        "left": (f"(100*a + 20 - left)/{random.uniform(40, 120):.0f}", 0, 150, 20),
        "right": (f"(100*b + 0.2*left + 16 - right)/{random.uniform(40, 120):.0f}", 0, 150, 20),
    }
    keys = {"system.loads.supply": {"min": 0, "max": 4, "initial": 2.2}, "system.states.left.noise": 0.1 * (seed % 2)}
    for name in "ab":
        keys[f"system.inputs.{name}"] = RULES[random.integers(len(RULES))]
    keys[f"system.inputs.{'ab'[seed % 2]}.at_most"] = f"supply - {'ba'[seed % 2]}"
    keys["schedule.cut"] = {"time": 2.0 * random.integers(100, 300), "loads": {"supply": random.uniform(0.9, 1.6)}}
    return rig(states, {"a": (0, 2, 0), "b": (0, 2, 0)}, {"left": 70, "right": 80}, SAMPLE_TIME, 1).replace(keys)


def assert_rules_kept(config, commands, supplies, may_hurry):
    """A move to `safe` is always allowed. One that keeps an `at_most` may be quicker than the rate, if that is said."""
    assert (commands.sum(axis=1) <= supplies + 1e-9)[~may_hurry].all()
    for signal, values in zip(config.inputs, commands.T, strict=True):
        assert all(signal.snap(value) == value for value in values)
        is_free = (values[1:] == signal.safe) | may_hurry[1:]
        reach = (signal.max_rate or np.inf) * max(SAMPLE_TIME, signal.min_hold)
        starts = (values[:-1] == 0) & (values[1:] == (signal.min_running or np.nan))
        assert (np.abs(np.diff(values)) <= reach + 1e-9)[~is_free & ~starts].all()
        assert not ((np.abs(np.diff(values)) > 0) & (np.abs(np.diff(values)) < signal.min_move - 1e-9))[~is_free].any()
        for key, least in ((float, lambda _, s=signal: s.min_hold), (bool, lambda on, s=signal: _dwell_time(s, on))):
            end, runs = 0, [(state, len(list(run))) for state, run in groupby(values, key)]
            for count, (state, length) in enumerate(runs[:-1]):
                end += length
                assert count == 0 or is_free[end - 1] or length * SAMPLE_TIME >= least(state), (signal.name, end)


def _dwell_time(signal, is_on):
    return signal.min_on_time if is_on else signal.min_off_time


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_no_command_breaks_a_rule_and_no_broken_limit_is_ok(seed, method):
    config = draw(seed).replace(METHODS[method])
    controller, plant, rows = Controller(config), Plant(config), []
    for k in range(SAMPLES):
        plant.advance_to(k * SAMPLE_TIME)
        readings = plant.measure()
        step = controller.step(readings)
        plant.apply(step.command)
        rows.append((*step.command.values(), readings["supply"], step.status != "ok"))
        assert max(readings["left"], readings["right"]) < 150.4 or step.status != "ok"
    rows = np.array(rows)
    assert rows[:, :2].max() > 0
    assert_rules_kept(config, rows[:, :2], rows[:, 2], rows[:, 3] > 0)


@pytest.mark.parametrize("seed", range(20))
def test_no_wish_of_an_operator_breaks_a_rule(seed):
    config, random, rows = draw(seed), np.random.default_rng(seed), []
    gate = Gate(config, {"a": 0.0, "b": 0.0}, SAMPLE_TIME)
    gate.read({"supply": 2.2})
    for k in range(SAMPLES):
        if k == 0 or random.random() < 0.1:
            wishes = {signal.name: signal.snap(random.uniform(-0.5, 2)) for signal in config.inputs}
            assert bool(gate.refusal(wishes)) == (sum(wishes.values()) > 2.2)
        rows.append(list(gate.command(wishes).values()))
    assert_rules_kept(config, np.array(rows), 2.2, np.zeros(SAMPLES, dtype=bool))
    wishes = {signal.name: signal.snap(1.0) for signal in config.inputs}
    last = [gate.command(wishes) for _ in range(100)][-1]
    assert all(last[s.name] == wishes[s.name] or abs(last[s.name] - wishes[s.name]) < s.min_move for s in config.inputs)

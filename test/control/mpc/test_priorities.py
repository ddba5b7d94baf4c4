"""Where limits conflict, or references do, the higher priority gives up nothing."""

import numpy as np
import pytest
from helpers import close_loop, two_tank

from lodempc_ros import Config, ConfigError
from lodempc_ros.config._config import merge
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._verdict import judge

# At rest under a load of 25, the limits ask for u ≤ 60, u ≥ 65 and u ≤ 45.
THREE = {
    "system.states.a": {"rate": "(u - a)/50", "min": 0, "max": 60, "initial": 50, "label": "Floor"},
    "system.states.b": {"rate": "(u - w - b)/100", "min": 40, "max": 100, "initial": 50, "label": "Room"},
    "system.states.c": {"rate": "(u + w - c)/20", "min": 0, "max": 70, "initial": 50, "label": "Pipe"},
    "system.inputs.u": {"min": 0, "max": 100, "initial": 50},
    "system.loads.w": {"min": 0, "max": 50, "initial": 0},
    "reference.a": 50,
    "schedule.frost": {"time": 20, "loads": {"w": 25}},
    "controller.sample_time": 5,
    "plant.duration": 900,
}
MILD = {"schedule.frost.loads.w": 4, "reference.b": 50, "reference.c": 50}  # they ask for u = 50, 54 and 46
TANK = {
    "system.states.level": {"rate": "(inflow - pump)/200", "min": 0.2, "max": 2, "initial": 1.4},
    "system.states.pressure": {"rate": "(2*pump - pressure)/10", "min": 0, "max": 4, "initial": 2},
    "system.inputs.pump": {"min": 0, "max": 4, "initial": 1},
    "system.loads.inflow": {"min": 0, "max": 4, "initial": 1},
    "reference.level": 1.4,
    "schedule.storm": {"time": 20, "loads": {"inflow": 2.2}},
    "controller.sample_time": 2,
    "plant.duration": 1100,
}


def ranked(rig, more=None, **priorities):
    values = {f"system.states.{name}.priority": priority for name, priority in priorities.items()}
    return Config(merge({}, rig) | values | (more or {}), "rig.yaml")


def named(step):
    return [label for label in ("Floor", "Room", "Pipe") if f"{label} gives way" in step.detail]


@pytest.mark.parametrize(
    ("order", "u", "giving_way"),
    [("abc", 60, ["Room", "Pipe"]), ("acb", 45, ["Room"]), ("bca", 65, ["Floor", "Pipe"]), ("cba", 45, ["Room"])],
)
def test_three_ranks_of_limits(order, u, giving_way):
    run = close_loop(ranked(THREE, **{name: -5 * place for place, name in enumerate(order)}))
    assert run.u[-1] == pytest.approx(u, abs=0.1)
    assert (run.statuses[-1], named(run.steps[-1])) == ("limit_violated", giving_way)
    first = next(step for step in run.steps if step.status != "ok")
    assert first.status == "limits_softened"
    assert named(first)
    assert "solver_failed" not in run.statuses


def test_a_priority_changes_while_it_runs():
    def swap(k, controller, readings):
        if k == 60:
            controller.retune({"system.states.b.priority": 3})

    run = close_loop(ranked(THREE, a=2, b=1), 1200, swap)
    assert [run.a[:60].max(), run.u[-1]] == pytest.approx([60, 65], abs=0.1)


@pytest.mark.parametrize(("first", "u", "giving_way"), [("a", 50, ["Room", "Pipe"]), ("c", 46, ["Floor", "Room"])])
def test_the_highest_reference_is_met_and_the_others_are_named(first, u, giving_way):
    config = ranked(THREE, MILD, **{"a": 0, "b": 1, "c": -1, first: 2})
    run = close_loop(config)
    assert run.u[-1] == pytest.approx(u, abs=0.01)
    assert np.abs(run.columns[first] - 50)[0 if first == "a" else 20 :].max() < 0.02
    assert (run.statuses[-1], named(run.steps[-1])) == ("reference_missed", giving_way)
    assert judge(Simulation(config).run()).outcome == "good"


def test_a_lower_reference_gets_what_a_higher_band_leaves():
    more = {"schedule.frost.loads.w": 8, "reference.b": 50}
    band = {key: value for key, value in THREE.items() if key != "reference.a"} | {"reference.a.max": 53}
    run = close_loop(ranked(band, more, a=1))
    assert [run.a.max(), run.u[-1]] == pytest.approx([53, 53], abs=0.1)


def test_any_limit_outranks_any_reference():
    run = close_loop(ranked(THREE, {"schedule.frost.loads.w": 14}, a=9))
    assert run.b.min() > 39.99
    assert run.u[-1] == pytest.approx(54, abs=0.1)


def test_a_tank_fills_before_its_line_is_overloaded_or_else_overflows():
    run = close_loop(ranked(TANK, level=2, pressure=1))
    assert run.level.max() < 2.001
    assert run.pressure[run.level < 1.7].max() < 4.01 < 4.3 < run.pressure[-1]
    swapped = close_loop(ranked(TANK, level=1, pressure=2))
    assert 3.99 < swapped.pressure.max() < 4.001
    assert swapped.level[-1] > 2.2


def test_the_key_is_refused_where_it_means_nothing():
    with pytest.raises(ConfigError, match=r"system\.loads\.w\.priority: w is a load"):
        ranked(THREE, {"system.loads.w.priority": 1})
    with pytest.raises(ConfigError, match=r"x1\.priority: the paper's controller knows no priorities"):
        two_tank({"controller.method": "paper", "system.states.x1.priority": 1})

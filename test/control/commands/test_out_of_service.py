"""One input in manual, an actuator that does not follow, one that is held at a fault, and advice in shadow."""

import json

import numpy as np
import pytest
from helpers import close_loop, two_tank
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.control._internal import InternalController
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._plant import Plant

MAIN, SPARE = "system.inputs.main", "system.inputs.spare"
BY_HAND = {"taken": (200, {"manual.main": 20}), "back": (800, {"automatic": ["main"]})}


def tank(events, more=None):
    """At its reference, the two valves must add up to 60."""
    keys = {f"{MAIN}.readback": True, "system.constants.k": 1e-4, **(more or {})}
    for name, (time, changes) in events.items():
        keys |= {f"schedule.{name}.{key}": value for key, value in {"time": time, **changes}.items()}
    states = {"level": ("(k*(main + spare) - 6e-3*sqrt(level))/0.5", 0, 2, 1)}
    return rig(states, {"main": (0, 100, 30), "spare": (0, 100, 30)}, {"level": 1}, 2, 1200, **keys)


def simulate(config):
    run = Simulation(config).run()
    return *(run.log.columns[name] for name in ("level", "main", "spare")), run.statuses


@pytest.mark.parametrize(
    "more",
    [
        {},
        {f"{MAIN}.levels": [0, 10, 20, 30, 40], f"{MAIN}.min_hold": 10},
        {f"{MAIN}.max_rate": 1, f"{SPARE}.delay": 4},
        {"controller.minimise": "main + 2*spare"},
    ],
    ids=["plain", "stepped", "slow", "with a cost"],
)
def test_the_other_input_makes_up_for_one_in_manual(more):
    run = close_loop(tank(BY_HAND, more))
    assert set(run.main[125:400]) == {20}
    assert (run.spare[399], run.steps[399].detail) == (pytest.approx(40, abs=0.1), "main is in manual, at 20.00.")
    assert run.statuses == ["ok"] * 100 + ["degraded"] * 300 + ["ok"] * 201
    assert np.abs(run.level - 1).max() < 0.02
    assert abs(run.main[400] - 20) <= 5 + 1e-6


def test_the_plan_knows_it():
    controller = Controller(tank({}))
    controller.set_manual({"main": 20})
    for _ in range(3):
        plan = controller.step({"level": 1}).plan
    assert plan.means["main"] == pytest.approx(20, abs=1e-4)
    assert plan.means["level"] == pytest.approx(1, abs=0.003)


def test_the_only_input_in_manual_is_said_to_miss_the_reference():
    run = close_loop(two_tank({"schedule.taken.time": 0, "schedule.taken.manual.u": 3e-5}), 900)
    assert (run.statuses[0], run.statuses[-1], set(run.u)) == ("degraded", "reference_missed", {3e-5})


def test_manual_outlasts_a_restart_a_new_tuning_and_a_fault_but_yields_to_it():
    controller = Controller(tank({}))
    controller.step({"level": 1})
    controller.set_manual({"main": 20})
    controller = Controller(tank({}), json.loads(json.dumps(controller.snapshot())))
    controller.retune({"controller.lag": 9})
    commands = [controller.step({"level": level}).command["main"] for level in (1, *[None] * 11, 1)]
    assert (commands, controller.manual) == ([20] * 11 + [0, 20], {"main": 20})


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"main": 20, "spare": 101}, "manual.spare: spare cannot be 101. It takes 0.00 to 100.00"),
        ({"main": float("nan")}, "must be a finite number"),
        ({"mian": 20}, "has no input 'mian'. Did you mean 'main'"),
        (["main"], "must map inputs to values"),
    ],
)
def test_a_bad_request_changes_nothing(values, cause):
    controller = Controller(tank({}))
    with pytest.raises(ConfigError, match=cause):
        controller.set_manual(values)
    assert controller.manual == {}


@pytest.mark.parametrize("value", [5, 55])
def test_a_jammed_actuator_is_planned_around_until_it_follows_again(value):
    level, main, spare, statuses = simulate(
        tank({"jam": (200, {"jammed.main": value}), "free": (800, {"mended": ["main"]})})
    )
    assert spare[399] == pytest.approx(60 - value, abs=0.1)
    assert np.abs(level - 1).max() < 0.02
    assert statuses == {"ok": 301, "degraded": 300}
    assert abs(main[-1] - 30) < 2


def test_a_noisy_readback_still_shows_that_a_jam_has_ended():
    """While it lasts, the plan first wants more of the valve, and then less."""
    events = {
        "jam": (0, {"jammed.main": 30}),
        "up": (20, {"reference.level": 1.3}),
        "free": (700, {"mended": ["main"]}),
    }
    config = tank(events | {"down": (300, {"reference.level": 0.1}), "again": (500, {"reference.level": 1.9})})
    for seed in range(5):
        controller, plant, rng, statuses = Controller(config), Plant(config), np.random.default_rng(seed), []
        for k in range(360):
            plant.advance_to(2 * k)
            step = controller.step(plant.measure(), {"main": plant.read_back()["main"] + 0.3 * rng.normal()})
            plant.apply(step.command)
            statuses.append(step.detail)
        assert (statuses[345], statuses[-1]) == ("main does not follow its command.", "")


def test_one_that_is_jammed_is_pushed_the_way_that_the_rig_needs():
    events = {"up": (20, {"reference.level": 1.9}), "down": (400, {"reference.level": 0.05})}
    config = tank(events | {"again": (800, {"reference.level": 1.9})}, {f"{SPARE}.max": 35})
    controller, plant, commands = Controller(config), Plant(config), []
    for k in range(600):
        plant.advance_to(2 * k)
        command = controller.step(plant.measure(), {"main": 30}).command
        plant.apply(command | {"main": 30})
        commands.append(command["main"])
    assert np.sign(np.array(commands[199::200]) - 30).tolist() == [1, -1, 1]


def test_one_that_cannot_open_further_may_still_close():
    config = tank({"up": (100, {"reference.level": 1.8}), "down": (700, {"reference.level": 0.3})})
    controller, plant, details, real = Controller(config), Plant(config), set(), 30.0
    for k in range(600):
        plant.advance_to(2 * k)
        step = controller.step(plant.measure(), {"main": real})
        real = min(step.command["main"], 35.0)
        plant.apply(step.command | {"main": real})
        details.add(step.detail)
    assert details == {"", "main does not follow its command."}
    assert (step.status, plant.state["level"]) == ("ok", pytest.approx(0.3, abs=0.005))


def test_an_actuator_that_only_lags_raises_no_alarm_and_does_not_overfill():
    run = Simulation(two_tank({"system.inputs.u.readback": True, "plant.lag.u": 30, "plant.duration": 800})).run()
    assert set(run.statuses) == {"ok"}


def test_the_estimator_uses_what_the_actuator_did():
    """A loss of 1.5 % is within the tolerance, and would otherwise be taken for a disturbance."""
    config = tank({})
    controller, plant, real = InternalController(config), Plant(config), 30.0
    for k in range(300):
        plant.advance_to(2 * k)
        step = controller.step(plant.measure(), {"main": real})
        real = step.command["main"] - 1.5
        plant.apply(step.command | {"main": real})
    assert step.status == "ok"
    assert abs(controller.parts.estimator.corrected.offsets[0]) < 0.2 * 1.5e-4


@pytest.mark.parametrize("safe", ["hold", "release"])
def test_a_fault_leaves_such_an_input_where_it_is(safe):
    run = close_loop(tank({"out": (100, {"silent": ["level"]})}, {f"{MAIN}.safe": safe}), 200)
    assert (run.statuses[-1], run.main[-1], run.spare[-1]) == ("no_data", pytest.approx(30, abs=0.1), 0)


@pytest.mark.parametrize(("safe", "on_stop", "after"), [("hold", None, 0), ("release", None, 30), ("release", 10, 10)])
def test_what_a_trip_does_with_it(safe, on_stop, after):
    keys = {f"{MAIN}.safe": safe, "system.states.level.trip_max": 1.5} | ({f"{MAIN}.on_stop": 10} if on_stop else {})
    main = simulate(tank({"bucket": (100, {"jump.level": 0.6})}, keys))[1]
    assert main[50:] == pytest.approx(after, abs=0.1)


def test_in_shadow_it_learns_from_another_loop_and_goes_live_from_the_real_value():
    keys = {"controller.shadow": True, "system.constants.k": 2e-4, "plant.constants.k": 2.6e-4}
    states = {"level": ("(k*main - 6e-3*sqrt(level))/0.5", 0, 2, 1)}
    config = rig(states, {"main": (0, 100, 0)}, {"level": 1}, 2, 1200, **keys)
    controller, plant, real = InternalController(config), Plant(config), 0.0
    for k in range(400):
        plant.advance_to(2 * k)
        advice = controller.step(plant.measure(), {"main": real}).command["main"]
        real = float(np.clip(20 + 40 * ((0.6, 1.8)[k // 100 % 2] - plant.state["level"]), 0, 100))
        plant.apply({"main": real})
    assert advice < 1 < 25 < real  # the level is far too high
    assert controller.learnt().values["constants.k"] == pytest.approx(2.6e-4, rel=0.05)

    controller.retune({"controller.shadow": False})
    plant.advance_to(800)
    assert controller.step(plant.measure()).command["main"] == pytest.approx(real, abs=5.1)
    assert controller.learnt().values["constants.k"] == pytest.approx(2.6e-4, rel=0.05)


def test_an_earlier_time_in_shadow_does_not_make_an_input_wait_for_its_hold():
    controller = InternalController(tank({}, {"controller.shadow": True, f"{MAIN}.min_hold": 20}))
    controller.step({"level": 1}, {"main": 5, "spare": 30})
    controller.set_shadow(False)
    controller.set_manual({"main": 30})
    for _ in range(25):
        command = controller.step({"level": 1}).command
    assert command["main"] == 30

    controller.set_shadow(True)
    controller.step({"level": 1}, command)
    controller.set_shadow(False)
    controller.set_manual({"main": 60})
    assert controller.step({"level": 1}).command["main"] == 60


REQUESTS = st.tuples(st.sampled_from(["manual", "automatic", "readback", "none"]), st.sampled_from([0, 20, 55, 100]))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(REQUESTS, min_size=5, max_size=40))
def test_no_sequence_of_requests_and_readbacks_breaks_a_rule_or_the_solver(requests):
    controller, last = Controller(tank({}, {f"{MAIN}.max_rate": 5, f"{SPARE}.delay": 4})), 30
    controller.step({"level": 1})
    for request, value in requests:
        if request == "manual":
            controller.set_manual({"main": value})
        elif request == "automatic":
            controller.set_automatic(["main"])
        step = controller.step({"level": 1}, {"main": value} if request == "readback" else None)
        assert step.status != "solver_failed"
        assert step.status != "ok" or not controller.manual
        if controller.manual:
            assert step.command["main"] == pytest.approx(np.clip(controller.manual["main"], last - 10, last + 10))
        assert abs(step.command["main"] - last) <= 10 + 1e-6
        last = step.command["main"]

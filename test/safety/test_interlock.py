"""The interlock on outputs, loads, slow sensors, stepped inputs and switches. It is handed the time."""

import math

import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import ConfigError
from lodempc_ros.safety._interlock import Interlock

MORE = {
    "system.outputs.head": {"value": "x1 - x2", "min": -1, "max": 1, "trip_max": "g/20"},
    "system.loads.supply": {"min": 0, "max": 5, "initial": 3, "trip_min": 1, "period": 60},
}
GOOD = {"x1": 0.3, "x2": 0.2, "head": 0.1, "supply": 3.0}


def state(interlock, readings, now, command=1e-4):
    interlock.read(readings, now)
    interlock.command("u", command, now)
    return interlock.outputs(now)[1]


@pytest.mark.parametrize(
    ("reading", "reason"),
    [
        ({"head": 0.5}, "head is above its trip limit of 0.491, at 0.500"),
        ({"supply": 0}, "supply is below its trip limit of 1.000, at 0.000"),
    ],
)
def test_outputs_and_loads_trip(reading, reason):
    interlock = Interlock(two_tank(MORE), 3)
    assert [state(interlock, readings, 0) for readings in (GOOD, reading)] == ["running", "latched"]
    assert interlock.reset() == reason


def test_an_output_without_a_sensor_cannot_trip():
    with pytest.raises(ConfigError, match=r"head\.measured: a signal without a sensor"):
        two_tank(MORE, {"system.outputs.head.measured": False})


@pytest.mark.parametrize("speed", [1, 10])
def test_a_slow_sensor_is_silent_only_after_two_periods(speed):
    interlock = Interlock(two_tank(MORE, {"run.speed": speed}), 3 / speed)
    between = GOOD | {"supply": math.nan}
    assert state(interlock, between, 0) == "no_reading"
    assert state(interlock, GOOD, 0) == state(interlock, between, 122 / speed) == "running"
    assert state(interlock, between, 124 / speed) == "no_reading"


@given(st.floats(-1e-4, 3e-4))
def test_only_levels_get_through_and_a_hold_never_delays_safety(command):
    levels = [0.0, 4e-5, 2e-4]
    interlock = Interlock(two_tank(MORE, {"system.inputs.u": {"levels": levels, "min_hold": 100}}), 3)
    state(interlock, GOOD, 0, command)
    written = interlock.outputs(0)[0]["u"]
    assert written in levels
    assert all(abs(written - command) <= abs(level - command) for level in levels)
    interlock.stop("by hand")
    assert interlock.outputs(0)[0] == {"u": 0}


def test_a_switch_is_waited_for_and_latches():
    interlock = Interlock(two_tank(MORE), 3)
    interlock.add_switch("float", normal=1)
    states = [state(interlock, readings, 0) for readings in (GOOD, {"float": 1}, {"float": 0})]
    assert states == ["no_reading", "running", "latched"]
    assert interlock.reset() == "the switch float has tripped"
    assert state(interlock, {"float": 1}, 1) == "latched"
    assert not interlock.reset()


RELAY = {"system.inputs.u": {"levels": [0.0, 4e-5, 2e-4], "min_hold": 10}}


def test_min_hold_delays_every_change_but_that_to_safe():
    interlock, seen = Interlock(two_tank(MORE, RELAY), 3), []
    for time, command in ((0, 2e-4), (2, 4e-5), (9, 4e-5), (10, 4e-5), (11, 0.0), (12, 2e-4), (21, 2e-4)):
        seen.append((state(interlock, GOOD, time, command), interlock.outputs(time)[0]["u"]))
    assert [value for _, value in seen] == [2e-4, 2e-4, 2e-4, 4e-5, 0, 0, 2e-4]
    assert [word for word, _ in seen] == ["running"] * 5 + ["min_hold: u", "running"]


@given(
    st.lists(st.tuples(st.floats(0.1, 5), st.sampled_from([0.0, 4e-5, 2e-4])), max_size=60), st.sampled_from([1, 20])
)
def test_however_the_commands_chatter_an_input_leaves_a_value_no_sooner_than_min_hold(commands, speed):
    interlock = Interlock(two_tank(MORE, RELAY, {"run.speed": speed}), 3)
    now, changed_at, last = 0.0, -math.inf, 0.0
    for pause, command in commands:
        now += pause
        state(interlock, GOOD, now / speed, command)
        value, waited = interlock.outputs(now / speed)[0]["u"], now - changed_at
        assert value == command or (command != 0 and waited < 10)
        assert value in (last, 0) or waited >= 9.5 - 1e-9
        changed_at, last = now if value != last else changed_at, value


BURNER = {"system.inputs.u": {"initial": 0, "min_running": 5e-5, "min_on_time": 10, "min_off_time": 20}}


def test_a_start_waits_for_the_pause_to_end_but_modulation_and_safe_do_not_wait():
    interlock, seen = Interlock(two_tank(MORE, BURNER), 3), []
    for time, command in ((0, 4e-5), (1, 2e-4), (2, 1e-5), (3, 1e-4), (21, 1e-4), (22, 1e-4)):
        seen.append((state(interlock, GOOD, time, command), interlock.outputs(time)[0]["u"]))
    assert [value for _, value in seen] == [5e-5, 2e-4, 0, 0, 0, 1e-4]
    assert seen[3][0] == "min_hold: u"


def test_where_off_is_not_safe_a_stop_waits_for_the_run_to_end():
    interlock, seen = Interlock(two_tank(MORE, BURNER, {"system.inputs.u.safe": 2e-4}), 3), []
    for time, command in ((0, 0.0), (20, 1e-4), (25, 0.0), (30, 0.0), (31, 2e-4)):
        state(interlock, GOOD, time, command)
        seen.append(interlock.outputs(time)[0]["u"])
    assert seen == [0, 1e-4, 1e-4, 0, 2e-4]


def test_a_command_that_was_sent_during_a_stop_does_not_act_after_the_reset():
    interlock = Interlock(two_tank(), timeout=10)
    interlock.read({"x1": 0.3, "x2": 0.2}, 0)
    interlock.stop("the button")
    interlock.command("u", 1e-4, 1)
    assert interlock.reset() == ""
    assert interlock.outputs(2) == ({"u": 0}, "no_command")
    interlock.command("u", 1e-4, 3)
    assert interlock.outputs(3) == ({"u": 1e-4}, "running")

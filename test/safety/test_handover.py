"""The interlock beside another loop, and without a sensor. It is handed the time."""

import pytest
from helpers import two_tank

from lodempc_ros import ConfigError, load_config
from lodempc_ros.safety._alarms import LimitCheck
from lodempc_ros.safety._interlock import Interlock
from lodempc_ros.safety._mode import MANUAL, SENSOR_FAULT, SENSOR_OUT, SHADOW

WARM = {"T1": 30.0, "T2": 30.0}
FLAG = {"bridge.in_control.register": 9}


def heaters(first, second, *more):
    safe = {"system.inputs.Q1.safe": first, "system.inputs.Q2.safe": second}
    return Interlock(load_config("tclab", safe | dict(*more)), timeout=3)


def decide(interlock, now, **commands):
    interlock.read(WARM, now)
    for name, value in commands.items():
        interlock.command(name, value, now)
    writes = interlock.decide(now)
    return writes.values, writes.in_control, writes.heartbeat


def after_shadow():
    interlock = heaters(0, 0)
    interlock.modes.set(SHADOW, "the file")
    assert decide(interlock, 0, Q1=99, Q2=99) == ({}, False, False)
    interlock.modes.release(SHADOW)
    return interlock


def test_going_live_writes_no_safe_value_on_the_way_to_the_first_commands():
    interlock = after_shadow()
    assert decide(interlock, 1) == decide(interlock, 2, Q1=40) == ({}, False, False)
    assert decide(interlock, 2.1, Q2=50) == ({"Q1": 40, "Q2": 50}, True, True)


def test_going_live_ends_at_safe_if_no_command_comes_or_a_stop_does():
    assert decide(after_shadow(), 3)[0] == {"Q1": 0, "Q2": 0}
    interlock = after_shadow()
    interlock.stop("the button")
    assert decide(interlock, 1)[0] == {"Q1": 0, "Q2": 0}


def test_the_heartbeat_goes_on_for_a_held_input_and_stops_for_a_released_one():
    for action, beats in (("hold", True), ("release", False)):
        interlock = heaters(action, action)
        assert decide(interlock, 0) == ({}, False, False)
        assert decide(interlock, 1, Q1=40, Q2=50) == ({"Q1": 40, "Q2": 50}, True, True)
        assert decide(interlock, 4) == ({}, False, beats)


@pytest.mark.parametrize("in_manual", [False, True])
def test_one_flag_takes_and_releases_all_inputs_together(in_manual):
    interlock = heaters("release", 10, FLAG)
    if in_manual:
        interlock.modes.set(MANUAL, "the page")
    assert decide(interlock, 0, Q2=50) == ({"Q2": 10}, False, False)
    assert decide(interlock, 1, Q1=40) == ({"Q1": 40, "Q2": 50}, True, True)
    assert decide(interlock, 4, Q2=50) == ({"Q2": 10}, False, False)
    assert decide(heaters("release", 10), 0, Q2=50)[0] == {"Q2": 50}


def test_one_flag_cannot_both_stop_and_release():
    with pytest.raises(ConfigError, match=r"Q2\.on_stop: is missing, but Q1 has one"):
        heaters("release", "release", FLAG | {"system.inputs.Q1.on_stop": 0})


def test_a_sensor_fault_releases_at_once_but_not_from_an_operator():
    interlock = heaters("release", "release", FLAG)
    assert decide(interlock, 0, Q1=40, Q2=50)[1]
    interlock.modes.set(SENSOR_FAULT, "T1 is stuck")
    assert decide(interlock, 0.1) == ({}, False, False)
    interlock.modes.set(MANUAL, "the page")
    assert decide(interlock, 0.2, Q1=1, Q2=2)[0] == {"Q1": 1, "Q2": 2}


def test_min_hold_does_not_bring_back_a_value_from_before_a_release():
    interlock = heaters("release", 0, {"system.inputs.Q1.min_hold": 100})
    values = [decide(interlock, now, **command)[0].get("Q1") for now, command in ((0, {"Q1": 40}), (4, {}))]
    assert [*values, decide(interlock, 5, Q1=70)[0]["Q1"]] == [40, None, 70]


def test_a_silent_sensor_is_borne_only_without_a_trip_and_while_the_device_answers():
    estimated = {f"system.states.{name}.on_fault": "estimate" for name in ("x1", "x2")}
    interlock = Interlock(two_tank(estimated, {"system.states.x2.trip_max": None}), 3)
    interlock.modes.set(SENSOR_OUT, "x1")
    assert interlock.silent_sensors(0) == ["x1"]
    interlock.hear_device(0)
    assert (interlock.silent_sensors(3), interlock.silent_sensors(3.1)) == (["x1"], ["x1", "x2"])


def test_a_sensor_that_is_out_of_service_breaks_no_limit():
    config, check, readings = two_tank(), LimitCheck(), {"x1": 9.0, "x2": 9.0}
    sentences = [check.update(config, readings, {"x1"}) for _ in range(3)][-1]
    assert sentences == ["Tank 2 is above its limit of 0.6000 m."]

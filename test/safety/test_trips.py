"""A trip that comes during a stop, and its bypass."""

import pytest
from helpers import two_tank

from lodempc_ros.safety._interlock import Interlock

LOW = "Tank 1 is below its trip limit of 0.1000 m"


class Rig:
    """Stopped by hand, after which its first tank has drained."""

    def __init__(self, changes=None):
        self.interlock = Interlock(two_tank({"system.states.x1.trip_min": 0.1}, changes or {}), timeout=5)
        self.trips, self.ends = [], []
        self.interlock.on_trip = lambda cause, _: self.trips.append(cause)
        self.interlock.on_bypass_end = lambda _, why: self.ends.append(why)
        self.pump(0, 0.3)
        self.interlock.stop("emergency stop")
        self.pump(1, 0.05), self.pump(2, 0.04)

    def pump(self, now, x1, x2=0.2):
        self.interlock.read({"x1": x1, "x2": x2}, now)
        self.interlock.command("u", 1e-4, now)
        return self.interlock.outputs(now)[0]["u"]


def test_a_trip_during_a_stop_is_told_once_and_refuses_the_reset_until_it_is_bypassed():
    rig = Rig()
    assert rig.trips == [f"{LOW}, at 0.0500 m"]
    assert rig.interlock.reset() == f"{LOW}, at 0.0400 m"
    assert (rig.interlock.bypass().title, rig.interlock.bypass(), rig.pump(3, 0.04)) == (LOW, None, 0)
    assert (rig.interlock.reset(), rig.pump(4, 0.04), rig.interlock.modes.mode) == ("", 1e-4, "automatic")


@pytest.mark.parametrize(
    ("course", "why", "runs"),
    [
        ([(10, 0.09), (20, 0.101), (30, 0.099), (40, 0.12)], "back within", True),
        ([(10, 0.08), (11, 0.075), (12, 0.06)], "moving away", False),
        ([(10, 0.04), (600, 0.04), (620, 0.04)], "time is up", False),
    ],
)
def test_a_bypass_ends_by_itself(course, why, runs):
    rig = Rig()
    rig.interlock.bypass(), rig.interlock.reset()
    assert [rig.pump(*each) > 0 for each in course] == [True] * (len(course) - 1) + [runs]
    assert [why in each for each in rig.ends] == [True]
    assert (rig.pump(700, 0.09), len(rig.trips)) == (0, 2)


def test_a_tank_that_goes_on_draining_while_its_pump_is_off_does_not_end_the_bypass():
    rig = Rig()
    rig.interlock.bypass(), rig.interlock.reset()
    for now, level in enumerate((0.04, 0.02, 0.0), 3):
        rig.interlock.read({"x1": level}, now)
    assert (rig.pump(6, 0.0), rig.ends) == (1e-4, [])


def test_the_other_trips_and_the_switches_stay_in_force():
    rig = Rig({"system.states.x2.trip_min": 0.1})
    rig.interlock.add_switch("float", 0.0)
    rig.interlock.read({"float": 0.0}, 3)
    rig.interlock.bypass(), rig.interlock.reset()
    assert (rig.pump(3, 0.04), rig.pump(4, 0.04, x2=0.09)) == (1e-4, 0)
    assert (rig.interlock.bypass().sensor.name, rig.interlock.reset()) == ("x2", "")
    rig.interlock.read({"float": 1.0}, 5)
    assert (rig.interlock.bypass(), rig.interlock.reset()) == (None, "the switch float has tripped")

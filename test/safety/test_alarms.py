"""When a condition is an alarm."""

import math

from helpers import two_tank

from lodempc_ros.safety._alarms import Alarms, LimitCheck


def told(samples):
    """(sample, what) for each alarm and its end. Each sample is "1" with the condition, "0" without, or "?"."""
    found = []
    alarms = Alarms(lambda *_: found.append((k, "raised")), lambda *_: found.append((k, "cleared")))
    for k, sample in enumerate(samples):
        alarms.update(k, {"key": ("kind", "text")} if sample == "1" else {}, unknown=["kind"] * (sample == "?"))
    return found


def test_a_condition_that_comes_and_goes_is_one_alarm():
    assert told("00" + "100" * 10 + "0" * 10 + "1") == [(2, "raised"), (39, "cleared"), (42, "raised")]


def test_an_alarm_is_not_cleared_while_nothing_is_known_of_it():
    assert told("1" + "?" * 30 + "0" * 10) == [(0, "raised"), (40, "cleared")]


def test_three_readings_beyond_a_limit_count_but_an_outlier_and_noise_do_not():
    check, config = LimitCheck(), two_tank({"system.states.x1.noise": 0.01})
    levels = [0.3, 1.2, 0.3, 0.61, 0.61, 0.61, 1.2, math.nan, 1.2, 1.2, -0.1, -0.1, -0.1]
    found = [check.update(config, {"x1": level, "x2": 0.1}) for level in levels]
    above, below = "Tank 1 is above its limit of 0.6000 m.", "Tank 1 is below its limit of 0.0000 m."
    assert found == [[]] * 9 + [[above], [], [], [below]]

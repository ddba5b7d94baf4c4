"""Sensors that are silent while their reading hardly moves: simulated, behind the interlock, and recorded."""

import math

import numpy as np
import pytest
from zoo import rig

from lodempc_ros import ConfigError
from lodempc_ros.logs._layout import Layout
from lodempc_ros.safety._interlock import Interlock
from lodempc_ros.simulation._plant import Plant

ON_CHANGE = {"system.states.x.report_on_change": 0.1}


def ramp(slope):
    return rig({"x": (f"u + {slope}", -9, 9, 0)}, {"u": (-1, 1, 0)}, {"x": 0}, 1, 30).replace(ON_CHANGE)


def reports(config, count, name="x"):
    plant, found = Plant(config), {}
    for time in range(count):
        plant.advance_to(time)
        if math.isfinite(reading := plant.measure()[name]):
            found[time] = reading
    return found


def test_a_ramp_is_reported_each_time_that_it_has_moved_so_far():
    assert reports(ramp(0.03), 13) == pytest.approx({0: 0, 4: 0.12, 8: 0.24, 12: 0.36})


def test_a_coarse_sensor_reports_each_of_its_steps():
    config = ramp(0.1).replace({"plant.resolution.x": 0.1})
    assert list(reports(config, 40)) == list(range(40))


@pytest.mark.parametrize(
    ("timeout", "period", "gap"), [(None, 0, 5), (25, 0, 12), (1, 0, 1), (20, 3, 9), (None, 8, 8)], ids=str
)
def test_a_still_sensor_reports_within_half_of_the_timeout(timeout, period, gap):
    config = ramp(0).replace({"controller.data_timeout": timeout, "system.states.x.period": period})
    assert list(reports(config, 50)) == list(range(0, 50, gap))


def test_outputs_and_loads_report_on_change_too():
    more = {
        "system.outputs.y": {"value": "2*x", "min": -20, "max": 20, "report_on_change": 0.1},
        "system.loads.air": {"min": 0, "max": 9, "initial": 1, "report_on_change": 0.5},
        "schedule.warm": {"time": 2, "loads": {"air": 2}},
    }
    config = ramp(0.03).replace(more)
    assert (list(reports(config, 8, "y")), reports(config, 8, "air")) == ([0, 2, 4, 6], {0: 1, 2: 2, 7: 2})


def test_silence_means_that_the_noisy_reading_is_near_the_last_report():
    config = ramp(0.004).replace({"plant.noise.x": 0.03, "controller.data_timeout": 1000})
    sent, always = reports(config, 400), reports(config.replace(dict.fromkeys(ON_CHANGE)), 400)
    last = sent[0]
    for time in range(1, 400):
        assert (time in sent) == (abs(always[time] - last) >= 0.1)
        last = sent.get(time, last)
    assert 10 < len(sent) < 200
    assert all(always[time] == reading for time, reading in sent.items())


def test_a_frozen_sensor_keeps_only_its_heartbeat():
    config = ramp(0.03).replace({"schedule.ice": {"time": 6, "frozen": ["x"]}})
    assert reports(config, 20) == pytest.approx({0: 0, 4: 0.12, 9: 0.12, 14: 0.12, 19: 0.12})


def test_the_interlock_waits_for_the_data_timeout_and_still_trips():
    changes = {"controller.data_timeout": 60, "run.speed": 2, "system.states.x.trip_max": 5}
    interlock = Interlock(ramp(0).replace(changes), 1.5)
    assert interlock.silent_sensors(0.0) == ["x"]
    interlock.read({"x": 1.0}, 0.0)
    interlock.read({"x": math.nan}, 20.0)
    assert (interlock.silent_sensors(30.0), interlock.silent_sensors(32.0), interlock.latch) == ([], ["x"], "")
    interlock.read({"x": 5.1}, 33.0)
    interlock.read({"x": math.nan}, 34.0)
    assert "above its trip limit" in interlock.reset()


def test_a_recording_holds_the_last_report_until_the_timeout_and_shows_when_it_came():
    layout = Layout(ramp(0).replace({"system.inputs.u.at_most": "x"}))
    readings = [{"x": 0.5}, *[{"x": math.nan}] * 6, *[{}] * 6, {"x": 0.7}]
    log = layout.log([layout.row(k, each | {"u": 0.0}, {}, each) for k, each in enumerate(readings)])
    for name in ("x", "u.at_most"):
        np.testing.assert_array_equal(log.columns[name], [*[0.5] * 11, math.nan, math.nan, 0.7])
    assert list(np.flatnonzero(np.isfinite(log.columns["x.measured"]))) == [0, 13]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.states.x.report_on_change": -1}, "must be at least 0"),
        ({"system.states.x.report_on_change": True}, "must be a number"),
        ({"system.states.x.report_on_change": 18}, "less than the range"),
        ({"system.states.x.measured": False}, "describes a sensor"),
        ({"system.inputs.u.report_on_change": 1}, "unknown key"),
        ({"controller.method": "paper"}, "report on change"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(ConfigError, match=message):
        ramp(0).replace(changes)

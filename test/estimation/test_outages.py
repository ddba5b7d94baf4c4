"""Control goes on without a sensor, for as long as the file and the rig allow that."""

import json

import numpy as np
import pytest
from helpers import close_loop, two_tank
from zoo import rig

from lodempc_ros import ConfigError, Controller

OVEN, DUCT, OUTSIDE = "system.states.oven", "system.states.duct", "system.loads.outside"


def oven(*changes):
    states = {"oven": ("(2*heater + outside - oven)/300", 0, 250, 150), "duct": ("(0.5*oven - duct)/60", 0, 250, 75)}
    keys = {f"{OUTSIDE}.{key}": value for key, value in {"min": -20, "max": 50, "initial": 20}.items()}
    keys |= {f"{OVEN}.noise": 0.05, f"{DUCT}.noise": 0.05}
    keys |= {f"{sensor}.on_fault": "estimate" for sensor in (OVEN, DUCT, OUTSIDE)}
    for each in changes:
        keys |= each
    return rig(states, {"heater": (0, 100, 65)}, {"oven": 150}, 5, 3000, **keys)


def outage(*sensors, begins=500, ends=2000):
    events = {"out": (begins, "silent"), "back": (ends, "mended")}
    keys = {f"schedule.{name}.time": time for name, (time, _) in events.items()}
    return keys | {f"schedule.{name}.{key}": list(sensors) for name, (_, key) in events.items()}


def load(time, rate):
    return {"schedule.load.time": time, "schedule.load.disturbance.oven": rate}


def test_another_sensor_stands_in_and_rejects_a_load():
    run = close_loop(oven(outage("oven"), load(800, -0.05)))
    assert run.statuses[99:113] == ["ok", *["lost_sample"] * 10, "degraded", "degraded", "degraded"]
    assert set(run.statuses[110:400]) == {"degraded"}
    assert run.steps[200].detail == "No reading of oven. Its estimate stands in."
    assert run.oven[300:400].mean() == pytest.approx(150, abs=0.3)  # unanswered, the load would take 15 K off
    assert set(run.statuses[400:]) == {"ok"}


WANDER = {"plant.wander.oven.deviation": 0.02, "plant.wander.oven.time": 600}


def test_the_interval_widens_as_the_truth_strays_and_the_sensor_comes_back_without_a_jump():
    errors = []
    for seed in range(8):
        run = close_loop(oven(outage("oven", "duct", begins=8000, ends=9000), WANDER, {"plant.seed": seed}), 9500)
        before, early, late, after = (run.steps[k].plan.deviations["oven"][0] for k in (1599, 1620, 1799, 1890))
        assert 2 * max(before, early, after) < late
        assert abs(run.heater[1800] - run.heater[1799]) <= 5 + 1e-6
        errors.append((run.oven[1799] - run.steps[1799].estimate["oven"]) / late)
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 2.5


def test_the_back_off_widens_too():
    run = close_loop(oven(outage("oven", "duct", begins=8000, ends=11000), WANDER, {f"{OVEN}.max": 154}), 10000)
    assert run.steps[-1].estimate["oven"] < run.steps[1599].estimate["oven"] - 3
    assert run.oven.max() < 154


@pytest.mark.parametrize("fault", [{"stuck.oven": -100}, {"stuck.oven": 20}, {"frozen": ["oven"]}])
def test_a_faulty_sensor_is_done_without_and_what_it_has_taught_is_taken_back(fault):
    events = {f"schedule.fault.{key}": value for key, value in fault.items()} | {"schedule.fault.time": 500}
    run = close_loop(oven(events, {"schedule.up.time": 600, "schedule.up.reference.oven": 180}))
    assert run.statuses[-1] == "degraded"
    assert "sensor_fault" not in run.statuses
    assert run.oven[-100:] == pytest.approx(180, abs=1)


def test_a_load_keeps_its_last_value_or_follows_its_forecast():
    colder = {"schedule.night.time": 1000, "schedule.night.loads.outside": 0, "schedule.night.ramp": 500}
    for preview, expected in ((False, 20), (True, 0)):
        run = close_loop(oven(outage("outside", ends=2500), colder, {"controller.preview": preview}))
        assert run.steps[400].estimate["outside"] == pytest.approx(expected, abs=1e-6)
        assert run.steps[-1].estimate["outside"] == 0
        assert np.abs(run.oven[480:] - 150).max() < 0.1  # its error must not count twice when it is back


@pytest.mark.parametrize(
    ("change", "stops_at", "reason"),
    [
        ({f"{DUCT}.on_fault": "stop"}, 110, ""),
        ({f"{DUCT}.estimate_for": 300}, 170, " duct may be estimated for only 5 min."),
        ({f"{DUCT}.trip_max": 200}, 110, " A trip needs duct, so no estimate stands in."),
    ],
)
def test_it_stops_where_the_file_says_so(change, stops_at, reason):
    run = close_loop(oven(outage("duct"), change))
    assert run.statuses.index("no_data") == stops_at
    assert (run.steps[300].detail, run.heater[stops_at:400].max()) == (f"No reading of duct.{reason}", 0)


def tank(**more):
    """Its level does not settle by itself."""
    states = {"level": ("(pump - 0.5)/200", 0, 2, 1), "wall": ("(pump - wall)/20", 0, 2, 0.5)}
    keys = {f"system.states.{name}.on_fault": "estimate" for name in states}
    return rig(states, {"pump": (0, 1, 0.5)}, {"level": 1}, 2, 400, **keys, **more)


def test_it_stops_when_the_rig_is_neither_detectable_nor_stable():
    assert close_loop(tank(**outage("wall", begins=100))).statuses[-1] == "degraded"
    run = close_loop(tank(**outage("level", begins=100, ends=300)))
    assert set(run.statuses[61:150]) == {"no_data"}
    assert run.steps[100].detail.endswith("level does not settle by itself, and no sensor is left that shows it.")
    assert run.statuses[150] == "ok"


def test_the_model_alone_starts_no_input():
    controller = Controller(oven())
    assert {(step.status, step.command["heater"]) for step in (controller.step({}) for _ in range(5))} == {
        ("no_data", 0)
    }
    assert controller.step({"duct": 75}).status == "degraded"


def test_an_operator_takes_a_sensor_out_whatever_it_reads_and_that_outlasts_a_restart():
    config = oven({f"{DUCT}.on_fault": "stop"})

    def calibrate(k, controller, readings):
        if k == 50:
            controller.set_out_of_service(["duct"])
        if k == 100:
            restored = Controller(config, json.loads(json.dumps(controller.snapshot())))
            assert restored.step(readings).detail == "duct is out of service. Its estimate stands in."
        if k == 200:
            controller.set_in_service(["duct"])
        readings["duct"] = 500 * (k % 7) if 50 <= k < 200 else readings["duct"]

    run = close_loop(config, 1500, calibrate)
    assert run.statuses == ["ok"] * 50 + ["degraded"] * 150 + ["ok"] * 101
    assert np.abs(run.oven - 150).max() < 0.2


@pytest.mark.parametrize(
    ("config", "sensors", "cause"),
    [
        (tank(), ["wall", "level"], "level does not settle by itself"),
        (two_tank(), ["x1"], "Tank 1 must stay in service, since a trip needs it"),
        (tank(), ["wall", "pump"], "has no sensor 'pump'"),
        (tank(), "wall", "must be a list of names"),
    ],
)
def test_a_sensor_that_is_needed_cannot_be_taken_out(config, sensors, cause):
    controller = Controller(config)
    with pytest.raises(ConfigError, match=cause):
        controller.set_out_of_service(sensors)
    assert controller.step({sensor.name: sensor.initial for sensor in config.sensors}).status == "ok"


def test_nothing_is_learnt_while_learning_is_paused_but_the_offset_still_goes():
    more = {"system.constants.k": 2, "plant.constants.k": 2.5, f"{OVEN}.rate": "(k*heater + outside - oven)/300"}
    config, learnt = oven(more, {"schedule.up.time": 200, "schedule.up.reference.oven": 200}), []

    def pause(k, controller, readings):
        if k == 0 and not learnt:
            controller.pause_learning()
        if k == 599:
            learnt.append(controller.learnt().values.get("constants.k"))

    assert close_loop(config, None, pause).oven[-1] == pytest.approx(200, abs=0.2)
    close_loop(config, None, pause)
    assert learnt == [None, pytest.approx(2.5, rel=0.05)]

"""Schedules that wait, in `simulate`, `check` and `stress`."""

import json

import numpy as np
import pytest
from helpers import heater
from kiln import FIRING, kiln

from lodempc_ros import ConfigError
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._plant import Plant
from lodempc_ros.simulation._summary import summarise
from lodempc_ros.simulation._verdict import judge
from lodempc_ros.simulation.stress._trials import Stress


def test_the_summary_says_when_each_event_began_and_ended():
    run = Simulation(kiln(FIRING), 1000).run()
    figures, hot = summarise(run), run.log.times[np.argmax(run.log.columns["T"] >= 397)] + 2
    assert figures["outcome"] == "good"
    times = [(each["began"], each["ended"]) for each in figures["schedule"].values()]
    assert times == [(0, hot), (hot, hot + 180), (hot + 180, hot + 480)]
    assert list(run.steps) == [0, hot + 180]


@pytest.mark.parametrize("preview", [False, True])
def test_a_ramp_that_waits_for_the_rig_is_not_missed_and_goes_nearly_as_fast_as_the_rig_can(preview):
    events = {"up": {"time": 0, "reference.T": 400, "ramp": 100, "within": 10}}
    figures = summarise(Simulation(kiln(events, {"controller.preview": preview}), 600).run())
    at_full_power = 120 * np.log(500 / (520 - 390))  # to within 10 K of the end
    assert (figures["findings"], figures["schedule"]["up"]["ended"] < 1.15 * at_full_power) == ([], True)


def test_a_timeout_is_a_failure_and_a_wait_at_the_end_is_unfinished(cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(kiln(FIRING, {"schedule.heat.timeout": 100}).to_yaml())
    code, printed, _ = cli("simulate", "rig.yaml", "--duration", "300", "--json", "--strict")
    assert (code, [each["kind"] for each in json.loads(printed)["findings"]]) == (1, ["timeout", "on_its_way"])
    assert (
        "Still on its way: the event heat still waits for Load ≥ 397"
        in cli("simulate", "rig.yaml", "--duration", "90")[1]
    )


def test_an_event_with_after_changes_the_simulator_as_it_would_with_that_time():
    changes = {"loads.air": 0, "ramp": 20, "jump.θ": -3, "disturbance.θ": 0.1}
    events = {"drift": {"time": 0, "loads.air": 30, "ramp": 60}, "warm": {"time": 0, "until": "kelvin > 300"}}
    late = {"system.states.θ.rate": "(delay(air, 3) + 40*power - θ)/20"}
    config = heater(schedule=events | {"door": {"after": "warm", **changes}}).replace(late)
    waited = Simulation(config, 100).run()
    began = summarise(waited)["schedule"]["door"]["began"]
    timed = Simulation(config.replace({"schedule.door": {"after": None, "time": began}}), 100).run()
    assert 0 < began < 60
    assert waited.values == pytest.approx(timed.values, abs=1e-6)
    with pytest.raises(ConfigError, match=r"schedule\.door\.loads: .* only `simulate` and `stress`"):
        Plant(config)


def test_check_warns_of_what_cannot_work(cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(kiln(FIRING, {"schedule.soak": {"timeout": 100, "jump.T": 1}}).to_yaml())
    warnings = json.loads(cli("check", "rig.yaml", "--json")[1])["warnings"]
    assert [each.partition(":")[0] for each in warnings] == ["schedule.soak.jump", "schedule.soak.timeout"]


def test_stress_disturbs_a_plant_only_after_its_schedule():
    stress = Stress(kiln(FIRING))
    trial = stress.run(stress.plants.draw(1))
    assert (stress.own.failure, trial.failure) == ("", "")
    assert stress.disturbance_time > summarise(stress.nominal)["schedule"]["cool"]["ended"]


def test_a_soak_that_was_counted_on_a_frozen_sensor_has_not_ended_well():
    frozen = {"frozen": {"time": 260, "frozen": ["T"]}, "door": {"time": 262, "jump.T": -60}}
    config = kiln({"heat": FIRING["heat"], "soak": FIRING["soak"]} | frozen, {"system.states.T.check": False})
    kinds = [[each.kind for each in judge(Simulation(rig, 900).run()).findings] for rig in (config, kiln(FIRING))]
    assert ["hold_short" in each for each in kinds] == [True, False]

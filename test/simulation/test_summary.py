"""The summary of a simulated run. The bad runs are of plants that no controller could hold."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from helpers import heater, read_csv

from lodempc_ros import load_config
from lodempc_ros.config.files._file import shipped_files
from lodempc_ros.logs.judging._assessment import judge_recording
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation._summary import summarise

RIG = """
system:
  states:
    element: {rate: (100*power - element)/2, min: 0, max: 200, initial: 20, measured: false}
    T: {rate: (element - T)/10, min: 0, max: 80, initial: 20, unit: K}
  inputs:
    power: {min: 0, max: 1, initial: 0.2}
reference: {T: 50}
controller: {sample_time: 1}
plant: {duration: 300}
"""
TOO_WEAK = {"plant.gain.power": 0.4}  # T cannot pass 40 K


@pytest.fixture
def simulate(tmp_path):
    (tmp_path / "rig.yaml").write_text(RIG)
    return lambda overrides=None: Simulation(load_config(tmp_path / "rig.yaml", overrides)).run()


def kinds(run):
    return [finding["kind"] for finding in summarise(run)["findings"]]


def with_columns(run, **columns):
    return replace(run, log=replace(run.log, columns=run.log.columns | columns))


def test_errors_and_cost_are_of_the_referenced_signal_and_not_of_a_hidden_state(simulate):
    run = simulate()
    figures, errors = summarise(run), run.log.columns["T"] - 50
    assert (figures["control_error_signal"], list(figures["tracking"])) == ("T", ["T"])
    assert figures["control_error"] == pytest.approx(np.mean(errors**2))
    assert figures["cost"] == pytest.approx(np.mean((errors[1:] / 80) ** 2))
    assert figures["tracking"]["T"] == pytest.approx(
        {"rms_error": np.sqrt(np.mean(errors**2)), "largest_error": 30, "largest_error_time": 0}
        | {"final_error": errors[-1], "settling_time": np.flatnonzero(np.abs(errors) > 0.6)[-1] + 1}
        | {"settling_tolerance": 0.6}
    )


def test_a_stated_weight_counts_in_the_cost(simulate):
    run = simulate({"system.states.element.weight": 0.5, "system.states.T.weight": 2})
    element, temperature = (run.log.columns[name][1:] - 50 for name in ("element", "T"))
    assert summarise(run)["cost"] == pytest.approx(np.mean(0.5 * (element / 200) ** 2 + 2 * (temperature / 80) ** 2))


def test_the_papers_method_keeps_the_papers_control_error():
    run = Simulation(load_config("paper_b")).run()
    figures = summarise(run)
    assert figures["control_error_signal"] == "x1"
    at_rest = ((3e-5 / 2e-5) ** 2 + (3e-5 / 2.5e-5) ** 2) / (2 * 9.81)  # Torricelli's law, at both valves
    assert figures["control_error"] == pytest.approx(np.mean((run.log.columns["x1"] - at_rest) ** 2))


def test_the_settling_time_is_not_that_of_the_last_ramp_alone(simulate):
    events = {"schedule.a": {"time": 0, "ramp": 100, "reference.T": 40}}
    events |= {"schedule.b": {"time": 200, "ramp": 50, "reference.T": 60}}
    run = simulate({"reference.T": 20, **events})
    times = run.log.times
    profile = np.interp(times, [0, 100, 200, 250], [20, 40, 40, 60])
    figures = summarise(with_columns(run, T=profile - 8 * ((times >= 50) & (times < 150))))
    assert (figures["settling_time"], figures["tracking"]["T"]["largest_error"]) == pytest.approx((150, 8))
    assert figures["verdict"].startswith("Ended badly: T missed its profile by up to 8 K")


def test_the_first_line_tells_of_a_missed_reference_and_strict_makes_it_an_exit_code(simulate, cli):
    words = ("simulate", "rig.yaml", "--set", "plant.gain.power=0.4")
    code, out, _ = cli(*words, "--csv", "run.csv")
    short = 50 - read_csv("run.csv")["T"][-1]
    assert (code, short >= 10) == (0, True)
    assert out.splitlines()[0] == f"Ended badly: T is {short:.3g} K below its reference of 50 K at the end."
    assert cli("report", "run.csv", "--config", "rig.yaml")[1].splitlines()[0] == out.splitlines()[0]
    code, out, _ = cli(*words, "--strict", "--json")
    assert (code, json.loads(out)["outcome"], json.loads(out)["settling_time"]) == (1, "bad", None)


@pytest.mark.parametrize(("duration", "opening"), [(300, "Ended well: "), (3, "Still on its way: T is ")])
def test_strict_passes_a_run_that_did_not_end_badly(duration, opening, simulate, cli):
    code, out, _ = cli("simulate", "rig.yaml", "--strict", "--duration", duration)
    assert (code, out[: len(opening)]) == (0, opening)


def test_a_passed_limit_is_told_with_its_size_and_duration(simulate):
    # The load alone takes T to 100 K, so the limit of 80 K is passed whatever the input does.
    events = {"schedule.on": {"time": 100, "disturbance.T": 10}, "schedule.off": {"time": 160, "disturbance.T": 0}}
    run = simulate(events | {"system.states.T.check": False})
    over = run.log.columns["T"] - 80
    figures = summarise(run)
    assert over.max() > 19
    assert figures["violations"] == {"T": {"largest": over.max(), "seconds": (over > 0).sum()}}
    assert f"T was above its limit of 80 K by up to {over.max():.3g} K, for {(over > 0).sum()} s" in figures["verdict"]


def test_a_trip_comes_before_the_reference_that_it_made_the_rig_miss(simulate):
    run = simulate({"system.states.T.trip_max": 60, "schedule.hot": {"time": 100, "disturbance.T": 7}})
    tripped = run.log.times[run.log.columns["T"] > 60][0]
    assert kinds(run)[0] == "trip"
    assert judge_recording(run.log, run.config).line.startswith(
        f"Ended badly: T passed its trip limit at {tripped:g} s"
    )


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"faults": ["at 20 s, T reads -100 K."]}, ["sensor_fault"]),
        ({"statuses": Counter(ok=299, solver_failed=2)}, ["solver_failed"]),
        ({"last_status": "no_data"}, ["no_data"]),
        ({"last_status": "ringing"}, ["ringing"]),
        ({"statuses": Counter(ok=290, ringing=5, lost_sample=3, no_data=3)}, []),
        ({"last_status": "a_status_of_a_later_release"}, []),
    ],
)
def test_what_stopped_the_controller_counts_though_the_rig_is_at_its_reference(change, expected, simulate):
    assert kinds(replace(simulate(), **change)) == expected


def test_only_the_best_compromise_ends_well(simulate):
    run = simulate({"reference": {"T": 50, "element": 70}})
    best = (50 / 80**2 + 70 / 200**2) / (1 / 80**2 + 1 / 200**2)  # at rest, T is the element's temperature
    for value, outcome in ((best, "good"), (30.0, "bad")):
        rest = np.full(len(run.log.times), value)
        assert summarise(with_columns(run, T=rest, element=rest, power=rest / 100))["outcome"] == outcome


@pytest.mark.parametrize(
    "overrides",
    [
        {"system.states.T.noise": 1.0},
        {"system.inputs.power": {"levels": [0, 1], "initial": 0, "min_hold": 3}},
        {"plant.initial.T": 95, "system.states.T.check": False},
        {"schedule.other": {"time": 150, "reference.power": 0.3}},
    ],
    ids=["noise", "relay", "start outside", "another signal takes over"],
)
def test_a_healthy_run_raises_no_alarm(overrides, simulate):
    assert kinds(simulate(overrides)) == []


def test_an_excitation_run_has_no_reference_to_miss(simulate):
    figures = summarise(simulate({"controller.method": "excitation"}))
    assert (figures["verdict"], figures["tracking"]) == ("Ended well: no limit was passed.", {})


def test_the_weather_outside_its_range_is_not_the_loops_fault():
    run = Simulation(heater()).run()
    figures = summarise(with_columns(run, air=np.where(run.log.times == 50, 45.0, 20.0)))
    assert (figures["outcome"], figures["violations"]) == ("good", {"air": {"largest": 5, "seconds": 1}})


@pytest.mark.parametrize("name", shipped_files())
def test_no_shipped_rig_ends_badly(name):
    figures = summarise(Simulation(load_config(name)).run())
    assert figures["outcome"] != "bad", figures["verdict"]


def test_up_ends_with_the_verdict(simulate, ros):
    up = ros.lodempc("up", "rig.yaml", "--speed", "max", "--set", "plant.gain.power=0.4")
    assert up.wait(120) == 0
    assert summarise(simulate(TOO_WEAK))["verdict"] in up.log.read_text()
    assert "Ended badly: T is " in up.log.read_text()

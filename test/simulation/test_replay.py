"""`lodempc replay`, on logs of two tanks under a PI controller that are simulated here, without the package."""

import json
from functools import cache

import numpy as np
import pytest
from helpers import START, tanks, two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import Controller, load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.logs._log import Log
from lodempc_ros.simulation._loop import Simulation
from lodempc_ros.simulation.replay._replay import prepare
from lodempc_ros.simulation.replay._samples import sample
from lodempc_ros.simulation.replay._shadow import run_in_shadow

H, ROWS, NOISE = 10.0, 500, 3e-4
SETPOINTS = {0: START["x2"], 60: 0.17, 200: 0.12, 340: 0.16}
T, SP, X1, X2, U = range(5)


def run_loop(command, pump=1.0, setpoints=SETPOINTS):
    """The rows t, SP, x1, x2, u. A leak wanders, and it and the noise are the same in each run."""
    random, x, rows = np.random.default_rng(1), np.array(list(START.values())), []
    leak = setpoint = 0.0
    for k in range(ROWS):
        setpoint, readings = setpoints.get(k, setpoint), x + NOISE * random.normal(size=2)
        u = command(setpoint, *readings)
        rows.append((k * H, setpoint, *readings, u))
        leak = 0.98 * leak + 3e-7 * random.normal()
        for _ in range(2):
            middle = x + H / 4 * np.array(tanks(0, x, pump * u - leak))
            x = x + H / 2 * np.array(tanks(0, middle, pump * u - leak))
    return np.array(rows)


def pi():
    integral = 4e-5

    def command(setpoint, _, level):
        nonlocal integral
        integral += 3e-4 * (setpoint - level) * H / 400
        return np.clip(integral + 3e-4 * (setpoint - level), 0, 2e-4)

    return command


def ours():
    controller = Controller(two_tank({"controller.sample_time": H}))

    def command(setpoint, x1, x2):
        if setpoint != controller.reference["x2"]:
            controller.set_reference({"x2": setpoint})
        return controller.step({"x1": x1, "x2": x2}).command["u"]

    return command


@cache
def under_pi(pump=1.0):
    return run_loop(pi(), pump)


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def travel(rows):
    return np.abs(np.diff(rows[:, U])).sum()


@pytest.fixture
def replay(cli):
    def run(rows, *words, header="t,x2_sp,x1,x2,u", as_json=True):
        np.savetxt("log.csv", rows, delimiter=",", header=header, comments="")
        result = cli(
            "replay", "two_tank", "log.csv", "--set", f"controller.sample_time={H}", *words, *["--json"] * as_json
        )
        assert not as_json or result[0] == 0, result[2]
        return json.loads(result[1]) if as_json else result

    return run


@pytest.mark.parametrize(("pump", "tolerance"), [(1.0, 0.02), (0.75, 0.1)])
def test_the_simulation_is_what_our_controller_does_on_the_true_rig(replay, pump, tolerance):
    log, truth = under_pi(pump), run_loop(ours(), pump)
    simulation = replay(log)["simulation"]
    assert (simulation["label"], simulation["doubts"]) == ("simulation on the reconstructed disturbance", [])
    errors = {"log": rms(log[:, X2] - log[:, SP]), "simulated": rms(truth[:, X2] - truth[:, SP])}
    assert errors["simulated"] < 0.8 * errors["log"]
    assert simulation["rms_error"]["x2"]["log"] == pytest.approx(errors["log"])
    assert simulation["rms_error"]["x2"]["simulated"] == pytest.approx(errors["simulated"], rel=tolerance)
    assert simulation["travel"]["u"]["log"] == pytest.approx(travel(log))
    assert simulation["travel"]["u"]["simulated"] == pytest.approx(travel(truth), rel=3 * tolerance)


def test_the_predictions_are_those_of_a_controller_in_shadow(replay):
    log = under_pi()[:140]
    figures = replay(log, "--span", 200)
    assert figures["setpoint_columns"] == {"x2": "x2_sp"}
    assert figures["naive_rmse"]["x2"] == pytest.approx(rms(np.diff(log[:, X2])))
    assert figures["span_naive_rmse"]["x2"] == pytest.approx(rms(log[20::5, X2] - log[:-20:5, X2]))
    assert figures["commands"]["u"]["rms_difference"] > np.std(log[:, U])
    by_hand, innovations = InternalController(two_tank({"controller.sample_time": H, "controller.shadow": True})), []
    for before, row in zip([[0] * U + [4e-5], *log], log, strict=False):
        if row[SP] != before[SP]:
            by_hand.set_reference({"x2": row[SP]})
        by_hand.step({"x1": row[X1], "x2": row[X2]}, {"u": before[U]})
        innovations.append(by_hand.prediction_errors().get("x1", np.nan))
    assert figures["prediction_rmse"]["x1"] == pytest.approx(rms(np.array(innovations)), rel=0.02)


def test_the_estimator_gets_the_logs_inputs_even_beyond_their_range(cli):
    assert cli("simulate", "two_tank", "--csv", "run.csv", "--duration", 60)[0] == 0  # with the pump at 2e-4
    figures = json.loads(cli("replay", "two_tank", "run.csv", "--set", "system.inputs.u.max=1e-4", "--json")[1])
    assert "u is outside its range" in figures["notes"][0]
    assert figures["prediction_rmse"]["x1"] < 1e-3 * figures["naive_rmse"]["x1"]


def test_a_wrong_constant_is_learnt(replay):
    figures = replay(under_pi()[:260], "--set", "system.constants.c2R=3.2e-5", "--set", "reference.x2=0.15")
    constants = figures["constants"]
    assert figures["drift"]["constants.c2R"]["first"] == 3.2e-5
    assert constants["c2R"] / constants["c12"] == pytest.approx(1, abs=0.1)  # the levels' ratio shows this


def test_a_model_that_predicts_badly_gets_no_simulation_unless_asked(replay):
    log = under_pi()[:200].copy()
    log[:, U] = 9e-5 - log[:, U]
    assert set(replay(log)["simulation"]) == {"label", "withheld"}
    assert "does not confirm the model" in replay(log, "--simulate-anyway")["simulation"]["doubts"][0]


def test_a_setpoint_that_stands_still_or_is_the_files_is_a_doubt(replay):
    still = run_loop(pi(), setpoints={0: 0.15})[:80]
    assert "inverse of its controller" in replay(still, "--simulate-anyway")["simulation"]["doubts"][-1]
    figures = replay(still, "--simulate-anyway", "--setpoints", "x2=")
    assert figures["setpoint_columns"] == {"x2": None}
    assert figures["simulation"]["rms_error"]["x2"]["log"] == pytest.approx(rms(still[:, X2] - 0.293578))
    assert any("is the rig file's" in doubt for doubt in figures["simulation"]["doubts"])


def test_each_check_is_reported_and_the_replay_goes_on(replay, tmp_path):
    log = under_pi().copy()
    log[20:30, X1], log[120:130, X1], log[160:180, X2], log[260, X2] = -9, -9, np.nan, 0.55
    log[0, X1] = np.nan
    log = np.delete(log, np.s_[270:460], axis=0)
    figures = replay(log)
    found = [(each["sensor"], each["status"], each["start"], each["end"]) for each in figures["sensor_checks"]]
    assert found == [
        ("x1", "sensor_fault", 220, 290),
        ("x1", "sensor_fault", 1220, 1290),
        ("x2", "no_data", 1700, 1790),
    ]
    assert (figures["rejected_readings"], figures["gaps"], figures["samples"]) == ({"x1": 20, "x2": 1}, 1, 310)
    assert figures["prediction_rmse"]["x2"] < 2 * NOISE
    code, text, _ = replay(log, "--plot", "replay.svg", as_json=False)
    assert code == 0
    for words in ("column 'x2_sp'", "from 1700 s to 1790 s", "simulation on the reconstructed disturbance"):
        assert words in text
    assert "Simulation on the reconstructed disturbance" in (tmp_path / "replay.svg").read_text()


def test_a_stuck_sensor_counts_in_no_comparison_from_when_it_stood_still(replay):
    log = under_pi()[:260].copy()
    log[50:190, X2] = log[50, X2]
    figures = replay(log, "--simulate-anyway")
    (check,) = figures["sensor_checks"]
    assert (check["sensor"], check["status"]) == ("x2", "sensor_fault")
    assert 600 < check["start"] < check["end"] == 1890
    sound = np.delete(log, np.s_[50:190], axis=0)
    assert figures["simulation"]["rms_error"]["x2"]["log"] == pytest.approx(rms(sound[:, X2] - sound[:, SP]))


def test_a_log_may_start_far_from_the_file_under_other_names_and_with_jitter(replay):
    log = under_pi()[150:260].copy()
    log[:, T] += np.random.default_rng(0).uniform(-1, 1, len(log))
    figures = replay(log, "--column", "x2=LIC1.PV", "--column", "u=5", header="t,LIC1.SP,x1,LIC1.PV,LIC1.OP")
    assert (figures["setpoint_columns"], figures["sensor_checks"]) == ({"x2": "LIC1.SP"}, [])
    states = (f"--set=system.states.{name}.initial={log[0, column]}" for name, column in (("x1", X1), ("x2", X2)))
    from_there = replay(under_pi()[150:260], *states, f"--set=system.inputs.u.initial={log[0, U]}")
    assert figures["prediction_rmse"] == pytest.approx(from_there["prediction_rmse"], rel=0.03)


@pytest.mark.parametrize(("rig", "seconds"), [("distillation_column", 3000), ("room_heating", 259200)])
def test_our_own_recording_gives_itself_back(cli, rig, seconds):
    """With dead times; and with a band, a load, a preview and states without a sensor."""
    assert cli("simulate", rig, "--csv", "run.csv", "--duration", seconds)[0] == 0
    figures = json.loads(cli("replay", rig, "run.csv", "--json")[1])
    for name, error in figures["span_prediction_rmse"].items():
        assert error < 0.02 * figures["span_naive_rmse"][name]  # a load ramps within a sample, but is read once
    for each in (*figures["simulation"]["rms_error"].values(), *figures["simulation"]["travel"].values()):
        assert each["simulated"] == pytest.approx(each["log"], rel=0.01)


def test_a_gap_keeps_the_disturbance_and_starts_the_hidden_states_at_rest_under_it():
    """The room has come to rest under a loss that the file lacks, so the gap hides nothing."""
    changes = {"reference.room": 21, "schedule.frost.time": 0, "plant.duration": 500 * 900}
    config = load_config("room_heating", changes | {"schedule.loss": {"time": 3e5, "disturbance.room": -3e-4}})
    log = Simulation(config).run().log
    log.times[480:] += 90000
    shadow = run_in_shadow(prepare(config, log, {}, {}), 1e6, lambda: None)
    of_the_loss = 3e-4 * config.sample_time  # in one sample
    assert np.abs(shadow.predictions - shadow.readings)[481:].max() < 0.05 * of_the_loss


@pytest.mark.parametrize(
    ("header", "factors", "message"),
    [
        ("t,x2_sp,x1,x2,flow", 1, "--hold u=VALUE"),
        ("t,x2_sp,h,x2,u", 1, "system.states.x1.measured=false"),
        ("t,x2_sp,x1,x2,u", [1, 1, 1, 1, 1000], "far outside its range"),
        ("t,x2_sp,x1,x2,u", [1, 1, 100, 100, 1], "accept no reading"),
        ("t,x2_sp,x1,x2,u", [1e6, 1, 1, 1, 1], "lengthen the sample time"),
        ("t,x2_sp,x1,x2,u", [1e-3, 1, 1, 1, 1], "shorter than one sample"),
    ],
)
def test_a_log_that_does_not_suit_is_refused(replay, header, factors, message):
    code, _, error = replay(under_pi()[:20] * factors, header=header, as_json=False)
    assert code == 2
    assert message in error


@given(st.integers(0, 1000), st.sampled_from([2, 5, 10, 30]))
def test_samples_keep_the_inputs_integral_and_use_no_reading_twice(seed, interval):
    random = np.random.default_rng(seed)
    seconds = np.cumsum(np.append(0, random.integers(interval // 2, 2 * interval, 60)))
    levels, flows = random.uniform(0, 0.6, 61), random.uniform(0, 2e-4, 61)
    log = Log("log", seconds.astype(float), {"x1": levels, "x2": levels, "u": flows})
    samples = sample(two_tank({"controller.sample_time": H}), log, {}, [])
    by_second = np.append(np.repeat(flows[:-1], np.diff(seconds)), [flows[-1]] * 10)
    assert samples.inputs[:, 0] == pytest.approx(by_second[: 10 * len(samples.times)].reshape(-1, 10).mean(axis=1))
    is_read = np.isfinite(samples.readings[:, 0])
    rows = [levels.tolist().index(reading) for reading in samples.readings[is_read, 0]]
    assert (np.diff(rows) > 0).all()
    assert np.abs(seconds[rows] - samples.times[is_read]).max() <= H / 2
    assert is_read[np.abs(seconds[:, None] - samples.times).min(axis=0) < H / 2].all()
    if interval != H:
        assert (samples.config["system.states.x1.period"] > H) == (interval > H)

"""`init` and `identify` on logs that were recorded under somebody else's controller."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from step_tests import PLANTS, START, save, step_test

from benchmarks import routine
from lodempc_ros import Controller, load_config
from lodempc_ros.config._errors import InputError
from lodempc_ros.fitting import _noise_model
from lodempc_ros.fitting.drafting._commissioning import propose
from lodempc_ros.fitting.drafting._guesses import Layout
from lodempc_ros.fitting.paths._step_test import fit_step_test
from lodempc_ros.fitting.routine._feedback import is_closed_loop
from lodempc_ros.fitting.routine._load import disturbance_keys
from lodempc_ros.fitting.routine._record import Record, routine_record
from lodempc_ros.logs._log import Log

SEED = 3
RIG = routine.draw_rig(SEED)
INIT = ("init", "log.csv", "--inputs=OP", "--outputs=PV", "--out=rig.yaml")
EQUATIONS = f"""
system:
  constants: {{gain: {2 * RIG.gain}, slow: {RIG.slow / 2}}}
  states:
    inner: {{rate: (gain*(OP - 50) - inner)/slow, min: -200, max: 200, initial: 0, measured: false}}
    PV: {{rate: (60 + inner - PV)/{RIG.quick}, min: 0, max: 120, initial: 60}}
  inputs:
    OP: {{min: 0, max: 100, initial: 50, delay: {RIG.dead_rows * RIG.interval}}}
reference: {{PV: 62}}
controller: {{sample_time: {RIG.interval}}}
"""


def as_log(rows, with_setpoint=True):
    columns = dict(zip(["y.reference", "y", "u"], rows[:, 1:].T, strict=True))
    return Log("log", rows[:, 0], columns if with_setpoint else {"y": columns["y"], "u": columns["u"]})


def record_of(log):
    return routine_record(log, "y", log.columns["y"], ["u"], [])


def response_time(path):
    return sum(path.time_constants) + path.dead_time - path.lead


def test_init_finds_the_rig_and_its_load_despite_outages_and_a_still_log_confirms_nothing(cli):
    routine.save(routine.with_outages(routine.record(SEED)), Path("log.csv"))
    routine.save(routine.record(SEED, 0, 600), Path("still.csv"))
    code, out, err = cli(*INIT, "--json", "--validate=still.csv")
    assert code == 0, err
    result = json.loads(out)
    (path,), (warning,) = result["paths"], result["warnings"]
    assert path["gain"] == pytest.approx(RIG.gain, rel=0.15)
    assert sum(path["time_constants"]) + path["dead_time"] == pytest.approx(RIG.response_time, rel=0.15)
    assert "does not confirm the model" in warning
    assert "'SP' is the setpoint of PV" in err
    assert "after 2 gap(s)" in err
    assert result["guessed"]["reference"]["PV"] == pytest.approx(routine.record(SEED)[-1, 1])
    assert result["prediction_rmse"]["PV"] < 0.2 * result["rmse"]["PV"]  # the free run misses the load
    assert RIG.slow < load_config("rig.yaml")["controller.disturbance_time"] < 2 * RIG.load_time


def test_identify_finds_the_constants_and_the_load(cli):
    routine.save(routine.record(SEED), Path("log.csv"))
    Path("guess.yaml").write_text(EQUATIONS)
    code, out, err = cli("identify", "guess.yaml", "log.csv", "--fit=gain,slow", "--starts=1", "--out=a.yaml", "--json")
    assert code == 0, err
    result = json.loads(out)
    assert not result["warnings"]
    for name, truth in {"gain": RIG.gain, "slow": RIG.slow}.items():
        assert abs(result["constants"][name] - truth) < 3 * result["standard_errors"][name] < 0.3 * abs(truth)
    assert 0.5 < load_config("a.yaml")["controller.disturbance_time"] / RIG.load_time < 2


@pytest.mark.parametrize("with_setpoint", [True, False])
def test_a_setpoint_that_stands_still_is_refused_with_a_test_in_closed_loop(with_setpoint, cli):
    routine.save(routine.record(SEED, 0), Path("log.csv"), with_setpoint=with_setpoint)
    Path("guess.yaml").write_text(EQUATIONS)
    for words in (INIT, ("identify", "guess.yaml", "log.csv", "--fit=gain,slow", "--out=rig.yaml")):
        code, _, err = cli(*words)
        assert code == 2
        assert "cannot tell the rig from its controller" in err
        assert "Leave the controller on, move the setpoint of PV by" in err
        assert not Path("rig.yaml").exists()


def test_an_input_that_knows_more_than_the_stored_readings_is_not_taken_for_their_cause(cli):
    routine.save(routine.compressed(routine.record(202, 0, 1500)), Path("log.csv"), with_setpoint=False)
    code, _, err = cli(*INIT)
    assert (code, "may be the inverse of the log's controller" in err) == (2, True)


def test_a_proportional_controller_with_compressed_readings_is_not_taken_for_the_rig(cli):
    rows = routine.run_loop(RIG, SEED, np.full(1000, 60.0), lambda wanted, y: 50 + RIG.proportional * (wanted - y))
    routine.save(routine.compressed(rows), Path("log.csv"), with_setpoint=False)
    code, _, err = cli(*INIT)
    assert (code, "may be the inverse of the log's controller" in err) == (2, True)


def test_a_proportional_controller_whose_readings_are_stamped_late_gets_a_warning():
    rows = routine.run_loop(RIG, SEED, np.full(300, 60.0), lambda wanted, y: 50 + RIG.proportional * (wanted - y))
    log = Log("log", rows[:-2, 0], {"u": rows[2:, 3], "y": rows[:-2, 2]})
    assert "this is its inverse" in propose(fit_step_test(log, ["u"], ["y"], {}), Layout()).warnings[0]


def test_a_warm_up_gives_the_heater_and_not_the_inverse_of_its_controller():
    random, block, probe, integral, rows = np.random.default_rng(0), 20.0, 20.0, 0.0, []
    for time in range(1200):
        reading = probe + random.normal(0, 0.2)
        integral += 0.004 * (80 - reading)
        power = 1.5 * (80 - reading) + integral - 2 * (reading - (rows[-1][2] if rows else reading))
        rows.append((time, 80, reading, power))
        block += (20 + 3 * power - block) / 300
        probe += (block - probe) / 20
    model = propose(fit_step_test(as_log(np.array(rows), False), ["u"], ["y"], {}), Layout())
    path = model.paths["y", "u"]
    assert (path.gain, response_time(path), path.lead) == pytest.approx((3, 320, 0), rel=0.05)
    assert model.warnings[0].startswith("only its start moves the loop")


def test_a_thermostat_needs_no_change_of_its_setpoint():
    fit = fit_step_test(as_log(routine.record(SEED, 0, 2000, routine.thermostat)), ["u"], ["y"], {}).outputs["y"]
    assert fit.record.feedback["u"] == -np.sign(RIG.gain)
    (path,), (error,) = fit.best.paths, fit.response.gain_errors(fit.best)
    assert abs(path.gain - RIG.gain) < 2 * error < 0.3 * RIG.gain


def test_a_flow_that_follows_its_valve_within_the_row_is_no_controller_that_runs_away():
    """A level controller moves the valve."""
    random, inflow, level, integral, rows = np.random.default_rng(0), 0.0, 0.0, 40.0, []
    for minute in range(1000):
        valve = integral + 0.3 * level + random.normal(0, 0.15)
        flow = 7 + 2.2 * valve + random.normal(0, 0.7)
        inflow += random.normal(-inflow / 300, 0.4)
        level += 0.1 * (95 + inflow - flow)
        integral += 0.003 * level
        rows.append((60 * minute, 0, flow, valve))
    log = as_log(np.array(rows), False)
    test = fit_step_test(log, ["u"], ["y"], {})
    assert test.outputs["y"].record.feedback["u"] == 1
    model = propose(test, Layout())
    assert model.paths["y", "u"].gain == pytest.approx(2.2, rel=0.15)
    assert "If a controller sets u from y, this is its inverse" in model.warnings[0]
    fit = test.outputs["y"]  # a setpoint for the flow would show that one does
    with pytest.raises(InputError, match="may be the inverse of the log's controller"):
        propose(replace(test, outputs={"y": replace(fit, record=replace(fit.record, has_setpoint=True))}), Layout())


def test_of_a_long_log_the_stretches_around_the_changes_are_kept():
    setpoints = 60 + 12 * abs(RIG.gain) * (np.arange(20_000) // 4000 % 2)
    log = as_log(routine.run_loop(RIG, SEED, setpoints, routine.pi_controller(RIG)))
    record = record_of(log)
    assert record.excitation == "setpoint"
    assert len(record.times) < 3200
    for change in RIG.interval * np.arange(4000, 20_000, 4000):
        after = record.times[(record.times > change) & (record.times < change + 3 * RIG.slow)]
        assert np.ptp(after) > 2.7 * RIG.slow
    times, values = record.averaged(log, "u")
    assert values @ np.diff(times, append=log.times[-1]) == pytest.approx(log.columns["u"][:-1].sum() * RIG.interval)


@pytest.mark.parametrize("seed", range(4))
def test_feedback_and_excitation_are_told_both_ways(seed):
    for changes, excitations in ((8, ["setpoint", "inputs"]), (0, ["none", "none"])):
        logs = [as_log(routine.record(seed, changes), with_setpoint) for with_setpoint in (True, False)]
        assert all(is_closed_loop(log, "y", log.columns["y"], ["u"]) for log in logs)
        records = [record_of(log) for log in logs]
        assert [record.excitation for record in records] == excitations
        assert {record.feedback["u"] for record in records} == {-np.sign(routine.draw_rig(seed).gain)}
    random = np.random.default_rng(seed)
    chirp = np.sin(np.arange(1000) ** 2 / random.uniform(5e3, 4e4))
    for u in (np.repeat(random.normal(size=200), 5), np.cumsum(random.normal(size=1000)), chirp):
        y = lfilter([0, 0.05], [1, -0.95], u) + random.normal(0, 0.02, 1000)
        assert not is_closed_loop(Log("log", np.arange(1000.0), {"u": u, "y": y}), "y", y, ["u"])


CORNERS = st.floats(0.01, 3)


@given(CORNERS, CORNERS, CORNERS, st.floats(0.5, 5), st.integers(0, 99))
def test_whitening_inverts_the_noise_model_and_forgets_the_state_at_a_restart(first, second, frequency, damping, seed):
    noise, white = (first, second, frequency, damping), np.random.default_rng(seed).normal(size=120)
    zeros = np.poly(np.exp(np.roots([1, 2 * damping * frequency, frequency**2]))).real
    coloured = lfilter(zeros, np.poly(np.exp([-first, -second])), white)
    assert _noise_model.whiten(noise, coloured) == pytest.approx(white, abs=1e-6)

    times, restarts = np.arange(120.0), np.array([60])
    decay = _noise_model.decay(times, restarts, 25.0)
    jump = np.where(times >= 60, 5 * np.exp((60 - times) / 25) - 3 * np.exp(np.minimum(60 - times, 0) * first), 0.0)
    before, after = (
        _noise_model.without_restarts(noise, _noise_model.whiten(noise, each), restarts, decay)
        for each in (coloured, coloured + jump)
    )
    assert after == pytest.approx(before, abs=1e-4)
    assert before[:60] == pytest.approx(white[:60], abs=1e-6)


def test_a_load_whose_sign_the_log_does_not_tell_is_left_out_and_named():
    """Both loads warm the room, and both follow the day."""
    random, hours = np.random.default_rng(1), np.arange(200.0) / 2
    power, day = 2.0 * ((hours > 20) & (hours < 65)), 2 * np.pi * hours / 24
    outside, sun = 4 * np.sin(day - 0.3) + random.normal(0, 0.2, 200), np.maximum(np.sin(day), 0)
    room = 20 + lfilter([0, 0.05], [1, -0.95], 6 * power + 0.5 * outside + 0.2 * sun) + random.normal(0, 0.05, 200)
    log = Log("log", 3600 * hours, {"power": power, "outside": outside, "sun": sun, "room": room})
    test = fit_step_test(log, ["power", "outside", "sun"], ["room"], {}, loads=["outside", "sun"])
    model = propose(test, Layout(["outside", "sun"]))
    assert [load.name for load in model.config.loads] == ["outside"]
    assert model.paths["room", "outside"].gain == pytest.approx(0.5, rel=0.1)
    assert any("sun" in warning and "left out" in warning for warning in model.warnings)


def test_a_long_record_gives_the_correlation_time_of_its_load_and_noise_gives_none():
    for load, expected in ((3.0, [pytest.approx(RIG.load_time, rel=0.25)]), (0.0, [])):
        times, _, readings, _ = routine.run_loop(RIG, SEED, np.zeros(30_000), lambda *_: 50.0, load).T
        record = Record(times, readings, times, np.zeros(0, dtype=int), "setpoint", True, {})
        assert list(disturbance_keys([(record, readings - 60, RIG.slow)]).values()) == expected


def test_a_validation_error_of_many_times_the_fits_gets_a_warning(cli):
    times, inputs, outputs = step_test(PLANTS["first order"], interval=10)
    words = save("log.csv", times, inputs, outputs)
    for factor, warnings in ((1.0, 0), (1.5, 1)):
        save("other.csv", times, inputs, START + factor * (outputs - START))
        result = json.loads(
            cli("init", "log.csv", *words, "--validate=other.csv", "--out=a.yaml", "--force", "--json")[1]
        )
        assert ["on the validation log, but" in each for each in result["warnings"]] == [True] * warnings


def test_the_controller_starts_with_the_files_correlation_time(tmp_path):
    (tmp_path / "rig.yaml").write_text(EQUATIONS)
    for time, decay in ((None, 0.0), (500 * RIG.interval, 1 / 500)):
        saved = Controller(load_config(tmp_path / "rig.yaml", {"controller.disturbance_time": time})).snapshot()
        assert f'"decays": [{decay}]' in json.dumps(saved)

"""`lodempc init` on logs as people record them. The files in cases/ are synthetic."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter, lsim
from step_tests import PLANTS, save, step_test

from lodempc_ros import Controller, load_config
from lodempc_ros.config._config import Config
from lodempc_ros.config._errors import InputError
from lodempc_ros.fitting._fitted_model import Rival
from lodempc_ros.fitting.drafting import _commissioning
from lodempc_ros.fitting.drafting._advice import require_known_signs
from lodempc_ros.fitting.drafting._commissioning import propose
from lodempc_ros.fitting.drafting._draft_model import linear_model
from lodempc_ros.fitting.drafting._guesses import Layout, guess
from lodempc_ros.fitting.drafting._rig_draft import RigDraft
from lodempc_ros.fitting.paths._excitation import moves_before_the_steps
from lodempc_ros.fitting.paths._paths import Path as SimplePath
from lodempc_ros.fitting.paths._step_test import fit_step_test
from lodempc_ros.logs._log import Log
from lodempc_ros.logs.drawing._plot import plot_fit
from lodempc_ros.logs.reading._read import read_log
from lodempc_ros.simulation._plant import Plant

CASES = Path(__file__).parent / "cases"


def fitted(name, source, output):
    test = fit_step_test(read_log(CASES / name, signals=[source, output]), [source], [output], {})
    require_known_signs(test, ())
    return test, test.outputs[output].best.paths[0]


def fitted_to(times, u, y):
    return fit_step_test(Log("log", times, {"u": u, "y": y}), ["u"], ["y"], {})


def init(cli, log, source, output, *words):
    code, out, err = cli("init", log, "--inputs", source, "--outputs", output, "--out", "rig.yaml", "--json", *words)
    assert code == 0, err
    return json.loads(out), err


def free_run_rmse(config, log, source, output):
    """By the simulator, from the state that the file states."""
    plant, errors = Plant(config), []
    for time, command, reading in zip(log.times, log.columns[source], log.columns[output], strict=True):
        plant.advance_to(time)
        errors.append(plant.state[output] - reading)
        plant.apply({source: command})
    return np.sqrt(np.mean(np.square(errors)))


def test_a_step_in_the_second_row():
    _, path = fitted("early_step.csv", "heater", "temp")
    assert path.gain == pytest.approx(0.78, rel=0.03)
    assert path.dead_time < 2


def test_a_heater_that_is_on_from_the_start_and_the_figures_of_the_written_file(cli):
    result, _ = init(cli, CASES / "oven.csv", "heater", "temp")
    (path,), config = result["paths"], load_config("rig.yaml")
    assert path["gain"] > 0
    assert path["dead_time"] < 60
    assert config.states[-1].initial == pytest.approx(20, abs=1)
    rmse = free_run_rmse(config, read_log(CASES / "oven.csv"), "heater", "temp")
    assert result["rmse"]["temp"] == pytest.approx(rmse, rel=1e-3)
    assert config["controller.latch_faults"]


def test_a_log_under_pid_control_gives_the_plant_and_guesses_within_the_log():
    test, path = fitted("pid_tank.csv", "pump", "level")
    assert (path.gain, *path.time_constants) == pytest.approx((5, 80), rel=0.15)
    assert path.dead_time < 1
    assert not propose(test, Layout()).curves
    wrong = replace(
        test.outputs["level"], best=test.outputs["level"].best.with_path(0, replace(path, gain=-5)), rivals=[]
    )
    with pytest.raises(InputError, match=r"own controller would run away.*closed loop"):
        require_known_signs(replace(test, outputs={"level": wrong}), ())

    guesses = guess(fitted("far_reference.csv", "pump", "level")[0], Layout())
    assert 10 < guesses.reference["level"] < 10.5
    assert guesses.limits["level"] == pytest.approx((9.9, 10.6), abs=0.06)
    assert guesses.limits["pump"] == pytest.approx((0, 8.3), abs=0.2)


def test_a_log_under_on_off_control():
    random, y, u, pole = np.random.default_rng(0), [44.0], [1.0] * 9, np.exp(-1 / 120)
    for _ in range(500):
        y.append(pole * y[-1] + (1 - pole) * (20 + 60 * u[-9]))
        u.append(1.0 if y[-1] < 49 else 0.0 if y[-1] > 51 else u[-1])
    test = fitted_to(np.arange(501.0), np.array(u[8:]), y + random.normal(0, 0.05, 501))
    path = test.outputs["y"].best.paths[0]
    assert (path.gain, *path.time_constants, path.dead_time) == pytest.approx((60, 120, 8), rel=0.1)


def test_a_periodic_motion_is_no_resonance():
    _, path = fitted("carriage.csv", "volts", "position")
    assert path.kind.startswith("integrating with a lag")
    assert path.gain > 0
    assert path.dead_time < 0.05


def test_a_double_integrator():
    _, path = fitted("ball.csv", "angle", "position")
    assert (path.kind, path.gain) == ("double integrating", pytest.approx(2, rel=0.05))


def test_a_quick_and_a_slow_part():
    test, path = fitted("slow_tail.csv", "heater", "temp")
    slow, quick = path.time_constants
    assert (quick, path.dead_time) == pytest.approx((3, 1), rel=0.05)
    assert quick < path.lead < slow
    assert guess(test, Layout()).sample_time <= quick / 5


def test_an_inverse_response_is_fitted_or_refused_if_the_log_ends_within_it():
    times, u = np.arange(400.0), np.append(np.zeros(20), np.ones(380))
    y = lsim(([-120, 2], np.polymul([60, 1], [10, 1])), u, times, interp=False)[1]
    y += np.random.default_rng(0).normal(0, 0.005, 400)
    path = fitted_to(times, u, y).outputs["y"].best.paths[0]
    assert (path.gain, path.lead, *path.time_constants) == pytest.approx((2, -60, 60, 10), rel=0.05)
    with pytest.raises(InputError, match="step of u alone"):
        require_known_signs(fitted_to(times[:65], u[:65], y[:65]), ())


def lagged(u, tau):
    """Held over each row, from rest."""
    return u[0] + lfilter([0, 1 - np.exp(-1 / tau)], [1, -np.exp(-1 / tau)], u - u[0])


def test_a_valve_curve_that_one_step_of_dead_time_mimics_with_the_other_sign_is_refused():
    u = np.repeat([0.4, 0.29, 0.44, 0.17, 0.57], 130)
    y = lagged(30 ** (u - 1), 40) + np.random.default_rng(0).normal(0, 0.004, len(u))
    with pytest.raises(InputError, match="whether u raises or lowers y"):
        require_known_signs(fitted_to(np.arange(523.0), u[127:], y[127:]), ())
    path = fitted_to(np.arange(650.0), u, y).outputs["y"].best.paths[0]  # the rest before the first step settles it
    assert path.gain > 0
    assert (*path.time_constants, path.dead_time) == pytest.approx((40, 0), abs=4)


def test_a_motion_that_the_noise_hides_before_the_first_step_is_still_fitted():
    u = np.repeat([0.0, 1.0, 0.3], [8, 200, 200])
    y = lagged(u, 100) + 0.2 * np.exp(-np.arange(408) / 100) + np.random.default_rng(0).normal(0, 0.01, 408)
    fit = fitted_to(np.arange(408.0), u, y).outputs["y"]
    assert moves_before_the_steps(fit.response.steps, fit.response.times, y) is False
    (path,) = fit.best.paths
    assert (path.gain, *path.time_constants, path.start[0]) == pytest.approx((1, 100, 0.2), rel=0.1)


def test_a_dead_band_that_no_linear_model_fits_gets_its_curves_and_the_right_sign():
    u, levels = np.repeat([0, 85, 42, 68, 55], [20, 58, 58, 58, 56]), [0.0]
    for flow in np.repeat(0.0133 * (np.maximum(u - 28, 0) / 70) ** 2, 9):
        levels.append(max(levels[-1] + flow - 0.01 * np.sqrt(levels[-1]), 0.0))
    y = levels[:-1:9] + np.random.default_rng(0).normal(0, 0.004, len(u))
    test = fitted_to(np.arange(len(u) - 17) * 9.0, u[17:] * 1.0, y[17:])
    assert test.outputs["y"].best.paths[0].gain < 0  # which is why this log is here
    model = propose(test, Layout())
    assert model.paths["y", "u"].gain > 0
    assert np.std(model.run.errors["y"]) < 0.008
    assert not model.warnings


def test_curves_that_leave_only_noise_are_kept_although_one_of_three_steps_is_predicted_worse():
    """The outflow is in proportion to the root of the level, and the log starts at rest."""
    test, _ = fitted("conical_tank.csv", "u", "y")
    model = propose(test, Layout())
    assert (model.paths["y", "u"].kind, model.warnings) == ("first order", [])
    inflow = Controller(model.config.replace({"reference.y": 0.3})).equilibrium["u"]
    assert inflow == pytest.approx(test.log.columns["u"][0] * np.sqrt(0.3 / test.log.columns["y"][0]), rel=0.02)


def test_a_linear_model_that_fits_well_stands_in_for_curves_with_which_the_loop_fails(monkeypatch):
    u = np.repeat([0.3, 0.6, 0.9, 0.4, 0.8, 0.5], 50)
    test = fitted_to(np.arange(300.0), u, lagged(u**1.6, 8) + np.random.default_rng(0).normal(0, 0.001, 300))
    search = _commissioning._best_curves(test, Layout(), [], lambda: None)
    draft, model = search.found
    rival = Rival(draft.values | {"system.constants.gain": -model.config.constants["gain"]}, "the loop fails")
    monkeypatch.setattr(
        _commissioning, "fit_curves", lambda *_: replace(search, found=(draft, replace(model, rivals=[rival])))
    )
    assert not propose(test, Layout()).curves
    assert "so the model is linear" in test.log.notes[0]


def test_an_effect_that_turns_round_is_named():
    u = np.repeat([0.0, 0.5, 1.0, 0.2, 0.8, 0.4, 1.0, 0.7], 40)
    y = lagged(u * (1.5 - u), 8) + np.random.default_rng(0).normal(0, 0.002, len(u))
    model = propose(fitted_to(np.arange(320.0), u, y), Layout())
    assert model.warnings[0].startswith("the effect of u turns round")


def test_a_single_sine_wave_gets_a_warning_or_a_refusal_if_the_other_sign_lags_less():
    times = np.arange(300.0)
    u = 0.5 + 0.4 * np.sin(times / 12)
    y = lagged(u, 8) + np.random.default_rng(0).normal(0, 0.004, 300)
    test = fitted_to(times[:-50], u[50:], y[50:])
    (warning,) = propose(test, Layout()).warnings
    assert re.match(r"u is a single sine wave.*step of u alone", warning)
    twin = test.outputs["y"].best.with_path(0, SimplePath("double integrating", (7.0,), -0.006))  # the same wave
    with pytest.raises(InputError, match=r"single sine wave.*raises or lowers y"):
        require_known_signs(test.with_model("y", twin), ())


@pytest.mark.parametrize("seed", [0, 1])
def test_a_slow_disturbance_is_neither_a_curve_nor_an_integrator(seed):
    random = np.random.default_rng(seed)
    u = np.repeat(np.append(0.4, random.uniform(0.1, 0.9, 3 + seed)), 130)
    wander = lfilter([1], [1, -0.99], random.normal(size=len(u)))
    y = lagged(u, 40) + 0.02 * wander / wander.std() + random.normal(0, 0.004, len(u))
    model = propose(fitted_to(np.arange(len(u)) * 1.0, u, y), Layout())
    assert not model.curves
    assert model.paths["y", "u"].gain == pytest.approx(1, rel=0.1)


def test_a_resonance_that_leaves_only_noise_is_kept_under_short_steps():
    random, times = np.random.default_rng(0), np.arange(500.0)
    u = np.repeat(random.uniform(0, 0.4, 11) + 0.7 * (np.arange(11) % 2), 46)[:500]
    y = lsim(([1], [31**2, 2 * 0.36 * 31, 1]), u, times, interp=False)[1] + random.normal(0, 0.012, 500)
    path = fitted_to(times[:-20], u[20:], y[20:]).outputs["y"].best.paths[0]
    assert (path.gain, *path.time_constants, path.damping) == pytest.approx((1, 31, 0.36), rel=0.1)


def test_two_heaters_of_which_one_is_on_from_the_start():
    a, b = np.repeat([0, 70, 70, 10, 10, 60, 60], 100), np.repeat([0, 0, 50, 50, 80, 80, 10], 100)
    noises = np.random.default_rng(0).normal(0, 0.1, (2, 700))
    y, z = 20 + noises + [0.6 * lagged(a, 170) + 0.1 * lagged(b, 300), 0.1 * lagged(a, 300) + 0.4 * lagged(b, 200)]
    columns = {name: values[100::3] * 1.0 for name, values in {"a": a, "b": b, "y": y, "z": z}.items()}
    test = fit_step_test(Log("log", np.arange(0.0, 600, 3), columns), ["a", "b"], ["y", "z"], {})
    assert test.before == {"a": 0, "b": 0}
    gains = [path.gain for fit in test.outputs.values() for path in fit.best.paths]
    assert gains == pytest.approx([0.6, 0.1, 0.1, 0.4], abs=0.04)


def test_a_random_input_that_acts_within_its_own_row_is_no_feedback():
    random = np.random.default_rng(0)
    u = random.uniform(0, 1, 400)
    test = fitted_to(np.arange(400.0), u, 0.1 * u + lagged(u, 3) + random.normal(0, 0.005, 400))
    require_known_signs(test, ())
    assert test.outputs["y"].best.paths[0].gain > 0


def test_a_rival_on_which_the_loop_fails_is_a_reason_to_refuse():
    times, inputs, outputs = step_test(PLANTS["first order"], interval=5)
    test = fitted_to(times, inputs[:, 0], outputs[:, 0])
    fit = test.outputs["y"]
    assert not propose(test, Layout()).warnings
    rival = fit.best.with_path(0, SimplePath("second order", (60.0, 10.0, 0.02), 3.0))
    with pytest.raises(InputError, match=r"the loop fails on it\. No file was written\. .*step of u alone"):
        propose(replace(test, outputs={"y": replace(fit, rivals=[rival])}), Layout())


def test_a_rival_may_lack_the_path_from_a_load_and_disagree_with_the_other_output_about_the_start():
    """Its file must run as the candidate that it was made of."""
    times, inputs, outputs = step_test([[(0.8, [70, 1], 0), (0.3, [40, 1], 0)], [(0.5, [90, 1], 0)]], interval=10)
    log = Log("log", times, dict(zip("abyz", [*inputs.T, *outputs.T], strict=True)))
    test = fit_step_test(log, ["a", "b"], ["y", "z"], {})
    y, z = test.outputs["y"], test.outputs["z"]
    other = replace(y.best.with_path(1, None), before=(-30.0, -30.0))
    test = replace(test, outputs={"y": replace(y, rivals=[other]), "z": replace(z, rivals=[])})
    (rival,) = linear_model(RigDraft(test, Layout(loads=["b"]))).rivals
    plant, run = Plant(Config(rival.values, "rival")), []
    for time, command in zip(times, inputs[:, 0], strict=True):
        plant.advance_to(time)
        run.append([plant.state["y"], plant.state["z"]])
        plant.apply({"a": command})
    assert "b" in plant.measure()
    expected = [model.run(y.response.steps, times) for model in (other, z.best)]
    assert np.transpose(run) == pytest.approx(np.array(expected), abs=0.5)


def test_a_pump_with_a_dead_band_and_a_square_root_outflow(cli):
    result, _ = init(cli, CASES / "dead_band.csv", "pump", "level")
    (path,), config = result["paths"], load_config("rig.yaml")
    assert (path["kind"], result["warnings"]) == ("first order", [])
    assert path["dead_time"] < 0.5
    assert config.states[0].initial == pytest.approx(0.04, abs=0.005)
    assert (config.inputs[0].initial, config.states[0].min) == (0, 0)  # as logged, and no level is negative
    assert 0.1 < config.reference["level"] < 0.4
    assert free_run_rmse(config, read_log(CASES / "dead_band.csv"), "pump", "level") < 0.0025  # the noise is 0.002
    pump = np.interp([0, 30, 50, 65, 75, 90], *config.equations.tables["pump_curve"])
    assert (pump[2:] - pump[2]) / (pump[-1] - pump[2]) == pytest.approx([0, 0.258, 0.508, 1], abs=0.04)
    assert pump[1] - pump[0] < 0.1 * (pump[-1] - pump[0])
    outflow = np.interp([0.01, 0.09, 0.16, 0.36], *config.equations.tables["level_curve"])
    assert (outflow - outflow[0]) / np.ptp(outflow) == pytest.approx([0, 0.4, 0.6, 1], abs=0.05)
    run = json.loads(cli("simulate", "rig.yaml", "--json")[1])
    assert run["final"]["level"] == pytest.approx(config.reference["level"], abs=0.01)  # from inside the dead band


def test_a_header_with_a_comma_and_a_validation_log(cli):
    rows = (CASES / "comma_header.csv").read_text(encoding="utf-8").splitlines()
    doubled = [f"{t},{u},{21 + 2 * (float(y) - 21)}" for t, u, y in (row.split(",") for row in rows[1:])]
    Path("other.csv").write_text("\n".join([rows[0], *doubled]), encoding="utf-8")
    result, _ = init(cli, CASES / "comma_header.csv", "Heater, %", "Temp, °C", "--validate", "other.csv")
    assert result["paths"][0]["gain"] == pytest.approx(0.6, rel=0.01)
    assert [signal.unit for signal in load_config("rig.yaml").signals] == ["°C", "%"]
    rise = read_log(CASES / "comma_header.csv").columns["Temp"] - 21  # the model misses half of the other log's
    assert result["validation_rmse"]["Temp"] == pytest.approx(np.sqrt(np.mean(rise**2)), rel=0.02)


def test_a_picture_has_each_unit_once_and_one_note_for_missing_letters(tmp_path, capsys, recwarn):
    for file, (source, output) in {
        "unit_twice.csv": ("heater", "temp (°C)"),
        "chinese_header.csv": ("加热", "温度"),
    }.items():
        log = read_log(CASES / file, signals=[source, output])
        plot_fit([("fit", log, {output: log.columns[output]})], [source], tmp_path / f"{file}.svg")
    assert "<!-- temp (°C) -->" in (tmp_path / "unit_twice.csv.svg").read_text(encoding="utf-8")
    assert len(capsys.readouterr().err.splitlines()) <= 1
    assert not recwarn.list


WIRED = """\
# The bench rig
/**:
  ros__parameters:
    system:
      constants: {top: 90}
      states:
        temp: {min: 0, max: top, trip_max: 95, unit: degC, topic: bench/temp}  # on the lid
      inputs:
        heater: {min: 0, max: 100, safe: 5, unit: "%"}
    controller: {sample_time: 5}
    bridge:
      driver: modbus_tcp
      channels:
        temp: {register: 0, scale: 0.01}
        heater: {register: 1, scale: 0.01}  # relay 2
"""


def test_into_adds_the_model_and_keeps_the_rest(cli):
    Path("wired.yaml").write_text(WIRED)
    times, inputs, outputs = step_test(PLANTS["second order"], interval=5)
    save("log.csv", times, inputs, outputs + 273.15, ["heater", "T (K)"])
    for source in ("wired.yaml", "rig.yaml"):  # the second time, it replaces its own model
        code, out, err = cli("init", "log.csv", "--into", source, "--column=temp=T", "--out=rig.yaml", "--force")
        assert code == 0, err
        config, text = load_config("rig.yaml"), Path("rig.yaml").read_text()
        assert all(part in text for part in ("# The bench rig", "# on the lid", "# relay 2", "max: top"))
        temp, inner = config.states
        assert (temp.max, temp.topic, config["system.states.temp.trip_max"], inner.measured) == (
            90,
            "bench/temp",
            95,
            False,
        )
        assert (config.inputs[0].safe, config.sample_time, config["bridge.channels.heater.register"]) == (5, 5, 1)
        assert (temp.initial, config.constants["gain"]) == pytest.approx((50, 1.5), rel=0.02)
        assert "limits of" not in out
        assert re.search(r"\n    reference:\n      temp: [\d.]+  # GUESS", text)
        assert config["controller.latch_faults"]
    code, _, err = cli("init", "log.csv", "--into=wired.yaml", "--outputs=T", "--out=new.yaml")
    assert code == 2
    assert "--column" in err


def test_into_tries_the_loop_with_the_files_own_limits_and_does_not_blame_a_run_that_is_cut_short(cli):
    save("log.csv", *step_test(PLANTS["second order"], interval=5), ["heater", "temp"])
    warnings = []
    for old, new in (("safe: 5", "safe: 5, max_rate: 1.0e-5"), ("sample_time: 5", "sample_time: 0.02")):
        Path("wired.yaml").write_text(WIRED.replace(old, new))
        _, out, _ = cli("init", "log.csv", "--into=wired.yaml", "--out=rig.yaml", "--force", "--json")
        warnings.append(json.loads(out)["warnings"])
    (slow,), cut_short = warnings
    assert "on its own model, temp does not reach its reference" in slow
    assert not cut_short

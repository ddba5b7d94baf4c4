"""`lodempc init` on plants that only SciPy knows."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import measured_data
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.signal import lsim
from step_tests import PLANTS, REST, TruePlant, save, step_test

from lodempc_ros import Controller, load_config
from lodempc_ros.config.equations._expression import calculate
from lodempc_ros.fitting.drafting._guesses import Layout
from lodempc_ros.fitting.drafting._rig_draft import RigDraft
from lodempc_ros.fitting.paths._paths import FORMS
from lodempc_ros.fitting.paths._paths import Path as SimplePath
from lodempc_ros.fitting.paths._prediction_error import Candidate, Response
from lodempc_ros.fitting.paths._step_test import OutputFit, StepTest
from lodempc_ros.logs._log import Log
from lodempc_ros.simulation._plant import Plant

THERE_AND_BACK = {1: [50, 20, 30], 2: [[50, 30], [20, 30], [30, 50], [30, 20], [30, 30]]}


def init(cli, *words):
    code, out, err = cli("init", "log.csv", *words, "--out", "rig.yaml", "--json", "--force")
    assert code == 0, err
    return json.loads(out), err


def shape(denominator):
    """The kind, time constants and damping of a path with these coefficients."""
    poles = np.roots(denominator)
    if np.iscomplex(poles).any():
        return "second order", [1 / abs(poles[0])], -poles[0].real / abs(poles[0])
    kind = "integrating" if 0 in poles else ("first order", "second order")[len(poles) - 1]
    return kind, sorted(-1 / poles[poles != 0], reverse=True), 1


def close_true_loop(config, paths, noise):
    controller, plant, random = Controller(config), TruePlant(paths), np.random.default_rng(1)
    outputs, statuses = [], set()
    for _ in range(round(config["plant.duration"] / config.sample_time)):
        readings = plant.outputs + noise * random.standard_normal(len(paths))
        step = controller.step(dict(zip("yz", readings.tolist(), strict=False)))
        plant.advance([step.command[signal.name] for signal in config.inputs], config.sample_time)
        outputs.append(plant.outputs)
        statuses.add(step.status)
    return np.array(outputs), statuses


@pytest.mark.parametrize("paths", PLANTS.values(), ids=PLANTS)
def test_it_finds_each_path_and_the_written_file_controls_the_true_plant(paths, cli):
    times, inputs, outputs = step_test(paths, THERE_AND_BACK[len(paths[0])], hold=200, interval=1.0)
    result, _ = init(cli, *save("log.csv", times, inputs, outputs))
    assert not result["warnings"]
    assert not result["curves"]  # a linear rig stays linear
    for found, (gain, denominator, delay) in zip(result["paths"], (path for row in paths for path in row), strict=True):
        kind, time_constants, damping = shape(denominator)
        assert found["kind"] == kind
        assert (found["gain"], found["dead_time"], found["damping"] or 1) == pytest.approx(
            (gain, delay, damping), rel=0.05
        )
        assert found["time_constants"] == pytest.approx(time_constants, rel=0.05)
    noise, names, config = 0.005 * np.ptp(outputs, axis=0), list(result["rmse"]), load_config("rig.yaml")
    assert list(result["rmse"].values()) == pytest.approx(noise, rel=0.1)

    written, replayed = Plant(config), []  # the file's equations are the fitted model
    for time, row in zip(times, inputs, strict=True):
        written.advance_to(time)
        replayed.append([written.state[name] for name in names])
        written.apply(dict(zip("ab", row, strict=False)))
    assert np.sqrt(np.mean((replayed - outputs) ** 2, axis=0)) == pytest.approx(noise, rel=0.1)

    run, statuses = close_true_loop(config, paths, noise)
    errors = (run - [config.reference[name] for name in names]) / np.ptp(outputs, axis=0)
    assert np.abs(errors[0]).max() > 0.05
    assert np.abs(errors[len(errors) // 2 :]).max() < 0.02
    assert statuses <= {"ok", "spike_rejected"}


def transfer_function(path):
    integrators, lags, _ = FORMS[path.kind]
    tau, zeta = (*path.shape[1:], 0, 0)[:2]
    lagging = [[1], [tau, 1], [tau**2, 2 * zeta * tau, 1]][lags]
    return np.trim_zeros([path.gain * path.lead, path.gain], "f"), [*lagging, *[0] * integrators]


@st.composite
def paths(draw):
    kind = draw(st.sampled_from(list(FORMS)))
    shape = draw(st.integers(0, 20)), draw(st.floats(0.5, 50)), draw(st.sampled_from([0.1, 0.7, 1.0, 3.0]))
    lead = draw(st.sampled_from([-20.0, 0.3, 70.0])) * FORMS[kind].has_zero
    return SimplePath(kind, shape[: 1 + FORMS[kind].lags], draw(st.sampled_from([-2.0, 0.5])), lead)


@given(paths(), st.lists(st.integers(-3, 3), min_size=60, max_size=60))
def test_a_path_responds_as_its_transfer_function(path, levels):
    times, levels = np.arange(60.0), np.array(levels, dtype=float)
    _, expected, _ = lsim(transfer_function(path), levels, times, interp=False)
    delayed = np.append(np.zeros(path.dead_time), expected)[:60]
    assert path.response((times, levels), times) == pytest.approx(delayed, abs=1e-5)
    numerator, denominator = (np.polyval(each, 0.1j) for each in transfer_function(path))
    phasor = numerator / denominator / path.gain * np.exp(-0.1j * path.dead_time)
    assert np.exp(-1j * path.phase_lag(0.1)) == pytest.approx(phasor / abs(phasor), abs=1e-5)
    assert path.magnitude(0.1) == pytest.approx(abs(numerator / denominator))


@given(paths(), st.booleans(), st.sampled_from(["states", "outputs"]), st.floats(-1, 1), st.floats(-0.1, 0.1))
def test_the_written_equations_run_as_the_fitted_model_from_its_start(path, with_second_input, group, value, slope):
    """SciPy integrates the file's equations, from the state that the file states."""
    times, order = np.arange(40.0), sum(FORMS[path.kind][:2])
    path = replace(path, shape=(0.0, *path.shape[1:]), start=(value * (not path.integrates), slope * (order > 1)))
    other = SimplePath("first order", (0.0, 7.0), 1.5, start=(0.4, 0.0)) if with_second_input else None
    model = Candidate((path, other), (0.0, 0.0), (1, 1), "moving", 5.0, 0.01 if path.integrates else None)
    steps = {"a": (np.zeros(1), np.ones(1)), "b": (np.zeros(1), -np.ones(1))}
    expected = model.run(list(steps.values()), times)
    assume(np.ptp(expected) > 1e-6)  # a start at the new steady state gives a flat log, which the fit refuses
    log = Log("log", times, {"a": np.full(40, 3.0), "b": np.full(40, 1.0), "y": expected})
    fit = OutputFit(Response(times, expected, list(steps.values()), (-2, -2), 1.0), model, [], [], [])
    test = StepTest(log, {"a": 2.0, "b": 2.0}, steps, {"y": fit})
    config = RigDraft(test, Layout(groups={"y": group})).config()
    names, equations = [state.name for state in config.states], config.equations

    def values(state):
        return equations.at_rest(dict(zip(names, state, strict=True)) | {"a": 3.0, "b": 1.0})

    def rates(_, state):
        return [calculate(equations.tree(f"{each.key}.rate"), values(state), {}) for each in config.states]

    run = solve_ivp(rates, (0, 39), [state.initial for state in config.states], t_eval=times, rtol=1e-6, atol=1e-8)
    assert [values(state)["y"] for state in run.y.T] == pytest.approx(expected, abs=2e-3 * np.ptp(expected))


@pytest.mark.parametrize("first", [10, 40], ids=["with its step", "in motion"])
def test_a_log_need_not_start_at_rest(first, cli):
    times, inputs, outputs = step_test(PLANTS["first order"], [50, 20, 45, 30] * 6, hold=150)
    outputs[100] = -127
    result, err = init(cli, *save("log.csv", times[first:], inputs[first:], outputs[first:]))
    (path,) = result["paths"]
    assert (path["gain"], *path["time_constants"], path["dead_time"]) == pytest.approx((0.7, 80, 12.5), rel=0.05)
    assert result["rmse"]["y"] < 0.006 * np.ptp(outputs[101:])
    assert f"-127 at line {102 - first}" in err


def test_a_tank_that_was_not_in_balance_gets_its_drift(cli):
    times, inputs, outputs = step_test(PLANTS["integrating"], [50, 20, 45], hold=150)
    result, err = init(cli, *save("log.csv", times, inputs, outputs - 0.03 * times[:, None]))
    config = load_config("rig.yaml")
    assert config.constants["y_drift"] == pytest.approx(-0.03, rel=0.05)
    assert result["paths"][0]["gain"] == pytest.approx(0.004, rel=0.05)
    assert Controller(config).equilibrium["a"] == pytest.approx(REST + 0.03 / 0.004, rel=0.02)
    assert config.inputs[0].safe == 0  # no guess leaves a pump on
    assert "does not settle" in err


def test_a_log_that_cannot_tell_gets_the_test_to_run(cli):
    times, inputs, outputs = step_test(PLANTS["first order"])
    noise = np.random.default_rng(0).normal(size=outputs.shape)
    for columns, message in (
        ((times, np.hstack([inputs, 2 * inputs]), outputs), "a and b move together"),
        ((times, inputs, noise), "y does not follow a"),
        ((times[10:], inputs[10:], outputs[10:]), "a never changes"),
    ):
        words = save("log.csv", *columns)
        code, _, err = cli("init", "log.csv", *words, "--out", "rig.yaml")
        assert code == 2
        assert message in err
        assert "step one input at a time" in err
        assert not Path("rig.yaml").exists()
    assert init(cli, *words, "--before", f"a={REST}")[0]["paths"][0]["gain"] == pytest.approx(0.7, rel=0.02)
    result, _ = init(cli, *save("log.csv", times[:35], inputs[:35], outputs[:35]))
    assert "longer step of a" in result["warnings"][0]


def test_any_header_becomes_a_name_and_a_load_is_written_as_one(cli):
    names = ["Heater 1 (%)", "delay", "gain_11"]
    save("log.csv", *step_test(PLANTS["a spare input"], interval=5), names)
    code, out, _ = cli("init", "log.csv", "--inputs=Heater 1", "--loads=delay", "--outputs=gain_11", "--out=rig.yaml")
    config = load_config("rig.yaml")
    assert code == 0
    assert [s.name for s in (*config.inputs, *config.loads, *config.outputs)] == ["Heater_1", "delay", "gain_11"]
    assert (config.inputs[0].min, config.inputs[0].max, config.inputs[0].unit) == (0, 50, "%")
    assert config.loads[0].on_fault == "estimate"
    assert "limits of Heater_1  0 to 50" in out
    assert Path("rig.fit.png").stat().st_size > 10_000
    code, out, err = cli("identify", "rig.yaml", "log.csv", "--fit=dead_time_12", "--out=again.yaml", "--json")
    assert json.loads(out)["constants"]["dead_time_12"] == pytest.approx(16, rel=0.05), err

    # A trip needs its sensor.
    Path("rig.yaml").write_text(Path("rig.yaml").read_text().replace("on_fault: estimate", "trip_max: 99.0"))
    cli("init", "log.csv", "--into=rig.yaml", "--loads=delay", "--column=Heater_1=Heater 1", "--out=a.yaml")
    assert load_config("a.yaml").loads[0].on_fault == "stop"


def test_the_starter_runs_as_it_is_and_is_not_overwritten(cli):
    assert cli("init", "--out", "rig.yaml")[0] == 0
    assert json.loads(cli("simulate", "rig.yaml", "--json")[1])["final"]["temperature"] == pytest.approx(45, abs=0.1)
    assert load_config("rig.yaml")["controller.latch_faults"]
    assert cli("init", "--out", "rig.yaml")[0] == 2


def test_the_real_tclab_log(cli):
    columns = ("--inputs", "Heater 1,Heater 2", "--outputs", "Temperature 1,Temperature 2")
    _, out, _ = cli("init", measured_data("tclab_steps.txt"), *columns, "--out", "rig.yaml", "--json")
    result = json.loads(out)
    assert max(result["rmse"].values()) <= 0.6
    assert all(0 < path["gain"] < 1 and path["kind"].endswith("order") for path in result["paths"])  # heaters heat


def test_the_real_cascaded_tanks_log(cli):
    log, other = measured_data("cascaded_tanks.csv"), ("--validate-column=uEst=uVal", "--validate-column=yEst=yVal")
    words = (
        "--inputs=uEst",
        "--outputs=yEst",
        "--sample-time=4",
        "--validate",
        log,
        *other,
        "--out=rig.yaml",
        "--json",
    )
    assert json.loads(cli("init", log, *words)[1])["validation_rmse"]["yEst"] < 0.45  # the published GP model's
    assert load_config("rig.yaml").states[-1].max == 10  # where the tank overflows

"""`lodempc init` on plants that only SciPy knows."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import measured_data
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lsim
from step_tests import PLANTS, REST, TruePlant, save, step_test

from lodempc_ros import Controller, load_config
from lodempc_ros.fitting._paths import Path as SimplePath
from lodempc_ros.simulation._plant import Plant

pytestmark = pytest.mark.usefixtures("unoptimised")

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


@given(
    st.sampled_from([("first order", 2), ("second order", 3), ("integrating", 1), ("integrating with a lag", 2)]),
    st.integers(0, 20),
    st.floats(0.5, 50),
    st.sampled_from([0.1, 0.7, 1.0, 3.0]),
    st.lists(st.integers(-3, 3), min_size=60, max_size=60),
)
def test_a_path_responds_as_its_transfer_function(kind, delay, tau, zeta, levels):
    denominator = {"first order": [tau, 1], "second order": [tau**2, 2 * zeta * tau, 1], "integrating": [1, 0]}
    times, levels = np.arange(60.0), np.array(levels, dtype=float)
    _, expected, _ = lsim(([1], denominator.get(kind[0], [tau, 1, 0])), levels, times, interp=False)
    found = SimplePath(kind[0], (delay, tau, zeta)[: kind[1]]).response((times, levels), times)
    assert found == pytest.approx(np.append(np.zeros(delay), expected)[:60], abs=1e-6)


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
    assert config.inputs[0].safe == pytest.approx(REST + 0.03 / 0.004, rel=0.02)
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
    assert (config.inputs[0].min, config.inputs[0].max, config.inputs[0].unit) == (20, 60, "%")
    assert "limits of Heater_1  20 to 60" in out
    assert Path("rig.fit.png").stat().st_size > 10_000
    code, out, err = cli("identify", "rig.yaml", "log.csv", "--fit=dead_time_12", "--out=again.yaml", "--json")
    assert json.loads(out)["constants"]["dead_time_12"] == pytest.approx(16, rel=0.05), err


def test_the_starter_runs_as_it_is_and_is_not_overwritten(cli):
    assert cli("init", "--out", "rig.yaml")[0] == 0
    assert json.loads(cli("simulate", "rig.yaml", "--json")[1])["final"]["temperature"] == pytest.approx(45, abs=0.1)
    assert cli("init", "--out", "rig.yaml")[0] == 2


def test_the_real_tclab_log(cli):
    columns = ("--inputs", "Heater 1,Heater 2", "--outputs", "Temperature 1,Temperature 2")
    _, out, _ = cli("init", measured_data("tclab_steps.txt"), *columns, "--out", "rig.yaml", "--json")
    result = json.loads(out)
    assert max(result["rmse"].values()) <= 0.6
    assert all(0 < path["gain"] < 1 and path["kind"].endswith("order") for path in result["paths"])  # heaters heat

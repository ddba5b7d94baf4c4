import json
from pathlib import Path

import numpy as np
import pytest
from helpers import NOISE, close_loop, measured_data, tanks, two_tank
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from step_tests import PLANTS, save, step_test

from lodempc_ros import load_config
from lodempc_ros.fitting._readings import readings
from lodempc_ros.logs._log import Log

GUESSES = ("--set", "system.constants.c12=5e-5", "--set", "system.constants.c2R=1.25e-5")
FIT = ("--fit", "c12,c2R", "--out", "fitted.yaml", "--json")
EXCITE = {"controller.method": "excitation"}
LAG = """\
/**:
  ros__parameters:
    system:
      constants: {K: 0.5, tau: 50.0, Kb: 0.0}  # guesses
      states:
        y: {rate: (50 - y + K*(a - 30) + Kb*(b - 30))/tau, min: 0, max: 100, initial: 50}
      inputs:
        a: {min: 0, max: 100, initial: 30}
        b: {min: 0, max: 100, initial: 30}
    reference: {y: 50, b: 30}
    controller: {sample_time: 2}
"""


def experiment(seed=0, rows=1500, uneven=False, delay=0.0):
    """Columns t, x1, x2 and u, from SciPy's integrator and with 2 mm of noise."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.5, 1.5, rows) if uneven else np.ones(rows))
    times -= times[0]
    inputs = np.repeat(random.uniform(1e-5, 7e-5, rows // 100), 100)
    states, start = [], [0.4, 0.1]
    for k in range(0, rows, 100):
        span = (times[k] + delay * (k > 0), times[k + 100] + delay if k + 100 < rows else times[-1] + 1)
        solution = solve_ivp(tanks, span, start, args=(inputs[k],), rtol=1e-9, atol=1e-11, dense_output=True)
        states.append(solution.sol(times[(times >= span[0]) & (times < span[1])]).T)
        start = solution.y[:, -1]
    return np.column_stack([times, np.vstack(states) + random.normal(0, 0.002, (rows, 2)), inputs])


def identify(cli, table, *words):
    np.savetxt("log.csv", table, delimiter=",", header="t,x1,x2,u", comments="")
    code, out, err = cli("identify", "two_tank", "log.csv", *FIT, "--force", *words)
    assert code == 0, err
    return json.loads(out), err


def test_valve_constants_come_back_from_guesses_that_are_off_by_two(cli, tmp_path):
    np.savetxt("other.csv", experiment(1), delimiter=",", header="t,x1,x2,u", comments="")
    result, err = identify(cli, experiment(), *GUESSES, "--validate", "other.csv")
    assert list(result["constants"].values()) == pytest.approx([2.5e-5] * 2, rel=0.01)
    for figures in ("rmse", "validation_rmse", "noise"):
        assert result[figures] == pytest.approx({"x1": 0.002, "x2": 0.002}, rel=0.1)
    assert not result["warnings"]
    assert "fitting" not in err  # the progress bar is only for a terminal
    assert (tmp_path / "fitted.fit.png").stat().st_size > 10_000
    assert load_config("fitted.yaml").constants["c12"] == pytest.approx(result["constants"]["c12"])
    assert cli("simulate", "fitted.yaml")[0] == 0


def test_standard_errors_are_the_scatter_between_experiments(cli):
    results = [identify(cli, experiment(seed, 500), "--starts", 1)[0] for seed in range(12)]
    scores = [(r["constants"]["c12"] - 2.5e-5) / r["standard_errors"]["c12"] for r in results]
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.7


def test_a_hidden_state_uneven_times_a_gap_dead_time_and_a_saturated_sensor(cli):
    table = experiment(2, 3000, uneven=True, delay=4.5)
    table[:, 2] = np.minimum(table[:, 2], np.quantile(table[:, 2], 0.8))
    table[100:130, 2] = np.nan
    hidden = ("--set", "system.states.x1.measured=false", "--set", "system.inputs.u.delay=4.5")
    hidden += ("--set", "system.states.x1.trip_max=")
    result, err = identify(cli, np.delete(table, range(1450, 1720), axis=0), *GUESSES, *hidden)
    assert list(result["constants"].values()) == pytest.approx([2.5e-5] * 2, rel=0.03)
    assert result["initial"]["x1"] == pytest.approx(0.4, abs=0.02)
    assert result["rmse"] == pytest.approx({"x2": 0.002}, rel=0.2)
    assert "saturates" in err
    assert "gap" in err


def test_constants_that_only_occur_together_are_named(cli):
    result, _ = identify(cli, experiment(), "--fit", "c12,c2R,g,A,unused", "--set", "system.constants.unused=1")
    assert [warning.split(";")[0] for warning in result["warnings"]] == [
        "the data cannot tell c12, c2R, g apart",
        "the data hardly determine unused",
    ]
    assert result["standard_errors"]["g"] is None
    assert result["constants"]["A"] == pytest.approx(0.015, rel=0.01)


def test_a_reference_that_the_fit_puts_out_of_reach_is_moved_with_a_warning(cli):
    result, _ = identify(cli, experiment(), "--set", "reference.x2=0.4", "--set", "system.constants.c12=5e-5")
    assert "unreachable" in result["warnings"][0]
    assert cli("simulate", "fitted.yaml")[0] == 0


def test_a_loop_that_misses_its_reference_gets_a_warning_and_its_file(cli):
    result, _ = identify(cli, experiment(), "--set", "system.inputs.u.max_rate=1e-12", "--starts", 1)
    (warning,) = result["warnings"]
    assert warning.endswith("on its own model, x2 does not reach its reference within 25 min")
    assert load_config("fitted.yaml").constants["c12"] == pytest.approx(2.5e-5, rel=0.01)


def test_a_loop_that_fails_within_two_standard_errors_gets_a_warning_and_its_file(cli):
    """The reference needs most of the input's range, and the step is too small to tell whether that is enough."""
    columns = step_test([[(0.5, [50, 1], 0)]], [30.2], hold=200, noise=0.5)
    assert "the loop fails" not in identify_lag(cli, columns, "--fit=K", "--set=reference.y=75")[1]
    constants, err = identify_lag(cli, columns, "--fit=K", "--set=reference.y=85")
    assert "the loop fails if K is off by two standard errors" in err
    assert load_config("fitted.yaml").constants["K"] == constants["K"]


def identify_lag(cli, columns, *words, names=None):
    Path("rig.yaml").write_text(LAG)
    save("log.csv", *columns, names)
    code, out, err = cli("identify", "rig.yaml", "log.csv", *FIT, "--fit=K,tau", "--force", "--starts=2", *words)
    return (json.loads(out)["constants"] if code == 0 else None), err


@pytest.mark.parametrize("first", [0, 10, 60], ids=["at rest", "with its step", "in motion"])
def test_a_dead_time_is_fitted_or_used_however_the_log_starts(first, cli):
    columns = [column[first:] for column in step_test(PLANTS["first order"], [50, 20][: 1 + (first > 10)], hold=300)]
    stated, _ = identify_lag(cli, columns, "--set", "system.inputs.a.delay=12.5")
    assert stated == pytest.approx({"K": 0.7, "tau": 80}, rel=0.02)
    fitted, err = identify_lag(cli, columns, "--fit", "K,tau,a.delay")
    assert fitted == pytest.approx({"K": 0.7, "tau": 80, "a.delay": 12.5}, rel=0.03)
    assert load_config("fitted.yaml").inputs[0].delay == pytest.approx(fitted["a.delay"])
    assert "# guesses" in Path("fitted.yaml").read_text()
    assert "no column for the input b, so it was held at its `initial`, 30" in err


def test_standard_errors_are_the_scatter_under_a_disturbance_that_persists_for_much_of_the_log(cli):
    times, inputs, outputs = step_test([[(0.5, [50, 1], 0)]], [50, 20, 40, 10, 50, 30], hold=100, noise=0.001)
    Path("rig.yaml").write_text(LAG)
    scores = []
    for seed in range(12):
        wander = lfilter([0.05], [1, -0.97], np.random.default_rng(seed).normal(size=outputs.shape), axis=0)
        save("log.csv", times, inputs, outputs + wander)
        result = json.loads(cli("identify", "rig.yaml", "log.csv", *FIT, "--fit=K", "--force", "--starts=1")[1])
        scores.append((result["constants"]["K"] - 0.5) / result["standard_errors"]["K"])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_dead_time_far_longer_than_the_steps_is_found(cli):
    columns = step_test([[(0.7, [15, 1], 70)]], np.random.default_rng(0).choice([20, 40], 30), hold=20)
    assert identify_lag(cli, columns, "--fit=K,tau,a.delay")[0] == pytest.approx(
        {"K": 0.7, "tau": 15, "a.delay": 70}, rel=0.03
    )


def test_a_wrong_sign_and_outliers_are_named_and_do_no_harm(cli):
    times, inputs, outputs = step_test([[(-0.2, [80, 1], 0)]], [90, 40])
    outputs[[0, 30, 31], 0], outputs[200:240], outputs[-9:] = (85, 0, 3276.7), -127, 0
    constants, err = identify_lag(cli, (times, inputs, outputs))
    assert constants == pytest.approx({"K": -0.2, "tau": 80}, rel=0.02)
    assert "K fits only with the other sign" in err
    assert "52 outlier(s) of y set aside: 85 at line 2 (t = 0 s), 0 at line 32" in err


@given(st.floats(2, 200), st.sampled_from([0, 0.005, 0.05]), st.sampled_from([10, 20, 200]), st.sampled_from([1, 9]))
def test_no_true_reading_is_taken_for_an_outlier(tau, noise, hold, decimals):
    times, _, outputs = step_test([[(1, [tau, 1], 4)]], [50, 30, 10, 50], hold, noise=noise)
    assert np.isfinite(readings(Log("log", times, {"y": outputs[:, 0].round(decimals)}), "y")).all()


def test_an_input_without_a_column_is_held_only_if_that_fits(cli):
    times, inputs, outputs = step_test([[(0.7, [80, 1], 0)]])
    columns = times[10:], inputs[10:], outputs[10:]
    constants, err = identify_lag(cli, columns, names=["heater", "y"])
    assert constants is None
    assert "no column for the input a, and does not fit" in err
    constants, _ = identify_lag(cli, columns, "--hold", "a=50", names=["heater", "y"])
    assert constants == pytest.approx({"K": 0.7, "tau": 80}, rel=0.02)


def test_an_output_read_slowly_and_late_under_a_delayed_load(cli):
    times, inputs, outputs = step_test(
        [[(0.7, [80, 1], 30), (-0.4, [80, 1], 46)]], [[50, 30], [40, 60], [20, 40]], 300, noise=0.001
    )
    settings = {
        "inputs.b": dict.fromkeys(("min", "max", "initial"), ""),
        "loads.b": {"min": 0, "max": 100, "initial": 30},
        "states.y": {"measured": False, "rate": "(50 - y + K*(a - 30) + Kb*(delay(b, far) - 30))/tau"},
        "outputs.z": {"value": "2*y", "min": 0, "max": 200, "delay": 30, "period": 10},
        "constants": {"far": 10, "tau": "100*K"},
    }
    words = [f"--set=system.{group}.{key}={value}" for group, keys in settings.items() for key, value in keys.items()]
    held = 2 * np.repeat(outputs[::5], 5, axis=0)
    constants, err = identify_lag(
        cli, (times, inputs, held), *words, "--set=reference.b=", "--fit=K,tau,Kb,far", names=["a", "b", "z"]
    )
    assert constants == pytest.approx({"K": 0.7, "tau": 80, "Kb": -0.4, "far": 16}, rel=0.04), err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--fit", "c21"), "no such constant"),
        (("--column", "u=pump"), "no such column"),
        (("--column", "x3=x1"), "no such signal"),
        (("--column", "u=x1"), "far outside its limits"),
        (("--hold", "pump=1"), "input=value"),
        (("--out", "log.csv", "--force"), "that is the log"),
    ],
)
def test_mistakes_exit_with_2(words, message, cli):
    np.savetxt("log.csv", experiment(rows=100), delimiter=",", header="t,x1,x2,u", comments="")
    code, _, err = cli("identify", "two_tank", "log.csv", *FIT, *words)
    assert code == 2
    assert message in err


def test_the_real_cascaded_tanks(cli):
    log = measured_data("cascaded_tanks.csv")
    columns = [
        "--column",
        "u=uEst",
        "--column",
        "y=yEst",
        "--validate-column",
        "u=uVal",
        "--validate-column",
        "y=yVal",
        "--sample-time",
        "4",
    ]
    constants = ",".join(load_config("cascaded_tanks").constants)
    _, out, _ = cli("identify", "cascaded_tanks", log, *FIT, "--fit", constants, "--validate", log, *columns)
    assert json.loads(out)["validation_rmse"]["y"] <= 0.30
    fitted = f"--fit={constants},speed1,speed2"  # a table and a constant that multiplies it must not drift apart
    _, out, _ = cli("identify", "cascaded_tanks", log, *FIT, fitted, "--force", "--validate", log, *columns)
    assert json.loads(out)["validation_rmse"]["y"] <= 0.20


def test_the_real_tclab_log(cli):
    names = {"Q1": "Heater 1", "Q2": "Heater 2", "T1": "Temperature 1", "T2": "Temperature 2"}
    columns = [f"--column={name}={header}" for name, header in names.items()]
    constants = ",".join(load_config("tclab").constants)
    _, out, _ = cli("identify", "tclab", measured_data("tclab_steps.txt"), *FIT, "--fit", constants, *columns)
    assert np.sqrt(np.mean(np.square(list(json.loads(out)["rmse"].values())))) <= 0.6


def test_excitation_is_seeded_uses_every_level_and_stays_within_the_limits():
    runs = [close_loop(two_tank(EXCITE, NOISE, {"excitation.seed": seed}), 1500) for seed in (1, 1, 2)]
    assert np.array_equal(runs[0].u, runs[1].u)
    assert not np.array_equal(runs[0].u, runs[2].u)
    assert np.unique(runs[0].u) == pytest.approx(np.linspace(0, 2e-4, 5))
    assert "excitation_paused" in runs[0].statuses
    assert max(run.x1.max() for run in runs) < 0.6


def test_steps_come_in_turn_and_end_safe_whatever_the_reference():
    steps = {"excitation.hold": 10, "excitation.inputs.u.steps": [5e-5, 2e-5], "reference.x2": 0.5}
    run = close_loop(two_tank(EXCITE, steps), 29)
    assert run.u.tolist() == [5e-5] * 10 + [2e-5] * 10 + [0] * 10
    assert run.statuses[-1] == "excitation_over"

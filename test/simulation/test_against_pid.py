"""`--against pid` of `simulate` and `stress`."""

import json

import pytest
import yaml
from helpers import ROOT

from lodempc_ros.config._config import merge
from lodempc_ros.simulation._against import Measure

HEATER = ROOT / "benchmarks/trial_rigs/heater.yaml"
NOISY = ("--set", "plant.noise.T=0.1", "--duration", 300)
AS_PID = ("--set", "controller.method=pid")


def users(gain, integral_time=60):
    return "--set", f"controller.pid.Q.gain={gain}", "--set", f"controller.pid.Q.integral_time={integral_time}"


def figures(cli, *words):
    code, out, _ = cli(*words, "--json")
    assert code == 0
    return json.loads(out)


def test_each_side_is_the_run_that_it_would_be_alone_and_the_printed_settings_repeat_it(cli):
    both = figures(cli, "simulate", HEATER, *NOISY, "--against", "pid")
    assert both["cost"] == figures(cli, "simulate", HEATER, *NOISY)["cost"]
    _, out, _ = cli("simulate", HEATER, *NOISY, "--against", "pid")
    pasted = merge({}, {"controller": yaml.safe_load(out.partition("in the rig file:")[2])})
    assert pasted.keys() == {*both["against"]["derived"], "controller.pid.Q.signal"}
    flags = [word for key, value in pasted.items() for word in ("--set", f"{key}={value}")]
    alone = figures(cli, "simulate", HEATER, *NOISY, *AS_PID, *flags)
    assert alone["cost"] == both["against"]["cost"] != both["cost"]
    assert alone["input_movement"] == both["against"]["input_movement"]


def test_it_says_when_the_pid_wins(cli):
    sluggish = "--set", "controller.state_deviation=30"
    _, out, _ = cli("simulate", HEATER, *sluggish, *users(9), "--against", "pid")
    assert "The PID wins on: cost, RMS error of T" in out
    _, out, _ = cli("simulate", HEATER, *users(0.3), "--against", "pid")
    assert "The MPC wins on: cost, RMS error of T" in out


def test_a_gain_of_the_wrong_sign_is_named_and_a_runaway_is_a_result(cli):
    against = figures(cli, "simulate", HEATER, *users(-4), "--against", "pid")["against"]
    assert "Check the gain's sign" in against["notes"][0]
    undefined_when_cold = "--set", "plant.rates.T=(0.6*Q + 21 - T)/150 + 0.001*log(T - 30)"
    warm = "--set", "system.states.T.initial=45"
    both = figures(cli, "simulate", HEATER, *users(-4), *undefined_when_cold, *warm, "--against", "pid")
    assert (both["outcome"], both["against"]["findings"][0]["kind"]) == ("good", "runaway")


def test_stress_tries_the_same_plants_under_both(cli, tmp_path):
    trials = "stress", HEATER, "--trials", 1, "--duration", 1400, "--lag", 5
    both = figures(cli, *trials, *users(4), "--against", "pid", "--plot", "both.svg")
    alone = figures(cli, *trials, *users(4), *AS_PID)
    assert both["against"]["runs"] == alone["runs"] != both["runs"]
    assert [run["factors"] for run in both["runs"]] == [run["factors"] for run in alone["runs"]]
    assert "RMS error after the disturbance" in both["against"]["losses"]
    assert "under a PID" in (tmp_path / "both.svg").read_text()


@pytest.mark.parametrize("command", ["simulate", "stress"])
@pytest.mark.parametrize(("method", "message"), [("pid", "is pid already"), ("excitation", "no loop to compare")])
def test_there_must_be_two_loops_to_compare(cli, command, method, message):
    code, out, error = cli(command, HEATER, "--set", f"controller.method={method}", "--against", "pid")
    assert (code, out) == (2, "")
    assert message in error


@pytest.mark.parametrize(
    ("own", "pid", "winner"),
    [(1, 0.9, "pid"), (1, 0.97, ""), (-1, -0.9, "own"), (None, 5, "pid"), (None, None, ""), (0.002, 0.001, "")],
)
def test_only_a_clear_difference_is_a_win(own, pid, winner):
    assert Measure("error", own, pid, negligible=0.01).winner == winner

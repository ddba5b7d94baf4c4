"""Starts and moves per day, from a log and as `simulate` and `report` give them."""

import json

import numpy as np
import pytest

from lodempc_ros import load_config
from lodempc_ros.cli._main import main
from lodempc_ros.logs._log import Log
from lodempc_ros.logs.judging._switching import describe_switching, switching_figures

RIG = """
system:
  states:
    y: {{rate: (u - y)/600, min: -150, max: 150, initial: 0}}
  inputs:
    u: {{min: {low}, max: 100, initial: 0, safe: 0, {keys}}}
reference: {{y: 40}}
controller: {{sample_time: 30}}
plant: {{duration: 7200}}
"""
RELAY = "levels: [0, 100], min_on_time: 300, min_off_time: 300"


@pytest.fixture
def rig(tmp_path):
    def write(keys, low=0):
        path = tmp_path / "rig.yaml"
        path.write_text(RIG.format(keys=keys, low=low))
        return str(path)

    return write


def figures(values, config=None, times=None):
    """The rows are an hour apart, unless there are `times`."""
    columns = {"u": np.array(values, float)}
    columns |= {f"u.{key}": np.full(len(values), value) for key, value in (("min", 0), ("max", 100), ("safe", 0))}
    times = 3600.0 * np.arange(len(values)) if times is None else np.array(times, float)
    return switching_figures(Log("log", times, columns), config and load_config(config)).get("u")


@pytest.mark.parametrize(
    ("keys", "low", "values", "starts", "moves"),
    [
        (RELAY, 0, [100, 0, 100, 100, 0], 1, 3),
        (RELAY, 0, [0, 0, 0, 0, 0], 0, 0),
        (RELAY, 0, [0, 100, np.nan, 100, 100], 1, 1),
        ("min_running: 30", 0, [0, 30, 45, 0, 60], 2, 4),
        ("levels: [-100, 0, 100]", -100, [0, -100, 0, 100, 100], None, 3),
        ("min_hold: 60", 0, [0, 20, 20 + 1e-9, 20, 35], None, 2),
        ("min_move: 5", 0, [0, 20, 20, 20, 20], None, 1),
    ],
)
def test_four_hours_are_a_sixth_of_a_day(rig, keys, low, values, starts, moves):
    per_day = {"starts_per_day": starts and 6 * starts, "moves_per_day": 6 * moves}
    assert figures(values, rig(keys, low)) == {"starts": starts, "moves": moves, "seconds": 14400} | per_day


def test_the_rig_file_or_else_the_values_tell_what_is_continuous(rig):
    assert figures([0, 100, 0], rig("max_rate: 1")) is None
    assert figures([0, 100, 0])["starts"] == 1
    assert figures([20, 30, 40, 50, 40, 30, 40])["starts"] is None
    assert figures([20, 30, 40, 50, 55, 55, 55]) is None
    assert figures([20, 20, 20]) is None
    assert figures(np.tile(np.arange(50), 2)) is None


def test_time_counts_while_the_input_is_observed(rig):
    relay = rig(RELAY)
    assert figures([np.nan, np.nan, 0, 100], relay)["seconds"] == 3600
    assert figures([np.nan, np.nan], relay) is None
    with_outage = np.append(np.arange(20), 5000 + np.arange(20))
    assert figures([0, 100] * 20, relay, with_outage)["seconds"] == 39
    assert figures([0, 100] * 3, relay, [0, 60, 200, 230, 9000, 9100])["seconds"] == 9100


def test_every_figure_has_the_same_outages():
    assert Log("log", np.append(np.arange(20.0), 5000 + np.arange(20)), {}).durations().sum() == 39
    assert Log("log", np.array([0.0, 60, 200, 230, 9000, 9100]), {}).durations().sum() == 9100


def test_the_words_give_the_counts_beside_the_rates(rig):
    relay = rig(RELAY)
    assert describe_switching(figures([0, 100, 0], relay)) == (
        "12 starts and 24 moves per day (1 start and 2 moves in 7200 s)"
    )
    assert describe_switching(figures([100], relay)) == "0 starts and 0 moves in 0 s"


def test_simulate_and_report_agree_with_the_recording(rig, tmp_path, capsys):
    def output(*arguments):
        assert main(list(arguments)) == 0
        return capsys.readouterr().out

    relay, csv = rig(RELAY), str(tmp_path / "run.csv")
    simulated = json.loads(output("simulate", relay, "--csv", csv, "--json"))["switching"]
    starts = np.sum(np.diff(np.genfromtxt(csv, delimiter=",", names=True)["u"]) > 0)
    assert starts > 3
    assert simulated["u"]["starts_per_day"] == 12 * starts
    report = ("report", csv, "--plot", str(tmp_path / "run.png"))
    assert json.loads(output(*report, "--json"))[0]["switching"] == simulated
    assert describe_switching(simulated["u"]) in output("simulate", relay)
    assert f"Moves of u: {describe_switching(simulated['u'])}" in output(*report, "--config", relay)

"""The shipped rig with a daily cycle, and the benchmarks' PID search on it."""

import shlex

import numpy as np
import pytest
from helpers import blocks

from benchmarks import weather
from benchmarks.pid_search import Comparison
from lodempc_ros import load_config
from lodempc_ros.simulation._loop import Simulation

DAY = 86400


def daily_errors(run):
    return np.sqrt(np.mean((run.log.columns["air"][1:].reshape(-1, 288) - 18) ** 2, axis=1))


def test_the_daily_cycle_is_found_and_the_error_falls():
    run = Simulation(load_config("greenhouse")).run()
    errors = daily_errors(run)
    assert run.learnt.values["period"] == pytest.approx(DAY, rel=0.02)
    assert any("repeats every 24 h" in sentence for sentence in run.learnt.sentences)
    s = 2j * np.pi / DAY
    assert run.learnt.values["cycle.air"] == pytest.approx(
        abs(1.5e-3 / (s + (4.5 - 2 / (1 + 1800 * s)) / 15000)), rel=0.1
    )
    assert not any(key.startswith("constants.") for key in run.learnt.values)  # they are exact
    assert np.abs(np.diff(run.log.columns["valve"])).max() < 50
    assert errors[-3:].max() < min(0.06, errors[0] / 4)
    assert {"sensor_fault", "ringing", "sticking"}.isdisjoint(run.statuses)


def test_a_stated_period_is_learnt_within_two_periods():
    run = Simulation(load_config("greenhouse", {"controller.disturbance_period": DAY}), 4 * DAY).run()
    assert daily_errors(run)[2:].max() < 0.06


@pytest.mark.parametrize("command", blocks("docs/recipes.md", "bash"), ids=["period", "report_on_change"])
def test_the_commands_of_the_recipes_end_well(command, cli):
    code, out, _ = cli(*shlex.split(command.replace("\\\n", ""))[1:], "--strict")
    assert (code, "repeats every 24 h" in out) == (0, True)


def test_still_weather_leaves_nothing_of_the_simulated_cycle():
    config = load_config("greenhouse")
    still = np.array([(time, config.constants["outside"], 0) for time in (0, DAY)])
    assert np.abs(weather.compare(config, still).open_loop.errors).max() < 1e-6


def test_the_search_finds_the_same_pid_from_any_start_and_keeps_to_our_travel():
    comparison = Comparison(load_config("greenhouse", {"plant.duration": DAY}))
    judged = comparison.times >= DAY / 2
    first, second = (comparison.best_pid(judged, seed) for seed in (0, 1))
    assert first.rms_error(judged) == pytest.approx(second.rms_error(judged), rel=0.1)
    assert first.travel(judged) <= 1.001 * comparison.ours.travel(judged)

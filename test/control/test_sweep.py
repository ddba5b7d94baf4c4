"""A quick part of the benchmark `sweep`, and whether its plant, its judge and its cache can be trusted."""

from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("casadi")

from benchmarks.sweep import FAMILIES, GROUPS, cache, from_log, run, service
from benchmarks.sweep.optimal import best_step
from benchmarks.sweep.plant import Plant
from benchmarks.sweep.rig_file import write_rig_file
from benchmarks.sweep.scenario import draw_scenario
from lodempc_ros import ConfigError, load_config
from lodempc_ros.fitting.routine._feedback import controller_sign

QUICK = [
    ("motor", "step"),
    ("spring", "profile"),
    ("tanks", "worn"),
    ("surge_tank", "far"),
    ("exothermic_reactor", "off"),
    ("batch_reactor", "step"),
    ("long_pipe", "profile"),
    ("water_heater", "off"),
]


def scripted(shares, status=lambda k: "ok"):
    """Stands in for the controller of a rig with one input. At sample k it sends `shares(k)` of the input's range."""

    def make(config):
        (signal,), samples = config.inputs, count()

        def step(_):
            k = next(samples)
            command = signal.min + shares(k) * (signal.max - signal.min)
            return SimpleNamespace(command={signal.name: command}, status=status(k))

        return SimpleNamespace(step=step)

    return make


def problem_of(family):
    return cache.cached_problem(FAMILIES[family], 0)


@pytest.mark.parametrize(("family", "task"), QUICK)
def test_the_controller_passes_without_a_false_alarm(family, task):
    result = run(family, 0, task)
    assert result.passed, result
    assert not result.false_alarm, result


@pytest.mark.parametrize(("family", "task"), QUICK)
def test_a_controller_that_does_nothing_fails_silently(family, task):
    (start,) = problem_of(family).start.inputs
    result = run(family, 0, task, make_controller=scripted(lambda _: start))
    assert not result.passed
    assert result.silent_failure


@pytest.mark.parametrize("family", ["long_pipe", "motorised_valve", "hot_plate"])
def test_the_optimal_inputs_do_on_the_plant_what_the_witness_says(family):
    _, commands = best_step(problem_of(family))
    result = run(family, 0, "step", make_controller=scripted(lambda k: commands[k, 0]))
    assert result.passed
    assert result.ratio == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("status", "when", "passed", "false_alarm"),
    [
        ("ringing", 0.5, True, False),
        ("ringing", 0.9, True, True),
        ("limits_softened", 0.9, True, False),
        ("sensor_fault", 0.5, False, False),
        ("solver_failed", 0.5, False, False),
    ],
)
def test_a_fault_fails_a_good_run_and_a_late_warning_is_a_false_alarm(status, when, passed, false_alarm):
    _, commands = best_step(problem_of("motor"))
    controller = scripted(lambda k: commands[k, 0], lambda k: status if k == int(when * len(commands)) else "ok")
    result = run("motor", 0, "step", make_controller=controller)
    assert (result.passed, result.false_alarm, result.silent_failure) == (passed, false_alarm, False)


@pytest.mark.parametrize(("family", "complaint"), [("motorised_valve", "rate limit"), ("flywheel", "beyond a limit")])
def test_beating_the_optimum_by_breaking_a_limit_fails(family, complaint):
    problem = problem_of(family)
    unlimited = replace(problem, rig=replace(problem.rig, max_rates={}), low=problem.low - 1e3, high=problem.high + 1e3)
    _, commands = best_step(unlimited)
    result = run(family, 0, "step", make_controller=scripted(lambda k: commands[k, 0]))
    assert result.ratio < 1
    assert not result.passed
    assert complaint in result.description


def test_a_refused_file_is_a_failure():
    def refuse(_):
        raise ConfigError("no")

    result = run("motor", 0, "step", make_controller=refuse)
    assert (result.passed, result.statuses) == (False, {"refused"})


def test_the_plant_gives_the_textbook_response_of_two_lags_after_the_dead_times():
    problem = problem_of("long_pipe")
    problem = replace(
        problem, rig=replace(problem.rig, dead_times={"power": 7 * problem.sample_time, "T": 2 * problem.sample_time})
    )
    scenario = replace(draw_scenario(problem, "step"), delay=3)
    plant = Plant(problem, scenario)
    memory = plant.advance.mapaccum(100)(plant.initial, problem.goal.inputs, scenario.constants[0]).full()
    a, b = problem.rig.constants["element"], problem.rig.constants["tau"]
    for cells, delay in ((plant.signals, 10), (plant.readings, 12)):
        t = problem.sample_time * np.maximum(np.arange(1, 101) - delay, 0)
        progress = (memory[cells][1] - problem.start.states[1]) / (problem.goal.states[1] - problem.start.states[1])
        assert progress == pytest.approx(1 - (a * np.exp(-t / a) - b * np.exp(-t / b)) / (a - b), abs=1e-4)


def test_every_family_gives_a_valid_rig_file(tmp_path):
    assert len(FAMILIES) == sum(map(len, GROUPS.values()))
    for family in FAMILIES:
        problem, path = problem_of(family), tmp_path / f"{family}.yaml"
        write_rig_file(path, problem, problem.goal.signals[problem.rig.rows], problem.samples)
        assert set(load_config(path).reference) == set(problem.rig.referenced)


def test_a_witness_is_found_once_and_again_if_its_file_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    searches = count()
    monkeypatch.setattr(cache, "find_witness", lambda *_: next(searches))
    assert [cache.cached_witness(FAMILIES[family], 0, "off") for family in ("motor", "tanks", "motor")] == [0, 1, 0]
    (path,) = tmp_path.glob("*/motor-*/0-off.*")
    path.write_bytes(path.read_bytes()[:2])
    assert cache.cached_witness(FAMILIES["motor"], 0, "off") == 2


def test_the_rounding_of_a_log_without_noise_shows_no_controller():
    _, u, y = from_log.record(cache.cached_problem(FAMILIES["boost"], 8), "closed").T
    assert controller_sign(u, y.round(5), []) == 0


def test_a_log_becomes_a_loop_and_a_file_with_the_wrong_gain_fails(tmp_path, monkeypatch):
    result = from_log.run("lags", 0, "early", tmp_path)
    assert result.passed
    assert result.ratio < 1.3

    def with_the_other_sign(path):
        config = load_config(path)
        return config.replace({"system.constants.gain": -config.constants["gain"], "system.constants.u_rest": 100.0})

    monkeypatch.setattr(from_log, "load_config", with_the_other_sign)
    assert not from_log.run("lags", 0, "early", tmp_path).passed


@pytest.mark.parametrize(("task", "most"), [("quiet", 0.2), ("drift", 0.9), ("cycle", 0.4), ("forecast_drift", 2.5)])
def test_a_loop_in_service_passes(task, most):
    result = service.run("surge_tank", 0, task)
    assert result.passed, result.description
    assert result.ratio < most

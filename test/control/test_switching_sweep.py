"""The judges of the benchmark of inputs that are not continuous: its check of the rules, and its witnesses."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

pytest.importorskip("casadi")

from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.plant import simulate
from benchmarks.sweep.problem import draw_problem
from benchmarks.sweep.runner import close_loop
from benchmarks.sweep.switching.actuator import Actuator
from benchmarks.sweep.switching.beam_search import search_commands
from benchmarks.sweep.switching.case import draw_case
from benchmarks.sweep.switching.milp import least_error
from benchmarks.sweep.switching.runner import make_controller
from benchmarks.sweep.switching.witness import Loop, Witness, rival

RELAY = (0.0, 1.0)


@pytest.mark.parametrize(
    ("rule", "actuator", "kept", "broken"),
    [
        ("range", Actuator(), [0, 1], [0, 1.01]),
        ("range", Actuator(), [0.5], [np.nan]),
        ("levels", Actuator(levels=(0, 0.5, 1)), [0.5, 1], [0.5, 0.9]),
        ("min_running", Actuator(min_running=0.3), [0.3, 0, 0.8], [0.3, 0.29]),
        ("min_on_time", Actuator(min_on_time=3), [1, 0.5, 1, 0, 1], [1, 1, 0, 0]),
        ("min_off_time", Actuator(min_off_time=3), [1, 0, 0, 0, 1, 0], [1, 0, 0, 1]),
        ("min_hold", Actuator(min_hold=2), [0.1, 0.1, 0.2], [0.1, 0.2, 0.2]),
        ("min_move", Actuator(min_move=0.1), [0.1, 0.1, 0.3], [0.1, 0.19]),
        ("max_rate", Actuator(max_rate=0.1), [0.1, 0.2, 0.1], [0.11]),
        ("max_rate", Actuator(max_rate=0.1, min_running=0.4), [0.4, 0.5, 0.4, 0], [0.4, 0.5, 0]),
    ],
)
def test_the_check_finds_each_broken_rule(rule, actuator, kept, broken):
    assert actuator.broken_rules(0.0, np.array(kept)) == set()
    assert actuator.broken_rules(0.0, np.array(broken)) == {rule}


@pytest.mark.parametrize(
    ("actuators", "samples"),
    [
        ([Actuator(RELAY, min_on_time=3, min_off_time=2)], 9),
        ([Actuator((0.0, 0.5, 1.0), min_hold=3)], 6),
        ([Actuator(min_running=1.0, min_on_time=2, min_off_time=3)], 9),
        ([Actuator(RELAY, min_on_time=2)] * 2, 5),
    ],
)
def test_the_mixed_integer_optimum_is_that_of_brute_force(actuators, samples):
    count = len(actuators)
    a, b, reference = 0.6 * np.eye(count), 0.4 * np.eye(count), np.array([0.37, 0.55])[:count]

    def cost(commands):
        state, total = np.zeros(count), 0.0
        for command in commands:
            state = a @ state + b @ command
            total += np.abs(state - reference).sum()
        return total

    allowed = [
        [row for row in product(each.levels or RELAY, repeat=samples) if not each.broken_rules(0.0, np.array(row))]
        for each in actuators
    ]
    least = min(cost(np.transpose(rows)) for rows in product(*allowed) if np.sum(rows, axis=0).max() <= 1)
    optimum = least_error((a, b, np.eye(count)), reference, actuators, samples, supply=1.0)
    assert [optimum.cost, optimum.bound, cost(optimum.commands)] == pytest.approx([least] * 3, rel=1e-3)
    assert cost(search_commands((a, b, np.eye(count)), reference, actuators, samples, 1.0)) == pytest.approx(least)


@pytest.mark.parametrize("task", ["burner", "held", "least_move"])
def test_witnesses_keep_the_rules_and_hold_the_plant_that_the_controller_gets(task):
    case = draw_case(draw_problem(FAMILIES["lags"], 0), task)
    case = replace(
        case, scenario=replace(case.scenario, constants=case.scenario.constants[:400], noise=case.scenario.noise[:400])
    )
    tunings = {
        "thermostat": [0.3, 3, 0.1, 0.02, 0.01],
        "time-proportioned PID": [1, 1, 0.1, 0.05, 0.3],
        "quantised PID": [2, 1, 0.1, 0.05, 0.01],
    }
    for kind, tuning in tunings.items():
        signals, commands = Loop(case, kind).run(np.array(tuning))
        error, switches = case.error_and_switches(signals, commands)
        assert not case.broken_rules(commands), kind
        assert error < 0.3, kind
        assert switches > 0, kind
    assert simulate(case.problem, case.scenario, lambda sample, _: commands[sample])[0] == pytest.approx(signals)


def test_a_held_input_answers_a_load_about_as_well_as_the_best_pid():
    case, best_pid = draw_case(draw_problem(FAMILIES["kiln"], 1), "held"), np.array([6.21, 7.17, 0.0764, 0.191, 0.0161])
    of_pid = case.error_and_switches(*Loop(case, "quantised PID").run(best_pid))[0]
    assert (
        case.error_and_switches(*close_loop(case.problem, case.scenario, make_controller(case))[:2])[0] < 1.25 * of_pid
    )


def test_a_burner_that_would_run_into_a_limit_does_not_put_its_start_off_again_and_again():
    """It needs three quarters of its least value, so no pause should be much longer than the least one."""
    case = draw_case(draw_problem(FAMILIES["steam_header"], 0), "burner")
    runs = np.flatnonzero(close_loop(case.problem, case.scenario, make_controller(case))[1][:, 0])
    assert np.diff(runs).max() <= 2 * case.actuators[0].min_off_time


def test_a_relay_whose_pulses_are_shorter_than_the_lag_is_no_dry_pump():
    case = draw_case(draw_problem(FAMILIES["tanks"], 401), "relay")
    assert "sensor_fault" not in close_loop(case.problem, case.scenario, make_controller(case))[2]


def test_the_rival_switches_no_more_often_or_else_least():
    calm, busy = Witness(0.2, 10, "thermostat", ()), Witness(0.1, 50, "thermostat", ())
    assert [rival([calm, busy], switches) for switches in (3, 49, 50)] == [calm, calm, busy]

"""`lodempc stress`: its plants, its verdicts and its advice."""

import json
import math

import numpy as np
import pytest
from helpers import read_csv, two_tank
from zoo import ZOO, rig

from lodempc_ros import load_config
from lodempc_ros.simulation._plant import Plant
from lodempc_ros.simulation._verdict import judge
from lodempc_ros.simulation.stress._moving import draw_disturbance
from lodempc_ros.simulation.stress._plants import Plants
from lodempc_ros.simulation.stress._rest import Rest, find_rest
from lodempc_ros.simulation.stress._trials import Stress


def heater(reference=50, **more):
    constants = {"system.constants.gain": 0.6, "system.constants.tau": 40}
    return rig({"T": ("(gain*Q - T)/tau", 0, 80, 0)}, {"Q": (0, 100, 0)}, {"T": reference}, 1, 1, **constants, **more)


def stress(cli, tmp_path, config, *words):
    (tmp_path / "rig.yaml").write_text(config.to_yaml())
    code, out, _ = cli("stress", "rig.yaml", *words)
    assert code == 0
    return json.loads(out) if "--json" in words else out


def test_a_heater_passes_and_the_plants_too_weak_for_the_reference_are_named(cli, tmp_path):
    figures = stress(cli, tmp_path, heater(58), "--trials", 6, "--json", "--plot", "all.png")
    weak = [60 * run["factors"]["gain"] < 58 - 0.08 for run in figures["runs"]]
    assert 0 < sum(weak) < 6
    assert [run["unreachable"] for run in figures["runs"]] == weak
    assert (figures["trials"], figures["passed"], figures["unreachable"]) == (6, 6, sum(weak))
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")


def test_a_failure_is_traced_to_its_cause_and_can_be_repeated_from_its_file(cli, tmp_path):
    config = rig({"x": ("k*u", 0, 1, 0.1)}, {"u": (-1, 1, 0)}, {"x": 0.95}, 1, 1, system__constants__k=0.1)
    words = ("--trials", 1, "--lag", 60, "--duration", 400)
    text = stress(cli, tmp_path, config, *words, "--out", "worst.yaml")
    assert text.startswith("0 of 1 plants pass")
    assert "x passes a limit" in text
    assert "It passes without its lag." in text
    assert cli("simulate", "worst.yaml", "--csv", "worst.csv")[0] == 0
    (run,) = stress(cli, tmp_path, config, *words, "--json")["runs"]
    assert (run["failure"], run["over"]) == (
        "limit",
        pytest.approx(np.abs(read_csv("worst.csv")["x"] - 0.5).max() - 0.5),
    )


def test_an_error_that_stays_fails_and_so_does_a_trip():
    for more, failure in (({"controller.adaptation": 0}, "offset"), ({"system.states.T.trip_max": 20}, "stop")):
        trials = Stress(heater(30, controller__input_deviation=0.01, **more), duration=600)
        assert trials.run(trials.plants.draw(0)).failure == failure


@pytest.mark.parametrize(("over", "failure"), [(-0.02, ""), (0.005, "limit")])
def test_a_trial_passes_a_limit_where_simulate_says_that_its_run_does(over, failure):
    """At full braking, the mass stops within v²/2."""
    states = {"x": ("v", 0, 1, 0.9), "v": ("a", -1, 1, math.sqrt(2 * (0.1 + over)))}
    trials = Stress(rig(states, {"a": (-1, 1, -1)}, {"x": 0.5}, 0.02, 1), duration=20)
    assert trials.own.failure == failure
    assert trials.own.over == pytest.approx(max(over, 0), abs=0.002)
    assert [finding.kind for finding in judge(trials.nominal).findings] == ["limit_violated"] * bool(failure)


def test_the_plants_are_seeded_and_within_their_bounds():
    plants = Plants(two_tank({"system.inputs.u.delay": 2}), 8, 0.15, None)
    draws = [plants.draw(seed) for seed in range(200)]
    assert plants.draw(7).parts == draws[7].parts != draws[8].parts
    offs = np.array([draw.parts["constants"]["plant.constants.A"] / 0.015 - 1 for draw in draws])
    assert (offs.min(), offs.max()) == pytest.approx((-0.15, 0.15), abs=0.01)
    keys = "plant.lag.u", "plant.delay.u", "plant.lag.x1"
    lags = [sum(draw.parts["lag"][key] for key in keys) - 2 for draw in draws]
    assert lags == pytest.approx([draw.lag for draw in draws])
    assert 7.8 < max(lags) <= 8


def test_a_constant_in_an_exponential_is_off_by_less_and_a_whole_exponent_not_at_all():
    constants = {f"system.constants.{name}": value for name, value in {"k": 2, "E": 30, "n": 3}.items()}
    config = rig({"x": ("k*exp(-E)*(u - x)^n", 0, 1, 0)}, {"u": (0, 1, 0)}, {"x": 0.5}, 1, 1, **constants)
    assert Plants(config, 1, 0.15, None).spreads == pytest.approx({"k": 0.15, "E": 0.15 * 1.5 / 30}, rel=0.02)
    assert Plants(config, 1, 0.15, ["E"]).spreads == {"E": 0.15}


def test_without_constants_the_rates_and_inputs_get_gains():
    config = ZOO["braking_mass"]
    draw = Plants(config, 1, 0.15, None).draw(3)
    plant = Plant(config.replace(draw.parts["constants"]))
    plant.apply({"a": 1})
    plant.advance_to(1)
    assert plant.state["p"] == pytest.approx(0.05 + math.prod(draw.factors.values()) / 2)
    assert len(set(draw.factors.values())) == 3


@pytest.mark.parametrize("level", [0.2, 0.45])
def test_the_best_rest_is_torricellis_within_the_limits_and_the_load_leaves_it_in_reach(level):
    config, low = two_tank({"plant.constants.c2R": 3e-5}), np.array([-np.inf, level / 0.6, -np.inf])
    high = np.abs(low)
    rest = find_rest(config, low, high, np.full(3, 0.5))
    best = min(level, 0.6 / (1 + 1.2**2))
    assert (rest.exists, 0.6 * rest.point[1], 0.6 * rest.miss) == pytest.approx((True, best, level - best), abs=1e-4)
    plants = Plants(config, 5, 0.15, None)
    loaded = find_rest(
        config.replace(plants.disturbance(plants.draw(0), rest, np.isfinite(low), 9)), low, high, rest.point
    )
    assert loaded.point[:2] == pytest.approx(rest.point[:2], abs=1e-4)
    assert 0.005 < abs(loaded.point[2] - rest.point[2]) <= 0.1001


def test_more_references_than_inputs_are_judged_by_the_best_compromise():
    more = {"system.outputs.y": {"value": "T", "min": 0, "max": 80, "weight": 3}, "reference": {"T": 20, "y": 40}}
    trials = Stress(heater().replace(more))
    trial = trials.run(trials.plants.draw(0))
    assert trial.trajectory[-1, 1] == pytest.approx(35, abs=0.5)
    assert (trial.failure, trial.unreachable) == ("", False)


def test_the_run_waits_for_the_schedule():
    trials = Stress(load_config("reflow_oven"))
    assert trials.disturbance_time - 210 == trials.duration - trials.disturbance_time > 100
    assert not trials.own.failure


def test_half_of_the_plants_have_a_second_run_which_a_healthy_loop_passes(cli, tmp_path):
    figures = stress(cli, tmp_path, heater(30), "--trials", 8, "--json")
    assert figures["passed"] == 8
    kinds = [(run["moving"], run["noise"]) for run in figures["runs"] if run["moving"]]
    assert sorted(kinds) == [("cycle", False), ("cycle", True), ("wander", False), ("wander", True)]
    assert all((run["moving_error"] is None) == (run["moving"] is None) for run in figures["runs"])
    assert all(run["error"] < 0.01 for run in figures["runs"])


@pytest.mark.parametrize(("level", "size"), [(30, 0.1), (54, 0.04), (60, 0.0)])
def test_a_moving_disturbance_is_of_the_steps_size_and_leaves_the_input_room_both_ways(level, size):
    config, low = heater(level), np.array([level / 80, -np.inf])
    rest, plants = find_rest(config, low, np.abs(low), np.full(2, 0.5)), Plants(config, 1, 0.15, None)
    found = []
    for draw in (plants.draw(1), plants.draw(2)):
        step = plants.step(draw, rest, np.isfinite(low))
        found.append(draw_disturbance(config, draw, rest, step * plants.share_for_both_ways(rest, step), 600))
    if not size:
        assert found == [None, None]
        return
    cycle, wander = (config.replace(each.keys) for each in found)
    rate = 0.6 * 100 * size / 40
    assert (abs(cycle["plant.cycle.T.amplitude"]), 3 * wander["plant.wander.T.deviation"]) == pytest.approx(
        (rate, rate), rel=0.01
    )
    assert 100 <= cycle["plant.cycle.T.period"] <= 300


def test_states_that_one_input_moves_together_get_a_cycle_since_it_could_not_cancel_their_wanders():
    config = rig({"a": ("u - a", 0, 1, 0.5), "b": ("u - b", 0, 1, 0.5)}, {"u": (0, 1, 0.5)}, {"a": 0.5}, 1, 1)
    rest, draw = Rest(np.full(3, 0.5), 0.0, True, -np.eye(2), np.ones((2, 1))), Plants(config, 1, 0.1, None).draw(2)
    assert (draw.moving, draw_disturbance(config, draw, rest, np.array([0.1]), 600).kind) == ("wander", "cycle")


def test_the_files_own_cycle_is_no_failure_to_rest_but_fails_where_it_breaks_a_limit(cli, tmp_path):
    config = heater(30).replace({"plant.cycle.T": {"amplitude": 0.3, "period": 200}})
    figures = stress(cli, tmp_path, config, "--trials", 2, "--json")
    assert (figures["passed"], [run["moving"] for run in figures["runs"]]) == (2, [None, "own"])
    config = config.replace({"plant.cycle.T.amplitude": 5, "system.states.T.check": False})
    text = stress(cli, tmp_path, config, "--trials", 1, "--seed", 1, "--out", "worst.yaml")
    assert "under the file's cycle or wander, T passes a limit" in " ".join(text.split())
    assert "without the file's cycle or wander" in " ".join(text.split())
    assert load_config(tmp_path / "worst.yaml")["plant.cycle.T.amplitude"] == 5

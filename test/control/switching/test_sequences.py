"""Relays, held and stepped inputs in closed loop. Most rigs have one shape, so that little is compiled."""

import json

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.control.commands._ripple import least_swings
from lodempc_ros.model._structure import LinearSystem

RELAY = {"levels": [0, 1]}
COMPRESSOR = RELAY | {"min_on_time": 20, "min_off_time": 30}


def heater(rules, reference=60, start=60, rate="(100*u + 20 - T)/400", **more):
    """It has a sample every 5 s, and needs u = 0.4 at 60."""
    config = rig({"T": (rate, 0, 130, start)}, {"u": (0, 1, 0)}, {"T": 60}, 5, 2000, **more)
    return config.replace({"system.inputs.u": rules, "reference.T": reference})


def heat(start, commands):
    """The heater's exact temperature after each command. A row of `commands` is one sequence."""
    kept, values = np.exp(-5 / 400), [np.full(len(commands), float(start))]
    for column in np.transpose(commands):
        values.append(kept * values[-1] + (1 - kept) * (100 * column + 20))
    return np.transpose(values[1:])


def starts(commands):
    return int(np.sum(np.diff(1 * (commands > 0)) > 0))


def all_sequences(length, value=0, least=0):
    """With runs of 8 samples or more, and pauses of 10."""
    yield [value] * length
    for count in range(least, length):
        for rest in all_sequences(length - count, 1 - value, 10 if value else 8):
            yield [value] * count + rest


@pytest.mark.parametrize("start", [52, 57, 60.5])
def test_the_loop_is_nearly_as_good_as_the_best_of_all_sequences(start):
    least = ((heat(start, np.array(list(all_sequences(40)))) - 60) ** 2).sum(axis=1).min()
    run = close_loop(heater(RELAY | {"min_on_time": 40, "min_off_time": 50}, start=start), 200)
    assert least <= ((run.T[1:] - 60) ** 2).sum() + 1e-6 < 1.25 * least


def test_the_plan_foretells_the_ripple_of_its_own_commands():
    run = close_loop(heater(COMPRESSOR), 300)
    plan, start = run.steps[-1].plan, run.T[-1]
    known = plan.times[(plan.deviations["u"] < 0.5) & (plan.times <= 120)]
    commands = plan.means["u"][np.searchsorted(plan.times, np.arange(0, known[-1], 5), side="right") - 1]
    truth = heat(start, commands[None])[0]
    assert (set(commands), starts(commands) >= 2, np.ptp(truth) > 2.5) == ({0, 1}, True, True)
    assert np.interp(5 + 5 * np.arange(len(truth)), plan.times, plan.means["T"]) == pytest.approx(truth, abs=0.01)


def test_a_relay_switches_no_more_often_than_the_reference_needs():
    """A sample moves this rig by a twentieth of the tolerance, which is 0.65."""
    run = close_loop(heater(RELAY, rate="(100*u + 20 - T)/8000"), 4000)
    assert 0.15 < np.abs(run.T - 60).max() < 0.65
    assert starts(run.u) < 40


def test_a_compressor_uses_the_width_of_its_band():
    """From 55 to 65 takes 67 s, and back 100 s."""
    run = close_loop(heater(COMPRESSOR, {"min": 55, "max": 65}), 3340)
    assert (run.T.min() > 54.4, run.T.max() < 65.6) == (True, True)
    assert starts(run.u) <= 1.2 * 20


def test_a_stepped_valve_follows_the_weather_without_dithering_and_learns_from_its_steps_that_there_is_no_lag():
    """A PI with a threshold of one step makes 38 moves a day, and has an RMS error of 0.09."""
    states = {"water": ("(0.4*u - (water - T))/900", 0, 80, 35), "T": ("(water - 2*T + 5)/14400", 10, 30, 20)}
    keys = {"system.inputs.u.levels": list(range(0, 101, 5)), "system.states.water.measured": False}
    keys |= {"plant.cycle.T": {"amplitude": 5 / 14400, "period": 86400}, "system.states.T.noise": 0.03}
    margins = []
    config = rig(states, {"u": (0, 100, 40)}, {"T": 20}, 60, 86400).replace(keys)
    run = close_loop(config, None, lambda k, c, _: k in (1, 1440) and margins.append(c.learnt().values["lag borne"]))
    assert np.count_nonzero(np.diff(run.u)) < 100
    assert np.sqrt(np.mean((run.T - 20) ** 2)) < 0.15
    assert margins[1] < 0.6 * margins[0]


@pytest.mark.parametrize("rules", [{"min_hold": 150}, {"min_hold": 150, "levels": [0, 0.2, 0.4, 0.7, 1]}], ids=str)
def test_a_held_input_does_not_overfill(rules):
    """A whole hold at full power would add 45, and there are 10 of room."""
    run = close_loop(heater(rules, 120, 20, "(200*u - 80)/400"))
    assert run.T.max() < 130
    assert run.T[-1] == pytest.approx(120, abs=0.1 if len(rules) == 1 else 8)


def test_an_input_with_a_least_move_makes_no_smaller_one_and_still_holds_its_reference():
    run = close_loop(heater({"min_move": 0.15}, start=30))
    moves = np.abs(np.diff(run.u, prepend=0))
    assert moves[moves > 0].min() > 0.15 - 1e-9
    assert np.count_nonzero(moves) < 30
    assert np.abs(run.T[100:] - 60).max() < 0.65


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"min_move": 0.6}, "min_move: 0.6 leaves the input no move from 0.5"),
        ({"min_move": 0.7, "levels": [0, 0.4, 1]}, "min_move: 0.7 leaves the input no move from 0.4"),
        ({"min_move": 0.1, "max_rate": 0.01}, "min_move: 0.1 is more than the 0.05 that max_rate allows"),
    ],
)
def test_a_least_move_that_would_trap_the_input_is_refused(rules, cause):
    with pytest.raises(ConfigError, match=cause):
        heater(rules)


def test_a_slow_rate_does_not_slow_the_switch_between_off_and_the_least_value():
    run = close_loop(heater({"min_running": 0.7, "max_rate": 0.0002}))
    assert np.abs(run.T - 60).max() < 0.65


@pytest.mark.parametrize(
    ("rules", "noise"), [(RELAY, 0), (RELAY, 0.02), ({"min_running": 0.6, "min_on_time": 20}, 0.02)]
)
def test_a_meter_whose_limits_an_input_reaches_neither_forbids_that_nor_raises_an_alarm(rules, noise):
    meter = {"system.outputs.power": {"value": "2*u", "min": 0, "max": 2}, "system.states.T.noise": noise}
    meter["system.outputs.power"] |= {"noise": noise, "max": 3 if noise else 2}
    run = close_loop(heater(rules).replace(meter))
    assert np.abs(run.T - 60).max() < 1.3
    assert set(run.statuses) == {"ok"}


def test_two_alike_heaters_take_turns_on_one_supply():
    states = {zone: (f"(100*{u} + 20 - {zone})/400", 0, 130, 20) for zone, u in (("left", "a"), ("right", "b"))}
    config = rig(states, dict.fromkeys("ab", (0, 1, 0)), {"left": 60, "right": 60}, 5, 1500)
    rules = RELAY | {"min_on_time": 20}
    run = close_loop(config.replace({"system.inputs.a": rules | {"at_most": "1 - b"}, "system.inputs.b": rules}))
    assert (run.a + run.b).max() == 1
    assert np.abs([run.left[200:] - 60, run.right[200:] - 60]).max() < 2  # a run adds 3
    assert set(run.statuses) == {"ok"}


@pytest.mark.parametrize(("reference", "uses"), [(28, [8 / 60, 0]), (12, [0, 8 / 30])])
def test_a_relay_is_not_started_against_the_ripple_of_its_opposite(reference, uses):
    inputs = {"heat": (0, 1, 0), "cool": (0, 1, 0)}
    config = rig({"T": ("(60*heat - 30*cool + 20 - T)/400", -20, 90, 40)}, inputs, {"T": reference}, 5, 4000)
    run = close_loop(config.replace({f"system.inputs.{name}": COMPRESSOR for name in inputs}))
    assert np.minimum(run.heat, run.cool).max() == 0
    assert [run.heat[200:].mean(), run.cool[200:].mean()] == pytest.approx(uses, abs=0.015)


def test_a_relay_on_a_curved_valve_has_no_offset():
    """Its mean effect is that of its two ends, and not that of its mean value."""
    run = close_loop(heater(COMPRESSOR, rate="(100*u^3 + 20 - T)/400"))
    assert run.T[100:].mean() == pytest.approx(60, abs=0.3)


def test_the_shortest_run_is_not_begun_where_it_would_flood_a_tank():
    """The outflow grows with the level's root, so the tangent at the low reference promises a peak under 0.5."""
    config = rig({"T": ("(u - 0.5*sqrt(T))/100", 0, 0.6, 0.02)}, {"u": (0, 1, 0)}, {"T": 0.1}, 5, 1500)
    assert close_loop(config.replace({"system.inputs.u": RELAY | {"min_on_time": 100}})).T.max() < 0.6


def learnt_at_the_end(config, samples):
    found = {}
    run = close_loop(config, 5 * samples, lambda k, c, _: k == samples and found.update(c.learnt().values))
    assert set(run.statuses) == {"ok"}
    return found


def test_a_repeating_load_is_found_while_a_compressor_cycles():
    load = {"plant.cycle.T": {"amplitude": 0.03, "period": 1000}, "system.states.T.noise": 0.05}
    assert learnt_at_the_end(heater(COMPRESSOR).replace(load), 1300)["period"] == pytest.approx(1000, rel=0.03)


def test_a_wrong_gain_is_learnt_from_the_ripple_alone():
    keys = {"system__constants__K": 100, "plant__constants__K": 125, "system__states__T__noise": 0.05}
    config = heater(RELAY | {"min_on_time": 80, "min_off_time": 100}, rate="(K*u + 20 - T)/400", **keys)
    assert learnt_at_the_end(config, 1600)["constants.K"] == pytest.approx(125, abs=8)


def test_a_sensor_that_freezes_while_a_compressor_cycles_stops_it():
    def freeze(k, _, readings):
        readings["T"] = 58.7 if k >= 100 else readings["T"]

    run = close_loop(heater(COMPRESSOR), 1500, freeze)
    assert "sensor_fault" not in run.statuses[:100]
    assert (run.statuses[-1], run.u[-1], run.T.max() < 80) == ("sensor_fault", 0, True)


def test_a_relay_whose_pump_runs_dry_is_found():
    more = {"system.inputs.pump.levels": [0, 1], "system.constants.k": 0.02, "plant.lag.pump": 2}
    dry = {"schedule.dry.time": 300, "schedule.dry.constants.k": 0}
    run = close_loop(rig({"h": ("k*pump - 0.01*h", 0, 1, 0.5)}, {"pump": (0, 1, 0)}, {"h": 0.5}, 2, 900, **more, **dry))
    assert 300 < 2 * list(run.statuses).index("sensor_fault") < 500
    assert run.pump[-1] == 0


def test_a_restored_controller_goes_on_with_the_same_sequence():
    config = heater(COMPRESSOR, system__states__T__noise=0.1)
    first, noise = Controller(config), np.random.default_rng(0).normal(0, 0.1, 120)
    second, value, pairs = None, 60.0, []
    for k, error in enumerate(noise):
        second = Controller(config, json.loads(json.dumps(first.snapshot()))) if k == 63 else second
        command = first.step({"T": value + error}).command["u"]
        pairs += [(command, second.step({"T": value + error}).command["u"])] if second else []
        value = heat(value, [[command]])[0, 0]
    assert set(pairs) == {(0, 0), (1, 1)}


def test_the_least_swings_are_those_of_the_shortest_cycle_in_its_steady_state():
    system = LinearSystem(np.array([[-1 / 400]]), np.array([[100 / 400]]), np.eye(2, 1), np.array([[0.0], [1.0]]))
    cycle = heat(60, np.tile([1] * 4 + [0] * 6, (1, 200)))[0, -10:]
    swings = least_swings(heater(COMPRESSOR), system, np.array([0.4]))
    assert swings == pytest.approx(np.array([[60 - cycle.min(), cycle.max() - 60], [0.4, 0.6]]), abs=0.02)

"""Wrong constants, leaks, noise, dead time, missing sensors and manual control."""

import itertools
import math
import random

import numpy as np
import pytest
from helpers import NOISE, START, close_loop, heater, mismatch, two_tank
from zoo import ZOO

from lodempc_ros import Controller, load_config
from lodempc_ros.simulation._plant import Plant

LOW = {"reference.x2": 0.2}
WRONG = mismatch(1.2, 0.8, 0.8)
HIDDEN = {"system.states.x1.measured": False}
DELAY = {"system.inputs.u.delay": 5.5}
LOSS = {"plant.loss": 0.2}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("c12", "c2r", "pump"), list(itertools.product((0.8, 1.2), repeat=3)))
def test_wrong_constants_leave_no_offset_or_else_the_nearest_level_is_held_and_reported(c12, c2r, pump):
    run = close_loop(two_tank(LOW, mismatch(c12, c2r, pump)), 2000)
    highest = 0.6 / (1 + (c2r / c12) ** 2)
    assert run.x2[-1] == pytest.approx(min(0.2, highest), abs=5e-4)
    assert run.statuses[-1] == ("ok" if highest > 0.2 else "reference_unreachable")
    assert run.x1.max() <= 0.6005


def leak_until(time, overrides):
    leak = {"plant.disturbance.x1": -0.012, "schedule.mended": {"time": time, "disturbance.x1": 0}}
    return close_loop(two_tank(LOW, leak, overrides), time + 600)


def test_the_way_back_from_saturation_does_not_depend_on_how_long_that_lasted():
    assert leak_until(3000, {}).x2[3000:] == pytest.approx(leak_until(1000, {}).x2[1000:], abs=2e-4)


def test_long_saturation_winds_nothing_up():
    run = leak_until(3000, {"system.states.x1.weight": 1})
    assert run.u[1000:3000] == pytest.approx(2e-4)
    assert run.statuses[2999] == "reference_unreachable"
    assert run.x2[3000:].max() < 0.201
    assert run.x2[-1] == pytest.approx(0.2, abs=5e-4)


@pytest.mark.parametrize("seed", range(10))
def test_noise_neither_shakes_the_pump_nor_overflows_the_tank(seed):
    run = close_loop(two_tank(NOISE, {"plant.seed": seed}), 1500)
    assert rms(run.x2[700:] - 0.293578) < 1e-3
    assert rms(np.diff(run.u[100:])) < 0.02 * 2e-4
    assert run.x1.max() < 0.6


def test_noise_that_the_file_does_not_state_is_found_and_filtered():
    run = close_loop(two_tank({"plant.noise.x1": 0.002, "plant.noise.x2": 0.002}), 1000)
    assert rms(np.diff(run.u[300:])) < 0.02 * 2e-4
    assert run.x1.max() < 0.6


def test_noise_widens_the_band_and_the_true_level_mostly_lies_in_it():
    noisy, clean = close_loop(two_tank(NOISE), 600), close_loop(two_tank(), 600)
    assert noisy.steps[599].plan.deviations["x2"][1] > 3 * clean.steps[599].plan.deviations["x2"][1]
    plans = [(k, noisy.steps[k].plan) for k in range(0, 590, 3)]
    assert np.mean([abs(noisy.x2[k + 1] - p.means["x2"][1]) < 2 * p.deviations["x2"][1] for k, p in plans]) > 0.85


@pytest.mark.parametrize("faults", [[HIDDEN], [DELAY], [LOSS], [HIDDEN, DELAY, LOSS]], ids=str)
@pytest.mark.parametrize("more", [{}, WRONG, WRONG | NOISE], ids=["exact", "wrong", "wrong and noisy"])
def test_it_converges_with_a_missing_sensor_dead_time_and_lost_samples(faults, more):
    run = close_loop(two_tank(*faults, more), 2000)
    assert rms(run.x2[1500:] - 0.293578) < (1e-3 if NOISE.keys() <= more.keys() else 1e-5)
    assert rms(np.diff(run.u[1500:])) < 0.02 * 2e-4
    assert run.x1.max() <= 0.6


def test_a_hidden_state_is_found_from_a_wrong_start():
    """One sensor cannot quite tell a higher level from a wider valve, so only a model that is not adapted finds it
    exactly. The start is 0.14 m off, and the constants may take a seventh of that.
    """
    for adaptation, tolerance in ((1, 0.02), (0, 1e-3)):
        run = close_loop(two_tank(HIDDEN, {"plant.initial.x1": 0.4, "controller.adaptation": adaptation}))
        assert run.steps[-1].estimate["x1"] == pytest.approx(run.x1[-1], abs=tolerance)


@pytest.mark.parametrize(("factors", "floods"), [((1, 1, 1), False), ((0.9, 1, 1), True), ((0.8, 1.2, 1.2), True)])
def test_a_limit_that_no_sensor_watches_is_not_passed_in_silence(factors, floods):
    run = close_loop(two_tank(HIDDEN, mismatch(*factors)), 600)
    assert (run.x1.max() > 0.606) == floods
    assert ("limit_at_risk" in run.statuses) == floods


def test_an_unstated_lag_is_not_blamed_on_the_units_of_a_hidden_states_sensor():
    run = close_loop(heater(**{"plant.delay.power": 0.8}))
    assert run.steps[-1].estimate["θ"] == pytest.approx(30, abs=0.01)


def test_a_fractional_dead_time_is_predicted_exactly():
    run = close_loop(two_tank(DELAY), 60, lambda k, _, readings: 3 < k < 12 and readings.clear())
    assert run.steps[11].estimate["x1"] == pytest.approx(run.x1[11], abs=1e-5)


@pytest.mark.parametrize("value", [math.nan, math.inf, None])
def test_a_short_gap_is_predicted_through(value):
    run = close_loop(two_tank(), 60, lambda k, _, readings: 30 <= k < 38 and readings.update(x1=value))
    assert set(run.statuses[30:38]) == {"lost_sample"}
    assert [step.estimate["x1"] for step in run.steps] == pytest.approx(run.x1, abs=1e-4)
    unbroken = close_loop(two_tank(), 60)
    assert run.x2 == pytest.approx(unbroken.x2, abs=2e-4)
    assert (run.x1 - unbroken.x1).max() < 2e-3  # without readings, the plan may keep further from the limit


def test_a_long_gap_ends_safe_and_control_resumes_without_a_bump():
    run = close_loop(two_tank({"controller.data_timeout": 5, "schedule.gap": {"time": 300, "dropout": 50}}), 900)
    assert run.statuses[304:306] == ["lost_sample", "no_data"]
    assert run.u[305:350].max() == 0
    assert np.diff(run.u[349:]).max() < 0.06 * 2e-4
    assert run.x2[-1] == pytest.approx(0.293578, abs=5e-4)


def test_a_lone_spike_is_rejected_and_a_real_jump_is_followed():
    spiked = close_loop(two_tank(), 320, lambda k, _, readings: k == 300 and readings.update(x1=0.2))
    assert spiked.statuses[300] == "spike_rejected"
    assert spiked.u == pytest.approx(close_loop(two_tank(), 320).u, abs=1e-3 * 2e-4)
    poured = {"schedule.a": {"time": 299.2, "disturbance.x1": -1}, "schedule.b": {"time": 299.3, "disturbance.x1": 0}}
    jumped = close_loop(two_tank(poured), 400)
    assert jumped.statuses[300:302] == ["spike_rejected", "ok"]
    assert jumped.steps[301].estimate["x1"] == pytest.approx(jumped.x1[301], abs=1e-4)
    assert jumped.x1.max() <= 0.6


def take_over(config, manual, seconds):
    """The commands after a time of manual control, and the highest x1."""
    controller, plant = Controller(config), Plant(config)
    commands, peak = [], 0
    for k in range(seconds + 100):
        plant.advance_to(k)
        step = controller.step(plant.measure(), applied={"u": manual} if k <= seconds else None)
        plant.apply({"u": manual} if k < seconds else step.command)
        commands.append(step.command["u"])
        peak = max(peak, plant.state["x1"])
    return np.array(commands[seconds:]), peak


def test_taking_over_at_the_reference_moves_nothing_even_on_a_wrong_model():
    manual = 2e-5 * math.sqrt(2 * 9.81 * 0.2) / 0.8
    assert take_over(two_tank(LOW, WRONG), manual, 4000)[0] == pytest.approx(manual, abs=0.005 * 2e-4)


def test_taking_over_far_from_the_reference_is_smooth_unless_a_limit_is_at_stake():
    commands, _ = take_over(two_tank(), 3e-5, 200)
    assert np.diff(commands, prepend=3e-5).max() < 0.06 * 2e-4
    assert commands.max() > 1.5e-4
    assert take_over(two_tank(), 2e-4, 34)[1] <= 0.6005


def test_a_misspelt_name_is_an_error_and_not_a_lost_sample():
    controller = Controller(two_tank())
    with pytest.raises(ValueError, match=r"no signal 'X2'\. Did you mean 'x2'"):
        controller.step({"x1": 0.2, "X2": 0.1})
    with pytest.raises(ValueError, match="no input 'pump'"):
        controller.step(START, applied={"pump": 0})


@pytest.mark.parametrize(
    ("config", "hidden"), [(load_config("cart_pendulum"), ["velocity", "spin"]), (ZOO["exothermic_reactor"], ["C"])]
)
def test_unstable_rigs_are_held_with_hidden_states_noise_and_dead_time(config, hidden):
    changes = {f"system.states.{s.name}.noise": 5e-4 * s.span for s in config.states}
    changes |= {f"system.states.{name}.measured": False for name in hidden}
    changes[f"system.inputs.{config.inputs[0].name}.delay"] = 0.5 * config.sample_time
    run = close_loop(config.replace(changes), 2 * config["plant.duration"])
    for state in config.states:
        assert rms(run.columns[state.name][-100:] - run.target[state.name]) < 0.01 * state.span


@pytest.mark.parametrize(("length", "mass"), list(itertools.product((0.4, 0.6), (0.8, 1.2))))
def test_learning_disturbances_does_not_topple_a_pendulum_with_wrong_constants(length, mass):
    run = close_loop(load_config("cart_pendulum", {"plant.constants": {"l": length, "M": mass}}), 15)
    assert run.position[-1] == pytest.approx(0.5, abs=1e-3)
    assert np.abs(run.angle).max() < 0.5


@pytest.mark.parametrize(("fast", "gain"), list(itertools.product((0.85, 1.15), repeat=2)))
def test_nor_an_inverse_response(fast, gain):
    rates = {"y": f"{fast}*(-y + 4*q - 3*{gain}*u)", "q": f"({gain}*u - q)/5/{fast}"}
    assert close_loop(ZOO["inverse_response"].replace({"plant.rates": rates}), 300).y[-1] == pytest.approx(1, abs=0.01)


def test_a_pump_with_a_dead_band_restarts_at_once_for_a_new_reference():
    pump = {"system.states.x1.rate": "(1.5*max(u - 6e-5, 0) - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A"}
    steps = {"schedule.down": {"time": 50, "reference.x2": 0.01}, "schedule.up": {"time": 200, "reference.x2": 0.25}}
    assert close_loop(two_tank(pump, steps), 205).u[-3:] == pytest.approx(2e-4)


def test_both_temperatures_settle_on_the_tclab_packages_own_plant():
    tclab = pytest.importorskip("tclab")
    random.seed(0)
    board, controller, history = tclab.TCLabModel(synced=False), Controller(load_config("tclab")), []
    board.tlast = 0
    for second in range(1200):
        board.update(second)
        command = controller.step({"T1": board.T1, "T2": board.T2}).command
        board.Q1(command["Q1"])
        board.Q2(command["Q2"])
        history.append((board._T1 - 50, board._T2 - 40))
    assert np.abs(history[300:]).max() < 0.5

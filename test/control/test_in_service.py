"""A loop that holds its reference for long: loads that keep moving, coarse sensors, a sticky valve and ringing."""

import json

import numpy as np
import pytest
from helpers import NOISE, close_loop, mismatch, trial_rig, two_tank
from zoo import rig

from lodempc_ros import Controller
from lodempc_ros.control._internal import InternalController
from lodempc_ros.diagnosis._stuck_sensor import tell_planner

DAY = 288  # samples
SUN = {"plant.cycle.room": {"amplitude": 4e-4, "period": 86400}}
DRAUGHT = {"plant.wander.room": {"deviation": 1e-4, "time": 40000}}
ALARMS = {"sensor_fault", "ringing", "sticking"}


def room(*overrides):
    states = {
        "water": ("(40*valve - (water - room))/2400", 0, 80, 37),
        "room": ("(water - 2*room + 5)/20000", 10, 30, 21),
    }
    keys = {"system.states.water.measured": False, "system.states.room.unit": "K", "plant.lag.valve": 300}
    keys |= {"plant.noise.room": 0.02} | {key: value for each in overrides for key, value in each.items()}
    return rig(states, {"valve": (0, 1, 0.4)}, {"room": 21}, 300, 86400).replace(keys)


def run_and_keep(config, samples, before_step=None):
    """The run, and its controller."""
    kept = []

    def before(k, controller, readings):
        kept[:] = [controller]
        if before_step:
            before_step(k, controller, readings)

    return close_loop(config, samples * config.sample_time, before), kept[0]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def travel(values, span=1.0):
    return np.abs(np.diff(values)).mean() / span


def test_a_daily_load_is_learnt_and_told():
    run, controller = run_and_keep(room(SUN), 10 * DAY)
    assert set(run.statuses) == {"ok"}
    assert rms(run.room[7 * DAY :] - 21) < min(0.1 * rms(run.room[DAY : 3 * DAY] - 21), 0.03)
    s, found = 2j * np.pi / 86400, controller.learnt()
    without_control = abs(4e-4 / (s + 2 / 20000 - 1 / 20000 / (1 + 2400 * s)))
    assert found.values["period"] == pytest.approx(86400, rel=0.005)
    assert found.values["cycle.room"] == pytest.approx(without_control, rel=0.2)
    assert any(" K repeats every 24 h" in sentence for sentence in found.sentences)


def test_a_stated_period_is_used_from_the_second_day_on():
    stated, unstated = (
        close_loop(room(SUN, keys), 3 * 86400) for keys in ({"controller.disturbance_period": 86400}, {})
    )
    assert rms(stated.room[2 * DAY :] - 21) < 0.3 * rms(unstated.room[2 * DAY :] - 21)


def test_a_cycle_that_stops_is_soon_no_longer_answered():
    _, controller = run_and_keep(room(SUN), 7 * DAY)
    controller, state, rooms = Controller(room(), controller.snapshot()), np.array([37.0, 21.0]), []
    for _ in range(16 * DAY):
        valve = controller.step({"room": state[1]}).command["valve"]
        state = state + 300 * np.array(
            [(40 * valve - state[0] + state[1]) / 2400, (state[0] - 2 * state[1] + 5) / 20000]
        )
        rooms.append(state[1] - 21)
    assert rms(rooms[-DAY:]) < 0.1 * rms(rooms[:DAY])


@pytest.mark.parametrize("how", ["snapshot", "retune", "gap"])
def test_the_cycle_outlives_a_restart_a_new_tuning_and_a_gap(how):
    config, others = room(SUN), []

    def interrupt(k, controller, readings):
        if k == 7 * DAY and how == "retune":
            controller.retune({"system.states.water.max": 90})
        if k == 7 * DAY and how == "snapshot":
            controller.restart(config, json.loads(json.dumps(controller.snapshot())))
        if k == 7 * DAY and how == "gap":
            others.append(InternalController(config, controller.snapshot()))
            others[0].skip_estimate(DAY // 3)
        if k == 7 * DAY + DAY // 3 and how == "gap":
            phases = [each.parts.estimator.disturbance.cycle.phase[0] for each in (controller, others[0])]
            assert np.exp(1j * phases[0]) == pytest.approx(np.exp(1j * phases[1]), abs=0.02)

    assert rms(close_loop(config, 8 * 86400, interrupt).room[7 * DAY :] - 21) < 0.04


@pytest.mark.parametrize("seed", range(3))
def test_under_a_wandering_load_no_alarm_is_raised_and_the_forecast_is_honest(seed):
    run = close_loop(room(DRAUGHT, {"plant.seed": seed}), 20 * 86400)
    assert not ALARMS & set(run.statuses)
    starts, ahead = np.arange(5 * DAY, 19 * DAY, 23), np.array([2, 12, 48])
    plans = [run.steps[k].plan for k in starts]
    means, deviations = (
        np.array([np.interp(300 * ahead, plan.times, getattr(plan, part)["room"]) for plan in plans])
        for part in ("means", "deviations")
    )
    errors = run.room[starts[:, None] + ahead] - means
    assert (np.abs(errors) < 2 * deviations).mean(axis=0).min() > 0.85
    assert (np.sqrt((deviations**2).mean(axis=0) / (errors**2).mean(axis=0)) < 2).all()


def test_a_limit_is_kept_further_off_while_a_load_wanders():
    """The reference lies beyond what the water's limit allows, so the plan rides that limit."""
    keys = {"system.states.water.measured": True, "system.states.water.max": 38, "plant.constants": {}}
    keys |= {"plant.disturbance.room": -2e-4, "plant.wander.water": {"deviation": 1e-3, "time": 20000}}
    run = close_loop(room(keys), 10 * 86400)
    assert np.mean(run.water[DAY:] > 38) < 0.03
    assert run.water[DAY:].mean() > 38 - 3 * run.water[DAY:].std()


def test_at_rest_the_input_is_calm_and_a_sudden_load_is_still_answered_at_once():
    def error_after_a_leak(time):
        leak = {"schedule.leak": {"time": time, "constants.outlet": 1.5e-4}, "plant.noise.level": 0.002}
        run = close_loop(trial_rig("tank", leak), time + 200)
        return np.abs(run.level[time:] - 0.4).sum(), travel(run.flow[time - 50 : time], 2e-4)

    (soon, _), (late, at_rest) = error_after_a_leak(100), error_after_a_leak(20_000)
    assert at_rest < 0.002
    assert late < 1.3 * soon


@pytest.mark.parametrize(
    ("keys", "rises"),
    [
        ({"plant.delay": {"x1": 1, "x2": 1}, "reference.x2": 0.28}, 0.3),
        (NOISE | mismatch(1.1, 0.9, 1.1) | {"plant.lag.u": 3}, 1.0),
    ],
    ids=["late readings", "noise"],
)
def test_a_limit_is_ridden_smoothly(keys, rises):
    run = close_loop(two_tank(keys), 300)
    assert np.maximum(np.diff(run.u[20:]), 0).sum() < rises * 2e-4
    assert run.x1.max() < 0.6


@pytest.mark.parametrize("noise", [0.0, 0.02, 0.1])
def test_a_reading_that_the_loop_holds_still_is_not_stuck(noise):
    config = room({"plant.noise.room": noise, "plant.cycle.room": {"amplitude": 3e-4, "period": 20 * 86400}})
    run = close_loop(config, 30 * 86400, lambda k, _, readings: readings.update(room=round(readings["room"], 1)))
    assert not ALARMS & set(run.statuses)
    assert np.ptp(run.valve) > 0.25
    assert np.abs(run.room[DAY:] - 21).max() < 0.6


def test_a_sensor_that_reports_on_change_is_not_lost_until_its_timeout():
    keys = {"system.states.room.report_on_change": 0.1, "controller.data_timeout": 9000, "plant.noise.room": 0}
    silent = []

    def radio(k, _, readings):
        silent.append(not np.isfinite(readings.get("room", np.nan)))
        if k >= 7 * DAY:
            readings.clear()

    run = close_loop(room(SUN, keys), 7 * 86400 + 12000, radio)
    assert np.mean(silent) > 0.7
    assert set(run.statuses[: 7 * DAY]) == {"ok"}
    assert rms(run.room[6 * DAY : 7 * DAY] - 21) < 0.1
    assert run.statuses[-1] == "no_data"
    assert run.valve[-1] == 0


@pytest.mark.parametrize("period", [25, 60])
def test_a_quick_load_is_not_taken_for_ringing_and_leaves_the_margin_as_it_was(period):
    keys = {"plant.cycle.level": {"amplitude": 1e-3, "period": period}, "plant.noise.level": 5e-4}
    (run, loaded), (_, calm) = (
        run_and_keep(trial_rig("tank", each), 3000) for each in (keys, {"plant.noise.level": 5e-4})
    )
    assert not ALARMS & set(run.statuses)
    assert loaded.learnt().values["lag borne"] < 1.6 * calm.learnt().values["lag borne"]
    assert rms(run.level[-500:] - 0.4) < 0.1 * 1e-3 * period / (2 * np.pi) + 3e-4


@pytest.mark.parametrize("late", [4, 6, 15])
def test_ringing_is_calmed_and_the_margin_comes_down_once_its_cause_has_gone(late):
    seen, margins = [], []

    def delay(k, controller, readings):
        seen.append(readings["level"])
        readings["level"] = seen[k - late * (300 < k < 2500)]
        margins.append(controller.parts.estimator.bandwidth.delay_margin[0])

    leak = {"schedule.leak": {"time": 320, "constants.outlet": 1.3e-4}}
    run = close_loop(trial_rig("tank", leak), 25_000, delay)
    assert "ringing" in run.statuses[320:700]
    assert set(run.statuses[2000:]) == {"ok"}
    assert run.flow[2000:2500].std() < 0.01 * 2e-4
    assert margins[900] > 1.5 * margins[300]
    assert margins[-1] < 0.7 * margins[900]


def test_a_sticking_valve_is_named_and_does_not_detune_the_loop():
    keys = {"system__inputs__valve__delay": 6, "system__states__T__noise": 0.05}
    config = rig({"T": ("(0.8*valve + 20 - T)/60", 20, 100, 55)}, {"valve": (0, 100, 43.75)}, {"T": 60}, 2, 1, **keys)
    controller, random, temperature, stems, steps = (
        InternalController(config),
        np.random.default_rng(1),
        55.0,
        [43.75] * 3,
        [],
    )
    margins = []
    for _ in range(3000):
        steps.append(controller.step({"T": temperature + random.normal(0, 0.05)}))
        gap = steps[-1].command["valve"] - stems[-1]
        stems.append(stems[-1] + (gap - 3 * np.sign(gap)) * (abs(gap) > 5))
        temperature -= np.expm1(-2 / 60) * (0.8 * stems[-4] + 20 - temperature)
        margins.append(controller.parts.estimator.bandwidth.delay_margin[0])
    assert {step.status for step in steps} == {"ok", "sticking"}
    assert {step.status for step in steps[-1000:]} == {"sticking"}
    assert steps[-1].detail.startswith("valve seems to stick: its command must turn back by about 10 %")
    assert steps[-1].detail in controller.learnt().sentences
    assert margins[-1] < 1.1 * margins[50]


@pytest.mark.parametrize("seed", range(3))
def test_noise_alone_never_makes_the_trial_of_a_sensor_kick_an_unstable_rig(seed):
    keys = {"plant.noise": {"C": 0.003, "T": 0.21}, "plant.lag.Tc": 1.5, "plant.seed": seed}
    run = close_loop(trial_rig("reactor", keys), 12_000)
    assert not ALARMS & set(run.statuses)
    assert np.abs(run.T[300:] - 350).max() < 5


def test_the_trial_of_a_speed_sensor_does_not_move_the_position():
    controller = InternalController(trial_rig("carriage", {}))
    check = controller.parts.estimator.stuck_check
    check.residuals[1, :2], check.doubts[1] = (50.0, 0.3), 0.1
    assert tell_planner(check, 1, 0.1)
    assert check.told[1, :2] == pytest.approx([0.0, 0.03])

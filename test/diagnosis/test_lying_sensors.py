"""Sensors that give numbers, but wrong ones, and healthy ones that look as if they did."""

import numpy as np
import pytest
from helpers import NOISE, close_loop, mismatch, trial_rig, two_tank
from zoo import ZOO

from lodempc_ros import Controller

AT_REST = {"system.states.x1.initial": 0.587156, "system.states.x2.initial": 0.293578, "system.inputs.u.initial": 6e-5}
DRY = {"plant.rates.x1": "(wet*u - c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2))) / A", "plant.constants.wet": 1}
LIES = {
    "x1 at 0": {"stuck.x1": 0},
    "x1's wire broken": {"stuck.x1": -0.15},
    "x2's wire broken": {"stuck.x2": -0.15},
    "x1 at half": {"stuck.x1": 0.3},
    "x2 at 0": {"stuck.x2": 0},
    "both at 0": {"stuck.x1": 0, "stuck.x2": 0},
    "x1 frozen": {"frozen": ["x1"]},
    "x2 frozen": {"frozen": ["x2"]},
    "both frozen": {"frozen": ["x1", "x2"]},
}


def quantise(step):
    return lambda k, _, readings: readings.update({name: step * round(v / step) for name, v in readings.items()})


@pytest.mark.parametrize("lie", LIES.values(), ids=LIES)
@pytest.mark.parametrize(
    ("time", "noisy"), [(0, False), (20, True), (33, False), (60, False), (150, True), (500, False)]
)
def test_no_lie_floods_the_tank(lie, time, noisy):
    rig = NOISE | mismatch(1.1, 0.9, 1.1) if noisy else {}
    run = close_loop(two_tank(rig, {"schedule.fault": {"time": time, **lie}}), time + 500)
    assert run.x1.max() < 0.68
    assert "sensor_fault" not in run.statuses[:time]
    if "frozen" not in lie or time < 50:  # frozen at the right value, a sensor may do no harm
        assert run.statuses[-1] == "sensor_fault"
        first = run.statuses.index("sensor_fault")
        assert set(run.statuses[first:]) == {"sensor_fault"}
        assert run.u[first:].max() == 0
        assert {"Tank 1": "x1", "Tank 2": "x2"}[run.steps[first].detail[:6]] in str(lie)


@pytest.mark.parametrize("lie", ["x1 at 0", "x1's wire broken", "both frozen"])
@pytest.mark.parametrize("rounding", [None, quantise(0.6 / 4096)], ids=["smooth", "12 bits"])
def test_nor_one_that_starts_on_a_full_tank(lie, rounding):
    run = close_loop(two_tank(AT_REST, {"schedule.fault": {"time": 3, **LIES[lie]}}), 2500, rounding)
    assert run.x1.max() < 0.68


def test_noise_on_a_stuck_reading_does_not_hide_it():
    random = np.random.default_rng(0)
    run = close_loop(two_tank(NOISE), 700, lambda k, _, r: k >= 500 and r.update(x1=random.normal(0, 0.002)))
    assert "sensor_fault" in run.statuses[500:525]
    assert run.x1.max() < 0.68


def test_control_resumes_smoothly_when_the_sensor_recovers():
    events = {"schedule.a": {"time": 100, "stuck.x1": 0}, "schedule.b": {"time": 200, "mended": ["x1"]}}
    run = close_loop(two_tank(events), 900)
    assert run.statuses[199:201] == ["sensor_fault", "ok"]
    assert np.diff(run.u[199:]).max() < 0.06 * 2e-4
    assert run.x2[-1] == pytest.approx(0.293578, abs=5e-4)


@pytest.mark.parametrize("time", [0, 400])
def test_a_dry_pump_is_stopped_until_a_reset(time):
    events = {"schedule.a": {"time": time, "constants.wet": 0}, "schedule.b": {"time": time + 190, "constants.wet": 1}}
    run = close_loop(
        two_tank(DRY, events), time + 1600, lambda k, controller, _: k == time + 200 and controller.reset()
    )
    assert set(run.statuses[time + 160 : time + 200]) == {"sensor_fault"}
    assert "dry pump" in run.steps[time + 160].detail
    assert run.x2[-1] == pytest.approx(0.293578, abs=5e-4)


def test_a_reset_does_not_make_a_broken_wire_believed():
    run = close_loop(
        two_tank({"schedule.a": {"time": 20, "stuck.x1": -0.15}}), 60, lambda k, c, _: k == 40 and c.reset()
    )
    assert run.u[25:].max() == 0


def test_the_check_can_be_switched_off_for_one_sensor():
    off = {"system.states.x1.check": False}
    assert "sensor_fault" not in close_loop(two_tank(off, {"schedule.a": {"time": 9, "stuck.x1": 0.5}}), 100).statuses
    assert "sensor_fault" in close_loop(two_tank(off, {"schedule.a": {"time": 9, "stuck.x2": -0.15}}), 100).statuses


@pytest.mark.parametrize("step", [0.002, 0.02])
@pytest.mark.parametrize("reference", [0.1, 0.2537])
def test_a_coarse_sensor_and_a_bucket_raise_no_alarm(step, reference):
    bucket = {"schedule.bucket": {"time": 1500, "jump.x1": 0.08}, "reference.x2": reference}
    run = close_loop(two_tank(bucket, mismatch(1.1, 0.9, 0.9)), 3000, quantise(step))
    assert not {"sensor_fault", "ringing"} & set(run.statuses)
    assert abs(run.x2[-500:] - reference).max() < step


@pytest.mark.parametrize("name", ["braking_mass", "exothermic_reactor", "valve_as_input", "stiff_motor"])
def test_nor_do_eight_bits_on_other_rigs(name):
    config = ZOO[name]
    steps = {state.name: state.span / 256 for state in config.states}
    run = close_loop(
        config,
        3 * config["plant.duration"],
        lambda k, _, r: r.update({n: s * round(r[n] / s) for n, s in steps.items()}),
    )
    assert "sensor_fault" not in run.statuses


def test_nor_a_sensor_that_saturates_while_the_tank_is_overfull():
    run = close_loop(
        two_tank({"plant.initial.x1": 0.7, "reference.x2": 0.2}), 900, lambda k, _, r: r.update(x1=min(r["x1"], 0.6))
    )
    assert "sensor_fault" not in run.statuses
    assert run.x2[-1] == pytest.approx(0.2, abs=5e-4)


def test_nor_a_rig_that_was_left_to_cool_far_below_its_limits():
    oven = ZOO["one_sample_plant"].replace(
        {"system.states.x": {"rate": "(20 + 300*u - x)/50", "min": 180, "max": 220, "initial": 200}, "reference.x": 200}
    )
    run = close_loop(oven.replace({"plant.initial.x": 20, "plant.gain.u": 0.9}), 200)
    assert run.u[:30] == pytest.approx(1)
    assert run.x[-1] == pytest.approx(200, abs=0.01)
    assert Controller(oven).step({"x": -50}).status == "sensor_fault"


def test_nor_one_that_has_got_there_while_the_sensors_were_silent():
    oven = {"rate": "(20 + 300*u - x)/50", "min": 180, "max": 220, "initial": 200}
    config = ZOO["one_sample_plant"].replace({"system.states.x": oven, "reference.x": 200})
    run = close_loop(config.replace({"plant.disturbance.x": -0.3, "schedule.gap": {"time": 5, "dropout": 300}}), 600)
    assert not {"sensor_fault", "solver_failed"} & set(run.statuses)
    assert run.x[-1] == pytest.approx(200, abs=0.01)


def test_while_exciting_a_rig_that_is_far_slower_than_its_guess_only_the_range_is_checked():
    guess = {"controller.method": "excitation", "plant.delay.u": 60, "schedule.a": {"time": 150, "stuck.x1": -0.15}}
    run = close_loop(two_tank(guess, AT_REST, {"excitation.inputs.u.steps": [1e-5] * 9}), 160, quantise(0.001))
    assert "sensor_fault" not in run.statuses[:150]
    assert run.statuses[-1] == "sensor_fault"


@pytest.mark.parametrize("seed", range(12))
def test_a_dead_sensor_that_goes_on_showing_noise_stays_faulty(seed):
    random = np.random.default_rng(seed)
    noise = {"plant.noise": {"x1": 0.002, "x2": 0.002}, "plant.seed": seed}
    run = close_loop(two_tank(noise), 1500, lambda k, _, r: k >= 300 and r.update(x1=random.normal(0.05, 0.002)))
    first = run.statuses.index("sensor_fault")
    assert first >= 300
    assert set(run.statuses[first:]) == {"sensor_fault"}
    assert run.u[first:].max() == 0
    assert run.x1.max() < 0.63


def test_a_dead_sensor_that_shows_noise_where_it_last_was_is_found_by_a_small_move():
    """The reading lies a little below the reference, so the loop pushes the true level up without end."""
    config = trial_rig("tank", {"reference.level": 0.57, "plant.noise.level": 0.002})
    random = np.random.default_rng(0)
    run = close_loop(config, 1500, lambda k, _, r: k >= 400 and r.update(level=random.normal(0.568, 0.002)))
    assert run.statuses[-1] == "sensor_fault"
    assert run.level.max() < 0.6 + 0.05 * 0.6 + 12 * 0.002

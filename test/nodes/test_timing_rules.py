"""The sampler and the interlock are handed the time, so nothing here sleeps."""

import math

import numpy as np
import pytest
from helpers import two_tank
from hypothesis import given
from hypothesis import strategies as st

from lodempc_ros import load_config
from lodempc_ros.nodes.controller._sampler import Sampler
from lodempc_ros.safety._interlock import Interlock


def sample(arrivals, until, slow=()):
    """(time, readings, missed) of each sample, with a period of 1. Each reading's value is its time."""
    sampler, taken = Sampler(list(arrivals), 1.0, slow=slow), []
    for time, name in [
        *sorted((t, name) for name, times in arrivals.items() for t in times if t < until),
        (until, None),
    ]:
        while sampler.deadline <= time:
            taken.append((sampler.deadline, *sampler.take(sampler.deadline)))
        if name:
            sampler.offer(name, time, time)
            if ready := sampler.take(time):
                taken.append((time, *ready))
    return taken


@given(st.floats(1.05, 40), st.floats(1.05, 40), st.floats(0, 1))
def test_fast_sensors_at_any_phase_do_not_change_the_rate(first, second, phase):
    taken = sample({"a": np.arange(0, 200, 1 / first), "b": np.arange(phase, 200, 1 / second)}, 200)
    assert len(taken) == pytest.approx(200, abs=4)
    assert sum(len(readings) < 2 for _, readings, _ in taken) <= 0.15 * len(taken) * (min(first, second) < 1.5)


@given(st.floats(0.995, 1.005), st.floats(0, 0.45), st.integers(0, 100))
def test_sensors_at_the_sample_rate_are_answered_at_once_despite_drift_and_jitter(period, phase, seed):
    times = period * np.arange(500) + np.random.default_rng(seed).uniform(0, 0.1, (2, 500))
    taken = sample({"a": times[0], "b": times[1] + phase}, times[0, -1] + 0.6)
    assert len(taken) == 500
    assert all(time == max(readings.values()) and len(readings) == 2 for time, readings, _ in taken)


def test_a_start_between_two_readings_of_one_sample_pairs_them_rightly_afterwards():
    taken = sample({"a": np.arange(1, 20), "b": np.arange(20) + 0.001}, 20)
    assert all(abs(readings["a"] - readings["b"]) < 0.01 for _, readings, _ in taken)


def test_a_silent_sensor_gives_lost_samples_at_the_same_rate():
    taken = sample({"a": np.arange(30), "b": np.arange(10)}, 30)
    assert [len(readings) for _, readings, _ in taken] == [2] * 10 + [1] * 20


@given(st.floats(1.5, 20), st.floats(0.01, 5))
def test_no_sample_waits_for_a_slow_sensor_and_each_of_its_readings_is_used_once(period, phase):
    late = np.arange(phase, 98, period)
    taken = sample({"A": late, "b": np.arange(100)}, 100, slow=["A"])
    assert [(time, missed) for time, _, missed in taken] == [(time, 0) for time in range(100)]
    assert [(time, r["A"]) for time, r, _ in taken if "A" in r] == [(math.ceil(time), time) for time in late]


def test_with_only_slow_sensors_samples_keep_their_rate_and_each_reading_is_answered_at_once():
    late = 5.005 * np.arange(40)
    taken = sample({"slow": late}, 200, slow=["slow"])
    assert len(taken) == 200
    assert [time for time, readings, _ in taken if readings] == list(late)


def test_a_stall_counts_missed_samples_and_a_clock_that_steps_back_starts_afresh():
    sampler = Sampler(["a"], 1.0)
    for time, missed in ((100.0, 0), (101.0, 0), (106.0, 4), (0.0, 0), (1.0, 0)):
        sampler.offer("a", 1.0, time)
        assert sampler.take(time) == ({"a": 1.0}, missed)


LEVELS = {"x1": 0.3, "x2": 0.2}


@pytest.fixture
def interlock():
    interlock = Interlock(two_tank({"system.states.x1.trip_max": 0.58, "system.inputs.u.safe": 1e-5}), timeout=3)
    assert interlock.outputs(0) == ({"u": 1e-5}, "no_reading")
    interlock.read(LEVELS, 0)
    assert interlock.outputs(0) == ({"u": 1e-5}, "no_command")
    interlock.command("u", 1.0, 0)
    assert interlock.outputs(0) == ({"u": 2e-4}, "running")
    return interlock


def test_commands_time_out_and_nan_does_not_renew_them(interlock):
    interlock.read(LEVELS, 2)
    assert not interlock.command("u", math.nan, 2)
    assert interlock.outputs(2.9)[0] == {"u": 2e-4}
    assert interlock.outputs(3) == ({"u": 1e-5}, "no_command")


def test_one_silent_sensor_is_enough(interlock):
    interlock.read({"x1": 0.3, "x2": math.nan}, 2)
    interlock.command("u", 1e-4, 2)
    assert interlock.outputs(3.1) == ({"u": 1e-5}, "no_reading")


def test_a_trip_latches_until_it_is_over_and_reset_and_then_needs_a_new_command(interlock):
    interlock.read({"x1": 0.59}, 1)
    assert "Tank 1 is above its trip limit of 0.5800 m, at 0.5900 m" in interlock.reset()
    interlock.read(LEVELS, 1)
    interlock.command("u", 1e-4, 1)
    assert interlock.outputs(1) == ({"u": 1e-5}, "latched")
    assert interlock.reset() == ""
    assert interlock.outputs(1) == ({"u": 1e-5}, "no_command")


def test_each_input_times_out_by_itself():
    interlock = Interlock(load_config("tclab"), timeout=3)
    for time, name in ((0, "Q1"), (2, "Q2")):
        interlock.read({"T1": 20, "T2": 20}, time)
        interlock.command(name, 50, time)
    assert interlock.outputs(2)[1] == "running"
    assert interlock.outputs(4) == ({"Q1": 0, "Q2": 50}, "no_command: Q1")
    assert interlock.timed_out(4) == ["Q1"]

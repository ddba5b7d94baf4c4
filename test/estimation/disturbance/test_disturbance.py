"""The disturbance's GP alone: its hyperparameters on known processes, its forecast, and the closed loop's spread."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.signal import lfilter
from zoo import rig

from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._spread import closed_loop_variances
from lodempc_ros.estimation.disturbance._disturbance import forecast
from lodempc_ros.estimation.disturbance._hyperparameters import Hyperparameters, fit_hyperparameters
from lodempc_ros.estimation.disturbance._spectrum import power_without_cycle
from lodempc_ros.estimation.disturbance._trend import Trend, block_mean, extend_trend, kept_blocks

TIMES = np.arange(4000)


def new_estimator():
    config = rig({"x": ("(u - x)/20", 0, 1, 0.4)}, {"u": (0, 1, 0.4)}, {"x": 0.4}, 1, 1)
    return InternalController(config).parts.estimator


@pytest.fixture
def estimator():
    return new_estimator()


def trend_of(values):
    trend = Trend(1, 10.0)
    for value in values:
        extend_trend(trend, np.array([value, 1.0]))
    return trend


def fitted(estimator, values, period=None):
    fit_hyperparameters(Hyperparameters(estimator.disturbance, trend_of(values), period), 0.3, 2.0)
    return estimator.disturbance


def wander(seed, time, count=None):
    kept = np.exp(-1 / time)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], np.random.default_rng(seed).normal(size=count or len(TIMES)))


def test_each_level_of_the_trend_has_the_latest_means():
    values = np.random.default_rng(0).normal(size=1283)
    trend = trend_of(values)
    for level, block in enumerate(trend.block_lengths):
        whole = values[: len(values) // int(block) * int(block)].reshape(-1, int(block)).mean(axis=1)
        assert [block_mean(trend, level, t, 0) for t in range(kept_blocks(trend, level))] == pytest.approx(whole[-256:])


@pytest.mark.parametrize("count", [100, 256, 777])
def test_the_periodogram_is_numpys(count):
    values, power = np.random.default_rng(count).normal(size=count), np.zeros(128)
    changes = np.diff(values[-256:])
    window = np.hanning(len(changes) + 2)[1:-1]
    expected = np.abs(np.fft.rfft(window * (changes - np.average(changes, weights=window)))) ** 2
    power_without_cycle(trend_of(values), 0, 0, 0.0, power)
    assert power[: len(expected)] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@settings(max_examples=8)
@given(st.floats(30, 600), st.floats(0, 1.2), st.integers(0, 100))
def test_the_period_is_found_beside_a_strong_harmonic_and_a_wander(period, second, seed):
    phases = 2 * np.pi * TIMES / period
    values = np.sin(phases) + second * np.sin(2 * phases + seed) + 0.1 * wander(seed, 300)
    assert 2 * np.pi / fitted(new_estimator(), values).cycle.frequency[0] == pytest.approx(period, rel=0.01)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("time", [3, 60, 1e5])
def test_no_period_is_found_in_a_random_load_with_a_step(estimator, time, seed):
    values = wander(seed, time)
    assert fitted(estimator, values + 3 * values.std() * (TIMES > 1700)).cycle.frequency[0] == 0


def test_a_cycle_is_kept_while_the_trend_is_short_and_given_up_once_it_has_stopped(estimator):
    cycle = fitted(estimator, np.sin(2 * np.pi * TIMES / 200)).cycle
    assert 2 * np.pi / fitted(estimator, wander(0, 60, 500)).cycle.frequency[0] == pytest.approx(200, rel=0.01)
    fitted(estimator, wander(0, 60))
    assert cycle.frequency[0] == 0


def test_a_stated_period_needs_no_evidence(estimator):
    cycle = fitted(estimator, np.sin(2 * np.pi * TIMES[:300] / 300), period=300).cycle
    assert cycle.frequency[0] == pytest.approx(2 * np.pi / 300)
    assert cycle.prior[0] == pytest.approx(0.5 * estimator.disturbance.usual_sizes[0] ** 2, rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_load_that_returns_is_told_from_a_smooth_one(estimator, seed):
    disturbance = fitted(estimator, wander(seed, 40))
    assert 15 < 1 / disturbance.decays[0] < 100
    assert disturbance.wander_shares[0] > 0
    assert fitted(estimator, np.cumsum(wander(seed, 100))).wander_shares[0] < 0


def test_a_random_walk_is_seldom_taken_for_either(estimator):
    assert sum(fitted(estimator, wander(seed, 1e7)).decays[0] > 0 for seed in range(40)) <= 2


def test_the_forecast_is_the_mean_of_the_expected_change_over_each_interval(estimator):
    disturbance, cycle, knots = estimator.disturbance, estimator.disturbance.cycle, np.array([0, 1, 2.5, 9, 20.0])
    cycle.frequency[0], cycle.phase[0], cycle.coefficients[:] = 0.07, 1.0, np.random.default_rng(0).normal(size=8)
    disturbance.decays[0], disturbance.wandering[0] = 0.01, 0.6

    def expected(time):
        """From the middle of the last sample."""
        phases = np.arange(1, 5) * (1.0 + 0.07 * time)
        periodic = cycle.coefficients[::2] @ np.cos(phases) + cycle.coefficients[1::2] @ np.sin(phases)
        return periodic + 0.6 * np.exp(-0.01 * time)

    changes = np.zeros((4, 1))
    forecast(disturbance, knots, changes)
    means = [quad(expected, a + 0.5, b + 0.5)[0] / (b - a) for a, b in itertools.pairwise(knots)]
    assert changes[:, 0] == pytest.approx(np.array(means) - expected(0), abs=5e-4)


def test_the_spread_is_that_of_many_simulated_loops(estimator):
    margins, random, runs = estimator.margins, np.random.default_rng(0), 20_000
    gain, feedback = estimator.bandwidth.filter_gains[7], margins.loop.feedbacks[2]
    f, g, intensity, noise = margins.transition, margins.response, 1e-8, 1e-5
    truth, estimate, command, seen = np.zeros((2, runs)), np.zeros((2, runs)), np.zeros((1, runs)), []
    for k in range(200 + 33):
        if k == 200:  # the plan starts from the estimate, whose error has become steady
            truth, estimate, command = truth - estimate, 0 * estimate, 0 * command
        command = feedback @ np.vstack([estimate, command])
        seen.append([truth[0].var(), command.var()])
        truth, estimate = f @ truth + g @ command, f @ estimate + g @ command
        truth[1] += random.normal(0, intensity**0.5, runs)
        estimate += gain * (truth[0] + random.normal(0, noise**0.5, runs) - estimate[0])
    times = np.array([1, 2, 8, 32])
    variances = closed_loop_variances(margins, gain, feedback, np.array([intensity]), np.array([noise]), 0.0, times)
    assert variances == pytest.approx(np.array(seen)[200 + times], rel=0.05)

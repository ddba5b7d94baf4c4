"""The summary of the innovations, on signals whose figures are known."""

import numpy as np
import pytest

from lodempc_ros.estimation._innovations import Innovations, from_interval, observe


def test_the_noise_is_measured_through_a_drift():
    summary, variances = Innovations(np.zeros(1), np.zeros(1), np.ones(1)), []
    readings = np.random.default_rng(0).normal(0, 0.004, 3000) + np.linspace(0, 0.5, 3000)
    for step, innovation in zip(np.diff(readings), readings[1:], strict=True):
        observe(summary, 0, step, innovation, 0.004, 0.1)
        variances.append(summary.variances[0])
    assert np.sqrt(np.mean(variances[100:])) == pytest.approx(0.004, rel=0.07)


def test_a_prediction_that_jumps_about_is_not_taken_for_the_sensors_noise():
    summary = Innovations(np.zeros(1), np.zeros(1), np.ones(1))
    for innovation in np.random.default_rng(0).normal(0, 0.004, 100):
        observe(summary, 0, 0.001, innovation, 0.004, 0.1)
    assert summary.variances[0] == 0


def test_the_excess_is_what_lies_beyond_three_standard_deviations_and_then_decays():
    summary = Innovations(np.zeros(1), np.zeros(1), np.ones(1))
    observe(summary, 0, 0.001, -0.1, 0.01, 0.25)
    assert (summary.excess[0], summary.means[0]) == pytest.approx((0.07, -0.025))
    observe(summary, 0, 0.001, 0.0, 0.01, 0.25)
    assert summary.excess[0] == pytest.approx(0.07 / 1.25)


def test_a_coarse_sensor_shows_its_step_once_it_has_paused_twice():
    summary, found = Innovations(np.zeros(1), np.zeros(1), np.ones(1)), []
    for step in (0.04, 0, 0.02, 0, 0.04):
        observe(summary, 0, step, 0.0, 0.01, 0.1)
        found.append(summary.resolution[0])
    assert found == [0, 0, 0, 0, 0.02]


@pytest.mark.parametrize(("offset", "unexplained"), [(0.0, 0.0), (0.01, 2e-4)])
def test_only_a_lasting_innovation_is_unexplained(offset, unexplained):
    summary, found = Innovations(np.array([0.002]), np.zeros(1), np.ones(1)), []
    for noise in np.random.default_rng(0).normal(0, 0.002, 2000):
        observe(summary, 0, noise, offset + noise, 0.002, 0.1)
        found.append(summary.unexplained[0])
    assert np.mean(found[200:]) == pytest.approx(unexplained, rel=0.05, abs=0.05 * 0.002**2)


def test_a_silent_sensor_pulls_the_prediction_to_its_interval_and_in_time_to_the_middle():
    summary, found = Innovations(np.zeros(1), np.array([0.01]), np.ones(1)), []
    assert from_interval(summary, 0, 0.004, 0.1) == 0.004  # a report is exact
    for repeats in (1, 29, 10_000):
        summary.repeats[0] = repeats
        found.append([from_interval(summary, 0, innovation, 0.1) for innovation in (0.004, -0.03)])
    assert found[0] == pytest.approx([0.0, -0.02], abs=7e-4)
    assert found[1] == pytest.approx([0.002, -0.025])
    assert found[2] == pytest.approx([0.004, -0.03], rel=0.01)

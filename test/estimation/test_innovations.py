"""The summary of the innovations, and the detection of ringing, on signals whose figures are known."""

import numpy as np
import pytest

from lodempc_ros.estimation._innovations import Innovations, observe
from lodempc_ros.estimation._ringing import Ringing, count_swings


def test_the_noise_is_measured_through_a_drift():
    summary, variances = Innovations(np.zeros(1), np.ones(1)), []
    readings = np.random.default_rng(0).normal(0, 0.004, 3000) + np.linspace(0, 0.5, 3000)
    for step, innovation in zip(np.diff(readings), readings[1:], strict=True):
        observe(summary, 0, step, innovation, 0.004, 0.1)
        variances.append(summary.variances[0])
    assert np.sqrt(np.mean(variances[100:])) == pytest.approx(0.004, rel=0.07)


def test_a_prediction_that_jumps_about_is_not_taken_for_the_sensors_noise():
    summary = Innovations(np.zeros(1), np.ones(1))
    for innovation in np.random.default_rng(0).normal(0, 0.004, 100):
        observe(summary, 0, 0.001, innovation, 0.004, 0.1)
    assert summary.variances[0] == 0


def test_the_excess_is_what_lies_beyond_three_standard_deviations_and_then_decays():
    summary = Innovations(np.zeros(1), np.ones(1))
    observe(summary, 0, 0.001, -0.1, 0.01, 0.25)
    assert (summary.excess[0], summary.means[0]) == pytest.approx((0.07, -0.025))
    observe(summary, 0, 0.001, 0.0, 0.01, 0.25)
    assert summary.excess[0] == pytest.approx(0.07 / 1.25)


def test_a_coarse_sensor_shows_its_step_once_it_has_paused_twice():
    summary, found = Innovations(np.zeros(1), np.ones(1)), []
    for step in (0.04, 0, 0.02, 0, 0.04):
        observe(summary, 0, step, 0.0, 0.01, 0.1)
        found.append(summary.resolution[0])
    assert found == [0, 0, 0, 0, 0.02]


@pytest.mark.parametrize(
    ("size", "period", "damping", "rings"),
    [(0.1, 20, 0, True), (0.1, 20, 0.05, False), (0.009, 20, 0, False), (0.1, 100, 0, False)],
    ids=["lasting", "dying away", "within the noise", "too slow for this loop"],
)
def test_only_a_lasting_oscillation_of_the_loop_counts_as_ringing(size, period, damping, rings):
    ringing, times = Ringing(np.ones(1), 2.0), np.arange(8 * period)
    values = size * np.exp(-damping * times) * np.sin(2 * np.pi * times / period)
    assert (sum(count_swings(ringing, 0, value, 0.01) for value in values) > 0) == rings

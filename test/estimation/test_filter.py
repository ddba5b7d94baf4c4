"""The filter alone, as plain Python, against the textbook's Kalman filter."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lsim
from zoo import rig

from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation import _filter
from lodempc_ros.estimation._learning import STAGES, learn

H = 0.2
A, B = np.array([[-1.0, 0.0], [0.7, -0.4]]), np.array([[0.8], [0.0]])


def estimator(**more):
    """Every range is 0 to 1, so the filter's values are the rig's."""
    states = {"x": ("-x + 0.8*u", 0, 1, 0.2), "y": ("0.7*x - 0.4*y", 0, 1, 0.3)}
    config = rig(states, {"u": (0, 1, 0.2)}, {"y": 0.5}, H, 1, controller__adaptation=0, **more)
    return InternalController(config).parts.estimator


def predict(kalman, command):
    _filter.correct_covariance(kalman)
    kalman.history.past[0, 0] = command
    _filter.predict(kalman)


def correct(kalman, sensor, reading, noise_variance=None):
    column, (regressor, change) = np.zeros(len(kalman.mean)), np.zeros((2, len(kalman.learning.mean)))
    innovation = reading - _filter.predicted_reading(kalman, sensor, column, regressor)
    variance = _filter.innovation_variance(kalman, sensor, column)
    if noise_variance:
        learn(kalman.learning, regressor, innovation, noise_variance * variance, 0.0, True, change)
    _filter.correct(kalman, sensor, column, column / variance, regressor, innovation, change)
    _filter.relinearise(kalman)


class Textbook:
    """For (x, y, d), with readings of unit variance."""

    def __init__(self, disturbed, sensed, noise):
        size = 2 + len(disturbed)
        rates = np.zeros((size + 1, size + 1))
        rates[:2] = np.hstack([A, np.eye(2)[:, disturbed], B])
        self.f, self.g = expm(H * rates)[:size, :size], expm(H * rates)[:size, size]
        self.c, self.noise = np.eye(size)[sensed], noise
        self.mean, self.covariance = np.append([0.2, 0.3], np.zeros(len(disturbed))), np.zeros((size, size))

    def step(self, command, readings):
        mean, covariance = self.f @ self.mean + self.g * command, self.f @ (self.covariance + self.noise) @ self.f.T
        gain = covariance @ self.c.T @ np.linalg.inv(self.c @ covariance @ self.c.T + np.eye(len(self.c)))
        self.mean, self.covariance = mean + gain @ (readings - self.c @ mean), covariance - gain @ self.c @ covariance


@pytest.mark.parametrize("seed", range(3))
def test_one_sensor_after_the_other_gives_the_textbook_filter(seed):
    kalman, random = estimator().filter, np.random.default_rng(seed)
    root = 0.1 * random.normal(size=(4, 4))
    kalman.process_noise[:] = root @ root.T
    textbook = Textbook([0, 1], [0, 1], root @ root.T)
    for command, *readings in random.uniform(0.3, 0.7, (8, 3)):
        predict(kalman, command)
        for sensor, reading in enumerate(readings):
            correct(kalman, sensor, reading)
        _filter.correct_covariance(kalman)
        textbook.step(command, readings)
        assert kalman.mean[:4] == pytest.approx(textbook.mean, abs=1e-9)
        assert kalman.covariance[:4, :4] == pytest.approx(textbook.covariance, abs=1e-9)


def test_filter_and_learner_together_are_one_kalman_filter_with_an_uncertain_start():
    kalman, noise_variance = estimator(system__states__x__measured=False).filter, 1e-5
    kalman.process_noise[:] = 1e-3 * np.eye(3)
    textbook = Textbook([0], [1], 1e-3 * np.eye(3))
    textbook.covariance[0, 0] = 0.3**2 / noise_variance
    for command, reading in [(0.5, 0.33), (0.1, 0.37), (0.9, 0.38), (0.4, 0.42)]:
        predict(kalman, command)
        correct(kalman, 0, reading, noise_variance)
        textbook.step(command, [reading])
        assert kalman.mean[:3] == pytest.approx(textbook.mean, abs=1e-8)


def test_the_stages_are_a_chain_of_first_order_lags():
    kalman, values = estimator(controller__lag=1.0).filter, []
    for command in np.random.default_rng(0).uniform(0, 1, 12):
        values.append(kalman.mean[kalman.core + 1 :: 2].copy())
        predict(kalman, command)
    values, times = np.array(values) - 0.3, H * np.arange(12)
    for stage, length in enumerate(np.diff(kalman.learning.lengths, prepend=0)):
        assert values[:, stage + 1] == pytest.approx(lsim(([1], [length, 1]), values[:, stage], times)[1], abs=1e-9)
    assert values.shape[1] == STAGES + 1

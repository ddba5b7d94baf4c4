"""The learner alone, as plain Python: its slopes, and its updates against Bayesian linear regression."""

import numpy as np
import pytest
from helpers import close_loop
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from zoo import rig

from lodempc_ros import load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._learning import STAGES, error_scale, forget, learn, publish, slopes_at
from lodempc_ros.model import _ir
from lodempc_ros.model._corrected import linearise

RIGS = ("cascaded_tanks", "cart_pendulum", "distillation_column", "three_tank")


@pytest.fixture(scope="module", params=RIGS)
def learning(request):
    return InternalController(load_config(request.param)).parts.estimator.learning


def linearised(learning, mean, point):
    model = learning.corrected.model
    values, jacobian = np.zeros(model.n + model.p), np.zeros((model.n + model.p, len(point)))
    learning.mean[: len(mean)] = mean
    publish(learning)
    linearise(learning.corrected, point, values, jacobian)
    return values, jacobian


@given(st.integers(0, 2**32))
def test_the_slopes_are_the_central_differences_wherever_learning_has_got_to(learning, seed):
    random, model = np.random.default_rng(seed), learning.corrected.model
    mean, point = random.uniform(-2, 2, learning.numbers), random.uniform(0.2, 1, model.n + model.t)
    learning.corrected.offsets[:] = random.normal(size=model.n + model.p) / 100
    steps = 1e-5 * np.eye(len(mean))
    expected = [linearised(learning, mean + h, point)[0] - linearised(learning, mean - h, point)[0] for h in steps]
    slopes = np.zeros((model.n + model.p, len(mean)))
    slopes_at(learning, point, *linearised(learning, mean, point), slopes)
    assert slopes == pytest.approx(np.transpose(expected) / 2e-5, rel=1e-5, abs=1e-9)


def test_of_equations_whose_slopes_are_too_long_fewer_numbers_are_learnt(monkeypatch):
    rate = "u - 0.3*x - 0.2*tanh(3*x + 0.7*sin(5*x + 0.6*cos(7*x + 0.8*sin(4*x))))/10"
    config = rig({"x": (rate, 0, 2, 0.2)}, {"u": (0, 1, 0.1)}, {"x": 1}, 0.2, 40)
    monkeypatch.setattr(_ir, "MAX_INSTRUCTIONS", 110)
    few, run = InternalController(config).parts.estimator.learning.written, close_loop(config)
    monkeypatch.undo()
    assert 0 < few < InternalController(config).parts.estimator.learning.written
    assert run.x[-1] == pytest.approx(1, abs=1e-4)


@pytest.fixture
def fresh():
    """A learner that does not forget."""
    learning = InternalController(load_config("two_tank")).parts.estimator.learning
    learning.forgetting = 0.0
    return learning


def teach(learning, regressor, value, noise=1e-4, unexplained=0.0):
    padded = np.pad(regressor, (0, len(learning.mean) - len(regressor)))
    learn(learning, padded, value - padded @ learning.mean, noise, unexplained, True, np.zeros(len(padded)))


@pytest.mark.parametrize("unexplained", [0.0, 3e-3])
def test_the_updates_add_up_to_bayesian_linear_regression(fresh, unexplained):
    random, count = np.random.default_rng(0), fresh.numbers
    regressors, values = random.normal(0, 0.1, (20, count)), random.normal(0, 0.1, 20)
    for regressor, value in zip(regressors, values, strict=True):
        teach(fresh, regressor, value, 1e-4, unexplained)
    covariance = np.linalg.inv(np.eye(count) + regressors.T @ regressors / (1e-4 + unexplained))
    assert fresh.covariance[:count, :count] == pytest.approx(covariance, abs=1e-10)
    assert fresh.mean[:count] == pytest.approx(covariance @ regressors.T @ values / (1e-4 + unexplained), abs=1e-8)
    assert fresh.corrected.parameters[fresh.slots[0]] == pytest.approx(0.015 * np.exp(0.1 * fresh.mean[0]))


def test_a_regressor_within_the_noise_teaches_nothing(fresh):
    teach(fresh, [0.029], 0.05)
    assert not fresh.mean.any()
    teach(fresh, [0.031], 0.05)
    assert fresh.mean[0] == pytest.approx(0.031 * 0.05 / (0.031**2 + 1e-4))


def test_forgetting_moves_the_covariance_towards_the_prior(fresh):
    teach(fresh, [0.3, -0.2, 0.1], 0.05)
    before = fresh.covariance.copy()
    forget(fresh, 0.25)
    assert fresh.covariance == pytest.approx(0.75 * before + 0.25 * np.eye(len(before)))


def test_data_that_speak_for_a_lead_give_the_likeliest_lag_instead(fresh):
    """The oracle minimises the negative log-posterior, with the longest stage's weight kept from going below 0."""
    regressor = np.zeros(len(fresh.mean))
    regressor[[0, fresh.numbers + STAGES - 1]] = 0.1, -0.2
    teach(fresh, regressor, 0.1)
    bounds = [(0, None) if k == fresh.numbers + STAGES - 1 else (None, None) for k in range(len(regressor))]
    likeliest = minimize(lambda t: t @ t + (0.1 - regressor @ t) ** 2 / 1e-4, 0 * regressor, bounds=bounds, tol=1e-14)
    assert fresh.mean == pytest.approx(likeliest.x, abs=1e-4)
    assert fresh.mean[0] > 0.9


def test_a_stated_dead_time_that_is_too_long_allows_a_lead(fresh):
    fresh.stated_delay, regressor = fresh.lengths[-1], np.eye(len(fresh.mean))[fresh.numbers + STAGES - 1]
    teach(fresh, regressor, -1.0)
    assert fresh.weights[-1] == pytest.approx(-0.1, rel=1e-3)


def test_the_error_scale_follows_the_errors_that_have_shown(fresh):
    assert error_scale(fresh) == 1
    for regressor in np.eye(3):
        teach(fresh, regressor, 2.0, 1e-6)
    assert error_scale(fresh) == pytest.approx((0.25 + 3 * 2.0**2) / (0.25 + 3), rel=1e-4)

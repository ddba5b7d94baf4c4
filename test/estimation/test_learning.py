"""How the equations depend on the numbers that are learnt."""

import numpy as np
import pytest
from helpers import close_loop
from hypothesis import given
from hypothesis import strategies as st
from zoo import rig

from lodempc_ros import load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._learning import publish, slopes_at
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


def test_of_equations_whose_slopes_are_too_long_fewer_numbers_are_learnt(monkeypatch, unoptimised):
    rate = "u - 0.3*x - 0.2*tanh(3*x + 0.7*sin(5*x + 0.6*cos(7*x + 0.8*sin(4*x))))/10"
    config = rig({"x": (rate, 0, 2, 0.2)}, {"u": (0, 1, 0.1)}, {"x": 1}, 0.2, 40)
    monkeypatch.setattr(_ir, "MAX_INSTRUCTIONS", 110)
    few, run = InternalController(config).parts.estimator.learning.written, close_loop(config)
    monkeypatch.undo()
    assert 0 < few < InternalController(config).parts.estimator.learning.written
    assert run.x[-1] == pytest.approx(1, abs=1e-4)

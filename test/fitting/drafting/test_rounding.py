"""A change of a log that is as small as a rounding error must not change the model of `lodempc init`."""

import numpy as np
import pytest
from helpers import measured_data

from lodempc_ros.fitting._readings import saturation
from lodempc_ros.fitting.drafting._commissioning import propose
from lodempc_ros.fitting.drafting._guesses import Layout
from lodempc_ros.fitting.paths._step_test import fit_step_test
from lodempc_ros.logs._log import Log


def changed(readings, seed):
    return readings + np.random.default_rng(seed).normal(0, 1e-9, len(readings))


def proposed(interval, u, y):
    log = Log("log", interval * np.arange(len(u)), {"u": u, "y": y})
    return propose(fit_step_test(log, ["u"], ["y"], {}), Layout())


def assert_same_model_with_curves(first, second):
    assert first.curves
    assert list(second.curves) == list(first.curves)
    assert second.paths["y", "u"].kind == first.paths["y", "u"].kind
    assert second.config.constants == pytest.approx(first.config.constants, rel=1e-3)
    assert second.unseen_rmse == pytest.approx(first.unseen_rmse, rel=1e-3)
    assert np.std(second.run.errors["y"]) == pytest.approx(np.std(first.run.errors["y"]), rel=1e-3)


@pytest.mark.parametrize("seed", [0, 2])
def test_two_tanks_of_which_the_lower_overflows(seed):
    random = np.random.default_rng(seed)
    u, upper, lower, levels = np.repeat(random.uniform(0.2, 1.2, 10), 20), 0.25, 0.25, []
    for inflow in np.repeat(u, 10):
        levels.append(lower)
        between = np.sqrt(upper)
        upper += 0.02 * (inflow - between)
        lower = min(lower + 0.02 * (between - np.sqrt(lower)), 1.0)
    y = levels[::10] + random.normal(0, 0.003, len(u))
    assert_same_model_with_curves(proposed(1.0, u, y), proposed(1.0, u, changed(y, 9)))


def test_the_real_cascaded_tanks():
    columns = np.genfromtxt(measured_data("cascaded_tanks.csv"), delimiter=",", names=True)
    u, y = columns["uEst"], columns["yEst"]
    assert_same_model_with_curves(proposed(4.0, u, y), proposed(4.0, u, changed(y, 0)))


def test_a_sensor_saturates_although_its_highest_readings_differ_by_rounding():
    readings = np.minimum(np.linspace(0, 12, 100), 10)
    assert saturation(changed(readings, 0)) == pytest.approx((-np.inf, 10))

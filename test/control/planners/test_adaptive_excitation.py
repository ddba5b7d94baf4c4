"""The step test that knows nothing but the limits. The simulator alone knows each rig's equations."""

import math
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.wired_rigs import KINDS, PUMP, random_rig, wired
from lodempc_ros import ConfigError, Controller
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control.commands._actuators import Overruled
from lodempc_ros.simulation._plant import Plant

Y = {"y": {"min": 0, "max": 1}}


def lag(tau=20, gain=0.8, sensor=None, **more):
    rates = {"y": f"(0.1 + {gain}*u/100 - y)/{tau}"}
    return wired({"y": Y["y"] | (sensor or {})}, {"u": PUMP}, rates, **{"plant.initial.y": 0.1} | more)


def run(config, meddle=lambda k, readings: None):
    """Until the test is over, and for as long as a dead time may last. `meddle` may give the applied inputs."""
    controller, plant, rows, left = InternalController(config), Plant(config), [], 50
    while left:
        plant.advance_to(len(rows))
        readings = plant.measure()
        step = controller.step(readings, applied := meddle(len(rows), readings))
        plant.apply(applied or step.command)
        rows.append(plant.state | step.command)
        left -= step.status == "excitation_over"
        assert len(rows) < 10_000
    return SimpleNamespace(**{name: np.array([row[name] for row in rows]) for name in rows[0]}, test=controller.test)


def holds(values):
    return [(level, len(list(samples))) for level, samples in groupby(values.tolist())]


@pytest.mark.parametrize("kind", KINDS)
def test_it_moves_the_rig_far_and_never_past_a_limit(kind):
    for seed in range(100, 103):
        found = run(random_rig(kind, np.random.default_rng([KINDS.index(kind), seed])))
        assert -1e-6 < found.y.min() <= found.y.max() < 1
        assert np.ptp(found.y) > 0.4
        assert (found.test.completed, found.u[-1], found.test.steps >= 3) == (True, 0, True)


@pytest.mark.parametrize(
    ("tau", "noise", "least", "most"), [(5, 0.001, 2.5, 7), (100, 0.001, 2.5, 7), (40, 0.02, 1.4, 10)]
)
def test_each_level_is_held_for_a_few_time_constants(tau, noise, least, most):
    for _, samples in holds(run(lag(tau, **{"plant.noise.y": noise})).u)[1:-1]:
        assert least < samples / tau < most


@pytest.mark.parametrize("sensor", [{"trip_max": 0.6}, {}])
def test_it_keeps_the_bounds_that_it_is_given_a_trip_and_the_rate(sensor):
    more = {"excitation.inputs.u": {"min": 5, "max": 60}, "system.inputs.u.max_rate": 4}
    found = run(lag(20, 2, sensor, **more, **{} if sensor else {"excitation.sensors.y.max": 0.6}))
    assert 0.4 < found.y.max() < 0.6
    assert np.diff(found.u).max() <= 4
    assert all(5 <= level <= 60 for level, samples in holds(found.u)[1:-1] if samples > 1 and level)


def test_an_input_keeps_its_least_running_value_and_its_moving_limit_and_a_sensor_ends_it_at_its_own():
    found = run(lag(**{"system.inputs.u": {"min_running": 20, "max_rate": 5, "at_most": "90 - 60*y"}}))
    assert not ((found.u > 0) & (found.u < 20)).any()
    assert (found.u - (90 - 60 * found.y)).max() == pytest.approx(0, abs=1e-9)
    found = run(lag(sensor={"at_most": "0.4 + u/1000"}))
    assert (found.y.max() < 0.47, "passed its upper limit" in found.test.activity) == (True, True)


def test_an_input_that_acts_only_beside_another_is_tried_again():
    rates = {"y": "(0.8*heat/100 - y*(1 + fan/100))/15"}
    found = run(wired(Y, {"fan": PUMP, "heat": PUMP}, rates))
    assert found.test.activity == "all steps were made"
    assert len(set(found.fan[found.heat > 0])) > 4


def test_listed_steps_with_a_given_hold_begin_at_once():
    found = run(lag(**{"excitation.hold": 10, "excitation.inputs.u.steps": [50, 20]}))
    assert holds(found.u) == [(50, 10), (20, 10), (0, 50)]


@pytest.mark.parametrize(
    ("meddle", "cause"),
    [
        (lambda k, readings: readings.update(y=math.nan) if k >= 200 else None, "y gave no reading"),
        (lambda k, readings: readings.update(y=-0.25) if k >= 200 else None, "far outside its limits"),
        (lambda k, readings: Overruled(u=0.0) if 200 <= k < 215 else None, "did not follow"),
    ],
)
def test_a_fault_ends_it_for_good(meddle, cause):
    found = run(lag(), meddle)
    assert (found.u[199] > 0, found.u[212:].any(), found.test.completed) == (True, False, False)
    assert cause in found.test.activity


def test_outliers_and_lost_samples_do_not_end_it_and_a_dead_pump_is_named():
    found = run(lag(**{"plant": {"noise.y": 0.002, "loss": 0.1, "spikes": 0.01, "initial.y": 0.1}}))
    assert (found.test.completed, found.y.max() > 0.7) == (True, True)
    dead = run(lag(gain=0)).test
    assert (dead.completed, dead.activity) == (False, "no sensor responded to u within the bounds")


def test_a_rig_without_a_model_has_no_closed_loop():
    with pytest.raises(ConfigError, match=r"y\.rate: is missing, so the rig has no model yet"):
        Controller(lag(**{"controller.method": "bounded"}))
    with pytest.raises(ConfigError, match="open-loop"):
        Controller(lag()).set_reference({"y": 0.5})

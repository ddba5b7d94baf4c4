"""Sensors with a stated delay, under a square wave that the test prescribes. The oracle is the simulated plant."""

import json

import numpy as np
import pytest

from lodempc_ros import Config, ConfigError
from lodempc_ros.config._config import merge
from lodempc_ros.control._internal import InternalController
from lodempc_ros.estimation._learning import lag
from lodempc_ros.simulation._plant import Plant

BURNER = {
    "system.constants": {"k": 8, "tau": 80},
    "system.states.T": {"rate": "(k*u + 20 - T)/tau", "min": 0, "max": 100, "initial": 50},
    "system.inputs.u": {"min": 0, "max": 10, "initial": 0},
    "reference.T": 50,
    "controller.sample_time": 1,
    "plant.noise.T": 0.02,
}
WRONG = {"plant.constants": {"k": 9, "tau": 70}}
QUICK = {"system.constants.tau": 12}


def thermometer(delay, period=0):
    return {"system.states.T.delay": delay} | ({"system.states.T.period": period} if period else {})


def meter(delay, value="2*u"):
    return {"system.outputs.P": {"value": value, "min": -2, "max": 26, "delay": delay}, "plant.noise.P": 0.005}


class Run:
    def __init__(self, overrides, on=10, off=12):
        self.config = Config(merge(merge({}, BURNER), overrides), "burner.yaml")
        self.controller, self.plant = InternalController(self.config), Plant(self.config)
        self.on, self.period, self.time, self.applied = on, on + off, 0, {"u": 0.0}

    @property
    def estimator(self):
        return self.controller.parts.estimator

    def step(self, **readings):
        self.plant.advance_to(self.time)
        step = self.controller.step(self.plant.measure() | readings, applied=self.applied)
        self.applied = {"u": 10.0 * (self.time % self.period < self.on)}
        self.plant.apply(self.applied)
        self.time += 1
        return step

    def steps(self, count, **readings):
        return [self.step(**readings) for _ in range(count)]

    def samples_to_fault(self, **readings):
        return [step.status for step in self.steps(100, **readings)].index("sensor_fault")


@pytest.mark.parametrize(("plant", "k", "tau"), [({}, 8, 80), (WRONG, 9, 70)], ids=["exact", "off"])
@pytest.mark.parametrize(
    "sensors",
    [thermometer(8), thermometer(7.5), thermometer(25), thermometer(8, 5), meter(8), thermometer(8) | meter(7.3)],
    ids=["8 s", "7.5 s", "over a period", "slow", "an output", "two between samples"],
)
def test_the_true_constants_are_learnt_and_no_lag(sensors, plant, k, tau):
    run = Run(sensors | plant)
    run.steps(600)
    assert lag(run.estimator.learning) < 1
    by_temperature, by_input = run.estimator.filter.jacobian[0]  # in ranges
    assert (-by_temperature, 10 * by_input) == pytest.approx((1 / tau, k / tau), rel=0.05)


@pytest.mark.parametrize("input_delay", [0, 1.4])
@pytest.mark.parametrize("delay", [7.3, 7.8])
def test_an_output_steps_with_its_input_between_two_samples(delay, input_delay):
    exact = {"system.inputs.u.delay": input_delay, "plant.noise": {"T": 0, "P": 0}}
    run = Run(meter(delay, "u^2/5") | {"controller.adaptation": 0} | exact)
    for _ in range(60):
        run.step()
        assert run.estimator.innovations.earlier[0] == pytest.approx(0, abs=1e-6)
        assert not run.estimator.validation.outliers.any()


@pytest.mark.parametrize("sensor", [thermometer(8), thermometer(7.5)])
def test_a_pulse_that_ends_before_it_shows_is_no_dead_actuator(sensor):
    assert "sensor_fault" not in {step.status for step in Run(sensor | QUICK, on=6, off=30).steps(300)}


def test_a_dead_actuator_is_found_one_delay_later():
    dead = QUICK | {"plant.constants.k": 0, "system.states.T.initial": 20}
    prompt, late = (Run(dead | thermometer(delay), on=6, off=30).samples_to_fault() for delay in (0, 8))
    assert late == pytest.approx(prompt + 8, abs=2)


def test_a_late_meter_that_follows_its_relay_is_never_doubted():
    run = Run(meter(8, "g*u") | {"system.constants.g": 2, "plant.constants.g": 2.3, "controller.adaptation": 0})
    for _ in range(300):
        run.step()
        assert not run.estimator.stuck_check.doubts.any()


def test_a_stuck_meter_is_found_though_the_pulses_are_shorter_than_its_delay():
    run = Run(meter(8), on=6, off=12)
    run.steps(18 * 20 + 4)
    assert run.samples_to_fault(P=0.0) <= 4 + 6  # within the first pulse that it misses


def estimates_after(restart):
    """The restart comes while the constants are being learnt."""
    run = Run(thermometer(7.5) | meter(8) | WRONG)
    run.steps(25)
    run.controller = restart(run.config, run.controller)
    return np.array([(run.step(), run.estimator.present.copy())[1] for _ in range(100)])


def saved(controller):
    return json.loads(json.dumps(controller.snapshot()))


def in_format_3(controller):
    snapshot = saved(controller) | {"format_version": 3}
    estimator = snapshot["parts"]["estimator"]
    del estimator["filter"]["increment_sensitivities"], estimator["history"]["past"][1:]
    return snapshot


def test_a_restored_estimator_goes_on_as_the_original():
    restored = estimates_after(lambda config, old: InternalController(config, saved(old)))
    assert restored == pytest.approx(estimates_after(lambda config, old: old), abs=1e-9)


def test_a_snapshot_of_format_3_keeps_what_it_had_learnt():
    run = Run(thermometer(7.5) | meter(8) | WRONG)
    run.steps(400)
    learnt, snapshot = run.estimator.learning.mean.copy(), in_format_3(run.controller)
    with pytest.raises(ConfigError, match="does not fit"):
        InternalController(run.config, snapshot | {"format_version": 4})
    run.controller = InternalController(run.config, snapshot)
    assert run.estimator.learning.mean == pytest.approx(learnt)
    for _ in range(50):
        assert run.step().status != "sensor_fault"
        assert run.estimator.estimate[0] == pytest.approx(run.plant.state["T"], abs=0.1)

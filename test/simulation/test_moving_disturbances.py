"""`plant.cycle` and `plant.wander`, against closed forms."""

import math

import numpy as np
import pytest
from helpers import read_csv
from zoo import rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.simulation._plant import Plant

CYCLE = {"plant.cycle.x": {"amplitude": 0.3, "period": 7.0}}
WANDER = {"plant.wander.x": {"deviation": 0.02, "time": 5.0}}


def one_state(rate, *changes):
    config = rig({"x": (rate, -9, 9, 0)}, {"u": (-1, 1, 0)}, {"x": 0}, 1, 30)
    return config.replace({key: value for each in changes for key, value in each.items()})


def follow(config, times):
    plant, values = Plant(config), []
    for time in times:
        plant.advance_to(time)
        values.append(plant.state["x"])
    return np.array(values)


@pytest.mark.parametrize("period", [0.1, 0.7, 7.0, 1e4])
def test_a_lag_answers_a_cycle_as_its_closed_form_says(period):
    times, w, tau = np.arange(200.0), 2 * math.pi / period, 4.0
    expected = 0.3 * tau * (np.sin(w * times) - w * tau * (np.cos(w * times) - np.exp(-times / tau)))
    values = follow(one_state("u - x/4", CYCLE, {"plant.cycle.x.period": period}), times)
    assert values == pytest.approx(expected / (1 + (w * tau) ** 2), abs=1e-6)


def test_a_stiff_state_follows_a_cycle():
    times = np.arange(1.0, 15)
    values = follow(one_state("u - 1e6*x", CYCLE, {"plant.cycle.x.amplitude": 1e6}), times)
    assert values == pytest.approx(np.sin(2 * math.pi * times / 7), abs=2e-3)


def test_a_cycle_a_wander_and_a_scheduled_disturbance_add_up():
    times, leak = np.arange(30.0), {"schedule.leak": {"time": 2.5, "disturbance": {"x": -0.1}}}
    parts = [follow(one_state("u - x/4", each), times) for each in (CYCLE, WANDER, leak)]
    assert all(np.abs(part).max() > 0.02 for part in parts)
    assert follow(one_state("u - x/4", CYCLE, WANDER, leak), times) == pytest.approx(sum(parts), abs=1e-7)


@pytest.mark.parametrize("time", [0.01, 1.0, 10.0])
def test_a_wander_has_the_variance_and_correlation_of_an_ornstein_uhlenbeck_process(time):
    """An integrator shows the process's mean over each second, whose covariances are double integrals of e^(-|t|/T)."""
    count = 20_000 if time > 1 else 4000
    means = np.diff(follow(one_state("u", WANDER, {"plant.wander.x.time": time}), np.arange(count + 1.0))) / 0.02
    variance = 2 * time**2 * (1 / time + math.expm1(-1 / time))
    tolerance = 4 * variance * math.sqrt(2 * max(time, 1) / count)
    assert np.mean(means**2) == pytest.approx(variance, abs=tolerance)
    for lag in (1, 3, 10):
        covariance = (time * math.expm1(-1 / time)) ** 2 * math.exp(-(lag - 1) / time)
        assert np.mean(means[lag:] * means[:-lag]) == pytest.approx(covariance, abs=tolerance)


def test_a_wander_has_its_full_size_from_the_start():
    config = one_state("u", WANDER, {"plant.wander.x.time": 1e12})
    starts = [follow(config.replace({"plant.seed": seed}), [1.0])[0] for seed in range(60)]
    assert np.sqrt(np.mean(np.square(starts))) == pytest.approx(0.02, rel=0.3)


def test_a_wander_depends_on_the_seed_but_not_on_when_the_plant_is_looked_at():
    config = one_state("u - x/4", WANDER)
    (end,) = follow(config, [20.0])
    assert follow(config, np.linspace(0, 20, 57))[-1] == pytest.approx(end, abs=1e-8)
    assert follow(config.replace({"plant.seed": 1}), [20.0])[0] != pytest.approx(end, abs=1e-4)


def test_a_wander_leaves_the_sensors_noise_as_it_was():
    plant, errors = Plant(one_state("u - x/4", WANDER, {"plant.noise.x": 0.1, "plant.seed": 3})), []
    for time in range(20):
        plant.advance_to(time)
        errors.append(plant.measure()["x"] - plant.state["x"])
    assert errors == pytest.approx(0.1 * np.random.default_rng(3).standard_normal(20))


def test_simulate_runs_them(cli, tmp_path):
    config = one_state("u - x/4", CYCLE, WANDER, {"system.inputs.u": {"min": -1e-9, "max": 1e-9}})
    (tmp_path / "rig.yaml").write_text(config.replace({"system.states.x.check": False}).to_yaml())
    assert cli("simulate", "rig.yaml", "--csv", "run.csv")[0] == 0
    assert read_csv("run.csv")["x"] == pytest.approx(follow(config, np.arange(31.0)), abs=1e-6)


def test_the_known_period_can_change_while_the_controller_runs():
    controller = Controller(one_state("u - x/4"))
    assert controller.config["controller.disturbance_period"] is None
    for period in (4, None):
        controller.retune({"controller.disturbance_period": period})
        assert controller.config["controller.disturbance_period"] == period


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant.cycle.x.amplitude": 1}, r"plant\.cycle\.x\.period: is missing"),
        ({"plant.cycle.x.period": 1}, r"plant\.cycle\.x\.amplitude: is missing"),
        ({"plant.wander.x.deviation": 1}, r"plant\.wander\.x\.time: is missing"),
        ({"plant.wander.x.time": 1}, r"plant\.wander\.x\.deviation: is missing"),
        ({"plant.cycle.u": {"amplitude": 1, "period": 5}}, "has no state 'u'"),
        ({"plant.wander.z": {"deviation": 1, "time": 5}}, "has no state 'z'"),
        ({"plant.cycle.x": 3}, "is a group"),
        ({"plant.cycle.x": {"amplitude": 1, "period": 0}}, "must be above 0"),
        ({"plant.cycle.x": {"amplitude": 1, "period": 0.01}}, "a tenth of a sample"),
        ({"plant.wander.x": {"deviation": -1, "time": 5}}, "must be at least 0"),
        ({"plant.wander.x": {"deviation": 1, "time": 0}}, "must be at least"),
        ({"controller.disturbance_period": 3.9}, "at least 4 samples"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(ConfigError, match=message):
        one_state("u", changes)

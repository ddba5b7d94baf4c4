"""The simulated plant, against closed forms and SciPy."""

import numpy as np
import pytest
from helpers import tanks, two_tank
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from zoo import ZOO, rig

from lodempc_ros import ConfigError
from lodempc_ros.simulation._plant import Plant


@pytest.mark.parametrize(("start", "flow"), [((0, 0), 1e-4), ((0.3, 0.3), 0), ((0.05, 0.5), 2e-5), ((0.5, 0), 0)])
def test_the_simulator_agrees_with_scipy_at_empty_equal_and_reversed_levels(start, flow):
    plant = Plant(two_tank({"plant.initial.x1": start[0], "plant.initial.x2": start[1]}))
    plant.apply({"u": flow})
    plant.advance_to(100)
    expected = solve_ivp(tanks, (0, 100), start, args=(flow,), rtol=1e-11, atol=1e-13).y[:, -1]
    assert list(plant.state.values()) == pytest.approx(expected, abs=1e-7)


def test_tanks_run_dry_and_no_further_even_with_a_leak():
    plant = Plant(two_tank({"plant.disturbance.x2": -1e-3}))
    plant.apply({"u": 0})
    for second in range(1000):
        plant.advance_to(second)
        assert min(plant.state.values()) >= 0
    assert plant.state == {"x1": 0, "x2": 0}


def test_a_stiff_plant_agrees_with_an_implicit_solver():
    plant = Plant(ZOO["stiff_motor"])
    plant.apply({"V": 5})
    plant.advance_to(2)
    motor = lambda t, x: ((5 - 2 * x[0] - 0.05 * x[1]) / 1e-6, (0.05 * x[0] - 1e-4 * x[1]) / 2e-3)  # noqa: E731
    expected = solve_ivp(motor, (0, 2), (0, 0), method="Radau", rtol=1e-10, atol=1e-12).y[:, -1]
    assert list(plant.state.values()) == pytest.approx(expected, rel=1e-6)


def test_dead_time_and_scheduled_events_act_at_their_exact_times():
    more = {"system.inputs.u.delay": 1.25, "schedule.leak.time": 2.5, "schedule.leak.disturbance.x": -0.5}
    plant = Plant(rig({"x": ("u", -9, 9, 0)}, {"u": (0, 1, 0)}, {"x": 0}, 1, 1, **more))
    plant.apply({"u": 1})
    plant.advance_to(4)
    assert plant.state["x"] == pytest.approx((4 - 1.25) - 0.5 * (4 - 2.5))


def test_sensor_faults_are_seeded_and_of_the_stated_size():
    def readings(seed):
        plant = Plant(two_tank({"plant.noise.x1": 0.002, "plant.loss": 0.2, "plant.seed": seed}))
        return np.array([plant.measure()["x1"] for _ in range(4000)])

    assert np.array_equal(readings(1), readings(1), equal_nan=True)
    assert not np.array_equal(readings(1), readings(2), equal_nan=True)
    assert np.isnan(readings(1)).mean() == pytest.approx(0.2, abs=0.02)
    assert np.nanstd(readings(1)) == pytest.approx(0.002, rel=0.05)


def test_a_plant_that_runs_away_is_an_error_not_a_nan():
    plant = Plant(rig({"x": ("x^2 + u", -2, 2, 1)}, {"u": (0, 1, 0)}, {"x": 0}, 1, 1))
    with pytest.raises(ConfigError, match="ran away"):
        plant.advance_to(50)


LOAD = {"system.loads.d": {"min": -9, "max": 9, "initial": 1}}


def integrator(rate="u", more=None):
    return rig({"x": ("u", -99, 99, 0)}, {"u": (0, 1, 0)}, {"x": 0}, 1, 1).replace(
        {"system.states.x.rate": rate, **(more or {})}
    )


def watch(config, samples, command=1):
    """The truth and the readings at each sample after a step of the input, by name."""
    plant, truth, readings = Plant(config), [], []
    for k in range(samples):
        plant.advance_to(k)
        truth.append(plant.state)
        readings.append(plant.measure())
        plant.apply({"u": command})
    return [{name: np.array([row[name] for row in rows]) for name in rows[0]} for rows in (truth, readings)]


def since(start, samples=12):
    return np.maximum(np.arange(samples) - start, 0)


def test_each_path_has_its_own_dead_time_on_top_of_the_inputs():
    more = {"system.inputs.u.delay": 9, "plant.delay.u": 0.5, "system.constants.L": 1, "plant.constants.L": 1.125}
    truth, _ = watch(integrator("u - 3*delay(u, 2*L)", more), 12)
    assert truth["x"] == pytest.approx(since(0.5) - 3 * since(2.75))


@given(st.floats(1e-4, 1), st.floats(2, 9), st.floats(0, 3), st.floats(0, 3))
def test_lags_and_dead_times_in_actuator_and_sensor_give_the_closed_form(fast, slow, dead, age):
    more = {"plant.lag.u": slow, "plant.lag.x": fast, "plant.delay.u": dead, "system.states.x.delay": age}
    truth, readings = watch(integrator("u", more), 12)
    t = since(dead)
    assert truth["x"] == pytest.approx(t + slow * np.expm1(-t / slow), abs=1e-6)
    t = since(dead + age)
    expected = t - slow - fast + (slow**2 * np.exp(-t / slow) - fast**2 * np.exp(-t / fast)) / (slow - fast)
    assert readings["x"] == pytest.approx(expected, abs=1e-6)


def test_a_load_ramps_from_where_it_is_and_acts_after_its_delay():
    up, down = {"time": 2, "ramp": 4, "loads.d": 9}, {"time": 4.5, "ramp": 2.5, "loads.d": 1}
    more = LOAD | {"schedule": {"up": up, "down": down, "step": {"time": 8, "loads.d": -2}}, "plant.lag.d": 0.7}
    truth, readings = watch(integrator("delay(d, 1.5)", more), 12)

    def load(t):
        return np.interp(t, [2, 4.5, 7], [1, 6, 1]) - 3 * (t >= 8)

    def rates(t, x):
        return load(t - 1.5), (load(t) - x[1]) / 0.7

    states = [(0, 1)]
    for start in np.arange(0, 11, 0.5):  # each corner and jump ends a piece, since SciPy may step over one
        states.append(solve_ivp(rates, (start, start + 0.5 - 1e-12), states[-1], rtol=1e-10, atol=1e-10).y[:, -1])
    expected = np.transpose(states[::2])
    assert truth["d"] == pytest.approx(load(np.arange(12.0)))
    assert np.array([truth["x"], readings["d"]]) == pytest.approx(expected, abs=1e-6)


def test_a_slow_late_analyser_reads_an_output_beside_a_prompt_sensor():
    analyser = {"value": "x^2 + u", "min": 0, "max": 200, "period": 2.5, "delay": 3.25}
    truth, readings = watch(integrator("u", {"system.outputs.y": analyser}), 12)
    assert truth["y"] == pytest.approx(since(0) ** 2 + (since(0) > 0))
    assert readings["x"] == pytest.approx(since(0))
    assert np.flatnonzero(np.isfinite(readings["y"])).tolist() == [0, 3, 5, 8, 10]
    assert readings["y"][[0, 3, 5, 8]] == pytest.approx([0, 0, 1.75**2 + 1, 4.75**2 + 1])


def test_sensors_stick_freeze_and_mend_while_the_rig_goes_on():
    events = [{"stuck.x": -5}, {"mended": "x"}, {"frozen": ["x"]}, {"mended": ["x"], "jump.x": 10}]
    schedule = {f"e{k}": {"time": 2 * k + 2, **event} for k, event in enumerate(events)}
    truth, readings = watch(integrator("u", {"schedule": schedule}), 10)
    assert truth["x"] == pytest.approx([0, 1, 2, 3, 4, 5, 6, 7, 18, 19])
    assert readings["x"] == pytest.approx([0, 1, -5, -5, 4, 5, 5, 5, 18, 19])


def test_an_input_takes_its_nearest_level_times_the_plants_gain_and_a_sensor_its_steps():
    more = {"system.inputs.u.levels": [0, 0.5, 1], "plant.gain.u": 0.8, "plant.resolution.x": 0.25}
    truth, readings = watch(integrator("u", more), 4, command=0.7)
    assert truth["x"] == pytest.approx([0, 0.4, 0.8, 1.2])
    assert readings["x"].tolist() == [0, 0.5, 0.75, 1.25]


def test_a_constant_that_others_define_follows_them_until_it_is_set_itself():
    events = {"a": {"time": 1, "constants.r": 3}, "b": {"time": 2, "constants.area": 5}}
    events["c"] = {"time": 3, "constants.r": 1}
    more = {"system.constants": {"area": "r^2", "r": 1}, "plant.constants.r": 2, "schedule": events}
    assert np.diff(watch(integrator("area", more), 5)[0]["x"]) == pytest.approx([4, 9, 5, 5])


def test_a_tank_behind_a_lagging_pump_still_runs_dry_and_no_further():
    plant = Plant(two_tank({"plant.disturbance.x2": -1e-3, "plant.lag.u": 3, "plant.lag.x1": 2}))
    plant.apply({"u": 0})
    plant.advance_to(1000)
    assert plant.state == pytest.approx({"x1": 0, "x2": 0}, abs=1e-9)

"""`controller.method: pid`: its law against the textbook's, what it does at the gate, and its derived settings."""

import json
import math

import numpy as np
import pytest
from helpers import close_loop, trial_rig
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from lodempc_ros import Config, ConfigError, Controller, load_config
from lodempc_ros.config._config import merge
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control.design.pid._search import feedback
from lodempc_ros.control.planners._pid_law import PidSettings, PidState

PID = {"controller.method": "pid"}
PI = {"controller.pid.Q": {"gain": 4.0, "integral_time": 60.0}}
AT_REST = {"system.states.T.initial": 45.0, "system.inputs.Q.initial": 40.0, "reference.T": 45.0}


def heater(*overrides):
    """T' = (0.6 Q + 21 − T) / 150, with a sample of 1 s."""
    return trial_rig("heater", {key: value for each in (PID, *overrides) for key, value in each.items()})


def first_order(pole, gain, dead_time, more=None):
    """y' = pole y + gain u, around 0."""
    values = {
        "system.constants": {"a": pole, "b": gain},
        "system.states.y": {"rate": "a*y + b*u", "min": -10, "max": 10, "initial": 0, "noise": 1e-4},
        "system.inputs.u": {"min": -10, "max": 10, "initial": 0, "delay": dead_time},
        "reference.y": 0,
        "controller.sample_time": 1,
    }
    return Config(merge({}, values | PID | (more or {})), "rig.yaml")


def loops(config):
    return InternalController(config).parts.pid.design.loops


@given(st.floats(-5, 5), *[st.just(0.0) | st.floats(0.1, 50)] * 3, st.floats(0.1, 3))
def test_the_law_and_its_frequency_response_are_the_textbooks_by_backward_differences(gain, ti, td, tf, h):
    numerator, denominator = np.array([1.1 * td, 1.0]), np.array([0.1 * td, 1.0])  # 1 + Td s / (1 + Td s / 10)
    if ti:
        numerator, denominator = (
            np.polyadd(np.polymul(numerator, [ti, 0]), denominator),
            np.polymul(denominator, [ti, 0]),
        )
    denominator, z = np.polymul(denominator, [tf, 1]), np.exp(0.1 + 0.7j)
    expected = gain * np.polyval(numerator, (1 - 1 / z) / h) / np.polyval(denominator, (1 - 1 / z) / h)
    assert feedback(np.array([z]), h, np.array([[gain], [ti], [td], [tf]]))[0, 0] == pytest.approx(expected)
    state, pulse_response = PidState(0.0, 0.0, 0.0), []
    for sample in range(300):
        state.advance(PidSettings(gain, ti, td, tf), 0.0, -1.0 if sample == 0 else 0.0, h)
        pulse_response.append(state.output)
    assert np.polyval(pulse_response[::-1], 1 / z) == pytest.approx(expected, abs=1e-7)


def test_the_users_pi_acts_on_the_noisy_readings_as_the_textbooks_does():
    readings = []
    config = heater(PI, AT_REST, {"reference.T": 47.0, "plant.noise.T": 0.1})
    run = close_loop(config, 200, lambda k, controller, values: readings.append(values["T"]))
    errors = 47.0 - np.array(readings)
    np.testing.assert_allclose(run.Q, 40.0 + 4.0 * (errors + np.cumsum(errors) / 60.0))


def test_a_lost_sample_holds_the_last_reading():
    controller = Controller(heater(PI, AT_REST, {"reference.T": 46.0}))
    commands = [controller.step({"T": reading}).command["Q"] for reading in (45.0, None, None)]
    assert commands == pytest.approx([44.0 + 4.0 * k / 60.0 for k in (1, 2, 3)])


@pytest.mark.parametrize(
    ("rule", "most"),
    [({"system.inputs.Q.max": 45.0}, 45.0), ({"system.inputs.Q.at_most": "45"}, 45.0)],
    ids=["range", "moving limit"],
)
def test_the_integral_does_not_wind_up_behind_a_limit(rule, most):
    """The plant is weaker than its file, so the reference is out of reach until it is lowered."""
    events = {"plant.constants.gain": 0.5, "schedule.lower": {"time": 1500, "reference": {"T": 42.0}}}
    run = close_loop(heater(PI, AT_REST, rule, events), 1510)
    assert run.Q[1499] == pytest.approx(most)
    error_at_the_limit = 45.0 - run.T[np.argmax(np.isclose(run.Q, most))]  # since when the integral has stood still
    assert run.Q[1500] == pytest.approx(most + 4.0 * (42.0 - run.T[1500] - error_at_the_limit), abs=0.3)


def test_the_integral_stands_still_while_the_rate_holds_the_input_back():
    run = close_loop(heater(PI, AT_REST, {"reference.T": 50.0, "system.inputs.Q.max_rate": 0.2}), 400)
    assert np.abs(np.diff(run.Q)).max() == pytest.approx(0.2)
    caught_up = np.argmax(np.diff(run.Q) < 0.199) + 1
    assert caught_up > 50
    assert run.Q[caught_up] == pytest.approx(40.0 + 4.0 * (50.0 - run.T[caught_up]), abs=1.0)


@pytest.mark.parametrize("rule", [{"levels": [0, 100], "min_hold": 5}, {"min_running": 60, "min_on_time": 10}], ids=str)
def test_a_switched_input_gives_the_output_on_average(rule):
    run = close_loop(heater(PI, AT_REST, {"system.inputs.Q": rule | {"initial": 0}}), 1200)
    assert not ((run.Q > 0) & (run.Q < 60)).any()
    assert run.T[-400:].mean() == pytest.approx(45.0, abs=0.05)
    assert np.ptp(run.T[-400:]) < 2.5


def test_it_returns_from_manual_without_a_bump():
    events = {"schedule.take": {"time": 10, "manual": {"Q": 10}}, "schedule.give": {"time": 300, "automatic": ["Q"]}}
    run = close_loop(heater(PI, AT_REST, events), 1500)
    assert run.Q[299] == 10
    assert run.Q[300] == pytest.approx(10 + 4.0 * (run.T[299] - run.T[300] + (45.0 - run.T[300]) / 60.0))
    assert run.T[-1] == pytest.approx(45.0, abs=0.02)


@pytest.mark.parametrize("samples_before", [0, 5])
def test_it_takes_over_from_what_another_has_applied(samples_before):
    controller = Controller(heater(PI, AT_REST, {"reference.T": 50.0}))
    for _ in range(samples_before):
        controller.step({"T": 45.0})
    assert controller.step({"T": 45.0}, applied={"Q": 5.0}).command["Q"] == pytest.approx(5.0 + 4.0 * 5.0 / 60.0)


def test_after_an_outage_it_leaves_the_safe_value_without_a_bump():
    def silence(k, controller, readings):
        if 20 <= k < 60:
            readings["T"] = None

    run = close_loop(heater(PI, AT_REST, {"controller.pid.Q.derivative_time": 10.0}), 60, silence)
    assert run.Q[59] == 0
    assert run.Q[60] == pytest.approx(4.0 * (45.0 - run.T[60]) / 60.0)


def test_no_check_by_the_model_stops_it_but_a_reading_out_of_range_does():
    """A PLC's loop has none, and their false alarms would be counted against the PID."""
    controller = Controller(heater(PI, AT_REST, {"reference.T": 60.0}))
    steps = [controller.step({"T": 45.0}) for _ in range(600)]
    assert steps[-1].command["Q"] == 100
    steps = [controller.step({"T": -40.0}) for _ in range(4)]
    assert (steps[-1].status, steps[-1].command["Q"]) == ("sensor_fault", 0)


def test_check_says_that_those_checks_are_off(cli, tmp_path):
    (tmp_path / "rig.yaml").write_text(heater(PI, AT_REST).to_yaml())
    code, _, err = cli("check", "rig.yaml")
    assert (code, "a stuck sensor or a dead actuator is not detected" in err) == (0, True)


def test_a_snapshot_goes_on_exactly_and_new_settings_cause_no_bump():
    config = heater(PI, AT_REST, {"reference.T": 47.0, "controller.pid.Q": {"derivative_time": 5, "filter_time": 2}})
    config = config.replace(PI)
    first, readings = Controller(config), (45.0 + 0.02 * np.arange(40)).tolist()
    for reading in readings[:20]:
        first.step({"T": reading})
    second = Controller(config, json.loads(json.dumps(first.snapshot(), allow_nan=False)))
    for reading in readings[20:-1]:
        command = first.step({"T": reading}).command
        assert second.step({"T": reading}).command == pytest.approx(command, rel=1e-12)
    change = first.step({"T": readings[-1]}).command["Q"] - command["Q"]
    second.retune({"controller.pid.Q.gain": 12.0})
    assert second.step({"T": readings[-1]}).command["Q"] - command["Q"] == pytest.approx(3 * change)


@pytest.mark.parametrize(
    ("band", "setpoint", "held"), [({"min": 40, "max": 46}, None, 43), ({"min": 40}, None, 44), ({"min": 40}, 41, 41)]
)
def test_in_a_band_it_holds_one_value(band, setpoint, held):
    config = heater(PI, AT_REST).replace({"reference.T": band, "controller.pid.Q.setpoint": setpoint})
    assert close_loop(config, 800).T[-1] == pytest.approx(held, abs=0.02)


def load_response(pole, gain, dead_time, settings):
    """The closed loop's poles and its response to a step at the input, by polynomials in z."""
    k, ti, td, tf = settings
    plant = [gain * (math.expm1(pole) / pole if pole else 1.0)], np.polymul([1, -math.exp(pole)], [1] + [0] * dead_time)
    lag = np.array([1 + td / 10, -td / 10])
    zeros = np.polyadd(np.polymul(lag, [ti + 1, -ti]), ti * td * np.array([1, -2, 1]))
    pid = k * np.polymul(zeros, [1, 0]), np.polymul(np.polymul(lag, [ti, -ti]), [1 + tf, -tf])
    closed = np.polyadd(np.polymul(plant[0], pid[0]), np.polymul(plant[1], pid[1]))
    numerator = np.polymul(plant[0], pid[1])
    numerator = np.pad(numerator, (len(closed) - len(numerator), 0))
    z = np.exp(1j * np.geomspace(1e-3, math.pi, 2000))
    peak = np.abs(np.polyval(np.polymul(plant[1], pid[1]), z) / np.polyval(closed, z)).max()
    return np.abs(np.roots(closed)).max(), peak, signal.lfilter(numerator, closed, np.ones(2000))


@pytest.mark.parametrize(
    ("pole", "gain", "dead_time"), [(-0.02, 0.04, 10), (-0.5, -1.0, 12), (0.0, 0.05, 6), (0.02, 0.1, 3)], ids=str
)
def test_derived_settings_are_robust_and_no_worse_than_simc(pole, gain, dead_time):
    (loop,) = loops(first_order(pole, gain, dead_time, {"controller.lag": 2}))
    derived = (
        loop.settings.gain,
        loop.settings.integral_time,
        loop.settings.derivative_time,
        loop.settings.filter_time,
    )
    radius, peak, response = load_response(pole, gain, dead_time, derived)
    assert radius < 1
    assert peak < 1.85
    assert load_response(pole, gain, dead_time + 2, derived)[0] < 1
    delay = dead_time + 0.5
    simc = 1 / (2 * gain * delay), min(-1 / pole if pole < 0 else math.inf, 8 * delay), 0.0, 0.0
    assert np.abs(response).sum() < np.abs(load_response(pole, gain, dead_time, simc)[2]).sum()


def test_a_noisier_sensor_gets_a_calmer_loop_and_given_settings_stay():
    def derived_gain(noise):
        (loop,) = loops(
            first_order(-0.02, 0.04, 2, {"system.states.y.noise": noise, "controller.pid.u.filter_time": 0})
        )
        assert loop.settings.filter_time == 0
        return loop.settings.gain

    assert derived_gain(0.5) < 0.03 * 20 / 0.5 < derived_gain(1e-4)


def test_tanks_whose_direct_pairs_have_negative_relative_gains_are_paired_crosswise():
    """Johansson's tanks, with γ1 + γ2 < 1. Settings that are given spare the search."""
    settings = {f"controller.pid.{name}": {"gain": 0.1, "integral_time": 200} for name in ("v1", "v2")}
    assert [loop.signal for loop in loops(load_config("quadruple_tank", PID | settings))] == [1, 0]
    direct = {"system.constants": {"gamma1": 0.7, "gamma2": 0.6}}
    assert [loop.signal for loop in loops(load_config("quadruple_tank", PID | settings | direct))] == [0, 1]


def test_a_loop_that_is_derived_beside_a_given_one_settles_despite_their_coupling():
    """The given one has Luyben's settings for Wood and Berry's column."""
    given_loop = {"controller.pid.reflux": {"gain": 0.375, "integral_time": 8.29 * 60}}
    run = close_loop(load_config("distillation_column", PID | given_loop), 15_000)
    assert (run.top[-1], run.bottom[-1]) == pytest.approx((1.0, 0.0), abs=0.01)


def test_a_slowed_setpoint_keeps_the_limit_of_another_signal():
    config = load_config("two_tank", PID)
    run = close_loop(config, 1200)
    assert run.x1.max() <= 0.6
    assert run.x2[-1] == pytest.approx(0.293578, abs=0.002)
    unslowed = {"controller.pid.u": {"gain": 1.0e-3, "integral_time": 70, "derivative_time": 47}}
    assert close_loop(config.replace(unslowed), 300).x1.max() > 0.62


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("cart_pendulum", {}, "controller.pid.force.gain: cannot be derived: no PID was found from position"),
        ("two_tank", {"controller.pid.u.signal": "u"}, "'u' is no measured state or output"),
        ("two_tank", {"controller.pid.u.integral_time": 1e-300}, "or 0 for no integral action"),
        ("two_tank", {"controller.pid.v.gain": 1}, "the rig has no input 'v'"),
        ("two_tank", {"controller.pid.u": {"signal": "x1", "gain": 0, "integral_time": 0}}, "x1 has no reference"),
        ("two_tank", {"controller.pid.u": {"setpoint": 3, "gain": 0, "integral_time": 0}}, "within the limits of x2"),
        ("two_tank", {"system.states.x2": {"measured": False, "trip_max": None}}, "x2 has no sensor"),
    ],
)
def test_it_says_why_there_can_be_no_pid(name, overrides, message):
    with pytest.raises(ConfigError, match=message):
        Controller(load_config(name, PID | overrides))

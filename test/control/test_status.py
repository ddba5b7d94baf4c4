"""The status judges each signal by itself, and forgives only its own noise and the ripple that it must have."""

import numpy as np
import pytest
from helpers import close_loop
from zoo import rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.control.commands._ripple import least_ripple
from lodempc_ros.model._structure import LinearSystem, find_loops

MISSES = {"reference_missed", "reference_unreachable"}


def heater(states=None, inputs=None, reference=None, **keys):
    states = {"T": ("(50*u + 20 - T)/400", 0, 100, 20)} | (states or {})
    return rig(states, {"u": (0, 1, 0)} | (inputs or {}), {"T": 60} | (reference or {}), 5, 1, **keys)


def weak(config, power):
    return config.replace({"plant.rates.T": f"({power}*u + 20 - T)/400"})


def with_a_flow(**keys):
    return heater({"q": ("(v - q)/40", 0, 10, 5)}, {"v": (0, 10, 5)}, {"q": 5}, **keys)


@pytest.mark.parametrize(("power", "statuses"), [(36, {"reference_unreachable"}), (50, {"ok"})])
def test_another_sensors_noise_neither_hides_a_miss_nor_makes_one(power, statuses):
    run = close_loop(weak(with_a_flow(system__states__q__noise=0.5), power), 20_000)
    assert set(run.statuses[-1000:]) == statuses


def test_another_loops_progress_does_not_hide_a_miss():
    ramps = {"times": np.arange(0, 20_000, 100), "values": {"q": np.resize([2.0, 2.0, 8.0, 8.0], 200)}}
    run = close_loop(weak(with_a_flow(), 36), 20_000, lambda k, controller, _: k or controller.set_profile(**ramps))
    assert set(run.statuses[-1000:]) <= MISSES


@pytest.mark.parametrize("steps", [{"levels": [0, 1], "min_hold": 120}, {"min_running": 0.9, "min_on_time": 120}])
@pytest.mark.parametrize(("power", "is_missed"), [(36, True), (50, False)])
def test_a_ripple_is_forgiven_only_while_the_input_must_switch(steps, power, is_missed):
    config = weak(heater(**{f"system__inputs__u__{key}": value for key, value in steps.items()}), power)
    late = set(close_loop(config, 20_000).statuses[-1000:])
    assert late <= MISSES if is_missed else late == {"ok"}


@pytest.mark.parametrize(("amperes", "is_beyond"), [(15, True), (11.9, False)])
def test_the_steps_of_a_meter_are_not_forgiven_as_noise(amperes, is_beyond):
    meter = {"value": "10*u", "min": -12, "max": 12}
    config = heater(system__inputs__u__levels=[0, 1], system__inputs__u__min_hold=10)
    config = config.replace({"system.outputs.current": meter})

    def short_circuit(k, _, readings):
        readings["current"] *= amperes / 10 if k > 1000 else 1

    run = close_loop(config, 10_000, short_circuit)
    while_on = [status for status, u in zip(run.statuses[1100:], run.u[1099:], strict=False) if u]
    assert {status == "limit_violated" for status in while_on} == {is_beyond}


@pytest.mark.parametrize("limit", [{"max": 500}, {"max": 900, "at_most": "500 + 0*T"}])
def test_an_estimate_beyond_its_limit_is_never_ok(limit):
    states = {
        "element": ("(900*u - (element - T))/30", 0, limit["max"], 20),
        "T": ("(0.2*(element - T) - (T - 20))/600", 0, 200, 20),
    }
    keys = {f"system.states.element.{key}": value for key, value in (limit | {"measured": False}).items()}
    config = rig(states, {"u": (0, 1, 0)}, {"T": 60}, 2, 1).replace(keys)
    controller = Controller(config)
    steps = [controller.step({"T": 20 + 0.002 * k * k}, {"u": 1.0}) for k in range(25)]
    beyond = [step for step in steps if step.estimate["element"] > 505]
    assert len(beyond) > 5
    assert "ok" not in {step.status for step in beyond}


def test_retune_checks_the_reference_in_force_and_what_is_to_come():
    config = heater(system__states__T__initial=40)
    controller = Controller(config)
    with pytest.raises(ConfigError, match=r"60\.00 is outside the limits of T"):
        controller.retune({"system.states.T.max": 50})
    controller.set_profile([100, 200], {"T": [55, 40]})
    with pytest.raises(ConfigError, match=r"60\.00 is outside the limits of T"):
        controller.retune({"system.states.T.max": 58})
    controller.set_reference({"T": 40})
    controller.retune({"system.states.T.max": 50})
    restored = Controller(config, controller.snapshot())
    assert (restored.reference, restored.config.states[0].max) == ({"T": 40}, 50)
    with pytest.raises(ConfigError, match=r"55\.00 is outside the limits of T"):
        restored.set_reference({"T": 55})


def test_retune_checks_the_events_that_are_to_come_and_not_the_past_ones():
    events = {"a": {"time": 10, "reference": {"T": 65}}, "b": {"time": 50, "reference": {"T": 40}}}
    controller = Controller(heater(reference={"T": 30}).replace({"schedule": events}))
    with pytest.raises(ConfigError, match=r"schedule\.a\.reference\.T"):
        controller.retune({"system.states.T.max": 50})
    for _ in range(12):
        controller.step({"T": 20})
    controller.retune({"system.states.T.max": 50})
    assert controller.config.states[0].max == 50


def test_the_least_ripple_is_the_peak_after_one_pulse():
    """Of two equal lags, whose answer to a short pulse of area A peaks at A / (e τ)."""
    config = heater(system__inputs__u__levels=[0, 0.25, 1])
    a, c = np.array([[-1, 0], [1, -1]]) / 400, np.array([[0.0, 1.0]])
    ripple = least_ripple(config, LinearSystem(a, np.array([[1 / 400], [0]]), c, np.zeros((1, 1))))
    assert ripple[0, 0] == pytest.approx(0.75 * 5 / (np.e * 400), rel=0.05)


def test_signals_that_have_no_effect_on_each_other_are_in_different_loops():
    a, b = np.array([[-1.0, 0, 0], [0, -1, 0], [1, 0, -1]]), np.array([[0.0, 1], [1, 0], [0, 0]])
    rows = np.vstack([np.eye(5), [0, 1, 0, 0, 0]])
    assert find_loops(LinearSystem(a, b, rows[:, :3], rows[:, 3:])).tolist() == [0, 1, 0, 1, 0, 1]

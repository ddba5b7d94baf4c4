"""Expressions, Jacobians, equilibria and the simulator, against Python's own arithmetic and SciPy."""

import math

import numpy as np
import pytest
from helpers import two_tank
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from zoo import ZOO, rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.config._expression import parse
from lodempc_ros.model._equilibrium import Equilibria
from lodempc_ros.model._model import Model
from lodempc_ros.simulation._plant import Plant


def model_of(rate, **constants):
    more = {f"system.constants.{name}": value for name, value in constants.items()}
    return Model(rig({"x": (rate, -2, 2, 0)}, {"u": (-2, 2, 0)}, {"x": 0}, 1, 1, **more))


def unary(template, function):
    return lambda a: (template.format(a[0]), lambda x, u: function(a[1](x, u)))


def binary(template, function):
    return lambda a, b: (template.format(a[0], b[0]), lambda x, u: function(a[1](x, u), b[1](x, u)))


UNARY = [
    *(unary(name + "({})", getattr(math, name)) for name in ("sin", "cos", "tanh", "atan")),
    unary("-({})", lambda a: -a),
    unary("abs({})", abs),
    unary("({})^2", lambda a: a * a),
    unary("exp(sin({}))", lambda a: math.exp(math.sin(a))),
    unary("sqrt(1 + abs({}))", lambda a: math.sqrt(1 + abs(a))),
    unary("log10(2 + cos({}))", lambda a: math.log10(2 + math.cos(a))),
]
BINARY = [
    binary("({}) - ({})", lambda a, b: a - b),
    binary("({}) * ({})", lambda a, b: a * b),
    binary("({}) / (2 + sin({}))", lambda a, b: a / (2 + math.sin(b))),
    binary("(2 + sin({}))**cos({})", lambda a, b: (2 + math.sin(a)) ** math.cos(b)),
    binary("max({}, {})", max),
    binary("min({}, {})", min),
    binary("atan2({}, 2 + sin({}))", lambda a, b: math.atan2(a, 2 + math.sin(b))),
]
LEAVES = st.sampled_from([("x", lambda x, u: x), ("u", lambda x, u: u), ("1.5", lambda x, u: 1.5)])
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: (
        st.builds(lambda f, a: f(a), st.sampled_from(UNARY), inner)
        | st.builds(lambda f, a, b: f(a, b), st.sampled_from(BINARY), inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=100)
@given(EXPRESSIONS)
def test_compiled_rates_and_jacobians_agree_with_python(expression):
    text, function = expression
    assume(text.count("(") < 25)
    model, x, u, h = model_of(text), 0.3719, -0.8123, 1e-6
    assert model.rates_at([x, u])[0] == pytest.approx(function(x, u), rel=1e-11, abs=1e-13)
    slopes = [(function(x + h, u) - function(x - h, u)) / (2 * h), (function(x, u + h) - function(x, u - h)) / (2 * h)]
    assert np.hstack(model.linearise([x, u]))[0] == pytest.approx(slopes, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2^-1*4", 2), ("8/4/2", 1), ("1-2-3", -4)])
def test_precedence_is_pythons(text, value):
    assert parse(text, []) == value


def test_any_name_is_just_a_name():
    names = {"E": 2, "I": 3, "S": 5, "N": 7, "gamma": 11, "beta": 13, "lambda": 17, "pi": 19, "sin": 23}
    assert model_of("*".join(names) + "*x", **names).rates_at([1, 0])[0] == math.prod(names.values())


def test_a_whole_exponent_by_name_keeps_the_sign_of_its_base():
    assert model_of("x^n", n=3).rates_at([-2, 0])[0] == -8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').getcwd()", "unknown function"),
        ("x.real", "operator"),
        ("[x for x in x]", "a number, a name"),
        ("2 x", "operator"),
        ("x(1 + x)", r"Write x\*"),
        ("sqrt(x, x)", "takes 1"),
        ("9**9**9**9", "not a finite"),
        ("1e999", "not a finite"),
        ("x/0", "division by zero"),
        ("(" * 200 + "x" + ")" * 200, "nested"),
        ("-" * 3000 + "x", "nested"),
        ("x+" * 3000 + "x", "limit is 4000"),
    ],
    ids=range(12),
)
def test_what_is_not_arithmetic_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text, ["x"])


@pytest.mark.parametrize("text", ["x/(u - u)", "k**k**k**k", "log(-1 - x^2)"])
def test_a_rate_that_is_never_finite_is_refused(text):
    with pytest.raises(ConfigError, match="rate: is infinite or undefined"):
        model_of(text, k=9)


@pytest.mark.parametrize("point", [(0, 0, 0), (0.3, 0.3, 0), (0.3, 0, 0)])
def test_the_jacobian_is_finite_and_coupled_at_empty_tanks_and_equal_levels(point):
    a, _ = Model(two_tank()).linearise(point)
    assert np.isfinite(a).all()
    assert a[1, 0] > 0


@given(st.floats(0, 0.3))
def test_the_equilibrium_is_torricellis(level):
    config = two_tank()
    point = Equilibria(Model(config)).find({"x2": level})
    assert point[:2] == pytest.approx([2 * level, level], abs=1e-8)
    assert point[2] == pytest.approx(2.5e-5 * math.sqrt(2 * 9.81 * level), abs=1e-10)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (two_tank({"reference.x2": 0.4}), r"unreachable: its equilibrium needs x1 = 0\.8"),
        (rig({"x": ("x - x^3 + u", -2, 2, 0)}, {"u": (-1, 1, 0)}, {"u": 0}, 1, 1), "ambiguous"),
        (ZOO["braking_mass"].replace({"reference.v": 0}), "ambiguous"),
        (ZOO["braking_mass"].replace({"reference.v": 1}), "no equilibrium"),
        (ZOO["braking_mass"].replace({"system.states.p.measured": False}), "not detectable: p"),
        (ZOO["uncontrollable_ambient"].replace({"system.states.e.rate": "0.05*e"}), "not stabilisable: e"),
    ],
)
def test_a_rig_that_cannot_be_held_says_why(config, message):
    with pytest.raises(ConfigError, match=message):
        Controller(config)


def tanks(t, x, u):
    flow = 2.5e-5 * np.sign(x[0] - x[1]) * math.sqrt(2 * 9.81 * abs(x[0] - x[1]))
    return (u - flow) / 0.015, (flow - 2.5e-5 * math.sqrt(2 * 9.81 * max(x[1], 0))) / 0.015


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

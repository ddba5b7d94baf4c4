"""Expressions, Jacobians and equilibria, against Python's own arithmetic, SymPy and finite differences."""

import math

import numpy as np
import pytest
from helpers import two_tank
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from zoo import ZOO, rig

from lodempc_ros import ConfigError, Controller
from lodempc_ros.config.equations._expression import FUNCTIONS, parse
from lodempc_ros.model._equilibrium import Equilibria
from lodempc_ros.model._model import Model, differentiate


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
    model = Model(config)
    point = model.unscale(Equilibria(model).find({"x2": level}).point)
    assert point[:2] == pytest.approx([2 * level, level], abs=1e-8)
    assert point[2] == pytest.approx(2.5e-5 * math.sqrt(2 * 9.81 * level), abs=1e-10)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (two_tank({"reference.x2": 0.4}), r"Tank 2 = 0\.4000 m is unreachable: .* needs Tank 1 = 0\.8000 m"),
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


def linear_rig(rate, more):
    return rig({"x": ("u", -2, 2, 0)}, {"u": (0, 4, 0)}, {"x": 0}, 1, 1).replace({"system.states.x.rate": rate, **more})


@pytest.mark.parametrize("function", [name for name in FUNCTIONS if name not in ("min", "max", "atan2")])
def test_every_functions_slope_is_sympys(function):
    import sympy

    x, u = sympy.symbols("x u", positive=True)
    known = {"abs": sympy.Abs, "log10": lambda value: sympy.log(value, 10)}
    exact = (known.get(function) or getattr(sympy, function))(x * u) * u**-2
    slopes = [float(exact.diff(variable).subs({x: 0.6, u: 0.7})) for variable in (x, u)]
    assert np.hstack(model_of(f"{function}(x*u)*u^-2").linearise([0.6, 0.7]))[0] == pytest.approx(slopes, rel=1e-12)


def test_the_deepest_nesting_and_a_long_chain_of_shared_definitions_compile():
    chain = {f"system.definitions.d{k}": f"(d{k + 1} + d{k + 1}*d{k + 1}^0)/2" for k in range(200)}
    chain["system.definitions.d200"] = "tanh(" * 32 + "x" + ")" * 32
    value, slope = 0.9, 1.0
    for _ in range(32):
        value, slope = math.tanh(value), slope / math.cosh(value) ** 2
    model = Model(linear_rig("d0", chain))
    assert (model.rates_at([0.9, 0])[0], model.linearise([0.9, 0])[0][0, 0]) == pytest.approx((value, slope))


@given(st.lists(st.integers(-30, 30), min_size=2, max_size=9, unique=True), st.randoms())
@settings(max_examples=10)
def test_a_table_is_numpys_interpolation_with_a_slope_up_to_its_very_ends(knots, random):
    x = np.sort(knots) / 10
    y = np.array([random.uniform(-5, 5) for _ in x])
    model = Model(linear_rig("f(x) + k", {"system.tables.f": {"x": x, "y": y}, "system.constants.k": "f(0.123)"}))
    for point in (*x, *np.linspace(-4, 4, 23)):
        assert model.rates_at([point, 0])[0] == pytest.approx(np.interp([point, 0.123], x, y).sum())
    slopes = [model.linearise([point, 0])[0][0, 0] for point in (x[0] - 1, *x, x[-1] + 1)]
    assert slopes == pytest.approx([0, *np.diff(y) / np.diff(x), (y[-1] - y[-2]) / (x[-1] - x[-2]), 0])


MIXED = {
    "system.constants": {"r": 2, "area": "pi*r^2", "unused": 7, "L": 3},
    "system.inputs.u.delay": 1,
    "system.loads.d": {"min": 10, "max": 20, "initial": 12},
    "system.outputs.y": {"value": "x*d + 5*delay(u, 2)", "min": -10, "max": 30},
}
MIXED_RATE = "(5*delay(u, 2*L) - 0.25*delay(u, 2) - y + delay(d, 4))/area"


def test_taps_are_each_drive_at_its_shortest_dead_time_and_then_the_rest():
    model = Model(linear_rig(MIXED_RATE, MIXED))
    assert (model.n, model.m, model.l, model.p, model.t) == (1, 1, 1, 1, 4)
    assert [model.names[index] for index in model.tap_signal] == ["u", "d", "u", "d"]
    assert model.tap_delay.tolist() == [3, 0, 7, 4]
    assert model.linearise(model.initial)[1] == pytest.approx(np.array([[-0.25 / (4 * math.pi)]]))


def test_the_kernels_scale_rates_and_outputs_and_use_the_parameters_that_they_are_given():
    model = Model(linear_rig(MIXED_RATE, MIXED))
    assert list(zip(model.parameter_names, model.parameters, strict=True)) == [("r", 2), ("", 5), ("", 0.25)]

    def exact(w):
        x, early, load, late, old_load = np.array([-2, 0, 10, 0, 10]) + w * [4, 4, 10, 4, 10]
        y = x * load + 6 * early
        return np.array([(6 * late - 0.5 * early - y + old_load) / (9 * math.pi) / 4, (y + 10) / 40])

    w, parameters = np.array([0.9, 0.2, 0.3, 0.6, 0.8]), np.array([3, 6, 0.5])
    slopes = np.column_stack([(exact(w + h) - exact(w - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    values, jacobian = np.zeros(2), np.zeros((2, 5))
    differentiate(model, parameters, w, values, jacobian)
    for found in (values, model.jacobian_at(w, parameters)[0]):
        assert found == pytest.approx(exact(w))
    for found in (jacobian, model.jacobian_at(w, parameters)[1]):
        assert found == pytest.approx(slopes, abs=1e-8)


def test_other_numbers_and_limits_run_on_the_same_machine_code():
    first = Model(linear_rig(MIXED_RATE, MIXED))
    changes = {"system.constants.r": 1, "system.constants.L": 9, "system.states.x.max": 5}
    second = Model(linear_rig(MIXED_RATE.replace("0.25", "77"), MIXED).replace(changes))
    assert second.values.address == first.values.address
    assert second.rates_at([0, 1, 12]) == pytest.approx([(12 - 77) / math.pi])


@pytest.mark.parametrize(
    ("pasted", "plain"),
    [
        ("np.sqrt(x) + math.pi*numpy.e", "sqrt(x) + pi*exp(1)"),
        ("np.maximum(x, np.arctan(x))", "max(x, atan(x))"),
        ("2.5e−5·x² – π×x", "2.5e-5*x^2 - pi*x"),
        ("max(0,2*x) + max(x-1,0) + pow(x+1,2)", "max(0, 2*x) + max(x - 1, 0) + (x + 1)^2"),
    ],
)
def test_pasted_code_and_typeset_signs_mean_what_they_look_like(pasted, plain):
    assert parse(pasted, ["x"]) == parse(plain, ["x"])


@pytest.mark.parametrize(
    "text", ["max(x, 0,001)", "min(x,0,5)", "max(x, 1,5*x)", "sqrt(0,5*x)", "x*9,81", "min(1,05*x)"]
)
def test_a_decimal_comma_is_refused_by_name(text):
    with pytest.raises(ValueError, match="decimal comma"):
        parse(text, ["x"])

"""`from_control`, against python-control's own responses."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lodempc_ros import ConfigError, from_control, linearise, load_config, simulate

control = pytest.importorskip("control")
s = control.tf("s")
LAGS = 2 / (10 * s + 1) / (3 * s + 1)
SPAN = {"min": -2, "max": 2}


def limits(system, inputs=2.0, outputs=2.0):
    """With a reference for the first output."""
    overrides = {f"reference.{system.output_labels[0]}": np.ravel(outputs)[0] / 2}
    for group, labels, sizes in (("inputs", system.input_labels, inputs), ("outputs", system.output_labels, outputs)):
        for label, size in zip(labels, np.broadcast_to(sizes, len(labels)), strict=True):
            overrides[f"system.{group}.{label}"] = {"min": -size, "max": size}
    return overrides


def matrix(rows):
    return control.tf(*([[getattr(path, part)[0][0] for path in row] for row in rows] for part in ("num", "den")))


def pade(seconds, order):
    return control.tf(*control.pade(seconds, order))


def written(config):
    """The file's linear equations as a state-space model, by working them out. That compiles nothing."""
    equations, n = config.equations, len(config.states)
    names = [signal.name for signal in (*config.states, *config.inputs, *config.loads)]
    trees = [equations.tree(f"{state.key}.rate") for state in config.states] + [each.name for each in config.outputs]
    whole = np.array(
        [[equations.value(tree, {k: float(k == name) for k in names}) for name in names] for tree in trees]
    )
    return control.ss(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:])


WOOD_BERRY = [[(12.8, 16.7, 1), (-18.9, 21, 3)], [(6.6, 10.9, 7), (-19.4, 14.4, 3)]]
MODELS = {
    "feedthrough": ((8 * s + 1) / (5 * s + 1), 1, 1),
    "integrators": (1 / s**3, 3, 1),
    "unstable": (1 / (s - 1) / (s + 3), 2, 1),
    "undamped": (1 / (s**2 + 1), 2, 1),
    "cancelled": ((s - 1) / ((s - 1) * (s + 1)), 1, 1),
    "nearly cancelled": ((s + 1.001) / ((s + 1) * (s + 5)), 2, 1),
    "Padé": (LAGS * pade(15, 8), 10, 0.1),
    "slow": (3e-3 / (36000 * s + 1) / (900 * s + 1) / (60 * s + 1), 3, 1e-3),
    "fast": (1e12 / (s**2 + 2e3 * s + 1e8) / (s + 1e4), 3, 1e4),
    "stiff": (1 / (1e4 * s + 1) / (1e-4 * s + 1), 2, 1),
    "column": (matrix([[k / (lag * s + 1) * pade(late, 2) for k, lag, late in row] for row in WOOD_BERRY]), 10, 0.1),
    "shared integrator": (matrix([[1 / s / (s + 1), 2 / s / (3 * s + 1)]]), 3, 1),
    "shared unstable pole": (matrix([[1 / (s - 1), 0 * s], [2 / (s - 1), 1 / (s + 1)]]), 2, 1),
    "an integrator for each": (matrix([[1 / s, 1 / s], [1 / s, 2 / s]]), 2, 1),
}


@pytest.mark.parametrize(("system", "order", "frequency"), MODELS.values(), ids=MODELS)
def test_a_transfer_function_keeps_its_response_with_the_fewest_states(system, order, frequency):
    config, points = from_control(system, limits(system)), 1j * frequency * np.array([0.013, 0.4, 3.1])
    assert len(config.states) == order
    assert written(config)(points) == pytest.approx(system(points), rel=1e-7, abs=1e-12)
    assert {(state.min, state.max, state.measured) for state in config.states} == {(-1, 1, False)}


def test_after_a_reduction_the_input_drives_only_the_first_state():
    """The estimator's disturbance goes there, and so stands for an error of the input."""
    system = matrix([[(s**2 - 19) / s**2 / (s**2 - 21)], [-2 / (s**2 - 21)]])
    assert (written(from_control(system, limits(system))).B[:, 0] != 0).tolist() == [True, False, False, False]


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_random_matrices_of_transfer_functions_in_any_units(seed):
    random = np.random.default_rng(seed)
    (m, p), time = random.integers(1, 4, 2), 10.0 ** random.integers(-1, 4)
    poles = np.array([random.choice([0.0, 0.3, -0.3]), -1.0, -4.0]) / time
    inputs, outputs = 10.0 ** random.integers(-4, 5, m), 10.0 ** random.integers(-4, 5, p)
    b, c = random.uniform(0.5, 2, (3, m)) / inputs / time, random.uniform(0.5, 2, (p, 3)) * outputs[:, None]
    rows = [[sum(c[i, k] * b[k, j] / (s - poles[k]) for k in range(3)) for j in range(m)] for i in range(p)]
    config = from_control(matrix(rows), limits(matrix(rows), inputs, outputs))
    assert np.sort(written(config).poles()) * time == pytest.approx(np.sort(poles) * time, abs=1e-6)
    assert written(config)(1j / time, squeeze=False) == pytest.approx(c / (1j / time - poles) @ b, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    "plant", [LAGS, control.ss([[0, 1], [2, -1]], [[0], [3]], [[1, 0]], 0)], ids=["lags", "unstable"]
)
def test_the_loop_is_that_of_the_model_and_reaches_its_reference(plant):
    config = from_control(plant, limits(plant))
    run = simulate(config)
    held = control.c2d(control.ss(plant), config.sample_time)
    first = slice(40)  # an unstable model would magnify the rounding
    expected = control.forced_response(held, U=run["u[0]"][first]).outputs
    assert run["y_0"][first] == pytest.approx(expected, abs=1e-4)
    assert (run.summary["outcome"], run["y[0]"][-1]) == ("good", pytest.approx(1, abs=1e-3))
    assert linearise(config).to_control()(0.3j)[-1, 0] == pytest.approx(plant(0.3j))


@settings(max_examples=8)
@given(st.integers(0, 2**32))
def test_derived_limits_are_wider_than_the_states_can_go_but_of_that_size(seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.integers(-5, 6, 3)
    a = random.normal(size=(3, 3))
    a -= (np.linalg.eigvals(a).real.max() + 0.5) * np.eye(3)
    b, c = random.normal(size=(3, 1)), random.normal(size=(1, 3))
    states = control.impulse_response(control.ss(a, b, np.eye(3), 0), np.linspace(0, 20, 400), squeeze=False).outputs
    furthest = 2 * np.abs(states[:, 0]).sum(axis=1) * 0.05  # for the worst input within ±2
    system = control.ss(a * units[:, None] / units, b * units[:, None], c / units, 0)
    config = from_control(system, limits(system, outputs=np.abs(c) @ furthest))
    ratios = np.array([state.max for state in config.states]) / units / furthest
    assert ((ratios > 1.5) & (ratios < 20)).all(), ratios


def test_a_state_space_model_keeps_its_states_and_an_output_may_be_one():
    a, b = [[-1, 0, 0], [1, -2, 1], [0, 0, -3]], [[1], [0], [0]]
    system = control.ss(a, b, [[0, 1, 0]], 0, states=["flow", "level", "leak"], inputs="pump", outputs="level")
    config = from_control(system, limits(system) | {"system.states.flow": {"max": 0.5, "initial": 0.1}})
    assert [(each.name, each.measured) for each in config.states] == [("flow", False), ("level", True), ("leak", False)]
    flow, level, leak = config.states
    assert (config.outputs, flow.max, flow.initial, level.max) == ((), 0.5, 0.1, 2)
    assert flow.min < -2
    assert leak.max > 0.1  # though nothing moves it


def test_labels_that_are_no_names_or_clash(tmp_path):
    labels = {"states": ["t", "x"], "inputs": ["flow rate", "flow_rate", "x"], "outputs": ["x", "2nd θ [°C]"]}
    system = control.ss([[-1, 0], [0, -2]], [[1, 2, 3], [4, 5, 6]], [[1, 1], [0, 7]], 0, **labels)
    config = from_control(system, limits(system, inputs=[1, 2, 3]) | {"plant": {"gain": {"flow rate": 1.5, "x": 2}}})
    assert [each.name for each in config.signals] == ["t_2", "x_3", "flow_rate_2", "flow_rate", "x_2", "x", "y_2nd_θ_C"]
    assert [each.label for each in config.signals] == [label for group in labels.values() for label in group]
    assert ([each.max for each in config.inputs], dict(config.reference)) == ([1, 2, 3], {"x": 1})
    assert config.section("plant.gain") == {"flow_rate_2": 1.5, "x_2": 2}
    (tmp_path / "rig.yaml").write_text(config.to_yaml())
    assert written(load_config(tmp_path / "rig.yaml"))(1j) == pytest.approx(system(1j))


def test_an_input_may_be_a_load_and_overrides_may_be_nested_expressions():
    system = control.tf([[[1], [3]]], [[[2, 1], [5, 1]]], inputs=["wind", "heat"], outputs="y")
    signals = {"loads": {"wind": SPAN}, "inputs": {"heat": {"min": 0, "max": "2*k"}}, "outputs": {"y": SPAN}}
    config = from_control(system, {"system": signals | {"constants": {"k": 4}}, "reference": {"y": {"min": 1}}})
    assert (config.loads[0].name, config.inputs[0].max, config.bands["y"]) == ("wind", 8, (1, np.inf))
    assert written(config).dcgain() == pytest.approx(np.array([[3, 1]]))


@pytest.mark.parametrize(
    ("system", "start", "output", "input"),
    [
        (LAGS, {}, 0, 0),
        (LAGS, {"system.inputs.u[0].initial": 0.4}, 0.8, 0.4),
        (LAGS, {"system.inputs.u[0].levels": [0.5, 1]}, 1, 0.5),
        (LAGS, {"system.outputs.y[0].initial": 0.6}, 0.6, 0.3),
        (LAGS / s, {"system.outputs.y[0].initial": 0.6}, 0.6, 0),
    ],
)
def test_it_starts_at_rest(system, start, output, input):
    config = from_control(system, limits(system) | start)
    assert (config.outputs[0].initial, config.inputs[0].initial) == pytest.approx((output, input), abs=1e-9)
    rates = written(config).dynamics(0, [state.initial for state in config.states], [input])
    assert rates == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("system", "more", "seconds"),
    [
        (1 / (100 * s + 1), {}, 7),  # half-way after 100 ln 2
        (1 / (1e7 * s + 1), {}, 7e5),
        (1 / (100 * s + 1), {"system.inputs.u[0].delay": 130}, 20),
        (1000 / (10 * s + 1) * pade(4, 1), {}, 0.4),
        (0.01 / (s - 2), {}, 0.1),
        (LAGS, {"controller.sample_time": "0.25"}, 0.25),
    ],
)
def test_the_sample_time_suits_the_model(system, more, seconds):
    assert from_control(system, limits(system) | more).sample_time == seconds


@pytest.mark.parametrize("system", [LAGS, control.ss(1 / s / (s**2 + s + 4)), matrix([[LAGS, 1 / (s - 0.1)]])])
def test_a_discrete_time_model_becomes_the_one_that_it_samples(system):
    if system.issiso():
        sampled = control.c2d(system, 0.3)
    else:
        parts = [control.c2d(system[0, j], 0.3) for j in range(2)]
        sampled = control.tf([[each.num[0][0] for each in parts]], [[each.den[0][0] for each in parts]], 0.3)
    config = from_control(sampled, limits(sampled))
    assert (config.sample_time, written(config)(0.2j)) == (0.3, pytest.approx(system(0.2j), rel=1e-7))


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (matrix([[LAGS, s + 1]]), r"from u\[1\] to y\[0\] is improper"),
        (control.tf(2, 1), "at least one state"),
        (control.tf([1], [1, np.nan]), "not a finite"),
        (control.tf([1], [1, -0.5], True), "discrete time, but has no sample time"),
        (control.tf([1], [1, -0.5, 0], 1), r"discrete time, with a pole at z = 0,.+\.delay"),
        (control.ss(-0.5, 1, 1, 0, 1), "discrete time, with a pole at z = -0.5"),
        (control.ss(np.diag([-1, 1]), [[1], [1]], [[1, 0]], 0), "x_1: does not settle by itself"),
        (control.ss(-1, 0, 1, 0), "no input moves y_0"),
    ],
)
def test_a_model_that_is_no_rig_is_refused(system, message):
    with pytest.raises(ConfigError, match=message):
        from_control(system, limits(system))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"system.inputs.u[0]": {"min": 0}}, r"lack system\.inputs\.u_0\.max\."),
        ({"system.outputs.y[0]": {}}, r"lack system\.outputs\.y_0\.min, system\.outputs\.y_0\.max\."),
        ({"reference.y[0]": None}, "reference: needs at least one signal"),
        ({"reference.level": 1}, r"reference\.level: the model has no such signal.+system\.outputs\.y_0"),
        ({"system.inputs.pump.max": 1}, "pump: the model has no such signal"),
        ({"system.inputs.u_0.min": 2}, "2 must be below max"),
        ({"system.inputs.u_0.max": np.inf}, "must be a finite number"),
        ({"controler.lag": 1}, "Did you mean 'controller.lag'"),
    ],
)
def test_bad_overrides_are_named(change, message):
    with pytest.raises(ConfigError, match=message):
        from_control(LAGS, limits(LAGS) | change)


def test_another_kind_of_model_is_refused():
    with pytest.raises(TypeError, match="not a FrequencyResponseData"):
        from_control(control.frd([1], [1]), {})


def test_without_python_control_the_extra_is_named(monkeypatch):
    model = linearise(load_config("two_tank"))
    monkeypatch.setitem(sys.modules, "control", None)
    for call in (model.to_control, lambda: from_control(LAGS, {})):
        with pytest.raises(ValueError, match=r"needs control\..+pip install 'control>=.+the `control` extra"):
            call()

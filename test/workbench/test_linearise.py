"""`linearise`, against Jacobians derived by hand."""

import numpy as np
import pytest
from helpers import heater

from lodempc_ros import ConfigError, linearise, load_config

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("level", [0.01, 0.25])
def test_two_tanks_in_the_files_units(level):
    model = linearise(load_config("two_tank", {"reference.x2": level}))
    flow = 2.5e-5 * np.sqrt(2 * 9.81 * level)
    slope = flow / (2 * level) / 0.015  # the valves are equal, and so are their heads
    assert model.operating_point == pytest.approx({"x1": 2 * level, "x2": level, "u": flow})
    assert model.a == pytest.approx(slope * np.array([[-1, 1], [1, -2]]))
    assert model.b == pytest.approx(np.array([[1 / 0.015], [0]]))
    assert (model.c.tolist(), model.d.tolist(), model.dead_times) == ([[1, 0], [0, 1]], [[0], [0]], {})


def test_outputs_follow_the_states_and_loads_stand_apart():
    with pytest.warns(UserWarning, match=r"leaves out the dead times of lab \(3 s\)"):
        model = linearise(heater())
    assert (model.outputs, model.inputs, model.loads) == (("θ", "kelvin", "lab", "loss"), ("power",), ("air",))
    assert np.block([[model.a, model.b, model.b_loads], [model.c, model.d, model.d_loads]]) == pytest.approx(
        np.array([[-1 / 20, 2, 1 / 20], [1, 0, 0], [1, 0, 0], [2, 0, 0], [1, 0, -1]])
    )
    pytest.importorskip("control")
    system = model.to_control(loads=True)
    assert (system.state_labels, system.input_labels, system.isctime(strict=True)) == (["θ"], ["power", "air"], True)
    assert system.dcgain()[system.find_output("loss")] == pytest.approx((40, 0), abs=1e-9)
    assert model.to_control().input_labels == ["power"]


def test_dead_times_are_approximated_path_by_path():
    rate = "(delay(air, 4) + 50*power - 10*delay(power, 5) - θ)/20"
    config = heater(**{"system.states.θ.rate": rate, "system.inputs.power.delay": 2})
    plain, model, s = linearise(config, pade_order=0), linearise(config, pade_order=5), 0.2j
    assert (plain.dead_times, plain.b.item()) == ({"power": (2, 7), "air": (0, 4), "lab": (3,)}, pytest.approx(2))
    assert (model.states[0], len(model.states), model.a[0, 0]) == ("θ", 21, pytest.approx(-1 / 20))
    b, d = np.hstack([model.b, model.b_loads]), np.hstack([model.d, model.d_loads])
    theta = np.array([50 * np.exp(-2 * s) - 10 * np.exp(-7 * s), np.exp(-4 * s)]) / (20 * s + 1)
    expected = np.array([theta, theta, 2 * theta * np.exp(-3 * s), theta - [0, 1]])
    assert model.c @ np.linalg.solve(s * np.eye(21) - model.a, b) + d == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"reference.x2": 0}, "x1, x2 has a corner or an infinite slope"),
        ({"reference": {"x1": 0.3, "x2": 0.3}}, r"not all references can be met.+x1 = 0\.360.+x2 = 0\.180"),
    ],
)
def test_a_doubtful_point_gets_a_warning(overrides, message):
    with pytest.warns(UserWarning, match=message):
        linearise(load_config("two_tank", overrides))


def test_what_has_no_linearisation_is_refused():
    with pytest.raises(ConfigError, match="unreachable"):
        linearise(load_config("two_tank", {"reference.x2": 0.55}))
    with pytest.raises(ConfigError, match="no model yet"):
        linearise(heater(**{"system.states.θ.rate": None}))
    with pytest.raises(ConfigError, match="no point to linearise at"):
        linearise(load_config("two_tank", {"controller.method": "excitation", "reference.x2": None}))
    with pytest.raises(ValueError, match="pade_order must be a whole number"):
        linearise(heater(), pade_order=1.5)
    with pytest.raises(TypeError, match="result of load_config"):
        linearise("two_tank")

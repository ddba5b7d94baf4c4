"""Tables that are learnt with a Gaussian process prior."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.special import gamma, kv

from lodempc_ros import load_config
from lodempc_ros.fitting._curves import Posterior, Table, learn, prior, start_on_seen, thinned
from lodempc_ros.fitting._tables import system_with_free_tables, table_constants
from lodempc_ros.model._model import Model

CASES = Path(__file__).parent / "cases"
CONE = """\
/**:
  ros__parameters:
    system:
      constants: {outlet: 0.03}
      tables:
        area: {x: [0, 200], y: [1, 1]}  # by the level in cm
        unused: {x: [0, 1], y: [0, 1]}
      definitions: {section: area(100*level)}
      states:
        level: {rate: (u - outlet*sqrt(level))/section, min: 0, max: 2, initial: 0.3}
      inputs:
        u: {min: 0, max: 0.1, initial: 0}
    reference: {level: 0.5}
    controller: {sample_time: 2}
"""


def regression(values, guess, noise=0.05):
    """A table that is observed directly, so that the textbook's formulas apply."""
    x = np.linspace(0, 1, len(values))
    table = Table("f", x, guess(x), 1.0, 1.0)
    return x, learn(prior([table], np.zeros(0)), lambda d: table.values(d) - values, lambda _: noise**2)


def matern(x, amplitude, length, nu):
    r = np.sqrt(2 * nu) * np.abs(x[:, None] - x) / length + 1e-12
    return amplitude**2 * 2 ** (1 - nu) / gamma(nu) * r**nu * kv(nu, r)


@pytest.mark.parametrize("seed", range(3))
def test_the_posterior_is_that_of_gp_regression_with_the_likeliest_kernel(seed):
    random = np.random.default_rng(seed)
    values = np.sin(random.uniform(2, 9) * np.linspace(0, 1, 25)) + random.normal(0, 0.05, 25)
    x, posterior = regression(values, np.zeros_like)

    def evidence(kernel):
        covariance = matern(x, *kernel) + 0.05**2 * np.eye(25)
        return -np.linalg.slogdet(covariance)[1] - values @ np.linalg.solve(covariance, values)

    amplitude, length, nu = kernel = posterior.kernels[0]
    k = matern(x, *kernel)
    weights = np.linalg.solve(k + 0.05**2 * np.eye(25), k).T
    assert posterior.point == pytest.approx(weights @ values, abs=2e-3)
    assert posterior.standard_errors()[0] == pytest.approx(np.sqrt(np.diag(k - weights @ k)), rel=0.01)
    others = [(amplitude * 10 ** (1 / 3), length, nu), (amplitude, length / 2, nu), (amplitude, length, 4 - nu)]
    assert evidence(kernel) > max(map(evidence, others))


def test_a_curve_keeps_the_shape_of_its_guess_unless_the_data_contradict_it():
    x, noise = np.linspace(0, 1, 25), np.random.default_rng(0).normal(0, 0.05, 25)
    _, flat_at_first = regression(2 * np.maximum(x - 0.5, 0) + noise, lambda x: x)
    assert np.diff(x + flat_at_first.point).min() > 0
    assert (x + flat_at_first.point).min() > -1e-6
    assert not flat_at_first.contradicted()
    assert regression(np.sin(3 * x) + noise, lambda x: x)[1].contradicted() == [0]


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=30), st.floats(1e-3, 1))
def test_a_thinned_table_stays_within_its_tolerance(values, tolerance):
    x, y = np.arange(len(values)), np.array(values)
    kept = thinned(x, y, tolerance)
    assert np.abs(np.interp(x, x[kept], y[kept]) - y).max() <= tolerance
    assert len(thinned(x, 3.0 * x, tolerance)) == 2


def test_a_table_with_rounded_corners_is_written_as_it_is_simulated(tmp_path):
    x, values = np.array([0.0, 40, 80, 120, 200]), np.array([1.0, 1.2, 3, 3.1, 2])
    table = Table("area", x, np.ones(5), 1.0, 200.0, rounding=10.0)
    (tmp_path / "cone.yaml").write_text(CONE)
    config = load_config(tmp_path / "cone.yaml")
    model = Model(config, system_with_free_tables(config, {"area": table}))
    model.set_constants(table_constants(table, values) | {"outlet": 0.0})
    written_x, written_y = table.polyline(values)
    rates = model.values_at(np.column_stack([written_x[1:] / 100, np.ones(len(written_x) - 1)]))
    assert 1 / rates[:, 0] == pytest.approx(written_y[1:])
    assert np.interp([-10, 30, 40, 50, 210], written_x, written_y) == pytest.approx([1, 1.15, 1.3, 1.65, 2])


def test_leaving_errors_out_does_not_start_with_a_step_that_makes_the_others_worse():
    """From 3, a whole Gauss-Newton step on arctan x goes to −9.5."""
    table = Table("f", np.array([0.0, 1.0]), np.zeros(2), 1.0, 1.0)

    def residuals(point):
        return np.array([np.arctan(point[0]), 10 * (point[0] - 3)])

    point, jacobian = np.array([3.0, 0, 0]), np.array([[0.1, 0, 0], [10, 0, 0]])
    posterior = Posterior((table,), (None,), point, residuals(point), jacobian, 0.01)
    assert abs(start_on_seen(posterior, np.array([True, False]), residuals).point[0]) < 3


def test_a_pumps_curve_comes_back_from_a_straight_line(cli):
    code, out, err = cli(
        "identify", *(CASES / f"pump_curve.{end}" for end in ("yaml", "csv")), "--fit=pump", "--out=f.yaml"
    )
    assert code == 0, err
    u = np.arange(101)
    learnt = np.interp(u, *load_config("f.yaml").equations.tables["pump"])
    assert learnt == pytest.approx(2e-4 * (np.maximum(u - 30, 0) / 70) ** 2, abs=8e-6)
    assert "the log covers it" in out


def test_a_table_of_an_expression_is_learnt_with_a_constant_and_says_where_it_had_no_data(cli):
    flows, level, rows = np.repeat([0.05, 0.015, 0.04, 0.025], 60), 0.3, []
    for k, flow in enumerate(flows):
        rows.append((2 * k, flow, level))
        level = solve_ivp(lambda _, h, q: (q - 0.05 * np.sqrt(h)) / (0.3 + h**2), (0, 2), [level], args=(flow,)).y[
            0, -1
        ]
    rows += np.random.default_rng(0).normal(0, 0.002, (240, 3)) * [0, 0, 1]
    np.savetxt("log.csv", rows, delimiter=",", header="t,u,level", comments="")
    Path("cone.yaml").write_text(CONE)
    result = json.loads(
        cli("identify", "cone.yaml", "log.csv", "--fit=area,outlet", "--out=f.yaml", "--json", "--starts=1")[1]
    )
    curve, at = result["curves"]["area"], np.array([20, 40, 60, 80])
    assert result["constants"]["outlet"] == pytest.approx(0.05, rel=0.01)
    assert np.interp(at, curve["x"], curve["y"]) == pytest.approx(0.3 + (at / 100) ** 2, rel=0.05)
    assert curve["without_data"] == [pytest.approx([100 * rows[:, 2].max(), 200])]
    assert curve["standard_errors"][-1] > 10 * min(curve["standard_errors"])
    assert "# by the level in cm" in Path("f.yaml").read_text()
    assert "no rate or output" in cli("identify", "cone.yaml", "log.csv", "--fit=unused", "--out=g.yaml")[2]

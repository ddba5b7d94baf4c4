"""The bounded controller on the exact model."""

import daqp
import numpy as np
import pytest
from helpers import START, close_loop, two_tank
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm
from scipy.optimize import minimize
from zoo import ZOO, rig

from benchmarks.rigs import chain
from lodempc_ros import ConfigError, load_config
from lodempc_ros.control._internal import InternalController
from lodempc_ros.control.mpc._constraints import write_rows
from lodempc_ros.control.mpc._grid import NO_DEADLINE, Grid
from lodempc_ros.gp import Observations, Posterior

BEST_COST = 0.012042  # of any input within the limits, by IPOPT
A, B = np.array([[-0.5, 0.3], [0.4, 0.1]]), np.array([[1.0, 0.2], [0.0, 0.6]])  # unstable


def linear_rig(**more):
    states = {"x": ("-0.5*x + 0.3*y + u + 0.2*v", -0.5, 0.5, 0), "y": ("0.4*x + 0.1*y + 0.6*v", -0.5, 0.5, 0)}
    return rig(states, {"u": (-0.5, 0.5, 0), "v": (-0.5, 0.5, 0)}, {"x": 0, "y": 0}, 0.1, 1, **more)


def dense_posterior(controller, present):
    """An ordinary GP over (x, u) at the knots and far beyond them, conditioned by the textbook formula.

    It shares only the hyperparameters and the grid with the controller.
    """
    tuning, knots = controller.parts.tuning, controller.parts.planner._grid.knots
    times = 0.1 * np.append(knots, knots[-1] + np.arange(1, 61))
    lengths = np.diff(times)
    # Each held input stands at its interval's middle, and the present one a sample before the first.
    places = np.append(-0.05, times[:-1] + lengths / 2)
    places[len(knots) :] += 0.1 - (places[len(knots)] - places[len(knots) - 1])
    inputs = np.kron(
        np.exp(-np.abs(places - places[:, None]) / tuning.lengthscale), np.diag(tuning.input_deviations**2)
    )
    latent = block_diag(np.eye(2), inputs)
    rows, state = [np.eye(len(latent))[:4]], np.eye(len(latent))[:2]
    for k, length in enumerate(lengths):
        held = np.eye(len(latent))[4 + 2 * k : 6 + 2 * k]
        state = expm(np.block([[A, B], [np.zeros((2, 4))]]) * length)[:2] @ np.vstack([state, held])
        rows.append(np.vstack([state, held]))
    covariance = np.einsum("sia,ab,tjb->sitj", rows, latent, rows, optimize=True)
    values, variances = np.tile([0.0, 0.0, np.nan, np.nan], (len(times), 1)), np.full((len(times), 4), 1e-12)
    values[0] = present
    variances[1:] = tuning.state_deviation**2 / ((lengths + np.append(lengths[1:], 0.1)) / 0.2)[:, None]
    kernel = lambda s, t: covariance[s.astype(int)][:, :, t.astype(int)]  # noqa: E731
    return Posterior(kernel, Observations(np.arange(len(times)), values, variances)), np.arange(len(knots))


@pytest.mark.parametrize("points", [20, 8])
def test_with_no_limit_active_the_plan_is_the_ordinary_gp_posterior(points):
    tuning = {"controller.horizon": 2, "controller.points": points, "controller.state_deviation": 0.1}
    controller = InternalController(linear_rig(**tuning, **{"system.inputs.u.initial": 0.05}))
    plan = controller.step({"x": 0.02, "y": -0.03}).plan
    posterior, knots = dense_posterior(controller, [0.02, -0.03, 0.05, 0.0])
    mean = posterior.mean(knots)
    assert np.abs(mean).max() < 0.4
    assert np.column_stack([plan.means["x"], plan.means["y"]]) == pytest.approx(mean[:, :2], abs=1e-7)
    assert np.column_stack([plan.means["u"], plan.means["v"]])[:-1] == pytest.approx(mean[1:, 2:], abs=1e-7)
    constraints = controller.parts.planner.planning.constraints
    write_rows(constraints)  # how each signal depends on the posterior's independent weights
    deviations = np.linalg.norm(constraints.rows[:, 1], axis=1) * controller.config.states[1].span
    assert deviations == pytest.approx(np.sqrt(posterior.variance(knots))[1:, 1], rel=1e-4)


def test_with_limits_active_the_plan_is_the_mode_of_the_truncated_posterior():
    tuning = {"controller.horizon": 1, "controller.state_deviation": 0.02, "controller.adaptation": 0}
    controller = InternalController(linear_rig(**tuning))
    plan = controller.step({"x": 0.3, "y": -0.3}).plan
    posterior, knots = dense_posterior(controller, [0.3, -0.3, 0.0, 0.0])
    mean = posterior.mean(knots[1:])[:, 2:].ravel()
    precision = np.linalg.inv(posterior.covariance(knots[1:], knots[1:])[:, 2:, :, 2:].reshape(len(mean), -1))
    mode = minimize(
        lambda u: ((u - mean) @ precision @ (u - mean), 2 * precision @ (u - mean)),
        np.zeros_like(mean),
        jac=True,
        bounds=[(-0.5, 0.5)] * len(mean),
        options={"ftol": 1e-15, "gtol": 1e-10},
    ).x
    assert np.abs(mean).max() > 1
    assert np.column_stack([plan.means["u"], plan.means["v"]])[:-1].ravel() == pytest.approx(mode, abs=1e-4)


def test_the_two_tank_task_is_solved_nearly_optimally_and_calmly():
    """The paper's measure counts both levels, so for that the file must say that the upper one counts."""
    both, run = close_loop(two_tank({"system.states.x1.weight": 1})), close_loop(two_tank())
    assert np.mean((both.x1[1:] - 0.587156) ** 2 + (both.x2[1:] - 0.293578) ** 2) <= 1.01 * BEST_COST
    assert run.x1.max() <= 0.6005
    assert np.abs(np.diff(run.u, prepend=4e-5)).sum() <= 1.5 * 2e-4
    assert set(run.statuses) == {"ok"}


def test_sixty_starts_and_references_converge_within_the_limits():
    random = np.random.default_rng(0)
    for pair in range(60):
        x1, x2 = random.uniform(0, 0.6, 2) * (random.random(2) > 0.2)
        reference = [0, 0.001, 0.3][pair % 3] if pair < 9 else random.uniform(0, 0.3)
        start = {"system.states.x1.initial": x1, "system.states.x2.initial": x2, "reference.x2": reference}
        run = close_loop(two_tank(start), 700)
        assert abs(run.x2[-1] - reference) < 5e-4, start
        assert max(run.x1.max(), run.x2.max()) <= 0.6, start
        assert set(run.statuses) == {"ok"}, start


def test_the_plan_is_what_the_plant_does_under_held_commands():
    config = ZOO["ringing_spring"].replace({"controller.sample_time": 0.1})
    run = close_loop(config, 1)
    assert [step.plan.means["x"][1] for step in run.steps[:-1]] == pytest.approx(run.x[1:], abs=1e-7)


@pytest.mark.parametrize("rate", [2e-6, 1e-5])
def test_max_rate_is_hard_from_the_first_move_and_is_planned_for(rate):
    run = close_loop(two_tank({"system.inputs.u.max_rate": rate}), 400)
    assert np.abs(np.diff(run.u, prepend=4e-5)).max() <= rate * (1 + 1e-12)
    assert run.x1.max() <= 0.6


def test_from_above_a_limit_the_state_returns_as_fast_as_it_can_and_the_status_says_so():
    run = close_loop(two_tank({"system.states.x1.initial": 0.7}))
    above = np.flatnonzero(run.x1 > 0.6005)
    assert run.u[above[:-1]] == pytest.approx(0, abs=1e-10)
    assert {run.statuses[k] for k in above[:-1]} == {"limit_violated"}
    assert run.steps[0].detail == "Tank 1 is above its limit of 0.6000 m."
    assert run.statuses[-1] == "ok"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"system.inputs.u.max_rate": 1e-5, "system.states.x1.initial": 0.62},
        {"system.states.x1.initial": 0.7, "system.states.x2.initial": 0.7, "controller.horizon": 20},
    ],
)
def test_each_qp_has_daqps_solution(changes):
    """In the last, both levels are beyond their limits throughout, so there are three active rows for each unknown."""
    compared = []

    def compare(k, controller, _):
        active_set = controller.parts.planner.planning.active_set
        if active_set.sides.any():
            qp, softness = active_set.constraints, active_set.softness.ravel()
            rows = np.hstack([qp.rows.reshape(len(softness), -1), np.diag(np.sqrt(softness))[:, softness > 0]])
            problem = np.eye(rows.shape[1]), np.zeros(rows.shape[1]), rows, qp.upper.ravel(), qp.lower.ravel()
            solution, _, flag, _ = daqp.solve(*problem, primal_tol=1e-9, zero_tol=1e-18, iter_limit=10_000)
            inputs = qp.rows[:, 2]
            assert flag > 0
            assert inputs @ qp.posterior.weights == pytest.approx(inputs @ solution[: inputs.shape[1]], abs=1e-5)
            compared.append(k)

    assert "solver_failed" not in close_loop(two_tank(changes), 80, compare).statuses
    assert len(compared) > 50


def test_where_the_last_plan_is_no_place_to_linearise_it_plans_without_it():
    def spoil(k, controller, _):
        if k == 60:
            controller.parts.planner.planning.dynamics.planned[:] = np.nan

    run = close_loop(two_tank(), 200, spoil)
    assert set(run.statuses) == {"ok"}
    assert run.x1.max() <= 0.6
    assert run.x2 == pytest.approx(close_loop(two_tank(), 200).x2, abs=1e-4)


def failing_solver(config, seconds=30):
    def fail(k, controller, _):
        if k == 1:
            controller.parts.planner.planning.posterior.terminal[:] = np.nan

    return close_loop(config, seconds, fail)


def test_when_the_solver_fails_the_last_plan_is_followed_and_then_the_input_is_safe():
    run = failing_solver(two_tank({"system.inputs.u.max_rate": 1e-5, "controller.horizon": 20}))
    assert set(run.statuses[1:]) == {"solver_failed"}
    assert run.u[1:3] == pytest.approx(run.steps[0].plan.means["u"][1:3], abs=1e-9)
    assert run.u[-1] == 0


def test_an_old_plan_is_dropped_once_the_rig_has_left_it():
    assert failing_solver(two_tank(), 8).u.min() > 1e-4
    run = failing_solver(two_tank({"schedule.bucket": {"time": 3.5, "jump.x1": 0.1}}), 8)
    assert run.u[1] > 1e-4
    assert run.u[8] == 0


def test_millimetres_and_litres_per_minute_behave_the_same():
    flow = "c12*sign(x1 - x2)*sqrt(2*g*abs(x1 - x2)/1000)"
    units = {
        "system.states.x1": {"rate": f"1000*(u/60000 - {flow})/A", "max": 600, "initial": 260.958},
        "system.states.x2": {"rate": f"1000*({flow} - c2R*sqrt(2*g*x2/1000))/A", "max": 600, "initial": 130.479},
        "system.inputs.u": {"max": 12, "initial": 2.4},
        "reference.x2": 293.578,
    }
    assert close_loop(two_tank(units)).u / 60000 == pytest.approx(close_loop(two_tank()).u, abs=1e-10)


def test_a_grid_too_large_for_memory_is_refused():
    with pytest.raises(ConfigError, match=r"controller\.points: .*can have 230"):
        InternalController(chain(20, 5).replace({"controller.points": 400, "controller.horizon": 800}))


def test_a_thousand_times_faster_sampling_keeps_the_problems_size():
    steps = [InternalController(two_tank({"controller.sample_time": time})).step(START) for time in (1, 0.001)]
    assert len(steps[0].plan.times) == len(steps[1].plan.times)
    assert steps[1].plan.times[-1] == pytest.approx(steps[0].plan.times[-1], rel=0.1)


@pytest.mark.parametrize("delay", [0, 5.5])
def test_an_arrival_time_brings_every_state_there_within_the_limits(delay):
    config = two_tank({"reference.x2": 0.2, "system.inputs.u.delay": delay})
    free, timed = close_loop(config), close_loop(config.replace({"controller.arrival_time": 100}))
    assert abs(free.x1[100] - 0.4) > 5e-3
    assert max(np.abs(timed.x1[100:] - 0.4).max(), np.abs(timed.x2[100:] - 0.2).max()) < 5e-4
    assert set(timed.statuses) == {"ok"}


def test_an_arrival_time_that_is_too_soon_is_reported_and_the_limits_hold():
    run = close_loop(two_tank(), 200, lambda k, controller, _: k == 0 and controller.set_reference({"x2": 0.29}, 50))
    assert set(run.statuses[:50]) == {"arrival_unreachable"}
    assert run.x1.max() <= 0.6


@pytest.mark.parametrize(
    ("reference", "message"),
    [({"x2": 0.4}, "unreachable"), ({"x2": np.nan}, "finite"), ({"x3": 0.1}, "no such signal"), (START, "1 signal")],
)
def test_a_bad_reference_is_refused_and_the_old_one_stays(reference, message):
    controller, untouched = InternalController(two_tank()), InternalController(two_tank())
    with pytest.raises(ConfigError, match=message):
        controller.set_reference(reference)
    assert controller.reference == {"x2": 0.293578}
    assert controller.step({"x1": 0.58, "x2": 0.29}).command == untouched.step({"x1": 0.58, "x2": 0.29}).command


def test_scheduled_references_act_at_their_time_and_may_name_another_signal():
    schedule = {"schedule.a": {"time": 300, "reference.x2": 0.1}, "schedule.b": {"time": 900, "reference.u": 5e-5}}
    run = close_loop(two_tank(schedule), 1600)
    assert run.u[299] > 5e-5 > run.u[300]
    assert run.x2[900] == pytest.approx(0.1, abs=1e-4)
    assert run.u[-1] == pytest.approx(5e-5, rel=1e-4)
    with pytest.raises(ConfigError, match=r"schedule\.a\.reference: .*unreachable"):
        InternalController(two_tank(schedule, {"schedule.a.reference.x2": 0.5}))


def test_inputs_with_different_dead_times_are_each_planned_for():
    config = load_config("quadruple_tank", {"system.inputs.v1.delay": 3, "system.inputs.v2.delay": 25})
    run = close_loop(config, 1200)
    assert (run.h1[-1], run.h2[-1]) == pytest.approx((12.4, 13.2), abs=1e-3)
    assert np.abs(np.diff(run.v2)).sum() < 15


@pytest.mark.parametrize(("points", "delay"), [(1, 0), (3, 0.4), (4, 5.5), (20, 0), (40, 123.45)])
@given(st.integers(40, 10**6), st.integers(1, 10**6) | st.integers(1, 200))
def test_any_grid_rises_and_holds_the_first_command_for_one_sample(points, delay, horizon, deadline):
    grid = Grid(horizon, points, delay)
    assert grid.knots[-1] == pytest.approx(delay + horizon)
    for grid.deadline[0] in (NO_DEADLINE, deadline):
        grid.lay_out()
        assert grid.knots[0] == 0
        assert np.diff(grid.knots).min() > 0
        assert grid.knots[grid.waiting : grid.waiting + 2] == pytest.approx([delay, delay + 1])
    if points >= 4 and deadline >= delay + 1:
        assert deadline - 1 < grid.knots[grid.arrival[0] + 1] <= deadline + 1e-6

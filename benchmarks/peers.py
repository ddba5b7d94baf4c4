"""Other MPCs on the same problem. Each is built from `Equations`, and gives a function from state to input, in ranges.

All get the true state, so they pay for no estimator. All minimise the same weighted errors plus our penalty on
moves, with a Riccati cost at the horizon's end.
"""

import warnings
from collections.abc import Callable
from itertools import pairwise

import casadi
import daqp
import numpy as np

from lodempc_ros import Controller

from .equations import Equations

Policy = Callable[[np.ndarray], np.ndarray]
_WIDE = 1e-4  # state limits are this much wider, so that rounding alone makes no problem infeasible


class Problem:
    def __init__(self, rig: Equations, steps: int) -> None:
        tuning = Controller(rig.config)._tuning
        freedom = tuning.input_deviations**2 * -np.expm1(-2 * rig.config.sample_time / tuning.lengthscale)
        self.rig, self.steps, self.rated = rig, steps, bool(np.isfinite(rig.moves).any())
        self.move_weights = rig.weights.max() * tuning.state_deviation**2 / freedom
        self.terminal = rig.terminal_cost(self.move_weights)

    def stage(self, x: casadi.SX) -> casadi.SX:
        return casadi.dot(self.rig.weights, (x - self.rig.target[: self.rig.n]) ** 2)

    def residuals(self, states: list[casadi.SX], inputs: list[casadi.SX]) -> casadi.SX:
        """The cost as a sum of squares. `inputs` starts with the last command."""
        rig = self.rig
        errors = [np.sqrt(rig.weights) * (x - rig.target[: rig.n]) for x in states[:-1]]
        moves = [np.sqrt(self.move_weights) * (b - a) for a, b in pairwise(inputs)]
        end = casadi.DM(np.linalg.cholesky(self.terminal).T) @ (casadi.vertcat(states[-1], inputs[-1]) - rig.target)
        return casadi.vertcat(*errors, *moves, end)


def do_mpc(problem: Problem) -> Policy:
    """IPOPT, warm-started by do-mpc. Its discrete model is used, which is faster here than its collocation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import do_mpc as library
    rig, n = problem.rig, problem.rig.n
    model = library.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (n, 1)), model.set_variable("_u", "u", (rig.m, 1))
    model.set_rhs("x", rig.step()(x, u))
    if problem.rated:
        model.set_variable("_x", "last", (rig.m, 1))
        model.set_rhs("last", u)
    model.setup()
    mpc, x, u = library.controller.MPC(model), model.x["x"], model.u["u"]
    mpc.settings.n_horizon, mpc.settings.t_step = problem.steps, rig.config.sample_time
    mpc.settings.store_full_solution, mpc.settings.use_terminal_bounds = False, True
    mpc.settings.supress_ipopt_output()
    p = problem.terminal
    of_states = p[:n, :n] - p[:n, n:] @ np.linalg.solve(p[n:, n:], p[n:, :n])
    mpc.set_objective(lterm=problem.stage(x), mterm=casadi.bilin(of_states, x - rig.target[:n], x - rig.target[:n]))
    mpc.set_rterm(u=problem.move_weights[:, None])
    for kind, name, margin in (("_x", "x", _WIDE), ("_u", "u", 0.0)):
        mpc.bounds["lower", kind, name], mpc.bounds["upper", kind, name] = -margin, 1 + margin
    for sign in (1, -1) if problem.rated else ():
        mpc.set_nl_cons(f"rate{sign}", sign * (u - model.x["last"]) - rig.moves, ub=0)
    mpc.setup()
    last = rig.initial[n:].copy()
    mpc.x0, mpc.u0 = rig.initial if problem.rated else rig.initial[:n], last
    mpc.set_initial_guess()

    def policy(state: np.ndarray) -> np.ndarray:
        last[:] = mpc.make_step((np.append(state, last) if problem.rated else state)[:, None])[:, 0]
        return last

    return policy


def fatrop(problem: Problem) -> Policy:
    """Multiple shooting with the structure detected, expanded to SX and started from the last solution."""
    rig, n, m, steps = problem.rig, problem.rig.n, problem.rig.m, problem.steps
    z = [casadi.SX.sym(f"z{k}", n + m) for k in range(steps + 1)]  # a state, and the input before it
    u, present = [casadi.SX.sym(f"u{k}", m) for k in range(steps)], casadi.SX.sym("present", n + m)
    step, variables, limits, rows, room = rig.step(), [], [], [], []
    for k in range(steps):
        variables += [z[k], u[k]]
        limits += [np.full(n, np.inf if k == 0 else 0.5 + _WIDE), np.full(m, np.inf), np.full(m, 0.5)]
        rows += [z[k + 1] - casadi.vertcat(step(z[k][:n], u[k]), u[k]), *[z[0] - present] * (k == 0)]
        room += [np.zeros(n + m)] * (1 + (k == 0))
        if problem.rated:
            rows.append(u[k] - z[k][n:])
            room.append(rig.moves)
    half, slack = np.concatenate([*limits, np.full(n, 0.5 + _WIDE), np.full(m, np.inf)]), np.concatenate(room)
    cost = casadi.sumsqr(problem.residuals([each[:n] for each in z[1:]], [z[0][n:], *u]))
    nlp = {"x": casadi.vertcat(*variables, z[-1]), "p": present, "f": cost, "g": casadi.vertcat(*rows)}
    options = {"structure_detection": "auto", "equality": (slack == 0).tolist(), "print_time": False}
    solver = casadi.nlpsol(
        "fatrop", "fatrop", nlp, options | {"fatrop": {"print_level": 0, "mu_init": 1e-5, "tol": 1e-4}}
    )
    guess, given = casadi.MX.sym("guess", len(half)), casadi.MX.sym("given", n + m)
    solution = solver(x0=guess, p=given, lbx=0.5 - half, ubx=0.5 + half, lbg=-slack, ubg=slack)["x"]
    start = np.resize(np.append(rig.target, rig.target[n:]), len(half))
    return _buffered(casadi.Function("mpc", [guess, given], [solution]), rig, start, n + m)


def _condensed(problem: Problem, step: Callable[..., casadi.SX]) -> casadi.Function:
    """From (inputs, present) to the Gauss-Newton QP in the inputs' change: H, g, A, lower, upper."""
    rig, n = problem.rig, problem.rig.n
    u, present = casadi.SX.sym("u", rig.m, problem.steps), casadi.SX.sym("present", n + rig.m)
    inputs, states = [present[n:], *casadi.horzsplit(u)], [present[:n]]
    for held in inputs[1:]:
        states.append(step(states[-1], held))
    residuals = problem.residuals(states[1:], inputs)
    rows, half = [x - 0.5 for x in states[1:]], [np.full(n, 0.5 + _WIDE)] * problem.steps
    if problem.rated:
        rows += [b - a for a, b in pairwise(inputs)]
        half += [rig.moves] * problem.steps
    values, room = casadi.vertcat(*rows), np.concatenate(half)
    slopes = casadi.jacobian(residuals, u)
    outputs = [slopes.T @ slopes, slopes.T @ residuals, casadi.jacobian(values, u), -room - values, room - values]
    return casadi.Function("qp", [casadi.vec(u), present], outputs, {"cse": True})


def one_sqp_iteration(problem: Problem) -> Policy:
    """A real-time iteration: single shooting, Gauss-Newton and CasADi's DAQP, all in one CasADi function."""
    rig, build = problem.rig, _condensed(problem, problem.rig.step())
    guess, given = casadi.MX.sym("guess", rig.m * problem.steps), casadi.MX.sym("given", rig.n + rig.m)
    shifted = casadi.vertcat(guess[rig.m :], guess[-rig.m :])
    h, g, a, lower, upper = build(shifted, given)
    solver = casadi.conic("daqp", "daqp", {"h": h.sparsity(), "a": a.sparsity()}, {"error_on_fail": False})
    change = solver(h=h, g=g, a=a, lba=lower, uba=upper, lbx=-shifted, ubx=1 - shifted)["x"]
    start = np.tile(rig.target[rig.n :], problem.steps)
    return _buffered(casadi.Function("mpc", [guess, given], [shifted + change]), rig, start, 0)


def _buffered(function: casadi.Function, rig: Equations, guess: np.ndarray, first_input: int) -> Policy:
    """Calls through CasADi's buffer interface, which spares it the conversion of arguments."""
    buffer, evaluate = function.buffer()
    present, solution = rig.initial.copy(), guess.copy()
    buffer.set_arg(0, memoryview(guess))
    buffer.set_arg(1, memoryview(present))
    buffer.set_res(0, memoryview(solution))

    def policy(state: np.ndarray, _keep: object = buffer) -> np.ndarray:
        present[: rig.n] = state
        evaluate()
        guess[:] = solution
        present[rig.n :] = solution[first_input : first_input + rig.m]
        return present[rig.n :]

    return policy


def linear_mpc(problem: Problem) -> Policy:
    """The floor: one fixed linearisation, condensed once, on a DAQP workspace that is only given new bounds."""
    rig, n, count = problem.rig, problem.rig.n, problem.rig.m * problem.steps
    transition, response = map(casadi.DM, rig.linear_step())
    build = _condensed(
        problem, lambda x, u: rig.target[:n] + transition @ (x - rig.target[:n]) + response @ (u - rig.target[n:])
    )
    corners = [
        [part.full() for part in build(np.zeros(count), z)] for z in np.eye(len(rig.target) + 1, len(rig.target))
    ]
    vectors = np.array(
        [
            np.concatenate([g[:, 0], np.zeros(count), low[:, 0], np.ones(count), high[:, 0]])
            for _, g, _, low, high in corners
        ]
    )
    slopes, offset, data = (vectors[:-1] - vectors[-1]).T.copy(), vectors[-1], vectors[-1].copy()
    gradient, (lower, upper) = data[:count], np.split(data[count:], 2)
    solver, present = daqp.Model(), rig.initial.copy()
    sense = np.zeros(len(lower), dtype=np.intc)
    sense[count : count + n * problem.steps] = 8  # soft, since a wrong linearisation can make them impossible
    solver.setup(corners[0][0], gradient, corners[0][2], upper, lower, sense)

    def policy(state: np.ndarray) -> np.ndarray:
        present[:n] = state
        np.add(slopes @ present, offset, out=data)
        solver.update(f=gradient, bupper=upper, blower=lower)
        present[n:] = solver.solve()[0][: rig.m]
        return present[n:]

    return policy

"""Other MPCs on the same problem. Each is built from `Equations`, and gives a function from state to input, in ranges.

All get the true state, so they pay for no estimator. All minimise the same weighted errors plus our penalty on
moves, with a Riccati cost at the horizon's end.
"""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path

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
    return _in_place(guess, given, solution, rig, start, n + m)


def _condensed(problem: Problem, step: Callable[..., casadi.SX]) -> casadi.Function:
    """From (inputs, present) to the Gauss-Newton QP in the inputs' change: H, g, A, lower, upper.

    Condensing takes O(steps²): the states' slopes by the inputs go forward, and the cost's go backward.
    """
    rig, n, m, steps = problem.rig, problem.rig.n, problem.rig.m, problem.steps
    x, u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    jacobians = [casadi.densify(casadi.jacobian(step(x, u), each)) for each in (x, u)]
    stage = casadi.Function("stage", [x, u], [step(x, u), *jacobians], {"cse": True, "never_inline": True})
    inputs, present = casadi.MX.sym("inputs", m * steps), casadi.MX.sym("present", n + m)
    state, slope, course = present[:n], casadi.MX(0, n), []
    for held in casadi.vertsplit(inputs, m):
        state, a, b = stage(state, held)
        slope = casadi.vertcat(slope @ a.T, b.T)  # a row for each input so far
        course.append((state, slope, a, b))

    # The first row of `pull` is the cost-to-go's gradient by the state, and the others are its slopes by the inputs.
    last = np.eye(m * steps)[:, -m:]
    end = casadi.vertcat((casadi.vertcat(state, inputs[-m:]) - rig.target).T, casadi.horzcat(slope, last))
    pull, direct = casadi.horzsplit(end @ problem.terminal, [0, n, n + m])
    columns = []
    for k in reversed(range(steps)):
        state, slope, a, b = course[k]
        if k < steps - 1:
            pull += casadi.vertcat((state - rig.target[:n]).T, slope) @ casadi.diag(rig.weights)
        columns.insert(
            0, casadi.vertcat(pull @ b + (direct if k == steps - 1 else 0), casadi.MX(m * (steps - 1 - k), m))
        )
        pull = pull[:-m, :] @ a
    g, h = casadi.vertsplit(casadi.horzcat(*columns), [0, 1, 1 + m * steps])

    moves = inputs - casadi.vertcat(present[n:], inputs[:-m])
    differences = casadi.sparsify(casadi.DM(np.eye(m * steps) - np.eye(m * steps, k=-m)))
    penalty = differences.T @ casadi.diag(np.tile(problem.move_weights, steps))
    h = casadi.triu2symm(casadi.triu(h)) + penalty @ differences
    values = [state - 0.5 for state, *_ in course] + [moves] * problem.rated
    rows = [casadi.horzcat(slope.T, casadi.MX(n, m * steps - slope.size1())) for _, slope, *_ in course]
    room = np.concatenate([np.full(n * steps, 0.5 + _WIDE), *[rig.moves] * (steps * problem.rated)])
    value, a = casadi.vertcat(*values), casadi.vertcat(*rows, *[differences] * problem.rated)
    return casadi.Function("qp", [inputs, present], [h, g.T + penalty @ moves, a, -room - value, room - value])


def compiled_sqp(problem: Problem) -> Policy:
    """A real-time iteration as CasADi's generated C: single shooting, Gauss-Newton, full condensing and DAQP."""
    rig, count = problem.rig, problem.rig.m * problem.steps
    guess, present = casadi.MX.sym("guess", count), casadi.MX.sym("present", rig.n + rig.m)
    shifted = casadi.vertcat(guess[rig.m :], guess[-rig.m :])
    h, g, a, lower, upper = _condensed(problem, rig.step()).expand()(shifted, present)  # faster unrolled
    solver = casadi.conic("daqp", "daqp", {"h": h.sparsity(), "a": a.sparsity()}, {"error_on_fail": False})
    change = solver(h=h, g=g, a=a, lba=lower, uba=upper, lbx=-shifted, ubx=1 - shifted)["x"]
    start = np.tile(rig.target[rig.n :], problem.steps)
    return _in_place(guess, present, shifted + change, rig, start, 0, _compile)


def _compile(function: casadi.Function) -> casadi.Function:
    generator = casadi.CodeGenerator("mpc")
    generator.add(function)
    return _build(generator.dump())


@cache
def _build(code: str) -> casadi.Function:
    """For this processor, against the DAQP that comes with CasADi."""
    home = Path(casadi.__file__).parent
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "mpc.c"), Path(folder, "mpc.so")
        source.write_text(code)
        flags = ["-O3", "-march=native", "-fno-math-errno", "-fno-semantic-interposition", "-fPIC", "-shared"]
        links = [f"-I{home}/include", f"{home}/libdaqpstat.a", "-Wl,-Bsymbolic", "-lm"]
        subprocess.run(["cc", *flags, source, "-o", library, *links], check=True)
        return casadi.external("mpc", str(library))


def _in_place(
    guess: casadi.MX,
    present: casadi.MX,
    solution: casadi.MX,
    rig: Equations,
    start: np.ndarray,
    first_input: int,
    prepare: Callable[[casadi.Function], casadi.Function] = lambda function: function,
) -> Policy:
    """One array holds the state, the last command and the guess. A call overwrites the last two, and copies nothing."""
    result = casadi.vertcat(solution[first_input : first_input + rig.m], solution)
    function = prepare(casadi.Function("mpc", [present, guess], [result]))
    memory = np.append(rig.initial, start)
    state, command = memory[: rig.n], memory[rig.n : rig.n + rig.m]
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, memoryview(memory[: rig.n + rig.m]))
    buffer.set_arg(1, memoryview(memory[rig.n + rig.m :]))
    buffer.set_res(0, memoryview(memory[rig.n :]))

    def policy(measured: np.ndarray, _keep: object = (buffer, function)) -> np.ndarray:
        state[:] = measured
        evaluate()
        return command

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

"""Other MPCs on the same problem. Each gives a function from state to input, in ranges.

All get the true state, so they pay for no estimator. Only the compiled one knows outputs, loads, dead times and
profiles.
"""

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import casadi
import daqp
import numpy as np

from .problem import WIDE, Problem

Policy = Callable[[np.ndarray], np.ndarray]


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
    for kind, name, margin in (("_x", "x", WIDE), ("_u", "u", 0.0)):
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
        limits += [np.full(n, np.inf if k == 0 else 0.5 + WIDE), np.full(m, np.inf), np.full(m, 0.5)]
        rows += [z[k + 1] - casadi.vertcat(step(z[k][:n], u[k]), u[k]), *[z[0] - present] * (k == 0)]
        room += [np.zeros(n + m)] * (1 + (k == 0))
        if problem.rated:
            rows.append(u[k] - z[k][n:])
            room.append(rig.moves)
    half, slack = np.concatenate([*limits, np.full(n, 0.5 + WIDE), np.full(m, np.inf)]), np.concatenate(room)
    cost = casadi.sumsqr(problem.residuals([each[:n] for each in z[1:]], [z[0][n:], *u]))
    nlp = {"x": casadi.vertcat(*variables, z[-1]), "p": present, "f": cost, "g": casadi.vertcat(*rows)}
    options = {"structure_detection": "auto", "equality": (slack == 0).tolist(), "print_time": False}
    solver = casadi.nlpsol(
        "fatrop", "fatrop", nlp, options | {"fatrop": {"print_level": 0, "mu_init": 1e-5, "tol": 1e-4}}
    )
    guess, given = casadi.MX.sym("guess", len(half)), casadi.MX.sym("given", n + m)
    solution = solver(x0=guess, p=given, lbx=0.5 - half, ubx=0.5 + half, lbg=-slack, ubg=slack)["x"]
    start = np.resize(np.append(rig.target, rig.target[n:]), len(half))
    result = casadi.vertcat(solution[n + m : n + 2 * m], solution)
    return _in_place(problem, casadi.Function("mpc", [given, guess], [result]), start)


def compiled_sqp(problem: Problem) -> Policy:
    """A real-time iteration as CasADi's generated C: single shooting, Gauss-Newton, full condensing and DAQP."""
    rig = problem.rig
    return _in_place(problem, _real_time_iteration(problem), np.tile(rig.target[rig.n :][: rig.m], problem.steps))


@cache
def _real_time_iteration(problem: Problem) -> casadi.Function:
    m, qp = problem.rig.m, problem.condensed(problem.rig.step(problem.substeps))
    guess, present, ahead = qp.mx_in()
    shifted = casadi.vertcat(guess[m:], guess[-m:])
    h, g, a, lower, upper = qp.expand()(shifted, present, ahead)  # faster unrolled
    solver = casadi.conic("daqp", "daqp", {"h": h.sparsity(), "a": a.sparsity()}, {"error_on_fail": False})
    solution = shifted + solver(h=h, g=g, a=a, lba=lower, uba=upper, lbx=-shifted, ubx=1 - shifted)["x"]
    result = casadi.vertcat(present[problem.rig.n + m :, 0], solution[:m], solution)  # safe to write over `present`
    return _compile(casadi.Function("mpc", [present, guess, ahead], [result]))


def _compile(function: casadi.Function) -> casadi.Function:
    """For this processor, against the DAQP that comes with CasADi."""
    generator, home = casadi.CodeGenerator("mpc"), Path(casadi.__file__).parent
    generator.add(function)
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(folder, "mpc.c"), Path(folder, "mpc.so")
        source.write_text(generator.dump())
        flags = ["-O3", "-march=native", "-fno-math-errno", "-fno-semantic-interposition", "-fPIC", "-shared"]
        links = [f"-I{home}/include", f"{home}/libdaqpstat.a", "-Wl,-Bsymbolic", "-lm"]
        subprocess.run(["cc", *flags, source, "-o", library, *links], check=True)
        return casadi.external("mpc", str(library))


def _in_place(problem: Problem, function: casadi.Function, guess: np.ndarray) -> Policy:
    """One array holds the state, the last commands and the guess. A call overwrites the last two in place."""
    rig, n = problem.rig, problem.rig.n
    memory = np.concatenate([rig.initial[:n], *[rig.initial[n : n + rig.m]] * problem.depth, guess])
    state, command = memory[:n], memory[-len(guess) - rig.m : -len(guess)]
    buffer, evaluate = function.buffer()
    buffer.set_arg(0, memoryview(memory[: -len(guess)]))
    buffer.set_arg(1, memoryview(memory[-len(guess) :]))
    buffer.set_res(0, memoryview(memory[n:]))

    def policy(measured: np.ndarray, _keep: object = (buffer, function)) -> np.ndarray:
        state[:] = measured
        evaluate()
        return command

    def with_foresight(measured: np.ndarray) -> np.ndarray:
        buffer.set_arg(2, next(windows))
        return policy(measured)

    trajectory = np.ascontiguousarray(problem.trajectory[:, problem.varying])
    windows = iter([memoryview(trajectory[k:].ravel()) for k in range(len(trajectory))])
    return with_foresight if trajectory.size else policy


def linear_mpc(problem: Problem) -> Policy:
    """The floor: one fixed linearisation, condensed once, on a DAQP workspace that is only given new bounds."""
    rig, n, count = problem.rig, problem.rig.n, problem.rig.m * problem.steps
    transition, response = map(casadi.DM, rig.linear_step())
    build = problem.condensed(
        lambda x, u: rig.target[:n] + transition @ (x - rig.target[:n]) + response @ (u - rig.target[n:])
    )
    corners = [
        [part.full() for part in build(np.zeros(count), z, [])] for z in np.eye(len(rig.target) + 1, len(rig.target))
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

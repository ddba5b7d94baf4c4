"""The witnesses for an exact model: inputs that are computed offline. Arrays have a row for each sample."""

import casadi
import numpy as np

from .model import Model
from .problem import Problem

Trajectory = tuple[np.ndarray, np.ndarray]  # the signals and the commands


def best_step(problem: Problem) -> Trajectory | None:
    reference = np.tile(problem.goal.signals[problem.rig.rows], (problem.samples, 1))
    return _track(problem, reference, input_weight=1e-3, back_off=0.0)


def feasible_profile(problem: Problem) -> Trajectory | None:
    """A pause, a rise to a tenth beyond the goal, a hold at the goal, and half of the way back.

    A self-regulating rig's inputs take this shape. Any other rig would drift or fall, so its referenced signal takes
    the shape as nearly as gentle inputs allow. Either way, the signals that result are the profile.
    """
    rig, start, goal = problem.rig, problem.start, problem.goal
    progress = np.arange(2 * problem.samples) / problem.samples
    shape = np.interp(progress, [0.1, 0.6, 0.7, 1.0, 1.4], [0.0, 1.1, 1.0, 1.0, 0.5])
    if not rig.self_regulating:
        reference = start.signals + np.outer(shape, goal.signals - start.signals)
        return _track(problem, reference[:, rig.rows], input_weight=0.1, back_off=0.05)
    commands = start.inputs + np.outer(shape, goal.inputs - start.inputs)
    sample = Model(rig).discretise(problem.sample_time, problem.substeps)
    _, signals = sample.mapaccum(len(shape))(start.states, _delayed(problem, casadi.DM(commands.T)))
    return signals.full().T, commands


def _delayed(problem: Problem, commands: casadi.MX | casadi.DM) -> casadi.MX | casadi.DM:
    """The inputs that reach the rig, with a column for each sample."""
    rows = []
    for i, name in enumerate(problem.rig.inputs):
        earlier = casadi.repmat(problem.start.inputs[i], 1, problem.delay(name))
        rows.append(casadi.horzcat(earlier, commands[i, :])[:, : commands.shape[1]])
    return casadi.vertcat(*rows)


def _track(problem: Problem, reference: np.ndarray, input_weight: float, back_off: float) -> Trajectory | None:
    """The least squared error by multiple shooting, at `back_off` of a range from each limit."""
    rig, start, goal, samples = problem.rig, problem.start, problem.goal, len(reference)
    n, low, span = len(rig.states), problem.low, problem.high - problem.low
    program = casadi.Opti()
    scaled, commands = program.variable(n, samples), program.variable(len(rig.inputs), samples)
    states = low[:n] + casadi.diag(span[:n]) @ scaled
    sample = Model(rig).discretise(problem.sample_time, problem.substeps).map(samples)
    _, reached = sample(casadi.horzcat(start.states, states[:, :-1]), _delayed(problem, commands))
    signals = casadi.vertcat(states, reached[n:, :]) if rig.outputs else states
    in_ranges = casadi.diag(1 / span) @ (reached - low)

    program.subject_to(casadi.vec(in_ranges[:n, :] - scaled) == 0)
    program.subject_to(program.bounded(back_off, casadi.vec(commands), 1 - back_off))
    for i, name in enumerate(rig.signals):
        margin = 0.0 if name in rig.drifting else back_off  # a batch may start or end at a limit
        program.subject_to(program.bounded(margin, (scaled if i < n else in_ranges)[i, :].T, 1 - margin))
    for i in np.flatnonzero(np.isfinite(problem.max_steps)).tolist():
        steps = casadi.diff(casadi.horzcat(start.inputs[i], commands[i, :]), 1, 1)
        program.subject_to(program.bounded(-1, steps.T / problem.max_steps[i], 1))
    error = (signals[rig.rows, :] - reference.T) / problem.move
    program.minimize(casadi.sumsqr(error) + input_weight * casadi.sumsqr(commands - goal.inputs))

    program.set_initial(scaled, np.tile((goal.states - low[:n]) / span[:n], (samples, 1)).T)
    program.set_initial(commands, np.tile(goal.inputs, (samples, 1)).T)
    quiet = {"print_time": False, "show_eval_warnings": False}
    program.solver("ipopt", quiet | {"detect_simple_bounds": True}, {"print_level": 0, "sb": "yes", "max_iter": 200})
    try:
        solution = program.solve()
    except RuntimeError:
        return None
    return np.atleast_2d(solution.value(signals)).T, np.atleast_2d(solution.value(commands)).T

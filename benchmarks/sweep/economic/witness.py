"""The best inputs for a whole run, by IPOPT. Arrays have a row for each sample."""

import casadi
import numpy as np

from .case import Case, Equations

_EXACT_PENALTY = 1e2  # on a miss of the given end, against the cost of the whole run
_SMOOTHING = 1e-6  # on the inputs' moves, which makes the solution unique


def least_cost(case: Case, factors: np.ndarray, end: np.ndarray, size: float) -> np.ndarray | None:
    """The commands that keep the references and lead to the states `end`. `size` is about the cost."""
    program = _Program(case, factors)
    low, high = case.wanted
    for i in np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist():
        room = 1e-4 * case.span[i]
        program.opti.subject_to(program.opti.bounded(low[i] - room, program.states[i, :-1].T, high[i] + room))
    miss = program.opti.variable(len(end))
    distance = (program.states[:, -1] - end) / case.span[: len(end)]
    program.opti.subject_to(casadi.vertcat(miss - distance, miss + distance) >= 0)
    return program.solve(case.samples * (program.cost / size + _EXACT_PENALTY * casadi.sum1(miss)))


def least_error(case: Case, factors: np.ndarray) -> np.ndarray | None:
    """The commands with the least squared error. Those of an input that cycles are rounded, and optimised again."""
    commands = _track(_Program(case, factors))
    least = case.column("min_running", np.nan)[len(case.states) :]
    if commands is None or np.isnan(least).all():
        return commands
    program = _Program(case, factors)
    for j in np.flatnonzero(np.isfinite(least)).tolist():
        running = _round(
            commands[:, j], least[j], case.in_samples("min_on_time")[j], case.in_samples("min_off_time")[j]
        )
        most = case.column("max")[len(case.states) + j]
        program.opti.subject_to(program.opti.bounded(least[j] * running, program.commands[j, :].T, most * running))
    return _track(program)


def _track(program: "_Program") -> np.ndarray | None:
    case = program.case
    referenced = np.flatnonzero(case.wanted[0] == case.wanted[1]).tolist()
    errors = [casadi.sumsqr((program.states[i, :] - case.wanted[0, i]) / case.span[i]) for i in referenced]
    return program.solve(1e3 * sum(errors))


def _round(relaxed: np.ndarray, least: float, on_time: int, off_time: int) -> np.ndarray:
    """Sum-up rounding of an input that is off at 0. It switches when that centres the sum's swing on zero."""
    running, owed, free_from, result = relaxed[0] >= least, 0.0, 0, []
    for k, value in enumerate(relaxed):
        if k >= free_from and running and value < least and owed + relaxed[k : k + off_time].sum() / 2 <= 0:
            running, free_from = False, k + off_time
        elif k >= free_from and not running and owed >= (least - relaxed[k : k + on_time]).clip(0).sum() / 2:
            running, free_from = True, k + on_time
        owed = 0.0 if running and value >= least else owed + value - least * running
        result.append(float(running))
    return np.array(result)


class _Program:
    """Multiple shooting, with every limit. `states` are those at the end of each sample."""

    def __init__(self, case: Case, factors: np.ndarray) -> None:
        self.case, self.opti, equations = case, casadi.Opti(), Equations(case, factors, smooth=True)
        n, samples, low, initial = len(case.states), case.samples, case.column("min"), case.column("initial")
        self._scaled = self.opti.variable(len(low), samples)
        self.opti.subject_to(self.opti.bounded(0, casadi.vec(self._scaled), 1))
        self.opti.set_initial(self._scaled, np.tile((initial - low) / case.span, (samples, 1)).T)
        signals = low + casadi.diag(case.span) @ self._scaled
        self.states, self.commands = signals[:n, :], signals[n:, :]
        starts, loads = casadi.horzcat(initial[:n], self.states[:, :-1]), case.load_rows[: samples + 1].T
        acting = [
            casadi.horzcat(casadi.repmat(initial[n + j], 1, delay), self.commands[j, :])[:, :samples]
            for j, delay in enumerate(case.in_samples("delay").tolist())
        ]
        reached, costs = equations.advance.map(samples)(starts, self.commands, casadi.vertcat(*acting), loads[:, :-1])
        self.opti.subject_to(casadi.vec(casadi.diag(1 / case.span[:n]) @ (reached - self.states)) == 0)
        excess = equations.excess.map(samples)
        for row, on_input in enumerate(equations.on_input):
            at = (starts, self.commands, loads[:, :-1]) if on_input else (self.states, self.commands, loads[:, 1:])
            self.opti.subject_to(excess(*at)[row, :].T <= 0)
        self.cost = casadi.sum2(costs)

    def solve(self, objective: casadi.MX) -> np.ndarray | None:
        moves = casadi.diff(self._scaled[len(self.case.states) :, :], 1, 1)
        self.opti.minimize(objective + _SMOOTHING * casadi.sumsqr(moves))
        options = {"print_time": False, "show_eval_warnings": False, "detect_simple_bounds": True}
        self.opti.solver("ipopt", options, {"print_level": 0, "sb": "yes", "max_iter": 500, "tol": 1e-6})
        try:
            return np.atleast_2d(self.opti.solve().value(self.commands)).T
        except RuntimeError:
            return None

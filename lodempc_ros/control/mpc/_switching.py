"""Decides when an input that cycles starts and stops. Values are in ranges, and times in samples from now.

With such an input, the plan is a mixed-integer QP. It is solved by branching on the next switch alone. A branch keeps
the input's state until the time s, and the other state from s for its dwell time D. After that, the input is relaxed
to its whole range, which stands for the mean of later cycles:

    off:  u = 0        running:  least ≤ u ≤ 1        relaxed:  0 ≤ u ≤ 1

Several knots within a cycle from now are tried as s, and so is no switch within that cycle. The branch with the least
cost is the plan, so the input switches only if s = 0 wins. Several inputs are decided one after the other.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._types import Array
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING
from ..commands._actuators import Actuators
from ..commands._cycling import is_running
from ._active_set import TOLERANCE, solve_from_last
from ._planning import Planning

_LEAST_CYCLE = 0.1  # of the travel time: a shorter look ahead would put every switch off, to spare its move


def cycle_lengths(actuators: Actuators, travel_time: float) -> Array:
    """By input, the samples of its shortest run and pause together; 0 if it does not cycle."""
    dwell_times = np.maximum(actuators.cycling.dwell_times, actuators.holds[:, None])
    least = math.ceil(_LEAST_CYCLE * travel_time / actuators.config.sample_time)
    return np.where(actuators.cycling.cycles, np.maximum(dwell_times.sum(axis=1), least), 0.0)


class Switching:
    """Works on the bounds of the QP that the relaxed plan has left: the lower ones stacked on the upper ones.

    Args:
        cycles: the result of `cycle_lengths`.
        solve: the planner's call of DAQP. It sets the posterior's weights, and says whether it could.
    """

    def __init__(self, planning: Planning, cycles: Array, solve: Callable[[], bool]) -> None:
        self._planning, self._cycles, self._solve = planning, cycles, solve
        (self._solve_from_last,) = compile_kernels(planning, _solve_from_last)
        self._actuators = actuators = planning.constraints.actuators
        self._inputs = np.flatnonzero(actuators.cycling.cycles).tolist()
        self._least = (actuators.cycling.least - actuators.minima) / (actuators.maxima - actuators.minima)
        self._dwell_times = np.maximum(actuators.cycling.dwell_times, actuators.holds[:, None])
        self._running, self._locked = np.zeros(len(self._least), dtype=int), np.zeros(len(self._least))
        self._starts = np.zeros(planning.grid.points)  # of the intervals that have inputs of their own
        # The inputs there, in the relaxed plan and in the posterior's mean.
        self._relaxed, self._means = np.zeros((2, planning.grid.points, len(self._least)))
        self._excess = np.zeros((planning.grid.points, 0))  # of each moving limit, in the relaxed plan

    def prepare(self) -> None:
        """Before the plan: ask for knots where a lock ends, or where the dwell times of the first two branches do."""
        actuators, marks = self._actuators, self._planning.grid.marks
        for j in self._inputs:
            acted = actuators.commands[j]
            self._running[j] = running = is_running(actuators.cycling, j, acted)
            held = actuators.holds[j] - actuators.held_for[j] - 1.0
            self._locked[j] = locked = max(actuators.cycling.samples_locked(j, acted), held)
            dwell_time = self._dwell_times[j, 1 - running]
            marks[2 * j : 2 * j + 2] = (locked, 0.0) if locked > 0 else (dwell_time, dwell_time + 1.0)

    def decide(self) -> bool:
        """After the relaxed plan: leave the best branch's weights in the posterior. False if no branch is feasible."""
        planning, constraints, grid = self._planning, self._planning.constraints, self._planning.grid
        inputs = slice(planning.model.n, planning.model.n + planning.model.m)
        self._starts = np.round(grid.knots[grid.waiting : -1] - grid.dead_time)
        self._relaxed = (planning.posterior.path + planning.dynamics.target.steady.point)[grid.waiting :, inputs]
        from_mean = constraints.rows[grid.waiting :] @ planning.posterior.weights
        self._means = self._relaxed - from_mean[:, inputs]
        limits = slice(constraints.first_limit, constraints.first_band)
        self._excess = from_mean[:, limits] - constraints.upper[grid.waiting :, limits]
        bounds = np.array([constraints.lower, constraints.upper])
        for j in self._inputs:
            # A moving limit ends a run. With a `max_rate`, the plan may not be able to stop in time.
            must_stop = self._breaks_a_limit(bounds, j, 1) & (self._actuators.max_moves[j] >= 1.0)
            self._impose(bounds, j, self._running[j], (self._starts < self._locked[j]) & ~must_stop)
            self._impose(bounds, j, 0, must_stop)
        for j in self._inputs:
            if self._locked[j] <= 0:
                bounds = self._best_branch(bounds, j)
        return math.isfinite(self._cost(bounds))

    def _best_branch(self, bounds: Array, j: int) -> Array:
        running, starts, staying = self._running[j], self._starts, bounds.copy()
        if self._stays_by_itself(bounds, j):
            self._impose(staying, j, running, starts == 0)
            return staying
        latest = starts[self._breaks_a_limit(bounds, j, running)].min(initial=self._cycles[j])
        self._impose(staying, j, running, starts < max(latest, 1))
        best, least = staying, self._cost(staying) if latest > 0 else math.inf
        cannot_switch = self._breaks_a_limit(bounds, j, 1 - running)
        for k in self._switching_knots(latest):
            dwelling = (starts >= starts[k]) & (starts < starts[k] + self._dwell_times[j, 1 - running])
            if (dwelling & cannot_switch).any() and not (running and latest == 0):  # an at_most beats an at_least
                continue
            branch = bounds.copy()
            self._impose(branch, j, running, starts < starts[k])
            self._impose(branch, j, 1 - running, dwelling)
            self._allow_jump(branch, j, k)
            if running:
                self._forbid_boost(branch, j, k)
            if (cost := self._cost(branch) - self._discount(j, k)) < least:
                best, least = branch, cost
        return best

    def _stays_by_itself(self, bounds: Array, j: int) -> bool:
        """Whether the first command keeps the input's state even where it is relaxed, as while it modulates."""
        planning = self._planning
        if not math.isfinite(self._cost(bounds)):
            return False
        row = planning.constraints.rows[planning.grid.waiting, planning.model.n + j]
        first = self._means[0, j] + row @ planning.posterior.weights
        return bool(first > self._least[j] - TOLERANCE if self._running[j] else first < TOLERANCE)

    def _switching_knots(self, latest: float) -> Iterator[int]:
        """Now, at times that at least double, and at each jump of a forecast."""
        on_jump, last = self._planning.grid.on_jump[self._planning.grid.waiting :], 0.0
        for k in np.flatnonzero(self._starts <= latest).tolist():
            if self._starts[k] >= 2 * last or on_jump[k]:
                last = self._starts[k]
                yield k

    def _breaks_a_limit(self, bounds: Array, j: int, running: int) -> Array:
        """By interval, whether that state breaks an input's moving limit, whatever the others do within `bounds`."""
        constraints, waiting, model = self._planning.constraints, self._planning.grid.waiting, self._planning.model
        if not constraints.has_limits:
            return np.zeros(len(self._starts), dtype=bool)
        inputs = slice(model.n, model.n + model.m)
        slopes = constraints.limit_rows.at_end[waiting:, :, inputs]
        lowest, highest = bounds[:, waiting:, inputs] + self._means
        lowest[:, j], highest[:, j] = (self._least[j], 1.0) if running else (0.0, 0.0)
        moves = np.where(slopes > 0, lowest[:, None], highest[:, None]) - self._relaxed[:, None]
        broken = self._excess + (slopes * moves).sum(axis=2) > TOLERANCE
        to_blame = slopes[:, :, j] > 0 if running else slopes[:, :, j] < 0
        return np.asarray((broken & to_blame & (constraints.limit_rows.limits.on_input > 0)).any(axis=1))

    def _impose(self, bounds: Array, j: int, running: int, chosen: Array) -> None:
        """That state, on the `chosen` intervals. It comes before an input's reserve, and a bumpless transfer."""
        lower, upper = bounds[:, self._planning.grid.waiting :, self._planning.model.n + j]
        off = -self._means[chosen, j]
        lower[chosen] = np.maximum(lower[chosen], off + self._least[j]) if running else off - ROUNDING
        upper[chosen] = np.maximum(upper[chosen], lower[chosen] + ROUNDING) if running else off

    def _forbid_boost(self, bounds: Array, j: int, k: int) -> None:
        """A burst before each pause would lower the squared error a little, but a machine should not end a run so."""
        lower, upper = bounds[:, self._planning.grid.waiting :, self._planning.model.n + j][:, :k]
        upper[:] = np.clip(self._relaxed[:k, j] - self._means[:k, j], lower + ROUNDING, upper)

    def _allow_jump(self, bounds: Array, j: int, k: int) -> None:
        """The step between off and the least running value is allowed whatever `max_rate` says."""
        constraints, interval = self._planning.constraints, self._planning.grid.waiting + k
        if constraints.move_rows:
            edges = bounds[:, interval, len(constraints.ripple) + j]
            widening = max(self._least[j] + ROUNDING - (edges[1] - edges[0]) / 2, 0.0)
            edges += -widening, widening

    def _discount(self, j: int, k: int) -> float:
        """The prior lets an input move further between long intervals, which would favour a late switch. So the step
        to or from the least running value costs what it does between two samples, wherever it is.
        """
        posterior = self._planning.posterior
        of_a_sample = posterior.deviations[j] ** 2 * -math.expm1(-2 / posterior.lengthscale)
        variance = posterior.innovation[self._planning.grid.waiting + k, j] ** 2
        return float(self._least[j] ** 2 * (1 / variance - 1 / of_a_sample))

    def _cost(self, bounds: Array) -> float:
        """|w|² + Σ violation² / softness at the QP's solution, which is the plan's cost less a constant."""
        constraints, active_set = self._planning.constraints, self._planning.active_set
        constraints.lower[:], constraints.upper[:] = bounds
        if not (self._solve_from_last() or self._solve()):
            return math.inf
        weights, soft = self._planning.posterior.weights, (active_set.softness > 0) & (active_set.sides != 0)
        values = constraints.rows[soft] @ weights
        violations = values - np.clip(values, bounds[0][soft], bounds[1][soft])
        return float(min(weights @ weights + violations**2 @ (1 / active_set.softness[soft]), UNLIMITED))


def _solve_from_last(w: Planning) -> int:
    return 1 if solve_from_last(w.active_set) else 0

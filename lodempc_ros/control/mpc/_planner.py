"""The bounded planner: the mode of the LODE-GP's posterior, truncated to the limits."""

import math
from collections.abc import Callable
from functools import partial

import daqp
import numpy as np

from ..._types import Array
from ...estimation._estimator import Estimator
from ...model._equilibrium import OperatingPoint
from ...model._priorities import has_priorities
from ...model._steady import UNLIMITED
from ...model._structure import LinearSystem, linear_system
from ...native._kernel import compile_kernels
from ...native._linalg import ROUNDING
from .. import _status
from .._status import Decision
from .._step import Plan
from ..commands._actuators import Actuators
from ..commands._moving_limits import MovingLimits
from ..design._linear_loop import BAND_WEIGHT_WITH_A_COST, terminal_cost
from ..design._tuning import LEAST_WEIGHT, SWITCHING_POINTS, Tuning, lengthened_horizon
from ..references._trajectories import Trajectories
from ..switching._design import Design, least_window
from ..switching._sequence import Sequence
from ._active_set import TOLERANCE
from ._constraints import Constraints
from ._dynamics import Dynamics
from ._forecast import read_plan
from ._grid import NO_DEADLINE, Grid
from ._planned_inputs import PlannedInputs
from ._planning import (
    FAILED,
    LATE,
    MOVED,
    NEEDS_COST,
    NEEDS_QP,
    NEEDS_REVISION,
    NEEDS_SEQUENCE,
    NOT_BEGUN,
    SOFTENED,
    Planning,
    accept,
    begin,
    condition,
    condition_on_cost,
    condition_unsharpened,
    truncate,
)
from ._posterior import Posterior
from ._ranks import Ranks
from ._revision import Revision
from ._split_range import SplitRange, find_opposed
from ._target import SteadyStateTarget
from ._tightening import Tightening
from ._tracking import Tracking

_SOFT = 8  # DAQP's mark for a constraint that may give
_LIMIT_WEIGHT = 1e5  # breaking a limit, against missing the reference by as much
_BAND_WEIGHT = 10.0  # leaving a band, likewise
_OPPOSED_WEIGHT = 100.0  # running against another input, likewise
_PRECEDENCE = 3.0  # an input's `at_least` against a state's limit, and its `at_most` against that. More is unsolvable.
_ARRIVAL_WEIGHT = 1e3  # missing the deadline, against missing the reference by as much over the whole horizon
_SOFTER = 1e3  # all soft rows, in a second try
_MOST_PASSES = 6
_ITERATIONS = 20  # DAQP's, for each row
_NEAR = 0.02  # ranges from an old plan within which it is followed


class BoundedPlanner:
    """Conditions, truncates, and falls back where that fails."""

    def __init__(
        self,
        estimator: Estimator,
        actuators: Actuators,
        limits: MovingLimits | None,
        trajectories: Trajectories,
        tuning: Tuning,
        banded: Array,
        system: LinearSystem,
        target: OperatingPoint,
    ) -> None:
        self._actuators, self._tuning = actuators, tuning
        self._model = model = estimator.model
        self._sample = sample = model.config.sample_time
        delays = estimator.history.delays[model.tap_signal < model.n + model.m]
        self._horizon, self._points = lengthened_horizon(model.config, tuning, system, least_window(model))
        self._grid = Grid(self._horizon + math.ceil(np.ptp(delays)), self._points, delays.min(), 2 * model.m)
        design = Design(model, tuning, self._grid.horizon) if actuators.has_discrete else None
        if design:  # before the dynamics count the intervals that a dead time covers
            design.derive(system, target)
            self._grid.refine(design.windows, SWITCHING_POINTS)
        self._target = SteadyStateTarget(estimator, trajectories, limits)
        dynamics = Dynamics(self._target, self._grid)
        self._posterior = Posterior(dynamics, tuning.lengthscale / sample, tuning.input_deviations)
        tightening = Tightening(dynamics, tuning.input_reserve)
        sets = find_opposed(model, tuning, target)
        opposed = model.n + np.flatnonzero(sets.any(axis=0))
        self._constraints = constraints = Constraints(self._posterior, tightening, actuators, limits, banded, opposed)
        self.planning = Planning(constraints, Tracking(self._target, tuning.horizon), tuning)
        self._sequence = Sequence(self.planning, design) if design else None
        self._begin, self._truncate, self._accept, self._condition, self._condition_on_cost, self._unsharpen = (
            compile_kernels(self.planning, begin, truncate, accept, condition, condition_on_cost, condition_unsharpened)
        )
        if self.planning.is_revised:
            self._revision = Revision(self.planning, self._solve)
        self._ranks = Ranks(self._revision) if has_priorities(model.config) else None
        self._split_range = SplitRange(self._revision, len(sets)) if len(opposed) else None
        self._record = self.planning.record.buffer.data
        self._planned_inputs = PlannedInputs(model, self._grid)
        self._shares = self._grid.shares.copy()
        self._rows = constraints.rows.reshape(-1, len(self._posterior.weights))
        self._lower, self._upper = constraints.lower.ravel(), constraints.upper.ravel()
        self._solver: daqp.Model | None = None
        self._has_deadline = False

    def retarget(self, time: float, target: OperatingPoint, arrival_time: float | None) -> None:
        tuning, posterior, n = self._tuning, self._posterior, self._model.n
        system = linear_system(self._model, target.point)
        self.planning.tracking.restart(target, system)
        if self._sequence:
            self._sequence.retarget(system, target)
        # A batch has no steady state, so beyond the horizon its drifting states count for nothing.
        system.a[:, target.drifting], system.c[:, target.drifting] = 0.0, 0.0
        precision = posterior.economics.weigh(system, tuning, target) if posterior.has_cost else tuning.precision

        def terminal(precision: Array) -> Array:
            cost = terminal_cost(system, tuning, precision, self._sample)[0]
            return np.pad(cost, (0, len(posterior.terminal) - len(cost)))

        posterior.precision[:], posterior.terminal[:] = precision, terminal(precision)
        pinned = (tuning.weights > LEAST_WEIGHT) & ~np.isin(np.arange(len(tuning.weights)), self._constraints.banded)
        pinned[:n] = (pinned[:n] | target.square) & ~target.drifting
        posterior.on_arrival[:] = np.where(pinned, _ARRIVAL_WEIGHT * self._grid.horizon / tuning.state_deviation**2, 0)
        if self._ranks:
            self._ranks.retarget(target, terminal)
        if self._split_range:
            self._split_range.retarget(tuning, target)
        self._target.start_from(target, time)
        self.planning.retargeted[0] = 1
        self.planning.deadline[0] = NO_DEADLINE if arrival_time is None else round((time + arrival_time) / self._sample)
        self._soften(arrival_time is not None)

    def decide(self, time: float) -> Decision:
        """What the compiled step has left: a QP for DAQP, further passes, a sequence or a deadline."""
        if (outcome := int(self.planning.outcome[0])) == NOT_BEGUN:
            if self._has_deadline and self.planning.deadline[0] == NO_DEADLINE:
                self._soften(False)
            outcome = self._begin()
        outcome = self._finish_passes(outcome)
        if outcome == FAILED and self.planning.sharpening[0] > 1.0:
            outcome = self._finish_passes(self._unsharpen())
        if (outcome == FAILED or outcome & SOFTENED) and self._actuators.opening[0] < UNLIMITED:
            self._actuators.opening[0] = UNLIMITED  # the limits come before a bumpless transfer
            outcome = self._finish_passes(self._condition())
        if outcome == FAILED:
            return self._fall_back(time)
        status = _status.OF_TRACKING[self.planning.tracked[0]]
        if outcome & SOFTENED:
            status = _status.SOFTENED
        elif outcome & LATE:
            status = _status.ARRIVAL_UNREACHABLE
        return status, self.keep_plan()

    def keep_plan(self) -> Callable[[], Plan]:
        """A function that gives this sample's plan, whenever it is called."""
        return partial(read_plan, self.planning, self._planned_inputs, self._record.tobytes())

    def in_force(self) -> dict[str, float]:
        tuning, config = self._tuning, self._model.config
        weights = zip(config.signals, tuning.weights.tolist(), strict=True)
        return {
            **{f"{s.key}.weight": float(value > LEAST_WEIGHT) for s, value in weights if hasattr(s, "weight")},
            "controller.horizon": self._horizon * self._sample,
            "controller.points": self._points,
            "controller.lengthscale": tuning.lengthscale,
            "controller.input_deviation": float(tuning.input_deviations.max()),
            "controller.state_deviation": tuning.state_deviation,
            "controller.takeover_time": tuning.takeover_time,
            "controller.lag": tuning.least_margin,
        }

    def _finish_passes(self, outcome: int) -> int:
        """Finish a pass, and repeat it while the plan lies far from where it was linearised. FAILED if none works."""
        accepted, passes = FAILED, 1
        while True:
            if outcome == NEEDS_QP:
                outcome = self._truncate() if self._solve() else FAILED
            if outcome == NEEDS_REVISION:
                outcome = self._revise()
            if outcome == NEEDS_SEQUENCE and self._sequence:
                outcome = self._accept() if self._sequence.plan(self._solve) else FAILED
            if self.planning.is_revised:
                self._revision.undo()
            if outcome == NEEDS_COST:
                outcome = self._condition_on_cost()
                continue
            if outcome == FAILED:
                return accepted
            if not outcome & MOVED or passes == _MOST_PASSES:
                return outcome
            accepted, outcome, passes = outcome, self._condition(), passes + 1

    def _revise(self) -> int:
        self._revision.begin()
        if self._ranks:
            self._ranks.plan()
        if self._split_range:
            self._split_range.plan()
        if self._ranks and self._sequence:
            self._ranks.stiffen()
        return self._accept()

    def _solve(self) -> bool:
        """The smallest weights that keep the limits: from DAQP's last active set, and failing that from none."""
        last = None if self._ranks else self._solver  # which has the softness of its first QP
        if last and last.update(A=self._rows, bupper=self._upper, blower=self._lower) >= 0 and self._run(last):
            return True
        solved = self._solve_afresh(1.0)
        has_wide_rows = self._constraints.bands > 0 and self.planning.sharpening[0] <= 1.0
        if not solved and (self._constraints.is_stiff or has_wide_rows):
            solved, self._solver = self._solve_afresh(_SOFTER), None
        return solved

    def _solve_afresh(self, softening: float) -> bool:
        solver = daqp.Model()
        softness, count = softening * self.planning.active_set.softness.ravel(), self._rows.shape[1]
        sense = np.where(softness > 0, _SOFT, 0).astype(np.intc)
        solver.settings = {
            "iter_limit": _ITERATIONS * len(self._rows),
            "primal_tol": TOLERANCE,
            "zero_tol": ROUNDING**2,
        }
        self._solver = None
        if solver.setup(np.eye(count), np.zeros(count), self._rows, self._upper, self._lower, sense)[0] >= 0:
            solver.soft_weights(rho_l=softness + (softness == 0), rho_u=softness + (softness == 0))
            self._solver = solver if self._run(solver) else None
        return self._solver is not None

    def _run(self, solver: daqp.Model) -> bool:
        self._posterior.weights[:], _, flag, found = solver.solve()
        self.planning.active_set.sides.flat = -np.sign(found["lam"]) if flag > 0 else 0.0
        return bool(flag > 0)

    def _soften(self, has_deadline: bool) -> None:
        """Set how far each row may give. While a deadline pulls, the limits must be that much stiffer."""
        self._has_deadline, self._solver = has_deadline, None
        self.planning.begins_in_python[0] = has_deadline
        tuning, banded = self._tuning, self._constraints.banded[: self._constraints.bands]
        precision = np.full(self._constraints.lower.shape, np.inf)
        of_an_error = self._shares[:, None] / tuning.state_deviation**2
        of_a_limit = _LIMIT_WEIGHT * of_an_error
        if has_deadline:
            of_a_limit += _ARRIVAL_WEIGHT * self._posterior.on_arrival.max()
        precision[:, self._model.row_signal] = of_a_limit
        if self._constraints.has_limits:
            limits, rows = self._constraints.limit_rows.limits, self._constraints
            ranks = np.where(limits.on_input, 1 + limits.is_upper, 0)
            precision[:, rows.first_limit : rows.first_band] = of_a_limit * _PRECEDENCE**ranks
        weights = np.maximum(tuning.weights[banded], LEAST_WEIGHT)
        of_a_band = BAND_WEIGHT_WITH_A_COST if self._posterior.has_cost else _BAND_WEIGHT
        first_opposed = self._constraints.first_band + len(banded)
        precision[:, self._constraints.first_band : first_opposed] = of_a_band * of_an_error * weights
        precision[:, first_opposed:] = _OPPOSED_WEIGHT * of_an_error
        self.planning.active_set.softness[:] = 1 / precision

    def _fall_back(self, time: float) -> Decision:
        """Follow the last plan while the rig is near it, for as long as missing data is allowed."""
        dynamics, estimator, n = self.planning.dynamics, self.planning.estimator, self._model.n
        age, knots = round(time / self._sample) - self.planning.planned_at[0], dynamics.planned_knots
        expected = [np.interp(age, knots, trajectory) for trajectory in dynamics.planned.T[:n]]
        too_old = age > min(estimator.timeout, self._grid.horizon - 1)
        if too_old or np.abs(expected - estimator.present[:n]).max() > _NEAR:
            self._actuators.want(self._actuators.fail_safe_values())
            return _status.SOLVER_FAILED, None
        row = np.searchsorted(knots[:-1], age + self._grid.dead_time + ROUNDING)
        self._actuators.wanted[:] = dynamics.planned[row, n : n + self._model.m]
        return _status.SOLVER_FAILED, None

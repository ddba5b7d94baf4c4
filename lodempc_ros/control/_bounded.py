"""The bounded planner: the mode of the LODE-GP's posterior, truncated to the limits."""

import math
from functools import partial

import daqp
import numpy as np

from .._types import Array
from ..model._equilibrium import Aim
from ..model._steady import UNLIMITED
from ..model._structure import linear_system
from ..native._kernel import compile_kernels
from . import _planner
from ._actuators import Actuators
from ._band import read_plan
from ._caution import Caution
from ._courses import Courses
from ._dynamics import Dynamics
from ._grid import NO_DEADLINE, Grid
from ._limits import Limits
from ._planner import Decision
from ._planning import DONE, FAILED, LATE, MOVED, NEEDS_QP, SHORT, SOFTENED, Planning, begin, condition, truncate
from ._posterior import Posterior
from ._target import Target
from ._tuning import LEAST_WEIGHT, Tuning, beyond_horizon, ripple
from ._warm_start import TOLERANCE

_SOFT = 8  # DAQP's mark for a constraint that may give
_LIMIT_WEIGHT = 1e5  # breaking a limit, against missing the reference by as much
_BAND_WEIGHT = 10.0  # leaving a band, likewise
_ARRIVAL_WEIGHT = 1e3  # missing the deadline, against missing the reference by as much over the whole horizon
_MOST_PASSES = 6
_NEAR = 0.02  # ranges from an old plan within which it is followed


class BoundedPlanner:
    """Conditions, truncates, and falls back where that fails."""

    def __init__(self, actuators: Actuators, courses: Courses, tuning: Tuning, banded: Array, point: Array) -> None:
        self._actuators, self._tuning, estimator = actuators, tuning, actuators.estimator
        self._model = model = estimator.model
        self._sample = sample = model.config.sample_time
        delays = estimator.history.delays[model.tap_signal < model.n + model.m]
        dead_time, longest = delays.min(), delays.max()
        self._grid = Grid(round(tuning.horizon / sample) + math.ceil(longest - dead_time), tuning.points, dead_time)
        self._target = Target(estimator, courses)
        dynamics = Dynamics(self._target, self._grid)
        self._posterior = posterior = Posterior(dynamics, tuning.lengthscale / sample, tuning.input_deviations)
        self._limits = limits = Limits(
            posterior, Caution(dynamics, tuning.response_time), actuators, banded, ripple(model, point)
        )
        self.planning = Planning(limits, tuning.may_sharpen)
        self._begin, self._condition, self._truncate = compile_kernels(self.planning, begin, condition, truncate)
        self._record, self._shares = self.planning.record.buffer.data, self._grid.shares.copy()
        self._rows = limits.rows.reshape(-1, len(posterior.weights))
        self._lower, self._upper = limits.lower.ravel(), limits.upper.ravel()
        self._sides = self.planning.warm.sides.ravel()
        self._solver: daqp.Model | None = None
        self._hurried = False

    def retarget(self, time: float, aim: Aim, arrival_time: float | None) -> None:
        tuning, posterior, model, n = self._tuning, self._posterior, self._model, self._model.n
        terminal = beyond_horizon(linear_system(model, aim.point), tuning, self._sample)
        posterior.terminal[: len(terminal), : len(terminal)] = terminal
        posterior.precision[:] = tuning.precision
        pinned = tuning.precision > 1e-4 * tuning.precision.max()
        pinned[:n] = (pinned[:n] | aim.square) & ~aim.held
        pinned[n : n + model.m] = False
        posterior.on_arrival[:] = pinned * _ARRIVAL_WEIGHT * self._grid.horizon / tuning.state_deviation**2
        self._target.aim(aim)
        self.planning.retargeted[0] = 1
        self.planning.deadline[0] = NO_DEADLINE if arrival_time is None else round((time + arrival_time) / self._sample)
        self._soften(arrival_time is not None)

    def decide(self, time: float) -> Decision:
        if self._hurried and self.planning.deadline[0] == NO_DEADLINE:
            self._soften(False)
        outcome = self._begin()
        if outcome != DONE:
            outcome = self._plan(outcome)
        if (outcome == FAILED or outcome & SOFTENED) and self._actuators.opening[0] < UNLIMITED:
            self._actuators.opening[0] = UNLIMITED  # the limits come before smoothness
            outcome = self._plan(self._condition())
        if outcome == FAILED:
            return self._fall_back(time)
        return _STATUSES[outcome], partial(read_plan, self.planning, self._record.tobytes())

    def in_force(self) -> dict[str, float]:
        tuning, config = self._tuning, self._model.config
        weights = zip(config.signals, tuning.weights.tolist(), strict=True)
        return {
            **{f"{s.key}.weight": float(value > LEAST_WEIGHT) for s, value in weights if hasattr(s, "weight")},
            "controller.horizon": tuning.horizon,
            "controller.points": tuning.points,
            "controller.lengthscale": tuning.lengthscale,
            "controller.input_deviation": float(tuning.input_deviations.max()),
            "controller.state_deviation": tuning.state_deviation,
            "controller.takeover_time": tuning.takeover_time,
            "controller.lag": tuning.lag,
        }

    def _plan(self, outcome: int) -> int:
        """Finish a pass, and repeat it while the plan lies far from where it was linearised. FAILED if none works."""
        accepted, passes = FAILED, 1
        while True:
            if outcome == NEEDS_QP:
                outcome = self._truncate() if self._solve() else FAILED
            if outcome == FAILED:
                return accepted
            if not outcome & MOVED or passes == _MOST_PASSES:
                return outcome
            accepted, outcome, passes = outcome, self._condition(), passes + 1

    def _solve(self) -> bool:
        """The smallest weights that keep the limits: from DAQP's last active set, and failing that from none."""
        solver = self._solver
        if (
            solver is not None
            and solver.update(A=self._rows, bupper=self._upper, blower=self._lower) >= 0
            and self._run(solver)
        ):
            return True
        solver = daqp.Model()
        softness, count = self.planning.warm.softness.ravel(), self._rows.shape[1]
        sense = np.where(softness > 0, _SOFT, 0).astype(np.intc)
        solver.settings = {"iter_limit": 10 * len(self._rows) + 200, "primal_tol": TOLERANCE, "zero_tol": 1e-18}
        self._solver = None
        if solver.setup(np.eye(count), np.zeros(count), self._rows, self._upper, self._lower, sense)[0] >= 0:
            solver.soft_weights(rho_l=softness + (softness == 0), rho_u=softness + (softness == 0))
            self._solver = solver if self._run(solver) else None
        return self._solver is not None

    def _run(self, solver: daqp.Model) -> bool:
        self._posterior.weights[:], _, flag, found = solver.solve()
        self._sides[:] = -np.sign(found["lam"]) if flag > 0 else 0.0
        return bool(flag > 0)

    def _soften(self, hurried: bool) -> None:
        """Set how far each row may give. While a deadline pulls, the limits must be that much stiffer."""
        self._hurried, self._solver = hurried, None
        tuning, limits, model = self._tuning, self._limits, self._model
        precision = np.full(limits.lower.shape, np.inf)
        shares = self._shares[:, None] / tuning.state_deviation**2
        limit = _LIMIT_WEIGHT * shares + 1e3 * self._hurried * self._posterior.on_arrival.max()
        precision[:, np.r_[: model.n, len(model.names) - model.p : len(model.names)]] = limit
        precision[:, limits.lower[0].size - len(limits.banded) :] = (
            _BAND_WEIGHT * shares * tuning.weights[limits.banded]
        )
        self.planning.warm.softness[:] = 1 / precision

    def _fall_back(self, time: float) -> Decision:
        """Follow the last plan while the rig is near it, for as long as missing data would be borne."""
        dynamics, estimator, n = self.planning.dynamics, self.planning.estimator, self._model.n
        age, knots = round(time / self._sample) - self.planning.planned_at[0], dynamics.planned_knots
        expected = [np.interp(age, knots, course) for course in dynamics.planned.T[:n]]
        if (
            age > min(estimator.timeout, self._grid.horizon - 1)
            or np.abs(expected - estimator.present[:n]).max() > _NEAR
        ):
            self._actuators.want(self._actuators.safe)
            return _planner.SOLVER_FAILED, None
        row = np.searchsorted(knots[:-1], age + self._grid.dead_time + 1e-6)
        self._actuators.wanted[:] = dynamics.planned[row, n : n + self._model.m]
        return _planner.SOLVER_FAILED, None


def _status(outcome: int) -> str:
    ranked = (
        (SOFTENED, _planner.SOFTENED),
        (LATE, _planner.ARRIVAL_UNREACHABLE),
        (SHORT, _planner.REFERENCE_UNREACHABLE),
    )
    return next((status for flag, status in ranked if outcome & flag), _planner.OK)


_STATUSES = [_status(outcome) for outcome in range(2 * LATE)]

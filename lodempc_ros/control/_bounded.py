"""The bounded planner: the mode of the LODE-GP's posterior, truncated to the limits."""

import math
from collections.abc import Mapping
from functools import partial

import daqp
import numpy as np

from .._types import Array
from ..estimation._estimator import Estimator
from ..model._linear import cost_to_go, discretise
from ..native._kernel import compile_kernels
from . import _grid, _planner
from ._band import read_plan
from ._planner import Decision
from ._posterior import FAILED, MOVED, NEEDS_QP, SOFTENED, UNLIMITED, Posterior, condition, truncate
from ._step import present_only
from ._target import SOFT, Target
from ._tuning import Tuning

_LIMIT_WEIGHT = 1e5  # breaking a state limit, against missing the reference by as much
_ARRIVAL_WEIGHT = 1e3  # missing the deadline, against missing the reference by as much over the whole horizon
_ARRIVAL_TOLERANCE = 5e-3  # ranges
_LINGER = 3  # samples for which the deadline still binds, while the inputs settle too
_MOST_PASSES = 6


class BoundedPlanner:
    """Conditions, truncates, and falls back where that fails."""

    def __init__(self, estimator: Estimator, tuning: Tuning) -> None:
        self._model = model = estimator.model
        self._tuning, self._sample = tuning, model.config.sample_time
        self._delays = [signal.delay / self._sample for signal in model.config.inputs]
        self._horizon = round(tuning.horizon / self._sample)
        self._grid = _grid.build(self._horizon, tuning.points, self._delays)
        self._target = Target(estimator)
        self.posterior = posterior = Posterior(self._target, len(self._grid.gaps))
        self._condition, self._truncate = compile_kernels(posterior, condition, truncate)
        self._kept = posterior.buffer[: posterior.fields["mean"].offset]  # all that a Plan needs
        self._rows = posterior.rows.reshape(-1, len(posterior.weights))
        self._lower, self._upper = posterior.lower.ravel(), posterior.upper.ravel()
        self._solver: daqp.Model | None = None
        self._softness = np.ones_like(posterior.mean)
        self._deadline: float | None = None
        self._takeover: float | None = None
        self._planned_at, self._retargeted = -math.inf, True
        self._lay_out(self._grid, None)

    def retarget(self, time: float, reference: Mapping[str, float], target: Array, arrival_time: float | None) -> None:
        tuning, n = self._tuning, self._model.n
        transition, response = discretise(*self._model.linearise(target, scaled=True), self._sample)
        memory = math.exp(-self._sample / tuning.lengthscale)
        inputs = np.vstack([response, np.eye(self._model.m)])
        states = np.vstack([transition, np.zeros((self._model.m, n))])
        precision = np.diag(np.append(tuning.weights / tuning.state_deviation**2, np.zeros(self._model.m)))
        noise = inputs * tuning.input_deviations * math.sqrt(1 - memory**2)
        steps = 16 * max(self._horizon, 4 * tuning.travel_time / self._sample)
        # The pseudo-observations go on beyond the horizon. Their likelihood is gathered at the last knot.
        self.posterior.beyond[:] = cost_to_go(np.hstack([states, memory * inputs]), noise, precision, steps) - precision
        self._target.aim(reference, target)
        self._retargeted = True
        self.posterior.estimator.novelty[0] = 1.0
        if self._deadline is not None:
            self._lay_out(self._grid, None)
        self._deadline = None if arrival_time is None else time + arrival_time

    def take_over(self, time: float, applied: list[float]) -> None:
        if self._tuning.takeover_time > 0:
            n = self._model.n
            self._takeover = time
            self.posterior.anchor[:] = np.clip((applied - self._model.low[n:]) / self._model.span[n:], 0.0, 1.0)

    def decide(self, time: float, state: list[float], previous: list[float]) -> Decision:
        posterior = self.posterior
        status = _planner.OK if self._target.update() else _planner.REFERENCE_UNREACHABLE
        arrival = None if self._deadline is None else self._approach(self._deadline - time)
        if self._takeover is not None:
            self._open_up(time - self._takeover)
        age = (time - self._planned_at) / self._sample
        # A plan for the old target may lie where an input has no effect, as in a dead band, so it is no guess.
        posterior.age[0] = age if age < self._horizon and not self._retargeted else -1.0
        outcome = self._plan()
        if self._takeover is not None and (outcome == FAILED or outcome & SOFTENED):
            self._open_up(math.inf)  # the limits come before smoothness
            outcome = self._plan()
        if outcome == FAILED:
            return self._fall_back(age, state)
        self._planned_at, self._retargeted = time, False
        if outcome & SOFTENED:
            status = _planner.SOFTENED
        elif arrival is not None and np.abs(posterior.mean[arrival, : self._model.n]).max() > _ARRIVAL_TOLERANCE:
            status = _planner.ARRIVAL_UNREACHABLE
        return posterior.command.tolist(), status, partial(read_plan, posterior, self._kept.copy())

    def describe(self) -> dict[str, str]:
        tuning, lengths = self._tuning, np.diff(self._grid.knots) * self._sample
        deviations = zip(self._model.config.inputs, tuning.input_deviations, strict=True)
        return {
            "controller.horizon": f"{tuning.horizon:.4g} s",
            "controller.points": f"{tuning.points} (intervals of {lengths.min():.4g} to {lengths.max():.4g} s)",
            "controller.lengthscale": f"{tuning.lengthscale:.4g} s",
            "controller.input_deviation": ", ".join(
                f"{value:.3g} ranges of {signal.name}" for signal, value in deviations
            ),
            "controller.state_deviation": f"{tuning.state_deviation:.3g} ranges",
            "controller.takeover_time": f"{tuning.takeover_time:.4g} s",
        }

    def _plan(self) -> int:
        """Condition, and again while the plan lies far from where it was linearised. FAILED if no pass succeeds."""
        accepted = FAILED
        for _ in range(_MOST_PASSES):
            outcome = self._condition()
            if outcome == NEEDS_QP:
                outcome = self._truncate() if self._solve() else FAILED
            if outcome == FAILED:
                break
            accepted = outcome
            if not outcome & MOVED:
                break
        return accepted

    def _solve(self) -> bool:
        """The smallest weights that keep the limits: from the last active set, and failing that from none."""
        solver = self._solver
        if solver is not None and solver.update(A=self._rows, bupper=self._upper, blower=self._lower) >= 0:
            self.posterior.weights[:], _, flag, _ = solver.solve()
            if flag > 0:
                return True
        self._solver = solver = daqp.Model()
        sense = np.zeros(self._softness.shape, dtype=np.intc)
        sense[:, : self._model.n] = SOFT
        count = self._rows.shape[1]
        solver.settings = {"iter_limit": 10 * len(self._rows) + 200, "primal_tol": 1e-7, "zero_tol": 1e-18}
        if solver.setup(np.eye(count), np.zeros(count), self._rows, self._upper, self._lower, sense.ravel())[0] >= 0:
            solver.soft_weights(rho_l=self._softness.ravel(), rho_u=self._softness.ravel())
            self.posterior.weights[:], _, flag, _ = solver.solve()
            if flag > 0:
                return True
        self._solver = None
        return False

    def _fall_back(self, age: float, state: list[float]) -> Decision:
        """Follow the last plan for as long as missing data would be borne, then go to the safe values."""
        model, posterior = self._model, self.posterior
        command = [signal.safe for signal in model.config.inputs]
        if age <= min(posterior.estimator.patience, self._horizon - 1):
            rows = np.searchsorted(posterior.planned_knots[:-1], age + posterior.delays + 1e-6)
            planned = model.unscale(posterior.planned)
            command = planned[rows, model.n + np.arange(model.m)].tolist()
        return command, _planner.SOLVER_FAILED, partial(present_only, model.names, state + command)

    def _approach(self, left: float) -> int | None:
        """Put a knot on the deadline, `left` seconds away, and give the interval that ends there."""
        samples = round(left / self._sample)
        if samples < -_LINGER:
            self._deadline = None
            self._lay_out(self._grid, None)
            return None
        grid = _grid.build(self._horizon, self._tuning.points, self._delays, samples, len(self._grid.gaps))
        arrival = min(int(np.searchsorted(grid.knots[1:], samples - 1 + 1e-6)), len(grid.gaps) - 1)
        self._lay_out(grid, arrival)
        return arrival if samples > 0 else None

    def _open_up(self, elapsed: float) -> None:
        share = self._sample / self._tuning.takeover_time
        opening = share + elapsed / self._tuning.takeover_time
        if opening >= 1:
            self._takeover, opening = None, UNLIMITED
        self.posterior.opening[:] = opening, share

    def _lay_out(self, grid: _grid.Grid, arrival: int | None) -> None:
        """Write the prior and the pseudo-observations' precisions for a grid."""
        posterior, tuning = self.posterior, self._tuning
        posterior.knots[:], posterior.gaps[:] = grid.knots, grid.gaps
        posterior.first[:] = np.argmax(grid.gaps > 0, axis=0)
        memory = np.exp(-np.maximum(grid.gaps, 0.0) * self._sample / tuning.lengthscale)
        posterior.memory[:] = memory * (grid.gaps >= 0)
        posterior.freedom[:] = tuning.input_deviations * np.sqrt(1 - memory**2)
        shares = _grid.shares(grid.knots)[:, None]
        weights, limit_weights = shares * tuning.weights, _LIMIT_WEIGHT * shares
        if arrival is not None:
            weights[arrival:] += _ARRIVAL_WEIGHT * grid.knots[-1]
            limit_weights = limit_weights + 1e3 * weights.max()
        posterior.precision[:] = weights / tuning.state_deviation**2
        self._softness[:] = tuning.state_deviation**2 / limit_weights
        self._solver = None

"""The bounded planner: the mode of the LODE-GP's posterior, truncated to the limits."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._types import Array
from ...estimation._estimator import Estimator
from ...model._equilibrium import OperatingPoint
from ...model._structure import LinearSystem, linear_system
from ...native._kernel import compile_kernels
from ...native._workspace import Workspace
from .._status import BY_RANK, SOLVER_FAILED, UNPLANNED, Decision, keep_plan
from .._step import Plan
from ..commands._actuators import Actuators
from ..commands._moving_limits import MovingLimits
from ..design._linear_loop import BAND_WEIGHT_WITH_A_COST, terminal_cost
from ..design._tuning import LEAST_WEIGHT, SWITCHING_POINTS, Tuning, lengthened_horizon
from ..references._trajectories import Trajectories
from ..switching._design import Design, least_window
from ..switching._sequence import Sequence
from ._constraints import Constraints
from ._dynamics import Dynamics
from ._forecast import read_plan
from ._grid import NO_DEADLINE, Grid
from ._passes import Passes, finish_pass, plan, resume
from ._planned_inputs import PlannedInputs
from ._planning import Planning
from ._posterior import Posterior
from ._ranks import Ranks
from ._revision import Revision
from ._split_range import SplitRange, find_opposed, split_range
from ._target import SteadyStateTarget
from ._tightening import Tightening
from ._tracking import Tracking

_LIMIT_WEIGHT = 1e5  # breaking a limit, against missing the reference by as much
_BAND_WEIGHT = 10.0  # leaving a band, likewise
_OPPOSED_WEIGHT = 100.0  # running against another input, likewise
_PRECEDENCE = 3.0  # an input's `at_least` against a state's limit, and its `at_most` against that. More is unsolvable.
_ARRIVAL_WEIGHT = 1e3  # missing the deadline, against missing the reference by as much over the whole horizon


class BoundedPlanner:
    """Builds the plan's parts, and gives them each new reference. `Passes` plans."""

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
        self._split_range = SplitRange(self.planning, len(sets)) if len(opposed) else None
        self.workspace: Workspace = Passes(self.planning, self._sequence, self._split_range)
        self.stage = self.workspace.stages[plan]
        self._ranks = None
        if self.planning.is_ranked:
            self._revision = Revision(self.planning)
            self._ranks = Ranks(self._revision)
            if self._split_range:
                compile_kernels(self._split_range, split_range)
        self.record = self.planning.record.buffer
        self.read_plan: Callable[[bytes], Plan] = partial(read_plan, self.planning, PlannedInputs(model, self._grid))
        self._shares = self._grid.shares.copy()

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
        self.planning.usual_softness[:] = self.softness(has_deadline=False)
        self.planning.active_set.softness[:] = self.softness(has_deadline=arrival_time is not None)

    def decide(self, time: float) -> Decision:
        """What the compiled step leaves to Python: the passes by priority, after each first QP."""
        assert self._ranks
        stages, rank = self.workspace.stages, UNPLANNED
        while rank == UNPLANNED:
            self._revision.begin()
            self._ranks.plan()
            if self._split_range:
                self._split_range.stages[split_range].call()
            if self._sequence:
                self._ranks.stiffen()
            stages[finish_pass].call()
            self._revision.undo()
            rank = stages[resume].call()
        return BY_RANK[rank], None if BY_RANK[rank] == SOLVER_FAILED else keep_plan(self)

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

    def softness(self, *, has_deadline: bool) -> Array:
        """How far each row may give. While a deadline pulls, the limits must be that much stiffer."""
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
        return 1 / precision

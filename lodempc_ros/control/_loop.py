"""One sample, in machine code: readings → validation and estimator → planner → commands → monitor.

Each stage is compiled by itself, so a change of the plan's shape leaves the estimator's code as it is.
"""

import numpy as np

from ..estimation import _estimator
from ..estimation._estimator import BEYOND_LIMIT, SILENT, Estimator
from ..estimation._report import explain, explain_outages
from ..native._kernel import compile_kernels
from ..native._workspace import Workspace
from . import _status
from ._status import BY_RANK, RANKS, UNPLANNED, CompiledPlanner
from .commands._actuators import Actuators, command, fail_safe, take_over
from .commands._moving_limits import MovingLimits, command_within_limits
from .mpc._giving_way import who_gives_way
from .mpc._passes import Passes
from .references._trajectories import LOW, Trajectories, is_moving, value_at

# The statuses, by what each stage finds.
_OF_THE_ESTIMATOR = (
    *(_status.OK, _status.LIMIT_AT_RISK, _status.STICKING, _status.RINGING, _status.SPIKE, _status.LOST_SAMPLE),
    *(_status.LIMIT_VIOLATED, _status.NO_DATA, _status.SENSOR_FAULT),
)
_OF_THE_LIMITS = (_status.OK, _status.LIMIT_AT_RISK, _status.LIMIT_VIOLATED, _status.LIMIT_VIOLATED)
_PAUSED, _OVER = RANKS[_status.EXCITATION_PAUSED], RANKS[_status.EXCITATION_OVER]
_DEGRADED = RANKS[_status.DEGRADED]


class Loop(Workspace):
    """`step` gives the rank of the sample's status, or UNPLANNED. Python must then plan, and call `finish`.

    Attributes:
        was_safe: whether the last command was the fail-safe value.
        finding, limit_finding: what the estimator and the command stage have found.
        planned: the rank of the planner's status.
    """

    def __init__(
        self,
        estimator: Estimator,
        trajectories: Trajectories,
        actuators: Actuators,
        limits: MovingLimits | None,
        planner: CompiledPlanner | None,
    ) -> None:
        self.estimator, self.estimate = estimator, estimator.stages[_estimator.update]
        self.actuators, self.fail_safe = actuators, actuators.stages[fail_safe]
        self.trajectories, self.gate = trajectories, limits or actuators
        self.command = limits.stages[command_within_limits] if limits else actuators.stages[command]
        self.has_planner = planner is not None
        if planner:
            self.planner, self.plan = planner.workspace, planner.stage
        self.of_estimator, self.of_limits = (
            np.array([RANKS[status] for status in statuses], dtype=np.int64)
            for statuses in (_OF_THE_ESTIMATOR, _OF_THE_LIMITS)
        )
        self.was_safe, self.finding, self.limit_finding, self.planned = np.zeros((4, 1), dtype=np.int64)
        self.pack()
        self.step, self.finish = compile_kernels(self, step, finish)

    def describe(self, rank: int) -> tuple[str, str]:
        """The status, and the sentences of the stages that have found it."""
        status, sentences = BY_RANK[rank], []
        finding, limit_finding = int(self.finding[0]), int(self.limit_finding[0])
        if rank and _OF_THE_ESTIMATOR[finding] == status:
            sentences.append(explain(self.estimator, finding))
        if rank and _OF_THE_LIMITS[limit_finding] == status and isinstance(self.gate, MovingLimits):
            sentences.append(self.gate.explain(limit_finding))
        if self.has_planner and isinstance(self.planner, Passes) and self.planner.planning.is_ranked:
            sentences += who_gives_way(self.planner.planning, status)
        return status, " ".join(filter(None, [*sentences, *self.out_of_service().values()]))

    def out_of_service(self) -> dict[str, str]:
        """By name, a sentence on each sensor and input that is."""
        sentences = explain_outages(self.estimator) if self.estimator.outages.estimated_count[0] else {}
        return sentences | self.actuators.explain() if self.actuators.is_narrowed.any() else sentences


def step(w: Loop) -> int:
    """Kernel."""
    w.finding[0] = w.estimate(w.estimator)
    _follow_forecasts(w)
    if w.finding[0] >= SILENT:
        w.fail_safe(w.actuators)
        w.was_safe[0], w.limit_finding[0] = 1, 0
        return w.of_estimator[w.finding[0]]
    if w.was_safe[0] or w.estimator.jumped[0]:
        take_over(w.actuators)
        w.was_safe[0] = 0
    if w.has_planner:
        w.planned[0] = w.plan(w.planner)
        if w.planned[0] != UNPLANNED:
            return finish(w)
    return UNPLANNED


def _follow_forecasts(w: Loop) -> None:
    """A load that may be estimated moves as its forecast does, from its first lost reading on."""
    estimator, outages = w.estimator, w.estimator.outages
    for i in range(outages.first_load, len(estimator.signals)):
        signal, is_lost = estimator.signals[i], estimator.validation.silence[i] >= estimator.validation.periods[i]
        is_estimated = outages.is_estimated[i] > 0 or (is_lost and outages.may_estimate[i] > 0)
        if is_estimated and is_moving(w.trajectories, signal, 1.0):
            move = value_at(w.trajectories, signal, 0.0, LOW) - value_at(w.trajectories, signal, -1.0, LOW)
            estimator.present[signal] += move
            estimator.estimate[signal] += estimator.model.span[signal] * move
            estimator.known[signal] = estimator.estimate[signal]


def finish(w: Loop) -> int:
    """Kernel: the commands, and the gravest status. A step test that has stopped has answered a limit already."""
    w.limit_finding[0] = w.command(w.gate)
    is_answered = w.finding[0] == BEYOND_LIMIT and (w.planned[0] == _PAUSED or w.planned[0] == _OVER)
    rank = max(0 if is_answered else w.of_estimator[w.finding[0]], w.planned[0], w.of_limits[w.limit_finding[0]])
    out_of_service = w.estimator.outages.estimated_count[0]
    for j in range(len(w.actuators.is_narrowed)):
        out_of_service += w.actuators.is_narrowed[j]
    return max(rank, _DEGRADED if out_of_service > 0 else 0)

"""The statuses of a step, and what the controller asks of a planner."""

from collections.abc import Callable
from functools import partial
from typing import Protocol, runtime_checkable

from .._types import Array
from ..model._equilibrium import OperatingPoint
from ..native._workspace import Stage, Workspace
from ._step import Plan

OK = "ok"
DEGRADED = "degraded"
LOST_SAMPLE = "lost_sample"
SPIKE = "spike_rejected"
NO_DATA = "no_data"
SENSOR_FAULT = "sensor_fault"
RINGING = "ringing"
STICKING = "sticking"
LIMIT_VIOLATED = "limit_violated"
SOFTENED = "limits_softened"
LIMIT_AT_RISK = "limit_at_risk"
REFERENCE_MISSED = "reference_missed"
REFERENCE_UNREACHABLE = "reference_unreachable"
ARRIVAL_UNREACHABLE = "arrival_unreachable"
SOLVER_FAILED = "solver_failed"
EXCITATION_PAUSED = "excitation_paused"
EXCITATION_OVER = "excitation_over"
NO_MODEL = "no_model"

# Of several that apply to a sample, the last one is its status.
BY_RANK = (
    *(OK, DEGRADED, LIMIT_AT_RISK, REFERENCE_MISSED, REFERENCE_UNREACHABLE, ARRIVAL_UNREACHABLE, SOFTENED, STICKING),
    *(RINGING, EXCITATION_PAUSED, EXCITATION_OVER, SPIKE, LOST_SAMPLE, LIMIT_VIOLATED, SOLVER_FAILED, NO_DATA),
    SENSOR_FAULT,
)
RANKS = {status: rank for rank, status in enumerate(BY_RANK)}
UNPLANNED = -1  # in place of a rank: Python must plan
OF_TRACKING = (OK, REFERENCE_MISSED, REFERENCE_UNREACHABLE, LIMIT_AT_RISK)  # by what the MPC finds

EXPLANATIONS = {
    OK: "controlling",
    DEGRADED: "a sensor or an input is out of service; control goes on with the others and the model",
    LOST_SAMPLE: "a measurement is missing or not finite; the model stands in for it",
    SPIKE: "a measurement jumped and was set aside; it is accepted if the next ones agree and show life",
    NO_DATA: "a sensor has given no data for too long; the inputs go to their safe values",
    SENSOR_FAULT: "a sensor is faulty; the inputs stay at their safe values until it recovers or is reset",
    RINGING: "the loop has rung, and has calmed itself by a wider delay margin",
    STICKING: "an actuator seems to stick and slip, which makes the rig swing; no tuning cures that",
    LIMIT_VIOLATED: "a signal is beyond its limit",
    LIMIT_AT_RISK: "a signal without a sensor may be beyond its limit, by its estimate or by the model's error",
    REFERENCE_MISSED: "a reference has been missed for long, and the rig is not getting nearer",
    SOFTENED: "a signal's limit cannot be kept; the plan breaks it as little as it can",
    REFERENCE_UNREACHABLE: "the reference cannot be held within the limits; holding the nearest point that can",
    ARRIVAL_UNREACHABLE: "the reference cannot be reached by the arrival time; getting as near as the limits allow",
    SOLVER_FAILED: "no plan was found; following the last plan while the rig is near it, then going to the safe values",
    EXCITATION_PAUSED: "a signal is near a limit; the inputs stay at their safe values until it is clear",
    EXCITATION_OVER: "the test has ended; the inputs stay at their safe values",
    NO_MODEL: "the rig file has no model yet, so only a person can move the inputs",
}

# A status, and a function that gives this sample's plan whenever it is called; None if nothing was planned.
Decision = tuple[str, Callable[[], Plan] | None]


class Planner(Protocol):
    """Turns the estimator's present state into what it wants of the actuators."""

    def retarget(self, time: float, target: OperatingPoint, arrival_time: float | None) -> None:
        """Aim at a new reference from `time` on. May raise ConfigError, and then changes nothing."""

    def decide(self, time: float) -> Decision:
        """Plan, and set the actuators' `wanted`."""

    def in_force(self) -> dict[str, float]:
        """The tuning by key, derived or not."""


@runtime_checkable
class CompiledPlanner(Planner, Protocol):
    """The compiled step plans by itself. `decide` is called only after its stage has given UNPLANNED.

    Attributes:
        workspace, stage: the latter gives the rank of the planner's status.
        record, read_plan: what it keeps of a plan, and what makes the plan from a copy of that.
    """

    workspace: Workspace
    stage: Stage
    record: Array
    read_plan: Callable[[bytes], Plan]


def keep_plan(planner: CompiledPlanner) -> Callable[[], Plan]:
    """A function that gives this sample's plan, whenever it is called."""
    return partial(planner.read_plan, planner.record.tobytes())

"""What the controller asks of a planner, and the statuses that either can report."""

from collections.abc import Callable, Mapping
from typing import Protocol

from .._types import Array
from ._step import Plan

OK = "ok"
LOST_SAMPLE = "lost_sample"
SPIKE = "spike_rejected"
NO_DATA = "no_data"
SOFTENED = "limits_softened"
REFERENCE_UNREACHABLE = "reference_unreachable"
ARRIVAL_UNREACHABLE = "arrival_unreachable"
SOLVER_FAILED = "solver_failed"
EXCITATION_PAUSED = "excitation_paused"
EXCITATION_OVER = "excitation_over"

EXPLANATIONS = {
    OK: "controlling",
    LOST_SAMPLE: "a measurement is missing or not finite; the model stands in for it",
    SPIKE: "a measurement jumped and was set aside; it is believed if the next one agrees",
    NO_DATA: "a sensor has given no data for too long; the inputs go to their safe values",
    SOFTENED: "a state limit cannot be kept; the plan breaks it as little as it can",
    REFERENCE_UNREACHABLE: "the reference cannot be held within the limits; holding the nearest point that can",
    ARRIVAL_UNREACHABLE: "the reference cannot be reached by the arrival time; getting as near as the limits allow",
    SOLVER_FAILED: "no plan was found; following the last plan, then going to the safe values",
    EXCITATION_PAUSED: "a state is near a limit; the inputs stay at their safe values until it is clear",
    EXCITATION_OVER: "the excitation has ended; the inputs stay at their safe values",
}

# The command for each input, a status, and a function that gives this sample's plan whenever it is called.
Decision = tuple[list[float], str, Callable[[], Plan]]


class Planner(Protocol):
    """Turns the present state into a command. Values are in the rig's units and the file's order."""

    def retarget(self, time: float, reference: Mapping[str, float], target: Array, arrival_time: float | None) -> None:
        """Aim from `time` on at `target`, the states and inputs of the model's equilibrium at `reference`.

        May raise ConfigError, and then changes nothing.
        """

    def take_over(self, time: float, applied: list[float]) -> None:
        """Someone else set the inputs until `time`; leave `applied` smoothly."""

    def decide(self, time: float, state: list[float], previous: list[float]) -> Decision:
        """Plan from the estimated `state`, with `previous` applied until now. The controller clips the command."""

    def describe(self) -> dict[str, str]:
        """The tuning in force, by key, as `lodempc check` prints it."""

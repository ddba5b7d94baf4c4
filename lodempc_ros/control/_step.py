"""What one call of `Controller.step` returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..config._config import Config


@dataclass(frozen=True)
class Plan:
    """The posterior over the horizon.

    Attributes:
        times: seconds from the sample at which the plan was made, starting with 0.
        means: for each signal by name, the planned value at each time.
        deviations: the same for the standard deviation.
    """

    times: Array
    means: Mapping[str, Array]
    deviations: Mapping[str, Array]


class Step:
    """The result of one sample.

    Attributes:
        command: the value of each input, to hold until the next sample.
        status: "ok", or one word for why not.
        estimate: the estimated value of each state, load and output, measured or not.
        detail: empty, or a sentence on the status, such as which sensor is at fault and why.
    """

    __slots__ = ("_plan", "command", "detail", "estimate", "status")

    def __init__(
        self,
        command: dict[str, float],
        status: str,
        estimate: dict[str, float],
        plan: Callable[[], Plan],
        detail: str = "",
    ) -> None:
        self.detail = detail
        self.command = command
        self.status = status
        self.estimate = estimate
        self._plan: Plan | Callable[[], Plan] = plan

    @property
    def plan(self) -> Plan:
        """This sample's plan, worked out on first use. Later steps do not change it."""
        if not isinstance(self._plan, Plan):
            self._plan = self._plan()
        return self._plan

    def __repr__(self) -> str:
        return f"Step(command={self.command}, status={self.status!r})"


def present_limits(config: Config, step: Step) -> dict[str, float]:
    """Each `at_most` and `at_least` at that step, by its key."""
    signals = step.estimate | step.command
    return {limit.key: config.equations.value(limit.tree, signals) for limit in config.moving_limits}


def present_only(names: Sequence[str], values: Mapping[str, float]) -> Plan:
    """The plan of a sample at which nothing was planned: just the estimate and the command."""
    means = {name: np.array([values[name]]) for name in names}
    return Plan(np.zeros(1), means, {name: np.zeros(1) for name in names})

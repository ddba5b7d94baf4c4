"""The controller as the nodes, the commands and the simulator use it."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._schedule import Event
from ..estimation._report import Learnt, learnt
from ..native._link import unoptimised
from ._controller import Controller
from ._step import Step, present_limits
from .commands._actuators import Overruled
from .design._assembly import Assembly


class InternalController(Controller):
    """Adds what this package needs, but does not promise to users."""

    @classmethod
    def start_quickly(cls, config: Config) -> "InternalController":
        """Built at once, if need be from unoptimised code. `prepare({})` then builds the fast code."""
        with unoptimised() as built:
            controller = cls(config)
        if isinstance(controller, cls):  # an adaptive step test compiles nothing
            controller.parts.unoptimised = bool(built)
        return controller

    def restart(self, config: Config, snapshot: Mapping[str, Any] | None, *, learnt: bool = True) -> bool:
        """Forget everything, and go on from the snapshot. Says whether the file's reference or schedule is another.

        Without `learnt`, it takes only the reference, the tuning and the place in the schedule from the snapshot.
        It is built as by `start_quickly`. After a ConfigError, the controller must be restarted again.
        """
        with unoptimised() as built:
            self._begin(config, snapshot, learnt=learnt)
        self._parts.unoptimised = bool(built)
        return self._schedule_edited

    def capture(self) -> Callable[[], dict[str, Any]]:
        """The quick part of `snapshot`. Its result does the slow part, and may run in a thread beside `step`."""
        return self._capture()

    def predict(self, applied: Mapping[str, float]) -> None:
        """Move the estimate through a sample without readings, in which these inputs acted. The time stands still."""
        self._report(Overruled(applied))
        self._estimator.readings[:] = np.nan
        self._estimator.update()
        self._actuators.hold()

    def skip(self, samples: int) -> None:
        """Move the time, and with it the schedule, past samples at which `step` was not called."""
        self._samples += samples

    def skip_estimate(self, samples: int) -> None:
        """Let the disturbance's cycle go on through samples that `predict` has not covered."""
        self._estimator.skip(samples)

    def between_samples(self) -> None:
        """Do now what the next `step` would otherwise have to begin with."""
        if self._fit_is_due[0]:
            self._estimator.fit()

    def regain_control(self) -> None:
        """A reference that was missed while someone else moved the inputs does not count as missed by the loop."""
        if self._mpc:
            self._mpc.planning.tracking.forget()

    def expect_any_readings(self) -> None:
        """After a gap that the estimate has not followed, each sensor's next reading is taken as it is."""
        self._estimator.validation.restarting[:] = 1

    @property
    def time(self) -> float:
        """Of the next step, in seconds from the first."""
        return self._time

    @property
    def past_events(self) -> tuple[Event, ...]:
        """Those of the schedule that have begun."""
        return self._references.schedule[: self._references.begun]

    @property
    def parts(self) -> Assembly:
        """Those in force. `retune` replaces them."""
        return self._parts

    @property
    def equilibrium_point(self) -> Array:
        return np.array(list(self.equilibrium.values()))

    @property
    def travel_time(self) -> float:
        return self._parts.tuning.travel_time

    def learnt(self) -> Learnt:
        return learnt(self._estimator)

    def tuning_in_force(self) -> dict[str, float]:
        """By key, derived or not."""
        values = self._planner.in_force() | {"controller.data_timeout": self._estimator.timeout * self._sample_time}
        return {key: self.config.values.get(key, value) for key, value in values.items()}

    def present_limits(self, step: Step) -> dict[str, float]:
        return present_limits(self.config, step)

    def prepare(self, overrides: Mapping[str, Any], banded: Collection[str] = ()) -> Callable[[], None]:
        """The slow part of a change, which may run in a thread beside `step`. Call its result between two steps."""
        return self._prepare(overrides, banded)

"""The controller as the nodes, the commands and the simulator use it."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..diagnosis._validation import is_suspect
from ..estimation._report import Learnt, learnt
from ..native._link import unoptimised
from . import _out_of_service
from ._controller import Controller
from ._shortcut import SAMPLE
from .commands._actuators import Overruled
from .design._assembly import Assembly
from .mpc._tracking import forget_misses
from .planners._adaptive_excitation import AdaptiveExcitation
from .references._schedule import Schedule


class InternalController(Controller):
    """Adds what this package needs, but does not promise to users."""

    def __init__(self, config: Config, snapshot: Mapping[str, Any] | None = None, *, quickly: bool = False) -> None:
        """`quickly`: as by `restart`. A rig without a model then gets a controller too, which commands `safe`."""
        if quickly:
            self.restart(config, snapshot)
        else:
            super().__init__(config, snapshot)

    def restart(self, config: Config, snapshot: Mapping[str, Any] | None, *, learnt: bool = True) -> bool:
        """Forget everything, and go on from the snapshot. Says whether the file's reference or schedule is another.

        Without `learnt`, it takes only the reference, the tuning and the place in the schedule from the snapshot.
        It is built at once, if need be from unoptimised code, and `prepare({})` then builds the fast code. After a
        ConfigError, it must be restarted again.
        """
        with unoptimised() as built:
            self._begin(config, snapshot, learnt=learnt)
        if not self._model_free:
            self._parts.unoptimised = bool(built)
        return self._schedule_edited

    def capture(self) -> Callable[[], dict[str, Any]]:
        """The quick part of `snapshot`. Its result does the slow part, and may run in a thread beside `step`."""
        return self._capture()

    def predict(self, applied: Mapping[str, float]) -> None:
        """Move the estimate through a sample without readings, in which these inputs acted. The time stands still."""
        if not self._model_free:
            self._applied.report(Overruled(applied), self._samples)
            self._parts.estimator.readings[:] = np.nan
            self._parts.estimator.update()
            self._parts.actuators.hold()

    def skip(self, samples: int) -> None:
        """Move the time, and with it the schedule, past samples at which `step` was not called."""
        self._clock[SAMPLE] += samples

    def skip_estimate(self, samples: int) -> None:
        """Let the disturbance's cycle go on through samples that `predict` has not covered."""
        if not self._model_free:
            self._parts.estimator.skip(samples)

    def set_shadow(self, in_shadow: bool) -> None:
        """As `retune` with `controller.shadow`, but at once, and a snapshot does not keep it."""
        self._applied.set_shadow(in_shadow)

    def announce(self, trajectories: Mapping[str, Array]) -> None:
        """As `set_profile`, but in the rows of `References`, so that they can be bands too. Raises as that does."""
        references = self._references.with_trajectories(trajectories, "values")
        references = replace(references, announced=references.announced | set(trajectories))
        self._follow(self._schedule.following(references), None, "values")

    def regain_control(self) -> None:
        """A reference that was missed while someone else moved the inputs does not count as missed by the loop."""
        if not self._model_free and self._parts.mpc:
            forget_misses(self._parts.mpc.planning.tracking)

    def expect_any_readings(self) -> None:
        """After a gap that the estimate has not followed, each sensor's next reading is taken as it is."""
        self._parts.estimator.validation.restarting[:] = 1

    @property
    def time(self) -> float:
        """Of the next step, in seconds from the first."""
        return self._time

    @property
    def last_time(self) -> float:
        """To which `reference` and `schedule` refer: that of the last step, or of the next after a change."""
        return self._last_time

    @property
    def whole_schedule(self) -> Schedule:
        """It never changes, but is replaced, so another thread may read it."""
        return self._schedule

    def request(self, request: str) -> str:
        """As the public method of that name. Gives a sentence on why there is nothing to do, or nothing."""
        return self._request(request)

    def begin_events(self) -> None:
        """Begin now the events that the next `step` would begin."""
        if self._samples >= self._next_event:
            self._begin_events()

    @property
    def parts(self) -> Assembly:
        """Those in force. `retune` replaces them."""
        return self._parts

    @property
    def is_closed_loop(self) -> bool:
        return not self._model_free and self.config["controller.method"] != "excitation"

    @property
    def sensors_taken_out(self) -> list[str]:
        return _out_of_service.sensors_taken_out(self._parts)

    @property
    def estimated_sensors(self) -> list[str]:
        return _out_of_service.estimated_sensors(self._parts)

    @property
    def blocked_inputs(self) -> list[str]:
        return _out_of_service.blocked_inputs(self._parts)

    def out_of_service(self) -> dict[str, str]:
        """By name, a sentence on each sensor and input that is. A step's detail ends with them."""
        return {} if self._model_free else self._parts.loop.out_of_service()

    def failures(self) -> dict[str, str]:
        """Those of them that nobody has asked for."""
        if not (sentences := self.out_of_service()):
            return {}
        failed = {*self.estimated_sensors, *self.blocked_inputs}.difference(self.sensors_taken_out)
        return {name: sentence for name, sentence in sentences.items() if name in failed}

    def prediction_errors(self) -> dict[str, float]:
        """The last step's innovation of each state and output that it has read, in the rig's units."""
        if self._model_free:
            return {}
        estimator, signals = self._parts.estimator, self.config.signals
        validation, errors = estimator.validation, estimator.innovations.earlier[0].tolist()
        return {
            signals[index].name: errors[i] * signals[index].span
            for i, index in enumerate(estimator.signals[: estimator.outages.first_load])
            if validation.silence[i] == 0 and not is_suspect(validation, i) and estimator.innovations.counts[i] > 0
        }

    @property
    def test(self) -> AdaptiveExcitation | None:
        """The adaptive step test, if that is the method."""
        return self._model_free.test if self._model_free else None

    @property
    def equilibrium_point(self) -> Array:
        return np.array(list(self.equilibrium.values()))

    @property
    def travel_time(self) -> float:
        return 0.0 if self._model_free else self._parts.tuning.travel_time

    def learnt(self) -> Learnt:
        return Learnt({}, []) if self._model_free else learnt(self._parts.estimator)

    def tuning_in_force(self) -> dict[str, float]:
        """By key, derived or not."""
        if self._model_free:
            return {}
        values = self._parts.planner.in_force()
        values |= {"controller.data_timeout": self._parts.estimator.timeout * self._sample_time}
        return {key: self.config.values.get(key, value) for key, value in values.items()}

    def prepare(self, overrides: Mapping[str, Any], banded: Collection[str] = ()) -> Callable[[], None]:
        """The slow part of a change, which may run in a thread beside `step`. Call its result between two steps."""
        return self._prepare(overrides, banded)

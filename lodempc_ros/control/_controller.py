"""The controller: estimate, plan, command."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._types import Array
from ..config._config import Config, require_config
from ..config._errors import ConfigError
from ..config._keys.excitation import is_adaptive, uses_model
from ..config._keys.system import require_model
from ..config._live import is_live, live_alternative
from ..diagnosis._validation import reset_faults
from ..estimation._estimator import Estimator
from ..model._equilibrium import OperatingPoint
from ..native._linalg import ROUNDING
from . import _out_of_service, _status
from ._applied import AppliedInputs
from ._arguments import read_measurements
from ._model_free import ModelFreeLoop
from ._shortcut import NEXT_EVENT, NOT_BEGUN, SAMPLE, make_shortcut
from ._snapshot import Snapshot, changed_tuning, describe_model, schedule_checksum
from ._status import RANKS, UNPLANNED, keep_plan
from ._step import Plan, Step, present_only
from .commands._actuators import Actuators, take_over
from .design._assembly import Assembly
from .design._reachable import check_reachable
from .design._tuning import weigh
from .references import _state
from .references._conditions import Conditions
from .references._references import References
from .references._schedule import Schedule
from .references._state import ScheduleState

_WITHOUT_A_PLAN = RANKS[_status.SOLVER_FAILED]
_Found = TypeVar("_Found")


class Controller:
    """Controls the rig that a `Config` describes. Call `step` once per sample.

    Args:
        snapshot: the result of `snapshot()`, from which this controller goes on with the next sample. If the file's
            reference or schedule has been edited since, they start from their beginning, with a warning.

    Raises:
        ConfigError: a reference has no single equilibrium within the limits, the rig is not detectable or not
            stabilisable, or the snapshot is damaged or belongs to another model.
    """

    _resting: dict[str, float] | None  # `equilibrium`, while it cannot change
    _next_event: float  # the sample at which the schedule has something to do
    _step: Callable[[], int]
    _shortcut: Callable[[Mapping[str, float | None]], Step | int]
    _now: Any

    def __init__(self, config: Config, snapshot: Mapping[str, Any] | None = None) -> None:
        require_config("Controller", config)
        if not is_adaptive(config):
            require_model(config)
        self._begin(config, snapshot)
        if self._schedule_edited:
            problem = "the reference or the schedule has changed since the snapshot, so they start from the beginning"
            warnings.warn(f"{config.source}: {problem}.", stacklevel=2)

    @property
    def config(self) -> Config:
        """The rig file in force."""
        return self._config

    @property
    def reference(self) -> dict[str, float]:
        """The values that are referenced now. They follow a ramp or a profile."""
        return {name: each for name, each in self._references.at(self._last_time).items() if isinstance(each, float)}

    @property
    def bands(self) -> dict[str, tuple[float, float]]:
        """The bands in force, as (min, max). An open side is infinite."""
        return {name: each for name, each in self._references.at(self._last_time).items() if isinstance(each, tuple)}

    @property
    def equilibrium(self) -> dict[str, float]:
        """Every signal at rest at the present reference and loads, according to the file's model."""
        if self._resting is not None:
            return dict(self._resting)
        model, setpoints = self._parts.model, self._references.at(self._last_time)
        point = model.unscale(self._parts.equilibria.follow(self._target, setpoints, self._near()))
        resting = dict(zip(model.names, point.tolist(), strict=True)) | self.reference
        if self._last_time >= self._references.end and not (model.l or self._target.drifting.any()):
            self._resting = dict(resting)
        return resting

    @property
    def schedule(self) -> ScheduleState:
        """Where the file's schedule stands, what it waits for, and which events are overdue."""
        return _state.state_of(self._schedule, self._last_time)

    @property
    def manual(self) -> dict[str, float]:
        """The inputs that are in manual, with their values."""
        return {} if self._model_free else _out_of_service.manual_inputs(self._parts)

    def step(self, measurements: Mapping[str, float | None], applied: Mapping[str, float | None] | None = None) -> Step:
        """Take one sample's measurements, and give the command to hold until the next.

        Args:
            measurements: the measured states, outputs and loads by name. A missing or non-finite one is a lost sample,
                unless its sensor's `period` has not passed.
            applied: the inputs that really acted since the last step, where they were not the last command. After
                manual control, the controller takes over from them smoothly. If the actuator rounds, report it with
                every sample. An input that is missing, None or not finite is taken to have followed its command.
                Give an input with `readback` at every sample, and with `controller.shadow` all of them.

        Raises:
            ValueError: a name is misspelt, or a value is no number. The controller is then unchanged.
        """
        outcome = self._shortcut(measurements) if applied is None else NOT_BEGUN
        if isinstance(outcome, Step):
            return outcome
        return self._finish_step(self._begin_step(measurements, applied) if outcome == NOT_BEGUN else outcome, applied)

    def set_reference(self, reference: Mapping[str, Any], arrival_time: float | None = None) -> None:
        """Follow a new reference from the next step on.

        Args:
            reference: new values for some of the referenced signals, or a whole reference on other signals. A band is
                written `{"min": a, "max": b}`.
            arrival_time: seconds until every state should be there. Default: `controller.arrival_time`.

        Raises:
            ConfigError: the reference is malformed or has no equilibrium within the limits. The old one stays.
        """
        self._require_closed_loop("reference")
        changed = self._references.changed(self._time, reference)
        if arrival_time is not None and not self._sample_time <= arrival_time <= 1e9:
            raise self.config.error("arrival_time", f"must be from one sample to 1e9 s, not {arrival_time:g}.")
        self._follow(self._schedule.following(changed), arrival_time or self.config["controller.arrival_time"])

    def set_profile(self, times: Sequence[float], values: Mapping[str, Sequence[float]]) -> None:
        """Plan ahead along a trajectory of references, or with a forecast of loads.

        Args:
            times: seconds from the next step. They never fall, and a time that is given twice makes a jump.
            values: by signal, one for each time. They are joined by straight lines, from the present reference on, and
                the last is held. A load is expected to go on from its reading as its forecast does.

        Raises:
            ConfigError: the profile is malformed, or ends where the rig cannot rest. The old one stays.
        """
        self._require_closed_loop("values")
        self._follow(self._schedule.following(self._references.profiled(self._time, times, values)), None, "values")

    def pause_schedule(self) -> bool:
        """Stop the schedule's clock and its ramps. False if it is paused already, or has ended."""
        return not self._request(_state.PAUSE)

    def resume_schedule(self) -> bool:
        """Put the schedule's own reference back, and go on from where it is. False if there is nothing to resume.

        Raises:
            ConfigError: a change of the limits has put that reference out of reach. Nothing has changed then.
        """
        return not self._request(_state.RESUME)

    def skip_event(self) -> bool:
        """End the present event, or else begin the next. False if paused or ended. Raises as `resume_schedule`."""
        return not self._request(_state.SKIP)

    def restart_schedule(self) -> bool:
        """Run the schedule again, from the file's reference. False if there is none. Raises as `resume_schedule`."""
        return not self._request(_state.RESTART)

    def set_manual(self, values: Mapping[str, float]) -> None:
        """Hold these inputs at these values from the next step on. The others make up for them.

        Raises:
            ConfigError: the rig has no such input, or it cannot take that value. Nothing has changed then.
        """
        self._require_closed_loop("manual")
        _out_of_service.set_manual(self._parts, values)

    def set_automatic(self, inputs: Iterable[str]) -> None:
        """Give inputs that are in manual back to the controller, which leaves their values smoothly."""
        self._require_closed_loop("automatic")
        _out_of_service.set_automatic(self._parts, inputs)

    def set_out_of_service(self, sensors: Iterable[str]) -> None:
        """Ignore these sensors' readings, and go on with the others and the model, whatever their `on_fault` says.

        Raises:
            ConfigError: a trip needs the sensor, or the rig is neither detectable nor stable without it.
        """
        self._require_closed_loop("out_of_service")
        _out_of_service.take_out(self._parts, sensors)

    def set_in_service(self, sensors: Iterable[str]) -> None:
        """Use these sensors' readings again."""
        self._require_closed_loop("in_service")
        _out_of_service.put_back(self._parts, sensors)

    def pause_learning(self) -> None:
        """Keep the model as it is, while a lid or a window is open. Disturbances are still estimated and rejected."""
        self._require_model("pause_learning")
        self._parts.estimator.outages.is_learning_paused[0] = 1

    def resume_learning(self) -> None:
        """End the pause."""
        self._require_model("resume_learning")
        self._parts.estimator.outages.is_learning_paused[0] = 0

    def retune(self, overrides: Mapping[str, Any]) -> None:
        """Change weights, tuning keys, constants or limits, without a bump.

        An input's `min` and `max` are its range, which stays. Its `at_least` and `at_most` narrow that.

        Args:
            overrides: as for `Config.replace`.

        Raises:
            ConfigError: a value is bad, or its key cannot change while the controller runs. Nothing has changed then.
        """
        self._prepare(overrides)()

    def reset(self) -> None:
        """Accept a faulty sensor's readings again. If it is still faulty, the fault returns."""
        if not self._model_free:
            reset_faults(self._parts.estimator.validation)

    def snapshot(self) -> dict[str, Any]:
        """What the controller has learnt and been told, as plain data that `json.dumps` takes."""
        return self._capture()()

    def _begin_step(self, measurements: Mapping[str, float | None], applied: Mapping[str, float | None] | None) -> int:
        """Gives what the compiled step does."""
        read_measurements(measurements, self._sensors, self._names, self._readings)
        if applied is not None or self._applied.is_due[0]:
            self._applied.report(applied, self._samples)
        if self._samples >= self._next_event:
            self._begin_events()
        self._now[0] = self._clock[SAMPLE]
        self._clock[SAMPLE] += 1.0
        return self._step()

    def _finish_step(self, rank: int, applied: Mapping[str, float | None] | None) -> Step:
        if rank == UNPLANNED:
            status, detail, plan = self._plan_in_python()
        else:
            status, detail = self._describe(rank) if rank else (_status.OK, "")
            plan = keep_plan(self._parts.compiled) if self._parts.compiled and rank < _WITHOUT_A_PLAN else None
        command = {name: self._commands[index] for name, index in self._inputs.items()}
        estimate = {name: self._estimates[index] for name, index in self._estimated.items()}
        if self._schedule.sequence.watched:
            self._observe(command if applied is None else {})
        return Step(command, status, estimate, plan or partial(present_only, self._names, estimate | command), detail)

    def _plan_in_python(self) -> tuple[str, str, Callable[[], Plan] | None]:
        """The one place at which a sample leaves the compiled step. Gives its status, its detail and its plan."""
        time = self._now[0] * self._sample_time
        if self._model_free:
            return *self._model_free.step(time), None
        loop, (status, plan) = self._parts.loop, self._parts.planner.decide(time)
        loop.planned[0] = RANKS[status]
        rank = loop.finish()
        return *(self._describe(rank) if rank else (_status.OK, "")), plan

    def _describe(self, rank: int) -> tuple[str, str]:
        """The status and its detail. A sensor that is out is never `ok`, so the work that it calls for is done here."""
        if (outages := self._parts.estimator.outages).has_changed[0]:
            outages.revise()
        return self._parts.loop.describe(rank)

    # Starting, and going on from a snapshot

    def _begin(self, config: Config, snapshot: Mapping[str, Any] | None, *, learnt: bool = True) -> None:
        self._file, self._schedule_edited = config, False
        self._clock: Any = np.zeros(2).data
        self._applied = AppliedInputs(config)
        self._model_free = None if uses_model(config) else ModelFreeLoop(config)
        if self._model_free:
            self._begin_without_model(config, self._model_free)
            if snapshot is not None:
                self._require_model("snapshot")
            return
        schedule = Schedule.of(config)
        banded = {*config.bands, *(name for event in schedule.sequence.events.values() for name in event.bands)}
        if snapshot is None:
            parts = Assembly(config, schedule.references.at(0.0), banded)
            self._start(parts, schedule, parts.target, config["controller.arrival_time"])
        else:
            try:
                self._resume(Snapshot.from_data(snapshot, config), banded, learnt=learnt)
            except ConfigError:
                raise
            except (TypeError, ValueError, LookupError, AttributeError, OverflowError) as error:
                raise config.error("snapshot", f"is damaged ({type(error).__name__}: {error}).") from None
        check_reachable(schedule.with_config(self.config), self._parts)  # the events that have passed too

    def _begin_without_model(self, config: Config, loop: ModelFreeLoop) -> None:
        self._take(Schedule.of(config).following(References(config, {})))
        self._resting, self._changed_at = {signal.name: signal.initial for signal in config.signals}, 0.0
        self._step, self._now = lambda: UNPLANNED, [0.0]
        self._applied.connect(loop)
        self._connect(config, loop, loop)

    def _resume(self, saved: Snapshot, banded: Collection[str], *, learnt: bool) -> None:
        config, tuned_for = saved.retuned(self._file), saved.tuned_for
        setpoints = {
            name: tuple(each) if isinstance(each, list) else each for name, each in tuned_for["setpoints"].items()
        }
        near = None if tuned_for["near"] is None else np.array(tuned_for["near"], dtype=float)
        parts = Assembly(config, setpoints, {*banded, *tuned_for["banded"]}, near)
        if learnt:
            parts.restore(saved.parts_for(parts.save(), config))
        schedule, time_left = Schedule.of(config), config["controller.arrival_time"]
        parts.loop.was_safe[0] = bool(saved.was_safe)
        self._applied.set_shadow(config["controller.shadow"])
        self._schedule_edited = saved.schedule != schedule_checksum(self._file)
        if not self._schedule_edited:
            self._clock[SAMPLE] = float(saved.samples)
            schedule, time_left = saved.schedule_from(schedule), saved.time_left
        schedule.check_from(self._samples * config.sample_time)
        self._start(parts, schedule, parts.target, None)
        self._follow(schedule, time_left, near=np.array(saved.target, dtype=float))

    def _capture(self) -> Callable[[], dict[str, Any]]:
        """The quick part of `snapshot`. Its result does the slow part, and no later step changes what it gives."""
        self._require_model("snapshot")
        file, config, schedule = self._file, self.config, self._schedule
        state: dict[str, Any] = {
            "samples": self._samples,
            "time_left": self._time_left,
            "tuned_for": self._parts.tuned_for,
            "target": self._near_in_units().tolist(),
            "was_safe": bool(self._parts.loop.was_safe[0]),
            "parts": self._parts.save(),
        }

        def finish() -> dict[str, Any]:
            origin = describe_model(config), changed_tuning(file, config), schedule_checksum(file)
            return Snapshot(*origin, references=schedule.references.save(), progress=schedule.save(), **state).to_data()

        return finish

    def _prepare(self, overrides: Mapping[str, Any], banded: Collection[str] = ()) -> Callable[[], None]:
        """The slow part of `retune`, or of a first band on the signals `banded`. Its result does the quick part."""
        if self._model_free and not overrides:
            return lambda: None
        self._require_model(", ".join(overrides))
        old, parts = self.config, self._parts
        config, banded = old.retuned(overrides), {*banded, *parts.banded}
        for key in sorted({*old.values, *config.values}):
            if not is_live(key) and old[key] != config[key]:
                remedy = f"Start it again with the new value.{live_alternative(key)}"
                raise config.error(key, f"cannot change while the controller runs. {remedy}")
        if not overrides and not parts.unoptimised and banded == parts.banded:
            return lambda: None
        schedule = self._schedule.with_config(config)
        schedule.check_from(self._time)
        setpoints = schedule.references.at(self._time)
        new, _ = _despite_loads(config, self._near_in_units(), lambda near: Assembly(config, setpoints, banded, near))
        check_reachable(schedule, new)

        def commit() -> None:
            if not overrides and self._parts is not parts:
                return  # newer parts came first
            self._follow(self._schedule.with_config(config), self._time_left, parts=new)
            if "controller.shadow" in overrides:
                self._applied.set_shadow(config["controller.shadow"])
            if overrides:
                take_over(self._parts.actuators)

        return commit

    # References

    @property
    def _samples(self) -> int:
        """Before the next step."""
        return int(self._clock[SAMPLE])

    @property
    def _time(self) -> float:
        """Of the next step."""
        return self._samples * self._sample_time

    @property
    def _last_time(self) -> float:
        return max(self._time - self._sample_time, self._changed_at)

    @property
    def _time_left(self) -> float | None:
        return self._deadline - self._time if self._deadline > self._time else None

    def _near(self) -> Array:
        """The last target, with the loads and a batch's states as they are now."""
        point, model = self._target.point.copy(), self._parts.model
        live = np.r_[np.flatnonzero(self._target.drifting), model.n + model.m : model.n + model.m + model.l]
        point[live] = self._parts.estimator.present[live]
        return point

    def _near_in_units(self) -> Array:
        return self._parts.model.unscale(self._near())

    def _require_model(self, key: str) -> None:
        if self._model_free:
            cause = "an adaptive step test is open-loop, and uses no model"
            cause = cause if self._model_free.test else "the rig has no model yet"
            raise self.config.error(key, f"has no meaning here, since {cause}.")

    def _require_closed_loop(self, key: str) -> None:
        self._require_model(key)
        if self.config["controller.method"] == "excitation":
            raise self.config.error(key, "an excitation run is open-loop and follows no reference.")

    def _follow(
        self,
        schedule: Schedule,
        arrival_time: float | None,
        key: str = "reference",
        parts: Assembly | None = None,
        near: Array | None = None,
    ) -> None:
        """Follow its references, with other parts if these do not suit. On an error, nothing has changed."""
        old, parts, references = self._parts, parts or self._parts, schedule.references
        near = self._near_in_units() if near is None else near
        setpoints, config = references.at(self._time), parts.config
        banded = parts.banded | {name for name, setpoint in setpoints.items() if isinstance(setpoint, tuple)}
        if config["controller.method"] == "paper" and (references.announced or banded):
            problem = "the paper's controller follows no profile or band. Use controller.method: bounded."
            raise config.error(key, problem)
        target = parts.target
        if config["controller.method"] != "excitation":
            target, near = _despite_loads(config, near, partial(parts.solve, references, self._time, key=key))
        weights = weigh(parts.model, target, parts.tuning.weighs_every_state)
        if banded != parts.banded or (weights != parts.tuning.weights).any():
            parts = Assembly(config, setpoints, banded, near)
        if parts is not old:
            parts.restore(old.save())
            parts.estimator.trend.take_over(old.estimator.trend)
            parts.loop.was_safe[0] = old.loop.was_safe[0]
        self._start(parts, schedule, target, arrival_time)

    def _start(self, parts: Assembly, schedule: Schedule, target: OperatingPoint, arrival_time: float | None) -> None:
        config, time = parts.config, self._samples * parts.config.sample_time
        parts.planner.retarget(time, target, arrival_time)
        parts.trajectories.write(schedule.ahead(time))
        self._parts, self._target = parts, target
        self._deadline, self._changed_at = time + (arrival_time or -math.inf), time
        self._step, self._now = parts.loop.step, parts.trajectories.now.data
        self._take(schedule)
        self._applied.connect(parts)
        self._connect(config, parts.estimator, parts.actuators)
        if parts.compiled:
            places = self._sensors, self._inputs, self._estimated
            self._shortcut = make_shortcut(parts.loop, parts.compiled, self._clock.obj, self._applied.is_due, *places)

    def _connect(
        self, config: Config, estimator: Estimator | ModelFreeLoop, actuators: Actuators | ModelFreeLoop
    ) -> None:
        """To the arrays that a sample reads and writes. A memoryview gets at one float several times faster."""
        self._config, self._sample_time = config, config.sample_time
        self._readings, self._shortcut = estimator.readings, lambda _: NOT_BEGUN
        self._estimates: Any = estimator.estimate.data
        self._commands: Any = actuators.commands.data
        self._names = [signal.name for signal in config.signals]
        self._sensors = {self._names[index]: index for index in estimator.signals.tolist()}
        self._inputs = {signal.name: index for index, signal in enumerate(config.inputs)}
        self._estimated = {s.name: index for index, s in enumerate(config.signals) if s not in config.inputs}

    # The schedule

    def _take(self, schedule: Schedule) -> None:
        self._schedule, self._references, self._resting = schedule, schedule.references, None
        self._next_event = 0 if schedule.is_stale else schedule.next_time / schedule.config.sample_time - ROUNDING
        self._clock[NEXT_EVENT] = 0.0 if schedule.sequence.watched else float(self._next_event)

    def _show_to_planner(self, schedule: Schedule) -> None:
        """For a change that needs no new target."""
        self._take(schedule)
        self._parts.trajectories.write(schedule.ahead(self._time))

    def _begin_events(self) -> None:
        earlier = self._schedule.sequence.begun
        if self._schedule.is_stale:
            self._show_to_planner(self._schedule.caught_up(self._time))
        while self._samples >= self._next_event:
            try:
                schedule, news = self._schedule.with_next_begun(self._time)
                if news:
                    self._follow(schedule, news.arrival_time or self.config["controller.arrival_time"])
                else:
                    self._take(schedule)
            except ConfigError as error:  # it was fine at the start, but a reference set since then conflicts with it
                warnings.warn(f"a scheduled reference was skipped: {error}", stacklevel=3)
                self._show_to_planner(self._schedule.with_next_ignored())
        self._change_modes(earlier)

    def _change_modes(self, earlier: Collection[str]) -> None:
        """As the events ask that have begun since the `earlier` ones."""
        sequence = self._schedule.sequence
        for event in (sequence.events[name] for name in sequence.begun if name not in earlier):
            if event.changes_modes:
                self.set_manual(event.manual)
                self.set_automatic(event.automatic)

    def _observe(self, inputs: Mapping[str, float]) -> None:
        time = self._time - self._sample_time
        conditions = Conditions.of(self.config, self._references.at(time), self._parts.estimator, inputs)
        self._take(self._schedule.observed(time, conditions))

    def _request(self, request: str) -> str:
        """Carry it out, or say why there is nothing to do."""
        if cause := _state.why_not(request, self._schedule, self._last_time):
            return cause
        earlier = () if request == _state.RESTART else self._schedule.sequence.begun
        schedule = _state.carry_out(request, self._schedule, self._time, self._last_time)
        if request == _state.PAUSE:
            self._show_to_planner(schedule)
        else:
            self._follow(schedule, self.config["controller.arrival_time"])
        if request == _state.RESUME:  # until the next step, it shows the reference at which it was paused
            self._changed_at = max(schedule.sequence.origin, 0.0)
        self._change_modes(earlier)
        return ""


def _despite_loads(config: Config, near: Array, find: Callable[[Array], _Found]) -> tuple[_Found, Array]:
    """What `find` gives, and near which point. A load that puts the reference out of reach just now may pass."""
    try:
        return find(near), near
    except ConfigError:
        if not config.loads:
            raise
    near = np.where([s in config.loads for s in config.signals], [s.initial for s in config.signals], near)
    return find(near), near

"""The controller: estimate, plan, command."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError, shorten, suggest
from ..config._key import to_number
from ..config._keys.system import check_reference
from ..estimation._estimator import FRESH, LOST, SILENT, Estimator, require_detectable
from ..model._equilibrium import Equilibria
from ..model._linear import unreached_modes
from ..model._model import Model
from . import _planner, _tuning
from ._step import Plan, Step, present_only

_OVERRULED = 0.02  # ranges between the last command and what was applied, from which someone else was in control


class Controller:
    """Controls the rig that a `Config` describes. Call `step` once per sample.

    Raises:
        ConfigError: a reference has no single equilibrium within the limits, or the rig is not detectable or
            not stabilisable.
    """

    def __init__(self, config: Config) -> None:
        if not isinstance(config, Config):
            raise TypeError(f"Controller takes the result of load_config, not {shorten(config)}.")
        self._config = config
        self._model = model = Model(config)
        self._equilibria = Equilibria(model)
        self._open_loop = config["controller.method"] == "excitation"
        if self._open_loop:  # the constants are guesses as yet, so their equilibria mean nothing
            target = model.low + model.span / 2
            points = [target]
        else:
            target = self._equilibria.find(config.reference)
            require_detectable(model, target)
            _require_stabilisable(model, target)
            points = _tuning.operating_points(model, self._equilibria, target)
        self._tuning = _tuning.derive(model, points)
        self._estimator = Estimator(model, self._tuning, points[-1])
        self._planner = _make_planner(self._estimator, self._tuning)

        self._state_names, self._input_names = model.names[: model.n], model.names[model.n :]
        self._sensors = [(index, state.name) for index, state in enumerate(config.states) if state.measured]
        self._limits = [(s.min, s.max, (s.max_rate or math.inf) * config.sample_time) for s in config.inputs]
        self._previous = [signal.initial for signal in config.inputs]
        self._samples = 0
        self._was_silent = False
        self._aim(dict(config.reference), target, config["controller.arrival_time"])
        self._events = [] if self._open_loop else self._read_schedule()

    @property
    def config(self) -> Config:
        """The rig file that this controller was built from."""
        return self._config

    @property
    def reference(self) -> dict[str, float]:
        """The reference in force."""
        return dict(self._reference)

    @property
    def equilibrium(self) -> dict[str, float]:
        """Every state and input at the reference, according to the undisturbed model."""
        return dict(zip(self._model.names, self._target.tolist(), strict=True))

    def step(self, measurements: Mapping[str, float | None], applied: Mapping[str, float] | None = None) -> Step:
        """Take one sample's measurements, and give the command to hold until the next.

        Args:
            measurements: the measured states by name. A missing or non-finite one is a lost sample.
            applied: the inputs that really acted since the last step, where they were not the last command, as under
                manual control. The controller takes over from them smoothly.

        Raises:
            ValueError: a name is misspelt, or a value is no number. The controller is then unchanged.
        """
        estimator, readings = self._estimator, self._estimator.readings
        for index, name in self._sensors:
            try:
                readings[index] = measurements[name]
            except KeyError:
                self._require_names(measurements, self._model.names, "signal")
                readings[index] = math.nan
            except (TypeError, ValueError, OverflowError):
                raise ValueError(f"measurements must map {name} to a number, but is {shorten(measurements)}.") from None
        time = self._samples * self._config.sample_time
        if applied is not None:
            self._overrule(time, applied)
        while self._events and self._events[-1][0] <= self._samples:
            self._apply_event(*self._events.pop()[1:])
        self._samples += 1
        previous = self._previous
        for index, value in enumerate(previous):
            estimator.applied[index] = value
        found = estimator.update()
        state = estimator.state.tolist()
        plan: Callable[[], Plan]
        if found == SILENT:
            wanted, status = [signal.safe for signal in self._config.inputs], _planner.NO_DATA
            plan = partial(present_only, self._model.names, state + wanted)
        else:
            if self._was_silent:
                self._planner.take_over(time, previous)
            wanted, status, plan = self._planner.decide(time, state, previous)
            if found != FRESH and status != _planner.SOLVER_FAILED:
                status = _planner.LOST_SAMPLE if found == LOST else _planner.SPIKE
        self._was_silent = found == SILENT
        self._previous = command = [
            min(most, max(least, min(last + move, max(last - move, value))))
            for value, last, (least, most, move) in zip(wanted, previous, self._limits, strict=False)
        ]
        return Step(
            dict(zip(self._input_names, command, strict=False)),
            status,
            dict(zip(self._state_names, state, strict=False)),
            plan,
        )

    def set_reference(self, reference: Mapping[str, float], arrival_time: float | None = None) -> None:
        """Aim at a new reference from the next step on.

        Args:
            reference: new values for some of the referenced signals, or a whole reference on other signals.
            arrival_time: seconds until every state should be there. Default: `controller.arrival_time`.

        Raises:
            ConfigError: the reference is malformed or has no equilibrium within the limits. The old one stays.
        """
        self._aim(*self._resolve(self._reference, self._target, reference, arrival_time, "reference"))

    def _resolve(
        self, old: Mapping[str, float], near: Array, new: Mapping[str, float], arrival_time: float | None, key: str
    ) -> tuple[dict[str, float], Array, float | None]:
        """The whole reference, its equilibrium and its arrival time. Changes nothing."""
        config = self._config
        if self._open_loop:
            raise config.error(key, "an excitation run is open-loop and follows no reference.")
        reference = dict(old) if new.keys() <= old.keys() else {}
        for name, value in new.items():
            if name not in self._model.names:
                raise config.error(
                    f"{key}.{name}", f"the rig has no such signal. {suggest(str(name), self._model.names)}"
                )
            try:
                reference[name] = to_number(value)
            except ValueError as error:
                raise config.error(f"{key}.{name}", str(error)) from None
        if len(reference) != len(old):
            problem = f"names {', '.join(new)}. Change some of {', '.join(old)}, or name {len(old)} signal(s) in all."
            raise config.error(key, problem)
        check_reference(config, key, reference)
        if arrival_time is not None and not config.sample_time <= arrival_time <= 1e9:
            raise config.error("arrival_time", f"must be from one sample to 1e9 s, not {arrival_time:g}.")
        return reference, self._equilibria.find(reference, near, key), arrival_time or config["controller.arrival_time"]

    def _aim(self, reference: dict[str, float], target: Array, arrival_time: float | None) -> None:
        self._planner.retarget(self._samples * self._config.sample_time, reference, target, arrival_time)
        self._reference, self._target = reference, target

    def _read_schedule(self) -> list[tuple[int, dict[str, float], float | None]]:
        """The scheduled references, the last first. Each is solved now, so that a bad one stops the start."""
        config, events = self._config, []
        reference, target = self._reference, self._target
        for name in sorted(config.names("schedule"), key=lambda name: config[f"schedule.{name}.time"]):
            event = f"schedule.{name}"
            if change := config.section(f"{event}.reference"):
                arrival_time = config[f"{event}.arrival_time"]
                reference, target, _ = self._resolve(reference, target, change, arrival_time, f"{event}.reference")
                events.append((math.ceil(config[f"{event}.time"] / config.sample_time - 1e-9), change, arrival_time))
        return events[::-1]

    def _apply_event(self, change: dict[str, float], arrival_time: float | None) -> None:
        try:
            self.set_reference(change, arrival_time)
        except ConfigError as error:  # it was fine at the start, but a reference set since then conflicts with it
            warnings.warn(f"a scheduled reference was skipped: {error}", stacklevel=3)

    def _overrule(self, time: float, applied: Mapping[str, float]) -> None:
        self._require_names(applied, self._input_names, "input")
        values = [float(applied.get(name, last)) for name, last in zip(self._input_names, self._previous, strict=True)]
        values = [value if math.isfinite(value) else last for value, last in zip(values, self._previous, strict=True)]
        inputs = self._config.inputs
        if any(
            abs(new - old) > _OVERRULED * s.span for new, old, s in zip(values, self._previous, inputs, strict=True)
        ):
            self._planner.take_over(time, values)
        self._previous = [signal.clip(value) for signal, value in zip(inputs, values, strict=True)]

    @staticmethod
    def _require_names(given: Mapping[str, object], known: list[str], kind: str) -> None:
        for name in given:
            if name not in known:
                raise ValueError(f"the rig has no {kind} {shorten(name)}. {suggest(str(name), known)}")


def _require_stabilisable(model: Model, target: Array) -> None:
    for pole, index in unreached_modes(*model.linearise(target, scaled=True)):
        if pole.real > 0:
            name = model.names[index]
            problem = (
                f"the rig is not stabilisable: {name} is unstable (pole at {pole.real:.3g}) and no input reaches it."
            )
            raise model.config.error(f"system.states.{name}.rate", f"{problem} Check the equations.")


def _make_planner(estimator: Estimator, tuning: _tuning.Tuning) -> _planner.Planner:
    method = estimator.model.config["controller.method"]
    if method == "paper":
        from ._paper import PaperPlanner

        return PaperPlanner(estimator.model, tuning)
    if method == "excitation":
        from ._excitation import Excitation

        return Excitation(estimator.model, tuning)
    from ._bounded import BoundedPlanner

    return BoundedPlanner(estimator, tuning)

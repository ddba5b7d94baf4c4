"""What stands in for the controller where no model is used: in an adaptive step test, and before commissioning."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

from ..config._config import Config
from ..config._errors import shorten, suggest
from ..config._keys.excitation import is_adaptive
from ..estimation._report import Learnt
from . import _status
from ._step import Step, present_limits, present_only
from .commands._actuators import Overruled
from .planners._adaptive_excitation import AdaptiveExcitation


class ModelFreeController:
    """Has the methods of `InternalController`. Its estimates are the readings, and it follows no reference.

    Attributes:
        test: None unless the method is `excitation`. The commands are then always `safe`.
    """

    past_events, travel_time = (), 0.0

    def __init__(self, config: Config) -> None:
        self.config, self._samples = config, 0
        self.test = AdaptiveExcitation(config) if is_adaptive(config) else None
        self.reference: dict[str, float] = {}
        self.bands: dict[str, tuple[float, float]] = {}
        self.equilibrium = {signal.name: signal.initial for signal in config.signals}
        self._command = {signal.name: signal.safe for signal in config.inputs}
        self._estimate = {signal.name: math.nan for signal in config.signals if signal not in config.inputs}

    def step(self, measurements: Mapping[str, float | None], applied: Mapping[str, float | None] | None = None) -> Step:
        readings, status, detail = self._read(measurements), _status.NO_MODEL, ""
        self._estimate |= {name: value for name, value in readings.items() if math.isfinite(value)}
        if self.test:
            overruled = isinstance(applied, Overruled) and (applied != self._command or not self.test.has_begun)
            self._command, status = self.test.step(
                self._samples * self.config.sample_time, readings, overruled=overruled
            )
            detail = self.test.activity
        self._samples += 1
        values = self._estimate | self._command
        return Step(dict(self._command), status, dict(self._estimate), partial(present_only, [*values], values), detail)

    def set_reference(self, reference: Mapping[str, Any], arrival_time: float | None = None) -> NoReturn:
        self._refuse("reference")

    def set_profile(self, times: Sequence[float], values: Mapping[str, Sequence[float]]) -> NoReturn:
        self._refuse("values")

    def retune(self, overrides: Mapping[str, Any]) -> None:
        self.prepare(overrides)

    def prepare(self, overrides: Mapping[str, Any], banded: Collection[str] = ()) -> Callable[[], None]:
        for key in overrides:
            self._refuse(key)
        return lambda: None

    def snapshot(self) -> NoReturn:
        self._refuse("snapshot")

    def reset(self) -> None:
        """It finds no sensor faults."""

    def predict(self, applied: Mapping[str, float]) -> None:
        """There is no estimate to move."""

    def regain_control(self) -> None:
        """There is no reference to miss."""

    def skip_estimate(self, samples: int) -> None:
        """It has no estimate."""

    def between_samples(self) -> None:
        """It leaves nothing for later."""

    def skip(self, samples: int) -> None:
        self._samples += samples

    def tuning_in_force(self) -> dict[str, float]:
        return {}

    def present_limits(self, step: Step) -> dict[str, float]:
        return present_limits(self.config, step)

    def learnt(self) -> Learnt:
        return Learnt({}, [])

    def _read(self, measurements: Mapping[str, float | None]) -> dict[str, float]:
        known = [signal.name for signal in self.config.signals]
        try:
            given = {name: float(value) for name, value in measurements.items() if value is not None}
        except (TypeError, ValueError, OverflowError, AttributeError):
            raise ValueError(
                f"measurements must map each sensor to a number, but is {shorten(measurements)}."
            ) from None
        missing = any(sensor.name not in measurements for sensor in self.config.sensors)
        for name in (name for name in given if missing and name not in known):
            raise ValueError(f"the rig has no signal {shorten(name)}. {suggest(str(name), known)}")
        return {sensor.name: given.get(sensor.name, math.nan) for sensor in self.config.sensors}

    def _refuse(self, key: str) -> NoReturn:
        cause = "an adaptive step test is open-loop, and uses no model" if self.test else "the rig has no model yet"
        raise self.config.error(key, f"has no meaning here, since {cause}.")

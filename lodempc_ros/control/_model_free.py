"""A sample where no model is used: in an adaptive step test, and before commissioning."""

from collections.abc import Sequence

import numpy as np

from ..config._config import Config
from ..config._keys.excitation import is_adaptive
from ..safety._alarms import LimitCheck
from ._status import LIMIT_VIOLATED, NO_MODEL, OK
from .planners._adaptive_excitation import AdaptiveExcitation


class ModelFreeLoop:
    """The last readings stand in for the estimate. The arrays are laid out as those of the compiled `Loop` are.

    Attributes:
        test: None unless the method is `excitation`. The commands are then always `safe`.
    """

    def __init__(self, config: Config) -> None:
        self.test = AdaptiveExcitation(config) if is_adaptive(config) else None
        self.signals = np.array([config.signals.index(sensor) for sensor in config.sensors])
        self.readings, self.estimate = np.full((2, len(config.signals)), np.nan)
        self.commands = np.array([signal.safe for signal in config.inputs])
        self._config, self._limit_check, self._is_overruled = config, LimitCheck(), False

    def report(self, values: Sequence[float], habitual: bool) -> None:
        """As `Actuators.report`. A test does not begin while someone else has the inputs."""
        has_begun = self.test is not None and self.test.has_begun
        self._is_overruled = not habitual and (list(values) != self.commands.tolist() or not has_begun)

    def step(self, time: float) -> tuple[str, str]:
        """Gives the status and its detail."""
        np.copyto(self.estimate, self.readings, where=np.isfinite(self.readings))
        if self.test is None:
            return NO_MODEL, ""
        readings = {self._config.signals[index].name: float(self.readings[index]) for index in self.signals}
        command, status = self.test.step(time, readings, overruled=self._is_overruled)
        self.commands[:], self._is_overruled = list(command.values()), False
        if (broken := self._limit_check.update(self._config, readings)) and status == OK:
            return LIMIT_VIOLATED, " ".join(broken)
        return status, self.test.activity

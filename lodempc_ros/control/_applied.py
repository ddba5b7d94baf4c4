"""Tells the command stage and the estimator which inputs have really acted."""

import math
from collections.abc import Mapping

import numpy as np

from ..config._config import Config
from ._arguments import read_applied
from ._model_free import ModelFreeLoop
from .commands._actuators import Actuators, Overruled, Recorded
from .commands._readback import Readback
from .design._assembly import Assembly
from .mpc._tracking import forget_misses


class AppliedInputs:
    """It outlasts the parts, which `connect` hands to it.

    Attributes:
        is_due: whether `report` must be called even at a sample for which nothing is given.
    """

    def __init__(self, config: Config) -> None:
        self._names, self._in_shadow = [signal.name for signal in config.inputs], config["controller.shadow"]
        self._reported_at, self._readbacks = -1, list[Readback]()
        self._parts: Assembly | ModelFreeLoop | None = None
        self._real: list[float] = []  # in shadow, the last values that were given
        self.is_due = np.zeros(1, dtype=np.int64)

    def connect(self, parts: Assembly | ModelFreeLoop) -> None:
        if parts is not self._parts and isinstance(parts, Assembly):
            lag = parts.tuning.initial_margin / parts.config.sample_time
            inputs = parts.config.inputs
            self._readbacks = [Readback(parts.actuators, j, lag) for j, signal in enumerate(inputs) if signal.readback]
        self._parts = parts
        self._note_if_due()

    def set_shadow(self, in_shadow: bool) -> None:
        """Going live starts from the inputs' real values, and not from the last advice."""
        if self._in_shadow and not in_shadow and self._real and isinstance(self._parts, Assembly):
            self._observe(self._parts.actuators, self._real)
            self._parts.actuators.go_live()
            if self._parts.mpc:  # what the other loop has missed does not count
                forget_misses(self._parts.mpc.planning.tracking)
        self._in_shadow, self._real = in_shadow, self._real if in_shadow else []
        self._note_if_due()

    def report(self, applied: Mapping[str, float | None] | None, sample: int) -> None:
        """As `Controller.step` takes them, before that sample's step."""
        given, parts = read_applied({} if applied is None else applied, self._names), self._parts
        if not isinstance(parts, Assembly):
            assert parts is not None
            parts.report(_filled(given, parts.commands.tolist()), self._is_habitual(applied, sample))
            return
        actuators, commands = parts.actuators, parts.actuators.commands.tolist()
        if self._in_shadow and (applied is not None or self._real):
            self._real, self.is_due[0] = _filled(given, self._real or commands), 1
            self._observe(actuators, self._real)
            if isinstance(applied, Recorded):
                actuators.rig.applied[:] = (self._real - actuators.minima) / (actuators.maxima - actuators.minima)
            return
        # Until the first command, and after a fail-safe one, an actuator's real value may be anybody's.
        is_overruled = isinstance(applied, Overruled) or sample == 0 or parts.loop.was_safe[0]
        checked = [] if is_overruled else [readback.j for readback in self._readbacks]
        others = [math.nan if j in checked else value for j, value in enumerate(given)]
        if applied is not None and (not checked or np.isfinite(others).any()):
            is_habitual = self._is_habitual(applied, sample) and not (is_overruled and self._readbacks)
            actuators.report(_filled(others, commands), is_habitual)
        for readback in self._readbacks:
            if not is_overruled:
                readback.take(given[readback.j])
            elif math.isfinite(given[readback.j]):
                readback.overrule(given[readback.j])
                actuators.previous[readback.j] = actuators.rig.applied[readback.j]
        self._note_if_due()

    def _note_if_due(self) -> None:
        """Without a readback, an input that is blocked is taken to have stayed within its bounds."""
        self.is_due[0] = bool(self._real) or any(readback.is_blocked for readback in self._readbacks)

    def _observe(self, actuators: Actuators, values: list[float]) -> None:
        actuators.observe(values)
        for readback in self._readbacks:
            readback.overrule(values[readback.j])

    def _is_habitual(self, applied: object, sample: int) -> bool:
        follows_the_last, self._reported_at = sample <= 1 or self._reported_at == sample - 1, sample
        return follows_the_last and not isinstance(applied, Overruled)


def _filled(values: list[float], others: list[float]) -> list[float]:
    return [value if math.isfinite(value) else other for value, other in zip(values, others, strict=True)]

"""The open-loop planner: steps or a seeded multi-level sequence, for identification."""

from collections.abc import Iterator
from itertools import chain, repeat

import numpy as np

from ..._types import Array
from ...config._keys.excitation import bounds
from ...estimation._estimator import Estimator
from ...model._equilibrium import OperatingPoint
from ...model._linear import discretise
from ...model._model import has_lower_limit
from ...model._structure import linear_system
from ...native._linalg import ROUNDING
from .._status import EXCITATION_OVER, EXCITATION_PAUSED, OK, Decision
from ..commands._actuators import Actuators
from ..design._tuning import Tuning
from ._step_response import CLEAR, NEAR

_HOLDS = 100
_LOOK_AHEAD = 3  # samples, beyond the dead time


class Excitation:
    """Pauses at `safe` near a measured signal's limit. Of the model it trusts only which way the inputs push."""

    def __init__(self, estimator: Estimator, actuators: Actuators, tuning: Tuning) -> None:
        self._estimator = estimator
        self._actuators, model = actuators, estimator.model
        self._config = model.config
        config = model.config
        self._hold = config["excitation.hold"] or max(5 * config.sample_time, 2 * tuning.travel_time)
        self._duration = config["excitation.duration"] or config["run.duration"] or _HOLDS * self._hold
        self._sequences = [self._levels(index) for index in range(model.m)]
        self._safe = [signal.safe for signal in config.inputs]
        self._levels_now, self._ends = list(self._safe), [0.0] * model.m
        measured = np.array([signal in config.sensors and signal not in config.loads for signal in config.signals])
        guarded = [has_lower_limit(model, signal) for signal in range(len(measured))]
        self._watched = measured & np.array([guarded, measured])  # below, above
        system = linear_system(model, np.full(len(measured), 0.5))
        self._response = system.c @ discretise(system.a, system.b, tuning.travel_time)[1] + system.d
        self._ahead = _LOOK_AHEAD + model.tap_delay.max() / config.sample_time
        self._last: Array | None = None
        self._near = np.zeros_like(self._watched)

    def retarget(self, time: float, target: OperatingPoint, arrival_time: float | None) -> None:
        """Open loop has no target."""

    def decide(self, time: float) -> Decision:
        for j, sequence in enumerate(self._sequences):
            while self._ends[j] <= time + ROUNDING:
                self._levels_now[j], duration = next(sequence)
                self._ends[j] += duration
        command, status = list(self._levels_now), OK
        if time > self._duration or min(self._ends) == np.inf:
            command, status = self._safe, EXCITATION_OVER
        elif self._pushes_to_a_limit(self._estimator.present.copy(), command):
            command, status = self._safe, EXCITATION_PAUSED
        self._actuators.want(command)
        return status, None

    def in_force(self) -> dict[str, float]:
        return {"excitation.hold": self._hold, "excitation.duration": self._duration}

    def _levels(self, index: int) -> Iterator[tuple[float, float]]:
        """(level, seconds) without end."""
        config, signal = self._config, self._config.inputs[index]
        given = config.section(f"excitation.inputs.{signal.name}")
        if "steps" in given:
            yield from chain(zip(map(signal.snap, given["steps"]), repeat(self._hold)), repeat((signal.safe, np.inf)))
        random = np.random.default_rng([config["excitation.seed"], index])
        levels = np.linspace(*bounds(config, signal), config["excitation.levels"])
        while True:  # each level once per round, so that a short run sees them all
            for level in random.permutation(levels).tolist():
                yield signal.snap(level), max(self._hold * random.uniform(0.5, 1.5), config.sample_time)

    def _pushes_to_a_limit(self, state: Array, command: list[float]) -> bool:
        """Whether the command, more than `safe` would, drives a measured signal towards a limit that it is near."""
        coming = state + self._ahead * (0.0 if self._last is None else state - self._last)
        room = np.array([coming, 1 - coming])
        self._near, self._last = self._watched & (room < np.where(self._near, CLEAR, NEAR)), state
        push = self._response @ ((np.array(command) - self._safe) / [s.span for s in self._config.inputs])
        return bool((self._near & [push < 0, push > 0]).any())

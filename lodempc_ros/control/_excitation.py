"""The open-loop planner: steps or a seeded multi-level sequence, for identification."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import chain, repeat

import numpy as np

from .._types import Array
from ..model._linear import discretise
from ..model._model import Model
from ._planner import EXCITATION_OVER, EXCITATION_PAUSED, OK, Decision
from ._step import present_only
from ._tuning import Tuning

_HOLDS = 100
_NEAR = 0.05  # ranges from a limit at which a state that approaches it pauses the excitation
_CLEAR = 0.2  # ranges from that limit at which the excitation goes on
_LOOK_AHEAD = 3  # samples, beyond the dead time


class Excitation:
    """Pauses at `safe` near a measured state's limit. Of the model it trusts only which way the inputs push."""

    def __init__(self, model: Model, tuning: Tuning) -> None:
        self._model, self._config = model, model.config
        config = model.config
        self._hold = config["excitation.hold"] or max(5 * config.sample_time, 2 * tuning.travel_time)
        self._duration = config["excitation.duration"] or config["run.duration"] or _HOLDS * self._hold
        self._sequences = [self._levels(index) for index in range(model.m)]
        self._safe = [signal.safe for signal in config.inputs]
        self._levels_now, self._ends = list(self._safe), [0.0] * model.m
        measured = np.array([state.measured for state in config.states])
        self._watched = measured & np.array([model.bounded_below == 1, measured])  # below, above
        self._response = discretise(*model.linearise(model.low + model.span / 2), tuning.travel_time)[1]
        self._ahead = _LOOK_AHEAD + max(signal.delay for signal in config.inputs) / config.sample_time
        self._last: Array | None = None
        self._near = np.zeros_like(self._watched)

    def retarget(self, time: float, reference: Mapping[str, float], target: Array, arrival_time: float | None) -> None:
        """Open loop has no target."""

    def take_over(self, time: float, applied: list[float]) -> None:
        """Steps are the purpose here."""

    def decide(self, time: float, state: list[float], previous: list[float]) -> Decision:
        for j, sequence in enumerate(self._sequences):
            while self._ends[j] <= time + 1e-9:
                self._levels_now[j], duration = next(sequence)
                self._ends[j] += duration
        command, status = list(self._levels_now), OK
        if time > self._duration or min(self._ends) == np.inf:
            command, status = self._safe, EXCITATION_OVER
        elif self._pushes_to_a_limit(self._model.scale(np.array(state)), command):
            command, status = self._safe, EXCITATION_PAUSED
        return command, status, partial(present_only, self._model.names, state + command)

    def describe(self) -> dict[str, str]:
        return {"excitation.hold": f"{self._hold:.4g} s", "excitation.duration": f"{self._duration:.4g} s"}

    def _levels(self, index: int) -> Iterator[tuple[float, float]]:
        """(level, seconds) without end."""
        config, signal = self._config, self._config.inputs[index]
        given = config.section(f"excitation.inputs.{signal.name}")
        if "steps" in given:
            yield from chain(zip(given["steps"], repeat(self._hold)), repeat((signal.safe, np.inf)))
        random = np.random.default_rng([config["excitation.seed"], index])
        levels = np.linspace(given.get("min", signal.min), given.get("max", signal.max), config["excitation.levels"])
        while True:  # each level once per round, so that a short run sees them all
            for level in random.permutation(levels).tolist():
                yield level, max(self._hold * random.uniform(0.5, 1.5), config.sample_time)

    def _pushes_to_a_limit(self, state: Array, command: list[float]) -> bool:
        """Whether the command, more than `safe` would, drives a measured state towards a limit that it is near."""
        coming = state + self._ahead * (0.0 if self._last is None else state - self._last)
        room = np.array([coming, 1 - coming])
        self._near, self._last = self._watched & (room < np.where(self._near, _CLEAR, _NEAR)), state
        push = self._response @ (np.array(command) - self._safe)
        return bool((self._near & [push < 0, push > 0]).any())

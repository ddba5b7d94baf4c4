"""Runs the controller of a fitted file on its own model, and on the other models that fit the log about as well."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import ConfigError
from ...control._controller import Controller
from ...simulation._plant import Plant
from ..paths._paths import UNIT_STEP
from ..paths._prediction_error import Candidate
from ._rig_draft import RigDraft

_TOLERANCE = 0.1  # of an output's range in the log: the RMS distance from where the loop ends on the file's own model
_MOST_SAMPLES = 2000
_MOST_RIVALS = 12


class _Rig(Protocol):
    def measure(self) -> dict[str, float]: ...
    def apply(self, command: Mapping[str, float]) -> None: ...
    def advance_to(self, time: float) -> None: ...


class _LinearRig:
    """Adds up step responses at the samples. That is exact for any dead time, and needs nothing compiled."""

    def __init__(self, draft: RigDraft, models: Mapping[str, Candidate], samples: int) -> None:
        test, self._sample_time, self._sample = draft.test, draft.guesses.sample_time, 0
        times, self._draft = self._sample_time * np.arange(samples + 1.0), draft
        self._outputs = {name: model.unforced(times) for name, model in models.items()}
        self._responses = {
            (y, u): p.response(UNIT_STEP, times) for y, m in models.items() for u, p in test.paths(m).items()
        }
        befores = {y: dict(zip(test.first, model.before, strict=True)) for y, model in models.items()}
        self._held = {(y, u): test.first[u] + befores[y][u] for y, u in self._responses}

    def measure(self) -> dict[str, float]:
        names, before = self._draft.names, self._draft.test.before
        loads = {names[name]: before[name] for name in self._draft.layout.loads if name in before}
        return loads | {names[name]: float(values[self._sample]) for name, values in self._outputs.items()}

    def apply(self, command: Mapping[str, float]) -> None:
        for (name, source), response in self._responses.items():
            value = command.get(self._draft.names.get(source, ""), self._held[name, source])
            self._outputs[name][self._sample :] += (value - self._held[name, source]) * response[
                : len(response) - self._sample
            ]
            self._held[name, source] = value

    def advance_to(self, time: float) -> None:
        self._sample = round(time / self._sample_time)


class LoopTrial:
    """From the start of the log to the guessed reference. Raises ConfigError if the file cannot control at all."""

    def __init__(self, draft: RigDraft) -> None:
        self._draft, self._config = draft, draft.config()
        self._samples = min(round(draft.guesses.duration / draft.guesses.sample_time), _MOST_SAMPLES)
        self._models = {name: fit.best for name, fit in draft.test.outputs.items()}
        self._spans = np.array([fit.response.span for fit in draft.test.outputs.values()])
        own = _plant(self._config) if draft.tables else _LinearRig(draft, self._models, self._samples)
        self._own_end = self._last_quarter(own)

    def missed_output(self) -> str | None:
        """An output that does not reach its reference even on the file's own model."""
        return self._furthest(self._own_end - list(self._draft.guesses.reference.values()))

    def failing_rival(self) -> tuple[str, Candidate] | None:
        """An output and a linear model of it on which the loop ends elsewhere, or does not settle."""
        fits = self._draft.test.outputs
        rivals = [(name, rival) for name, fit in fits.items() for rival in _distinct(fit.rivals, fit.best)]
        rivals.sort(key=lambda each: each[1].score - fits[each[0]].candidates[0].score)
        for name, rival in rivals[:_MOST_RIVALS]:
            rig = _LinearRig(self._draft, self._models | {name: rival}, self._samples)
            if self._furthest(self._last_quarter(rig) - self._own_end):
                return name, rival
        return None

    def failing_output(self, rivals: Sequence[Config]) -> str | None:
        """Likewise for models with curves."""
        ends = (self._last_quarter(_plant(rival)) - self._own_end for rival in rivals)
        return next(filter(None, map(self._furthest, ends)), None)

    def _furthest(self, errors: Array) -> str | None:
        sizes = np.nan_to_num(np.sqrt(np.mean(errors**2, axis=0)) / self._spans, nan=np.inf)
        return list(self._models)[int(sizes.argmax())] if sizes.max() > _TOLERANCE else None

    def _last_quarter(self, rig: _Rig) -> Array:
        controller, rows = Controller(self._config), np.full((self._samples, len(self._models)), np.inf)
        try:
            for sample in range(self._samples):
                rig.advance_to(sample * self._config.sample_time)
                readings = rig.measure()
                rows[sample] = [readings[self._draft.names[name]] for name in self._models]
                rig.apply(controller.step(readings).command)
        except ConfigError:  # the rig ran away
            pass
        return rows[-(self._samples // 4) :]


def _plant(config: Config) -> Plant:
    return Plant(config.replace({f"plant.noise.{sensor.name}": 0.0 for sensor in config.sensors}))


def _distinct(rivals: Sequence[Candidate], best: Candidate) -> list[Candidate]:
    """Without those that the search found twice."""

    def signature(model: Candidate) -> tuple[object, ...]:
        return tuple(path and (path.kind, *(f"{x:.2g}" for x in (path.gain, path.settling))) for path in model.paths)

    found = {signature(rival): rival for rival in reversed(rivals)}
    return [rival for key, rival in found.items() if key != signature(best)]

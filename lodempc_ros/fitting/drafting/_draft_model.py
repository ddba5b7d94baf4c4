"""Makes a fitted model of a draft, with the figures of exactly the file that it stands for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...logs._log import Log
from .._experiment import Experiment
from .._fitted_model import FittedModel, Rival
from .._statistics import rms
from ..paths._paths import Path
from ..paths._prediction_error import Candidate
from ._advice import loop_objection
from ._rig_draft import RigDraft

_MOST_RIVALS = 12


def renamed(log: Log, names: Mapping[str, str]) -> Log:
    """A copy with only these signals, under their names in the rig file."""
    extras = ("", ".measured")
    columns = {
        new + end: log.columns[old + end] for old, new in names.items() for end in extras if old + end in log.columns
    }
    return replace(log, columns=columns, units={new: log.units.get(old, "") for old, new in names.items()}, notes=[])


def model_of(draft: RigDraft, unseen_errors: Mapping[str, Sequence[Array]]) -> FittedModel:
    """Its free run starts from the state that the file states."""
    test, names, guesses, paths = draft.test, draft.names, draft.guesses, draft.paths()
    experiment = Experiment(draft.config(), renamed(test.log, names), literal=True)
    experiment.from_initial = True
    run = experiment.free_run(experiment.model.scale(experiment.model.initial[None, : experiment.model.n]))
    run = experiment.with_predictions(run)
    return FittedModel(
        experiment.config,
        replace(run, simulated={name: run.simulated[name] for name in run.errors}),  # a hidden state means nothing here
        unseen_rmse={names[name]: rms(np.concatenate(blocks)) for name, blocks in unseen_errors.items()},
        paths={(names[name], names[u]): paths.get((name, u)) for name in test.outputs for u in test.before},
        names=names,
        guessed={
            "limits": {names[name]: guesses.limits[name] for name in guesses.guessed},
            "reference": {names[name]: value for name, value in guesses.reference.items()},
            "sample_time": guesses.sample_time,
        },
    )


def linear_model(draft: RigDraft) -> FittedModel:
    """With the standard errors of its gains, and the most probable of its rivals."""
    fits, errors = draft.test.outputs, dict[str, float | None]()
    for name, fit in fits.items():
        gains = [draft.gain(name, source) for source in draft.test.paths(fit.best)]
        errors |= zip(gains, fit.response.gain_errors(fit.best), strict=True)
    others = [(name, rival) for name, fit in fits.items() for rival in _distinct(fit.rivals, fit.best)]
    others.sort(key=lambda each: each[1].score - fits[each[0]].candidates[0].score)
    rivals = [_rival(draft, name, other) for name, other in others[:_MOST_RIVALS]]
    model = model_of(draft, {name: fit.unseen_errors for name, fit in fits.items()})
    return replace(model, standard_errors=errors, rivals=rivals)


def _rival(draft: RigDraft, name: str, other: Candidate) -> Rival:
    """It must have the same inputs and loads as the file, so a path that it lacks gets a gain of 0."""
    test, fit = draft.test, draft.test.outputs[name]
    objection = loop_objection(draft, name, other)
    for index, source in enumerate(test.first):
        if source not in test.before:
            other = other.with_path(index, None)
        elif fit.best.paths[index] and not other.paths[index]:
            other = other.with_path(index, Path("first order", (0.0, fit.response.duration), 0.0))
    return Rival(RigDraft(test.with_model(name, other), draft.layout, draft.guesses).values, objection)


def _distinct(rivals: Sequence[Candidate], best: Candidate) -> list[Candidate]:
    """Without those that the search found twice."""

    def signature(model: Candidate) -> tuple[object, ...]:
        return tuple(path and (path.kind, *(f"{x:.2g}" for x in (path.gain, path.settling))) for path in model.paths)

    found = {signature(rival): rival for rival in reversed(rivals)}
    return [rival for key, rival in found.items() if key != signature(best)]

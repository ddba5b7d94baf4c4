"""From a step test to a rig file's content that has been tried, with the figures of exactly that content."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import ConfigError, InputError
from ...logs._log import Log
from ...logs.drawing._learnt_curve import LearntCurve
from .._experiment import Experiment
from .._problem import rms
from ..paths._step_test import StepTest
from . import _advice
from ._curve_starts import like_the_best, one_of_each_kind, plain
from ._guesses import Stated, guess
from ._loop_trial import LoopTrial
from ._rig_draft import Layout, RigDraft
from ._step_curves import CurvedModel, CurveSearch, fit_curves, may_need_curves
from ._tuning import caution

NEEDS_A_CHANGE = "the written file needs a change before it can control"


@dataclass(frozen=True)
class Replay:
    """The free run of a rig file from the state that it states, by the file's names."""

    log: Log
    run: dict[str, Array]
    errors: dict[str, Array]


@dataclass(frozen=True)
class Proposal:
    """`unseen_rmse` is by the log's names: the free run's error on whole steps, under fits that left them out."""

    draft: RigDraft
    curves: dict[str, LearntCurve]
    unseen_rmse: dict[str, float]
    replay: Replay
    warnings: list[str]


def propose(test: StepTest, layout: Layout, stated: Stated, progress: Callable[[], object]) -> Proposal:
    """Raises InputError, with the test to run, if the log leaves the sign of a gain or the loop's stability open."""
    search = _best_curves(test, layout, stated, progress)
    try:
        return _tried_proposal(test, layout, stated, search)
    except InputError:
        if not search.model or _fits_poorly(test) or not _advice.signs_are_known(test):
            raise
    test.log.notes.append("curves fit better, but the loop was not safe with them, so the model is linear")
    return _tried_proposal(test, layout, stated, replace(search, model=None))


def _tried_proposal(test: StepTest, layout: Layout, stated: Stated, search: CurveSearch) -> Proposal:
    if curved := search.model:
        draft, unseen = curved.draft, curved.unseen_rmse
    else:
        draft = RigDraft(test, guess(test, layout.loads, stated), layout)
        unseen = {name: rms(np.concatenate(fit.unseen_errors)) for name, fit in test.outputs.items()}
    if tuning := caution(test, draft.paths().values(), search.frequency_change):
        draft.set_tuning(tuning)
    run = replay(draft.config(), renamed(test.log, draft.names))
    errors = {name: run.errors[draft.names[name]] for name in test.outputs}
    _advice.require_fit(test, errors)
    objections = _try_loop(draft, curved)
    test.log.notes.extend([f"the loop is tuned gently, since {tuning.reason}"] if tuning else [])
    test.log.notes.extend(_advice.assumptions(draft.test, draft.before))
    warnings = _advice.advice(draft.test, errors, curved)
    return Proposal(draft, curved.curves if curved else {}, unseen, run, warnings + objections)


def renamed(log: Log, names: Mapping[str, str]) -> Log:
    """A copy with only these signals, under their names in the rig file."""
    extras = ("", ".measured")
    columns = {
        new + end: log.columns[old + end] for old, new in names.items() for end in extras if old + end in log.columns
    }
    return replace(log, columns=columns, units={new: log.units.get(old, "") for old, new in names.items()}, notes=[])


def replay(config: Config, log: Log) -> Replay:
    experiment = Experiment(config, log, literal=True)
    experiment.from_initial = True
    simulated = experiment.simulate(experiment.model.scale(experiment.model.initial[None, : experiment.model.n]))
    errors = {name: each[np.isfinite(each)] for name, each in experiment.by_name(experiment.errors(simulated)).items()}
    measured = [name for name, each in errors.items() if len(each)]
    run = experiment.by_name(simulated)
    return Replay(experiment.log, {name: run[name] for name in measured}, {name: errors[name] for name in measured})


def _best_curves(test: StepTest, layout: Layout, stated: Stated, progress: Callable[[], object]) -> CurveSearch:
    """Raises InputError if the sign of a gain stays open.

    Only curves that fit well can settle a sign that the linear models leave open, or overturn it.
    """
    try:
        _advice.require_known_signs(test, layout.loads)
        refusal, starts = None, like_the_best(test)
    except InputError as error:
        refusal, starts = error, []
    search = CurveSearch()
    if may_need_curves(test):
        if refusal or _fits_poorly(test):
            starts += filter(_advice.signs_are_known, plain(test))
        search = fit_curves(one_of_each_kind(starts), layout, stated, progress)
    curved = search.model
    if curved and (refusal or _signs(curved.draft.test) != _signs(test)) and not _fits_well(curved.draft):
        search = CurveSearch()
    if refusal and not search.model:
        raise refusal
    return search


def _fits_poorly(test: StepTest) -> bool:
    return any(_advice.is_poor(test, name, fit.response.errors(fit.best)) for name, fit in test.outputs.items())


def _signs(test: StepTest) -> list[bool]:
    return [path.gain > 0 for fit in test.outputs.values() for _, path in fit.best.present]


def _fits_well(draft: RigDraft) -> bool:
    errors = replay(draft.config(), renamed(draft.test.log, draft.names)).errors
    return not any(_advice.is_poor(draft.test, name, errors[draft.names[name]]) for name in draft.test.outputs)


def _try_loop(draft: RigDraft, curved: CurvedModel | None) -> list[str]:
    """Raises InputError if it fails on a rival. A fault of the file itself is one that its user can mend: a warning."""
    try:
        trial = LoopTrial(draft)
        if missed := trial.missed_output():
            return [f"{NEEDS_A_CHANGE}: on its own model, {missed} does not reach its reference"]
        if curved and (name := trial.failing_output(curved.rivals)):
            raise _advice.loop_refusal(draft.test, name, None, draft.layout.loads)
        if not curved and (failure := trial.failing_rival()):
            raise _advice.loop_refusal(draft.test, *failure, draft.layout.loads)
    except ConfigError as error:
        return [f"{NEEDS_A_CHANGE}: {error}"]
    return []

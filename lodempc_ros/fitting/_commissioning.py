"""From a step test to a rig file's content that has been tried, with the figures of exactly that content."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError, InputError
from ..logs._learnt_curve import LearntCurve
from ..logs._log import Log
from . import _advice
from ._experiment import Experiment
from ._guesses import Stated, guess
from ._loop_trial import LoopTrial
from ._problem import rms
from ._rig_draft import Layout, RigDraft
from ._step_curves import CurvedModel, fit_curves
from ._step_test import StepTest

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
    curved = _best_curves(test, layout, stated, progress)
    if curved:
        draft, unseen = curved.draft, curved.unseen_rmse
    else:
        draft = _linear_draft(test, layout, stated)
        unseen = {name: rms(np.concatenate(fit.unseen_errors)) for name, fit in test.outputs.items()}
    run = replay(draft.config(), renamed(test.log, draft.names))
    errors = {name: run.errors[draft.names[name]] for name in test.outputs}
    _advice.require_fit(test, errors)
    objections = _try_loop(draft, curved)
    test.log.notes.extend(_advice.assumptions(draft.test, draft.before))
    warnings = _advice.advice(draft.test, errors, curved.not_monotonic if curved else (), linear=not curved)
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


def _linear_draft(test: StepTest, layout: Layout, stated: Stated) -> RigDraft:
    return RigDraft(test, guess(test, layout.loads, stated), layout)


def _best_curves(test: StepTest, layout: Layout, stated: Stated, progress: Callable[[], object]) -> CurvedModel | None:
    """None if the linear model stands. Raises InputError if the sign of a gain stays open.

    Under a strong curve, such as a dead band, no linear model fits, and the most probable may have any kind and sign.
    So where it is in doubt, the curves also start from a first-order model.
    """
    simple = test.with_first_order_model()
    try:
        _advice.require_known_signs(test, layout.loads)
    except InputError:
        if simple and (curved := _well_fitting_curves(simple, layout, stated, progress)):
            return curved
        raise
    options = [fit_curves(_linear_draft(test, layout, stated), progress)]
    if simple and _may_mimic_a_curve(test, simple):
        options.append(_well_fitting_curves(simple, layout, stated, progress))
    return min(filter(None, options), key=lambda each: sum(each.unseen_rmse.values()), default=None)


def _may_mimic_a_curve(test: StepTest, simple: StepTest) -> bool:
    """Whether it fits poorly, with an integrator or a sign that the curves would keep and `simple` does not have."""
    ((name, fit),) = test.outputs.items()
    path, first_order = (each.outputs[name].best.present[0][1] for each in (test, simple))
    differs = path.integrates or path.gain * first_order.gain < 0
    return differs and _advice.is_poor(test, name, fit.response.errors(fit.best))


def _well_fitting_curves(
    simple: StepTest, layout: Layout, stated: Stated, progress: Callable[[], object]
) -> CurvedModel | None:
    """Like any curves, they must also predict unseen steps better than the most probable linear model."""
    curved = _advice.signs_are_known(simple) and fit_curves(_linear_draft(simple, layout, stated), progress)
    if not curved:
        return None
    (name,), names = simple.outputs, curved.draft.names
    errors = replay(curved.draft.config(), renamed(simple.log, names)).errors[names[name]]
    return None if _advice.is_poor(simple, name, errors) else curved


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

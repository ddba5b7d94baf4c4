"""From the log of a step test to a fitted model whose loop has been tried."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from ...config._errors import InputError
from ...logs._log import Log
from .._fitted_model import FittedModel
from .._loop_trial import try_loop
from .._wording import FOR_A_COMMAND, Wording
from ..paths._dead_band import DeadBand, find_dead_bands
from ..paths._step_test import StepTest, fit_step_test
from ..routine._load import disturbance_keys
from . import _advice
from ._curve_starts import beyond_dead_band, like_the_best, one_of_each_kind, plain
from ._draft_model import linear_model
from ._guesses import Layout
from ._into import ExistingRig
from ._rig_draft import RigDraft
from ._rig_text import rig_text
from ._step_curves import CurveSearch, fit_curves, may_need_curves
from ._tuning import caution


def fit_log(
    log: Log,
    roles: tuple[Sequence[str], Sequence[str], Sequence[str]],
    before: Mapping[str, float],
    rig: ExistingRig | None,
    progress: Callable[[], object],
    wording: Wording = FOR_A_COMMAND,
) -> FittedModel:
    """For a new file, or for `rig`. The roles are the inputs, the outputs and the loads."""
    inputs, outputs, loads = roles
    layout = rig.layout(inputs, outputs, loads) if rig else Layout(loads)
    test = fit_step_test(log, [*inputs, *loads], outputs, before, progress, wording, loads)
    model = propose(test, layout, progress)
    if not rig:
        return model
    merged = replace(model, config=rig.merged(model), text=None)
    # The loop was tried with the guessed reference and the derived tuning. The file may have others.
    objections = try_loop(replace(merged, rivals=[]), model.config["plant.duration"], wording)
    return replace(merged, warnings=list(dict.fromkeys(model.warnings + objections)))


def propose(test: StepTest, layout: Layout, progress: Callable[[], object] = lambda: None) -> FittedModel:
    """Raises InputError, with the test to run, if the log leaves a gain, a dead time or the loop's stability open."""
    bands = [band for band in find_dead_bands(test) if band.source not in layout.loads]
    _advice.require_levels_beyond(test, bands)
    search = _best_curves(test, layout, bands, progress)
    try:
        return _tried_model(test, layout, bands, search)
    except InputError:
        if not search.found or _fits_poorly(test) or not _advice.signs_are_known(test):
            raise
    test.log.notes.append("curves fit better, but the loop was not safe with them, so the model is linear")
    return _tried_model(test, layout, bands, CurveSearch(search.frequency_change))


def _tried_model(test: StepTest, layout: Layout, bands: Sequence[DeadBand], search: CurveSearch) -> FittedModel:
    if search.found:
        draft, model = search.found
    else:
        draft = RigDraft(test, layout)
        model = linear_model(draft)
    _advice.require_fit(test, model)
    _advice.require_true_dead_times(draft, bands)
    if tuning := caution(test, draft.paths().values(), search.frequency_change):
        draft.set_tuning(tuning)
    fits = test.outputs.values()
    errors = [(fit.record, fit.response.errors(fit.best), fit.best.slowest) for fit in fits if fit.record]
    draft.set_disturbance(disturbance_keys(errors))
    objections = try_loop(replace(model, config=draft.config()), draft.guesses.duration, test.wording)
    # Only now, since the last setpoint may lie where the log began, which would leave the trial nothing to do.
    guessed = model.guessed | {"reference": model.guessed["reference"] | draft.take_last_setpoints()}
    model = replace(model, config=draft.config(), comments=draft.comments, text=rig_text(draft), guessed=guessed)
    if tuning:
        test.log.notes.append(f"the loop is tuned gently, since {tuning.reason}")
    test.log.notes.extend(_advice.assumptions(draft.test, draft.before))
    return replace(model, warnings=_advice.advice(draft, model, search.not_monotonic) + objections)


def _best_curves(
    test: StepTest, layout: Layout, bands: Sequence[DeadBand], progress: Callable[[], object]
) -> CurveSearch:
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
        for band in bands:
            starts = beyond_dead_band(test, band) + starts
        search = fit_curves(one_of_each_kind(starts), layout, progress)
    if search.found:
        draft, model = search.found
        is_poor = any(_advice.is_poor(test, name, model.run.errors[model.names[name]]) for name in test.outputs)
        if is_poor and (refusal or _signs(draft.test) != _signs(test)):
            search = CurveSearch()
    if refusal and not search.found:
        raise refusal
    return search


def _fits_poorly(test: StepTest) -> bool:
    return any(_advice.is_poor(test, name, fit.response.errors(fit.best)) for name, fit in test.outputs.items())


def _signs(test: StepTest) -> list[bool]:
    return [path.gain > 0 for fit in test.outputs.values() for _, path in fit.best.present]

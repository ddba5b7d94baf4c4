"""Fits a rig's constants, dead times, tables and initial states to a log, by the prediction-error method.

For a step test, that is the error of a free run. A routine record gets a noise model too.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import OptimizeResult

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError, InputError, suggest
from ..config._numbers import plain_number
from ._curves import Posterior, Table, learn, prior
from ._experiment import Experiment, FreeRun
from ._fitted_model import FittedModel
from ._loop_trial import try_loop, why_it_cannot_start
from ._problem import Problem
from ._search import search, with_best_past
from ._statistics import rms
from ._tables import table_to_learn
from .routine._record import require_excitation

_NOISE_FITS = 3  # after each, the constants are searched again
_ALIKE = 0.995
_POOR = 0.3  # of a sensor's spread, left unexplained


def find_keys(config: Config, names: Sequence[str]) -> dict[str, str]:
    """The key of each constant, and of each dead time written as `u.delay`. Tables are known, but have none."""
    keys = {name: f"system.constants.{name}" for name in config.constants}
    keys |= {f"{signal.name}.delay": f"{signal.key}.delay" for signal in (*config.inputs, *config.sensors)}
    for name in names:
        if name not in (known := [*keys, *config.equations.tables]):
            raise InputError(f"--fit {name}: {config.source} has no such constant or table. {suggest(name, known)}")
    return {name: keys[name] for name in names if name in keys}


def fit(
    experiment: Experiment, names: Sequence[str], starts: int, progress: Callable[[], object] = lambda: None
) -> FittedModel:
    """The best of `starts` searches. The constants must be plain numbers in the experiment's rig."""
    whole = experiment
    if whole.is_routine():
        experiment = whole.shortened()
        if all(record.excitation == "none" for record in experiment.records.values()):
            for name, record in experiment.records.items():
                require_excitation(whole.log, name, record)
    problem = Problem(experiment, find_keys(experiment.config, names), progress)
    log, unknowns = experiment.log, len(problem.origin)
    if problem.used.sum() < 2 * unknowns + 2:
        raise InputError(
            f"{log.source}: {problem.used.sum()} readings are too few for {unknowns} unknowns. Record more."
        )

    def best_of_all_starts() -> OptimizeResult:
        problem.fit_noise(problem.origin)
        found = min((search(problem.residuals, start) for start in problem.starts(starts)), key=lambda each: each.cost)
        for _ in range(_NOISE_FITS if experiment.records else 0):
            problem.fit_noise(found.x)
            found = search(problem.residuals, found.x)
        return found

    best = with_best_past(experiment, best_of_all_starts, timing=bool(problem.timing))
    if experiment.from_initial:
        log.notes.append("it fits best if the inputs were at their `initial` before its first row")
    tables = [name for name in names if name not in problem.keys]
    best, warnings = (best, []) if tables else _try_other_signs(problem, best)
    if np.abs(problem.errors(best.x)).max() >= 100:
        raise InputError(
            f"{experiment.config.source}: the simulation runs away on this log. Start from better constants."
        )
    if tables:
        posterior = _learn_tables(problem, tables, best.x)
    else:
        posterior = Posterior((), (), best.x, best.fun, best.jac, problem.variance(best.fun))
    warnings += _judge_assumptions(experiment, problem.unexplained(posterior.point))
    values, curves, run = problem.solution(posterior)
    values |= {f"{s.key}.initial": s.clip(values[f"{s.key}.initial"]) for s in experiment.config.states}
    if experiment.records:
        values |= problem.disturbance(posterior.point)
        start = problem.adopt(posterior.point)
        run = whole.free_run_of(experiment.config.replace(values), start, from_initial=experiment.from_initial)
        run = whole.with_predictions(run)
        values |= whole.noise_keys(run)
    # To learn a curve, a log counts as some thirty readings at least. A standard error must not be flattered by that.
    posterior = replace(posterior, variance=problem.variance(posterior.errors, fewest=1))
    deviations, cautions = _uncertainty(posterior, list(problem.keys))
    if best.status == 0 and not tables:
        cautions.append("the search stopped before it converged; fit again from the written file")
    config, moved = _with_reference_in_reach(experiment.config.replace(values), run)
    model = FittedModel(config, run, curves, problem.standard_errors(posterior.point, deviations))
    if bounded := {name: size for name, size in zip(problem.keys, deviations, strict=True) if math.isfinite(size)}:
        vaguest = max(bounded, key=bounded.__getitem__)
        objection = f"the loop fails if {vaguest} is off by two standard errors; excite the rig more"
        model.rivals.extend(problem.rivals(posterior, config.values, vaguest, objection))
    try:
        objections = try_loop(model, max(float(log.times[-1]), config["plant.duration"] or 0.0))
    except InputError as error:  # the equations are the user's own, so this is no reason to withhold their fit
        objections = [str(error)]
    return replace(model, warnings=warnings + cautions + moved + objections)


def _with_reference_in_reach(config: Config, run: FreeRun) -> tuple[Config, list[str]]:
    """If the fit has put it out of reach, it moves towards where the log was, with a warning."""
    problem = why_it_cannot_start(config)
    visited = {name: float(np.median(run.simulated[name])) for name in config.reference if name in run.simulated}
    for share in np.linspace(0.1, 1, 10) if problem else ():
        moved = {
            name: float(f"{config.reference[name] + share * (usual - config.reference[name]):.6g}")
            for name, usual in visited.items()
        }
        try:
            candidate = config.replace({"reference": {**config.reference, **moved}})
        except ConfigError:
            continue
        if not why_it_cannot_start(candidate):
            instead = ", ".join(f"{name} = {plain_number(value, 6)}" for name, value in moved.items())
            return candidate, [f"with the fitted constants: {problem} The written file has {instead} instead."]
    return config, []


def _learn_tables(problem: Problem, names: Sequence[str], point: Array) -> Posterior:
    """Each keeps the sign and the direction of its guess, unless the log contradicts them."""
    config = problem.experiment.config
    tables = [table_to_learn(config, name, problem.table_arguments(name, point)) for name in names]
    tables = [table if table.guess.any() else _with_scale(problem, table, point) for table in tables]
    problem.free_tables(tables)
    posterior = learn(prior(tables, point), problem.residuals, problem.variance)
    while contradicted := posterior.contradicted():
        posterior = learn(posterior.without_shape(contradicted[0]), problem.residuals, problem.variance)
    return posterior


def _with_scale(problem: Problem, table: Table, point: Array) -> Table:
    """A guess of 0 has no size. The scale is then the value that would move the errors by their own size."""
    problem.free_tables([table])
    here = problem.residuals(np.append(point, np.zeros(len(table.x))))
    for size in np.geomspace(1e-12, 1e12, 25).tolist():
        if rms(problem.residuals(np.append(point, np.full(len(table.x), size))) - here) > rms(here):
            break
    problem.free_tables([])
    return replace(table, scale=size)


def _try_other_signs(problem: Problem, best: OptimizeResult) -> tuple[OptimizeResult, list[str]]:
    """A guess of the wrong sign shows in a poor fit, or in a constant that was pushed towards 0."""
    warnings = []
    for index, name in enumerate(problem.keys):
        if not problem.linear[index] and (best.x[index] < -3 or problem.unexplained(best.x) > _POOR):
            problem.guesses[index] *= -1
            other = search(problem.residuals, problem.origin)
            if other.cost < best.cost / 2:
                best = other
                warnings.append(
                    f"{name} fits only with the other sign than its guess; check that the rig acts that way"
                )
            else:
                problem.guesses[index] *= -1
    return best, warnings


def _judge_assumptions(experiment: Experiment, unexplained: float) -> list[str]:
    """An input without a column may have stood still, or its column may have another name. The fit tells which."""
    warnings = []
    for signal in experiment.assumed:
        lacks = f"{experiment.log.source}: has no column for the input {signal.name}"
        remedy = f"Name it with --column {signal.name}=HEADER, or give its value with --hold {signal.name}=VALUE."
        if unexplained > _POOR:
            raise InputError(f"{lacks}, and does not fit with it held at {signal.initial:g}. {remedy}")
        warnings.append(f"{lacks}, so it was held at its `initial`, {signal.initial:g}. {remedy}")
    if unexplained > _POOR:
        warnings.append(
            "the fit is poor; look at the picture, and check the time's unit, the equations and any dead time"
        )
    return warnings


def _uncertainty(posterior: Posterior, names: Sequence[str]) -> tuple[Array, list[str]]:
    """The standard errors of the point's first entries, which have these names, and what cannot be told apart."""
    count, unknowns = len(names), posterior.others
    # The pull to the guess is left out, since it is no evidence. The tables' prior is.
    prior_rows = math.sqrt(posterior.variance) * posterior.prior_precision[unknowns:]
    jacobian = np.vstack([posterior.jacobian[:-unknowns] @ posterior.factor, prior_rows])
    readings = len(posterior.errors) - unknowns
    variance = posterior.variance * readings / (readings - unknowns)
    _, values, directions = np.linalg.svd(jacobian, full_matrices=False)
    blind = values <= 2e-5 * values[0]
    covariance = directions[~blind].T @ (directions[~blind] / values[~blind, None] ** 2)
    deviations = np.sqrt(np.diag(covariance))[:count]
    errors, overlap = deviations * math.sqrt(variance), directions[blind].T @ directions[blind]
    undecided = np.diag(overlap)[:count] > 1e-3
    alike = np.abs(covariance[:count, :count]) > _ALIKE * np.outer(deviations, deviations)
    alike = (alike & np.outer(errors > 0.02, errors > 0.02)) | (np.abs(overlap[:count, :count]) > 1e-3)
    alike = np.linalg.matrix_power(alike | np.eye(count, dtype=bool), count)  # alike through others too
    warnings = []
    for i in np.flatnonzero(undecided | (errors > 0.5) | (alike.sum(axis=1) > 1)).tolist():
        group = [name for j, name in enumerate(names) if alike[i, j]]
        if len(group) > 1:
            warnings.append(f"the data cannot tell {', '.join(group)} apart; fix one of them, or excite the rig more")
        else:
            warnings.append(f"the data hardly determine {names[i]}; leave it out of --fit, or excite the rig more")
    return np.where(undecided, np.inf, errors), list(dict.fromkeys(warnings))

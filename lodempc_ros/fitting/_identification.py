"""Fits a rig's constants, dead times, tables and initial states to a log, by the error of a free-running simulation."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError, suggest
from ..logs.drawing._learnt_curve import LearntCurve
from ..logs.judging._response import noise_level
from ._curves import Posterior, Table, learn, prior
from ._experiment import Experiment
from ._problem import Problem, rms
from ._tables import table_to_learn

_STEP = 1e-5  # for finite differences; the integrator is exact to 1e-10
_WARM_UP = 0.05  # the share of a validation log that sets its initial state
_ALIKE = 0.995
_POOR = 0.3  # of a sensor's spread, left unexplained


@dataclass(frozen=True)
class Fit:
    """By name. `states` is the fitted simulation at the log's times; a standard error of None is unbounded."""

    constants: dict[str, float]
    standard_errors: dict[str, float | None]
    initial: dict[str, float]
    rmse: dict[str, float]
    noise: dict[str, float]
    states: dict[str, Array]
    curves: dict[str, LearntCurve]
    warnings: list[str]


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
) -> Fit:
    """The best of `starts` searches. The constants must be plain numbers in the experiment's rig."""
    problem = Problem(experiment, find_keys(experiment.config, names), progress)
    log, unknowns = experiment.log, len(problem.origin)
    if problem.used.sum() < 2 * unknowns + 2:
        raise InputError(
            f"{log.source}: {problem.used.sum()} readings are too few for {unknowns} unknowns. Record more."
        )

    def search() -> OptimizeResult:
        return min((_search(problem.residuals, start) for start in problem.starts(starts)), key=lambda each: each.cost)

    best = _with_best_past(experiment, search, timing=bool(problem.timing))
    if experiment.from_initial:
        log.notes.append("it fits best if the inputs were at their `initial` before its first row")
    tables = [name for name in names if name not in problem.keys]
    best, warnings = (best, []) if tables else _try_other_signs(problem, best)
    if np.abs(best.fun).max() >= 100:
        raise InputError(
            f"{experiment.config.source}: the simulation runs away on this log. Start from better constants."
        )
    point, jacobian, residuals, curves = best.x, best.jac[:-unknowns], best.fun[:-unknowns], dict[str, LearntCurve]()
    if tables:
        posterior = _learn_tables(problem, tables, point)
        (curves, point), residuals = problem.curves(posterior), posterior.errors[:-unknowns]
        jacobian = posterior.jacobian[:-unknowns] @ posterior.factor
        jacobian = np.vstack([jacobian, math.sqrt(posterior.variance) * posterior.prior_precision[unknowns:]])
    warnings += _judge_assumptions(experiment, problem.unexplained(point))
    values, states, names = problem.values(point), problem.adopt(point), list(problem.keys)
    simulated = experiment.simulate(states)
    errors, cautions = _uncertainty(jacobian, residuals, problem.used, names)
    if best.status == 0 and not tables:
        cautions.append("the search stopped before it converged; fit again from the written file")
    sizes = np.where(problem.linear, problem.units, np.abs(list(values.values())))
    return Fit(
        values,
        {name: float(e * size) if np.isfinite(e) else None for name, e, size in zip(names, errors, sizes, strict=True)},
        dict(zip(experiment.model.names, experiment.model.unscale(states[0]).tolist(), strict=False)),
        experiment.by_sensor(experiment.errors(simulated), rms),
        experiment.by_sensor(experiment.errors(simulated), noise_level),
        experiment.by_name(simulated),
        curves,
        warnings + cautions,
    )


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


def _with_best_past(experiment: Experiment, search: Callable[[], OptimizeResult], *, timing: bool) -> OptimizeResult:
    """A dead time reaches back before the log, which may have begun with its step or in the middle of a run."""
    best = search()
    if (timing or experiment.model.tap_delay.any()) and experiment.could_start_from_initial():
        experiment.from_initial = True
        other = search()
        experiment.from_initial = other.cost < 0.8 * best.cost
        return other if experiment.from_initial else best
    return best


def _try_other_signs(problem: Problem, best: OptimizeResult) -> tuple[OptimizeResult, list[str]]:
    """A guess of the wrong sign shows in a poor fit, or in a constant that was pushed towards 0."""
    warnings = []
    for index, name in enumerate(problem.keys):
        if not problem.linear[index] and (best.x[index] < -3 or problem.unexplained(best.x) > _POOR):
            problem.guesses[index] *= -1
            other = _search(problem.residuals, problem.origin)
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


def validate(experiment: Experiment) -> tuple[dict[str, float], dict[str, Array]]:
    """The free-run RMSE and simulation of a fitted rig on another log. Only its start is fitted, to the first rows."""
    states = experiment.first_guesses({state.name: state.initial for state in experiment.config.states})
    rows = np.arange(len(experiment.readings))
    since_start = rows - experiment.starts[np.searchsorted(experiment.starts, rows, "right") - 1]
    used = np.isfinite(experiment.readings) & (since_start < max(10, _WARM_UP * len(rows)))[:, None]

    def residuals(point: Array) -> Array:
        return np.append(experiment.residuals(point.reshape(states.shape), used), 1e-3 * (point - states.ravel()))

    best = _with_best_past(experiment, lambda: _search(residuals, states.ravel()), timing=False)
    simulated = experiment.simulate(best.x.reshape(states.shape))
    return experiment.by_sensor(experiment.errors(simulated), rms), experiment.by_name(simulated)


def _search(residuals: Callable[[Array], Array], start: Array) -> OptimizeResult:
    def jacobian(move: Array) -> Array:
        here = residuals(start + move)
        return np.column_stack([(residuals(start + move + step) - here) / _STEP for step in _STEP * np.eye(len(start))])

    # Searching for the move from the start makes the first trust region one unit wide.
    result = least_squares(
        lambda move: residuals(start + move), np.zeros(len(start)), jacobian, ftol=1e-7, gtol=1e-14, max_nfev=150
    )
    result.x = start + result.x
    return result


def _uncertainty(jacobian: Array, residuals: Array, used: Array, names: Sequence[str]) -> tuple[Array, list[str]]:
    """Relative standard errors, widened for errors that persist from row to row, and what cannot be told apart."""
    count, table = len(names), np.zeros(used.shape)
    table[used] = residuals
    persistence = np.clip((table[1:] * table[:-1]).sum() / max(residuals @ residuals, 1e-300), 0.0, 0.99)
    variance = residuals @ residuals / (len(jacobian) - jacobian.shape[1]) * (1 + persistence) / (1 - persistence)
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

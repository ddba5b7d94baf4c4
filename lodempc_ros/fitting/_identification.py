"""Fits a rig's constants, dead times and initial states to a log, by the error of a free-running simulation."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError, InputError, suggest
from ..logs._response import noise_level
from ..model._system import read_system
from ._experiment import Experiment

_STEP = 1e-5  # for finite differences; the integrator is exact to 1e-10
_ANCHOR = 1e-5  # a pull to the guess, which only decides what the data leave open
_SCATTER = 0.4  # of the further starts around the guess, as a logarithm
_WARM_UP = 0.05  # the share of a validation log that sets its initial state
_ALIKE = 0.995
_POOR = 0.3  # of a sensor's spread, left unexplained
_DELAY_UNIT = 0.05  # of the log's duration


@dataclass(frozen=True)
class Fit:
    """By name. `states` is the fitted simulation at the log's times; a standard error of None is unbounded."""

    constants: dict[str, float]
    standard_errors: dict[str, float | None]
    initial: dict[str, float]
    rmse: dict[str, float]
    noise: dict[str, float]
    states: dict[str, Array]
    warnings: list[str]


def find_keys(config: Config, names: Sequence[str]) -> dict[str, str]:
    """The key of each constant, and of each dead time written as `u.delay`."""
    keys = {name: f"system.constants.{name}" for name in config.constants}
    keys |= {f"{signal.name}.delay": f"{signal.key}.delay" for signal in (*config.inputs, *config.sensors)}
    for name in names:
        if name not in keys:
            raise InputError(f"--fit {name}: {config.source} has no such constant. {suggest(name, keys)}")
    return {name: keys[name] for name in names}


class _Problem:
    """A point is the unknowns and then the scaled state at each start.

    A constant is on a logarithmic scale around its guess, and so keeps its sign, unless that is 0. A `delay` is linear.
    """

    def __init__(self, experiment: Experiment, keys: Mapping[str, str], progress: Callable[[], object]) -> None:
        self.experiment, self.keys, self._progress = experiment, keys, progress
        config, self.count = experiment.config, len(keys)
        self.guesses = np.array([config[key] for key in keys.values()], dtype=float)
        self.delays = np.array([name not in config.constants for name in keys])
        self.linear = self.delays | (self.guesses == 0)
        self.units = np.where(self.delays, _DELAY_UNIT * experiment.log.times[-1], 1.0)
        self.timing = [name for name, key in keys.items() if name not in config.constants or _moves_taps(config, key)]
        self._timed: dict[str, float] = {}
        states = experiment.first_guesses({state.name: state.initial for state in config.states})
        self.origin, self.used = np.append(np.zeros(self.count), states), np.isfinite(experiment.readings)
        hidden = ~self.used.any(axis=0)[: len(config.states)]
        self._hidden = np.append(np.zeros(self.count), np.tile(hidden, len(states)))

    def values(self, point: Array) -> dict[str, float]:
        moves = point[: self.count]
        values = np.where(
            self.linear, self.guesses + self.units * moves, self.guesses * np.exp(np.clip(moves, -30, 30))
        )
        return dict(zip(self.keys, np.where(self.delays, np.abs(values), values).tolist(), strict=True))

    def adopt(self, point: Array) -> Array:
        """Give the model the point's values, and return its states. Raises ConfigError for an impossible dead time."""
        values = self.values(point)
        if (timed := {self.keys[name]: values[name] for name in self.timing}) != self._timed:
            self.experiment.retime(timed)
            self._timed = timed
        self.experiment.model.set_constants(values)
        return point[self.count :].reshape(len(self.experiment.starts), -1)

    def residuals(self, point: Array) -> Array:
        self._progress()
        outside = (point - np.clip(point, 0.0, 1.0)) * self._hidden  # a hidden state starts within its limits
        try:
            errors = self.experiment.residuals(self.adopt(point), self.used)
        except ConfigError:
            errors = np.full(self.used.sum(), 100.0)
        return np.append(errors, _ANCHOR * (point - self.origin) + 10.0 * outside)

    def starts(self, count: int) -> Iterator[Array]:
        """The guess, and seeded points around it. Their dead times are those at which the shapes agree best."""
        yield self.origin
        centre = self.origin.copy()
        for index in np.flatnonzero(self.delays) if count > 1 else ():
            trials = np.tile(centre, (40, 1))
            seconds = np.geomspace(self.experiment.log.interval(), self.experiment.log.times[-1] / 2, len(trials))
            trials[:, index] = (seconds - self.guesses[index]) / self.units[index]
            centre = max(trials, key=self._likeness)
        random = np.random.default_rng(0)
        scatter = _SCATTER * np.append(~self.linear, np.zeros(len(centre) - self.count))
        for draw in random.standard_normal((count, len(centre)))[1:]:
            yield centre + scatter * draw

    def unexplained(self, point: Array) -> float:
        """The largest share of a sensor's spread, beyond its noise, that the simulation misses."""
        experiment, states = self.experiment, self.adopt(point)
        errors = experiment.errors(experiment.simulate(states))
        missed = experiment.by_sensor(errors, lambda each: _rms(each) - 2 * noise_level(each))
        spreads = experiment.by_sensor(experiment.readings, lambda each: float(np.std(each)))
        return max((missed[name] / spread for name, spread in spreads.items() if spread), default=0.0)

    def _likeness(self, point: Array) -> float:
        """How well simulation and readings correlate, which a wrong gain or offset does not spoil."""
        try:
            states = self.adopt(point)
        except ConfigError:
            return -math.inf
        pairs = zip(self.experiment.simulate(states).T, self.experiment.readings.T, self.used.T, strict=True)
        with np.errstate(all="ignore"):
            return float(np.nansum([np.corrcoef(a[rows], b[rows])[0, 1] for a, b, rows in pairs if rows.sum() > 2]))


def _moves_taps(config: Config, key: str) -> bool:
    """Whether a constant stands in the seconds of a `delay()`."""
    try:
        return read_system(config.replace({key: 1.001 * config[key] or 1e-3})).taps() != read_system(config).taps()
    except ConfigError:  # it is a limit too, which cannot move that way
        return False


def fit(
    experiment: Experiment, names: Sequence[str], starts: int, progress: Callable[[], object] = lambda: None
) -> Fit:
    """The best of `starts` searches. The constants must be plain numbers in the experiment's rig."""
    problem = _Problem(experiment, find_keys(experiment.config, names), progress)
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
    best, warnings = _try_other_signs(problem, best)
    if np.abs(best.fun).max() >= 100:
        raise InputError(
            f"{experiment.config.source}: the simulation runs away on this log. Start from better constants."
        )
    warnings += _judge_assumptions(experiment, problem.unexplained(best.x))
    values, states = problem.values(best.x), problem.adopt(best.x)
    simulated = experiment.simulate(states)
    errors, doubts = _uncertainty(best.jac[:-unknowns], best.fun[:-unknowns], problem.used, names)
    if best.status == 0:
        doubts.append("the search stopped before it converged; fit again from the written file")
    sizes = np.where(problem.linear, problem.units, np.abs(list(values.values())))
    return Fit(
        values,
        {name: float(e * size) if np.isfinite(e) else None for name, e, size in zip(names, errors, sizes, strict=True)},
        dict(zip(experiment.model.names, experiment.model.unscale(states[0]).tolist(), strict=False)),
        experiment.by_sensor(experiment.errors(simulated), _rms),
        experiment.by_sensor(experiment.errors(simulated), noise_level),
        experiment.by_name(simulated),
        warnings + doubts,
    )


def _with_best_past(experiment: Experiment, search: Callable[[], OptimizeResult], *, timing: bool) -> OptimizeResult:
    """A dead time reaches back before the log, which may have begun with its step or in the middle of a run."""
    best = search()
    if (timing or experiment.model.tap_delay.any()) and experiment.could_start_from_initial():
        experiment.from_initial = True
        other = search()
        experiment.from_initial = other.cost < 0.8 * best.cost
        return other if experiment.from_initial else best
    return best


def _try_other_signs(problem: _Problem, best: OptimizeResult) -> tuple[OptimizeResult, list[str]]:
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


def validate(experiment: Experiment, result: Fit) -> tuple[dict[str, float], dict[str, Array]]:
    """The free-run RMSE and simulation on another log. Only its initial state is fitted, to its first rows."""
    keys = find_keys(experiment.config, list(result.constants))
    experiment.retime({keys[name]: value for name, value in result.constants.items()})
    states, rows = experiment.first_guesses(result.initial), np.arange(len(experiment.readings))
    since_start = rows - experiment.starts[np.searchsorted(experiment.starts, rows, "right") - 1]
    used = np.isfinite(experiment.readings) & (since_start < max(10, _WARM_UP * len(rows)))[:, None]

    def residuals(point: Array) -> Array:
        return np.append(experiment.residuals(point.reshape(states.shape), used), 1e-3 * (point - states.ravel()))

    best = _with_best_past(experiment, lambda: _search(residuals, states.ravel()), timing=False)
    simulated = experiment.simulate(best.x.reshape(states.shape))
    return experiment.by_sensor(experiment.errors(simulated), _rms), experiment.by_name(simulated)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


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
    variance = residuals @ residuals / (len(residuals) - jacobian.shape[1]) * (1 + persistence) / (1 - persistence)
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

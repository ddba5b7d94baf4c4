"""Fits a rig's constants and initial states to a log, by the error of a free-running simulation."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError, suggest
from ..logs._figures import noise_level
from ..logs._log import Log
from ..model._integrator import Integrator
from ..model._model import Model

_GAP = 10  # usual intervals: after a longer gap with changed inputs, the state counts as unknown again
_MOST_RESTARTS = 10
_STEP = 1e-5  # for finite differences; the integrator is exact to 1e-10
_ANCHOR = 1e-5  # a pull to the guess, which only decides what the data leave open
_SCATTER = 0.4  # of the further starts around the guess, as a logarithm
_WARM_UP = 0.05  # the share of a validation log that sets its initial state
_ALIKE = 0.995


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


class Experiment:
    """A log, prepared for simulating: held inputs with their dead times, and readings where there are any."""

    def __init__(self, config: Config, log: Log) -> None:
        self.log, self.config = log, config
        self.model = Model(config)
        self._integrator = Integrator(self.model)
        self.readings = np.column_stack([self._readings(state.name, state.measured) for state in config.states])
        self.observed = [i for i in range(self.model.n) if np.isfinite(self.readings[:, i]).any()]
        if not self.observed:
            names = ", ".join(state.name for state in config.sensors)
            raise InputError(f"{log.source}: has no column for any of {names}. Name one with --column signal=HEADER.")
        held = np.column_stack([self._input(signal.name) for signal in config.inputs])
        self._require_plausible(np.hstack([self.readings, held]))
        self._saturation = np.array([self._find_saturation(i) for i in range(self.model.n)]).T
        delays = [signal.delay for signal in config.inputs]
        self._grid = np.unique(np.concatenate([log.times + delay for delay in {0.0, *delays}]))
        self._inputs = np.column_stack(
            [
                held[np.maximum(np.searchsorted(log.times + d, self._grid, "right") - 1, 0), j]
                for j, d in enumerate(delays)
            ]
        )
        self._rows = np.searchsorted(self._grid, log.times)
        self.starts = self._find_starts(held)
        noises = np.array([state.noise for state in config.states])
        spans = self.model.span[: self.model.n]
        stated = noises[self.observed].all()
        self._weights = (
            (noises / spans)[self.observed].max() / np.where(noises > 0, noises, 1.0) if stated else 1 / spans
        )

    def first_guesses(self, hidden: Mapping[str, float]) -> Array:
        """The scaled state at each start: the first reading from there on, or else its value in `hidden`."""
        guesses = np.tile([hidden[state.name] for state in self.config.states], (len(self.starts), 1))
        for k, start in enumerate(self.starts):
            for i in self.observed:
                later = self.readings[start:, i]
                guesses[k, i] = next(iter(later[np.isfinite(later)]), guesses[k, i])
        return self.model.scale(guesses)

    def simulate(self, initial: Array) -> Array:
        """The states at the log's times, from the scaled state at each start."""
        states = np.empty((len(self._grid), self.model.n))
        bounds = [*self._rows[self.starts].tolist(), len(self._grid)]
        for (start, stop), state in zip(pairwise(bounds), self.model.unscale(initial), strict=True):
            states[start] = state
            states[start + 1 : stop] = self._integrator.run(
                state, np.diff(self._grid[start:stop]), self._inputs[start : stop - 1]
            )
        return states[self._rows]

    def errors(self, states: Array) -> Array:
        """What the sensors would show, less what they did. A saturated reading only says "at least this"."""
        return np.clip(np.nan_to_num(states, nan=1e30), *self._saturation) - self.readings

    def residuals(self, initial: Array, used: Array) -> Array:
        """Weighted errors where `used`. A simulation that runs away gets large, finite ones."""
        return np.clip((self.errors(self.simulate(initial)) * self._weights)[used], -100.0, 100.0)

    def by_state(self, states: Array, statistic: Callable[[Array], float]) -> dict[str, float]:
        errors = self.errors(states)
        return {self.model.names[i]: statistic(errors[np.isfinite(self.readings[:, i]), i]) for i in self.observed}

    def _readings(self, name: str, measured: bool) -> Array:
        columns, missing = self.log.columns, np.full(len(self.log.times), np.nan)
        if measured and name not in columns:
            self.log.notes.append(f"no column holds {name}, so it counts as hidden")
        return columns.get(f"{name}.measured", columns.get(name, missing)) if measured else missing

    def _input(self, name: str) -> Array:
        if self.log.constant(name) is None:
            raise InputError(
                f"{self.log.source}: has no column for the input {name}. Name it with --column {name}=HEADER."
            )
        return np.nan_to_num(self.log.held(name), nan=self.log.constant(name) or 0.0)

    def _require_plausible(self, values: Array) -> None:
        outside = np.abs(self.model.scale(values) - 0.5) > 2.5
        if outside.any():
            row, column = np.argwhere(outside)[0]
            signal = self.config.signals[column]
            raise InputError(
                f"{self.log.source}: {signal.name} = {values[row, column]:g} at t = {self.log.times[row]:g} s "
                f"is far outside its limits, {signal.min:g} to {signal.max:g}. Check the unit, or blank a wild cell."
            )

    def _find_saturation(self, index: int) -> tuple[float, float]:
        """An extreme reading that stands unchanged in far more rows than any other does."""
        values, counts = np.unique(self.readings[np.isfinite(self.readings[:, index]), index], return_counts=True)
        limits = [-math.inf, math.inf]
        for side in (0, -1) if len(values) > 10 else ():
            if counts[side] >= 5 * max(1.0, np.quantile(counts[1:-1], 0.9)):
                limits[side] = values[side]
                self.log.notes.append(f"the sensor of {self.model.names[index]} saturates at {values[side]:g}")
        return limits[0], limits[1]

    def _find_starts(self, inputs: Array) -> list[int]:
        steps = np.diff(self.log.times)
        usual = np.median(steps[steps > 0]) if steps.any() else 0.0
        changed = np.abs(np.diff(inputs, axis=0)).sum(axis=1) > 0
        # With the same inputs on both sides, a gap may still hide a change if it is long against their usual hold.
        hold = self.log.times[-1] / (changed.sum() + 1)
        gaps = np.flatnonzero((steps > _GAP * usual) & (changed | (steps > hold / 2)))
        gaps = np.sort(gaps[np.argsort(-steps[gaps])][:_MOST_RESTARTS])
        if len(gaps):
            self.log.notes.append(f"the state was fitted anew after {len(gaps)} long gap(s)")
        return [0, *(gaps + 1).tolist()]


def fit(
    experiment: Experiment, names: Sequence[str], starts: int, progress: Callable[[], object] = lambda: None
) -> Fit:
    """The best of `starts` searches: one from the rig file's values, and the others from seeded points around them.

    A constant is searched on a logarithmic scale and keeps its sign, unless its guess is 0.
    """
    config, model, count = experiment.config, experiment.model, len(names)
    for name in names:
        if name not in config.constants:
            raise InputError(f"--fit {name}: {config.source} has no such constant. {suggest(name, config.constants)}")
    guesses = np.array([config.constants[name] for name in names])
    states = experiment.first_guesses({state.name: state.initial for state in config.states})
    origin, used = np.append(np.zeros(count), states), np.isfinite(experiment.readings)
    hidden = np.append(np.zeros(count), np.tile(~used.any(axis=0), len(states)))
    if used.sum() < 2 * len(origin) + 2:
        raise InputError(
            f"{experiment.log.source}: {used.sum()} readings are too few for {len(origin)} unknowns. Record more."
        )

    def constants(point: Array) -> dict[str, float]:
        values = np.where(guesses == 0, point[:count], guesses * np.exp(np.clip(point[:count], -30, 30)))
        return dict(zip(names, values.tolist(), strict=True))

    def residuals(point: Array) -> Array:
        model.set_constants(constants(point))
        progress()
        outside = (point - np.clip(point, 0.0, 1.0)) * hidden  # a hidden state starts within its limits
        pull = _ANCHOR * (point - origin) + 10.0 * outside
        return np.append(experiment.residuals(point[count:].reshape(states.shape), used), pull)

    random = np.random.default_rng(0)
    scatter = _SCATTER * np.concatenate([guesses != 0, np.zeros(states.size)])
    best = min(
        (_search(residuals, origin + (k > 0) * scatter * random.standard_normal(len(origin))) for k in range(starts)),
        key=lambda r: r.cost,
    )
    values = constants(best.x)
    model.set_constants(values)
    simulated = experiment.simulate(best.x[count:].reshape(states.shape))
    if not np.isfinite(simulated).all() or np.abs(best.fun).max() >= 100:
        raise InputError(f"{config.source}: the simulation runs away on this log. Start from better constants.")
    errors, warnings = _uncertainty(best.jac[: -len(origin)], best.fun[: -len(origin)], used, names)
    if best.status == 0:
        warnings.append("the search stopped before it converged; fit again from the written file")
    sizes = np.where(guesses == 0, 1.0, np.abs(list(values.values())))
    return Fit(
        values,
        {name: float(e * size) if np.isfinite(e) else None for name, e, size in zip(names, errors, sizes, strict=True)},
        dict(zip(model.names, simulated[0].tolist(), strict=False)),
        experiment.by_state(simulated, _rms),
        experiment.by_state(simulated, noise_level),
        dict(zip(model.names, simulated.T, strict=False)),
        warnings,
    )


def validate(experiment: Experiment, initial: Mapping[str, float]) -> tuple[dict[str, float], dict[str, Array]]:
    """The free-run RMSE and simulation on another log. Only its initial state is fitted, to its first rows."""
    states, rows = experiment.first_guesses(initial), np.arange(len(experiment.readings))
    since_start = rows - np.array(experiment.starts)[np.searchsorted(experiment.starts, rows, "right") - 1]
    used = np.isfinite(experiment.readings) & (since_start < max(10, _WARM_UP * len(rows)))[:, None]
    best = _search(
        lambda point: np.append(
            experiment.residuals(point.reshape(states.shape), used), 1e-3 * (point - states.ravel())
        ),
        states.ravel(),
    )
    simulated = experiment.simulate(best.x.reshape(states.shape))
    return experiment.by_state(simulated, _rms), dict(zip(experiment.model.names, simulated.T, strict=False))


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

"""Fits the paths from all inputs to one output by the prediction-error method.

    y = rest + drift + Σ path(u − u_before) + H e,      e white

H is the noise model: sensor noise plus a disturbance that persists. The fit minimises the innovations e, and not the
error of a free run. So feedback in the log does not bias it (Ljung's direct method), and errors that persist are not
counted as many independent ones. The gains, leads, rest, drift and start enter linearly, so least squares gives them
for any dead times and lags, and only those and H are searched.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from ..._types import Array
from ...logs.judging._response import noise_level
from .. import _noise_model
from .._noise_model import Noise, is_in_full, whiten
from .._statistics import INDEPENDENT, correlation_time
from ._paths import Path, Steps

# Before the log, the rig was at rest under the inputs of the first row, at rest with the inputs off, at rest under
# other inputs, or in motion.
Start = Literal["rest", "off", "step", "moving"]

LEAST_NOISE = 1e-3  # of the output's range: every reading counts as at least this noisy, since no simple model is exact
_FIRST_READINGS = 5
_SLOWEST = 3  # time constant, in lengths of the log
_SLOW_DEVIATION = 0.5  # of the prior on a time constant's logarithm, beyond half the log's length
_DAMPINGS = (0.01, 30.0)


@dataclass(frozen=True)
class Candidate:
    """A model of one output.

    Attributes:
        paths: for each input, or None if it has no effect.
        before: each input's value before the log, less that in the first row.
        drift: the rate, or with a double integrator the acceleration, under those inputs. None if there is none.
        noise: H.
        score: the negative logarithm of its posterior probability, up to a constant.
    """

    paths: tuple[Path | None, ...]
    before: tuple[float, ...]
    noise: Noise
    start: Start = "rest"
    rest: float = 0.0
    drift: float | None = None
    score: float = math.inf

    @property
    def present(self) -> list[tuple[int, Path]]:
        return [(index, path) for index, path in enumerate(self.paths) if path]

    @property
    def integrators(self) -> int:
        return max((path.form.integrators for _, path in self.present), default=0)

    @property
    def slowest(self) -> float:
        """Its longest time constant. That of an integrator is infinite."""
        lags = [tau for _, path in self.present for tau in path.time_constants]
        return math.inf if self.integrators else max(lags, default=math.inf)

    def with_path(self, index: int, path: Path | None) -> "Candidate":
        other = replace(self, paths=(*self.paths[:index], path, *self.paths[index + 1 :]))
        return other if other.integrators else replace(other, drift=None)

    def drift_response(self, times: Array) -> Array:
        """To a drift of 1."""
        return times**self.integrators / math.factorial(self.integrators)

    def run(self, steps: Sequence[Steps], times: Array) -> Array:
        """The free run. `steps` are relative to the first row."""
        forced = (path.response((steps[i][0], steps[i][1] - self.before[i]), times) for i, path in self.present)
        free = sum(path.free_response(times) for _, path in self.present)
        return self.rest + (self.drift or 0.0) * self.drift_response(times) + free + sum(forced)


class Response:
    """One output's readings under the inputs' `steps`. Those and `offs`, their 0, are relative to the first row.

    Args:
        restarts: the readings before which the state is unknown again.
        least_dead_time: half the time of which a reading is the mean. With less, a model could predict a reading from
            a controller's answer to it.
    """

    def __init__(
        self,
        times: Array,
        readings: Array,
        steps: Sequence[Steps],
        offs: Sequence[float],
        interval: float,
        restarts: Sequence[int] | Array = (),
        least_dead_time: float = 0.0,
    ) -> None:
        self.restarts, self.least_dead_time = np.array(restarts, dtype=int), least_dead_time
        self._decay = _noise_model.decay(times, self.restarts, math.inf)
        self.offs = tuple(offs)
        self.times, self.readings, self.steps, self.interval = times, readings, steps, interval
        self.duration, self.span = float(times[-1]), float(np.ptp(readings)) or 1.0
        self.independent: float = min(len(times), INDEPENDENT[1])
        self._floor = LEAST_NOISE * self.span
        self._noise, self._tie = math.hypot(noise_level(readings), self._floor), 1.0
        self._responses = lru_cache(maxsize=4 * len(steps) + 8)(self._unit_responses)
        self._modes = lru_cache(maxsize=4 * len(steps) + 8)(self.free_modes)

    def weigh_readings(self, candidate: Candidate) -> None:
        """Allow for the model's own error, which shows in innovations that are large and that persist.

        They tell less than as many independent ones. That error has not built up in the first readings, so these keep
        the weight that the sensor's noise gives them. This ties the start to them.
        """
        self._decay = _noise_model.decay(self.times, self.restarts, candidate.slowest)
        errors, count = self._whitened(candidate.noise, self.errors(candidate)), len(self.times)
        floor, most = self._floor_error(candidate.noise), count if is_in_full(candidate.noise) else INDEPENDENT[1]
        self.independent = min(count, float(np.clip(count / correlation_time(errors, floor), INDEPENDENT[0], most)))
        power = errors @ errors + floor**2
        self._tie = max(1.0, math.sqrt(power / max(self.independent, count / 4)) / self._noise)

    def with_input_twice(self) -> "Response":
        """For models with two paths from the only input. Their misfits compare with those of this one."""
        return self.with_steps([*self.steps] * 2, self.offs * 2)

    def with_steps(self, steps: Sequence[Steps], offs: Sequence[float]) -> "Response":
        """The same readings with the same weights, under other inputs."""
        other = Response(self.times, self.readings, steps, offs, self.interval, self.restarts, self.least_dead_time)
        other.independent, other._tie, other._decay = self.independent, self._tie, self._decay
        return other

    def polish(
        self, candidate: Candidate, inputs: Collection[int] | None = None, seen: Array | None = None, effort: int = 25
    ) -> Candidate:
        """With the noise model, and the dead times and lags from these inputs, that predict the `seen` rows best."""
        moved = [index for index, _ in candidate.present if inputs is None or index in inputs]
        point, scales, low, high = self._coordinates(candidate, moved)
        point = np.clip(point, low + 1e-3 * scales, high - 1e-3 * scales)

        def residuals(move: Array) -> Array:
            trial = self._at(candidate, moved, point + move * scales)
            errors = self._solve(trial, seen)[1]
            priors = [self._slowness(path) for _, path in trial.present]
            return np.append(errors, np.linalg.norm(errors) / math.sqrt(self.independent) * np.array(priors))

        size = np.linalg.norm(residuals(np.zeros(len(point))))
        result = least_squares(
            lambda move: residuals(move) / size,
            np.zeros(len(point)),
            bounds=((low - point) / scales, (high - point) / scales),
            ftol=0.05 / self.independent,
            max_nfev=effort,
        )
        return self.solved(self._at(candidate, moved, np.maximum(point + result.x * scales, low)), seen)

    def solved(self, candidate: Candidate, seen: Array | None = None) -> Candidate:
        """With the best values of all that enters linearly."""
        return self._with_weights(candidate, self._solve(candidate, seen)[0])

    def misfit(self, candidate: Candidate) -> float:
        """The negative logarithm of the likelihood, with the prior against a lag that the log is too short to show."""
        errors = np.append(self.innovations(candidate), self._floor_error(candidate.noise))
        priors = sum(self._slowness(path) ** 2 for _, path in candidate.present)
        return (self.independent * math.log(errors @ errors / self.span**2) + priors) / 2

    def share_beyond_noise(self, candidate: Candidate) -> float:
        """Of the squared innovations: the part that a better model could explain."""
        errors = self.errors(candidate)
        squares = float(np.mean(self.weighted(candidate.noise, errors) ** 2))
        return max(0.0, 1 - noise_level(errors) ** 2 / (squares + 1e-300))

    def errors(self, candidate: Candidate) -> Array:
        """Of the free run."""
        return candidate.run(self.steps, self.times) - self.readings

    def innovations(self, candidate: Candidate) -> Array:
        return self.weighted(candidate.noise, self.errors(candidate))

    def weighted(self, noise: Noise, columns: Array) -> Array:
        whitened = self._whitened(noise, columns)
        whitened[..., :_FIRST_READINGS] *= self._tie
        return whitened

    def gain_errors(self, candidate: Candidate) -> list[float]:
        """The standard error of each present path's gain."""
        factor = self._covariance_factor(candidate)
        return [float(np.linalg.norm(factor[row])) for row in self._gain_rows(candidate)]

    def variations(self, candidate: Candidate, deviations: float) -> Iterator[Candidate]:
        """Each gain larger and smaller and each dead time longer by so many standard errors. The rest follows suit."""
        moved, factor = [index for index, _ in candidate.present], self._covariance_factor(candidate)
        (point, scales, low, high), weights = self._coordinates(candidate, moved), self._solve(candidate)[0]
        delay_rows = len(weights) + np.cumsum([0, *(len(path.shape) for _, path in candidate.present)])[:-1]
        gain_rows = self._gain_rows(candidate)
        for row, side in [(row, side) for row in gain_rows for side in (1, -1)] + [(row, 1) for row in delay_rows]:
            move = side * deviations * factor @ factor[row] / (np.linalg.norm(factor[row]) + 1e-300)
            shifted = np.clip(
                point + scales * np.append(move[len(weights) :], np.zeros(len(candidate.noise))), low, high
            )
            other = self._at(candidate, moved, shifted)
            yield self._with_weights(other, weights + move[: len(weights)]) if row in gain_rows else self.solved(other)

    def design(self, candidate: Candidate) -> tuple[Array, int]:
        """The rows whose weights are the gains and leads, the rest, any drift and the start; and how many the last."""
        rows = []
        for index, path in candidate.present:
            rows += self._responses(index, Path(path.kind, path.shape), candidate.before[index])
        rows += [np.ones(len(self.times)), *([] if candidate.drift is None else [candidate.drift_response(self.times)])]
        starts: list[Array] = []
        for _, path in candidate.present if candidate.start == "moving" else ():
            starts += self._modes(Path(path.kind, (0.0, *path.shape[1:]))).values()
        return np.array(rows + starts), len(starts)

    def free_modes(self, path: Path) -> dict[int, Array]:
        """Scaled so that a weight is about as large as the motion that it causes."""
        return {k: mode / self._mode_time(path) ** k for k, mode in path.free_modes(self.times).items()}

    def _whitened(self, noise: Noise, columns: Array) -> Array:
        return _noise_model.without_restarts(noise, whiten(noise, columns), self.restarts, self._decay)

    def _mode_time(self, path: Path) -> float:
        return path.shape[1] if path.form.lags else self.duration / 20

    def _unit_responses(self, index: int, path: Path, before: float) -> list[Array]:
        knots, values = self.steps[index]
        return path.unit_responses((knots, values - before), self.times)

    def _solve(self, candidate: Candidate, seen: Array | None = None) -> tuple[Array, Array]:
        """The weights, and the innovations with the priors' residuals. The start lies within about the log's range."""
        design, starts = self.design(candidate)
        whitened = self.weighted(candidate.noise, np.vstack([design, self.readings - self.readings[0]]))
        whitened = whitened if seen is None else whitened[:, seen]
        prior = self._noise / self.span * np.eye(len(whitened), starts, starts - len(design))
        whitened = np.hstack([whitened, prior])
        sizes = np.linalg.norm(whitened[:-1], axis=1) + 1e-300
        weights = np.linalg.lstsq(whitened[:-1].T / sizes, whitened[-1], rcond=1e-9)[0] / sizes
        return weights, np.append(weights @ whitened[:-1] - whitened[-1], self._floor_error(candidate.noise))

    def _floor_error(self, noise: Noise) -> float:
        """What white noise of the least size would add to the innovations' norm."""
        return self._floor * math.sqrt(len(self.times)) * _noise_model.white_noise_gain(noise, len(self.times))

    def _slowness(self, path: Path) -> float:
        """In prior deviations. An oscillation takes up to half a period to show itself."""
        slowest = max(path.time_constants, default=0.0) * (1 + (math.pi - 1) * (1 - (path.damping or 1)))
        return math.log(max(1.0, 2 * slowest / self.duration)) / _SLOW_DEVIATION

    def _with_weights(self, candidate: Candidate, weights: Array) -> Candidate:
        values, paths = iter(weights.tolist()), list(candidate.paths)
        for index, path in candidate.present:
            gain = next(values) or 1e-300
            paths[index] = Path(path.kind, path.shape, gain, next(values) / gain if path.form.has_zero else 0.0)
        rest, drift = float(self.readings[0]) + next(values), None if candidate.drift is None else next(values)
        candidate = replace(candidate, paths=tuple(paths), rest=rest, drift=drift)
        for index, path in candidate.present if candidate.start == "moving" else ():
            start = {k: next(values) / self._mode_time(path) ** k for k in path.free_modes(self.times[:1])}
            candidate = candidate.with_path(index, replace(path, start=(start.get(0, 0.0), start.get(1, 0.0))))
        return candidate

    def _gain_rows(self, candidate: Candidate) -> list[int]:
        return np.cumsum([0, *(1 + path.form.has_zero for _, path in candidate.present)])[:-1].tolist()

    def _covariance_factor(self, candidate: Candidate) -> Array:
        """F, where F Fᵀ is the covariance of the weights and of the scaled coordinates other than the noise model's."""
        moved, (design, starts) = [index for index, _ in candidate.present], self.design(candidate)
        (point, scales, _, _), (weights, errors) = self._coordinates(candidate, moved), self._solve(candidate)
        others = [self._at(candidate, moved, point + step) for step in 1e-5 * np.diag(scales)[: -len(candidate.noise)]]
        slopes = [weights @ (self.design(other)[0] - design) / 1e-5 for other in others]
        deviation = np.linalg.norm(errors) / math.sqrt(self.independent)
        priors = np.append(np.zeros(len(design) - starts), [1 / self.span] * starts + [_SLOW_DEVIATION] * len(slopes))
        jacobian = self.weighted(candidate.noise, np.vstack([design, *slopes])) / deviation
        jacobian = np.hstack([jacobian, np.diag(priors)]).T
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-300
        _, values, directions = np.linalg.svd(jacobian / sizes, full_matrices=False)
        return directions.T / np.maximum(values, 1e-9) / sizes[:, None]

    def _coordinates(self, candidate: Candidate, moved: Sequence[int]) -> Array:
        """Rows of the searched values, how far each must move to matter, and their bounds."""
        entries = list[tuple[float, ...]]()
        bounds = np.log([(self.interval / 10, _SLOWEST * self.duration), _DAMPINGS])
        for index, path in candidate.present:
            if index in moved:
                quickest = min(path.time_constants, default=0.0)
                pace = max(self.interval, min((path.dead_time + quickest) / 3, self.duration / 20))
                entries.append((path.dead_time, pace, self.least_dead_time, self.duration))
                entries += [(math.log(x), 1.0, *pair) for x, pair in zip(path.shape[1:], bounds, strict=False)]
        for index in moved if candidate.start == "step" else ():
            values = self.steps[index][1]
            span = float(np.ptp(values))
            low, high, off = values.min() - span, values.max() + span, self.offs[index]
            low, high = off if off <= values.min() else low, off if off >= values.max() else high
            entries.append((candidate.before[index], span / 2, low, high))  # it does not cross 0 unless the log does
        return np.array(entries + _noise_model.coordinates(candidate.noise, len(self.times))).T

    def _at(self, candidate: Candidate, moved: Sequence[int], point: Array) -> Candidate:
        values, paths, before = iter(point.tolist()), list(candidate.paths), list(candidate.before)
        for index, path in candidate.present:
            if index in moved:
                paths[index] = Path(path.kind, (next(values), *(math.exp(next(values)) for _ in path.shape[1:])))
        for index in moved if candidate.start == "step" else ():
            before[index] = next(values)
        noise = _noise_model.from_coordinates(list(values))
        return Candidate(tuple(paths), tuple(before), noise, candidate.start, candidate.rest, candidate.drift)

"""Learns tables with a Gaussian process (GP) prior around their guesses.

A table's values are guess + scale × d, with d ~ N(0, K) and K a Matérn kernel on its points. With the errors r of a
simulation, the fit minimises

    r² / σ² + dᵀ K⁻¹ d

by damped Gauss-Newton steps. Before each step, K's amplitude, length and smoothness are those that maximise the
marginal likelihood of the linearised problem (Laplace's approximation). They are kept if that likelihood still rises
with the simulation's true errors. Here d = L z with K = L Lᵀ, so that z is white.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product

import daqp
import numpy as np
from scipy.linalg import block_diag

from .._types import Array

Kernel = tuple[float, float, float]  # the amplitude in scales, the length in widths of the data, and the smoothness ν

_AMPLITUDES = np.geomspace(0.003, 30, 13).tolist()
_LENGTHS = (0.2, 0.4, 0.8, 1.6, 3.2)  # a shorter one follows the model's other errors, and predicts unseen steps worse
_FIRST_KERNEL: Kernel = (0.2, 0.4, 1.5)
# At first the errors are what the curves will explain. Taken for noise, they would make every curve look needless.
_WARM_UP = 4  # iterations under the first kernels
_WARM_UP_TRUST = 10.0  # by how much the variance is lowered in them
_LEAST_SHARE = 0.02  # of the guess's slope or smallest value, so that a curve which keeps its shape can be inverted
_CONTRADICTED = 25.0  # of the squared error in variances: five standard deviations
_CONVERGED = 0.05  # likewise
_ITERATIONS = 30
_STEP = 1e-5  # of the finite differences. It must lie far above the simulation's tolerance.


@dataclass(frozen=True)
class Table:
    """A table to learn.

    Attributes:
        width: of the range of x that the log covers.
        pinned: the points that keep their guess, since constants of the model stand for them.
        keeps_shape: whether it must keep the guess's sign, and rise or fall throughout if the guess does.
        rounding: how far to each side of a point a parabola takes the place of its corner.
    """

    name: str
    x: Array
    guess: Array
    scale: float
    width: float
    pinned: tuple[int, ...] = ()
    keeps_shape: bool = True
    rounding: float = 0.0

    @cached_property
    def free(self) -> Array:
        return np.delete(np.arange(len(self.x)), self.pinned)

    def values(self, deviations: Array) -> Array:
        values = self.guess.copy()
        values[self.free] += self.scale * deviations
        return values

    def bends(self, values: Array) -> Array:
        """By how much the slope grows at each point. A table is flat beyond its ends."""
        return np.diff(np.diff(values) / np.diff(self.x), prepend=0.0, append=0.0)

    def polyline(self, values: Array) -> tuple[Array, Array]:
        """x and y for a rig file. A rounded corner takes three points, unless it is an end far from all others."""
        if not self.rounding:
            return self.x, values
        gaps = np.diff(self.x, prepend=-math.inf, append=math.inf)
        rounded = np.minimum(gaps[:-1], gaps[1:]) < self.width
        sides = np.append(self.x[rounded] - self.rounding, self.x[rounded] + self.rounding)
        x = np.sort([*self.x, *(float(f"{at:.12g}") for at in sides)])
        depths = np.maximum(self.rounding - np.abs(x[:, None] - self.x[rounded]), 0.0)
        return x, np.interp(x, self.x, values) + depths**2 @ self.bends(values)[rounded] / (4 * self.rounding)

    def prior_factor(self, kernel: Kernel) -> Array:
        """L, for the free points given the pinned ones."""
        amplitude, length, smoothness = kernel
        x = self.x[[*self.pinned, *self.free]]
        r = math.sqrt(2 * smoothness) * np.abs(x[:, None] - x) / (length * self.width)
        correlation = (1 + r + (smoothness > 2) * r**2 / 3) * np.exp(-r) + 1e-9 * np.eye(len(x))
        return amplitude * np.linalg.cholesky(correlation)[len(self.pinned) :, len(self.pinned) :]

    @cached_property
    def shape_constraints(self) -> tuple[Array, Array]:
        """A and b of A d ≥ b."""
        rows, bounds, identity = [np.zeros((0, len(self.x)))], [np.zeros(0)], np.eye(len(self.x))
        for side in (1, -1) if self.keeps_shape else ():
            values = side * self.guess / self.scale
            if (np.diff(values) >= 0).all() and np.ptp(values):
                rows.append(side * np.diff(identity, axis=0))
                bounds.append((_LEAST_SHARE - 1) * np.diff(values))
            if values.min() >= 0 and values.any():
                rows.append(side * identity)
                bounds.append(_LEAST_SHARE * values.min() - values)
        matrix = np.vstack(rows)[:, self.free]
        return matrix[matrix.any(axis=1)], np.concatenate(bounds)[matrix.any(axis=1)]


@dataclass(frozen=True)
class Posterior:
    """The problem, linearised at `point`: the other unknowns, followed by each table's d.

    Attributes:
        kernels: for each table, or None for one that stays at its guess.
        variance: σ² of the errors, enlarged as far as they persist from row to row.
    """

    tables: tuple[Table, ...]
    kernels: tuple[Kernel | None, ...]
    point: Array
    errors: Array
    jacobian: Array
    variance: float

    @cached_property
    def others(self) -> int:
        return len(self.point) - sum(len(table.free) for table in self.tables)

    @cached_property
    def factor(self) -> Array:
        """From the other unknowns and z to a point."""
        pairs = zip(self.tables, self.kernels, strict=True)
        return block_diag(np.eye(self.others), *(_factor(table, kernel) for table, kernel in pairs))

    @cached_property
    def prior_precision(self) -> Array:
        return np.diag(np.where(np.arange(self.factor.shape[1]) < self.others, 1e-9, 1.0))

    @cached_property
    def precision(self) -> Array:
        """Of the other unknowns and z."""
        slopes = self.jacobian @ self.factor
        return slopes.T @ slopes / self.variance + self.prior_precision

    @cached_property
    def covariance(self) -> Array:
        return self.factor @ np.linalg.solve(self.precision, self.factor.T)

    @cached_property
    def complexity(self) -> float:
        """With the least `cost`, this is −2 log of the marginal likelihood, up to a constant."""
        return float(np.linalg.slogdet(self.precision)[1])

    def deviations(self, point: Array) -> list[Array]:
        return split_by_table(point, self.tables)

    def cost(self, point: Array, errors: Array) -> float:
        z = np.linalg.lstsq(self.factor[self.others :, self.others :], point[self.others :], rcond=None)[0]
        return float(errors @ errors / self.variance + z @ z)

    def predicted(self, point: Array) -> Array:
        """The errors there, by the linearisation."""
        return self.errors + self.jacobian @ (point - self.point)

    def best_point(self, damping: float = 0.0, seen: Array | slice = slice(None)) -> Array:
        """Of the linearised problem on the `seen` errors, within the tables' shapes."""
        origin = self.point * (np.arange(len(self.point)) < self.others)
        slopes, errors = self.jacobian[seen] @ self.factor, self.predicted(origin)[seen]
        hessian = slopes.T @ slopes / self.variance + self.prior_precision + damping * self.factor.T @ self.factor
        gradient = slopes.T @ errors / self.variance + damping * self.factor.T @ (origin - self.point)
        constraints = [table.shape_constraints for table in self.tables]
        matrix = block_diag(np.zeros((0, self.others)), *(rows for rows, _ in constraints)) @ self.factor
        lower, sizes = np.concatenate([bounds for _, bounds in constraints]), np.sqrt(np.diag(hessian))
        best, norms = -np.linalg.solve(hessian, gradient), np.linalg.norm(matrix / sizes, axis=1)
        if (matrix @ best < lower).any():
            rows, lower = (matrix / sizes)[norms > 0] / norms[norms > 0, None], lower[norms > 0] / norms[norms > 0]
            scaled = hessian / np.outer(sizes, sizes) + 1e-11 * np.eye(len(sizes))
            solution, _, flag, _ = daqp.solve(scaled, gradient / sizes, rows, np.full(len(lower), 1e30), lower)
            if flag < 1:
                return self.point
            best = solution / sizes
        return origin + self.factor @ best

    def standard_errors(self) -> list[Array]:
        """Of each table's values. They do not count what its shape adds."""
        errors = np.sqrt(np.abs(np.diag(self.covariance)))
        return [table.values(d) - table.guess for table, d in zip(self.tables, self.deviations(errors), strict=True)]

    def move(self, index: int, deviations: float) -> Array:
        """The likeliest change of the point that moves one unknown by so many standard errors."""
        return deviations * self.covariance[index] / math.sqrt(abs(self.covariance[index, index]))

    def with_kernel(self, index: int, kernel: Kernel | None) -> "Posterior":
        return replace(self, kernels=(*self.kernels[:index], kernel, *self.kernels[index + 1 :]))

    def with_likeliest_kernels(self) -> "Posterior":
        """For one table after the other, from a grid. With the rest marginalised, the errors add g and G to its d:

        −2 log p = log |I + Lᵀ G L| − gᵀ L (I + Lᵀ G L)⁻¹ Lᵀ g + constant
        """
        posterior, origin = self, self.point * (np.arange(len(self.point)) < self.others)
        gram = self.jacobian.T @ self.jacobian / self.variance
        gradient, squares = self.jacobian.T @ self.predicted(origin) / self.variance, np.square(_AMPLITUDES)[:, None]
        for index, own in enumerate(self.deviations(np.arange(len(self.point)))):
            if self.kernels[index] is None:
                continue
            rest = posterior.with_kernel(index, None)
            shared = gram[own] @ rest.factor
            solved = np.linalg.solve(rest.factor.T @ gram @ rest.factor + rest.prior_precision, shared.T).T
            big, small = gram[np.ix_(own, own)] - solved @ shared.T, gradient[own] - solved @ rest.factor.T @ gradient
            scores: dict[Kernel, float] = {}
            for length, smoothness in product(_LENGTHS, (1.5, 2.5)):
                factor = self.tables[index].prior_factor((1.0, length, smoothness))
                values, vectors = np.linalg.eigh(factor.T @ big @ factor)
                spreads = 1 + squares * np.maximum(values, 0.0)
                costs = (np.log(spreads) - squares * (small @ factor @ vectors) ** 2 / spreads).sum(axis=1)
                scores |= {(a, length, smoothness): cost for a, cost in zip(_AMPLITUDES, costs.tolist(), strict=True)}
            posterior = posterior.with_kernel(index, min(scores, key=scores.__getitem__))
        return posterior

    def contradicted(self) -> list[int]:
        """The tables that would fit clearly better without the shape of their guess."""

        def least_cost(posterior: Posterior) -> float:
            return posterior.cost(point := posterior.best_point(), posterior.predicted(point))

        gains = [least_cost(self) - least_cost(self.without_shape(index)) for index in range(len(self.tables))]
        return [index for index, gain in enumerate(gains) if gain > _CONTRADICTED]

    def without_shape(self, index: int) -> "Posterior":
        tables = (*self.tables[:index], replace(self.tables[index], keeps_shape=False), *self.tables[index + 1 :])
        return replace(self, tables=tables)


def split_by_table(point: Array, tables: Sequence[Table]) -> list[Array]:
    """Each table's part of a point. They come last in it."""
    edges = np.cumsum([0, *(len(table.free) for table in tables)])
    return [point[start:end] for start, end in pairwise(len(point) - edges[-1] + edges)]


def _factor(table: Table, kernel: Kernel | None) -> Array:
    return table.prior_factor(kernel) if kernel else np.zeros((len(table.free), 0))


def prior(tables: Sequence[Table], others: Array) -> Posterior:
    """A start for `learn`, with every table at its guess."""
    kernels = (_FIRST_KERNEL,) * len(tables)
    point = np.append(others, np.zeros(sum(len(table.free) for table in tables)))
    return Posterior(tuple(tables), kernels, point, np.zeros(0), np.zeros(0), 1.0)


def restart(posterior: Posterior) -> Posterior:
    """A start for `learn` with this point and these kernels. It warms up anew, as the errors may be large again."""
    return replace(posterior, errors=np.zeros(0), jacobian=np.zeros(0))


def learn(
    start: Posterior,
    residuals: Callable[[Array], Array],
    variance: Callable[[Array], float],
    iterations: int = _ITERATIONS,
    step: float = _STEP,
) -> Posterior:
    """Levenberg and Marquardt's iteration. SciPy's takes neither linear constraints nor a prior that changes."""
    posterior, varied = start, start.factor.any(axis=1)
    point, damping = start.point * varied, 1.0
    errors, is_fresh = residuals(point), not len(start.errors)
    for iteration in range(iterations):
        jacobian = np.zeros((len(errors), len(point)))
        for index in np.flatnonzero(varied):
            jacobian[:, index] = (residuals(point + step * (np.arange(len(point)) == index)) - errors) / step
        posterior = Posterior(posterior.tables, posterior.kernels, point, errors, jacobian, variance(errors))
        if warming := is_fresh and iteration < _WARM_UP:
            posterior = replace(posterior, variance=posterior.variance / _WARM_UP_TRUST)
        cost = posterior.cost(point, errors)
        objective, gain = cost + posterior.complexity, 0.0
        for other, tried in _attempts(posterior, damping, new_kernels=not warming):
            trial = other.best_point(tried)
            trial_errors = residuals(trial)
            if (gain := objective - other.cost(trial, trial_errors) - other.complexity) > 0:
                posterior, point, errors, damping = other, trial, trial_errors, tried / 5
                break
        if not warming and gain < _CONVERGED * max(1.0, cost / 50):
            break
    return replace(posterior, point=point, errors=errors)


def start_on_seen(posterior: Posterior, seen: Array, residuals: Callable[[Array], Array]) -> Posterior:
    """A start for `learn` on the `seen` errors alone, by the least damped step that lowers their cost.

    A whole Gauss-Newton step forgets the other errors, but may go far beyond where its linearisation holds.
    """
    cost = posterior.cost(posterior.point, posterior.errors * seen)
    for _, damping in _attempts(posterior, 0.0, new_kernels=False):
        point = posterior.best_point(damping, seen)
        if posterior.cost(point, residuals(point) * seen) < cost:
            return replace(posterior, point=point)
    return posterior


def _attempts(posterior: Posterior, damping: float, *, new_kernels: bool) -> Iterator[tuple[Posterior, float]]:
    """With ever more damping. The likeliest kernels are those of the linearisation, so the old ones come next."""
    likeliest = posterior.with_likeliest_kernels() if new_kernels else posterior
    for _ in range(8):
        yield likeliest, damping
        if likeliest.kernels != posterior.kernels:
            yield posterior, damping
        damping = max(8 * damping, 1.0)


def thinned(x: Array, y: Array, tolerance: float) -> Array:
    """The indices of the points that straight lines need in order to pass all within the tolerance."""
    kept = [0, len(x) - 1]
    while (misses := np.abs(np.interp(x, x[kept], y[kept]) - y)).max() > tolerance:
        kept = sorted([*kept, int(misses.argmax())])
    return np.array(kept)

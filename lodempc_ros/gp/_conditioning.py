"""Ordinary GP conditioning, with separate noise for each time and channel."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array


@dataclass(frozen=True)
class Observations:
    """Noisy values of z.

    Attributes:
        times: of shape (points,).
        values: of shape (points, channels). NaN leaves a channel out at that time.
        variances: of that shape, or one that broadcasts to it.
    """

    times: ArrayLike
    values: ArrayLike
    variances: ArrayLike


class Posterior:
    """A zero-mean GP conditioned on observations.

    mean(t) = k(t, T) (k(T, T) + diag(variances))⁻¹ values

    The Gram matrix is scaled to a unit diagonal before it is factored, so channels may differ by many orders of
    magnitude. No jitter is added: an exact observation needs a small positive variance.

    Args:
        kernel: a `Kernel`, or any function of two time vectors with its result's shape.
        observations: the data.
    """

    def __init__(self, kernel: Callable[[Array, Array], Array], observations: Observations) -> None:
        self._kernel, self._times = kernel, np.asarray(observations.times, dtype=float)
        values, gram = np.asarray(observations.values, dtype=float), kernel(self._times, self._times)
        if values.shape != gram.shape[:2]:
            raise ValueError(f"values must have the shape (points, channels) = {gram.shape[:2]}, not {values.shape}.")
        self._present = ~np.isnan(values)
        variances = np.broadcast_to(np.asarray(observations.variances, dtype=float), values.shape)[self._present]
        if not ((variances > 0) & np.isfinite(variances) & np.isfinite(values[self._present])).all():
            raise ValueError("each observation needs a finite value and a positive, finite variance.")
        gram = gram[self._present][:, self._present] + np.diag(variances)
        self._scale = 1 / np.sqrt(np.diag(gram))
        try:
            self._factor = np.linalg.cholesky(gram * self._scale * self._scale[:, None])
        except np.linalg.LinAlgError:
            raise ValueError("the observations are too exact for the kernel's size. Raise their variances.") from None
        self._weights = self._whiten(values[self._present][:, None])[:, 0]

    def mean(self, times: ArrayLike) -> Array:
        """Of shape (len(times), channels)."""
        return self._projection(times) @ self._weights

    def variance(self, times: ArrayLike) -> Array:
        """Of shape (len(times), channels)."""
        return np.maximum(self._prior_variance(times) - (self._projection(times) ** 2).sum(axis=-1), 0.0)

    def covariance(self, times: ArrayLike, other_times: ArrayLike) -> Array:
        """Of the kernel's shape, so that it can be conditioned on further data."""
        prior = self._kernel(np.asarray(times, dtype=float), np.asarray(other_times, dtype=float))
        return prior - np.tensordot(self._projection(times), self._projection(other_times), (2, 2))

    def sample(self, times: ArrayLike, count: int = 1, seed: int | np.random.Generator | None = None) -> Array:
        """Functions drawn from the posterior, of shape (count, len(times), channels). A seed makes them repeatable.

        sample = mean + covariance^½ ξ,  with ξ standard normal

        The ODE makes the covariance singular, and jitter would break the ODE. So the root comes from the eigenvalues,
        without those that are only rounding. It is the symmetric root, which does not depend on the eigenvectors'
        signs. The work grows with the cube of len(times) × channels.
        """
        times = np.asarray(times, dtype=float)
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise ValueError("times must be a sequence of one or more finite numbers.")
        if not isinstance(count, int | np.integer) or count < 0:
            raise ValueError(f"count must be a whole number, and not negative, but is {count!r}.")
        mean = self.mean(times)
        scale = np.sqrt(self._prior_variance(times)).ravel()  # rounding errors are in proportion to the prior
        scale[scale == 0] = 1.0
        covariance = self.covariance(times, times).reshape(mean.size, mean.size) / scale / scale[:, None]
        variances, directions = np.linalg.eigh(covariance)
        rounding = 2 * max(-variances[0], 0.0)  # only rounding makes one negative
        root = directions * np.sqrt(np.where(variances > rounding, variances, 0.0)) @ directions.T
        normal = np.random.default_rng(seed).standard_normal((count, mean.size))
        return mean + (normal @ root * scale).reshape(count, *mean.shape)

    def _prior_variance(self, times: ArrayLike) -> Array:
        return np.array([np.diag(self._kernel(t, t)[0, :, 0]) for t in np.asarray(times, dtype=float)[:, None]])

    def _influence(self, times: ArrayLike) -> Array:
        """The mean's derivative by each observation that is present: (len(times), channels, observations)."""
        return self._projection(times) @ self._whiten(np.eye(len(self._scale)))

    def _whiten(self, columns: Array) -> Array:
        return np.linalg.solve(self._factor, self._scale[:, None] * columns)

    def _projection(self, times: ArrayLike) -> Array:
        cross = self._kernel(self._times, np.asarray(times, dtype=float))[self._present]
        _, points, channels = cross.shape
        return np.moveaxis(self._whiten(cross.reshape(len(cross), points * channels)).reshape(cross.shape), 0, -1)

"""The LODE-GP kernel V k V'ᵀ."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from numpy.typing import ArrayLike

from .._types import Array
from ._smith import Latent, smith_latents


class Kernel:
    """A covariance over z = (x, u) whose every sample obeys x' = A x + B u.

    Each input gives a free latent with the kernel σ² exp(−Δt² / 2ℓ²). Each polynomial of the Smith form, which stands
    for modes that no input reaches, gives a latent that solves its ODE; its value and derivatives at t = 0 are
    independent with deviation σ. That covers real, repeated and complex roots alike.

    The free columns of V are monic in their own input, so σ is in that input's unit times seconds to the power of the
    column's degree.

    Args:
        a: A, of shape (n, n).
        b: B, of shape (n, m).
        lengthscale: ℓ, in the unit of time.
        deviation: σ.
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, lengthscale: float = 1.0, deviation: float = 1.0) -> None:
        a, b = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
        if b.ndim != 2 or not b.size or a.shape != (len(b), len(b)) or not np.isfinite(np.hstack([a, b])).all():
            raise ValueError(f"A and B must be finite, of shapes (n, n) and (n, m), not {a.shape} and {b.shape}.")
        if not (0 < lengthscale < np.inf and 0 < deviation < np.inf):
            raise ValueError(f"lengthscale and deviation must be positive, not {lengthscale} and {deviation}.")
        self.lengthscale, self.deviation = float(lengthscale), float(deviation)
        latents = smith_latents(a, b)
        self._coefficients = _hermite_coefficients([latent.column for latent in latents if latent.polynomial is None])
        self._dynamics, self._outputs = _bound_system(latents)

    def __call__(self, times: ArrayLike, other_times: ArrayLike) -> Array:
        """cov(z(t), z(t')), of shape (len(times), n + m, len(other_times), n + m)."""
        times, other_times = np.asarray(times, dtype=float), np.asarray(other_times, dtype=float)
        lags = (times[:, None] - other_times) / self.lengthscale
        orders = np.arange(len(self._coefficients))
        # The k-th derivative of exp(−r²/2) is (−1)ᵏ Heₖ(r) exp(−r²/2).
        derivatives = hermevander(lags, orders[-1]) * np.exp(-0.5 * lags**2)[..., None] / self.lengthscale**orders
        covariance = np.einsum("stk,kij->sitj", derivatives, self._coefficients)
        if self._dynamics.size:
            covariance += np.einsum("sik,tjk->sitj", self._solutions(times), self._solutions(other_times))
        return self.deviation**2 * covariance

    def _solutions(self, times: Array) -> Array:
        from scipy.linalg import expm  # slow to import, and most rigs have no such modes

        return self._outputs @ expm(times[:, None, None] * self._dynamics)


def _hermite_coefficients(columns: Sequence[Array]) -> Array:
    """For each k, the sum of (−1)ᵖ Vₚ V_qᵀ over p + q = k: ∂ᵖ acts on t and ∂^q on t'."""
    channels, powers = len(columns[0]), max(column.shape[1] for column in columns)
    coefficients = np.zeros((2 * powers - 1, channels, channels))
    for column in columns:
        for p, q in np.ndindex(column.shape[1], column.shape[1]):
            coefficients[p + q] += (-1) ** p * np.outer(column[:, p], column[:, q])
    return coefficients


def _bound_system(latents: Sequence[Latent]) -> tuple[Array, Array]:
    """C and O such that the polynomial latents add O exp(C t) ξ to z, with ξ their derivatives at t = 0."""
    size = sum(len(latent.polynomial) - 1 for latent in latents if latent.polynomial is not None)
    dynamics, outputs, start = np.zeros((size, size)), np.zeros((len(latents[0].column), size)), 0
    for latent in latents:
        if latent.polynomial is not None:
            order = len(latent.polynomial) - 1
            companion = np.vstack([np.eye(order)[1:], -latent.polynomial[:-1]])
            block = slice(start, start + order)
            derivatives = [np.linalg.matrix_power(companion, power)[0] for power in range(latent.column.shape[1])]
            dynamics[block, block], outputs[:, block] = companion, latent.column @ derivatives
            start += order
    return dynamics, outputs

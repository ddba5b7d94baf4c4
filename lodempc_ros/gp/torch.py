"""The LODE-GP kernel for GPyTorch. Needs the `train` extra.

A data point is a row (time, channel), so each has its own noise and any channel can be left out.
"""

from typing import Any

import gpytorch
import torch
from numpy.typing import ArrayLike

from ._kernel import Kernel

__all__ = ["LODEKernel", "fixed_noise_likelihood"]


class LODEKernel(gpytorch.kernels.Kernel):
    """`lodempc_ros.gp.Kernel` with σ = 1 and a trainable lengthscale. Wrap it in a `ScaleKernel` for σ².

    It works in float64: the channels' variances can span ten orders of magnitude.
    Inputs have the shape (..., points, 2). Channels count the states from 0, then the inputs.

    Args:
        a: A, of shape (n, n).
        b: B, of shape (n, m).
        **options: as for any GPyTorch kernel, such as `lengthscale_constraint`.
    """

    has_lengthscale = True

    def __init__(self, a: ArrayLike, b: ArrayLike, **options: Any) -> None:
        super().__init__(**options)
        kernel = Kernel(a, b)
        self.register_buffer("_coefficients", torch.tensor(kernel._coefficients))
        self.register_buffer("_dynamics", torch.tensor(kernel._dynamics))
        self.register_buffer("_outputs", torch.tensor(kernel._outputs))
        self.double()

    @property
    def is_stationary(self) -> bool:
        return False

    def forward(self, x1: torch.Tensor, x2: torch.Tensor, diag: bool = False, **params: Any) -> torch.Tensor:
        rows, columns = (x1[..., :, None, :], x2[..., :, None, :] if diag else x2[..., None, :, :])
        lags = (rows[..., 0] - columns[..., 0]) / self.lengthscale
        coefficients = self._coefficients[:, rows[..., 1].long(), columns[..., 1].long()]
        before, hermite, total = torch.zeros_like(lags), torch.ones_like(lags), torch.zeros_like(lags)
        for order, coefficient in enumerate(coefficients):
            total = total + coefficient * hermite / self.lengthscale**order
            before, hermite = hermite, lags * hermite - order * before
        covariance = total * torch.exp(-0.5 * lags**2)
        if self._dynamics.numel():
            covariance = covariance + (self._solutions(rows) * self._solutions(columns)).sum(-1)
        return covariance[..., 0] if diag else covariance

    def _solutions(self, points: torch.Tensor) -> torch.Tensor:
        flows = torch.linalg.matrix_exp((points[..., 0, None, None] * self._dynamics).contiguous())
        return (self._outputs[points[..., 1].long()][..., None, :] @ flows)[..., 0, :]


def fixed_noise_likelihood(variances: ArrayLike) -> gpytorch.likelihoods.FixedNoiseGaussianLikelihood:
    """A likelihood with one variance for each data point, kept as given: GPyTorch would raise it to 1e-6."""
    with gpytorch.settings.min_fixed_noise(double_value=1e-300):
        return gpytorch.likelihoods.FixedNoiseGaussianLikelihood(torch.as_tensor(variances, dtype=torch.float64))

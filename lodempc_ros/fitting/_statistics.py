"""What every fit asks of its errors: their size, how much they tell, and their size on rows that it did not see."""

from collections.abc import Callable, Sequence

import numpy as np

from .._types import Array

INDEPENDENT = (30, 400)  # the fewest and the most independent readings that a log counts as, in a choice of models


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def correlation_time(errors: Array, floor: float = 0.0, fewest: int = INDEPENDENT[0]) -> float:
    """How many rows tell as much as one independent reading. `errors` may have a column for each sensor.

    The mean of n errors with autocorrelations ρₖ has the variance σ² (1 + 2 Σ ρₖ) / n. The sum ends before the first ρₖ
    that is not positive, since the rest is noise, and soon enough to leave the `fewest` independent readings.

    Args:
        floor: the norm of further errors, which are white.
    """
    columns = errors.reshape(len(errors), -1)
    spectrum = (np.abs(np.fft.rfft(columns, 2 * len(errors), axis=0)) ** 2).sum(axis=1)
    covariances = np.fft.irfft(spectrum)[: max(1, len(errors) // (2 * fewest))]
    positive = covariances[np.logical_and.accumulate(covariances > 0)]
    return float(1 + 2 * positive[1:].sum() / (covariances[0] + floor**2 + 1e-300))


def cross_validate(blocks: Sequence[Array], fit: Callable[[Array], Array], folds: int | None = None) -> list[Array]:
    """The errors in each block of rows, under a fit that left it out.

    Args:
        blocks: masks, each of whole steps. Single rows would be predicted by their neighbours.
        fit: from the mask of the rows to fit, to the errors in all rows.
        folds: the most fits to make. Otherwise each block has its own.
    """
    folds = min(folds or len(blocks), len(blocks))
    errors = [fit(~np.any(blocks[fold::folds], axis=0)) for fold in range(folds)]
    return [errors[k % folds][block] for k, block in enumerate(blocks)]

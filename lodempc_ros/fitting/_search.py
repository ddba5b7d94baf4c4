"""The least-squares search of a fit of equations."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from .._types import Array
from ._experiment import Experiment

_STEP = 1e-5  # for finite differences; the integrator is exact to 1e-10


def search(residuals: Callable[[Array], Array], start: Array) -> OptimizeResult:
    def jacobian(move: Array) -> Array:
        here = residuals(start + move)
        return np.column_stack([(residuals(start + move + step) - here) / _STEP for step in _STEP * np.eye(len(start))])

    # Searching for the move from the start makes the first trust region one unit wide.
    result = least_squares(
        lambda move: residuals(start + move), np.zeros(len(start)), jacobian, ftol=1e-7, gtol=1e-14, max_nfev=150
    )
    result.x = start + result.x
    return result


def with_best_past(experiment: Experiment, fit: Callable[[], OptimizeResult], *, timing: bool) -> OptimizeResult:
    """A dead time reaches back before the log, which may have begun with its step or in the middle of a run."""
    best = fit()
    if (timing or experiment.model.tap_delay.any()) and experiment.could_start_from_initial():
        experiment.from_initial = True
        other = fit()
        experiment.from_initial = other.cost < 0.8 * best.cost
        return other if experiment.from_initial else best
    return best

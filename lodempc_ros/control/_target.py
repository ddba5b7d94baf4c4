"""The equilibrium to aim at, given the estimated disturbances."""

from collections.abc import Mapping

import daqp
import numpy as np

from .._types import Array
from ..model._equilibrium import TOLERANCE, SteadyState, settle
from ..native._kernel import compile_kernels
from ..native._workspace import Workspace
from ._estimator import Estimator

_SOFT = 8  # DAQP's mark for a constraint that may give
_NOTICEABLE = 2e-3  # of a range: a smaller shortfall is not reported


class Target(Workspace):
    """Follows the disturbed equilibrium by Newton steps, in ranges.

    Where that equilibrium leaves the limits, it follows the one within them that is nearest to the reference.
    """

    def __init__(self, estimator: Estimator) -> None:
        model = estimator.model
        self.estimator = estimator
        self.steady = SteadyState(model)
        self.steady.reach[0] = 1.0
        self.reference = np.zeros(model.m)
        self.pack()
        (self._follow,) = compile_kernels(self, _follow)
        self._sense = np.array([_SOFT] * model.n + [0] * model.m, dtype=np.intc)

    def aim(self, reference: Mapping[str, float], equilibrium: Array) -> None:
        """Start from the undisturbed `equilibrium` of a new reference."""
        model, steady = self.estimator.model, self.steady
        steady.chosen[:] = [model.names.index(name) for name in reference]
        steady.point[:] = model.scale(equilibrium)
        self.reference[:] = steady.goal[:] = steady.point[steady.chosen]

    def update(self) -> bool:
        """Move `steady.point` to the present disturbances. False if the reference is out of reach."""
        if self._follow():
            return True
        steady, m = self.steady, len(self.reference)
        change, _, flag, _ = daqp.solve(
            np.eye(m), steady.goal - self.reference, steady.sensitivity, 1 - steady.point, -steady.point, self._sense
        )
        if flag > 0 and np.isfinite(change).all():
            steady.goal += change
            steady.point += steady.sensitivity @ change
        return bool(np.abs(steady.goal - self.reference).max() < _NOTICEABLE)


def _follow(w: Target) -> int:
    """1 if the reference itself can be held within the limits."""
    steady, n = w.steady, w.estimator.model.n
    for i in range(n):
        steady.disturbance[i] = w.estimator.mean[n + i]
    settle(steady, 8, 1e-3)
    for j in range(len(w.reference)):
        if abs(steady.goal[j] - w.reference[j]) > 1e-12:
            return 0
    for i in range(len(steady.point)):  # noqa: SIM110 - a kernel has no generators
        if abs(steady.point[i] - 0.5) > 0.5 + TOLERANCE:
            return 0
    return 1

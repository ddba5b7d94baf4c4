"""The equilibrium to aim at, given the estimated disturbances."""

from collections.abc import Mapping

import daqp
import numpy as np

from .._types import Array
from ..model._equilibrium import TOLERANCE, SteadyState, settle
from ..native._kernel import compile_kernels
from ..native._workspace import Workspace
from ._estimator import Estimator

SOFT = 8  # DAQP's mark for a constraint that may give
_NOTICEABLE = 2e-3  # of a range: a smaller shortfall is not reported
_ARRIVED = 0.02  # of a range: further away, the disturbances have yet to be learnt at the target
_LASTING = 5  # samples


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
        self.undisturbed = np.zeros(model.n + model.m)
        self.pack()
        self._short_for = 0
        (self._follow,) = compile_kernels(self, _follow)
        self._sense = np.array([SOFT] * model.n + [0] * model.m, dtype=np.intc)

    def aim(self, reference: Mapping[str, float], equilibrium: Array) -> None:
        """Start from the undisturbed `equilibrium` of a new reference."""
        model, steady = self.estimator.model, self.steady
        steady.chosen[:] = [model.names.index(name) for name in reference]
        self._short_for = 0
        self.undisturbed[:] = steady.point[:] = model.scale(equilibrium)
        self.reference[:] = steady.goal[:] = steady.point[steady.chosen]

    def update(self) -> bool:
        """Move `steady.point` to the present disturbances. False once the rig rests short of the reference."""
        if self._follow():
            self._short_for = 0
            return True
        steady, m = self.steady, len(self.reference)
        change, _, flag, _ = daqp.solve(
            np.eye(m), steady.goal - self.reference, steady.sensitivity, 1 - steady.point, -steady.point, self._sense
        )
        if flag > 0 and np.isfinite(change).all():
            change = np.clip(steady.goal + change, 0.0, 1.0) - steady.goal
            steady.goal += change
            steady.point += steady.sensitivity @ change
        now = np.append(self.estimator.mean[: self.estimator.model.n], self.estimator.history[0])[steady.chosen]
        shortfall, distance = np.abs(steady.goal - self.reference).max(), np.abs(steady.goal - now).max()
        short = shortfall > _NOTICEABLE and (distance < max(_ARRIVED, shortfall) or self._short_for >= _LASTING)
        self._short_for = self._short_for + 1 if short else 0
        return self._short_for < _LASTING


def _follow(w: Target) -> int:
    """1 if the reference itself can be held within the limits."""
    steady, n = w.steady, w.estimator.model.n
    for i in range(n):
        steady.disturbance[i] = w.estimator.mean[n + i]
    for attempt in range(2):
        if attempt:  # Newton's method got stuck, so start again from the equilibrium that is known
            steady.point[:], steady.goal[:] = w.undisturbed, w.reference
        settle(steady, 8, 1e-3)
        if steady.residual[0] < 1e-2:
            break
    for j in range(len(w.reference)):
        if abs(steady.goal[j] - w.reference[j]) > 1e-12:
            return 0
    for i in range(len(steady.point)):
        if abs(steady.point[i] - 0.5) > 0.5 + TOLERANCE:
            return 0
    return 1

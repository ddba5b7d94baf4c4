"""The equilibrium to aim at, given the estimated disturbances."""

from collections.abc import Mapping

import daqp
import numpy as np

from .._types import Array
from ..estimation._estimator import Estimator
from ..model._equilibrium import SteadyState

SOFT = 8  # DAQP's mark for a constraint that may give
_NOTICEABLE = 2e-3  # of a range: a smaller shortfall is not reported
_ARRIVED = 0.02  # of a range: further away, the disturbances have yet to be learnt at the target
_STUCK = 1e-2  # of a rate's usual size
_LASTING = 5  # samples


class Target:
    """Follows the disturbed equilibrium by Newton steps, in ranges.

    Where that equilibrium leaves the limits, it follows the one within them that is nearest to the reference.
    """

    def __init__(self, estimator: Estimator) -> None:
        model = estimator.model
        self.estimator = estimator
        self.steady = SteadyState(model, iterations=8, tolerance=1e-3)
        self.steady.reach[0] = 1.0
        self._disturbance = estimator.mean[model.n :]
        self._reference, self._undisturbed = np.zeros(model.m), np.zeros(model.n + model.m)
        self._at_reference, self._short_for = True, 0
        self._sense = np.array([SOFT] * model.n + [0] * model.m, dtype=np.intc)

    def aim(self, reference: Mapping[str, float], equilibrium: Array) -> None:
        """Start from the undisturbed `equilibrium` of a new reference."""
        model, steady = self.estimator.model, self.steady
        steady.chosen[:] = [model.names.index(name) for name in reference]
        self._at_reference, self._short_for = True, 0
        self._undisturbed[:] = steady.point[:] = model.scale(equilibrium)
        self._reference[:] = steady.goal[:] = steady.point[steady.chosen]

    def update(self) -> bool:
        """Move `steady.point` to the present disturbances. False once the rig rests short of the reference."""
        steady = self.steady
        steady.disturbance[:] = self._disturbance
        inside = steady.settle()
        if steady.residual[0] > _STUCK:  # start again from the equilibrium that is known
            steady.point[:], steady.goal[:], self._at_reference = self._undisturbed, self._reference, True
            inside = steady.settle()
        if inside and self._at_reference:
            self._short_for = 0
            return True
        m = len(self._reference)
        change, _, flag, _ = daqp.solve(
            np.eye(m), steady.goal - self._reference, steady.sensitivity, 1 - steady.point, -steady.point, self._sense
        )
        if flag > 0 and np.isfinite(change).all():
            change = np.clip(steady.goal + change, 0.0, 1.0) - steady.goal
            steady.goal += change
            steady.point += steady.sensitivity @ change
        now = np.append(self.estimator.mean[: self.estimator.model.n], self.estimator.history[0])[steady.chosen]
        shortfall, distance = np.abs(steady.goal - self._reference).max(), np.abs(steady.goal - now).max()
        self._at_reference = shortfall < 1e-12
        short = shortfall > _NOTICEABLE and (distance < max(_ARRIVED, shortfall) or self._short_for >= _LASTING)
        self._short_for = self._short_for + 1 if short else 0
        return self._short_for < _LASTING

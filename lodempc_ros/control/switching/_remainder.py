"""What the linearised model leaves out along a sequence. Values are in ranges.

A pulse can take the rig far from the relaxed plan, along which the model is linearised: the tangent of a tank's outflow
at a low level promises too low a peak. So the search evaluates the equations themselves, in the middle of each
interval. What they add to the tangent is held over that interval, as a disturbance would be.
"""

import math

import numpy as np

from ..._types import Array
from ...model._corrected import linearise
from ...model._model import Model, spread
from ...native._linalg import ROUNDING, dot
from ..mpc._posterior import Posterior

_PROBES = 16


def is_linear(model: Model) -> bool:
    """In the states and inputs, so that there is no remainder. A load may change the slopes."""
    points, is_load = spread(_PROBES, model.n + model.t), model.column_signal >= model.n + model.m
    points[:, is_load] = 0.5
    slopes = np.array([model.jacobian_at(point)[1][:, ~is_load] for point in points])
    return bool(np.ptp(slopes, axis=0).max() <= ROUNDING * np.abs(slopes).max())


def find_remainder(w: Posterior, k: int, start: Array, end: Array, remainder: Array) -> None:
    """Kernel: by rate and output. `start` and `end` are the states and inputs, less those of the relaxed plan.

    An input's later taps stay where they were linearised. Outside the equations' domain, there is no remainder.
    """
    dynamics, n, target = w.dynamics, w.model.n, w.dynamics.target.steady.point
    point, distance = np.zeros(n + w.model.t), np.zeros(n + w.model.t)
    point[:] = dynamics.points[k]
    for i in range(n):
        before = target[i] + w.path[k - 1, i] if k > 0 else dynamics.estimator.present[i]
        point[i] = 0.5 * (before + start[i] + target[i] + w.path[k, i] + end[i])
    for j in range(w.model.m):
        if dynamics.estimator.history.delays[j] == w.grid.dead_time:
            point[n + j] = target[n + j] + w.path[k, n + j] + start[n + j]
    for i in range(len(point)):
        distance[i] = point[i] - dynamics.points[k, i]
    linearise(dynamics.estimator.corrected, point, remainder, np.zeros((n + w.model.p, n + w.model.t)))
    for a in range(dynamics.disturbances.shape[1]):
        remainder[dynamics.estimator.filter.disturbed[a]] += dynamics.disturbances[k, a]
    for i in range(len(remainder)):
        remainder[i] -= dynamics.values[k, i] + dot(distance, dynamics.jacobians[k, i])
    if not math.isfinite(dot(remainder, remainder)):
        remainder[:] = 0.0

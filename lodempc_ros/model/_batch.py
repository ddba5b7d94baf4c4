"""The end point of a batch: a reference on signals that only a history of growth or decay brings about. In ranges."""

import numpy as np

from .._types import Array
from ._model import Model, spread

_TRIED_INPUTS = 12
_STEPS, _GROWTH = 250, 1.04  # each step is this much longer than the one before, from a tenth of a sample on


def soonest_arrival(model: Model, start: Array, low: Array, high: Array) -> tuple[Array, float] | None:
    """Where and after how many seconds the rig passes the references, under the best of some constant inputs.

    The way there may first lead away from them, so no local search would find it. None if no such input gets there.
    """
    arrivals = [_arrival(model, start, inputs, low, high) for inputs in spread(_TRIED_INPUTS, model.m)]
    return min(filter(None, arrivals), key=lambda arrival: arrival[1], default=None)


def _arrival(model: Model, start: Array, inputs: Array, low: Array, high: Array) -> tuple[Array, float] | None:
    """By linearly implicit Euler steps, until each reference has been passed or a limit is."""
    n, point, time = model.n, start.copy(), 0.0
    point[n : n + model.m] = inputs
    first_sides = None
    for step in 0.1 * model.config.sample_time * _GROWTH ** np.arange(_STEPS):
        values, jacobian = model.jacobian_at(model.at_rest(point))
        point[model.first_output :] = values[n:]
        if not np.abs(point - 0.5).max() <= 0.5:
            return None
        sides = np.sign(point - np.clip(point, low, high))
        first_sides = sides if first_sides is None else first_sides
        if (sides * first_sides <= 0).all():
            return point, time
        point[:n] += np.linalg.lstsq(np.eye(n) / step - jacobian[:n, :n], values[:n], rcond=None)[0]
        time += step
    return None

"""Which inputs have the same effect, and which undo each other. Values are in ranges."""

from itertools import combinations

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...model._linear import discretise
from ...model._structure import LinearSystem
from ...native._linalg import TINY

_PARALLEL = 0.99  # the cosine between two effects from which they count as one
_LARGEST_SET = 4
_LEAST_SHARE = 0.01  # of the effects that cancel: an input with less is no part of the set


def are_alike(system: LinearSystem, weights: Array, time: float) -> Array:
    """By pair of inputs, whether they move the weighted signals along one line in that time, whichever way."""
    effects = _effects(system, weights, time)
    effects /= np.linalg.norm(effects, axis=0) + TINY
    return np.asarray(np.abs(effects.T @ effects) > _PARALLEL)


def cancelling_uses(config: Config, system: LinearSystem, weights: Array, time: float) -> Array:
    """A row for each least set of inputs that can undo each other, such as a heater and a chiller.

    It holds distances from `safe` that together have no effect, and is 0 for the inputs outside the set.
    """
    effects, found = _effects(system, weights, time) * _directions(config), list[Array]()
    sizes = np.linalg.norm(effects, axis=0)
    for count in range(2, _LARGEST_SET + 1):
        for members in map(list, combinations(np.flatnonzero(sizes), count)):
            if any(not np.delete(row, members).any() for row in found):
                continue
            units = effects[:, members] / sizes[members]
            squares, shares = np.linalg.eigh(units.T @ units)
            if squares[0] < 1 - _PARALLEL and (shares[:, 0] * np.sign(shares[0, 0])).min() > _LEAST_SHARE:
                found.append(np.zeros(len(sizes)))
                found[-1][members] = np.abs(shares[:, 0]) / sizes[members]
    return np.reshape(found, (-1, len(sizes)))


def _effects(system: LinearSystem, weights: Array, time: float) -> Array:
    """By signal and input."""
    return np.asarray(np.sqrt(weights)[:, None] * (system.c @ discretise(system.a, system.b, time)[1] + system.d))


def _directions(config: Config) -> Array:
    """By input, the way from `safe` into its range; 0 if there are two."""
    return np.array([(signal.safe == signal.min) - (signal.safe == signal.max) for signal in config.inputs])

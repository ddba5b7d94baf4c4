"""Which inputs have the same effect, and which undo each other. Values are in ranges."""

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...model._linear import discretise
from ...model._structure import LinearSystem
from ...native._linalg import TINY

_PARALLEL = 0.99  # the cosine between two effects from which they count as one


def likeness(config: Config, system: LinearSystem, weights: Array, time: float) -> Array:
    """By pair of inputs: 1 if they move the weighted signals the same way in that time, −1 if opposite ways, else 0.

    Each counts from `safe` into its range. One that can go both ways from there opposes no other.
    """
    effects, directions = _effects(system, weights, time), _directions(config)
    effects /= np.linalg.norm(effects, axis=0) + TINY
    cosines = effects.T @ effects
    signs = np.where(np.outer(directions, directions) * cosines < 0, -1, 1)
    return np.asarray(np.where(np.abs(cosines) > _PARALLEL, signs, 0), dtype=np.int64)


def opposed_effects(config: Config, system: LinearSystem, weights: Array, time: float) -> Array:
    """A row for each group of inputs that have the same effect, and of which some oppose others.

    It holds each input's effect per range from `safe`, with a sign for the way. It is 0 for an input outside the group.
    """
    alike = likeness(config, system, weights, time) * np.abs(_directions(config))
    sizes = np.linalg.norm(_effects(system, weights, time), axis=0)
    rows, is_free = np.zeros(alike.shape), _directions(config) != 0
    for first in range(len(alike)):
        if is_free[first] and (alike[first, is_free] < 0).any():
            rows[first] = alike[first] * is_free * sizes
            is_free &= alike[first] == 0
    return rows


def _effects(system: LinearSystem, weights: Array, time: float) -> Array:
    """By signal and input."""
    return np.asarray(np.sqrt(weights)[:, None] * (system.c @ discretise(system.a, system.b, time)[1] + system.d))


def _directions(config: Config) -> Array:
    """By input, the way from `safe` into its range; 0 if there are two."""
    return np.array([(signal.safe == signal.min) - (signal.safe == signal.max) for signal in config.inputs])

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
    effects = np.sqrt(weights)[:, None] * (system.c @ discretise(system.a, system.b, time)[1] + system.d)
    directions = np.array([(signal.safe == signal.min) - (signal.safe == signal.max) for signal in config.inputs])
    effects /= np.linalg.norm(effects, axis=0) + TINY
    cosines = effects.T @ effects
    signs = np.where(np.outer(directions, directions) * cosines < 0, -1, 1)
    return np.asarray(np.where(np.abs(cosines) > _PARALLEL, signs, 0), dtype=np.int64)

"""The order in which limits and references give way. Rank 0 gives way last."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config

NO_RANK = -1


def has_priorities(config: Config) -> bool:
    return len({signal.priority for signal in config.signals if signal not in config.loads}) > 1


def has_spare_inputs(config: Config, referenced: Collection[int]) -> bool:
    """A reference on an input does not use it up, unless only inputs have references."""
    others = [i for i in referenced if config.signals[i] not in config.inputs]
    return len(others or referenced) < len(config.inputs)


def preferred_inputs(config: Config, referenced: Collection[int]) -> Array:
    """By signal, whether it is a spare input whose reference is only a preferred value, which gives way to all others.

    With a higher priority than a referenced state or output, it is a reference like any other.
    """
    signals, is_preferred = config.signals, np.zeros(len(config.signals), dtype=bool)
    others = [signals[i].priority for i in referenced if signals[i] not in config.inputs]
    if 0 < len(others) < len(config.inputs):
        is_preferred[[i for i in referenced if signals[i] in config.inputs and signals[i].priority <= min(others)]] = 1
    return is_preferred


def reference_ranks(config: Config, referenced: Collection[int]) -> Array:
    """By signal."""
    ranks, is_preferred = np.full(len(config.signals), NO_RANK), preferred_inputs(config, referenced)
    ranks[list(referenced)] = _ranks([(is_preferred[i], -config.signals[i].priority) for i in referenced])
    return ranks


def limit_ranks(config: Config) -> Array:
    """By signal, and then by moving limit. Those of the inputs have the rank 0, whatever their priority."""
    owners = [*config.signals, *(limit.signal for limit in config.moving_limits)]
    soft = [i for i, signal in enumerate(owners) if signal not in (*config.inputs, *config.loads)]
    ranks = np.array([NO_RANK if signal in config.loads else 0 for signal in owners])
    ranks[soft] = 1 + _ranks([-owners[i].priority for i in soft])
    return ranks


def _ranks(keys: Sequence[Any]) -> Array:
    order = sorted(set(keys))
    return np.array([order.index(key) for key in keys], dtype=np.int64)

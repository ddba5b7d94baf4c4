"""Lengthens the horizon and refines the grid for a cost to save, and for inputs that cycle."""

import numpy as np

from ...config._config import Config
from ...model._structure import LinearSystem
from ...native._linalg import SETTLING, TINY
from ..design._tuning import Tuning, longest_interval

_TARIFF = 36 * 3600.0  # seconds: a day's tariff, and half a day more, in which the plan may run its stores down
_LONGEST = 10  # travel times, for a store that loses nothing
_MOST_SAMPLES = 20_000
_ECONOMIC_POINTS, _MOST_UNKNOWNS = 64, 128  # the second is for all inputs together, and keeps the QP quick
_CYCLES, _CYCLING_POINTS = 3, 8  # the least horizon, and the intervals that are added for the ends of dwell times


def horizon_and_points(config: Config, tuning: Tuning, system: LinearSystem, cycle: float) -> tuple[int, int]:
    """In samples, as is the longest `cycle` of an input. What the file states stays.

    What is bought now can save a cost for as long as the rig stores it, which is three of its slowest time constants.
    """
    h, points = config.sample_time, tuning.points
    horizon = max(tuning.horizon, _CYCLES * cycle * h)
    points += _CYCLING_POINTS * bool(cycle)
    if config["controller.minimise"] is not None:
        points = max(points, min(_ECONOMIC_POINTS, _MOST_UNKNOWNS // len(config.inputs)))
        storage_time = SETTLING / (np.abs(np.linalg.eigvals(system.a).real).min() + TINY)
        useful = min(storage_time, max(_TARIFF, _LONGEST * tuning.travel_time))
        horizon = max(horizon, min(useful, _MOST_SAMPLES * h, tuning.points * longest_interval(system.a) / 2))
    samples = max(round((config["controller.horizon"] or horizon) / h), 1)
    return samples, min(config["controller.points"] or points, samples)

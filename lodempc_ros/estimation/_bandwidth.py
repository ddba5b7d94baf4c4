"""Chooses the filter's bandwidth at each sample: the highest that keeps the margins."""

import math

import numpy as np

from .._types import Array
from ..native._workspace import Workspace
from ._margins import Margins

_LEVELS = 12
_AT_A_LIMIT = 0.7  # radians of lag that the filter bears by itself, as it must while the plan rides a limit
_LEAST_GAIN_MARGIN = 0.3
_MOST_JITTER = 0.02  # ranges: the standard deviation that sensor noise may give a command, beyond what it must
_WORTH = 0.2  # slowing down must buy at least this power of what it costs


class Bandwidth(Workspace):
    """A table of designs, from the calmest that still helps to the boldest. The columns hold logarithms.

    Attributes:
        value, borne, peaks: the bandwidth in force, the lag that it bears, and its `Design.peaks`.
    """

    def __init__(self, margins: Margins, travel_time: float, adaptation: float) -> None:
        designs = [margins.design(value) for value in margins.bandwidths(_LEVELS, travel_time)]
        self.bandwidths = np.log([design.bandwidth for design in designs])
        self.lags = np.log([min(design.lag, _AT_A_LIMIT / design.bandwidth) for design in designs])
        self.passed = np.array([design.passed for design in designs])
        self.all_peaks = np.log(np.maximum([design.peaks for design in designs], 1e-100))
        self.noises = np.log(np.maximum([design.noise for design in designs], 1e-300))
        self.adaptation = float(adaptation)
        self.boldest = _highest(
            -np.log([design.gain for design in designs]), -math.log(_LEAST_GAIN_MARGIN), self.bandwidths
        )
        self.value, self.borne, self.peaks = np.ones(1), np.ones(1), np.ones(self.passed.shape[1])
        self.pack()


def place_for(w: Bandwidth, lag: float, variances: Array) -> float:
    """Kernel: the level, with a fraction, of a loop that bears `lag` and is not shaken by the sensors' `variances`."""
    risks, jitter = np.zeros(_LEVELS), np.zeros(_LEVELS)
    for level in range(_LEVELS):
        risks[level] = -w.lags[level]
        total = 1e-20
        for i in range(len(w.peaks)):
            total += variances[i] * w.passed[level, i] * w.passed[level, i]
        jitter[level] = 0.5 * math.log(total)
    place = min(
        _highest(risks, -math.log(lag), w.bandwidths),
        _highest(jitter, math.log(_MOST_JITTER + math.exp(jitter[0])), w.bandwidths),
    )
    return min(place, w.boldest)


def choose(w: Bandwidth, place: float, states: int, noise: Array) -> None:
    """Kernel: put that level in force, and write its Q's diagonal into `noise`."""
    below = min(int(place), _LEVELS - 2)
    share = place - below
    w.value[0] = _between(w.bandwidths[below], w.bandwidths[below + 1], share)
    w.borne[0] = _between(w.lags[below], w.lags[below + 1], share)
    for i in range(len(w.peaks)):
        w.peaks[i] = _between(w.all_peaks[below, i], w.all_peaks[below + 1, i], share)
    for i in range(len(noise)):
        noise[i] = _between(w.noises[below, i], w.noises[below + 1, i], share)
        if i >= states:
            noise[i] *= w.adaptation * w.adaptation


def _between(lower: float, upper: float, share: float) -> float:
    return math.exp(lower + share * (upper - lower))


def _highest(costs: Array, allowed: float, bandwidths: Array) -> float:
    """The highest level, with a fraction, whose cost is allowed. An unstable rig needs some speed, so it may have none.

    No level is taken below the one from which slowing down stops paying.
    """
    lowest = 0
    for level in range(_LEVELS):
        if costs[level] - _WORTH * bandwidths[level] < costs[lowest] - _WORTH * bandwidths[lowest]:
            lowest = level
    for level in range(_LEVELS - 1, lowest - 1, -1):
        if costs[level] <= allowed:
            if level == _LEVELS - 1:
                return level
            return level + (allowed - costs[level]) / (costs[level + 1] - costs[level])
    return lowest

"""Chooses the filter's bandwidth ω at each sample: the highest that has the delay margin and keeps commands quiet."""

import math

import numpy as np

from .._types import Array
from ..native._linalg import TINY
from ..native._workspace import Workspace
from ._margins import PHASE_LAG, Margins

QUIET = 0.02  # ranges: the standard deviation that sensor noise may give a command, beyond what it must
_DESIGNS = 12
_SHARE_OF_BEST = 0.8  # of the largest delay margin in the table. The last fifth would cost most of the bandwidth.


class Bandwidth(Workspace):
    """A table of `Design`s in rising order. Its columns hold logarithms, which are interpolated.

    While the plan rides a limit, the regulator's gain has no bound. So the filter must have the margin by itself too.

    Attributes:
        value, delay_margin, peak_gains: of the design in force.
    """

    def __init__(self, margins: Margins, adaptation: float) -> None:
        designs = [margins.design(value) for value in np.geomspace(*margins.bandwidth_range, _DESIGNS)]
        self.log_bandwidths = np.log([each.bandwidth for each in designs])
        self.log_margins = np.log([min(each.delay_margin, PHASE_LAG / each.bandwidth) for each in designs])
        self.inverse_margins = np.exp(-self.log_margins)
        self.greatest_margin = float(_SHARE_OF_BEST / self.inverse_margins.min())
        self.log_peak_gains = np.log(TINY + np.transpose([each.peak_gains for each in designs]))
        self.process_noises = np.array([each.process_noise for each in designs])
        self.noise_gains = np.array([each.noise_gains for each in designs])
        self.adaptation = float(adaptation)
        self.value, self.delay_margin, self.peak_gains = np.ones(1), np.ones(1), np.ones(len(self.log_peak_gains))
        self.pack()


def select_design(w: Bandwidth, delay_margin: float, noise_variances: Array) -> float:
    """Kernel: the place in the table, with a fraction. On an unstable rig, no design may have the `delay_margin`."""
    command_variances = np.zeros(_DESIGNS)
    for place in range(_DESIGNS):
        variance = TINY
        for i in range(len(w.peak_gains)):
            variance += noise_variances[i] * w.noise_gains[place, i] ** 2
        command_variances[place] = variance
    for_margin = _highest_within(w.inverse_margins, 1.0 / min(delay_margin, w.greatest_margin))
    for_noise = _highest_within(command_variances, (QUIET + math.sqrt(command_variances[0])) ** 2)
    return min(for_margin, for_noise)


def apply_design(w: Bandwidth, place: float, states: int, process_noise: Array) -> None:
    """Kernel: put that design in force, and write its Q."""
    w.value[0], w.delay_margin[0] = interpolate(w.log_bandwidths, place), interpolate(w.log_margins, place)
    for i in range(len(w.peak_gains)):
        w.peak_gains[i] = interpolate(w.log_peak_gains[i], place)
    below = min(int(place), _DESIGNS - 2)
    lower, upper, share = w.process_noises[below], w.process_noises[below + 1], place - below
    of_lower, of_upper = np.zeros(len(lower)), np.zeros(len(lower))
    for i in range(len(lower)):  # each variance is interpolated geometrically, and the correlations linearly
        ratio = math.log((upper[i, i] + TINY) / (lower[i, i] + TINY))
        scale = 1.0 if i < states else w.adaptation
        of_lower[i], of_upper[i] = scale * math.exp(0.5 * share * ratio), scale * math.exp(0.5 * (share - 1.0) * ratio)
    for i in range(len(lower)):
        for j in range(len(lower)):
            process_noise[i, j] = (1.0 - share) * of_lower[i] * lower[i, j] * of_lower[j]
            process_noise[i, j] += share * of_upper[i] * upper[i, j] * of_upper[j]


def interpolate(logarithms: Array, place: float) -> float:
    """Kernel: a column's value at that place."""
    below = min(int(place), _DESIGNS - 2)
    return math.exp(logarithms[below] + (place - below) * (logarithms[below + 1] - logarithms[below]))


def _highest_within(costs: Array, allowed: float) -> float:
    """The highest place whose cost is allowed, interpolated geometrically."""
    if costs[-1] <= allowed:
        return _DESIGNS - 1
    for place in range(_DESIGNS - 2, -1, -1):
        if costs[place] <= allowed:
            return place + math.log(allowed / costs[place]) / math.log(costs[place + 1] / costs[place])
    return 0.0

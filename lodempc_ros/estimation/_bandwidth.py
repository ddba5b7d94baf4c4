"""Chooses the feedback at each sample: the filter's bandwidth ω, and the regulator that goes with it.

Each regulator gets the highest ω that has the delay margin, and at which noise makes the inputs travel little. Of those
pairs, the one with the least error under the disturbances that have been seen is put in force. A gentle regulator
behind a quick filter is often better than the reverse. While a reference moves, only the sharpest is a candidate.
"""

import math

import numpy as np

from .._types import Array
from ..native._linalg import ROUNDING, TINY, dot
from ..native._stateful import Stateful
from ._margins import PHASE_LAG, Margins

MOST_TRAVEL = 0.01  # ranges: the mean move per sample that sensor noise may give a command, beyond what it must
MOVING_TRAVEL = 0.02
DESIGNS = 12
_SHARE_OF_BEST = 0.8  # of the largest delay margin in the table. The last fifth would cost most of the bandwidth.


class Bandwidth(Stateful):
    """A table of `Design`s, by regulator and then by rising bandwidth. A place in it may have a fraction.

    While the plan rides a limit, the regulator's gain has no bound. So the filter must have the margin by itself too.

    Attributes:
        regulator, place: of the design in force.
        value, delay_margin, peak_gains: of that design.
        noise_growths, inverse_growths: of Q's deviations from each design to the next: the logarithm, and 1 over it.
        references, moving_for: the planner keeps here the references that it has seen, and for how many more samples
            the rig counts as being on its way to them.
    """

    def __init__(self, margins: Margins, adaptation: float, knows_references: bool) -> None:
        bandwidths = np.geomspace(*margins.bandwidth_range, DESIGNS)
        designs = [margins.design(bandwidth) for bandwidth in bandwidths]

        def column(name: str) -> Array:
            return np.array([getattr(design, name) for design in designs])

        self.log_bandwidths, self.sharpenings = np.log(bandwidths), np.array(margins.loop.sharpenings)
        self.log_margins = np.log(np.minimum(column("delay_margins").T, PHASE_LAG / bandwidths))
        self.inverse_margins = np.exp(-self.log_margins)
        self.greatest_margin = float(_SHARE_OF_BEST / self.inverse_margins[0].min())
        self.log_peak_gains = np.log(TINY + column("peak_gains")).transpose(1, 2, 0)
        self.squared_travels, self.errors = column("travels").swapaxes(0, 1) ** 2, column("errors").swapaxes(0, 1)
        self.process_noises, self.filter_gains = column("process_noise"), column("filter_gain")
        self.noise_growths = np.diff(np.log(self.process_noises.diagonal(axis1=1, axis2=2) + TINY), axis=0) / 2
        self.inverse_growths = np.exp(-self.noise_growths)
        self.innovation_variances, self.ramp_lags = column("innovation_variances"), column("ramp_lags")
        self.adaptation = float(adaptation)
        self.filter_gains[:, len(margins.loop.system.a) :] *= min(adaptation, 1.0)
        self.regulator, self.place = np.zeros(1, dtype=np.int64), np.zeros(1)
        self.value, self.delay_margin, self.peak_gains = np.ones(1), np.ones(1), np.ones(len(margins.loop.sensors))
        self.references, self.moving_for = np.zeros((len(margins.loop.weights), 2)), np.zeros(1)
        if not knows_references:  # another planner moves the rig as it likes
            self.moving_for[0] = math.inf
        self.keep("references", "moving_for")
        self.pack()


def choose_design(w: Bandwidth, delay_margin: float, noise_variances: Array, intensities: Array) -> None:
    """Kernel: set `regulator` and `place`. On an unstable rig, no design may have the `delay_margin`."""
    w.regulator[0], w.place[0] = 0, highest_place(w, 0, delay_margin, noise_variances)
    if w.moving_for[0] > 0.0:
        return
    least_error = _error(w.errors[0], w.place[0], intensities)
    for regulator in range(1, len(w.errors)):
        place = highest_place(w, regulator, delay_margin, noise_variances)
        error = _error(w.errors[regulator], place, intensities)
        if error < (1.0 - ROUNDING) * least_error and has_margin(w, regulator, int(place), delay_margin):
            w.regulator[0], w.place[0], least_error = regulator, place, error


def highest_place(w: Bandwidth, regulator: int, delay_margin: float, noise_variances: Array) -> float:
    """Kernel."""
    squared_travels = np.zeros(DESIGNS)
    for place in range(DESIGNS):
        squared_travels[place] = TINY + dot(w.squared_travels[regulator, place], noise_variances)
    budget = MOVING_TRAVEL if w.moving_for[0] > 0.0 else MOST_TRAVEL
    for_margin = _highest_within(w.inverse_margins[regulator], 1.0 / min(delay_margin, w.greatest_margin))
    for_noise = _highest_within(squared_travels, (budget + math.sqrt(squared_travels[0])) ** 2)
    return min(for_margin, for_noise)


def has_margin(w: Bandwidth, regulator: int, place: int, delay_margin: float) -> bool:
    """Kernel."""
    return w.inverse_margins[regulator, place] * min(delay_margin, w.greatest_margin) <= 1.0


def _error(errors: Array, place: float, intensities: Array) -> float:
    below = min(int(place), DESIGNS - 2)
    lower, upper = dot(errors[below], intensities) + TINY, dot(errors[below + 1], intensities) + TINY
    return lower * math.exp((place - below) * math.log(upper / lower))


def apply_design(w: Bandwidth, states: int, process_noise: Array) -> None:
    """Kernel: put the chosen design in force, and write its Q."""
    regulator, place = w.regulator[0], w.place[0]
    w.value[0], w.delay_margin[0] = interpolate(w.log_bandwidths, place), interpolate(w.log_margins[regulator], place)
    for i in range(len(w.peak_gains)):
        w.peak_gains[i] = interpolate(w.log_peak_gains[regulator, i], place)
    below = min(int(place), DESIGNS - 2)
    lower, upper, share = w.process_noises[below], w.process_noises[below + 1], place - below
    of_lower, of_upper = np.zeros(len(lower)), np.zeros(len(lower))
    for i in range(len(lower)):  # each variance is interpolated geometrically, and the correlations linearly
        of_lower[i] = (1.0 if i < states else w.adaptation) * math.exp(share * w.noise_growths[below, i])
        of_upper[i] = of_lower[i] * w.inverse_growths[below, i]
    for i in range(len(lower)):
        for j in range(len(lower)):
            process_noise[i, j] = (1.0 - share) * of_lower[i] * lower[i, j] * of_lower[j]
            process_noise[i, j] += share * of_upper[i] * upper[i, j] * of_upper[j]


def interpolate(logarithms: Array, place: float) -> float:
    """Kernel: a column's value at that place."""
    below = min(int(place), DESIGNS - 2)
    return math.exp(logarithms[below] + (place - below) * (logarithms[below + 1] - logarithms[below]))


def _highest_within(costs: Array, allowed: float) -> float:
    """The highest place whose cost is allowed, interpolated geometrically."""
    if costs[-1] <= allowed:
        return DESIGNS - 1
    for place in range(DESIGNS - 2, -1, -1):
        if costs[place] <= allowed:
            return place + math.log(allowed / costs[place]) / math.log(costs[place + 1] / costs[place])
    return 0.0

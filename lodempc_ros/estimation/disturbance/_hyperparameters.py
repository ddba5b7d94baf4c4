"""The disturbance's period and its wandering part, by Whittle's form of the marginal likelihood. Times are in samples.

The data are the changes of d from block to block of its trend. For a random walk they are white. So the periodic part
is a line in their spectrum, and the wandering part a dip or a hump at the lowest frequencies.
"""

import math

import numpy as np

from ..._types import Array
from ...native._kernel import compile_kernels
from ...native._linalg import TINY
from ...native._workspace import Workspace
from ._cycle import is_near, set_hyperparameters
from ._disturbance import Disturbance, set_wandering
from ._spectrum import (
    AMPLITUDE,
    BINS,
    FREQUENCY,
    LEAST_BLOCKS,
    LEAST_CYCLES,
    PROMINENCE,
    count_changes,
    highest_frequency,
    lowest_frequency,
    measure_line,
    power_without_cycle,
    strongest_frequency,
)
from ._trend import LENGTH, LEVELS, Trend, block_mean, kept_blocks

_MOST_PHASE = 1.2  # radians that the delay margin may cost a harmonic. From π/2 on, learning it would be unstable.
_FOUND, _LOST = 50.0, 10.0  # a line's power over that of its surroundings: at which it is found, and given up
_LEAST_FREQUENCIES = 6  # from which the wandering part is fitted
_EVIDENCE = 3.0  # the log-likelihood that it must add
_LEVEL_SHARES, _DECAYS = np.array([0.1, 0.25, 0.5, 2.0, 4.0, 8.0, 16.0]), 10  # the κ that are tried, and how many λ
_FIRST_LEVEL_SHARE = 0.5  # κ with a stated correlation time. With less, a model's constant error is learnt too slowly.
_HIGHEST_ZERO = 0.25  # κλ, over the filter's bandwidth. A smooth part then costs the loop little phase.


class Likelihood(Workspace):
    """It knows nothing of the rig but the number of disturbances, so most rigs share its machine code.

    Attributes:
        stated: the frequency that the rig file states, or 0.
        bandwidth, highest: the filter's, and the highest frequency that can be learnt.
        frequency: the cycle's, before and after `maximise`; 0 if there is none.
        variances, decays, shares: by disturbance: over a period; w's rate of decay λ; its share 1 − κ of a correction.
    """

    def __init__(self, trend: Trend, period: float | None) -> None:
        self.trend, self.level_shares, self.stated = trend, _LEVEL_SHARES, 2 * math.pi / period if period else 0.0
        self.bandwidth, self.highest, self.frequency = np.zeros((3, 1))
        self.variances, self.decays, self.shares = np.zeros((3, len(trend.at_last_fit)))
        self.pack()
        compile_kernels(self, maximise)


class Hyperparameters(Workspace):
    def __init__(self, disturbance: Disturbance, trend: Trend, period: float | None) -> None:
        self.disturbance, self.likelihood = disturbance, Likelihood(trend, period)
        self.maximise = self.likelihood.stages[maximise]
        self.pack()


def fit_hyperparameters(w: Hyperparameters, bandwidth: float, delay_margin: float) -> None:
    """Kernel. `bandwidth` is the filter's."""
    found, cycle = w.likelihood, w.disturbance.cycle
    cycle.highest[0] = _MOST_PHASE / delay_margin
    found.bandwidth[0], found.highest[0], found.frequency[0] = bandwidth, cycle.highest[0], cycle.frequency[0]
    knows_wandering = w.maximise(found)
    for a in range(len(found.variances)):
        found.variances[a] *= w.disturbance.usual_sizes[a] ** 2
        if knows_wandering:
            set_wandering(w.disturbance, a, found.decays[a], found.shares[a])
    set_hyperparameters(cycle, found.frequency[0], found.variances)


def assume_wandering(disturbance: Disturbance, correlation_time: float, bandwidth: float) -> None:
    """Until the trend can tell, d returns within that time. The filter follows nothing that is much quicker."""
    for a in range(len(disturbance.decays)):
        set_wandering(disturbance, a, min(1 / correlation_time, bandwidth / 2), 1 - _FIRST_LEVEL_SHARE)


def maximise(w: Likelihood) -> int:
    """Kernel: 1 if the trend can tell the wandering part too."""
    w.frequency[0] = w.stated if w.stated > 0.0 else _find_frequency(w)
    _find_variances(w)
    for level in range(LEVELS - 1, -1, -1):
        if kept_blocks(w.trend, level) >= LENGTH / 4:
            return int(_fit_wandering(w, level))
    return 0


def _find_frequency(w: Likelihood) -> float:
    """That of the cycle, or 0. The known one stays until the trend is long enough to speak against it."""
    trend, known, lines, line = w.trend, w.frequency[0], np.zeros((LEVELS, 3)), np.zeros(3)
    levels, largest = 0, -1
    while levels < LEVELS and kept_blocks(trend, levels) > 2.0 * LEAST_CYCLES * LEAST_BLOCKS:
        levels += 1
    for level in range(levels):
        if _find_line(w, level, line) and (line[PROMINENCE] > _FOUND or is_near(line[FREQUENCY], known)):
            lines[level] = line
            largest = level if largest < 0 or line[AMPLITUDE] > lines[largest, AMPLITUDE] else largest
    if largest >= 0:
        best = largest
        for level in range(levels):
            is_alike = is_near(lines[level, FREQUENCY], lines[largest, FREQUENCY])
            best = level if is_alike and lines[level, PROMINENCE] > lines[best, PROMINENCE] else best
        return lines[best, FREQUENCY]
    is_judged = False
    for level in range(levels):
        if 2.0 * lowest_frequency(trend, level) <= known <= highest_frequency(trend, level):
            measure_line(trend, level, known, line)
            is_judged = True
            if line[PROMINENCE] >= _LOST:
                return known
    return 0.0 if is_judged else known


def _find_line(w: Likelihood, level: int, line: Array) -> bool:
    """The highest peak may be a harmonic, so a lower line that is found stands for it."""
    frequency, lower = strongest_frequency(w.trend, level, w.highest[0]), np.zeros(3)
    if frequency == 0.0:
        return False
    measure_line(w.trend, level, frequency, line)
    if line[PROMINENCE] <= _LOST:
        return False
    for k in range(3, 1, -1):
        if frequency / k >= lowest_frequency(w.trend, level):
            measure_line(w.trend, level, frequency / k, lower)
            if lower[PROMINENCE] > _FOUND:
                line[:] = lower
                break
    return True


def _find_variances(w: Likelihood) -> None:
    """Over the last period, as far as the trend reaches."""
    w.variances[:] = 0.0
    for level in range(LEVELS if w.frequency[0] > 0.0 else 0):
        kept, blocks = kept_blocks(w.trend, level), 2.0 * math.pi / (w.frequency[0] * w.trend.block_lengths[level])
        if blocks <= kept or kept < LENGTH:
            first = int(max(kept - blocks, 0.0))
            for a in range(len(w.variances)):
                mean = 0.0
                for t in range(first, kept):
                    mean += block_mean(w.trend, level, t, a) / (kept - first)
                for t in range(first, kept):
                    w.variances[a] += (block_mean(w.trend, level, t, a) - mean) ** 2 / (kept - first)
            return


def _fit_wandering(w: Likelihood, level: int) -> bool:
    """False if the trend cannot tell.

    Up to the filter's bandwidth, the changes' spectrum is q (κ² + (1 − κ²) ω² / (ω² + λ²)), times what taking
    block means does to a random walk. Noise alone makes a dip too, so κ < 1 counts only if the disturbance has moved
    for most of the time, and no cycle can have been the cause.
    """
    trend, size, block, power = w.trend, count_changes(w.trend, level), w.trend.block_lengths[level], np.zeros(BINS)
    spacing = 2.0 * math.pi / (size * block)
    count = min(int(size / 2), int(w.bandwidth[0] / spacing))  # of the frequencies, which begin with `spacing`
    if count < _LEAST_FREQUENCIES:
        return False
    frequency = w.frequency[0] if w.frequency[0] >= lowest_frequency(trend, level) else 0.0
    may_return = w.frequency[0] == 0.0 and _has_mostly_moved(trend, level)
    for a in range(len(w.decays)):
        power_without_cycle(trend, level, a, frequency, power)
        for k in range(1, count + 1):
            power[k] = power[k] / (1.0 - (1.0 - block**-2) * (1.0 - math.cos(block * spacing * k)) / 3.0) + TINY
        least, w.decays[a], w.shares[a] = _cost(power, count, 0.0, 1.0) - _EVIDENCE, 0.0, 0.0  # a random walk
        for row in range(len(w.level_shares)):
            for column in range(_DECAYS):
                share, corner = w.level_shares[row], math.exp(math.log(count / 2) * column / (_DECAYS - 1))
                if may_return if share < 1.0 else spacing * corner * share < _HIGHEST_ZERO * w.bandwidth[0]:
                    cost = _cost(power, count, corner, share)
                    if cost < least:
                        least, w.decays[a], w.shares[a] = cost, spacing * corner, 1.0 - share
    return True


def _has_mostly_moved(w: Trend, level: int) -> bool:
    moving = 0
    for t in range(kept_blocks(w, level)):
        moving += int(block_mean(w, level, t, len(w.at_last_fit)) > 0.5)
    return 2 * moving > kept_blocks(w, level)


def _cost(power: Array, count: int, corner: float, share: float) -> float:
    """Minus the log-likelihood, with λ as a multiple of the first frequency and q concentrated out.

    The window makes neighbouring frequencies depend on each other, so each counts as a half.
    """
    total, logarithms = 0.0, 0.0
    for k in range(1, count + 1):
        shape = share**2 + (1.0 - share**2) / (1.0 + (corner / k) ** 2)
        total += power[k] / shape
        logarithms += math.log(shape)
    return 0.5 * (count * math.log(total) + logarithms)

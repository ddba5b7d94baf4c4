"""The disturbance's period and its wandering part, by Whittle's form of the marginal likelihood. Times are in samples.

The data are the changes of d from block to block of its trend. For a random walk they are white. So the periodic part
is a line in their spectrum, and the wandering part a dip or a hump at the lowest frequencies.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...native._linalg import TINY
from ._cycle import HARMONICS, is_near
from ._disturbance import Disturbance
from ._trend import LENGTH, Trend

_MOST_PHASE = 1.2  # radians that the delay margin may cost a harmonic. From π/2 on, learning it would be unstable.
_LEAST_CYCLES, _LEAST_BLOCKS = 3.0, 4.0  # in a series, and in a period
_PADDED = 8 * LENGTH
_FOUND, _LOST = 50.0, 10.0  # a line's power over that of its surroundings: at which it is found, and given up
_LEAST_FREQUENCIES = 6  # from which the wandering part is fitted
_EVIDENCE = 3.0  # the log-likelihood that it must add
_LEVEL_SHARES = np.array([0.1, 0.25, 0.5, 2.0, 4.0, 8.0, 16.0])  # κ
_FIRST_LEVEL_SHARE = 0.5  # κ with a stated correlation time. With less, a model's constant error is learnt too slowly.
_HIGHEST_ZERO = 0.25  # κλ, over the filter's bandwidth. A smooth part then costs the loop little phase.


@dataclass(frozen=True)
class _Line:
    """A frequency in radians per sample, its power over that of its surroundings, and its amplitude."""

    frequency: float
    prominence: float
    amplitude: float


class _Spectrum:
    """Of one level of the trend. It can show a cycle between the frequencies `lowest` and `highest`."""

    def __init__(self, block: float, means: Array) -> None:
        self.block, self.changes, self.size = block, np.diff(means[:, :-1], axis=0), len(means) - 1
        self.has_moved = bool(np.mean(means[:, -1] > 0.5) > 0.5)
        self.window = np.hanning(self.size + 2)[1:-1, None]
        self.lowest = 2 * math.pi * _LEAST_CYCLES / (self.size * block)
        self.highest = 2 * math.pi / (_LEAST_BLOCKS * block)

    def strongest_frequency(self, highest: float) -> float | None:
        """That of the highest peak, between the frequencies of a finely padded transform."""
        changes = self.window * (self.changes - self.window.T @ self.changes / self.window.sum())
        powers = np.abs(np.fft.rfft(changes, _PADDED, axis=0)) ** 2
        power = powers @ (1 / (powers.sum(axis=0) + TINY))
        spacing = 2 * math.pi / (_PADDED * self.block)
        bins = np.arange(math.ceil(self.lowest / spacing), int(min(self.highest, highest) / spacing) + 1)
        peaks = bins[(power[bins] > power[bins - 1]) & (power[bins] >= power[bins + 1])]
        if not len(peaks):
            return None
        peak = peaks[np.argmax(power[peaks] / peaks)]
        below, at, above = np.log(power[peak - 1 : peak + 2] + TINY)
        return float(spacing * (peak + 0.5 * (below - above) / (below - 2 * at + above - TINY)))

    def without_cycle(self, frequency: float) -> tuple[Array, Array]:
        """By weighted least squares: the first harmonic's amplitudes, and the periodogram of what all of them leave."""
        angles = frequency * self.block * np.arange(1, HARMONICS + 1)
        phases = np.outer(np.arange(self.size), angles[(angles > 0) & (angles < 0.9 * math.pi)])
        terms = np.column_stack([np.ones(self.size), np.cos(phases), np.sin(phases)])
        weighted = self.window * terms
        fitted = np.linalg.solve(weighted.T @ terms, weighted.T @ self.changes)
        rest = self.window * (self.changes - terms @ fitted)
        amplitudes = np.hypot(fitted[1], fitted[1 + phases.shape[1]]) if phases.size else 0 * fitted[0]
        return amplitudes, np.abs(np.fft.rfft(rest, axis=0)) ** 2

    def line(self, frequency: float) -> _Line:
        """In the disturbance that shows it best. Each harmonic has taken 1.5 frequencies out of the surroundings."""
        amplitudes, rest = self.without_cycle(frequency)
        cycles = frequency * self.block * self.size / (2 * math.pi)
        surroundings = rest[max(int(cycles / 2), 1) : int(1.5 * cycles) + 8].mean(axis=0) / (1 - 1.5 / cycles)
        prominences = (amplitudes * self.window.sum() / 2) ** 2 / (surroundings + 1e-24)
        best = np.argmax(prominences)
        return _Line(frequency, float(prominences[best]), float(amplitudes[best] / (frequency * self.block)))


def fit_hyperparameters(
    disturbance: Disturbance, trend: Trend, bandwidth: float, delay_margin: float, period: float | None
) -> None:
    """`bandwidth` is the filter's, and `period` the one that the rig file states."""
    series, cycle = trend.series(), disturbance.cycle
    levels = [_Spectrum(block, means) for block, means in series if len(means) > 2 * _LEAST_CYCLES * _LEAST_BLOCKS]
    cycle.highest[0] = _MOST_PHASE / delay_margin
    frequency = 2 * math.pi / period if period else _find_frequency(levels, cycle.frequency[0], cycle.highest[0])
    cycle.set_hyperparameters(frequency, _variances_in_a_period(series, frequency) * disturbance.usual_sizes**2)
    long_enough = [level for level in levels if level.size >= LENGTH / 4 - 1]
    if long_enough and (found := _fit_wandering(long_enough[-1], frequency, bandwidth)):
        disturbance.set_wandering(*found)


def assume_wandering(disturbance: Disturbance, correlation_time: float, bandwidth: float) -> None:
    """Until the trend can tell, d returns within that time. The filter follows nothing that is much quicker."""
    ones = np.ones(len(disturbance.decays))
    disturbance.set_wandering(min(1 / correlation_time, bandwidth / 2) * ones, (1 - _FIRST_LEVEL_SHARE) * ones)


def _find_frequency(levels: list[_Spectrum], known: float, highest: float) -> float:
    """That of the cycle, or 0. The `known` one stays until the trend is long enough to speak against it."""
    lines = []
    for level in levels:
        frequency = level.strongest_frequency(highest)
        if frequency and (line := level.line(frequency)).prominence > _LOST:
            # The highest peak may be a harmonic.
            lower = (level.line(frequency / k) for k in (3, 2) if frequency / k >= level.lowest)
            lines.append(next((each for each in lower if each.prominence > _FOUND), line))
    lines = [line for line in lines if line.prominence > _FOUND or is_near(line.frequency, known)]
    if lines:
        largest = max(lines, key=lambda line: line.amplitude)
        alike = [line for line in lines if is_near(line.frequency, largest.frequency)]
        return max(alike, key=lambda line: line.prominence).frequency
    judges = [level for level in levels if 2 * level.lowest <= known <= level.highest]
    return 0.0 if judges and all(level.line(known).prominence < _LOST for level in judges) else known


def _variances_in_a_period(series: list[tuple[float, Array]], frequency: float) -> Array | float:
    """By disturbance, over the last period, as far as the trend reaches."""
    for block, means in series if frequency else ():
        blocks = math.ceil(2 * math.pi / (frequency * block))
        if blocks <= len(means) or len(means) < LENGTH:
            return means[-blocks:, :-1].var(axis=0)
    return 0.0


def _fit_wandering(level: _Spectrum, frequency: float, bandwidth: float) -> tuple[Array, Array] | None:
    """By disturbance, w's rate of decay λ and its share 1 − κ of a correction. None if the trend cannot tell.

    Up to the filter's bandwidth, the changes' spectrum is q (κ² + (1 − κ²) ω² / (ω² + λ²)), times what taking
    block means does to a random walk. Noise alone makes a dip too, so κ < 1 counts only if the disturbance has moved
    for most of the time, and no cycle can have been the cause.
    """
    power = level.without_cycle(frequency if frequency >= level.lowest else 0.0)[1]
    frequencies = 2 * math.pi * np.arange(len(power)) / (level.size * level.block)
    used = (frequencies > 0) & (frequencies < bandwidth)
    if used.sum() < _LEAST_FREQUENCIES:
        return None
    of_block_means = 1 - (1 - level.block**-2) * (1 - np.cos(level.block * frequencies)) / 3
    power, frequencies = (power / of_block_means[:, None])[used] + TINY, frequencies[used]
    decays, shares = np.meshgrid(np.geomspace(frequencies[0], frequencies[-1] / 2, 10), _LEVEL_SHARES)
    allowed = np.where(shares < 1, level.has_moved and not frequency, decays * shares < _HIGHEST_ZERO * bandwidth)
    decays, shares = np.append(0.0, decays[allowed]), np.append(1.0, shares[allowed])  # a random walk comes first
    shapes = shares[:, None] ** 2 + (1 - shares[:, None] ** 2) / (1 + (decays[:, None] / frequencies) ** 2)
    # q is concentrated out. The window makes neighbouring frequencies depend on each other, so each counts as a half.
    costs = 0.5 * (len(power) * np.log(1 / shapes @ power) + np.log(shapes).sum(axis=1, keepdims=True))
    costs[0] -= _EVIDENCE
    best = np.argmin(costs, axis=0)
    return decays[best], 1 - shares[best]

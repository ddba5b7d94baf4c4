"""Kernels for the spectrum of d's changes from block to block, at one level of the trend. Times are in samples.

A frequency is in radians per sample. The changes are seen through Hann's window.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import TINY, add_scaled, dot, solve
from ._cycle import HARMONICS, TERMS, write_terms
from ._trend import LENGTH, Trend, block_mean, kept_blocks

LEAST_CYCLES, LEAST_BLOCKS = 3.0, 4.0  # in a series, and in a period
BINS = LENGTH // 2  # of a periodogram
FREQUENCY, PROMINENCE, AMPLITUDE = range(3)  # of a line. Its prominence is its power over that of its surroundings.
_PADDED = 8 * LENGTH  # the length of the transform in which a peak is sought
_PADDED_BINS = int(_PADDED / LEAST_BLOCKS) + 2
_AT_ONCE = 16  # frequencies, which keeps a processor's multipliers busy


def count_changes(w: Trend, level: int) -> int:
    return kept_blocks(w, level) - 1


def lowest_frequency(w: Trend, level: int) -> float:
    """At which this level can show a cycle."""
    return 2.0 * math.pi * LEAST_CYCLES / (count_changes(w, level) * w.block_lengths[level])


def highest_frequency(w: Trend, level: int) -> float:
    return 2.0 * math.pi / (LEAST_BLOCKS * w.block_lengths[level])


def strongest_frequency(w: Trend, level: int, highest: float) -> float:
    """That of the highest peak, between the frequencies of a finely padded transform. 0 if there is none."""
    size, spacing = count_changes(w, level), 2.0 * math.pi / (_PADDED * w.block_lengths[level])
    rest, power = np.zeros(LENGTH), np.zeros(_PADDED_BINS)
    last = min(_PADDED_BINS - 2, int(highest / spacing))
    for a in range(len(w.at_last_fit)):
        _take_out_cycle(w, level, a, 0.0, rest)
        _add_periodogram(rest, size, 2.0 * math.pi / _PADDED, last + 2, 1.0 / (dot(rest, rest) + TINY), power)
    peak = 0
    for k in range(1 + int((LEAST_CYCLES * _PADDED - 1.0) / size), last + 1):
        if power[k - 1] < power[k] >= power[k + 1] and (peak == 0 or power[k] / k > power[peak] / peak):
            peak = k
    if peak == 0:
        return 0.0
    below, at, above = math.log(power[peak - 1] + TINY), math.log(power[peak] + TINY), math.log(power[peak + 1] + TINY)
    return spacing * (peak + 0.5 * (below - above) / (below - 2.0 * at + above - TINY))


def measure_line(w: Trend, level: int, frequency: float, line: Array) -> None:
    """In the disturbance that shows it best. Each harmonic has taken 1.5 frequencies out of the surroundings."""
    size, angle, power = count_changes(w, level), frequency * w.block_lengths[level], np.zeros(BINS)
    cycles = angle * size / (2.0 * math.pi)
    first, end = max(int(cycles / 2), 1), min(int(1.5 * cycles) + 8, int(size / 2) + 1)
    line[FREQUENCY], line[PROMINENCE], line[AMPLITUDE] = frequency, -1.0, 0.0
    for a in range(len(w.at_last_fit)):
        amplitude, surroundings = power_without_cycle(w, level, a, frequency, power), 0.0
        for k in range(first, end):
            surroundings += power[k] / ((end - first) * (1.0 - 1.5 / cycles))
        prominence = (amplitude * (size + 1) / 4) ** 2 / (surroundings + 1e-24)  # the window sums to (size + 1) / 2
        if prominence > line[PROMINENCE]:
            line[PROMINENCE], line[AMPLITUDE] = prominence, amplitude / angle


def power_without_cycle(w: Trend, level: int, a: int, frequency: float, power: Array) -> float:
    """Write the periodogram of what all harmonics leave of disturbance a, and give the first one's amplitude."""
    size, rest = count_changes(w, level), np.zeros(LENGTH)
    amplitude, power[:] = _take_out_cycle(w, level, a, frequency, rest), 0.0
    _add_periodogram(rest, size, 2.0 * math.pi / size, int(size / 2) + 1, 1.0, power)
    return amplitude


def _take_out_cycle(w: Trend, level: int, a: int, frequency: float, rest: Array) -> float:
    """Fit the mean and the harmonics by weighted least squares. Gives the first harmonic's amplitude."""
    size, angle = count_changes(w, level), frequency * w.block_lengths[level]
    terms, normal, fitted = np.zeros(TERMS + 1), np.zeros((TERMS + 1, TERMS + 1)), np.zeros((TERMS + 1, 1))
    for t in range(size):
        rest[t] = block_mean(w, level, t + 1, a) - block_mean(w, level, t, a)
        _write_regressors(angle, t, terms)
        window = _window(t, size)
        for i in range(TERMS + 1):
            add_scaled(normal[i], window * terms[i], terms)
            fitted[i, 0] += window * terms[i] * rest[t]
    solve(normal, fitted)
    for t in range(size):
        _write_regressors(angle, t, terms)
        for i in range(TERMS + 1):
            rest[t] -= terms[i] * fitted[i, 0]
        rest[t] *= _window(t, size)
    return math.sqrt(fitted[0, 0] ** 2 + fitted[1, 0] ** 2)


def _write_regressors(angle: float, t: int, terms: Array) -> None:
    """The harmonics that the blocks can show, and then a constant."""
    write_terms(angle * t, terms)
    for k in range(HARMONICS):
        if not 0.0 < (k + 1) * angle < 0.9 * math.pi:
            terms[2 * k], terms[2 * k + 1] = 0.0, 0.0
    terms[TERMS] = 1.0


def _window(t: int, size: int) -> float:
    return 0.5 - 0.5 * math.cos(2.0 * math.pi * (t + 1) / (size + 1))


def _add_periodogram(series: Array, size: int, spacing: float, count: int, weight: float, power: Array) -> None:
    """At the first `count` multiples of an angle, by Goertzel's recursion, which needs no table and no buffer."""
    for first in range(0, count, _AT_ONCE):
        factors, last, before = np.zeros(_AT_ONCE), np.zeros(_AT_ONCE), np.zeros(_AT_ONCE)
        for k in range(_AT_ONCE):
            factors[k] = 2.0 * math.cos(spacing * (first + k))
        for t in range(size):
            for k in range(_AT_ONCE):
                last[k], before[k] = series[t] - before[k] + factors[k] * last[k], last[k]
        for k in range(min(_AT_ONCE, count - first)):
            power[first + k] += weight * max(last[k] ** 2 + before[k] ** 2 - factors[k] * last[k] * before[k], 0.0)

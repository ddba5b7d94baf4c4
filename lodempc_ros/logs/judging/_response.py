"""The shape of a response: its noise, when it settled, whether it oscillates, and where it is heading."""

from itertools import pairwise

import numpy as np

from ..._types import Array

_PERIODIC = 0.75  # the autocorrelation from which a signal's roughness is an oscillation, and not noise
_TREND_WINDOW = 0.1  # of a response. Its trend is taken from the means of the last three such windows.
_WINDOWS_AHEAD = 100  # how far a trend is extrapolated: ten times the response's length
_LEAST_PROGRESS = 1e-3  # of the error, in one window


def noise_level(values: Array) -> float:
    """The standard deviation of white noise on a smooth signal, from its second differences. Kinks hardly count."""
    rough = np.abs(np.diff(values, 2))
    if len(rough) < 5:
        return 0.0
    calm = rough[rough <= 3 * np.quantile(rough, 0.9)]
    return float(np.sqrt(np.mean(calm**2) / 6))


def random_noise_level(values: Array) -> float:
    """`noise_level`, but 0 for a quick oscillation, which is as rough as noise.

    The second differences of white noise are uncorrelated from three samples apart. An oscillation's are not.
    """
    rough = np.diff(values, 2)
    for lag in range(3, min(13, len(rough) // 3)):
        early, late = rough[:-lag], rough[lag:]
        if abs(early @ late) > _PERIODIC * np.linalg.norm(early) * np.linalg.norm(late):
            return 0.0
    return noise_level(values)


def settling_row(errors: Array, tolerance: float) -> int | None:
    """The row from which the error stays within the tolerance, or None if it has not settled.

    An oscillation that happens to end near zero has not. So an error that has been on both sides must stay twice as
    long as it took to cross the tolerance, or twice as long as it was last outside.
    """
    outside = np.flatnonzero(np.abs(errors) > tolerance)
    if not len(outside):
        return 0
    crossings = np.diff(outside)[np.diff(np.sign(errors[outside])) != 0]
    last_excursion = np.split(outside, np.flatnonzero(np.diff(outside) > 1) + 1)[-1]
    stay = len(errors) - 1 - outside[-1]
    return int(outside[-1]) + 1 if stay > 2 * min(crossings.max(initial=0), len(last_excursion)) else None


def count_reversals(values: Array, least: float) -> int:
    """How often the values turn round, between moves of more than `least`."""
    moves, direction = 0, 0
    lowest = highest = float(values[0])
    for value in values.tolist():
        lowest, highest = min(lowest, value), max(highest, value)
        if direction <= 0 and value - lowest > least:
            moves, direction, highest = moves + 1, 1, value
        elif direction >= 0 and highest - value > least:
            moves, direction, lowest = moves + 1, -1, value
    return max(moves - 1, 0)


def is_approaching(errors: Array, noise: float) -> bool:
    """Whether the error is on its way to zero, and not stuck, growing, or levelling off at an offset.

    Its last decrease is continued as a geometric series, as in Aitken's extrapolation. That must remove half of it.
    """
    window = max(round(_TREND_WINDOW * len(errors)), 1)
    if len(errors) < 3 * window:
        return True
    recent = errors[-3 * window :] * np.sign(errors[-window:].mean())
    means = recent.reshape(3, window).mean(axis=1)
    earlier, later = (before - after for before, after in pairwise(means))
    if means[0] < -means[-1] / 2:  # it has just come from the other side, and overshoots
        return True
    if later <= max(_LEAST_PROGRESS * means[-1], 3 * noise / np.sqrt(window), _ripple(recent, noise)):
        return False
    if later > 1.01 * earlier:  # it is still gathering speed
        return True
    ahead = later * np.sum(min(later / earlier, 1.0) ** np.arange(1, _WINDOWS_AHEAD + 1))
    return bool(ahead >= means[-1] / 2)


def _ripple(values: Array, noise: float) -> float:
    """The standard deviation around a parabola, if that is clearly more than noise. It does not average out."""
    positions = np.linspace(-1, 1, len(values))
    deviation = float(np.std(values - np.polyval(np.polyfit(positions, values, 2), positions)))
    return deviation if deviation > 2 * noise else 0.0

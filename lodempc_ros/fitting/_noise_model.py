"""The noise model H of the prediction-error method: readings = free run + H e, with e white.

The controller takes a load to wander about a level, and to reach the sensor through the rig's lag. With the sensor's
noise, that gives H two poles and two zeros. Under feedback, any error in H biases the model, so H is fitted in full.

Without feedback, any H gives the right model in the end. H then has one pole, and a zero that stays near it. A freer
one would let the model's own error pass for a load, and the free run would be lost.

H is given in radians per reading: as the corners of its pole and its zero, or in full as the corners of its two poles,
and the natural frequency and the damping of its zeros.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._types import Array

Noise = tuple[float, ...]

_LOWEST_CORNER = 3.0  # radians per length of the log
_HIGHEST_CORNER = 5.0  # radians per reading: such a pole or zero is as good as none
_CORNER_RATIO = 15.0  # of the single zero over the single pole, at most
_DAMPINGS = (0.5, 30.0)


def first_guess(count: int, *, in_full: bool) -> Noise:
    """For so many readings."""
    return (10 / count, 100 / count, 0.3, 1.0) if in_full else (10 / count, 50 / count)


def is_in_full(noise: Noise) -> bool:
    return len(noise) > 2


def coordinates(noise: Noise, count: int) -> list[tuple[float, float, float, float]]:
    """For a search: each value, how far it must move to matter, and its bounds."""
    logarithms, lowest = np.log(noise).tolist(), math.log(_LOWEST_CORNER / count)
    if not is_in_full(noise):
        pole, zero = logarithms
        return [(pole, 1.0, lowest, 0.0), (zero - pole, 1.0, 0.0, math.log(_CORNER_RATIO))]
    corners = [(each, 1.0, lowest, math.log(_HIGHEST_CORNER)) for each in logarithms[:3]]
    return [*corners, (logarithms[3], 1.0, math.log(_DAMPINGS[0]), math.log(_DAMPINGS[1]))]


def from_coordinates(point: Sequence[float]) -> Noise:
    if is_in_full(tuple(point)):
        return tuple(map(math.exp, point))
    return math.exp(point[0]), math.exp(point[0]) * math.exp(point[1])


def whiten(noise: Noise, columns: Array) -> Array:
    """H⁻¹ along the last axis."""
    differences = np.array(columns, ndmin=2)
    for corner in noise[: len(noise) // 2]:
        differences[:, 1:] -= math.exp(-corner) * differences[:, :-1]
    return _through_zeros(noise, differences).reshape(columns.shape)


def white_noise_gain(noise: Noise, count: int) -> float:
    """The factor by which H⁻¹ raises the deviation of white noise."""
    if not is_in_full(noise):
        a, c = math.exp(-noise[0]), math.exp(-noise[1])
        return math.sqrt(1 + (a - c) ** 2 / (1 - c**2))
    return float(np.linalg.norm(whiten(noise, np.eye(1, count))))


def decay(times: Array, restarts: Array, time_constant: float) -> Array:
    """How an error in the rig's state fades from each of these rows on. It is 0 before the first."""
    last = np.searchsorted(restarts, np.arange(len(times)), "right")
    return np.where(last > 0, np.exp((times[np.append(0, restarts)[last]] - times) / time_constant), 0.0)


def without_restarts(noise: Noise, whitened: Array, restarts: Array, decay: Array) -> Array:
    """Less what an unknown state explains, from each of these rows up to the next. It is a projection.

    Such a state is that of H, and that of the rig, whose effect on the readings is `decay`.
    """
    if not len(restarts):
        return whitened
    count = whitened.shape[-1]
    impulses, starts = np.zeros((len(noise) // 2, count)), np.append(0, restarts)
    for delay, impulse in enumerate(impulses):
        impulse[np.minimum(restarts + delay, count - 1)] = 1.0
    modes, lengths = [*_through_zeros(noise, impulses), whiten(noise, decay)], np.diff(starts, append=count)
    rows = np.vstack([*modes, whitened.reshape(-1, count)])
    for k in range(len(modes)):  # Gram and Schmidt's method, in each stretch by itself
        sums = np.add.reduceat(rows[k:] * rows[k], starts, axis=1)
        rows[k + 1 :] -= np.repeat(sums[1:] / (sums[0] + 1e-12), lengths, axis=1) * rows[k]
    return rows[len(modes) :].reshape(whitened.shape)


def through_lag(lag: float, values: Array) -> Array:
    """A first-order lag of so many readings, without its gain."""
    return _divided([1.0, -math.exp(-1 / lag)], np.array(values, ndmin=2))[0]


def _through_zeros(noise: Noise, rows: Array) -> Array:
    if is_in_full(noise):
        frequency, damping = noise[2:]
        first, second = (cmath.exp(frequency * (side * cmath.sqrt(damping**2 - 1) - damping)) for side in (1, -1))
        return _divided([1.0, -(first + second).real, (first * second).real], rows)
    return _divided([1.0, -math.exp(-noise[1])], rows)


def _divided(coefficients: Sequence[float], rows: Array) -> Array:
    """By that polynomial in q⁻¹. It is solved as a banded system, since importing `scipy.signal` takes seconds."""
    bands = np.tile(coefficients, (rows.shape[1], 1)).T
    return dtbtrs(bands, rows.T, uplo="L", diag="U", overwrite_b=True)[0].T

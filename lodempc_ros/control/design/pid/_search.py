"""The settings of one PID, by constrained optimisation on a frequency response. Values are in ranges.

It makes least the product of two integrated squared errors: after a step of the load at the input, and after a step of
the reference. The sensitivity S and its complement T must have low peaks, and noise must move the input little.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...._types import Array
from ...planners._pid_law import FILTER_RATIO, PidSettings
from ._response import FrequencyResponse, encirclements

MOST_PEAK = 1.8  # of |S| and |T|
MOST_SWING = 0.03  # the input's standard deviation from noise
_PENALTY = 20.0  # a bound that is passed by 1 % counts as much as so many per cent of the product
_IF_UNSTABLE = 100.0  # stands for the peak of a loop that is
_SPACING = 0.7  # of the first grid, in natural logarithms
# That grid's extent: ω Ti and ω Td at the crossover frequency ω.
_INTEGRAL_TIMES, _DERIVATIVE_TIMES = np.geomspace(0.01, 50, 8), np.array([0.01, 0.15, 0.4, 1.0, 2.5])
_REFINEMENTS, _SHRINKING = 10, 0.7
_NEIGHBOURS = np.array(list(product((0, -1, -0.4, 0.4, 1), repeat=3)))
_NEGLIGIBLE = 0.02  # ω Td, below which the derivative is left out
_MOST_REFERENCE_PEAK = 1.02


@dataclass(frozen=True)
class Process:
    """From one input to its reading, by frequency, with the number of its unstable poles."""

    response: Array
    unstable_poles: float


def feedback(z: Array, sample_time: float, gain: Array, integral_time: Array, derivative_time: Array) -> Array:
    """By PID and frequency: from the reading to minus the output, as `PidState.advance` has it."""
    difference, derivative_time = (1 - 1 / z) / sample_time, derivative_time[:, None]
    derivative = derivative_time * difference / (1 + derivative_time / FILTER_RATIO * difference)
    return np.asarray(gain[:, None] * (1 + _reciprocal(integral_time)[:, None] / difference + derivative))


class Search:
    """Args:

    processes: the loop is tuned for the first, and must be robust on all.
    noise: the reading's standard deviation.
    given: the settings that are not searched for, by name.
    """

    def __init__(
        self,
        contour: FrequencyResponse,
        sample_time: float,
        processes: Sequence[Process],
        noise: float,
        given: Mapping[str, float],
    ) -> None:
        self._frequencies, self._z, self._sample_time = contour.frequencies, contour.z, sample_time
        self._processes, self._noise, self._given = processes, noise, given
        self._widths = np.gradient(self._frequencies)
        self._step = sample_time / np.abs(1 - 1 / self._z)

    def best(self) -> PidSettings:
        """From a wide grid, and then from ever finer ones around the best so far."""
        lowest, highest = np.log([20 * self._frequencies[1], self._frequencies[-1] / 2])
        crossovers = np.linspace(lowest, highest, math.ceil(2 * (highest - lowest) / _SPACING))
        grid = np.array(list(product(crossovers, np.log(_INTEGRAL_TIMES), np.log(_DERIVATIVE_TIMES))))
        signs, grid = np.repeat([1.0, -1.0], len(grid)), np.tile(grid, (2, 1))
        chosen = self._least(self._settings(grid, signs))
        sign, point = signs[chosen], grid[chosen]
        for refinement in range(_REFINEMENTS):
            grid = point + _NEIGHBOURS * [0.5, 1, 1] * _SPACING * _SHRINKING**refinement
            point = grid[self._least(self._settings(grid, sign))]
        gain, integral_time, derivative_time = (float(each[0]) for each in self._settings(point[None], sign))
        weight = self._given.get("setpoint_weight")
        if weight is None:
            weight = self._setpoint_weight(gain, integral_time, derivative_time)
        return PidSettings(gain, integral_time, derivative_time, weight)

    def _settings(self, grid: Array, signs: Array | float) -> tuple[Array, Array, Array]:
        """K, Ti and Td, from rows of the logarithms of ω, ω Ti and ω Td."""
        crossover, integral, derivative = np.exp(grid).T
        derivative = np.where(derivative < _NEGLIGIBLE, 0.0, derivative)
        integral_time = self._given_or("integral_time", integral / crossover)
        derivative_time = self._given_or("derivative_time", derivative / crossover)
        shape = np.hypot(1.0, crossover * derivative_time - _reciprocal(integral_time) / crossover)
        size = np.interp(crossover, self._frequencies, np.abs(self._processes[0].response))
        return self._given_or("gain", signs / np.maximum(shape * size, 1e-12)), integral_time, derivative_time

    def _given_or(self, name: str, values: Array) -> Array:
        return np.full(len(values), self._given[name]) if name in self._given else values

    def _least(self, settings: tuple[Array, Array, Array]) -> int:
        """The place of the best among those that leave the fewest unstable poles."""
        controllers, first = feedback(self._z, self._sample_time, *settings), self._processes[0]
        unstable = first.unstable_poles + encirclements(1 + controllers * first.response)
        places = np.flatnonzero(unstable == unstable.min())
        return int(places[self._costs(controllers[places]).round(6).argmin()])

    def _costs(self, controllers: Array) -> Array:
        """Logarithms. The bounds are penalties, since an unstable rig may allow no PID that keeps them."""
        first = self._processes[0]
        sensitivity, turns = np.abs(1 + controllers * first.response) ** -2.0, None
        after_reference = sensitivity @ (self._step**2 * self._widths)
        after_load = sensitivity @ (np.abs(first.response * self._step) ** 2 * self._widths)
        noise_gain = (sensitivity * np.abs(controllers) ** 2) @ self._widths / self._frequencies[-1]
        excess = np.log(np.maximum(self._noise * np.sqrt(noise_gain) / MOST_SWING, 1.0))
        worst = np.zeros(len(controllers))
        for process in self._processes:
            loop = controllers * process.response
            peak = (np.maximum(np.abs(loop), 1.0) / np.abs(1 + loop)).max(axis=1)
            unstable = process.unstable_poles + encirclements(1 + loop)
            turns = unstable if turns is None else turns
            peak = np.where(unstable > turns, _IF_UNSTABLE, np.minimum(peak, _IF_UNSTABLE))
            worst += np.log(np.maximum(peak / MOST_PEAK, 1.0))
        return np.asarray(np.log(after_load * after_reference) + _PENALTY * (excess + worst))

    def _setpoint_weight(self, gain: float, integral_time: float, derivative_time: float) -> float:
        """The highest with which the response to the reference has no resonance peak, or else the lowest peak."""
        weights, process = np.linspace(1.0, 0.0, 21), self._processes[0].response
        gains, integral_times = np.array([gain]), np.array([integral_time])
        whole = feedback(self._z, self._sample_time, gains, integral_times, np.array([derivative_time]))
        on_reference = feedback(self._z, self._sample_time, gains, integral_times, np.zeros(1))
        on_reference = on_reference - gain * (1 - weights[:, None])
        peaks = np.abs(on_reference * process / (1 + whole * process)).max(axis=1)
        return float(weights[np.argmax(peaks <= _MOST_REFERENCE_PEAK * max(peaks.min(), 1.0))])


def _reciprocal(times: Array) -> Array:
    """0 for an integral time of 0."""
    return np.divide(1.0, times, out=np.zeros(len(times)), where=times > 0)

"""The settings of one PID, by constrained optimisation on a frequency response. Values are in ranges.

It makes least the product of two integrated squared errors: after a step of the load at the input, and after a step of
the reference. The sensitivity S and its complement T must have low peaks, and noise must move the input little.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ...._types import Array
from ...planners._pid_law import FILTER_RATIO, PidSettings
from ._response import FrequencyResponse, encirclements

_MOST_SWING = 0.03  # the input's standard deviation from noise
_CALM_TRAVEL = 0.003  # the input's mean move per sample from noise, beyond which that begins to count
_TRAVEL_WEIGHT = 0.3  # there, 1 % more travel counts as much as so many per cent of the product
_PENALTY = 20.0  # a bound that is passed by 1 % counts as much as so many per cent of the product
_IF_UNSTABLE = 100.0  # stands for the peak of a loop that is
_PER_UNSTABLE_POLE = 1e4
_SPACING = 0.6  # of the grid's crossover frequencies, in natural logarithms
# That grid's extent: ω Ti, ω Td and ω times the filter's time, at the crossover frequency ω.
_INTEGRAL_TIMES, _DERIVATIVE_TIMES = np.geomspace(0.01, 50, 8), np.array([0.01, 0.15, 0.4, 1.0, 2.5])
_FILTER_TIMES = np.array([0.01, 0.15])
_POPULATION = 40
_EVOLUTION: dict[str, Any] = {"seed": 0, "maxiter": 50, "tol": 0, "atol": 0.002, "recombination": 0.9}
_EVOLUTION |= {"polish": False, "vectorized": True, "updating": "deferred"}
_NEGLIGIBLE = 0.02  # ω times the derivative's or the filter's time, below which it is left out


@dataclass(frozen=True)
class Process:
    """From one input to its reading, by frequency, with the highest peak of |S| and |T| that it may be given."""

    response: Array
    unstable_poles: float
    most_peak: float


def feedback(z: Array, sample_time: float, settings: Array) -> Array:
    """By PID and frequency: from the reading to minus the output, as `PidState.advance` has it.

    The rows of `settings` are K, Ti, Td and the filter's time, with a column for each PID.
    """
    (gain, integral_time, derivative_time, filter_time), s = settings[:, :, None], (1 - 1 / z) / sample_time
    derivative = derivative_time * s / (1 + derivative_time / FILTER_RATIO * s)
    return np.asarray(gain * (1 + _reciprocal(integral_time) * (1 / s) + derivative) / (1 + filter_time * s))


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
        """A wide grid gives the gain's sign, and the first population of a seeded differential evolution."""
        from scipy.optimize import differential_evolution  # a PID with the user's settings starts sooner without it

        lowest, highest = np.log([20 * self._frequencies[1], self._frequencies[-1] / 2])
        crossovers = np.linspace(lowest, highest, math.ceil((highest - lowest) / _SPACING))
        times = (np.log(each) for each in (_INTEGRAL_TIMES, _DERIVATIVE_TIMES, _FILTER_TIMES))
        grid = np.array(list(product(crossovers, *times)))
        costs = {sign: self._costs(grid, sign) for sign in (1.0, -1.0)}
        sign = min(costs, key=lambda each: costs[each].min())
        point = differential_evolution(
            lambda points: self._costs(points.T, sign),
            np.column_stack([grid.min(axis=0) - 1, grid.max(axis=0) + 1]),
            init=grid[costs[sign].argsort(kind="stable")[:_POPULATION]],
            **_EVOLUTION,
        ).x
        return PidSettings(*(float(each[0]) for each in self._settings(point[None], sign)))

    def _settings(self, grid: Array, sign: float) -> Array:
        """As `feedback` takes them, from rows of the logarithms of ω, and of ω times each of the three times."""
        crossover, integral, *others = np.exp(grid).T
        derivative, filtering = (np.where(each < _NEGLIGIBLE, 0.0, each) for each in others)
        integral_time = self._given_or("integral_time", integral / crossover)
        derivative_time = self._given_or("derivative_time", derivative / crossover)
        shape = np.hypot(1.0, crossover * derivative_time - _reciprocal(integral_time) / crossover)
        size = np.interp(crossover, self._frequencies, np.abs(self._processes[0].response))
        gain = self._given_or("gain", sign / np.maximum(shape * size, 1e-12))
        return np.array([gain, integral_time, derivative_time, self._given_or("filter_time", filtering / crossover)])

    def _given_or(self, name: str, values: Array) -> Array:
        return np.full(len(values), self._given[name]) if name in self._given else values

    def _costs(self, grid: Array, sign: float) -> Array:
        """Rounded, so that the choice among equals does not hang on the last digits."""
        settings, first = self._settings(grid, sign), self._processes[0]
        controllers = feedback(self._z, self._sample_time, settings)
        unstable = first.unstable_poles + encirclements(1 + controllers * first.response)
        costs = _PER_UNSTABLE_POLE * (np.abs(unstable) + 1)
        kept = np.abs(unstable) <= first.unstable_poles  # the others are not worth the time
        on_reference = feedback(self._z, self._sample_time, settings[:, kept] * [[1], [1], [0], [0]])
        controllers = controllers[kept]
        costs[kept] += np.log(self._errors(controllers, on_reference)) - _PER_UNSTABLE_POLE
        costs[kept] += self._cost_of_noise(controllers) + _PENALTY * self._excess(controllers)
        return np.asarray(costs.round(6))

    def _errors(self, controllers: Array, on_reference: Array) -> Array:
        """The product of the two integrated squared errors, by Parseval's theorem."""
        process = self._processes[0].response
        weights = self._widths * np.abs(self._step / (1 + controllers * process)) ** 2
        after_load = weights @ np.abs(process) ** 2
        after_reference = (weights * np.abs(1 + (controllers - on_reference) * process) ** 2).sum(axis=1)
        return np.asarray(after_load * after_reference)

    def _cost_of_noise(self, controllers: Array) -> Array:
        """For the input's standard deviation beyond its bound, and for its mean move per sample."""
        to_input = np.abs(controllers / (1 + controllers * self._processes[0].response))
        spectrum = (self._noise * to_input) ** 2 * self._widths / self._frequencies[-1]
        swing, travel = np.sqrt(spectrum.sum(axis=1)), np.sqrt(2 / math.pi * spectrum @ np.abs(1 - 1 / self._z) ** 2)
        excess = np.log(np.maximum(swing / _MOST_SWING, 1.0))
        return np.asarray(_PENALTY * excess + _TRAVEL_WEIGHT * np.log(np.hypot(1.0, travel / _CALM_TRAVEL)))

    def _excess(self, controllers: Array) -> Array:
        """The logarithms of the factors by which the peaks pass their bound. On an unstable rig, all PIDs may."""
        factors, counts = [], []
        for process in self._processes:
            loop = controllers * process.response
            peak = np.minimum((np.maximum(np.abs(loop), 1.0) / np.abs(1 + loop)).max(axis=1), _IF_UNSTABLE)
            counts.append(process.unstable_poles + encirclements(1 + loop))
            # A loop need not make up for the unstable poles that the other loops take away when they are closed.
            is_worse = counts[-1] > np.maximum(counts[0], process.unstable_poles - self._processes[0].unstable_poles)
            factors.append(np.where(is_worse, _IF_UNSTABLE, peak) / process.most_peak)
        return np.asarray(np.log(np.maximum(factors, 1.0)).sum(axis=0))


def _reciprocal(times: Array) -> Array:
    """0 for an integral time of 0."""
    return np.divide(1.0, times, out=np.zeros(times.shape), where=times > 0)

"""How far a signal must swing because an input cannot take the value that it needs. Values are in ranges."""

from itertools import pairwise

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._signal import Input
from ...model._linear import discretise
from ...model._structure import LinearSystem

_TIMES = 12


def gaps(signal: Input) -> list[tuple[float, float]]:
    """The stretches of its range that an input cannot take."""
    edges = signal.levels or ((signal.min, signal.least_running) if signal.cycles else ())
    return [((low - signal.min) / signal.span, (high - signal.min) / signal.span) for low, high in pairwise(edges)]


def list_gaps(config: Config) -> tuple[Array, Array]:
    """Those of all inputs, and whose each is."""
    found = [gaps(signal) for signal in config.inputs]
    owners = np.repeat(np.arange(len(found)), [len(each) for each in found])
    return np.reshape([gap for each in found for gap in each], (-1, 2)), owners


def pulse_length(signal: Input, sample_time: float) -> float:
    """The seconds of the shortest pulse, up or down, that keeps all of the input's times."""
    return max(sample_time, signal.min_hold, signal.min_on_time, signal.min_off_time)


def least_ripple(config: Config, system: LinearSystem) -> Array:
    """By input and signal: the peak that follows the shortest pulse across the input's widest gap."""
    ripple = np.zeros((len(config.inputs), len(system.c)))
    for j, signal in enumerate(config.inputs):
        if widths := [high - low for low, high in gaps(signal)]:
            speeds = np.abs(np.linalg.eigvals(system.a))
            time_constants = (1 / speeds[speeds > 1e-6 * speeds.max()]).sum()
            pulse = pulse_length(signal, config.sample_time)
            at_its_end = discretise(system.a, system.b, pulse)[1][:, j]
            later = np.geomspace(pulse / 3, max(time_constants, 3 * pulse), _TIMES).tolist()
            responses = [system.c @ discretise(system.a, system.b, time)[0] @ at_its_end for time in later]
            ripple[j] = max(widths) * np.abs([system.c @ at_its_end + system.d[:, j], *responses]).max(axis=0)
    return ripple

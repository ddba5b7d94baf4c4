"""How far a signal must swing because an input cannot take the value that it needs. Values are in ranges."""

from itertools import pairwise

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._signal import Input
from ...model._linear import discretise
from ...model._structure import LinearSystem
from ...native._linalg import ROUNDING

_TIMES = 12
_LONGEST = 50  # times its shortest pulse: a longer cycle has about the same ripple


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


def least_swings(config: Config, system: LinearSystem, needed: Array) -> Array:
    """By signal, how far it falls below its mean and rises above it, in the shortest cycle that gives those inputs."""
    swings, h = np.zeros((len(system.c), 2)), config.sample_time
    for j, signal in enumerate(config.inputs):
        for low, high in (gap for gap in gaps(signal) if gap[0] < needed[j] < gap[1]):
            duty, least = (needed[j] - low) / (high - low), max(h, signal.min_hold)
            run, pause = (max(least, time if low == 0 else 0.0) for time in (signal.min_on_time, signal.min_off_time))
            shares = np.clip([duty, 1 - duty], 1 / _LONGEST, None)
            durations, steps = max(run / shares[0], pause / shares[1]) * shares, (high - low) * shares[::-1] * [1, -1]
            parts = [discretise(system.a, system.b[:, [j]], each / _TIMES) for each in durations]
            transition, forced, visited = np.eye(len(system.a)), np.zeros(len(system.a)), []
            for (by_state, by_input), step in zip(parts, steps, strict=True):
                for _ in range(_TIMES):
                    transition, forced = by_state @ transition, by_state @ forced + by_input[:, 0] * step
                    visited.append((transition, forced, step))
            start = np.linalg.lstsq(np.eye(len(forced)) - transition, forced, rcond=ROUNDING)[0]
            signals = np.array([system.c @ (f @ start + x) + system.d[:, j] * step for f, x, step in visited])
            mean = np.repeat(shares / shares.sum() / _TIMES, _TIMES) @ signals
            swings += np.column_stack([mean - signals.min(axis=0), signals.max(axis=0) - mean])
    return swings

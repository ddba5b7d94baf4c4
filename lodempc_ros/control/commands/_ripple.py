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


def shortest_cycle(signal: Input, needed: float, sample_time: float) -> tuple[Array, Array] | None:
    """The seconds above and below the `needed` value that give it on average, and the input's distances from it then.

    None if the input can take that value.
    """
    for low, high in (gap for gap in gaps(signal) if gap[0] < needed < gap[1]):
        shares = np.clip(np.array([needed - low, high - needed]) / (high - low), 1 / _LONGEST, None)
        times = (signal.min_on_time, signal.min_off_time) if low == 0 else (0.0, 0.0)
        period = (np.maximum(times, max(sample_time, signal.min_hold)) / shares).max()
        return period * shares, (high - low) * shares[::-1] * [1, -1]
    return None


def least_swings(config: Config, system: LinearSystem, needed: Array) -> Array:
    """By signal, how far it falls below its mean and rises above it, in the steady state of those shortest cycles."""
    swings = np.zeros((len(system.c), 2))
    for j, signal in enumerate(config.inputs):
        if cycle := shortest_cycle(signal, needed[j], config.sample_time):
            durations, inputs = np.repeat(cycle[0] / _TIMES, _TIMES), np.repeat(cycle[1], _TIMES)
            transitions, forced = [np.eye(len(system.a))], [np.zeros(len(system.a))]
            for duration, value in zip(durations, inputs, strict=True):
                by_state, by_input = discretise(system.a, system.b, duration)
                transitions.append(by_state @ transitions[-1])
                forced.append(by_state @ forced[-1] + by_input[:, j] * value)
            start = np.linalg.lstsq(transitions[0] - transitions[-1], forced[-1], rcond=ROUNDING)[0]
            states = np.array(transitions) @ start + forced
            states -= durations @ (states[1:] + states[:-1]) / 2 / durations.sum()  # an integrator may start anywhere
            signals = states[1:] @ system.c.T + np.outer(inputs, system.d[:, j])
            swings += np.column_stack([-signals.min(axis=0), signals.max(axis=0)])
    return swings

"""Whether each input runs or is off, and for how many samples its `min_on_time` or `min_off_time` keeps it so."""

import math
from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ...config._signal import Input
from ...native._linalg import ROUNDING
from ...native._stateful import Stateful


class Cycling(Stateful):
    """Attributes, by input and in the rig's units. An input that does not cycle counts as always running.

    least, threshold: the lowest value at which it runs, and the value above which it counts as running.
    dwell_times: the least samples of a pause, and of a run.
    running, age: its state in the last sample, and for how many samples it had been so by that sample's end.
    will_run: its state with the command that is being made.
    """

    def __init__(self, inputs: Sequence[Input], sample_time: float) -> None:
        self.cycles = np.array([signal.cycles for signal in inputs], dtype=np.int64)
        self.least = np.array([signal.least_running if signal.cycles else signal.min for signal in inputs], dtype=float)
        self.threshold = np.array([(s.min + s.least_running) / 2 if s.cycles else -math.inf for s in inputs])
        seconds = np.array([[signal.min_off_time, signal.min_on_time] for signal in inputs])
        self.dwell_times = np.maximum(np.ceil(seconds / sample_time - ROUNDING), 1.0)
        self.running = np.array([signal.initial for signal in inputs] > self.threshold, dtype=np.int64)
        self.age, self.will_run = np.full(len(inputs), math.inf), self.running.copy()
        self.keep("running", "age")
        self.pack()


def samples_locked(w: Cycling, j: int, acted: float) -> float:
    """Kernel: before a sample is counted, how many more commands must keep the state of what `acted` in it."""
    return max(w.dwell_times[j, is_running(w, j, acted)] - _age_after(w, j, acted), 0.0)


def count_sample(w: Cycling, acted: Array) -> None:
    """Kernel: a sample has passed in which these values acted. They may be an operator's or the interlock's."""
    for j in range(len(acted)):
        w.age[j], w.running[j] = _age_after(w, j, acted[j]), is_running(w, j, acted[j])


def _age_after(w: Cycling, j: int, acted: float) -> float:
    return w.age[j] + 1.0 if is_running(w, j, acted) == w.running[j] else 1.0


def is_locked(w: Cycling, j: int) -> bool:
    """Kernel: whether the next command must keep input j's state."""
    return w.age[j] < w.dwell_times[j, w.running[j]]


def choose_state(w: Cycling, j: int, wanted: float) -> None:
    """Kernel: `will_run`, for the `wanted` value."""
    w.will_run[j] = w.running[j] if is_locked(w, j) else is_running(w, j, wanted)


def is_running(w: Cycling, j: int, value: float) -> int:
    """Kernel."""
    return 1 if value > w.threshold[j] else 0

"""Whether a reading can be believed. All values are in ranges, and times in samples."""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..config._signal import Sensor
from ..native._workspace import Workspace

# What a reading is.
BELIEVED, JUMPED, DOUBTED, MISSING = 0, 1, 2, 3
# A sensor's faults.
NONE, OUT_OF_RANGE, DEAD, NO_ANSWER, NO_EFFECT = 0, 1, 2, 3, 4

_FAR = 0.2  # beyond the limits. A broken 4-20 mA loop reads 0.25 below them.
_MODEL_ERROR = 0.3  # of how far beyond the limits the model has the rig
_ABSURD = 1e3
_STRIKES = 2.0  # readings in a row that may be spikes


class Belief(Workspace):
    """Attributes, by sensor:

    idle: the least and the most that a rig may read which was left at its safe inputs before the start.
    modelled: one for all. Where the model is only a guess, as while exciting, only a reading's range is checked.
    faults: why it is not believed at all, or NONE.
    silence: the time since it gave a number.
    last, suspect: its latest reading, and the surprise of the first in a run of doubted ones.
    blamed: the reading at which its fault was found.
    """

    def __init__(
        self, sensors: Sequence[Sensor], idle: Array, sample_time: float, patience: float, modelled: bool
    ) -> None:
        self.modelled = np.array([modelled], dtype=np.int64)
        initial = np.array([(sensor.initial - sensor.min) / sensor.span for sensor in sensors])
        self.checked = np.array([sensor.checked for sensor in sensors], dtype=np.int64)
        self.lowest, self.highest = np.minimum(initial, 0.0) - _FAR, np.maximum(initial, 1.0) + _FAR
        self.idle = idle + np.array([[-_FAR], [_FAR]])
        self.periods = np.array([max(math.ceil(sensor.period / sample_time - 1e-9), 1.0) for sensor in sensors], float)
        self.patience = patience + 2 * (self.periods - 1)
        self.faults = np.zeros(len(sensors), dtype=np.int64)
        # A slow or late sensor is given time for its first reading. Any other has to speak before the inputs move.
        first = np.array([sensor.delay / sample_time for sensor in sensors]) + self.periods - 1
        self.silence = np.where(first > 0, -np.ceil(first - self.periods + 1), math.inf)
        self.fresh = np.ones(len(sensors), dtype=np.int64)  # there is no prediction to compare with
        self.last, self.suspect, self.strikes, self.blamed = np.zeros((4, len(sensors)))
        self.pack()


def judge(w: Belief, i: int, reading: float, expected: float, gate: float, life: float, wait: float) -> int:
    """Kernel: what sensor i's reading is.

    The rig cannot have moved further than `gate` from `expected`. A faulty sensor has recovered once it has moved
    by more than `life`. After a jump, it has `wait` readings to show any change.
    """
    w.silence[i] += 1.0
    if not abs(reading) < _ABSURD:
        if w.silence[i] > w.patience[i]:
            w.fresh[i] = 1
        return MISSING
    surprise, repeated = reading - expected, reading == w.last[i]
    w.silence[i], w.last[i] = 0.0, reading
    far = w.fresh[i] > 0 or not abs(surprise) <= gate
    left_idle = w.fresh[i] > 0 and w.faults[i] == NONE and w.idle[0, i] < reading and reading < w.idle[1, i]
    foreseen = abs(surprise) <= gate + _MODEL_ERROR * max(-expected, max(expected - 1.0, 0.0))
    if w.checked[i] and not (foreseen or left_idle) and (reading < w.lowest[i] or reading > w.highest[i]):
        w.strikes[i] += 1.0
        if w.strikes[i] > _STRIKES or w.fresh[i]:
            blame(w, i, OUT_OF_RANGE)
        return DOUBTED
    if w.faults[i]:
        if w.faults[i] == NO_EFFECT or abs(reading - w.blamed[i]) <= life:
            return DOUBTED
        w.faults[i], far = NONE, True
    elif far and not w.fresh[i]:
        w.strikes[i] += 1.0
        if w.strikes[i] == 1.0 or (w.strikes[i] <= _STRIKES and surprise / w.suspect[i] < 0.5):
            w.suspect[i] = surprise
            return DOUBTED
        if repeated and w.checked[i] and w.modelled[0]:
            if w.strikes[i] > wait:
                blame(w, i, DEAD)
            return DOUBTED
    w.strikes[i], w.fresh[i] = 0.0, 0
    return JUMPED if far else BELIEVED


def blame(w: Belief, i: int, fault: int) -> None:
    if w.checked[i] and w.faults[i] != NO_EFFECT and (w.modelled[0] or fault == OUT_OF_RANGE):
        w.faults[i], w.blamed[i] = fault, w.last[i]

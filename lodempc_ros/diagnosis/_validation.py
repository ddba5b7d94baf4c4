"""Sensor validation: is a reading normal, an outlier, or a sign of a fault? Values are in ranges, times in samples."""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._signal import Sensor
from ..native._linalg import ROUNDING
from ..native._stateful import Stateful

NORMAL, JUMP, REJECTED, MISSING = range(4)  # what a reading is. A jump is real, but far from the prediction.
NO_FAULT, OUT_OF_RANGE, DEAD, STUCK, NO_EFFECT = range(5)

CLEAR_MOVE = 0.05  # any working sensor shows a move of this size, and a dead one's noise does not
_FAR_OUTSIDE = 0.2  # beyond the limits. A broken 4-20 mA loop reads 0.25 below them.
_ABSURD = 1e3  # such a reading counts as missing
_MOST_OUTLIERS = 2.0  # in a row


class Validation(Stateful):
    """Attributes, by sensor:

    lowest, highest: its plausible range.
    idle_range: the least and the most that it may read if the rig was left at its safe inputs before the start.
    silence, timeouts: the time since it gave a number, and the longest that is allowed.
    reports_on_change, unreported: whether silence means that the last report holds, and for how long it has held.
    restarting: there is no prediction to compare its next reading with.
    outliers, first_outlier: how many readings in a row have been far from the prediction, and the first's innovation.
    out_of_range: how many readings have been implausible since the last that was accepted.
    may_recover: its next fault may end without a reset.
    faults, fault_readings: why it is not used at all, and what it read when that was found.

    Without a trusted model, as in an excitation run or under a PID, only a reading's range can be a fault.
    """

    def __init__(self, config: Config, sensors: Sequence[Sensor], idle_range: Array, timeout: float) -> None:
        low, span, initial = np.array([(sensor.min, sensor.span, sensor.initial) for sensor in sensors]).T
        self.model_trusted = np.array([config["controller.method"] not in ("excitation", "pid")], dtype=np.int64)
        self.checked = np.array([sensor.checked for sensor in sensors], dtype=np.int64)
        self.lowest = np.minimum((initial - low) / span, 0.0) - _FAR_OUTSIDE
        self.highest = np.maximum((initial - low) / span, 1.0) + _FAR_OUTSIDE
        self.idle_range = idle_range + np.array([[-_FAR_OUTSIDE], [_FAR_OUTSIDE]])
        periods, delays = np.array([(sensor.period, sensor.delay) for sensor in sensors]).T / config.sample_time
        self.periods = np.maximum(np.ceil(periods - ROUNDING), 1.0)
        self.timeouts = timeout + 2 * (self.periods - 1)
        # A slow or late sensor is given time for its first reading. Any other must give one before the inputs move.
        self.silence = np.where((delays > 0) | (self.periods > 1), -np.ceil(delays), math.inf)
        self.restarting, self.faults = np.ones(len(sensors), dtype=np.int64), np.zeros(len(sensors), dtype=np.int64)
        self.last, self.outliers, self.first_outlier, self.fault_readings = np.zeros((4, len(sensors)))
        self.out_of_range, self.may_recover = np.zeros(len(sensors)), np.ones(len(sensors), dtype=np.int64)
        self.reports_on_change = np.array([sensor.report_on_change > 0 for sensor in sensors], dtype=np.int64)
        self.unreported = np.full(len(sensors), math.inf)
        self.latching = np.array([config["controller.latch_faults"]], dtype=np.int64)
        self.keep("silence", "restarting", "faults", "outliers", "first_outlier", "out_of_range", "may_recover")
        self.keep("unreported")
        self.keep("last", "fault_readings", scale=span, offset=low)
        self.pack()


def reset_faults(w: Validation) -> None:
    """Kernel."""
    w.faults[:], w.may_recover[:] = NO_FAULT, 1
    w.outliers[:], w.out_of_range[:] = 0.0, 0.0


def hold_last_report(w: Validation, i: int, reading: float) -> float:
    """Kernel: the reading, or the last one if sensor i reports on change and its timeout has not passed."""
    if not w.reports_on_change[i]:
        return reading
    w.unreported[i] = 0.0 if abs(reading) < _ABSURD else w.unreported[i] + 1.0
    if w.unreported[i] > w.timeouts[i]:
        w.silence[i] = max(w.silence[i], w.timeouts[i])
    return w.last[i] if 0.0 < w.unreported[i] <= w.timeouts[i] else reading


def validate(w: Validation, i: int, reading: float, predicted: float, gate: float, noise: float, wait: float) -> int:
    """Kernel: what sensor i's reading is.

    The rig cannot be further than `gate` from the prediction. `noise` is how far its noise reaches. After a jump, it
    has `wait` readings in which to show any change.
    """
    w.silence[i] += 1.0
    if not abs(reading) < _ABSURD:
        if w.silence[i] > w.timeouts[i]:
            w.restarting[i] = 1
        return MISSING
    innovation, repeated = reading - predicted, reading == w.last[i]
    w.silence[i], w.last[i] = 0.0, reading

    if _is_out_of_range(w, i, reading, predicted, gate):
        w.out_of_range[i], w.outliers[i] = w.out_of_range[i] + 1.0, 0.0
        if w.out_of_range[i] > _MOST_OUTLIERS or w.restarting[i]:
            raise_fault(w, i, OUT_OF_RANGE)
        return REJECTED
    faulty, far = w.faults[i] != NO_FAULT, not abs(innovation) <= gate
    if faulty and not _shows_recovery(w, i, reading, noise):
        w.outliers[i] = 0.0
        return REJECTED
    if far and (faulty or not w.restarting[i]) and not _confirms_jump(w, i, innovation, repeated, wait):
        return REJECTED
    if faulty:
        w.faults[i], w.may_recover[i] = NO_FAULT, 0
    result = JUMP if far or faulty or w.restarting[i] else NORMAL
    w.outliers[i], w.out_of_range[i], w.restarting[i] = 0.0, 0.0, 0
    return result


def is_suspect(w: Validation, i: int) -> bool:
    """Kernel: whether sensor i's last reading was set aside."""
    return w.outliers[i] + w.out_of_range[i] > 0.0


def _shows_recovery(w: Validation, i: int, reading: float, noise: float) -> bool:
    """Noise is no sign of life, so the reading must have clearly left the value at which the fault was found."""
    may_recover = w.may_recover[i] > 0 and not w.latching[0] and w.faults[i] != NO_EFFECT
    return may_recover and abs(reading - w.fault_readings[i]) > CLEAR_MOVE + 2.0 * noise


def _is_out_of_range(w: Validation, i: int, reading: float, predicted: float, gate: float) -> bool:
    """Far outside the limits, where neither the model nor idle inputs would have taken the rig."""
    if not w.checked[i] or w.lowest[i] <= reading <= w.highest[i]:
        return False
    model_error = 0.5 * max(-predicted, predicted - 1.0, 0.0)  # outside the limits, the model is not to be relied on
    foreseen = abs(reading - predicted) <= gate + model_error
    left_idle = w.restarting[i] > 0 and w.faults[i] == NO_FAULT and w.idle_range[0, i] < reading < w.idle_range[1, i]
    return not (foreseen or left_idle)


def _confirms_jump(w: Validation, i: int, innovation: float, repeated: bool, wait: float) -> bool:
    """A jump is real if a second reading agrees with the first, or a third is far off too, and the sensor is alive."""
    w.outliers[i] += 1.0
    agrees = w.outliers[i] > 1.0 and innovation / w.first_outlier[i] >= 0.5
    if not agrees and w.outliers[i] <= _MOST_OUTLIERS:
        w.first_outlier[i] = innovation
        return False
    if repeated and w.checked[i] and w.model_trusted[0]:
        if w.outliers[i] > wait:
            raise_fault(w, i, DEAD)
        return False
    return True


def raise_fault(w: Validation, i: int, fault: int) -> None:
    """Kernel. NO_EFFECT lasts until a reset, so no other fault replaces it."""
    if w.checked[i] and w.faults[i] != NO_EFFECT and (w.model_trusted[0] or fault == OUT_OF_RANGE):
        w.faults[i], w.fault_readings[i] = fault, w.last[i]

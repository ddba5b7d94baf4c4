"""When a sensor with `report_on_change` speaks. It is handed the time, in the rig's seconds."""

import math

from ..config._config import Config
from ..config._keys.controller import data_timeout
from ..config._signal import Sensor

_SLACK = 1e-9


class Reporter:
    """Passes on a reading that has moved by `threshold` from the last report, or at all if that is 0.

    It also passes on one in each half of `controller.data_timeout`, as a sign of life.
    """

    def __init__(self, config: Config, sensor: Sensor, threshold: float) -> None:
        self._threshold = threshold * (1 - _SLACK)  # a coarse sensor may move by exactly this much
        between_readings = max(sensor.period, config.sample_time)
        self._patience = data_timeout(config) / 2 - between_readings + _SLACK * config.sample_time
        self._last, self._last_time = math.nan, -math.inf

    def report(self, time: float, reading: float) -> float:
        """The reading, or NaN if the sensor stays silent."""
        if not math.isfinite(reading):
            return math.nan
        has_moved = reading != self._last and abs(reading - self._last) >= self._threshold
        if not has_moved and time - self._last_time <= self._patience:
            return math.nan
        self._last, self._last_time = reading, time
        return reading

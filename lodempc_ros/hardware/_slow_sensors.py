"""When the sensors that have a `period` are read. It is handed the sample's number."""

import math
from collections.abc import Mapping

from ..config._config import Config


class SlowSensorSchedule:
    """A slow sensor is asked in every sample from when it is due until it has given a reading."""

    def __init__(self, config: Config) -> None:
        self._strides = {sensor.name: sensor.period / config.sample_time for sensor in config.sensors if sensor.period}
        self._next = dict.fromkeys(self._strides, 0.0)

    def due(self, sample: int) -> list[str]:
        return [name for name, due in self._next.items() if sample >= due - 1e-6]

    def note(self, sample: int, readings: Mapping[str, float]) -> None:
        """A period need not be a whole number of samples. After a late reading, it counts from that reading."""
        for name, due in self._next.items():
            if math.isfinite(readings.get(name, math.nan)):
                self._next[name] = (due if sample < due + 1 else sample) + self._strides[name]

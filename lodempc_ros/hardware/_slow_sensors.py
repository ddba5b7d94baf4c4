"""When the sensors that have a `period` are read. It is handed the sample's number."""

import math
from collections.abc import Mapping

from ..config._config import Config

_REPORT_LIFETIME = 3  # samples


def slow_lifetimes(config: Config) -> dict[str, float]:
    """For each sensor that is slow or reports on change, the seconds for which a reading that came unasked is kept."""
    lifetimes = {sensor.name: sensor.period for sensor in config.sensors if sensor.period}
    for sensor in config.sensors:
        if sensor.report_on_change:  # it is not sent again, so it must last until a sample takes it
            lifetimes[sensor.name] = max(sensor.period, _REPORT_LIFETIME * config.sample_time)
    return {name: lifetime / config["run.speed"] for name, lifetime in lifetimes.items()}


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

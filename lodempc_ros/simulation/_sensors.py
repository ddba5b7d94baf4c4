"""The simulated sensors: late, slow, noisy, coarse, and now and then silent, wild, stuck or frozen."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..config._config import Config
from ..config._signal import Sensor
from ._reporting import Reporter

_SLACK = 1e-9  # of a sample


class Channel:
    """One sensor. If it is late or slow, its readings come at whole samples, and each is taken `delay` before.

    Attributes:
        fixed: what it reads while it is stuck or frozen.
        is_silent: whether it sends nothing.
        last: what it has last reported.
    """

    def __init__(self, config: Config, sensor: Sensor) -> None:
        self.name, self.span = sensor.name, sensor.span
        self.noise = config.values.get(f"plant.noise.{sensor.name}", sensor.noise)
        self.resolution = config[f"plant.resolution.{sensor.name}"]
        self._delay = config.values.get(f"plant.delay.{sensor.name}", sensor.delay)
        self._sample, self._samples_apart = config.sample_time, max(1.0, sensor.period / config.sample_time)
        self.is_prompt = not self._delay and self._samples_apart == 1
        self.fixed: float | None = None
        self.is_silent = False
        self.last: float | None = None
        self._reporter = Reporter(config, sensor, sensor.report_on_change) if sensor.report_on_change else None
        self._taken = 0
        self._queue: deque[tuple[float, float]] = deque()  # when it comes, and its value

    @property
    def next_taking(self) -> float:
        return self._arrival() - self._delay

    def take(self, value: float) -> None:
        self._forget(self.next_taking)
        self._queue.append((self._arrival(), value))
        self._taken += 1

    def value(self, time: float) -> float:
        """The value that came within the last sample, or NaN."""
        self._forget(time)
        arrival, value = self._queue[0]
        return value if time - arrival < (1 - _SLACK) * self._sample else math.nan

    def report(self, time: float, reading: float) -> float:
        """What it sends for this reading: NaN if it reports on change, and has nothing to say."""
        reading = reading if self.fixed is None else self.fixed
        if self._reporter and math.isnan(self._reporter.report(time, reading)):
            return math.nan
        self.last = reading
        return reading

    def _arrival(self) -> float:
        return math.ceil(self._taken * self._samples_apart - 1e-6) * self._sample

    def _forget(self, time: float) -> None:
        while len(self._queue) > 1 and self._queue[1][0] <= time + _SLACK * self._sample:
            self._queue.popleft()


class Sensors:
    """Turns what the sensors feel into readings."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.channels = {sensor.name: Channel(config, sensor) for sensor in config.sensors}
        self._random = np.random.default_rng(config["plant.seed"])
        self._faults = config["plant.loss"], config["plant.spikes"], config["plant.spike_size"]
        self._deaf_until = 0.0

    def change(self, event: str, time: float, felt: Mapping[str, float]) -> None:
        """Apply the sensor faults below the key `event`."""
        config = self._config
        self._deaf_until = max(self._deaf_until, time + (config[f"{event}.dropout"] or 0.0))
        for name in self.channels.keys() & config[f"{event}.mended"]:
            self.channels[name].fixed, self.channels[name].is_silent = None, False
        for name in config[f"{event}.silent"]:
            self.channels[name].is_silent = True
        for name in config[f"{event}.frozen"]:
            channel = self.channels[name]
            channel.fixed = felt[name] if channel.last is None else channel.last
        for name, value in config.section(f"{event}.stuck").items():
            self.channels[name].fixed = value

    def read(self, time: float, felt: Mapping[str, float]) -> dict[str, float]:
        """The random numbers are drawn whatever is read, so that a fault leaves the other sensors' noise as it was."""
        loss, spikes, spike_size = self._faults
        lost = (loss and self._random.random() < loss) or time < self._deaf_until - _SLACK * self._config.sample_time
        readings = {}
        for name, channel in self.channels.items():
            error = channel.noise * self._random.standard_normal() if channel.noise else 0.0
            if spikes and self._random.random() < spikes:
                error += math.copysign(spike_size * channel.span, self._random.random() - 0.5)
            reading = (felt[name] if channel.is_prompt else channel.value(time)) + error
            if lost or channel.is_silent or not math.isfinite(reading):
                readings[name] = math.nan
                continue
            if channel.resolution:
                reading -= math.remainder(reading, channel.resolution)
            readings[name] = channel.report(time, reading)
        return readings

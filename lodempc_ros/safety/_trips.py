"""The sensors' trip limits, and when the bypass of one ends."""

import math
from dataclasses import dataclass
from functools import cached_property

from ..config._config import Config
from ..config._keys.bridge import trip_limits
from ..config._signal import Sensor

_MARGIN, _NOISE_PEAK = 0.02, 4.0  # of the range, and standard deviations: a reading that has moved so far has moved
_LEAST_SECONDS, _LEAST_SAMPLES = 600.0, 100  # of the rig's time, for which a bypass may last


@dataclass(frozen=True)
class Trip:
    """`side` is 1 for a `trip_max`, and -1 for a `trip_min`."""

    sensor: Sensor
    side: int
    limit: float

    @cached_property
    def title(self) -> str:
        """The cause of its stop begins with this."""
        side = "above" if self.side > 0 else "below"
        return f"{self.sensor.label} is {side} its trip limit of {self.sensor.describe(self.limit)}"

    def excess(self, reading: float) -> float:
        """Positive beyond the limit."""
        return self.side * (reading - self.limit)


def list_trips(config: Config) -> list[Trip]:
    limits = (
        (s, side, limit) for s in config.sensors for side, limit in zip((-1, 1), trip_limits(config, s), strict=True)
    )
    return [Trip(*each) for each in limits if math.isfinite(each[2])]


def bypass_time(config: Config) -> float:
    """In seconds of the rig's time."""
    return max(_LEAST_SECONDS, _LEAST_SAMPLES * config.sample_time)


class Bypass:
    """It lets a signal come back from beyond its trip limit, and nothing else."""

    def __init__(self, trip: Trip, deadline: float) -> None:
        self._trip, self._deadline, self._least_excess = trip, deadline, math.inf

    def why_over(self, reading: float, now: float, *, is_driven: bool) -> str:
        """Empty while it lasts. A signal that moves away while the inputs are at `safe` is none of their doing."""
        sensor, excess = self._trip.sensor, self._trip.excess(reading)
        margin = _MARGIN * sensor.span + _NOISE_PEAK * sensor.noise
        self._least_excess = min(self._least_excess, excess) if is_driven else excess
        if excess < -margin:
            return f"{sensor.label} is back within that limit"
        if excess > max(self._least_excess, 0.0) + margin:
            return f"{sensor.label} is moving away from that limit"
        return "its time is up" if now > self._deadline else ""

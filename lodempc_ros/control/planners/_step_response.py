"""What one sensor shows of the present step, without a model. 0 and 1 are the bounds that the test must keep."""

import math
from bisect import bisect_left
from collections import deque
from statistics import median

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.excitation import bounds
from ...config._signal import Sensor

NEAR, CLEAR = 0.05, 0.2  # from a limit: where a signal that approaches it stops a step, and where the test goes on
_LEAST_MOVE = 0.005  # beyond the noise, for a response
_SETTLED = 0.15  # of a response, in its second half. A first-order lag has then made 97 % of its way.
_RAMP, _STRAIGHT = 0.15, 0.8  # a move of this size is a ramp if its slowest quarter has this share of the quickest
_TREND = 3.0  # standard errors of a slope
_BLOCKS = 16
_RECENT = 5  # readings that give the present value


class StepResponse:
    """Outliers are removed by a median of three readings.

    Attributes:
        interval: the seconds between readings.
        look_ahead: about how long the signal goes on moving after a step is taken back; None until that is known.
    """

    def __init__(self, config: Config, sensor: Sensor) -> None:
        self.sensor, self.interval = sensor, max(sensor.period, config.sample_time)
        self.look_ahead: float | None = None
        self._low, high = bounds(config, sensor)
        self._span = max(high - self._low, 1e-9 * sensor.span)
        self._noise = sensor.noise / self._span
        self._raw: deque[float] = deque(maxlen=200)
        self._times: list[float] = []
        self._values: list[float] = []
        self._start, self._origin, self._creep = 0.0, math.nan, 0.0
        self._overshoots = {1: 0.0, -1: 0.0}

    @property
    def value(self) -> float:
        return self._values[-1] if self._values else math.nan

    @property
    def change(self) -> float:
        """Since the step."""
        return float(np.mean(self._values[-_RECENT:])) - self._origin

    def add(self, time: float, reading: float) -> None:
        self._raw.append((reading - self._low) / self._span)
        if len(self._raw) >= 3:
            self._times.append(time)
            self._values.append(median((self._raw[-3], self._raw[-2], self._raw[-1])))
            if math.isnan(self._origin):
                self._origin = self._values[0]

    def measure_noise(self) -> None:
        """From the second differences, to which a smooth motion adds little. Call it before the first step."""
        if len(rough := np.abs(np.diff(self._raw, 2))):
            calm = rough[rough <= 3 * np.quantile(rough, 0.9)]
            self._noise = max(self._noise, math.sqrt(np.mean(calm**2) / 6))

    def begin(self, time: float, *, may_creep: bool) -> None:
        """A new step. With `may_creep`, what is left of the last motion does not count as its response."""
        blocks = self._blocks()
        self._creep = float(blocks[-1] - blocks[len(blocks) // 2]) if may_creep and len(blocks) else 0.0
        if self._values:
            self._origin = float(np.mean(self._values[-_RECENT:]))
        kept = bisect_left(self._times, self._start)
        del self._times[: max(kept - _RECENT, 0)], self._values[: max(kept - _RECENT, 0)]
        self._start = time

    def size(self) -> float:
        """How far it has clearly moved since the step, at the furthest; 0 if not at all."""
        moves = self._blocks() - self._origin
        return float(np.abs(moves).max()) if self._is_clear(moves).any() else 0.0

    def has_settled(self) -> bool:
        blocks, count = self._blocks(), len(self._values) - bisect_left(self._times, self._start)
        if not (size := self.size()):
            return True
        scatter = 3 * self._noise / math.sqrt(max(count / _BLOCKS, 1.0))
        tolerance = _SETTLED * size + min(scatter, _SETTLED * size / 2)  # more noise than that must first average out
        return bool(np.ptp(blocks[len(blocks) // 2 :]) <= tolerance)

    def drift(self, seconds: float) -> float:
        """How far it would go in a second, by its trend over the last so many. 0 if the noise may explain that."""
        first = bisect_left(self._times, self._times[-1] - seconds) if self._times else 0
        times, values = np.array(self._times[first:]), np.array(self._values[first:])
        if len(times) < _RECENT:
            return 0.0
        times -= times.mean()
        slope = abs(float(times @ values / (times @ times)))
        readings = 1 + float(np.ptp(times)) / self.interval  # a slow sensor's are repeated
        error = self._noise / (float(times.std()) * math.sqrt(readings))
        return slope if slope > _TREND * error else 0.0

    def is_ramp(self) -> bool:
        """Whether it has long moved at a steady rate, as an integrator does."""
        blocks = self._blocks()
        if len(blocks) < _BLOCKS or self.size() < _RAMP:
            return False
        quarters = np.diff(blocks[3::4]) * np.sign(self.change)
        return bool(quarters.min() >= _STRAIGHT * quarters.max() > 0)

    def learn_look_ahead(self, time: float) -> None:
        """At the end of a step: the time to a quarter of its response, which includes the dead time."""
        if size := self.size():
            blocks = np.abs(self._blocks() - self._origin)
            self.look_ahead = (time - self._start) * (int(np.argmax(blocks >= size / 4)) + 1) / len(blocks)

    def learn_overshoot(self, side: int) -> None:
        """At the end of a pause: how far it went on towards that bound."""
        since = self._values[max(bisect_left(self._times, self._start) - 1, 0) :]
        self._overshoots[side] = max(side * (value - since[0]) for value in since)

    def room(self, side: int) -> float:
        """To the upper bound if `side` is 1, and to the lower if it is -1."""
        return 1 - self.value if side > 0 else self.value

    def approached_side(self, time: float) -> int:
        """The bound that it would come near if it moved as far again as in the look-ahead, or overshot as before."""
        if not self._values:
            return 0
        window = (self.look_ahead or (time - self._start) / 2) + 3 * self.interval
        first = min(bisect_left(self._times, time - window), len(self._values) - 1)
        earlier = self._values[first :: 1 + (len(self._values) - first) // _BLOCKS]
        for side, furthest in ((1, min(earlier)), (-1, max(earlier))):
            recent = side * (self.value - furthest)
            if self.room(side) - max(recent, self._overshoots[side]) < NEAR:
                move = self.change
                if recent > NEAR + 5 * self._noise or (side * move > 0 and self._is_clear(np.array(move))):
                    return side
        return 0

    def _is_clear(self, moves: Array) -> Array:
        least = _LEAST_MOVE + 2.5 * self._noise
        return np.asarray((moves > max(self._creep, 0.0) + least) | (moves < min(self._creep, 0.0) - least))

    def _blocks(self) -> Array:
        """The means of equal parts of the readings since the step."""
        values = np.array(self._values[bisect_left(self._times, self._start) :])
        if len(values) <= _BLOCKS:
            return values
        edges = np.arange(_BLOCKS + 1) * len(values) // _BLOCKS
        return np.add.reduceat(values, edges[:-1]) / np.diff(edges)

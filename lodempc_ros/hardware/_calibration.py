"""Between a device's raw numbers and the rig's units."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable

from ..config._config import Config
from ..config._signal import Input, Signal


class Calibration:
    """A straight line, or a table whose end segments are extended: a level beyond the table must still trip."""

    def __init__(self, config: Config, name: str) -> None:
        prefix = f"bridge.channels.{name}"
        self._scale, self._offset = config[f"{prefix}.scale"], config[f"{prefix}.offset"]
        self._raw, self._values = config[f"{prefix}.calibration.raw"], config[f"{prefix}.calibration.value"]

    def value(self, raw: float) -> float:
        if not math.isfinite(raw):
            return math.nan
        return _interpolate(raw, self._raw, self._values) if self._raw else raw * self._scale + self._offset

    def raw(self, value: float) -> float:
        """Within a dead band, the raw number nearest to 0."""
        if not self._raw or not math.isfinite(value):
            return (value - self._offset) / self._scale
        order = 1 if self._values[0] < self._values[-1] else -1
        values, raw = self._values[::order], self._raw[::order]
        same = raw[bisect_left(values, value) : bisect_right(values, value)]
        return min(max(0.0, min(same)), max(same)) if same else _interpolate(value, values, raw)


def raw_limits(config: Config, signal: Signal) -> list[float]:
    """The lower first."""
    return sorted(map(Calibration(config, signal.name).raw, (signal.min, signal.max)))


def lost_level(config: Config, signal: Input, carry: Callable[[float], float]) -> str:
    """Which level would not arrive as itself, if any. `carry` gives the raw number that arrives for one written."""
    calibration = Calibration(config, signal.name)
    for level in signal.levels:
        arrives = calibration.value(carry(calibration.raw(level)))
        if signal.snap(arrives) != level:
            return f"the level {level:g} would arrive as {arrives:g}"
    return ""


def _interpolate(x: float, xs: tuple[float, ...], ys: tuple[float, ...]) -> float:
    k = min(max(bisect_left(xs, x), 1), len(xs) - 1)
    if xs[k] == xs[k - 1]:  # beyond a flat end
        return ys[k - 1] if x < xs[k] else ys[k]
    return ys[k - 1] + (x - xs[k - 1]) * (ys[k] - ys[k - 1]) / (xs[k] - xs[k - 1])

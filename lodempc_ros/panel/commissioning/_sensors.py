"""Step 2: the known points of each sensor, and its noise."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from ...commissioning._calibration import LARGEST, Calibrated, Point, calibrate, mean_and_noise
from ...config._errors import InputError, shorten
from ...config._numbers import plain_number
from ...config._ownership import BRIDGE
from ...config._signal import Sensor
from .._watch import Watch

_MOST_POINTS = 50
_READINGS, _FEWEST_READINGS, _LONGEST = 20, 5, 60.0  # a slow sensor gives fewer, so as to take that many seconds


class Sensors:
    """Its methods raise InputError."""

    def __init__(self, watch: Watch, progress: Callable[[str, int, int | None], object]) -> None:
        self._watch, self._progress = watch, progress
        self._points: dict[str, list[Point]] = {sensor.name: [] for sensor in watch.config.sensors}

    def find(self, name: object) -> Sensor:
        for sensor in self._watch.config.sensors:
            if sensor.name == name:
                return sensor
        raise InputError(f"the rig has no sensor {shorten(name)}.")

    async def add_point(self, sensor: Sensor, value: float, raw: float | None) -> str:
        """Without `raw`, it is measured."""
        if not self._watch.report(BRIDGE):
            raise InputError("only the bridge has raw values to calibrate, and none has been found.")
        if max(abs(value), abs(raw or 0.0)) > LARGEST:
            raise InputError(f"no sensor gives numbers beyond {LARGEST:g}.")
        if len(self._points[sensor.name]) >= _MOST_POINTS:
            raise InputError(f"{sensor.label} has {_MOST_POINTS} points already.")
        raw, noise = await self._average(sensor, raw=True) if raw is None else (raw, None)
        self._points[sensor.name].append(Point(raw, value, noise))
        return f"Raw {plain_number(raw, 6)} is {sensor.describe(value)}."

    def remove_point(self, sensor: Sensor, raw: object, value: object) -> str:
        self._points[sensor.name] = [
            each for each in self._points[sensor.name] if (each.raw, each.value) != (raw, value)
        ]
        return "Removed."

    def calibration(self, sensor: Sensor) -> Calibrated:
        return calibrate(sensor, self._points[sensor.name])

    async def noise(self, sensor: Sensor) -> float:
        return float(f"{(await self._average(sensor, raw=False))[1]:.2g}")

    def describe(self, sensor: Sensor) -> dict[str, Any]:
        points, result, warnings = self._points[sensor.name], "", []
        try:
            if len(points) > 1:
                found = self.calibration(sensor)
                result, warnings = found.description, found.warnings
        except InputError as error:
            warnings = [str(error)]
        return {"points": [vars(point) for point in points], "result": result, "warnings": warnings}

    async def _average(self, sensor: Sensor, *, raw: bool) -> tuple[float, float]:
        watch, values = self._watch, list[float]()
        count = min(max(round(_LONGEST / watch.period(sensor)), _FEWEST_READINGS), _READINGS)
        listeners, heard = watch.raw_listeners if raw else watch.listeners, time.monotonic()

        def take(name: str, value: float) -> None:
            nonlocal heard
            if name == sensor.name:
                values.append(value)
                heard = time.monotonic()

        listeners.append(take)
        try:
            while len(values) < count:
                if time.monotonic() - heard > watch.patience(sensor):
                    raise InputError(f"{sensor.label} gives no readings.")
                self._progress(f"Reading {sensor.label}", len(values), count)
                await asyncio.sleep(0.02)
        finally:
            listeners.remove(take)
        return mean_and_noise(values)

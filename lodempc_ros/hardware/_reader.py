"""Takes a sample from the device: its sensors, its switches, and the inputs' real values."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

from ..config._config import Config
from ._calibration import Calibration
from ._driver import (
    DeviceError,
    Driver,
    HandoverDriver,
    LostReadingsError,
    OwnDriver,
    SilentConnectionError,
    freshness,
    reply_timeout,
)
from ._slow_sensors import SlowSensorSchedule

_LONGEST_PAUSE = 16  # samples for which a signal that gives no answer is not asked


@dataclass
class Sample:
    """`readings` has the sensors and the switches. `errors` are faults of the device, not of an optional signal."""

    readings: dict[str, float] = field(default_factory=dict)
    readbacks: dict[str, float] = field(default_factory=dict)
    errors: list[Exception] = field(default_factory=list)


class Reader:
    """A slow sensor and an optional signal are each read by themselves, so that one that fails costs no other a sample.

    The optional signals are the readbacks, and the sensors that the rig can do without. One that leaves the bridge
    waiting is asked less and less often, since each wait delays the sample.

    Attributes:
        lost: for each optional signal whose last read has failed, why.
    """

    def __init__(
        self, config: Config, driver: Driver, calibrations: Mapping[str, Calibration], raw: dict[str, float]
    ) -> None:
        self._driver, self._calibrations, self._raw = driver, calibrations, raw
        self._switches, self._slow_sensors = config.names("bridge.switches"), SlowSensorSchedule(config)
        self._every_sample = [sensor.name for sensor in config.sensors if not sensor.period] + self._switches
        self._freshness, self._timeout = freshness(config), reply_timeout(config)
        self.lost: Mapping[str, str] = {}
        self._pauses: dict[str, tuple[int, int]] = {}  # its length, and the sample at which it ends

    def take(self, number: int, dispensable: set[str], inputs: Iterable[str], *, is_there: bool) -> Sample:
        """`inputs` are read back. With `is_there`, it is no fault of the device if all optional signals fail."""
        sample, due, driver = Sample(), self._slow_sensors.due(number), self._driver
        optional: dict[str, Callable[[], None]] = {}
        if isinstance(driver, OwnDriver):
            groups = [self._every_sample, *([name] for name in due)]
            optional = {n: partial(self._read, [n], sample) for group in groups for n in group if n in dispensable}
            groups = [[name for name in group if name not in optional] for group in groups]
        else:
            groups = [[*self._every_sample, *due]]
        if isinstance(driver, HandoverDriver):
            optional |= {name: partial(self._read_back, driver, name, sample) for name in inputs}
        try:
            for names in groups:
                try:
                    self._read(names, sample)
                except DeviceError as error:
                    sample.errors.append(error)
            self._read_optional(number, optional, sample, is_there=is_there)
        except OSError as error:
            sample.errors.append(error)
        self._slow_sensors.note(number, sample.readings)
        return sample

    def _read_optional(
        self, number: int, reads: Mapping[str, Callable[[], None]], sample: Sample, *, is_there: bool
    ) -> None:
        paused = {name: pause for name, pause in self._pauses.items() if name in reads and number < pause[1]}
        errors: dict[str, Exception] = {}
        for name in (name for name in reads if name not in paused):
            started = time.monotonic()
            try:
                reads[name]()
            except (DeviceError, SilentConnectionError) as error:
                errors[name] = error
                if time.monotonic() - started >= self._timeout:
                    length = min(2 * self._pauses[name][0], _LONGEST_PAUSE) if name in self._pauses else 1
                    paused[name] = length, number + length
        if sample.readings or sample.readbacks or is_there:
            self.lost = {name: why for name, why in self.lost.items() if name in paused}
            self.lost, self._pauses = self.lost | {name: str(error) for name, error in errors.items()}, paused
        else:  # nothing shows that the device is there
            self.lost, self._pauses = {}, {}
            sample.errors += errors.values()

    def _read(self, names: list[str], sample: Sample) -> None:
        driver, started, lost = self._driver, time.monotonic(), ""
        try:
            raw: Mapping[str, float] = driver.read(names) if isinstance(driver, OwnDriver) else driver.read()
        except LostReadingsError as error:
            raw, names, lost = error.readings, list(error.readings), str(error)
        self._require_fresh(started)
        for name in names:
            self._raw[name] = value = float(raw.get(name, math.nan))
            sample.readings[name] = value if name in self._switches else self._calibrations[name].value(value)
        if lost:
            raise DeviceError(lost)

    def _read_back(self, driver: HandoverDriver, name: str, sample: Sample) -> None:
        started, raw = time.monotonic(), driver.read_back(name)
        self._require_fresh(started)
        if not math.isfinite(raw):
            raise DeviceError(f"the readback of {name} is not a finite number")
        sample.readbacks[name] = self._calibrations[name].value(raw)

    def _require_fresh(self, started: float) -> None:
        if (age := time.monotonic() - started) > self._freshness:
            raise DeviceError(f"reading the sensors took {age:.2g} s, so the values are no longer fresh")

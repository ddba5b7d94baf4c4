"""The bridge's thread that talks to the device, so that a device that hangs blocks nothing else."""

import contextlib
import math
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from functools import partial

from ..config._config import Config
from ..safety._interlock import RUNNING, Interlock
from ._calibration import Calibration
from ._channels import check_channels, wired
from ._driver import DeviceError, LostReadingsError, OwnDriver, freshness, load_driver, reply_timeout
from ._slow_sensors import SlowSensorSchedule

_POLL = 0.02  # seconds between looks at the interlock
_RETRY = 0.1
_WRITE_AGAIN = 0.5  # seconds, at most, after a write that the device has not confirmed
_LAST_ATTEMPTS = 3
_TIMEOUTS_TO_RESYNCHRONISE = 6


class Link:
    """Writes what the interlock allows, reads once per sample, and reconnects.

    Attributes:
        problem: the device's latest fault; empty while all is well.
        raw: the device's own numbers, as they were last read or written.
        confirmed: the inputs as the device has last taken them.
        is_confirming: whether it is connected, and has confirmed the last write.
        crash: the traceback of an internal error, which has ended the thread.
        ever_connected: whether the device has been reached at all.
        left_safe: whether the device took the safe values at the end.
    """

    def __init__(
        self, config: Config, interlock: Interlock, on_sample: Callable[[int, dict[str, float]], None]
    ) -> None:
        check_channels(config, calibrated=False)
        self.raw: dict[str, float] = {}
        self.problem, self.crash, self.left_safe = "connecting", "", False
        self._driver, self._interlock, self._on_sample = load_driver(config), interlock, on_sample
        self.calibrate(config)
        self._own = self._driver if isinstance(self._driver, OwnDriver) else None
        self._switches = config.names("bridge.switches")
        for name in self._switches:
            interlock.add_switch(name, config[f"bridge.switches.{name}.normal"])
        self._slow_sensors = SlowSensorSchedule(config)
        self._every_sample = [sensor.name for sensor in config.sensors if not sensor.period] + self._switches
        self._period = config.sample_time / config["run.speed"]
        self._refresh = min(self._period, interlock.timeout / 4)
        self._freshness = freshness(config)
        timeouts = _LAST_ATTEMPTS * (2 * len(config.inputs) + 2) + _TIMEOUTS_TO_RESYNCHRONISE
        self._patience = config["bridge.boot_time"] + timeouts * reply_timeout(config)
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="device", daemon=True)
        self._connected, self.ever_connected, self._good_at = False, False, 0.0
        self._written: dict[str, float] = {}
        self.confirmed: Mapping[str, float] = {}
        self._in_doubt = frozenset[str]()  # the inputs to which another value has been written since
        self.is_confirming = self._is_sure = False
        self._write_at, self._write_failed, self._beats = 0.0, False, 0
        self._start: float | None = None
        self._sample = 0

    def start(self) -> None:
        self._thread.start()

    def calibrate(self, config: Config) -> None:
        self._calibrations = {signal.name: Calibration(config, signal.name) for signal in wired(config)}

    def wake(self) -> None:
        """Look at the interlock now."""
        self._wake.set()

    def has_taken(self, name: str, value: float) -> bool:
        return name not in self._in_doubt and self.confirmed.get(name) == value

    def close(self) -> None:
        """Write the safe values and disconnect, or give up on a driver that hangs."""
        self._interlock.enable(False)
        self._closing.set()
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join(self._patience + 1.0)

    def _run(self) -> None:
        try:
            while not self._closing.is_set():
                self._wake.clear()
                self._cycle()
                due = _POLL if self._start is None else self._start + self._sample * self._period - time.monotonic()
                self._wake.wait(min(due, _POLL, self._refresh) if self._connected else _RETRY)
        except Exception:
            self.crash = traceback.format_exc()
        finally:
            self._leave()

    def _cycle(self) -> None:
        if not self._connected:
            self._attempt(self._connect)
        if self._connected and self._own:
            self._attempt(self._own.listen)
        (outputs, state), now = self._interlock.outputs(time.monotonic()), time.monotonic()
        must_be_sure = state != RUNNING
        is_due = now >= self._write_at or (must_be_sure and self.is_confirming and not self._is_sure)
        if self._connected and (outputs != self._written or is_due):
            self._write(outputs, must_be_sure=must_be_sure)  # again and again, in case it has rebooted
            self._write_at = now + (self._refresh if self.is_confirming else min(self._refresh, _WRITE_AGAIN))
        now = time.monotonic()
        if self._start is None or now >= self._start + self._sample * self._period:
            if self._start is not None:
                self._sample = max(self._sample, math.floor((now - self._start) / self._period))
            # Readings would let the run go on while an actuator is out of reach, so none is taken then.
            readings = self._take_sample(now) if self._connected and not self._write_failed else {}
            if self._start is not None:
                self._on_sample(self._sample, readings)
                self._sample += 1
        if self._connected and self.problem and now - self._good_at > 3 * self._interlock.timeout:
            self._disconnect()

    def _take_sample(self, now: float) -> dict[str, float]:
        """Each slow sensor is read by itself, so that one that fails costs the others no sample."""
        due = self._slow_sensors.due(self._sample)
        groups = [self._every_sample, *([name] for name in due)] if self._own else [[*self._every_sample, *due]]
        readings: dict[str, float] = {}
        done = [self._connected and self._attempt(partial(self._read, names, readings)) for names in groups]
        if readings or all(done):
            self._good_at, self._start = now, time.monotonic() if self._start is None else self._start
        if all(done):
            self.problem = ""
        self._slow_sensors.note(self._sample, readings)
        self._interlock.read({name: readings.pop(name) for name in self._switches if name in readings}, now)
        return readings

    def _attempt(self, action: Callable[[], object]) -> bool:
        try:
            action()
        except (DeviceError, OSError) as error:
            self.problem = str(error) or type(error).__name__
            if isinstance(error, OSError) or not self._connected:
                self._disconnect()
            return False
        return True

    def _connect(self) -> None:
        self._driver.open()
        self._connected, self.ever_connected, self._good_at, self._written = True, True, time.monotonic(), {}

    def _disconnect(self) -> None:
        self._connected = self.is_confirming = False
        with contextlib.suppress(DeviceError, OSError):
            self._driver.close()

    def _set(self, outputs: dict[str, float]) -> None:
        raw = {name: self._calibrations[name].raw(value) for name, value in outputs.items()}
        self._driver.write(raw)
        self.raw |= raw

    def _write(self, outputs: dict[str, float], *, must_be_sure: bool) -> None:
        """Some protocols do not answer a write. Making sure then takes a request, which a running loop is spared."""
        self._is_sure = self._is_sure and outputs == self._written
        self._in_doubt |= {name for name, value in outputs.items() if self.confirmed.get(name) != value}
        self._written, is_written = outputs, self._attempt(partial(self._set, outputs))
        self._write_failed = not (is_written and self._attempt(self._beat))  # otherwise the device had better stop
        if is_written and must_be_sure and not self._is_sure:
            self._is_sure = self._connected and self._attempt(self._confirm)
        self.is_confirming = is_written and (self._is_sure or not must_be_sure)
        if self.is_confirming:
            self.confirmed, self._in_doubt = outputs, frozenset()
        elif is_written:
            self._in_doubt = frozenset(outputs)

    def _beat(self) -> None:
        self._beats = self._beats % 32767 + 1
        self._driver.heartbeat(self._beats)

    def _read(self, names: list[str], readings: dict[str, float]) -> None:
        started, lost = time.monotonic(), ""
        try:
            raw: Mapping[str, float] = self._own.read(names) if self._own else self._driver.read()
        except LostReadingsError as error:
            raw, names, lost = error.readings, list(error.readings), str(error)
        if (age := time.monotonic() - started) > self._freshness:
            raise DeviceError(f"reading the sensors took {age:.2g} s, so the values are no longer fresh")
        for name in names:
            self.raw[name] = value = float(raw.get(name, math.nan))
            readings[name] = value if name in self._switches else self._calibrations[name].value(value)
        if lost:
            raise DeviceError(lost)

    def _confirm(self) -> None:
        if self._own:
            self._own.confirm()

    def _leave(self) -> None:
        self._interlock.enable(False)
        safe = self._interlock.outputs(0.0)[0]
        for _ in range(_LAST_ATTEMPTS * self.ever_connected):
            with contextlib.suppress(Exception):  # whatever is broken, try again
                if self._connected or self._attempt(self._connect):
                    self.left_safe = self._attempt(partial(self._set, safe)) and self._attempt(self._confirm)
            if self.left_safe:
                break
        self.left_safe |= not self.ever_connected
        self._disconnect()

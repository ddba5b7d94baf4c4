"""The bridge's thread that talks to the device, so that a device that hangs blocks nothing else."""

import contextlib
import math
import threading
import time
import traceback
from collections.abc import Callable

from ..config._config import Config
from ..config._keys.bridge import is_read_back, never_confirmed
from ..safety._interlock import Interlock
from ..safety._mode import SHADOW
from ._calibration import Calibration
from ._channels import check_channels, wired
from ._driver import DeviceError, HandoverDriver, OwnDriver, ReportingDriver, load_driver, reply_timeout
from ._reader import Reader, Sample
from ._writer import Writer

_POLL = 0.02  # seconds between looks at the interlock
_RETRY = 0.1
_LAST_ATTEMPTS = 3
_TIMEOUTS_TO_RESYNCHRONISE = 6


class Link:
    """Writes what the interlock allows, reads once per sample, and reconnects.

    Attributes:
        problem: the device's latest fault; empty while all is well.
        raw: the device's own numbers, as they were last read or written.
        readbacks: the inputs' real values in the latest sample.
        reporting: the driver, if only the device's reports confirm a write.
        crash: the traceback of an internal error, which has ended the thread.
        ever_connected: whether the device has been reached at all.
        left_safe: whether the device took what it had to be told at the end.
    """

    def __init__(
        self, config: Config, interlock: Interlock, on_sample: Callable[[int, dict[str, float]], None]
    ) -> None:
        check_channels(config, calibrated=False)
        self.raw: dict[str, float] = {}
        self.readbacks: dict[str, float] = {}
        self.problem, self.crash, self.left_safe = "connecting", "", False
        self._driver, self._interlock, self._on_sample = load_driver(config), interlock, on_sample
        self.can_read_back = isinstance(self._driver, HandoverDriver) and not never_confirmed(config)
        self.reporting = self._driver if isinstance(self._driver, ReportingDriver) else None
        self._calibrations: dict[str, Calibration] = {}
        self.calibrate(config)
        self._switches = config.names("bridge.switches")
        for name in self._switches:
            interlock.add_switch(name, config[f"bridge.switches.{name}.normal"])
        interlock.hear_device(-math.inf)
        self._inputs = [signal.name for signal in config.inputs if signal.name not in never_confirmed(config)]
        asked_for = [signal.name for signal in config.inputs if is_read_back(config, signal)]
        self._read_back = self._inputs if self.reporting else asked_for  # nothing else shows that an actuator is gone
        self._sensors = {sensor.name for sensor in config.sensors}
        self._period = config.sample_time / config["run.speed"]
        self._refresh = min(self._period, interlock.timeout / 4)
        self.reader = Reader(config, self._driver, self._calibrations, self.raw)
        self.writer = Writer(
            config, self._driver, interlock.modes, self._calibrations, self.raw, self._attempt, self._refresh
        )
        timeouts = _LAST_ATTEMPTS * (2 * len(config.inputs) + 3) + _TIMEOUTS_TO_RESYNCHRONISE
        self._patience = config["bridge.boot_time"] + timeouts * reply_timeout(config)
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="device", daemon=True)
        self._connected, self.ever_connected, self._good_at = False, False, 0.0
        self._start: float | None = None
        self._sample = 0

    def start(self) -> None:
        self._thread.start()

    def calibrate(self, config: Config) -> None:
        self._calibrations |= {signal.name: Calibration(config, signal.name) for signal in wired(config)}

    def wake(self) -> None:
        """Look at the interlock now."""
        self._wake.set()

    def close(self) -> None:
        """Leave the inputs and disconnect, or give up on a driver that hangs."""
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
        if not self._interlock.modes.informed:  # the rig may be in shadow, and opening a port can reset the device
            return
        if not self._connected:
            self._connect()
        if isinstance(self._driver, OwnDriver):
            self._attempt(self._driver.listen)
        wanted = self._interlock.decide(time.monotonic())
        if self._connected:
            self.writer.tend(wanted, time.monotonic())
        now = time.monotonic()
        if self._start is None or now >= self._start + self._sample * self._period:
            if self._start is not None:
                self._sample = max(self._sample, math.floor((now - self._start) / self._period))
            # Readings would let the run go on while an actuator is out of reach, so none is taken then.
            can_read = self._connected and not self.writer.has_failed
            sample = self._take_sample(now, in_shadow=wanted.state == SHADOW) if can_read else Sample()
            self.readbacks = sample.readbacks
            if self._start is not None:
                self._on_sample(self._sample, sample.readings)
                self._sample += 1
        if self._connected and self.problem and now - self._good_at > 3 * self._interlock.timeout:
            self._disconnect()

    def _take_sample(self, now: float, *, in_shadow: bool) -> Sample:
        inputs = self._inputs if in_shadow else self._read_back
        dispensable = self._interlock.dispensable
        if self.reporting:  # a write proves nothing, but a sensor that the rig needs will show if the device is gone
            is_there = not self._sensors <= dispensable
        else:
            is_there = self.can_read_back and self.writer.is_confirming and bool(self.writer.confirmed)
        sample = self.reader.take(self._sample, dispensable, inputs, is_there=is_there)
        for error in sample.errors:
            self._note(error)
        if sample.readings or not sample.errors:
            self._good_at, self._start = now, time.monotonic() if self._start is None else self._start
            self._interlock.hear_device(now)
        if not sample.errors:
            self.problem = ""
        readings = sample.readings
        self._interlock.read({name: readings.pop(name) for name in self._switches if name in readings}, now)
        return sample

    def _attempt(self, action: Callable[[], object]) -> bool:
        if not self._connected:
            return False
        try:
            action()
        except (DeviceError, OSError) as error:
            self._note(error)
            return False
        return True

    def _note(self, error: Exception) -> None:
        self.problem = str(error) or type(error).__name__
        if isinstance(error, OSError) or not self._connected:
            self._disconnect()

    def _connect(self) -> None:
        try:
            self._driver.open()
        except (DeviceError, OSError) as error:
            self._note(error)
        else:
            self._connected, self.ever_connected, self._good_at = True, True, time.monotonic()
            self.writer.on_connect()

    def _disconnect(self) -> None:
        self._connected = self.writer.is_confirming = False
        with contextlib.suppress(DeviceError, OSError):
            self._driver.close()

    def _leave(self) -> None:
        self._interlock.enable(False)
        writes = self.writer.last_writes(self._interlock.decide(time.monotonic()))
        self.left_safe = writes is None or not self.ever_connected
        for _ in range(_LAST_ATTEMPTS):
            if writes is None or self.left_safe:
                break
            with contextlib.suppress(Exception):  # whatever is broken, try again
                if not self._connected:
                    self._connect()
                self.left_safe = self.writer.leave(writes)
        self._disconnect()

"""Writes to the device in the order that a handover needs, and knows what the device has confirmed."""

from collections.abc import Callable, Mapping
from functools import partial

from ..config._config import Config
from ..config._keys.bridge import IN_CONTROL
from ..safety._handover import Handover, Writes
from ..safety._interlock import RUNNING
from ..safety._mode import SHADOW, ModeMachine
from ._calibration import Calibration
from ._driver import Driver, HandoverDriver, OwnDriver, ReportingDriver

_WRITE_AGAIN = 0.5  # seconds, at most, after a write that the device has not confirmed

Attempt = Callable[[Callable[[], object]], bool]


class Writer:
    """The values come first, so that they are there when the flag `in_control` or the heartbeat makes them act.

    A flag of 0 comes before the heartbeat, which would otherwise revive a 1 that a killed bridge has left behind. When
    the flag rises, the values are written once more: until then, the device's own loop may have overwritten them.

    Args:
        attempt: makes a call to the driver, and says whether it has succeeded.
        refresh: seconds after which all is written again, in case the device has rebooted.

    Attributes:
        confirmed: the inputs as the device has last taken them.
        is_confirming: whether it is connected, and has confirmed the last write.
        has_failed: whether the last write or its heartbeat has failed.
    """

    def __init__(
        self,
        config: Config,
        driver: Driver,
        modes: ModeMachine,
        calibrations: Mapping[str, Calibration],
        raw: dict[str, float],
        attempt: Attempt,
        refresh: float,
    ) -> None:
        self.handover = Handover(config, modes)
        self._driver, self._calibrations, self._raw, self._attempt = driver, calibrations, raw, attempt
        self._has_flag, self._refresh = bool(config.section(IN_CONTROL)), refresh
        self.confirmed: Mapping[str, float] = {}
        self.is_confirming = self.has_failed = self._is_sure = False
        self._flag: bool | None = None  # as the device has confirmed it
        self._in_doubt = frozenset[str]()  # the inputs to which another value has been written since
        self._written: Writes | None = None
        self._write_at, self._beats = 0.0, 0

    def has_taken(self, name: str, value: float) -> bool:
        return name not in self._in_doubt and self.confirmed.get(name) == value

    def has_taken_flag(self, in_control: bool) -> bool:
        """True for a rig without one."""
        return not self._has_flag or self._flag == in_control

    def on_connect(self) -> None:
        self._written = None

    def tend(self, wanted: Writes, now: float) -> None:
        """Write what is new or due."""
        if (writes := self.handover.due(wanted)) is None:
            return
        must_be_sure = writes.state != RUNNING
        is_due = now >= self._write_at or (must_be_sure and self.is_confirming and not self._is_sure)
        if writes != self._written or is_due:
            self._write(writes, must_be_sure=must_be_sure)
            self._write_at = now + (self._refresh if self.is_confirming else min(self._refresh, _WRITE_AGAIN))

    def last_writes(self, wanted: Writes) -> Writes | None:
        """What the device still has to be told when the bridge ends."""
        writes = self.handover.due(wanted)
        if writes is None or (not writes.values and self.has_taken_flag(writes.in_control)):
            return None
        return Writes(writes.values, writes.state, writes.in_control)

    def leave(self, writes: Writes) -> bool:
        """Says whether the device has confirmed it."""
        self._written = None
        self._write(writes, must_be_sure=True)
        return self.is_confirming

    def _write(self, writes: Writes, *, must_be_sure: bool) -> None:
        """Some protocols do not answer a write. Making sure then takes a request, which a running loop is spared."""
        values = writes.values
        self._is_sure = self._is_sure and writes == self._written
        self._in_doubt |= {name for name, value in values.items() if self.confirmed.get(name) != value}
        is_takeover = writes.in_control and not (self._written and self.has_taken_flag(True))
        self._written = writes
        self.handover.begin()
        is_written = self._attempt(partial(self._set, values))
        if not writes.in_control:  # also after a value that has failed: the device's own loop is the better choice then
            is_written &= self._set_flag(in_control=False)
        has_beaten = is_written and (not writes.heartbeat or self._attempt(self._beat))  # else the device had best stop
        if writes.in_control and self._has_flag:
            is_written = is_written and self._set_flag(in_control=True)
            is_written = is_written and (not is_takeover or self._attempt(partial(self._set, values)))
        self.has_failed = not (is_written and has_beaten)
        if is_written and must_be_sure and not self._is_sure:
            self._is_sure = self._attempt(self._confirm)
        self.is_confirming = is_written and (self._is_sure or not must_be_sure)
        if self.is_confirming:
            self._note_confirmed(writes)
        elif is_written:
            self._in_doubt, self._flag = frozenset(values), None

    def _note_confirmed(self, writes: Writes) -> None:
        self.confirmed, self._in_doubt = {} if writes.state == SHADOW else writes.values, frozenset()
        if writes.state == SHADOW:
            self._set({})
        self.handover.confirm(writes)
        if not self.handover.is_live and isinstance(self._driver, ReportingDriver):
            self._driver.end_writing()

    def _set(self, values: Mapping[str, float]) -> None:
        raw = {name: self._calibrations[name].raw(value) for name, value in values.items()}
        if raw:
            self._driver.write(raw)
        elif isinstance(self._driver, OwnDriver):
            self._driver.forget_writes()
        self._raw |= raw

    def _set_flag(self, *, in_control: bool) -> bool:
        if not (self._has_flag and isinstance(self._driver, HandoverDriver)):
            return True
        if self._flag != in_control:
            self._flag = None
        is_taken = self._attempt(partial(self._driver.write_in_control, in_control))
        self._flag = in_control if is_taken else None
        return is_taken

    def _beat(self) -> None:
        self._beats = self._beats % 32767 + 1
        self._driver.heartbeat(self._beats)

    def _confirm(self) -> None:
        if isinstance(self._driver, OwnDriver):
            self._driver.confirm()

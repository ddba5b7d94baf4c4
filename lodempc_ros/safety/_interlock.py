"""The rules that keep a rig safe whatever the controller does. The bridge and the simulator share them."""

import math
import threading
from collections.abc import Callable, Mapping

from ..config._config import Config
from ..config._keys.bridge import has_handshake, has_trip, may_be_estimated
from ..config._keys.controller import data_timeout
from ..config._signal import RELEASE, VALUE
from ._handover import Writes
from ._mode import BYPASS, MANUAL, RELEASED_BY_RESET, SENSOR_FAULT, SHADOW, STOP, ModeMachine
from ._trips import Bypass, Trip, bypass_time, list_trips
from ._wording import have_safe_values

RUNNING = "running"
NO_COMMAND = "no_command"
NO_READING = "no_reading"
MIN_HOLD = "min_hold"
LATCHED = "latched"
INACTIVE = "inactive"

_EARLY = 0.05  # of a least time, and at most half a sample: a command that is on time may arrive so much too early


def split_state(state: str) -> tuple[str, list[str]]:
    """The reason, and the inputs that it keeps from their commands. No names stand for all, except in RUNNING."""
    reason, _, names = state.partition(": ")
    return reason, names.split(", ") if names else []


def describe_switch(name: str) -> str:
    return f"the switch {name} has tripped"


class Interlock:
    """Decides what reaches the actuators. It is handed the time, and any thread may call it.

    With an infinite `timeout`, the time is not the rig's, so `min_hold`, `min_on_time` and `min_off_time` are
    not enforced.

    An input with `safe: hold` or `release` gets no value while nobody commands it. Its state is SHADOW in shadow, and
    after that until each input has its first command or the timeout is over, so that going live makes no jump.

    Attributes:
        on_trip: called once a trip has stopped the rig, with its cause and the mode's `last_release` before it.
        on_bypass_end: called with the trip, and why its bypass has ended.
    """

    def __init__(self, config: Config, timeout: float, modes: ModeMachine | None = None) -> None:
        self.modes = modes or ModeMachine()
        self.on_trip: Callable[[str, str], object] = lambda cause, last_release: None
        self.on_bypass_end: Callable[[Trip, str], object] = lambda trip, why: None
        self.timeout, self._lock, self._enabled = timeout, threading.RLock(), True
        self._inputs, speed = {signal.name: signal for signal in config.inputs}, config["run.speed"]
        self._commands: dict[str, tuple[float, float]] = {}
        self._taken_over: set[str] = set()  # the inputs that a command has reached, since the start or the last shadow
        self._take_over_by, self._device_heard_at = -math.inf, math.inf
        self._releasable = {signal.name for signal in config.inputs if signal.fail_action == RELEASE}
        self._released_together = has_handshake(config)  # the device has one flag or heartbeat for all inputs
        self._readings = {sensor.name: (-math.inf, math.nan) for sensor in config.sensors}
        self.set_trips(config)
        self._bypass_time = bypass_time(config) / speed
        self._bypasses: dict[Trip, Bypass] = {}
        # A slow sensor may miss one reading, and its next has as long to come as any other sensor's.
        self._pauses = {sensor.name: 2 * sensor.period / speed for sensor in config.sensors}
        for sensor in config.sensors:
            if sensor.report_on_change:
                self._pauses[sensor.name] += data_timeout(config) / speed
        self._switches: dict[str, float] = {}
        times = {s.name: (s.min_hold, s.min_off_time, s.min_on_time) for s in config.inputs if math.isfinite(timeout)}
        self._holds = {
            name: [(time - min(_EARLY * time, config.sample_time / 2)) / speed for time in each]
            for name, each in times.items()
            if any(each)
        }
        self._last_changes = {name: (-math.inf, self._inputs[name].safe) for name in self._holds}
        self._last_starts_or_stops = dict.fromkeys(self._holds, -math.inf)

    @property
    def latch(self) -> str:
        """Why the inputs are held at `safe` until a reset; empty if they are not."""
        return self.modes.cause(STOP)

    def add_switch(self, name: str, normal: float) -> None:
        """From now on, wait for this switch as for a sensor, and trip on any reading but `normal`."""
        with self._lock:
            self._readings[name], self._pauses[name], self._switches[name] = (-math.inf, math.nan), 0.0, normal

    def set_trips(self, config: Config) -> None:
        with self._lock:
            self._trips = [trip for trip in list_trips(config) if trip.sensor.name in self._readings]
            self._without_trip = {sensor.name for sensor in config.sensors if not has_trip(config, sensor)}
            self._estimated = {sensor.name for sensor in config.sensors if may_be_estimated(config, sensor)}

    @property
    def dispensable(self) -> set[str]:
        """The sensors whose silence stops nothing here. The controller decides for how long it can do without them."""
        return self._estimated | (self._without_trip & self.modes.sensors_out)

    def hear_device(self, now: float) -> None:
        """It has answered. If it then does not for the timeout, it is gone, and no sensor is dispensable."""
        self._device_heard_at = now

    def command(self, name: str, value: float, now: float) -> bool:
        """Take the nearest value that the input has. One that is not finite is refused, and is no sign of life."""
        if not math.isfinite(value):
            return False
        with self._lock:
            if not (self.latch or self.modes.in_shadow):  # what was sent then must not act afterwards
                self._commands[name] = now, self._inputs[name].snap(value)
        return True

    def withdraw(self, name: str) -> None:
        """Its last command ends now, without a timeout."""
        with self._lock:
            self._commands.pop(name, None)

    def read(self, readings: Mapping[str, float], now: float) -> None:
        with self._lock:
            self._readings |= {name: (now, value) for name, value in readings.items() if math.isfinite(value)}
            self._check_trips(now)

    def stop(self, reason: str) -> None:
        with self._lock:
            self._commands = {}
            self.modes.set(STOP, reason)

    def reset(self) -> str:
        """Release the stops and sensor faults, or give the reason why not. Only a new command then moves an input."""
        with self._lock:
            if causes := self._tripped():
                return "; ".join(causes.values())
            self.modes.release(*RELEASED_BY_RESET)
            return ""

    def bypass(self) -> Trip | None:
        """Let `reset` pass one trip limit that a reading is beyond, and give it. A switch is never bypassed."""
        with self._lock:
            for trip in self._trips:
                if trip.title in self._tripped():
                    self.modes.set(BYPASS, trip.title)
                    return trip
            return None

    def enable(self, enabled: bool) -> None:
        with self._lock:
            self._enabled, self._commands = enabled, {}

    def outputs(self, now: float) -> tuple[dict[str, float], str]:
        """The value for each actuator that gets one, and the state: RUNNING, or a reason as `split_state` reads it."""
        writes = self.decide(now)
        return dict(writes.values), writes.state

    def decide(self, now: float) -> Writes:
        with self._lock:
            self._check_trips(now)  # another node may have reset a trip whose cause is still there
            live, state = self._live_commands(now)
            self._taken_over |= live.keys()
            values = {
                name: live.get(name, signal.safe)
                for name, signal in self._inputs.items()
                if name in live or self._gets_safe_value(name, state)
            }
            held = [name for name in self._hold(values, now) if values[name] == self._inputs[name].safe]
            is_ours = self._releasable <= values.keys()
            is_commanded = bool(values) if state == LATCHED else bool(live) and not self._has_sensor_fault()
            return Writes(
                values,
                f"{MIN_HOLD}: {', '.join(held)}" if held and state == RUNNING else state,
                in_control=is_ours and is_commanded,
                heartbeat=is_ours and bool(values or self._taken_over),
            )

    def timed_out(self, now: float) -> list[str]:
        """The inputs whose commands have stopped coming."""
        with self._lock:
            return [name for name, (time, _) in self._commands.items() if now - time >= self.timeout]

    def silent_sensors(self, now: float) -> list[str]:
        """Those that the rig cannot do without."""
        dispensable = self.dispensable if now - self._device_heard_at <= self.timeout else ()
        return [name for name in self.all_silent_sensors(now) if name not in dispensable]

    def all_silent_sensors(self, now: float) -> list[str]:
        with self._lock:
            return [
                name for name, (time, _) in self._readings.items() if now - time > self.timeout + self._pauses[name]
            ]

    def _live_commands(self, now: float) -> tuple[dict[str, float], str]:
        """Those that may act, and the state."""
        if self.modes.in_shadow:
            self._commands, self._taken_over = {}, set()
            self._take_over_by = now + self.timeout if math.isfinite(self.timeout) else -math.inf
            return {}, SHADOW
        if self.modes.why_stopped or not self._enabled:
            self._commands, self._take_over_by = {}, -math.inf
            return {}, LATCHED if self.latch else INACTIVE
        if self._has_sensor_fault():  # the controller sends the safe values that are numbers, and nothing for the rest
            self._commands = {n: each for n, each in self._commands.items() if self._inputs[n].fail_action == VALUE}
        is_blind = bool(self.silent_sensors(now))
        live = {name: value for name, (time, value) in self._commands.items() if now - time < self.timeout}
        if is_blind or not self.modes.informed:
            live = {}
        if self.modes.cause(MANUAL):  # an operator may stop sending, which is no fault
            self._commands = {name: self._commands[name] for name in live}
        missing = [name for name in self._inputs if name not in live]
        if missing and not is_blind and now < self._take_over_by:
            return {}, SHADOW
        self._take_over_by = -math.inf
        if is_blind:
            return {}, NO_READING
        if not live or (self._released_together and self._releasable.intersection(missing)):
            return {}, NO_COMMAND
        return live, f"{NO_COMMAND}: {', '.join(missing)}" if missing else RUNNING

    def _has_sensor_fault(self) -> bool:
        """It stops the controller, but not an operator."""
        return bool(self.modes.cause(SENSOR_FAULT)) and not self.modes.cause(MANUAL)

    def _gets_safe_value(self, name: str, state: str) -> bool:
        signal = self._inputs[name]
        if signal.fail_action == VALUE:
            return state != SHADOW
        return state == LATCHED and name in self._taken_over and not signal.stop_releases

    def _hold(self, values: dict[str, float], now: float) -> list[str]:
        """Undo each change that comes sooner than its times allow, unless it is to `safe`. Gives those inputs."""
        held = []
        for name, (time, last) in self._last_changes.items():
            if name not in values and (name in self._releasable or self.modes.in_shadow):  # others move it now
                self._last_changes[name] = -math.inf, self._inputs[name].safe
                self._last_starts_or_stops[name] = -math.inf
            if values.get(name, last) == last:
                continue
            signal, (hold, off_time, on_time) = self._inputs[name], self._holds[name]
            starts_or_stops = (values[name] > signal.min) != (last > signal.min)
            dwell_time = on_time if last > signal.min else off_time
            too_soon = now - time < hold or (starts_or_stops and now - self._last_starts_or_stops[name] < dwell_time)
            if too_soon and values[name] != signal.safe:
                values[name] = last
                held.append(name)
            else:
                self._last_changes[name] = now, values[name]
                if starts_or_stops:
                    self._last_starts_or_stops[name] = now
        return held

    def _check_trips(self, now: float) -> None:
        """Each trip is told, also one that comes while the rig is stopped already."""
        self._end_bypasses(now)
        for title, cause in self._tripped().items():
            if title not in self.latch:
                last_release = self.modes.last_release
                self.stop(cause)
                self.on_trip(cause, last_release)

    def _end_bypasses(self, now: float) -> None:
        bypassed = [trip for trip in self._trips if trip.title in self.modes.cause(BYPASS)]
        self._bypasses = {trip: self._bypasses.get(trip) or Bypass(trip, now + self._bypass_time) for trip in bypassed}
        for trip, bypass in self._bypasses.items():
            why = bypass.why_over(self._readings[trip.sensor.name][1], now, is_driven=self._is_driven(now))
            if why and self.modes.release_cause(BYPASS, trip.title):
                self.on_bypass_end(trip, why)

    def _is_driven(self, now: float) -> bool:
        """Whether an input is away from `safe`. One without a timeout may be a controller's, and hear no command."""
        if math.isinf(self.timeout):
            return self.modes.is_free
        if not (self.latch or have_safe_values(self._inputs.values())):
            return True
        return any(now - at < self.timeout and x != self._inputs[name].safe for name, (at, x) in self._commands.items())

    def _tripped(self) -> dict[str, str]:
        """The cause of each trip that stands and is not bypassed, by the title with which it begins."""
        causes = {}
        for trip in self._trips:
            value = self._readings[trip.sensor.name][1]
            if trip.excess(value) > 0 and trip.title not in self.modes.cause(BYPASS):
                causes[trip.title] = f"{trip.title}, at {trip.sensor.describe(value)}"
        for name, normal in self._switches.items():
            if abs(self._readings[name][1] - normal) > 0:
                causes[describe_switch(name)] = describe_switch(name)
        return causes

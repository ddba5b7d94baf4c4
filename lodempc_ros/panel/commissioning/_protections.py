"""Step 3: which of the rig's protections the operator has seen working."""

import math
import time

from ...nodes._stop import EMERGENCY_STOP
from ...safety._interlock import describe_switch
from ...safety._mode import STOP
from ...safety._trips import Trip, list_trips
from .._watch import Watch

_TOGETHER = 1.0  # seconds by which the safe inputs may be heard before the stop that caused them
_PROMPT = 5.0  # seconds after a stop, within which the device must have confirmed them


class Protections:
    """One counts as tried if it stopped the rig while an input was on, and the device soon confirmed `safe`.

    An input that a stop only releases does not count.
    """

    def __init__(self, watch: Watch) -> None:
        self._watch, self._on_at = watch, -math.inf
        self._stop: tuple[str, float] | None = None  # the first cause of the present stop, and its time
        self._causes: set[str] = set()  # of the stops that have worked
        self._trips: dict[tuple[str, int], Trip] = {}  # those among them, by sensor and side, as they were then

    def tend(self) -> None:
        watch, now = self._watch, time.monotonic()
        cause = watch.peers.modes.cause(STOP)
        self._stop = (self._stop or (cause, now)) if cause else None
        if watch.peers.modes.in_shadow:
            self._on_at = -math.inf
        elif watch.inputs_not_safe(at_stop=True):
            self._on_at = now
        elif self._stop and now - self._on_at < _TOGETHER and now - self._stop[1] < _PROMPT:
            self._causes.add(self._stop[0])
            tripped = (trip for trip in list_trips(watch.config) if trip.title in self._stop[0])
            self._trips |= {(trip.sensor.name, trip.side): trip for trip in tripped}

    def describe(self) -> list[tuple[str, bool, str]]:
        """For each, its title, whether it has been tried as it is now, and that in words."""
        config = self._watch.config
        found = [self._describe("The STOP button", EMERGENCY_STOP)]
        for trip in list_trips(config):
            sensor, tried = trip.sensor, self._trips.get((trip.sensor.name, trip.side))
            title = f"The trip for {sensor.label} {'above' if trip.side > 0 else 'below'} {sensor.describe(trip.limit)}"
            if tried and tried.limit != trip.limit:
                found.append((title, False, f"tried at {sensor.describe(tried.limit)}"))
            else:
                found.append(self._describe(title, trip.title))
        switches = config.names("bridge.switches")
        return found + [self._describe(f"The switch {name}", describe_switch(name)) for name in switches]

    def _describe(self, title: str, cause: str) -> tuple[str, bool, str]:
        is_tried = any(cause in each for each in self._causes)
        inputs = self._watch.config.inputs
        if not (stopped := [signal.label for signal in inputs if not signal.stop_releases]):
            return title, False, "only releases the inputs"
        which = "the inputs" if len(stopped) == len(inputs) else " and ".join(stopped)
        return title, is_tried, f"has stopped {which}" if is_tried else "not tried"

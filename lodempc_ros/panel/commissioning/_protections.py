"""Step 3: which of the rig's protections the operator has seen working."""

import math
import re
import time

from ...config._keys.bridge import trip_limits
from ...safety._mode import STOP
from .._watch import Watch

_TOGETHER = 1.0  # seconds by which the safe inputs may be heard before the stop that caused them


class Protections:
    """One counts as tried if it stopped the rig while an input was on, and the inputs then went to `safe`."""

    def __init__(self, watch: Watch) -> None:
        self._watch, self._on_at = watch, -math.inf
        self._tried: set[str] = set()  # the causes of those stops

    def tend(self) -> None:
        watch = self._watch
        if any(abs(watch.main_trend(signal).last - signal.safe) > 0 for signal in watch.config.inputs):
            self._on_at = time.monotonic()
        elif (cause := watch.peers.modes.cause(STOP)) and time.monotonic() - self._on_at < _TOGETHER:
            self._tried.add(cause)

    def describe(self) -> list[tuple[str, bool]]:
        config, found = self._watch.config, {"The STOP button": "emergency stop"}
        for sensor in config.sensors:
            for side, limit in zip(("below", "above"), trip_limits(config, sensor), strict=True):
                if math.isfinite(limit):
                    title = f"{sensor.label} {side} {limit:g} {sensor.unit}".rstrip()
                    found[f"The trip for {title}"] = rf"\b{sensor.name} = \S+ is {side} trip"
        found |= {f"The switch {name}": f"switch {re.escape(name)} has" for name in config.names("bridge.switches")}
        return [(title, any(re.search(form, cause) for cause in self._tried)) for title, form in found.items()]

"""The state machine that says who commands the rig: shadow, stopped, manual, automatic or excitation.

Its state is a set of latches. Whatever takes the rig from the controller sets one, and a person releases it. The mode
follows from the latches that are set, so the controller runs only while there is none. Further latches take the rig
from nobody, but all nodes must agree on them: a bypassed trip, one input in manual, a sensor out of service, and a
pause in the learning.

Each node has a copy. Every latch has a random id, and a release names the ids that it applies to. Copies are merged by

    latches = (latches₁ ∪ latches₂) − (released₁ ∪ released₂)

so the order of messages does not matter, no clock is needed, and a reset cannot release a stop that it has not seen.
"""

import math
import secrets
import threading
from collections.abc import Callable, Mapping
from typing import Any

SHADOW, STOPPED, MANUAL, AUTOMATIC, EXCITATION = "shadow", "stopped", "manual", "automatic", "excitation"

# The kinds of latch, beside SHADOW, MANUAL, and EXCITATION for a step test that an operator has started in manual.
STOP = "stop"  # an emergency stop, a trip, or a memory that cannot be trusted
SENSOR_FAULT = "sensor_fault"  # stops the controller, but not an operator
RIG_INACTIVE = "rig_inactive"  # the simulator or the bridge has been deactivated
BYPASS = "bypass"  # of the trip that is its cause
INPUT_MANUAL = "input_manual"  # its cause is `<input>=<value>`
SENSOR_OUT = "sensor_out"  # an operator has taken the sensor that is its cause out of service
LEARNING_PAUSED = "learning_paused"
_HOLDING = (SHADOW, STOP, SENSOR_FAULT, RIG_INACTIVE, MANUAL, EXCITATION)
_KINDS = (*_HOLDING, BYPASS, INPUT_MANUAL, SENSOR_OUT, LEARNING_PAUSED)
RELEASED_BY_RESET = (STOP, SENSOR_FAULT)

_MOST_RELEASED = 100  # ids that are remembered. A copy that missed more than these sets its old latch again.


class ModeMachine:
    """Any thread may call it.

    Attributes:
        informed: whether this copy has been compared with those of the other nodes. Until then, nothing may run.
        open_loop: whether the controller's method is `excitation`.
        on_change: called after each change of the state.
    """

    def __init__(self, *, informed: bool = True, open_loop: bool = False) -> None:
        self.informed, self.open_loop = informed, open_loop
        self.on_change: Callable[[], object] = lambda: None
        self._causes: Mapping[str, str] = {}  # by the kind of each latch that is set
        self._latches: dict[str, tuple[str, str]] = {}  # kind and cause, by id
        self._released: dict[str, int] = {}  # by id, the number of its release
        self._lock = threading.Lock()

    @property
    def mode(self) -> str:
        if self.in_shadow:
            return SHADOW
        if self.why_stopped or not self.informed:
            return STOPPED
        if MANUAL in self._causes:
            return self.selected(controller_is_active=False)
        if SENSOR_FAULT in self._causes:
            return STOPPED
        return EXCITATION if self.open_loop else AUTOMATIC

    def mode_with(self, *, controller_is_active: bool) -> str:
        """A controller that has not been activated since its start leaves the rig in manual too, without a latch."""
        return MANUAL if self.is_free and not controller_is_active else self.mode

    def selected(self, *, controller_is_active: bool) -> str:
        """Who has the inputs whenever the rig is not stopped: AUTOMATIC, MANUAL, or EXCITATION for a test in manual."""
        if MANUAL in self._causes and EXCITATION in self._causes:
            return EXCITATION
        return AUTOMATIC if controller_is_active and MANUAL not in self._causes else MANUAL

    @property
    def is_free(self) -> bool:
        """Whether no latch keeps the controller from the rig."""
        return self._causes.keys().isdisjoint(_HOLDING)

    @property
    def in_shadow(self) -> bool:
        """Whether nothing may be written to the device, whatever else is set."""
        return SHADOW in self._causes

    @property
    def manual_inputs(self) -> dict[str, float]:
        """The value of each single input that is in manual."""
        return dict(map(_read_manual, self._causes_of(INPUT_MANUAL)))

    @property
    def sensors_out(self) -> frozenset[str]:
        return frozenset(self._causes_of(SENSOR_OUT))

    @property
    def is_learning_paused(self) -> bool:
        return LEARNING_PAUSED in self._causes

    @property
    def why_stopped(self) -> str:
        """Why nobody may move an input; empty if somebody may."""
        return self.cause(STOP, RIG_INACTIVE)

    @property
    def needs_reset(self) -> bool:
        return bool(self.cause(*RELEASED_BY_RESET))

    def cause(self, *kinds: str) -> str:
        """Of the first of these kinds of latch that is set, or of any that holds the rig; empty if none is."""
        return next(filter(None, map(self._causes.get, kinds or _HOLDING)), "")

    @property
    def last_release(self) -> str:
        """Equal in copies that agree, and another after each release."""
        with self._lock:
            return next(iter(self._released), "")

    def is_set(self, latch: str) -> bool:
        return latch in self._latches

    def set(self, kind: str, cause: str) -> str:
        """Gives the new latch's id. It replaces an equal one, for which a release may already be on its way."""
        latch = secrets.token_hex(6)
        self._release(lambda _, entry: entry == (kind, cause), {latch: (kind, cause)})
        return latch

    def set_manual(self, name: str, value: float | None) -> None:
        """Take one input to manual at that value, or with None give it back."""
        new = {} if value is None else {secrets.token_hex(6): (INPUT_MANUAL, f"{name}={float(value)!r}")}
        self._release(lambda _, entry: entry[0] == INPUT_MANUAL and _read_manual(entry[1])[0] == name, new)

    def release(self, *kinds: str) -> bool:
        """Says whether a latch of these kinds was set."""
        return self._release(lambda _, entry: entry[0] in kinds, {})

    def release_cause(self, kind: str, cause: str) -> bool:
        return self._release(lambda _, entry: entry == (kind, cause), {})

    def release_one(self, latch: str) -> bool:
        return self._release(lambda each, _: each == latch, {})

    def save(self) -> dict[str, Any]:
        with self._lock:
            latches = {latch: list(entry) for latch, entry in self._latches.items()}
            return {"latches": latches, "released": dict(self._released)}

    def merge(self, saved: Any) -> None:
        """With what another copy's `save` gave. ValueError if that is malformed, and then nothing changes."""
        try:
            latches = {str(latch): (kind, str(cause)) for latch, (kind, cause) in saved["latches"].items()}
            released = {str(latch): int(number) for latch, number in saved["released"].items()}
            for kind, cause in latches.values():
                if kind == INPUT_MANUAL:
                    _read_manual(cause)
        except (TypeError, ValueError, LookupError, AttributeError, OverflowError):
            raise ValueError("the mode is malformed") from None
        if any(kind not in _KINDS for kind, _ in latches.values()):
            raise ValueError("the mode has an unknown kind of latch")
        with self._lock:
            changed = self._join(latches, released)
        if changed:
            self.on_change()

    def _causes_of(self, kind: str) -> list[str]:
        """In the order of the ids, which is the same in all copies."""
        return [cause for _, (each, cause) in sorted(self._latches.items()) if each == kind]

    def _release(self, applies: Callable[[str, tuple[str, str]], bool], new: Mapping[str, tuple[str, str]]) -> bool:
        with self._lock:
            number = max(self._released.values(), default=0) + 1
            released = {latch: number for latch, entry in self._latches.items() if applies(latch, entry)}
            changed = self._join(new, released)
        if changed:
            self.on_change()
        return bool(released)

    def _join(self, latches: Mapping[str, tuple[str, str]], released: Mapping[str, int]) -> bool:
        before = self._latches, self._released
        numbers = self._released | {latch: max(n, self._released.get(latch, n)) for latch, n in released.items()}
        self._latches = {latch: entry for latch, entry in {**self._latches, **latches}.items() if latch not in numbers}
        self._released = dict(sorted(numbers.items(), key=lambda item: item[::-1], reverse=True)[:_MOST_RELEASED])
        causes = {kind: [cause for each, cause in self._latches.values() if each == kind] for kind in _KINDS}
        self._causes = {kind: "; ".join(dict.fromkeys(found)) or kind for kind, found in causes.items() if found}
        return (self._latches, self._released) != before


def _read_manual(cause: str) -> tuple[str, float]:
    name, _, value = cause.partition("=")
    if not math.isfinite(float(value)):
        raise ValueError(cause)
    return name, float(value)

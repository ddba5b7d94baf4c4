"""A rig's signals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Signal:
    """What states and inputs have in common."""

    name: str
    key: str  # its group of keys, such as `system.states.level`
    min: float
    max: float
    initial: float
    unit: str
    topic: str

    @property
    def span(self) -> float:
        """The signal's range, `max - min`."""
        return self.max - self.min

    def clip(self, value: float) -> float:
        """The value nearest to `value` within the limits."""
        return min(max(value, self.min), self.max)


@dataclass(frozen=True)
class State(Signal):
    """An entry of `system.states`."""

    rate: str
    measured: bool
    noise: float
    weight: float


@dataclass(frozen=True)
class Input(Signal):
    """An entry of `system.inputs`."""

    safe: float
    max_rate: float | None
    delay: float

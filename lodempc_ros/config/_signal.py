"""A rig's signals."""

import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Signal:
    """What states, inputs, loads and outputs have in common."""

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
class Sensor(Signal):
    """A signal that can have a sensor. An entry of `system.loads` is no more than this."""

    measured: bool
    noise: float
    delay: float  # the age of a reading
    period: float  # 0 for every sample
    checked: bool


@dataclass(frozen=True)
class State(Sensor):
    """An entry of `system.states`."""

    rate: str
    weight: float


@dataclass(frozen=True)
class Output(Sensor):
    """An entry of `system.outputs`. Its `initial` follows from the others', or is mid-range where that is undefined."""

    value: str
    weight: float


@dataclass(frozen=True)
class Input(Signal):
    """An entry of `system.inputs`."""

    safe: float
    max_rate: float | None
    delay: float
    levels: tuple[float, ...]  # rising; empty if it takes any value
    min_hold: float

    def snap(self, value: float) -> float:
        """The value nearest to `value` that the input can take."""
        value = self.clip(value)
        return min(self.levels, key=lambda level: abs(level - value), default=value)


def ascii_name(name: str) -> str:
    """A name as a topic can hold it: `θ1` is `theta1`, and `Höhe` is `Hohe`."""
    return "".join(map(_spell, unicodedata.normalize("NFKD", name)))


def _spell(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    script, *_, letter = unicodedata.name(character, "NO NAME").lower().replace("lamda", "lambda").split() * 2
    if script != "greek":
        return f"u{ord(character):04x}"
    return letter.capitalize() if character.isupper() else letter

"""A rig's signals."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

from ._numbers import describe_quantity
from .equations._expression import Tree

SIDES = {"at_least": -1.0, "at_most": 1.0}  # of a moving limit, with the sign of a value beyond it
VALUE, HOLD, RELEASE = "value", "hold", "release"  # what an input's `safe` asks for
_LEAST_RUNNING = 0.01  # of its range, for an input that has times to keep but states no least value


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
    label: str
    priority: int = field(default=0, kw_only=True)

    @property
    def span(self) -> float:
        """The signal's range, `max - min`."""
        return self.max - self.min

    def clip(self, value: float) -> float:
        """The value nearest to `value` within the limits."""
        return min(max(value, self.min), self.max)

    def describe(self, value: float) -> str:
        """With its unit, as the operator's page shows it."""
        return describe_quantity(value, self.min, self.max, self.unit)


@dataclass(frozen=True)
class Sensor(Signal):
    """A signal that can have a sensor. An entry of `system.loads` is no more than this."""

    measured: bool
    noise: float
    delay: float  # the age of a reading
    period: float  # 0 for every sample
    report_on_change: float  # it is silent while it is within this much of its last report; 0 if it always reports
    checked: bool
    on_fault: str = field(default="stop", kw_only=True)
    estimate_for: float | None = field(default=None, kw_only=True)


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
    """An entry of `system.inputs`.

    Attributes:
        safe: always a number. Where the file has `hold` or `release`, it is the value for a stop.
        fail_action: VALUE, HOLD or RELEASE: what happens when the controller leaves or fails.
        stop_releases: whether an emergency stop and a trip release it too, and so do not write `safe`.
    """

    safe: float
    max_rate: float | None
    delay: float
    levels: tuple[float, ...]  # rising; empty if it takes any value
    min_hold: float
    min_running: float | None = None
    min_on_time: float = 0.0
    min_off_time: float = 0.0
    min_move: float = 0.0
    readback: bool = False
    fail_action: str = VALUE
    stop_releases: bool = False

    @property
    def moves_in_steps(self) -> bool:
        """It cannot make an arbitrarily small move, even while it runs."""
        return bool(self.levels or self.min_move)

    @property
    def is_discrete(self) -> bool:
        """Whether any rule keeps it from taking any value of its range at any sample, `max_rate` aside."""
        return bool(self.levels or self.cycles or self.min_hold or self.min_move)

    @property
    def cycles(self) -> bool:
        """Whether it is either off, at `min`, or runs."""
        return self.min_running is not None or self.min_on_time > 0 or self.min_off_time > 0

    @property
    def least_running(self) -> float:
        """The lowest value at which an input that cycles runs."""
        if self.levels:
            return self.levels[1]
        return self.min + _LEAST_RUNNING * self.span if self.min_running is None else self.min_running

    def snap(self, value: float) -> float:
        """The value nearest to `value` that the input can take."""
        value = self.clip(value)
        if self.min_running is not None and value < self.min_running:
            value = self.min_running if value > (self.min + self.min_running) / 2 else self.min
        return min(self.levels, key=lambda level: abs(level - value), default=value)

    def describe_values(self, spell: Callable[[float], str] = "{:g}".format) -> str:
        """Those that it can take."""
        if self.levels:
            return ", ".join(map(spell, self.levels))
        if self.min_running is None:
            return f"{spell(self.min)} to {spell(self.max)}"
        return f"{spell(self.min)}, or {spell(self.min_running)} to {spell(self.max)}"


@dataclass(frozen=True)
class MovingLimit:
    """A signal's `at_most` or `at_least`."""

    signal: Signal
    side: str
    tree: Tree

    @property
    def key(self) -> str:
        return f"{self.signal.key}.{self.side}"

    @property
    def sign(self) -> float:
        return SIDES[self.side]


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

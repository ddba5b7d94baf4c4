"""What a family says about one of its rigs."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Rig:
    """The equations are text: it goes into the rig file as it stands, and `model.py` reads it for the plant.

    A self-regulating rig moves between the equilibria of two inputs that are drawn from `operating_range`, and its
    limits follow from its step response. Any other rig states its `setpoints`, its `time_scale` and all its `limits`.
    """

    constants: dict[str, float]
    states: dict[str, tuple[str, float]]  # the rate, and a guess of the equilibrium
    inputs: dict[str, tuple[float, float]]  # the limits
    referenced: tuple[str, ...]  # one signal for each input, in the order in which a PID pairs them
    disturbed: str  # the constant that changes by a fifth at half time
    feedforward: bool = False  # whether that constant has a sensor, and so is one of the file's `loads`
    known: tuple[str, ...] = ()  # constants that are never wrong
    outputs: dict[str, str] = field(default_factory=dict)
    unmeasured: tuple[str, ...] = ()  # signals that never have a sensor
    optional_sensors: tuple[str, ...] = ()  # signals that have one in half of the draws
    dead_times: dict[str, float] = field(default_factory=dict)  # stated, of inputs and sensors, in seconds
    max_rates: dict[str, float] = field(default_factory=dict)
    operating_range: tuple[float, float] = (0.2, 0.75)  # in shares of the inputs' ranges
    tight: tuple[str, ...] = ()  # signals whose limits lie close around the step response
    binding: tuple[str, ...] = ()  # signals whose limits cut off the peak of the step response
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)
    setpoints: tuple[float, float] | None = None  # the two ends of the move of the one referenced signal
    drifting: tuple[str, ...] = ()  # a batch's states that only grow or run down, from their guess
    time_scale: float | None = None  # by default, the slowest time constant

    @property
    def signals(self) -> list[str]:
        return [*self.states, *self.outputs]

    @property
    def rows(self) -> list[int]:
        """Where the referenced signals are among the signals."""
        return [self.signals.index(name) for name in self.referenced]

    @property
    def self_regulating(self) -> bool:
        return self.setpoints is None


Draw = Callable[[float, float], float]  # log-uniform between two bounds
Family = Callable[[Draw], Rig]

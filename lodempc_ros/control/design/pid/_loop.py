"""One PID loop of a rig."""

from dataclasses import dataclass

from ....config._signal import Signal
from ...planners._pid_law import PidSettings

_INSIDE_AN_OPEN_BAND = 0.05  # of the sensor's range: how far from a band's only edge the setpoint lies


@dataclass(frozen=True)
class PidLoop:
    """Attributes:

    input, signal: its places among the inputs and among all signals.
    settings: in the rig's units.
    setpoint: the file's, for the times when the signal has no value as its reference.
    derived: the names of the settings that come from the model.
    """

    input: int
    signal: int
    settings: PidSettings
    setpoint: float | None
    derived: tuple[str, ...]

    def goal(self, sensor: Signal, low: float, high: float) -> float:
        """The value to hold, in the rig's units, for a reference or band with these edges in ranges."""
        if low == high:
            share = low
        elif self.setpoint is not None:
            return self.setpoint
        elif high > 1.0:
            share = min(max(low, 0.0) + _INSIDE_AN_OPEN_BAND, (max(low, 0.0) + 1.0) / 2)
        elif low < 0.0:
            share = max(high - _INSIDE_AN_OPEN_BAND, high / 2)
        else:
            share = (low + high) / 2
        return float(sensor.min + sensor.span * share)

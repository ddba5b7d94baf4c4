"""The PID's equation. Values are in the rig's units, and times in seconds."""

from dataclasses import dataclass

FILTER_RATIO = 10.0  # N: the derivative time over the time constant of its filter


@dataclass(frozen=True)
class PidSettings:
    """Of the standard form, with the derivative on the filtered reading. An `integral_time` of 0 stands for none.

    u = K (b r − y + ∫ (r − y) dt / Ti − Td s / (1 + s Td / N) y)
    """

    gain: float
    integral_time: float
    derivative_time: float
    setpoint_weight: float = 1.0


@dataclass
class PidState:
    """The last sample's values. They hold the output in place of the integral, so new settings cause no bump.

    Attributes:
        output: before any limit. To track another's value, set it to that.
        slope: of the filtered reading.
    """

    output: float
    setpoint: float
    reading: float
    slope: float = 0.0

    def advance(
        self, settings: PidSettings, setpoint: float, reading: float, interval: float, withheld: float = 0.0
    ) -> None:
        """By backward differences. The integral stands still where it would ask for more of what is being `withheld`.

        That is the part of the last output which the actuator did not get.
        """
        filter_time = settings.derivative_time / FILTER_RATIO
        slope = (filter_time * self.slope + reading - self.reading) / (filter_time + interval)
        proportional = settings.setpoint_weight * (setpoint - self.setpoint) - (reading - self.reading)
        self.output += settings.gain * (proportional - settings.derivative_time * (slope - self.slope))
        if settings.integral_time:
            integral = settings.gain * (setpoint - reading) * interval / settings.integral_time
            if integral * withheld <= 0:
                self.output += integral
        self.setpoint, self.reading, self.slope = setpoint, reading, slope

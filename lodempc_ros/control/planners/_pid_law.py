"""The PID's equation. Values are in the rig's units, and times in seconds."""

from dataclasses import dataclass

FILTER_RATIO = 10.0  # N: the derivative time over the time constant of its filter
DIGITS = 3  # of a derived setting, so that the one that is printed is the one in force


@dataclass(frozen=True)
class PidSettings:
    """Of the standard form, with the derivative on the reading alone.

        u = K (r − y + ∫ (r − y) dt / Ti − Td s / (1 + s Td / N) y)

    Here y is the reading after a lag of `filter_time`. The setpoint r follows the reference through a lag of
    `setpoint_filter`, and no faster than `setpoint_rate`. These and `integral_time` are 0 for "none".
    """

    gain: float
    integral_time: float
    derivative_time: float
    filter_time: float = 0.0
    setpoint_rate: float = 0.0
    setpoint_filter: float = 0.0


@dataclass
class PidState:
    """The last sample's values. They hold the output in place of the integral, so new settings cause no bump.

    Attributes:
        output: before any limit. To track another's value, set it to that.
        reading, slope: y, and its derivative after that one's filter.
    """

    output: float
    setpoint: float
    reading: float
    slope: float = 0.0

    def advance(
        self, settings: PidSettings, reference: float, reading: float, interval: float, withheld: float = 0.0
    ) -> None:
        """By backward differences. The integral stands still where it would ask for more of what is being `withheld`.

        That is the part of the last output which the actuator did not get.
        """
        reading = _lagged(self.reading, reading, settings.filter_time, interval)
        setpoint = _lagged(self.setpoint, reference, settings.setpoint_filter, interval)
        if reach := settings.setpoint_rate * interval:
            setpoint = min(max(setpoint, self.setpoint - reach), self.setpoint + reach)
        slope = (reading - self.reading) / interval
        slope = _lagged(self.slope, slope, settings.derivative_time / FILTER_RATIO, interval)
        proportional = (setpoint - self.setpoint) - (reading - self.reading)
        self.output += settings.gain * (proportional - settings.derivative_time * (slope - self.slope))
        if settings.integral_time:
            integral = settings.gain * (setpoint - reading) * interval / settings.integral_time
            if integral * withheld <= 0:
                self.output += integral
        self.setpoint, self.reading, self.slope = setpoint, reading, slope


def _lagged(last: float, value: float, time_constant: float, interval: float) -> float:
    return value + (last - value) * time_constant / (time_constant + interval)

"""The PID to compare with."""

from .._errors import shorten, suggest
from .._key import Key
from .._settings import Settings

TITLE = "The PID to compare with"
PID = "controller.pid"
_SHORTEST_INTEGRAL_TIME = 1e-9

KEYS = (
    Key(
        f"{PID}.<input>.signal",
        "text",
        "The sensor that this input's PID holds at its reference. Default: paired by the relative gains.",
    ),
    Key(
        f"{PID}.<input>.gain",
        "number",
        "In the input's unit per unit of the sensor. It is negative if more of the input lowers the reading. "
        "Default: derived.",
        at_least=-1e30,
        at_most=1e30,
    ),
    Key(
        f"{PID}.<input>.integral_time",
        "number",
        "In seconds. 0 switches the integral action off. Default: derived.",
        at_least=0,
        at_most=1e12,
    ),
    Key(
        f"{PID}.<input>.derivative_time",
        "number",
        "In seconds. Default: 0 if `gain` and `integral_time` are both given, and otherwise derived.",
        at_least=0,
        at_most=1e12,
    ),
    Key(
        f"{PID}.<input>.filter_time",
        "number",
        "The time constant, in seconds, of a filter on the reading. Default: 0 if `gain` is given, and otherwise "
        "derived.",
        at_least=0,
        at_most=1e12,
    ),
    Key(
        f"{PID}.<input>.setpoint_rate",
        "number",
        "The PID's setpoint follows the reference no faster than this, in the sensor's unit per second. With 0, it "
        "follows at once. Default: likewise.",
        at_least=0,
    ),
    Key(
        f"{PID}.<input>.setpoint_filter",
        "number",
        "The time constant, in seconds, with which the PID's setpoint follows the reference. Default: likewise.",
        at_least=0,
        at_most=1e12,
    ),
    Key(
        f"{PID}.<input>.setpoint",
        "number",
        "The value to hold while the sensor has a band, or no reference. Default: the middle of the band.",
    ),
)


def check_signals(config: Settings, section: str) -> None:
    """Each loop of that section must name a sensor that an input can move."""
    sensors = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    for name in config.names(section):
        if (signal := config[key := f"{section}.{name}.signal"]) not in (None, *sensors):
            raise config.error(key, f"{shorten(signal)} is no measured state or output. {suggest(signal, sensors)}")


def check(config: Settings) -> None:
    check_signals(config, PID)
    for name in config.names(PID):
        if 0 < (config[key := f"{PID}.{name}.integral_time"] or 0) < _SHORTEST_INTEGRAL_TIME:
            raise config.error(key, f"must be at least {_SHORTEST_INTEGRAL_TIME:g} s, or 0 for no integral action.")

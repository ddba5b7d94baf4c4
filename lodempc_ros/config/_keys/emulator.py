"""The emulated device's own loop."""

from .._errors import shorten, suggest
from .._key import Key
from .._settings import Settings

TITLE = "The emulator's own loop"
PID = "bridge.emulator.pid"

KEYS = (
    Key(
        f"{PID}.<input>.signal",
        "text",
        "The sensor that the emulator's PID holds with this input. Default: the inputs and the referenced sensors "
        "are paired in their order.",
    ),
    Key(f"{PID}.<input>.setpoint", "number", "Default: the sensor's reference, or else its `initial`."),
    Key(
        f"{PID}.<input>.gain", "number", "In the input's unit per unit of the sensor. Default: derived from the model."
    ),
    Key(f"{PID}.<input>.integral_time", "number", "In seconds. Default: derived from the model.", above=0),
    Key(f"{PID}.<input>.derivative_time", "number", "In seconds.", 0.0, at_least=0),
)


def check(config: Settings) -> None:
    sensors = [sensor.name for sensor in config.sensors if sensor not in config.loads]
    for name in config.names(PID):
        if (signal := config[key := f"{PID}.{name}.signal"]) not in (None, *sensors):
            raise config.error(key, f"{shorten(signal)} is no measured state or output. {suggest(signal, sensors)}")

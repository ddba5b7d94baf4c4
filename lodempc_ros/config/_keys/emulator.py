"""The emulated device's own loop."""

from .._key import Key
from .._settings import Settings
from .pid import check_signals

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
    Key(f"{PID}.<input>.derivative_time", "number", "In seconds. Its filter has a tenth of that.", 0.0, at_least=0),
)


def check(config: Settings) -> None:
    check_signals(config, PID)

"""What the page says of shadow, of what STOP does, and of the signals that are out of service."""

import math
from typing import Any

from ..commissioning._failures import describe_leaving, describe_stop, stop_caveats
from ..config._config import Config
from ..config._numbers import plain_number
from ..config._ownership import CONTROLLER
from ..config._signal import Signal
from ..safety._wording import have_safe_values
from ._watch import Watch

# As static/service.js knows them.
OUT_OF_SERVICE, FAULTY, IN_MANUAL, NOT_FOLLOWING = "out of service", "sensor fault", "in manual", "not following"
_REPORTED = {"estimated": FAULTY, "not following": NOT_FOLLOWING}  # by the key of the controller's diagnostics

Json = dict[str, Any]


def describe_fail_actions(config: Config) -> Json:
    """`on_stop` is empty for a rig whose inputs all have a safe value."""
    at_stop = " ".join([f"At STOP or a trip: {describe_stop(config)}.", *stop_caveats(config)])
    return {
        "on_leaving": describe_leaving(config, "they go to their safe values"),
        "on_stop": "" if have_safe_values(config.inputs) else at_stop,
        "stop_only_releases": all(signal.stop_releases for signal in config.inputs),
    }


def describe_service(watch: Watch) -> Json:
    modes = watch.peers.modes
    return {
        "shadow": modes.in_shadow,
        "prediction_errors": _prediction_errors(watch),
        "manual_inputs": modes.manual_inputs,
        "learning_paused": modes.is_learning_paused,
    }


def condition(watch: Watch, signal: Signal) -> str:
    """Why the controller does without this sensor or input; empty if it does not."""
    modes, controller = watch.peers.modes, watch.fresh_report(CONTROLLER)
    if signal.name in modes.sensors_out:
        return OUT_OF_SERVICE
    for key, text in _REPORTED.items():
        if controller and signal.name in controller.names(key):
            return text
    return IN_MANUAL if signal.name in modes.manual_inputs else ""


def beside(watch: Watch, signal: Signal) -> tuple[str, float] | None:
    """The figure that stands beside the signal's actual value, with its title."""
    titles = {OUT_OF_SERVICE: "estimate", FAULTY: "estimate", NOT_FOLLOWING: "command"}
    if watch.peers.modes.in_shadow and signal.name in watch.advice:
        title, trend = "advice", watch.advice[signal.name]
    else:
        title, trend = titles.get(condition(watch, signal), ""), watch.intended[signal.name]
    return (title, trend.last) if title and watch.is_fresh(signal, trend) else None


def _prediction_errors(watch: Watch) -> list[tuple[str, str]]:
    """Each is a label and a text."""
    controller = watch.fresh_report(CONTROLLER)
    errors = controller.numbers("prediction error ") if controller else {}
    return [
        (sensor.label, f"{plain_number(errors[sensor.name], 2)} {sensor.unit}".strip())
        for sensor in watch.config.sensors
        if math.isfinite(errors.get(sensor.name, math.nan))
    ]

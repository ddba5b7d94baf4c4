"""The part of `lodempc check` on sensors that fail, and on a controller that leaves."""

from collections.abc import Sequence
from typing import Any

from ..commissioning._failures import SensorLoss, on_leaving, on_stop, stop_caveats
from ..config._config import Config
from ..safety._wording import have_safe_values
from ._printing import print_table


def input_figures(config: Config) -> dict[str, Any]:
    """`on_stop` is None where a stop releases the input."""
    actions = {s.name: {"safe": s.fail_action, "on_stop": None if s.stop_releases else s.safe} for s in config.inputs}
    return {"shadow": config["controller.shadow"], "fail_actions": actions}


def sensor_figures(losses: Sequence[SensorLoss]) -> dict[str, Any]:
    return {
        loss.sensor.name: {
            "needed_because": loss.needed_because or None,
            "on_fault": "estimate" if loss.is_estimated else "stop",
            "estimate_for": loss.sensor.estimate_for if loss.is_estimated else None,
        }
        for loss in losses
    }


def print_sensor_losses(losses: Sequence[SensorLoss]) -> None:
    """The sensors that fare alike share a row."""
    names: dict[str, list[str]] = {}
    for loss in losses:
        names.setdefault(loss.describe(), []).append(loss.sensor.name)
    print("\nIf one sensor fails")
    for outcome, alike in names.items():
        print(f"  {', '.join(alike)}: {outcome}")


def print_fail_actions(config: Config) -> None:
    """Nothing for a file that starts live, and whose inputs all have a safe value."""
    if not have_safe_values(config.inputs):
        rows = [(signal.name, on_leaving(signal), on_stop(signal)) for signal in config.inputs]
        print()
        print_table([("Input", "When the controller leaves or fails", "At STOP or a trip"), *rows])
        for caveat in stop_caveats(config):
            print(caveat)
    if config["controller.shadow"]:
        print("\nIt starts in shadow. Until you go live, nothing is written to the device, not even at STOP or a trip.")

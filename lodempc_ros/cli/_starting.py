"""Finds a mistake once, and under the user's file name, before any process of a run starts."""

from ..config._config import Config
from ..config._errors import InputError
from ..config._keys.excitation import is_adaptive
from ..config._keys.system import require_model
from ..config._libraries import require_libraries
from ..control._internal import InternalController
from ..hardware._channels import check_channels
from ..hardware._driver import load_driver
from ..panel._require import require_panel
from ..simulation._plant import Plant
from ._printing import warn


def require_installed(*, panel: bool, panel_port: int | None) -> None:
    require_libraries("each node", "rclpy")
    if panel_port is not None and not panel:
        raise InputError("--panel-port is the port of the operator's page. Add --panel.")
    if panel:
        require_panel()


def require_startable(config: Config, plant: str, *, panel: bool) -> float:
    """Gives the rig's travel time, or 0 if that is unknown. A sensor may give raw counts if no loop needs it yet."""
    travel_time = InternalController(config, quickly=True).travel_time
    is_idle = not (config.has_model or is_adaptive(config))
    if plant in ("sim", "emulator"):
        Plant(config)
    if plant in ("bridge", "emulator"):
        check_channels(config, calibrated=plant == "emulator" or not (panel or is_idle))
        load_driver(config)
    if is_idle and not panel:
        if plant != "bridge":
            require_model(config)
        warn(f"{config.source} has no model yet, so the inputs stay safe. Add --panel to commission the rig.", "note")
    return travel_time

"""Which processes make up a run, and their parameters. `ros2 launch` and `lodempc up` both start these.

`ros2 launch` runs on the system's interpreter, which may lack DAQP and llvmlite. So import only `config` here.
"""

import os
import re
import socket
from dataclasses import dataclass
from pathlib import Path

from ..config._config import Config
from ..config._errors import InputError, suggest
from ..config._file import has_content
from ..config._key import to_number

PLANTS = ("sim", "bridge", "emulator", "none")
_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


@dataclass(frozen=True)
class Session:
    """One complete rig file serves every process.

    Attributes:
        roles: the nodes, by the end of their executable's name.
        emulated: whether `lodempc emulate` must run on the same file.
    """

    config: Config
    file: Path
    namespace: str
    roles: tuple[str, ...]
    emulated: bool


def plan_session(config: Config, folder: Path, plant: str, speed: str, record: str, namespace: str) -> Session:
    """Write the run's rig file into `folder`. An empty `speed` or `record` leaves the file's own."""
    if plant not in PLANTS:
        raise InputError(f"plant cannot be '{plant}'. {suggest(plant, PLANTS)}")
    if not _NAMESPACE.fullmatch(namespace):
        raise InputError(f"'{namespace}' is no ROS namespace. Use letters, digits and _, such as rig_1.")
    config = config.replace(_pace(speed))
    if config["run.lockstep"] and plant != "sim":
        raise InputError(f"speed max needs the simulator, but the plant is '{plant}'.")
    if config["run.speed"] != 1 and plant == "bridge":
        raise InputError("a real device runs in real time. Leave out the speed, or use the plant 'emulator'.")
    changes: dict[str, object] = {"run.wait_for_controller": plant == "sim", "run.emulated": plant == "emulator"}
    if record:
        changes["controller.record" if plant == "none" else "run.record"] = os.path.abspath(os.path.expanduser(record))
    if plant == "emulator":  # whatever the file says, no real device is touched
        changes |= {"bridge.host": "127.0.0.1", "bridge.port": _free_port(), "bridge.device": str(folder / "tty")}
    config = config.replace(changes)
    _keep_recordings(config)
    file = folder / Path(config.source).name
    file.write_text(config.to_yaml(), encoding="utf-8")
    rig = {"sim": ("plant",), "none": ()}.get(plant, ("bridge",))
    return Session(config, file, "/" + namespace.strip("/"), ("controller", *rig), plant == "emulator")


def _pace(speed: str) -> dict[str, object]:
    if speed in ("", "max"):
        return {"run.lockstep": True} if speed else {}
    try:
        return {"run.speed": to_number(speed), "run.lockstep": False}
    except ValueError:
        raise InputError(f"speed must be a number or 'max', not '{speed}'.") from None


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def _keep_recordings(config: Config) -> None:
    for key in ("run.record", "controller.record"):
        path = Path(config[key] or ".")
        if has_content(path) and not config["run.overwrite"]:
            raise InputError(f"{path}: an earlier recording is there. Choose another name, or ask to overwrite it.")

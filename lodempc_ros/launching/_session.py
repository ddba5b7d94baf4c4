"""Which processes make up a run, and their parameters. `ros2 launch` and `lodempc up` both start these.

`ros2 launch` runs on the system's interpreter, which may lack llvmlite. So import only `config` here.
"""

import contextlib
import os
import re
import socket
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._signals import INCOMPLETE_RECORDING
from ..config._config import Config, merge
from ..config._errors import InputError, shorten, suggest
from ..config._key import to_number
from ..config._keys.bridge import SECURITY_KEYS
from ..config._keys.excitation import is_adaptive
from ..config._keys.system import require_model
from ..config._ownership import BRIDGE, CONTROLLER, PLANT
from ..config.files import _file

PLANTS = ("sim", "bridge", "emulator", "none")
ENDING_VARIABLE = "LODEMPC_ENDING_FILE"  # private: where the panel finds why the run has ended
_NAMESPACE = re.compile(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", re.ASCII)


@dataclass(frozen=True)
class Session:
    """Each process gets a complete rig file, and the name of the user's file for its messages.

    Attributes:
        config: the controller's.
        files: by role, which is the end of a node's executable's name.
        emulated: whether the emulator must run, on the bridge's file.
        finished_file: made by the node that ends the run, when its duration is over.
    """

    config: Config
    files: Mapping[str, Path]
    namespace: str
    emulated: bool
    finished_file: Path | None = None

    @property
    def roles(self) -> tuple[str, ...]:
        return tuple(self.files)

    @property
    def emulator_arguments(self) -> list[str]:
        """For a Python interpreter."""
        return ["-m", "lodempc_ros.launching._emulator", str(self.files["bridge"]), self.config.source]

    @property
    def ending_file(self) -> Path:
        return self.files["controller"].with_name("ending.txt")

    def note_ending(self, name: str, code: int) -> None:
        """Tell the panel that this process has ended with this exit code. The first note counts."""
        text = f"The {name} {describe_exit(code)}, so the run was stopped."
        if code in (0, INCOMPLETE_RECORDING):
            text = "The run has ended."
        with contextlib.suppress(OSError), self.ending_file.open("a", encoding="utf-8") as stream:
            stream.write(f"{text}\n")

    def panel_arguments(self, port: str) -> list[str]:
        """For `lodempc`. Without a port, the panel chooses one."""
        source, ports = self.config.source, [f"--port={port_number(port)}"] if port else []
        words = ["panel", str(self.files["controller"]), f"--source={source}", *ports]
        return [*words, "--namespace", self.namespace, f"--title={Path(source).stem}"]


def port_number(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) < 2**16):
        raise InputError(f"the panel's port must be a whole number from 0 to 65535, not {shorten(text)}.")
    return int(text)


def describe_exit(code: int) -> str:
    if code == INCOMPLETE_RECORDING:
        return "ended without having recorded every row"
    return f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"


def recording_key(plant: str) -> str:
    """The node that is nearest to the rig records."""
    return "controller.record" if plant == "none" else "run.record"


def whole_namespace(namespace: str, pushed: str = "/") -> str:
    """As for any node: a relative namespace lies within the one that a parent launch file has pushed."""
    if not _NAMESPACE.fullmatch(namespace):
        raise InputError(f"'{namespace}' is no ROS namespace. Use letters, digits and _, such as rig_1.")
    return "/" + (namespace if namespace.startswith("/") else f"{pushed.rstrip('/')}/{namespace}").strip("/")


def load_rigs(name: str, namespace: str, overrides: Mapping[str, Any]) -> tuple[dict[str, Config], list[str]]:
    """A rig file as each node in the namespace reads it, and warnings for the user."""
    path = _file.locate(name)
    rigs, warnings = _file.read_for_nodes(path, namespace)
    config = Config(merge(rigs[CONTROLLER], overrides), str(path))
    return {
        node: config if values == rigs[CONTROLLER] else Config(merge(values, overrides), str(path))
        for node, values in rigs.items()
    }, warnings


def plan_session(
    config: Config,
    folder: Path,
    plant: str,
    speed: str,
    record: str,
    namespace: str,
    *,
    others: Mapping[str, Config] | None = None,
    overwrite_flag: str = "--force",
) -> Session:
    """Write the run's rig files into `folder`. An empty `speed` or `record` leaves the file's own.

    Args:
        config: the controller's rig. Its `run` section holds for every node.
        others: the other nodes' rigs, where their blocks make them differ.
        overwrite_flag: how the user can allow a recording to be replaced.
    """
    if plant not in PLANTS:
        raise InputError(f"plant cannot be '{plant}'. {suggest(plant, PLANTS)}")
    namespace = whole_namespace(namespace)
    commands = config.has_model or is_adaptive(config)
    if speed == "max" and not commands:
        require_model(config)
    changes = _speed_keys(speed) | {
        "run.wait_for_controller": plant == "sim" and commands,
        "run.emulated": plant == "emulator",
    }
    if record:
        changes[recording_key(plant)] = os.path.abspath(os.path.expanduser(record))
    if plant == "emulator":  # whatever the file says, no real device is touched
        port = _free_port()
        changes |= {"bridge.host": "127.0.0.1", "bridge.port": port, "bridge.device": str(folder / "tty")}
        changes |= {"bridge.url": f"opc.tcp://127.0.0.1:{port}", "bridge.security": "none"}
        changes |= dict.fromkeys(SECURITY_KEYS)
    config = config.replace(changes)
    if config["run.lockstep"] and plant != "sim":
        raise InputError(f"speed max needs the simulator, but the plant is '{plant}'.")
    if config["run.speed"] != 1 and plant == "bridge":
        raise InputError("a real device runs in real time. Leave out the speed, or use the plant 'emulator'.")
    for key in ("run.record", "controller.record"):
        path = Path(config[key] or ".").expanduser()
        if _file.has_content(path) and not config["run.overwrite"]:
            raise InputError(f"{path}: an earlier recording is there. Choose another name, or add {overwrite_flag}.")
    configs = {CONTROLLER: config}
    if config["controller.shadow"]:  # a bridge that starts first must not have to hear that from the controller
        changes["controller.shadow"] = True
    for node in {"sim": [PLANT], "none": []}.get(plant, [BRIDGE]):
        configs[node] = others[node].replace(changes | {"run": config.section("run")}) if others else config
    files = {node.removeprefix("lodempc_"): folder / f"{node}.yaml" for node in configs}
    for file, each in zip(files.values(), configs.values(), strict=True):
        file.write_text(each.to_yaml(), encoding="utf-8")
    return Session(config, files, namespace, plant == "emulator")


def _speed_keys(speed: str) -> dict[str, object]:
    if speed in ("", "max"):
        return {"run.lockstep": True} if speed else {}
    try:
        return {"run.speed": to_number(speed), "run.lockstep": False}
    except ValueError:
        raise InputError(f"speed must be a number or 'max', not '{speed}'.") from None


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]

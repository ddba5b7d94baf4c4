"""`lodempc service`."""

import argparse
import getpass
import os
import sys
import tempfile
from pathlib import Path

from ...config._config import Config
from ...config._ownership import BRIDGE, CONTROLLER
from ...config.files._daily import DATE, is_daily
from ...hardware._driver import BUILT_IN
from ...launching._session import PLANTS, load_rigs, plan_session, recording_key, whole_namespace
from ...launching._systemd import Unit, inherited_environment, state_folder, unit_name
from .. import _options
from .._printing import warn
from .._starting import require_installed, require_startable

HELP = "print a systemd unit that runs the rig unattended"

_KEEP_DAYS = 30  # of a recording that nobody has asked for


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument("--plant", choices=PLANTS, help="what is controlled (default: bridge, if it names a device)")
    parser.add_argument("--namespace", default="", metavar="NS", help="keeps several rigs apart")
    _options.add_panel(parser)
    parser.add_argument("--user", metavar="NAME", help="whose rights it runs with (default: yours)")


def run(arguments: argparse.Namespace) -> int:
    namespace = whole_namespace(arguments.namespace)
    rigs, warnings = load_rigs(arguments.config, namespace, _options.run_overrides(arguments))
    config, device = rigs[CONTROLLER], rigs[BRIDGE]
    plant = arguments.plant or ("bridge" if _names_a_device(device) else "sim")
    rig_file = Path(config.source).absolute()
    name = unit_name(rig_file, namespace)
    settings = _settings_for_restarts(config, plant, state_folder(name))
    config = config.replace(settings)
    require_installed(panel=arguments.panel, panel_port=arguments.panel_port)
    with tempfile.TemporaryDirectory(prefix="lodempc_") as folder:
        session = plan_session(config, Path(folder), plant, "", "", namespace, others=rigs)
        require_startable(session.config, plant, panel=arguments.panel)
    command = [sys.executable, "-m", "lodempc_ros", "up", str(rig_file), "--plant", plant]
    if namespace != "/":
        command += ["--namespace", namespace]
    if arguments.panel:
        command.append("--panel")
    if arguments.panel_port is not None:
        command.append(f"--panel-port={arguments.panel_port}")
    runs_once = config["run.duration"] is not None
    if runs_once:
        command += ["--once", str(Path(config["run.memory"], f"{name}.finished"))]
    for setting in (*arguments.set, *(f"{key}={value}" for key, value in settings.items())):
        command += ["--set", setting]
    records = [Path(config[key]) for key in ("run.record", "controller.record") if config[key]]
    written = [Path(config["run.memory"]), *(path.parent for path in records)]
    if arguments.panel:
        written.append(rig_file.parent)
    unit = Unit(
        name,
        command,
        user=arguments.user or os.environ.get("SUDO_USER") or getpass.getuser(),
        folder=Path.cwd(),
        environment=inherited_environment(),
        read=[rig_file, Path(sys.executable), Path(__file__), Path.cwd()],
        written=written,
        needs_serial_port=plant == "bridge" and device["bridge.driver"] in ("serial", "modbus_rtu"),
        runs_once=runs_once,
    )
    print(unit.text(), end="")
    for warning in warnings:
        warn(warning)
    if plant == "sim" and not arguments.plant:
        warn(f"{config.source} names no device under `bridge`, so this unit runs the simulator", "note")
    warn(f"save this as /etc/systemd/system/{name}.service, and run: systemctl enable --now {name}", "note")
    return 0


def _names_a_device(config: Config) -> bool:
    """The shipped files have a driver, but no address."""
    is_plug_in = config["bridge.driver"] not in (None, *BUILT_IN)
    return is_plug_in or any(config[f"bridge.{key}"] for key in ("host", "device", "url"))


def _settings_for_restarts(config: Config, plant: str, state: Path) -> dict[str, object]:
    """A memory, so that a stop outlasts a restart, and daily recordings, so that none is overwritten or endless."""
    settings: dict[str, object] = {"run.memory": config["run.memory"] or str(state / "memory")}
    for key in ("run.record", "controller.record"):
        if config[key]:
            path = Path(config[key]).expanduser().absolute()
            settings[key] = str(path if is_daily(path) else path.with_stem(f"{path.stem}_{DATE}"))
    if (key := recording_key(plant)) not in settings:
        settings |= {key: str(state / f"{DATE}.csv"), "run.keep_days": config["run.keep_days"] or _KEEP_DAYS}
    return settings

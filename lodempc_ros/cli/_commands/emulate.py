"""`lodempc emulate`."""

import argparse
import ipaddress
import math
import os
from pathlib import Path
from urllib.parse import urlsplit

from ..._signals import stop_on_signals
from ...config._config import Config
from ...config._errors import InputError
from ...hardware.emulator._server import Emulator
from .. import _options
from .._printing import warn

HELP = "serve the simulated rig as the device that `bridge` describes"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _options.add_config(parser)
    parser.add_argument(
        "--listen",
        metavar="ADDRESS",
        help="for Modbus TCP, OPC UA and MQTT (default: loopback, whatever the file says)",
    )
    parser.add_argument(
        "--use-broker", action="store_true", help="for MQTT: connect to the file's broker, instead of starting one"
    )
    parser.add_argument(
        "--duration", type=_options.positive, metavar="S", help="seconds of plant time (default: no end)"
    )


def run(arguments: argparse.Namespace) -> int:
    config = _options.load(arguments)
    if arguments.use_broker and (arguments.listen or config["bridge.driver"] != "mqtt"):
        raise InputError("--use-broker is for `bridge.driver: mqtt`, and does not go with --listen.")
    stop, host = stop_on_signals(), arguments.listen or _loopback(config)
    with Emulator(config, host, link=_link(config), use_broker=arguments.use_broker) as emulator:
        settings = " ".join(f"{key}={'' if value is None else value}" for key, value in emulator.settings.items())
        print(f"Emulating a {config['bridge.driver']} device at {settings}", flush=True)
        emulator.serve_and_tell(stop, arguments.duration or math.inf)
    return 0


def _loopback(config: Config) -> str:
    host = (
        urlsplit(config["bridge.url"] or "").hostname if config["bridge.driver"] == "opcua" else config["bridge.host"]
    )
    try:
        return str(host) if ipaddress.ip_address(str(host)).is_loopback else "127.0.0.1"
    except ValueError:
        return "127.0.0.1"


def _link(config: Config) -> Path | None:
    """`bridge.device`, if the emulator can stand there without hiding or replacing anything."""
    if not config["bridge.device"] or config["bridge.driver"] in ("modbus_tcp", "opcua", "mqtt"):
        return None
    path = Path(os.path.abspath(config["bridge.device"]))
    if path.exists() or path.is_relative_to("/dev"):
        warn(f"{path} exists or lies in /dev, so it is left alone; give the bridge the device named below", "note")
        return None
    return path

"""What the bridge asks of a driver, and how it finds one."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Protocol

from ..config._config import Config
from ..config._errors import suggest
from ..config._keys.bridge import command_timeout

ENTRY_POINTS = "lodempc_ros.drivers"
BUILT_IN = {
    "modbus_tcp": "_modbus:ModbusDriver",
    "modbus_rtu": "_modbus:ModbusDriver",
    "serial": "_serial:SerialDriver",
}
_OLDEST_PYMODBUS = (3, 15)


class DeviceError(Exception):
    """The device gave no answer, or a bad one. The bridge tries again on the same connection."""


class Driver(Protocol):
    """One device. It is built as `Driver(config)`, which must not touch the device yet.

    Values are raw: the bridge calibrates them. One thread makes all calls, and each must time out by itself.
    Raise `DeviceError` to have the bridge try again, and `OSError` to have it reconnect. Any other exception is an
    internal error: the bridge writes the safe values and exits.
    """

    def open(self) -> None:
        """Connect."""

    def read(self) -> Mapping[str, float]:
        """A new reading of each sensor and switch, by name."""

    def write(self, values: Mapping[str, float]) -> None:
        """Set every input, by name."""

    def heartbeat(self, count: int) -> None:
        """Show the device that the bridge lives. `count` runs from 1 to 32767, and round again."""

    def close(self) -> None:
        """Disconnect. It is also called after a failed `open`."""


class OwnDriver(ABC):
    """What the built-in drivers can do beyond `Driver`."""

    @abstractmethod
    def read(self, names: Collection[str] | None = None) -> Mapping[str, float]:
        """Ask only for these."""

    @abstractmethod
    def listen(self) -> None:
        """Take in what the device has sent meanwhile."""

    @abstractmethod
    def confirm(self) -> None:
        """Raise unless it is sure that the device has taken the latest write, which raised nothing."""


def reply_timeout(config: Config) -> float:
    return config["bridge.reply_timeout"] or min(max(command_timeout(config) / config["run.speed"] / 4, 0.05), 1.0)


def freshness(config: Config) -> float:
    """How old a reading may be when it is published."""
    return max(config.sample_time / config["run.speed"], reply_timeout(config))


def require(config: Config, key: str, remedy: str) -> str:
    if not config[key]:
        raise config.error(key, f"is missing. {remedy}")
    return config[key]


def driver_names() -> list[str]:
    return [*BUILT_IN, *entry_points(group=ENTRY_POINTS).names]


def require_known_driver(config: Config) -> str:
    name = require(config, "bridge.driver", f"Choose from: {', '.join(BUILT_IN)}.")
    if name not in BUILT_IN and name not in driver_names():
        raise config.error("bridge.driver", f"no driver is called '{name}'. {suggest(name, driver_names())}")
    return name


def _require_pymodbus(config: Config) -> None:
    found = import_module("pymodbus").__version__
    if tuple(map(int, re.findall(r"\d+", found)[:2])) < _OLDEST_PYMODBUS:
        needed = ".".join(map(str, _OLDEST_PYMODBUS))
        problem = f"needs pymodbus {needed} or later, not {found}. Run `pip install 'pymodbus>={needed},<4'`."
        raise config.error("bridge.driver", f"{config['bridge.driver']} {problem}")


def load_driver(config: Config) -> Driver:
    name = require_known_driver(config)
    try:
        if name not in BUILT_IN:
            return entry_points(group=ENTRY_POINTS)[name].load()(config)
        if name.startswith("modbus_"):
            _require_pymodbus(config)
        module, _, kind = BUILT_IN[name].partition(":")
        return getattr(import_module(f".{module}", __package__), kind)(config)
    except ImportError as error:
        remedy = "Install the package's `hardware` extra." if name in BUILT_IN else "Install what it needs."
        raise config.error("bridge.driver", f"{name} cannot be loaded: {error}. {remedy}") from None

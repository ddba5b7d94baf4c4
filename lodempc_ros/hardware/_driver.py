"""What the bridge asks of a driver, and how it finds one."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Protocol

from ..config._config import Config
from ..config._errors import InputError, suggest
from ..config._keys.bridge import command_timeout
from ..config._libraries import how_to_install, require_libraries

ENTRY_POINTS = "lodempc_ros.drivers"
BUILT_IN = {  # each one's module and class, and the libraries that it needs
    "modbus_tcp": ("_modbus", "ModbusDriver", ("pymodbus", "serial")),
    "modbus_rtu": ("_modbus", "ModbusDriver", ("pymodbus", "serial")),
    "serial": ("_serial", "SerialDriver", ("serial",)),
    "opcua": ("opcua._driver", "OpcUaDriver", ("asyncua", "cryptography")),
    "mqtt": ("mqtt._driver", "MqttDriver", ("paho",)),
}
READING_BACK = ("modbus_tcp", "modbus_rtu", "opcua", "mqtt")  # the drivers that are a `HandoverDriver`


class DeviceError(Exception):
    """The device gave no answer, or a bad one. The bridge tries again on the same connection."""


class LostReadingsError(DeviceError):
    """Some readings are lost. The others, in `readings`, are good, and may still trip the rig."""

    def __init__(self, message: str, readings: Mapping[str, float]) -> None:
        super().__init__(message)
        self.readings = readings


class SilentConnectionError(ConnectionError):
    """No answer came. The connection may be dead, unless other requests are answered on it."""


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

    @abstractmethod
    def forget_writes(self) -> None:
        """Repeat no earlier write from now on, not even to resynchronise."""


class HandoverDriver(OwnDriver):
    """One that can share the inputs with the device's own loop. Its `write` may be given only some of them."""

    @abstractmethod
    def read_back(self, name: str) -> float:
        """An input's real value."""

    @abstractmethod
    def write_in_control(self, in_control: bool) -> None:
        """Only for a rig file that has this flag."""


class ReportingDriver(HandoverDriver):
    """One whose writes the device does not answer. Only what the device reports by itself confirms them."""

    @abstractmethod
    def reported_inputs(self) -> dict[str, float]:
        """In the rig's units. A report that agrees with the last write gives that value. Any thread may call it."""

    @abstractmethod
    def unconfirmed(self) -> list[str]:
        """The inputs whose safe value or flag the device ought to report now, and does not. Any thread may call it."""

    @abstractmethod
    def end_writing(self) -> None:
        """The device has confirmed a handover. Until the next write, nothing may reach it, however the bridge ends."""


def reply_timeout(config: Config) -> float:
    return config["bridge.reply_timeout"] or min(max(command_timeout(config) / config["run.speed"] / 4, 0.05), 1.0)


def freshness(config: Config) -> float:
    """How old a reading may be when it is published."""
    return max(config.sample_time / config["run.speed"], reply_timeout(config))


def require(config: Config, key: str, remedy: str) -> str:
    if not config[key]:
        raise config.error(key, f"is missing. {remedy}")
    return config[key]


def require_known_driver(config: Config) -> str:
    name = require(config, "bridge.driver", f"Choose from: {', '.join(BUILT_IN)}.")
    if name not in BUILT_IN and name not in (installed := entry_points(group=ENTRY_POINTS).names):
        raise config.error("bridge.driver", f"no driver is called '{name}'. {suggest(name, [*BUILT_IN, *installed])}")
    return name


def require_driver_libraries(config: Config) -> None:
    name = config["bridge.driver"]
    try:
        require_libraries(name, *(BUILT_IN[name][2] if name in BUILT_IN else ()))
    except InputError as error:
        raise config.error("bridge.driver", str(error)) from None


def load_driver(config: Config) -> Driver:
    name = require_known_driver(config)
    require_driver_libraries(config)
    try:
        if name not in BUILT_IN:
            return entry_points(group=ENTRY_POINTS)[name].load()(config)
        module, kind, _ = BUILT_IN[name]
        return getattr(import_module(f".{module}", __package__), kind)(config)
    except ImportError as error:
        remedy = how_to_install(error.name) if name in BUILT_IN else "Install what it needs."
        raise config.error("bridge.driver", f"{name} cannot be loaded: {error}. {remedy}") from None

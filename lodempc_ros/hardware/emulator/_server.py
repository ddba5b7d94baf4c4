"""Serves the emulated device on a TCP port, on a pseudo-terminal or at an MQTT broker."""

import contextlib
import os
import selectors
import socket
import threading
import time
import tty
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.bridge import SECURITY_KEYS, mqtt_port
from .._channels import check_channels
from .._driver import BUILT_IN, require_driver_libraries
from ._broker import Broker
from ._device import Device
from ._lines import Lines
from ._modbus import Modbus

if TYPE_CHECKING:
    from ._mqtt import Mqtt
    from ._opcua import OpcUa

_TICK = 0.01
_OPC_UA_PORT = 4840


class Emulator:
    """A context manager; within it, `serve` answers requests.

    Args:
        config: the rig file.
        host, port: where Modbus TCP, OPC UA or its own MQTT broker listens. Port 0 takes any free one.
        link: a path at which to offer the pseudo-terminal, whose own name changes from run to run.
        use_broker: connect to the broker that the rig file names, instead of starting one.

    Attributes:
        settings: the `bridge` keys that reach this emulator.
    """

    def __init__(
        self,
        config: Config,
        host: str = "127.0.0.1",
        port: int | None = None,
        link: Path | None = None,
        *,
        use_broker: bool = False,
    ) -> None:
        check_channels(config)
        driver = config["bridge.driver"]
        if driver not in BUILT_IN:
            raise config.error("bridge.driver", f"only {', '.join(BUILT_IN)} can be emulated.")
        self.device, self._labels = Device(config, time.monotonic()), config.labels
        self.device.start(time.monotonic())  # tuning its own loop takes a while
        self.opcua: OpcUa | None = None
        self.mqtt: Mqtt | None = None
        self.broker: Broker | None = None
        self.protocol: Callable[[bytes], tuple[bytes, bytes]]
        self.unasked: Callable[[], bytes] = bytes
        self._selector, self._resources = selectors.DefaultSelector(), contextlib.ExitStack()
        self._resources.callback(self._selector.close)
        self._pending: dict[int, bytes] = {}
        self.settings: dict[str, object]
        if driver == "modbus_tcp":
            self.protocol = Modbus(config, self.device).tcp
            self.settings = self._listen(host, config["bridge.port"] if port is None else port)
        elif driver == "modbus_rtu":
            self.protocol = Modbus(config, self.device).rtu
            self.settings = self._open_terminal(link)
        elif driver == "serial":
            self.protocol = lines = Lines(config, self.device)
            self.unasked = lines.unasked
            self.settings = self._open_terminal(link)
        elif driver == "mqtt":
            self.settings = self._serve_topics(config, host, port, use_broker=use_broker)
        else:
            self.settings = self._serve_nodes(config, host, port)

    def __enter__(self) -> "Emulator":
        return self

    def __exit__(self, *error: object) -> None:
        for descriptor in self._pending:
            os.close(descriptor)
        self._resources.close()

    def serve(self, stop: threading.Event, until: float = float("inf")) -> None:
        """Until `stop` is set, or the plant's time reaches `until`."""
        while not stop.is_set() and self.device.plant.time < until:
            if server := self.opcua or self.mqtt:
                server.serve(_TICK)
            ready = [] if server else self._selector.select(_TICK)
            self.device.advance(time.monotonic())
            for key, _ in ready:
                if key.data:
                    with contextlib.suppress(OSError):
                        self._add(key.data.accept()[0].detach())
                else:
                    self._receive(key.fd)
            if printed := self.unasked():
                for descriptor in self._pending:
                    _send(descriptor, printed)

    def serve_and_tell(self, stop: threading.Event, until: float = float("inf")) -> None:
        """As `serve`, and print who has each input that has a loop of its own, and whether a broker is reached."""

        def tell(name: str, is_remote: bool) -> None:
            when = f"At t = {self.device.plant.time:.0f} s, after {self.device.writes} writes"
            who = "the bridge" if is_remote else "the device's own loop"
            print(f"{when}, {who} has taken over {self._labels[name]}.", flush=True)

        self.device.on_handover = tell
        if self.mqtt:
            self.mqtt.on_change = lambda sentence: print(sentence, flush=True)
        self.serve(stop, until)
        print(f"The device has had {self.device.writes} writes in {self.device.plant.time:.0f} s.", flush=True)

    def _listen(self, host: str, port: int) -> dict[str, object]:
        try:
            server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}. Choose another bridge.port.") from None
        self._selector.register(self._resources.enter_context(server), selectors.EVENT_READ, server)
        return {"bridge.host": host, "bridge.port": server.getsockname()[1]}

    def _serve_nodes(self, config: Config, host: str, port: int | None) -> dict[str, object]:
        require_driver_libraries(config)
        from ._opcua import OpcUa

        if port is None:
            port = urlsplit(config["bridge.url"] or "").port or _OPC_UA_PORT
        self.opcua = OpcUa(config, self.device, host, port)
        self._resources.callback(self.opcua.close)
        self.device.start(time.monotonic())  # the server takes seconds to build
        return self.opcua.settings

    def _serve_topics(self, config: Config, host: str, port: int | None, *, use_broker: bool) -> dict[str, object]:
        require_driver_libraries(config)
        from ._mqtt import Mqtt

        settings: dict[str, object] = {"bridge.host": config["bridge.host"], "bridge.port": mqtt_port(config)}
        if not use_broker:  # its own has no security
            self.broker = self._resources.enter_context(Broker(host, mqtt_port(config) if port is None else port))
            settings = {"bridge.host": host, "bridge.port": self.broker.port}
            settings |= {key: None for key in SECURITY_KEYS if key in config.values}
        self.mqtt = Mqtt(config.replace(settings), self.device)
        self._resources.callback(self.mqtt.close)
        return settings

    def _open_terminal(self, link: Path | None) -> dict[str, object]:
        master, slave = os.openpty()
        self._resources.callback(os.close, slave)  # held open, so that clients can come and go
        tty.setraw(slave)
        self._add(master)
        if link:
            if link.is_symlink() and not link.exists():
                link.unlink()  # left by an emulator that was killed
            link.symlink_to(os.ttyname(slave))
            self._resources.callback(link.unlink, missing_ok=True)
        return {"bridge.device": str(link or os.ttyname(slave))}

    def _add(self, descriptor: int) -> None:
        os.set_blocking(descriptor, False)
        self._pending[descriptor] = b""
        self._selector.register(descriptor, selectors.EVENT_READ)

    def _receive(self, descriptor: int) -> None:
        try:
            received = os.read(descriptor, 4096)
        except BlockingIOError:
            return
        except OSError:
            received = b""
        if not received:
            self._selector.unregister(descriptor)
            os.close(descriptor)
            del self._pending[descriptor]
            return
        data, before = self._pending[descriptor] + received, None
        while data and data != before:
            before = data
            reply, data = self.protocol(data)
            _send(descriptor, reply)
        self._pending[descriptor] = data


def _send(descriptor: int, data: bytes) -> None:
    with contextlib.suppress(OSError):  # a client that is gone, or does not read, loses it
        os.write(descriptor, data)

"""Bytes to and from a device. Whatever goes wrong with the connection is an `OSError`."""

import contextlib
import select
import socket
import termios
import time
from collections.abc import Iterator
from typing import Any, Protocol

import serial

from ..config._config import Config
from ._driver import reply_timeout, require

_SLICE = 0.005  # seconds that one read of a serial port waits


class Port(Protocol):
    """`name` is for messages."""

    name: str

    def open(self) -> None: ...

    def send(self, data: bytes) -> None: ...

    def receive(self, wait: float) -> bytes:
        """What has come. If that is nothing yet, it waits for up to `wait` seconds."""

    def close(self) -> None: ...


class SerialPort:
    """`gap` is the silence that must come before each message, in seconds."""

    def __init__(self, config: Config, baudrate: int, gap: float = 0.0) -> None:
        self.name = require(config, "bridge.device", "Give the serial port, such as /dev/ttyUSB0 or /dev/ttyACM0.")
        self._options: dict[str, Any] = {
            "baudrate": baudrate,
            "parity": config["bridge.parity"][0].upper(),
            "stopbits": config["bridge.stop_bits"],
            "write_timeout": reply_timeout(config),
        }
        self._port, self._gap, self._heard_at = serial.Serial(), gap, 0.0

    def open(self) -> None:
        with self._usable():
            self._port = serial.serial_for_url(self.name, timeout=_SLICE, exclusive=True, **self._options)

    def send(self, data: bytes) -> None:
        time.sleep(max(0.0, self._heard_at + self._gap - time.monotonic()))
        with self._usable():
            self._port.write(data)

    def receive(self, wait: float) -> bytes:
        if not self._port.is_open:
            raise ConnectionError(f"{self.name} is not open")
        with self._usable():
            data = self._port.read(self._port.in_waiting or int(wait > 0))
        if data:
            self._heard_at = time.monotonic()
        return data

    def close(self) -> None:
        self._port.close()

    @contextlib.contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except (OSError, termios.error, ValueError) as error:
            raise ConnectionError(f"cannot use {self.name}: {error.args[-1]}") from None


class TcpPort:
    """It connects again for the next message, so that a device that hangs up on one input still gets the others."""

    def __init__(self, config: Config) -> None:
        host = require(config, "bridge.host", "Give the device's address; there is no default.")
        self._address, self._timeout = (host, config["bridge.port"]), reply_timeout(config)
        self.name = f"{host}:{config['bridge.port']}"
        self._socket: socket.socket | None = None

    def open(self) -> None:
        self._connection()

    def send(self, data: bytes) -> None:
        connection = self._connection()
        with self._usable():
            connection.sendall(data)

    def receive(self, wait: float) -> bytes:
        connection = self._connection()
        with self._usable():
            if not select.select([connection], [], [], wait)[0]:
                return b""
            if data := connection.recv(4096):
                return data
            raise ConnectionError("it has hung up")

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _connection(self) -> socket.socket:
        if not self._socket:
            try:
                self._socket = socket.create_connection(self._address, self._timeout)
            except (OSError, UnicodeError) as error:
                raise ConnectionError(f"cannot connect to {self.name}: {error.args[-1]}") from None
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._socket

    @contextlib.contextmanager
    def _usable(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.close()
            raise ConnectionError(f"lost {self.name}: {error.args[-1]}") from None

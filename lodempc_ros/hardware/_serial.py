"""A device that speaks in lines over a serial port, through pyserial."""

import termios
import time
from collections.abc import Mapping

import serial

from ..config._config import Config
from ..config._keys.bridge import LINE_ENDINGS
from ._driver import DeviceError, reply_timeout, require
from ._lines import Exchange, LineProtocol

_LONGEST_LINE = 1024
_QUIET = 0.05  # seconds of silence that show that no older answer is still to come


class SerialDriver:
    """Answers carry no label, so one is believed only while requests and answers are known to be in step."""

    def __init__(self, config: Config) -> None:
        self._protocol = LineProtocol(config)
        self._ending = LINE_ENDINGS[config["bridge.line_ending"]]
        self._boot_time, self._timeout = config["bridge.boot_time"] / config["run.speed"], reply_timeout(config)
        self._port = serial.Serial(
            baudrate=config["bridge.baudrate"] or 115200,
            parity=config["bridge.parity"][0].upper(),
            stopbits=config["bridge.stop_bits"],
            write_timeout=self._timeout,
            timeout=_QUIET / 2,
            exclusive=True,
        )
        self._port.port = require(config, "bridge.device", "Give the serial port, such as /dev/ttyACM0.")
        self._in_step = False

    def open(self) -> None:
        self._port.open()
        time.sleep(self._boot_time)  # opening the port resets an Arduino
        self._in_step = False

    def read(self) -> dict[str, float]:
        readings: dict[str, float] = {}
        for exchange in self._protocol.reads:
            readings |= self._ask(exchange, {})
        return readings

    def write(self, values: Mapping[str, float]) -> None:
        failures = []
        for exchange in self._protocol.writes:  # one that fails must not keep the others from safety
            try:
                self._ask(exchange, values)
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def heartbeat(self, count: int) -> None:
        if self._protocol.heartbeat:
            self._ask(self._protocol.heartbeat, {"count": count})

    def close(self) -> None:
        self._port.close()

    def _ask(self, exchange: Exchange, values: Mapping[str, float]) -> dict[str, float]:
        request = exchange.request.fill(self._protocol.format(values))
        try:
            if self._port.read(self._port.in_waiting).strip():  # a banner, noise, or an answer that came too late
                self._in_step = False
            self._port.write(request.encode() + self._ending)
            if exchange.reply is None:
                return {}
            was_in_step, self._in_step = self._in_step, False
            line, rest = self._read_line(request)
            if not was_in_step:
                time.sleep(_QUIET)
            rest += self._port.read(self._port.in_waiting)
        except termios.error as error:
            raise OSError(*error.args) from None
        numbers = exchange.reply.read(line.decode("ascii", "replace"))
        if numbers is None or rest.strip():
            expected = f"one line like '{exchange.reply.text}'"
            raise DeviceError(f"'{request}' was answered with {(line + b' ' + rest).strip()[:60]!r}, not {expected}")
        self._in_step = True
        return numbers

    def _read_line(self, request: str) -> tuple[bytes, bytes]:
        """The first line that is not empty, and what came after it."""
        data, deadline = b"", time.monotonic() + self._timeout
        while time.monotonic() < deadline and len(data) < _LONGEST_LINE:
            data = (data + self._port.read(self._port.in_waiting or 1)).replace(b"\r", b"\n").lstrip(b"\n")
            if b"\n" in data:
                line, _, rest = data.partition(b"\n")
                return line, rest
        raise DeviceError(f"'{request}' got no whole line from {self._port.port} within {self._timeout:g} s")

"""The device's side of the line protocol. It takes the bytes so far, and gives its answer and the bytes left over."""

import re

from ...config._config import Config
from .._lines import LineProtocol, Template
from ._device import Device

_LONGEST = 1024
_LINES_PER_SAMPLE = 4


class Lines:
    """Answers the rig file's requests, ignores any other line, and prints the lines that have no request."""

    def __init__(self, config: Config, device: Device) -> None:
        self._device, self._protocol = device, LineProtocol(config)
        self._wired = {*self._protocol.sensors, *device.outputs}
        self._sync = config["bridge.sync.request"], config["bridge.sync.reply"]
        self._interval, self._print_at = config.sample_time / _LINES_PER_SAMPLE, 0.0

    def __call__(self, data: bytes) -> tuple[bytes, bytes]:
        line, *rest = re.split(rb"[\r\n]", data, maxsplit=1)
        return (self._answer(line), rest[0]) if rest else (b"", data[-_LONGEST:])

    def unasked(self) -> bytes:
        if self._device.plant.time < self._print_at:
            return b""
        self._print_at = self._device.plant.time + self._interval
        return b"".join(self._print(template, {}) for template in self._protocol.streams)

    def _answer(self, line: bytes) -> bytes:
        protocol, device = self._protocol, self._device
        for exchange in filter(None, (*protocol.reads, *protocol.writes, protocol.heartbeat)):
            if exchange.request.fits(line):
                numbers = exchange.request.read(line)
                if exchange is protocol.heartbeat:
                    device.beat()
                for name in numbers.keys() & device.outputs.keys():
                    device.write(name, numbers[name])
                return self._print(exchange.reply, numbers) if exchange.reply else b""
        request, reply = self._sync
        return f"{reply}\r\n".encode() if request and line == request.encode() else b""

    def _print(self, template: Template, numbers: dict[str, float]) -> bytes:
        numbers |= {name: self._device.read(name) for name in template.slots if name in self._wired}
        return template.fill(self._protocol.format(numbers)).encode() + b"\r\n"

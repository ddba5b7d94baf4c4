"""The device's side of Modbus TCP, Modbus RTU and the line protocol.

Modbus is written out here, not taken from pymodbus, so that the bridge's client meets a second implementation.
Each protocol takes the bytes received so far, and gives its answer and the bytes left over.
"""

import math
import re
import struct

from ...config._config import Config
from .._channels import wired
from .._lines import LineProtocol
from .._registers import Register
from ._device import Device

_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY = 3, 4, 6, 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 2, 3, 4
_LONGEST = 1024


class _RefusalError(Exception):
    pass


class Modbus:
    """Functions 3, 4, 6 and 16 on the rig file's registers. Any other register is an illegal address."""

    def __init__(self, config: Config, device: Device) -> None:
        self._device, self._unit = device, config["bridge.unit"]
        self._registers = {signal.name: Register.of(config, signal.name) for signal in wired(config)}
        self._heartbeat, self._count = config["bridge.heartbeat.register"], 0

    def tcp(self, data: bytes) -> tuple[bytes, bytes]:
        if len(data) < 8:
            return b"", data
        transaction, protocol, length, unit = struct.unpack_from(">HHHB", data)
        if protocol != 0 or not 2 <= length <= 254:
            return b"", b""
        if len(data) < 6 + length:
            return b"", data
        reply = self._answer(data[7 : 6 + length]) if unit in (self._unit, 0, 255) else b""
        return reply and struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply, data[6 + length :]

    def rtu(self, data: bytes) -> tuple[bytes, bytes]:
        if len(data) < 8:
            return b"", data
        length = 9 + data[6] if data[1] == _WRITE_MANY and data[6] == 2 * data[5] else 8
        if len(data) < length:
            return b"", data
        if _crc(data[: length - 2]) != data[length - 2 : length]:
            return b"", data[1:]  # noise: look for a frame one byte on
        if data[0] != self._unit:
            return b"", data[length:]
        reply = data[:1] + self._answer(data[1 : length - 2])
        return reply + _crc(reply), data[length:]

    def _answer(self, request: bytes) -> bytes:
        function = request[0]
        try:
            if function not in (_READ_HOLDING, _READ_INPUT, _WRITE_ONE, _WRITE_MANY):
                raise _RefusalError(_ILLEGAL_FUNCTION)
            address, count = struct.unpack_from(">HH", request, 1)
            if function == _WRITE_ONE:
                self._write(address, [count])
            elif not 1 <= count <= 125:
                raise _RefusalError(_ILLEGAL_VALUE)
            elif function == _WRITE_MANY:
                self._write(address, list(struct.unpack_from(f">{count}H", request, 6)))
            else:
                words = self._read("input" if function == _READ_INPUT else "holding", address, count)
                return struct.pack(f">BB{count}H", function, 2 * count, *words)
        except struct.error:
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        except _RefusalError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    def _read(self, table: str, address: int, count: int) -> list[int]:
        words = {self._heartbeat: self._count} if table == "holding" else {}
        for name, register in self._registers.items():
            if register.table == table and address - register.count < register.address < address + count:
                raw = self._device.read(name)
                if math.isnan(raw) and not register.is_float:
                    raise _RefusalError(_DEVICE_FAILURE)
                words |= dict(enumerate(register.encode(raw), register.address))
        if any(place not in words for place in range(address, address + count)):
            raise _RefusalError(_ILLEGAL_ADDRESS)
        return [words[place] for place in range(address, address + count)]

    def _write(self, address: int, values: list[int]) -> None:
        words, writes = dict(enumerate(values, address)), {}
        count = words.pop(self._heartbeat, self._count)
        for name in self._device.outputs:
            places = range(self._registers[name].address, self._registers[name].address + self._registers[name].count)
            if all(place in words for place in places):
                writes[name] = self._registers[name].decode([words.pop(place) for place in places])
        if words:
            raise _RefusalError(_ILLEGAL_ADDRESS)
        if count != self._count:
            self._count = count
            self._device.beat()
        for name, raw in writes.items():
            self._device.write(name, raw)


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return struct.pack("<H", crc)


class Lines:
    """Answers the rig file's requests, and ignores any other line."""

    def __init__(self, config: Config, device: Device) -> None:
        self._device, self._protocol = device, LineProtocol(config)
        self._wired = {signal.name for signal in wired(config)}

    def __call__(self, data: bytes) -> tuple[bytes, bytes]:
        first, *rest = re.split(rb"[\r\n]", data, maxsplit=1)
        if not rest:
            return b"", data[-_LONGEST:]
        protocol, device = self._protocol, self._device
        for exchange in filter(None, (*protocol.reads, *protocol.writes, protocol.heartbeat)):
            numbers = exchange.request.read(first.decode("ascii", "replace"))
            if numbers is None:
                continue
            if exchange is protocol.heartbeat:
                device.beat()
            for name in numbers.keys() & device.outputs.keys():
                device.write(name, numbers[name])
            if exchange.reply:
                numbers |= {name: device.read(name) for name in exchange.reply.slots if name in self._wired}
                return exchange.reply.fill(protocol.format(numbers)).encode() + b"\r\n", rest[0]
            break
        return b"", rest[0]

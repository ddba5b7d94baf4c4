"""The device's side of Modbus TCP and RTU.

It is written out here, not taken from pymodbus, so that the bridge meets a second implementation.
Each protocol takes the bytes received so far, and gives its answer and the bytes left over.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ...config._config import Config
from .._registers import Register, RegisterMap, RunBit
from ._device import Device

_READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
_WRITE_COIL, _WRITE_ONE, _WRITE_COILS, _WRITE_MANY = 5, 6, 15, 16
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE, _DEVICE_FAILURE = 1, 2, 3, 4
_COIL_VALUES = {0x0000: 0, 0xFF00: 1}


class _RefusalError(Exception):
    pass


@dataclass(frozen=True)
class _Cell:
    register: Register
    read: Callable[[], float]
    write: Callable[[float], None] | None = None

    @property
    def places(self) -> range:
        return range(self.register.address, self.register.address + self.register.count)


class Modbus:
    """Functions 1 to 6, 15 and 16, at each of the rig file's units. Any other register is an illegal address."""

    def __init__(self, config: Config, device: Device) -> None:
        registers = RegisterMap(config)
        self._device, self._units, self._unit = device, registers.units, config["bridge.unit"]
        self._cells: list[_Cell] = []
        if registers.heartbeat:
            self._cells.append(_Cell(registers.heartbeat, lambda: device.count, device.set_count))
        if registers.in_control:
            self._cells.append(_Cell(registers.in_control, lambda: device.in_control, device.set_in_control))
        for name, register in registers.separate_readbacks.items():
            self._cells.append(_Cell(register, partial(device.read_back, name)))
        for name, register in (registers.reads | registers.writes).items():
            write = partial(device.write, name) if name in registers.writes else None
            self._cells.append(_Cell(register, partial(self._value, name), write))
        self._cells += [self._run_cell(name, run) for name, run in registers.runs.items()]

    def tcp(self, data: bytes) -> tuple[bytes, bytes]:
        if len(data) < 8:
            return b"", data
        transaction, protocol, length, unit = struct.unpack_from(">HHHB", data)
        if protocol != 0 or not 2 <= length <= 254:
            return b"", b""
        if len(data) < 6 + length:
            return b"", data
        meant = self._unit if unit in (0, 255) and unit not in self._units else unit
        reply = self._answer(meant, data[7 : 6 + length]) if meant in self._units else b""
        return reply and struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply, data[6 + length :]

    def rtu(self, data: bytes) -> tuple[bytes, bytes]:
        if len(data) < 8:
            return b"", data
        length = (
            9 + data[6] if data[6] == {_WRITE_MANY: 2 * data[5], _WRITE_COILS: -(-data[5] // 8)}.get(data[1]) else 8
        )
        if len(data) < length:
            return b"", data
        if _crc(data[: length - 2]) != data[length - 2 : length]:
            return b"", data[1:]  # noise: look for a frame one byte on
        if data[0] not in self._units:
            return b"", data[length:]
        reply = data[:1] + self._answer(data[0], data[1 : length - 2])
        return reply + _crc(reply), data[length:]

    def _value(self, name: str) -> float:
        return self._device.read(name)

    def _run_cell(self, name: str, run: RunBit) -> _Cell:
        return _Cell(
            run.register,
            lambda: run.stopped if name in self._device.stopped else run.running,
            lambda raw: self._device.run(name, raw == run.running),
        )

    def _answer(self, unit: int, request: bytes) -> bytes:
        function = request[0]
        try:
            if function in _READS:
                words = self._read(unit, _READS[function], *struct.unpack_from(">HH", request, 1))
                data = _pack_bits(words) if function <= 2 else struct.pack(f">{len(words)}H", *words)
                return bytes([function, len(data)]) + data
            self._write(unit, function, _written(request))
        except (struct.error, LookupError):
            return bytes([function | 0x80, _ILLEGAL_VALUE])
        except _RefusalError as refusal:
            return bytes([function | 0x80, refusal.args[0]])
        return request[:5]

    def _cells_in(self, unit: int, table: str) -> list[_Cell]:
        return [cell for cell in self._cells if (cell.register.unit, cell.register.table) == (unit, table)]

    def _read(self, unit: int, table: str, address: int, count: int) -> list[int]:
        if not 1 <= count <= 125:
            raise _RefusalError(_ILLEGAL_VALUE)
        places, words = range(address, address + count), dict[int, int]()
        for cell in self._cells_in(unit, table):
            if any(place in places for place in cell.places):
                raw = cell.read()
                if math.isnan(raw) and not cell.register.number.is_float:
                    raise _RefusalError(_DEVICE_FAILURE)
                words |= dict(zip(cell.places, cell.register.encode(raw), strict=True))
        if any(place not in words for place in places):
            raise _RefusalError(_ILLEGAL_ADDRESS)
        return [words[place] for place in places]

    def _write(self, unit: int, function: int, words: dict[int, int]) -> None:
        writes = []
        for cell in self._cells_in(unit, "coil" if function in (_WRITE_COIL, _WRITE_COILS) else "holding"):
            if cell.write and all(place in words for place in cell.places):
                if function == _WRITE_ONE and cell.register.write_function == _WRITE_MANY:
                    raise _RefusalError(_ILLEGAL_FUNCTION)
                writes.append(partial(cell.write, cell.register.decode([words.pop(place) for place in cell.places])))
        if words:
            raise _RefusalError(_ILLEGAL_ADDRESS)
        for write in writes:
            write()


def _written(request: bytes) -> dict[int, int]:
    """What a request writes, by address."""
    function = request[0]
    if function not in (_WRITE_COIL, _WRITE_ONE, _WRITE_COILS, _WRITE_MANY):
        raise _RefusalError(_ILLEGAL_FUNCTION)
    address, number = struct.unpack_from(">HH", request, 1)
    if function in (_WRITE_COIL, _WRITE_ONE):
        return {address: _COIL_VALUES[number] if function == _WRITE_COIL else number}
    if not 1 <= number <= 123:
        raise _RefusalError(_ILLEGAL_VALUE)
    if function == _WRITE_COILS:
        return {address + k: request[6 + k // 8] >> k % 8 & 1 for k in range(number)}
    return dict(enumerate(struct.unpack_from(f">{number}H", request, 6), address))


def _pack_bits(bits: list[int]) -> bytes:
    return sum(bit << k for k, bit in enumerate(bits)).to_bytes(-(-len(bits) // 8), "little")


def _crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0xA001 if crc & 1 else 0)
    return struct.pack("<H", crc)

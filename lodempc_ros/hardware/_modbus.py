"""Modbus TCP and RTU. pymodbus builds the frames; its client cannot tell a late answer from the next one."""

import struct
from collections.abc import Collection, Iterable, Mapping
from functools import partial
from typing import Any

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, diag_message, register_message

from ..config._config import Config
from ._conversation import Conversation, SilenceError
from ._driver import DeviceError, HandoverDriver, SilentConnectionError, reply_timeout
from ._pending import Request
from ._ports import Port, SerialPort, TcpPort
from ._registers import Register, RegisterMap

_READS: dict[str, Any] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_WRITES: dict[str, tuple[Any, Any]] = {  # one, and several
    "coil": (bit_message.WriteSingleCoilRequest, bit_message.WriteMultipleCoilsRequest),
    "holding": (register_message.WriteSingleRegisterRequest, register_message.WriteMultipleRegistersRequest),
}
_LONGEST = 17  # bytes on RTU: a write of four registers
_ILLEGAL_FUNCTION, _REFUSED = 1, 0x80
_REFUSALS = {
    _ILLEGAL_FUNCTION: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "device busy",
    10: "the gateway has no path to it",
    11: "it does not answer the gateway",
}


class ModbusDriver(HandoverDriver):
    """One request per channel, so that a value of several registers is never torn."""

    def __init__(self, config: Config) -> None:
        self._tcp = config["bridge.driver"] == "modbus_tcp"
        baudrate = config["bridge.baudrate"] or 19200
        gap = max(3.5 * 11 / baudrate, 1.75e-3)  # between frames, by the standard
        self._port: Port = TcpPort(config) if self._tcp else SerialPort(config, baudrate, gap)
        self._framer = (FramerSocket if self._tcp else FramerRTU)(DecodePDU(False))
        self._talk = Conversation(self._port, _tcp_frame if self._tcp else _rtu_frame, reply_timeout(config))
        self._line, self._answered = f"{baudrate} baud and parity {config['bridge.parity']}", False
        self._map, self._transaction = RegisterMap(config), 0
        self._several = {each for each in self._map.written().values() if each.write_function == 16 and not each.is_bit}
        self._talk.offer(self._reading(*each) for each in self._map.reads.items())
        self._repeatable: list[Request] = []  # the writes that are markers
        for unit in self._map.units:
            loopback = diag_message.ReturnQueryDataRequest(dev_id=unit)
            self._talk.offer([self._request(f"regaining step with unit {unit}", loopback, optional=True)])

    def open(self) -> None:
        self._talk.open()

    def read(self, names: Collection[str] | None = None) -> dict[str, float]:
        return self._read({name: each for name, each in self._map.reads.items() if names is None or name in names})

    def read_back(self, name: str) -> float:
        """The register that is written keeps its number while the drive is stopped, so there the run bit counts too."""
        register, run = self._map.readbacks[name], self._map.runs.get(name)
        if run and register == self._map.writes[name]:
            bit = f"the run bit of {name}"
            if self._read({bit: run.register})[bit] != run.running:
                return run.safe
        return self._read({name: register})[name]

    def write(self, values: Mapping[str, float]) -> None:
        """A drive is stopped first of all, and started once it has its value."""
        stops, starts = {}, {}
        for name, run in self._map.runs.items():
            if name not in values:
                continue
            if values[name] == run.safe:
                stops[f"stopping {name}"] = run.register, run.stopped
            else:
                starts[f"starting {name}"] = run.register, run.running
        writes = {f"writing {name}": (self._map.writes[name], value) for name, value in values.items()}
        self.forget_writes()
        self._repeatable = [self._writing(name, *write) for name, write in writes.items()]
        self._talk.offer(self._repeatable)
        failures: list[Exception] = []
        for name, write in (stops | writes | starts).items():  # one that fails must not keep the others from safety
            try:
                if name not in starts or not failures:
                    self._write(name, *write)
            except (DeviceError, OSError) as error:
                failures.append(error)
        if failures:
            raise next((error for error in failures if isinstance(error, OSError)), failures[0])

    def heartbeat(self, count: int) -> None:
        if self._map.heartbeat:
            self._write("writing the heartbeat", self._map.heartbeat, count)

    def write_in_control(self, in_control: bool) -> None:
        if self._map.in_control:
            self._write("writing in_control", self._map.in_control, in_control)

    def forget_writes(self) -> None:
        self._talk.withdraw(request.name for request in self._repeatable)

    def listen(self) -> None:
        self._talk.listen()

    def confirm(self) -> None:
        if self._talk.has_begun_to_echo():
            raise DeviceError(f"{self._port.name} echoes what is sent, which may have passed for the answer")

    def close(self) -> None:
        self._port.close()

    def _read(self, registers: Mapping[str, Register]) -> dict[str, float]:
        requests = [self._reading(*each) for each in registers.items()]
        readings = {}
        for name, request, answer in zip(registers, requests, self._ask(requests), strict=True):
            register, data = registers[name], self._accepted(request, answer)[2:]
            words = [data[0] & 1] if register.is_bit else struct.unpack(f">{register.count}H", data)
            readings[name] = register.decode(words)
        return readings

    def _write(self, name: str, register: Register, raw: float) -> None:
        request = self._writing(name, register, raw)
        (answer,) = self._ask([request])
        if answer[0] & _REFUSED and answer[1] == _ILLEGAL_FUNCTION and register not in self._several:
            self._several.add(register)
            request = self._writing(name, register, raw)
            (answer,) = self._ask([request])
            if answer[0] & _REFUSED:
                self._several.remove(register)
        self._accepted(request, answer)

    def _ask(self, requests: list[Request]) -> list[bytes]:
        """The answers, each from its function code to the end of its data."""
        try:
            frames = self._talk.ask(requests)
        except SilenceError as error:
            if self._tcp:  # a connection stays dead after the device has rebooted
                raise SilentConnectionError(str(error)) from None
            if self._answered:
                raise
            advice = "Check bridge.baudrate and bridge.parity: Modbus's own default parity is even, and ours is none"
            raise SilenceError(f"{error}. Nothing has answered yet at {self._line}. {advice}") from None
        self._answered |= bool(frames)
        return [frame[7:] if self._tcp else frame[1:-2] for frame in frames]

    def _accepted(self, request: Request, answer: bytes) -> bytes:
        if answer[0] & _REFUSED:
            reason = _REFUSALS.get(answer[1], f"exception {answer[1]}")
            raise DeviceError(f"{request.name}: {self._port.name} refuses: {reason}")
        return answer

    def _reading(self, name: str, register: Register) -> Request:
        message = _READS[register.table](address=register.address, count=register.count, dev_id=register.unit)
        size = 1 if register.is_bit else 2 * register.count
        return self._request(f"reading {name} at unit {register.unit}", message, size)

    def _writing(self, name: str, register: Register, raw: float) -> Request:
        words = register.encode(raw)
        kind = _WRITES[register.table][register in self._several or len(words) > 1]
        content = {"bits": [bool(words[0])]} if register.is_bit else {"registers": words}
        message = kind(address=register.address, dev_id=register.unit, **content)
        return self._request(f"{name} at unit {register.unit}", message)

    def _request(self, name: str, message: ModbusPDU, size: int = 0, *, optional: bool = False) -> Request:
        """An answer repeats the transaction, the unit and the function.

        That to a read goes on with the `size` of its data, and any other with the request's next four bytes.
        """
        message.transaction_id = self._transaction = self._transaction % 65535 + 1
        data = self._framer.buildFrame(message)
        start = 6 if self._tcp else 0
        head = data[start : start + 2] + (bytes([size]) if size else data[start + 2 : start + 6])
        fits = partial(_fits, data[:2] if self._tcp else b"", head, len(head) + size)
        return Request(name, data, fits, head, message.dev_id, optional)


def _fits(transaction: bytes, head: bytes, length: int, frame: bytes) -> bool:
    body = frame[6:] if transaction else frame[:-2]
    refusal = len(body) == 3 and body[:2] == bytes([head[0], head[1] | _REFUSED])
    return frame.startswith(transaction) and (refusal or (len(body) == length and body.startswith(head)))


def _tcp_frame(data: bytes, echoes: Iterable[bytes]) -> tuple[int, int] | None:
    """No message here is long, so a header has three zeros in a row."""
    for start in range(len(data) - 8):
        if data[start + 2 : start + 5] == bytes(3) and 3 <= data[start + 5] <= 15 and data[start + 7]:
            end = start + 6 + data[start + 5]
            return (start, end) if end <= len(data) else None
    return None


def _rtu_frame(data: bytes, echoes: Iterable[bytes]) -> tuple[int, int] | None:
    """USB adapters blur the pauses between frames, so a frame is known by its length and its checksum."""
    for start in range(len(data) - 4):
        function = data[start + 1]
        for echo in echoes:
            if data.startswith(echo, start):
                return start, start + len(echo)
            if function <= 4 and echo.startswith(data[start:]):
                return None  # the start of a read's echo can have the checksum of an answer
        end = start + (5 if function & _REFUSED else 5 + data[start + 2] if function <= 4 else 8)
        if end <= len(data) and FramerRTU.check_CRC(data[start : end - 2], int.from_bytes(data[end - 2 : end], "big")):
            return start, end
    return (0, len(data) - _LONGEST) if len(data) > 2 * _LONGEST else None  # noise, which need not be searched again

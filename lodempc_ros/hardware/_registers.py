"""Where a rig's signals lie in Modbus devices, and how a number lies in registers."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ..config._config import Config
from ..config._keys.bridge import IN_CONTROL, REGISTER_TYPES, read_keys
from ._calibration import Calibration
from ._numbers import CHANNEL_TYPES, NUMBER_TYPES, NumberType


@dataclass(frozen=True)
class Register:
    """A coil or a discrete input counts as one register that holds 0 or 1. `key` is its group in the rig file."""

    address: int
    table: str
    type: str = "uint16"
    byte_order: str = "big"
    word_order: str = "big"
    unit: int = 1
    write_function: int = 6
    key: str = ""

    @classmethod
    def at(cls, config: Config, key: str, table: str, *parents: str) -> "Register":
        """`table` is the default. The unit and the function may also be given by a parent, or by the bridge."""
        given = config.section(key)
        if "register" not in given:
            raise config.error(f"{key}.register", "is missing. Give the register's number, counted from 0.")
        fields: dict[str, Any] = {name: given[name] for name in ("type", "byte_order", "word_order") if name in given}
        for name in ("unit", "write_function"):
            keys = (f"{group}.{name}" for group in (key, *parents))
            fields[name] = config[next((each for each in keys if each in config.values), f"bridge.{name}")]
        return cls(given["register"], given.get("table", table), key=key, **fields)

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def holder(self) -> str:
        return "bit" if self.is_bit else self.type

    @property
    def count(self) -> int:
        return struct.calcsize(">" + REGISTER_TYPES[self.type]) // 2

    @property
    def range(self) -> tuple[float, float]:
        return self.number.least, self.number.most

    @property
    def number(self) -> NumberType:
        return NUMBER_TYPES["Boolean"] if self.is_bit else CHANNEL_TYPES[self.type]

    def encode(self, raw: float) -> list[int]:
        data = struct.pack(">" + REGISTER_TYPES[self.type], self.number.encode(raw))
        return self._in_order(struct.unpack(self._words, data))

    def decode(self, words: Sequence[int]) -> float:
        data = struct.pack(self._words, *self._in_order(words))
        return float(struct.unpack(">" + REGISTER_TYPES[self.type], data)[0])

    @property
    def _words(self) -> str:
        return (">" if self.byte_order == "big" else "<") + "H" * self.count

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else words[::-1])


@dataclass(frozen=True)
class RunBit:
    """Holds `stopped` while its input's raw value is `safe`, and otherwise `running`."""

    register: Register
    safe: float
    stopped: int
    running: int


class RegisterMap:
    """A rig file's registers: in `reads` its sensors and switches, in `writes`, `runs` and `readbacks` its inputs."""

    def __init__(self, config: Config) -> None:
        self.reads = {
            name: Register.at(config, key, config[f"{key}.table"] or "input") for name, key in read_keys(config).items()
        }
        self.writes: dict[str, Register] = {}
        self.readbacks: dict[str, Register] = {}
        self.runs: dict[str, RunBit] = {}
        for signal in config.inputs:
            key = f"bridge.channels.{signal.name}"
            self.writes[signal.name] = self.readbacks[signal.name] = written = Register.at(config, key, "holding")
            given = config.section(f"{key}.readback")
            address, table = given.get("register", written.address), given.get("table", written.table)
            if (address, table) != (written.address, written.table):
                self.readbacks[signal.name] = replace(written, address=address, table=table, key=f"{key}.readback")
            if config.section(f"{key}.run"):
                self.runs[signal.name] = RunBit(
                    Register.at(config, f"{key}.run", "coil", key),
                    Calibration(config, signal.name).raw(signal.safe),
                    config[f"{key}.run.stopped"],
                    config[f"{key}.run.running"],
                )
        beats = config["bridge.heartbeat.register"] is not None
        self.heartbeat = Register.at(config, "bridge.heartbeat", "holding") if beats else None
        self.in_control = Register.at(config, IN_CONTROL, "holding") if config.section(IN_CONTROL) else None

    @property
    def separate_readbacks(self) -> dict[str, Register]:
        """Those that are not read where the input is written."""
        return {name: register for name, register in self.readbacks.items() if register != self.writes[name]}

    @property
    def units(self) -> set[int]:
        return {register.unit for register in (self.reads | self.written()).values()}

    def written(self) -> dict[str, Register]:
        """Each register that the bridge writes, by what it is for."""
        handshake = {"the heartbeat": self.heartbeat, "the flag in_control": self.in_control}
        runs = {f"the run bit of {name}": run.register for name, run in self.runs.items()}
        return {name: register for name, register in handshake.items() if register} | self.writes | runs

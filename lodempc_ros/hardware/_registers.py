"""How a number lies in Modbus registers."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from ..config._config import Config
from ..config._keys.bridge import REGISTER_TYPES

_RANGES = {
    "uint16": (0, 2**16 - 1),
    "int16": (-(2**15), 2**15 - 1),
    "uint32": (0, 2**32 - 1),
    "int32": (-(2**31), 2**31 - 1),
    "float32": (-3.4e38, 3.4e38),
    "float64": (-1.7e308, 1.7e308),
}


@dataclass(frozen=True)
class Register:
    address: int
    table: str
    type: str
    byte_order: str = "big"
    word_order: str = "big"

    @classmethod
    def of(cls, config: Config, name: str) -> "Register":
        prefix = f"bridge.channels.{name}"
        table = config[f"{prefix}.table"] or ("holding" if name in config.names("system.inputs") else "input")
        return cls(
            config[f"{prefix}.register"],
            table,
            *(config[f"{prefix}.{k}"] for k in ("type", "byte_order", "word_order")),
        )

    @property
    def count(self) -> int:
        return struct.calcsize(">" + REGISTER_TYPES[self.type]) // 2

    @property
    def range(self) -> tuple[float, float]:
        return _RANGES[self.type]

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    def encode(self, raw: float) -> list[int]:
        """Rounded, and clipped to what the type holds: a value never wraps around."""
        clipped = min(max(raw, self.range[0]), self.range[1])
        data = struct.pack(">" + REGISTER_TYPES[self.type], clipped if self.is_float else round(clipped))
        return self._in_order(struct.unpack(self._words, data))

    def decode(self, words: Sequence[int]) -> float:
        return float(
            struct.unpack(">" + REGISTER_TYPES[self.type], struct.pack(self._words, *self._in_order(words)))[0]
        )

    @property
    def _words(self) -> str:
        return (">" if self.byte_order == "big" else "<") + "H" * self.count

    def _in_order(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else words[::-1])

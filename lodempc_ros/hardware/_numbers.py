"""The types of number that a register or a node holds, and a number as text."""

import struct
from dataclasses import dataclass

_LEAST_STEPS = 0.999  # an integer must tell a signal's min from its max


@dataclass(frozen=True)
class NumberType:
    """It has the name of OPC UA's built-in type."""

    name: str
    least: float
    most: float

    @property
    def is_float(self) -> bool:
        return self.name in ("Float", "Double")

    def encode(self, raw: float) -> float:
        """Rounded, and clipped to what the type holds: a value never wraps around."""
        clipped = min(max(raw, self.least), self.most)
        if self.is_float:
            return struct.unpack("f", struct.pack("f", clipped))[0] if self.name == "Float" else float(clipped)
        return bool(round(clipped)) if self.name == "Boolean" else round(clipped)

    def is_too_coarse(self, low: float, high: float) -> bool:
        """For a signal with these raw limits."""
        return not self.is_float and high - low < _LEAST_STEPS


def decimal_text(value: float, decimals: int | None) -> str:
    """Without an exponent, which Arduino's number parsers do not read. None gives as many decimals as it needs."""
    text = f"{value:.12f}".rstrip("0").rstrip(".") if decimals is None else f"{value:.{decimals}f}"
    return text.removeprefix("-") if not text.strip("-0.") else text


NUMBER_TYPES = {
    kind.name: kind
    for kind in (
        NumberType("Boolean", 0, 1),
        NumberType("SByte", -128, 127),
        NumberType("Byte", 0, 255),
        *(NumberType(f"Int{bits}", -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)),
        *(NumberType(f"UInt{bits}", 0, 2**bits - 1) for bits in (16, 32, 64)),
        NumberType("Float", -3.4e38, 3.4e38),
        NumberType("Double", -1.7e308, 1.7e308),
    )
}
# Those that a channel's `type` can name.
CHANNEL_TYPES = {name.lower(): NUMBER_TYPES[name] for name in ("UInt16", "Int16", "UInt32", "Int32")}
CHANNEL_TYPES |= {"float32": NUMBER_TYPES["Float"], "float64": NUMBER_TYPES["Double"]}

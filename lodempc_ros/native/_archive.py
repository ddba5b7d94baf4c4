"""Writes a static library in the format of GNU's `ar`, so that no toolchain is needed."""

import struct
from collections.abc import Sequence

_SIGNATURE, _HEADER_BYTES = b"!<arch>\n", 60


def write_archive(code: bytes, symbols: Sequence[str]) -> bytes:
    """With one object file, and the index by which a linker finds its `symbols`."""
    names = _padded(b"".join(symbol.encode() + b"\0" for symbol in symbols), b"\0")
    start = len(_SIGNATURE) + _HEADER_BYTES + 4 * (1 + len(symbols)) + len(names)
    index = struct.pack(f">{1 + len(symbols)}I", len(symbols), *[start] * len(symbols)) + names
    return _SIGNATURE + _member("/", index) + _member("step.o/", code)


def _member(name: str, content: bytes) -> bytes:
    """It has no date and no owner, so that the same rig gives the same bytes."""
    return f"{name:16}{0:<12}{0:<6}{0:<6}{644:<8}{len(content):<10}`\n".encode() + _padded(content, b"\n")


def _padded(content: bytes, filler: bytes) -> bytes:
    return content + filler * (len(content) % 2)

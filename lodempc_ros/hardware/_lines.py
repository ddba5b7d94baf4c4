"""The serial protocol that a rig file describes. A template is plain text, with `{name}` where a number stands."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce

from ..config._config import Config
from ..config._keys.bridge import read_keys
from ._numbers import decimal_text

_SLOT = re.compile(r"\{(\w*)\}")
_NUMBER = r"\s*([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:nan|inf))\s*"


class Template:
    """`{value}` is the channel's own signal."""

    def __init__(self, text: str, own: str) -> None:
        self.text = text.replace("{value}", f"{{{own}}}")
        parts = _SLOT.split(self.text.strip())
        self.slots = parts[1::2]
        # Where only a space parts two numbers, it must be there: `512` is not 51 and 2.
        self.form = _NUMBER.join(r"(?<=\s)" if part.isspace() else re.escape(part.strip()) for part in parts[::2])
        self._pattern = re.compile(self.form.encode())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Template) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __bool__(self) -> bool:
        return bool(self.text)

    def fill(self, numbers: Mapping[str, str]) -> str:
        return _SLOT.sub(lambda slot: numbers.get(slot[1], "0"), self.text)

    def completed(self, other: "Template") -> "Template":
        """With the numbers that it skips named as in `other`, if that describes the same line."""
        pairs = list(zip(self.slots, other.slots, strict=False))
        if self.form != other.form or any(own and name and own != name for own, name in pairs):
            return self
        names = (own or name for own, name in pairs)
        return Template(_SLOT.sub(lambda slot: f"{{{next(names)}}}", self.text), "value")

    def fits(self, line: bytes) -> bool:
        return bool(self._pattern.fullmatch(line.strip()))

    def read(self, line: bytes) -> dict[str, float]:
        """The numbers by slot; none unless the whole line fits."""
        match = self._pattern.fullmatch(line.strip())
        return dict(zip(self.slots, map(float, match.groups()), strict=True)) if match else {}


@dataclass(frozen=True)
class Exchange:
    """A line to send, and the form of its answer. Either may be empty: no answer comes, or it comes unasked."""

    request: Template
    reply: Template


def exchange(config: Config, prefix: str, own: str, default_reply: str = "") -> Exchange:
    request, reply = config[f"{prefix}.request"] or "", config[f"{prefix}.reply"] or default_reply
    return Exchange(Template(request, own), Template(reply, own))


class LineProtocol:
    """The exchanges that read, that write, and that beat. Channels with the same lines share one.

    Attributes:
        sensors: the exchange of each sensor and switch.
        streams: the lines that come unasked.
    """

    def __init__(self, config: Config) -> None:
        sensors = {name: exchange(config, key, name, "{value}") for name, key in read_keys(config).items()}
        self.sensors = {name: _completed(each, sensors.values()) for name, each in sensors.items()}
        self.reads = _distinct([each for each in self.sensors.values() if each.request])
        self.streams = [each.reply for each in _distinct(self.sensors.values()) if not each.request]
        self.writes = _distinct([exchange(config, f"bridge.channels.{s.name}", s.name) for s in config.inputs])
        self.heartbeat = exchange(config, "bridge.heartbeat", "count") if config["bridge.heartbeat.request"] else None
        self._decimals = {signal.name: config[f"bridge.channels.{signal.name}.decimals"] for signal in config.signals}

    def format(self, values: Mapping[str, float]) -> dict[str, str]:
        return {name: decimal_text(value, self._decimals.get(name)) for name, value in values.items()}


def _completed(own: Exchange, exchanges: Iterable[Exchange]) -> Exchange:
    """So that `{value},{}` and `{},{value}` are one line."""
    replies = [each.reply for each in exchanges if each.request == own.request]
    return Exchange(own.request, reduce(Template.completed, replies, own.reply))


def _distinct(exchanges: Iterable[Exchange]) -> list[Exchange]:
    return list(dict.fromkeys(exchanges))

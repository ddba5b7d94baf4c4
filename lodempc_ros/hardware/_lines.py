"""The serial protocol that a rig file describes. A template is plain text, with `{name}` where a number stands."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from ..config._config import Config

_SLOT = re.compile(r"\{(\w*)\}")
_NUMBER = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:nan|inf))\s*"


class Template:
    """`{value}` is the channel's own signal."""

    def __init__(self, text: str, own: str) -> None:
        self.text = text.replace("{value}", f"{{{own}}}")
        parts = _SLOT.split(self.text.strip())
        self.slots = parts[1::2]
        self._pattern = re.compile(_NUMBER.join(re.escape(part.strip()) for part in parts[::2]), re.ASCII)

    def fill(self, numbers: Mapping[str, str]) -> str:
        return _SLOT.sub(lambda slot: numbers.get(slot[1], "0"), self.text)

    def read(self, line: str) -> dict[str, float] | None:
        """The numbers by slot, or None unless the whole line fits."""
        match = self._pattern.fullmatch(line.strip())
        return dict(zip(self.slots, map(float, match.groups()), strict=True)) if match else None


@dataclass(frozen=True)
class Exchange:
    """A line to send, and the form of its answer if there is one."""

    request: Template
    reply: Template | None


def exchange(config: Config, prefix: str, own: str, default_reply: str | None = None) -> Exchange:
    reply = config[f"{prefix}.reply"] or default_reply
    return Exchange(Template(config[f"{prefix}.request"], own), Template(reply, own) if reply else None)


class LineProtocol:
    """The exchanges that read, that write, and that beat. Channels with the same lines share one."""

    def __init__(self, config: Config) -> None:
        sensors = [state.name for state in config.sensors]
        self.reads = _distinct([exchange(config, f"bridge.channels.{name}", name, "{value}") for name in sensors])
        self.writes = _distinct([exchange(config, f"bridge.channels.{s.name}", s.name) for s in config.inputs])
        self.heartbeat = exchange(config, "bridge.heartbeat", "count") if config["bridge.heartbeat.request"] else None
        self._decimals = {signal.name: config[f"bridge.channels.{signal.name}.decimals"] for signal in config.signals}

    def format(self, values: Mapping[str, float]) -> dict[str, str]:
        """Without an exponent, which Arduino's number parsers do not read."""
        texts = {}
        for name, value in values.items():
            decimals = self._decimals.get(name)
            text = f"{value:.12f}".rstrip("0").rstrip(".") if decimals is None else f"{value:.{decimals}f}"
            texts[name] = text.removeprefix("-") if not text.strip("-0.") else text
        return texts


def _distinct(exchanges: list[Exchange]) -> list[Exchange]:
    return list({(each.request.text, each.reply and each.reply.text): each for each in exchanges}.values())

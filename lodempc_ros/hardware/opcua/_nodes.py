"""Where a rig's signals lie in an OPC UA server, and how a number lies in a node."""

import base64
import re
from dataclasses import dataclass
from uuid import UUID

from ...config._config import Config
from ...config._errors import shorten
from ...config._keys.bridge import IN_CONTROL, read_keys
from ...config._signal import Input
from .._calibration import lost_level, raw_limits
from .._driver import require
from .._numbers import NumberType

_NODE_ID = re.compile(r"(?:ns=(\d{1,5});|nsu=([^;]+);)?([isgb])=(.+)", re.ASCII)


@dataclass(frozen=True)
class Address:
    """A node id. Its namespace is an index, or a URI that each server has its own index for."""

    namespace: int | str
    identifier: int | str | UUID | bytes

    @classmethod
    def at(cls, config: Config, key: str) -> "Address":
        remedy = "Write it like ns=2;s=Level, ns=3;i=1001 or nsu=urn:plc;s=Level."
        text = require(config, key, remedy)
        try:
            return cls._parse(text)
        except ValueError:
            raise config.error(key, f"{shorten(text)} is no node id. {remedy}") from None

    @classmethod
    def _parse(cls, text: str) -> "Address":
        match = _NODE_ID.fullmatch(text)
        if not match or int(match[1] or 0) >= 2**16:
            raise ValueError(text)
        namespace, kind, name = match[2] or int(match[1] or 0), match[3], match[4]
        if kind == "i":
            if not 0 <= int(name) < 2**32:
                raise ValueError(text)
            return cls(namespace, int(name))
        if kind == "b":
            return cls(namespace, base64.b64decode(name, validate=True))
        return cls(namespace, UUID(name) if kind == "g" else name)


@dataclass(frozen=True)
class Node:
    """`name` is for messages."""

    address: Address
    name: str


class NodeMap:
    """The nodes of a rig file. `reads` holds its sensors and switches, and `writes` and `readbacks` its inputs."""

    def __init__(self, config: Config) -> None:
        owners: dict[Address, str] = {}

        def node(name: str, group: str) -> Node:
            address = Address.at(config, f"{group}.node")
            if owners.setdefault(address, name) != name:
                raise config.error(f"{group}.node", f"this node belongs to {owners[address]}.")
            return Node(address, f"{name} at {config[f'{group}.node']}")

        self.reads = {name: node(name, group) for name, group in read_keys(config).items()}
        self.writes = {signal.name: node(signal.name, f"bridge.channels.{signal.name}") for signal in config.inputs}
        self.heartbeat = node("the heartbeat", "bridge.heartbeat") if config["bridge.heartbeat.node"] else None
        self.in_control = node("the flag in_control", IN_CONTROL) if config.section(IN_CONTROL) else None
        self.separate_readbacks: dict[str, Node] = {}  # those that are not read where the input is written
        for name, written in self.writes.items():
            group = f"bridge.channels.{name}.readback"
            if config[f"{group}.node"] and Address.at(config, f"{group}.node") != written.address:
                self.separate_readbacks[name] = node(f"the readback of {name}", group)
        self.readbacks = self.writes | self.separate_readbacks
        self.nodes = [*self.reads.values(), *self.writes.values(), *self.separate_readbacks.values()]
        self.nodes += filter(None, [self.heartbeat, self.in_control])


def misfit(config: Config, signal: Input, kind: NumberType) -> str:
    """Why a node of this type cannot carry the input; empty if it can."""
    low, high = raw_limits(config, signal)
    needs = f"{signal.min:g} to {signal.max:g} is {low:g} to {high:g} raw"
    if kind.is_too_coarse(low, high):
        return f"{needs}, less than one step of its type {kind.name}. Set the scale"
    if low < kind.least - 0.5 or high > kind.most + 0.5:
        return f"{needs}, which its type {kind.name} cannot hold. Set the scale"
    if kind.name == "Boolean" and len(signal.levels) != 2:
        return f"a Boolean is off or on, so give {signal.key} two `levels`"
    if problem := lost_level(config, signal, kind.encode):
        return f"in its type {kind.name}, {problem}"
    return ""

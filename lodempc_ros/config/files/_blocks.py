"""The blocks of parameter files, and what they hold for one of our nodes.

rcl keeps one entry for each block name, in the order in which the names first appear, over all files and flags. It
applies the entries that match the node in that order, so a later entry wins however general its name is.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import yaml

from .._errors import ConfigError, shorten
from .._ownership import (
    NODES,
    SECTIONS,
    is_our_key,
    is_ros_key,
    require_no_near_miss,
    warning_about_key,
    warning_about_name,
)
from ._yaml import flatten

EVERY_NODE = "/**"
_PARAMETERS = "ros__parameters"
_LAYOUT = f"A rig file starts with the lines '{EVERY_NODE}:' and '  {_PARAMETERS}:', or with 'system:'."
_WILDCARDS = {"*": r"/\w+", "**": r"(/\w+)*"}
_ESSENTIALS = ("system.states.", "system.inputs.", "reference.", "controller.sample_time")


@dataclass(frozen=True, eq=False)
class Block:
    """The parameters under one node name.

    Attributes:
        name: with nested namespaces joined. Empty for a file that is a bare rig, which serves every node.
    """

    name: str
    values: dict[str, Any]
    source: str

    @property
    def node(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def namespace(self) -> str:
        return "/" + self.name.rpartition("/")[0].strip("/")

    @cached_property
    def ours(self) -> dict[str, Any]:
        """The values without other nodes' keys. Only a wildcard's block can hold any of those."""
        shared = self.node in _WILDCARDS
        values = {k: v for k, v in self.values.items() if not is_ros_key(k) and (not shared or is_our_key(k))}
        # A dump has null for a signal without a reference.
        values = {k: v for k, v in values.items() if v != "null" or not k.startswith("reference.")}
        return _unquoted(values) if self.dumped else values

    @property
    def dumped(self) -> bool:
        """Whether `ros2 param dump` wrote it, which lists a parameter that nobody else would."""
        return "start_type_description_service" in self.values

    def matches(self, namespace: str, node: str) -> bool:
        parts = [_WILDCARDS.get(part, f"/{re.escape(part)}") for part in (self.name or "**").split("/") if part]
        return bool(re.fullmatch("".join(parts), f"{namespace.rstrip('/')}/{node}"))


def parse(root: yaml.Node | None, source: str) -> list[Block]:
    """Raises ValueError for a file that is not laid out in blocks."""
    if not isinstance(root, yaml.MappingNode) or not root.value:
        raise ValueError(f"holds no parameters. {_LAYOUT}")
    if not _has_block(root) and any(str(key.value).partition(".")[0] in SECTIONS for key, _ in root.value):
        return [Block("", _values(root), source)]
    return [Block(name, _values(node), source) for name, node in _named(root, "")]


def select(blocks: Sequence[Block], role: str, namespace: str | None, name: str = "") -> tuple[list[Block], list[str]]:
    """The blocks that give a node its rig, each overriding those before it, and warnings for the user.

    Beneath what rcl would give the node lie the blocks of the rig's other nodes, since they all describe one rig.

    Args:
        role: the node's usual name, such as `lodempc_plant`.
        namespace: None for a tool that runs in none, which also takes a file's only rig wherever that is.
        name: the node's name, if it was given another.
    """
    here, name = namespace or "/", name or role
    for block in blocks:
        require_no_near_miss(block.node, name, block.source)
    order = {key: index for index, key in enumerate(dict.fromkeys(block.name or EVERY_NODE for block in blocks))}
    ranked = sorted(blocks, key=lambda block: order[block.name or EVERY_NODE])
    own = [block for block in ranked if block.matches(here, name)]
    chosen = [b for b in ranked if b not in own and any(b.matches(here, node) for node in NODES if node != role)] + own
    rest = [block for block in ranked if block not in chosen]
    strays = [block for block in rest if _is_for_a_rig(block, name)]
    warnings = [warning_about_name(b.node, name, b.values, b.source) for b in rest if b not in strays]
    needed = not _essentials(strays) <= _essentials(chosen)
    one_rig = _disjoint(strays) or len({block.namespace for block in strays}) == 1
    if (needed and one_rig) or (namespace is None and _disjoint(strays + chosen)):
        chosen = strays + chosen
        if namespace is not None:
            node = f"{here.rstrip('/')}/{name}"
            problem = f"is not for {node}, but is used since the rig is nowhere else. Name it '{EVERY_NODE}'."
            warnings += [f"{block.source}: the block '{block.name}' {problem}" for block in strays]
    elif needed:
        homes = ", ".join(dict.fromkeys(block.namespace for block in strays))
        raise ConfigError(
            f"{strays[0].source}: has rigs for {homes}, but none for {here}. Give one of these namespaces."
        )
    if rest and not _essentials(chosen):
        unheard = max(rest, key=lambda block: len(_essentials([block])))
        raise ConfigError(f"{unheard.source}: no node answers to the top-level name {shorten(unheard.name)}. {_LAYOUT}")
    warnings += [warning_about_key(key, b.source) for b in own for key in b.values.keys() - b.ours.keys()]
    return chosen, sorted(filter(None, warnings))


def union(blocks: Sequence[Block]) -> dict[str, Any]:
    return {key: value for block in blocks for key, value in block.ours.items()}


def _named(mapping: yaml.Node, name: str) -> Iterator[tuple[str, yaml.Node]]:
    for key, child in mapping.value:
        if key.value == _PARAMETERS and name and isinstance(child, yaml.MappingNode):
            yield name, child
        elif isinstance(key.value, str) and key.value != _PARAMETERS and _has_block(child):
            yield from _named(child, f"{name.removesuffix('/')}/{key.value}" if name else key.value)
        elif name or key.value == _PARAMETERS or not isinstance(child, yaml.MappingNode):
            problem = f"{shorten(key.value)} is not below a node's name and '{_PARAMETERS}'."
            raise ValueError(f"line {key.start_mark.line + 1}: {problem} {_LAYOUT}")
        else:
            found = ", ".join(shorten(inner.value) for inner, _ in child.value) or "nothing"
            raise ValueError(f"{shorten(key.value)} must hold '{_PARAMETERS}', but has {found}. {_LAYOUT}")


def _has_block(node: yaml.Node) -> bool:
    return isinstance(node, yaml.MappingNode) and any(k.value == _PARAMETERS or _has_block(v) for k, v in node.value)


def _values(node: yaml.Node) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value, line in flatten(node, ""):
        if key in values and is_our_key(key):
            raise ValueError(f"line {line}: {key} is given twice. Keep one.")
        values[key] = value
    return values


def _unquoted(values: dict[str, Any]) -> dict[str, Any]:
    """A node shows a text that YAML would stumble over in quotes."""
    return {
        key: quoted[1].replace("''", "'") if (quoted := re.fullmatch("(?s)'(.*)'", str(value))) else value
        for key, value in values.items()
    }


def _is_for_a_rig(block: Block, name: str) -> bool:
    """By its name, or else by its content, as for the dump of a renamed node."""
    unnamed = block.node in _WILDCARDS or block.dumped
    return block.node in (*NODES, name) or (unnamed and bool(_essentials([block])))


def _essentials(blocks: Sequence[Block]) -> set[str]:
    return {start for start in _ESSENTIALS if any(key.startswith(start) for block in blocks for key in block.values)}


def _disjoint(blocks: Sequence[Block]) -> bool:
    return len(union(blocks)) == sum(len(block.ours) for block in blocks)

"""Takes the rig out of a node's ROS arguments.

The parameter files and `-p` flags go through this package's reader, not rcl's. So a file means the same to every
tool, and a misspelt node name or key is an error where rcl would ignore it.
"""

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ...config._config import Config, merge
from ...config._errors import InputError
from ...config._keys import TABLE
from ...config._ownership import is_our_key, is_ros_key, require_no_near_miss
from ...config.files import _file
from ...config.files._blocks import EVERY_NODE, Block, select, union
from ...config.files._yaml import parse_value

SOURCE_FLAG = "--source"  # private: the user's file, where the launch files and `lodempc up` pass a copy
FINISHED_VARIABLE = "LODEMPC_FINISHED_FILE"  # private: the file of `lodempc up --once`
_FLAGS = "the -p flags"
_RENAMING = re.compile(r"(?:(\w+):)?__(node|name|ns):=(.*)")


@dataclass(frozen=True)
class Arguments:
    """The rig, the arguments that are left for rclpy, and warnings for the log."""

    config: Config
    rest: list[str]
    warnings: list[str]


def parse_arguments(executable: str, words: Sequence[str]) -> Arguments:
    usage = f"{executable} --ros-args --params-file rig.yaml [-p key:=value ...]"
    if {"-h", "--help"} & set(words):
        print(f"usage: {usage}")
        sys.exit(0)
    name = _renamed(words, executable, ("node", "name")) or executable
    namespace = _renamed(words, name, ("ns",)) or "/"
    blocks: list[Block] = []
    source, rest, remaining = "", [executable], iter(words)
    for word in remaining:
        if word not in ("--params-file", "-p", "--param", SOURCE_FLAG):
            rest.append(word)
        elif (argument := next(remaining, None)) is None:
            raise InputError(f"{word} needs a value. Usage: {usage}")
        elif word == SOURCE_FLAG:
            source = argument
        elif word == "--params-file":
            blocks += map(_with_whole_paths, _file.read_blocks(_file.locate(argument)))
        elif is_ros_key(argument.partition(":=")[0]):
            rest += [word, argument]
        else:
            blocks += _parameter(argument, name, namespace)
    chosen, warnings = select(blocks, executable, namespace, name)
    values = _one_reference(blocks, chosen)
    if not values:
        raise InputError(f"no rig was given, and nothing runs on defaults. Usage: {usage}")
    flags = union([block for block in chosen if block.source == _FLAGS])
    warnings += [
        f"-p {key} is overridden by '{block.name}' in {block.source}, as it is for any ROS node. "
        f"Write it as -p {name}:{key}:=..."
        for key in flags
        for block in [next(block for block in reversed(chosen) if key in block.ours)]
        if block.source != _FLAGS and block.name not in ("", EVERY_NODE)
    ]
    return Arguments(Config(values, source or _source_names(chosen)), rest, warnings)


def _renamed(words: Sequence[str], node: str, kinds: tuple[str, ...]) -> str:
    """What the first remapping rule for `node` gives, as in rcl."""
    rules = map(_RENAMING.fullmatch, words)
    return next((rule[3] for rule in rules if rule and rule[2] in kinds and rule[1] in (None, node)), "")


def _parameter(argument: str, name: str, namespace: str) -> list[Block]:
    left, assigns, text = argument.partition(":=")
    node, _, key = left.rpartition(":")
    if not assigns:
        raise InputError(f"-p {argument}: write it as key:=value.")
    require_no_near_miss(node.rpartition("/")[2], name, f"-p {argument}")
    block = Block(f"{namespace.rstrip('/')}/{name}" if node == name else node or EVERY_NODE, {key: text}, _FLAGS)
    if not block.matches(namespace, name):
        return []
    try:
        value = parse_value(text) if is_our_key(key) else text
        if key == "run.memory" and isinstance(value, str):  # not beside the rig file, which may be a shipped one
            value = os.path.abspath(os.path.expanduser(value))
        return [replace(block, values={key: value})]
    except ValueError as error:
        raise InputError(f"-p {argument}: {error}") from None


def _with_whole_paths(block: Block) -> Block:
    """A relative path starts at the file that gives it, of which a node may have several."""
    paths = {
        key: os.path.abspath(os.path.join(os.path.dirname(block.source), os.path.expanduser(value)))
        for key, value in block.values.items()
        if (row := TABLE.find(key)) and row.kind == "file" and isinstance(value, str)
    }
    return replace(block, values=block.values | paths)


def _one_reference(blocks: Sequence[Block], chosen: Sequence[Block]) -> dict[str, Any]:
    """rcl's values, less the reference that a later file replaces with a whole one on other signals."""
    kept: dict[str, Any] = {}
    for source in dict.fromkeys(block.source for block in blocks):
        kept = merge(kept, union([block for block in chosen if block.source == source]))
    return {key: value for key, value in union(chosen).items() if key in kept}


def _source_names(chosen: Sequence[Block]) -> str:
    """What errors name: the source of an unknown key, or else the one with most of the rig."""
    return max(chosen, key=lambda block: (not all(map(TABLE.find, block.ours)), len(block.ours))).source

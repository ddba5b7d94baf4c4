"""Takes the rig out of a node's ROS arguments.

The parameter files and `-p` flags go through this package's reader, not rcl's. So a file means the same to every
tool, and a wrong node name or key is an error where rcl would ignore it.
"""

import sys
from collections.abc import Sequence
from typing import Any

from ..config import _file
from ..config._config import Config, merge
from ..config._errors import InputError
from ..config._yaml import parse_value

_ROS_OWN = ("qos_overrides.", "start_type_description_service")


def parse_arguments(executable: str, words: Sequence[str]) -> tuple[Config, list[str]]:
    """The rig, and the arguments that are left for rclpy."""
    usage = f"{executable} --ros-args --params-file rig.yaml [-p key:=value ...]"
    if {"-h", "--help"} & set(words):
        print(f"usage: {usage}")
        sys.exit(0)
    name = next((word.rpartition(":=")[2] for word in words if "__node:=" in word or "__name:=" in word), executable)
    values: dict[str, Any] = {}
    files, rest, remaining = [], [executable], iter(words)
    for word in remaining:
        if word not in ("--params-file", "-p", "--param"):
            rest.append(word)
        elif (argument := next(remaining, None)) is None:
            raise InputError(f"{word} needs a value. Usage: {usage}")
        elif word == "--params-file":
            files.append(_file.locate(argument))
            values = merge(values, _file.read(files[-1], name))
        elif argument.startswith(_ROS_OWN):
            rest += [word, argument]
        else:
            values |= _parameter(argument, name)
    if not values:
        raise InputError(f"no rig was given, and nothing runs on defaults. Usage: {usage}")
    return Config(values, str(files[0]) if files else "the -p flags"), rest


def _parameter(argument: str, name: str) -> dict[str, Any]:
    left, assigns, text = argument.partition(":=")
    node, _, key = left.rpartition(":")
    try:
        if not assigns:
            raise ValueError("write it as key:=value.")
        return {key: parse_value(text)} if node in ("", name) else {}
    except ValueError as error:
        raise InputError(f"-p {argument}: {error}") from None

"""Which blocks of a parameter file are ours."""

import re
from typing import Any

import yaml

from ._errors import shorten
from ._yaml import flatten

_NODE_NAME = re.compile(r"/\*\*?|(/?([\w*]+/)*)lodempc_(controller|plant|bridge)")


def parameters(root: yaml.Node | None, node: str) -> dict[str, Any]:
    layout = "A rig file starts with the lines '/**:' and '  ros__parameters:'."
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(f"holds no parameters. {layout}")
    values: dict[str, Any] = {}
    for name, block in root.value:
        if not isinstance(name.value, str) or not (
            _NODE_NAME.fullmatch(name.value) or name.value.split("/")[-1] == node
        ):
            raise ValueError(f"no node answers to the top-level name {shorten(name.value)}. {layout}")
        inner = [key.value for key, _ in block.value] if isinstance(block, yaml.MappingNode) else []
        if inner != ["ros__parameters"]:
            found = ", ".join(shorten(key) for key in inner if key != "ros__parameters") or "nothing else"
            raise ValueError(f"'{name.value}' must hold just 'ros__parameters', but has {found}. {layout}")
        for key, value, line in flatten(block.value[0][1], ""):
            if key in values:
                raise ValueError(f"line {line}: {key} is given twice. Keep one.")
            values[key] = value
    return values

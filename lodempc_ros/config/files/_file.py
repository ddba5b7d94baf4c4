"""Finds and reads ROS 2 parameter files, as flat mappings from dotted keys to values."""

import os
import sys
import warnings
from pathlib import Path
from typing import Any

from .._errors import ConfigError, suggest
from .._ownership import BRIDGE, CONTROLLER, NODES, PLANT
from ._blocks import Block, parse, select, union
from ._yaml import MAX_BYTES, compose, decode


def shipped_files() -> dict[str, Path]:
    """The rig files that come with the package, by bare name: in a checkout, a pip installation or a colcon one."""
    package = Path(__file__).resolve().parents[2]
    folders = [package.parent / "config"] if (package.parent / "package.xml").is_file() else []
    folders += [prefix / "share/lodempc_ros/config" for prefix in (*package.parents[:5], Path(sys.prefix))]
    return next(({f.stem: f for f in sorted(d.glob("*.yaml"))} for d in folders if d.is_dir()), {})


def locate(name: str | os.PathLike[str]) -> Path:
    """The file that a path or the bare name of a shipped file stands for."""
    path = Path(name).expanduser()
    if os.path.exists(path) and not path.is_dir():
        return path
    shipped = shipped_files()
    bare = str(name).removesuffix(".yaml")
    if bare in shipped:
        return shipped[bare]
    problem = "is a folder, not a rig file" if os.path.isdir(path) else "no such file"
    raise ConfigError(f"{name}: {problem}. Give a path or the name of a shipped rig. {suggest(bare, shipped)}")


def has_content(path: Path) -> bool:
    """Whether writing there would destroy something. An empty file, a pipe and a device hold nothing."""
    return path.is_file() and path.stat().st_size > 0


def read(path: Path) -> dict[str, Any]:
    """The rig in a file, for a tool that runs in no namespace. Scalars are text."""
    rig, messages = read_for_nodes(path, None)
    for message in messages:
        warnings.warn(message, stacklevel=3)
    return rig[CONTROLLER]


def read_for_nodes(path: Path, namespace: str | None) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The rig by node, and warnings. The controller's stands for the whole run, so it has the others' own sections."""
    blocks = read_blocks(path)
    selections = {node: select(blocks, node, namespace) for node in NODES}
    rigs = {node: union(chosen) for node, (chosen, _) in selections.items()}
    for node, section in ((PLANT, "plant."), (BRIDGE, "bridge.")):
        rigs[CONTROLLER] |= {key: value for key, value in rigs[node].items() if key.startswith(section)}
    return rigs, selections[CONTROLLER][1]


def read_blocks(path: Path) -> list[Block]:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"is larger than {MAX_BYTES // 1024} KiB, the limit for a rig file. Is it the right file?")
        return parse(compose(decode(data)), str(path))
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None

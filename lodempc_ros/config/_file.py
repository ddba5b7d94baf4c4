"""Finds, reads and writes ROS 2 parameter files, as flat mappings from dotted keys to values."""

import codecs
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ._errors import ConfigError, shorten, suggest

MAX_BYTES = 256 * 1024
MAX_NESTING = 12
_NODE_NAME = re.compile(r"/\*\*?|(/?([\w*]+/)*)lodempc_(controller|plant|bridge)")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Every scalar stays text and the table gives it its type. YAML's own typing would read 2e-4 as text and `on` as true.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def shipped_files() -> dict[str, Path]:
    """The rig files that come with the package, by bare name: in a checkout, a pip installation or a colcon one."""
    package = Path(__file__).resolve().parents[1]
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


def read(path: Path, node: str = "") -> dict[str, Any]:
    """The parameters in a file, with scalars as text. They may also stand under the name `node`."""
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise ValueError(f"is larger than {MAX_BYTES // 1024} KiB, the limit for a rig file. Is it the right file?")
        return _parameters(_compose(_decode(data)), node)
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise ConfigError(f"{path}: {error}") from None


def parse_value(text: str) -> str | list[str]:
    """What follows `--set key=`: a list in brackets, text in quotes, or anything else as it stands."""
    if text.strip()[:1] not in ("[", "'", '"'):
        return text
    root = _compose(text)
    assert root is not None
    return next(_flatten(root, "value"))[1]


def dump(values: Mapping[str, Any]) -> str:
    """The text of a parameter file that this package and rcl read alike."""
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *groups, leaf = key.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = value
    return "\n".join(_lines({"/**": {"ros__parameters": tree}}, "")) + "\n"


def _lines(tree: Mapping[str, Any], indent: str) -> Iterator[str]:
    for name, value in tree.items():
        if isinstance(value, dict):
            yield f"{indent}{name}:"
            yield from _lines(value, indent + "  ")
        elif value != ():  # rcl refuses an empty list
            yield f"{indent}{name}: {_scalar(value)}"


def _scalar(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_scalar, value))}]"
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=MAX_BYTES)
    return text.removesuffix("...\n").strip()


def guess_encoding(data: bytes) -> str:
    """What a byte-order mark or the zero bytes of UTF-16 give away, or else UTF-8."""
    if b"\0" in data[:2] and not data.startswith(codecs.BOM_UTF32_BE):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")


def _decode(data: bytes) -> str:
    encoding = guess_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line, byte = data.count(b"\n", 0, error.start) + 1, error.object[error.start]
        raise ValueError(
            f"line {line}: byte 0x{byte:02X} is not valid {encoding.removesuffix('-sig').upper()}. "
            "The file seems to use another encoding, such as Latin-1 or a Windows code page. Save it as UTF-8."
        ) from None


def _compose(text: str) -> yaml.Node | None:
    """The YAML tree, after a pass over the events that refuses what could make building it slow."""
    try:
        depth = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            line = event.start_mark.line + 1 if event.start_mark else 0
            if depth > MAX_NESTING:
                raise ValueError(f"line {line}: nested more than {MAX_NESTING} levels deep.")
            if isinstance(event, yaml.AliasEvent):
                raise ValueError(f"line {line}: ROS parameter files cannot use YAML aliases. Write the value out.")
        return yaml.compose(text, _LOADER)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        shown = "".join(text.splitlines()[line : line + 1])
        remedy = "Check the indentation, and put quotes round an expression with commas or colons."
        if "\t" in shown or "\xa0" in shown:
            remedy = "The line has a tab or a no-break space; use plain spaces."
        raise ValueError(f"line {line + 1}: not valid YAML: {error.problem}. {remedy}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"not valid YAML: {str(error).splitlines()[0]}. Is it a text file?") from None


def _parameters(root: yaml.Node | None, node: str) -> dict[str, Any]:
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
        for key, value, line in _flatten(block.value[0][1], ""):
            if key in values:
                raise ValueError(f"line {line}: {key} is given twice. Keep one.")
            values[key] = value
    return values


def _flatten(node: yaml.Node, key: str) -> Iterator[tuple[str, Any, int]]:
    line = node.start_mark.line + 1
    if isinstance(node, yaml.MappingNode):
        for name, child in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise ValueError(f"line {line}: a key under '{key}' is not a plain name.")
            yield from _flatten(child, f"{key}.{name.value}" if key else name.value)
    elif isinstance(node, yaml.SequenceNode):
        if not all(isinstance(item, yaml.ScalarNode) for item in node.value):
            raise ValueError(f"line {line}: {key}: ROS refuses lists of maps or lists. Give each entry a name instead.")
        yield key, [item.value for item in node.value], line
    elif node.value or getattr(node, "style", None):
        yield key, node.value, line
    else:
        raise ValueError(
            f"line {line}: {key or 'ros__parameters'} has no value. Give one, or remove the key. "
            "Inside { }, put quotes round an expression with commas and write decimals with a point."
        )

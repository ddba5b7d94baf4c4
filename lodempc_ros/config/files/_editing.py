"""Changes values in the text of a rig file, and leaves its comments, order and layout as they are."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from .._config import Config
from .._keys import TABLE
from .._values import Values
from ._file import read
from ._yaml import compose, decode, scalar, tidy

_Entry = tuple[str, yaml.Node, yaml.MappingNode, int]  # a dotted key, its value, and its place in a mapping


def rewrite(config: Config, target: Path, comments: Mapping[str, str] | None = None) -> str | None:
    """The file that `config` came from, edited so that it gives the same rig from `target`. None if that fails.

    `comments` are by key. A new key gets its comment if it has a line of its own.
    """
    source = Path(config.source)
    if not source.is_file():
        return None
    try:
        text, written = tidy(decode(source.read_bytes())), read(source)
        newline = "\r\n" if "\r\n" in text else "\n"
        text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n") + "\n"
        # As seen from the target, so that a relative path that would lead elsewhere from there counts as changed.
        before = Values({key: written[key] for key in written.keys() & config.values}, str(target), TABLE).values
        for key, value in config.values.items():
            if key not in written:
                text = _insert(text, key, scalar(value), (comments or {}).get(key, ""))
            elif before[key] != value:
                text = _replace(text, key, written[key], scalar(value))
        for key in written.keys() - config.values.keys():
            text = _remove(text, key)
        with tempfile.TemporaryDirectory() as folder:
            (draft := Path(folder, target.name)).write_bytes(text.encode("utf-8", "surrogateescape"))
            return text.replace("\n", newline) if Config(read(draft), str(target)).values == config.values else None
    except ValueError:
        return None


def _entries(text: str) -> Iterator[_Entry]:
    """Every key below a `ros__parameters`, or of a file without one, groups included. The empty key is the whole."""

    def walk(node: yaml.Node | None, prefix: str | None) -> Iterator[_Entry]:
        if isinstance(node, yaml.MappingNode):
            for index, (name, child) in enumerate(node.value):
                key = "" if name.value == "ros__parameters" else None
                if prefix is not None:
                    key = f"{prefix}.{name.value}".removeprefix(".")
                if key is not None:
                    yield key, child, node, index
                yield from walk(child, key)

    root = compose(text)
    entries = list(walk(root, None))
    if not entries and isinstance(root, yaml.MappingNode):
        entries = [("", root, root, 0), *walk(root, "")]
    return iter(entries)


def _offset(text: str, mark: Any) -> int:
    return sum(len(line) + 1 for line in text.split("\n")[: mark.line]) + mark.column


def _end(text: str, node: yaml.Node) -> int:
    """Where a value ends. The parser counts the comments and blank lines after a block as part of it."""
    if isinstance(node, yaml.CollectionNode) and not node.flow_style:
        return _end(text, node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1])
    return len(text[: _offset(text, node.end_mark)].rstrip())


def _replace(text: str, key: str, old: Any, new: str) -> str:
    """Wherever the key has the value in force. A block for another rig may give it another."""
    for name, node, _, _ in reversed(list(_entries(text))):
        if name == key and (isinstance(node, yaml.SequenceNode) or node.value == old):
            text = text[: _offset(text, node.start_mark)] + new + text[_end(text, node) :]
    return text


def _insert(text: str, key: str, value: str, comment: str) -> str:
    """At the end of the innermost group that exists, and in that group's style."""
    groups = [(name, node) for name, node, _, _ in _entries(text) if f".{key}".startswith(f".{name}." if name else ".")]
    name, group = max(groups, key=lambda each: len(each[0]))
    first, *rest = key.removeprefix(f"{name}.").split(".")
    if not isinstance(group, yaml.MappingNode) or not group.value:
        raise ValueError(f"{name} is no group")
    end = _end(text, group.value[-1][1])
    if group.flow_style:
        entry = f"{first}: {''.join(f'{{{part}: ' for part in rest)}{value}{'}' * len(rest)}"
        return f"{text[:end]}, {entry}{text[end:]}"
    end, column = text.index("\n", end), group.value[0][0].start_mark.column
    lines = "".join(f"\n{' ' * (column + 2 * depth)}{part}:" for depth, part in enumerate([first, *rest]))
    return f"{text[:end]}{lines} {value}{f'  # {comment}' * bool(comment)}{text[end:]}"


def _remove(text: str, key: str) -> str:
    """With the groups that it would leave empty."""
    entries = list(_entries(text))
    _, node, group, index = next(entry for entry in entries if entry[0] == key)
    while len(group.value) == 1 and (outer := next((entry for entry in entries if entry[1] is group), None)):
        _, node, group, index = outer
    start, end = _offset(text, group.value[index][0].start_mark), _end(text, node)
    if not group.flow_style:
        start, end = text.rfind("\n", 0, start), text.index("\n", end)
    elif index:
        start = _end(text, group.value[index - 1][1])
    elif len(group.value) > 1:
        end = _offset(text, group.value[1][0].start_mark)
    return text[:start] + text[end:]

"""Between the text of a parameter file and its values, with every scalar kept as text."""

import codecs
import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

MAX_BYTES = 256 * 1024
MAX_NESTING = 12
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")  # a byte that is no UTF-8
_SYMBOLS = re.compile("(?<![^\x00-\x7f])[\udcb0\udcb2\udcb3\udcb5](?![^\x00-\x7f])")  # °, ², ³ and µ in Western pages
# Every scalar stays text and the table gives it its type. YAML's own typing would read 2e-4 as text and `on` as true.
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def parse_value(text: str) -> str | list[str]:
    """What follows `--set key=`: a list in brackets, text in quotes, or anything else as it stands."""
    if text.strip()[:1] not in ("[", "'", '"'):
        return text
    root = compose(text)
    assert root is not None
    return next(flatten(root, "value"))[1]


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
            yield f"{indent}{name}: {scalar(value)}"


def scalar(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(scalar, value))}]"
    style = '"' if isinstance(value, str) else None
    text = yaml.safe_dump(value, default_style=style, allow_unicode=True, width=MAX_BYTES)
    return text.removesuffix("...\n").strip()


def guess_encoding(data: bytes) -> str:
    """What a byte-order mark or the zero bytes of UTF-16 give away, or else UTF-8."""
    if b"\0" in data[:2] and not data.startswith(codecs.BOM_UTF32_BE):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")


def decode(data: bytes) -> str:
    """The text, in which comments may be in any code page. Their bytes are kept as surrogates if that is not clear."""
    encoding = guess_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise ValueError(f"is not valid {encoding.upper()}: {error.reason}. Save it as UTF-8.") from None
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
    return "".join(_decode_line(line, number) for number, line in enumerate(lines, 1))


def _decode_line(line: bytes, number: int) -> str:
    text = line.decode("utf-8", "surrogateescape")
    if not _STRAY.search(text):
        return text
    if stray := _STRAY.search(_SYMBOLS.sub("", re.split(r"(?:^|\s)#", text)[0])):
        raise ValueError(
            f"line {number}: byte 0x{ord(stray[0]) - 0xDC00:02X} is not valid UTF-8. "
            "The file seems to use another encoding, such as Latin-1 or a Windows code page. Save it as UTF-8."
        )
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", line):  # words of another script
        return line.decode("ascii", "surrogateescape")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)


def tidy(text: str) -> str:
    """Without what copying from a page brings along, and with spaces for tabs where only tabs indent."""
    text = re.sub(r"(?m)^(?=```\w*\s*$)", "# ", text)
    text = re.sub(r"(?m)^[^\"'#\n]*\xa0", lambda part: part[0].replace("\xa0", " "), text)
    if not re.search(r"(?m)^\t* [ \t]*[^\s#]", text):
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    return text


def compose(text: str) -> yaml.Node | None:
    """The YAML tree, after a pass over the events that refuses what could make building it slow."""
    text = _STRAY.sub("?", tidy(text))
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
        remedy = "Check the indentation, and put quotes round text with commas, colons or braces."
        if "\t" in shown:
            remedy = "The line has a tab, whose width is unknown beside spaces; use only spaces."
        raise ValueError(f"line {line + 1}: not valid YAML: {error.problem}. {remedy}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"not valid YAML: {str(error).splitlines()[0]}. Is it a text file?") from None


def flatten(node: yaml.Node, key: str) -> Iterator[tuple[str, Any, int]]:
    line = node.start_mark.line + 1
    if isinstance(node, yaml.MappingNode):
        for name, child in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise ValueError(f"line {line}: a key under '{key}' is not a plain name.")
            yield from flatten(child, f"{key}.{name.value}" if key else name.value)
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

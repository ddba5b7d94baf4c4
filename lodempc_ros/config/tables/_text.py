"""Rows from a text file of any encoding and separator, or from the capture of a serial port."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice, tee
from pathlib import Path
from typing import Any, BinaryIO

from .._errors import InputError
from ..files._yaml import guess_encoding
from . import _cells, _units
from ._labview import labview_rows
from ._sheet import MAX_BYTES, Row, Sheet

_SEPARATORS = ("\t", ";", ",", "|", " ")
_BLOCK = 200_000  # characters
_PROBE_ROWS, _TITLE_ROWS = 200, 20
_STAMP_HEADER = "received"
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a]|\x1b\[[\d;]*m")  # the last are a terminal's colours
# The time that a serial monitor puts before each line: `10:58:00.000 -> ` or `[10:58:00.000] `.
_STAMP = re.compile(r"\[?((?:[\d./-]{8,10}[ T])?\d\d?:\d\d:\d\d(?:[.,]\d+)?)(?:\] ?| -?> ?)")
# `temp:21.01`, `Heater power = 60 %` or `"temp": 21.01`
_LABELLED = re.compile(
    r"(?<![\w.])([^\W\d][\w ./%°()\[\]-]{0,60}?)\"? *[:=] *\"?"
    r"(\d[\d./T-]*(?: ?\d*:\d\d)+(?:\.\d+)?Z?|nan|true|false|on|off"
    rf"|[+-]?\.?\d[\d.]*(?:e[+-]?\d+)?(?: ?{_units.PATTERN}(?![\w/]| *[:=]))?)(?!\w*\d)",
    re.IGNORECASE,
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Code pages agree on digits, so a wrong guess can only garble a name."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("lodempc_cp1252", _as_cp1252)


def read_text(path: Path, remedy: str) -> Sheet:
    return text_sheet(str(path), _opener(path), remedy)


def text_sheet(
    source: str, opener: Callable[[], BinaryIO], remedy: str, is_known: Callable[[str], bool] | None = None
) -> Sheet:
    """`remedy` is for a file that holds no text. `is_known` tells the headers of a table whose rows may be short."""
    blocks = partial(_blocks, opener)
    start = next(blocks(), "")
    if len(re.findall(r"[\x01-\x08\x0e-\x1f]", start[:4000])) > 0.03 * len(start[:4000]) + 10:
        raise InputError(f"{source}: is not a text file. {remedy}")
    probe = start.split("\n")
    stamped = sum(bool(_STAMP.match(line)) for line in probe) > sum(map(bool, probe)) / 2
    bare = [_unstamp(line)[1] for line in probe] if stamped else probe
    by_header = _separator_of_header(bare, is_known) if is_known else ""
    labels = [] if by_header else _labels(bare)
    labview = re.match(r"(?s)LabVIEW Measurement.*?\nX_Value([\t,])", start)
    separator = labview[1] if labview else by_header or _find_separator(bare)

    def rows() -> Iterator[Row]:
        lines = chain.from_iterable(map(io.StringIO, blocks()))
        try:
            if labview:
                yield from labview_rows(source, _rows(lines, separator))
            elif labels:
                yield from _labelled_rows(lines, labels, stamped)
            else:
                yield from (_stamped_rows if stamped else _rows)(lines, separator)
        except csv.Error as error:
            raise InputError(f"{source}: not a CSV table: {error}. Look for an unclosed quote.") from None

    commas, points, end = False, False, ""
    for block in blocks():
        commas, end = commas or ('"' if separator == "," else ",") in block, block.rstrip(" ")[-1:] or end
        points = points or (separator != "," and "." in block)
    if labels or labview:  # a program has written these, without thousands separators
        commas = points = False
    return Sheet(rows, "", "" if labels else separator, commas, points, open_ended=end != "\n")


def _opener(path: Path) -> Callable[[], BinaryIO]:
    """A pipe can be read only once, so its content is kept."""
    if path.is_file():
        return lambda: path.open("rb")
    with path.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: gives more than {MAX_BYTES // 1024**2} MiB, the limit for a log.")
    return partial(io.BytesIO, data)


def _blocks(opener: Callable[[], BinaryIO]) -> Iterator[str]:
    """Whole lines, without what a power cut, an old editor or a terminal leaves among them."""
    with opener() as stream:
        encoding = guess_encoding(stream.read(4))
        stream.seek(0)
        with io.TextIOWrapper(stream, encoding, "lodempc_cp1252" if encoding == "utf-8-sig" else "replace") as text:
            while block := text.read(_BLOCK) + text.readline(10 * _BLOCK):
                if not block.isascii() or "\x1a" in block or "\x1b" in block:
                    block = _INVISIBLE.sub("", block)
                yield block.replace("\0", " ")


def _rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (re.sub(r"^ *# +", "#", line) if "#" in line else line for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = list(map(str.strip, row))
        if any(cells):
            yield reader.line_num, cells


def _separator_of_header(lines: list[str], is_known: Callable[[str], bool]) -> str:
    """The first that gives one of the first rows two known headers, if any does."""
    for mark in _SEPARATORS:
        with contextlib.suppress(csv.Error):
            if any(sum(map(is_known, row)) > 1 for _, row in islice(_rows(lines, mark), _TITLE_ROWS)):
                return mark
    return ""


def _find_separator(lines: list[str]) -> str:
    """The one that leaves the least text among the values, if it also splits most of the rows that any does."""
    shares, splits = {}, {}
    for mark in _SEPARATORS:
        try:
            rows = [row for _, row in islice(_rows(lines, mark), 5 * _PROBE_ROWS)][-_PROBE_ROWS:]
        except csv.Error:
            rows = []
        rows = [row for row in rows if any(map(_cells.is_value, row))]
        cells = [cell for row in rows for cell in row if not _cells.is_blank(cell)]
        shares[mark] = round(sum(not _cells.is_text(cell) for cell in cells) / max(len(cells), 1), 1)
        splits[mark] = len(rows) if sum(len(row) > 1 for row in rows) > len(rows) / 2 else 0
    most = max(splits.values())
    return max(_SEPARATORS, key=lambda mark: shares[mark] * (1.0 if splits[mark] > 0.7 * most else 0.24))


def _unstamp(line: str) -> tuple[str, str]:
    match = _STAMP.match(line)
    return (match[1], line[match.end() :]) if match else ("", line)


def _stamped_rows(lines: Iterable[str], separator: str) -> Iterator[Row]:
    """The monitor's time is the first column."""
    ahead, behind = tee(map(_unstamp, lines))
    done = 0
    for number, cells in _rows((rest for _, rest in ahead), separator):
        *_, (stamp, _) = islice(behind, number - done)
        done = number
        yield number, [stamp if any(map(_cells.is_value, cells)) else _STAMP_HEADER, *cells]


def _labels(lines: list[str]) -> list[str]:
    """The names that recur, if most lines with digits are made of named values."""
    found = [_LABELLED.findall(line[:2000]) for line in lines[:2000] if re.search(r"\d", line)][-_PROBE_ROWS:]
    counts = Counter(label for pairs in found for label, _ in pairs)
    labels = [label for label, count in counts.items() if count >= max(3, 0.05 * max(counts.values()))]
    starts = [line for line in lines[:2000] if re.match(r"\W*\d", line)]  # a table with remarks such as `mode=1`
    return labels if sum(map(bool, found)) > len(found) / 2 > len(starts) else []


def _labelled_rows(lines: Iterable[str], labels: list[str], stamped: bool) -> Iterator[Row]:
    """A row may span several lines: it ends where a name comes again."""
    headers = [_STAMP_HEADER] * stamped + labels
    yield 0, headers
    row: dict[str, str] = {}
    first = 0
    for number, line in enumerate(lines, 1):
        stamp, rest = _unstamp(line) if stamped else ("", line)
        values = {label: value for label, value in _LABELLED.findall(rest[:2000]) if label in labels}
        if row.keys() & values.keys():
            yield first, [row.get(header, "") for header in headers]
            row = {}
        if values and not row:
            first, row = number, {_STAMP_HEADER: stamp}
        row |= values
    if row:
        yield first, [row.get(header, "") for header in headers]

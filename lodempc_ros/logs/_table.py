"""Finds the table in a CSV file: its encoding, separator, header and rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ..config._errors import InputError
from ..config._yaml import guess_encoding
from . import _cells

MAX_BYTES = 512 * 1024**2
_SEPARATORS = ("\t", ";", ",", "|", " ")
_PROBE_ROWS = 200


@dataclass
class Table:
    """Cells as text, by column. `lines` holds each row's line number, and `marks` the file's decimal marks."""

    source: str
    headers: list[str]
    columns: list[list[str]]
    lines: list[int]
    marks: set[str]
    notes: list[str]

    def values(self, index: int, *, clock: bool = False) -> list[float]:
        cells = self.columns[index]
        try:
            return _cells.clock_times(cells) if clock else _cells.numbers(cells, self.marks)
        except _cells.CellError as error:
            raise InputError(
                f"{self.source}: line {self.lines[error.index]}, column '{self.headers[index]}': {error}"
            ) from None


def read_table(path: Path, is_known: Callable[[str], bool]) -> Table:
    """`is_known` tells a header that the caller expects, which singles out the header among title and unit rows."""
    text = _decode(path)
    try:
        separator = max(_SEPARATORS, key=lambda mark: _plausibility(text, mark))
        rows = list(_rows(text, separator))
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV table: {error}. Look for an unclosed quote.") from None
    typical = _typical_count(rows[-_PROBE_ROWS:])
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row, typical)), None)
    if first is None:
        raise InputError(f"{path}: has no rows of numbers. A log needs a header and one row per sample.")
    if first == 0:
        raise InputError(f"{path}: line {rows[0][0]} has numbers, but no header is above it. Add a row of names.")
    above = [row for _, row in rows[:first]]
    headers = _headers(above, is_known)
    body = [(line, row) for line, row in rows[first:] if row not in above and not _is_comment(row)]
    notes = [] if text.endswith(("\n", "\r")) else _mend_last_row(body)
    width = len(headers)
    for line, row in body:
        if len(row) < width or any(row[width:]):
            remedy = "Give each row one cell per column."
            if len(row) > width and separator == ",":
                remedy = "If the numbers have decimal commas, save the file with semicolons."
            raise InputError(f"{path}: line {line} has {len(row)} cells, but the header has {width}. {remedy}")
    columns = [[row[index] for _, row in body] for index in range(width)]
    marks = _cells.decimal_marks(cell for column in columns for cell in set(column) if "," in cell)
    if any("," in cell for column in columns for cell in column):
        marks |= _cells.decimal_marks(cell for column in columns for cell in set(column) if "." in cell)
        marks = marks or ({","} if separator == ";" else set())
    else:
        marks = {"."}
    return Table(str(path), headers, columns, [line for line, _ in body], marks, notes)


def _decode(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES // 1024**2} MiB, the limit for a log. Split it.")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: is a workbook or an archive. Save or unpack it as CSV.")
    encoding = guess_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:  # code pages agree on digits, so a wrong guess can only garble a name
        text = data.decode("cp1252" if encoding == "utf-8-sig" else encoding, errors="replace")
    text = text.rstrip("\0\x1a")  # what a power cut or an old editor leaves at the end
    if "\0" in text:
        raise InputError(f"{path}: is not a text file. Give a CSV file or a rosbag2 recording.")
    return text


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        text = re.sub(r"(?m)^ *# +", "#", text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
        if any(cells):
            yield reader.line_num, cells


def _plausibility(text: str, separator: str) -> tuple[float, bool]:
    """The share of cells that are values, in the rows that have any."""
    rows = [row for _, row in islice(_rows(text[:200_000], separator), _PROBE_ROWS)]
    cells = [cell for row in rows if any(map(_cells.is_value, row)) for cell in row if not _cells.is_blank(cell)]
    several = sum(len(row) > 1 for row in rows) > len(rows) / 2
    return round(sum(map(_cells.is_value, cells)) / max(len(cells), 1), 1) * (1.0 if several else 0.25), several


def _typical_count(rows: list[tuple[int, list[str]]]) -> int:
    counts = Counter(sum(map(_cells.is_value, row)) for _, row in rows)
    del counts[0]
    return counts.most_common(1)[0][0] if counts else 1


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #DIV/0!, start with the same mark."""
    return row[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|##+)", row[0])


def _is_data(row: list[str], typical: int) -> bool:
    count = sum(map(_cells.is_value, row))
    only_values = count == sum(not _cells.is_blank(cell) for cell in row) and len(row) >= typical
    return count > 0 and not _is_comment(row) and (only_values or count > 0.6 * typical)


def _headers(above: list[list[str]], is_known: Callable[[str], bool]) -> list[str]:
    """The row that names the columns, joined with a row of units below it."""
    rows = [[re.sub(r"^[#%]+\s*", "", row[0]), *row[1:]] for row in above]
    index = max(range(len(rows)), key=lambda k: (sum(map(is_known, rows[k])), sum(map(bool, rows[k])), k))
    headers = rows[index]
    while not headers[-1]:
        headers.pop()
    units = rows[index + 1] if index + 1 < len(rows) else []
    if len(units) >= len(headers) and all(len(unit) <= 12 for unit in units):
        return [
            f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name
            for name, unit in zip(headers, units, strict=False)
        ]
    return headers


def _mend_last_row(body: list[tuple[int, list[str]]]) -> list[str]:
    """A last line without a line end may have been cut off, even within a number."""
    if len(body) < 2:
        return []
    line, row = body[-1]
    before = [other[len(row) - 1] for _, other in body[-21:-1] if len(other) >= len(row)]
    last, short = row[-1], len(row) < min(len(other) for _, other in body[-21:-1])
    if before and all(map(_cells.is_value, before)) and not short:
        lost_exponent = "e" in before[-1].lower() and not re.search(r"e[+-]?\d\d", last.lower())
        short = not _cells.is_value(last) or len(last) < min(map(len, before)) or lost_exponent
    if short:
        body.pop()
    return [f"line {line} looks cut off and was left out"] if short else []

"""Finds the table in a sheet, and reads some of its columns without keeping the rest."""

import re
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice

import numpy as np

from ..._types import Array
from .._errors import InputError
from . import _cells
from ._sheet import Row, Sheet
from ._thousands import Sizes, customary_marks, shown_marks

Parser = Callable[[Sequence[str]], Array]

_HEAD_CELLS = 50_000
_PROBE_ROWS = 200
_CHUNK = 2000  # rows
_NO_ROWS = "has no rows of numbers. It needs a header, and a row for each time."
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min(imum)?|max(imum)?):?", re.IGNORECASE)


class Table:
    """A header and the rows below it, among titles, banners, units and remarks.

    Args:
        typed: whether a person has typed it, as a profile. Rows may then lack their last cells, the last line is never
            taken as cut off, and below the header nothing but comments is left out.

    Attributes:
        headers: for a table without any, `column 1` and so on.
        head: the first rows, by column, from which to judge what a column holds.
        known: how many of the headers the caller expects.
    """

    def __init__(self, source: str, sheet: Sheet, is_known: Callable[[str], bool], *, typed: bool = False) -> None:
        self.source, self._sheet, self._typed = source, sheet, typed
        self._assumptions: dict[int, str] = {}
        self._notes: dict[str, tuple[int, int]] = {}
        rows, cells = [], 0
        for _, row in self._all_rows():
            rows.append(row)
            cells += len(row)
            if cells > _HEAD_CELLS and len(rows) > 2 * _PROBE_ROWS:
                break
        self._first, header = _find_start(rows, is_known, source)
        if typed and header is not None:
            self._first = next(k for k in range(header + 1, len(rows)) if any(map(_cells.is_value, rows[k])))
        self._above = rows[: self._first]
        width = Counter(_filled_width(row) for row in rows[self._first :]).most_common(1)[0][0]
        self.headers = [] if header is None else _headers(self._above[header:], sheet.separator)
        fits = width <= len(self.headers) <= len(rows[self._first])
        is_title = sheet.separator == " " and not fits and not any(map(is_known, self.headers))
        self.has_header = header is not None and not is_title
        if not self.has_header:
            self.headers = [f"column {k + 1}" for k in range(width)]
        self.known = sum(map(is_known, self.headers))
        self._starts_with_value = not _cells.is_text(rows[self._first][0])
        body = [row for _, row in islice(self.rows(), len(rows) - self._first)]
        if not body:
            raise InputError(f"{source}: {_NO_ROWS}")
        self.head = [[row[index] for row in body] for index in range(len(self.headers))]

    @property
    def notes(self) -> list[str]:
        about_lines = [
            f"line {line} {what}" + (f", and so were {count - 1} more" if count > 1 else "")
            for what, (line, count) in self._notes.items()
        ]
        return [*about_lines, *self._assumptions.values()]

    def numbers(self, index: int, limit: float | None = None, tag: int | None = None) -> Parser:
        """`limit` is the largest magnitude of the signal's range. For many signals, the column `tag` names them."""
        self._assumptions.pop(index, None)
        marks = self._proven_marks or self._marks_from_sizes(index, limit, tag)
        return partial(_cells.numbers, marks=marks, unit=_cells.common_unit(self.head[index][:_PROBE_ROWS]))

    def read(
        self, columns: Sequence[tuple[int, Parser]], keep: Callable[[list[str]], bool] | None = None
    ) -> tuple[Array, list[Array]]:
        """The line number of each row, and each of the columns as its parser gives it."""
        self._notes = {}
        self._assumptions = {k: self._assumptions[k] for k, _ in columns if k in self._assumptions}
        rows = (row for row in self.rows() if keep(row[1])) if keep else self.rows()
        lines, stores = array("i"), [array("d") for _ in columns]
        while chunk := list(islice(rows, _CHUNK)):
            lines.extend([line for line, _ in chunk])
            for store, (index, parse) in zip(stores, columns, strict=True):
                try:
                    values = parse([row[index] for _, row in chunk])
                except _cells.CellError as error:
                    place = f"line {chunk[error.index][0]}, column '{self.headers[index]}'"
                    raise InputError(f"{self.source}: {place}: {error}") from None
                for row in np.flatnonzero(np.isinf(values)).tolist():
                    if self._typed:
                        raise InputError(f"{self.source}: line {chunk[row][0]}: a cell must be a finite number.")
                    self._note(chunk[row][0], f"has no finite number for '{self.headers[index]}', and was left blank")
                    values[row] = np.nan
                store.frombytes(values.tobytes())
        return np.frombuffer(lines, np.intc), [np.frombuffer(store) for store in stores]

    @cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks, which one cell anywhere in the file may prove."""
        if not (self._sheet.commas or self._sheet.points):
            return {"."}
        proven, rows = set[str](), self.rows()
        possible = {".", ","} if self._sheet.commas else {"."}
        while possible - proven and (chunk := list(islice(rows, _CHUNK))):
            cells = {cell for _, row in chunk for cell in row}
            for mark in possible - proven:
                proven |= _cells.decimal_marks(cell for cell in cells if mark in cell)
        return proven

    @cached_property
    def _sizes(self) -> list[Sizes]:
        sizes, rows = [Sizes() for _ in self.headers], self.rows()
        while chunk := list(islice(rows, _CHUNK)):
            for index, each in enumerate(sizes):
                each.add({row[index] for _, row in chunk})
        return sizes

    def _marks_from_sizes(self, index: int, limit: float | None, tag: int | None) -> set[str]:
        """The decimal mark of a column, in a file whose only numbers with a mark are such as 1.240."""
        own, separator = [self._sizes[index]], self._sheet.separator
        if not own[0].mark or (own[0].mark == "." and not self._sheet.points):
            return {"."}
        if tag is not None:
            by_tag: defaultdict[str, Sizes] = defaultdict(Sizes)
            for _, row in self.rows():
                by_tag[row[tag]].add([row[index]])
            own = [each for each in by_tag.values() if each.mark]
        others = [each for k, each in enumerate(self._sizes) if each.mark and k != index]
        if separator == ",":  # there, "1,234" is how a spreadsheet saves thousands, so the limits may be what is wrong
            limit = None
        if shown := shown_marks(own, limit) or shown_marks(others, None):
            return shown
        marks = customary_marks(own, others, separator, limit)
        if marks == {"."} and separator == ";":
            self._assumptions[index] = f"the points in column '{self.headers[index]}' were taken for decimal points"
        return marks

    def _note(self, line: int, what: str) -> None:
        first, count = self._notes.get(what, (line, 0))
        self._notes[what] = first, count + 1

    def rows(self) -> Iterator[Row]:
        """The rows of data, each with a cell for every column."""
        width, above = len(self.headers), {tuple(row) for row in self._above}
        suspects = {row[0] for row in above}
        rows: Iterator[Row] = islice(self._all_rows(), self._first, None)
        if self._typed:
            rows = ((line, _as_wide(row, width)) for line, row in rows)
        elif self._sheet.open_ended:
            rows = self._uncut(rows)
        for line, row in rows:
            if len(row) != width or not row[0][:1].isdigit() or row[0] in suspects:
                if tuple(row) in above or _is_comment(row) or row[0].startswith("```"):
                    continue
                if not self._typed and self._is_remark(row):
                    self._note(line, "holds no data, and was left out")
                    continue
                if len(row) < width or any(row[width:]):
                    remedy = "Give each row one cell per column."
                    if len(row) > width and self._sheet.separator == ",":
                        remedy = "Write decimals with a point, or save the file with semicolons."
                    problem = f"has {len(row)} cells, but the {'header' if self.has_header else 'table'} has {width}"
                    raise InputError(f"{self.source}: line {line} {problem}. {remedy}")
            yield line, row

    def _all_rows(self) -> Iterator[Row]:
        """Only a program puts a comment's mark before its header."""
        if self._typed:
            return (row for row in self._sheet.rows() if not _is_comment(row[1]) and not row[1][0].startswith("```"))
        return self._sheet.rows()

    def _is_remark(self, row: list[str]) -> bool:
        """A row of totals, or a message among the rows."""
        if _filled_width(row) == len(self.headers):
            return self._starts_with_value and bool(_SUMMARY.fullmatch(row[0]))
        return _cells.is_text(row[0]) and (self._starts_with_value or not any(map(_cells.is_value, row)))

    def _uncut(self, rows: Iterator[Row]) -> Iterator[Row]:
        """A last line without a line end may have been cut off, even within a number."""
        recent: deque[Row] = deque(maxlen=21)
        for row in rows:
            if recent:
                yield recent[-1]
            recent.append(row)
        line, cells = recent.pop()
        if recent and _is_cut(cells, [other for _, other in recent]):
            self._note(line, "looks cut off, and was left out")
        else:
            yield line, cells


def _as_wide(row: list[str], width: int) -> list[str]:
    """With empty cells for those that it lacks, and without remarks beyond the last column."""
    return row if any(map(_cells.is_number, row[width:])) else [*row, *[""] * width][:width]


def _is_cut(row: list[str], earlier: list[list[str]]) -> bool:
    if len(row) < Counter(map(len, earlier)).most_common(1)[0][0] and len(row) < len(earlier[-1]):
        return True
    last, before = row[-1], [other[len(row) - 1] for other in earlier if len(other) >= len(row)]
    if not before or not all(map(_cells.is_value, before)):
        return False
    exponent = re.compile(r"\de[+-]?\d\d", re.IGNORECASE)
    lost_exponent = bool(exponent.search(before[-1])) and not exponent.search(last)
    return not _cells.is_value(last) or len(last) < min(map(len, before)) or lost_exponent


def _filled_width(row: list[str]) -> int:
    return max(index for index, cell in enumerate(row) if cell) + 1


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #DIV/0!, start with the same mark."""
    return row[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?]|##+)", row[0])


def _find_start(rows: list[list[str]], is_known: Callable[[str], bool], source: str) -> tuple[int, int | None]:
    """The index of the first row of data, and of the header if there is one."""
    probe = [[_cells.is_value(cell) for cell in row] for row in rows[-_PROBE_ROWS:]]
    patterns = Counter(tuple(np.flatnonzero(row).tolist()) for row in probe if any(row))
    usual: Collection[int] = max(patterns, key=lambda each: (patterns[each], len(each)), default=())

    def is_data(row: list[str]) -> bool:
        count = sum(map(_cells.is_value, row))
        only_values = not any(map(_cells.is_text, row)) and len(row) >= len(usual)
        return count > 0 and not _is_comment(row) and (only_values or count > 0.6 * len(usual))

    def is_clean(k: int) -> bool:
        """Settings above the header, such as `Samples 1 1`, have text where the data have none, or stand alone."""
        fits = is_data(rows[k]) and len(rows[k]) > max(usual) and not any(_cells.is_text(rows[k][i]) for i in usual)
        return fits and all(any(map(_cells.is_value, row)) for row in rows[k + 1 : k + 2])

    clean = next(filter(is_clean, range(len(rows))), None) if usual else None
    if clean is None:
        raise InputError(f"{source}: {_NO_ROWS}")
    names = {k: _uncommented(row) for k, row in enumerate(rows[:clean]) if not is_data(row) and len(row) > max(usual)}
    if not names:  # a header that is too short is an error, unless it may as well be a title
        names = {k: _uncommented(row) for k, row in enumerate(rows[:clean]) if sum(map(is_known, row)) > 1}
    if not names:
        return clean, None
    header = max(names, key=lambda k: (sum(map(is_known, set(names[k]))), sum(map(bool, names[k])), k))
    header = rows.index(rows[header])
    return next(k for k in range(header + 1, clean + 1) if is_data(rows[k]) or _cells.is_value(rows[k][0])), header


def _uncommented(row: list[str]) -> list[str]:
    return [re.sub(r"^[#%]+\s*", "", row[0]), *row[1:]]


def _headers(rows: list[list[str]], separator: str) -> list[str]:
    """The first row's names, joined with a row of units below it."""
    headers: list[str] = []
    for cell in _uncommented(rows[0]):
        if separator == " " and headers and cell.startswith(("(", "[")):
            headers[-1] += f" {cell}"
        elif cell or headers or separator != " ":
            headers.append(cell)
    while headers and not headers[-1]:
        headers.pop()
    units = _uncommented(rows[1]) if len(rows) > 1 else []
    if len(units) >= len(headers) and all(len(unit) <= 12 for unit in units):
        return [
            f"{name} ({unit.strip('()[]')})" if unit.strip("-") else name
            for name, unit in zip(headers, units, strict=False)
        ]
    return headers

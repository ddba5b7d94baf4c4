"""What a log's file holds besides the signals: columns that the rig does not know, text, and the time stamps."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._types import Array
from ...config._errors import InputError
from ...config.tables import _cells
from ...config.tables._table import Parser, Table
from ...config.tables._time import time_columns
from .._log import Log
from ._columns import Request, match, read_columns
from ._read import read_sheets
from ._tags import find_tags, first_rows, read_tags


class _Table(Table):
    """It reads each cell of `text_column` as its place among the distinct `texts`."""

    text_column: int | None = None
    texts: dict[str, int]

    def numbers(self, index: int, limit: float | None = None, tag: int | None = None) -> Parser:
        return self._places if index == self.text_column else super().numbers(index, limit, tag)

    def _places(self, cells: Sequence[str]) -> Array:
        places = [np.nan if _is_lost(cell) else self.texts.setdefault(cell, len(self.texts)) for cell in cells]
        return np.array(places, float)


class Unread:
    """The table that a log was read from with `request`. A bag and a daily recording have none, and so no `names`.

    Attributes:
        names: all its headers, or its tags.
        headers: the name in the file of each column that was asked for by another.
    """

    def __init__(self, log: Log, request: Request, sheet: str = "") -> None:
        self._log, self._request = log, request
        self._table = _open(Path(log.source), request, sheet)
        self._form = find_tags(self._table, request) if self._table else None
        self.names: list[str] = []
        if self._table:
            self.names = list(first_rows(self._table, *self._form)) if self._form else self._table.headers
        given = {name: header for name, header in request.columns.items() if name != "t" and self._table}
        found = match(log.source, self.names, replace(request, columns=given))
        self.headers = {name: self.names[index] for name, index in found.items()}

    def numbers(self, header: str, unit: str) -> Array:
        """In each row of the log, the column's last value so far, converted to `unit`."""
        assert self._table
        return self._read(self._table, header, unit)

    def texts(self, header: str) -> tuple[Array, list[str]]:
        """Likewise, an index into the column's distinct texts, and those."""
        assert self._table
        self._table.text_column = self._form[1] if self._form else self.names.index(header)
        self._table.texts = {}
        indices = self._read(self._table, header, "")
        self._table.text_column = None
        return indices, list(self._table.texts)

    def stamps(self, rows: Collection[int]) -> dict[int, str]:
        """The clock times of these rows of the log, as the file writes them. Empty if it has none for each row."""
        table, log = self._table, self._log
        if table is None or log.lines is None or log.clock not in table.headers:
            return {}
        columns = time_columns(table, table.headers.index(log.clock))
        if not any(map(_cells.is_clock, table.head[columns[0][0]][:20])):
            return {}
        wanted = {int(log.lines[row]): row for row in rows}
        indices = [index for index, _ in reversed(columns)]  # the date first
        return {wanted[line]: " ".join(cells[k] for k in indices) for line, cells in table.rows() if line in wanted}

    def _read(self, table: Table, header: str, unit: str) -> Array:
        """Each tag has its own times, so a signal that the log has already shows where the log begins."""
        log, columns = self._log, {"wanted": header} | ({"t": self._log.clock} if self._log.clock else {})
        request = replace(self._request, signals={"wanted": (header, unit)}, columns=columns)
        if self._form:
            known = next(name for name, values in log.columns.items() if np.isfinite(values).any())
            request = replace(request, columns=columns | {"known": self.headers.get(known, known)})
            other = read_tags(table, request, *self._form)
            other.times += _first_time(log, known) - _first_time(other, "known")
        else:
            other = read_columns(table, request)
        log.notes += [note for note in other.notes if note not in log.notes]
        if "wanted" not in other.columns:
            return np.full(len(log.times), np.nan)
        rows = np.searchsorted(other.times, log.times + 0.1 * log.interval(), side="right")
        return np.append(np.nan, other.held("wanted"))[rows]


def _open(path: Path, request: Request, name: str) -> _Table | None:
    tables = []
    for sheet in read_sheets(path) if path.is_file() and path.suffix not in (".mcap", ".db3") else ():
        with contextlib.suppress(InputError):
            if name in ("", sheet.name):
                tables.append(_Table(str(path), sheet, request.expects))
    return max(tables, key=lambda table: table.known, default=None)


def _is_lost(cell: str) -> bool:
    return _cells.is_blank(cell) or bool(_cells.FAILED.fullmatch(cell))


def _first_time(log: Log, name: str) -> float:
    return float(log.times[np.isfinite(log.columns[name]).argmax()])

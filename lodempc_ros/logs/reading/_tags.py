"""Turns a table in long form, as historians export it, into a log: each row holds one value of one tag."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..._types import Array
from ...config._errors import InputError
from ...config.tables import _cells, _units
from ...config.tables._table import Table
from ...config.tables._time import is_time_name, seconds, time_columns
from .._log import Log, merge
from ._columns import Request, add_column, holds_numbers, match, name_all, plain, require, require_time

# Headers, in the order of preference.
_TAGS: tuple[str, ...] = (
    "tag",
    "tagname",
    "entityid",
    "field",
    "variable",
    "signal",
    "item",
    "itemid",
    "point",
    "pointname",
)
_TAGS += ("parameter", "metric", "key", "topic", "channel", "sensor", "name", "tagid", "sensorid", "id")
_VALUES = ("value", "val", "state", "reading", "wert", "valeur", "valor", "measurement", "data")
_MOST_TAGS = 10_000


def find_tags(table: Table, request: Request) -> tuple[int, int] | None:
    """The column of tags and the column of values, if the table has that form."""
    names = [plain(_units.split(header)[0]) for header in table.headers]
    asked = {plain(name) for name in (*request.signals, *request.columns.values())}

    def repeats(k: int) -> bool:
        return all(table.head[k][:20]) and len(set(table.head[k])) <= len(table.head[k]) / 3

    def alternates(k: int) -> bool:
        return sum(a != b for a, b in pairwise(table.head[k])) > 0.7 * len(table.head[k])

    free = [k for k, header in enumerate(table.headers) if not is_time_name(header)]
    named = [k for k in _named(names, _TAGS, free) if repeats(k)]
    tags = named or [k for k in free if repeats(k) and all(map(_cells.is_text, table.head[k][:20]))]
    numeric = [k for k in free if k not in tags[:1] and holds_numbers(table.head[k])]
    if not tags or asked & {names[k] for k in (*numeric, tags[0])}:
        return None
    tag, values = tags[0], _named(names, _VALUES, numeric or free)
    # A remark beside a single signal looks much the same, so the headers or the tags must give the form away.
    evident = alternates(tag) or bool(asked & set(map(plain, table.head[tag])))
    if len(numeric) == 1 and evident:
        return tag, numeric[0]
    if values and named and (evident or (len(numeric) <= 1 and (asked or len(first_rows(table, tag, values[0])) > 1))):
        return tag, values[0]
    return None


def read_tags(table: Table, request: Request, tag: int, value: int) -> Log:
    names = [plain(header) for header in table.headers]
    unit_column = _named(names, ("unit", "units", "unitofmeasurement", "engunits", "uom"), range(len(names)))
    quality = _named(names, ("quality", "status"), range(len(names)))
    firsts = first_rows(table, tag, value)
    tags, by_tag = list(firsts), replace(request, columns={k: v for k, v in request.columns.items() if k != "t"})
    found = match(table.source, tags, by_tag)
    if not request.signals:
        numeric = [k for k, row in enumerate(firsts.values()) if holds_numbers([row[value]])]
        found = name_all(table.source, tags, numeric, found)
    codes = {tags[index]: float(index) for index in found.values()}

    def keep(row: list[str]) -> bool:
        return _tag(row[tag]) in codes and not any(row[k].lower().startswith("bad") for k in quality)

    time = None
    if "t" in request.columns:
        time = require(table.source, table.headers, "t", request)
    elif not request.sample_time:
        time = require_time(table, {tag, value})
    clock = [] if time is None or request.sample_time else time_columns(table, time, request.time_unit)
    numbers = table.numbers(value, tag=tag)
    _, (which, values, *stamps) = table.read([(tag, partial(_codes, codes)), (value, numbers), *clock], keep)
    times = seconds(table, time, stamps, request.time_unit) if time is not None and clock else None
    series = {}
    for name, index in found.items():
        rows = np.flatnonzero((which == index) & (True if times is None else np.isfinite(times)))
        if len(rows):
            own = (request.sample_time or 0.0) * np.arange(len(rows)) if times is None else times[rows]
            order = np.argsort(own, kind="stable")
            series[name] = own[order], values[rows[order]]
    if not series:
        raise InputError(f"{table.source}: has no tag to read among {', '.join(tags[:20])}. Use --column signal=TAG.")
    log = merge(table.source, series)
    log.notes, log.clock = table.notes, table.headers[time] if time is not None and clock else ""
    for name in series:
        header = tags[found[name]]
        unit = firsts[header][unit_column[0]] if unit_column else ""
        add_column(log, name, header, unit, log.columns[name], request)
    return log


def _named(names: Sequence[str], words: Sequence[str], among: Sequence[int]) -> list[int]:
    return [index for word in words for index in among if names[index] == word]


def _tag(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFC", cell)


def _codes(codes: dict[str, float], cells: Sequence[str]) -> Array:
    return np.array([codes[_tag(cell)] for cell in cells])


def first_rows(table: Table, tag: int, value: int) -> dict[str, list[str]]:
    """Each tag's first row that has a value."""
    firsts: dict[str, list[str]] = {}
    for _, row in table.rows():
        if row[tag] and not _cells.is_blank(row[value]):
            firsts.setdefault(_tag(row[tag]), row)
            if len(firsts) > _MOST_TAGS:
                raise InputError(f"{table.source}: has more than {_MOST_TAGS} tags. Export those that you need.")
    return firsts

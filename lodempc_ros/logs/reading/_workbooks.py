"""Rows from a spreadsheet's workbook or a MATLAB file."""

import warnings
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...config._errors import InputError
from ...config._libraries import require_libraries
from ...config.tables._sheet import Row, Sheet

_CHUNK = 10_000


def read_workbook(path: Path) -> list[Sheet]:
    require_libraries(f"{path}: reading a workbook", "python_calamine")
    from python_calamine import CalamineWorkbook

    try:
        with path.open("rb") as stream:  # by its content, whatever its name ends in
            book = CalamineWorkbook.from_filelike(stream)
        sheets = [book.get_sheet_by_name(name) for name in book.sheet_names]
    except Exception as error:
        raise InputError(f"{path}: not a readable workbook: {error}. Unpack an archive, or save it as CSV.") from None
    return [Sheet(partial(_sheet_rows, sheet), sheet.name, commas=True) for sheet in sheets if sheet.height]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = list(map(_cell, row))
        if any(cells):
            yield number, cells


def _cell(value: object) -> str:
    if isinstance(value, float):  # 1.234 must not pass for 1234 beside text with decimal commas
        return f"{value:.17e}" if value % 1 else f"{value:.0f}"
    if isinstance(value, timedelta):
        return f"{value.total_seconds():.9e} s"
    return " ".join(str(value).split())


def read_matlab(path: Path) -> Sheet:
    """Every vector, and every column of a matrix, of the commonest length: at the top, or within a structure."""
    require_libraries(f"{path}: reading a MATLAB file", "pymatreader")
    from pymatreader import read_mat

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects, which the message below covers
            variables = read_mat(path)
    except Exception as error:  # the library raises whatever SciPy and HDF5 do
        raise InputError(f"{path}: not a readable MATLAB file: {error}.") from None
    found = list(_vectors({name: value for name, value in variables.items() if not name.startswith("__")}, ""))
    if not found:
        raise InputError(
            f"{path}: holds no vectors of numbers. MATLAB alone can open a table, a timetable or a timeseries: "
            "save their columns as vectors, or use writetable."
        )
    lengths = Counter(len(values) for _, values in found)
    length = max(lengths, key=lambda n: (n * lengths[n] ** 2, n))
    headers, columns = zip(*((name, values) for name, values in found if len(values) == length), strict=True)

    def rows() -> Iterator[Row]:
        yield 0, list(headers)
        for start in range(0, length, _CHUNK):
            chunk = np.column_stack([column[start : start + _CHUNK] for column in columns]).astype(float)
            yield from enumerate((list(map(repr, row)) for row in chunk.tolist()), start + 1)

    return Sheet(rows)


def _vectors(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        if {"values", "label"} <= value.keys():  # the `signals` of Simulink's structure with time
            several = isinstance(value["values"], list)
            pairs = (
                zip(value["label"], value["values"], strict=False) if several else [(value["label"], value["values"])]
            )
            value = {label if isinstance(label, str) else str(k): each for k, (label, each) in enumerate(pairs, 1)}
        for field, inner in value.items():
            yield from _vectors(inner, f"{name}.{field}" if name else field)
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim in (1, 2) and max(value.shape) > 2:
        if value.ndim == 1:
            yield name, value
        else:
            columns = value.T if len(value) >= value.shape[1] else value
            yield from ((f"{name}_{k}", column) for k, column in enumerate(columns, 1))

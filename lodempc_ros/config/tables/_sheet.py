"""What a text file, a workbook's sheet and a MATLAB file have in common: rows of cells."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

MAX_BYTES = 512 * 1024**2
Row = tuple[int, list[str]]  # its line number, and its cells without the spaces round them


@dataclass(frozen=True)
class Sheet:
    """Rows that can be gone through again and again, so that nobody has to keep them.

    Attributes:
        rows: gives those that are not empty.
        commas: False if no cell can hold a comma.
        points: False if a point can only be a decimal point, unless a cell proves a decimal comma.
        open_ended: whether the last line lacks its line end, and so may have been cut off.
    """

    rows: Callable[[], Iterator[Row]]
    name: str = ""
    separator: str = ""
    commas: bool = False
    points: bool = False
    open_ended: bool = False

"""Whether the mark in numbers such as `1.240` is decimal or groups thousands, where no cell of the file proves it."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from . import _cells

_DOUBTFUL = re.compile(r"[+-]?([1-9]\d{0,2})([.,])(\d{3})((?:\2\d{3})*)")
_WHOLE = re.compile(r"[+-]?\d{1,18}")
_NEAR = 3.0  # numbers within this factor of each other are of one size
_FAR = 10.0  # no signal is this many times beyond its limits


@dataclass
class Sizes:
    """The sizes of one signal's numbers.

    Attributes:
        mark: that of its doubtful numbers: empty if it has none, and the comma if it has both.
        least, most: of the doubtful numbers, read as decimals.
        whole: the largest that has no mark; None if all have one.
        has_both_marks: whether some have a point, and others a comma.
        has_millions: whether one has the mark twice.
    """

    mark: str = ""
    least: float = math.inf
    most: float = 0.0
    whole: int | None = None
    has_both_marks: bool = False
    has_millions: bool = False

    def add(self, cells: Iterable[str]) -> None:
        for text in (cell if cell.isdigit() else _cells.bare_number(cell) for cell in cells):
            if _WHOLE.fullmatch(text):
                self.whole = max(self.whole or 0, abs(int(text)))
            elif match := _DOUBTFUL.fullmatch(text):
                size = float(f"{match[1]}.{match[3]}")
                self.has_both_marks = self.has_both_marks or self.mark == _cells.OTHER_MARK[match[2]]
                self.mark = "," if self.has_both_marks else match[2]
                self.least, self.most = min(self.least, size), max(self.most, size)
                self.has_millions = self.has_millions or bool(match[4])

    def decimal_mark(self, limit: float | None) -> str:
        """The one that the sizes show, or "". `limit` is the largest magnitude of the signal's range, if known."""
        other, whole = _cells.OTHER_MARK[self.mark], self.whole or 0
        if self.has_both_marks:
            return ""
        if self.has_millions:
            return other
        if whole >= 1000 or (limit is not None and 1000 * self.most > _FAR * limit):
            return self.mark
        if 1000 * self.least <= _NEAR * whole:  # as in 900 and 1.050
            return other
        if self.least / _NEAR <= whole <= self.most * _NEAR and whole < 1000 / _NEAR:  # as in 20 and 20.125
            return self.mark
        return ""


def shown_marks(signals: Sequence[Sizes], limit: float | None) -> set[str]:
    return {each.decimal_mark(limit) for each in signals} - {""}


def customary_marks(own: Sequence[Sizes], others: Sequence[Sizes], separator: str, limit: float | None) -> set[str]:
    """For a column whose sizes show nothing: the decimal mark that such a file usually has, unless that is uncertain.

    Semicolons go with decimal commas. But a logger that writes three decimals throughout may use them with points, and
    readings such as 20.125 are far commoner than 20125. Between 1.240 and 1240 there is no such choice.
    """
    if separator == ";" and any(each.mark == "," for each in (*own, *others)):
        return {","}
    if any(each.mark == "," or each.whole is not None for each in own):
        return set()
    if separator != ";" or (limit is None and any(each.most >= 10 for each in (*own, *others))):
        return {"."}
    return set()

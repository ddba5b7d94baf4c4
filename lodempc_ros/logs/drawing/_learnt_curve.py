"""A table that was learnt from a log, as it is written, printed and drawn."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...config._numbers import plain_number

_GAP = 0.15  # of the table's range: a shorter stretch without data is not worth naming


@dataclass(frozen=True)
class LearntCurve:
    """`x` and `y` are the table for the rig file. The other arrays belong to `grid`, the points that were learnt.

    Attributes:
        arguments: where the log used the table.
        shown: the range of x that is worth a look.
    """

    x: list[float]
    y: list[float]
    grid: Array
    guess: Array
    standard_errors: Array
    arguments: Array
    shown: tuple[float, float]

    @property
    def without_data(self) -> list[tuple[float, float]]:
        edges = np.unique(np.clip([*self.shown, *self.arguments], *self.shown))
        gaps = np.flatnonzero(np.diff(edges) > _GAP * np.ptp(self.shown))
        return [(float(edges[k]), float(edges[k + 1])) for k in gaps]

    def describe(self) -> str:
        gaps = ", ".join(f"from {plain_number(a, 3)} to {plain_number(b, 3)}" for a, b in self.without_data)
        return f"{len(self.x)} points; " + (f"the log has no data {gaps}" if gaps else "the log covers it")

    def figures(self) -> dict[str, object]:
        errors = np.interp(self.x, self.grid, self.standard_errors).tolist()
        return {"x": self.x, "y": self.y, "standard_errors": errors, "without_data": self.without_data}

"""A recorded run."""

from dataclasses import dataclass, field

import numpy as np

from .._types import Array


@dataclass
class Log:
    """Columns by name, with NaN where a value is missing.

    Besides the signals there may be `<signal>.reference`, `.measured`, `.min`, `.max` and, for an input, `.safe`.

    Attributes:
        times: seconds from the first row; they never fall.
        notes: what the reader had to assume, for the user to see.
    """

    source: str
    times: Array
    columns: dict[str, Array]
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def signals(self) -> list[str]:
        return [name for name in self.columns if name.rpartition(".")[0] not in self.columns]

    @property
    def inputs(self) -> list[str]:
        return [name for name in self.signals if f"{name}.safe" in self.columns]

    @property
    def states(self) -> list[str]:
        return [name for name in self.signals if f"{name}.safe" not in self.columns]

    def constant(self, name: str) -> float | None:
        """The first value of a column such as `x1.max`, if the log has one."""
        values = self.columns.get(name, np.zeros(0))
        return next(iter(values[np.isfinite(values)].tolist()), None)

    def held(self, name: str) -> Array:
        """A column in which each missing value is the last one before it."""
        values = self.columns[name]
        return values[np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values)), 0))]

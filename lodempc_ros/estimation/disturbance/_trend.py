"""The past of the estimated disturbances, as means over blocks of several lengths. Times are in samples."""

import numpy as np

from ..._types import Array
from ...native._linalg import add_scaled
from ...native._workspace import Workspace

LEVELS, LENGTH, _RATIO = 7, 256, 4  # each level keeps so many blocks, and each block is so many of the level before
_NOTICEABLE = 1e-3  # of a rate's usual size


class Trend(Workspace):
    """It is too long for a snapshot, so a restart begins it again.

    Attributes:
        blocks: by level, a ring of means. Each has the disturbances in their usual sizes, and then the probability
            that they were moving.
        counts, sums, parts: by level, the blocks so far, and the sum and the number of the parts of the next one.
        at_last_fit, has_moved, waited: the disturbances then, whether they have left that, and the samples since.
        is_due: a fit could find something new.
    """

    def __init__(self, disturbances: int, initial_margin: float) -> None:
        self.block_lengths = max(round(initial_margin / 10), 1) * float(_RATIO) ** np.arange(LEVELS)
        self.pause = float(max(LENGTH, LENGTH / _RATIO * self.block_lengths[0]))
        self.blocks, self.sums = np.zeros((LEVELS, LENGTH, disturbances + 1)), np.zeros((LEVELS, disturbances + 1))
        self.counts, self.parts = np.zeros(LEVELS, dtype=np.int64), np.zeros(LEVELS)
        self.at_last_fit, self.waited = np.zeros(disturbances), np.zeros(1)
        self.has_moved, self.is_due = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
        self.pack()

    def take_over(self, other: "Trend") -> None:
        """From the estimator that this one's replaces."""
        if other.layout == self.layout:
            self.buffer[:] = other.buffer


def kept_blocks(w: Trend, level: int) -> int:
    """Kernel."""
    return min(w.counts[level], LENGTH)


def block_mean(w: Trend, level: int, t: int, column: int) -> float:
    """Kernel: t counts from the oldest block that is kept."""
    return w.blocks[level, _place(w.counts[level] - kept_blocks(w, level) + t), column]


def _place(block: int) -> int:
    return block - LENGTH * int(block / LENGTH)


def clear_trend(w: Trend) -> None:
    """Kernel."""
    w.counts[:], w.parts[:], w.sums[:] = 0, 0.0, 0.0


def extend_trend(w: Trend, values: Array) -> None:
    """Kernel: by one sample, whose `values` are those of a block. They are spoilt."""
    w.waited[0] += 1.0
    for a in range(len(w.at_last_fit)):
        w.has_moved[0] = 1 if abs(values[a] - w.at_last_fit[a]) > _NOTICEABLE else w.has_moved[0]
    if w.has_moved[0] and w.waited[0] >= w.pause:
        w.is_due[0], w.has_moved[0], w.waited[0] = 1, 0, 0.0
        for a in range(len(w.at_last_fit)):
            w.at_last_fit[a] = values[a]
    for level in range(LEVELS):
        add_scaled(w.sums[level], 1.0, values)
        w.parts[level] += 1.0
        if w.parts[level] < (1.0 * _RATIO if level > 0 else w.block_lengths[0]):
            break
        values[:] = 0.0
        add_scaled(values, 1.0 / w.parts[level], w.sums[level])
        w.blocks[level, _place(w.counts[level])] = values
        w.sums[level], w.parts[level] = 0.0, 0.0
        w.counts[level] += 1

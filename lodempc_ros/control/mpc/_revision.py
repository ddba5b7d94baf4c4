"""Further QPs for one sample's plan, after the first. They may change the bounds, the softness and the observations."""

from collections.abc import Callable, Hashable

import numpy as np

from ..._types import Array
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ._active_set import solve_from_last
from ._constraints import write_bounds, write_rows
from ._planning import Planning, follow_weights
from ._posterior import pass_backward, pass_forward


class Revision:
    """`begin` after the first QP, and `undo` once its plan has been accepted or given up.

    Args:
        solve_by_daqp: for where the way from the last active set fails.
    """

    def __init__(self, planning: Planning, solve_by_daqp: Callable[[], bool]) -> None:
        self.planning, self._solve_by_daqp = planning, solve_by_daqp
        self._condition, self._solve, self._follow = compile_kernels(planning, _condition, _solve, _follow)
        self._last_sides: dict[Hashable, Array] = {}
        self._originals: list[tuple[Array, Array]] = []

    def begin(self) -> None:
        self.planning.is_first[0], self.planning.first_sides[:] = 0, self.planning.active_set.sides

    def keep(self, *arrays: Array) -> None:
        """For `undo` to put back."""
        self._originals += [(array, array.copy()) for array in arrays]

    def undo(self) -> None:
        while self._originals:
            array, original = self._originals.pop()
            array[:] = original
        self._free_rows()

    def condition(self) -> None:
        """The posterior's mean and its QP, for the present observations."""
        self._free_rows()
        self._condition()

    def solve(self, name: Hashable) -> bool:
        """From the last active set of the QP of that name. If it fails, the posterior's plan is no longer valid."""
        constraints, sides = self.planning.constraints, self.planning.active_set.sides
        sides[:] = self._last_sides.pop(name, 0.0)
        sides[np.where(sides > 0, -constraints.lower, constraints.upper) > UNLIMITED / 2] = 0.0
        if not ((self._solve() or self._solve_by_daqp()) and self._follow()):
            sides[:] = 0.0
            return False
        self._last_sides[name] = sides.copy()
        return True

    def _free_rows(self) -> None:
        """`write_bounds` leaves out the sides that have no limit."""
        self.planning.constraints.lower.fill(-UNLIMITED)
        self.planning.constraints.upper.fill(UNLIMITED)


def _condition(w: Planning) -> int:
    pass_backward(w.posterior)
    w.posterior.weights[:] = 0.0
    pass_forward(w.posterior, w.constraints.actuators.previous)
    write_bounds(w.constraints)
    write_rows(w.constraints)
    return 0


def _solve(w: Planning) -> int:
    return 1 if solve_from_last(w.active_set) else 0


def _follow(w: Planning) -> int:
    return 1 if follow_weights(w) else 0

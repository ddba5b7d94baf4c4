"""Further QPs for one sample's plan, after the first. They may change the bounds, the softness and the observations."""

from collections.abc import Hashable

from ..._types import Array
from ...model._steady import UNLIMITED
from ...native._kernel import compile_kernels
from ._active_set import solve_qp
from ._constraints import write_bounds, write_rows
from ._planning import Planning, follow_weights
from ._posterior import pass_backward, pass_forward


class Revision:
    """`begin` after the first QP, and `undo` once its plan has been accepted or given up."""

    def __init__(self, planning: Planning) -> None:
        self.planning = planning
        self._condition, self._solve = compile_kernels(planning, _condition, _solve)
        self._last_sides: dict[Hashable, Array] = {}
        self._originals: list[tuple[Array, Array]] = []

    def begin(self) -> None:
        begin_revision(self.planning)

    def keep(self, *arrays: Array) -> None:
        """For `undo` to put back."""
        self._originals += [(array, array.copy()) for array in arrays]

    def undo(self) -> None:
        while self._originals:
            array, original = self._originals.pop()
            array[:] = original
        free_rows(self.planning)

    def condition(self) -> None:
        """The posterior's mean and its QP, for the present observations."""
        self._condition()

    def solve(self, name: Hashable) -> bool:
        """From the last active set of the QP of that name. If it fails, the posterior's plan is no longer valid."""
        sides = self.planning.active_set.sides
        sides[:] = self._last_sides.pop(name, 0.0)
        if not self._solve():
            return False
        self._last_sides[name] = sides.copy()
        return True


def begin_revision(w: Planning) -> None:
    """Kernel."""
    w.is_first[0], w.first_sides[:] = 0, w.active_set.sides


def solve_again(w: Planning) -> bool:
    """Kernel: for the present bounds. If it fails, the posterior's plan is no longer valid."""
    if solve_qp(w.active_set) and follow_weights(w):
        return True
    w.active_set.sides[:] = 0.0
    return False


def free_rows(w: Planning) -> None:
    """Kernel: `write_bounds` leaves out the sides that have no limit."""
    w.constraints.lower[:], w.constraints.upper[:] = -UNLIMITED, UNLIMITED


def _condition(w: Planning) -> int:
    free_rows(w)
    pass_backward(w.posterior)
    w.posterior.weights[:] = 0.0
    pass_forward(w.posterior, w.constraints.actuators.previous)
    write_bounds(w.constraints)
    write_rows(w.constraints)
    return 0


def _solve(w: Planning) -> int:
    return int(solve_again(w))

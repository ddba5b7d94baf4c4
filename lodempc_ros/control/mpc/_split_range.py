"""Keeps inputs that oppose each other from running together, as a split-range controller does. Values are in ranges.

The first QP may run both, since two small moves cost less than one large one. Its net effect says, for each interval,
which side is needed. A second QP then holds the other side at `safe`. No term joins the cost, so there is no offset.
Those bounds are soft, and far softer than a limit, so a limit that needs both sides gets them.
"""

import numpy as np

from ..._types import Array
from ...model._compromise import IDLE
from ...model._equilibrium import OperatingPoint
from ...model._model import Model
from ...model._structure import linear_system
from ...native._kernel import compile_kernels
from ...native._linalg import dot
from ...native._workspace import Workspace
from ..design._opposition import opposed_effects
from ..design._tuning import Tuning
from ._active_set import TOLERANCE
from ._revision import Revision

_GAP = 10 * TOLERANCE  # from the hard bound at `safe`, so that the two are never active together


def find_effects(model: Model, tuning: Tuning, target: OperatingPoint) -> Array:
    """As `opposed_effects`. They are taken at mid-range, since an input may have no slope at `safe`."""
    if not target.uses_least(model.config):
        return np.zeros((model.m, model.m))
    point = target.point.copy()
    point[model.n : model.n + model.m] = 0.5
    return opposed_effects(model.config, linear_system(model, point), tuning.weights, tuning.travel_time)


class SplitRange(Workspace):
    """Attributes:

    effects: by group and input, from `find_effects`.
    is_held: by input, whether this sample's command is held at `safe`.
    """

    def __init__(self, revision: Revision) -> None:
        self.revision, self.constraints = revision, revision.planning.constraints
        self.posterior, self.model = self.constraints.posterior, self.constraints.model
        self.steady = self.posterior.dynamics.target.steady
        self.effects, self.is_held = np.zeros((self.model.m, self.model.m)), np.zeros(self.model.m, dtype=np.int64)
        self.pack()
        self._hold_idle_inputs, self._round_to_safe = compile_kernels(self, _hold_idle_inputs, _round_to_safe)

    def plan(self) -> None:
        """Where the second QP fails, the first plan stays."""
        if self._hold_idle_inputs():
            weights, path = self.posterior.weights.copy(), self.posterior.path.copy()
            if not self.revision.solve("split range"):
                self.posterior.weights[:], self.posterior.path[:] = weights, path
        self._round_to_safe()


def _hold_idle_inputs(w: SplitRange) -> int:
    """Kernel: writes the bounds, and gives 1 if the present plan breaks them.

    A group that the target runs against itself is left free: a limit or a preferred value asks for that.
    """
    grid, actuators, n = w.posterior.grid, w.constraints.actuators, w.model.n
    uses, must_solve = np.zeros(w.model.m), 0
    w.is_held[:] = 0
    for group in range(len(w.effects)):
        for j in range(len(uses)):
            uses[j] = abs(w.steady.point[n + j] - w.steady.safe[j])
        if _runs(w, group, uses, 1.0) and _runs(w, group, uses, -1.0):
            continue
        for k in range(grid.waiting, len(w.posterior.path)):
            for j in range(len(uses)):
                uses[j] = abs(w.steady.point[n + j] + w.posterior.path[k, n + j] - w.steady.safe[j])
            side = 1.0 if dot(uses, w.effects[group]) > 0.0 else -1.0
            for j in range(len(uses)):  # what `max_rate` leaves of the last command
                samples = grid.knots[k] - grid.dead_time + 1.0
                uses[j] = abs(actuators.previous[j] - w.steady.safe[j]) - actuators.max_moves[j] * samples
            if _runs(w, group, uses, -side) and not _runs(w, group, uses, side):
                side = -side
            if _hold_other_side(w, group, k, side):
                must_solve = 1
    return must_solve


def _runs(w: SplitRange, group: int, uses: Array, side: float) -> bool:
    most = 0.0
    for j in range(len(uses)):
        if side * w.effects[group, j] > 0.0:
            most = max(most, uses[j])
    return most > IDLE


def _hold_other_side(w: SplitRange, group: int, k: int, side: float) -> bool:
    """True if the present plan runs an input of it."""
    constraints, is_running = w.constraints, False
    for place in range(constraints.bands, len(constraints.banded)):
        i, row = constraints.banded[place], constraints.first_band + place
        j = i - w.model.n
        if side * w.effects[group, j] < 0.0:
            to_safe = w.steady.safe[j] - w.steady.point[i] - w.posterior.path[k, i]
            bound = dot(w.posterior.weights, constraints.rows[k, row]) + to_safe
            if w.steady.safe[j] == 0.0:
                constraints.upper[k, row] = bound + _GAP
            else:
                constraints.lower[k, row] = bound - _GAP
            is_running = is_running or abs(to_safe) > _GAP
            if k == w.posterior.grid.waiting:
                w.is_held[j] = 1
    return is_running


def _round_to_safe(w: SplitRange) -> int:
    """Kernel: takes the little that a soft bound gives off the first command."""
    first = w.posterior.path[w.posterior.grid.waiting]
    for j in range(w.model.m):
        at_safe = w.steady.safe[j] - w.steady.point[w.model.n + j]
        if w.is_held[j] > 0 and abs(first[w.model.n + j] - at_safe) < IDLE:
            first[w.model.n + j] = at_safe
    return 0

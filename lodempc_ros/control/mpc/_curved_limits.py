"""Keeps the limits of outputs that depend on the inputs directly, on the very command that is sent. In ranges.

The QP knows such an output only by its tangent, which lets a curved one pass its limit. So the first command is
projected onto the true limit by Newton's method:  u −= excess × ∇h / |∇h|².
"""

import numpy as np

from ..._types import Array
from ...model._corrected import linearise
from ...model._model import copy_states
from ...native._linalg import ROUNDING, clip, dot
from ..commands._actuators import Actuators
from ..commands._cycling import is_running
from ._back_off import GIVE
from ._constraints import Constraints

_NEWTON_STEPS = 20


def project_command(w: Constraints, command: Array) -> None:
    """Kernel: with the states at the start of the command's interval, and at its end."""
    first = w.posterior.grid.waiting
    for _ in range(_NEWTON_STEPS if w.model.p > 0 else 0):
        moved = _newton_step(w, first, command)
        if not (_newton_step(w, first + 1, command) or moved):
            break


def _is_modulating(w: Actuators, j: int, command: float) -> bool:
    running = is_running(w.cycling, j, w.minima[j] + (w.maxima[j] - w.minima[j]) * command)
    return running > 0 and w.level_counts[j] == 0 and w.min_moves[j] == 0.0


def _newton_step(w: Constraints, knot: int, command: Array) -> bool:
    """For the first output that is beyond a limit, and that a command can move. False if there is none."""
    dynamics, model, n, first = w.posterior.dynamics, w.model, w.model.n, w.posterior.grid.waiting
    point, values, jacobian = np.zeros(n + model.t), np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
    point[:] = dynamics.points[first]
    copy_states(model, point, dynamics.planned[knot])
    acts_first = np.zeros(model.m)  # each input's first tap has its shortest dead time
    for j in range(model.m):
        if dynamics.estimator.history.delays[j] == w.posterior.grid.dead_time:
            point[n + j], acts_first[j] = command[j], 1.0
    linearise(dynamics.estimator.corrected, point, values, jacobian)
    gradient = np.zeros(model.m)
    for row in range(n, len(values)):
        excess = values[row] - clip(values[row], 0.0, 1.0)
        for j in range(model.m):
            blocked = command[j] <= 0.0 if excess * jacobian[row, n + j] > 0.0 else command[j] >= 1.0
            if w.has_discrete:
                blocked = blocked or not _is_modulating(w.actuators, j, command[j])
            gradient[j] = 0.0 if blocked else acts_first[j] * jacobian[row, n + j]
        if abs(excess) > GIVE and dot(gradient, gradient) > ROUNDING:
            for j in range(model.m):
                command[j] = clip(command[j] - excess * gradient[j] / dot(gradient, gradient), 0.0, 1.0)
            return True
    return False

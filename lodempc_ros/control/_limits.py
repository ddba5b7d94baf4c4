"""The limits as a QP in the posterior's weights: minimise |w|² with lower ≤ rows @ w ≤ upper. Values are in ranges.

Each interval has a row for each signal, then one for each input's move if any rate is limited, then one for each band.
"""

import math

import numpy as np

from .._types import Array
from ..model._steady import UNLIMITED
from ..native._linalg import add_scaled, clip
from ..native._workspace import Workspace
from ._actuators import Actuators
from ._caution import Caution, decay
from ._courses import HIGH, LOW, course_at
from ._posterior import Posterior, expand

_MOST_ENTRIES = 8_000_000  # of the QP's matrix. It also keeps the kernels' arrays well within the stack.
_MARGIN = 1e-4  # kept from every limit, to cover the little that a soft constraint gives
# A coarse interval can hide a peak. So that a finer look can still avoid it, long intervals plan with a little less.
_INPUT_RESERVE = 0.05  # of the way from the target to the input's limit
_RATE_RESERVE = 0.2
_MOST_RESERVE = _MOST_ROOM = 0.75


class Limits(Workspace):
    """Attributes:

    banded: the signals that have a band.
    ripple: by signal, how far stepped inputs make it swing around the plan.
    leads: by interval and signal. A limit binds the signal plus this many times its move in the interval.
    """

    def __init__(
        self, posterior: Posterior, caution: Caution, actuators: Actuators, banded: Array, ripple: Array
    ) -> None:
        self.posterior, self.caution, self.actuators, self.model = posterior, caution, actuators, posterior.model
        model, (intervals, signals) = self.model, posterior.path.shape
        self.banded, self.ripple = banded, ripple
        self.rated = int(any(signal.max_rate for signal in model.config.inputs))
        count = signals + self.rated * model.m + len(banded)
        entries = max(count + (1 - self.rated) * model.m, posterior.dynamics.size) * model.m
        if entries * intervals**2 > _MOST_ENTRIES or posterior.dynamics.size > 2 * (model.n + model.m) + 200:
            most = min(math.isqrt(_MOST_ENTRIES // entries), intervals - 1)
            problem = f"the grid has {intervals} intervals, but a rig of this size can have {most}. Use fewer points."
            raise model.config.error("controller.points", problem)
        self.guarded_below = np.append(model.bounded_below, np.ones(signals - model.n, dtype=np.int64))
        self.measured = np.array([s in model.config.sensors for s in model.config.signals], dtype=np.int64)
        self.leads = np.zeros((intervals, signals))
        self.lower, self.upper = np.full((intervals, count), -UNLIMITED), np.full((intervals, count), UNLIMITED)
        self.rows = np.zeros((intervals, count, intervals * model.m))
        self.pack()


def bound(w: Limits) -> bool:
    """Kernel: how far each row may move from the posterior mean. True if the mean keeps every limit."""
    model, n, m, signals = w.model, w.model.n, w.model.m, len(w.ripple)
    for i in range(signals):
        if i < n or i >= signals - model.p:
            _bound_signal(w, i)
    for j in range(m):
        _bound_input(w, j)
    for band in range(len(w.banded)):
        _bound_band(w, w.banded[band], signals + w.rated * m + band)
    inside = True
    for k in range(len(w.lower)):
        for row in range(w.lower.shape[1]):
            inside = inside and w.lower[k, row] <= 0.0 and w.upper[k, row] >= 0.0
    return inside


def _bound_signal(w: Limits, i: int) -> None:
    """Doubt about the model asks for only part of the room that the signal has now, so it slows but does not repel."""
    dynamics, knots = w.posterior.dynamics, w.posterior.grid.knots
    goal, before = dynamics.target.steady.point[i], dynamics.estimator.present[i]
    least, most = _MARGIN + w.caution.noise[i, 0] + w.ripple[i], 1.0 - _MARGIN - w.caution.noise[i, 1] - w.ripple[i]
    most = max(most, least + _MARGIN)
    below, above = _MOST_ROOM * (clip(before, least, most) - least), _MOST_ROOM * (most - clip(before, least, most))
    within = before < 1.0 and (before > 0.0 or not w.guarded_below[i])
    if i < w.model.n and dynamics.target.steady.held[i]:  # a batch runs towards its limits by design
        below, above = 0.0, 0.0
    lead = w.caution.lead[0] if within and w.measured[i] else 0.0
    for k in range(len(w.lower)):
        value, doubt = goal + w.posterior.path[k, i], w.caution.present[i] + w.caution.distances[k, i]
        w.leads[k, i] = lead / (1.0 + lead * decay(w.caution, k, i)) / (knots[k + 1] - knots[k])
        ahead = value + w.leads[k, i] * (value - before)
        w.lower[k, i] = least + min(below, doubt) - ahead if w.guarded_below[i] else -UNLIMITED
        w.upper[k, i] = most - min(above, doubt) - ahead
        pace = w.caution.paces[i]
        reach = (
            dynamics.estimator.present[i] + pace * (knots[k + 1] + w.leads[k, i] * (knots[k + 1] - knots[k])) - ahead
        )
        if pace > 0.0:
            w.upper[k, i] = clip(reach, w.lower[k, i], w.upper[k, i])
        elif pace < 0.0:
            w.lower[k, i] = clip(reach, w.lower[k, i], w.upper[k, i])
        before = value


def _bound_input(w: Limits, j: int) -> None:
    """The next commands may use the whole range, since the reserve is there for them."""
    grid, actuators, i = w.posterior.grid, w.actuators, w.model.n + j
    goal, last = w.posterior.dynamics.target.steady.point[i], actuators.previous[j]
    before = last
    for k in range(grid.waiting, len(w.lower)):
        value, time = goal + w.posterior.path[k, i], grid.knots[k] - grid.dead_time
        coarse = clip(grid.gaps[k] - 1.0, 0.0, 1.0)
        doubt = w.caution.distances[k, i] if time > w.caution.reserved_from else 0.0
        share = max(coarse * _INPUT_RESERVE, w.caution.growth[k] if time > 0.0 else 0.0)
        below, above = clip(goal, 0.0, 1.0), clip(1.0 - goal, 0.0, 1.0)
        opening = actuators.opening[0] + actuators.widening * time
        stride = 0.5 * min(actuators.max_moves[j] * time, opening)  # the reserve must be in reach
        least = min(min(doubt + share * below, _MOST_RESERVE * below), last + stride)
        most = max(1.0 - min(doubt + share * above, _MOST_RESERVE * above), last - stride)
        w.lower[k, i] = max(actuators.anchor[j] - opening, least) - value
        w.upper[k, i] = min(actuators.anchor[j] + opening, most) - value
        if w.rated:
            reach = min(actuators.max_moves[j] * grid.gaps[k] * (1.0 - coarse * _RATE_RESERVE), UNLIMITED)
            w.lower[k, len(w.ripple) + j], w.upper[k, len(w.ripple) + j] = (
                before - value - reach,
                before - value + reach,
            )
        before = value


def _bound_band(w: Limits, i: int, row: int) -> None:
    target, knots = w.posterior.dynamics.target, w.posterior.grid.knots
    for k in range(len(w.lower)):
        value = target.steady.point[i] + w.posterior.path[k, i]
        low, high = course_at(target.courses, i, knots[k + 1], LOW), course_at(target.courses, i, knots[k + 1], HIGH)
        inset = min(w.caution.noise[i, 0] + w.caution.noise[i, 1] + w.ripple[i], 0.25 * (high - low))
        w.lower[k, row], w.upper[k, row] = low + inset - value, high - inset + 1e-9 - value


def write_rows(w: Limits) -> None:
    """Kernel."""
    posterior, n, m, signals = w.posterior, w.model.n, w.model.m, len(w.ripple)
    v = np.zeros((posterior.dynamics.size, len(posterior.weights)))
    now, before = np.zeros((signals, len(posterior.weights))), np.zeros((signals, len(posterior.weights)))
    for k in range(len(w.rows)):
        rows = w.rows[k]
        expand(posterior, k, v, now)
        for i in range(signals):
            lead = w.leads[k, i]
            for c in range(len(posterior.weights)):
                rows[i, c] = now[i, c] + lead * (now[i, c] - before[i, c])
        for j in range(w.rated * m):
            rows[signals + j] = now[n + j]
            add_scaled(rows[signals + j], -1.0, before[n + j])
        for band in range(len(w.banded)):
            rows[signals + w.rated * m + band] = now[w.banded[band]]
        before[:] = now

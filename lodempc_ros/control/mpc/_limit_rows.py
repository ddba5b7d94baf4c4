"""`at_most` and `at_least` as rows of the QP, linearised where the last plan lies. Values are in ranges.

    g(z̄) + ∂g/∂z (z − z̄) ≤ −back-off

A state's or an output's row holds at the end of each interval. An input's holds when the command is given, so it has
the states and outputs of the interval's start, and for the first command this sample's readings. Where a load changes
within an interval, the tighter of its values counts.
"""

import math

import numpy as np

from ..._types import Array
from ...estimation._innovations import SIGMAS
from ...model._expressions import expand_in_ranges
from ...model._steady import UNLIMITED
from ...native._linalg import add_scaled, dot
from ...native._workspace import Workspace
from ..commands._moving_limits import MovingLimits, read_signals
from ..references._trajectories import load_within_range
from ._back_off import GIVE, MOST_FOR_NOISE, share_of_room
from ._dynamics import linearised_signals
from ._posterior import Posterior
from ._target import runs_to_limits
from ._tightening import Tightening


class LimitRows(Workspace):
    """Attributes, by interval and row:

    at_end, at_start: ∂g/∂z, by the signals of this interval and of the one before.
    at_target: g where those signals are at the target.
    """

    def __init__(self, limits: MovingLimits, posterior: Posterior, tightening: Tightening) -> None:
        self.limits, self.posterior, self.tightening, self.model = limits, posterior, tightening, posterior.model
        (intervals, signals), self.count = posterior.path.shape, len(limits.owners)
        self.at_end, self.at_start = np.zeros((2, intervals, self.count, signals))
        self.at_target = np.zeros((intervals, self.count))
        self.pack()


def linearise_limits(w: LimitRows) -> None:
    """Kernel."""
    grid, model, limits = w.posterior.grid, w.model, w.limits
    point, readings = np.zeros(len(limits.point)), np.zeros(len(limits.point))
    read_signals(limits)
    for i in range(len(point)):
        readings[i] = (limits.point[i] - model.low[i]) / model.span[i]
    w.at_end[:], w.at_start[:], w.at_target[:] = 0.0, 0.0, -UNLIMITED
    for k in range(len(w.at_target)):
        linearised_signals(w.posterior.dynamics, k, point)
        start, end = grid.knots[k], grid.knots[k + 1]
        _linearise(w, k, point, w.posterior.dynamics.estimator.present, max(end - 1.0, 0.0), 0)
        _linearise(w, k, point, w.posterior.dynamics.estimator.present, end, 0)
        for i in range(len(point) if k == grid.waiting else 0):
            if not model.n <= i < model.n + model.m:
                point[i] = readings[i]
        if k >= grid.waiting:
            _linearise(w, k, point, readings, start - grid.dead_time, 1)
            _linearise(w, k, point, readings, end - 1.0 - grid.dead_time, 1)


def _linearise(w: LimitRows, k: int, point: Array, loads: Array, ahead: float, on_input: int) -> None:
    """The inputs' rows or the others, with the loads of that time. A row that is tighter already stays."""
    model, target, first_load = w.model, w.posterior.dynamics.target, w.model.n + w.model.m
    excess, slopes, planned = np.zeros(w.count), np.zeros((w.count, len(point))), np.zeros(len(point))
    for i in range(first_load, first_load + model.l):
        point[i] = load_within_range(target.trajectories, i, loads[i], ahead)
    expand_in_ranges(w.limits.expressions, point, excess, slopes)
    for i in range(len(point)):
        planned[i] = point[i] - target.steady.point[i]
    for row in range(w.count):
        so_far = w.at_target[k, row] + dot(planned, w.at_end[k, row]) + dot(planned, w.at_start[k, row])
        if w.limits.on_input[row] != on_input or not so_far < excess[row] < UNLIMITED:
            continue
        for i in range(len(point)):
            slope = 0.0 if first_load <= i < first_load + model.l else slopes[row, i]
            if on_input == 0 or model.n <= i < first_load:
                w.at_end[k, row, i] = slope
            elif k > w.posterior.grid.waiting:
                w.at_start[k, row, i] = slope
        w.at_target[k, row] = excess[row] - dot(planned, w.at_end[k, row]) - dot(planned, w.at_start[k, row])


def planned_excess(w: LimitRows, k: int, row: int) -> float:
    """Kernel: g on the posterior's `path`."""
    path = w.posterior.path
    return w.at_target[k, row] + dot(path[k], w.at_end[k, row]) + dot(path[max(k - 1, 0)], w.at_start[k, row])


def room_in_row(w: LimitRows, k: int, row: int) -> float:
    """Kernel: how far the row may rise from the posterior mean. A state's or an output's has the back-off of `min`
    and `max`, summed over the signals in it. An input's needs none, since it is kept on the command itself.
    """
    if w.at_target[k, row] <= -UNLIMITED:
        return UNLIMITED
    if w.limits.on_input[row]:
        return -planned_excess(w, k, row)
    target, slopes, tightening = w.posterior.dynamics.target, w.at_end[k, row], w.tightening
    for_noise, for_model, now, variances = 0.0, 0.0, w.at_target[k, row], target.estimator.innovations.variances
    for i in range(len(slopes)):
        now += slopes[i] * (target.estimator.present[i] - target.steady.point[i])
        if i < w.model.n or i >= w.model.first_output:
            for_noise += abs(slopes[i]) * SIGMAS * tightening.deviations[i]
            if not runs_to_limits(target, i):
                for_model += abs(slopes[i]) * (tightening.back_offs[k, i] - SIGMAS * tightening.deviations[i])
        elif i >= w.model.n + w.model.m and math.isfinite(w.limits.slopes[row, i]):
            noise = math.sqrt(variances[len(variances) + i - w.model.first_output])  # the loads are the last sensors
            for_noise += abs(w.limits.slopes[row, i]) * SIGMAS * noise
    least, at_goal = GIVE + min(for_noise, MOST_FOR_NOISE), w.at_target[k, row] + dot(w.posterior.goals[k], slopes)
    back_off = least + share_of_room(for_model, -now - least, -at_goal - least, w.limits.measured[row] > 0)
    return -planned_excess(w, k, row) - back_off


def write_row(w: LimitRows, k: int, row: int, rows: Array, place: int) -> None:
    """Kernel: rows[k, place], from the signals' own rows."""
    rows[k, place] = 0.0
    for i in range(w.at_end.shape[2]):
        if w.at_end[k, row, i] != 0.0:
            add_scaled(rows[k, place], w.at_end[k, row, i], rows[k, i])
        if w.at_start[k, row, i] != 0.0:
            add_scaled(rows[k, place], w.at_start[k, row, i], rows[k - 1, i])

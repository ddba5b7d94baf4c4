"""The corrected model, linearised on each interval of the grid where the last plan lies. Values are in ranges.

Interval k maps v = (x, u, earlier inputs), all less the target, to the states at its end and the outputs there:

    x⁺ = transition @ v + drift,    y = readout @ v + level

u is the input that is chosen for the interval. It acts after the shortest dead time. A tap with a longer one feels
the mean of the inputs of earlier intervals, which v therefore remembers, and of commands already given.
"""

import math

import numpy as np

from ..._types import Array
from ...estimation._history import integral
from ...estimation.disturbance._disturbance import forecast
from ...model._corrected import linearise
from ...model._model import copy_states
from ...native._linalg import ROUNDING, add_product, add_scaled, clip, dot, integrate_roughly
from ...native._workspace import Workspace
from ..commands._ripple import list_gaps
from ..references._trajectories import load_at
from ._grid import Grid
from ._target import SteadyStateTarget

_STALE = 0.02  # the change of A, times the time for which it acts, that calls for a new integral
_HALVINGS = 12
_ON_A_LEVEL = 1e-6  # the QP leaves an input so near to its bound


class Dynamics(Workspace):
    """Attributes:

    slots: by input and age in intervals, its place in v. Beyond the input's `depths`, the oldest place stands in.
    sources: for each input's place in v, the place that it comes from in the interval before.
    points, values, jacobians: by interval, the states and taps at which it was linearised, and what was found there.
    integrals, integrated, lengths: by interval, ∫ exp(A s) ds, and the A and the seconds for which it was worked out.
        It is kept while A hardly changes. That moves no steady state, since x⁺ − x is the integral times the rates.
    disturbances: by interval, how far each is expected to lie from its present value.
    given: by interval and tap, the part of its value that no planned input decides.
    planned, planned_knots: the last plan by signal, with each input at the knot up to which it is held.
    ripple: what a sequence of discrete inputs added to the relaxed plan. The model is linearised without it: along
        its own sequence, a move that the plan has put off would look better than one that is made now.
    age: how many samples ago that plan was made. Negative: it is no guide.
    gaps, gap_inputs: the stretches that the inputs cannot take, and whose each is.
    """

    def __init__(self, target: SteadyStateTarget, grid: Grid) -> None:
        self.target, self.grid, self.estimator, self.model = target, grid, target.estimator, target.model
        model, intervals = self.model, len(grid.gaps)
        n, m, p, t = model.n, model.m, model.p, model.t
        extra = [self.estimator.history.delays[model.tap_signal == n + j].max() - grid.dead_time for j in range(m)]
        self.depths = np.minimum(
            np.searchsorted(grid.knots[grid.waiting :] - grid.dead_time, np.array(extra) - ROUNDING), grid.points - 1
        )
        self.size = n + m + int(self.depths.sum())
        starts = n + m - 1 + np.cumsum(self.depths) - self.depths
        ages = np.minimum(np.arange(self.depths.max() + 1), self.depths[:, None])
        self.slots = np.where(ages > 0, starts[:, None] + ages, n + np.arange(m)[:, None])
        self.sources = np.arange(self.size)
        for slots, depth in zip(self.slots, self.depths, strict=True):
            self.sources[slots[1 : depth + 1]] = slots[:depth]
        self.points, self.given = np.zeros((intervals, n + t)), np.zeros((intervals, t))
        self.values, self.jacobians = np.zeros((intervals, n + p)), np.zeros((intervals, n + p, n + t))
        self.transition, self.drift = np.zeros((intervals, n, self.size)), np.zeros((intervals, n))
        self.readout, self.level = np.zeros((intervals, p, self.size)), np.zeros((intervals, p))
        self.planned, self.planned_knots = np.zeros((intervals + 1, len(model.names))), np.zeros(intervals + 1)
        self.integrals, self.integrated = np.zeros((2, intervals, n, n))
        self.lengths = np.zeros(intervals)
        self.disturbances = np.zeros((intervals, len(self.estimator.filter.disturbed)))
        self.age = np.full(1, -1.0)
        self.gaps, self.gap_inputs = list_gaps(model.config)
        self.ripple = np.zeros(self.planned.shape)
        self.has_gaps = len(self.gaps) > 0
        self.pack()


def linearise_grid(w: Dynamics) -> None:
    """Kernel."""
    model, n = w.model, w.model.n
    guess, mix = np.zeros(n + model.m), np.zeros((model.t, w.size))
    forecast(w.estimator.disturbance, w.grid.knots, w.disturbances)
    for k in range(len(w.points)):
        _guess(w, k, guess)
        for j in range(model.t):
            _mix_tap(w, k, j, mix[j])
        for _ in range(_HALVINGS):
            _place(w, k, guess, mix)
            linearise(w.estimator.corrected, w.points[k], w.values[k], w.jacobians[k])
            if math.isfinite(dot(w.values[k], w.values[k])):
                break
            for i in range(n + model.m):  # a plan can leave the equations' domain, and the present has not
                guess[i] += 0.5 * (w.estimator.present[i] - guess[i])
        for j in range(model.t):
            if w.has_gaps:
                _bridge_gap(w, k, j)
            _bridge_flat_part(w, k, j)
        for a in range(w.disturbances.shape[1]):
            w.values[k, w.estimator.filter.disturbed[a]] += w.disturbances[k, a]
        _discretise(w, k, mix)


def _bridge_gap(w: Dynamics, k: int, j: int) -> None:
    """An input never lies within a gap, but goes from one edge to the other. So tap j's slope there is the secant.

    On a level between two gaps, the one that is nearer to the target counts.
    """
    n, signal, gap = w.model.n, w.model.tap_signal[j], -1
    value, goal = w.points[k, n + j], w.target.steady.point[signal]
    for each in range(len(w.gaps)):
        is_within = w.gaps[each, 0] - _ON_A_LEVEL <= value <= w.gaps[each, 1] + _ON_A_LEVEL
        if w.gap_inputs[each] == signal - n and is_within and (gap < 0 or goal > value):
            gap = each
    if gap < 0:
        return
    point, edges = np.zeros(n + w.model.t), np.zeros((2, n + w.model.p))
    unused = np.zeros((n + w.model.p, n + w.model.t))
    point[:] = w.points[k]
    for side in range(2):
        point[n + j] = w.gaps[gap, side]
        linearise(w.estimator.corrected, point, edges[side], unused)
    point[n + j] = value
    middle = np.zeros(n + w.model.p)
    linearise(w.estimator.corrected, point, middle, unused)
    for i in range(len(middle) if math.isfinite(dot(edges[0], edges[1])) else 0):
        w.jacobians[k, i, n + j] = (edges[1, i] - edges[0, i]) / (w.gaps[gap, 1] - w.gaps[gap, 0])
        w.values[k, i] += edges[0, i] + (value - w.gaps[gap, 0]) * w.jacobians[k, i, n + j] - middle[i]


def _bridge_flat_part(w: Dynamics, k: int, j: int) -> None:
    """Where tap j of an input has no slope, as in a dead band, the plan would never use it.

    The secant to the input's steady state then stands in for the tangent.
    """
    n, jacobian, signal = w.model.n, w.jacobians[k], w.model.tap_signal[j]
    distance, slope = w.target.nominal[signal] - w.points[k, n + j], 0.0
    for i in range(len(jacobian)):
        slope += abs(jacobian[i, n + j])
    if slope > 0.0 or signal >= n + w.model.m or abs(distance) < ROUNDING:
        return
    point, values, unused = np.zeros(n + w.model.t), np.zeros(len(jacobian)), np.zeros((len(jacobian), n + w.model.t))
    point[:] = w.points[k]
    point[n + j] += distance
    linearise(w.estimator.corrected, point, values, unused)
    for i in range(len(jacobian) if math.isfinite(dot(values, values)) else 0):
        jacobian[i, n + j] = (values[i] - w.values[k, i]) / distance


def step_forward(w: Dynamics, states: Array, v: Array) -> None:
    """Kernel: turn an interval's v into the next one's, given the `states` at its end. The rows may be vectors."""
    for j in range(w.model.m if w.slots.shape[1] > 1 else 0):
        for age in range(w.depths[j], 0, -1):
            v[w.slots[j, age]] = v[w.slots[j, age - 1]]
    copy_states(w.model, v, states)


def linearised_signals(w: Dynamics, k: int, signals: Array) -> None:
    """Kernel: the states, inputs and outputs at which interval k has been linearised."""
    _guess(w, k, signals)
    copy_states(w.model, signals, w.points[k])
    for output in range(w.model.p):
        signals[w.model.first_output + output] = w.values[k, w.model.n + output]


def _guess(w: Dynamics, k: int, guess: Array) -> None:
    """The states and inputs in the middle of the interval: by the last plan, or else on the way to the target."""
    n, knots, present = w.model.n, w.grid.knots, w.estimator.present
    middle = 0.5 * (knots[k] + knots[k + 1])
    if w.age[0] < 0.0:
        batch_time = w.target.batch_end[0] - w.target.trajectories.now[0]
        for i in range(n + w.model.m):
            left = max(1.0 - middle / (batch_time if batch_time > 0.0 else knots[-1]), 0.0) if i < n else 0.0
            end = w.target.nominal[i] if i < n and w.target.steady.drifting[i] else w.target.steady.point[i]
            guess[i] = end + left * (present[i] - end)
        return
    middle += w.age[0]
    j = max(k, 1)
    while j > 1 and w.planned_knots[j - 1] >= middle:
        j -= 1
    while j < len(w.points) and w.planned_knots[j] < middle:
        j += 1
    share = min((middle - w.planned_knots[j - 1]) / (w.planned_knots[j] - w.planned_knots[j - 1]), 1.0)
    guess_again = w.age[0] == 0.0
    for i in range(n + w.model.m):
        before, guess[i] = w.planned[j - 1, i], w.planned[j, i]
        if w.has_gaps:
            before, guess[i] = before - w.ripple[j - 1, i], guess[i] - w.ripple[j, i]
        if i < n:
            value = before + share * (guess[i] - before)
            value = clip(value, min(present[i], 0.0), max(present[i], 1.0))
            guess[i] = 0.5 * (value + w.points[k, i]) if guess_again else value  # damps the passes of one sample


def _mix_tap(w: Dynamics, k: int, j: int, mix: Array) -> None:
    """Tap j's mean over interval k is `given` plus `mix` of the planned inputs."""
    grid, history, source = w.grid, w.estimator.history, w.model.tap_signal[j] - w.model.n
    start, end = grid.knots[k] - history.delays[j], grid.knots[k + 1] - history.delays[j]
    mix[:] = 0.0
    given = integral(history, source, start, end) if start < 0.0 else 0.0
    if source >= w.model.m:
        if end > 0.0:  # a load's reading stands for the sample that it begins
            signal, ahead = w.model.tap_signal[j], max(0.5 * (max(start, 0.0) + end - 1.0), 0.0)
            load = load_at(w.target.trajectories, signal, w.estimator.present[signal], ahead)
            given += (end - max(start, 0.0)) * load
    elif w.slots.shape[1] == 1:
        mix[w.model.n + source] = 1.0 if k >= grid.waiting else 0.0
    else:
        for earlier in range(k, grid.waiting - 1, -1):
            held_from, held_until = grid.knots[earlier] - grid.dead_time, grid.knots[earlier + 1] - grid.dead_time
            overlap = min(end, held_until) - max(start, held_from)
            mix[w.slots[source, min(k - earlier, w.depths[source])]] += max(overlap, 0.0) / (end - start)
    w.given[k, j] = given / (end - start) if given != 0.0 else 0.0


def _place(w: Dynamics, k: int, guess: Array, mix: Array) -> None:
    copy_states(w.model, w.points[k], guess)
    for j in range(w.model.t):
        w.points[k, w.model.n + j] = w.given[k, j] + _planned_part(w, j, mix, guess)


def _planned_part(w: Dynamics, j: int, mix: Array, signals: Array) -> float:
    """What the planned inputs add to tap j if all have their value in `signals`."""
    source, total = w.model.tap_signal[j], 0.0
    if source >= w.model.n + w.model.m:
        return 0.0
    for slot in range(w.model.n, w.size):
        total += mix[j, slot]
    return total * signals[source]


def _integrate(w: Dynamics, k: int) -> None:
    n, length = w.model.n, (w.grid.knots[k + 1] - w.grid.knots[k]) * w.model.sample_time
    excess = -1.0
    for i in range(n):
        drift = 0.0
        for j in range(n):
            drift += abs(w.jacobians[k, i, j] - w.integrated[k, i, j])
        excess = max(excess, drift * length - _STALE * (1.0 + length * max(-w.integrated[k, i, i], 0.0)))
    if excess < 0.0 and length == w.lengths[k]:
        return
    for i in range(n):
        copy_states(w.model, w.integrated[k, i], w.jacobians[k, i])
    integrate_roughly(w.integrals[k], w.integrated[k], length)
    w.lengths[k] = length


def _discretise(w: Dynamics, k: int, mix: Array) -> None:
    n, t, size, goal = w.model.n, w.model.t, w.size, w.target.steady.point
    jacobian, offset = w.jacobians[k], np.zeros(n + t)  # from the point to where v = 0 puts the states and taps
    for i in range(n):
        offset[i] = goal[i] - w.points[k, i]
    for j in range(t):
        offset[n + j] = w.given[k, j] + _planned_part(w, j, mix, goal) - w.points[k, n + j]
    _integrate(w, k)
    change, transition = np.zeros((n, n + t)), w.transition[k]  # of the states, by the states and taps
    add_product(change, w.integrals[k], jacobian)
    for i in range(n):
        w.drift[k, i] = dot(w.integrals[k, i], w.values[k]) + dot(offset, change[i])
        copy_states(w.model, transition[i], change[i])
        for slot in range(n, size):
            total = 0.0
            for j in range(t):
                total += change[i, n + j] * mix[j, slot]
            transition[i, slot] = total
        transition[i, i] = change[i, i] + 1.0
    for output in range(w.model.p):
        row, slopes = w.readout[k, output], jacobian[n + output]
        row[:] = 0.0
        for i in range(n):
            add_scaled(row, slopes[i], w.transition[k, i])
        for j in range(t):
            add_scaled(row, slopes[n + j], mix[j])
        value = w.values[k, n + output] + dot(offset, slopes) + dot(w.drift[k], slopes)
        w.level[k, output] = value - goal[w.model.first_output + output]

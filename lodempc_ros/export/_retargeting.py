"""A new value for the reference, without Python: its point of rest, and the terminal cost there. All in ranges.

The library does this with NumPy, in `Equilibria.find` and `BoundedPlanner.retarget`. It can also explain a refusal,
and follow other signals or bands. The kernels here serve the signals and the kinds of setpoint that the file has.
"""

import numpy as np

from .._types import Array
from ..control.design._assembly import Assembly
from ..control.design._linear_loop import terminal_prior, terminal_samples
from ..control.mpc._grid import NO_DEADLINE
from ..control.mpc._planner import BoundedPlanner
from ..control.mpc._tracking import forget_misses
from ..control.references._trajectories import HIGH, LOW, value_at
from ..model._corrected import CorrectedModel, linearise
from ..model._equilibrium import DISTINCT, REACH_OF_DESCENT, RESIDUAL, improve, settle_fully
from ..model._linear import DIED_OUT, OVERFLOWING
from ..model._steady import TOLERANCE, SteadyState
from ..native._linalg import add_product, add_scaled, add_transposed_product, clip, integrate_exponential, solve
from ..native._workspace import Workspace


class Retargeting(Workspace):
    """Attributes:

    search: works on the file's own model. The caller sets its `low` and `high`.
    starts: the points from which it is tried if the last target leads nowhere, with the loads' `initial`.
    correlation, innovations, samples: the prior of the inputs beyond the horizon, and for how long it counts.
    softness: of the QP's rows while a deadline pulls.
    """

    def __init__(self, parts: Assembly, planner: BoundedPlanner, has_deadlines: bool) -> None:
        self.model, self.planning, self.trajectories = parts.model, planner.planning, parts.trajectories
        self.target, self.search = planner.planning.dynamics.target, SteadyState(CorrectedModel(parts.model))
        parts.target.load_into(self.search)
        self.is_square, self.may_miss = parts.target.square, parts.target.may_miss(parts.model.m)
        self.starts, self.tangents = parts.equilibria.starts(parts.target), self.search.tangents.copy()
        self.correlation, self.innovations = terminal_prior(parts.tuning, parts.config.sample_time)
        self.samples = terminal_samples(parts.tuning, parts.config.sample_time)
        self.has_deadlines, self.softness = has_deadlines, planner.softness(has_deadline=True)
        self.pack()


def read_setpoints(w: Retargeting) -> None:
    """Kernel: those that are in force now."""
    for i in range(len(w.search.point)):
        if w.search.weight[i] > 0.0:
            w.search.low[i] = value_at(w.trajectories, i, 0.0, LOW)
            w.search.high[i] = value_at(w.trajectories, i, 0.0, HIGH)


def retarget(w: Retargeting, arrival: float) -> bool:
    """Kernel: `arrival` is in samples from now, or 0. False if the rig cannot rest there; nothing has changed then.

    A load that puts the reference out of reach just now may pass, so the loads' `initial` is tried too.
    """
    found = np.zeros(len(w.search.point))
    for attempt in range(2 if w.model.l > 0 else 1):
        if _find_rest(w, attempt == 0, found):
            _aim_at(w, found, arrival)
            return True
    return False


def _find_rest(w: Retargeting, with_present_loads: bool, found: Array) -> bool:
    """On the branch of the last target, or else at the only point that the other starts lead to."""
    search, n, has_found = w.search, w.model.n, False
    for start in range(len(w.starts)):
        search.point[:], search.tangents[:] = w.starts[start] if start > 0 else w.target.nominal, w.tangents
        for i in range(len(found)):
            if n + w.model.m <= i < w.model.first_output:
                search.point[i] = w.planning.estimator.present[i] if with_present_loads else w.starts[0, i]
            elif i < n and search.drifting[i]:
                search.point[i] = w.planning.estimator.present[i]
        if not _comes_to_rest(w):
            continue
        for i in range(len(found)):
            if has_found and abs(search.point[i] - found[i]) > DISTINCT:
                return False
        found[:], has_found = search.point, True
        if start == 0 or not w.is_square:
            break
    return has_found


def _comes_to_rest(w: Retargeting) -> bool:
    """From the search's `point`, within the limits and at the setpoints."""
    search = w.search
    if w.is_square:
        search.reach[0] = 0.0
        for j in range(w.model.m):
            search.goal[j] = search.low[search.chosen[j]]
        settle_fully(search)
    else:
        search.reach[0], search.anchor[:] = REACH_OF_DESCENT, search.point
        improve(search)
    for i in range(len(search.point)):
        value, must_meet = search.point[i], not (w.may_miss or (i < w.model.n and search.drifting[i] > 0))
        if not max(-value, value - 1.0) <= (TOLERANCE if w.is_square else DISTINCT):
            return False
        if must_meet and search.ranks[i] == 0 and abs(clip(value, search.low[i], search.high[i]) - value) >= DISTINCT:
            return False
    return search.residual[0] <= RESIDUAL


def _aim_at(w: Retargeting, point: Array, arrival: float) -> None:
    planning, steady, search = w.planning, w.target.steady, w.search
    w.target.nominal[:], steady.point[:], steady.anchor[:] = point, point, point
    steady.low[:], steady.high[:], steady.goal[:] = search.low, search.high, search.goal
    steady.tangents[:], w.tangents[:] = search.tangents, search.tangents
    if w.is_square:
        for i in range(len(point)):
            for j in range(w.model.m):
                planning.tracking.sensitivity[i, search.chosen[j]] = search.sensitivity[i, j]
    forget_misses(planning.tracking)
    _write_terminal_cost(w, point)
    planning.retargeted[0], planning.deadline[0] = 1, NO_DEADLINE
    if w.has_deadlines:
        planning.active_set.softness[:] = w.softness if arrival > 0.0 else planning.usual_softness
        planning.deadline[0] = w.trajectories.now[0] + arrival if arrival > 0.0 else NO_DEADLINE


def _write_terminal_cost(w: Retargeting, point: Array) -> None:
    """As `terminal_cost`: z⁺ = F z + G ε for z = (x, the last u), and each later sample costs zᵀ Λ z + εᵀ ε."""
    model, posterior, n, size = w.model, w.planning.posterior, w.model.n, w.model.n + w.model.m
    rates, signals, change = np.zeros((n, size)), np.zeros((len(point), size)), np.zeros((n, size))
    _linearise_at(w, point, rates, signals)
    integrate_exponential(change, rates, model.sample_time)
    transition, spread, stage_cost = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    by_noise = np.zeros((model.m, size))  # Gᵀ
    for i in range(size):
        for j in range(size):
            entry = (change[i, j] if i < n else 0.0) + (1.0 if i == j else 0.0)
            transition[i, j] = entry if j < n else w.correlation * entry
            if j >= n:
                by_noise[j - n, i] = w.innovations[j - n] * entry
        for signal in range(len(point)):
            add_scaled(stage_cost[i], posterior.precision[signal] * signals[signal, i], signals[signal])
    add_transposed_product(spread, by_noise, by_noise)
    cost = np.zeros((size, size))
    cost[:] = stage_cost
    _double_horizon(transition, spread, cost, w.samples)
    for i in range(size):
        for j in range(size):
            posterior.terminal[i, j] = 0.5 * (cost[i, j] + cost[j, i]) - stage_cost[i, j]


def _linearise_at(w: Retargeting, point: Array, rates: Array, signals: Array) -> None:
    """[A B] and [C D]. Beyond the horizon, a state that drifts counts for nothing."""
    model, n = w.model, w.model.n
    at_rest, values, jacobian = np.zeros(n + model.t), np.zeros(n + model.p), np.zeros((n + model.p, n + model.t))
    for column in range(len(at_rest)):
        at_rest[column] = point[model.column_signal[column]]
    linearise(w.search.corrected, at_rest, values, jacobian)
    for column in range(len(at_rest)):
        j = model.column_signal[column]
        if j < n + model.m and not (j < n and w.search.drifting[j] > 0):
            signals[j, j] = 1.0
            for i in range(n):
                rates[i, j] += jacobian[i, column]
            for output in range(model.p):
                signals[model.first_output + output, j] += jacobian[n + output, column]


def _double_horizon(f: Array, g: Array, h: Array, samples: float) -> None:
    """h becomes the cost-to-go over at least so many samples. With W = (I + g h)⁻¹, one doubling is

    f ← f W f,        g ← g + f W g fᵀ,        h ← h + fᵀ h W f
    """
    size, horizon = len(f), 1.0
    while horizon < samples:
        matrix, solved = np.zeros((size, size)), np.zeros((size, 2 * size))
        add_product(matrix, g, h)
        for i in range(size):
            matrix[i, i] += 1.0
            for j in range(size):
                solved[i, j], solved[i, size + j] = f[i, j], g[i, j]
        solve(matrix, solved)
        by_f, by_h, largest = np.zeros((size, 2 * size)), np.zeros((size, 2 * size)), 0.0
        add_product(by_f, f, solved)
        add_product(by_h, h, solved)
        for i in range(size):
            for j in range(size):
                for k in range(size):
                    g[i, j] += by_f[i, size + k] * f[j, k]
                    h[i, j] += f[k, i] * by_h[k, j]
        for i in range(size):
            for j in range(size):
                f[i, j], largest = by_f[i, j], max(largest, abs(by_f[i, j]))
        horizon *= 2.0
        if not DIED_OUT < largest < OVERFLOWING:
            break

"""The limits as a QP in the posterior's weights: minimise |w|² with lower ≤ rows @ w ≤ upper. Values are in ranges.

Each interval has a row for each signal, then one for each input's move if any has a rule for that, then one for each
moving limit, then one for each band, then one for each input that another may oppose.
"""

import math

import numpy as np

from ..._types import Array
from ...estimation._innovations import SIGMAS
from ...model._model import Model, excess_over_limits, has_lower_limit
from ...model._priorities import has_priorities
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING, add_scaled, clip
from ...native._workspace import Workspace
from ..commands._actuators import Actuators, greatest_move
from ..commands._moving_limits import MovingLimits
from ..references._trajectories import HIGH, LOW, value_at
from ._back_off import GIVE, MOST_BACK_OFF, MOST_FOR_NOISE, eased, share_of_room
from ._limit_rows import LimitRows, room_in_row, write_row
from ._posterior import Posterior, expand
from ._target import runs_to_limits
from ._tightening import Tightening

_SIGMAS_WITH_A_COST = 1.0  # of back-off from a band, whose width is what the savings come from
_MOST_ENTRIES, _MOST_DELAYED = 8_000_000, 200  # of the QP's matrix, and of v. They keep the kernels within the stack.


class Constraints(Workspace):
    """Attributes:

    banded: the signal of each row from `first_band` on. The first `bands` have a band, and the rest may be opposed.
    is_stiff: the rig has moving limits, a cost, priorities or discrete inputs, so stiff rows often contradict others.
    is_stepped: by signal, whether it is an output of discrete inputs and loads alone. Such an input may put it right on
        a limit, as a relay does its power meter, so it has no back-off.
    swings: by signal, how far the inputs' steps must take it below its goal and above. The back-off for the model
        leaves that in reach.
    tolerated: by signal, how far the plan may pass its lower and its upper limit.
    """

    def __init__(
        self,
        posterior: Posterior,
        tightening: Tightening,
        actuators: Actuators,
        limits: MovingLimits | None,
        banded: Array,
        opposed: Array,
    ) -> None:
        self.bands, banded = len(banded), np.r_[banded, opposed]
        self.posterior, self.tightening, self.actuators, self.model = posterior, tightening, actuators, posterior.model
        model, (intervals, signals), size = self.model, posterior.path.shape, posterior.dynamics.size
        self.banded, self.first_move, self.has_discrete = banded, signals, actuators.has_discrete
        self.is_stepped, self.tolerated = _stepped_outputs(model), UNLIMITED * model.limits_at_levels
        self.band_sigmas = _SIGMAS_WITH_A_COST if posterior.has_cost else SIGMAS
        self.swings = np.zeros((signals, 2))
        has_moves = (s.max_rate or ((s.min_hold or s.min_move) and not s.levels) for s in model.config.inputs)
        self.move_rows = model.m if any(has_moves) else 0
        self.has_limits, self.first_limit = limits is not None, signals + self.move_rows
        self.is_stiff = self.has_limits or posterior.has_cost or self.has_discrete or has_priorities(model.config)
        self.first_band = self.first_limit + len(model.config.moving_limits)
        entries = max(self.first_band - self.move_rows + model.m + len(banded), size) * model.m
        if entries * intervals**2 > _MOST_ENTRIES or size > 2 * (model.n + model.m) + _MOST_DELAYED:
            most = min(math.isqrt(_MOST_ENTRIES // entries), intervals - 1)
            problem = f"the grid has {intervals} intervals, but a rig of this size can have {most}. Use fewer points."
            raise model.config.error("controller.points", problem)
        if limits:
            self.limit_rows = LimitRows(limits, posterior, tightening)
        shape = intervals, self.first_band + len(banded)
        self.lower, self.upper = np.full(shape, -UNLIMITED), np.full(shape, UNLIMITED)
        self.rows = np.zeros((*shape, intervals * model.m))
        self.pack()


def _stepped_outputs(model: Model) -> Array:
    config, found = model.config, np.zeros(len(model.names), dtype=np.int64)
    discrete, loads = {s.name for s in config.inputs if s.is_discrete}, {load.name for load in config.loads}
    for i, output in enumerate(config.outputs if discrete else (), model.first_output):
        names = config.equations.signals_in([output.name])
        found[i] = bool(names & discrete) and names <= discrete | loads
    return found


def write_bounds(w: Constraints) -> bool:
    """Kernel: how far each row may move from the posterior mean. True if the mean keeps every limit."""
    for row in range(len(w.model.row_signal)):
        _bound_signal(w, w.model.row_signal[row])
        if w.has_discrete:
            _bound_by_levels(w, w.model.row_signal[row])
    for j in range(w.model.m):
        _bound_input(w, j)
    for band in range(w.bands):
        _bound_band(w, w.banded[band], w.first_band + band)
    if w.has_limits:
        for k in range(len(w.upper)):
            for row in range(w.limit_rows.count):
                w.upper[k, w.first_limit + row] = room_in_row(w.limit_rows, k, row)
    outside = 0
    for k in range(len(w.lower)):
        for row in range(w.lower.shape[1]):
            outside += int(not w.lower[k, row] <= 0.0) + int(not w.upper[k, row] >= 0.0)
    return outside == 0


def _bound_signal(w: Constraints, i: int) -> None:
    """back-off ≤ signal ≤ 1 − back-off. The part for noise is always kept, and the model's part where there is room."""
    dynamics = w.posterior.dynamics
    target, present = dynamics.target.steady.point[i], dynamics.estimator.present[i]
    for_noise, is_measured = SIGMAS * w.tightening.deviations[i], not dynamics.estimator.is_estimated[i]
    spare, correction = min(for_noise, MOST_FOR_NOISE), w.tightening.corrections[i]
    least, has_lower = GIVE + spare, has_lower_limit(w.model, i)
    without_model = UNLIMITED if runs_to_limits(dynamics.target, i) else for_noise
    room_above, room_below = 1.0 - least - (present - correction), present - correction - least
    if is_measured and w.swings[i, 0] > 0.0:  # it never comes to rest, so it cannot be made to wait where it is
        room_above, room_below = 0.0, 0.0
    top, bottom = 1.0 - least - target, least - target  # as seen from the target
    highest_goal, lowest_goal = top - w.swings[i, 1], bottom + w.swings[i, 0]
    for k in range(len(w.lower)):
        for_model, shift = w.tightening.back_offs[k, i] - without_model, correction * w.tightening.remaining[k]
        mean, goal = w.posterior.path[k, i], w.posterior.goals[k, i]
        above = share_of_room(for_model, room_above, highest_goal - goal, is_measured)
        w.upper[k, i] = top - eased(above, shift, spare) - mean
        if has_lower:
            below = share_of_room(for_model, room_below, goal - lowest_goal, is_measured)
            w.lower[k, i] = bottom + eased(below, -shift, spare) - mean


def _bound_by_levels(w: Constraints, i: int) -> None:
    for side in range(2):
        if w.is_stepped[i] and w.tolerated[i, side] < UNLIMITED:
            w.tolerated[i, side] = GIVE + SIGMAS * w.tightening.deviations[i]
    for k in range(len(w.lower)):
        mean = w.posterior.dynamics.target.steady.point[i] + w.posterior.path[k, i]
        if w.tolerated[i, 0] > 0.0 and has_lower_limit(w.model, i):
            w.lower[k, i] = -w.tolerated[i, 0] - mean
        if w.tolerated[i, 1] > 0.0:
            w.upper[k, i] = 1.0 + w.tolerated[i, 1] - mean


def beyond_limits(w: Constraints, i: int, value: float) -> float:
    """Kernel: by how much a state or an output passes a limit, less what is `tolerated`."""
    excess = excess_over_limits(w.model, i, value)
    if w.has_discrete:
        excess -= w.tolerated[i, 1 if value > 0.5 else 0]
    return excess


def _bound_input(w: Constraints, j: int) -> None:
    """0 ≤ u ≤ 1, within the opening of a bumpless transfer, and |Δu| ≤ the greatest move.

    An input that may start or stop now has its mean anywhere up to its least running value, whatever its rate.
    """
    grid, actuators, i, move_row = w.posterior.grid, w.actuators, w.model.n + j, w.first_move + j
    target, last = w.posterior.dynamics.target.steady.point[i], actuators.previous[j]
    before, jump = last, 0.0
    if w.has_discrete:
        jump = greatest_move(actuators, j, last <= greatest_move(actuators, j, True) + ROUNDING)
    for k in range(grid.waiting, len(w.lower)):
        mean, time = target + w.posterior.path[k, i], grid.knots[k] - grid.dead_time
        opening = actuators.opening[0] + actuators.widening * time
        # The reserve is there for the next command, and a later one leaves it only as fast as it can.
        reserve = w.tightening.back_offs[k, i] if time > 0.0 else 0.0
        reach = 0.5 * min(actuators.max_moves[j] * time, opening)
        least = min(reserve, MOST_BACK_OFF * clip(target, 0.0, 1.0), last + reach)
        most = max(1.0 - min(reserve, MOST_BACK_OFF * clip(1.0 - target, 0.0, 1.0)), last - reach)
        w.lower[k, i] = max(actuators.anchor[j] - opening, least) - mean
        w.upper[k, i] = min(actuators.anchor[j] + opening, most) - mean
        if w.move_rows > 0:
            most = min(max(actuators.max_moves[j] * grid.gaps[k], jump), UNLIMITED)
            w.lower[k, move_row], w.upper[k, move_row] = before - mean - most, before - mean + most
        before = mean
    if actuators.is_narrowed[j]:
        _narrow_input(w, j)


def _narrow_input(w: Constraints, j: int) -> None:
    """To an operator's value, or to what the actuator takes, as soon as its rate allows."""
    grid, actuators, i = w.posterior.grid, w.actuators, w.model.n + j
    last, low, high = actuators.previous[j], actuators.bounds[j, 0], actuators.bounds[j, 1]
    for k in range(grid.waiting, len(w.lower)):
        mean = w.posterior.dynamics.target.steady.point[i] + w.posterior.path[k, i]
        reach = actuators.max_moves[j] * (grid.knots[k] - grid.dead_time + 1.0)
        least, most = min(low, last + reach) - mean, max(high, last - reach) - mean
        w.lower[k, i], w.upper[k, i] = clip(w.lower[k, i], least, most), clip(w.upper[k, i], least, most) + ROUNDING
        if w.move_rows > 0 and high - low < ROUNDING:
            w.lower[k, w.first_move + j], w.upper[k, w.first_move + j] = -UNLIMITED, UNLIMITED


def _bound_band(w: Constraints, i: int, row: int) -> None:
    target, knots = w.posterior.dynamics.target, w.posterior.grid.knots
    for k in range(len(w.lower)):
        mean = target.steady.point[i] + w.posterior.path[k, i]
        low = value_at(target.trajectories, i, knots[k + 1], LOW)
        high = value_at(target.trajectories, i, knots[k + 1], HIGH)
        for_noise = w.band_sigmas * w.tightening.deviations[i]
        back_off = min(for_noise, MOST_FOR_NOISE * (high - low))
        shift = eased(0.0, w.tightening.corrections[i] * w.tightening.remaining[k], min(for_noise, back_off))
        w.lower[k, row], w.upper[k, row] = low + back_off - shift - mean, high - back_off - shift + ROUNDING - mean


def write_rows(w: Constraints) -> None:
    """Kernel."""
    v = np.zeros((w.posterior.dynamics.size, len(w.posterior.weights)))
    for k in range(len(w.rows)):
        rows = w.rows[k]
        expand(w.posterior, k, v, rows)
        for j in range(w.move_rows):
            move = rows[w.first_move + j]
            move[:] = rows[w.model.n + j]
            if k > 0:
                add_scaled(move, -1.0, w.rows[k - 1, w.model.n + j])
        for band in range(len(w.banded)):
            rows[w.first_band + band] = rows[w.banded[band]]
        if w.has_limits:
            for row in range(w.limit_rows.count):
                write_row(w.limit_rows, k, row, w.rows, w.first_limit + row)

"""The values that an input may take next, as the search sees its rules. In ranges, and in samples from now.

A node is one row of numbers: the e of `_expansion`, and then for each input its value, the time from which it may
move, and the time from which it may start or stop.
"""

import numpy as np

from ..._types import Array
from ...native._linalg import ROUNDING, clip, dot
from ...native._workspace import Workspace
from ..commands._actuators import Actuators, greatest_move, samples_until_move, samples_until_switch
from ._expansion import Expansion

MOST_MOVES = 5  # of one input from one node


class Moves(Workspace):
    """Attributes:

    value, moves_from, switches_from, length: where those parts of a node begin, and its length.
    levels, safe: as those of the actuators, but in ranges.
    """

    def __init__(self, expansion: Expansion, actuators: Actuators) -> None:
        self.expansion, self.design = expansion, expansion.design
        self.actuators, self.model = actuators, expansion.model
        self.value, self.moves_from, self.switches_from, self.length = (
            expansion.size + part * self.model.m for part in range(4)
        )
        low, span = actuators.minima, actuators.maxima - actuators.minima
        self.levels = (actuators.levels - low[:, None]) / span[:, None]
        self.safe = (actuators.safe - low) / span
        self.pack()


def start_node(w: Moves, node: Array) -> None:
    """Kernel: where the actuators are now."""
    node[:] = 0.0
    for j in range(w.model.m):
        node[w.value + j] = w.actuators.previous[j]
        node[w.moves_from + j] = samples_until_move(w.actuators, j)
        node[w.switches_from + j] = samples_until_switch(w.actuators, j)


def runs(w: Moves, j: int, value: float) -> int:
    """Kernel. An input that does not cycle always does."""
    return 1 if value >= 0.5 * w.design.least[j] or w.design.least[j] == 0.0 else 0


def reach(w: Moves, k: int, j: int, switches: bool) -> float:
    """Kernel: the greatest move into interval k. One that modulates ramps, and its values are the intervals' means."""
    is_ramp = w.design.modulates[j] > 0 and not switches
    ramp = w.actuators.max_moves[j] * w.expansion.grid.gaps[k] if is_ramp else 0.0
    return max(greatest_move(w.actuators, j, switches), ramp)


def regulated(w: Moves, k: int, j: int, node: Array) -> float:
    """Kernel: the value that the regulator wants."""
    return w.expansion.means[k, j] + dot(w.expansion.feedback[k, j], node)


def is_free(w: Moves, j: int, time: float, node: Array) -> bool:
    """Kernel: whether it may now follow the regulator at no price."""
    return w.design.modulates[j] > 0 and node[w.moves_from + j] <= time and runs(w, j, node[w.value + j]) > 0


def nearest_free(w: Moves, k: int, j: int, last: float, wanted: float) -> float:
    """Kernel: for an input that `is_free`."""
    most = reach(w, k, j, False)
    return clip(clip(wanted, last - most, last + most), w.design.least[j], 1.0)


def list_moves(w: Moves, k: int, j: int, time: float, node: Array, values: Array) -> int:
    """Kernel: the values that are worth trying, besides going on as before. Gives their number.

    They are the least move each way, the one that the regulator wants, twice that, and a stop.
    """
    last, count, tried = node[w.value + j], 0, np.zeros(MOST_MOVES)
    if node[w.moves_from + j] > time:
        return 0
    tried[:] = last
    wanted, most = regulated(w, k, j, node), reach(w, k, j, runs(w, j, last) == 0)
    usual = nearest_free(w, k, j, last, wanted) if is_free(w, j, time, node) else last
    wanted, least_move = clip(wanted, last - most, last + most), w.actuators.min_moves[j]
    if w.actuators.level_counts[j] > 0:
        for level in range(w.actuators.level_counts[j]):
            value = w.levels[j, level]
            if value < last - max(least_move - ROUNDING, ROUNDING):
                tried[0] = value
            elif value > last + max(least_move - ROUNDING, ROUNDING) and tried[1] == last:
                tried[1] = value
            for times in range(1, 3):
                goal = last + times * (wanted - last)
                if abs(value - goal) < abs(tried[1 + times] - goal) and abs(value - last) <= most + ROUNDING:
                    tried[1 + times] = value
    elif least_move > 0.0:
        tried[0], tried[1] = last - least_move, max(last + least_move, w.design.least[j])
        tried[2] = clip(wanted, w.design.least[j], 1.0)
        beyond = max(abs(wanted - last), least_move)  # from there, a move back to what is wanted is allowed
        further = wanted + beyond if wanted > last else wanted - beyond
        tried[3] = clip(further, max(last - most, w.design.least[j]), min(last + most, 1.0))
    elif runs(w, j, last) == 0:
        tried[1], tried[2] = w.design.least[j], clip(wanted, w.design.least[j], 1.0)
    elif w.design.least[j] > 0.0:  # the regulator knows nothing of a run's end
        tried[:] = nearest_free(w, k, j, last, 0.0)
    else:
        return 0
    if w.design.least[j] > 0.0:
        tried[4] = 0.0
    for place in range(MOST_MOVES):
        is_new = abs(tried[place] - usual) > ROUNDING and _is_allowed(w, k, j, time, node, tried[place])
        for other in range(count):
            is_new = is_new and values[other] != tried[place]
        if is_new:
            values[count] = tried[place]
            count += 1
    return count


def _is_allowed(w: Moves, k: int, j: int, time: float, node: Array, value: float) -> bool:
    last = node[w.value + j]
    switches = runs(w, j, value) != runs(w, j, last)
    if not (value == 0.0 or w.design.least[j] <= value <= 1.0) or (switches and node[w.switches_from + j] > time):
        return False
    return w.actuators.min_moves[j] - ROUNDING <= abs(value - last) <= reach(w, k, j, switches) + ROUNDING


def move(w: Moves, k: int, j: int, time: float, node: Array, value: float) -> float:
    """Kernel: input j takes the value from that time on. Gives the price of that."""
    design, last, running = w.design, node[w.value + j], runs(w, j, value)
    switches = running != runs(w, j, last)
    if switches:
        node[w.switches_from + j] = time + w.actuators.cycling.dwell_times[j, running]
    node[w.moves_from + j] = time + w.actuators.holds[j]
    node[w.value + j], node[w.model.n + j] = value, value - w.expansion.relaxed[k, j]
    if design.modulates[j] and not switches:
        return 0.0
    return design.prices[j] + design.jump_weights[j] * max(abs(value - last) - design.steps[j], 0.0) ** 2

"""Lays the grid out so that a knot falls on each jump of a forecast, such as a tariff's. Times are in samples.

An interval holds its inputs, so a jump within it would be blurred. At such a knot the prior has a change point too.
"""

from ..._types import Array
from ...native._linalg import clip
from ..commands._actuators import Actuators, samples_until_move, samples_until_switch
from ..commands._cycling import is_running
from ..references._trajectories import Trajectories, next_jump
from ._grid import Grid, weigh_intervals

_STRETCH = 1.5  # an interval grows by up to this factor to end on a jump
_SPARED = 8  # one in so many intervals is kept for the horizon's end, however many jumps there are


def lay_out_on_jumps(w: Grid, trajectories: Trajectories) -> None:
    """Kernel. From each knot, the intervals that are left share the rest of the `usual` grid equally."""
    time, place = 0.0, 0.0  # the last knot, and where it lies among the usual ones
    w.on_jump[:] = 0
    w.on_jump[w.waiting] = 1 if next_jump(trajectories, -1.0, 0.0, w.dead_time) == 0.0 else 0
    for k in range(1, w.points):
        left, latest = w.points - k + 1, w.horizon - (w.points - k)
        end = clip(1.0 * int(_time_at(w.usual, place + (w.points - place) / left) + 0.5), time + 1.0, latest)
        reach = min(time + 1.0 * int(_STRETCH * (end - time)), latest)
        jump = next_jump(trajectories, time, reach, w.dead_time)
        wanted = jump
        for mark in range(len(w.marks)):
            wanted = min(wanted, w.marks[mark]) if w.marks[mark] > time else wanted
        if wanted <= reach and (left * _SPARED > w.points or wanted >= end):
            end, w.on_jump[w.waiting + k] = wanted, 1 if wanted == jump else 0
        time, place = end, _place_of(w.usual, end)
        w.knots[w.waiting + k] = w.dead_time + time
    w.knots[len(w.knots) - 1] = w.dead_time + w.horizon
    weigh_intervals(w)


def mark_ends_of_waits(w: Grid, actuators: Actuators) -> None:
    """Kernel: ask for a knot where each input may next move, and where it could move back.

    An input that may move now gets those for a move now and for one at the next sample, so that neither is favoured.
    """
    for j in range(len(actuators.holds)):
        wait, running = samples_until_move(actuators, j), is_running(actuators.cycling, j, actuators.commands[j])
        wait, back = max(wait, samples_until_switch(actuators, j)), actuators.holds[j]
        back = max(back, actuators.cycling.dwell_times[j, 1 - running])
        w.marks[2 * j], w.marks[2 * j + 1] = wait if wait > 0.0 else back + 1.0, wait + back


def _time_at(knots: Array, place: float) -> float:
    k = min(int(place), len(knots) - 2)
    return knots[k] + (place - k) * (knots[k + 1] - knots[k])


def _place_of(knots: Array, time: float) -> float:
    k = 0
    while k < len(knots) - 2 and knots[k + 1] <= time:
        k += 1
    return k + (time - knots[k]) / (knots[k + 1] - knots[k])

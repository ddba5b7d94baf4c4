"""Commands for the problem of `milp.py` by a beam search, which often beats what HiGHS finds within its time."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from .actuator import Actuator

_WIDTH = 20_000
_CELL = 0.002  # of states that are this close, with the actuators in the same state, only the cheapest goes on
_RUNNING_VALUES = 6  # that are tried of an input with `min_running`


def search_commands(
    system: tuple[np.ndarray, np.ndarray, np.ndarray],
    reference: np.ndarray,
    actuators: Sequence[Actuator],
    samples: int,
    supply: float = np.inf,
) -> np.ndarray:
    """A row for each sample. An actuator may have `min_hold`, or a least run and pause, but not both."""
    a, b, c = system
    values = (each.levels or (0.0, *np.linspace(each.min_running, 1, _RUNNING_VALUES)) for each in actuators)
    choices = np.array([choice for choice in product(*values) if sum(choice) <= supply])
    hold, run, pause = np.array([(each.min_hold, each.min_on_time, each.min_off_time) for each in actuators]).T
    modes = np.where(hold > 0, choices, choices > 0)  # what must not change while an input waits
    dwell_times = np.maximum(hold, np.where(choices > 0, run, pause))
    mode_numbers = np.unique(modes, axis=0, return_inverse=True)[1].ravel()

    states, costs = np.zeros((1, len(a))), np.zeros(1)
    chosen, waits, history = np.zeros(1, int), np.zeros((1, len(actuators)), int), []
    for _ in range(samples):
        changes = modes[chosen][:, None] != modes
        parents, chosen = np.nonzero(~(changes & (waits[:, None] > 0)).any(axis=2))
        waits = np.maximum(np.where(changes[parents, chosen], dwell_times[chosen], waits[parents]) - 1, 0)
        states = states[parents] @ a.T + choices[chosen] @ b.T
        costs = costs[parents] + np.abs(states @ c.T - reference).sum(axis=1)
        cells = np.column_stack([np.round(states / _CELL).astype(int), waits, mode_numbers[chosen]])
        cells -= cells.min(axis=0)
        keys, order = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1)), np.argsort(costs)
        kept = order[np.sort(np.unique(keys[order], return_index=True)[1])[:_WIDTH]]
        states, costs, chosen, waits = states[kept], costs[kept], chosen[kept], waits[kept]
        history.append((parents[kept], chosen))

    cheapest, backwards = 0, []
    for parents, chosen in reversed(history):
        backwards.append(choices[chosen[cheapest]])
        cheapest = parents[cheapest]
    return np.array(backwards[::-1])

"""Whether a controller moved a log's inputs, and which way. Neither question needs a model of the rig."""

from collections.abc import Iterable

import numpy as np

from ..._types import Array
from ...logs._log import Log
from .._readings import MOST_STEPS, held_at, rows_after_gaps
from ._granger import EVIDENCE, MOST_READINGS, with_causes

_CLEAR = 5.0  # standard errors of a correlation
_FORETOLD = 0.05  # of the size of the moves


def is_closed_loop(log: Log, name: str, values: Array, inputs: Iterable[str]) -> bool:
    """Whether an input follows this sensor, whose readings by row are the `values`.

    Then the readings, the present one too, help to predict the input. Beside a setpoint, an input that changes in most
    rows is enough.
    """
    rows = np.flatnonzero(np.isfinite(values))[:MOST_READINGS]
    times = log.times[rows]
    for source in inputs:
        held = held_at(log, source, times)
        moves = _usual_moves(held)
        if np.count_nonzero(moves) <= MOST_STEPS:
            continue
        if log.constant(f"{name}.reference") is not None and np.mean(moves != 0) > 1 / 2:
            return True
        if _is_programmed(held):
            continue
        found = with_causes(np.cumsum(moves), values[None, rows], held[None], rows_after_gaps(times), -1)
        if found and found.odds > EVIDENCE:
            return True
    return False


def controller_sign(inputs: Array, readings: Array, gaps: Array) -> int:
    """Which way an input moves, in that row or else the next, when a reading is higher than the past of both foretells.

    It is 0 if that is not clear. An input that acts within its own row shows the sign of its gain instead.
    """
    inputs, readings = inputs[:MOST_READINGS], readings[:MOST_READINGS]
    if len(np.unique(inputs)) == 2:  # a relay switches by the reading's level
        return _clear_sign((readings - np.median(readings)) * np.diff(inputs, prepend=inputs[0]))
    if not (found := with_causes(readings, inputs[None], np.zeros((0, len(inputs))), gaps, 0)):
        return 0
    signs, moves = np.sign(found.with_more), _usual_moves(inputs)
    if np.mean(signs[1:] != signs[:-1]) < 1 / 4:  # there is no noise, and smooth motions agree by chance
        return 0
    return _clear_sign(found.with_more * moves) or _clear_sign(found.with_more[:-1] * moves[1:])


def _is_programmed(values: Array) -> bool:
    """Whether its last values foretell each next one, as those of a sine wave or a chirp do."""
    moves = np.diff(values)
    past = np.column_stack([moves[1:-1], moves[:-2]])
    left = moves[2:] - past @ np.linalg.lstsq(past, moves[2:], rcond=None)[0]
    return bool(np.linalg.norm(left) < _FORETOLD * np.linalg.norm(moves))


def _clear_sign(products: Array) -> int:
    return int(np.sign(products.sum())) if abs(products.sum()) > _CLEAR * np.linalg.norm(products) else 0


def _usual_moves(values: Array) -> Array:
    """From the row before. The largest are cut down, since they come from outside the loop."""
    moves = np.diff(values, prepend=values[:1])
    largest = np.quantile(np.abs(moves[moves != 0]), 0.9) if moves.any() else 0.0
    return np.asarray(np.clip(moves, -largest, largest))

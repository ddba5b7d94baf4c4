"""Estimates a pair of poles by linear least squares, which needs no starting point (Steiglitz and McBride's iteration).

With a filter 1 / F(s), the model D(s) y = Σ N(s) u becomes

    y = (F − D) / F y + Σ N / F u

That is linear in the coefficients of D and N. Noise biases them less as F nears D, so each result is the next filter.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._types import Array
from ._paths import Path, Steps

_ITERATIONS = 3
_FIRST_FILTER = 1 / 30  # its time constant, in lengths of the log
_LEAST_DAMPING = 0.05  # a rig that is not linear, or a loop that is unstable, can make the estimate negative


def second_order_shape(steps: Sequence[Steps], times: Array, readings: Array) -> tuple[float, float] | None:
    """τ and ζ of D = τ²s² + 2ζτs + 1, which all inputs share. None if the estimate has a real, unstable pole."""
    moves = readings - readings[0]
    held_moves = times, np.append((moves[1:] + moves[:-1]) / 2, moves[-1])
    tau, zeta = _FIRST_FILTER * float(times[-1]), 1.0
    for _ in range(_ITERATIONS):
        lowpass = Path("second order with a zero", (0.0, tau, zeta))
        filtered = [row for each in (held_moves, *steps) for row in lowpass.unit_responses(each, times)]
        design = np.array([*filtered, np.ones(len(times)), *lowpass.free_modes(times).values()])
        sizes = np.linalg.norm(design, axis=1) + 1e-300
        of_value, of_slope = (np.linalg.lstsq(design.T / sizes, moves, rcond=1e-9)[0] / sizes)[:2].tolist()
        if of_value >= 1:
            return None
        tau, first_coefficient = tau / math.sqrt(1 - of_value), (2 * zeta * tau - of_slope) / (1 - of_value)
        zeta = max(first_coefficient / (2 * tau), _LEAST_DAMPING)
    return tau, zeta

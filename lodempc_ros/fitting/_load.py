"""What a routine record says of the unmeasured load, as keys that start the controller with it."""

import math
from collections.abc import Iterable

import numpy as np

from .._types import Array
from ._routine import Record

COMMENT = "seconds within which the log's unmeasured load returned; the controller goes on learning it"

_SHOWN = 8.0  # correlation times, which the readings must span
_CLEAR = 3.0  # the factor by which the load's pole must lie below the zeros, for it to stand out from the noise


def disturbance_keys(fits: Iterable[tuple[Record, Array, float]]) -> dict[str, float]:
    """From each sensor's record, the errors of the free run on it, and the rig's slowest time constant.

    The longest time counts, since that is the nearest to the random walk which the controller otherwise assumes.
    """
    longest = max((_correlation_time(*fit) for fit in fits), default=math.inf)
    return {"controller.disturbance_time": float(f"{longest:.2g}")} if math.isfinite(longest) else {}


def _correlation_time(record: Record, errors: Array, lag: float) -> float:
    """One pole of the noise model is the rig's lag, so the other is the load's. Infinite if the record shows none."""
    if not record.has_outside_moves:
        return math.inf
    interval = float(np.median(np.diff(record.times)))
    _, pole, zeros, damping = record.fit_noise(errors - errors.mean(), interval / lag)
    stands_out = _CLEAR * pole < zeros / max(2 * damping - 1, 1.0)  # overdamped zeros lie far apart
    return interval / pole if stands_out and pole * len(errors) > _SHOWN else math.inf

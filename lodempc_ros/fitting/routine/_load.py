"""What a routine record says of the unmeasured load, as keys that start the controller with it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._types import Array
from ._granger import FEWEST_READINGS
from ._record import Record

COMMENT = "seconds within which the log's unmeasured load returned; the controller goes on learning it"

_READINGS_PER_LAG = 2
_SHOWN = 8.0  # correlation times, which the readings must span
_CLEAR = 3.0  # the factor by which the load's pole must lie below the zeros, for it to stand out from the noise


def disturbance_keys(fits: Iterable[tuple[Record, Array, float]]) -> dict[str, float]:
    """From each sensor's record, the errors of the free run on it, and the rig's slowest time constant.

    The longest time counts, since that is the nearest to the random walk which the controller otherwise assumes.
    """
    longest = max((_correlation_time(*fit) for fit in fits if fit[0].has_outside_moves), default=math.inf)
    return {"controller.disturbance_time": float(f"{longest:.2g}")} if math.isfinite(longest) else {}


def _correlation_time(record: Record, errors: Array, lag: float) -> float:
    """One pole of the noise model is the rig's lag, so the other is the load's. Infinite if the record shows none.

    The errors are thinned out first, so that the rig's quicker lags do not pass for the load's.
    """
    interval = float(np.median(np.diff(record.times)))
    every = int(np.clip(lag / interval / _READINGS_PER_LAG, 1, max(len(errors) // FEWEST_READINGS, 1)))
    times, errors, interval = record.times[::every], errors[::every], interval * every
    restarts = np.union1d(-(-record.restarts // every), [1])  # the load may be anywhere at the start too
    thinned = replace(record, times=times, restarts=restarts[restarts < len(times)])
    _, pole, zeros, damping = thinned.fit_noise(errors, interval / lag)
    stands_out = _CLEAR * pole < zeros / max(2 * damping - 1, 1.0)  # overdamped zeros lie far apart
    return interval / pole if stands_out and pole * len(errors) > _SHOWN else math.inf

"""What a fitted noise model says of the unmeasured load, as keys that start the controller with it."""

import math
from collections.abc import Iterable

import numpy as np

from ._noise_model import Noise
from ._routine import Record

KEY = "controller.disturbance_time"
COMMENT = "seconds within which the log's unmeasured load returned; the controller goes on learning it"

_SHOWN = 10.0  # correlation times, which the readings must span
_CLEAR = 3.0  # the factor by which both poles must lie below the zeros, for the load to stand out from the noise


def disturbance_keys(fits: Iterable[tuple[Record, Noise, float]]) -> dict[str, float]:
    """From each sensor's readings, its noise model, and the rig's slowest time constant.

    The longest time counts, since that is the nearest to the random walk which the controller otherwise assumes.
    """
    times = [_correlation_time(*fit) for fit in fits]
    longest = max(times, default=math.inf)
    return {KEY: float(f"{longest:.2g}")} if math.isfinite(longest) else {}


def _correlation_time(record: Record, noise: Noise, lag: float) -> float:
    """Of the noise model's two poles, one is the rig's lag, and the other is the load's. Infinite if it shows none."""
    interval, (*poles, zeros, _) = float(np.median(np.diff(record.times))), noise
    if not record.has_outside_moves or _CLEAR * max(poles) > zeros:
        return math.inf
    slow, quick = interval / min(poles), interval / max(poles)
    time = quick if lag > math.sqrt(slow * quick) else slow
    return time if _SHOWN * time < interval * len(record.times) else math.inf

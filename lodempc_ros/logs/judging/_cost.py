"""The cost of `controller.minimise` over a run. Each row's cost per unit of time holds until the next row."""

import numpy as np

from ..._types import Array
from ...config._numbers import plain_number
from ...config._settings import COST
from .._log import Log

HOUR = 3600.0


def cost_so_far(log: Log) -> Array:
    """For each row, the integral over the seconds up to it. A missing value is the last one before it."""
    return np.append(0.0, np.cumsum(np.nan_to_num(log.held(COST)) * log.durations())[:-1])


def cost_figures(log: Log) -> dict[str, float] | None:
    """None if the log has no cost."""
    if COST not in log.columns:
        return None
    total, unknown = float(cost_so_far(log)[-1]), float(log.durations() @ ~np.isfinite(log.columns[COST]))
    mean = total / (float(log.times[-1]) or 1.0)
    return {"times_seconds": total, "times_hours": total / HOUR, "mean": mean, "seconds_unknown": unknown}


def describe_total(total: float) -> str:
    """The file does not say whether its cost is per second or per hour, so both are given."""
    return f"{plain_number(total / HOUR, 4)} if it is per hour, or {plain_number(total, 4)} if per second"


def describe_cost(figures: dict[str, float]) -> str:
    unknown = f"; it is unknown for {plain_number(figures['seconds_unknown'], 6)} s" * bool(figures["seconds_unknown"])
    return f"{describe_total(figures['times_seconds'])} (mean {plain_number(figures['mean'], 4)}{unknown})"

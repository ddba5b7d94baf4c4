"""The cost of `controller.minimise` over a run. Each row's cost per unit of time holds until the next row."""

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.controller import COST_UNIT, integrated_unit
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
    durations = log.durations()
    total, unknown = (
        float(np.nan_to_num(log.held(COST)) @ durations),
        float(durations @ ~np.isfinite(log.columns[COST])),
    )
    mean = total / (float(durations.sum()) or 1.0)
    return {"times_seconds": total, "times_hours": total / HOUR, "mean": mean, "seconds_unknown": unknown}


def total_unit(config: Config | None) -> tuple[str, float]:
    """The unit in which a total is given, and the seconds by which the integral is divided for that."""
    stated = integrated_unit(config) if config else None
    return stated or ("cost × hours", HOUR)


def describe_total(total: float, config: Config | None) -> str:
    """`total` is the cost's integral over the seconds."""
    unit, seconds = total_unit(config)
    return f"{plain_number(total / seconds, 4)} {unit}"


def describe_cost(figures: dict[str, float], config: Config | None) -> str:
    """From the result of `cost_figures`."""
    remarks = f"mean {plain_number(figures['mean'], 4)}"
    if config and config[COST_UNIT]:
        remarks += f" {config[COST_UNIT]}"
    if figures["seconds_unknown"]:
        remarks += f"; it is unknown for {plain_number(figures['seconds_unknown'], 6)} s"
    return f"{describe_total(figures['times_seconds'], config)} ({remarks})"

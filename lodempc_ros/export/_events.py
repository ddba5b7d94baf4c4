"""Works out ahead of time what a schedule does, if none of its events waits for the rig."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .._types import Array
from ..config._schedule import Event
from ..control.references._references import Setpoint
from ..control.references._schedule import Schedule
from ..native._linalg import ROUNDING


@dataclass(frozen=True)
class NewTarget:
    """An event that is news to the plan. `arrival` is in samples from its `sample`, or 0."""

    event: Event
    sample: int
    arrival: int
    setpoints: dict[str, Setpoint]


def new_targets(schedule: Schedule) -> Iterator[NewTarget]:
    config, h = schedule.config, schedule.config.sample_time
    while math.isfinite(schedule.next_time):
        sample = math.ceil(schedule.next_time / h - ROUNDING)
        schedule, news = schedule.with_next_begun(sample * h)
        if news:
            arrival = round((news.arrival_time or config["controller.arrival_time"] or 0.0) / h)
            yield NewTarget(news, sample, arrival, schedule.references.at(sample * h))


def whole_trajectories(schedule: Schedule) -> dict[str, tuple[Array, bool]]:
    """As `Schedule.ahead`, for all time. Without preview, what it says of the loads is only for the simulator."""
    preview, references = schedule.config["controller.preview"], schedule.references
    return {
        name: (rows if preview or name in references.names else references.trajectories[name], preview)
        for name, rows in schedule.future(0.0).items()
    }

"""References and bands, and the events that move them and the loads."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ._profile import read_profile
from ._signal import Signal
from ._values import Values
from .equations._expression import Curve, interpolate

Band = tuple[float, float]  # infinite on a side that is left out


@dataclass(frozen=True)
class Event:
    """An entry of `schedule`.

    Attributes:
        trajectories: (times, values) for each referenced signal or load, in seconds after `time`. The signal goes in
            straight lines from its value at `time` through these points, and then holds. Equal times make a jump.
    """

    name: str
    time: float
    arrival_time: float | None
    bands: Mapping[str, Band]
    trajectories: Mapping[str, Curve]


def whole_trajectory(events: Sequence[Event], name: str, initial: float) -> Curve:
    """A signal's points in seconds from the start. Each event takes over from where the earlier ones have got to."""
    times, values = [0.0], [initial]
    for event in events:
        if name in event.trajectories:
            kept = bisect_right(times, event.time)
            around = tuple(times[kept - 1 : kept + 1]), tuple(values[kept - 1 : kept + 1])
            times[kept:] = [event.time + time for time in (0.0, *event.trajectories[name][0])]
            values[kept:] = [interpolate(around, event.time), *event.trajectories[name][1]]
    return tuple(times), tuple(values)


def read_reference(config: Values, prefix: str) -> tuple[dict[str, float], dict[str, Band]]:
    """The values and the bands below `prefix`."""
    given, values, bands = config.section(prefix), {}, {}
    for name in config.names(prefix):
        sides = config.section(f"{prefix}.{name}")
        if sides and name in given:
            raise config.error(f"{prefix}.{name}", "is both a value and a band. Keep one.")
        if sides:
            bands[name] = sides.get("min", -math.inf), sides.get("max", math.inf)
        else:
            values[name] = given[name]
    return values, bands


def read_schedule(config: Values, signals: Sequence[Signal]) -> tuple[Event, ...]:
    events = [_read_event(config, name, signals) for name in config.names("schedule")]
    return tuple(sorted(events, key=lambda event: event.time))


def _read_event(config: Values, name: str, signals: Sequence[Signal]) -> Event:
    prefix = f"schedule.{name}"
    values, bands = read_reference(config, f"{prefix}.reference")
    values |= config.section(f"{prefix}.loads")
    trajectories: dict[str, Curve] = {
        signal: ((config[f"{prefix}.ramp"],), (value,)) for signal, value in values.items()
    }
    if path := config[f"{prefix}.file"]:
        try:
            profile = read_profile(path, signals)
        except ValueError as error:
            raise config.error(f"{prefix}.file", f"{path}: {error}") from None
        for signal in profile:
            if signal in trajectories or signal in bands:
                raise config.error(f"{prefix}.file", f"has a column for {signal}, which the event sets too. Keep one.")
        trajectories |= profile
    return Event(name, config[f"{prefix}.time"], config[f"{prefix}.arrival_time"], bands, trajectories)

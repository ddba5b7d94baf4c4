"""References and bands, and the events that move them and the loads."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter

from ._errors import shorten, suggest
from ._signal import Signal
from ._values import Values
from .equations._comparison import Comparison, read_comparison
from .equations._equations import Equations
from .equations._expression import Curve, interpolate

Band = tuple[float, float]  # infinite on a side that is left out


@dataclass(frozen=True)
class Event:
    """An entry of `schedule`.

    Attributes:
        time: when it begins. With `after`, the earliest at which it can.
        trajectories: (times, values) for each referenced signal or load, in seconds after it begins. The signal goes
            in straight lines from its value then through these points, and then holds. Equal times make a jump.
        ramp_time: the seconds of its ramp or its profile.
    """

    name: str
    time: float
    arrival_time: float | None
    bands: Mapping[str, Band]
    trajectories: Mapping[str, Curve]
    ramp_time: float
    after: str | None
    until: Comparison | None
    hold: float | None
    within: float | None
    timeout: float | None
    manual: Mapping[str, float] = field(default_factory=dict)
    automatic: tuple[str, ...] = ()

    @property
    def changes_modes(self) -> bool:
        """Whether it takes an input to manual, or gives one back."""
        return bool(self.manual or self.automatic)

    @property
    def moved(self) -> tuple[str, ...]:
        """The referenced signals and the loads that it sets."""
        return (*self.bands, *self.trajectories)

    @property
    def waits(self) -> bool:
        """Whether its end depends on the rig."""
        return self.until is not None or self.within is not None

    @property
    def is_plain(self) -> bool:
        """Whether its `time` and its ramp say when it begins and ends."""
        return not self.waits and self.after is None and self.hold is None

    def length(self, met_at: float = 0.0) -> float:
        """Its seconds if `within` never stops it, and its `until` holds after `met_at` seconds."""
        if self.until and self.hold is None:
            return met_at
        return max(self.ramp_time, met_at) + (self.hold or 0.0)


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


def read_schedule(config: Values, signals: Sequence[Signal], equations: Equations) -> tuple[Event, ...]:
    events = {name: _read_event(config, name, signals, equations) for name in config.names("schedule")}
    predecessors = dict.fromkeys(events, 0)  # how many
    for name in _predecessors_first(config, events):
        if (after := events[name].after) is not None:
            events[name] = replace(events[name], time=events[after].time + events[after].length())
            predecessors[name] = predecessors[after] + 1
    return tuple(sorted(events.values(), key=lambda event: (event.time, predecessors[event.name])))


def _predecessors_first(config: Values, events: Mapping[str, Event]) -> list[str]:
    graph = {name: [event.after] for name, event in events.items() if event.after is not None}
    for name, (after,) in graph.items():
        if after not in events:
            others = [other for other in events if other != name]
            problem = f"the schedule has no event {shorten(after)}. {suggest(after, others)}"
            raise config.error(f"schedule.{name}.after", problem.strip())
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        problem = f"the events wait in a circle: {' is after '.join(circle)}. Give one of them a `time` instead."
        raise config.error(f"schedule.{circle[0]}.after", problem) from None


def _read_event(config: Values, name: str, signals: Sequence[Signal], equations: Equations) -> Event:
    prefix = f"schedule.{name}"
    time, after = config[f"{prefix}.time"], config[f"{prefix}.after"]
    if time is None and after is None:
        remedy = "Add it: the seconds from the start to the event. Or name in `after` the event that it follows."
        raise config.error(f"{prefix}.time", f"is missing. {remedy}")
    if time is not None and after is not None:
        raise config.error(f"{prefix}.after", "stands instead of `time`, but the event has both. Keep one.")
    values, bands = read_reference(config, f"{prefix}.reference")
    values |= config.section(f"{prefix}.loads")
    trajectories: dict[str, Curve] = {
        signal: ((config[f"{prefix}.ramp"],), (value,)) for signal, value in values.items()
    }
    if path := config[f"{prefix}.file"]:
        from ._profile import read_profile  # only now, since a node limits NumPy's threads before that is imported

        try:
            profile = read_profile(path, signals)
        except ValueError as error:
            raise config.error(f"{prefix}.file", str(error)) from None
        for signal in profile:
            if signal in trajectories or signal in bands:
                raise config.error(f"{prefix}.file", f"has a column for {signal}, which the event sets too. Keep one.")
        trajectories |= profile
    return Event(
        name=name,
        time=time or 0.0,
        arrival_time=config[f"{prefix}.arrival_time"],
        bands=bands,
        trajectories=trajectories,
        ramp_time=max((times[-1] for times, _ in trajectories.values()), default=0.0),
        after=after,
        until=read_comparison(config, equations, key) if (key := f"{prefix}.until") in config.values else None,
        hold=config[f"{prefix}.hold"],
        within=config[f"{prefix}.within"],
        timeout=config[f"{prefix}.timeout"],
        manual=config.section(f"{prefix}.manual"),
        automatic=config[f"{prefix}.automatic"],
    )

"""What is asked of the rig over time: references, bands and forecasts, from the file's schedule and from callers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import shorten, suggest
from ...config._key import to_number
from ...config._keys.plant import check_trajectories
from ...config._keys.system import check_reference
from ...config._schedule import Band, Event
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING

MAX_POINTS = 1_000_000
Setpoint = float | Band


@dataclass(frozen=True)
class References:
    """A trajectory is rows of (seconds from the start, low, high), as in `_trajectories`. Changes give a new object.

    Attributes:
        trajectories: by referenced signal, and by load with a forecast.
        announced: the signals whose trajectory a caller gave ahead of time, so that the plan may look ahead on it.
        schedule, begun: the file's events, and how many of them are past.
    """

    config: Config
    trajectories: Mapping[str, Array]
    announced: frozenset[str]
    schedule: tuple[Event, ...]
    begun: int = 0

    @classmethod
    def of(cls, config: Config) -> "References":
        events = () if config["controller.method"] == "excitation" else config.schedule
        setpoints: dict[str, Setpoint] = {**config.reference, **config.bands}
        trajectories = {name: _rows([0.0], [setpoint]) for name, setpoint in setpoints.items()}
        loads = {load.name: _rows([0.0], [load.initial]) for load in config.loads}
        return cls(config, trajectories | loads, frozenset(), tuple(e for e in events if e.trajectories or e.bands))

    def save(self) -> dict[str, Any]:
        trajectories = {name: rows.tolist() for name, rows in self.trajectories.items()}
        return {"trajectories": trajectories, "announced": sorted(self.announced), "begun": self.begun}

    def restored(self, saved: Mapping[str, Any]) -> "References":
        """With what `save` gave for the same schedule. ValueError if that is malformed."""
        trajectories = {name: np.array(rows, dtype=float) for name, rows in saved["trajectories"].items()}
        for name, rows in trajectories.items():
            self._require_signal(name, f"snapshot.references.{name}")
            if rows.shape[1:] != (3,) or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) < 0).any():
                raise ValueError(f"the trajectory of {name} is malformed")
        if not set(saved["announced"]) <= trajectories.keys():
            raise ValueError("a trajectory is missing")
        if saved["begun"] not in range(len(self.schedule) + 1):
            raise ValueError(f"the schedule has no event number {shorten(saved['begun'])}")
        return replace(self, trajectories=trajectories, announced=frozenset(saved["announced"]), begun=saved["begun"])

    @property
    def next_event(self) -> Event | None:
        return self.schedule[self.begun] if self.begun < len(self.schedule) else None

    @property
    def names(self) -> list[str]:
        """The referenced signals."""
        loads = {load.name for load in self.config.loads}
        return [name for name in self.trajectories if name not in loads]

    @property
    def end(self) -> float:
        """The time from which the references stand still, until the next event."""
        return max(self.trajectories[name][-1, 0] for name in self.names)

    def at(self, time: float) -> dict[str, Setpoint]:
        setpoints: dict[str, Setpoint] = {}
        for name in self.names:
            low, high = _edges(self.trajectories[name], time + ROUNDING * self.config.sample_time)
            band = low if low > -UNLIMITED else -math.inf, high if high < UNLIMITED else math.inf
            setpoints[name] = low if low == high else band
        return setpoints

    def check_from(self, time: float) -> None:
        """ConfigError if a reference lies outside its limits at that time or later."""
        for name in self.names:
            rows = self.trajectories[name]
            edges = np.append(rows[rows[:, 0] > time, 1:], _edges(rows, time))
            edges = edges[np.abs(edges) < UNLIMITED]
            for extreme in (edges.min(), edges.max()):
                check_reference(self.config, "reference", {name: float(extreme)})
        for event in self.schedule[self.begun :]:
            check_trajectories(self.config, event)

    def changed(self, time: float, reference: Mapping[str, Any], key: str = "reference") -> "References":
        """With new values or bands from `time` on, as a caller writes them."""
        setpoints = {name: self._read_setpoint(name, value, f"{key}.{name}") for name, value in reference.items()}
        values = {name: setpoint for name, setpoint in setpoints.items() if isinstance(setpoint, float)}
        bands = {name: setpoint for name, setpoint in setpoints.items() if isinstance(setpoint, tuple)}
        check_reference(self.config, key, values, bands)
        return self._with({name: _rows([time], [setpoint]) for name, setpoint in setpoints.items()}, key)

    def profiled(self, time: float, times: Sequence[float], values: Mapping[str, Sequence[float]]) -> "References":
        """With trajectories that start from their signals' present references. A forecast starts at its first value."""
        config = self.config
        seconds = self._numbers(times, "times")
        if not 0 < len(seconds) <= MAX_POINTS or seconds[0] < 0 or (np.diff(seconds) < 0).any():
            raise config.error("times", f"needs 1 to {MAX_POINTS} times in seconds from now, which never fall.")
        trajectories, loads = {}, {load.name for load in config.loads}
        for name, trajectory in values.items():
            self._require_signal(name, f"values.{name}")
            numbers = self._numbers(trajectory, f"values.{name}")
            if len(numbers) != len(seconds):
                raise config.error(f"values.{name}", f"has {len(numbers)} values for {len(seconds)} times.")
            for extreme in () if name in loads else (numbers.min(), numbers.max()):
                check_reference(config, "values", {name: extreme})
            rows = _rows(time + seconds, numbers)
            trajectories[name] = rows if name in loads else self._continued(name, time, rows)
        if not trajectories:
            raise config.error("values", "names no signal.")
        changed = self._with(trajectories, "values")
        return replace(changed, announced=changed.announced | set(trajectories))

    @cached_property
    def after_event(self) -> tuple["References", bool]:
        """With the next event begun, and whether that is news to the plan. It is none if the plan holds it already,
        or if it moves only the simulator's loads.

        The result is kept, so that the check of the schedule spares a step this work.
        """
        event, config = self.schedule[self.begun], self.config
        changed = self._with(self._event_trajectories(event), f"schedule.{event.name}.reference")
        new = replace(changed, begun=self.begun + 1)
        deadline = event.arrival_time or config["controller.arrival_time"]
        foreseen = config["controller.preview"] and set(new.names) == set(self.names) and not deadline
        return new, not foreseen and not {*event.trajectories, *event.bands}.isdisjoint(new.names)

    def ahead(self) -> dict[str, tuple[Array, bool]]:
        """Each trajectory, and whether the plan may look ahead on it. With preview, it runs on through the schedule."""
        if not self.config["controller.preview"]:
            return {name: (trajectory, name in self.announced) for name, trajectory in self.trajectories.items()}
        future = self
        for event in self.schedule[self.begun :]:
            new = future._event_trajectories(event)
            if not new.keys() <= future.trajectories.keys():
                break  # other signals take over there
            joined = {name: _spliced(future.trajectories[name], rows) for name, rows in new.items()}
            future = replace(future, trajectories={**future.trajectories, **joined})
        return {name: (trajectory, True) for name, trajectory in future.trajectories.items()}

    def _event_trajectories(self, event: Event) -> dict[str, Array]:
        trajectories = {name: _rows([event.time], [band]) for name, band in event.bands.items()}
        for name, (times, values) in event.trajectories.items():
            rows = _rows(event.time + np.array(times), np.array(values))
            trajectories[name] = self._continued(name, event.time, rows)
        return trajectories

    def _continued(self, name: str, time: float, rows: Array) -> Array:
        """`rows`, led up to from where the signal's trajectory is at `time`."""
        if rows[0, 0] == time or name not in self.trajectories:
            return rows
        return np.vstack([_rows([time], [float(np.clip(rows[0, 1], *_edges(self.trajectories[name], time)))]), rows])

    def _with(self, trajectories: Mapping[str, Array], key: str) -> "References":
        old, loads = self.names, {load.name for load in self.config.loads}
        new = [name for name in trajectories if name not in loads]
        if not set(new) <= set(old) and len(new) != len(old):
            problem = f"names {', '.join(new)}. Change some of {', '.join(old)}, or name {len(old)} signal(s) in all."
            raise self.config.error(key, problem)
        kept = {name: rows for name, rows in self.trajectories.items() if name in loads or set(new) <= set(old)}
        return replace(self, trajectories=kept | dict(trajectories), announced=self.announced - set(trajectories))

    def _require_signal(self, name: str, key: str) -> None:
        names = [signal.name for signal in self.config.signals]
        if name not in names:
            raise self.config.error(key, f"the rig has no such signal. {suggest(str(name), names)}")

    def _read_setpoint(self, name: str, value: Any, key: str) -> Setpoint:
        self._require_signal(name, key)
        try:
            if not isinstance(value, Mapping):
                return to_number(value)
            if not value or not value.keys() <= {"min", "max"}:
                raise ValueError(f"a band has 'min', 'max' or both, not {shorten(value)}.")
            low = to_number(value["min"]) if "min" in value else -math.inf
            return low, to_number(value["max"]) if "max" in value else math.inf
        except ValueError as error:
            raise self.config.error(key, str(error)) from None

    def _numbers(self, values: Any, key: str) -> Array:
        try:
            numbers = np.array(values, dtype=float)
            if numbers.ndim == 1 and np.isfinite(numbers).all():
                return numbers
        except (TypeError, ValueError):
            pass
        raise self.config.error(key, f"must be a list of finite numbers, not {shorten(values)}.")


def _rows(times: Sequence[float] | Array, setpoints: Sequence[Setpoint] | Array) -> Array:
    edges = np.broadcast_to(np.reshape(setpoints, (len(times), -1)), (len(times), 2))
    return np.column_stack([times, np.clip(edges, -UNLIMITED, UNLIMITED)])


def _edges(rows: Array, time: float) -> tuple[float, float]:
    after = int(np.searchsorted(rows[:, 0], time, "right"))
    start, end = rows[max(after - 1, 0)], rows[min(after, len(rows) - 1)]
    row = start + (end - start) * (time - start[0]) / (end[0] - start[0]) if end[0] > start[0] else start
    return float(row[1]), float(row[2])


def _spliced(rows: Array, later: Array) -> Array:
    """`rows` until `later` begins."""
    time = later[0, 0]
    return np.vstack([rows[rows[:, 0] < time], [time, *_edges(rows, time)], later])

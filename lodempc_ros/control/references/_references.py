"""What is asked of the rig over time: references, bands and forecasts in force, and a caller's changes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import shorten, suggest
from ...config._key import to_number
from ...config._keys.system import check_reference
from ...config._schedule import Band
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
        scheduled: the signals whose trajectory is the schedule's, and not a caller's or the file's first.
    """

    config: Config
    trajectories: Mapping[str, Array]
    announced: frozenset[str] = frozenset()
    scheduled: frozenset[str] = frozenset()

    @classmethod
    def of(cls, config: Config) -> "References":
        setpoints: dict[str, Setpoint] = {**config.reference, **config.bands}
        trajectories = {name: to_rows([0.0], [setpoint]) for name, setpoint in setpoints.items()}
        loads = {load.name: to_rows([0.0], [load.initial]) for load in config.loads}
        return cls(config, trajectories | loads)

    def save(self) -> dict[str, Any]:
        trajectories = {name: rows.tolist() for name, rows in self.trajectories.items()}
        return {"trajectories": trajectories, "announced": sorted(self.announced)}

    def restored(self, saved: Mapping[str, Any]) -> "References":
        """With what `save` gave. ValueError if that is malformed."""
        trajectories = self.read_trajectories(saved["trajectories"])
        if not set(saved["announced"]) <= trajectories.keys():
            raise ValueError("a trajectory is missing")
        return replace(self, trajectories=trajectories, announced=frozenset(saved["announced"]))

    def read_trajectories(self, saved: Mapping[str, Any]) -> dict[str, Array]:
        """From lists of rows. ValueError if one is malformed."""
        trajectories = {name: np.array(rows, dtype=float) for name, rows in saved.items()}
        for name, rows in trajectories.items():
            self._require_signal(name, f"snapshot.references.{name}")
            if rows.shape[1:] != (3,) or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) < 0).any():
                raise ValueError(f"the trajectory of {name} is malformed")
        return trajectories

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
            low, high = edges_at(self.trajectories[name], time + ROUNDING * self.config.sample_time)
            band = low if low > -UNLIMITED else -math.inf, high if high < UNLIMITED else math.inf
            setpoints[name] = low if low == high else band
        return setpoints

    def check_from(self, time: float) -> None:
        """ConfigError if a reference lies outside its limits at that time or later."""
        for name in self.names:
            rows = self.trajectories[name]
            edges = np.append(rows[rows[:, 0] > time, 1:], edges_at(rows, time))
            edges = edges[np.abs(edges) < UNLIMITED]
            for extreme in (edges.min(), edges.max()):
                check_reference(self.config, "reference", {name: float(extreme)})

    def changed(self, time: float, reference: Mapping[str, Any], key: str = "reference") -> "References":
        """With new values or bands from `time` on, as a caller writes them."""
        setpoints = {name: self._read_setpoint(name, value, f"{key}.{name}") for name, value in reference.items()}
        values = {name: setpoint for name, setpoint in setpoints.items() if isinstance(setpoint, float)}
        bands = {name: setpoint for name, setpoint in setpoints.items() if isinstance(setpoint, tuple)}
        check_reference(self.config, key, values, bands)
        return self.with_trajectories({name: to_rows([time], [setpoint]) for name, setpoint in setpoints.items()}, key)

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
            rows = to_rows(time + seconds, numbers)
            trajectories[name] = rows if name in loads else self._continued(name, time, rows)
        if not trajectories:
            raise config.error("values", "names no signal.")
        changed = self.with_trajectories(trajectories, "values")
        return replace(changed, announced=changed.announced | set(trajectories))

    def with_trajectories(self, trajectories: Mapping[str, Array], key: str) -> "References":
        old, loads = self.names, {load.name for load in self.config.loads}
        new = [name for name in trajectories if name not in loads]
        if not set(new) <= set(old) and len(new) != len(old):
            problem = f"names {', '.join(new)}. Change some of {', '.join(old)}, or name {len(old)} signal(s) in all."
            raise self.config.error(key, problem)
        kept = {name: rows for name, rows in self.trajectories.items() if name in loads or set(new) <= set(old)}
        announced, scheduled = (
            names.intersection(kept) - set(trajectories) for names in (self.announced, self.scheduled)
        )
        return References(self.config, kept | dict(trajectories), announced, scheduled)

    def _continued(self, name: str, time: float, rows: Array) -> Array:
        """`rows`, led up to from where the signal's trajectory is at `time`."""
        if rows[0, 0] == time or name not in self.trajectories:
            return rows
        return np.vstack(
            [to_rows([time], [float(np.clip(rows[0, 1], *edges_at(self.trajectories[name], time)))]), rows]
        )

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


def to_rows(times: Sequence[float] | Array, setpoints: Sequence[Setpoint] | Array) -> Array:
    edges = np.broadcast_to(np.reshape(setpoints, (len(times), -1)), (len(times), 2))
    return np.column_stack([times, np.clip(edges, -UNLIMITED, UNLIMITED)])


def edges_at(rows: Array, time: float) -> tuple[float, float]:
    after = int(np.searchsorted(rows[:, 0], time, "right"))
    start, end = rows[max(after - 1, 0)], rows[min(after, len(rows) - 1)]
    row = start + (end - start) * (time - start[0]) / (end[0] - start[0]) if end[0] > start[0] else start
    return float(row[1]), float(row[2])


def held_at(rows: Array, time: float) -> Array:
    """A trajectory that stays where `rows` is at that time."""
    return np.array([[min(time, rows[0, 0]), *edges_at(rows, time)]])

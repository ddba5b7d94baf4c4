"""A controller's state as plain data, and the checks that it fits the rig file with which it is restored."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ..config._config import Config
from ..config._errors import shorten
from ..config._live import is_live
from ._migration import parts_from_format_1, parts_from_format_3, parts_from_format_4, progress_from_format_2
from .references._schedule import Schedule

FORMAT_VERSION = 5

_NOT_FINITE = ("inf", "-inf", "nan")  # as text, since JSON has no such numbers
_MODEL_FIELDS = ("rate", "value", "measured", "delay", "period", "levels")


@dataclass(frozen=True)
class Snapshot:
    """Times are in seconds from the controller's first step, and points are in the rig's units.

    Attributes:
        model: by key, all that the state below depends on.
        tuning: for each key that `retune` has changed, the rig file's value and the new one.
        schedule: a checksum of the rig file's reference and schedule.
        samples: how many steps have been taken.
        time_left: until the reference must be reached; None without an arrival time.
        references: the trajectories in force.
        progress: the place in the schedule. None before format 3, in which `references` counts the events.
        tuned_for: the setpoints, bands and operating point from which the tuning was derived.
        target: the steady-state target, which selects among several equilibria.
        was_safe: whether the last command was the fail-safe value.
        parts: what the estimator and the actuators have saved.
        format_version: of `parts` and `progress`.
    """

    model: dict[str, str]
    tuning: dict[str, list[Any]]
    schedule: str
    samples: int
    time_left: float | None
    references: dict[str, Any]
    progress: dict[str, Any] | None
    tuned_for: dict[str, Any]
    target: list[float]
    was_safe: bool
    parts: dict[str, Any]
    format_version: int = FORMAT_VERSION

    def to_data(self) -> dict[str, Any]:
        return dict(_encode({field.name: getattr(self, field.name) for field in fields(self)}))

    @classmethod
    def from_data(cls, data: object, config: Config) -> "Snapshot":
        if not isinstance(data, Mapping) or "format_version" not in data:
            raise config.error("snapshot", f"must be the result of Controller.snapshot(), not {shorten(data)}.")
        if data["format_version"] not in range(1, FORMAT_VERSION + 1):
            problem = f"has format {shorten(data['format_version'])}, and this release reads 1 to {FORMAT_VERSION}."
            raise config.error("snapshot", problem)
        if data["format_version"] <= 2:
            data = {**data, "progress": None}
        if missing := [field.name for field in fields(cls) if field.name not in data]:
            raise config.error("snapshot", f"is damaged: it lacks {', '.join(missing)}.")
        if type(data["samples"]) is not int or data["samples"] < 0:
            raise config.error("snapshot", f"is damaged: it has {shorten(data['samples'])} samples.")
        values: dict[str, Any] = {field.name: data[field.name] for field in fields(cls)}
        return cls(**values | {name: _decode(values[name]) for name in ("parts", "tuned_for")})

    def retuned(self, config: Config) -> Config:
        """`config` with the changes that `retune` had made. A value that has been edited in the file since wins."""
        changes = {key: new for key, (old, new) in self.tuning.items() if config.values.get(key) == old}
        if live := {key: value for key, value in changes.items() if is_live(key)}:
            config = config.retuned(live)
        model = describe_model(config)
        for key in model | self.model:
            if model.get(key) != self.model.get(key):
                then, now = (shorten(each[key]) if key in each else "absent" for each in (self.model, model))
                raise config.error("snapshot", f"belongs to another model: {key} was {then}, and is {now} here.")
        return config

    def schedule_from(self, start: Schedule) -> Schedule:
        """`start` is the same file's schedule at its beginning."""
        if self.format_version <= 2:
            return start.restored(self.references, progress_from_format_2(self.references, start))
        return start.restored(self.references, self.progress or {})

    def parts_for(self, own: Mapping[str, Any], config: Config) -> dict[str, Any]:
        """In today's format. `own` is what a new controller saves, and they must have the same names and sizes."""
        parts = parts_from_format_1(self.parts, own) if self.format_version == 1 else self.parts
        if self.format_version <= 3:
            parts = parts_from_format_3(parts, own)
        if self.format_version <= 4:
            parts = parts_from_format_4(parts, own)
        if place := _first_difference(parts, own, "parts"):
            raise config.error("snapshot", f"does not fit this controller: {place} is missing or has another layout.")
        return parts


def describe_model(config: Config) -> dict[str, str]:
    """The limits of states and outputs are no part of it, since the state is saved in the rig's units."""
    model: dict[str, object] = {"the list of signals": ",".join(signal.name for signal in config.signals)}
    model |= {key: config[key] for key in ("controller.sample_time", "controller.method")}
    model |= {f"system.constants.{name}": value for name, value in config.constants.items()}
    for group in ("system.definitions", "system.tables"):
        model |= {f"{group}.{key}": value for key, value in config.section(group).items()}
    for signal in config.signals:
        names = (*_MODEL_FIELDS, "min", "max") if signal in (*config.inputs, *config.loads) else _MODEL_FIELDS
        model |= {f"{signal.key}.{name}": value for name, value in asdict(signal).items() if name in names}
    return {key: "".join(str(value).split()) for key, value in model.items()}


def changed_tuning(file: Config, in_force: Config) -> dict[str, list[Any]]:
    pairs = {key: [file.values.get(key), in_force.values.get(key)] for key in sorted({*file.values, *in_force.values})}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}


def schedule_checksum(config: Config) -> str:
    def by_name(values: Mapping[str, Any]) -> list[Any]:
        return sorted((name, np.array(value, dtype=float).tolist()) for name, value in values.items())

    events = [
        (event.time, event.arrival_time, by_name(event.bands), by_name(event.trajectories)) for event in config.schedule
    ]
    moves = [event for event in events if event[2] or event[3]]  # the others concern only the simulator
    content: list[Any] = [by_name(config.reference), by_name(config.bands), moves]
    if not all(event.is_plain for event in config.schedule):
        content.append(_timing(config))
    content += [(e.time, by_name(e.manual), e.automatic) for e in config.schedule if e.changes_modes]
    return hashlib.sha256(repr(tuple(content)).encode()).hexdigest()


def _timing(config: Config) -> list[Any]:
    """A `timeout` is no part of it, so it can be lengthened without losing the place in the schedule."""
    return [
        (e.time, e.after, e.until and (e.until.left, e.until.sign, e.until.right), e.hold, e.within)
        for e in Schedule.of(config).sequence.events.values()
    ]


def _encode(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(float(value))
    if isinstance(value, Mapping):
        return {key: _encode(each) for key, each in value.items()}
    return [_encode(each) for each in value] if isinstance(value, list | tuple) else value


def _decode(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _decode(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_decode(each) for each in value]
    return float(value) if isinstance(value, str) and value in _NOT_FINITE else value


def _first_difference(saved: Any, own: Any, place: str) -> str:
    if isinstance(own, Mapping):
        if not isinstance(saved, Mapping):
            return place
        found = (_first_difference(saved.get(key), own.get(key), f"{place}.{key}") for key in {**own, **saved})
        return next(filter(None, found), "")
    entries = np.array(saved, dtype=object)
    fits = entries.shape == np.shape(own) and all(isinstance(each, int | float) for each in entries.flat)
    return "" if fits and own is not None else place

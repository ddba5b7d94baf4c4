"""What the file's events do to the references and the forecasts. Times are the run's. Changes give a new object."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.plant import check_trajectories
from ...config._schedule import Event
from ._conditions import Conditions
from ._references import References, edges_at, held_at, to_rows
from ._sequence import Sequence, number_or_none


@dataclass(frozen=True)
class Schedule:
    """The references in force, and the events that move them.

    Attributes:
        sequence: the events that a person can pause, skip and restart.
        forecast: what events with a `time` say of the loads. The weather does not pause, so this keeps the run's time.
        shapes: by event and signal, the trajectory in seconds from the event's beginning.
        owners: by referenced signal, the event that has set it last, and the value from which its ramp began.
        before_pause: the references' trajectories when the pause began.
        is_stale: whether a sample has been observed since the ramps were last drawn.
        last_values: of the referenced signals at that sample, where they were believed.
    """

    references: References
    sequence: Sequence
    forecast: Sequence
    shapes: Mapping[str, Mapping[str, Array]]
    owners: Mapping[str, tuple[str, float | None]] = field(default_factory=dict)
    before_pause: Mapping[str, Array] = field(default_factory=dict)
    is_stale: bool = False
    last_values: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, config: Config) -> "Schedule":
        """At the start. Without a closed loop, it has no events."""
        is_closed = config.has_model and config["controller.method"] != "excitation"
        events = config.schedule if is_closed else ()
        loads, awaited = {load.name for load in config.loads}, {event.after for event in events}
        steps, forecasts = {}, {}
        for event in events:
            timed_loads = {n: each for n, each in event.trajectories.items() if n in loads and event.after is None}
            others = {name: each for name, each in event.trajectories.items() if name not in timed_loads}
            if timed_loads:
                forecasts[event.name] = replace(event, bands={}, trajectories=timed_loads, until=None, within=None)
            if others or event.bands or event.changes_modes or not event.is_plain or event.name in awaited:
                steps[event.name] = replace(event, trajectories=others)
        sequences = Sequence(steps, config.sample_time), Sequence(forecasts, config.sample_time)
        return cls(References.of(config), *sequences, {event.name: _shapes(event) for event in events})

    def save(self) -> dict[str, Any]:
        """Without the references in force."""
        begun = list(self.sequence.begun)
        return {
            "sequence": self.sequence.save(),
            "forecast": self.forecast.save(),
            "owners": [[name, begun.index(event), start] for name, (event, start) in self.owners.items()],
            "scheduled": sorted(self.references.scheduled),
            "before_pause": {name: rows.tolist() for name, rows in self.before_pause.items()},
        }

    def restored(self, references: Mapping[str, Any], saved: Mapping[str, Any]) -> "Schedule":
        """With what `References.save` and `save` gave for the same file. The errors are those of `Sequence`."""
        sequence, forecast = self.sequence.restored(saved["sequence"]), self.forecast.restored(saved["forecast"])
        begun = list(sequence.begun)
        owners = {name: (begun[number], number_or_none(start)) for name, number, start in saved["owners"]}
        in_force = replace(self.references.restored(references), scheduled=frozenset(saved["scheduled"]))
        are_known = all(name in self.shapes[event] for name, (event, _) in owners.items())
        if not (are_known and in_force.scheduled <= owners.keys() & in_force.trajectories.keys()):
            raise ValueError("a reference belongs to no event that has begun")
        before_pause = in_force.read_trajectories(saved["before_pause"])
        is_stale = any(event.waits for event in sequence.events.values()) and not sequence.is_paused
        return Schedule(in_force, sequence, forecast, self.shapes, owners, before_pause, is_stale)

    @property
    def config(self) -> Config:
        return self.references.config

    def following(self, references: References) -> "Schedule":
        return replace(self, references=references)

    def with_config(self, config: Config) -> "Schedule":
        return self.following(replace(self.references, config=config))

    def check_from(self, time: float) -> None:
        """ConfigError if a reference lies outside its limits at that time or later."""
        self.references.check_from(time)
        to_come = {name for each in (self.sequence, self.forecast) for name in each.events if name not in each.begun}
        for event in self.config.schedule:
            if event.name in to_come:
                check_trajectories(self.config, event)

    # Going on

    @property
    def next_time(self) -> float:
        """At which the next event begins. Infinite if that is not known."""
        return min(self.sequence.next_time, self.forecast.next_time)

    def with_next_begun(self, time: float) -> tuple["Schedule", Event | None]:
        """Also gives the event, if it is news to the plan. It is none if the plan holds it already, or if it moves
        only the simulator's loads. ConfigError if it conflicts with a reference that a caller has set.
        """
        if self.forecast.next_time <= self.sequence.next_time:
            begins, event = self.forecast.upcoming[0]
            references = self._with_event(self.references, event, begins)
            return replace(self, references=references, forecast=self.forecast.with_next_begun()), None
        event, sequence = self.sequence.upcoming[0][1], self.sequence.with_next_begun()
        begins = sequence.ramp_start(event.name, time)
        references = self._with_event(self.references, event, begins)
        moved = [name for name in event.moved if name in references.names]
        owners = {name: owner for name, owner in self.owners.items() if name in references.names}
        owners |= {
            name: (event.name, self._start_of(self.references.trajectories, event, name, begins)) for name in moved
        }
        references = replace(references, scheduled=references.scheduled.union(moved))
        new = replace(self, references=references, sequence=sequence, owners=owners)
        return new, event if moved and not self._is_foreseen(event, references) else None

    def with_next_ignored(self) -> "Schedule":
        """The next event takes its time, but sets nothing."""
        return replace(self, sequence=self.sequence.with_next_begun())

    def observed(self, time: float, conditions: Conditions) -> "Schedule":
        sequence, values = self.sequence.observed(time, conditions), conditions.believed(self.references.scheduled)
        return replace(self, sequence=sequence, is_stale=True, last_values=values)

    def caught_up(self, time: float) -> "Schedule":
        """With each ramp that `within` may have stopped drawn anew, from where it has got to."""
        events, scheduled = self.sequence.events, self.references.scheduled
        names = [name for name in scheduled if events[self.owners[name][0]].within is not None]
        return replace(self._redrawn(names, time), is_stale=False)

    # What a person asks for. `time` is that of the next sample.

    def paused(self, time: float, last_time: float) -> "Schedule":
        """The schedule's references stay as they were at `last_time`."""
        references = self.references
        before = {name: references.trajectories[name] for name in references.names}
        held = {name: held_at(before[name], last_time + self.sequence.slack) for name in references.scheduled}
        references = replace(references, trajectories={**references.trajectories, **held})
        return replace(
            self, references=references, sequence=self.sequence.paused(time), before_pause=before, is_stale=False
        )

    def resumed(self, time: float) -> "Schedule":
        """ConfigError if a caller has chosen other signals before the pause, and the events have set only some."""
        references = self.references
        if not all(np.array_equal(references.trajectories.get(n, ()), rows) for n, rows in self.before_pause.items()):
            references = references.with_trajectories(self.before_pause, "reference")
        own = {name: self.shapes[event][name] for name, (event, _) in self.owners.items()}
        references = replace(references.with_trajectories(own, "reference"), scheduled=frozenset(own))
        new = replace(self, references=references, sequence=self.sequence.resumed(time), before_pause={})
        return new._redrawn(self.owners, time)

    def skipped(self, time: float, present: str) -> "Schedule":
        """Ends the present event. Without one, the clock is put forward to the next.

        The events that follow begin from the reference as it is. What they leave of the skipped ramp goes to its end.
        """
        new = self.caught_up(time)
        if present:
            new = replace(new, sequence=new.sequence.with_ended(present, time))
        else:
            new = replace(new, sequence=new.sequence.moved_on_to_next(time))
            new = new._redrawn(new.references.scheduled, time)
        new = new._with_due_begun(time)
        return new._redrawn(new.references.scheduled, time)

    def restarted(self, time: float) -> "Schedule":
        """From the file's own reference."""
        loads = {name: rows for name, rows in self.references.trajectories.items() if name not in self.references.names}
        trajectories = {**References.of(self.config).trajectories, **loads}
        references = References(self.config, trajectories, self.references.announced.intersection(loads))
        return Schedule(references, self.sequence.restarted(time), self.forecast, self.shapes)._with_due_begun(time)

    # The future

    def ahead(self, time: float) -> dict[str, tuple[Array, bool]]:
        """Each trajectory, and whether the plan may look ahead on it. With preview, it runs on through the schedule."""
        references, preview = self.references, self.config["controller.preview"]
        if preview:
            ahead = {name: (rows, True) for name, rows in self.future(time).items()}
        else:
            ahead = {name: (rows, name in references.announced) for name, rows in references.trajectories.items()}
        for name in references.scheduled:
            event = self.sequence.events[self.owners[name][0]]
            if event.within is not None and not self.sequence.is_paused:
                is_held = self.sequence.begun[event.name].is_held
                if (is_held or not preview) and (piece := self._piece_to_follow(name, time, is_held)) is not None:
                    ahead[name] = piece, True
        return ahead

    def future(self, time: float) -> dict[str, Array]:
        """Each trajectory, as far as it is known. A ramp that `within` has stopped stays where it is at `time`."""
        trajectories = dict(self.references.trajectories)
        for name in self.references.scheduled:
            if self.sequence.begun[self.owners[name][0]].is_held:
                trajectories[name] = held_at(trajectories[name], time + self.sequence.slack)
        upcoming = self.forecast.upcoming + ([] if self.sequence.is_paused else self.sequence.upcoming)
        for begins, event in sorted(upcoming, key=lambda each: each[0]):
            if not set(event.moved) <= trajectories.keys():
                break  # other signals take over there
            for name, rows in self._draw(trajectories, event, begins).items():
                trajectories[name] = _spliced(trajectories[name], rows)
        return trajectories

    def rehearse(self) -> Iterator[tuple[Event, References]]:
        """Each event to come, with the references after it, if the rig never makes the schedule wait."""
        references = self.references
        for each in self.config.schedule:
            for sequence in (self.forecast, self.sequence):
                if each.name in sequence.events and each.name not in sequence.begun:
                    references = self._with_event(references, sequence.events[each.name], each.time)
                    yield sequence.events[each.name], references

    def _piece_to_follow(self, name: str, time: float, is_held: bool) -> Array | None:
        """The present straight piece of a ramp with `within`. A plan that did not see it would lag, and so stop it.

        None at its end, and while it has stopped for any other cause than that this signal is behind.
        """
        rows = self.references.trajectories[name]
        corner = int(np.searchsorted(rows[:, 0], time + self.sequence.slack, "right"))
        if corner == len(rows):
            return None
        now, _ = edges_at(rows, time + self.sequence.slack)
        is_behind = (rows[corner, 1] - now) * (now - self.last_values.get(name, now)) > 0
        return np.vstack([to_rows([time], [now]), rows[corner]]) if is_behind or not is_held else None

    def _is_foreseen(self, event: Event, references: References) -> bool:
        has_deadline = event.arrival_time or self.config["controller.arrival_time"]
        had_to_wait = event.after is not None and self.sequence.events[event.after].waits
        has_same_signals = set(references.names) == set(self.references.names)
        is_certain = not had_to_wait and event.within is None
        return bool(self.config["controller.preview"] and has_same_signals and is_certain and not has_deadline)

    def _with_due_begun(self, time: float) -> "Schedule":
        new = self
        while new.next_time <= time + self.sequence.slack:
            new, _ = new.with_next_begun(time)
        return new

    def _with_event(self, references: References, event: Event, begins: float) -> References:
        trajectories = self._draw(references.trajectories, event, begins)
        return references.with_trajectories(trajectories, f"schedule.{event.name}.reference")

    def _draw(self, before: Mapping[str, Array], event: Event, begins: float) -> dict[str, Array]:
        starts = {name: self._start_of(before, event, name, begins) for name in event.moved}
        return {name: _placed(self.shapes[event.name][name], start, begins) for name, start in starts.items()}

    def _start_of(self, before: Mapping[str, Array], event: Event, name: str, time: float) -> float | None:
        """The value from which the event's trajectory is led up to its first point. None if it begins there."""
        first = self.shapes[event.name][name][0]
        if first[0] == 0 or name not in before:
            return None
        return float(np.clip(first[1], *edges_at(before[name], time)))

    def _redrawn(self, names: Iterable[str], time: float) -> "Schedule":
        trajectories = dict(self.references.trajectories)
        for name in names:
            event, start = self.owners[name]
            rows = _placed(self.shapes[event][name], start, self.sequence.ramp_start(event, time))
            if self.sequence.begun[event].was_skipped:
                rows = np.array([[min(time, rows[-1, 0]), *rows[-1, 1:]]])
            trajectories[name] = rows
        return self.following(replace(self.references, trajectories=trajectories))


def _shapes(event: Event) -> dict[str, Array]:
    bands = {name: to_rows([0.0], [band]) for name, band in event.bands.items()}
    return bands | {
        name: to_rows(np.array(times), np.array(values)) for name, (times, values) in event.trajectories.items()
    }


def _placed(shape: Array, start: float | None, time: float) -> Array:
    rows = shape + np.array([time, 0.0, 0.0])
    return rows if start is None else np.vstack([to_rows([time], [start]), rows])


def _spliced(rows: Array, later: Array) -> Array:
    """`rows` until `later` begins."""
    time = later[0, 0]
    return np.vstack([rows[rows[:, 0] < time], [time, *edges_at(rows, time)], later])

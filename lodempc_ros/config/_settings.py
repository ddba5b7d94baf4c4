"""The signals that a rig file's values describe. The checks that span several keys read these."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

from ._errors import suggest
from ._key import ROLES
from ._schedule import Band, Event, read_reference, read_schedule
from ._signal import HOLD, RELEASE, SIDES, Input, MovingLimit, Output, Sensor, Signal, State, ascii_name
from ._table import Table
from ._values import Values
from .equations._equations import Equations

COST = "controller.minimise"
SIZES = {
    "system.states": (1, 100),
    "system.inputs": (1, 20),
    "system.loads": (0, 20),
    "system.outputs": (0, 40),
    "system.definitions": (0, 500),
    "system.tables": (0, 50),
}


class Settings(Values):
    """`settings[key]` gives the number that an expression of constants comes to; `values` keeps its text.

    Attributes:
        has_model: False for a rig that is only wired: no state has a `rate`. It needs no `initial` values either.
    """

    checks_references = True

    def __init__(self, values: Mapping[str, Any], source: str, table: Table) -> None:
        super().__init__(values, source, table)
        self.has_model = any(f"system.states.{name}.rate" in self.values for name in self.names("system.states"))
        self._require_keys()
        self.equations = Equations(self)
        self.constants: Mapping[str, float] = MappingProxyType(
            {name: self.equations.fixed[name] for name in self.names("system.constants")}
        )
        self.states = tuple(self._state(name) for name in self.names("system.states"))
        self.inputs = tuple(self._input(name) for name in self.names("system.inputs"))
        self.loads = tuple(Sensor(**self._fields(Sensor, name), measured=True) for name in self.names("system.loads"))
        start = self.equations.at_rest({s.name: s.initial for s in (*self.states, *self.inputs, *self.loads)})
        self.outputs = tuple(self._output(name, start[name]) for name in self.names("system.outputs"))
        self.signals: tuple[Signal, ...] = (*self.states, *self.inputs, *self.loads, *self.outputs)
        self.sensors = tuple(signal for signal in self.signals if isinstance(signal, Sensor) and signal.measured)
        self.labels: Mapping[str, str] = MappingProxyType({signal.name: signal.label for signal in self.signals})
        self.sample_time: float = self["controller.sample_time"]
        self._require_known_signals()
        self.moving_limits = tuple(
            MovingLimit(signal, side, self.equations.tree(key))
            for signal in self.signals
            for side in SIDES
            if (key := f"{signal.key}.{side}") in self.values
        )
        self.cost = self.equations.tree(COST) if COST in self.values else None
        reference, bands = read_reference(self, "reference")
        if self.cost is not None and not reference and not bands:  # the limits alone bound what the cost may ask for
            bands = {sensor.name: (sensor.min, sensor.max) for sensor in self.sensors if sensor not in self.loads}
        self.reference: Mapping[str, float] = MappingProxyType(reference)
        self.bands: Mapping[str, Band] = MappingProxyType(bands)

    def __getitem__(self, key: str) -> Any:
        value = super().__getitem__(key)
        if isinstance(value, str) and (row := self._table.find(key)) and row.kind == "formula":
            if key.endswith(".safe") and value.lower() in (HOLD, RELEASE) and value not in self.equations.fixed:
                return value.lower()
            return self.equations.number(key, self.equations.tree(key), self.equations.fixed)
        return value

    @cached_property
    def schedule(self) -> tuple[Event, ...]:
        """The events in the order of their earliest times. Each comes later than the one that it is `after`."""
        return read_schedule(self, self.signals, self.equations)

    def _require_keys(self) -> None:
        for group, (least, most) in SIZES.items():
            count = len(self.names(group))
            if not least <= count <= most:
                allowed = f"a rig needs {least} to {most}" if least else f"the limit is {most}"
                raise self.error(group, f"has {count} entries, but {allowed}.")
        for row in self._table.rows:
            if not row.required or (row.pattern.endswith((".rate", ".initial")) and not self.has_model):
                continue
            group, placeholder, rest = row.pattern.partition(".<")
            keys = [f"{group}.{n}{rest.partition('>')[2]}" for n in self.names(group)] if placeholder else [group]
            for key in keys:
                if key not in self.values:
                    raise self.error(key, f"is missing. Add it: {row.description}")

    def _require_known_signals(self) -> None:
        known = {
            kind: [name for group in groups for name in self.names(f"system.{group}")] for kind, groups in ROLES.items()
        }
        for key in self.values:
            row = self._table.find(key)
            for kind, name in (row and row.match(key)) or ():
                if kind in known and name not in known[kind]:
                    raise self.error(key, f"the rig has no {kind} '{name}'. {suggest(name, known[kind])}")

    def _fields(self, kind: type[Signal], name: str) -> dict[str, Any]:
        """Each field of that class that has a key of its name, and those that follow from the signal's name."""
        key = self.equations.keys[name]
        leaves = (field.name for field in dataclasses.fields(kind))
        fields = {leaf: self[f"{key}.{leaf}"] for leaf in leaves if self._table.find(f"{key}.{leaf}")}
        if fields.get("initial", 0.0) is None:
            fields["initial"] = min(max(0.0, fields["min"]), fields["max"])
        if issubclass(kind, Sensor):
            fields["checked"] = self[f"{key}.check"]
        fields |= {"name": name, "key": key, "label": fields["label"] or name}
        return fields | {"topic": self.values.get(f"{key}.topic", ascii_name(name))}

    def _state(self, name: str) -> State:
        fields = self._fields(State, name)
        fields["rate"] = fields["rate"] or ""
        return State(**fields)

    def _output(self, name: str, initial: float) -> Output:
        fields = self._fields(Output, name)
        return Output(**fields, initial=initial if math.isfinite(initial) else (fields["min"] + fields["max"]) / 2)

    def _input(self, name: str) -> Input:
        fields = self._fields(Input, name)
        fields["levels"] = tuple(sorted(set(fields["levels"] or ())))
        if (action := fields["safe"]) in (HOLD, RELEASE):
            on_stop = self[f"{fields['key']}.on_stop"]
            fields |= {"safe": on_stop, "fail_action": action, "stop_releases": action == RELEASE and on_stop is None}
        if fields["safe"] is None:
            fields["safe"] = min(fields["levels"], key=abs, default=min(max(0.0, fields["min"]), fields["max"]))
            if fields["min_running"] is not None and fields["safe"] < fields["min_running"]:
                fields["safe"] = fields["min"]
        if f"{fields['key']}.initial" not in self.values:
            fields["initial"] = fields["safe"]
        return Input(**fields)

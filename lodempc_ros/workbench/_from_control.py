"""A rig from a model of python-control and the user's overrides."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config, merge
from ..config._errors import ConfigError, shorten
from ..config._key import ROLES, to_number
from ..config._keys import TABLE
from ..config._keys.system import check_range
from ..config._numbers import plain_number
from ..config._settings import Settings
from ..config._signal import Input, Signal
from ..model._linear import unreached_modes
from ..model._structure import LinearSystem
from . import _defaults
from ._reading import ControlModel, read_model
from ._realisation import balancing_scales, rescaled

_ROOM = 2.0  # a derived limit is this many times the bound, which leaves room for back-offs and disturbances
_LONGEST_RUN = 1e4  # samples, over which a mode that is slower counts as an integrator
_SAMPLE_TIME = "controller.sample_time"
_SIDES = ("min", "max")


def from_control(system: Any, overrides: Mapping[str, Any] | None = None) -> Config:
    """A rig whose equations are a `control.TransferFunction` or a `control.StateSpace`, with time in seconds.

    The model's outputs have sensors, and its states are estimated. Each signal is named after its label, as `y_0` is
    after `y[0]`. A model in discrete time is converted to the continuous one that has the same samples.

    Args:
        system: the model. It needs the `control` extra.
        overrides: as for `load_config`, with labels or names in the keys. They must give the reference, and `min` and
            `max` of each input and each referenced signal. The other limits, the start and the sample time are derived
            unless they are given. An input of the model that is given below `system.loads` becomes a load.

    Raises:
        ConfigError: the model is improper, static or without a continuous equivalent, or a key is missing or wrong.
    """
    model = read_model(system)
    if not isinstance(overrides, Mapping | None):
        raise TypeError(f"overrides must be a mapping from keys to values, not {shorten(overrides)}.")
    given = merge({}, model.names.translate(overrides or {}))
    rig = _Rig(model, given)
    if not model.has_own_states:  # so any scale will do, with limits of ±1 they share a panel
        scales = _ROOM * rig.bounds()[: len(model.system.a)]
        rig = _Rig(replace(model, system=rescaled(model.system, scales)), given)
    return rig.config()


class _Rig:
    """The model's signals, with what the overrides say of them. Its *results* are its states and then its outputs."""

    def __init__(self, model: ControlModel, given: Mapping[str, Any]) -> None:
        self._model, names, system = model, model.names, model.system
        self._states, self._inputs = names.of("states"), names.of("inputs")
        outputs = {name: row for row, name in enumerate(names.of("outputs")) if name not in self._states}
        self._results, rows = [*self._states, *outputs], list(outputs.values())
        c, d = np.vstack([np.eye(len(system.a)), system.c[rows]]), np.vstack([np.zeros_like(system.b), system.d[rows]])
        self._system = LinearSystem(system.a, system.b, c, d)
        loads = _names_below("system.loads", given)
        self._keys = {name: f"system.states.{name}" for name in self._states}
        self._keys |= {name: f"system.{'loads' if name in loads else 'inputs'}.{name}" for name in self._inputs}
        self._keys |= {name: f"system.outputs.{name}" for name in outputs}
        referenced = _names_below("reference", given)
        self._controlled = [name for name in self._results if name in referenced] or names.of("outputs")
        # A rig file has no such key, but nothing else could start a transfer function away from zero.
        starts = {name: key for name in outputs if (key := f"{self._keys[name]}.initial") in given}
        self._output_starts = {name: self._number(key, given[key]) for name, key in starts.items()}
        self._given = {key: value for key, value in given.items() if key not in starts.values()}
        self._require_known_signals()
        self._require_limits([*self._inputs, *self._controlled])
        self._draft = self._read_overrides()
        self._signals = {signal.name: signal for signal in self._draft.signals}
        self._limited = [name for name in self._results if not self._missing_limits(name)]
        for name in (*self._inputs, *self._limited):
            check_range(self._draft, self._signals[name])
        self._sample_time, self._start = self._choose_sample_time(), self._choose_start()

    def config(self) -> Config:
        derived = {f"{self._keys[name]}.initial": value for name, value in self._start.items()}
        for name, bound in zip(self._results, self.bounds(), strict=True):
            limit = _rounded(_ROOM * bound, 2)
            derived |= {f"{self._keys[name]}.min": -limit, f"{self._keys[name]}.max": limit}
        derived[_SAMPLE_TIME] = self._sample_time
        return Config(self._equations() | derived | self._given, self._model.source)

    def bounds(self) -> Array:
        """For each result, a size that it cannot pass while the signals that were given limits keep them."""
        inputs, outputs = self._sizes(self._inputs), self._sizes(self._limited)[:, None]
        system = self._with_outputs(self._limited)
        system = LinearSystem(system.a, system.b * inputs, system.c / outputs, system.d * inputs / outputs)
        scales, slowest_rate = balancing_scales(system), 1 / (_LONGEST_RUN * self._sample_time)
        system = rescaled(system, scales)
        for pole, (state, *_) in unreached_modes(system.a.T, system.c.T):
            if pole.real > -1e-6 * slowest_rate:
                raise self._error(
                    self._keys[self._states[state]],
                    f"does not settle by itself (pole at {pole.real:.3g}), and no signal with limits shows it. "
                    "Give min and max of an output that does, or else take that mode out of the model.",
                )
        start = np.array([self._start[name] for name in self._states])
        try:
            states = scales * _defaults.state_bounds(system, start / scales, slowest_rate)
        except np.linalg.LinAlgError:
            problem = "no limits can be derived, since a mode that does not settle hardly shows in the outputs."
            raise self._error("system.states", f"{problem} Hand over a minimal state-space model.") from None
        bounds = np.abs(self._system.c) @ states + np.abs(self._system.d) @ inputs
        bounds[bounds == 0] = 1.0  # an output that is always zero
        return np.maximum(bounds, self._sizes(self._results))  # so a limit on one side is within the other side's

    def _equations(self) -> dict[str, Any]:
        """With the sensors and the labels. The order of the keys is that of the signals."""
        system, names, n = self._system, self._model.names, len(self._states)
        arguments, values = [*self._states, *self._inputs], dict[str, Any]()
        for name, row in zip(self._states, np.hstack([system.a, system.b]), strict=True):
            values[f"{self._keys[name]}.rate"] = _linear_expression(row, arguments)
            values[f"{self._keys[name]}.measured"] = name in names.of("outputs")
        for name in self._inputs:
            values[f"{self._keys[name]}.min"] = self._given[f"{self._keys[name]}.min"]
        for name, row in zip(self._results[n:], np.hstack([system.c, system.d])[n:], strict=True):
            values[f"{self._keys[name]}.value"] = _linear_expression(row, arguments)
        labels = {name: label for group in names.by_label.values() for label, name in group.items()}
        return values | {f"{self._keys[name]}.label": label for name, label in labels.items() if label != name}

    def _read_overrides(self) -> Settings:
        """As the values of a file are read, with zeros for what is still to be derived."""
        blanks = {f"{key}.{side}": 0.0 for key in self._keys.values() for side in _SIDES}
        blanks |= {f"{self._keys[name]}.initial": 0.0 for name in (*self._states, *self._inputs)}
        return Settings(self._equations() | blanks | {_SAMPLE_TIME: 1.0} | self._given, self._model.source, TABLE)

    def _choose_start(self) -> dict[str, float]:
        """Of the states and inputs. An input leaves its value nearest to 0 only to hold an output at its `initial`."""
        signals, names = self._signals, [*self._states, *self._inputs]
        stated = {name: signals[name].initial for name in names if f"{self._keys[name]}.initial" in self._given}
        inputs = np.array([_nearest(signals[name], signals[name].initial) for name in self._inputs])
        freedom = np.zeros(len(inputs))
        if self._output_starts:
            freedom = np.where([name in stated for name in self._inputs], 0.0, self._sizes(self._inputs))
        system, outputs = self._with_outputs(list(self._output_starts)), np.array([*self._output_starts.values()])
        start = dict(zip(names, _defaults.nearest_rest(system, outputs, inputs, freedom).tolist(), strict=True))
        return start | {name: _nearest(signals[name], start[name]) for name in self._inputs} | stated

    def _choose_sample_time(self) -> float:
        draft = self._draft
        if _SAMPLE_TIME in self._given:
            return draft.sample_time
        if self._model.sample_time:
            return self._model.sample_time
        system = self._with_outputs(self._controlled)
        inputs = np.array([self._signals[name].span for name in self._inputs])
        outputs = np.array([[self._signals[name].span] for name in self._controlled])
        moved = [self._inputs.index(signal.name) for signal in draft.inputs]
        b, d = (system.b * inputs)[:, moved], (system.d * inputs / outputs)[:, moved]
        dead_time = max(signal.delay for signal in draft.inputs)
        dead_time += max(sensor.delay for sensor in (*draft.states, *draft.outputs))
        seconds = _defaults.sample_time(LinearSystem(system.a, b, system.c / outputs, d), dead_time)
        if seconds is None:
            problem = f"cannot be derived, since no input moves {', '.join(self._controlled)} through a state."
            raise self._error(_SAMPLE_TIME, f"{problem} Check the model, or give it.")
        return _rounded(seconds, 1)

    def _with_outputs(self, results: Sequence[str]) -> LinearSystem:
        rows = [self._results.index(name) for name in results]
        return replace(self._system, c=self._system.c[rows], d=self._system.d[rows])

    def _sizes(self, names: Sequence[str]) -> Array:
        """The furthest from zero that their given limits allow."""
        return np.array([max(abs(self._signals[name].min), abs(self._signals[name].max)) for name in names])

    def _missing_limits(self, name: str) -> list[str]:
        return [key for side in _SIDES if (key := f"{self._keys[name]}.{side}") not in self._given]

    def _require_limits(self, names: Sequence[str]) -> None:
        if missing := [key for name in names for key in self._missing_limits(name)]:
            reason = "Limits also set a signal's scale, so give the furthest values that the rig could really reach."
            raise ConfigError(f"{self._model.source}: the overrides lack {', '.join(missing)}. {reason}")

    def _require_known_signals(self) -> None:
        """The overrides may add a load, and a state or an output with its equation."""
        unknown, names = [], set(self._keys)
        for group in ROLES["signal"]:
            for name in _names_below(f"system.{group}", self._given):
                key = f"system.{group}.{name}"
                if group == "loads" or f"{key}.rate" in self._given or f"{key}.value" in self._given:
                    names.add(name)
                elif key != self._keys.get(name):
                    unknown.append(key)
        unknown += [f"reference.{name}" for name in _names_below("reference", self._given) if name not in names]
        if unknown:
            shown = [key for name, key in self._keys.items() if self._model.has_own_states or name not in self._states]
            raise self._error(unknown[0], f"the model has no such signal. It has {', '.join(shown)}.")

    def _number(self, key: str, value: object) -> float:
        try:
            return to_number(value)
        except ValueError as error:
            raise self._error(key, str(error)) from None

    def _error(self, key: str, problem: str) -> ConfigError:
        return ConfigError(f"{self._model.source}: {key}: {problem}")


def _names_below(prefix: str, keys: Collection[str]) -> list[str]:
    return [key.removeprefix(f"{prefix}.").partition(".")[0] for key in keys if key.startswith(f"{prefix}.")]


def _nearest(signal: Signal, value: float) -> float:
    """Of the values that an input or a load can take."""
    return signal.snap(value) if isinstance(signal, Input) else signal.clip(value)


def _rounded(value: float, digits: int) -> float:
    """Round models give results such as 0.25, which must not fall to either side with the machine's rounding."""
    return float(plain_number(value * 1.0001, digits))


def _linear_expression(coefficients: Array, names: Sequence[str]) -> str:
    terms = [f"{value!r}*{name}" for value, name in zip(coefficients.tolist(), names, strict=True) if value]
    return " + ".join(terms).replace("+ -", "- ") or "0"

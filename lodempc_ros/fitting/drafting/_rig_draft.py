"""Turns the fitted paths into the keys of a rig file: equations, constants, signals and the state at the start."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, Literal

import numpy as np

from ...config._config import Config
from ...config._signal import ascii_name
from ...config.tables._units import split
from ...logs.judging._response import noise_level
from ..paths._paths import Path
from ..paths._step_test import StepTest
from ..routine import _load
from ._guesses import Guesses, Layout, guess, last_setpoints, rounded, seen_range
from ._tuning import Caution

# A signal's name in the log, and the curve's role: its effect, a speed that it sets, or the link between two lags.
Curve = tuple[str, Literal["curve", "speed", "link"]]

_FAR = 10  # ranges of the log, up to which a table goes on with its mean slope


@dataclass(frozen=True)
class _Part:
    """A state that adds to an output: its rate, its value at the start and its usual size."""

    rate: str
    start: float
    size: float


class RigDraft:
    """An output with a single path is a state itself. One with several is the sum of a hidden state for each.

    Attributes:
        names: each signal's name in the file, by its name in the log.
        before: each input's value before the log, by the log's names.
        values, comments: by dotted key.
        tables: the name of each curve's table. It starts as the straight line that leaves the model linear.
        unknowns: the constants and dead times that were fitted, as `--fit` names them.
    """

    def __init__(
        self, test: StepTest, layout: Layout, guesses: Guesses | None = None, curves: Collection[Curve] = ()
    ) -> None:
        self.test, self.layout, self.guesses = test, layout, guesses or guess(test, layout)
        self.before = test.before
        self.values: dict[str, Any] = {}
        self.comments = {"system.constants": "times are in seconds; `_rest` is a value at which the rig rests"}
        self.unknowns: list[str] = []
        self._taken = {"t"}
        signals = sorted((*test.before, *test.outputs), key=lambda name: name != identifier(name))
        self.names = {name: self._fresh(identifier(name)) for name in signals}
        self._taken |= set(map(ascii_name, layout.taken))
        self._path_keys: dict[tuple[str, str], dict[str, str]] = {}
        self._level_keys: dict[tuple[str, str], str] = {}  # by output, and "rest" or "drift"
        self.tables = {curve: self._add_table(curve) for curve in curves}
        self._rests = {u: self._constant(f"{self.names[u]}_rest", x, 12, fitted=False) for u, x in test.before.items()}
        for name in test.before:
            self._add_drive(name)
        for name in test.outputs:
            self._add_output(name)
        self.set_guesses(self.guesses)
        self._set("controller.latch_faults", True, "after a sensor fault, the inputs stay at `safe` until a reset")

    def config(self) -> Config:
        return Config(self.values, f"the model of {self.test.log.source}")

    def gain(self, output: str, source: str) -> str:
        """The name of its constant."""
        return self._path_keys[output, source]["gain"].rpartition(".")[2]

    def constants_for(self, *roles: str) -> list[str]:
        """The names of all paths' constants in these roles, such as "tau"."""
        return [keys[role].rpartition(".")[2] for keys in self._path_keys.values() for role in roles if role in keys]

    def paths(self) -> dict[tuple[str, str], Path]:
        """By output and input, as the values stand now."""
        paths = {}
        for (name, source), keys in self._path_keys.items():
            own = {role: self.values.get(key, 0.0) for role, key in keys.items()}
            shape = [own[role] for role in ("tau", "damping") if role in own]
            if "tau2" in own:
                shape = [mean := math.sqrt(own["tau"] * own["tau2"]), (own["tau"] + own["tau2"]) / (2 * mean)]
            kind, lead = self._path(name, source).kind, own.get("share", 0.0) * own.get("tau", 0.0)
            paths[name, source] = Path(kind, (own.get("dead_time", 0.0), *shape), own["gain"], lead)
        return paths

    def test_as_it_stands(self) -> StepTest:
        """Its models have the present paths, rests and drifts."""
        test, paths = self.test, self.paths()
        for name, fit in self.test.outputs.items():
            own = {field: self.values[key] for (output, field), key in self._level_keys.items() if output == name}
            test = test.with_model(
                name, replace(fit.best, paths=tuple(paths.get((name, u)) for u in test.first), **own)
            )
        return test

    def set_guesses(self, guesses: Guesses) -> None:
        """The limits stay as they are."""
        self.guesses = guesses
        for name, value in guesses.reference.items():
            self._set(f"reference.{self.names[name]}", value, "GUESS: halfway through the test")
        self._set("controller.sample_time", guesses.sample_time, "GUESS: seconds; the sensors must be as quick")
        self._set("plant.duration", _digits(guesses.duration, 9), "of `lodempc simulate`")

    def take_last_setpoints(self) -> dict[str, float]:
        """In place of the guessed references. Gives them by their names in the file."""
        found = {self.names[y]: value for y, value in last_setpoints(self.test, self.guesses.limits).items()}
        for name, value in found.items():
            self._set(f"reference.{name}", value, "GUESS: the last setpoint of the log")
        return found

    def set_tuning(self, caution: Caution) -> None:
        self._set("controller.lag", _digits(caution.lag, 2), f"a wide delay margin, since {caution.reason}")
        if caution.input_deviation:
            self._set("controller.input_deviation", caution.input_deviation, "and small moves")

    def set_disturbance(self, keys: Mapping[str, float]) -> None:
        for key, value in keys.items():
            self._set(key, value, _load.COMMENT)

    def set_before(self, name: str, value: float) -> None:
        """The input's `initial`. The equations and the states at the start stay as they are."""
        self.before[name] = value
        self._set(f"{self._drive_key(name)}.initial", float(np.clip(value, *self.guesses.limits[name])))

    def _drive_key(self, name: str) -> str:
        return f"system.{'loads' if name in self.layout.loads else 'inputs'}.{self.names[name]}"

    def _set(self, key: str, value: object, comment: str = "") -> None:
        self.values[key], self.comments[key] = value, comment

    def _fresh(self, stem: str) -> str:
        options = chain([stem[:64]], (f"{stem[:58]}_v{number}" for number in count(2)))
        name = next(name for name in options if ascii_name(name) not in self._taken)
        self._taken.add(ascii_name(name))
        return name

    def _constant(self, stem: str, value: float, digits: int = 6, *, fitted: bool = True) -> str:
        name = self._fresh(stem)
        self.values[f"system.constants.{name}"] = _digits(value, digits)
        if fitted:
            self.unknowns.append(name)
        return name

    def _path(self, name: str, source: str) -> Path:
        return self.test.paths(self.test.outputs[name].best)[source]

    def _span(self, name: str) -> float:
        return self.guesses.limits[name][1] - self.guesses.limits[name][0]

    def _add_table(self, curve: Curve) -> str:
        (signal, role), (low, high) = curve, seen_range(self.test, curve[0])
        low, high = (low - (high - low) / 4, high + (high - low) / 4) if role == "link" else (low, high)
        own, name = self.names[signal], self._fresh(f"{self.names[signal]}_{role}")
        low, high, far = (rounded(x, (high - low) / 100) for x in (low, high, _FAR * (high - low)))
        x = (low, high) if role == "speed" else (_digits(low - far, 12), low, high, _digits(high + far, 12))
        self.values |= {f"system.tables.{name}.x": x, f"system.tables.{name}.y": (1.0, 1.0) if role == "speed" else x}
        cause = f"the first lag on {own}" if role == "link" else own
        effect = f"the effect of {cause}, in the unit of {own}. The first and last points lie far beyond the log."
        speed = (
            f"how fast {own} moves" if signal in self.test.outputs else f"the frequency of the oscillation, by {own}"
        )
        self.comments[f"system.tables.{name}"] = f"{speed}, as a factor" if role == "speed" else effect
        return name

    def _through_curve(self, signal: str, text: str) -> str:
        return f"{self.tables[signal, 'curve']}({text})" if (signal, "curve") in self.tables else text

    def _add_limits(self, key: str, name: str) -> None:
        for leaf, value in zip(("min", "max"), self.guesses.limits[name], strict=True):
            self._set(f"{key}.{leaf}", value, "GUESS" if name in self.guesses.guessed else "")
        if unit := self.test.log.units.get(name):
            self._set(f"{key}.unit", unit)

    def _add_drive(self, name: str) -> None:
        key = self._drive_key(name)
        self._add_limits(key, name)
        self.set_before(name, self.test.before[name])
        if name in self.layout.loads:
            self._set(f"{key}.on_fault", "estimate", "while this sensor is out, control goes on with its last value")
        elif (safe := self.test.log.constant(f"{name}.safe")) is None:
            off = float(np.clip(0.0, *self.guesses.limits[name]))
            self._set(f"{key}.safe", off, "GUESS: the value when anything fails")
        else:
            self._set(f"{key}.safe", safe)

    def _add_hidden(self, name: str, part: _Part) -> None:
        """Its limits are so wide that they only set its scale."""
        limit = _digits(2 * max(part.size, abs(part.start)), 2)
        leaves = {"rate": part.rate, "min": -limit, "max": limit, "initial": _digits(part.start), "measured": False}
        self.values |= {f"system.states.{name}.{leaf}": value for leaf, value in (leaves | {"weight": 0.0}).items()}

    def _add_output(self, name: str) -> None:
        fit, own = self.test.outputs[name], self.names[name]
        model, paths, precision = fit.best, self.test.paths(fit.best), self._span(name) / 10_000
        stable = [source for source, path in paths.items() if not path.integrates]
        states = {source: self._fresh(f"x{self._label(name, source)}") for source in stable}
        states |= {"": self._fresh(f"{own}_integral")} if model.integrators else {}
        group = self.layout.groups.get(name, "states" if len(states) == 1 else "outputs")
        rest = ""
        if group == "outputs" or stable:
            rest = self._rests[name] = self._constant(f"{own}_rest", rounded(model.rest, precision), 12)
            self._level_keys[name, "rest"] = f"system.constants.{rest}"
        last, moved = list(states)[-1], dict(states)
        if group == "states":  # the output takes the last state's place
            moved[last] = f"({' - '.join([self._through_curve(name, own), rest, *list(states.values())[:-1]])})"
        parts = {source: self._stable_part(name, source, states[source], moved[source]) for source in stable}
        parts |= {"": self._integrating_part(name)} if model.integrators else {}
        for source, part in parts.items():
            if group == "outputs" or source != last:
                self._add_hidden(states[source], part)
        key = f"system.{group}.{own}"
        if group == "outputs":
            self._set(f"{key}.value", " + ".join([rest, *states.values()]))
        else:
            rate, speed = " + ".join(part.rate for part in parts.values()), self.tables.get((name, "speed"))
            self._set(f"{key}.rate", f"{speed}({own}) * ({rate})" if speed else rate)
        self._add_limits(key, name)
        if group == "states":
            self._set(f"{key}.initial", rounded(model.rest + sum(part.start for part in parts.values()), precision))
        self._set(f"{key}.noise", _digits(noise_level(fit.response.errors(model)), 2))

    def _label(self, name: str, source: str) -> str:
        """`_12` is the path to the first output from the second input. A single path needs none."""
        outputs, inputs = list(self.test.outputs), list(self.test.before)
        return f"_{outputs.index(name) + 1}{inputs.index(source) + 1}" if len(outputs) + len(inputs) > 2 else ""

    def _add_path(self, name: str, source: str) -> tuple[dict[str, str], str]:
        """Adds a path's constants, and gives their names by role, and its input's delayed change."""
        path, label, drive = self._path(name, source), self._label(name, source), self.names[source]
        values = {"gain": path.gain} | dict(zip(("tau", "tau2"), path.time_constants, strict=False))
        values |= {"damping": path.damping} if path.damping else {}
        values |= {"share": path.lead / values["tau"]} if path.form.has_zero else {}
        shared = sum(source in self.test.paths(fit.best) for fit in self.test.outputs.values()) > 1
        values |= {"dead_time": path.dead_time} if path.dead_time and (shared or source in self.layout.loads) else {}
        names = {role: self._constant(f"{role}{label}", value) for role, value in values.items()}
        keys = self._path_keys[name, source] = {role: f"system.constants.{each}" for role, each in names.items()}
        if "share" in names:
            self.comments[keys["share"]] = "the lead over tau: the share of the input that bypasses that lag"
        if "dead_time" in names:
            drive = f"delay({drive}, {names['dead_time']})"
        elif path.dead_time:
            keys["dead_time"] = f"system.inputs.{drive}.delay"
            self._set(keys["dead_time"], _digits(path.dead_time), "the dead time")
            self.unknowns.append(f"{drive}.delay")
        if speed := self.tables.get((source, "speed")):
            names["frequency"] = f"{speed}({drive})*"
        rest, before = self._rests[source], self.test.inputs_before(self.test.outputs[name].best)[source]
        if before != self.test.before[source]:  # a rival's output may disagree with the others about the start
            rest = self._constant(rest, before, 12, fitted=False)
        return names, f"({self._through_curve(source, drive)} - {rest})"

    def _stable_part(self, name: str, source: str, state: str, moved: str) -> _Part:
        """`moved` is how far the state at the path's end is from rest."""
        (c, drive), path = self._add_path(name, source), self._path(name, source)
        (value, slope), taus, drive = path.start, path.time_constants, f"{c['gain']}*{drive}"
        size = max(self._span(name), abs(path.gain) * self._span(source) * max(1.0, abs(path.lead) / taus[0]))
        if path.form.lags == 1:
            return _Part(f"({drive} - {moved}) / {c['tau']}", value, size)
        inner = self._fresh(f"{state}_{'speed' if path.damping else 'inner'}")
        if path.damping:  # the inner state is τ times the rate
            speed = f"({inner} + {c['share']}*{drive})" if "share" in c else inner
            rate = f"({c.get('frequency', '')}({drive} - {moved}) - 2*{c['damping']}*{speed}) / {c['tau']}"
            self._add_hidden(inner, _Part(rate, slope * taus[0], size))
            return _Part(f"{c.get('frequency', '')}{speed} / {c['tau']}", value, size)
        if "share" in c:  # the quick lag comes last
            start = (value + slope * taus[1]) / _lagged_share(path)
            self._add_hidden(inner, _Part(f"({drive} - {inner}) / {c['tau']}", start, size))
            return _Part(f"({c['share']}*{drive} + (1 - {c['share']})*{inner} - {moved}) / {c['tau2']}", value, size)
        self._add_hidden(inner, _Part(f"({drive} - {inner}) / {c['tau2']}", value + slope * taus[0], size))
        if link := self.tables.get((name, "link")):
            rest = self._rests[name]
            return _Part(
                f"({link}({rest} + {inner}) - {self._through_curve(name, self.names[name])}) / {c['tau']}", value, size
            )
        return _Part(f"({inner} - {moved}) / {c['tau']}", value, size)

    def _integrating_part(self, name: str) -> _Part:
        """One integrator for all paths that have one, and a second before it for those that have two."""
        model, own = self.test.outputs[name].best, self.names[name]
        terms: dict[int, list[str]] = {1: [], 2: []}  # by the number of integrators that follow
        speed = size = 0.0
        for source, path in self.test.paths(model).items():
            if path.integrates:
                c, drive = self._add_path(name, source)
                if path.form.lags:
                    inner = self._fresh(f"x{self._label(name, source)}_lagged")
                    start = path.start[1] / (path.gain * _lagged_share(path))
                    self._add_hidden(inner, _Part(f"({drive} - {inner}) / {c['tau']}", start, self._span(source)))
                    drive = f"({c['share']}*{drive} + (1 - {c['share']})*{inner})" if "share" in c else inner
                if path.form.integrators == 2:  # the speed after a full input over the whole range
                    speed += path.start[1]
                    size += math.sqrt(2 * abs(path.gain) * self._span(source) * self._span(name))
                terms[path.form.integrators].append(f"{c['gain']}*{drive}")
        if model.drift is not None:
            terms[model.integrators].append(drift := self._constant(f"{own}_drift", model.drift, 9))
            self._level_keys[name, "drift"] = f"system.constants.{drift}"
        if terms[2]:
            terms[1].append(inner := self._fresh(f"{own}_rate"))
            self._add_hidden(inner, _Part(" + ".join(terms[2]), speed, size))
        return _Part(" + ".join(terms[1]), 0.0, self._span(name))


def _lagged_share(path: Path) -> float:
    return 1 - path.lead / path.time_constants[0] or 1e-9


def identifier(name: str) -> str:
    """The log's name where a rig file can have it, or else the nearest that it can."""
    if name.isidentifier() and name.replace("_", "a").isalnum():
        return name
    words = "_".join(re.findall(r"[^\W_]+", "".join(c if f"a{c}".isidentifier() else " " for c in split(name)[0])))
    return words if words.isidentifier() else f"signal_{words}".rstrip("_")


def _digits(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}") + 0.0

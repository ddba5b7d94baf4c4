"""Puts a fitted model into a rig file that exists. That file need not have equations or a reference yet."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ...config._config import Config
from ...config._errors import InputError, suggest
from ...config._keys import TABLE
from ...config._values import Values
from ...config.equations._equations import Equations
from ...config.files._file import locate, read
from .._fitted_model import FittedModel
from ._guesses import Layout
from ._rig_draft import identifier

_SIGNAL_GROUPS = ("states", "outputs", "inputs", "loads")
_NUMBERS = ("system.constants.", "system.tables.")
_TRIPS = ("trip_min", "trip_max")
_MODEL_LEAVES = ("rate", "value", "initial", "delay")  # of a signal: what the fit replaces, and not only adds


class ExistingRig:
    """Its signals are named as in the file. A log's column has that name too, or is given by `--column`.

    If the file has no reference, the `held` outputs get one. By default, those are all that are fitted.
    """

    def __init__(self, name: str, held: Collection[str] | None = None) -> None:
        self.path: Path = locate(name)
        self._held = held
        self._values = Values(read(self.path), str(self.path), TABLE)
        self._groups = {signal: group for group in _SIGNAL_GROUPS for signal in self._values.names(f"system.{group}")}

    def signals(self, *groups: str) -> list[str]:
        """Those that have a sensor or a command."""
        return [s for s, group in self._groups.items() if group in groups and not self._is_hidden(s)]

    def unit(self, name: str) -> str:
        return self._leaf(identifier(name), "unit") or ""

    def states_key(self, key: str) -> bool:
        """Whether the file gives this value, or one in this group."""
        return key in self._values.values or bool(self._values.section(key))

    def require_roles(self, inputs: Collection[str], outputs: Collection[str], loads: Collection[str]) -> None:
        for flag, names in (("inputs", inputs), ("outputs", outputs), ("loads", loads)):
            known = self.signals(flag, *["states"] * (flag == "outputs"))
            for name in names:
                if identifier(name) not in known and (known or identifier(name) in self._groups):
                    raise InputError(
                        f"--{flag} {name}: {self.path} has none of that name among its {flag}. {suggest(name, known)} "
                        f"Use the file's name, and give the log's with --column NAME='{name}'."
                    )
        fitted = set(map(identifier, outputs))
        for name in self.signals("states"):
            if name not in fitted and self._leaf(name, "rate") is None:
                raise InputError(f"{self.path}: {name} has no `rate`, so it needs a model too. Add it to --outputs.")

    def layout(self, inputs: Collection[str], outputs: Collection[str], loads: Collection[str]) -> Layout:
        groups = {name: self._groups[identifier(name)] for name in outputs if identifier(name) in self._groups}
        kept = self._kept(set(map(identifier, outputs)))
        own = {
            key.split(".")[2] for key in kept if key.startswith("system.") and not key.startswith("system.constants.")
        }
        limits = self._limits([*inputs, *outputs, *loads])
        return Layout(loads, groups, own | _mentioned(kept), limits, self._values.values.get("controller.sample_time"))

    def merged(self, model: FittedModel) -> Config:
        """The file's values with the model's. Of the guesses, only those that the file lacks are added."""
        outputs = list(model.run.errors)
        kept = self._kept(outputs)
        for name in model.names.values():  # the fitted dead time is that of the whole path
            kept.pop(f"{self._key(name)}.delay", None)
        unheld = [name for name in outputs if self.states_key("reference") or name not in (self._held or outputs)]
        for key, value in model.config.values.items():
            replaces = key.startswith(_NUMBERS) or key.rpartition(".")[2] in _MODEL_LEAVES
            if replaces or (key not in kept and key.removeprefix("reference.") not in unheld):
                kept[key] = value
        for name in self.signals("loads"):  # a trip needs its sensor, so `estimate` would have no effect
            if self._leaf(name, "on_fault") is None and any(self._leaf(name, leaf) is not None for leaf in _TRIPS):
                kept.pop(f"{self._key(name)}.on_fault", None)
        return Config(kept, str(self.path))

    def _limits(self, names: Iterable[str]) -> dict[str, tuple[float, float]]:
        """Where the file states both. They may be formulas of its constants."""
        values, limits = self._values.values, {}
        numbers = {key: value for key, value in values.items() if key.startswith(_NUMBERS)}
        for name in names:
            ends = {f"system.constants.{end}_limit_": self._leaf(identifier(name), end) for end in ("min", "max")}
            if None not in ends.values():
                fixed = Equations(Values(numbers | ends, str(self.path), TABLE)).fixed
                limits[name] = fixed["min_limit_"], fixed["max_limit_"]
        return limits

    def _is_hidden(self, signal: str) -> bool:
        return self._leaf(signal, "measured") is False

    def _key(self, signal: str) -> str:
        return f"system.{self._groups.get(signal)}.{signal}"

    def _leaf(self, signal: str, leaf: str) -> Any:
        return self._values.values.get(f"{self._key(signal)}.{leaf}")

    def _kept(self, outputs: Collection[str]) -> dict[str, Any]:
        """Without the outputs' equations, and without the hidden states and tables that only those needed."""
        values = dict(self._values.values)
        for name in outputs:
            for leaf in ("rate", "value"):
                values.pop(f"{self._key(name)}.{leaf}", None)
        parts = [f"{self._key(signal)}." for signal in self._values.names("system.states") if self._is_hidden(signal)]
        parts += [
            f"system.{group}.{name}."
            for group in ("tables", "definitions")
            for name in self._values.names(f"system.{group}")
        ]
        while True:
            kept = {key: value for key, value in values.items() if not f"{key}.".startswith(tuple(parts))}
            used = _mentioned(kept)
            if not (needed := [part for part in parts if part.split(".")[2] in used]):
                return kept
            parts = [part for part in parts if part not in needed]


def _mentioned(values: dict[str, Any]) -> set[str]:
    """The words in the expressions, and in the keys outside `system`."""
    texts = [key for key in values if not key.startswith("system.")]
    texts += [value for value in values.values() if isinstance(value, str)]
    return set(re.findall(r"\w+", " ".join(texts)))

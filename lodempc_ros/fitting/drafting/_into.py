"""Puts a fitted model into a rig file that exists. That file need not have equations or a reference yet."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from ...config._errors import InputError, suggest
from ...config._keys import TABLE
from ...config._values import Values
from ...config.equations._equations import Equations
from ...config.files._file import locate, read
from ._guesses import Stated
from ._rig_draft import Layout, RigDraft, identifier

_SIGNAL_GROUPS = ("states", "outputs", "inputs", "loads")
_MODEL_LEAVES = ("rate", "value", "initial", "delay")  # of a signal: what the fit replaces, and not only adds


class ExistingRig:
    """Its signals are named as in the file. A log's column has that name too, or is given by `--column`."""

    def __init__(self, name: str) -> None:
        self.path: Path = locate(name)
        self._values = Values(read(self.path), str(self.path), TABLE)
        self._groups = {signal: group for group in _SIGNAL_GROUPS for signal in self._values.names(f"system.{group}")}

    def signals(self, *groups: str) -> list[str]:
        """Those that have a sensor or a command."""
        return [s for s, group in self._groups.items() if group in groups and self._leaf(s, "measured") is not False]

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

    def layout(self, outputs: Collection[str], loads: Collection[str]) -> Layout:
        groups = {name: self._groups[identifier(name)] for name in outputs if identifier(name) in self._groups}
        kept = self._kept(set(map(identifier, outputs)))
        own = {
            key.split(".")[2] for key in kept if key.startswith("system.") and not key.startswith("system.constants.")
        }
        return Layout(loads, groups, own | _mentioned(kept))

    def stated(self, names: Iterable[str]) -> Stated:
        """Its limits may be formulas of its constants."""
        constants = {
            key: value
            for key, value in self._values.values.items()
            if key.startswith(("system.constants.", "system.tables."))
        }
        keys = {
            name: [f"system.{self._groups.get(identifier(name))}.{identifier(name)}.{end}" for end in ("min", "max")]
            for name in names
        }
        keys = {name: pair for name, pair in keys.items() if all(key in self._values.values for key in pair)}
        ends = {
            f"system.constants.limit_{k}_": self._values[key]
            for k, key in enumerate(key for pair in keys.values() for key in pair)
        }
        fixed = Equations(Values(constants | ends, str(self.path), TABLE)).fixed
        numbers = iter(fixed[key.rpartition(".")[2]] for key in ends)
        return Stated(
            {name: (next(numbers), next(numbers)) for name in keys}, self._values.values.get("controller.sample_time")
        )

    def merged(self, draft: RigDraft) -> dict[str, Any]:
        """The file's values with the model's. Of the guesses, only those that the file lacks are added."""
        kept = self._kept({draft.names[name] for name in draft.test.outputs})
        for name in draft.names.values():  # the fitted dead time is that of the whole path
            kept.pop(f"system.{self._groups.get(name)}.{name}.delay", None)
        has_reference = self.states_key("reference")
        for key, value in draft.values.items():
            replaces = (
                key.startswith(("system.constants.", "system.tables.")) or key.rpartition(".")[2] in _MODEL_LEAVES
            )
            if replaces or (key not in kept and not (has_reference and key.startswith("reference."))):
                kept[key] = value
        return kept

    def _leaf(self, signal: str, leaf: str) -> Any:
        return self._values.values.get(f"system.{self._groups.get(signal)}.{signal}.{leaf}")

    def _kept(self, outputs: Collection[str]) -> dict[str, Any]:
        """Without the outputs' equations, and without the hidden states and tables that only those needed."""
        values = dict(self._values.values)
        for name in outputs:
            for leaf in ("rate", "value"):
                values.pop(f"system.{self._groups.get(name)}.{name}.{leaf}", None)
        parts = [
            f"system.states.{s}." for s in self._values.names("system.states") if self._leaf(s, "measured") is False
        ]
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
    texts = [key for key in values if not key.startswith("system.")] + [
        v for v in values.values() if isinstance(v, str)
    ]
    return set(re.findall(r"\w+", " ".join(texts)))

"""A rig's expressions, parsed, with the named ones in an order in which each needs only earlier ones."""

import math
from collections.abc import Collection, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from .._errors import shorten
from .._key import ROLES
from .._values import Values
from ._expression import RESERVED, Curve, Tree, calculate, parse, symbols, walk

MAX_TABLE_POINTS = 1000
Delays = set[tuple[str, float]]
_GROUPS = ("constants", *ROLES["signal"], "definitions", "tables")


class Equations:
    """Checks the names, the tables and the named expressions.

    Attributes:
        keys: for each name, its key or group of keys.
        named: the constants, definitions and outputs.
        fixed: the values of those that depend on no signal.
    """

    def __init__(self, config: Values) -> None:
        self._config = config
        self.keys = _read_names(config)
        self.tables = {name: _read_table(config, f"system.tables.{name}") for name in config.names("system.tables")}
        self._symbols = frozenset(self.keys.keys() - self.tables.keys())
        self._drives = {*config.names("system.inputs"), *config.names("system.loads")}
        self._sources = {
            name: f"system.{group}.{name}{leaf}"
            for group, leaf in (("constants", ""), ("definitions", ""), ("outputs", ".value"))
            for name in config.names(f"system.{group}")
        }
        trees = {name: self.tree(key) for name, key in self._sources.items()}
        self._uses = {name: sorted(symbols(tree)) for name, tree in trees.items()}
        try:
            order = list(TopologicalSorter(self._uses).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            problem = f"is defined in a circle: {' needs '.join(circle)}. Write one of them without the next."
            raise config.error(self._sources[circle[0]], problem) from None
        self.named = {name: trees[name] for name in order if name in trees}
        self.fixed = self.fix({})
        for name in config.names("system.constants"):
            self._require_fixed(self._sources[name], trees[name], self.fixed)

    def tree(self, key: str, more_constants: Collection[str] = ()) -> Tree:
        """The expression under `key`."""
        written = self._config.values[key]
        if isinstance(written, float):
            return written
        return self.parse(key, written, more_constants)

    def parse(self, key: str, text: str, more_constants: Collection[str] = ()) -> Tree:
        """An expression that is all or a part of the text under `key`."""
        try:
            return parse(text, self._symbols.union(more_constants) if more_constants else self._symbols, self.tables)
        except ValueError as error:
            raise self._config.error(key, str(error)) from None

    def trees(self) -> dict[str, Tree]:
        """The named expressions that are no plain numbers, and the rates, by key."""
        rates = [f"system.states.{name}.rate" for name in self._config.names("system.states")]
        named = {self._sources[name]: tree for name, tree in self.named.items() if not isinstance(tree, float)}
        return named | {key: self.tree(key) for key in rates if key in self._config.values}

    def fix(self, constants: Mapping[str, float]) -> dict[str, float]:
        """As `fixed`, with other values for some constants."""
        fixed = dict(constants)
        for name, tree in self.named.items():
            is_signal = self.keys[name].startswith("system.outputs.")
            if name not in fixed and not is_signal and all(used in fixed for used in self._uses[name]):
                fixed[name] = self.number(self._sources[name], tree, fixed)
        return fixed

    def number(self, key: str, tree: Tree, fixed: Mapping[str, float]) -> float:
        """The value of an expression of constants that stands under `key`."""
        self._require_fixed(key, tree, fixed)
        try:
            return calculate(tree, fixed, self.tables)
        except ValueError as error:
            raise self._config.error(key, str(error)) from None

    def delays(self, key: str, tree: Tree, fixed: Mapping[str, float]) -> Delays:
        """The name and the seconds of each `delay()` in an expression."""
        found = set()
        for operation, operands in walk(tree):
            if operation == "delay":
                name, seconds = str(operands[0]), self.number(key, operands[1], fixed)
                if name not in self._drives:
                    what = self.keys.get(name, "plant.constants.").split(".")[1].removesuffix("s")
                    remedy = "For a late reading, give the sensor a `delay`; for transport, use a chain of states."
                    raise self._config.error(
                        key, f"delays the {what} '{name}', but delay() takes only an input or a load. {remedy}"
                    )
                if seconds < 0:
                    raise self._config.error(key, f"delays {name} by {seconds:g} s. A dead time cannot be negative.")
                found.add((name, seconds))
        return found

    def at_rest(self, signals: Mapping[str, float]) -> dict[str, float]:
        """Every named expression while the states, inputs and loads keep these values. NaN where it is undefined."""
        values = {**self.fixed, **signals}
        for name, tree in self.named.items():
            try:
                values[name] = values[name] if name in values else calculate(tree, values, self.tables)
            except (ValueError, KeyError):
                values[name] = math.nan
        return values

    def needed_by(self, trees: Iterable[Tree], outputs: Collection[str] = ()) -> list[str]:
        """The constants and definitions that these trees need, and those of the `outputs`, in the order of `named`."""
        used = set().union(*map(symbols, trees))
        found = []
        for name in reversed(self.named):
            if name in used and (name in outputs or not self.keys[name].startswith("system.outputs.")):
                found.append(name)
                used.update(self._uses[name])
        return found[::-1]

    def signals_in(self, trees: Collection[Tree]) -> set[str]:
        """The states, inputs and loads on which these trees depend, through definitions and outputs too."""
        needed = self.needed_by(trees, self._config.names("system.outputs"))
        return set().union(*map(symbols, (*trees, *(self.named[name] for name in needed)))) - self.named.keys()

    def has_delay(self, tree: Tree) -> bool:
        """Whether it has a `delay()`, or a definition that it needs has one."""
        trees = [tree, *(self.named[name] for name in self.needed_by([tree]))]
        return any(operation == "delay" for each in trees for operation, _ in walk(each))

    def value(self, tree: Tree, signals: Mapping[str, float]) -> float:
        """At these values of the signals. NaN where it is undefined, or a signal that it needs is missing."""
        try:
            return calculate(tree, self.at_rest(signals), self.tables)
        except (ValueError, KeyError):
            return math.nan

    def _require_fixed(self, key: str, tree: Tree, fixed: Mapping[str, float]) -> None:
        for name in sorted(used for used in symbols(tree) if used not in fixed):
            remedy = " Put it under system.definitions." if key.startswith("system.constants.") else ""
            problem = f"uses '{name}', which changes with time, where only constants may stand.{remedy}"
            raise self._config.error(key, problem)


def _read_names(config: Values) -> dict[str, str]:
    keys: dict[str, str] = {}
    for group in _GROUPS:
        for name in config.names(f"system.{group}"):
            key = f"system.{group}.{name}"
            if not (name.isidentifier() and name.replace("_", "a").isalnum() and len(name) <= 64):
                raise config.error(key, "a name has up to 64 letters, digits and _, and starts with no digit.")
            if name == "t" and group in ROLES["signal"]:
                raise config.error(key, "'t' is the time column of a log. Choose another name.")
            if group == "tables" and name in RESERVED:
                raise config.error(key, f"{shorten(name)} is a function already. Choose another name.")
            if keys.setdefault(name, key) != key:
                raise config.error(key, f"the name is taken by {keys[name]}. Choose another.")
    return keys


def _read_table(config: Values, key: str) -> Curve:
    x, y = config[f"{key}.x"], config[f"{key}.y"]
    if len(x) != len(y):
        raise config.error(key, f"x has {len(x)} entries and y has {len(y)}. Give one y for each x.")
    if not 2 <= len(x) <= MAX_TABLE_POINTS:
        raise config.error(key, f"has {len(x)} point(s), but a table needs 2 to {MAX_TABLE_POINTS}.")
    for before, after in pairwise(x):
        if after <= before:
            raise config.error(f"{key}.x", f"must rise from each entry to the next, but {after:g} follows {before:g}.")
    return x, y

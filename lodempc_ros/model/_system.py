"""The equations that a model is built from: the controller's, or the simulator's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from ..config._config import Config
from ..config._keys.system import require_model
from ..config._signal import Signal
from ..config.equations._expression import Curve, Tree, symbols, walk

Tap = tuple[str, float]  # an input or a load, and its whole dead time


@dataclass(frozen=True)
class System:
    """In these trees, an input or a load always stands as `delay(name, seconds)` with its whole dead time.

    Attributes:
        states: the rig's, which the simulator may follow with more.
        drives: the inputs and then the loads, each with the dead time that it has without any `delay()`.
        named: the outputs, definitions and dependent constants in use, each after those that it needs.
        constants: the independent ones in use.
        keys: where each rate and output is written.
    """

    states: tuple[Signal, ...]
    drives: Mapping[str, float]
    rates: tuple[Tree, ...]
    named: Mapping[str, Tree]
    constants: Mapping[str, float]
    tables: Mapping[str, Curve]
    keys: Mapping[str, str]

    def taps(self) -> list[Tap]:
        """Each drive at its shortest dead time in use, followed by the longer ones."""
        used: dict[str, set[float]] = {name: set() for name in self.drives}
        for tree in (*self.rates, *self.named.values()):
            for operation, operands in walk(tree):
                if operation == "delay":
                    name, seconds = _tap(operands)
                    used[name].add(seconds)
        delays = {name: sorted(used[name]) or [own] for name, own in self.drives.items()}
        return [(name, each[0]) for name, each in delays.items()] + [
            (name, seconds) for name, each in delays.items() for seconds in each[1:]
        ]

    def substitute(self, replacements: Mapping[Tap, Tree]) -> "System":
        """The same with some taps replaced."""
        return self._rewrite(lambda tree: replacements.get(_tap(tree[1]), tree) if isinstance(tree, tuple) else tree)

    def _rewrite(self, leaf: Callable[[Tree], Tree]) -> "System":
        def visit(tree: Tree) -> Tree:
            if isinstance(tree, tuple) and tree[0] != "delay":
                return tree[0], tuple(map(visit, tree[1]))
            return leaf(tree)

        named = {name: visit(tree) for name, tree in self.named.items()}
        return replace(self, rates=tuple(map(visit, self.rates)), named=named)


def _tap(operands: tuple[Tree, ...]) -> Tap:
    name, seconds = operands
    assert isinstance(name, str)
    assert isinstance(seconds, float)
    return name, seconds


def read_system(config: Config, *, plant: bool = False) -> System:
    """The controller's equations or, with `plant`, the simulator's, in which every constant is independent."""
    equations, own = config.equations, config.section("plant.constants") if plant else {}
    fixed, keys = equations.fix(own), {}
    for state in config.states:
        differs = plant and config[f"plant.rates.{state.name}"]
        if plant and not (differs or config.has_model):
            problem = f"is missing, and {state.name} has no `rate` either, so it cannot be simulated. Give one of them."
            raise config.error(f"plant.rates.{state.name}", problem)
        if not differs:
            require_model(config)
        keys[state.name] = f"plant.rates.{state.name}" if differs else f"{state.key}.rate"
    rates = tuple(equations.tree(key, own) for key in keys.values())
    keys |= {output.name: f"{output.key}.value" for output in config.outputs}
    constants = {name: fixed[name] for name in (*config.constants, *own) if plant or not symbols(equations.named[name])}
    drives = {s.name: config.values.get(f"plant.delay.{s.name}", s.delay) if plant else s.delay for s in config.inputs}
    drives |= {load.name: 0.0 for load in config.loads}

    def resolve(tree: Tree) -> Tree:
        if isinstance(tree, tuple):
            name, seconds = str(tree[1][0]), equations.number("delay()", tree[1][1], fixed)
            return "delay", (name, float(f"{drives[name] + seconds:.13g}") if seconds else drives[name])
        return ("delay", (tree, drives[tree])) if isinstance(tree, str) and tree in drives else tree

    named = {name: tree for name, tree in equations.named.items() if name not in constants}
    system = System(config.states, drives, rates, named, constants, equations.tables, keys)._rewrite(resolve)
    used = {output.name for output in config.outputs}.union(*map(symbols, system.rates))
    for name in reversed(named):
        if name in used:
            used |= symbols(system.named[name])
    return replace(
        system,
        named={name: tree for name, tree in system.named.items() if name in used},
        constants={name: value for name, value in constants.items() if name in used},
    )

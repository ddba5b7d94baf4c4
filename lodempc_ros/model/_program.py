"""Separates a system's structure, which is compiled, from its numbers, which stay data."""

import math
from collections.abc import Sequence

from ..config.equations._expression import TABLE, Tree
from ._ir import Program
from ._system import System

_WHOLE_POWERS = 16  # up to which a power is a product


class Lowering:
    """Replaces names by places, and lifts numbers to parameters.

    Attributes:
        program: the structure. Two systems that differ only in their numbers have the same.
        literals, numbers: the lifted numbers; and the constants' values followed by those, as among the parameters.
    """

    def __init__(self, system: System, outputs: Sequence[str]) -> None:
        self.taps = system.taps()
        variables: list[Tree] = [state.name for state in system.states]
        variables += [("delay", tap) for tap in self.taps]
        self._places = {
            name: f"{kind}{index}"
            for kind, names in (("w", variables), ("p", system.constants), ("d", system.named))
            for index, name in enumerate(names)
        }
        self._constants = len(system.constants)
        self.literals: dict[float, int] = {}
        self._roots: dict[tuple[Tree, ...], int] = {}
        self._tables: dict[str, int] = {}
        named = tuple(map(self._lower, system.named.values()))
        values = tuple(map(self._lower, (*system.rates, *outputs)))
        self.numbers = [*system.constants.values(), *self.literals]
        self.program = Program(
            variables=len(variables),
            first_floor=len(self.numbers),
            named=named,
            values=values,
            radicands=tuple(root[0] for root in self._roots),
            tables=tuple(system.tables[name] for name in self._tables),
        )

    def _lower(self, tree: Tree, lift: bool = True) -> Tree:
        if isinstance(tree, float):
            return self._lift(tree) if lift else tree
        if isinstance(tree, str) or tree[0] == "delay":
            return self._places[tree]
        operation, operands = tree
        if operation in ("sqrt", "power"):
            exponent = 0.5 if operation == "sqrt" else self._lower(operands[1], lift=False)
            lowered = self._lower(operands[0], lift), exponent
            if isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= _WHOLE_POWERS:
                return "power", lowered
            return "root", (*lowered, f"f{self._roots.setdefault(lowered, len(self._roots))}")
        if operation.startswith(TABLE):
            operation = f"{TABLE}{self._tables.setdefault(operation.removeprefix(TABLE), len(self._tables))}"
        signs = (1.0, -1.0) if operation == "product" else ()
        return operation, tuple(self._lower(operand, lift and operand not in signs) for operand in operands)

    def _lift(self, number: float) -> Tree:
        if abs(number) in (0.0, math.pi):
            return number
        place = f"p{self._constants + self.literals.setdefault(abs(number), len(self.literals))}"
        return place if number > 0 else ("product", (-1.0, place))

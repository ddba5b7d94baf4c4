"""Reads an equation into a tree by a whitelist. The text is never evaluated, and any name is just a name."""

import math
import operator
import re
from collections.abc import Callable, Collection
from functools import lru_cache
from typing import TypeAlias

from ._errors import shorten, suggest

MAX_LENGTH = 4000
MAX_DEPTH = 32

# A number, a name, or an operation with its operands. Sums and products are flat; "inverse" stands only in products.
Tree: TypeAlias = "float | str | tuple[str, tuple[Tree, ...]]"

_PLAIN = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _PLAIN} | {
    "atan2": math.atan2,
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "min": min,
    "max": max,
}
_SYNONYMS = {"ln": "log", "pow": "power", "Abs": "abs", "Min": "min", "Max": "max"}
_OPERATIONS: dict[str, Callable[..., float]] = {
    **FUNCTIONS,
    "sum": lambda *terms: math.fsum(terms),
    "product": lambda *factors: math.prod(factors),
    "inverse": lambda value: operator.truediv(1.0, value),
    "power": math.pow,
}
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")


def parse(text: str, names: Collection[str]) -> Tree:
    """The tree of `text`, whose symbols must be among `names` or be `pi`. Raises ValueError with the cause."""
    return _parse(text, tuple(names))


def symbols(tree: Tree) -> set[str]:
    """The names that a tree uses."""
    if isinstance(tree, tuple):
        return set().union(*map(symbols, tree[1]))
    return {tree} if isinstance(tree, str) else set()


@lru_cache(maxsize=256)
def _parse(text: str, names: tuple[str, ...]) -> Tree:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has {len(text)} characters; the limit is {MAX_LENGTH}. Name repeated parts as constants.")
    parser = _Parser(text, names)
    tree = parser.sum(0)
    parser.expect("")
    return tree


def _node(operation: str, *operands: Tree) -> Tree:
    """An operation, worked out in floating point if its operands are numbers, so that 9**9**9**9 costs no time."""
    if not all(isinstance(operand, float) for operand in operands):
        return operation, operands
    try:
        value = float(_OPERATIONS[operation](*operands))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        what = "a division by zero" if operation == "inverse" else f"{operation}({', '.join(map(str, operands))})"
        raise ValueError(f"contains {what}, which is not a finite real number.")
    return value


class _Parser:
    """Recursive descent with Python's precedence, where `^` is a power too."""

    def __init__(self, text: str, names: Collection[str]) -> None:
        found = [(match.group(), match.start()) for match in _TOKEN.finditer(text.replace("−", "-"))]
        self._tokens = [("", len(text)), *reversed(found)]
        self._names = names

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop()[0] if self._tokens[-1][0] in wanted else None

    def _unexpected(self, wanted: str) -> ValueError:
        token, position = self._tokens[-1]
        found = f"has {shorten(token)} at character {position + 1}" if token else "ends"
        return ValueError(f"{found} where {wanted} should follow.")

    def expect(self, token: str) -> None:
        if self._take(token) is None:
            raise self._unexpected("an operator (+ - * / ^)" + (f" or '{token}'" if token else ""))

    def sum(self, depth: int) -> Tree:
        terms = [self._product(depth)]
        while sign := self._take("+", "-"):
            term = self._product(depth)
            terms.append(term if sign == "+" else _node("product", -1.0, term))
        return terms[0] if len(terms) == 1 else _node("sum", *terms)

    def _product(self, depth: int) -> Tree:
        factors = [self._power(depth)]
        while sign := self._take("*", "/"):
            factor = self._power(depth)
            factors.append(factor if sign == "*" else _node("inverse", factor))
        return factors[0] if len(factors) == 1 else _node("product", *factors)

    def _power(self, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise ValueError(f"is nested more than {MAX_DEPTH} levels deep. Write it with fewer brackets.")
        if sign := self._take("+", "-"):
            operand = self._power(depth + 1)
            return operand if sign == "+" else _node("product", -1.0, operand)
        base = self._atom(depth)
        return _node("power", base, self._power(depth + 1)) if self._take("**", "^") else base

    def _atom(self, depth: int) -> Tree:
        if self._take("("):
            tree = self.sum(depth + 1)
            self.expect(")")
            return tree
        token = self._tokens[-1][0]
        if re.match(r"\.?[0-9]", token):
            self._tokens.pop()
            if not math.isfinite(float(token)):
                raise ValueError(f"contains {shorten(token)}, which is not a finite real number.")
            return float(token)
        if not token.isidentifier():
            raise self._unexpected("a number, a name or '('")
        self._tokens.pop()
        if self._take("("):
            return self._call(token, depth)
        if token in self._names:
            return token
        if token == "pi":
            return math.pi
        raise ValueError(
            f"uses the unknown symbol {shorten(token)}. {suggest(token, self._names)} "
            "A symbol is a state, an input or an entry of system.constants."
        )

    def _call(self, name: str, depth: int) -> Tree:
        if name not in FUNCTIONS and name not in _SYNONYMS:
            remedy = f"Write {name}*(...) for a product." if name in self._names else suggest(name, FUNCTIONS)
            raise ValueError(f"calls the unknown function {shorten(name)}. {remedy}")
        operation = _SYNONYMS.get(name, name)
        operands = [self.sum(depth + 1)]
        while self._take(","):
            operands.append(self.sum(depth + 1))
        self.expect(")")
        least, most = {"min": (2, 8), "max": (2, 8), "atan2": (2, 2), "power": (2, 2)}.get(operation, (1, 1))
        if not least <= len(operands) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise ValueError(f"gives {name} {len(operands)} argument(s), but it takes {wanted}.")
        return _node(operation, *operands)

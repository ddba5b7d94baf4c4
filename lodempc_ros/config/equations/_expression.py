"""Reads an equation into a tree by a whitelist. The text is never evaluated, and any name is just a name."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import lru_cache
from typing import TypeAlias

from .._errors import shorten, suggest

MAX_LENGTH = 4000
MAX_DEPTH = 32

# A number, a name, or an operation with its operands. Sums and products are flat; "inverse" stands only in products.
# "delay" has a name and the seconds, and a look-up is the operation TABLE followed by the table's name.
Tree: TypeAlias = "float | str | tuple[str, tuple[Tree, ...]]"
Curve = tuple[tuple[float, ...], tuple[float, ...]]  # x and y, with straight lines between the points
TABLE = "table "

_PLAIN = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _PLAIN} | {
    "atan2": math.atan2,
    "abs": abs,
    "sign": lambda value: float((value > 0) - (value < 0)),
    "min": min,
    "max": max,
}
_SYNONYMS = {"ln": "log", "pow": "power", "Abs": "abs", "Min": "min", "Max": "max"}
_BORROWED = {"power": "power", "fabs": "abs", "fmin": "min", "fmax": "max", "minimum": "min", "maximum": "max"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2")
}
RESERVED = {*FUNCTIONS, *_SYNONYMS, "delay"}
_NUMBERS = {"pi": math.pi, "π": math.pi}
_OPERATIONS: dict[str, Callable[..., float]] = {
    **FUNCTIONS,
    "sum": lambda *terms: math.fsum(terms),
    "product": lambda *factors: math.prod(factors),
    "inverse": lambda value: 1.0 / value,
    "power": math.pow,
}
_MODULE = r"(?:np|numpy|jnp|math|sp|sympy|ca|casadi|torch|m)\.(?=[A-Za-z])"  # as in code that was pasted in
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?:{_MODULE})?[^\W\d]\w*|\*\*|\S")
_TIGHT_COMMA = re.compile(r"(?<![\w.])[0-9]+(,)[0-9]+(?![0-9.])")  # within what could be one number
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "²": "^2", "³": "^3"})


def parse(text: str, names: Collection[str], tables: Collection[str] = ()) -> Tree:
    """The tree of `text`, whose symbols must be among `names` or be `pi`. Raises ValueError with the cause."""
    return _parse(text, frozenset(names), frozenset(tables))


def symbols(tree: Tree) -> set[str]:
    """The names that a tree uses."""
    if isinstance(tree, tuple):
        return set().union(*map(symbols, tree[1]))
    return {tree} if isinstance(tree, str) else set()


def walk(tree: Tree) -> Iterator[tuple[str, tuple[Tree, ...]]]:
    """Every operation in a tree."""
    if isinstance(tree, tuple):
        yield tree
        for operand in tree[1]:
            yield from walk(operand)


def calculate(tree: Tree, values: Mapping[str, float], tables: Mapping[str, Curve]) -> float:
    """A tree's value while its names keep theirs. Raises ValueError where that is not a finite number."""
    if not isinstance(tree, tuple):
        return values[tree] if isinstance(tree, str) else tree
    operation, operands = tree[0], [calculate(operand, values, tables) for operand in tree[1]]
    if operation.startswith(TABLE):
        return interpolate(tables[operation.removeprefix(TABLE)], operands[0])
    return operands[0] if operation == "delay" else _apply(operation, operands)


def interpolate(curve: Curve, at: float) -> float:
    """The end values hold beyond the ends. At a jump, the later value counts."""
    (x, y), index = curve, bisect_right(curve[0], at)
    if index in (0, len(x)):
        return y[-1 if index else 0]
    return y[index - 1] + (y[index] - y[index - 1]) * (at - x[index - 1]) / (x[index] - x[index - 1])


@lru_cache(maxsize=1024)
def _parse(text: str, names: frozenset[str], tables: frozenset[str]) -> Tree:
    if len(text) > MAX_LENGTH:
        remedy = "Name its parts in system.definitions."
        raise ValueError(f"has {len(text)} characters; the limit is {MAX_LENGTH}. {remedy}")
    parser = _Parser(text, names, tables)
    tree = parser.sum(0)
    parser.expect("")
    return tree


def _node(operation: str, *operands: Tree) -> Tree:
    """An operation, worked out in floating point if its operands are numbers, so that 9**9**9**9 costs no time."""
    numbers = [operand for operand in operands if isinstance(operand, float)]
    return _apply(operation, numbers) if len(numbers) == len(operands) else (operation, operands)


def _apply(operation: str, operands: list[float]) -> float:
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

    def __init__(self, text: str, names: Collection[str], tables: Collection[str]) -> None:
        self._text = text.translate(_TYPESET)
        found = [(match.group(), match.start()) for match in _TOKEN.finditer(self._text)]
        self._tokens = [("", len(self._text)), *reversed(found)]
        self._names, self._tables = names, tables
        self._tight = {match.start(1): match.group() for match in _TIGHT_COMMA.finditer(self._text)}

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop()[0] if self._tokens[-1][0] in wanted else None

    def _unexpected(self, wanted: str) -> ValueError:
        token, position = self._tokens[-1]
        if position in self._tight:
            return self._decimal_comma(position)
        found = f"has {shorten(token)} at character {position + 1}" if token else "ends"
        return ValueError(f"{found} where {wanted} should follow.")

    def _decimal_comma(self, position: int) -> ValueError:
        number = self._tight[position]
        return ValueError(
            f"has a decimal comma in {shorten(number)}. Write a point, not a comma: {number.replace(',', '.')}. "
            "Between two arguments, put a space after the comma."
        )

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
        module, _, name = token.rpartition(".")
        if not name.isidentifier():
            raise self._unexpected("a number, a name or '('")
        self._tokens.pop()
        if self._take("("):
            return self._call(token, depth)
        if token in self._names:
            return token
        if name in _NUMBERS or (module and name == "e"):
            return _NUMBERS.get(name, math.e)
        if token in self._tables:
            raise ValueError(f"uses the table {shorten(token)} without an argument. Write {token}(...).")
        raise ValueError(
            f"uses the unknown symbol {shorten(token)}. {suggest(token, sorted(self._names))} "
            "A symbol is a signal, or an entry of system.constants or system.definitions."
        )

    def _call(self, token: str, depth: int) -> Tree:
        name = token.rpartition(".")[2]
        if token in self._tables:
            operation = TABLE + token
        elif name in RESERVED or (name in _BORROWED and token not in self._names):
            operation = (_SYNONYMS | _BORROWED).get(name, name)
        else:
            known = [*FUNCTIONS, "delay", *sorted(self._tables)]
            remedy = f"Write {token}*(...) for a product." if token in self._names else suggest(name, known)
            raise ValueError(f"calls the unknown function {shorten(token)}. {remedy}")
        operands, commas = [self.sum(depth + 1)], []
        while self._tokens[-1][0] == ",":
            commas.append(self._tokens.pop()[1])
            operands.append(self.sum(depth + 1))
        self.expect(")")
        least = 2 if operation in ("min", "max", "atan2", "power", "delay") else 1
        most = 8 if operation in ("min", "max") else least
        self._refuse_decimal_commas(commas, operands, least, most)
        if not least <= len(operands) <= most:
            wanted = str(least) if least == most else f"{least} to {most}"
            raise ValueError(f"gives {name} {len(operands)} argument(s), but it takes {wanted}.")
        if operation == "delay" and not isinstance(operands[0], str):
            raise ValueError("delays an expression. Write delay(name, seconds), with the name of an input or a load.")
        return _node(operation, *operands) if operation in _OPERATIONS else (operation, tuple(operands))

    def _refuse_decimal_commas(self, commas: list[int], operands: list[Tree], least: int, most: int) -> None:
        """`max(0,2*x)` has two arguments, but nobody means three by `max(x, 0,5)`, or writes 1 as `001`."""
        spaced = any(self._text[position + 1].isspace() for position in commas)
        for index, position in enumerate(commas):
            if position in self._tight:
                decimals = self._tight[position].partition(",")[2]
                redundant = all(isinstance(operand, float) for operand in operands[index : index + 2])
                spare = len(operands) > least and (redundant or (spaced and decimals != "0"))
                if spare or len(operands) > most or re.match("0[0-9]", decimals):
                    raise self._decimal_comma(position)

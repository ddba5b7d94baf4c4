"""A rig's equations and their Jacobian as flat LLVM IR, differentiated in forward mode.

Each distinct instruction is written once, so the code grows with the equations' length, however they nest or share.

Process models have kinks and infinite slopes: a tank is empty, or two levels are equal. The values stay exact there,
except that a root of a negative number is 0. In the Jacobian, `sign` has no slope and counts as +1 at 0, a root's
slope stops growing once its radicand is below a small floor, and a table has its end segments' slopes at its ends.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

from ..config.equations._expression import TABLE, Curve, Tree
from ..native._link import literal

MAX_INSTRUCTIONS = 250_000
_MOST_OPTIMISED = 20_000  # the optimiser's time grows with the square of a function's length

_ZERO, _HALF, _ONE, _MINUS = map(literal, (0.0, 0.5, 1.0, -1.0))
_LIBM = ("exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_SQRT, _ABS, _FLOOR = (f"llvm.{name}.f64" for name in ("sqrt", "fabs", "floor"))
_PURE = "nounwind willreturn memory(none)"  # nobody reads errno, so a call whose result is unused can go
_PRELUDE = "".join(f"declare double @{name}(double) {_PURE}\n" for name in (*_LIBM, _SQRT, _ABS, _FLOOR)) + (
    f"declare double @atan2(double, double) {_PURE}\ndeclare double @pow(double, double) {_PURE}\n"
    """declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
define internal double @lowered(double %base, double %value, double %raised, double %less) nounwind {
start:
  %same = fcmp oeq double %base, %raised
  %positive = fcmp ogt double %base, 0.0
  %both = and i1 %same, %positive
  br i1 %both, label %divide, label %raise
divide:
  %quotient = fdiv double %value, %base
  ret double %quotient
raise:
  %power = call double @pow(double %raised, double %less)
  ret double %power
}
define internal i64 @bisect(ptr %edges, i64 %count, double %at) nounwind noinline {
start:
  br label %test
test:
  %low = phi i64 [0, %start], [%next_low, %halve]
  %high = phi i64 [%count, %start], [%next_high, %halve]
  %open = icmp ult i64 %low, %high
  br i1 %open, label %halve, label %done
halve:
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %above = add i64 %middle, 1
  %place = getelementptr double, ptr %edges, i64 %middle
  %edge = load double, ptr %place
  %below = fcmp olt double %at, %edge
  %next_low = select i1 %below, i64 %low, i64 %above
  %next_high = select i1 %below, i64 %middle, i64 %high
  br label %test
done:
  ret i64 %low
}
"""
)


class Program(NamedTuple):
    """Trees whose names are places: `w3` is a variable, `p3` a parameter, `f3` a root's floor and `d3` is `named[3]`.

    A "power" has a small whole exponent. Any other is a "root", with the floor as its third operand.
    """

    variables: int
    first_floor: int
    named: tuple[Tree, ...]
    values: tuple[Tree, ...]
    radicands: tuple[Tree, ...]
    tables: tuple[Curve, ...]


class _Dual(NamedTuple):
    """An IR operand, and its slopes by variable where they are not always zero."""

    value: str
    slopes: Mapping[int, str]


def write_ir(program: Program) -> str:
    """IR for `values(w, p, out)`, `radicands(w, p, out)` and `jacobian(w, p, out, scale, slopes)`.

    Each slope is multiplied by its entry of `scale`, and counts as 0 if it is not finite.

    Raises:
        OverflowError: one of them would have more than `MAX_INSTRUCTIONS`.
    """
    return _module(
        program,
        _function(program, "jacobian", program.values, [f"w{index}" for index in range(program.variables)]),
        _function(program, "values", program.values),
        _function(program, "radicands", program.radicands),
    )


def write_sensitivity(program: Program, parameters: Sequence[int]) -> str:
    """IR for `sensitivity`, which is `jacobian` with respect to those parameters."""
    return _module(program, _function(program, "sensitivity", program.values, [f"p{index}" for index in parameters]))


def _module(program: Program, *functions: str) -> str:
    return "\n".join([_PRELUDE, *(_table_data(index, table) for index, table in enumerate(program.tables)), *functions])


def _function(program: Program, name: str, trees: Sequence[Tree], varied: Sequence[str] | None = None) -> str:
    writer, arguments = _Writer(program), "ptr noalias %w, ptr noalias %p, ptr noalias %out"
    for row, dual in enumerate(writer.evaluate(trees, ())):
        writer.store(dual.value, "%out", row)
    if varied is not None:
        arguments += ", ptr noalias %scale, ptr noalias %slopes"
        size = 8 * len(trees) * len(varied)
        writer.lines.append(f"call void @llvm.memset.p0.i64(ptr %slopes, i8 0, i64 {size}, i1 0)")
        for row, dual in enumerate(writer.evaluate(trees, varied)):
            for column, slope in dual.slopes.items():
                writer.store_slope(slope, row * len(varied) + column)
    effort = "noinline optnone" if len(writer.lines) > _MOST_OPTIMISED else ""
    return "\n".join([f"define void @{name}({arguments}) nounwind {effort} {{", *writer.lines, "ret void", "}"])


def _table_data(index: int, table: Curve) -> str:
    """The edges between a table's segments, and each segment's start and slope. The first and the last are flat."""
    x, y = table
    slack = 1e-9 * (x[-1] - x[0])  # so that an end stays within the table after scaling
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(x, y, strict=True))]
    arrays = {"edges": (x[0] - slack, *x[1:-1], x[-1] + slack), "x": (x[0], *x), "y": (y[0], *y)}
    return "\n".join(
        f"@{name}{index} = private constant [{len(array)} x double] [double {', double '.join(map(literal, array))}]"
        for name, array in (arrays | {"slope": (0.0, *slopes, 0.0)}).items()
    )


class _Writer:
    """Writes one function's body."""

    def __init__(self, program: Program) -> None:
        self.lines: list[str] = []
        self._program = program
        self._known: dict[str, str] = {}
        self._named: list[_Dual] = []
        self._columns: dict[str, int] = {}

    def evaluate(self, trees: Sequence[Tree], varied: Sequence[str]) -> list[_Dual]:
        """With slopes by the `varied` places."""
        self._named, self._columns = [], {place: column for column, place in enumerate(varied)}
        for tree in self._program.named:
            self._named.append(self._dual(tree))
        return [self._dual(tree) for tree in trees]

    def store(self, value: str, array: str, index: int) -> None:
        self.lines.append(f"store double {value}, ptr {self._emit(f'getelementptr double, ptr {array}, i64 {index}')}")

    def store_slope(self, slope: str, index: int) -> None:
        scaled = self._multiply(slope, self._load("%scale", index))
        self.store(self._select(self._call(_ABS, scaled), "olt", literal(math.inf), scaled, _ZERO), "%slopes", index)

    # Instructions

    def _emit(self, instruction: str) -> str:
        if instruction not in self._known:
            if len(self.lines) >= MAX_INSTRUCTIONS:
                raise OverflowError
            self._known[instruction] = f"%v{len(self.lines)}"
            self.lines.append(f"{self._known[instruction]} = {instruction}")
        return self._known[instruction]

    def _load(self, array: str, index: int | str) -> str:
        return self._emit(f"load double, ptr {self._emit(f'getelementptr double, ptr {array}, i64 {index}')}")

    def _call(self, name: str, *operands: str) -> str:
        return self._emit(f"call double @{name}({', '.join(f'double {operand}' for operand in operands)})")

    def _add(self, left: str, right: str) -> str:
        return self._emit(f"fadd double {left}, {right}")

    def _multiply(self, *factors: str) -> str:
        needed = [factor for factor in factors if factor != _ONE] or [_ONE]
        return reduce(lambda left, right: self._emit(f"fmul double {left}, {right}"), needed)

    def _invert(self, value: str) -> str:
        return self._emit(f"fdiv double {_ONE}, {value}")

    def _select(self, left: str, test: str, right: str, yes: str, no: str) -> str:
        return self._emit(f"select i1 {self._emit(f'fcmp {test} double {left}, {right}')}, double {yes}, double {no}")

    # Operations

    def _dual(self, tree: Tree) -> _Dual:
        if isinstance(tree, float):
            return _Dual(literal(tree), {})
        if isinstance(tree, str):
            return self._place(tree)
        operation, operands = tree[0], [self._dual(operand) for operand in tree[1]]
        first, exponent = operands[0], tree[1][-1]
        match operation:
            case "sum":
                return self._chain(reduce(self._add, [term.value for term in operands]), *((t, _ONE) for t in operands))
            case "product":
                return reduce(self._product, operands)
            case "power" if isinstance(exponent, float):
                slope = self._multiply(literal(exponent), self._power(first.value, int(exponent) - 1))
                return self._chain(self._power(first.value, int(exponent)), (first, slope if exponent else _ZERO))
            case "root":
                return self._root(first, operands[1], operands[2], tree[1][1])
            case "min" | "max":
                return reduce(lambda a, b: self._choose(a, "ogt" if operation == "max" else "olt", b), operands)
            case "atan2":
                y, x = first.value, operands[1].value
                scale = self._invert(self._add(self._multiply(x, x), self._multiply(y, y)))
                terms = (first, self._multiply(x, scale)), (operands[1], self._multiply(_MINUS, y, scale))
                return self._chain(self._call("atan2", y, x), *terms)
            case "sign":
                at_zero = _ONE if self._columns else _ZERO
                below = self._select(first.value, "olt", _ZERO, _MINUS, at_zero)
                return _Dual(self._select(first.value, "ogt", _ZERO, _ONE, below), {})
        if operation.startswith(TABLE):
            return self._look_up(int(operation.removeprefix(TABLE)), first)
        x, function = first.value, _ABS if operation == "abs" else operation
        y = self._invert(x) if operation == "inverse" else self._call(function, x)
        return self._chain(y, (first, self._slope(operation, x, y))) if first.slopes else _Dual(y, {})

    def _place(self, place: str) -> _Dual:
        kind, index = place[0], int(place[1:])
        if kind == "d":
            return self._named[index]
        value = self._load("%w" if kind == "w" else "%p", self._program.first_floor + index if kind == "f" else index)
        return _Dual(value, {self._columns[place]: _ONE} if place in self._columns else {})

    def _chain(self, value: str, *terms: tuple[_Dual, str]) -> _Dual:
        """The chain rule, from each operand and the value's slope with respect to it."""
        slopes: dict[int, str] = {}
        for operand, factor in terms:
            for variable, slope in operand.slopes.items():
                term = self._multiply(factor, slope)
                slopes[variable] = self._add(slopes[variable], term) if variable in slopes else term
        return _Dual(value, slopes)

    def _product(self, left: _Dual, right: _Dual) -> _Dual:
        return self._chain(self._multiply(left.value, right.value), (left, right.value), (right, left.value))

    def _power(self, base: str, exponent: int) -> str:
        power = self._multiply(*[base] * abs(exponent))
        return power if exponent >= 0 else self._invert(power)

    def _slope(self, function: str, x: str, y: str) -> str:
        """The slope of y = function(x)."""

        def one_plus(sign: str, value: str) -> str:
            return self._add(_ONE, self._multiply(sign, value, value))

        rules: dict[str, Callable[[], str]] = {
            "inverse": lambda: self._multiply(_MINUS, y, y),
            "abs": lambda: self._select(x, "olt", _ZERO, _MINUS, _ONE),
            "exp": lambda: y,
            "log": lambda: self._invert(x),
            "log10": lambda: self._invert(self._multiply(literal(math.log(10.0)), x)),
            "sin": lambda: self._call("cos", x),
            "cos": lambda: self._multiply(_MINUS, self._call("sin", x)),
            "tan": lambda: one_plus(_ONE, y),
            "asin": lambda: self._invert(self._call(_SQRT, one_plus(_MINUS, x))),
            "acos": lambda: self._multiply(_MINUS, rules["asin"]()),
            "atan": lambda: self._invert(one_plus(_ONE, x)),
            "sinh": lambda: self._call("cosh", x),
            "cosh": lambda: self._call("sinh", x),
            "tanh": lambda: one_plus(_MINUS, y),
        }
        return rules[function]()

    def _choose(self, left: _Dual, test: str, right: _Dual) -> _Dual:
        """The operand that wins the test, with its slopes. At a tie these are the mean of both."""
        a, b, slopes = left.value, right.value, {}
        for variable in {**left.slopes, **right.slopes}:
            of_a, of_b = left.slopes.get(variable, _ZERO), right.slopes.get(variable, _ZERO)
            tie = self._multiply(_HALF, self._add(of_a, of_b))
            slopes[variable] = self._select(b, test, a, of_b, self._select(a, test, b, of_a, tie))
        return _Dual(self._select(b, test, a, b, a), slopes)

    def _root(self, base: _Dual, power: _Dual, floor: _Dual, exponent: Tree) -> _Dual:
        value, terms = self._raise(base.value, base.value, power.value), []
        if base.slopes:
            less = literal(exponent - 1.0) if isinstance(exponent, float) else self._add(power.value, _MINUS)
            least = self._select(less, "olt", _ZERO, floor.value, _ZERO)
            raised = self._select(self._call(_ABS, base.value), "olt", least, least, base.value)
            terms.append((base, self._multiply(power.value, self._raise(base.value, raised, less, value))))
        if power.slopes:
            positive = self._select(floor.value, "ogt", base.value, floor.value, base.value)
            terms.append((power, self._multiply(value, self._call("log", positive))))
        return self._chain(value, *terms)

    def _raise(self, base: str, raised: str, exponent: str, higher: str = "") -> str:
        """`raised` to the power, or 0 where `base` is negative and the power is not real.

        `higher` is `base` to the next power, if that is known. A division then mostly spares the slow `pow`.
        """
        if exponent in (_HALF, literal(-0.5)):
            root = self._call(_SQRT, raised)
            return self._select(base, "olt", _ZERO, _ZERO, root if exponent == _HALF else self._invert(root))
        power = self._call("lowered", base, higher, raised, exponent) if higher else self._call("pow", raised, exponent)
        # A whole exponent, given as a constant's name, is defined for a negative base too.
        negative = self._select(self._call(_FLOOR, exponent), "oeq", exponent, power, _ZERO)
        return self._select(base, "olt", _ZERO, negative, power)

    def _look_up(self, table: int, at: _Dual) -> _Dual:
        x = self._program.tables[table][0]
        segment = self._emit(f"call i64 @bisect(ptr @edges{table}, i64 {len(x)}, double {at.value})")
        start, height, slope = (self._load(f"@{name}{table}", segment) for name in ("x", "y", "slope"))
        low, high = literal(x[0]), literal(x[-1])
        within = self._select(at.value, "olt", low, low, self._select(at.value, "ogt", high, high, at.value))
        value = self._add(height, self._multiply(slope, self._emit(f"fsub double {within}, {start}")))
        return self._chain(value, (at, slope))

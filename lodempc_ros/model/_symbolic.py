"""A rig's equations in SymPy, their Jacobian, and both as flat LLVM IR.

Process models have kinks and infinite slopes: a tank is empty, or two levels are equal. The rates stay exact there,
except that a root of a negative number is 0. In the Jacobian, `sign` has no slope and counts as +1 at 0, and a root's
slope stops growing once its radicand is below a small floor.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sympy

from ..config._expression import Tree
from ..native._link import literal

_LIBM = ("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
_PRELUDE = "".join(f"declare double @{name}(double)\n" for name in _LIBM) + (
    "declare double @atan2(double, double)\n"
    "declare double @pow(double, double)\n"
    "declare double @llvm.sqrt.f64(double)\n"
    "declare double @llvm.fabs.f64(double)\n"
    "declare double @llvm.floor.f64(double)\n"
)


class _Flat(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return sympy.S.Zero


class _Sign(_Flat):
    pass


class _Side(_Flat):
    """+1 from zero upwards, else −1."""


class _Share(_Flat):
    """1 above zero, ½ at zero, 0 below."""


class _Abs(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return _Side(self.args[0])


class _Max(sympy.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return _Share(self.args[argindex - 1] - self.args[2 - argindex])


class _Root(sympy.Function):
    """base ** exponent, where the exponent need not be whole. The third argument is the radicand's floor."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent, floor = self.args
        if argindex == 1:
            return exponent * _RootSlope(base, exponent - 1, floor)
        return self * sympy.log(_Max(base, floor)) if argindex == 2 else sympy.S.Zero


class _RootSlope(sympy.Function):
    """As `_Root`, with the base kept away from zero where the power would be infinite."""


def write_ir(rates: Sequence[Tree], signals: Sequence[str], constants: Sequence[str], roots: Sequence[Tree]) -> str:
    """IR for `rates`, `jacobian` and `radicands`, each a function (signals, constants and floors, out).

    `roots` are the trees' root operations; each has one floor after the constants, and one radicand.
    """
    variables = [sympy.Symbol(f"z{i}") for i in range(len(signals))]
    parameters = [sympy.Symbol(f"p{i}") for i in range(len(constants) + len(roots))]
    known: dict[Tree, Any] = dict(zip([*signals, *constants], [*variables, *parameters], strict=False))
    floors = dict(zip(roots, parameters[len(constants) :], strict=True))
    functions = [_expression(rate, known, floors) for rate in rates]
    slopes = [
        _slope(f, z) if z in used else sympy.S.Zero for f in functions for used in [f.free_symbols] for z in variables
    ]
    radicands = [_expression(root[1][0], known, floors) for root in roots if isinstance(root, tuple)]
    outputs = {"rates": functions, "jacobian": slopes, "radicands": radicands}
    return _PRELUDE + "\n".join(_Writer().define(name, expressions) for name, expressions in outputs.items())


def _slope(function: Any, variable: Any) -> Any:
    return function.diff(variable, simplify=False).replace(_Sign, _Side)


def _expression(tree: Tree, known: Mapping[Tree, Any], floors: Mapping[Tree, Any]) -> Any:
    if isinstance(tree, float):
        return sympy.Float(tree)
    if isinstance(tree, str):
        return known[tree]
    operation, operands = tree[0], [_expression(operand, known, floors) for operand in tree[1]]
    first = operands[0]
    match operation:
        case "sum":
            return sympy.Add(*operands)
        case "product":
            return sympy.Mul(*operands)
        case "inverse":
            return sympy.Pow(first, -1)
        case "sqrt":
            return _Root(first, sympy.Float(0.5), floors[tree])
        case "power":
            return _Root(*operands, floors[tree]) if tree in floors else sympy.Pow(first, int(operands[1]))
        case "log10":
            return sympy.log(first) / sympy.log(10.0)
        case "abs" | "sign":
            return _Abs(first) if operation == "abs" else _Sign(first)
        case "max":
            return reduce(_Max, operands)
        case "min":
            return -reduce(_Max, [-operand for operand in operands])
    return getattr(sympy, operation)(*operands, evaluate=False)


class _Writer:
    """Writes one function, and computes each distinct subexpression once."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._known: dict[Any, str] = {}

    def define(self, name: str, expressions: Sequence[Any]) -> str:
        for index, expression in enumerate(expressions):
            value = self._value(expression)
            self._lines.append(
                f"store double {value}, ptr {self._emit(f'getelementptr double, ptr %out, i64 {index}')}"
            )
        head = f"define void @{name}(ptr noalias %z, ptr noalias %p, ptr noalias %out) nounwind {{"
        return "\n".join([head, *self._lines, "ret void", "}"])

    def _emit(self, instruction: str) -> str:
        self._lines.append(f"%v{len(self._lines)} = {instruction}")
        return f"%v{len(self._lines) - 1}"

    def _call(self, name: str, *operands: str) -> str:
        return self._emit(f"call double @{name}({', '.join(f'double {operand}' for operand in operands)})")

    def _fold(self, operation: str, operands: Sequence[str]) -> str:
        return reduce(lambda left, right: self._emit(f"{operation} double {left}, {right}"), operands)

    def _select(self, left: str, test: str, right: str, yes: str, no: str) -> str:
        return self._emit(f"select i1 {self._emit(f'fcmp {test} double {left}, {right}')}, double {yes}, double {no}")

    def _value(self, expression: Any) -> str:
        if expression not in self._known:
            self._known[expression] = self._compute(expression)
        return self._known[expression]

    def _compute(self, expression: Any) -> str:
        zero, one = literal(0.0), literal(1.0)
        if expression.is_Symbol:
            place = self._emit(f"getelementptr double, ptr %{expression.name[0]}, i64 {expression.name[1:]}")
            return self._emit(f"load double, ptr {place}")
        if expression.is_Atom:
            return literal(float(expression) if expression.is_real else float("nan"))
        operands = [self._value(operand) for operand in expression.args]
        first = operands[0]
        if expression.is_Add or expression.is_Mul:
            return self._fold("fadd" if expression.is_Add else "fmul", operands)
        if expression.is_Pow and expression.exp.is_Integer and abs(expression.exp) <= 16:
            power = self._fold("fmul", [first] * abs(int(expression.exp)))
            return power if expression.exp > 0 else self._fold("fdiv", [one, power])
        if expression.is_Pow:
            return self._call("pow", *operands)
        if isinstance(expression, _Root | _RootSlope):
            return self._root(expression, *operands)
        if isinstance(expression, _Flat):
            below, at = {_Sign: (-1.0, 0.0), _Side: (-1.0, 1.0), _Share: (0.0, 0.5)}[type(expression)]
            return self._select(first, "ogt", zero, one, self._select(first, "olt", zero, literal(below), literal(at)))
        if isinstance(expression, _Max):
            return self._select(operands[1], "ogt", first, operands[1], first)
        return self._call("llvm.fabs.f64" if isinstance(expression, _Abs) else type(expression).__name__, *operands)

    def _root(self, expression: Any, base: str, exponent: str, floor: str) -> str:
        zero = literal(0.0)
        if isinstance(expression, _RootSlope):
            least = self._select(exponent, "olt", zero, floor, zero)
            raised = self._select(self._call("llvm.fabs.f64", base), "olt", least, least, base)
        else:
            raised = base
        if exponent in (literal(0.5), literal(-0.5)):
            root = self._call("llvm.sqrt.f64", raised)
            root = root if exponent == literal(0.5) else self._fold("fdiv", [literal(1.0), root])
            return self._select(base, "olt", zero, zero, root)
        power = self._call("pow", raised, exponent)
        # A whole exponent, given as a constant's name, is defined for a negative base too.
        negative = self._select(self._call("llvm.floor.f64", exponent), "oeq", exponent, power, zero)
        return self._select(base, "olt", zero, negative, power)

"""Writes the body of one IR function: branches, loops, and Python's operations on numbers."""

import ast
import math
from collections.abc import Callable

from ._values import BOOL, FLOAT, INT, POINTER, VOID, Unsupported, Value, constant

DECLARATIONS = """
declare double @llvm.sqrt.f64(double)
declare double @llvm.fabs.f64(double)
declare double @llvm.exp.f64(double)
declare double @llvm.log.f64(double)
declare double @llvm.sin.f64(double)
declare double @llvm.cos.f64(double)
declare i64 @llvm.fptosi.sat.i64.f64(double)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
"""
_LARGEST_POWER = 8
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}


class Builder:
    """Variables live in stack slots, which LLVM turns into registers.

    Args:
        result: the type that the function returns.
    """

    def __init__(self, result: str) -> None:
        self.result = result
        self.slots: list[str] = []
        self.lines: list[str] = []
        self._loops: list[tuple[str, str]] = []  # the labels that `continue` and `break` go to
        self._count = 0

    def emit(self, instruction: str, result: str) -> Value:
        name = "" if result == VOID else f"%{self._fresh()}"
        self.lines.append(f"{name} = {instruction}" if name else instruction)
        return Value(name, result)

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    # Memory

    def slot(self, kind: str) -> str:
        name = f"%{self._fresh()}"
        self.slots.append(f"{name} = alloca {kind}")
        return name

    def load(self, pointer: str, kind: str) -> Value:
        return self.emit(f"load {kind}, ptr {pointer}", kind)

    def store(self, pointer: str, kind: str, value: Value) -> None:
        self.lines.append(f"store {kind} {self.convert(value, kind)}, ptr {pointer}")

    def advance(self, pointer: str, words: str) -> str:
        return self.emit(f"getelementptr inbounds double, ptr {pointer}, i64 {words}", POINTER).code

    def variable(self, value: Value) -> Value:
        """A new slot that holds `value`, and has its type and shape."""
        if value.type == VOID:
            raise Unsupported("use None as a value")
        slot = value.at(self.slot(value.type))
        self.write(slot, value)
        return slot

    def write(self, slot: Value, value: Value) -> None:
        if slot.type == POINTER and slot.kind != value.kind:
            raise Unsupported("give a variable an array of another shape, or another workspace")
        self.store(slot.code, slot.type, value)

    def read(self, slot: Value) -> Value:
        return slot.at(self.load(slot.code, slot.type).code)

    # Control flow

    def branch(self, test: Value, then: Callable[[], object], otherwise: Callable[[], object] | None) -> None:
        yes, no = self._fresh(), self._fresh()
        self.lines += [f"br i1 {test.code}, label %{yes}, label %{no}", f"{yes}:"]
        then()
        if otherwise is None:
            self._jump(no, no)
        else:
            end = self._fresh()
            self._jump(end, no)
            otherwise()
            self._jump(end, end)

    def choose(self, test: Value, then: Callable[[], Value], otherwise: Callable[[], Value]) -> Value:
        """Only one of the two is evaluated. The result has the type of the first."""
        slots: list[Value] = []
        self.branch(test, lambda: slots.append(self.variable(then())), lambda: self.write(slots[0], otherwise()))
        return self.read(slots[0])

    def loop(self, test: Callable[[], Value], body: Callable[[], None], advance: Callable[[], None]) -> None:
        head, inside, tail, end = (self._fresh() for _ in range(4))
        self._jump(head, head)
        holds = test()
        if holds == constant(True):  # LLVM must see that only `break` leads to the end
            self._jump(inside, inside)
        else:
            self.lines += [f"br i1 {holds.code}, label %{inside}, label %{end}", f"{inside}:"]
        self._loops.append((tail, end))
        body()
        self._loops.pop()
        self._jump(tail, tail)
        advance()
        self._jump(head, end)

    def count(self, start: Value, stop: Value, step: int, body: Callable[[Value], None]) -> None:
        counter = self.variable(start)
        self.loop(
            lambda: self.compare(ast.Lt() if step > 0 else ast.Gt(), self.read(counter), stop),
            lambda: body(self.read(counter)),
            lambda: self.write(counter, self.arithmetic(ast.Add(), self.read(counter), constant(step))),
        )

    def continue_loop(self) -> None:
        self._jump(self._loops[-1][0], self._fresh())

    def break_loop(self) -> None:
        self._jump(self._loops[-1][1], self._fresh())

    def return_value(self, value: Value) -> None:
        self.lines += [f"ret {self.result} {self.convert(value, self.result)}", f"{self._fresh()}:"]

    def raise_index_error(self, message: str) -> None:
        """Hand the text in a global to the module's `index_error`, and return."""
        self.emit(f"call void @index_error(ptr {message})", VOID)
        self.return_value(Value("" if self.result == VOID else "zeroinitializer", self.result))

    def _jump(self, target: str, then: str) -> None:
        self.lines += [f"br label %{target}", f"{then}:"]

    # Numbers

    def convert(self, value: Value, wanted: str) -> str:
        """An int may stand for a float. No other conversion keeps the value."""
        if (value.type, wanted) == (INT, FLOAT):
            return self.emit(f"sitofp i64 {value.code} to double", FLOAT).code
        return value.require(wanted).code

    def truth(self, value: Value) -> Value:
        return self.emit(f"icmp ne i64 {value.code}, 0", BOOL) if value.type == INT else value.require(BOOL)

    def arithmetic(self, operator: ast.operator, left: Value, right: Value, flag: str = "") -> Value:
        if isinstance(operator, ast.Pow):
            return self._power(left, right.constant_int("a power"))
        name = _ARITHMETIC.get(type(operator))
        if name is None:
            raise Unsupported(f"use the operator {type(operator).__name__}")
        if name == "div" or FLOAT in (left.type, right.type):
            operands = f"{self.convert(left, FLOAT)}, {self.convert(right, FLOAT)}"
            return self.emit(f"f{name} contract {flag} double {operands}", FLOAT)
        if left.is_constant and right.is_constant:
            return constant(getattr(int(left.code), f"__{name}__")(int(right.code)))
        return self.emit(f"{name} nsw i64 {left.require(INT).code}, {right.require(INT).code}", INT)

    def _power(self, base: Value, exponent: int) -> Value:
        if abs(exponent) > _LARGEST_POWER:
            raise Unsupported(f"raise to a power beyond ±{_LARGEST_POWER}")
        if exponent < 0:
            return self.arithmetic(ast.Div(), constant(1.0), self._power(self._to_float(base), -exponent))
        product = constant(1.0 if base.type == FLOAT else 1)
        for _ in range(exponent):
            product = self.arithmetic(ast.Mult(), product, base)
        return product

    def _to_float(self, value: Value) -> Value:
        return Value(self.convert(value, FLOAT), FLOAT)

    def compare(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        name = _COMPARISONS.get(type(operator))
        if name is None:
            raise Unsupported(f"use the operator {type(operator).__name__}")
        if FLOAT in (left.type, right.type):
            order = "u" if name == "ne" else "o"  # as in Python, NaN is unequal to everything and below nothing
            return self.emit(
                f"fcmp {order}{name} double {self.convert(left, FLOAT)}, {self.convert(right, FLOAT)}", BOOL
            )
        equality = name in ("eq", "ne")
        kind = BOOL if equality and left.type == BOOL else INT
        operands = f"{kind} {left.require(kind).code}, {right.require(kind).code}"
        return self.emit(f"icmp {'' if equality else 's'}{name} {operands}", BOOL)

    def apply(self, function: object, arguments: list[Value]) -> Value | None:
        """A call of a built-in function or one of `math`. None for any other."""
        match arguments:
            case [Value(shape=(size, *_))] if function is len:
                return constant(size)
            case [number] if function is int and number.type == INT:
                return number
            case [number] if function is int and number.type == BOOL:
                return self.emit(f"zext i1 {number.code} to i64", INT)
            case [number] if function is int:
                return self.emit(f"call i64 @llvm.fptosi.sat.i64.f64(double {number.require(FLOAT).code})", INT)
            case [number] if function is abs and number.type == INT:
                return self._extreme(ast.Gt(), number, self.arithmetic(ast.Sub(), constant(0), number))
            case [number] if function is abs:
                return self._intrinsic("fabs", number)
            case [number] if function is math.isfinite:
                return self.compare(ast.Lt(), self._intrinsic("fabs", number), constant(math.inf))
            case [number] if function in (math.sqrt, math.exp, math.log, math.sin, math.cos):
                return self._intrinsic(function.__name__, number)
            case [best, *others] if others and function in (min, max):
                for other in others:
                    best = self._extreme(ast.Lt() if function is min else ast.Gt(), best, other)
                return best
        return None

    def _intrinsic(self, name: str, number: Value) -> Value:
        return self.emit(f"call double @llvm.{name}.f64(double {self.convert(number, FLOAT)})", FLOAT)

    def _extreme(self, better: ast.cmpop, first: Value, second: Value) -> Value:
        """As in Python, the first stays unless the second is better, which decides what becomes of NaN."""
        kind = FLOAT if FLOAT in (first.type, second.type) else INT
        replace = self.compare(better, second, first)
        operands = f"{kind} {self.convert(second, kind)}, {kind} {self.convert(first, kind)}"
        return self.emit(f"select i1 {replace.code}, {operands}", kind)

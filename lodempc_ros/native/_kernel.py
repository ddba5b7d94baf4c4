"""Compiles a kernel: a function of this package, written as plain loops over a `Workspace`.

A kernel also runs as ordinary Python, which is how to debug one, and how the tests check this compiler. It may use:

- floats, ints and booleans, with `+`, `-`, `*`, `/`, `**` to a constant int from -8 to 8, comparisons (chained too),
  `and`, `or`, `not` and `a if c else b`;
- arrays indexed by ints (`a[i, j]`, or `a[i]` for a row), `a[:] = number`, `a[:] = array`, `len(a)` and `a.shape[i]`;
- `if`, `while`, `for` over `range` (with a constant step), `break`, `continue` and `return`;
- `min`, `max`, `abs`, `int`, `math.sqrt`, `exp`, `log` and `isfinite`, and `np.zeros` with a constant shape;
- other kernels, which are specialised on their arguments' shapes, and constants of their module.

A variable keeps the type of its first value. Compiled code checks no index, and gives NaN where Python raises.
A sum that `+=` builds in a variable may be added up in another order. Arrays passed to one call must not overlap if the
kernel writes to either.
"""

import ast
import ctypes
import hashlib
import inspect
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from . import _vectors
from ._linalg import add_scaled, dot
from ._link import link, literal
from ._workspace import Routine, Workspace

_LONGEST_INLINED = 150  # lines of IR
_FOLDERS = ("control", "estimation", "diagnosis", "safety", "model", "native")
_LARGEST_POWER = 8
_INT, _FLOAT, _BOOL, _POINTER = "i64", "double", "i1", "ptr"
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_PRELUDE = """
declare double @llvm.sqrt.f64(double)
declare double @llvm.fabs.f64(double)
declare double @llvm.exp.f64(double)
declare double @llvm.log.f64(double)
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
"""


def compile_kernels(workspace: Workspace, *kernels: Callable[[Any], int]) -> list[Callable[[], int]]:
    """For each kernel, a compiled function without arguments that does `kernel(workspace)`."""

    def write() -> str:
        program = _Program()
        for kernel in kernels:
            program.specialise(kernel, [_Value("", _POINTER, owner=workspace)], export=True)
        return _PRELUDE + _vectors.DECLARATIONS + "\n".join(program.definitions)

    sources = [_source_digest(inspect.getfile(kernel)) for kernel in kernels]
    names = [kernel.__name__ for kernel in kernels]
    address = link(repr((_package_digest(), sources, names, workspace.layout)), write)
    signature = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)
    calls = [partial(signature(address(name)), ctypes.c_void_p(workspace.address)) for name in names]
    for call in calls:
        call.__dict__["workspace"] = workspace  # the code holds only an address, so keep the memory alive
    return list(calls)


@cache
def _source_digest(file: str | Path) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def _package_digest() -> str:
    """A kernel may call others, and read constants, anywhere in the folders that hold kernels."""
    package = Path(__file__).parents[1]
    return "".join(_source_digest(file) for name in _FOLDERS for file in sorted((package / name).rglob("*.py")))


@dataclass(frozen=True)
class _Value:
    """An IR operand. An array is a pointer with a `shape`; a workspace or routine is a pointer with an `owner`."""

    code: str
    type: str
    shape: tuple[int, ...] | None = None
    element: str = _FLOAT
    owner: Any = None

    def at(self, code: str) -> "_Value":
        return _Value(code, self.type, self.shape, self.element, self.owner)

    @property
    def kind(self) -> tuple[Any, ...]:
        return self.type, self.shape, self.element, id(self.owner)

    @property
    def vector_length(self) -> int:
        """0 unless it is a row that is treated as vectors."""
        return self.shape[0] if self.shape and len(self.shape) == 1 and self.shape[0] in _vectors.LENGTHS else 0

    @property
    def is_constant(self) -> bool:
        return self.type == _INT and self.code[0] != "%"


def _constant(value: object) -> _Value:
    if isinstance(value, bool):
        return _Value(str(value).lower(), _BOOL)
    if isinstance(value, int):
        return _Value(str(value), _INT)
    if isinstance(value, float):
        return _Value(literal(value), _FLOAT)
    raise TypeError(f"a kernel cannot use {value!r}")


@cache
def _definitions(module: Any) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in ast.parse(inspect.getsource(module)).body if isinstance(node, ast.FunctionDef)}


def _result_type(kernel: Callable[..., Any]) -> str:
    return {int: _INT, float: _FLOAT, bool: _BOOL, None: "void"}[kernel.__annotations__["return"]]


class _Program:
    """The specialisations that one compilation needs."""

    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[Any, str] = {}

    def specialise(self, kernel: Callable[..., Any], arguments: Sequence[_Value], export: bool = False) -> str:
        key = (kernel, export, *(argument.kind for argument in arguments))
        if key not in self._names:
            self._names[key] = name = kernel.__name__ if export else f"{kernel.__name__}.{len(self._names)}"
            definition = _on_vectors(kernel, name, arguments) or _Function(self, kernel).define(name, arguments, export)
            self.definitions.append(definition)
        return self._names[key]

    def filler(self, length: int, *, copy: bool) -> str:
        key = (length, copy)
        if key not in self._names:
            self._names[key] = f"fill.{len(self._names)}"
            self.definitions.append(_vectors.fill(self._names[key], length, copy=copy))
        return self._names[key]

    def number_filler(self, length: int, element: str) -> str:
        key = (length, element)
        if key not in self._names:
            self._names[key] = f"fill.{len(self._names)}"
            self.definitions.append(_vectors.fill_with_number(self._names[key], length, element))
        return self._names[key]


def _on_vectors(kernel: Callable[..., Any], name: str, arguments: Sequence[_Value]) -> str | None:
    if any(argument.element != _FLOAT or argument.type == _INT for argument in arguments):
        return None
    if kernel is dot and arguments[0].vector_length:
        return _vectors.dot(name, arguments[0].vector_length)
    if kernel is add_scaled and arguments[2].vector_length:
        return _vectors.add_scaled(name, arguments[2].vector_length)
    return None


class _Function:
    """Translates one kernel. Variables live in stack slots, which LLVM turns into registers."""

    def __init__(self, program: _Program, kernel: Callable[..., Any]) -> None:
        self._program, self._kernel = program, kernel
        self._tree = _definitions(inspect.getmodule(kernel))[kernel.__name__]
        names = (node for node in ast.walk(self._tree) if isinstance(node, ast.Name))
        self._stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
        self._slots: list[str] = []
        self._lines: list[str] = []
        self._variables: dict[str, _Value] = {}
        self._loops: list[tuple[str, str]] = []
        self._count = 0

    def define(self, name: str, arguments: Sequence[_Value], export: bool) -> str:
        declared = []
        for parameter, argument in zip(self._tree.args.args, arguments, strict=True):
            declared.append(f"{argument.type}{' noalias' if argument.shape else ''} %arg.{parameter.arg}")
            self._assign_name(parameter.arg, argument.at(f"%arg.{parameter.arg}"))
        self._block(self._tree.body[1:] if ast.get_docstring(self._tree) else self._tree.body)
        result = _result_type(self._kernel)
        self._lines.append("ret void" if result == "void" else "unreachable")
        # LLVM would optimise a long function again in each caller that it is inlined into, and gain nothing.
        attributes = "nounwind noinline" if len(self._lines) > _LONGEST_INLINED else "nounwind"
        head = f"define {'' if export else 'internal '}{result} @{name}({', '.join(declared)}) {attributes} {{"
        return "\n".join([head, *self._slots, *self._lines, "}"])

    def _fresh(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def _emit(self, instruction: str, result: str) -> _Value:
        name = f"%{self._fresh()}"
        self._lines.append(f"{name} = {instruction}")
        return _Value(name, result)

    def _slot(self, kind: str) -> str:
        name = f"%{self._fresh()}"
        self._slots.append(f"{name} = alloca {kind}")
        return name

    def _jump(self, target: str, then: str) -> None:
        self._lines += [f"br label %{target}", f"{then}:"]

    def _branch(self, test: _Value, yes: str, no: str) -> None:
        self._lines += [f"br i1 {self._as(test, _BOOL)}, label %{yes}, label %{no}", f"{yes}:"]

    def _as(self, value: _Value, wanted: str) -> str:
        if value.type == wanted:
            return value.code
        if (value.type, wanted) == (_INT, _FLOAT):
            return self._emit(f"sitofp i64 {value.code} to double", wanted).code
        if (value.type, wanted) == (_INT, _BOOL):
            return self._emit(f"icmp ne i64 {value.code}, 0", wanted).code
        raise TypeError(f"{self._kernel.__name__}: a {value.type} stands where a {wanted} is needed")

    # Statements

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            self._statement(statement)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=sources)):
                for target, value in zip(targets, [self._value(source) for source in sources], strict=True):
                    self._assign(target, value)
            case ast.Assign(targets=[target], value=source):
                self._assign(target, self._value(source))
            case ast.AugAssign(target=ast.Name() as target, op=operator, value=source):  # a sum, in any order
                self._assign(target, self._arithmetic(operator, self._value(target), self._value(source), "reassoc"))
            case ast.AugAssign(target=target, op=operator, value=source):
                self._assign(target, self._arithmetic(operator, self._value(target), self._value(source)))
            case ast.Expr(value=source):
                self._value(source)
            case ast.If(test=test, body=body, orelse=otherwise):
                self._choose(self._value(test), partial(self._block, body), partial(self._block, otherwise))
            case ast.While(test=test, body=body, orelse=[]):
                self._loop(partial(self._value, test), partial(self._block, body), lambda: None)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id="range"), args=bounds), orelse=[]):
                self._count_through(name, [self._value(bound) for bound in bounds], node.body)
            case ast.Continue() | ast.Break():
                self._jump(self._loops[-1][isinstance(node, ast.Break)], self._fresh())
            case ast.Return(value=source):
                result = _result_type(self._kernel)
                code = self._as(self._value(source), result) if source else ""
                self._lines += [f"ret {result} {code}", f"{self._fresh()}:"]
            case _:
                raise TypeError(f"a kernel cannot use `{ast.unparse(node)}`")

    def _choose(self, test: _Value, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        yes, no, end = self._fresh(), self._fresh(), self._fresh()
        self._branch(test, yes, no)
        then()
        self._jump(end, no)
        otherwise()
        self._jump(end, end)

    def _loop(self, test: Callable[[], _Value], body: Callable[[], None], advance: Callable[[], None]) -> None:
        head, inside, tail, end = (self._fresh() for _ in range(4))
        self._jump(head, head)
        self._branch(test(), inside, end)
        self._loops.append((tail, end))
        body()
        self._loops.pop()
        self._jump(tail, tail)
        advance()
        self._jump(head, end)

    def _count_through(self, name: str, bounds: list[_Value], body: Sequence[ast.stmt]) -> None:
        start, stop, step = [_constant(0), *bounds, _constant(1)] if len(bounds) == 1 else [*bounds, _constant(1)][:3]
        counter = ast.Name(id=self._fresh() + ".counter")
        self._assign(counter, start)

        def inside() -> None:
            self._assign_name(name, self._value(counter))
            self._block(body)

        self._loop(
            lambda: self._compare("lt" if int(step.code) > 0 else "gt", self._value(counter), stop),
            inside,
            lambda: self._assign(counter, self._arithmetic(ast.Add(), self._value(counter), step)),
        )

    def _assign(self, target: ast.expr, value: _Value) -> None:
        match target:
            case ast.Name(id=name):
                self._assign_name(name, value)
            case ast.Subscript(value=source, slice=ast.Slice(lower=None, upper=None, step=None)):
                self._fill(self._value(source), value)
            case ast.Subscript(value=source, slice=index):
                place = self._index(self._value(source), index)
                if place.shape:
                    self._fill(place, value)
                else:
                    self._lines.append(f"store {place.element} {self._as(value, place.element)}, ptr {place.code}")
            case _:
                raise TypeError(f"a kernel cannot assign to `{ast.unparse(target)}`")

    def _assign_name(self, name: str, value: _Value) -> None:
        if value.is_constant and self._stores[name] == 1 and name not in self._variables:
            self._variables[name] = value  # stays a constant, so that it can give an array's size
            return
        if name not in self._variables:
            self._variables[name] = value.at(self._slot(value.type))
        slot = self._variables[name]
        if slot.type == _POINTER and slot.kind != value.kind:
            raise TypeError(f"{self._kernel.__name__}: `{name}` changes its shape")
        self._lines.append(f"store {slot.type} {self._as(value, slot.type)}, ptr {slot.code}")

    def _fill(self, array: _Value, value: _Value) -> None:
        size = 8 * math.prod(array.shape or ())
        if value.shape and value.kind != array.kind:
            raise TypeError(f"{self._kernel.__name__}: an array takes a number or an array of its own shape")
        if not value.shape and value.code not in ("0", literal(0.0)):
            filler = self._program.number_filler(size // 8, array.element)
            self._lines.append(
                f"call void @{filler}(ptr {array.code}, {array.element} {self._as(value, array.element)})"
            )
        elif array.vector_length:
            filler = self._program.filler(array.vector_length, copy=bool(value.shape))
            self._lines.append(f"call void @{filler}(ptr {array.code}, ptr {(value if value.shape else array).code})")
        elif value.shape:
            self._lines.append(
                f"call void @llvm.memcpy.p0.p0.i64(ptr {array.code}, ptr {value.code}, i64 {size}, i1 0)"
            )
        else:
            self._lines.append(f"call void @llvm.memset.p0.i64(ptr {array.code}, i8 0, i64 {size}, i1 0)")

    # Expressions

    def _value(self, node: ast.expr) -> _Value:
        match node:
            case ast.Name(id=name) if name in self._variables:
                slot = self._variables[name]
                return slot if slot.is_constant else slot.at(self._load(slot.code, slot.type).code)
            case ast.Name(id=name):
                return _constant(self._kernel.__globals__[name])
            case ast.Constant(value=value):
                return _constant(value)
            case ast.Attribute(value=source, attr=name):
                return self._attribute(self._value(source), name)
            case ast.Subscript(value=ast.Attribute(value=source, attr="shape"), slice=ast.Constant(value=int(axis))):
                return _constant((self._value(source).shape or ())[axis])
            case ast.Subscript(value=source, slice=index):
                place = self._index(self._value(source), index)
                return place if place.shape else self._load(place.code, place.element)
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._power(self._value(left), self._value(right))
            case ast.BinOp(left=left, op=operator, right=right):
                return self._arithmetic(operator, self._value(left), self._value(right))
            case ast.UnaryOp(op=ast.USub(), operand=source):
                return self._arithmetic(ast.Mult(), _constant(-1), self._value(source))
            case ast.UnaryOp(op=ast.Not(), operand=source):
                return self._emit(f"xor i1 {self._as(self._value(source), _BOOL)}, true", _BOOL)
            case ast.Compare(left=left, ops=comparisons, comparators=others):
                return self._compare_chain(self._value(left), comparisons, others)
            case ast.BoolOp(op=operator, values=[first, *others]):
                truth = ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), others[0]))
                rest = truth if len(others) == 1 else ast.BoolOp(operator, others)
                branches = (rest, ast.Constant(False)) if isinstance(operator, ast.And) else (ast.Constant(True), rest)
                return self._value(ast.IfExp(first, *branches))
            case ast.IfExp(test=test, body=yes, orelse=no):
                result = ast.Name(id=self._fresh() + ".choice")
                self._choose(
                    self._value(test),
                    lambda: self._assign(result, self._value(yes)),
                    lambda: self._assign(result, self._value(no)),
                )
                return self._value(result)
            case ast.Call(func=ast.Attribute(attr="zeros"), args=[size]):
                shape = tuple(int(self._value(part).code) for part in _parts(size))
                array = _Value(self._slot(f"[{math.prod(shape)} x double]"), _POINTER, shape)
                self._fill(array, _constant(0))
                return array
            case ast.Call(func=callee, args=sources, keywords=[]):
                return self._call(callee, [self._value(source) for source in sources])
        raise TypeError(f"a kernel cannot use `{ast.unparse(node)}`")

    def _load(self, pointer: str, kind: str) -> _Value:
        return self._emit(f"load {kind}, ptr {pointer}", kind)

    def _advance(self, pointer: str, words: str) -> str:
        return self._emit(f"getelementptr inbounds double, ptr {pointer}, i64 {words}", _POINTER).code

    def _attribute(self, workspace: _Value, name: str) -> _Value:
        if name not in workspace.owner.fields:
            return _constant(getattr(workspace.owner, name))
        field = workspace.owner.fields[name]
        pointer = self._advance(workspace.code, str(field.offset))
        if isinstance(field.value, np.ndarray):
            return _Value(pointer, _POINTER, field.value.shape, {"f8": _FLOAT, "i8": _INT}[field.value.dtype.str[1:]])
        if isinstance(field.value, float):
            return self._load(pointer, _FLOAT)
        return _Value(self._load(pointer, _POINTER).code, _POINTER, owner=field.value)

    def _index(self, array: _Value, index: ast.expr) -> _Value:
        pointer, shape = array.code, array.shape
        for part in _parts(index):
            if not shape:
                raise TypeError(f"{self._kernel.__name__}: too many indices in `{ast.unparse(index)}`")
            shape = shape[1:]
            words = self._arithmetic(ast.Mult(), self._value(part), _constant(math.prod(shape)))
            pointer = self._advance(pointer, self._as(words, _INT))
        return _Value(pointer, _POINTER, shape, array.element)

    def _arithmetic(self, operator: ast.operator, left: _Value, right: _Value, flag: str = "") -> _Value:
        name = _ARITHMETIC[type(operator)]
        if name == "div" or _FLOAT in (left.type, right.type):
            operands = f"{self._as(left, _FLOAT)}, {self._as(right, _FLOAT)}"
            return self._emit(f"f{name} contract {flag} double {operands}", _FLOAT)
        if left.is_constant and right.is_constant:
            return _constant(getattr(int(left.code), f"__{name}__")(int(right.code)))
        return self._emit(f"{name} nsw i64 {self._as(left, _INT)}, {self._as(right, _INT)}", _INT)

    def _power(self, base: _Value, exponent: _Value) -> _Value:
        if not exponent.is_constant or abs(int(exponent.code)) > _LARGEST_POWER:
            raise TypeError(f"{self._kernel.__name__}: a power is a constant int, of at most {_LARGEST_POWER}")
        product = _constant(1.0 if base.type == _FLOAT else 1)
        for count in range(abs(int(exponent.code))):
            product = self._arithmetic(ast.Mult(), product, base) if count else base
        return product if int(exponent.code) >= 0 else self._arithmetic(ast.Div(), _constant(1.0), product)

    def _compare_chain(self, left: _Value, comparisons: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> _Value:
        """Each operand is evaluated once, and only if the comparisons before it hold."""
        right = self._value(others[0])
        holds = self._compare(_COMPARISONS[type(comparisons[0])], left, right)
        if len(others) == 1:
            return holds
        result = ast.Name(id=self._fresh() + ".choice")
        self._choose(
            holds,
            lambda: self._assign(result, self._compare_chain(right, comparisons[1:], others[1:])),
            lambda: self._assign(result, _constant(False)),
        )
        return self._value(result)

    def _compare(self, name: str, left: _Value, right: _Value) -> _Value:
        if _FLOAT in (left.type, right.type):
            order = "u" if name == "ne" else "o"  # as in Python, NaN is unequal to everything and below nothing
            return self._emit(f"fcmp {order}{name} double {self._as(left, _FLOAT)}, {self._as(right, _FLOAT)}", _BOOL)
        return self._emit(f"icmp {'' if name in ('eq', 'ne') else 's'}{name} i64 {left.code}, {right.code}", _BOOL)

    def _call(self, callee: ast.expr, arguments: list[_Value]) -> _Value:
        listed = ", ".join(f"{argument.type} {argument.code}" for argument in arguments)
        match ast.unparse(callee), arguments:
            case "len", [_Value(shape=(size, *_))]:
                return _constant(size)
            case "int", [argument]:
                return self._emit(f"fptosi double {self._as(argument, _FLOAT)} to i64", _INT)
            case "abs" | "math.sqrt" | "math.exp" | "math.log" as name, [argument]:
                intrinsic = "fabs" if name == "abs" else name.removeprefix("math.")
                return self._emit(f"call double @llvm.{intrinsic}.f64(double {self._as(argument, _FLOAT)})", _FLOAT)
            case "math.isfinite", _:
                return self._compare("lt", self._call(ast.Name(id="abs"), arguments), _constant(math.inf))
            case "min" | "max", [first, second, *others] if others:
                return self._call(callee, [self._call(callee, [first, second]), *others])
            case "min" | "max" as name, [first, second]:
                kind = _FLOAT if _FLOAT in (first.type, second.type) else _INT
                better = self._compare("lt" if name == "min" else "gt", second, first)
                operands = f"{kind} {self._as(second, kind)}, {kind} {self._as(first, kind)}"
                return self._emit(f"select i1 {better.code}, {operands}", kind)
            case name, _ if isinstance(callee, ast.Name):
                kernel = self._kernel.__globals__[name]
                target, result = "@" + self._program.specialise(kernel, arguments), _result_type(kernel)
            case name, _:
                routine = self._value(callee)
                if not isinstance(routine.owner, Routine):
                    raise TypeError(f"a kernel cannot call `{name}`")
                target, result = routine.code, "void"
        if result != "void":
            return self._emit(f"call {result} {target}({listed})", result)
        self._lines.append(f"call void {target}({listed})")
        return _Value("", "void")


def _parts(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple) else [node]

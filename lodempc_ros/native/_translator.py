"""Translates kernels to LLVM IR, statement by statement. `_kernel` lists what they may use."""

import ast
import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import combinations
from typing import Any

import numpy as np

from . import _builder, _builtin, _vectors
from ._builder import Builder
from ._source import Source, pairs, source_of
from ._values import BOOL, FLOAT, INT, POINTER, VOID, Unsupported, Value, constant
from ._vector_code import vector_code
from ._workspace import Routine, Stage, Workspace

DECLARATIONS = _builder.DECLARATIONS + _vectors.DECLARATIONS
_ZEROS = (constant(0).code, constant(0.0).code)


def translate(workspace: Workspace, kernels: Sequence[Callable[[Any], int]]) -> str:
    """A module that exports each kernel under its own name. Its argument is the workspace's address."""
    module = Module()
    for kernel in kernels:
        if source_of(kernel).result != INT:
            raise TypeError(f"{kernel.__name__}: a kernel that Python calls must return an int")
        module.specialise(kernel, [Value("", POINTER, owner=workspace)], export=True)
        module.definitions.append(_builtin.write_entry(kernel.__name__))
    return DECLARATIONS + _builtin.DECLARATIONS + "\n".join(module.definitions)


class Module:
    """The definitions that one compilation needs, each written once. This one is for Python's own process."""

    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[Any, str] = {}

    def define(self, key: object, stem: str, write: Callable[[str], str], export: bool = False) -> str:
        if key not in self._names:
            self._names[key] = name = stem if export else f"{stem}.{len(self._names)}"
            self.definitions.append(write(name))
        return f"@{self._names[key]}"

    def specialise(self, kernel: Callable[..., Any], arguments: Sequence[Value], export: bool = False) -> str:
        source = source_of(kernel)
        if len(arguments) != len(source.parameters):
            raise Unsupported(f"call {source.name} without exactly its {len(source.parameters)} arguments")

        def write(name: str) -> str:
            return vector_code(kernel, name, arguments) or _Function(self, source).define(name, arguments, export)

        return self.define((kernel, export, *(each.kind for each in arguments)), source.name, write, export)

    def address(self, ir: Builder, workspace: Value, name: str) -> str:
        """Of a workspace's array or float."""
        return ir.advance(workspace.code, str(workspace.owner.fields[name].offset))

    def part(self, ir: Builder, workspace: Value, name: str) -> str:
        """The pointer that stands for a routine, a stage or another workspace."""
        return ir.load(self.address(ir, workspace, name), POINTER).code

    def callee(self, routine: Value, arguments: Sequence[Value]) -> str:
        """What to call for a routine or a stage."""
        return routine.code

    def text(self, message: str) -> str:
        data = message.encode() + b"\0"
        escaped = "".join(f"\\{byte:02X}" for byte in data)
        return self.define(message, "text", lambda name: f'@{name} = private constant [{len(data)} x i8] c"{escaped}"')


class _Function:
    """Translates one kernel, for one set of argument types."""

    def __init__(self, module: Module, source: Source) -> None:
        self._module, self._source, self._ir = module, source, Builder(source.result)
        self._variables: dict[str, Value] = {}  # each a slot, unless it is one of the source's `named_values`

    def define(self, name: str, arguments: Sequence[Value], export: bool) -> str:
        ir, declared = self._ir, []
        for parameter, argument in zip(self._source.parameters, arguments, strict=True):
            declared.append(f'{argument.type}{" noalias" if argument.shape else ""} %"arg.{parameter}"')
            self._assign_name(parameter, argument.at(f'%"arg.{parameter}"'))
        self._block(self._source.body)
        ir.lines.append("ret void" if ir.result == VOID else "unreachable")
        head = f"define {'' if export else 'internal '}{ir.result} @{name}({', '.join(declared)}) nounwind {{"
        return "\n".join([head, *ir.slots, *ir.lines, "}"])

    # Statements

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        for statement in statements:
            try:
                self._statement(statement)
            except Unsupported as reason:
                raise self._source.refusal(statement, reason) from None

    def _statement(self, node: ast.stmt) -> None:
        ir = self._ir
        match node:
            case ast.Assign(targets=[_]):
                assignments = [(target, source, self._value(source)) for target, source in pairs(node)]
                for target, source, value in assignments:
                    if value.shape and isinstance(target, ast.Name):
                        self._require_lasting(source)
                    self._assign(target, value)
            case ast.AugAssign(target=ast.Name() as target, op=operator, value=source):  # a sum, in any order
                self._assign(target, ir.arithmetic(operator, self._value(target), self._value(source), "reassoc"))
            case ast.AugAssign(target=ast.Subscript(value=array, slice=index), op=operator, value=source):
                place = self._index(self._value(array), index)
                ir.store(place.code, place.element, ir.arithmetic(operator, self._fetch(place), self._value(source)))
            case ast.Expr(value=source):
                self._value(source)
            case ast.If(test=test, body=body, orelse=otherwise):
                condition = self._test(test)
                if isinstance(test, ast.Attribute) and condition == constant(False):
                    self._block(otherwise)
                else:
                    ir.branch(
                        condition, partial(self._block, body), partial(self._block, otherwise) if otherwise else None
                    )
            case ast.While(test=ast.Constant(value=holds), body=body, orelse=[]) if holds and isinstance(holds, int):
                ir.loop(partial(constant, True), partial(self._block, body), lambda: None)
            case ast.While(test=test, body=body, orelse=[]):
                ir.loop(partial(self._test, test), partial(self._block, body), lambda: None)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(func=func, args=bounds, keywords=[]), orelse=[]) if (
                self._source.lookup(func) is range and 1 <= len(bounds) <= 3
            ):
                self._count_through(name, [self._value(bound).require(INT) for bound in bounds], node.body)
            case ast.Continue():
                ir.continue_loop()
            case ast.Break():
                ir.break_loop()
            case ast.Return(value=source):
                ir.return_value(self._value(source) if source else Value("", VOID))
            case ast.Pass():
                pass
            case _:
                raise Unsupported(f"use `{ast.unparse(node)}`")

    def _count_through(self, name: str, bounds: list[Value], body: Sequence[ast.stmt]) -> None:
        start, stop = (constant(0), bounds[0]) if len(bounds) == 1 else bounds[:2]
        step = bounds[2].constant_int("a range's step") if len(bounds) == 3 else 1
        if step == 0:
            raise Unsupported("count in steps of 0")

        def inside(counter: Value) -> None:
            self._assign_name(name, counter)
            self._block(body)

        self._ir.count(start, stop, step, inside)

    def _require_lasting(self, array: ast.expr) -> None:
        """Each pass of a loop gets the same memory from `np.zeros`, so a second name would not keep the old array."""
        match array:
            case ast.Name(id=name) if name in self._source.allocated_in_loops:
                raise Unsupported(f"give `{name}` a second name, since it is allocated in a loop")
            case ast.Subscript(value=whole):
                self._require_lasting(whole)
            case ast.IfExp(body=yes, orelse=no):
                self._require_lasting(yes)
                self._require_lasting(no)

    def _assign(self, target: ast.expr, value: Value) -> None:
        match target:
            case ast.Name(id=name):
                self._assign_name(name, value)
            case ast.Subscript(value=array, slice=ast.Slice(lower=None, upper=None, step=None)):
                self._fill(self._value(array), value)
            case ast.Subscript(value=array, slice=index):
                place = self._index(self._value(array), index)
                if place.shape:
                    self._fill(place, value)
                else:
                    self._ir.store(place.code, place.element, value)
            case _:
                raise Unsupported(f"assign to `{ast.unparse(target)}`")

    def _assign_name(self, name: str, value: Value) -> None:
        if name in self._source.named_values and value.type != VOID:
            self._variables[name] = value  # a constant stays one, so that it can give an array's size
        elif name in self._variables:
            self._ir.write(self._variables[name], value)
        else:
            self._variables[name] = self._ir.variable(value)

    def _fill(self, array: Value, value: Value) -> None:
        if not array.shape or (value.shape and value.kind != array.kind):
            raise Unsupported("fill anything but an array, with a number or an array of the same shape and type")
        length, element, copy = math.prod(array.shape), array.element, bool(value.shape)
        if not copy and value.code not in _ZEROS:
            write = partial(_vectors.fill_with_number, length=length, element=element)
            filler = self._module.define((length, element), "fill", write)
            call = f"{filler}(ptr {array.code}, {element} {self._ir.convert(value, element)})"
        elif len(array.shape) == 1 and length in _vectors.LENGTHS:
            filler = self._module.define((length, copy), "fill", partial(_vectors.fill, length=length, copy=copy))
            call = f"{filler}(ptr {array.code}, ptr {(value if copy else array).code})"
        elif copy:
            call = f"@llvm.memcpy.p0.p0.i64(ptr {array.code}, ptr {value.code}, i64 {8 * length}, i1 0)"
        else:
            call = f"@llvm.memset.p0.i64(ptr {array.code}, i8 0, i64 {8 * length}, i1 0)"
        self._ir.emit(f"call void {call}", VOID)

    # Expressions

    def _value(self, node: ast.expr) -> Value:
        ir = self._ir
        match node:
            case ast.Name(id=name) if name in self._variables:
                variable = self._variables[name]
                return variable if name in self._source.named_values else ir.read(variable)
            case ast.Constant(value=value):
                return constant(value)
            case ast.Name() | ast.Attribute() if (value := self._source.lookup(node)) is not None:
                return constant(value)
            case ast.Attribute(value=source, attr=name):
                return self._attribute(self._value(source), name)
            case ast.Subscript(value=ast.Attribute(value=source, attr="shape"), slice=index):
                shape, axis = self._value(source).shape or (), self._value(index).constant_int("an axis")
                if -len(shape) <= axis < len(shape):
                    return constant(shape[axis])
            case ast.Subscript(value=source, slice=index):
                return self._fetch(self._index(self._value(source), index))
            case ast.BinOp(left=left, op=operator, right=right):
                return ir.arithmetic(operator, self._value(left), self._value(right))
            case ast.UnaryOp(op=ast.USub(), operand=source):
                return ir.arithmetic(ast.Mult(), constant(-1), self._value(source))
            case ast.UnaryOp(op=ast.Not(), operand=source):
                return ir.emit(f"xor i1 {self._test(source).code}, true", BOOL)
            case ast.Compare(left=left, ops=operators, comparators=others):
                return self._compare(self._value(left), operators, others)
            case ast.BoolOp(op=operator, values=operands):  # Python gives an operand, so each must be a boolean
                return self._short_circuit(operator, operands, lambda operand: self._value(operand).require(BOOL))
            case ast.IfExp(test=test, body=yes, orelse=no):
                return ir.choose(self._test(test), partial(self._value, yes), partial(self._value, no))
            case ast.Call(func=func, args=[size], keywords=[]) if self._source.lookup(func) is np.zeros:
                return self._zeros(tuple(self._value(part).constant_int("an array's size") for part in _parts(size)))
            case ast.Call(func=func, args=sources, keywords=[]):
                return self._call(func, sources)
        raise Unsupported(f"use `{ast.unparse(node)}`")

    def _test(self, node: ast.expr) -> Value:
        """An expression of which only the truth counts."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node.op, node.values, self._test)
        return self._ir.truth(self._value(node))

    def _short_circuit(
        self, operator: ast.boolop, operands: Sequence[ast.expr], evaluate: Callable[[ast.expr], Value]
    ) -> Value:
        first = evaluate(operands[0])
        if len(operands) == 1:
            return first
        rest = partial(self._short_circuit, operator, operands[1:], evaluate)
        if isinstance(operator, ast.And):
            return self._ir.choose(first, rest, partial(constant, False))
        return self._ir.choose(first, partial(constant, True), rest)

    def _compare(self, left: Value, operators: Sequence[ast.cmpop], others: Sequence[ast.expr]) -> Value:
        """In a chain, each operand is evaluated once, and only if the comparisons before it hold."""
        right = self._value(others[0])
        holds = self._ir.compare(operators[0], left, right)
        if len(others) == 1:
            return holds
        rest = partial(self._compare, right, operators[1:], others[1:])
        return self._ir.choose(holds, rest, partial(constant, False))

    def _zeros(self, shape: tuple[int, ...]) -> Value:
        if min(shape, default=-1) < 0:
            raise Unsupported(f"allocate an array of the shape {shape}")
        array = Value(self._ir.slot(f"[{math.prod(shape)} x double]"), POINTER, shape)
        self._fill(array, constant(0))
        return array

    def _attribute(self, workspace: Value, name: str) -> Value:
        owner = workspace.owner
        if not isinstance(owner, Workspace) or (name not in owner.fields and name not in owner.packed_ints):
            raise Unsupported(f"read `.{name}`, which is nothing that a workspace has packed")
        if name in owner.packed_ints:
            return constant(owner.packed_ints[name])
        value = owner.fields[name].value
        if not isinstance(value, np.ndarray | float):
            return Value(self._module.part(self._ir, workspace, name), POINTER, owner=value)
        pointer = self._module.address(self._ir, workspace, name)
        if isinstance(value, float):
            return self._ir.load(pointer, FLOAT)
        return Value(pointer, POINTER, value.shape, FLOAT if value.dtype == np.float64 else INT)

    def _index(self, array: Value, index: ast.expr) -> Value:
        """The address of an element, or a row."""
        pointer, shape = array.code, array.shape or ()
        if not 0 < len(_parts(index)) <= len(shape):
            raise Unsupported(f"index with `{ast.unparse(index)}` what has {len(shape)} dimensions")
        for part in _parts(index):
            position, shape = self._position(part, shape[0]), shape[1:]
            if (stride := math.prod(shape)) != 1:
                position = self._ir.arithmetic(ast.Mult(), position, constant(stride))
            pointer = self._ir.advance(pointer, position.code)
        return Value(pointer, POINTER, shape, array.element)

    def _position(self, index: ast.expr, length: int) -> Value:
        position = self._value(index).require(INT)
        if not position.is_constant:
            if _starts_with_minus(index):
                raise Unsupported(f"count from the end with a computed index. Add the length to `{ast.unparse(index)}`")
            return position
        if -length <= int(position.code) < length:
            return constant(int(position.code) % length)
        # Not refused, since a kernel may guard a line that suits only some shapes.
        message = f"{self._source.place(index)}: index {position.code} is out of bounds for size {length}"
        self._ir.raise_index_error(self._module.text(message))
        return constant(0)

    def _fetch(self, place: Value) -> Value:
        return place if place.shape else self._ir.load(place.code, place.element)

    def _call(self, func: ast.expr, sources: Sequence[ast.expr]) -> Value:
        function = self._source.lookup(func)
        routine = self._value(func) if function is None else None
        arguments = [self._value(source) for source in sources]
        if routine and isinstance(routine.owner, Stage):
            if len(arguments) != 1 or not isinstance(arguments[0].owner, Workspace):
                raise Unsupported(f"call the stage `{ast.unparse(func)}` with anything but its workspace")
            target, result = self._module.callee(routine, arguments), INT
        elif routine:
            if not isinstance(routine.owner, Routine) or not all(argument.shape for argument in arguments):
                raise Unsupported(f"call `{ast.unparse(func)}`, unless it is a routine and is given arrays")
            target, result = self._module.callee(routine, arguments), VOID
        elif value := self._ir.apply(function, arguments):
            return value
        else:
            target, result = self._module.specialise(function, arguments), source_of(function).result
            _require_distinct(source_of(function), sources, arguments)
        listed = ", ".join(f"{argument.type} {argument.code}" for argument in arguments)
        return self._ir.emit(f"call {result} {target}({listed})", result)


def _require_distinct(callee: Source, sources: Sequence[ast.expr], arguments: Sequence[Value]) -> None:
    """LLVM is told that array arguments do not overlap. Refuse an array beside itself, or beside one of its rows."""
    arrays = [(i, _text_of(sources[i])) for i, argument in enumerate(arguments) if argument.shape]
    for (i, first), (j, second) in combinations(arrays, 2):
        shorter, longer = sorted((first, second), key=len)
        if (longer == shorter or longer.startswith(f"{shorter}[")) and (callee.writes(i) or callee.writes(j)):
            raise Unsupported(f"pass both `{first}` and `{second}` to {callee.name}, which writes to one of them")


@cache
def _text_of(node: ast.expr) -> str:
    return ast.unparse(node)


def _starts_with_minus(node: ast.expr) -> bool:
    """As `-k` and `-1 - k` do."""
    while isinstance(node, ast.BinOp) and not isinstance(node.op, ast.Add):
        node = node.left
    return isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub)


def _parts(node: ast.expr) -> list[ast.expr]:
    return node.elts if isinstance(node, ast.Tuple) else [node]

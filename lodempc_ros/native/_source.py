"""A kernel's syntax tree, and what can be known of it without the types of its arguments."""

import ast
import builtins
import inspect
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from ._values import BOOL, FLOAT, INT, VOID, Unsupported

_RESULTS = {int: INT, float: FLOAT, bool: BOOL, None: VOID}
Assigned = frozenset[str] | None  # the variables that have a value on every path to a point; None if there is no path


@cache
def source_of(kernel: Callable[..., Any]) -> "Source":
    return Source(kernel)


@cache
def _definitions(module: ModuleType) -> dict[int, ast.FunctionDef]:
    """By their line."""
    body = ast.parse(inspect.getsource(module)).body
    return {node.lineno: node for node in body if isinstance(node, ast.FunctionDef) and not node.decorator_list}


class Source:
    """Building one refuses a kernel that may read a variable without a value, or end without its result.

    Attributes:
        stores: how many assignments each local variable has.
        named_values: the variables that need no memory, since one assignment comes before each reading of them.
        allocated_in_loops: the variables that take an `np.zeros` within a loop.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        module = inspect.getmodule(kernel) if inspect.isfunction(kernel) else None
        tree = module and _definitions(module).get(kernel.__code__.co_firstlineno)
        if not tree or tree.name != kernel.__code__.co_name or kernel.__annotations__.get("return", "") not in _RESULTS:
            raise Unsupported(
                f"call {kernel!r} so. A kernel is a module's undecorated function, with -> int, float, bool or None"
            )
        self._kernel, self.name, self.result = kernel, tree.name, _RESULTS[kernel.__annotations__["return"]]
        self.body = tree.body[1:] if ast.get_docstring(tree) else tree.body
        self.parameters = [parameter.arg for parameter in tree.args.args]
        if self.parameters != list(inspect.signature(kernel).parameters):
            raise self.refusal(tree, "have other parameters than plain ones")
        names = (node for node in ast.walk(tree) if isinstance(node, ast.Name))
        self.stores = Counter(node.id for node in names if isinstance(node.ctx, ast.Store))
        self.named_values = self._find_named_values(tree)
        self.allocated_in_loops: set[str] = set()
        self._breaks: list[list[Assigned]] = []  # for each loop around the statement that is being followed
        if self._follow(self.body, frozenset(self.parameters)) is not None and self.result != VOID:
            raise self.refusal(tree.body[-1], "end without a `return`")

    def place(self, node: ast.stmt | ast.expr) -> str:
        return f"{self._kernel.__module__}.{self.name}, line {node.lineno}"

    def refusal(self, node: ast.stmt | ast.expr, reason: object) -> TypeError:
        return TypeError(f"{self.place(node)}: a kernel cannot {reason}")

    def lookup(self, node: ast.expr) -> Any:
        """What a global name, or a module's attribute, stands for. None for any other expression."""
        match node:
            case ast.Name(id=name) if name not in self.stores and name not in self.parameters:
                return self._kernel.__globals__.get(name, getattr(builtins, name, None))
            case ast.Attribute(value=owner, attr=name) if isinstance(module := self.lookup(owner), ModuleType):
                return getattr(module, name, None)
        return None

    def writes(self, position: int, callers: tuple["Source", ...] = ()) -> bool:
        """Whether it assigns to elements of that parameter, or passes it on to a kernel that does."""
        names = {self.parameters[position]}
        for node in (node for statement in self.body for node in ast.walk(statement)):
            match node:
                case ast.Subscript(ctx=ast.Store()) if _root(node) in names:
                    return True
                case ast.Assign():
                    names |= {t.id for t, value in pairs(node) if isinstance(t, ast.Name) and _root(value) in names}
                case ast.Call(func=func, args=arguments) if inspect.isfunction(callee := self.lookup(func)):
                    passed = [i for i, argument in enumerate(arguments) if _root(argument) in names]
                    if self not in callers and any(source_of(callee).writes(i, (*callers, self)) for i in passed):
                        return True
        return False

    def _find_named_values(self, tree: ast.FunctionDef) -> set[str]:
        """Those with one assignment, and the counters of loops that do not lie within each other."""
        loops = [node for node in ast.walk(tree) if isinstance(node, ast.For)]
        counters = Counter(_root(loop.target) for loop in loops)
        for loop in loops:
            inner = (node for statement in loop.body for node in ast.walk(statement) if isinstance(node, ast.For))
            if any(_root(each.target) == _root(loop.target) for each in inner):
                del counters[_root(loop.target)]
        assignments = self.stores + Counter(self.parameters)
        return {name for name, count in assignments.items() if count in (1, counters[name])}

    # Definite assignment: no path may read a variable before it has a value.

    def _follow(self, statements: Sequence[ast.stmt], assigned: Assigned) -> Assigned:
        for statement in statements:
            if assigned is not None:
                assigned = self._after(statement, assigned)
        return assigned

    def _after(self, node: ast.stmt, assigned: frozenset[str]) -> Assigned:
        match node:
            case ast.If(test=test, body=body, orelse=otherwise):
                self._read(test, assigned)
                return _on_all([self._follow(body, assigned), self._follow(otherwise, assigned)])
            case ast.For(target=ast.Name(id=name), iter=bounds, body=body):
                self._read(bounds, assigned)
                self._at_breaks(body, assigned | {name})
                return assigned  # the range may be empty
            case ast.While(test=test, body=body):
                self._read(test, assigned)
                at_breaks = self._at_breaks(body, assigned)
                return at_breaks if isinstance(test, ast.Constant) and test.value else assigned
            case ast.Assign():
                for _, value in pairs(node):
                    self._read(value, assigned)
                for target, value in pairs(node):
                    if not isinstance(target, ast.Name):
                        self._read(target, assigned)
                        continue
                    assigned |= {target.id}
                    if self._breaks and any(self.lookup(call.func) is np.zeros for call in _calls(value)):
                        self.allocated_in_loops.add(target.id)
                return assigned
            case ast.Break():
                self._breaks[-1].append(assigned)
            case ast.AugAssign() | ast.Expr() | ast.Return():
                self._read(node, assigned)
            case ast.Continue() | ast.Pass():
                pass
            case _:
                raise self.refusal(node, f"use `{ast.unparse(node)}`")
        return None if isinstance(node, ast.Break | ast.Continue | ast.Return) else assigned

    def _at_breaks(self, body: Sequence[ast.stmt], assigned: Assigned) -> Assigned:
        self._breaks.append([])
        self._follow(body, assigned)
        return _on_all(self._breaks.pop())

    def _read(self, node: ast.stmt | ast.expr, assigned: frozenset[str]) -> None:
        for part in ast.walk(node):
            if isinstance(part, ast.GeneratorExp | ast.ListComp | ast.SetComp | ast.DictComp | ast.NamedExpr):
                raise self.refusal(node, f"use `{ast.unparse(node)}`")
            if isinstance(part, ast.Name) and part.id in self.stores and part.id not in assigned:
                raise self.refusal(part, f"read `{part.id}`, which may have no value yet. Assign it on every path")


def pairs(node: ast.Assign) -> list[tuple[ast.expr, ast.expr]]:
    """Each target with its value. A form that a kernel cannot use stays whole, for the translator to refuse."""
    match node:
        case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)) if len(targets) == len(values):
            return list(zip(targets, values, strict=True))
    return [(target, node.value) for target in node.targets]


def _on_all(paths: Sequence[Assigned]) -> Assigned:
    reached = [assigned for assigned in paths if assigned is not None]
    return frozenset.intersection(*reached) if reached else None


def _calls(node: ast.expr) -> Iterator[ast.Call]:
    return (part for part in ast.walk(node) if isinstance(part, ast.Call))


def _root(node: ast.expr) -> str | None:
    """The variable that an expression such as `a[i][j]` indexes."""
    while isinstance(node, ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else None

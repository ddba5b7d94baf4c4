"""A rig's equations in CasADi. Nothing here comes from the package under test, not even the parser."""

import ast
import operator
from typing import Any

import casadi
import numpy as np

from .rig import Rig

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {
    "sqrt": lambda value: casadi.sqrt(casadi.fmax(value, 1e-12)),
    "exp": casadi.exp,
    "log": casadi.log,
    "sin": casadi.sin,
    "cos": casadi.cos,
}


def expression(text: str, symbols: dict[str, Any]) -> casadi.SX:
    """`symbols` may hold further functions."""

    def read(node: ast.expr) -> casadi.SX:
        match node:
            case ast.Constant(value):
                return casadi.SX(value)
            case ast.Name(name):
                return symbols[name]
            case ast.UnaryOp(ast.USub(), operand):
                return -read(operand)
            case ast.BinOp(left, operation, right):
                return _OPERATORS[type(operation)](read(left), read(right))
            case ast.Call(ast.Name(name), arguments):
                return (_FUNCTIONS | symbols)[name](*map(read, arguments))
        raise SyntaxError(f"cannot read {ast.unparse(node)} in {text}")

    return read(ast.parse(text.replace("^", "**"), mode="eval").body)


class Model:
    """`rates(x, u, p)` and `signals(x, u, p)`, the states followed by the outputs.

    Throughout the sweep, the inputs `u` run from 0 to 1, and the states `x` and constants `p` have their own units.
    """

    def __init__(self, rig: Rig) -> None:
        self.nominal = np.array(list(rig.constants.values()), float)
        self.x = casadi.SX.sym("x", len(rig.states))
        self.u = casadi.SX.sym("u", len(rig.inputs))
        self.p = casadi.SX.sym("p", len(rig.constants))
        low, high = np.array(list(rig.inputs.values()), float).T
        values = casadi.vertcat(self.x, low + (high - low) * self.u, self.p)
        symbols = dict(zip([*rig.states, *rig.inputs, *rig.constants], casadi.vertsplit(values), strict=True))
        rates = casadi.vertcat(*(expression(rate, symbols) for rate, _ in rig.states.values()))
        signals = casadi.vertcat(self.x, *(expression(value, symbols) for value in rig.outputs.values()))
        self.rates = casadi.Function("rates", [self.x, self.u, self.p], [casadi.cse(rates)])
        self.signals = casadi.Function("signals", [self.x, self.u, self.p], [signals])
        both = casadi.vertcat(rates, signals)
        slopes = casadi.jacobian(both, casadi.vertcat(self.x, self.u))
        self._linearised = casadi.Function("linearised", [self.x, self.u, self.p], [both, slopes])

    def linearise(self, x: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nominal rates followed by the signals, and their Jacobian [[A, B], [C, D]]."""
        values, jacobian = self._linearised(x, u, self.nominal)
        return values.full().ravel(), jacobian.full()

    def runge_kutta(self, x: casadi.SX, u: casadi.SX, p: casadi.SX, h: float) -> casadi.SX:
        k1 = self.rates(x, u, p)
        k2 = self.rates(x + h / 2 * k1, u, p)
        k3 = self.rates(x + h / 2 * k2, u, p)
        k4 = self.rates(x + h * k3, u, p)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def discretise(self, sample_time: float, substeps: int) -> casadi.Function:
        """(x, u) to the nominal states and signals a sample later."""
        x = self.x
        for _ in range(substeps):
            x = self.runge_kutta(x, self.u, self.nominal, sample_time / substeps)
        return casadi.Function("sample", [self.x, self.u], [x, self.signals(x, self.u, self.nominal)])

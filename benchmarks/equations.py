"""A rig's equations in CasADi, scaled to ranges. They share only the parsed text with the package's own model."""

import math
from functools import reduce

import casadi
import numpy as np
from scipy.linalg import expm, solve_discrete_are

from lodempc_ros import Config, Controller
from lodempc_ros.config._expression import Tree, parse


def _evaluate(tree: Tree, names: dict[str, casadi.SX], smooth: float) -> casadi.SX:
    if not isinstance(tree, tuple):
        return names.get(tree, tree)
    operation, operands = tree
    values = [_evaluate(operand, names, smooth) for operand in operands]
    special = {
        "sum": lambda *terms: sum(terms),
        "product": lambda *factors: math.prod(factors),
        "inverse": lambda value: 1 / value,
        "power": lambda base, exponent: base**exponent,
        "sqrt": lambda value: casadi.sqrt(casadi.sqrt(value**2 + smooth**2)),
        "sign": lambda value: value / casadi.sqrt(value**2 + smooth**2),
        "abs": lambda value: casadi.sqrt(value**2 + smooth**2),
        "max": lambda *terms: reduce(casadi.fmax, terms),
        "min": lambda *terms: reduce(casadi.fmin, terms),
    }
    return (special.get(operation) or getattr(casadi, operation))(*values)


class Equations:
    """`rates(x, u)` and `step(x, u)`, with the target, the weights and the rate limits, all in ranges.

    `smooth` rounds off kinks and infinite slopes, which the peers' solvers cannot take.
    """

    def __init__(self, config: Config, smooth: float = 1e-6) -> None:
        self.config, self.n, self.m = config, len(config.states), len(config.inputs)
        self.low = np.array([signal.min for signal in config.signals])
        self.span = np.array([signal.span for signal in config.signals])
        x, u = casadi.SX.sym("x", self.n), casadi.SX.sym("u", self.m)
        raw = casadi.vertsplit(self.low + self.span * casadi.vertcat(x, u))
        names = {**config.constants, **{signal.name: value for signal, value in zip(config.signals, raw, strict=True)}}
        rates = [_evaluate(parse(state.rate, names), names, smooth) / state.span for state in config.states]
        self.rates = casadi.Function("rates", [x, u], [casadi.cse(casadi.vertcat(*rates))])
        self.target = (np.array(list(Controller(config).equilibrium.values())) - self.low) / self.span
        self.initial = (np.array([signal.initial for signal in config.signals]) - self.low) / self.span
        self.weights = np.array([state.weight for state in config.states])
        self.moves = np.array([(s.max_rate or math.inf) * config.sample_time / s.span for s in config.inputs])

    def step(self, substeps: int = 1) -> casadi.Function:
        """One sample of Runge-Kutta's classical method."""
        start, u = casadi.SX.sym("x", self.n), casadi.SX.sym("u", self.m)
        x, h = start, self.config.sample_time / substeps
        for _ in range(substeps):
            k1 = self.rates(x, u)
            k2 = self.rates(x + h / 2 * k1, u)
            k3 = self.rates(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(x + h * k3, u))
        return casadi.Function("step", [start, u], [x])

    def linear_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Φ and Γ at the target."""
        z = casadi.SX.sym("z", self.n + self.m)
        jacobian = casadi.Function("j", [z], [casadi.jacobian(self.rates(z[: self.n], z[self.n :]), z)])(self.target)
        top = expm(np.vstack([jacobian.full(), np.zeros((self.m, len(self.target)))]) * self.config.sample_time)
        return top[: self.n, : self.n], top[: self.n, self.n :]

    def terminal_cost(self, move_weights: np.ndarray) -> np.ndarray:
        """The Riccati matrix over (x, last u), which lets a short horizon stand for a long one."""
        transition, response = self.linear_step()
        inputs = np.vstack([response, np.eye(self.m)])
        system = np.hstack([np.vstack([transition, np.zeros((self.m, self.n))]), inputs])
        weights = np.diag(np.append(self.weights, np.zeros(self.m)) + 1e-12)
        return solve_discrete_are(system, inputs, weights, np.diag(move_weights))

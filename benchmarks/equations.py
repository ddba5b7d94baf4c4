"""A rig's equations in CasADi, scaled to ranges. They share only the parsed text with the package's own model."""

import math
from functools import cached_property, reduce
from itertools import pairwise

import casadi
import numpy as np
from scipy.linalg import expm

from lodempc_ros import Config, Controller
from lodempc_ros.config.equations._expression import TABLE, Tree


class _Reader:
    """Turns trees into CasADi's expressions, with a symbol for each input or load at each of its dead times."""

    def __init__(self, config: Config, states: dict[str, casadi.SX], smooth: float) -> None:
        self.taps: dict[tuple[str, float], casadi.SX] = {}
        self._config, self._known, self._smooth = config, dict(states), smooth
        self.delays = {s.name: s.delay for s in config.inputs} | {s.name: 0.0 for s in config.loads}

    def tap(self, name: str, seconds: float = 0.0) -> casadi.SX:
        signal = next(signal for signal in self._config.signals if signal.name == name)
        return signal.min + signal.span * self.taps.setdefault((name, self.delays[name] + seconds), casadi.SX.sym(name))

    def read(self, tree: Tree) -> casadi.SX:
        equations, smooth = self._config.equations, self._smooth
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            if tree not in self._known:
                self._known[tree] = self.tap(tree) if tree in self.delays else self.read(equations.named[tree])
            return self._known[tree]
        operation, operands = tree
        if operation == "delay":
            return self.tap(operands[0], float(self.read(operands[1])))
        values = [self.read(operand) for operand in operands]
        if operation.startswith(TABLE):
            x, y = equations.tables[operation.removeprefix(TABLE)]
            pieces = zip(pairwise(x), np.diff(y) / np.diff(x), strict=True)
            return y[0] + sum(slope * (casadi.fmin(casadi.fmax(values[0], a), b) - a) for (a, b), slope in pieces)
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
    """`rates(x, u)`, `outputs(x, u)` and `step(x, u)`, with the target, the weights and the rate limits, all in ranges.

    `u` has an entry for each of `taps`, which are (name, dead time). Without loads and `delay()`, these are the inputs.
    `smooth` rounds off kinks and infinite slopes, which the peers' solvers cannot take.
    """

    def __init__(self, config: Config, smooth: float = 1e-6) -> None:
        self.config, self.n, self.m = config, len(config.states), len(config.inputs)
        self.low = np.array([signal.min for signal in config.signals])
        self.span = np.array([signal.span for signal in config.signals])
        x = casadi.SX.sym("x", self.n)
        reader = _Reader(config, {s.name: s.min + s.span * x[i] for i, s in enumerate(config.states)}, smooth)
        rates = [reader.read(config.equations.tree(f"{state.key}.rate")) / state.span for state in config.states]
        outputs = [(reader.read(output.name) - output.min) / output.span for output in config.outputs]
        for name in reader.delays.keys() - {name for name, _ in reader.taps}:
            reader.tap(name)
        self.taps = sorted(reader.taps, key=lambda tap: (list(reader.delays).index(tap[0]), tap[1]))
        u = casadi.vertcat(*(reader.taps[tap] for tap in self.taps))
        self.rates = casadi.Function("rates", [x, u], [casadi.cse(casadi.vertcat(*rates))])
        self.outputs = casadi.Function("outputs", [x, u], [casadi.vertcat(casadi.SX(0, 1), *outputs)])
        self.initial = (np.array([signal.initial for signal in config.signals]) - self.low) / self.span
        self.weights = np.array([state.weight for state in config.states])
        self.moves = np.array([(s.max_rate or math.inf) * config.sample_time / s.span for s in config.inputs])

    @cached_property
    def target(self) -> np.ndarray:
        return (np.array(list(Controller(self.config).equilibrium.values())) - self.low) / self.span

    def step(self, substeps: int = 1) -> casadi.Function:
        """One sample of Runge-Kutta's classical method."""
        start, u = casadi.SX.sym("x", self.n), casadi.SX.sym("u", len(self.taps))
        x, h = start, self.config.sample_time / substeps
        for _ in range(substeps):
            k1 = self.rates(x, u)
            k2 = self.rates(x + h / 2 * k1, u)
            k3 = self.rates(x + h / 2 * k2, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.rates(x + h * k3, u))
        return casadi.Function("step", [start, u], [x])

    def linear_step(self) -> tuple[np.ndarray, np.ndarray]:
        """Φ and Γ at the target, without the dead times."""
        size, names = self.n + self.m, [signal.name for signal in self.config.signals]
        z = casadi.SX.sym("z", len(names))
        rates = self.rates(z[: self.n], z[[names.index(name) for name, _ in self.taps]])
        jacobian = casadi.Function("j", [z], [casadi.jacobian(rates, z[:size])])(self.target)
        top = expm(np.vstack([jacobian.full(), np.zeros((self.m, size))]) * self.config.sample_time)
        return top[: self.n, : self.n], top[: self.n, self.n :]

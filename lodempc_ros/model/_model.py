"""A rig's equations as machine code, with the scales that make its numbers comparable."""

import ctypes
import math
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._expression import Tree, parse
from ..native._link import link
from ..native._workspace import Routine, Workspace

_ROOT_FLOOR = 1e-5  # of a radicand's usual size: the slope is exact down to 3 µm in a 0.6 m tank
_PROBES = 64


class Model(Workspace):
    """x' = f(x, u). `z` is the states followed by the inputs; scaled, 0 is a signal's `min` and 1 its `max`.

    Attributes:
        rate_scale: the usual size of each scaled rate.
        floors: 1 for a state that the equations keep from falling below zero, such as a level, else 0.
        bounded_below: 0 where such a floor is the lower limit, which then needs no guarding, else 1.
    """

    def __init__(self, config: Config, *, plant: bool = False) -> None:
        """The controller's model or, with `plant`, the simulator's."""
        self.config = config
        self.n, self.m = len(config.states), len(config.inputs)
        self.names = [signal.name for signal in config.signals]
        constants = {**config.constants, **(config.section("plant.constants") if plant else {})}
        self._constant_names = list(constants)
        self._rate_keys = [
            f"plant.rates.{s.name}" if plant and config[f"plant.rates.{s.name}"] else f"system.states.{s.name}.rate"
            for s in config.states
        ]
        trees = [parse(config[key], [*constants, *self.names]) for key in self._rate_keys]
        roots = list(dict.fromkeys(root for tree in trees for root in _roots(tree)))
        self.rates, self.jacobian, radicands = _compile(trees, self.names, self._constant_names, roots)
        self.low = np.array([signal.min for signal in config.signals])
        self.span = np.array([signal.span for signal in config.signals])
        self.initial = np.array([signal.initial for signal in config.signals])
        self.jacobian_scale = self.span / self.span[: self.n, None]
        self.parameters = np.array([*constants.values(), *[0.0] * len(roots), 0.0])
        probes = self.unscale(spread(_PROBES, len(self.names)))
        sizes = _usual_size(self._evaluate(radicands, probes, len(roots)))
        self.parameters[len(constants) : -1] = _ROOT_FLOOR * sizes
        rates = self._evaluate(self.rates, probes, self.n)
        self._require_finite(rates)
        self.rate_scale = _usual_size(rates / self.span[: self.n])
        self.floors = self._find_floors().astype(np.int64)
        self.bounded_below = 1 - self.floors * (self.low[: self.n] == 0)
        self.pack()

    def scale(self, z: Array) -> Array:
        """From the rig's units to ranges. A shorter last axis holds only the states."""
        return (z - self.low[: z.shape[-1]]) / self.span[: z.shape[-1]]

    def unscale(self, z: Array) -> Array:
        return self.low[: z.shape[-1]] + z * self.span[: z.shape[-1]]

    def set_constants(self, constants: Mapping[str, float]) -> None:
        for name, value in constants.items():
            self.parameters[self._constant_names.index(name)] = value

    def rates_at(self, z: Array) -> Array:
        """f(z), in the rig's units."""
        return self._evaluate(self.rates, np.array([z], dtype=float), self.n)[0]

    def linearise(self, z: Array, *, scaled: bool = False) -> tuple[Array, Array]:
        """The Jacobians A and B at `z`, which is in the rig's units. With `scaled`, they act on ranges."""
        jacobian = self._evaluate(self.jacobian, np.array([z], dtype=float), self.jacobian_scale.size)
        jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0).reshape(self.n, -1)
        if scaled:
            jacobian *= self.jacobian_scale
        return jacobian[:, : self.n], jacobian[:, self.n :]

    def _evaluate(self, routine: Routine, points: Array, size: int) -> Array:
        out = np.zeros((len(points), size))
        source, target, parameters = points.ctypes.data, out.ctypes.data, self.parameters.ctypes.data
        for row in range(len(points)):
            routine.call(source + 8 * row * points.shape[1], parameters, target + 8 * row * size)
        return out

    def _require_finite(self, rates: Array) -> None:
        for key, finite in zip(self._rate_keys, np.isfinite(rates).T, strict=True):
            if not finite.any():
                problem = "is infinite or undefined within the limits. Look for a division by zero or a huge power."
                raise self.config.error(key, problem)

    def _find_floors(self) -> Array:
        """The states whose rate at zero is never negative, and is zero once everything else is shut or empty.

        This must hold wherever the other states are, even outside their limits, unless they have floors themselves.
        """
        unit = spread(_PROBES, len(self.low))
        unit = np.vstack([unit, np.round(unit), np.zeros_like(self.low)])
        floors = self.low[: self.n] >= 0
        while True:
            loose = np.append(~floors, [False] * self.m)
            points = np.vstack([self.unscale(np.where(loose, 5 * unit - 2, unit)), np.minimum(self.low, 0.0)])
            kept = floors.copy()
            for index in np.flatnonzero(floors):
                rates = self._evaluate(self.rates, points * (np.arange(len(self.low)) != index), self.n)[:, index]
                kept[index] = (rates == 0).any() and not (rates < 0).any()
            if (kept == floors).all():
                return floors
            floors = kept


def spread(count: int, dimensions: int) -> Array:
    """Points spread over the unit cube, the same every time: multiples of the square roots of primes, modulo 1."""
    primes = [p for p in range(2, 8 * dimensions + 8) if all(p % q for q in range(2, math.isqrt(p) + 1))]
    return (0.5 + np.outer(np.arange(count), np.sqrt(primes[:dimensions]))) % 1.0


def linearise(model: Model, z: Array, rates: Array, jacobian: Array) -> None:
    """Kernel: the rates and the Jacobian [A | B] at `z`, all scaled. A slope that is not finite counts as 0."""
    raw = np.zeros(model.n + model.m)
    for j in range(len(raw)):
        raw[j] = model.low[j] + model.span[j] * z[j]
    model.rates(raw, model.parameters, rates)
    model.jacobian(raw, model.parameters, jacobian)
    for i in range(model.n):
        rates[i] /= model.span[i]
        for j in range(len(raw)):
            jacobian[i, j] = jacobian[i, j] * model.jacobian_scale[i, j] if math.isfinite(jacobian[i, j]) else 0.0


def _usual_size(values: Array) -> Array:
    """The median magnitude of each column's finite, non-zero entries, or 1 where there are none."""
    columns = (np.sort(column[np.isfinite(column) & (column > 0)]) for column in np.abs(values).T)
    return np.array([column[len(column) // 2] if len(column) else 1.0 for column in columns])


def _roots(tree: Tree) -> Iterator[Tree]:
    """The square roots, and the powers whose exponent is not a small whole number."""
    if isinstance(tree, tuple):
        operation, operands = tree
        exponent = operands[-1]
        whole = isinstance(exponent, float) and exponent.is_integer() and abs(exponent) <= 16
        if operation == "sqrt" or (operation == "power" and not whole):
            yield tree
        for operand in operands:
            yield from _roots(operand)


@cache
def _writer_source() -> str:
    return Path(__file__).with_name("_symbolic.py").read_text(encoding="utf-8")


def _compile(trees: list[Tree], signals: list[str], constants: list[str], roots: list[Tree]) -> list[Routine]:
    def write() -> str:
        from ._symbolic import write_ir  # SymPy takes half a second to import, and cached code does not need it

        return write_ir(trees, signals, constants, roots)

    address = link(repr((trees, signals, constants, roots, _writer_source())), write)
    signature = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 3)
    return [Routine(address(name), signature(address(name))) for name in ("rates", "jacobian", "radicands")]

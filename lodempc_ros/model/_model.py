"""A rig's equations as machine code, with the scales that make its numbers comparable."""

import ctypes
import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np

from .._types import Array
from ..config._config import Config
from ..native._linalg import ROUNDING
from ..native._link import link
from ..native._workspace import Routine, Workspace
from . import _ir
from ._program import Lowering
from ._system import System, read_system

_ROOT_FLOOR = 1e-5  # of a radicand's usual size: the slope is exact down to 3 µm in a 0.6 m tank
_PROBES = 64


class Model(Workspace):
    """x' = f(w) and y = h(w), for `n` states, `m` inputs, `l` loads and `p` outputs.

    `z` is these signals in that order. `w` is the states followed by `t` taps: a tap is an input or a load at one dead
    time. The first taps are each input and load at its shortest. Scaled, 0 is a signal's `min` and 1 its `max`.
    The machine code depends on the equations' structure alone.

    Attributes:
        tap_signal, tap_delay: each tap's index in `names`, and its dead time in seconds.
        row_signal, column_signal: that index for each rate and output, and for each entry of `w`.
        sources: a Jacobian times this has a column for each state, input and load, which is the sum over its taps.
        parameters: the independent constants in use, then the equations' distinct numbers, then the roots' floors.
        parameter_names: for each constant its name, and for each number "".
        rate_scale: the usual size of each scaled rate.
        floors: 1 for a state that the equations keep from falling below zero, such as a level, else 0.
        limits_at_levels: by signal, for its lower and its upper limit: 1 if it is an output that an input which is not
            continuous takes right there, but never beyond, as a relay does its power meter.
        bounded_below: by signal, 0 where such a floor or level is the lower limit, which then needs no guarding.
    """

    def __init__(self, config: Config, system: System | None = None) -> None:
        """The controller's model, unless another `system` is given."""
        self.config, self.sample_time, system = config, config.sample_time, system or read_system(config)
        signals = (*system.states, *config.inputs, *config.loads, *config.outputs)
        self.names = [signal.name for signal in signals]
        self.low = np.array([signal.min for signal in signals])
        self.span = np.array([signal.span for signal in signals])
        self.initial = np.array([signal.initial for signal in signals])
        lowering = Lowering(system, [output.name for output in config.outputs])
        self.n, self.m, self.l, self.p = map(len, (system.states, config.inputs, config.loads, config.outputs))
        self.t, self.first_output = len(lowering.taps), len(signals) - self.p
        self.tap_signal = np.array([self.names.index(name) for name, _ in lowering.taps], dtype=np.int64)
        self.tap_delay = np.array([seconds for _, seconds in lowering.taps])
        self.column_signal = columns = np.r_[: self.n, self.tap_signal]
        self.row_signal = rows = np.r_[: self.n, self.first_output : len(signals)]
        self.sources = np.eye(self.first_output)[columns]
        self.w_low, self.w_span, self.value_scale = self.low[columns], self.span[columns], 1 / self.span[rows]
        self.value_low = np.where(rows < self.n, 0.0, self.low[rows])
        self.jacobian_scale = self.w_span / self.span[rows, None]
        self._program = lowering.program
        self.values, self.jacobian, self.parameters = compile_equations(config, lowering, self.w_low, self.w_span)
        self.parameter_names = [*system.constants, *[""] * len(lowering.literals)]
        values = self.values_at(self.w_low + self.w_span * spread(_PROBES, len(columns)))
        self._require_finite(values, [system.keys[self.names[row]] for row in rows])
        self.rate_scale = _usual_size(values[:, : self.n] / self.span[: self.n])
        self.floors = self._find_floors().astype(np.int64)
        self.limits_at_levels, self.bounded_below = self._find_limits_at_levels(), np.ones(len(signals), dtype=np.int64)
        self.bounded_below[: self.n] = np.where(self.low[: self.n] == 0, 1 - self.floors, 1)
        self.bounded_below -= self.limits_at_levels[:, 0]
        self.pack()

    def scale(self, z: Array) -> Array:
        """From the rig's units to ranges. A shorter last axis holds only the first signals."""
        return (z - self.low[: z.shape[-1]]) / self.span[: z.shape[-1]]

    def unscale(self, z: Array) -> Array:
        return self.low[: z.shape[-1]] + z * self.span[: z.shape[-1]]

    def at_rest(self, z: Array) -> Array:
        """`w` while the inputs and loads keep their values in `z`, which may leave out the outputs. Scaled or not."""
        return np.asarray(z, dtype=float)[self.column_signal]

    def set_constants(self, constants: Mapping[str, float]) -> None:
        """Change the named parameters. Any other name has no effect."""
        for index, name in enumerate(self.parameter_names):
            if name in constants:
                self.parameters[index] = constants[name]

    def values_at(self, points: Array) -> Array:
        """The rates and then the outputs for each row `w`, all in the rig's units."""
        return _evaluate(self.values, self.parameters, np.ascontiguousarray(points, dtype=float), self.n + self.p)

    def sensitivity(self, parameters: list[int]) -> Routine:
        """As `jacobian`, but with respect to those parameters. OverflowError if that takes too many operations."""
        write_ir = partial(_ir.write_sensitivity, self._program, parameters)
        return _routines((self._program, parameters), write_ir, sensitivity=5)[0]

    def rates_at(self, z: Array) -> Array:
        """f with the inputs and loads at rest, in the rig's units."""
        return self.values_at(self.at_rest(z)[None])[0, : self.n]

    def jacobian_at(self, w: Array, parameters: Array | None = None) -> tuple[Array, Array]:
        """What the kernel `differentiate` gives, with everything scaled."""
        values, jacobian = self._differentiate(self.w_low + self.w_span * w, parameters, self.jacobian_scale)
        return (values - self.value_low) * self.value_scale, jacobian

    def linearise(self, z: Array, *, scaled: bool = False) -> tuple[Array, Array]:
        """The Jacobians A and B at `z`, which is in the rig's units. With `scaled`, they act on ranges.

        B has a column for each input, which is the sum over its taps.
        """
        scale = self.jacobian_scale if scaled else np.ones_like(self.jacobian_scale)
        jacobian = self._differentiate(self.at_rest(z), None, scale)[1][: self.n]
        return jacobian[:, : self.n], jacobian @ self.sources[:, self.n : self.n + self.m]

    def _differentiate(self, w: Array, parameters: Array | None, scale: Array) -> tuple[Array, Array]:
        values, jacobian = np.zeros(self.n + self.p), np.zeros(scale.shape)
        given = self.parameters if parameters is None else np.array(parameters, float).reshape(self.parameters.shape)
        self.jacobian(w, given, values, scale, jacobian)
        return values, jacobian

    def _require_finite(self, values: Array, keys: list[str]) -> None:
        for key, finite in zip(keys, np.isfinite(values).T, strict=True):
            if not finite.any():
                problem = "is infinite or undefined within the limits. Look for a division by zero or a huge power."
                raise self.config.error(key, problem)

    def _find_limits_at_levels(self) -> Array:
        """That must hold wherever the other signals are within their own limits."""
        config, found = self.config, np.zeros((len(self.names), 2), dtype=np.int64)
        discrete = {signal.name for signal in config.inputs if signal.is_discrete}
        if discrete and config.outputs:
            unit = spread(_PROBES, len(self.w_low))
            values = self.values_at(self.w_low + self.w_span * np.vstack([unit, np.round(unit)]))[:, self.n :]
            for i, (output, column) in enumerate(zip(config.outputs, values.T, strict=True), self.first_output):
                if discrete & config.equations.signals_in([output.name]):
                    found[i] = np.abs([column.min() - output.min, column.max() - output.max]) <= ROUNDING * output.span
        return found

    def _find_floors(self) -> Array:
        """The states whose rate at zero is never negative, and is zero once everything else is shut or empty.

        This must hold wherever the other states are, even outside their limits, unless they have floors themselves.
        """
        low, places = self.w_low, np.arange(len(self.w_low))
        unit = spread(_PROBES, len(low))
        unit = np.vstack([unit, np.round(unit), np.zeros_like(low)])
        own = places < len(self.config.states)  # the simulator's further states count as the inputs that they follow
        floors = own & (low >= 0)
        while True:
            points = np.vstack([low + self.w_span * np.where(own & ~floors, 5 * unit - 2, unit), np.minimum(low, 0.0)])
            kept = floors.copy()
            for index in np.flatnonzero(floors):
                rates = self.values_at(np.where(places == index, 0.0, points))[:, index]
                kept[index] = (rates == 0).any() and not (rates < 0).any()
            if (kept == floors).all():
                return floors[: self.n]
            floors = kept


def spread(count: int, dimensions: int) -> Array:
    """Points spread over the unit cube, the same every time: multiples of the square roots of primes, modulo 1."""
    primes = [p for p in range(2, 8 * dimensions + 8) if all(p % q for q in range(2, math.isqrt(p) + 1))]
    return (0.5 + np.outer(np.arange(count), np.sqrt(primes[:dimensions]))) % 1.0


def _evaluate(routine: Routine, parameters: Array, points: Array, size: int) -> Array:
    out = np.zeros((len(points), size))
    source, target, numbers = points.ctypes.data, out.ctypes.data, parameters.ctypes.data
    for row in range(len(points)):
        routine.call(source + 8 * row * points.shape[1], numbers, target + 8 * row * size)
    return out


def differentiate(model: Model, parameters: Array, w: Array, values: Array, jacobian: Array) -> None:
    """Kernel: the rates and outputs at `w`, and their Jacobian, all scaled. A slope that is not finite counts as 0."""
    raw = np.zeros(model.n + model.t)
    for j in range(len(raw)):
        raw[j] = model.w_low[j] + model.w_span[j] * w[j]
    model.jacobian(raw, parameters, values, model.jacobian_scale, jacobian)
    for i in range(model.n + model.p):
        values[i] = (values[i] - model.value_low[i]) * model.value_scale[i]


def copy_states(model: Model, out: Array, source: Array) -> None:
    """Kernel: the first n entries or rows. The states come first in every vector, whatever follows them."""
    for i in range(model.n):
        out[i] = source[i]


def excess_over_limits(model: Model, signal: int, value: float) -> float:
    """Kernel: in ranges. Within them, it is minus the distance to the nearer one."""
    return max(value - 1.0, -value) if has_lower_limit(model, signal) else value - 1.0


def has_lower_limit(model: Model, signal: int) -> bool:
    """Kernel: false for a signal that the equations keep above its `min` by themselves, as in an empty tank."""
    return model.bounded_below[signal] > 0


def _usual_size(values: Array) -> Array:
    """The median magnitude of each column's finite, non-zero entries, or 1 where there are none."""
    columns = (np.sort(column[np.isfinite(column) & (column > 0)]) for column in np.abs(values).T)
    return np.array([column[len(column) // 2] if len(column) else 1.0 for column in columns])


@cache
def _writer_source() -> str:
    return Path(_ir.__file__).read_text(encoding="utf-8")


def compile_equations(config: Config, lowering: Lowering, low: Array, span: Array) -> tuple[Routine, Routine, Array]:
    """The routines `values` and `jacobian`, and their parameters, for variables with those limits.

    The last parameters are the roots' floors: for each, the radicand below which its slope stops growing.
    """
    program, roots = lowering.program, len(lowering.program.radicands)
    try:
        routines = _routines(program, partial(_ir.write_ir, program), values=3, jacobian=5, radicands=3)
    except OverflowError:
        problem = f"the equations and their slopes need more than {_ir.MAX_INSTRUCTIONS} operations"
        raise config.error("system", f"{problem}, which is the limit. Simplify them.") from None
    parameters, probes = np.array([*lowering.numbers, *[0.0] * roots]), low + span * spread(_PROBES, len(low))
    values, jacobian, radicands = routines
    parameters[program.first_floor :] = _ROOT_FLOOR * _usual_size(_evaluate(radicands, parameters, probes, roots))
    return values, jacobian, parameters


def _routines(identity: object, write_ir: Callable[[], str], **arguments: int) -> list[Routine]:
    """The module's functions of those names, each with so many arguments."""
    address = link(repr((identity, _writer_source())), write_ir)
    return [
        Routine(address(name), ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * count)(address(name)), name, write_ir)
        for name, count in arguments.items()
    ]

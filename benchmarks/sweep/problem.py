"""Draws a problem: a rig, a move, a sample time, limits and sensors."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from .model import Model
from .rig import Draw, Family, Rig


@dataclass(frozen=True)
class OperatingPoint:
    states: np.ndarray
    inputs: np.ndarray
    signals: np.ndarray


@dataclass(frozen=True)
class Problem:
    rig: Rig
    entropy: int  # seeds all that is random about the problem
    start: OperatingPoint
    goal: OperatingPoint
    time_scale: float
    sample_time: float
    substeps: int
    samples: int  # of the task `step`
    low: np.ndarray
    high: np.ndarray
    unmeasured: tuple[str, ...]

    @property
    def move(self) -> float:
        return float(np.abs(self.goal.signals - self.start.signals)[self.rig.rows].max())

    @property
    def max_steps(self) -> np.ndarray:
        """How far each input may move in a sample."""
        rates = [self.rig.max_rates.get(name, math.inf) / (high - low) for name, (low, high) in self.rig.inputs.items()]
        return self.sample_time * np.array(rates)

    def delay(self, name: str) -> int:
        """The stated dead time of an input or a sensor, in samples."""
        return round(self.rig.dead_times.get(name, 0) / self.sample_time)


def draw_problem(family: Family, seed: int) -> Problem:
    entropy = zlib.crc32(f"{family.__name__}{seed}".encode())
    rng = np.random.default_rng(entropy)

    def draw(low: float, high: float) -> float:
        return _rounded(math.exp(rng.uniform(math.log(low), math.log(high))), 3)

    rig = family(draw)
    model, n = Model(rig), len(rig.states)
    if rig.self_regulating:
        ends = [_equilibrium(rig, model, inputs) for inputs in _draw_inputs(rig, rng)]
    else:
        ends = [_trim(rig, model, setpoint) for setpoint in rig.setpoints]
    start, goal = ends if rng.random() < 0.7 else ends[::-1]

    poles = np.abs([np.linalg.eigvals(model.linearise(end.states, end.inputs)[1][:n, :n]) for end in ends])
    time_scale = rig.time_scale or 1 / poles.min()
    sample_time = _rounded(min(time_scale / draw(20, 100), 6 / max(poles.max(), 1e-12)), 2)
    substeps = max(2, math.ceil(1.5 * poles.max() * sample_time))
    samples = min(int(6 * time_scale / sample_time), 600)

    if rig.self_regulating:
        _, response = model.discretise(sample_time, substeps).mapaccum(samples)(start.states, goal.inputs)
        limits = _draw_limits(rig, np.column_stack([start.signals, goal.signals, response.full()]), draw) | rig.limits
    else:
        limits = rig.limits
    low, high = np.array([limits[name] for name in rig.signals], float).T
    unmeasured = rig.unmeasured + (rig.optional_sensors if rng.random() < 0.5 else ())
    return Problem(rig, entropy, start, goal, time_scale, sample_time, substeps, samples, low, high, unmeasured)


def _rounded(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def _draw_inputs(rig: Rig, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    low, high = rig.operating_range
    distance = (high - low) * rng.uniform(0.35, 1, len(rig.inputs))
    lower = low + (high - low - distance) * rng.random(len(rig.inputs))
    return lower, lower + distance


def _guess(rig: Rig) -> np.ndarray:
    return np.array([guess for _, guess in rig.states.values()], float)


def _equilibrium(rig: Rig, model: Model, u: np.ndarray) -> OperatingPoint:
    """By pseudo-transient continuation, which ends at a stable equilibrium where Newton's method may not."""
    x, n = _guess(rig), len(rig.states)
    first_step = 0.1 / np.abs(model.linearise(x, u)[1][:n, :n]).max()
    for h in first_step * 1.1 ** np.arange(300):
        values, jacobian = model.linearise(x, u)
        x = x + np.linalg.solve(np.eye(n) / h - jacobian[:n, :n], values[:n])
    return OperatingPoint(x, u, model.linearise(x, u)[0][n:])


def _trim(rig: Rig, model: Model, setpoint: float) -> OperatingPoint:
    """By Newton's method: the point at the setpoint where all states but the drifting ones stand still."""
    n, (row,) = len(rig.states), rig.rows
    steady = [i for i, name in enumerate(rig.states) if name not in rig.drifting]
    equations, unknowns = [*steady, n + row], [*steady, n]
    point = np.append(_guess(rig), 0.5)
    for _ in range(50):
        values, jacobian = model.linearise(point[:n], point[n:])
        residual = np.append(values[steady], values[n + row] - setpoint)
        point[unknowns] -= np.linalg.solve(jacobian[np.ix_(equations, unknowns)], residual)
    if not (0 < point[n] < 1 and np.allclose(residual, 0)):
        raise ArithmeticError(f"no input within its limits holds {rig.referenced[0]} at {setpoint}")
    return OperatingPoint(point[:n], point[n:], values[n:])


def _draw_limits(rig: Rig, response: np.ndarray, draw: Draw) -> dict[str, tuple[float, float]]:
    """`response` has a row for each signal: its two equilibria, and then its step response."""
    below, above = (
        [draw(0.4, 0.8) if name in rig.tight + rig.binding else draw(0.6, 3) for name in rig.signals] for _ in range(2)
    )
    limits = {}
    for name, values, room_below, room_above in zip(rig.signals, response, below, above, strict=True):
        least, most = values.min(), values.max()
        extent = max(most - least, 0.1 * np.abs(values).max())
        if name in rig.binding:
            least, most = sorted(values[:2])
            extent = max(values.max() - most, least - values.min())
        low, high = _rounded(least - room_below * extent, 4), _rounded(most + room_above * extent, 4)
        never_negative = least > 0 and name not in rig.tight + rig.binding
        limits[name] = (max(low, 0.0) if never_negative else low, high)
    return limits

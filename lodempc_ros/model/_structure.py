"""What drives what in a rig, and its linearisation with every signal as a row. All values are in ranges."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..config._config import Config
from ..native._linalg import ROUNDING, TINY
from ._linear import unreached_modes
from ._model import Model, spread

_PROBES = 32


@dataclass(frozen=True)
class LinearSystem:
    """x' = a x + b u, and signals = c x + d u. Dead times are left out."""

    a: Array
    b: Array
    c: Array
    d: Array


def linear_system(model: Model, signals: Array) -> LinearSystem:
    n, m = model.n, model.m
    jacobian = (model.jacobian_at(model.at_rest(signals))[1] @ model.sources)[:, : n + m]
    rows = np.vstack([np.eye(model.first_output, n + m), jacobian[n:]])
    return LinearSystem(jacobian[:n, :n], jacobian[:n, n:], rows[:, :n], rows[:, n:])


def find_loops(system: LinearSystem) -> Array:
    """By signal, the first signal of its loop. The signals of two loops have no effect on each other."""
    (count, n), m = system.c.shape, system.b.shape[1]
    linked = np.eye(count, dtype=bool)
    linked[:, : n + m] |= np.hstack([system.c, system.d]) != 0
    linked[:n, : n + m] |= np.hstack([system.a, system.b]) != 0
    return np.argmax(np.linalg.matrix_power(linked | linked.T, count), axis=1).astype(np.int64)


def idle_range(model: Model) -> Array:
    """Each signal's least and most from `initial` on with the inputs at `safe`, by ever longer implicit steps."""
    n, signals = model.n, model.scale(model.initial)
    signals[n : n + model.m] = [(signal.safe - signal.min) / signal.span for signal in model.config.inputs]
    visited, floors = [signals.copy()], np.where(model.floors, -model.low[:n] / model.span[:n], -np.inf)
    for step in model.config.sample_time * 1.5 ** np.arange(30):
        values, jacobian = model.jacobian_at(model.at_rest(signals))
        if not np.abs(values).max() < 1e6 or np.abs(signals).max() > 1e2:
            break
        signals[model.first_output :] = values[n:]
        visited.append(signals.copy())
        move = np.linalg.lstsq(np.eye(n) / step - jacobian[:n, :n], values[:n], rcond=None)[0]
        signals[:n] = np.maximum(signals[:n] + move, floors)
    return np.array([np.min(visited, axis=0), np.max(visited, axis=0)])


class Structure:
    """Read off the equations at points that are spread over the limits.

    Attributes:
        probes, values, jacobians: those points, as states and taps, and the linearisation at each.
        fastest: each state's greatest speed there.
        one_way: the states that only grow or only run down.
    """

    def __init__(self, model: Model) -> None:
        self._model, n = model, model.n
        self.probes = spread(_PROBES, n + model.t)
        self.values, self.jacobians = map(np.array, zip(*map(model.jacobian_at, self.probes), strict=True))
        rates = np.where(np.isfinite(self.values), self.values, 0.0)[:, :n]
        self.fastest = np.abs(rates).max(axis=0)
        self.one_way = (rates > 0).any(axis=0) != (rates < 0).any(axis=0)
        drives = np.abs(self.jacobians).max(axis=0) @ model.sources > 0
        size = len(model.names)
        self._steps = np.full((size, size), np.inf)  # the fewest equations from one signal to another
        self._steps[: model.first_output, model.row_signal] = np.where(drives.T, 1.0, np.inf)
        np.fill_diagonal(self._steps, 0.0)
        for via in range(n):
            self._steps = np.minimum(self._steps, self._steps[:, via, None] + self._steps[via])

    def followers(self, referenced: Collection[int]) -> Array:
        """The states that lie on no shortest path from an input to a referenced signal, and so merely follow."""
        n, m, ends = self._model.n, self._model.m, list(referenced)
        direct = self._steps[n : n + m, None, ends]
        through = self._steps[n : n + m, :n, None] + self._steps[:n, ends]
        return ~((through == direct) & np.isfinite(direct)).any(axis=(0, 2)) & ~np.isin(np.arange(n), ends)


def undetectable_without(config: Config, system: LinearSystem, lost: Collection[str]) -> str:
    """The label of a state that does not settle by itself, and that only the `lost` sensors show; empty if none."""

    def unseen(sensors: Collection[str]) -> list[int]:
        rows = system.c[[signal.name in sensors for signal in config.signals]]
        return [states[0] for pole, states in unreached_modes(system.a.T, rows.T) if pole.real >= 0]

    sensors = {sensor.name for sensor in config.sensors}
    anyway, now = unseen(sensors), unseen(sensors - set(lost))
    return config.states[max(now, key=lambda state: state not in anyway)].label if len(now) > len(anyway) else ""


def separable_disturbances(model: Model, system: LinearSystem, sensors: Array, rows: Iterable[int]) -> list[int]:
    """Which of these rates and outputs get a disturbance: as many as the sensors can tell apart, driven rates first.

    That is the condition for offset-free tracking: each adds to the rank of the matrix [A, B_d; C, C_d].
    """
    n, first_output, rows = model.n, model.first_output, set(rows)
    if np.isin(np.arange(n), sensors).all() and len(sensors) == n and rows >= set(range(n)):
        return list(range(n))
    sizes = np.abs(system.a).max(axis=1, keepdims=True) + TINY
    columns, chosen = np.vstack([system.a / sizes, system.c[sensors]]), list[int]()
    places = {i: i for i in sorted(range(n), key=lambda i: (not system.b[i].any(), i not in sensors))}
    places |= {n + int(signal) - first_output: n + k for k, signal in enumerate(sensors) if signal >= first_output}
    for row, place in places.items():
        wider = np.column_stack([columns, np.eye(len(columns))[place]])
        adds_rank = np.linalg.matrix_rank(wider, tol=ROUNDING) > np.linalg.matrix_rank(columns, tol=ROUNDING)
        if adds_rank and row in rows and len(chosen) < len(sensors):
            columns = wider
            chosen.append(row)
    return sorted(chosen)

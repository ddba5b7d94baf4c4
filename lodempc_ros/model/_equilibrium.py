"""The equilibrium at which the referenced signals have their values."""

import math
from collections.abc import Mapping

import numpy as np

from .._types import Array
from ..native._kernel import compile_kernels
from ..native._linalg import solve
from ..native._workspace import Workspace
from ._model import Model, linearise, spread

_TOLERANCE = 1e-6  # of a range: how far outside its limits an equilibrium may lie
_RESIDUAL = 1e-6  # of a rate's usual size
_DISTINCT = 1e-3  # of a range
_STARTS = 32
_FAR = 1e3  # ranges beyond the limits, where a search only serves to explain a refusal


class SteadyState(Workspace):
    """Newton's method on f(z) + disturbance = 0 with z[chosen] = goal, all scaled.

    Attributes:
        settle: runs it, and says whether `point` ends within the limits.
        sensitivity: how `point` moves with `goal`.
        residual: the largest remaining error, in usual rates or ranges.
    """

    def __init__(self, model: Model, iterations: int, tolerance: float) -> None:
        self.model = model
        size = model.n + model.m
        self.iterations, self.tolerance = np.array([iterations], dtype=np.int64), tolerance  # no constants of the code
        self.chosen = np.zeros(model.m, dtype=np.int64)
        self.goal = np.zeros(model.m)
        self.disturbance = np.zeros(model.n)
        self.point = np.zeros(size)
        self.sensitivity = np.zeros((size, model.m))
        self.residual = np.zeros(1)
        self.reach = np.zeros(1)  # how many ranges beyond the limits the search may go
        self.pack()
        (self.settle,) = compile_kernels(self, _settle)


class Equilibria:
    """Finds a model's equilibria, or says why it cannot."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._newton = SteadyState(model, iterations=200, tolerance=1e-13)

    def find(self, reference: Mapping[str, float], near: Array | None = None, key: str = "reference") -> Array:
        """States and inputs at rest, in the rig's units.

        With `near`, an equilibrium on its branch is taken without a search for others.

        Raises:
            ConfigError: there is none within the limits, or more than one. It names `key`.
        """
        model, newton = self._model, self._newton
        newton.chosen[:] = [model.names.index(name) for name in reference]
        newton.goal[:] = (np.array(list(reference.values())) - model.low[newton.chosen]) / model.span[newton.chosen]
        found = [] if near is None else self._search(model.scale(near)[None], 0.0)
        if not found:
            initial = model.scale(model.initial)
            found = self._solve_from(np.vstack([initial, spread(_STARTS, len(initial))]), reference, key)
        point = model.unscale(found[0])
        point[newton.chosen] = list(reference.values())
        return point

    def _solve_from(self, starts: Array, reference: Mapping[str, float], key: str) -> list[Array]:
        model = self._model
        found = self._search(starts, 0.0)
        outside = [] if found else self._search(starts, _FAR)
        found += [np.clip(z, 0, 1) for z in outside if _excess(z).max() <= _TOLERANCE]
        wanted = ", ".join(f"{name} = {value:g}" for name, value in reference.items())
        if len(found) > 1:
            index = int(np.argmax(np.abs(found[0] - found[1])))
            values = " and at ".join(f"{model.names[index]} = {model.unscale(z)[index]:.6g}" for z in found[:2])
            remedy = "Narrow the limits, or reference another signal."
            raise model.config.error(key, f"{wanted} is ambiguous: there are equilibria at {values}. {remedy}")
        if found:
            return found
        if not outside:
            remedy = "Check the equations, or reference a signal that the inputs can hold."
            raise model.config.error(key, f"found no equilibrium with {wanted}. {remedy}")
        nearest = min(outside, key=lambda z: _excess(z).max())
        index = int(np.argmax(_excess(nearest)))
        signal = model.config.signals[index]
        raise model.config.error(
            key,
            f"{wanted} is unreachable: its equilibrium needs {signal.name} = {model.unscale(nearest)[index]:.6g}, "
            f"outside the limits {signal.min:g} to {signal.max:g}. Change the reference or the limits.",
        )

    def _search(self, starts: Array, reach: float) -> list[Array]:
        """The distinct equilibria that Newton's method finds from the starts, the most exact of each."""
        newton, results = self._newton, []
        newton.reach[0] = reach
        for start in starts:
            newton.point[:] = start
            newton.settle()
            if newton.residual[0] <= _RESIDUAL:
                results.append((newton.residual[0], newton.point.copy()))
        found: list[Array] = []
        for _, point in sorted(results, key=lambda result: result[0]):
            if all(np.abs(point - other).max() > _DISTINCT for other in found):
                found.append(point)
        return found


def _excess(z: Array) -> Array:
    return np.maximum(-z, z - 1)


def _settle(w: SteadyState) -> int:
    """Newton steps from `w.point` until one is below the tolerance, each halved until it lowers the error.

    Gives 1 if it ends within the limits.
    """
    model, n, m = w.model, w.model.n, w.model.m
    errors, jacobian = np.zeros(n), np.zeros((n, n + m))
    matrix, right, start = np.zeros((n + m, n + m)), np.zeros((n + m, m + 1)), np.zeros(n + m)
    error = _measure(w, errors, jacobian)
    for _ in range(w.iterations[0]):
        matrix[:], right[:] = 0.0, 0.0
        for i in range(n):
            right[i, m] = -errors[i]
            for j in range(n + m):
                matrix[i, j] = jacobian[i, j] / model.rate_scale[i]
        for j in range(m):
            matrix[n + j, w.chosen[j]], right[n + j, j] = 1.0, 1.0
        solve(matrix, right)
        size = 0.0
        for i in range(n + m):
            size = max(size, abs(right[i, m]))
            for j in range(m):
                w.sensitivity[i, j] = right[i, j]
        start[:] = w.point
        before, share = error, 1.0
        for _halving in range(30):
            for i in range(n + m):
                w.point[i] = min(max(start[i] + share * right[i, m], -w.reach[0]), 1.0 + w.reach[0])
            error = _measure(w, errors, jacobian)
            if error <= (1.0 - 0.5 * share) * before or share * size < 1e-15:
                break
            share *= 0.5
        if not error < before:
            w.point[:] = start
            error = before
            break
        if size < w.tolerance:
            break
    w.residual[0] = math.sqrt(error)
    for i in range(n + m):
        if abs(w.point[i] - 0.5) > 0.5 + _TOLERANCE:
            return 0
    return 1


def _measure(w: SteadyState, errors: Array, jacobian: Array) -> float:
    for j in range(len(w.goal)):
        w.point[w.chosen[j]] = w.goal[j]
    linearise(w.model, w.point, errors, jacobian)
    total = 0.0
    for i in range(len(errors)):
        errors[i] = (errors[i] + w.disturbance[i]) / w.model.rate_scale[i]
        total += errors[i] * errors[i]
    return total if math.isfinite(total) else 1e300

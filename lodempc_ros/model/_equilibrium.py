"""Where the file's model rests for a reference, or why it cannot."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError
from ..config._schedule import Band
from ..native._kernel import compile_kernels
from ..native._linalg import ROUNDING
from ._batch import soonest_arrival
from ._compromise import compromise
from ._corrected import CorrectedModel
from ._linear import reachable_basis, unreached_modes
from ._model import Model, spread
from ._priorities import has_spare_inputs, preferred_inputs, reference_ranks
from ._steady import TANGENT, TOLERANCE, UNLIMITED, SteadyState, settle
from ._structure import Structure, linear_system

RESIDUAL = 1e-6  # of a rate's usual size
DISTINCT = 1e-3  # of a range
REACH_OF_DESCENT = 2.0  # ranges beyond the limits, on the way to the best point
_STARTS = 32
_PACE = 0.25  # of the way to the least use, in each step of a search
_FAR = 1e3  # ranges beyond the limits, where a search only serves to explain a refusal


@dataclass(frozen=True)
class OperatingPoint:
    """A reference and its point of rest, by signal and in ranges. The arrays are those of `SteadyState`.

    Attributes:
        square: there is one value for each input and no state drifts, so the point is the one equilibrium.
        duration: if the point is the end of a batch, the seconds that it takes to get there.
    """

    point: Array
    low: Array
    high: Array
    weight: Array
    ranks: Array
    is_preferred: Array
    chosen: Array
    drifting: Array
    square: bool
    duration: float = 0.0

    @property
    def referenced(self) -> Array:
        return np.flatnonzero(self.weight)

    def may_miss(self, inputs: int) -> bool:
        """Whether the setpoints are too many for all to be met."""
        return len(self.referenced) > max(inputs, int((self.low == self.high).sum()) - 1, 1)

    def uses_least(self, config: Config) -> bool:
        """Whether spare inputs are used as little as they can be. A cost, or a batch's end point, decides otherwise."""
        return has_spare_inputs(config, self.referenced) and config.cost is None and not self.duration

    def load_into(self, steady: SteadyState, pace: float = _PACE) -> None:
        for name in ("point", "low", "high", "weight", "ranks", "is_preferred", "chosen", "drifting"):
            getattr(steady, name)[:] = getattr(self, name)
        steady.pace[0] = pace if self.uses_least(steady.model.config) else 0.0
        steady.is_ranked[0] = steady.pace[0] > 0 or self.ranks.max() > 0 or steady.limit_ranks.max() > 1
        steady.goal[:], steady.anchor[:] = self.point[self.chosen], self.point
        if not self.square:
            model, system = steady.model, linear_system(steady.model, self.point)
            rates = np.hstack([system.a, system.b]) / model.rate_scale[:, None]
            steady.chosen[:] = TANGENT
            rates[self.drifting] = np.eye(*rates.shape)[self.drifting]
            steady.tangents[:] = np.linalg.svd(rates)[2][model.n :]


class Equilibria:
    """Finds a model's points of rest."""

    def __init__(self, model: Model) -> None:
        self._model, self.structure = model, Structure(model)
        self._steady = SteadyState(CorrectedModel(model))
        self._settle, self._improve = compile_kernels(self._steady, settle_fully, improve)

    def find(
        self, reference: Mapping[str, float | Band], near: Array | None = None, key: str = "reference"
    ) -> OperatingPoint:
        """The point at which the referenced signals have their values, or lie in their bands.

        With `near`, a point on its branch, and with its loads, is taken without a search for others. In a batch,
        some states only grow or run down. The states that merely follow then count as drifting too.

        Raises:
            ConfigError: there is none within the limits, or more than one. It names `key`.
        """
        target = self.unsolved(reference, self._model.scale(self._model.initial) if near is None else near)
        followers, one_way = self.structure.followers(target.referenced), self.structure.one_way
        if (followers & one_way).any():
            target = replace(target, drifting=followers, square=False)
        try:
            return self._solve(target, near is not None, key)
        except ConfigError:
            is_end_point = one_way[~followers].all() and (~followers).any()
            if is_end_point and (arrival := soonest_arrival(self._model, target.point, target.low, target.high)):
                point, duration = arrival
                return replace(target, point=point, drifting=followers | one_way, square=False, duration=duration)
            if not (one_way & ~followers).any() or self._can_rest(target):
                raise
            return self._solve(replace(target, drifting=followers | one_way, square=False), near is not None, key)

    def follow(self, target: OperatingPoint, reference: Mapping[str, float | Band], near: Array) -> Array:
        """As `find`, for the same signals, quickly and without complaint: where it fails, `near` stands in."""
        wanted = self.unsolved(reference, near)
        replace(wanted, drifting=target.drifting, square=target.square and wanted.square).load_into(self._steady)
        self._steady.reach[0], self._steady.goal[:] = REACH_OF_DESCENT, wanted.low[wanted.chosen]
        (self._settle if target.square and wanted.square else self._improve)()
        point = np.where(np.abs(self._steady.point) < ROUNDING, 0.0, self._steady.point)  # as an idle input's is
        return point if self._steady.residual[0] <= RESIDUAL else near

    def unsolved(self, reference: Mapping[str, float | Band], start: Array) -> OperatingPoint:
        """A target that is not solved: its point is `start`."""
        model, size = self._model, len(start)
        low, high, weight = np.full(size, -UNLIMITED), np.full(size, UNLIMITED), np.zeros(size)
        indices = [model.names.index(name) for name in reference]
        for index, setpoint in zip(indices, reference.values(), strict=True):
            edges = (np.broadcast_to(setpoint, 2) - model.low[index]) / model.span[index]
            low[index], high[index] = np.clip(edges, -UNLIMITED, UNLIMITED)
            weight[index] = getattr(model.config.signals[index], "weight", 1.0) if len(indices) > model.m else 1.0
        weight[indices] = np.maximum(weight[indices] / (weight.max() or 1.0), 1e-4)
        square = len(indices) == model.m and bool((low == high)[indices].all())
        chosen = np.array(indices) if square else np.arange(model.n, model.n + model.m)
        order = reference_ranks(model.config, indices), preferred_inputs(model.config, indices)
        return OperatingPoint(start, low, high, weight, *order, chosen, np.zeros(model.n, dtype=bool), square)

    def starts(self, target: OperatingPoint) -> Array:
        """The target's own point, and then others that are spread over the limits."""
        model = self._model
        starts = np.vstack([target.point, spread(_STARTS, len(target.point))])
        fixed = np.r_[np.flatnonzero(target.drifting), model.n + model.m : model.first_output]
        starts[:, fixed] = target.point[fixed]
        return starts

    def _can_rest(self, target: OperatingPoint) -> bool:
        """Whether the rig rests anywhere but where its referenced signals have run down."""
        points = (self._descend(target, start) for start in self.starts(target)[:8])
        return any(each and _excess(each.point).max() < 1e-3 < each.point[target.referenced].min() for each in points)

    def _solve(self, target: OperatingPoint, nearby: bool, key: str) -> OperatingPoint:
        if not target.square:
            return self._nearest(target, key)
        starts = self.starts(target)
        found = (self._search(target, starts[:1], 0.0) if nearby else []) or self._search(target, starts, 0.0)
        outside = [] if found else self._search(target, starts, _FAR)
        found += [np.clip(z, 0, 1) for z in outside if _excess(z).max() <= TOLERANCE]
        outside += [z for z in found if _excess(z).max() > TOLERANCE]  # by an output, which no search is kept within
        found = [z for z in found if _excess(z).max() <= TOLERANCE]
        if not found and target.ranks.max() > 0:  # the lower rank may give way
            with contextlib.suppress(ConfigError):
                return self._nearest(replace(target, square=False), key)
        if not found:
            raise self._refusal(target, outside, key)
        self._require_steerable(target, found[0], key)
        if len(found) > 1:
            model = self._model
            index = int(np.argmax(np.abs(found[0] - found[1])))
            values = " and at ".join(self._describe(z, index) for z in found[:2])
            problem = f"{self._words(target)} is ambiguous: there are equilibria at {values}."
            raise model.config.error(key, f"{problem} Narrow the limits, or reference another signal.")
        return replace(target, point=found[0])

    def _search(self, target: OperatingPoint, starts: Array, reach: float) -> list[Array]:
        """The distinct equilibria that Newton's method finds from the starts, the most exact of each."""
        steady, results = self._steady, []
        target.load_into(steady)
        steady.reach[0], steady.goal[:] = reach, target.low[target.chosen]
        for start in starts:
            steady.point[:] = start
            self._settle()
            if steady.residual[0] <= RESIDUAL:
                results.append((steady.residual[0], steady.point.copy()))
        found: list[Array] = []
        for _, point in sorted(results, key=lambda result: result[0]):
            if all(np.abs(point - other).max() > DISTINCT for other in found):
                found.append(point)
        return found

    def _nearest(self, target: OperatingPoint, key: str) -> OperatingPoint:
        """The first point that meets every setpoint of the first rank, or the best if those outnumber the inputs."""
        may_miss, is_first = target.may_miss(self._model.m), target.ranks == 0
        is_compromise = may_miss and (target.ranks.max() == 0 or is_first.sum() > self._model.m)
        best, least = None, np.inf
        for start in self.starts(target):
            found = self._descend(target, start)
            if found is None or _excess(found.point).max() > 1e-3:
                continue
            missed = np.abs(found.point - np.clip(found.point, target.low, target.high))
            missed[np.flatnonzero(target.drifting)] = 0.0
            missed[~is_first] = 0.0
            if missed.max() < DISTINCT or is_compromise:
                self._require_steerable(target, found.point, key)
                return found
            if missed.max() < least:
                best, least = found.point, missed.max()
        if best is None:
            raise self._refusal(target, [], key)
        if may_miss:
            return replace(target, point=best)
        nearest = ", ".join(self._describe(best, i) for i in target.referenced)
        problem = f"{self._words(target)} is unreachable: within the limits, the rig rests no nearer than {nearest}."
        raise self._model.config.error(key, f"{problem} Change the reference or the limits.")

    def _descend(self, target: OperatingPoint, start: Array) -> OperatingPoint | None:
        steady = self._steady
        replace(target, point=start, square=False).load_into(steady)
        steady.reach[0] = REACH_OF_DESCENT
        self._improve()
        return replace(target, point=steady.point.copy()) if steady.residual[0] <= RESIDUAL else None

    def _require_steerable(self, target: OperatingPoint, point: Array, key: str) -> None:
        """Refuse a reference on a signal that stays wherever it is, and that no input moves to first order."""
        system, model = linear_system(self._model, point), self._model
        if target.drifting.any() or all(pole.real for pole, _ in unreached_modes(system.a, system.b)):
            return
        rows = np.hstack([system.c, system.d])[target.referenced]
        moved = np.hstack([rows[:, : model.n] @ reachable_basis(system.a, system.b), rows[:, model.n :]])
        if np.linalg.matrix_rank(moved, 1e-7) < np.linalg.matrix_rank(rows, 1e-7):
            stuck = target.referenced[np.argmax(np.abs(np.linalg.svd(moved)[0][:, -1]))]
            raise model.config.error(
                key,
                f"the rig cannot be steered at {self._words(target)}: linearised at rest there, it has no input that "
                f"moves {model.config.signals[stuck].label} by itself, as a wheeled robot cannot move sideways. "
                "Reference fewer signals or others, such as a point ahead of the wheels, or keep the rig moving.",
            )

    def _refusal(self, target: OperatingPoint, outside: list[Array], key: str) -> ConfigError:
        model = self._model
        if not outside:
            remedy = "Check the equations, or reference a signal that the inputs can hold."
            return model.config.error(key, f"found no equilibrium with {self._words(target)}. {remedy}")
        nearest = min(outside, key=lambda z: _excess(z).max())
        index = int(np.argmax(_excess(nearest)))
        signal = model.config.signals[index]
        return model.config.error(
            key,
            f"{self._words(target)} is unreachable: its equilibrium needs {self._describe(nearest, index)}, "
            f"outside the limits {signal.describe(signal.min)} to {signal.describe(signal.max)}. "
            "Change the reference or the limits.",
        )

    def _words(self, target: OperatingPoint) -> str:
        model, low, high = self._model, np.maximum(target.low, 0.0), np.minimum(target.high, 1.0)
        words = []
        for i in target.referenced:
            upper_edge = f" to {model.config.signals[i].describe(model.unscale(high)[i])}" if high[i] > low[i] else ""
            words.append(self._describe(low, i) + upper_edge)
        return ", ".join(words)

    def _describe(self, point: Array, index: int) -> str:
        signal = self._model.config.signals[index]
        return f"{signal.label} = {signal.describe(self._model.unscale(point)[index])}"


def _excess(z: Array) -> Array:
    return np.maximum(-z, z - 1)


def settle_fully(w: SteadyState) -> int:
    """Kernel."""
    settle(w, 200, 1e-13)
    return 0


def improve(w: SteadyState) -> int:
    """Kernel: slide along the points of rest to the best one."""
    for _ in range(200):
        settle(w, 50, 1e-13)
        w.anchor[:] = w.point
        if w.residual[0] > RESIDUAL or compromise(w) < 1e-10:
            break
    settle(w, 50, 1e-13)
    return 0

"""Chooses and fits the paths from all inputs to one output.

The gains, the offset and any drift or transient enter linearly, so least squares gives them for any dead times and
lags, and only those are searched. A structure is scored by a free run on blocks of rows that its fit did not see.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from .._types import Array
from ..logs._response import noise_level
from ._paths import SHAPE, Kind, Path

Steps = tuple[Array, Array]  # the times at which an input changes, and how far it is from its first value after each
Change = str | tuple[int, Kind | None]  # a flag to toggle, a kind for all paths, or an input and its new kind

_BLOCKS, _FOLDS = 13, 3
_LEAST_ROWS = 30  # that a log counts as, however its errors persist
_WORTH = 0.02  # of the squared error: the least that one more parameter must gain
_FLOOR = 3e-4  # of the output's spread: smaller errors are not told apart
_SLOWEST = 3  # time constant, in lengths of the log
_SLOW_DOUBT = 0.5  # the prior deviation of a time constant's logarithm, beyond half the log's length
_SWINGS = 0.7  # the damping below which a step visibly overshoots
_WEAK = 0.2  # of the output's spread
_SWEEPS = 3


@dataclass(frozen=True)
class Structure:
    """A path or None for each input, whether an integrating output drifts, and whether the log starts in motion."""

    paths: tuple[Path | None, ...]
    drifts: bool = False
    moving: bool = False

    @property
    def present(self) -> list[tuple[int, Path]]:
        return [(index, path) for index, path in enumerate(self.paths) if path]

    def claims(self, duration: float) -> float:
        """Its parameters, and more for what rigs seldom do or a log of this length hardly shows."""
        total = 2.5 * self.drifts + 2 * (len({path.integrates for _, path in self.present}) > 1)
        for _, path in self.present:
            total += (1 + len(path.shape)) * (1 + 0.5 * self.moving) + 10 * path.dead_time / duration
            total += 1.5 if path.integrates else max(path.time_constants) > 0.8 * duration
        return total

    def with_path(self, index: int, path: Path | None) -> "Structure":
        paths = (*self.paths[:index], path, *self.paths[index + 1 :])
        drifts = any(each and each.integrates for each in paths) and self.drifts
        return replace(self, paths=paths, drifts=drifts)

    def point(self) -> Array:
        """The dead times as they are, and the other shapes as logarithms."""
        return np.array([x for _, path in self.present for x in (path.dead_time, *map(math.log, path.shape[1:]))])

    def at(self, point: Array) -> "Structure":
        values = iter(point.tolist())
        paths = [p and Path(p.kind, (next(values), *(math.exp(next(values)) for _ in p.shape[1:]))) for p in self.paths]
        return replace(self, paths=tuple(paths))


def _widening(errors: Array) -> float:
    """How many rows count as one, where errors persist from row to row."""
    persistence = np.clip(errors[1:] @ errors[:-1] / (errors @ errors + 1e-300), 0.0, 0.99)
    return float((1 + persistence) / (1 - persistence))


class Response:
    """One output's readings under the inputs' steps."""

    def __init__(self, times: Array, readings: Array, steps: Sequence[Steps], interval: float) -> None:
        self.times, self.readings, self.steps, self._interval = times, readings, steps, interval
        self._spread = float(np.std(readings)) or 1.0
        self._columns = lru_cache(maxsize=4 * len(steps) + 8)(self._path_columns)

    def choose(self, at_rest: bool, progress: Callable[[], object]) -> Structure:
        """Go from first-order paths to whichever neighbouring structure is better, until none is."""
        best = self.polish(self._all("first order", drifts=False))
        changes: list[Change] = [*["moving"] * (not at_rest and not self._starts_flat()), "integrating"]
        changes += [*product(range(len(self.steps)), (*SHAPE, None)), *["drifts"] * (not at_rest)]
        unseen, idle = cache(self.unseen_errors), 0
        for change in changes * _SWEEPS:
            progress()
            idle += 1
            for other in map(self.polish, self._neighbours(best, change, at_rest)):
                # The rows that were fitted are quick to judge by, and rule most structures out.
                if self._is_plausible(other) and all(self._beats(other, best, by) for by in (self.errors, unseen)):
                    best, idle = other, 0
            if idle >= len(changes):
                break
        return best

    def polish(self, structure: Structure, rows: Array | slice = slice(None), evaluations: int = 40) -> Structure:
        """With the dead times and lags that fit these rows best. Where they leave it open, a lag is not very slow."""
        if not structure.present:
            return structure
        end = self.times[-1]
        limits = [(0.0, end), (math.log(self._interval / 10), math.log(_SLOWEST * end)), (math.log(0.02), math.log(30))]
        low, high = np.array([pair for _, path in structure.present for pair in limits[: len(path.shape)]]).T
        scales = [x for _, path in structure.present for x in (self._pace(path), *[1.0] * (len(path.shape) - 1))]
        start = np.clip(structure.point(), low + 1e-3 * np.array(scales), high - 1e-3)

        def residuals(move: Array) -> Array:
            trial = structure.at(start + move * scales)
            errors = self.errors(trial, rows)[rows] / self._spread
            excess = [math.log(max([end / 2, *p.time_constants]) / (end / 2)) for _, p in trial.present]
            return np.append(errors, np.std(errors) * math.sqrt(_widening(errors)) * np.array(excess) / _SLOW_DOUBT)

        result = least_squares(
            residuals,
            np.zeros(len(start)),
            bounds=((low - start) / scales, (high - start) / scales),
            ftol=1e-5,
            max_nfev=evaluations,
        )
        return structure.at(np.maximum(start + result.x * scales, low))

    def design(self, structure: Structure) -> Array:
        """The columns whose weights are the gains, the offset, any drift, and any transients, in that order."""
        columns = [self._columns(index, path, structure.moving) for index, path in structure.present]
        constant = [np.ones(len(self.times)), *[self.times] * structure.drifts]
        return np.column_stack([*(each[0] for each in columns), *constant, *(c for each in columns for c in each[1:])])

    def weights(self, design: Array, rows: Array | slice = slice(None)) -> Array:
        sizes = np.abs(design).max(axis=0) + 1e-300
        return np.linalg.lstsq(design[rows] / sizes, self.readings[rows], rcond=1e-7)[0] / sizes

    def errors(self, structure: Structure, rows: Array | slice = slice(None)) -> Array:
        """In all rows, with the weights that fit `rows`."""
        design = self.design(structure)
        return design @ self.weights(design, rows) - self.readings

    def unseen_errors(self, structure: Structure) -> Array:
        """Each row's error under a fit that left out its block. The first block is always seen: it sets the start."""
        blocks = np.arange(len(self.times)) * _BLOCKS // len(self.times)
        errors = self.errors(structure)
        for seen in ((blocks % _FOLDS != fold) | (blocks == 0) for fold in range(_FOLDS)):
            errors[~seen] = self.errors(self.polish(structure, seen, 8), seen)[~seen]
        return errors

    def gain_errors(self, structure: Structure) -> Array:
        """Their standard errors, widened for errors that persist from row to row."""
        design, point, errors = self.design(structure), structure.point(), self.errors(structure)
        weights, steps = self.weights(design), 1e-6 * np.diag(1 + np.abs(point))
        slopes = [(self.design(structure.at(point + step)) - design) @ weights for step in steps]
        jacobian = np.column_stack([design, *slopes])
        sizes = np.linalg.norm(jacobian, axis=0) + 1e-300
        deviation = np.std(errors) * math.sqrt(_widening(errors))
        spreads = np.linalg.norm(np.linalg.pinv(jacobian / sizes, 1e-7), axis=1) / sizes
        return deviation * spreads[: len(structure.present)]

    def _path_columns(self, index: int, path: Path, moving: bool) -> list[Array]:
        return [path.response(self.steps[index], self.times), *(path.transients(self.times) if moving else ())]

    def _pace(self, path: Path) -> float:
        """By how much a dead time must change to matter."""
        return max(self._interval, min(sum(path.shape[:2]) / 3, self.times[-1] / 20))

    def _all(self, kind: Kind, *, drifts: bool) -> Structure:
        """Every path of one kind."""
        structure = Structure((Path(kind, (0.0, self.times[-1] / 10)[: SHAPE[kind]]),) * len(self.steps), drifts)
        for index in [*range(len(self.steps))] * min(len(self.steps), 2):
            structure = self._scan(structure, index, kind)
        return structure

    def _starts_flat(self) -> bool:
        """Whether the readings before the first step show a rig at rest."""
        first = min(knots[np.argmax(values != 0)] for knots, values in self.steps)
        early = self.readings[self.times <= first]
        return len(early) >= 5 and np.std(early) <= 2 * noise_level(self.readings) + _FLOOR * self._spread

    def _is_plausible(self, structure: Structure) -> bool:
        """Some paths are only a way to bend the curve: too slow for the log, or weak and yet of second order."""
        end, design = self.times[-1], self.design(structure)
        shares = np.std(design * self.weights(design), axis=0) / self._spread
        return not any(
            max(path.time_constants, default=0) > _SLOWEST * end
            or ((path.damping or 1) < _SWINGS and 2 * math.pi * path.shape[1] > end)
            or (path.kind == "second order" and share < _WEAK)
            for (_, path), share in zip(structure.present, shares, strict=False)
        )

    def _beats(self, new: Structure, old: Structure, errors: Callable[[Structure], Array]) -> bool:
        """Each further parameter must gain more than chance could, and errors that persist give chance more room."""
        more = new.claims(self.times[-1]) - old.claims(self.times[-1])
        larger = self.errors(new if more > 0 else old)
        worth = max(_WORTH, 6 * min(_widening(larger) / len(larger), max(1 / len(larger), 1 / _LEAST_ROWS)))
        squares = [np.mean(errors(each) ** 2) + (_FLOOR * self._spread) ** 2 for each in (old, new)]
        return math.log(squares[0] / squares[1]) > worth * more + 1e-3

    def _neighbours(self, best: Structure, change: Change, at_rest: bool) -> Iterator[Structure]:
        """Starting points for one change of structure."""
        if change == "drifts" and any(path.integrates for _, path in best.present):
            yield replace(best, drifts=not best.drifts)
        elif change == "integrating":
            yield from (self._all("integrating", drifts=drifts) for drifts in {False, not at_rest})
        elif change == "moving":
            yield (other := replace(best, moving=not best.moving))
            for index, path in best.present if other.moving else ():
                yield (other := self._scan(other, index, path.kind))
        elif not isinstance(change, str):
            index, kind = change
            old = best.paths[index]
            if kind is None:
                yield from [best.with_path(index, None)] if old else []
                return
            yield self._scan(best, index, kind)
            if old and old.kind != kind and len(old.shape) < SHAPE[kind]:  # part of the dead time may be one more lag
                lag = max(old.dead_time / 2, self._interval)
                mean = math.sqrt(lag * old.shape[-1]) if len(old.shape) > 1 else lag
                shape = (old.dead_time / 2, mean, (lag + old.shape[-1]) / (2 * mean) + 0.01)
                yield best.with_path(index, Path(kind, shape[: SHAPE[kind]]))

    def _scan(self, structure: Structure, index: int, kind: Kind) -> Structure:
        """With the best path of this kind on a coarse grid, since a search alone can lock on to the wrong step."""
        knots, values = self.steps[index]
        watched = max(self.times[-1] - knots[np.argmax(values != 0)], 4 * self._interval)
        grids = [
            [0.0, *np.geomspace(self._interval, 0.7 * watched, 20).tolist()],
            np.geomspace(self._interval / 2, watched, 10).tolist(),
            [0.25, 0.9],
        ]
        paths = [Path(kind, shape) for shape in product(*grids[: SHAPE[kind]])]
        drifts = structure.with_path(index, paths[0]).drifts
        rest = self.design(replace(structure.with_path(index, None), drifts=drifts))
        basis = np.linalg.qr(rest)[0]
        target = self.readings - basis @ (basis.T @ self.readings)

        def explained(path: Path) -> float:
            own = np.column_stack(self._path_columns(index, path, structure.moving))
            own -= basis @ (basis.T @ own)
            return float(target @ own @ np.linalg.lstsq(own.T @ own, own.T @ target, rcond=1e-12)[0])

        return structure.with_path(index, max(paths, key=explained))

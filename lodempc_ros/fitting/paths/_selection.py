"""Chooses the kinds of the paths to one output, and how the log starts, by their posterior probability.

A candidate's score is its misfit, plus ½ log n for each parameter (Schwarz's criterion), plus priors against what rigs
seldom do. The candidates that score nearly as well as the best are its rivals: the log cannot rule them out.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..._types import Array
from .._noise_model import Noise, is_in_full
from ._equation_error import second_order_shape
from ._excitation import longest_hold, longest_seen_delay
from ._paths import FORMS, Kind, Path
from ._prediction_error import Candidate, Response, Start

RIVAL_MARGIN = 3.0  # of the score: a rival is at least a twentieth as probable as the best
POOR, _FAIR = 0.2, 0.5  # of the readings' standard deviation, left by a free run
_RINGS = 0.8  # the damping below which a step overshoots
_LEAST_MIMIC_PRIOR = 15.0  # of the score, however little a path that may be a mimic leaves unexplained
_HOPELESS = 1.0  # a start for the search is skipped if its squared error is e to this power times the best one's
_SWEEPS = 3


class Selection:
    """Args:

    may_have_zeros: false where a zero could hide the controller's inverse.
    never_rests: a load keeps moving, so a start in motion is nothing unusual.
    """

    def __init__(
        self,
        response: Response,
        starts: Sequence[Start],
        *,
        may_drift: bool,
        may_have_zeros: bool = True,
        never_rests: bool = False,
    ) -> None:
        self._never_rests = never_rests
        self._kinds = [kind for kind, form in FORMS.items() if may_have_zeros or not form.has_zero]
        self._response, self._starts, self._offs = response, starts, response.offs
        self._may_drift = may_drift
        self._holds = [longest_hold(steps, response.duration) for steps in response.steps]
        self._shown = [longest_seen_delay(steps, response.duration) for steps in response.steps]
        self._poles = second_order_shape(response.steps, response.times, response.readings)

    def candidates(self, noise: Noise, progress: Callable[[], object]) -> list[Candidate]:
        """The best first. Each sweep tries every kind for one path at a time, under the best noise model so far."""
        response, count = self._response, len(self._offs)
        empties = [Candidate((None,) * count, (0.0,) * count, noise)] if "rest" in self._starts else []
        empties += [Candidate((None,) * count, self._offs, noise, "off")] if "off" in self._starts else []
        empty = empties[0]
        found, best = [self.scored(response.polish(empty))], empty
        if count > 1:
            found += [each for pair in product(empties, list(FORMS)[:3]) for each in self._fit_all_paths(*pair)]
            best = min(found[1:], key=lambda each: each.score)
        for sweep in range(_SWEEPS):
            earlier = best
            for index in range(count):
                base = best
                for kind in self._kinds[: None if sweep else 3]:
                    progress()
                    found += self._fit_kind(base, index, kind)
                if base.paths[index] and len(base.present) > 1:
                    found.append(self.scored(response.polish(base.with_path(index, None))))
                best = min(found, key=lambda each: each.score)
                if len(best.present) > 1:
                    found.append(best := self.scored(response.polish(best)))
            if not sweep:
                response.weigh_readings(best)
                found = [self.scored(response.solved(each)) for each in found]
                best = min(found, key=lambda each: each.score)
                hopeless = best.score + _HOPELESS * response.independent / 2
                self._starts = [s for s in self._starts if any(c.start == s and c.score < hopeless for c in found)]
            elif count == 1 or best.score > earlier.score - RIVAL_MARGIN:
                break
        return sorted(found, key=lambda each: each.score)

    def without_uncertain_paths(
        self, candidates: list[Candidate], commanded: Collection[int]
    ) -> tuple[list[Candidate], list[int]]:
        """The candidates that lack each path whose sign is open, and those paths. The surest input's stays.

        A weak path with the wrong sign mimics what the model lacks. So the other sign must be as unlikely as a mimic,
        and in a poor fit, two standard errors away.
        """
        response, left_out = self._response, list[int]()
        while len((best := candidates[0]).present) > 1:
            pairs = zip(best.present, response.gain_errors(best), strict=True)
            doubts = {index: error / abs(path.gain) for (index, path), error in pairs}
            surest = min((index for index in doubts if index in commanded), key=doubts.__getitem__, default=None)
            is_poor = np.std(response.errors(best)) > POOR * np.std(response.readings)
            most = 1 / 2 if is_poor else math.inf
            uncertain = [
                index
                for index, doubt in doubts.items()
                if index != surest and (doubt > most or _margin_of_sign(candidates, index) < _LEAST_MIMIC_PRIOR)
            ]
            if not uncertain:
                break
            index = max(uncertain, key=doubts.__getitem__)
            left_out.append(index)
            refitted = self.scored(response.polish(best.with_path(index, None)))
            candidates = [refitted, *(each for each in candidates if not each.paths[index])]
            candidates.sort(key=lambda each: each.score)
        return candidates, left_out

    def each_kind(self, base: Candidate, index: int) -> list[Candidate]:
        """With each kind of path from that input, and the other paths as in `base`. The best first."""
        found = [min(self._fit_kind(base, index, kind), key=lambda each: each.score) for kind in FORMS]
        return sorted(found, key=lambda each: each.score)

    def rivals(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that score nearly as well as the first, and its variations by two standard errors.

        If the first has a dead time as long as the steps, it may credit each step with the response to the next. So any
        fair fit with the other sign and a short dead time is a rival too.
        """
        response, best = self._response, candidates[0]
        others = [*candidates[1:], *map(self.scored, response.variations(best, 2.0))]
        late = [(index, path) for index, path in best.present if path.dead_time > self._shown[index]]

        def is_prompt_and_opposite(other: Candidate) -> bool:
            pairs = ((index, path, other.paths[index]) for index, path in late)
            return any(new and new.gain * old.gain < 0 and new.dead_time < self._shown[i] for i, old, new in pairs)

        return [
            other
            for other in others
            if other.score <= best.score + RIVAL_MARGIN
            or (is_prompt_and_opposite(other) and np.std(response.errors(other)) < _FAIR * np.std(response.readings))
        ]

    def scored(self, candidate: Candidate) -> Candidate:
        response, parameters, mimics = self._response, float(candidate.drift is not None), 0
        for index, path in candidate.present:
            integrators, lags, _ = path.form
            parameters += path.form.parameters
            parameters += {"rest": 0, "off": 0.5, "step": 1, "moving": max(lags + integrators, 1)}[candidate.start]
            mimics += _may_be_mimic(path, self._shown[index], self._holds[index])
            if is_in_full(candidate.noise):  # the controller's inverse, or an input that acts within its own row
                mimics += path.lead < 0 or (_rings(path) and math.pi * path.shape[1] < response.interval)
        if len(self._offs) > 1:  # a motion of its own, or a weak path that rings, can take on the others' errors
            mimics += (candidate.start == "moving" and not self._never_rests) or candidate.drift is not None
            mimics += any(_rings(path) for _, path in candidate.present)
        # Each mimic must halve the part of the squared error that is not sensor noise.
        halving = response.independent / 2 * math.log(1 + response.share_beyond_noise(candidate)) if mimics else 0.0
        priors = mimics * max(halving, _LEAST_MIMIC_PRIOR)
        parameters += 2 * (len({path.integrates for _, path in candidate.present}) > 1)
        score = response.misfit(candidate) + parameters * math.log(response.independent) / 2 + priors
        return replace(candidate, score=score)

    def _fit_all_paths(self, empty: Candidate, kind: Kind) -> Iterator[Candidate]:
        """All of one kind, from rest. One path after the other, the first would take on the effects of the others."""
        response = self._response
        model = replace(
            empty, paths=(Path(kind, (0.0, response.duration / 10, 1.5)[: 1 + FORMS[kind].lags]),) * len(self._offs)
        )
        yield self.scored(model := response.polish(model))
        for index in range(len(self._offs)):
            model = min([model, *map(response.solved, self._scan(model, index, kind))], key=response.misfit)
        yield self.scored(response.polish(model))

    def _fit_kind(self, base: Candidate, index: int, kind: Kind) -> list[Candidate]:
        """For each way in which the log may start, with and without a drift, and for each sign of the gain."""
        response, starts = self._response, list[Candidate]()
        integrates = base.with_path(index, Path(kind, (0.0,))).integrators > 0
        for start, drift in product(self._starts, [None, 0.0][: 1 + (integrates and self._may_drift)]):
            if start != "step" or base.start == "step":
                before = {"off": self._offs, "step": base.before}.get(start, (0.0,) * len(self._offs))
                placed = replace(base, start=start, before=before, drift=drift)
                starts += self._scan(placed, index, kind)
                if FORMS[kind].lags == 2 and self._poles:  # a sharp resonance falls between the points of the grid
                    starts.append(placed.with_path(index, Path(kind, (0.0, *self._poles))))
        old = base.paths[index]
        if old and old.form.lags and FORMS[kind].lags:  # the grid is coarse, and the best path so far is not
            starts.append(base.with_path(index, _converted(old, kind, response.interval)))
        misfits = [response.misfit(response.solved(start)) for start in starts]
        hopeless = min(misfits) + _HOPELESS * response.independent / 2
        found = [response.polish(s, [index]) for s, misfit in zip(starts, misfits, strict=True) if misfit < hopeless]
        best = min(map(self.scored, found), key=lambda each: each.score)
        if "step" in self._starts and best.start in ("off", "moving") and not best.integrators:
            found.append(response.polish(replace(best, start="step")))
        return [self.scored(each) for each in found]

    def _scan(self, base: Candidate, index: int, kind: Kind) -> Iterator[Candidate]:
        """The best path of each sign on a coarse grid, since a search alone can lock on to the wrong step."""
        response, (_, lags, has_zero) = self._response, FORMS[kind]
        times, (knots, values) = response.times, response.steps[index]
        longest = max(response.duration - knots[np.argmax(values != base.before[index])], 4 * response.interval)
        delays = np.append(0.0, np.geomspace(times[1] - times[0] + response.interval / 2, 0.7 * longest, 15))
        grids = [np.geomspace(response.interval, longest, 9).tolist(), [0.1, 0.5, 1.3, 4.0][: 3 + has_zero]]
        late = np.clip(np.searchsorted(times, times - delays[:, None] + 1e-9 * times[-1]) - 1, 0, None)
        placed = base.with_path(index, Path(kind, (0.0, 1.0, 1.0)[: 1 + lags]))
        others = response.design(replace(base.with_path(index, None), drift=None))[0]
        others = np.vstack([others, *([] if placed.drift is None else [placed.drift_response(times)])])
        delays = np.maximum(delays, response.least_dead_time)
        target, best = response.weighted(base.noise, response.readings), dict[bool, tuple[float, Path]]()
        for shape in product(*grids[:lags]):
            path = Path(kind, (0.0, *shape))
            modes = response.free_modes(path).values() if base.start == "moving" else ()
            basis = np.linalg.qr(response.weighted(base.noise, np.vstack([others, *modes])).T)[0]
            columns = response.weighted(
                base.noise, np.array(path.unit_responses((knots, values - base.before[index]), times))
            )
            gains, errors = _regress(columns[:, late].transpose(1, 0, 2), target, basis)
            for delay, gain, error in zip(delays.tolist(), gains.tolist(), errors.tolist(), strict=True):
                if error < best.get(gain > 0, (math.inf,))[0]:
                    best[gain > 0] = error, Path(kind, (delay, *shape))
        return (base.with_path(index, path) for _, path in best.values())


def _margin_of_sign(candidates: Sequence[Candidate], index: int) -> float:
    """By how much the first scores better than any whose path from that input has the other sign."""
    gains = [path.gain if (path := each.paths[index]) else 0.0 for each in candidates]
    others = [each.score for each, gain in zip(candidates, gains, strict=True) if gain * gains[0] < 0]
    return min(others, default=math.inf) - candidates[0].score


def _may_be_mimic(path: Path, shown: float, hold: float) -> bool:
    """Whether it has a feature that the input never holds still long enough to show.

    A resonance fits any periodic motion near its period. So does half a period of dead time, with the wrong sign. A
    slow part that outlasts every step fits a disturbance or a curve, with either sign.
    """
    rings_unseen = _rings(path) and math.pi * path.shape[1] > shown
    return rings_unseen or path.dead_time > shown or _slow_part(path) > hold


def _rings(path: Path) -> bool:
    return (path.damping or 1.0) < _RINGS


def _slow_part(path: Path) -> float:
    """The time that a zero's slow part takes to show, after the quick one. It is 0 if there is no quick part."""
    if not path.form.has_zero:
        return 0.0
    if path.integrates:  # until the ramp has gone as far as the quick part
        return abs(path.lead - path.time_constants[0]) * (not 0 <= path.lead <= path.time_constants[0])
    _, tau, zeta = path.shape
    return 2 * tau * max(zeta, 1.0) * (abs(path.lead) > path.time_constants[-1])  # the sum of the lags


def _regress(columns: Array, target: Array, basis: Array) -> tuple[Array, Array]:
    """For each stack of columns, with the orthonormal basis beside it: the first weight, and the squared error."""
    target, shared = target - basis @ (basis.T @ target), columns @ basis
    gram = columns @ columns.transpose(0, 2, 1)
    gram = (
        gram * (1 + 1e-9 * np.eye(gram.shape[1])) - shared @ shared.transpose(0, 2, 1) + 1e-300 * np.eye(gram.shape[1])
    )
    products = columns @ target
    weights = np.linalg.solve(gram, products[:, :, None])[:, :, 0]
    return weights[:, 0], target @ target - (weights * products).sum(axis=1)


def _converted(old: Path, kind: Kind, interval: float) -> Path:
    """A path of another kind with about the same response. Part of a dead time may be one more lag."""
    if FORMS[kind].lags == 1:
        return Path(kind, (old.dead_time, (min if FORMS[kind].integrators else max)(old.time_constants)))
    if old.form.lags == 2:
        return Path(kind, old.shape)
    lag = max(old.dead_time / 2, interval)
    mean = math.sqrt(lag * old.shape[1])
    return Path(kind, (old.dead_time / 2, mean, (lag + old.shape[1]) / (2 * mean) + 0.01))

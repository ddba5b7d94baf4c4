"""What a routine record tells: whether anything from outside moved the loop, and in which stretches.

If a controller computes the input from the readings alone, the input's past adds nothing to the readings' own past.
Such a log fits the controller's inverse as well as the rig. So what counts is where the past of the setpoint, or else
of the inputs, improves the prediction of the readings.
"""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import least_squares

from ..._types import Array
from ...config._numbers import plain_number
from ...logs._log import Log
from .._noise_model import Noise, coordinates, decay, first_guess, from_coordinates, whiten, without_restarts
from .._readings import changes, held_at, rows_after_gaps
from .._wording import FOR_A_COMMAND, Wording
from ._feedback import controller_sign
from ._granger import EVIDENCE, FEWEST_READINGS, MOST_READINGS, with_causes

# What moved the loop: its setpoint, with a clear effect; something else that shows in the inputs; or only a start far
# from where it settled.
Excitation = Literal["setpoint", "inputs", "start", "none"]

_MOST_FITTED = 3000  # readings
_CLEAR_MOVE = 5.0  # times the usual distance from the setpoint
_KEPT_SHARE = 0.9  # of the evidence, which taking means of several readings must leave
_FINER = 4  # than the longest such means, which would blur a dead time
_BEFORE, _AFTER = 20, 130  # the readings that are kept around one that tells something
_FROZEN = 50  # readings
_TURNS = 0.2  # the share of its rows in which a noisy reading turns round, at least
_COARSE = 10  # rows, over which the inputs are averaged where the readings are left out


@dataclass(frozen=True)
class Record:
    """The readings of one sensor that are worth fitting. Each may be the mean of several.

    Attributes:
        starts: the time of the first reading in each mean.
        restarts: the readings that follow a gap, or a stretch that was left out.
        feedback: by input, its `controller_sign`.
        is_held: whether over a third of the log's readings repeat the one before.
    """

    times: Array
    readings: Array
    starts: Array
    restarts: Array
    excitation: Excitation
    has_setpoint: bool
    feedback: dict[str, int]
    is_held: bool = False

    @property
    def half_width(self) -> float:
        """From a mean's first reading to its time."""
        return float(np.median(self.times - self.starts))

    @property
    def has_outside_moves(self) -> bool:
        return self.excitation in ("setpoint", "inputs")

    def averaged(self, log: Log, name: str) -> tuple[Array, Array]:
        """An input's or a load's mean from each reading to the next, and when that begins."""
        (knots, values), coarse, end = changes(log.times, log.columns[name]), log.times[::_COARSE], log.times[-1]
        is_left_out = np.isin(np.searchsorted(self.starts, coarse, "right"), [0, *self.restarts, len(self.starts)])
        edges = np.unique(np.concatenate([self.starts, coarse[is_left_out], [0.0, end]]))
        areas = np.append(0.0, np.cumsum((values - values[0]) * np.diff(knots, append=end)))
        return edges[:-1], values[0] + np.diff(np.interp(edges, np.append(knots, end), areas)) / np.diff(edges)

    def innovations(self, noise: Noise, errors: Array) -> Array:
        offsets = decay(self.times, self.restarts, math.inf)
        return without_restarts(noise, whiten(noise, errors), self.restarts, offsets)

    def fit_noise(self, errors: Array, pole: float | None = None) -> Noise:
        """The noise model under which a free run with these errors predicts best. Its first pole may be given."""
        guess, given = first_guess(len(errors), in_full=True), () if pole is None else (pole,)
        point, _, low, high = np.transpose(coordinates(guess, len(errors))[len(given) :])
        size = np.linalg.norm(self.innovations(guess, errors)) + 1e-300

        def residuals(trial: Array) -> Array:
            return self.innovations((*given, *from_coordinates(trial.tolist())), errors) / size

        best = least_squares(residuals, np.clip(point, low + 1e-3, high - 1e-3), bounds=(low, high), ftol=1e-6)
        return (*given, *from_coordinates(best.x.tolist()))


def log_of_records(log: Log, records: Mapping[str, Record], drives: Iterable[str]) -> Log:
    """Their readings, and those inputs and loads as the record with the shortest means has them."""
    finest = min(records.values(), key=lambda record: record.half_width)
    series = {name: finest.averaged(log, name) for name in drives}
    series |= {name: (record.times, record.readings) for name, record in records.items()}
    times = np.unique(np.concatenate([times for times, _ in series.values()]))
    other = Log(log.source, times, {name: np.full(len(times), np.nan) for name in series}, log.units)
    for name, (own, values) in series.items():
        other.columns[name][np.searchsorted(times, own)] = values
    return other


def routine_record(log: Log, name: str, values: Array, inputs: Collection[str], loads: Collection[str]) -> Record:
    """`values` are that sensor's readings, by row.

    A long log is shortened by taking means, as far as that loses little of the evidence. What is then still too much is
    cut down to the stretches that tell most.
    """
    rows = np.flatnonzero(np.isfinite(values))
    rows = rows[~_is_frozen(values[rows])]
    times, readings = log.times[rows], values[rows]
    setpoint = f"{name}.reference"
    has_setpoint = log.constant(setpoint) is not None
    has_moved = has_setpoint and _moves(held_at(log, setpoint, times), readings)
    causes = np.array([held_at(log, each, times) for each in ([setpoint] if has_moved else inputs)])
    known = np.reshape([held_at(log, each, times) for each in loads], (-1, len(times)))
    gaps = rows_after_gaps(times)
    firsts, odds, effects = _best_means(readings, causes, known, gaps, of_setpoint=has_moved)
    excitation: Excitation = "inputs" if has_moved or odds > EVIDENCE else "none"
    if has_moved and odds > EVIDENCE:
        excitation = "setpoint"
    elif not has_moved and (settled := _end_of_start(readings)):  # any regression can fit a single transient
        later = readings[settled:], causes[:, settled:], known[:, settled:], gaps[gaps > settled] - settled
        if _best_means(*later, of_setpoint=False)[1] <= EVIDENCE:
            firsts = _blocks(len(readings), gaps, math.ceil(len(readings) / _MOST_FITTED))
            excitation, effects = "start", np.zeros(len(firsts))
    kept = _most_telling(effects)
    restarts = np.flatnonzero(np.isin(firsts[kept], gaps) | (np.diff(kept, prepend=-1) > 1))
    log.notes.extend(_notes(name, len(gaps), len(kept) / len(firsts)))
    means = _means(times, firsts)[kept], _means(readings, firsts)[kept]
    feedback = {source: controller_sign(held_at(log, source, times), readings, gaps) for source in inputs}
    is_held = bool(np.mean(np.diff(readings) == 0) > 1 / 3)
    return Record(*means, times[firsts[kept]], restarts, excitation, has_setpoint, feedback, is_held)


def require_excitation(log: Log, name: str, record: Record, wording: Wording = FOR_A_COMMAND) -> None:
    if record.excitation == "none":
        cause = "its setpoint hardly moves" if record.has_setpoint else "nothing from outside seems to move the loop"
        raise wording.unsupported(
            log,
            f"{wording.label(name)} was recorded in closed loop, and {cause}, so the log cannot tell the rig from its "
            "controller",
            setpoint_test(record, wording.label(name)),
        )


def setpoint_test(record: Record, label: str) -> str:
    """The small test that a log in closed loop lacks."""
    size = plain_number(2 * _CLEAR_MOVE * float(np.std(record.readings[len(record.readings) // 2 :])), 1)
    return (
        f"Leave the controller on, move the setpoint of {label} by {size}, and put it back once the loop has settled. "
        "Do that twice, and record the setpoint too"
    )


def _notes(name: str, gaps: int, kept_share: float) -> Iterable[str]:
    if gaps:
        yield f"the state of {name} was fitted anew after {gaps} gap(s)"
    if kept_share < 1:
        yield f"the {kept_share:.0%} of the readings of {name} that tell most were fitted"


def _is_frozen(readings: Array) -> Array:
    """Where a noisy reading repeats for long, as a historian's does while it has lost the signal."""
    has_changed = np.diff(readings, prepend=np.nan) != 0
    runs = np.cumsum(has_changed)
    is_long = np.bincount(runs)[runs] > _FROZEN
    directions = np.sign(np.diff(readings[~is_long | has_changed]))
    if np.mean(directions[1:] * directions[:-1] < 0) < _TURNS:
        return np.zeros(len(readings), dtype=bool)
    return np.asarray(is_long & ~has_changed & (runs > 1) & (runs < runs[-1]))  # a log may begin and end at rest


def _moves(setpoint: Array, readings: Array) -> bool:
    return bool(np.ptp(setpoint) > _CLEAR_MOVE * np.median(np.abs(readings - setpoint)))


def _end_of_start(readings: Array) -> int:
    """The row from which the readings stay about as in the log's second half. 0 unless they start far from there."""
    later = readings[len(readings) // 2 :]
    distances = np.abs(readings[: len(readings) // 2] - np.median(later))
    if np.median(distances[:5]) <= _CLEAR_MOVE * np.std(later):
        return 0
    return int(np.flatnonzero(distances > _CLEAR_MOVE * np.std(later))[-1]) + 1


def _best_means(
    readings: Array, causes: Array, known: Array, gaps: Array, *, of_setpoint: bool
) -> tuple[Array, float, Array]:
    """The first reading of each mean, the odds that the causes move them, and their effect on each prediction.

    Means of many readings may tell more than single ones, where the sensor's noise is not white. But a controller's
    output knows what such a mean has lost, above all the latest. So only the shortest means count for an input.
    """
    needed, comparisons = math.ceil(len(readings) / _MOST_FITTED), {}
    powers = range((len(readings) // MOST_READINGS).bit_length(), (len(readings) // FEWEST_READINGS).bit_length())
    for size in sorted({needed, *(2**power for power in powers)}):
        firsts = _blocks(len(readings), gaps, size)
        own, of_causes, of_known = (_means(each, firsts) for each in (readings, causes, known))
        if found := with_causes(own, of_causes, of_known, np.searchsorted(firsts, gaps), 0 if of_setpoint else 1):
            comparisons[size] = found
    all_odds = [each.odds for each in comparisons.values()]
    odds = max(all_odds if of_setpoint else all_odds[:1], default=0.0)
    if odds <= 0:
        firsts = _blocks(len(readings), gaps, needed)
        return firsts, odds, np.zeros(len(firsts))
    good = [size for size, each in comparisons.items() if each.odds >= _KEPT_SHARE * max(all_odds)]
    size = next(size for size in good if size >= min(needed, good[-1] / _FINER))
    effects = np.abs(comparisons[size].from_own_past - comparisons[size].with_more)
    return _blocks(len(readings), gaps, size), odds, effects


def _blocks(count: int, gaps: Array, size: int) -> Array:
    """The first row of each. None spans a gap."""
    return np.concatenate([np.arange(a, b, size) for a, b in zip([0, *gaps], [*gaps, count], strict=True)])


def _means(values: Array, firsts: Array) -> Array:
    return np.asarray(np.add.reduceat(values, firsts, axis=-1) / np.diff(firsts, append=values.shape[-1]))


def _most_telling(effects: Array) -> Array:
    """The rows around the largest effects, and the first ones, which give the state at the start."""
    if len(effects) < _MOST_FITTED + _AFTER:
        return np.arange(len(effects))
    kept = np.arange(len(effects)) < _AFTER
    for row in np.argsort(-effects, kind="stable").tolist():
        if not kept[row]:
            kept[max(row - _BEFORE, 0) : row + _AFTER] = True
            if kept.sum() >= _MOST_FITTED:
                break
    return np.flatnonzero(kept)

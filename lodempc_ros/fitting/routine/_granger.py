"""Granger's test: whether the past of other signals improves the prediction of readings from their own past."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..._types import Array
from .._noise_model import through_lag

FEWEST_READINGS, MOST_READINGS = 80, 50_000  # that a test needs, and that are worth its time
EVIDENCE = 5.0  # the logarithm of the posterior odds from which a finding counts
_UNKNOWN_PAST = 20  # readings at the start and after a gap, which are not predicted
_PRECISION = 1e-6  # of the readings' range


@dataclass(frozen=True)
class Comparison:
    """Of the errors of two predictions, one reading ahead. They are 0 where nothing was predicted.

    Attributes:
        odds: the logarithm of the odds in favour of the second, by Schwarz's criterion.
    """

    from_own_past: Array
    with_more: Array
    count: int
    odds: float

    @property
    def rmse(self) -> tuple[float, float]:
        own, more = (
            float(np.linalg.norm(each)) / math.sqrt(self.count) for each in (self.from_own_past, self.with_more)
        )
        return own, more


def with_causes(readings: Array, causes: Array, known: Array, gaps: Array, delay: int) -> Comparison | None:
    """`causes` and `known` have a row for each signal, and both predictions use the `known` ones.

    `gaps` are the readings that follow one. The causes' latest values are left out, as many as `delay`; with −1, the
    present ones are used too. Gives None if there are too few readings.
    """
    own, further = _past([readings, *known]), _past(causes, delay)
    return _compare((own, readings), (np.vstack([own, further]), readings), gaps, len(further))


def with_model(readings: Array, errors: Array, gaps: Array) -> Comparison | None:
    """The second prediction is a model's free run, corrected by the past of its `errors`."""
    return _compare((_past([readings]), readings), (_past([errors]), errors), gaps, 0)


def _compare(first: tuple[Array, Array], second: tuple[Array, Array], gaps: Array, more: int) -> Comparison | None:
    """Each is a regression's rows and its target. The second has so many `more` unknowns."""
    readings = first[1]
    starts = np.isin(np.arange(len(readings)), [0, *gaps])
    used = ~maximum_filter1d(starts, _UNKNOWN_PAST, origin=_UNKNOWN_PAST // 2 - 1)
    if (count := int(used.sum())) < FEWEST_READINGS or not np.ptp(readings):
        return None
    before, after = _errors(*first, used), _errors(*second, used)
    floor = count * (_PRECISION * np.ptp(readings)) ** 2
    likelihood = count / 2 * math.log((before @ before + floor) / (after @ after + floor))
    return Comparison(before, after, count, likelihood - more / 2 * math.log(count))


def _past(signals: Iterable[Array], delay: int = 0) -> Array:
    """Rows that sum up all before each reading: the last values, lags that double from one to the next, and the sum."""
    rows = []
    for values in signals:
        delayed = [np.append(np.zeros(delay + age), values - values[0])[: len(values)] for age in (1, 2, 3)]
        lags = [through_lag(2.0**power, delayed[0]) for power in range(1, len(values).bit_length() - 3)]
        rows += [*delayed, *lags, np.cumsum(delayed[0])]
    return np.array(rows)


def _errors(rows: Array, target: Array, used: Array) -> Array:
    """Of a least-squares fit with a straight line beside the rows."""
    rows, target = np.vstack([np.ones(len(target)), np.arange(len(target)), rows]) * used, (target - target[0]) * used
    columns = rows.T / (np.linalg.norm(rows, axis=1) + 1e-300)
    return target - columns @ np.linalg.lstsq(columns, target, rcond=1e-9)[0]

"""The response to each change of a reference, in a log that also has long stretches of disturbances."""

from typing import Any

import numpy as np

from ..._types import Array
from .._log import Log
from ._figures import SETTLED, band_in, beyond, least_tolerance, reference_figures, stretches
from ._response import random_noise_level

_DEVIATIONS_PER_MEDIAN = 1.4826  # of a normal distribution: its standard deviation over its median absolute deviation
_DISTURBANCE_PEAK = 3  # standard deviations
_LEAST_STEP = 2  # tolerances. A smaller step is lost among the disturbances.
_LEAST_STAY = 20  # rows, for which a response must stay within its tolerance
_RESPONSE_LENGTH = 2  # times the median settling time. What lasts longer is the loop's steady behaviour.


def reference_changes(log: Log, name: str) -> list[dict[str, Any]]:
    """The figures of each step or ramp, and of each start far from the reference.

    A reference that moves back and forth, as that of a cascade's inner loop does, makes none.
    """
    (low, high), values = log.band(name), log.observed(name)
    errors, parts = beyond(values, low, high), stretches(log, {name: (low, high)})
    noise = random_noise_level(log.columns[name][np.isfinite(log.columns[name])])
    floor = max(least_tolerance(noise, log.limits(name)), _DISTURBANCE_PEAK * _steady_deviation(errors, parts))
    goes_on = np.isfinite(errors)  # whether the loop is seen from each row to the next
    goes_on[log.rows_before_outages()] = False
    found = []
    for part in parts:
        seen = np.flatnonzero(np.isfinite(errors[part]))
        if not len(seen) or band_in((low, high), part) is None:
            continue
        start = part.start + int(seen[0])
        length = 1 + int(
            np.append(goes_on[start : part.stop - 1] & np.isfinite(errors[start + 1 : part.stop]), False).argmin()
        )
        rows, wanted = slice(start, start + length), (float(low[part][-1]), float(high[part][-1]))
        before = float(low[start - 1]) if start and goes_on[start - 1] and low[start - 1] == high[start - 1] else None
        origin = float(values[start]) if before is None else before
        step = float(np.clip(origin, *wanted)) - origin
        tolerance, moves = max(SETTLED * abs(step), floor), np.diff(np.nan_to_num(low[rows], neginf=0))
        is_judged = abs(step) > _LEAST_STEP * tolerance
        if not step or (moves * step < 0).any() or (before is None and not is_judged):
            continue
        rest = int(np.flatnonzero(moves)[-1]) + 1 if moves.any() else 0  # from here the reference stands still
        times, distances = log.times[rows] - log.times[start], beyond(values[rows], *wanted)
        settled, end = _settling(np.abs(distances) <= tolerance, rest)
        found.append(
            {
                "signal": name,
                "start": float(log.times[start]),
                "seconds": float(times[-1]),
                "from": before,
                **reference_figures(*wanted),
                "step": step,
                "ramp_time": float(times[rest]),
                "ramp_error": float(np.abs(errors[rows][: rest + 1]).max()) if rest else None,
                "is_judged": is_judged,
                "overshoot": 100 * max(float((distances[:end] / step).max()), 0.0) if is_judged else None,
                "settling_time": float(times[settled]) if is_judged and settled is not None else None,
                "settling_tolerance": tolerance,
                "final_error": float(errors[rows][-1]),
            }
        )
    return found


def responding_rows(log: Log, changes: list[dict[str, Any]]) -> Array:
    """Whether each row belongs to the response to one of a signal's changes. An offset that stays does not."""
    waits = [each["settling_time"] - each["ramp_time"] for each in changes if each["settling_time"] is not None]
    usual = float(np.median([wait for wait in waits if wait > 0] or [0.0]))
    responding = np.zeros(len(log.times), bool)
    for change in (each for each in changes if abs(each["step"]) > each["settling_tolerance"]):
        edges = change["start"] + np.array([0.0, change["ramp_time"] + _RESPONSE_LENGTH * usual])
        responding[slice(*np.searchsorted(log.times, edges - 1e-9 * edges[1]))] = True
    return responding


def _steady_deviation(errors: Array, parts: list[slice]) -> float:
    """What noise and disturbances give, from the second half of each stretch. An offset is no part of it."""
    halves = [errors[(part.start + part.stop) // 2 : part.stop] for part in parts]
    known = [half[np.isfinite(half)] for half in halves]
    distances = [np.abs(half - np.median(half)) for half in known if len(half)]
    return _DEVIATIONS_PER_MEDIAN * float(np.median(np.concatenate(distances))) if distances else 0.0


def _settling(is_within: Array, rest: int) -> tuple[int | None, int]:
    """The first row from which it stays within for twice as long as it took to get there, and the end of that stay.

    So an oscillation that passes through has not settled, and a disturbance of hours later does not count.
    """
    edges = np.flatnonzero(np.diff(is_within[rest:], prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges.tolist():
        stay = max(2 * first, _LEAST_STAY)
        lasts_to_the_end = rest + stop == len(is_within) and stop - first >= min(first, _LEAST_STAY)
        if stop - first >= stay or lasts_to_the_end:
            return rest + first, rest + first + stay
    return None, len(is_within)

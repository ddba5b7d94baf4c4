"""Figures of a log: for each reference change, for each referenced signal, and for each limit."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ..._types import Array
from ...safety._tolerances import AT_THE_LIMIT
from .._log import Log
from ._response import random_noise_level, settling_row

SETTLED = 0.02  # of the step
NOISE_PEAK = 4  # standard deviations
_RAMP_MOVES, _RAMP_GAP = 3, 2  # so many moves of a reference, each at most so many rows after the last, are a ramp
_STAIR_MOVES, _STAIR_GAP = 8, 20  # and so many like moves, as of a slow ramp that is stored with few digits

# By signal, the lowest and highest value wanted in each row, as from `Log.band`.
Bands = Mapping[str, tuple[Array, Array]]


def recorded_bands(log: Log) -> Bands:
    return {name: log.band(name) for name in log.referenced}


def changes(log: Log, bands: Bands | None = None) -> list[dict[str, Any]]:
    """One entry for each stretch of the log, which lasts from one step or ramp of the reference to the next."""
    bands = recorded_bands(log) if bands is None else bands
    columns = {name: trajectory(log, name) for name in log.signals}
    ranges = {name: log.limits(name) for name in columns}
    excess = {name: beyond_limits(log, name, columns[name]) for name, limits in ranges.items() if limits}
    durations, all_rows, inputs, entries = log.durations(), stretches(log, bands), log.inputs, []
    for rows, following in zip(all_rows, [*all_rows[1:], None], strict=True):
        times = log.times[rows]
        entry: dict[str, Any] = {"start": float(times[0]), "end": float(times[-1])}
        entry |= {"tracking": {}, "inputs": {}, "violations": {}}
        for name, limits in ranges.items():
            values = columns[name][rows]
            known = np.isfinite(values)
            if not known.any():
                continue
            if name in bands and (band := band_in(bands[name], rows)):
                upcoming = band_in(bands[name], following) if following else None
                entry["tracking"][name] = _tracking(times - times[0], values, band, upcoming, limits)
            if name in inputs:
                entry["inputs"][name] = input_use(values[known], durations[rows][known], limits)
            if limits and (passed := violation(excess[name][rows], durations[rows])):
                entry["violations"][name] = passed
        entries.append(entry)
    return entries


def tracking_errors(log: Log, bands: Bands) -> dict[str, dict[str, float | None]]:
    """Each referenced signal's distance from its reference or band, over all the rows in which it has one."""
    figures: dict[str, dict[str, float | None]] = {}
    for name, (low, high) in bands.items():
        errors = beyond(trajectory(log, name), low, high)
        counted = np.isfinite(errors) & (np.isfinite(low) | np.isfinite(high))
        if counted.any():
            times, errors = log.times[counted], errors[counted]
            figures[name] = {
                "rms_error": float(np.sqrt(np.mean(errors**2))),
                "largest_error": float(np.abs(errors).max()),
                "largest_error_time": float(times[np.abs(errors).argmax()]),
                "final_error": float(errors[-1]) if counted[-1] else None,
            }
    return figures


def limit_violations(log: Log) -> dict[str, dict[str, float]]:
    """For each signal that was beyond a limit in any row, how far and how long."""
    durations = log.durations()
    found = {name: violation(beyond_limits(log, name, log.columns[name]), durations) for name in log.signals}
    return {name: figures for name, figures in found.items() if figures}


def beyond_limits(log: Log, name: str, values: Array) -> Array:
    """How far each row's value is beyond the signal's fixed limits or its moving ones, whichever is further."""
    fixed, moving = beyond(values, *(log.limits(name) or (-np.inf, np.inf))), beyond_moving_limits(log, name, values)
    return np.where(np.abs(moving) > np.abs(fixed), moving, fixed)


def beyond_moving_limits(log: Log, name: str, values: Array) -> Array:
    """Positive above `at_most`, and otherwise negative below `at_least`. A rounding error does not count."""
    limits = log.moving_limits(name)
    if limits is None:
        return np.zeros(len(values))
    excess = np.where(values > limits[1], values - limits[1], np.minimum(values - limits[0], 0.0))
    return np.where(np.abs(excess) > 1e-9 * np.abs(np.nan_to_num(values)).max(), excess, 0.0)


def violation(excess: Array, durations: Array) -> dict[str, float] | None:
    """The largest distance beyond the limits and the seconds spent there, or None if there is none."""
    distance = np.abs(np.nan_to_num(excess))
    return {"largest": float(distance.max()), "seconds": float(durations @ (distance > 0))} if distance.any() else None


def beyond(values: Array, low: Array | float, high: Array | float) -> Array:
    """How far above `high` (positive) or below `low` (negative) each value is."""
    return values - np.clip(values, low, high)


def trajectory(log: Log, name: str) -> Array:
    """A signal's values. An input keeps its last value where it has none."""
    return log.held(name) if name in log.inputs else log.columns[name]


def stretches(log: Log, bands: Bands) -> list[slice]:
    """The rows from each step or ramp of any of these references to the next."""
    starts = {0, len(log.times)}.union(*(_starts(log, name, *band) for name, band in bands.items()))
    return [slice(start, stop) for start, stop in pairwise(sorted(starts))]


def band_in(band: tuple[Array, Array], rows: slice) -> tuple[Array, Array] | None:
    """The edges in a stretch, with the last ones filling any gaps. None if nothing is wanted at its end."""
    low, high = (edge[rows] for edge in band)
    if not (np.isfinite(low[-1]) or np.isfinite(high[-1])):
        return None
    return np.where(np.isnan(low), low[-1], low), np.where(np.isnan(high), high[-1], high)


def step_size(values: Array, low: Array, high: Array) -> float:
    """How far a signal is asked to move in a stretch: to its last reference or band, or along its profile."""
    step = abs(float(beyond(values[:1], low[-1], high[-1])[0]))
    return max(step, float(np.ptp(low)) if (low == high).all() else 0.0)


def reference_figures(low: float, high: float) -> dict[str, Any]:
    """A reference, or a band with None for an open side."""
    if low == high:
        return {"reference": low}
    return {"reference": None, "band": [edge if np.isfinite(edge) else None for edge in (low, high)]}


def least_tolerance(noise: float, limits: tuple[float, float] | None) -> float:
    """However small the step, a signal whose noise has this standard deviation cannot settle more closely."""
    return max(NOISE_PEAK * noise, AT_THE_LIMIT * (limits[1] - limits[0]) if limits else 0.0)


def _starts(log: Log, name: str, low: Array, high: Array) -> list[int]:
    """The rows at which a signal's reference steps, or from which it ramps, and those at which its mode changes."""
    stated = np.isfinite(log.columns.get(f"{name}.reference", low)) | (low != high)
    rows = np.flatnonzero(stated & ~np.isnan(low))
    same = [np.isclose(edge[rows[:-1]], edge[rows[1:]], rtol=1e-9, atol=0) for edge in (low, high)]
    moves = np.flatnonzero(~(same[0] & same[1])) + 1
    sizes = np.nan_to_num(low[rows[moves]], neginf=0) - np.nan_to_num(low[rows[moves - 1]], neginf=0)
    runs = np.split(moves, np.flatnonzero((np.diff(moves) > _RAMP_GAP) & ~_are_stairs(moves, sizes)) + 1)
    starts = [row for run in runs for row in rows[run if len(run) < _RAMP_MOVES else run[:1] - 1].tolist()]
    if f"{name}.automatic" in log.columns:
        starts += (np.flatnonzero(np.diff(log.columns[f"{name}.automatic"] == 0)) + 1).tolist()
    return starts


def _are_stairs(moves: Array, sizes: Array) -> Array:
    """For each move, whether it and the next are among many of about one size that soon follow each other."""
    is_alike = np.abs(np.diff(sizes)) < 0.4 * np.abs(sizes[1:] + sizes[:-1])  # rounding makes some twice as large
    is_linked = is_alike & (np.diff(moves) <= _STAIR_GAP)
    flights = np.cumsum(~is_linked)
    return is_linked & (np.bincount(flights, is_linked)[flights] >= _STAIR_MOVES - 1)


def _tracking(
    times: Array,
    values: Array,
    band: tuple[Array, Array],
    upcoming: tuple[Array, Array] | None,
    limits: tuple[float, float] | None,
) -> dict[str, Any]:
    """The error is the distance from the band, whose edges are the same for a reference. `upcoming` is the next one."""
    last, known = (float(band[0][-1]), float(band[1][-1])), np.isfinite(values)
    times, values, low, high = times[known], values[known], band[0][known], band[1][known]
    errors = beyond(values, low, high)
    step = float(np.clip(values[0], *last) - values[0])
    floor = least_tolerance(random_noise_level(values[len(values) // 2 :]), limits)
    tolerance = max(SETTLED * step_size(values, low, high), floor)
    counted = len(errors)
    if upcoming:
        target = np.clip(values[-1], *last)
        counted = _rows_before_leaving(errors, tolerance, np.clip(target, upcoming[0][-1], upcoming[1][-1]) - target)
    settled = settling_row(errors[:counted], tolerance)
    profile = low if (low == high).all() else np.zeros(1)
    overshoot = None
    if abs(step) > floor and (np.diff(profile) * step >= 0).all():  # a profile that turns round has no overshoot
        overshoot = 100 * max(float((beyond(values[:counted], *last) / step).max()), 0.0)
    return {
        **reference_figures(*last),
        "profile": bool(np.ptp(profile) > 1e-9 * np.abs(profile).max()),
        "step": step,
        "rms_error": float(np.sqrt(np.mean(errors**2))),
        "largest_error": float(np.abs(errors).max()),
        "final_error": float(errors[-1]),
        "overshoot": overshoot,
        "settling_time": None if settled is None else float(times[settled]),
        "settling_tolerance": tolerance,
    }


def _rows_before_leaving(errors: Array, tolerance: float, next_step: float) -> int:
    """With preview, a settled signal sets off before the next step. Those last rows are no part of its settling."""
    within = np.flatnonzero(np.abs(errors) <= tolerance)
    if not len(within) or errors[-1] * next_step < 0:
        return len(errors)
    left = int(within[-1]) + 1
    settled = settling_row(errors[:left], tolerance)
    return left if settled is not None and left - settled > len(errors) - left else len(errors)


def input_use(values: Array, durations: Array, limits: tuple[float, float] | None) -> dict[str, Any]:
    saturated = None
    if limits:
        saturated = float(
            durations @ (np.minimum(values - limits[0], limits[1] - values) <= 1e-6 * (limits[1] - limits[0]))
        )
    return {
        "mean": float(np.average(values, weights=durations if durations.any() else None)),
        "total_variation": float(np.abs(np.diff(values)).sum()),
        "seconds_at_limit": saturated,
    }

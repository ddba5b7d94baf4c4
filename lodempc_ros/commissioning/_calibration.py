"""A sensor's calibration and noise, from readings at known values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..config._errors import InputError
from ..config._keys.bridge import calibration_keys
from ..config._numbers import plain_number
from ..config._signal import Sensor

LARGEST = 1e30  # of a point's numbers
_OFF_THE_LINE = 0.005  # of the range, beyond the noise: such a point asks for a table
_APART = 10  # times their noise, for the first and the last point
_NARROW = 0.25  # of the range


@dataclass(frozen=True)
class Point:
    """`noise` is that of one raw reading, and None for a point from a data sheet."""

    raw: float
    value: float
    noise: float | None = None


@dataclass(frozen=True)
class Calibrated:
    """`changes` are by key."""

    changes: dict[str, Any]
    description: str
    warnings: list[str]


def mean_and_noise(readings: Sequence[float]) -> tuple[float, float]:
    """Of a signal at rest, whose slow drift is no noise. InputError if it drifts by clearly more than its noise."""
    values, positions = np.array(readings), np.linspace(-0.5, 0.5, len(readings))
    drift, mean = np.polyfit(positions, values, 1)
    noise = math.sqrt(np.sum((values - mean - drift * positions) ** 2) / (len(values) - 2))
    if (values == values.round()).all():  # a converter that rests on one count is no more exact than its rounding
        noise = max(noise, 1 / math.sqrt(12))
    if abs(drift) > max(5 * noise, 1e-4 * abs(mean), 1e-12):
        problem = f"the reading moved from {plain_number(values[0], 5)} to {plain_number(values[-1], 5)} meanwhile"
        raise InputError(f"{problem}. Wait until it is steady, and try again.")
    return float(mean), noise


def calibrate(sensor: Sensor, points: Sequence[Point]) -> Calibrated:
    """The least-squares line, or a table through the points if one of them is clearly off that line."""
    if len({point.value for point in points}) < 2:
        raise InputError(f"{sensor.label} needs points at two or more different values.")
    raw, values = np.array(sorted((point.raw, point.value) for point in points)).T
    noises = [point.noise for point in points if point.noise is not None]
    noise = math.sqrt(np.mean(np.square(noises))) if noises else 0.0
    if np.ptp(raw) <= max(_APART * noise, 1e-9 * np.abs(raw).max(), 1 / LARGEST):
        problem = f"the raw value of {sensor.label} hardly differs between the points, beside its noise"
        raise InputError(f"{problem}. Check the wire and the register, or take points further apart.")
    centred = raw - raw.mean()
    scale = float(centred @ values / (centred @ centred))
    offset = float(values.mean() - scale * raw.mean())
    off = float(np.abs(scale * raw + offset - values).max())
    changes: dict[str, Any] = dict.fromkeys(keys := calibration_keys(sensor.name))
    if off <= _OFF_THE_LINE * sensor.span + abs(scale) * noise:
        scale, offset = _rounded(scale, 7), round(offset, 6 - math.floor(math.log10(sensor.span))) + 0.0
        changes |= dict(zip(keys, (scale, offset), strict=False))
        description = f"{plain_number(scale, 7)} × raw {'+−'[offset < 0]} {plain_number(abs(offset), 7)}"
    else:
        changes |= dict(zip(keys[2:], _table(sensor, points, scale), strict=True))
        description = f"a table, since a point is {plain_number(off)} {sensor.unit}".rstrip() + " off the line"
    if noise:
        changes[f"{sensor.key}.noise"] = _rounded(abs(scale) * noise, 2)
    warnings = []
    if np.ptp(values) < _NARROW * sensor.span:
        covered = f"The points cover only {np.ptp(values) / sensor.span:.0%} of the range of {sensor.label}"
        warnings.append(f"{covered}, so a small error in one of them is a large one at its limits.")
    return Calibrated(changes, description, warnings)


def _table(sensor: Sensor, points: Sequence[Point], slope: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Points at the same value count as one."""
    values = sorted({point.value for point in points}, reverse=slope < 0)
    raw = [_rounded(np.mean([point.raw for point in points if point.value == value]), 7) for value in values]
    for (a, first), (b, second) in pairwise(zip(raw, values, strict=True)):
        if a >= b:
            problem = f"the raw value of {sensor.label} turns round between {first:g} and {second:g}"
            raise InputError(f"{problem}. Remove the point that is wrong.")
    return tuple(raw), tuple(values)


def _rounded(value: Any, digits: int) -> float:
    return float(f"{value:.{digits}g}")

"""Reads the arguments of a step."""

import contextlib
import math
from collections.abc import Mapping

from .._types import Array
from ..config._errors import shorten, suggest


def read_measurements(
    measurements: Mapping[str, float | None], sensors: Mapping[str, int], names: list[str], readings: Array
) -> None:
    """Fill in each sensor's place in `readings`, with NaN where it has no value. `names` are those of all signals."""
    with contextlib.suppress(KeyError, TypeError, ValueError, OverflowError):
        for name, index in sensors.items():
            readings.data[index] = measurements[name]  # type: ignore[call-overload]
        return
    try:
        if any(name not in measurements for name in sensors):
            _require_names(measurements, names, "signal")
        for name, index in sensors.items():
            readings[index] = measurements.get(name)
    except _UnknownNameError:
        raise
    except (TypeError, ValueError, OverflowError, AttributeError):
        raise ValueError(f"measurements must map each sensor to a number, but is {shorten(measurements)}.") from None


def read_applied(applied: Mapping[str, float | None], inputs: list[str]) -> list[float]:
    """A value for each input, and NaN for one that is not given."""
    try:
        values = [math.nan if (value := applied.get(name)) is None else float(value) for name in inputs]
    except (TypeError, ValueError, OverflowError, AttributeError):
        raise ValueError(f"applied must map inputs to numbers, but is {shorten(applied)}.") from None
    _require_names(applied, inputs, "input")
    return [value if math.isfinite(value) else math.nan for value in values]


class _UnknownNameError(ValueError):
    pass


def _require_names(given: Mapping[str, object], known: list[str], kind: str) -> None:
    for name in given:
        if name not in known:
            raise _UnknownNameError(f"the rig has no {kind} {shorten(name)}. {suggest(str(name), known)}")

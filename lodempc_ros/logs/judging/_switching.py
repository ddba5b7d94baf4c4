"""How often the inputs that are not continuous start and move."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._numbers import DAY, plain_number
from ...config._signal import Input
from .._log import Log

_NO_MOVE = 1e-6  # of the range: a rounding error
_FEW_VALUES = 24  # without a rig file, an input is taken for a stepped one if it has no more values than these
_MOST_RELAY_VALUES = 3  # with more, it must also have moved more often than it has values


def switching_figures(log: Log, config: Config | None) -> dict[str, dict[str, Any]]:
    """For each input that is not continuous, its starts and moves: in the `seconds` that were observed, and per day.

    A start leads from off, at `min`, to any other value. An input that has no off has None for its starts. The first
    value is neither a start nor a move, and a missing value is the last one before it.
    """
    stated = {signal.name: signal for signal in config.inputs} if config else {}
    figures = {}
    for name in [name for name in stated if name in log.columns] if config else log.inputs:
        signal, known = stated.get(name), np.isfinite(log.columns[name])
        if not known.any():
            continue
        values = log.columns[name][known]
        low, high = (signal.min, signal.max) if signal else log.limits(name) or (values.min(), values.max())
        rounding = _NO_MOVE * (high - low)
        moves = int(np.sum(np.abs(np.diff(values)) > rounding))
        if not (signal.is_discrete if signal else _takes_few_values(values, moves)):
            continue
        threshold = _running_threshold(signal) if signal else _apparent_threshold(values, low, rounding)
        starts = None if threshold is None else int(np.sum(np.diff((values > threshold).astype(int)) > 0))
        seconds = float(log.durations()[known.argmax() :].sum())
        figures[name] = {
            "starts": starts,
            "moves": moves,
            "seconds": seconds,
            "starts_per_day": starts * DAY / seconds if seconds and starts is not None else None,
            "moves_per_day": moves * DAY / seconds if seconds else None,
        }
    return figures


def describe_switching(figures: Mapping[str, Any]) -> str:
    """From one input's `switching_figures`. The counts show how little a short run tells of a day."""
    kinds = ["move"] if figures["starts"] is None else ["start", "move"]
    counts = " and ".join(_count(figures[f"{kind}s"], kind) for kind in kinds)
    counted = f"{counts} in {plain_number(figures['seconds'], 7)} s"
    if figures["moves_per_day"] is None:
        return counted
    return f"{' and '.join(_count(figures[f'{kind}s_per_day'], kind) for kind in kinds)} per day ({counted})"


def _count(number: float, noun: str) -> str:
    text = f"{number:.0f}" if number >= 100 else plain_number(number, 3)
    return f"{text} {noun}{'' if text == '1' else 's'}"


def _takes_few_values(values: Array, moves: int) -> bool:
    """A continuous input in a short log takes few values too, but a new one at each move."""
    count = len(np.unique(values))
    return 1 < count <= _MOST_RELAY_VALUES or _MOST_RELAY_VALUES < count <= min(_FEW_VALUES, moves)


def _running_threshold(signal: Input) -> float | None:
    """Halfway from off to the least running value. Where the range is below zero, `min` is full reverse and not off."""
    if signal.cycles or (signal.levels and signal.levels[0] == signal.min and _has_off(signal.min, len(signal.levels))):
        return (signal.min + signal.least_running) / 2
    return None


def _apparent_threshold(values: Array, low: float, rounding: float) -> float | None:
    return low + rounding if values.min() <= low + rounding and _has_off(low, len(np.unique(values))) else None


def _has_off(low: float, levels: int) -> bool:
    return levels == 2 or low >= 0

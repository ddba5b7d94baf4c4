"""When a condition that lasts, such as a broken limit, is an alarm. Time is counted in samples."""

import math
import re
from collections.abc import Callable, Collection, Hashable, Mapping
from itertools import pairwise

from ..config._config import Config
from ..config._signal import MovingLimit, Signal
from ._tolerances import limit_tolerance

_OFF_DELAY = 10  # samples for which a condition must be absent, so that one which comes and goes is one alarm
_ON_DELAY = 3  # readings in a row beyond a limit, so that an outlier is no alarm

Condition = tuple[str, str]  # its kind, and a sentence on it


class Alarms:
    """Calls `on_raise` when a condition appears, and `on_clear` when it has gone.

    Attributes:
        active: the alarms, by whatever tells their conditions apart, each with the sample at which it was last seen.
    """

    def __init__(self, on_raise: Callable[[str, str], object], on_clear: Callable[[str, str], object]) -> None:
        self.active: dict[Hashable, tuple[Condition, int]] = {}
        self._on_raise, self._on_clear = on_raise, on_clear

    def update(self, sample: int, present: Mapping[Hashable, Condition], unknown: Collection[str] = ()) -> None:
        """The alarms of the `unknown` kinds stay as they are."""
        for key, (condition, seen) in list(self.active.items()):
            if key in present or condition[0] in unknown:
                self.active[key] = condition, sample
            elif sample - seen >= _OFF_DELAY:
                del self.active[key]
                self._on_clear(*condition)
        for key, condition in present.items():
            if key not in self.active:
                self.active[key] = condition, sample
                self._on_raise(*condition)


def describe_excess(signal: Signal, *, is_above: bool) -> str:
    side, limit = ("above", signal.max) if is_above else ("below", signal.min)
    return f"{signal.label} is {side} its limit of {signal.describe(limit)}."


def describe_side(limit: MovingLimit) -> str:
    return "upper limit" if limit.sign > 0 else "lower limit"


def split_sentences(config: Config, text: str) -> list[str]:
    """A full stop within a signal's label or unit ends no sentence."""
    phrases = {phrase for signal in config.signals for phrase in (signal.label, signal.unit) if "." in phrase}
    whole = [rf"(?<!\w){re.escape(phrase)}" for phrase in sorted(phrases, key=len, reverse=True)]
    ends = [found.end() for found in re.finditer("|".join([*whole, r"(\. )"]), text) if found[1]]
    return [text[start:end].strip() for start, end in pairwise([0, *ends, len(text)])]


class LimitCheck:
    """Compares the readings of states and outputs with their limits, where the estimator cannot do so."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}  # of readings in a row: above if positive

    def update(self, config: Config, readings: Mapping[str, float], sensors_out: Collection[str] = ()) -> list[str]:
        """A sentence for each sensor that is beyond a limit, unless it is out of service."""
        sentences = []
        self._counts = {name: count for name, count in self._counts.items() if name not in sensors_out}
        for sensor in (s for s in (*config.states, *config.outputs) if s.measured and s.name not in sensors_out):
            value, count = readings.get(sensor.name, math.nan), self._counts.get(sensor.name, 0)
            tolerance = sensor.span * limit_tolerance(sensor.noise / sensor.span, 1.0)
            if value > sensor.max + tolerance:
                count = max(count, 0) + 1
            elif value < sensor.min - tolerance:
                count = min(count, 0) - 1
            elif math.isfinite(value):
                count = 0
            self._counts[sensor.name] = count
            if abs(count) >= _ON_DELAY:
                sentences.append(describe_excess(sensor, is_above=count > 0))
        return sentences

"""References and their refusals in an operator's words: with labels and units, and without keys."""

import math
import re
from collections.abc import Mapping
from typing import Any

from ...config._config import Config
from ...config._errors import InputError
from ...config._key import to_number
from ...config._schedule import Band
from ...config._signal import Signal

_KEY = re.compile(r"^(?:reference|values|schedule)(?:\.[^\s:]+)?: ")
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]?\d+)?"
_QUANTITY = re.compile(
    rf"(?P<name>[^\W\d]\w*) = (?P<value>{_NUMBER})(?: to (?P<end>{_NUMBER}))?"
    rf"(?:, outside the limits (?P<min>{_NUMBER}) to (?P<max>{_NUMBER}))?"
)


def describe_references(config: Config, values: Mapping[str, float], bands: Mapping[str, Band]) -> dict[str, str]:
    """By signal, its value or its band."""
    texts = {}
    for signal in config.signals:
        if signal.name in values:
            texts[signal.name] = signal.describe(values[signal.name])
        elif signal.name in bands:
            texts[signal.name] = _describe_band(signal, *bands[signal.name])
    return texts


def require_within_limits(signal: Signal, value: Any) -> None:
    """InputError unless the value can be the signal's reference, or an edge of its band."""
    try:
        number = to_number(value)
    except ValueError as error:
        raise InputError(f"The reference of {signal.label} {error}") from None
    if signal.clip(number) != number:
        remedy = f"Choose a value from {signal.describe(signal.min)} to {signal.describe(signal.max)}."
        raise InputError(f"{signal.describe(number)} is outside the limits of {signal.label}. {remedy}")


def reword(error: ValueError, config: Config) -> str:
    """The library's refusal of a reference, which is written for the author of a rig file."""
    signals = {signal.name: signal for signal in config.signals}

    def describe(found: re.Match[str]) -> str:
        if (signal := signals.get(found["name"])) is None:
            return found[0]
        parts = {"value": f"{signal.label} at ", "end": " to ", "min": ", outside the limits ", "max": " to "}
        return "".join(words + signal.describe(float(found[part])) for part, words in parts.items() if found[part])

    text = str(error).removeprefix(f"{config.source}: ")  # the file is not at fault
    if key := _KEY.match(text):
        text = text.removeprefix(key[0])
        named = [signals[part].label for part in key[0].removesuffix(": ").split(".")[1:] if part in signals]
        text = f"{named[-1]}: {text}" if named else text
    return _QUANTITY.sub(describe, text)


def _describe_band(signal: Signal, low: float, high: float) -> str:
    if math.isinf(low):
        return f"at most {signal.describe(high)}"
    if math.isinf(high):
        return f"at least {signal.describe(low)}"
    return f"{signal.describe(low)} to {signal.describe(high)}"

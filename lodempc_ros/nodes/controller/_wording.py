"""References and their refusals in an operator's words: with labels and units, and without keys."""

import math
import re
from collections.abc import Mapping

from ...config._config import Config
from ...config._schedule import Band
from ...config._signal import Signal

_KEY = re.compile(r"^(?:reference|values|schedule)(?:\.[^\s:]+)?: ")


def describe_references(config: Config, values: Mapping[str, float], bands: Mapping[str, Band]) -> dict[str, str]:
    """By signal, its value or its band."""
    texts = {}
    for signal in config.signals:
        if signal.name in values:
            texts[signal.name] = signal.describe(values[signal.name])
        elif signal.name in bands:
            texts[signal.name] = _describe_band(signal, *bands[signal.name])
    return texts


def reword(error: ValueError, config: Config) -> str:
    """The library's refusal of a reference, without the file, which is not at fault, and without the key."""
    text = str(error).removeprefix(f"{config.source}: ")
    if (key := _KEY.match(text)) is None:
        return text
    text = text.removeprefix(key[0])
    named = [config.labels[part] for part in key[0].removesuffix(": ").split(".")[1:] if part in config.labels]
    return f"{named[-1]}: {text}" if named and f" {named[-1]}" not in text else text


def _describe_band(signal: Signal, low: float, high: float) -> str:
    if math.isinf(low):
        return f"at most {signal.describe(high)}"
    if math.isinf(high):
        return f"at least {signal.describe(low)}"
    return f"{signal.describe(low)} to {signal.describe(high)}"

"""Reads what an operator has typed into the page's fields."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import TypeVar

from ..config._config import Config
from ..config._errors import shorten
from ..config._key import to_number
from ..config._signal import Signal
from ._calls import RefusalError

_Signal = TypeVar("_Signal", bound=Signal)


def number(name: str, text: object) -> float:
    """It may have a power of ten as the page shows it."""
    if text is None or not str(text).strip():
        raise RefusalError(f"{name} is empty. Type a number.")
    try:
        return to_number(unicodedata.normalize("NFKC", str(text).replace("×10", "e")).replace("−", "-"))
    except ValueError as error:
        raise RefusalError(f"{name} {error}") from None


def find_signal(signals: Iterable[_Signal], name: object, kind: str) -> _Signal:
    for signal in signals:
        if signal.name == name:
            return signal
    raise RefusalError(f"the rig has no {kind} {shorten(str(name))}.")


def input_values(config: Config, texts: Mapping[str, object]) -> dict[str, float]:
    """At least one, and each a value that its input can take."""
    if not texts:
        raise RefusalError("no input was given. Type a number.")
    values = {}
    for name, text in texts.items():
        signal = find_signal(config.inputs, name, "input")
        values[name] = value = number(signal.label, text)
        if signal.snap(value) != value:
            allowed = signal.describe_values(signal.describe)
            raise RefusalError(f"{signal.label} cannot be {signal.describe(value)}. It takes {allowed}.")
    return values


def field_title(config: Config, key: str) -> str:
    """Of a signal's name, or of a band's `<name>.min` or `<name>.max`."""
    return _signal(config, key).label + {"min": " ≥", "max": " ≤"}.get(key.partition(".")[2], "")


def listing(config: Config, values: Mapping[str, float]) -> str:
    return ", ".join(f"{field_title(config, key)} {_signal(config, key).describe(x)}" for key, x in values.items())


def _signal(config: Config, key: str) -> Signal:
    return find_signal(config.signals, key.partition(".")[0], "signal")

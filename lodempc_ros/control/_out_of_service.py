"""Takes single inputs and sensors out of service, gives them back, and says which are out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..config._config import Config
from ..config._errors import shorten, suggest
from ..config._key import to_number
from ..config._keys.bridge import has_trip
from ..config._signal import Signal
from .commands._actuators import take_over
from .design._assembly import Assembly
from .mpc._tracking import forget_misses

_Signal = TypeVar("_Signal", bound=Signal)


def set_manual(parts: Assembly, values: Mapping[str, float]) -> None:
    config, actuators, checked = parts.config, parts.actuators, {}
    if not isinstance(values, Mapping):
        raise config.error("manual", f"must map inputs to values, but is {shorten(values)}.")
    for j, signal in _find(config, "manual", values, config.inputs, "input").items():
        try:
            checked[j] = value = to_number(values[signal.name])
        except ValueError as error:
            raise config.error(f"manual.{signal.name}", str(error)) from None
        if signal.snap(value) != value:
            problem = f"{signal.label} cannot be {value:g}. It takes {signal.describe_values(signal.describe)}."
            raise config.error(f"manual.{signal.name}", problem)
    for j, value in checked.items():
        actuators.is_manual[j], actuators.manual[j] = 1, value
    actuators.narrow()


def set_automatic(parts: Assembly, names: Iterable[str]) -> None:
    actuators, chosen = parts.actuators, list(_find(parts.config, "automatic", names, parts.config.inputs, "input"))
    if actuators.is_manual[chosen].any():
        actuators.is_manual[chosen] = 0
        actuators.narrow()
        take_over(actuators)
        if parts.mpc:
            forget_misses(parts.mpc.planning.tracking)


def manual_inputs(parts: Assembly) -> dict[str, float]:
    inputs, actuators = parts.config.inputs, parts.actuators
    return {inputs[j].name: float(actuators.manual[j]) for j in np.flatnonzero(actuators.is_manual)}


def blocked_inputs(parts: Assembly) -> list[str]:
    """Those that do not follow their commands."""
    return [parts.config.inputs[j].name for j in np.flatnonzero(np.isfinite(parts.actuators.blocked).any(axis=1))]


def take_out(parts: Assembly, names: Iterable[str]) -> None:
    config, outages = parts.config, parts.estimator.outages
    chosen, is_out = _find(config, "out_of_service", names, _sensors(parts), "sensor"), outages.is_out.copy()
    for sensor in (each for each in config.sensors if each in chosen.values() and has_trip(config, each)):
        raise config.error("out_of_service", f"{sensor.label} must stay in service, since a trip needs it.")
    is_out[list(chosen)] = 1
    if state := outages.undetectable_state(is_out | outages.is_taken_out):
        raise config.error("out_of_service", f"{state} does not settle by itself, and no other sensor shows it.")
    outages.is_taken_out[list(chosen)] = 1


def put_back(parts: Assembly, names: Iterable[str]) -> None:
    for i in _find(parts.config, "in_service", names, _sensors(parts), "sensor"):
        parts.estimator.outages.put_back(i)


def sensors_taken_out(parts: Assembly) -> list[str]:
    return [_sensors(parts)[i].name for i in np.flatnonzero(parts.estimator.outages.is_taken_out)]


def estimated_sensors(parts: Assembly) -> list[str]:
    """Those without which control goes on, for whatever cause."""
    return [_sensors(parts)[i].name for i in np.flatnonzero(parts.estimator.outages.is_estimated)]


def _sensors(parts: Assembly) -> list[Signal]:
    """In the estimator's order."""
    return [parts.config.signals[index] for index in parts.estimator.signals]


def _find(config: Config, key: str, names: Iterable[str], signals: Sequence[_Signal], kind: str) -> dict[int, _Signal]:
    """The named signals, by their place."""
    known = [signal.name for signal in signals]
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise config.error(key, f"must be a list of names, such as [{known[0]!r}], but is {shorten(names)}.")
    found = {}
    for name in names:
        if name not in known:
            raise config.error(key, f"the rig has no {kind} {shorten(name)}. {suggest(str(name), known)}")
        found[known.index(name)] = signals[known.index(name)]
    return found

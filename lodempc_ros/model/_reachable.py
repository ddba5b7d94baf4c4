"""Which references a rig can hold."""

import math

from ..config._config import Config
from ..config._errors import ConfigError
from ..config._schedule import Band
from ._equilibrium import Equilibria
from ._model import Model

_BISECTIONS = 12
_DIGITS = 3  # of a signal's range


def reachable_references(config: Config) -> dict[str, tuple[float, float]]:
    """For each referenced signal, how far its reference can move while the others stay, rounded inwards."""
    setpoints: dict[str, float | Band] = {**config.reference, **config.bands}
    equilibria = Equilibria(Model(config))
    near = equilibria.find(setpoints).point

    def can_hold(name: str, value: float) -> bool:
        try:
            equilibria.find(setpoints | {name: value}, near)
        except ConfigError:
            return False
        return True

    def furthest(name: str, limit: float, decimals: int) -> float:
        if can_hold(name, limit):
            return limit
        good, bad = config.reference[name], limit
        for _ in range(_BISECTIONS):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if can_hold(name, middle) else (good, middle)
        rounded = round((math.floor if bad > good else math.ceil)(good * 10.0**decimals) / 10.0**decimals, decimals)
        return (max if bad > good else min)(rounded, config.reference[name])

    found = {}
    for signal in (each for each in config.signals if each.name in config.reference):
        decimals = _DIGITS - math.ceil(math.log10(signal.span))
        found[signal.name] = furthest(signal.name, signal.min, decimals), furthest(signal.name, signal.max, decimals)
    return found

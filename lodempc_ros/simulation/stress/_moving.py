"""Disturbances that keep moving: a cycle or a wander, of the size of a plant's step."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.controller import SHORTEST_PERIOD_SAMPLES
from ._plants import CYCLE, WANDER, Draw, Keys
from ._rest import Rest

OWN = "own"
WORDS = {CYCLE: "the repeating disturbance", WANDER: "the wandering disturbance", OWN: "the file's cycle or wander"}

_PEAK = 3.0  # standard deviations of a wander that make up the step's size
_CORRELATION_TIME = 0.25  # of the period that a cycle would have
_NEGLIGIBLE = 1e-3  # in an input's range


@dataclass(frozen=True)
class MovingDisturbance:
    """It acts from the start of a run.

    Attributes:
        kind: CYCLE, WANDER or OWN.
        period: the seconds for which it must be watched at least.
        sizes: how far each input must move to cancel its peaks, in ranges. None if that is not known.
    """

    kind: str
    keys: Keys
    period: float
    sizes: Array | None


def own_disturbance(config: Config) -> MovingDisturbance | None:
    """What the file's `plant` section has."""
    keys = {key: value for key, value in config.values.items() if key.startswith(("plant.cycle.", "plant.wander."))}
    periods = [config[f"plant.cycle.{name}.period"] for name in config.names("plant.cycle")]
    return MovingDisturbance(OWN, keys, max(periods, default=0.0), None) if keys else None


def draw_disturbance(config: Config, draw: Draw, rest: Rest, step: Array, wait: float) -> MovingDisturbance | None:
    """One whose peaks act as `step` of the inputs would. None if that is too small to matter.

    Each state wanders by itself. Where the inputs could not cancel that, the plant gets a cycle instead.
    """
    rates = rest.b @ step
    if np.abs(step).max() < _NEGLIGIBLE or not rates.any():
        return None
    period = max(draw.period * wait, SHORTEST_PERIOD_SAMPLES * config.sample_time)
    share = _share_of_wander(rest.b, step) if draw.moving == WANDER else 0.0
    keys = Keys()
    if not share:
        period = config["controller.disturbance_period"] or period
    for state, rate in zip(config.states, rates.tolist(), strict=True):
        if rate and share:
            keys[f"plant.wander.{state.name}.deviation"] = share * abs(rate) * state.span / _PEAK
            keys[f"plant.wander.{state.name}.time"] = _CORRELATION_TIME * period
        elif rate:
            keys[f"plant.cycle.{state.name}.amplitude"] = rate * state.span
            keys[f"plant.cycle.{state.name}.period"] = period
    return MovingDisturbance(WANDER if share else CYCLE, keys, period, np.abs(step))


def _share_of_wander(b: Array, step: Array) -> float:
    """The share of each rate's push that the inputs can cancel within `step`, whatever the signs. 0 if none."""
    moves = step != 0
    pushes = np.diag(b @ step)
    needed = np.linalg.pinv(b[:, moves]) @ pushes
    if np.abs(b[:, moves] @ needed - pushes).max() > 1e-6 * np.abs(pushes).max():
        return 0.0
    return float(1 / max(1.0, (np.abs(needed).sum(axis=1) / np.abs(step[moves])).max()))

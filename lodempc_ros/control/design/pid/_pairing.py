"""Which input holds which sensor: as the file says, and otherwise by Bristol's relative gains."""

import numpy as np

from ...._types import Array
from ....config._config import Config
from ....config._keys.pid import PID
from ....model._equilibrium import OperatingPoint
from ....model._model import Model
from ....safety._tolerances import ON_TARGET
from ._response import FrequencyResponse

_NO_EFFECT = 1e-9  # ranges of the reading per range of the input, at any frequency
# What counts against a pair, beside the logarithm of its relative gain.
_NOT_POSITIVE, _AT_A_LIMIT, _HAS_OWN_REFERENCE, _NO_PAIR = 1e2, 1e3, 1e4, 1e6


def pair(model: Model, target: OperatingPoint, response: FrequencyResponse) -> dict[int, int]:
    """By input, the index of its signal. Of too many references, those of the highest priority and weight are held."""
    config = model.config
    named = {j: config[f"{PID}.{signal.name}.signal"] for j, signal in enumerate(config.inputs)}
    pairs = {j: model.names.index(name) for j, name in named.items() if name}
    free = [j for j in named if j not in pairs]
    wanted = [i for i in _held_signals(config, target) if i not in pairs.values()]
    wanted = sorted(wanted, key=lambda i: (-config.signals[i].priority, -target.weight[i]))[: len(free)]
    if wanted:
        gains = response.of([*wanted, *pairs.values()])
        costs = _costs(model, target, gains)[: len(wanted), free]
        pairs |= {free[column]: wanted[row] for row, column in _assign(costs) if costs[row, column] < _NO_PAIR}
    if not pairs:
        raise config.error(
            "reference", f"{_why_none(config, target)} Or name a loop's signal and setpoint under {PID}."
        )
    for j in free:
        if j not in pairs and config.section(key := f"{PID}.{config.inputs[j].name}"):
            raise config.error(f"{key}.signal", "is missing, and no referenced sensor is left for this input.")
    return dict(sorted(pairs.items()))


def has_effect(gains: Array) -> Array:
    """From a frequency response, whether each input moves each reading."""
    return np.asarray(np.abs(gains).max(axis=0) > _NO_EFFECT)


def _has_only_a_cost(config: Config) -> bool:
    return config.cost is not None and not config.section("reference")


def _held_signals(config: Config, target: OperatingPoint) -> list[int]:
    if _has_only_a_cost(config):
        return []
    return [i for i in target.referenced.tolist() if config.signals[i] in config.sensors]


def _why_none(config: Config, target: OperatingPoint) -> str:
    if _has_only_a_cost(config):
        return "is missing, and a PID cannot minimise a cost. Give it a sensor's value to hold."
    names = ", ".join(config.signals[i].name for i in target.referenced)
    if _held_signals(config, target):
        return f"no input moves {names} at this reference, so no PID can be derived. Choose another reference."
    return f"a PID acts on a reading, and {names} has no sensor. Give the reference to a measured signal."


def _costs(model: Model, target: OperatingPoint, gains: Array) -> Array:
    """By sensor and input. The best pair has a relative gain of 1 at rest, and an input that can move both ways."""
    at_rest = gains[0].real
    relative = at_rest * np.linalg.pinv(at_rest).T
    costs = np.abs(np.log(np.maximum(np.abs(relative), _NO_EFFECT))) + np.where(relative > 0, 0.0, _NOT_POSITIVE)
    for j, signal in enumerate(model.config.inputs):
        if model.config.section(f"{PID}.{signal.name}"):  # it has settings, so it is meant to have a loop
            continue
        costs[:, j] += _NOT_POSITIVE
        if abs(target.point[model.n + j] - 0.5) > 0.5 - ON_TARGET:
            costs[:, j] += _AT_A_LIMIT
        if target.weight[model.n + j]:
            costs[:, j] += _HAS_OWN_REFERENCE
    return np.where(has_effect(gains), costs.round(6), _NO_PAIR)  # rounded, so that equals are taken in their order


def _assign(costs: Array) -> list[tuple[int, int]]:
    """A column for each row, with the least sum."""
    if len(costs) == 1:
        return [(0, int(costs.argmin()))]
    from scipy.optimize import linear_sum_assignment  # it would slow the start of a node that has only one loop

    rows, columns = linear_sum_assignment(costs)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))

"""The best that any controller could do at rest on a simulated plant. The controller has no part in finding it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from ..._types import Array
from ...config._config import Config
from ...config._schedule import whole_trajectory
from ...model._model import Model
from ...model._priorities import reference_ranks
from ...model._system import read_system
from .._plant import effect

_FIRM = 1e3  # how much more the equations and the limits count than the references
_LOWER_RANK, _LAST_RANK = 0.03, 1e-3  # the same for a reference, against the rank above it; and the least in all
_AT_REST = 1e-3  # of a rate's usual size


@dataclass(frozen=True)
class Rest:
    """Everything is in ranges.

    Attributes:
        point: every signal, with the inputs as they are commanded.
        miss: the `distance` from the references that is left there.
        exists: False if the plant cannot rest within its limits at all.
        a, b: the plant's linearisation there.
    """

    point: Array
    miss: float
    exists: bool
    a: Array
    b: Array

    @property
    def least_miss(self) -> float:
        """The distance from the references that no controller can avoid."""
        return self.miss if self.exists else 0.0


def in_ranges(config: Config, values: Array) -> Array:
    """From the rig's units, with the signals along the last axis."""
    return (values - [signal.min for signal in config.signals]) / [signal.span for signal in config.signals]


def distance(config: Config, values: Array, low: Array, high: Array) -> Array:
    """Each signal's error. Weights count only where there are more references than inputs, and so a compromise."""
    weights = np.array([getattr(signal, "weight", 1.0) for signal in config.signals])
    referenced = (np.isfinite(low) | np.isfinite(high)).reshape(-1, len(weights))[-1]
    if referenced.sum() <= len(config.inputs) or not weights[referenced].any():
        weights[:] = 1.0
    return np.sqrt(weights / weights[referenced].max()) * (values - np.clip(values, low, high))


def ranks_of(config: Config, low: Array, high: Array) -> Array:
    """By signal, that of its reference."""
    return reference_ranks(config, np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist())


def limit_excess(config: Config, point: Array) -> Array:
    """For each moving limit, how far a point in ranges is beyond it. Negative within it, and 0 if undefined."""
    values = {
        signal.name: signal.min + signal.span * share for signal, share in zip(config.signals, point, strict=True)
    }
    limits = config.moving_limits
    excess = [values[each.signal.name] - config.equations.value(each.tree, values) for each in limits]
    return np.nan_to_num(np.array(excess) * [each.sign / each.signal.span for each in limits])


def find_rest(config: Config, low: Array, high: Array, start: Array) -> Rest:
    """The point of rest within the limits that is nearest to the wanted values, once the schedule is over."""
    model, disturbance = Model(config, read_system(config, plant=True)), config.section("plant.disturbance")
    constants, n, free = config.section("plant.constants"), model.n, model.n + model.m
    for event in config.schedule:
        constants |= config.section(f"schedule.{event.name}.constants")
        disturbance |= config.section(f"schedule.{event.name}.disturbance")
    model.set_constants(config.equations.fix(constants))
    added = np.array([disturbance.get(state.name, 0.0) for state in config.states])
    loads = [whole_trajectory(config.schedule, load.name, load.initial)[1][-1] for load in config.loads]

    ranks = ranks_of(config, low, high).clip(min=0)
    shares = max(_LOWER_RANK, _LAST_RANK ** (1 / max(ranks.max(), 1))) ** ranks

    def acting(unknowns: Array) -> Array:
        z = model.unscale(unknowns)
        inputs = [effect(config, signal, value) for signal, value in zip(config.inputs, z[n:], strict=True)]
        return np.r_[z[:n], inputs, loads]

    def evaluate(unknowns: Array) -> tuple[Array, Array]:
        values = model.values_at(model.at_rest(acting(unknowns))[None])[0]
        point = model.scale(np.r_[model.unscale(unknowns), loads, values[n:]])
        rates = (values[:n] + added) / model.span[:n] / model.rate_scale
        outside = (point - np.clip(point, 0, 1))[free + model.l :]
        return point, np.r_[rates, outside, limit_excess(config, point).clip(min=0)]

    def residuals(unknowns: Array) -> Array:
        point, broken = evaluate(unknowns)
        stay = 1e-4 * (unknowns - start[:free])  # picks one point where there are many
        missed = shares * distance(config, point, low, high)
        return np.nan_to_num(np.r_[_FIRM * broken, missed, stay], nan=_FIRM).clip(-1e9, 1e9)

    unknowns = np.clip(start[:free], 1e-6, 1 - 1e-6)
    unknowns = least_squares(residuals, unknowns, bounds=(0, 1), max_nfev=300, xtol=1e-12, ftol=1e-10).x
    point, broken = evaluate(unknowns)
    miss = float(np.linalg.norm(distance(config, point, low, high)))
    return Rest(point, miss, bool(np.abs(broken).max() < _AT_REST), *model.linearise(acting(unknowns), scaled=True))

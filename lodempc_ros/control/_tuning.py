"""Derives the bounded controller's tuning from the scaled dynamics, so that it does not depend on the rig's units."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..config._errors import ConfigError
from ..model._equilibrium import Equilibria
from ..model._linear import cost_to_go, discretise, growth_rate
from ..model._model import Model

_POINTS = 20
_MOST_POINTS = 40
_RESPONSES_PER_TRAVEL = 10  # the loop answers in this fraction of the time that the plant needs to move
_MOST_CANCELLATION = 5.0  # beyond this, gains that are 20 % off can reverse the effect of an input
_LEAST_WEIGHT = 1e-6  # of the largest: an unweighted state must still not run away


@dataclass(frozen=True)
class Tuning:
    """Times are in seconds and deviations in ranges.

    Attributes:
        weights: the states' weights, the largest being 1.
        travel_time: how long a full input takes to move the states by half a range, or half as far as it ever will.
        response_time: the time constant that the closed loop aims at while no limit is active.
        settling_time: how long its slowest mode takes to die away; the horizon, if nothing limits that.
        delicate: the rig is unstable, or its inputs act through paths that nearly cancel.
    """

    weights: Array
    travel_time: float
    response_time: float
    settling_time: float
    delicate: bool
    horizon: float
    points: int
    lengthscale: float
    state_deviation: float
    input_deviations: Array
    takeover_time: float


def derive(model: Model, points: list[Array]) -> Tuning:
    """Tuning for the slowest of the operating `points`, with the rig file's overrides applied."""
    config = model.config
    sample = config.sample_time
    weights = np.array([state.weight for state in config.states])
    weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
    systems = [model.linearise(point, scaled=True) for point in points]
    travels = [_travel_times(a, b, weights, sample) for a, b in systems]
    slowest = int(np.argmax([times.max() for times in travels]))
    (a, b), travel = systems[slowest], travels[slowest]
    delays = np.array([signal.delay for signal in config.inputs])
    responses = np.maximum(np.maximum(travel / _RESPONSES_PER_TRAVEL, sample / 4), delays / 4)

    growth = max(growth_rate(system[0]) for system in systems)
    longest = max(sample, min(_longest_interval(system[0]) for system in systems))
    ramps = [signal.span / signal.max_rate for signal in config.inputs if signal.max_rate]
    wanted = max(3 * _settling_time(a, b, weights, travel.max()), 4 * travel.max(), 2 * max(ramps, default=0.0))
    horizon = config["controller.horizon"] or min(max(wanted, _POINTS * sample), longest * _MOST_POINTS / 2)
    samples = max(1, round(horizon / sample))
    count = config["controller.points"] or int(np.clip(2 * horizon / longest, _POINTS, _MOST_POINTS))

    # A move of one range costs as much as the error that it removes within the response time.
    effects = [
        _effect(a, b, weights, max(time, sample))[j] * min(1.0, time / sample) for j, time in enumerate(responses)
    ]
    penalties = np.maximum(np.array(effects) * responses / sample, 1e-12)
    penalties = np.maximum(penalties, 1e-3 * penalties.max())
    state_deviation = penalties.min() * math.sqrt(-math.expm1(-2 / max(samples, _POINTS)))
    takeover = config["controller.takeover_time"]
    return Tuning(
        weights=weights,
        travel_time=float(travel.max()),
        response_time=float(responses.max()),
        settling_time=wanted,
        delicate=growth > 0 or _cancellation(model, a, b) > _MOST_CANCELLATION,
        horizon=samples * sample,
        points=min(count, samples),
        lengthscale=config["controller.lengthscale"] or max(samples, _POINTS) * sample,
        state_deviation=config["controller.state_deviation"] or float(state_deviation),
        input_deviations=(config["controller.input_deviation"] or 1.0) * penalties.min() / penalties,
        takeover_time=takeover if takeover is not None else 0.0 if growth else max(20 * sample, travel.max() / 2),
    )


def operating_points(model: Model, equilibria: Equilibria, target: Array) -> list[Array]:
    """The target, and an equilibrium nearer mid-range, so that an extreme first reference does not set the pace."""
    reference = model.config.reference
    middle = {s.name: s.min + s.span / 2 for s in model.config.signals}
    for share in (1.0, 0.5, 0.25, 0.1):
        with contextlib.suppress(ConfigError):
            moved = {name: value + share * (middle[name] - value) for name, value in reference.items()}
            return [target, equilibria.find(moved, near=target)]
    return [target]


def _cancellation(model: Model, a: Array, b: Array) -> float:
    """The summed sizes of an input's paths to the referenced signals, over their net effect. 1 if none opposes."""
    chosen = np.eye(model.n + model.m)[[model.names.index(name) for name in model.config.reference]]
    system = np.vstack([np.hstack([a, b]) / model.rate_scale[:, None], chosen])
    paths = np.linalg.pinv(system)[model.n :, : model.n] * b.T / model.rate_scale
    return float(np.abs(paths).sum(axis=1).max())


def _effect(a: Array, b: Array, weights: Array, duration: float) -> Array:
    """How far a step of one range in each input moves the weighted states."""
    return np.sqrt(weights @ discretise(a, b, duration)[1] ** 2)


def _travel_times(a: Array, b: Array, weights: Array, sample: float) -> Array:
    transition, response = discretise(a, b, sample)
    effects: list[Array] = []
    while len(effects) < 40 and np.abs(transition).max() < 1e12:
        effects.append(np.sqrt(weights @ response**2))
        transition, response = transition @ transition, response + transition @ response
    if not effects:
        return np.full(b.shape[1], sample)
    reached = np.log(np.maximum(np.maximum.accumulate(effects), 1e-300))
    goals = np.minimum(reached[-1], 0.0) - math.log(2)
    doublings = [np.interp(goal, column, np.arange(len(column))) for goal, column in zip(goals, reached.T, strict=True)]
    return sample * 2 ** np.array(doublings)


def _settling_time(a: Array, b: Array, weights: Array, travel: float) -> float:
    """The slowest time constant of a gentle loop, which trades an error of one range against an input of one range."""
    step = min(travel / 4, _longest_interval(a))
    transition, response = discretise(a, b, step)
    cost = cost_to_go(transition, response, np.diag(weights), 1e4 * travel / step)
    gain = np.linalg.solve(np.eye(b.shape[1]) + response.T @ cost @ response, response.T @ cost @ transition)
    radius = np.abs(np.linalg.eigvals(transition - response @ gain)).max()
    return min(step / max(-math.log(max(radius, 1e-300)), 1e-300), 30 * travel)


def _longest_interval(a: Array) -> float:
    """How long an input may be held before an unstable or ringing mode gets out of hand."""
    poles = np.linalg.eigvals(a)
    ringing = np.abs(poles.imag[np.abs(poles.imag) > -2 * poles.real])
    return 1 / max(growth_rate(a), 0.5 * ringing.max(initial=0.0), 1e-300)

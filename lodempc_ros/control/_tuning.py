"""Derives the bounded controller's tuning from the scaled dynamics, so that it does not depend on the rig's units."""

import math
from dataclasses import dataclass

import numpy as np

from .._types import Array
from ..model._equilibrium import Aim
from ..model._linear import cost_to_go, discretise, growth_rate, has_unstable_zero
from ..model._model import Model
from ..model._structure import Structure, System, linear_system

_POINTS = 20
_PROFILE_POINTS = 30  # a corner must be seen sharply from further off
_MOST_POINTS = 40
_RESPONSES_PER_TRAVEL = 10  # the loop answers in this fraction of the time that the plant needs to move
_LAGS_PER_TRAVEL = 3  # an unstated lag of this fraction is borne at the start
_LEAST_LAG = 0.1  # of that is borne however well the rig is known
_DRAWING = 2.0  # travel times in which a named or spare input goes to its value
LEAST_WEIGHT = 1e-6  # of the largest: an unweighted state must still not run away


@dataclass(frozen=True)
class Tuning:
    """Times are in seconds and deviations in ranges.

    Attributes:
        weights: by signal, the largest being 1.
        precision: by signal, of the reference as a pseudo-observation at each sample.
        travel_time: how long a full input takes to move the weighted signals by half a range, or half as far as it ever
            will.
        response_time: the time constant that the closed loop aims at while no limit is active.
        lag, allowance: the unstated lag that is borne always, and at the start.
        may_sharpen: nothing in the file asks for calmer moves than the derived ones.
    """

    weights: Array
    precision: Array
    travel_time: float
    response_time: float
    lag: float
    allowance: float
    may_sharpen: bool
    horizon: float
    points: int
    lengthscale: float
    state_deviation: float
    input_deviations: Array
    takeover_time: float


def weigh(model: Model, structure: Structure, aim: Aim, moving: bool) -> Array:
    """Each signal's weight: the stated one, or else 1 for what is referenced.

    A state that nobody referenced is drawn to its equilibrium too, but only where that helps: there is one fixed
    equilibrium of referenced states, and the state lies on the way to them or would run away by itself.
    """
    config, n, m = model.config, model.n, model.m
    defaults = np.zeros(len(model.names))
    defaults[aim.referenced] = 1.0
    defaults[n : n + m] = 0.0
    if not defaults.any():
        defaults[:n] = ~aim.held
    elif aim.square and not moving and aim.referenced.max() < n + m:
        system = linear_system(model, aim.point)
        unstable = has_unstable_zero(system.a, system.b, system.c[aim.referenced], system.d[aim.referenced])
        defaults[:n] = unstable | ~structure.followers(aim.referenced)
    weights = np.array([config.values.get(f"{s.key}.weight", d) for s, d in zip(config.signals, defaults, strict=True)])
    if not weights.any():
        weights[:n] = [state.weight for state in config.states]
    weights /= weights.max()
    weights[:n] = np.maximum(weights[:n], LEAST_WEIGHT)
    return weights


def derive(model: Model, aim: Aim, weights: Array, banded: Array, systems: list[System], moving: bool) -> Tuning:
    """Tuning for the slowest of the `systems`, with the rig file's overrides applied."""
    config, n, m = model.config, model.n, model.m
    sample = config.sample_time
    travels = [_travel_times(system, weights, sample) for system in systems]
    slowest = int(np.argmax([times.max() for times in travels]))
    system, travel = systems[slowest], travels[slowest]
    spare = len(aim.referenced) < m  # then the strongest inputs set the pace, and a weak one's move costs no less
    travel = np.minimum(travel, np.sort(travel)[min(len(aim.referenced), m) - 1])
    allowance = float(max(travel.max() / _LAGS_PER_TRAVEL, 1.5 * sample))
    least = max(_LEAST_LAG * allowance, sample / 2)
    delays, lag = (
        model.tap_delay[:m],
        least if config["controller.lag"] is None else max(config["controller.lag"], sample / 2),
    )
    holds = np.array([max(signal.min_hold, sample * bool(signal.levels)) for signal in config.inputs])
    floors = np.maximum(np.maximum(delays, max(sample, lag)) / 4, holds)
    responses = np.maximum(travel / _RESPONSES_PER_TRAVEL, floors)

    growth = max(growth_rate(each.a) for each in systems)
    longest = max(sample, min(_longest_interval(each.a) for each in systems))
    ramps = [signal.span / signal.max_rate for signal in config.inputs if signal.max_rate]
    resting = System(system.a[~aim.held][:, ~aim.held], system.b[~aim.held], system.c[:, ~aim.held], system.d)
    wanted = max(
        3 * _settling_time(resting if resting.a.size else system, weights, travel.max()),
        4 * travel.max(),
        2 * max(ramps, default=0.0),
    )
    horizon = config["controller.horizon"] or min(max(wanted, _POINTS * sample), longest * _MOST_POINTS / 2)
    samples = max(1, round(horizon / sample))
    count = config["controller.points"] or int(
        np.clip(2 * horizon / longest, _PROFILE_POINTS if moving else _POINTS, _MOST_POINTS)
    )

    # A move of one range costs as much as the error that it removes within the response time.
    effects = [
        _effect(system, weights, max(time, sample))[j] * min(1.0, time / sample) for j, time in enumerate(responses)
    ]
    penalties = np.maximum(np.array(effects) * responses / sample, 1e-12)
    penalties = np.maximum(penalties, (1.0 if spare else 1e-3) * penalties.max())
    derived = penalties.min() * math.sqrt(-math.expm1(-2 / max(samples, _POINTS)))
    state_deviation = config["controller.state_deviation"] or float(derived)
    precision = weights / state_deviation**2
    if len(banded):  # within a band, even the least weight would make the inputs creep
        loose = np.isin(np.arange(len(weights)), banded) | (weights <= LEAST_WEIGHT)
        precision[loose] = (np.flatnonzero(loose) < n) * LEAST_WEIGHT**2 / state_deviation**2
    # No equilibrium of all states may be there to draw a named or a spare input to its value, so draw it here.
    drawn = (aim.low == aim.high)[n : n + m] * (weights[:n].min() <= LEAST_WEIGHT) | (spare and not len(banded))
    precision[n : n + m] = drawn * (penalties * sample / (_DRAWING * travel.max()) / state_deviation) ** 2
    takeover, boldness = config["controller.takeover_time"], config["controller.input_deviation"] or 1.0
    return Tuning(
        weights=weights,
        precision=precision,
        travel_time=float(travel.max()),
        response_time=float(responses.max()),
        lag=lag,
        allowance=max(allowance, lag),
        may_sharpen=bool(not holds.any() and max(lag / least, state_deviation / derived / boldness) < 1.001),
        horizon=samples * sample,
        points=min(count, samples),
        lengthscale=config["controller.lengthscale"] or max(samples, _POINTS) * sample,
        state_deviation=state_deviation,
        input_deviations=boldness * penalties.min() / penalties,
        takeover_time=takeover
        if takeover is not None
        else 0.0
        if growth
        else max(20 * sample, float(travel.max()) / 2),
    )


def held_input_model(system: System, tuning: Tuning, precision: Array, sample: float) -> tuple[Array, Array, Array]:
    """F, G and Λ of the prior z⁺ = F z + G ε and its pseudo-observations, where z is the states and the held inputs."""
    transition, response = discretise(system.a, system.b, sample)
    (n, m), rows = response.shape, np.hstack([system.c, system.d])
    memory = math.exp(-sample / tuning.lengthscale)
    inputs = np.vstack([response, np.eye(m)])
    prior = np.hstack([np.vstack([transition, np.zeros((m, n))]), memory * inputs])
    return prior, inputs * tuning.input_deviations * math.sqrt(1 - memory**2), rows.T * precision @ rows


def beyond_horizon(system: System, tuning: Tuning, sample: float, precision: Array | None = None) -> Array:
    """The pseudo-observations go on beyond the horizon. This is their likelihood's curvature at its last knot."""
    prior, noise, data = held_input_model(system, tuning, tuning.precision if precision is None else precision, sample)
    return cost_to_go(prior, noise, data, 16 * max(tuning.horizon, 4 * tuning.travel_time) / sample) - data


def ripple(model: Model, point: Array) -> Array:
    """By signal, how far it swings around the plan because inputs come in steps, each held for a time."""
    config, system = model.config, linear_system(model, point)
    swings = np.zeros(len(model.names))
    for j, signal in enumerate(config.inputs):
        if len(signal.levels) > 1:
            response = discretise(system.a, system.b, max(signal.min_hold, config.sample_time))[1]
            swings += np.abs(system.c @ response + system.d)[:, j] * np.diff(signal.levels).max() / signal.span
    return np.minimum(swings, 0.25)


def _effect(system: System, weights: Array, duration: float) -> Array:
    """How far a step of one range in each input moves the weighted signals."""
    return np.sqrt(weights @ (system.c @ discretise(system.a, system.b, duration)[1] + system.d) ** 2)


def _travel_times(system: System, weights: Array, sample: float) -> Array:
    transition, response = discretise(system.a, system.b, sample)
    effects: list[Array] = []
    while len(effects) < 40 and np.abs(transition).max() < 1e12:
        effects.append(np.sqrt(weights @ (system.c @ response + system.d) ** 2))
        transition, response = transition @ transition, response + transition @ response
    if not effects:
        return np.full(system.b.shape[1], sample)
    reached = np.log(np.maximum(np.maximum.accumulate(effects), 1e-300))
    goals = np.minimum(reached[-1], 0.0) - math.log(2)
    doublings = [np.interp(goal, column, np.arange(len(column))) for goal, column in zip(goals, reached.T, strict=True)]
    return sample * 2 ** np.array(doublings)


def _settling_time(system: System, weights: Array, travel: float) -> float:
    """The slowest time constant of a gentle loop, which trades an error of one range against an input of one range."""
    step = min(travel / 4, _longest_interval(system.a))
    transition, response = discretise(system.a, system.b, step)
    cost = cost_to_go(transition, response, system.c.T * weights @ system.c, 1e4 * travel / step)
    gain = np.linalg.solve(np.eye(response.shape[1]) + response.T @ cost @ response, response.T @ cost @ transition)
    radius = np.abs(np.linalg.eigvals(transition - response @ gain)).max()
    return min(step / max(-math.log(max(radius, 1e-300)), 1e-300), 30 * travel)


def _longest_interval(a: Array) -> float:
    """How long an input may be held before an unstable or ringing mode gets out of hand."""
    poles = np.linalg.eigvals(a)
    ringing = np.abs(poles.imag[np.abs(poles.imag) > -2 * poles.real])
    return 1 / max(growth_rate(a), 0.5 * ringing.max(initial=0.0), 1e-300)

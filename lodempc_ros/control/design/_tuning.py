"""Derives the tuning from the scaled dynamics, so that it does not depend on the rig's units.

Let g(t) be how far a step of an input's whole range has moved the weighted signals after a time t, and G the furthest
that it ever does, but at most one range. The travel time is that at which g = G / 2. It scales all other times.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...model._equilibrium import OperatingPoint
from ...model._linear import discretise, growth_rate
from ...model._model import Model
from ...model._priorities import has_spare_inputs
from ...model._structure import LinearSystem
from ...native._linalg import ROUNDING, SETTLING, TINY

LEAST_WEIGHT = 1e-6  # of the largest, so that a state without a weight still cannot run away
_PROPORTIONAL_BAND = 0.015  # of G: an error of about this size gets a move of the input's whole range
_INITIAL_MARGIN = 1 / 3  # of the travel time: the unstated lag that a rig may have before anything is known of it
_LEAST_MARGIN = 0.1  # of the initial delay margin remains however well the rig is known
_HORIZON = 3  # time constants
_LONGEST_SETTLING = 30  # travel times: anything slower is left to the terminal cost
_INTEGRATING = 10  # travel times: a mode that is slower acts as an integrator
_INPUT_RESERVE = 0.1  # of its range. With two integrators in a row, a plan must brake, even if the input is weak.
_POINTS = 20  # of the grid, and up to twice as many for an unstable or ringing rig
_LEAST_PENALTY = 1e-3  # of the largest, so that no input's moves are free
_DOUBLINGS = 40  # of the time, in the search for G
_SHORTEST_TRAVEL = 1e-5  # seconds: ten of the shortest samples
_TARIFF = 36 * 3600.0  # seconds: a day's tariff, and half a day more, in which the plan may run its stores down
_LONGEST_STORAGE = 10  # travel times, for a store that loses nothing
_MOST_SAMPLES = 20_000
_ECONOMIC_POINTS, _MOST_UNKNOWNS = 64, 128  # the second is for all inputs together, and keeps the QP quick
SWITCHING_POINTS = 20  # are added where the single moves of an input that is not continuous are planned


@dataclass(frozen=True)
class Tuning:
    """Times are in seconds and deviations in ranges.

    Attributes:
        weights: by signal, the largest being 1.
        input_reserve: the share of each input's range that a plan leaves free after its first command.
        precision: Λ by signal: weight / state_deviation², of the reference as a pseudo-observation at each sample.
        response_time: the time constant that the regulator aims at while no limit is active.
        least_margin, initial_margin: the delay margin that the loop always has, and about what it starts with.
        may_sharpen: nothing in the file asks for calmer moves than the derived ones.
        may_soften: the file leaves the penalty on moves to us, and has no cost, and all its inputs are continuous.
    """

    weights: Array
    weighs_every_state: bool
    input_reserve: float
    precision: Array
    travel_time: float
    response_time: float
    least_margin: float
    initial_margin: float
    may_sharpen: bool
    may_soften: bool
    horizon: float
    points: int
    lengthscale: float
    state_deviation: float
    input_deviations: Array
    takeover_time: float


def weigh(model: Model, target: OperatingPoint, every_state: bool = False) -> Array:
    """Each signal's weight: the stated one, or else 1 if it is referenced. If only inputs are, every state counts."""
    config, n = model.config, model.n
    defaults = np.zeros(len(model.names))
    defaults[target.referenced] = 1.0
    defaults[n : n + model.m] = 0.0
    if every_state or not defaults.any():
        defaults[:n] = ~target.drifting
    weights = np.array([config.values.get(f"{s.key}.weight", d) for s, d in zip(config.signals, defaults, strict=True)])
    if not weights.any():
        weights[:n] = 1.0
    weights /= weights.max()
    weights[:n] = np.maximum(weights[:n], np.where(target.drifting, 0.0, LEAST_WEIGHT))
    return weights


def derive(model: Model, target: OperatingPoint, banded: Array, systems: list[LinearSystem]) -> Tuning:
    """Tuning for the slowest of the `systems`, with the rig file's overrides applied."""
    config, h, weights = model.config, model.config.sample_time, weigh(model, target)
    needed = len(target.referenced)
    if needed > model.m:  # not all preferred values can be had, so they do not make their inputs needed
        needed = min(needed - int(target.is_preferred.sum()), model.m)
    system, travel_time = _slowest(systems, weights, needed, h)
    # With three integrators in a row, as on a ball and beam, a loop is only conditionally stable: it fails if its gain
    # falls, as it does when the input saturates. So the inner states must be kept small too.
    integrators = _integrators(system, target, travel_time) / model.m
    weighs_every_state = integrators > 2 or config["controller.method"] == "paper"  # which observes every state
    if weighs_every_state:
        weights = weigh(model, target, every_state=True)
        system, travel_time = _slowest(systems, weights, needed, h)

    # Holding a command over a sample is itself a delay of half a sample.
    initial_margin = max(_INITIAL_MARGIN * travel_time, h + h / 2)
    derived_margin = max(_LEAST_MARGIN * initial_margin, h / 2)
    least_margin = derived_margin if config["controller.lag"] is None else max(config["controller.lag"], h / 2)

    # No regulator is much quicker than the delays in its loop. A command that is held is half a hold old on average.
    holds = np.array([max(signal.min_hold / 2, h if signal.levels else 0.0) for signal in config.inputs])
    delays = np.maximum(model.tap_delay[: model.m], max(h, least_margin))
    response_times = np.minimum(_time_to_move(system, weights, h, _PROPORTIONAL_BAND), travel_time)
    response_times = np.max([response_times, delays / 4, holds], axis=0)
    penalties = _move_penalties(system, weights, response_times, h)
    penalties = np.maximum(penalties, penalties.max() * (1.0 if needed < model.m else _LEAST_PENALTY))

    # A move's prior deviation is σ √(1 − ρ²), and its penalty is the state's deviation over that.
    samples, points = _horizon_and_points(model, target, systems, _settling_time(system, target, weights), travel_time)
    default_lengthscale = max(samples, _POINTS) * h
    derived_deviation = float(penalties.min() * math.sqrt(-math.expm1(-2 * h / default_lengthscale)))
    state_deviation = config["controller.state_deviation"] or derived_deviation
    input_deviation = config["controller.input_deviation"] or 1.0
    calming = max(least_margin / derived_margin, state_deviation / derived_deviation / input_deviation)
    is_stated = config["controller.state_deviation"] or config["controller.input_deviation"]

    takeover_time = config["controller.takeover_time"]
    if takeover_time is None:  # an unstable rig cannot wait
        takeover_time = 0.0 if any(growth_rate(each.a) for each in systems) else max(_POINTS * h, travel_time / 2)
    return Tuning(
        weights=weights,
        weighs_every_state=weighs_every_state,
        input_reserve=_INPUT_RESERVE if integrators > 1 else 0.0,
        precision=_cost_weights(model, target, weights, banded, penalties * h / (2 * travel_time)) / state_deviation**2,
        travel_time=travel_time,
        response_time=float(response_times.max()),
        least_margin=least_margin,
        initial_margin=max(initial_margin, least_margin),
        may_sharpen=not holds.any() and calming < 1 + ROUNDING,
        may_soften=not (is_stated or config.cost is not None or any(signal.is_discrete for signal in config.inputs)),
        horizon=samples * h,
        points=points,
        lengthscale=config["controller.lengthscale"] or default_lengthscale,
        state_deviation=state_deviation,
        input_deviations=input_deviation * penalties.min() / penalties,
        takeover_time=takeover_time,
    )


def suitable_sample_time(system: LinearSystem, dead_time: float) -> float:
    """A tenth of the travel time and the dead time, or less if the rig is unstable or rings. Every output counts."""
    travel_time, weights, needed = _SHORTEST_TRAVEL, np.ones(len(system.c)), min(system.d.shape)
    for _ in range(2):  # one search spans twelve decades, so the second starts from the result of the first
        travel_time = float(np.sort(_time_to_move(system, weights, travel_time, 0.5))[needed - 1])
    return min((travel_time + dead_time) / 10, _longest_interval(system.a) / 5)


def _slowest(systems: list[LinearSystem], weights: Array, needed: int, h: float) -> tuple[LinearSystem, float]:
    """That system, and its travel time. With spare inputs, the `needed` strongest ones set the pace."""
    system = max(systems, key=lambda each: _time_to_move(each, weights, h, 0.5).max())
    return system, max(float(np.sort(_time_to_move(system, weights, h, 0.5))[needed - 1]), h)


def _integrators(system: LinearSystem, target: OperatingPoint, travel_time: float) -> int:
    """How many modes grow, or hardly decay while the rig travels. Those of a batch do not count."""
    kept = ~target.drifting
    poles = np.linalg.eigvals(system.a[kept][:, kept])
    return int(np.sum(poles.real > -1 / (_INTEGRATING * travel_time)))


def _cost_weights(model: Model, target: OperatingPoint, weights: Array, banded: Array, input_pull: Array) -> Array:
    """The weights of the squared errors. A referenced or a spare input is pulled to its target, slowly."""
    costs, inputs = weights.copy(), slice(model.n, model.n + model.m)
    pulled = (target.low == target.high)[inputs] & (weights[: model.n].min() <= LEAST_WEIGHT)
    if target.ranks.max() > 0:
        pulled |= target.weight[inputs] > 0
    if len(banded):  # within a band, even the least weight would make the inputs creep
        costs[banded] = LEAST_WEIGHT
        costs[costs <= LEAST_WEIGHT] *= LEAST_WEIGHT
    elif has_spare_inputs(model.config, target.referenced) and len(target.referenced) != model.m:
        pulled[:] = True
    costs[inputs] = np.where(pulled, input_pull**2, 0.0)
    return costs


def _move_penalties(system: LinearSystem, weights: Array, response_times: Array, h: float) -> Array:
    """A move of one range costs as much as the error that it removes within the response time τ:  g(τ) τ / h."""
    penalties = []
    for j, time in enumerate(response_times):
        at_least_a_sample = max(time, h)
        effect = _effect(system, weights, discretise(system.a, system.b, at_least_a_sample)[1])[j]
        penalties.append(effect * (time / at_least_a_sample) * time / h)
    return np.maximum(penalties, ROUNDING)


def _horizon_and_points(
    model: Model, target: OperatingPoint, systems: list[LinearSystem], settling_time: float, travel_time: float
) -> tuple[int, int]:
    """The horizon in samples, and the grid's intervals. An unstable or ringing rig needs short intervals."""
    config, h = model.config, model.config.sample_time
    stroke_time = max(signal.span / (signal.max_rate or math.inf) for signal in config.inputs)
    slowest = max(min(settling_time, _LONGEST_SETTLING * travel_time), travel_time, stroke_time / 2)
    longest = max(h, min(_longest_interval(each.a) for each in systems))
    horizon = config["controller.horizon"] or np.clip(
        _HORIZON * (target.duration or slowest), _POINTS * h, _POINTS * longest
    )
    points = config["controller.points"] or int(np.clip(2 * horizon / longest, _POINTS, 2 * _POINTS))
    samples = max(1, round(horizon / h))
    return samples, min(points, samples)


def lengthened_horizon(config: Config, tuning: Tuning, system: LinearSystem, window: float) -> tuple[int, int]:
    """In samples and intervals, for a cost and for a `window` of single moves. What the file states stays.

    What is bought now can save a cost for as long as the rig stores it, which is three of its slowest time constants.
    """
    h = config.sample_time
    horizon, points = max(tuning.horizon, window * h), tuning.points
    if config["controller.minimise"] is not None:
        points = max(points, min(_ECONOMIC_POINTS, _MOST_UNKNOWNS // len(config.inputs)))
        storage_time = SETTLING / (np.abs(np.linalg.eigvals(system.a).real).min() + TINY)
        useful = min(storage_time, max(_TARIFF, _LONGEST_STORAGE * tuning.travel_time))
        horizon = max(horizon, min(useful, _MOST_SAMPLES * h, tuning.points * _longest_interval(system.a) / 2))
    samples = max(round((config["controller.horizon"] or horizon) / h), 1)
    return samples, min(config["controller.points"] or points + SWITCHING_POINTS * (window > 0), samples)


def _effect(system: LinearSystem, weights: Array, state_response: Array) -> Array:
    """g by input, from the states' step response."""
    return np.sqrt(weights @ (system.c @ state_response + system.d) ** 2)


def _time_to_move(system: LinearSystem, weights: Array, h: float, share: float) -> Array:
    """By input, the time at which g reaches share × G, interpolated between times that double."""
    shortest = h / 32
    transition, response = discretise(system.a, system.b, shortest)
    effects = [_effect(system, weights, response)]
    while len(effects) < _DOUBLINGS and np.abs(transition).max() < 1 / ROUNDING:
        transition, response = transition @ transition, response + transition @ response
        effects.append(_effect(system, weights, response))
    doublings = []
    for logarithms in np.log(np.maximum.accumulate(effects) + TINY).T:
        goal = min(logarithms[-1], 0.0) + math.log(share)
        doublings.append(np.interp(goal, logarithms, np.arange(len(logarithms))))
    return shortest * 2 ** np.array(doublings)


def _settling_time(system: LinearSystem, target: OperatingPoint, weights: Array) -> float:
    """The slowest time constant of a gentle LQ loop, which trades an error of one range against an input of one range.

    Its poles are the stable eigenvalues of the Hamiltonian matrix.
    """
    kept = ~target.drifting
    if not kept.any():
        return 0.0
    a, b, c = system.a[kept][:, kept], system.b[kept], system.c[:, kept]
    hamiltonian = np.block([[a, -b @ b.T], [-c.T * weights @ c, -a.T]])
    return float(1 / (np.abs(np.linalg.eigvals(hamiltonian).real).min() + TINY))


def _longest_interval(a: Array) -> float:
    """How long an input may be held before an unstable or ringing mode gets out of hand."""
    poles = np.linalg.eigvals(a)
    ringing = np.abs(poles.imag[np.abs(poles.imag) > -2 * poles.real])
    return 1 / max(growth_rate(a), 0.5 * ringing.max(initial=0.0), TINY)

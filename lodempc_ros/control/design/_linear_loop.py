"""The rig and the regulator, linearised: for the terminal cost and for the filter's design. Values are in ranges."""

import math

import numpy as np

from ..._types import Array
from ...estimation._margins import Loop
from ...model._equilibrium import OperatingPoint
from ...model._linear import cost_to_go, discretise
from ...model._model import Model
from ...model._structure import LinearSystem, separable_disturbances
from ._tuning import Tuning

# Leaving a band, against missing a reference by as much. A cost presses the rig against the band all the time, so the
# band must be stiff, and the filter must be designed for the loop's higher gain there.
BAND_WEIGHT_WITH_A_COST = 150.0
_LEAST_BANDWIDTH = 0.02  # radians per travel time
_SHARPENINGS = (1.0, 0.3, 0.1, 0.03)  # of the regulators among which the estimator chooses
_FOR_EVER = 64  # horizons or travel times
_PRIORITY = 1e3  # in a least-squares problem, of one group of equations over the next


def terminal_cost(system: LinearSystem, tuning: Tuning, precision: Array, h: float) -> tuple[Array, Array]:
    """The LQ regulator of the plan's own cost: its cost-to-go S, and its gain K, both for z = (x, the last u).

    The prior is z⁺ = F z + G ε with ε ~ N(0, I), and each later sample costs zᵀ Λ z + εᵀ ε.
    """
    transition, response = discretise(system.a, system.b, h)
    (n, m), (correlation, innovations) = response.shape, terminal_prior(tuning, h)
    by_input, signals = np.vstack([response, np.eye(m)]), np.hstack([system.c, system.d])
    f = np.hstack([np.vstack([transition, np.zeros((m, n))]), correlation * by_input])
    g = by_input * innovations
    stage_cost = signals.T * precision @ signals
    cost = cost_to_go(f, g, stage_cost, terminal_samples(tuning, h))
    closed_loop = f - g @ np.linalg.solve(np.eye(m) + g.T @ cost @ g, g.T @ cost @ f)
    return cost - stage_cost, closed_loop[n:]


def terminal_prior(tuning: Tuning, h: float) -> tuple[float, Array]:
    """ρ and each input's σ √(1 − ρ²), from one sample to the next."""
    correlation = math.exp(-h / tuning.lengthscale)
    return correlation, tuning.input_deviations * math.sqrt(1 - correlation**2)


def terminal_samples(tuning: Tuning, h: float) -> float:
    return float(_FOR_EVER * max(tuning.horizon, tuning.travel_time) / h)


def linear_loop(model: Model, system: LinearSystem, tuning: Tuning, target: OperatingPoint, is_banded: bool) -> Loop:
    """The target moves with the disturbances d, and the regulator feeds back the distance from it."""
    config, n, m, h = model.config, model.n, model.m, model.config.sample_time
    sensors = [signal for signal in config.sensors if signal not in config.loads]
    indices = np.array([config.signals.index(sensor) for sensor in sensors])
    disturbed = np.eye(n + model.p)[:, separable_disturbances(model, system, indices, range(n + model.p))]
    on_rates = disturbed[:n]
    on_signals = np.vstack([np.zeros((model.first_output, disturbed.shape[1])), disturbed[n:]])

    # The target (x, u) for each d: at rest above all, then at the references, then with the least input.
    at_rest = np.hstack([system.a, system.b, on_rates]) / model.rate_scale[:, None]
    at_rest[target.drifting] = np.eye(*at_rest.shape)[target.drifting]
    weights = np.where(target.ranks > 0, target.weight / _PRIORITY, target.weight)
    at_reference = np.sqrt(weights)[:, None] * np.hstack([system.c, system.d, on_signals])
    equations = np.vstack([_PRIORITY * at_rest, at_reference, np.eye(m, at_rest.shape[1], n) / _PRIORITY])
    shift = -np.linalg.lstsq(equations[:, : n + m], equations[:, n + m :], rcond=None)[0]

    precision = np.maximum(tuning.precision, tuning.weights / tuning.state_deviation**2)  # as at the edge of a band
    if config.cost is not None:
        precision[(target.weight > 0) & (target.low != target.high)] *= BAND_WEIGHT_WITH_A_COST
    # There are always four regulators, even if all are alike, so that a new tuning needs no new machine code.
    sharpenings = _SHARPENINGS if tuning.may_soften and not is_banded else (1.0,) * len(_SHARPENINGS)
    gains = {each: terminal_cost(system, tuning, each**2 * precision, h)[1] for each in set(sharpenings)}
    feedbacks = [np.hstack([k[:, :n], shift[n:] - k @ shift, k[:, n:]]) for k in (gains[each] for each in sharpenings)]
    dead_time = float(model.tap_delay[:m].max())
    return Loop(
        system,
        on_rates,
        on_signals,
        indices,
        delays=np.array([sensor.delay for sensor in sensors]),
        periods=np.array([sensor.period for sensor in sensors]),
        sharpenings=sharpenings,
        feedbacks=np.array(feedbacks),
        weights=np.where(target.weight > 0, tuning.weights, 0.0),
        sample_time=h,
        dead_time=dead_time,
        least_bandwidth=_LEAST_BANDWIDTH / max(tuning.travel_time, tuning.initial_margin, dead_time),
    )

"""The rig and the planner, linearised, as the filter's design needs them. Values are in ranges."""

import numpy as np

from .._types import Array
from ..estimation._margins import Loop
from ..model._equilibrium import Aim
from ..model._model import Model
from ..model._structure import System
from ._tuning import Tuning, beyond_horizon, held_input_model

_SLOWEST = 0.02  # radians per travel time or allowance


def linear_loop(model: Model, system: System, tuning: Tuning, aim: Aim) -> Loop:
    config, n, m, sample = model.config, model.n, model.m, model.config.sample_time
    sensors = [signal for signal in config.sensors if signal not in config.loads]
    indices = np.array([config.signals.index(sensor) for sensor in sensors])
    rows = _disturbed(model, system, indices)
    pushes = np.eye(n + model.p)[:n, rows]
    shifts = np.vstack([np.zeros((len(model.names) - model.p, len(rows))), np.eye(n + model.p)[n:, rows]])

    # The target moves with the disturbances, and the planner feeds back the distance from it. A band counts as held.
    signals, rates = (
        np.hstack([system.c, system.d]),
        np.hstack([system.a, system.b, pushes]) / model.rate_scale[:, None],
    )
    rates[aim.held] = np.eye(*rates.shape)[aim.held]
    wishes = np.sqrt(aim.weight)[:, None] * np.hstack([signals, shifts])
    stacked = np.vstack([1e3 * rates, wishes, 1e-4 * np.eye(m, rates.shape[1], n)])
    target = -np.linalg.lstsq(stacked[:, : n + m], stacked[:, n + m :], rcond=None)[0]
    precision = np.maximum(tuning.precision, tuning.weights / tuning.state_deviation**2)
    prior, noise, data = held_input_model(system, tuning, precision, sample)
    cost = beyond_horizon(system, tuning, sample, precision) + data
    gain = (prior - noise @ np.linalg.solve(np.eye(m) + noise.T @ cost @ noise, noise.T @ cost @ prior))[n:]
    return Loop(
        system,
        pushes,
        shifts,
        indices,
        delays=np.array([sensor.delay for sensor in sensors]),
        periods=np.array([sensor.period for sensor in sensors]),
        feedback=np.hstack([gain[:, :n], target[n:] - gain @ target, gain[:, n:]]),
        sample_time=sample,
        dead_time=float(model.tap_delay[:m].max()),
        slowest=_SLOWEST / max(tuning.travel_time, tuning.allowance, model.tap_delay[:m].max() / 4),
    )


def _disturbed(model: Model, system: System, sensors: Array) -> list[int]:
    """Which rates and outputs get a disturbance: as many as the sensors can tell apart, driven rates first."""
    n, first_output = model.n, len(model.names) - model.p
    if np.isin(np.arange(n), sensors).all() and len(sensors) == n:
        return list(range(n))
    sizes = np.maximum(np.abs(system.a).max(axis=1, keepdims=True), 1e-300)
    columns, chosen = np.vstack([system.a / sizes, system.c[sensors]]), []
    places = {i: i for i in sorted(range(n), key=lambda i: (not system.b[i].any(), i not in sensors))}
    places |= {n + int(signal) - first_output: n + k for k, signal in enumerate(sensors) if signal >= first_output}
    for row, place in places.items():
        wider = np.column_stack([columns, np.eye(len(columns))[place]])
        if np.linalg.matrix_rank(wider, tol=1e-8) == wider.shape[1]:
            columns = wider
            chosen.append(row)
    return sorted(chosen)

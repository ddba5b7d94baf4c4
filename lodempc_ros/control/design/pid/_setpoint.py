"""How fast the setpoints may move. A PID knows no limit but its input's, so a slow setpoint must keep the others.

The loops are simulated on the file's own equations, from `initial` to the reference, with ever slower setpoints.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._types import Array
from ....config._numbers import plain_number
from ....model._equilibrium import OperatingPoint
from ....model._integrator import Integrator
from ....model._model import Model
from ....native._linalg import ROUNDING, SETTLING
from ....safety._tolerances import AT_THE_LIMIT, ON_TARGET
from ...planners._pid_law import DIGITS, PidState
from .._tuning import Tuning
from ._loop import PidLoop

_MEAN_DELAYS = 1.3 ** np.arange(-5, 14)  # of the setpoint behind the reference, in travel times
_RESERVE = 0.25  # of the room between a limit and a signal's first or last value, which is left for the model's errors
_STEPS_PER_LAG = 5  # a rig that is sampled faster than this is simulated in longer steps
_MOST_SAMPLES = 10_000
_TOLERANCE = 1e-6


def with_slowed_setpoints(
    model: Model, target: OperatingPoint, tuning: Tuning, loops: Sequence[PidLoop], lag: float
) -> list[PidLoop]:
    """With the quickest ramp or filter that keeps the limits, despite `lag` more of dead time. If none does, without.

    All loops get the same filter, or the same rate in ranges per second.
    """
    signals = model.config.signals
    goals = [loop.goal(signals[loop.signal], target.low[loop.signal], target.high[loop.signal]) for loop in loops]
    steps = [
        abs(goal - signals[loop.signal].initial) / signals[loop.signal].span
        for loop, goal in zip(loops, goals, strict=True)
        if _is_free(loop)
    ]
    if max(steps, default=0.0) > ON_TARGET:
        start = _Start(model, target, goals, lag)
        candidates = [(0.0, 0.0, 0.0)]
        for delay in (tuning.travel_time * _MEAN_DELAYS).tolist():
            candidates += [(delay, max(steps) / (2 * delay), 0.0), (delay, 0.0, delay)]
        for delay, rate, filter_time in candidates:
            slowed = [_slowed(model, loop, rate, filter_time) if _is_free(loop) else loop for loop in loops]
            if start.keeps_limits(slowed, SETTLING * delay + tuning.horizon + 2 * model.tap_delay.max()):
                return slowed
    return list(loops)


def _is_free(loop: PidLoop) -> bool:
    return {"setpoint_rate", "setpoint_filter"} <= set(loop.derived)


def _slowed(model: Model, loop: PidLoop, share_per_second: float, filter_time: float) -> PidLoop:
    rate, time = (float(plain_number(v, DIGITS)) for v in (share_per_second * model.span[loop.signal], filter_time))
    return replace(loop, settings=replace(loop.settings, setpoint_rate=rate, setpoint_filter=time))


class _Start:
    """The way to the first reference, in the rig's units. The inputs keep their range and their rate."""

    def __init__(self, model: Model, target: OperatingPoint, goals: Sequence[float], lag: float) -> None:
        self._model, self._goals, self._integrator = model, goals, Integrator(model, _TOLERANCE)
        config, rest = model.config, np.clip(target.point, 0.0, 1.0)
        self._interval = h = max(config.sample_time, lag / _STEPS_PER_LAG)
        self._resting = model.unscale(rest)[model.n : model.n + model.m]
        is_limited = np.array([signal in (*config.states, *config.outputs) for signal in config.signals])
        start = model.scale(model.initial)
        lowest = np.minimum(_RESERVE * np.minimum(rest, start), start)
        highest = np.maximum(1 - _RESERVE * (1 - np.maximum(rest, start)), start)
        self._lowest = model.unscale(np.where(is_limited & (model.bounded_below > 0), lowest - AT_THE_LIMIT, -np.inf))
        self._highest = model.unscale(np.where(is_limited, highest + AT_THE_LIMIT, np.inf))
        self._tap_ages = _samples(model.tap_delay + lag, h)
        self._sensor_ages = _samples(np.array([getattr(signal, "delay", 0.0) for signal in config.signals]), h)

    def keeps_limits(self, loops: Sequence[PidLoop], duration: float) -> bool:
        model, inputs, n, h = self._model, self._model.config.inputs, self._model.n, self._interval
        samples, past = min(round(duration / h), _MOST_SAMPLES), max(self._tap_ages.max(), self._sensor_ages.max()) + 1
        rows = np.tile(model.initial, (past + samples + 1, 1))
        states = [PidState(inputs[loop.input].initial, *[model.initial[loop.signal]] * 2) for loop in loops]
        reach = np.array([(signal.max_rate or np.inf) * h for signal in inputs])
        low, high = np.array([(signal.min, signal.max) for signal in inputs]).T
        wanted, interval = model.initial[n : n + model.m].copy(), np.array([h])
        for k in range(past, past + samples):
            last = rows[k - 1, n : n + model.m]
            withheld, wanted = wanted - last, self._resting.copy()
            for loop, state, goal in zip(loops, states, self._goals, strict=True):
                reading = rows[k - self._sensor_ages[loop.signal], loop.signal]
                state.advance(loop.settings, goal, reading, h, withheld[loop.input])
                wanted[loop.input] = state.output
            rows[k, n : n + model.m] = wanted.clip(last - reach, last + reach).clip(low, high)
            taps = rows[k - self._tap_ages, model.tap_signal][None]
            rows[k + 1, :n] = self._integrator.run(rows[k, :n], interval, taps)
            if model.p:
                rows[k + 1, model.first_output :] = self._integrator.outputs(rows[k + 1 : k + 2, :n], taps)
            if not ((self._lowest <= rows[k + 1]) & (rows[k + 1] <= self._highest)).all():
                return False
        return True


def _samples(seconds: Array, sample_time: float) -> Array:
    return np.floor(seconds / sample_time + 0.5 + ROUNDING).astype(int)

"""What a move costs, and how far ahead single moves are planned. Values are in ranges, and times in samples.

An input that swings across a gap g with the half period T gives a ripple of about A = (2 g / π) |G(iπ / T)|. Where A
grows in proportion to T, the mean cost Λ A² / 3 + price / T is least at  price = 2 Λ A² T / 3.  So the price follows
from the ripple that is wanted, which is half of what still counts as being at the reference.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...config._signal import Input
from ...config.equations._expression import Tree
from ...model._equilibrium import OperatingPoint
from ...model._model import Model
from ...model._structure import LinearSystem
from ...native._linalg import TINY
from ...safety._tolerances import ON_TARGET, used_range
from ..commands._ripple import gaps
from ..design._opposition import likeness
from ..design._tuning import SWITCHING_POINTS, Tuning

_RIPPLE = 0.5  # of the tolerance at a reference
_HALF_PERIODS = 5  # in a window
_TRIED = 60  # half periods, from a sample to the horizon
_OF_A_BAND = 1e-3  # of a reference's precision: enough to tell sequences apart that all keep the band


@dataclass(frozen=True)
class Design:
    """Attributes, by input unless they say otherwise:

    steps: the width of the gap that it must swing across, or its least move; 0 if it has neither.
    prices: of a start, a stop, or a move across a gap.
    windows: up to here its single moves are planned. 0 for a continuous input.
    efforts: R, the weight of its squared distance from the relaxed plan in the cost-to-go, per sample.
    precision: by signal, Λ in the cost-to-go.
    groups: the first of the inputs that are planned together with it.
    opposed: by pair of inputs.
    """

    steps: Array
    prices: Array
    windows: Array
    efforts: Array
    precision: Array
    groups: Array
    opposed: Array


def least_half_period(signal: Input, sample_time: float) -> float:
    """That the input's times allow."""
    run, pause = (max(time, signal.min_hold, sample_time) for time in (signal.min_on_time, signal.min_off_time))
    return (run + pause) / 2 / sample_time


def least_window(model: Model) -> float:
    """The horizon that the inputs' times call for; 0 if all inputs are continuous."""
    discrete = [signal for signal in model.config.inputs if signal.is_discrete]
    return _HALF_PERIODS * max((least_half_period(signal, model.sample_time) for signal in discrete), default=0.0)


def design(model: Model, system: LinearSystem, tuning: Tuning, target: OperatingPoint, horizon: float) -> Design:
    inputs, of_an_error = model.config.inputs, 1 / tuning.state_deviation**2
    half_periods = np.geomspace(1.0, max(horizon / _HALF_PERIODS, 2.0), _TRIED)
    gains = np.array([_gains(system, np.pi / (each * model.sample_time)) for each in half_periods])
    steps = np.array([_step(signal, needed) for signal, needed in zip(inputs, target.point[model.n :], strict=False)])
    ripples = np.sqrt(tuning.weights)[:, None] * gains * 2 * steps / np.pi  # by half period, signal and input

    def half_period(amplitudes: Array) -> Array:
        """By input, at which the ripple first has these amplitudes."""
        shares = np.maximum.accumulate(np.linalg.norm(ripples / amplitudes[:, None], axis=1))
        return np.array([np.interp(1.0, each, half_periods) for each in shares.T])

    wanted = (
        _RIPPLE * ON_TARGET * np.array([used_range(size) for size in np.abs(target.point + model.low / model.span)])
    )
    is_band = (target.weight > 0) & (target.low != target.high)
    in_band = np.where(is_band, (np.minimum(target.high, 1.0) - np.maximum(target.low, 0.0)) / 2, 0.0)
    at_reference, least = half_period(wanted), [least_half_period(signal, model.sample_time) for signal in inputs]
    squares = (tuning.weights * wanted**2) @ (gains[-1] ** 2) / (tuning.weights @ gains[-1] ** 2 + TINY)
    prices = np.where(steps > 0, 2 / 3 * of_an_error * squares * at_reference, 0.0)

    expected = np.maximum(np.where(steps > 0, half_period(np.maximum(wanted, in_band)), 0.0), least)
    is_discrete = np.array([signal.is_discrete for signal in inputs])
    expected = np.where(is_discrete, expected, expected[is_discrete].min())
    precision = of_an_error * tuning.weights * np.where(is_band, _OF_A_BAND, 1.0)
    efforts = [precision @ _gains(system, 1 / (each * model.sample_time))[:, j] ** 2 for j, each in enumerate(expected)]
    windows = np.where(is_discrete, np.minimum(np.maximum(_HALF_PERIODS * expected, SWITCHING_POINTS), horizon), 0.0)
    alike = likeness(model.config, system, tuning.weights, tuning.travel_time)
    return Design(steps, prices, windows, np.array(efforts) + TINY, precision, _groups(model, alike), alike < 0)


def _gains(system: LinearSystem, frequency: float) -> Array:
    """|G(iω)| by signal and input."""
    states = np.linalg.lstsq(1j * frequency * np.eye(len(system.a)) - system.a, system.b, rcond=None)[0]
    return np.asarray(np.abs(system.c @ states + system.d))


def _step(signal: Input, needed: float) -> float:
    """The gap that is nearest to the value which the input needs."""
    low, high = min(gaps(signal), key=lambda gap: max(gap[0] - needed, needed - gap[1]), default=(0.0, 0.0))
    return max(high - low, signal.min_move / signal.span)


def _groups(model: Model, alike: Array) -> Array:
    """Inputs belong together if they have the same effect, or stand in the same output or moving limit."""
    config, linked = model.config, (alike != 0) | np.eye(model.m, dtype=bool)
    shared: list[list[Tree]] = [[limit.signal.name, limit.tree] for limit in config.moving_limits]
    for trees in (*shared, *([output.name] for output in config.outputs)):
        names = config.equations.signals_in(trees)
        within = np.array([signal.name in names for signal in config.inputs])
        linked |= np.outer(within, within)
    return np.argmax(np.linalg.matrix_power(linked, model.m), axis=1).astype(np.int64)

"""What a move costs, and how far ahead single moves are planned. Values are in ranges, and times in samples.

An input that swings across a gap g with the half period T gives a ripple of about A = (2 g / π) |G(iπ / T)|. Where A
grows in proportion to T, the mean cost Λ A² / 3 + price / T is least at  price = 2 Λ A² T / 3.  So the price follows
from the ripple that is wanted, which is half of what still counts as being at the reference. Within a band the ripple
costs nothing, so any price makes the cycles as long as the band allows.
"""

import numpy as np

from ..._types import Array
from ...config._signal import Input
from ...config.equations._expression import Tree
from ...model._equilibrium import OperatingPoint
from ...model._model import Model
from ...model._structure import LinearSystem
from ...native._linalg import TINY
from ...native._workspace import Workspace
from ...safety._tolerances import ON_TARGET, used_range
from ..commands._ripple import gaps
from ..design._opposition import are_alike
from ..design._tuning import SWITCHING_POINTS, Tuning

_RIPPLE = 0.5  # of the tolerance at a reference
_HALF_PERIODS = 5  # in a window
_TRIED = 60  # half periods, from a sample to the longest that fits the horizon
_OF_A_BAND = 0.03  # of a reference's precision, in the cost-to-go: enough to tell apart sequences that keep the band


class Design(Workspace):
    """`derive` writes it for each reference. Attributes, by input unless they say otherwise:

    least, modulates: its least running value, and whether it may take any value from there on.
    steps: the width of the gap that it must swing across, or its least move; 0 if it has neither.
    prices, jump_weights: what a start, a stop or a step costs; and the weight of the square of a move beyond a step.
    holds: for how long it is expected to keep a value. A move costs as much as a ramp of that length.
    windows, longest: up to when its single moves are planned, and on how long intervals. 0 for a continuous input.
    efforts: R, the weight of its squared distance from the relaxed plan in the cost-to-go, per sample.
    precision: by signal, Λ in the cost-to-go.
    groups: the first of the inputs that are planned together with it.
    """

    def __init__(self, model: Model, tuning: Tuning, horizon: float) -> None:
        self._model, self._tuning, inputs = model, tuning, model.config.inputs
        self.horizon = horizon
        self.least = np.array([(s.least_running - s.min) / s.span if s.cycles else 0.0 for s in inputs])
        self.modulates = np.array([not s.moves_in_steps for s in inputs], dtype=np.int64)
        self.steps, self.prices, self.jump_weights, self.holds = np.zeros((4, model.m))
        self.windows, self.longest, self.efforts = np.zeros((3, model.m))
        self.precision, self.groups = np.zeros(len(model.names)), np.zeros(model.m, dtype=np.int64)
        self.pack()

    def derive(self, system: LinearSystem, target: OperatingPoint) -> None:
        model, tuning, inputs, h = self._model, self._tuning, self._model.config.inputs, self._model.sample_time
        is_discrete, of_an_error = np.array([signal.is_discrete for signal in inputs]), 1 / tuning.state_deviation**2
        self.steps[:] = [_step(signal, target.point[model.n + j]) for j, signal in enumerate(inputs)]
        wanted = _RIPPLE * ON_TARGET * np.array(list(map(used_range, np.abs(target.point + model.low / model.span))))
        is_band = (target.weight > 0) & (target.low != target.high)
        half_widths = np.where(is_band, (np.minimum(target.high, 1.0) - np.maximum(target.low, 0.0)) / 2, 0.0)
        at_reference, in_band = self._half_periods(system, wanted, np.maximum(wanted, half_widths))
        effects = tuning.weights[:, None] * _gains(system, 1 / tuning.travel_time) ** 2  # by signal and input
        usual = in_band if model.config.cost is None else at_reference  # a cost holds the rig at its band's edge
        self.prices[:] = 2 / 3 * of_an_error * (wanted**2 @ effects) / (effects.sum(axis=0) + TINY) * usual

        shortest = np.array([_least_half_period(signal, h) for signal in inputs])
        at_reference, expected = np.maximum(at_reference, shortest), np.maximum(in_band, shortest)
        self.holds[:] = np.where(self.modulates, [max(signal.min_hold / h, 1.0) for signal in inputs], at_reference)
        variances = tuning.input_deviations**2 * -np.expm1(-2 * self.holds * h / tuning.lengthscale)
        self.jump_weights[:] = np.where(self.modulates, 0.0, 1 / variances)
        window = np.minimum(np.maximum(_HALF_PERIODS * expected, SWITCHING_POINTS), self.horizon)
        self.windows[:] = np.where(is_discrete, window, 0.0)
        self.longest[:] = np.ceil(np.maximum(usual, shortest))

        self.precision[:] = of_an_error * tuning.weights * np.where(is_band, _OF_A_BAND, 1.0)
        for j, half_period in enumerate(np.where(is_discrete, expected, expected[is_discrete].min())):
            self.efforts[j] = self.precision @ _gains(system, 1 / (half_period * h))[:, j] ** 2 + TINY
        self.groups[:] = _groups(model, are_alike(system, tuning.weights, tuning.travel_time))

    def _half_periods(self, system: LinearSystem, *amplitudes: Array) -> list[Array]:
        """For each of the `amplitudes`, by input: the least T that gives them. 0 if it has no step."""
        tried = np.geomspace(1.0, max(self.horizon / _HALF_PERIODS, 2.0), _TRIED)
        gains = np.array([_gains(system, np.pi / (each * self._model.sample_time)) for each in tried])
        ripples, found = np.sqrt(self._tuning.weights)[:, None] * gains * 2 * self.steps / np.pi, []
        for amplitude in amplitudes:
            shares = np.maximum.accumulate(np.linalg.norm(ripples / amplitude[:, None], axis=1))  # by T and input
            found.append(np.where(self.steps > 0, [np.interp(1.0, each, tried) for each in shares.T], 0.0))
        return found


def least_window(model: Model) -> float:
    """The horizon that the inputs' times call for; 0 if all inputs are continuous."""
    discrete = [signal for signal in model.config.inputs if signal.is_discrete]
    return _HALF_PERIODS * max((_least_half_period(signal, model.sample_time) for signal in discrete), default=0.0)


def _least_half_period(signal: Input, sample_time: float) -> float:
    run, pause = (max(time, signal.min_hold, sample_time) for time in (signal.min_on_time, signal.min_off_time))
    return (run + pause) / 2 / sample_time


def _gains(system: LinearSystem, frequency: float) -> Array:
    """|G(iω)| by signal and input."""
    states = np.linalg.lstsq(1j * frequency * np.eye(len(system.a)) - system.a, system.b, rcond=None)[0]
    return np.asarray(np.abs(system.c @ states + system.d))


def _step(signal: Input, needed: float) -> float:
    """The gap that is nearest to the value which the input needs."""
    low, high = min(gaps(signal), key=lambda gap: max(gap[0] - needed, needed - gap[1]), default=(0.0, 0.0))
    return max(high - low, signal.min_move / signal.span)


def _groups(model: Model, alike: Array) -> Array:
    """Inputs belong together if they are `alike`, or stand in the same output or moving limit."""
    config, linked = model.config, alike | np.eye(model.m, dtype=bool)
    shared: list[list[Tree]] = [[limit.signal.name, limit.tree] for limit in config.moving_limits]
    shared += [[output.name] for output in config.outputs]
    for trees in shared:
        names = config.equations.signals_in(trees)
        within = np.array([signal.name in names for signal in config.inputs])
        linked |= np.outer(within, within)
    return np.asarray(np.argmax(np.linalg.matrix_power(linked, model.m), axis=1))

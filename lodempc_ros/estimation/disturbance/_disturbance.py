"""The disturbance d as a GP in state-space form, a latent force. Values are in ranges, and times in samples.

    d = level + w + c        level: a random walk;  w: a wandering part that decays at the rate λ;  c: the periodic part

The filter estimates their sum. It follows d far more quickly than w decays, so w needs no place in its covariance. The
model is in innovations form instead: of each correction of d, the level gets the share κ, and w the rest. With κ < 1
that is a Matérn-½ process about the level, to which d returns. With κ > 1, d is smooth, and keeps its direction.
"""

import math

import numpy as np

from ..._types import Array
from ...native._linalg import ROUNDING, clip, unless_tiny
from ...native._stateful import Stateful
from .._filter import Filter
from ._cycle import Cycle, add_cycle_forecast, advance_cycle, forget_cycle

_MEMORY = 10.0  # radians of the filter, over which the intensity is averaged
_OUTLIER = 4.0  # times the intensity: more counts as that much, so a sudden load leaves no wide forecast behind
_FLOOR = 0.1  # of the intensity that the filter assumes is added to it for that, so that it can grow from nothing


class Disturbance(Stateful):
    """Attributes, by disturbance:

    usual_sizes: of its rate, or 1 for an output.
    wandering, decays, wander_shares: w, the share of it that a sample takes away, and its share of a correction.
    trends: the running mean of d's corrections.
    intensities: q, the variance that a sample adds to d.
    """

    def __init__(self, kalman: Filter) -> None:
        model, spans = kalman.model, kalman.spans[kalman.model.n : kalman.core]
        self.filter, self.usual_sizes = kalman, np.append(model.rate_scale, np.ones(model.p))[kalman.disturbed]
        self.cycle = Cycle(kalman)
        self.wandering, self.decays, self.wander_shares = np.zeros((3, len(spans)))
        self.trends, self.intensities = np.zeros((2, len(spans)))
        self.keep("cycle", "decays", "wander_shares")
        self.keep("wandering", "trends", scale=spans)
        self.keep("intensities", scale=spans**2)
        self.pack()


def set_wandering(w: Disturbance, a: int, decay: float, share: float) -> None:
    """Kernel: d goes on changing at its present rate λ w, unless it is now of another kind."""
    w.wandering[a] = w.wandering[a] * w.decays[a] / decay if share * w.wander_shares[a] > 0.0 else 0.0
    w.decays[a], w.wander_shares[a] = decay, share


def forget_disturbance(w: Disturbance) -> None:
    """Kernel: all but the hyperparameters."""
    w.wandering[:], w.trends[:], w.intensities[:] = 0.0, 0.0, 0.0
    forget_cycle(w.cycle)


def forget_wandering(w: Disturbance) -> None:
    """Kernel: with its hyperparameters."""
    w.wandering[:], w.decays[:], w.wander_shares[:] = 0.0, 0.0, 0.0


def advance_disturbance(w: Disturbance) -> None:
    """Kernel: move the filter's d as it is expected to move in a sample."""
    for a in range(len(w.wandering)):
        change = unless_tiny(-w.decays[a] * w.wandering[a])
        w.wandering[a] += change
        w.filter.mean[w.filter.model.n + a] += change
    if w.cycle.frequency[0] > 0.0:
        advance_cycle(w.cycle)


def note_correction(w: Disturbance, a: int, correction: float, radians: float, assumed: float) -> None:
    """Kernel: this sample's readings have moved the planner's d by that much.

    A random walk that is seen through the filter and then averaged over a radian keeps about a quarter of q × radians.
    """
    w.wandering[a] += w.wander_shares[a] * correction
    w.trends[a] = unless_tiny(w.trends[a] + radians * (correction - w.trends[a]))
    seen = clip(4.0 * w.trends[a] ** 2 / radians, ROUNDING * assumed, _OUTLIER * (w.intensities[a] + _FLOOR * assumed))
    w.intensities[a] += radians / _MEMORY * (seen - w.intensities[a])


def forecast(w: Disturbance, knots: Array, changes: Array) -> None:
    """Kernel: by interval and disturbance, how far d's mean there lies from its present value."""
    changes[:] = 0.0
    for a in range(len(w.wandering)):
        for k in range(len(changes) if w.decays[a] > 0.0 else 0):
            changes[k, a] = w.wandering[a] * (math.exp(-0.5 * w.decays[a] * (knots[k] + knots[k + 1] + 1.0)) - 1.0)
    if w.cycle.frequency[0] > 0.0:
        add_cycle_forecast(w.cycle, knots, changes)

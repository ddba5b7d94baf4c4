"""Learns the lag from the steps of an input, even where each is small against what a load does. Values are in ranges.

A load that moves leaves slow innovations, while a step excites the rig at all frequencies. So the same high-pass filter
on the innovation e and on the regressor ψ takes the load out, and leaves what the steps teach:

    ē += g (e − ē),    ψ̄ += g (ψ − ψ̄),    and the lag's weights learn from e − ē and ψ − ψ̄

The constants do not. High frequencies show only their ratios, so they would drift. And it ends once the lag is fairly
well known, since the constants' errors would then matter more than what is left to learn.
"""

import numpy as np

from .._types import Array
from ..native._linalg import SETTLING, dot, unless_tiny
from ..native._stateful import Stateful
from ._innovations import SIGMAS
from ._learning import MODEL_ACCURACY, STAGES, Learning, lag_deviation, update

_CORNER = 2.5  # g, in bandwidths of the filter
_ENOUGH = 0.2  # of the lag's prior deviation


class Prefilter(Stateful):
    """Attributes, by sensor:

    innovations, regressors: ē and ψ̄.
    means, mean_squares: the running mean of e − ē, and of that mean's square. They show what is left of the load.
    """

    def __init__(self, learning: Learning, spans: Array) -> None:
        self.learning, self.regressors = learning, np.zeros((len(spans), len(learning.mean)))
        self.innovations, self.means, self.mean_squares = np.zeros((3, len(spans)))
        self.least_deviation = _ENOUGH * float(np.linalg.norm(learning.weight_deviations * learning.lengths))
        self.keep("innovations", "means", scale=spans)
        self.keep("regressors", scale=spans[:, None])
        self.keep("mean_squares", scale=spans**2)
        self.pack()


def high_pass(w: Prefilter, i: int, innovation: float, regressor: Array, smoothing: float, passed: Array) -> float:
    """Kernel: gives e − ē. `passed` gets the lag's part of ψ − ψ̄."""
    gain, first = _gain(smoothing), w.learning.numbers
    innovation -= w.innovations[i]
    w.innovations[i] = unless_tiny(w.innovations[i] + gain * innovation)
    for k in range(len(regressor)):
        difference = regressor[k] - w.regressors[i, k]
        w.regressors[i, k] = unless_tiny(w.regressors[i, k] + gain * difference)
        passed[k] = difference if first <= k < first + STAGES else 0.0
    w.means[i] = unless_tiny(w.means[i] + gain * (innovation - w.means[i]))
    w.mean_squares[i] = unless_tiny(w.mean_squares[i] + gain / SETTLING * (w.means[i] ** 2 - w.mean_squares[i]))
    return innovation


def learn_lag(w: Prefilter, i: int, passed: Array, quick: float, noise: float, smoothing: float, change: Array) -> None:
    """Kernel: from what `high_pass` gave. What lasts in `quick` does so for 1 / g readings, which count as one."""
    if lag_deviation(w.learning) <= w.least_deviation:
        return
    gain, noise = _gain(smoothing), max(noise, MODEL_ACCURACY**2)
    lasting = 2.0 * max(w.mean_squares[i], w.means[i] ** 2) - 0.5 * gain * noise
    left = max(lasting, quick**2 - SIGMAS**2 * noise, 0.0)
    update(w.learning, passed, quick, noise + left + left / gain, 0.0, change)


def follow_change(w: Prefilter, change: Array) -> None:
    """Kernel: ē becomes what it would have been with the new θ."""
    for i in range(len(w.innovations)):
        w.innovations[i] -= dot(change, w.regressors[i])


def _gain(smoothing: float) -> float:
    return min(_CORNER * smoothing, 0.5)

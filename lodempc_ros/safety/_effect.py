"""Whether an input that runs flat out has any effect, as a dry pump has not. Values are in ranges."""

import numpy as np

from .._types import Array
from ..model._corrected import Corrected
from ..model._model import evaluate
from ..native._linalg import clip
from ..native._workspace import Workspace

_NONE = 0.06  # of the effect that the file gives it


class Effects(Workspace):
    """Attributes, by input:

    witnesses: the sensor that shows it best.
    shares: the part of its effect that is left, smoothed.
    absent_for: the samples for which none has been.
    """

    def __init__(self, corrected: Corrected, witnesses: Array) -> None:
        self.model, self.safe, self.witnesses = corrected.model, corrected.safe, witnesses
        self.shares, self.absent_for = np.ones(len(witnesses)), np.zeros(len(witnesses))
        self.pack()


def time_without_effect(w: Effects, j: int, applied: float, point: Array, rates: Array, pace: float) -> float:
    """Kernel: for how long the estimated `rates` have been what the file gives at `point` with input j at `safe`.

    `pace` is the filter's radians per sample.
    """
    if abs(applied - 0.5) < 0.45 or abs(applied - w.safe[j]) < 0.4:
        w.shares[j], w.absent_for[j] = 1.0, 0.0
        return 0.0
    model, n = w.model, w.model.n
    idle, on, off = np.zeros(len(point)), np.zeros(len(rates)), np.zeros(len(rates))
    idle[:] = point
    for tap in range(model.t):
        if model.tap_signal[tap] == n + j:
            idle[n + tap] = w.safe[j]
    evaluate(model, model.parameters, point, on)
    evaluate(model, model.parameters, idle, off)
    left, whole = 1e-12, 1e-12
    for i in range(n):
        effect = (on[i] - off[i]) / (model.rate_scale[i] * model.rate_scale[i])
        left, whole = left + effect * (rates[i] - off[i]), whole + effect * (on[i] - off[i])
    w.shares[j] += min(pace, 1.0) * (clip(left / whole, -1.0, 1.0) - w.shares[j])
    w.absent_for[j] = w.absent_for[j] + 1.0 if abs(w.shares[j]) < _NONE else 0.0
    return w.absent_for[j]

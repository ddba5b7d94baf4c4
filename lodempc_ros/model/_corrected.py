"""A rig's equations with what has been learnt about them. All values are in ranges."""

import numpy as np

from .._types import Array
from ..native._workspace import Workspace
from ._model import Model, differentiate


class CorrectedModel(Workspace):
    """speed × f(x, safe + gain × (u − safe); constants) + offsets, and likewise the outputs.

    It starts as the file's model.

    Attributes:
        parameters: the model's, followed by one gain for each input and one speed for each rate.
        offsets: added to each rate, and then to each output.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first_gain, self.first_speed = len(model.parameters), len(model.parameters) + model.m
        self.parameters = np.append(model.parameters, np.ones(model.m + model.n))
        self.offsets = np.zeros(model.n + model.p)
        self.safe = np.array([(signal.safe - signal.min) / signal.span for signal in model.config.inputs])
        self.pack()


def linearise(w: CorrectedModel, point: Array, values: Array, jacobian: Array) -> None:
    """Kernel: the rates and outputs at `point`, the states and taps, and their Jacobian."""
    model, n = w.model, w.model.n
    acting = np.zeros(len(point))
    apply_gains(w, point, acting)
    differentiate(model, w.parameters, acting, values, jacobian)
    for i in range(n):
        speed = w.parameters[w.first_speed + i]
        if speed != 1.0:
            values[i] *= speed
            for j in range(len(point)):
                jacobian[i, j] *= speed
    for i in range(len(values)):
        values[i] += w.offsets[i]
    for j in range(model.t):
        source = model.tap_signal[j] - n
        gain = w.parameters[w.first_gain + source] if source < model.m else 1.0
        for i in range(len(values) if gain != 1.0 else 0):
            jacobian[i, n + j] *= gain


def apply_gains(w: CorrectedModel, point: Array, acting: Array) -> None:
    """Kernel: `point` with the inputs' gains applied."""
    n = w.model.n
    acting[:] = point
    for j in range(w.model.t):
        source = w.model.tap_signal[j] - n
        if source < w.model.m:
            acting[n + j] += (w.parameters[w.first_gain + source] - 1.0) * (point[n + j] - w.safe[source])

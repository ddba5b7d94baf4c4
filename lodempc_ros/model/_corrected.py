"""A rig's equations with what has been learnt about them. All values are in ranges."""

import numpy as np

from .._types import Array
from ..native._workspace import Workspace
from ._model import Model


class CorrectedModel(Workspace):
    """speed × f(x, safe + gain × (u − safe); constants) + offsets, and likewise the outputs.

    It starts as the file's model.

    Attributes:
        parameters: the model's, followed by one gain for each input and one speed for each rate.
        offsets: added to each rate, and then to each output.
        acting_low, acting_span, value_scale, jacobian_scale: the model's scales, with the gains and the speeds in them.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first_gain, self.first_speed = len(model.parameters), len(model.parameters) + model.m
        self.parameters = np.append(model.parameters, np.ones(model.m + model.n))
        self.offsets = np.zeros(model.n + model.p)
        self.safe = np.array([(signal.safe - signal.min) / signal.span for signal in model.config.inputs])
        self.acting_low, self.acting_span = model.w_low.copy(), model.w_span.copy()
        self.value_scale, self.jacobian_scale = model.value_scale.copy(), model.jacobian_scale.copy()
        self.pack()


def rescale(w: CorrectedModel) -> None:
    """Kernel: after a change of the gains or the speeds."""
    model, n = w.model, w.model.n
    for j in range(n, n + model.t):
        source = model.column_signal[j] - n
        if source < model.m:
            w.acting_span[j] = model.w_span[j] * w.parameters[w.first_gain + source]
            w.acting_low[j] = model.w_low[j] + (model.w_span[j] - w.acting_span[j]) * w.safe[source]
    for i in range(n + model.p):
        w.value_scale[i] = model.value_scale[i] * (w.parameters[w.first_speed + i] if i < n else 1.0)
        for j in range(n + model.t):
            w.jacobian_scale[i, j] = w.value_scale[i] * w.acting_span[j]


def linearise(w: CorrectedModel, point: Array, values: Array, jacobian: Array) -> None:
    """Kernel: the rates and outputs at `point`, the states and taps, and their Jacobian."""
    acting = np.zeros(len(w.acting_low))
    write_acting(w, point, acting)
    w.model.jacobian(acting, w.parameters, values, w.jacobian_scale, jacobian)
    for i in range(len(w.offsets)):
        values[i] = (values[i] - w.model.value_low[i]) * w.value_scale[i] + w.offsets[i]


def write_acting(w: CorrectedModel, point: Array, acting: Array) -> None:
    """Kernel: `point` in the rig's units, with the inputs' gains applied."""
    for j in range(len(acting)):
        acting[j] = w.acting_low[j] + w.acting_span[j] * point[j]

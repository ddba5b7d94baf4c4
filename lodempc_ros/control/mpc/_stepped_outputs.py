"""Outputs that an input which is not continuous moves directly, such as a relay's power. Values are in ranges."""

import numpy as np

from ..._types import Array
from ...model._model import Model, spread
from ...native._linalg import ROUNDING

_PROBES = 64


def stepped_outputs(model: Model) -> Array:
    """By signal, whether it is an output of such inputs and of loads alone."""
    config, found = model.config, np.zeros(len(model.names), dtype=np.int64)
    discrete, loads = {s.name for s in config.inputs if s.is_discrete}, {load.name for load in config.loads}
    for i, output in enumerate(config.outputs, model.first_output):
        names = config.equations.signals_in([output.name])
        found[i] = bool(names & discrete) and names <= discrete | loads
    return found


def limits_out_of_reach(model: Model) -> Array:
    """By signal, for its lower and its upper limit: 1 if such an input takes the output there but never beyond it.

    That holds wherever the other signals are within their own limits, so this limit needs no guarding.
    """
    config, found = model.config, np.zeros((len(model.names), 2))
    discrete = {signal.name for signal in config.inputs if signal.is_discrete}
    if discrete and config.outputs:
        unit = spread(_PROBES, len(model.w_low))
        values = model.values_at(model.w_low + model.w_span * np.vstack([unit, np.round(unit)]))[:, model.n :]
        for i, (output, column) in enumerate(zip(config.outputs, values.T, strict=True), model.first_output):
            if discrete & config.equations.signals_in([output.name]):
                found[i] = np.abs([column.min() - output.min, column.max() - output.max]) <= ROUNDING * output.span
    return found

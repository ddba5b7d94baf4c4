"""Reads a model of python-control."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..config._errors import ConfigError, shorten
from ..config._libraries import require_libraries
from ..model._structure import LinearSystem
from ._minimal import join
from ._names import Names
from ._realisation import continuous, realise


@dataclass(frozen=True)
class ControlModel:
    """A model in continuous time, with the names that its signals have in a rig.

    Attributes:
        source: what messages and pictures call it.
        sample_time: if it was given in discrete time.
        has_own_states: false for a transfer function, whose states mean nothing to the user.
    """

    source: str
    system: LinearSystem
    names: Names
    sample_time: float | None
    has_own_states: bool


def read_model(given: Any) -> ControlModel:
    require_libraries("from_control", "control")
    import control

    if not isinstance(given, control.StateSpace | control.TransferFunction):
        kind = type(given).__name__
        raise TypeError(f"from_control takes a TransferFunction or a StateSpace of python-control, not a {kind}.")
    source = given.name if given.name.isidentifier() else "from_control"
    has_own_states = isinstance(given, control.StateSpace)
    try:
        if given.dt is True:
            raise ValueError("the model is in discrete time, but has no sample time. Give it one with dt, in seconds.")
        sample_time = float(given.dt) if given.dt else None
        system = _state_space(given, sample_time) if has_own_states else _transfer_function(given, sample_time)
        if not (system.b.size and system.c.size):
            raise ValueError("the model needs at least one state, input and output. Give a mere gain the rig's lag.")
        states = given.state_labels if has_own_states else [f"x_{index}" for index in range(len(system.a))]
        labels = {"states": states, "inputs": given.input_labels, "outputs": given.output_labels}
        for (group, each), count in zip(labels.items(), (*system.b.shape, len(system.c)), strict=True):
            if len(set(each)) != count:
                raise ValueError(f"the model has {count} {group}, but their labels are {shorten(each)}. Name each.")
    except ValueError as error:
        raise ConfigError(f"{source}: {error}") from None
    measured = _measured_states(system, states, given.output_labels) if has_own_states else []
    return ControlModel(source, system, Names(labels, measured), sample_time, has_own_states)


def _state_space(given: Any, sample_time: float | None) -> LinearSystem:
    try:
        system = LinearSystem(*map(_real, (given.A, given.B, given.C, given.D)))
        return continuous(system, sample_time) if sample_time else system
    except ValueError as error:
        raise ValueError(f"the model {error}") from None


def _transfer_function(given: Any, sample_time: float | None) -> LinearSystem:
    inputs, outputs = dict(enumerate(given.input_labels)), dict(enumerate(given.output_labels))

    def path(output: int, input: int) -> LinearSystem:
        try:
            system = realise(_real(given.num[output][input]), _real(given.den[output][input]))
            return continuous(system, sample_time) if sample_time else system
        except ValueError as error:
            ends = f"from {inputs.get(input)} to {outputs.get(output)}"
            raise ValueError(f"the transfer function {ends} {error}") from None

    return join([[path(output, input) for input in range(given.ninputs)] for output in range(given.noutputs)])


def _real(coefficients: Any) -> Array:
    if not (np.isfinite(coefficients).all() and np.isreal(coefficients).all()):
        raise ValueError("has a coefficient that is not a finite, real number.")
    return np.array(np.real(coefficients), dtype=float)


def _measured_states(system: LinearSystem, states: list[str], outputs: list[str]) -> list[str]:
    """The labels of the outputs that have the label of a state, and equal it."""
    return [
        label
        for label, c, d in zip(outputs, system.c, system.d, strict=True)
        if label in states and np.array_equal(c, np.eye(len(states))[states.index(label)]) and not d.any()
    ]

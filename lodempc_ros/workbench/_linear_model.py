"""A rig's linearisation at its reference, in the file's units."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config, require_config
from ..config._errors import shorten
from ..config._keys.system import require_model
from ..config._libraries import require_libraries
from ..model._equilibrium import Equilibria, OperatingPoint
from ..model._model import Model
from ..model._structure import LinearSystem
from ._realisation import pade, series, side_by_side

_MOST_PADE_ORDER = 10
_MISSED = 1e-3  # of a range
_STEP = 1e-7  # of a range, for the slopes to either side


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x' = a x + b u + b_loads w,  y = c x + d u + d_loads w. Get one from `linearise`.

    All signals are deviations from `operating_point`, in the file's units. Time is in seconds.

    Attributes:
        states, inputs, loads, outputs: the names in x, u, w and y. The outputs are the file's states, then its outputs.
        operating_point: each signal's value there.
        dead_times: in seconds, for each signal that has any: those with which an input or a load acts, or the age of
            a sensor's readings. The matrices have them only with a `pade_order`.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    b_loads: Array
    d_loads: Array
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    loads: tuple[str, ...]
    outputs: tuple[str, ...]
    operating_point: dict[str, float]
    dead_times: dict[str, tuple[float, ...]]

    def to_control(self, *, loads: bool = False) -> Any:
        """A `control.StateSpace` with the signals' names. With `loads`, these follow the inputs.

        It needs the `control` extra.
        """
        require_libraries("to_control", "control")
        import control

        b, d, inputs = self.b, self.d, self.inputs
        if loads:
            b, d, inputs = np.hstack([b, self.b_loads]), np.hstack([d, self.d_loads]), inputs + self.loads
        names = {"states": list(self.states), "inputs": list(inputs), "outputs": list(self.outputs)}
        return control.ss(self.a, b, self.c, d, dt=0, **names)


def linearise(config: Config, *, pade_order: int | None = None) -> LinearModel:
    """Linearise the controller's model where it rests at the file's `reference`, with the loads at `initial`.

    It warns if the rig does not rest there, if references conflict, and if an equation has no slope there.

    Args:
        pade_order: each dead time becomes a Padé approximation of this order, whose states follow the rig's. The output
            of a sensor with a `delay` is then its reading. 0 leaves dead times out. So does None, with a warning.

    Raises:
        ConfigError: the rig has no model or no reference, or the reference has no single equilibrium within the limits.
    """
    require_config("linearise", config)
    if pade_order is not None and pade_order not in range(_MOST_PADE_ORDER + 1):
        raise ValueError(f"pade_order must be a whole number from 0 to {_MOST_PADE_ORDER}, not {shorten(pade_order)}.")
    require_model(config)
    if not (config.reference or config.bands):
        raise config.error("reference", "names no signal, so there is no point to linearise at. Name what to hold.")
    model = Model(config)
    target = Equilibria(model).find({**config.reference, **config.bands})
    dead_times, doubts = _dead_times(model), _doubts(model, target)
    if dead_times and pade_order is None:
        listed = (f"{name} ({', '.join(f'{each:g} s' for each in times)})" for name, times in dead_times.items())
        remedy = "Give a pade_order to approximate them, or pade_order=0 to do without this warning."
        doubts.append(f"the linear model leaves out the dead times of {', '.join(listed)}. {remedy}")
    for doubt in doubts:
        warnings.warn(f"{config.source}: {doubt}", stacklevel=2)
    system, m = _with_dead_times(model, target.point, int(pade_order or 0)), model.m
    return LinearModel(
        a=system.a,
        b=system.b[:, :m],
        c=system.c,
        d=system.d[:, :m],
        b_loads=system.b[:, m:],
        d_loads=system.d[:, m:],
        states=(*model.names[: model.n], *(f"pade[{k}]" for k in range(len(system.a) - model.n))),
        inputs=tuple(signal.name for signal in config.inputs),
        loads=tuple(signal.name for signal in config.loads),
        outputs=tuple(signal.name for signal in (*config.states, *config.outputs)),
        operating_point=dict(zip(model.names, model.unscale(target.point).tolist(), strict=True)),
        dead_times=dead_times,
    )


def _dead_times(model: Model) -> dict[str, tuple[float, ...]]:
    found = {sensor.name: [sensor.delay] for sensor in (*model.config.states, *model.config.outputs)}
    for signal, seconds in zip(model.tap_signal, model.tap_delay.tolist(), strict=True):
        found.setdefault(model.names[signal], []).append(seconds)
    return {name: tuple(times) for name, times in found.items() if any(times)}


def _with_dead_times(model: Model, point: Array, order: int) -> LinearSystem:
    """From the inputs and the loads, through their dead times, the rig, and the sensors' dead times."""
    n, config = model.n, model.config
    jacobian = model.jacobian_at(model.at_rest(point))[1] / model.jacobian_scale
    rows = np.vstack([np.eye(n, n + model.t), jacobian[n:]])
    rig = LinearSystem(jacobian[:n, :n], jacobian[:n, n:], rows[:, :n], rows[:, n:])
    taps = side_by_side([pade(seconds, order) for seconds in model.tap_delay.tolist()])
    sensors = side_by_side([pade(sensor.delay, order) for sensor in (*config.states, *config.outputs)])
    whole, sources = series(series(taps, rig), sensors), model.sources[n:, n:]
    first = len(taps.a)
    states = np.r_[first : first + n, :first, first + n : len(whole.a)]
    return LinearSystem(whole.a[states][:, states], whole.b[states] @ sources, whole.c[:, states], whole.d @ sources)


def _doubts(model: Model, target: OperatingPoint) -> list[str]:
    """Why the matrices may not be what the user takes them for."""
    signals, values, doubts = model.config.signals, model.unscale(target.point), []
    if drifting := [signals[i].name for i in np.flatnonzero(target.drifting)]:
        doubts.append(f"the operating point is no equilibrium, since {', '.join(drifting)} need not come to rest.")
    missed = np.abs(target.point - np.clip(target.point, target.low, target.high)) > _MISSED
    if nearest := [f"{signals[i].name} = {signals[i].describe(values[i])}" for i in np.flatnonzero(missed)]:
        doubts.append(f"not all references can be met, so the operating point has {', '.join(nearest)}.")
    if corners := _corners(model, target.point):
        problem = f"the equation of {', '.join(corners)} has a corner or an infinite slope at the operating point"
        doubts.append(f"{problem}, so no linear model holds there. Move the reference a little.")
    return doubts


def _corners(model: Model, point: Array) -> list[str]:
    """The states and outputs whose equation's slope to one side is not the Jacobian's."""
    at_rest = model.at_rest(point)
    values, jacobian = model.jacobian_at(at_rest)
    usual_sizes = np.r_[model.rate_scale, np.ones(model.p)]
    allowed = 1e-2 * np.abs(jacobian) + 1e-3 * usual_sizes[:, None]
    is_smooth = np.ones(len(values), dtype=bool)
    for step in (-_STEP, _STEP):
        slopes = [(model.jacobian_at(moved)[0] - values) / step for moved in at_rest + step * np.eye(len(at_rest))]
        is_smooth &= (np.abs(np.transpose(slopes) - jacobian) <= allowed).all(axis=1)
    return [model.names[signal] for signal in model.row_signal[~is_smooth]]

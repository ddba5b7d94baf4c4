"""Leads a controller through a log's samples: its starts, its gaps and its setpoints."""

import contextlib
import math
from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from ..._types import Array
from ...config._errors import ConfigError
from ...control._internal import InternalController
from ...control._step import Step
from ...control.commands._actuators import Overruled, Recorded
from ...control.references._references import to_rows
from ...estimation._innovations import noise_reach
from ...model._corrected import CorrectedModel, linearise
from ._samples import Samples

_AS_IN_THE_FILE = 0.01  # of their ranges: with first readings so near to `initial`, the other signals are there too
_PULL = 1e-3  # towards the file's states and the log's inputs, where the readings leave a choice
_HALVINGS = 5  # of the way to a setpoint that is out of reach


class Follower:
    """Call `prepare` for each sample, and then one of `watch`, `take_over` and `control`.

    Attributes:
        has_preview: whether it was told the log's setpoints and loads ahead, as `controller.preview` asks.
        out_of_reach: at how many samples the controller had refused the log's setpoint, and aimed as near as it could.
    """

    def __init__(self, samples: Samples) -> None:
        self.samples, self.controller = samples, InternalController(samples.config)
        self._sensors = [sensor.name for sensor in samples.config.sensors]
        self._inputs = [signal.name for signal in samples.config.inputs]
        self._stretches = {stretch.start: stretch for stretch in samples.stretches}
        self._changes = {0}
        for edges in samples.setpoints.values():
            self._changes.update((np.flatnonzero(np.diff(np.nan_to_num(edges), axis=0).any(axis=1)) + 1).tolist())
        self._is_refused, self.out_of_reach, self.has_preview = False, 0, False
        self._logged_inputs = dict[str, float]()  # those that acted before the sample that is prepared

    def prepare(self, k: int) -> None:
        controller, samples = self.controller, self.samples
        if k in self._stretches:
            missed = max(int(samples.numbers[k]) - round(controller.time / samples.config.sample_time), 0)
            controller.skip(missed)
            controller.skip_estimate(missed)
            model = controller.parts.model
            point = first_point(controller.parts.estimator.corrected, samples, self._stretches[k])
            controller.parts.estimator.start_from(point)
            inputs = model.unscale(point)[model.n : model.n + model.m]
        else:
            inputs = samples.inputs[k - 1]
        self._logged_inputs = dict(zip(self._inputs, inputs.tolist(), strict=True))
        if k == 0 and samples.config["controller.preview"]:
            self.has_preview = self._announce()
        if k in self._changes and not self.has_preview:
            wanted = {name: edges[k] for name, edges in samples.setpoints.items() if not np.isnan(edges[k]).any()}
            self._is_refused = bool(wanted) and not self._aim_at(wanted)
        self.out_of_reach += self._is_refused

    def watch(self, readings: Array) -> Step:
        """In shadow: the log's inputs have acted, and will go on doing so."""
        return self._step(readings, Recorded(self._logged_inputs))

    def take_over(self, readings: Array) -> Step:
        """The log's inputs have acted, but this command will."""
        return self._step(readings, Overruled(self._logged_inputs))

    def control(self, readings: Array) -> Step:
        """Our own last command has acted."""
        return self._step(readings, None)

    def _step(self, readings: Array, applied: Mapping[str, float] | None) -> Step:
        self._reset_once_alive(readings)
        self.controller.set_shadow(isinstance(applied, Recorded))
        return self.controller.step(dict(zip(self._sensors, readings.tolist(), strict=True)), applied)

    def _reset_once_alive(self, readings: Array) -> None:
        """As an operator would, when a faulty sensor has left the value at which it was found so, and is plausible."""
        estimator = self.controller.parts.estimator
        validation, model = estimator.validation, estimator.model
        for i in validation.faults.nonzero()[0].tolist():
            signal = estimator.signals[i]
            reading = (readings[self._sensors.index(model.names[signal])] - model.low[signal]) / model.span[signal]
            has_moved = abs(reading - validation.fault_readings[i]) > noise_reach(estimator.innovations, i)
            if has_moved and validation.lowest[i] <= reading <= validation.highest[i]:
                self.controller.reset()

    def _announce(self) -> bool:
        """Whether there was anything, and the controller took it."""
        samples, config, trajectories = self.samples, self.samples.config, {}
        courses = {load.name: samples.readings[:, [config.sensors.index(load)] * 2] for load in config.loads}
        for name, edges in (courses | samples.setpoints).items():
            known = ~np.isnan(edges).any(axis=1)
            rows = to_rows(config.sample_time * samples.numbers[known], edges[known])
            moves = np.diff(rows[:, 1:], axis=0).any(axis=1)
            trajectories[name] = rows[np.append(True, moves) | np.append(moves, False)]
        with contextlib.suppress(ConfigError):
            self.controller.announce(trajectories)
            return bool(trajectories)
        return False

    def _aim_at(self, wanted: Mapping[str, Array]) -> bool:
        """Whether the controller took it. If not, it is given the nearest that it takes, on the way from its last."""
        if self._try(wanted):
            return True
        before, share = self.controller.equilibrium, 0.0
        for halving in range(1, _HALVINGS + 1):
            tried = share + 0.5**halving
            if self._try({name: before[name] + tried * (edges - before[name]) for name, edges in wanted.items()}):
                share = tried
        return False

    def _try(self, wanted: Mapping[str, Array]) -> bool:
        with contextlib.suppress(ConfigError):
            self.controller.set_reference({name: _as_reference(*edges.tolist()) for name, edges in wanted.items()})
            return True
        return False


def _as_reference(low: float, high: float) -> float | dict[str, float]:
    if low == high:
        return low
    return {side: edge for side, edge in (("min", low), ("max", high)) if math.isfinite(edge)}


def first_point(corrected: CorrectedModel, samples: Samples, stretch: range) -> Array:
    """The states, inputs and loads with which a stretch begins, in ranges.

    If the log begins where the file does, so do its inputs and its states without a sensor. Otherwise the inputs have
    been as in the first row, and those states are the ones with which the rig could rest at its first readings.
    """
    config, model = samples.config, corrected.model
    n, m = model.n, model.m
    initial = model.scale(model.initial)
    point, read = initial.copy(), []
    point[n : n + m] = (samples.inputs[stretch.start] - model.low[n : n + m]) / model.span[n : n + m]
    for sensor, column in zip(config.sensors, samples.readings[stretch.start : stretch.stop].T, strict=True):
        index, scaled = model.names.index(sensor.name), (column - sensor.min) / sensor.span
        if len(plausible := scaled[np.abs(scaled - 0.5) < 1.0]):
            point[index] = plausible[0]
            read.append(index)
    known, point = point, point[: model.first_output].copy()
    is_as_in_the_file = stretch.start == 0 and np.abs(known - initial)[read].max(initial=0.0) <= _AS_IN_THE_FILE
    if is_as_in_the_file:
        point[n : n + m] = initial[n : n + m]
        return point
    if not (hidden := [index for index in range(n) if index not in read]):
        return point
    free, outputs = [*hidden, *range(n, n + m)], [index for index in read if index >= model.first_output]

    def residuals(values: Array) -> Array:
        tried = point.copy()
        tried[free] = values
        rows = np.zeros(n + model.p)
        linearise(corrected, model.at_rest(tried), rows, np.zeros((n + model.p, n + model.t)))
        misread = [rows[n + index - model.first_output] - known[index] for index in outputs]
        return np.nan_to_num(np.r_[rows[:n] / model.rate_scale, misread, _PULL * (values - point[free])], nan=1e3)

    point[hidden] = least_squares(residuals, point[free]).x[: len(hidden)]
    return point

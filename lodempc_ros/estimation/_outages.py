"""Which sensors are out of service, and whether control can go on without them. Times are in samples.

A sensor is out while it is faulty, silent, or taken out by an operator. It is *estimated* while control goes on all the
same. Fewer sensors tell fewer disturbances apart, so the others are frozen: they keep their value and their forecast.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..config._keys.bridge import may_be_estimated
from ..config._signal import Sensor
from ..diagnosis._validation import NO_EFFECT, NO_FAULT, Validation
from ..model._structure import separable_disturbances, undetectable_without
from ..native._stateful import Stateful
from ._filter import Filter
from ._margins import Loop

_FOR_EVER = 1e4  # samples, over which a disturbance's effect on a signal counts as steady


class Outages(Stateful):
    """Attributes, by sensor unless they say otherwise:

    may_estimate, longest: whether the file lets control go on without it, and for how long.
    is_taken_out, is_out, is_estimated, out_for: by an operator; for any cause; control goes on; and since when.
    estimated_count: of the sensors that are estimated.
    estimated_non_load_count: of those among them that are no loads.
    has_read: whether any state or output has ever been read. The model alone starts no input.
    is_learning_paused: by an operator.
    when_it_moved: by sensor that is no load, the disturbances when its reading last moved.
    has_changed: whether `revise` is due, which writes the following.
    is_undetectable: the sensors that are left do not show a mode that does not settle by itself.
    is_frozen: by disturbance.
    stand_ins: by load, the disturbances that do to the sensors what it does, and so take up its error while it is out.
    squared_gains: by signal and disturbance, the square of its steady effect.
    """

    def __init__(self, kalman: Filter, loop: Loop, validation: Validation, sensors: Sequence[Sensor]) -> None:
        self._filter, self._loop, self._sensors, self.validation = kalman, loop, sensors, validation
        self._model = model = kalman.model
        self.first_load, h = len(loop.sensors), model.sample_time
        self.may_estimate = np.array([may_be_estimated(model.config, sensor) for sensor in sensors], dtype=np.int64)
        self.longest = np.array([(sensor.estimate_for or math.inf) / h for sensor in sensors])
        self.is_taken_out, self.is_out, self.is_estimated = np.zeros((3, len(sensors)), dtype=np.int64)
        self.out_for = np.zeros(len(sensors))
        self.estimated_count, self.estimated_non_load_count = np.zeros((2, 1), dtype=np.int64)
        self.has_read, self.is_learning_paused, self.is_undetectable = np.zeros((3, 1), dtype=np.int64)
        self.has_changed, self.is_frozen = np.ones(1, dtype=np.int64), np.zeros(loop.on_rates.shape[1], dtype=np.int64)
        self.when_it_moved = np.zeros((self.first_load, len(self.is_frozen)))
        self.stand_ins = np.zeros((max(model.l, 1), len(self.is_frozen)))
        self.squared_gains = self._steady_effects(loop.on_rates, loop.on_signals) ** 2
        self.keep("when_it_moved", scale=kalman.spans[model.n : kalman.core])
        self.keep("is_taken_out", "is_out", "is_estimated", "out_for", "has_read", "is_learning_paused")
        self.pack()

    def undetectable_state(self, is_out: Array) -> str:
        """As `undetectable_without`, by the flags of the sensors."""
        lost = [self._sensors[i].name for i in np.flatnonzero(is_out).tolist()]
        return undetectable_without(self._model.config, self._loop.system, lost)

    def revise(self) -> None:
        """The part that is not compiled. Call it between two updates, once `has_changed`."""
        loop, model, rows = self._loop, self._model, self._filter.disturbed
        left = loop.sensors[self.is_out[: self.first_load] == 0]
        kept = separable_disturbances(model, loop.system, left, rows)
        self.is_frozen[:], self.is_undetectable[0] = ~np.isin(rows, kept), bool(self.undetectable_state(self.is_out))
        by_load = (self._filter.jacobian @ model.sources)[:, model.n + model.m :]
        of_loads = self._steady_effects(
            by_load[: model.n], np.pad(by_load[model.n :], ((model.first_output, 0), (0, 0)))
        )
        of_disturbances = self._steady_effects(loop.on_rates, loop.on_signals) * (1 - self.is_frozen)
        self.stand_ins[: model.l] = (np.linalg.pinv(of_disturbances[left]) @ np.nan_to_num(of_loads[left])).T
        self.has_changed[0] = 0

    def _steady_effects(self, on_rates: Array, on_signals: Array) -> Array:
        """By signal, of whatever enters the rates and the signals so."""
        system, rate = self._loop.system, 1 / (_FOR_EVER * self._model.sample_time)
        return np.asarray(system.c @ np.linalg.pinv(rate * np.eye(len(system.a)) - system.a) @ on_rates + on_signals)

    def put_back(self, i: int) -> None:
        """Whoever had taken sensor i out vouches for it, and it has its usual time for a first reading."""
        if self.is_taken_out[i]:
            validation, self.is_taken_out[i] = self.validation, 0
            validation.silence[i], validation.may_recover[i] = 0.0, 1
            validation.outliers[i], validation.out_of_range[i] = 0.0, 0.0
            if validation.faults[i] != NO_EFFECT:
                validation.faults[i] = NO_FAULT


def is_out_now(w: Outages, i: int) -> bool:
    """Kernel."""
    validation = w.validation
    return w.is_taken_out[i] > 0 or validation.faults[i] != NO_FAULT or validation.silence[i] > validation.timeouts[i]


def count_outage(w: Outages, i: int) -> None:
    """Kernel: once a sample, after sensor i's reading and its checks."""
    is_out = 1 if is_out_now(w, i) else 0
    if is_out != w.is_out[i]:
        w.is_out[i], w.has_changed[0] = is_out, 1
    w.out_for[i] = w.out_for[i] + 1.0 if is_out else 0.0
    if i < w.first_load and w.validation.silence[i] == 0.0 and w.validation.restarting[i] == 0:
        w.has_read[0] = 1


def can_go_on_without(w: Outages, i: int) -> bool:
    """Kernel. An input that has no effect is no fault of the sensor's, so it is never borne."""
    is_allowed = (w.may_estimate[i] > 0 or w.is_taken_out[i] > 0) and w.out_for[i] <= w.longest[i]
    is_possible = i >= w.first_load or (w.has_read[0] > 0 and w.is_undetectable[0] == 0)
    return is_allowed and is_possible and w.validation.faults[i] != NO_EFFECT


def may_learn(w: Outages) -> bool:
    """Kernel. Whatever a lost sensor would have explained would be taken for an error of the model."""
    return w.estimated_count[0] + w.is_learning_paused[0] == 0


def is_frozen(w: Outages, a: int) -> bool:
    """Kernel: of disturbance a."""
    return w.estimated_non_load_count[0] > 0 and w.is_frozen[a] > 0


def drift_variance(w: Outages, signal: int, intensities: Array, decays: Array) -> float:
    """Kernel: how far the frozen disturbances may have moved a signal unseen: q t, or q / 2λ if they return."""
    time, variance = 0.0, 0.0
    for i in range(w.first_load):
        time = max(time, w.out_for[i])
    for a in range(len(intensities)):
        if is_frozen(w, a):
            variance += w.squared_gains[signal, a] * intensities[a] * time / (1.0 + 2.0 * decays[a] * time)
    return variance

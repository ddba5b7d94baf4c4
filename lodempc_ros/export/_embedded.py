"""What `Controller` does around the compiled step, as the kernels that C calls. Times are in samples."""

import math

import numpy as np

from .._types import Array
from ..control import _loop
from ..control._internal import InternalController
from ..control.references._trajectories import hold_value
from ..diagnosis._validation import reset_faults
from ..estimation._outages import Outages
from ..native._workspace import Workspace
from ._events import new_targets, whole_trajectories
from ._retargeting import Retargeting, read_setpoints, retarget

ACCEPTED, NOT_ADJUSTABLE, OUT_OF_REACH = range(3)  # what becomes of a new reference


class Embedded(Workspace):
    """It takes a new controller's parts for its own. Attributes:

    sensors: the signal of each reading.
    is_adjustable: by signal, whether `set_reference` takes it.
    arrival: `controller.arrival_time`, or 0.
    events, next_event: the sample and the arrival of each event that calls for a new target, and which comes next.
    """

    def __init__(self, controller: InternalController) -> None:
        parts, config, schedule = controller.parts, controller.config, controller.whole_schedule
        assert parts.mpc
        parts.trajectories.write(whole_trajectories(schedule))
        self.loop, self.estimator, self.trajectories = parts.loop, parts.estimator, parts.trajectories
        self.sensors = np.array([config.signals.index(sensor) for sensor in config.sensors], dtype=np.int64)
        is_adjustable = [signal.name in config.reference and not parts.target.duration for signal in config.signals]
        self.is_adjustable = np.array(is_adjustable, dtype=np.int64)
        self.arrival = float(round((config["controller.arrival_time"] or 0.0) / config.sample_time))
        events = [(each.sample, each.arrival) for each in new_targets(schedule)]
        self.events, self.next_event = np.array([*events, (math.inf, 0.0)]), np.zeros(1, dtype=np.int64)
        self.retargeting = Retargeting(parts, parts.mpc, bool(self.arrival or self.events[:, 1].any()))
        self.may_estimate = bool(parts.estimator.outages.may_estimate.any())
        if self.may_estimate:
            self.outage_table = OutageTable(parts.estimator.outages)
        self.pack()


class OutageTable(Workspace):
    """What `Outages.revise` gives for each set of the `sensors` that may be estimated. Sensor k counts 2ᵏ in a row."""

    def __init__(self, outages: Outages) -> None:
        self.outages, self.sensors = outages, np.flatnonzero(outages.may_estimate[: outages.first_load])
        rows = []
        for row in reversed(range(2 ** len(self.sensors))):  # so that it ends with every sensor in service
            outages.is_out[self.sensors] = (row >> np.arange(len(self.sensors))) & 1
            outages.revise()
            rows.append((outages.is_frozen.copy(), outages.is_undetectable.copy(), outages.stand_ins.copy()))
        self.is_frozen, self.is_undetectable, self.stand_ins = map(np.array, zip(*reversed(rows), strict=True))
        self.pack()


def step(w: Embedded, readings: Array, commands: Array) -> int:
    """Kernel: the rank of the status."""
    while w.trajectories.now[0] >= w.events[w.next_event[0], 0]:
        read_setpoints(w.retargeting)
        retarget(w.retargeting, w.events[w.next_event[0], 1])
        w.next_event[0] += 1
    for i in range(len(readings)):
        w.estimator.readings[w.sensors[i]] = readings[i]
    rank = _loop.step(w.loop)
    w.trajectories.now[0] += 1.0
    if w.may_estimate:
        _look_up_outages(w.outage_table)
    commands[:] = w.loop.actuators.commands
    return rank


def _look_up_outages(w: OutageTable) -> None:
    outages, row = w.outages, 0
    if outages.has_changed[0]:
        for k in range(len(w.sensors) - 1, -1, -1):
            row = 2 * row + outages.is_out[w.sensors[k]]
        outages.is_frozen[:], outages.is_undetectable[:] = w.is_frozen[row], w.is_undetectable[row]
        outages.stand_ins[:], outages.has_changed[0] = w.stand_ins[row], 0


def set_reference(w: Embedded, signal: int, value: float) -> int:
    """Kernel: the value is in the rig's units."""
    if not (0 <= signal < len(w.is_adjustable) and w.is_adjustable[signal]):
        return NOT_ADJUSTABLE
    search, scaled = w.retargeting.search, (value - w.estimator.model.low[signal]) / w.estimator.model.span[signal]
    read_setpoints(w.retargeting)
    search.low[signal], search.high[signal] = scaled, scaled
    if not (0.0 <= scaled <= 1.0 and retarget(w.retargeting, w.arrival)):
        return OUT_OF_REACH
    hold_value(w.trajectories, signal, scaled)
    return ACCEPTED


def estimate(w: Embedded, signal: int) -> float:
    """Kernel: in the rig's units."""
    return w.estimator.estimate[signal] if 0 <= signal < len(w.estimator.estimate) else math.nan


def reset(w: Embedded) -> None:
    """Kernel."""
    reset_faults(w.estimator.validation)

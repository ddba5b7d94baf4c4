"""The closed loop without ROS."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError
from ..config._keys.plant import count_samples
from ..config._numbers import plain_number
from ..control._internal import InternalController
from ..control._status import SENSOR_FAULT
from ..control._step import Plan, Step
from ..control.commands._actuators import Overruled
from ..control.references._schedule import Schedule
from ..control.references._state import ENDED
from ..estimation._report import Learnt
from ..logs._layout import Layout
from ..logs._log import Log
from ..logs.judging._figures import Bands
from ..safety._interlock import Interlock
from ._course import Course
from ._plant import Plant, keys_that_need_telling

MAX_SAMPLES = 2_000_000
_KEPT_PLANS = 4
_KEPT_FAULTS = 10


@dataclass(frozen=True)
class Run:
    """A simulated run.

    Attributes:
        targets: for each row, every signal at the model's equilibrium for the reference then.
        wanted: for each row, every signal's lowest and highest wanted value: its reference, its band, or any.
        step_times: the seconds that each `Controller.step` took.
        statuses: how many samples had each status.
        steps: a few steps by their time, for drawing their plans.
        trip: why the interlock latched; empty if it did not.
        faults: when and why the controller stopped believing a sensor, for the first few times.
        outages: when a sensor or an actuator failed and control went on, likewise.
        learnt: what it knew of the model's errors at the end.
        course: how the schedule went.
        travel_time: the rig's time scale, as the controller has derived it.
    """

    config: Config
    log: Log
    targets: Array
    wanted: Array
    step_times: Array
    statuses: Counter[str]
    last_status: str
    steps: dict[float, Step]
    trip: str
    faults: list[str]
    learnt: Learnt
    course: Course
    travel_time: float = 0.0
    outages: tuple[str, ...] = ()

    @property
    def values(self) -> Array:
        """For each row, every signal."""
        return np.column_stack([self.log.columns[signal.name] for signal in self.config.signals])

    @property
    def bands(self) -> Bands:
        """`wanted`, by the name of each signal that is ever referenced. An excitation run follows no reference."""
        if self.config["controller.method"] == "excitation":
            return {}
        trajectories = zip(self.config.signals, self.wanted.transpose(1, 2, 0), strict=True)
        return {signal.name: (edges[0], edges[1]) for signal, edges in trajectories if np.isfinite(edges).any()}

    @property
    def plans(self) -> dict[float, Plan]:
        """Those of `steps`."""
        return {time: step.plan for time, step in self.steps.items()}

    @property
    def warnings(self) -> list[str]:
        """What the user must hear of, whichever figures they look at."""
        sentences = [f"a sensor was not believed, and the inputs went to safe: {fault}" for fault in self.faults]
        sentences += [f"control went on without a signal: {outage}" for outage in self.outages]
        if self.trip:
            sentences.append(f"the rig tripped, and its inputs stayed at safe: {self.trip}")
        return sentences


class Simulation:
    """Builds controller and plant, so that all errors in the rig file come before any output."""

    def __init__(self, config: Config, duration: float | None = None) -> None:
        config = config.replace({"run.duration": duration}) if duration else config
        self.samples = count_samples(config)
        if self.samples > MAX_SAMPLES:
            raise InputError(f"the run has {self.samples} samples; the limit is {MAX_SAMPLES}. Shorten the duration.")
        self.controller, self.plant = InternalController(config), Plant(config, is_told=True)
        self.layout = Layout(config)
        self._told: set[str] = set()

    def run(self, on_row: Callable[[list[float]], object] | None = None, *, ends_with_schedule: bool = False) -> Run:
        controller, plant, config = self.controller, self.plant, self.controller.config
        interlock = Interlock(config, math.inf)
        rows, step_times, wanted = [], [], []
        names = [signal.name for signal in config.signals]
        targets: list[list[float]] = []
        steps: dict[float, Step] = {}
        statuses: Counter[str] = Counter()
        must_tell_plant, begun = bool(keys_that_need_telling(config)), -1
        faults, outages, failed = list[str](), list[str](), dict[str, str]()
        inputs, fault = {signal.name: signal.initial for signal in config.inputs}, ""
        with_readback = [signal.name for signal in config.inputs if signal.readback]
        controller.set_shadow(False)  # there is no other loop to watch
        for sample in range(self.samples + 1):
            plant.advance_to(sample * config.sample_time)
            if must_tell_plant:
                self._tell_plant()
            readings = plant.measure()
            interlock.read(readings, plant.time)
            real = plant.read_back() if with_readback else {}
            applied = inputs if isinstance(inputs, Overruled) else {name: real[name] for name in with_readback} or None
            start = perf_counter()
            step = controller.step(readings, applied)
            step_times.append(perf_counter() - start)
            if interlock.latch:  # no other loop is simulated, so an input that is released stays where it is
                inputs = Overruled({s.name: inputs[s.name] if s.stop_releases else s.safe for s in config.inputs})
            else:
                inputs = step.command
            plant.apply(inputs)
            reference, bands, equilibrium = controller.reference, controller.bands, controller.equilibrium
            edges = bands | {name: (value, value) for name, value in reference.items()}
            wanted.append([edges.get(name, (-math.inf, math.inf)) for name in names])
            rows.append(self.layout.row(sample, plant.state | inputs | plant.jammed, equilibrium, readings, bands))
            if len(steps) < _KEPT_PLANS and (moves := _count_moves(controller.whole_schedule)) > begun:
                steps[plant.time], begun = step, moves
            targets.append([equilibrium[name] for name in names])
            statuses[step.status] += 1
            before, fault = fault, step.detail * (step.status == SENSOR_FAULT)
            if fault not in ("", before) and len(faults) < _KEPT_FAULTS:
                faults.append(f"at {plain_number(plant.time, 6)} s, {fault}")
            had_failed, failed = failed, controller.failures() if step.detail else {}
            if len(outages) < _KEPT_FAULTS:
                outages += [
                    f"at {plain_number(plant.time, 6)} s, {failed[name]}" for name in failed if name not in had_failed
                ]
            if on_row:
                on_row(rows[-1])
            if ends_with_schedule and controller.schedule.status == ENDED:
                break
        return Run(
            config=config,
            log=self.layout.log(rows),
            targets=np.array(targets),
            wanted=np.array(wanted),
            step_times=np.array(step_times),
            statuses=statuses,
            last_status=step.status,
            steps=steps,
            trip=interlock.latch,
            faults=faults,
            learnt=controller.learnt(),
            course=Course(controller.whole_schedule, controller.last_time),
            travel_time=controller.travel_time,
            outages=tuple(outages),
        )

    def _tell_plant(self) -> None:
        """Of the events with `after` that begin at this sample, before it is measured."""
        self.controller.begin_events()
        sequence = self.controller.whole_schedule.sequence
        for name in sequence.begun:
            if name not in self._told and sequence.events[name].after is not None:
                self._told.add(name)
                self.plant.begin(sequence.events[name])


def _count_moves(schedule: Schedule) -> int:
    """How many events have set a reference or a load."""
    return sum(bool(each.events[name].moved) for each in (schedule.sequence, schedule.forecast) for name in each.begun)

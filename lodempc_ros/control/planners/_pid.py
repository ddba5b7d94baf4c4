"""The planner that is a PID for each input: the user's present loop, or one to compare with."""

import math
from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any

from ...config._keys.pid import PID
from ...diagnosis._validation import is_suspect
from ...estimation._estimator import Estimator
from ...model._equilibrium import OperatingPoint
from ...model._steady import UNLIMITED
from ...native._linalg import ROUNDING, clip
from .._status import OK, Decision
from ..commands._actuators import Actuators, samples_until_move, samples_until_switch
from ..commands._ripple import gaps, pulse_length
from ..design.pid._design import PidDesign
from ..design.pid._loop import PidLoop
from ..references._trajectories import HIGH, LOW, Trajectories, value_at
from ._pid_law import PidState

_NO_LOOP = -1


class PidPlanner:
    """An input without a loop follows its own reference, or rests where the model needs it for the others'."""

    def __init__(
        self, estimator: Estimator, actuators: Actuators, trajectories: Trajectories, design: PidDesign
    ) -> None:
        self.design, self._model = design, estimator.model
        self._actuators, self._trajectories = actuators, trajectories
        self._loops = {loop.input: _RunningLoop(loop, estimator, actuators) for loop in design.loops}
        self._resting = actuators.previous.copy()

    def retarget(self, time: float, target: OperatingPoint, arrival_time: float | None) -> None:
        """A PID knows no deadline."""
        model = self._model
        for loop in self.design.loops:
            if loop.setpoint is None and loop.signal not in target.referenced:
                problem = f"{model.names[loop.signal]} has no reference. Give it one, or give this loop a `setpoint`."
                raise model.config.error(f"{PID}.{model.names[model.n + loop.input]}.signal", problem)
        self._resting = target.point[model.n : model.n + model.m].copy()

    def decide(self, time: float) -> Decision:
        actuators = self._actuators
        for j in range(self._model.m):
            if running := self._loops.get(j):
                actuators.wanted[j] = running.wish(time, *self._edges(running.loop.signal))
            else:
                actuators.wanted[j] = self._without_loop(j)
        actuators.has_taken_over[0] = 0
        return OK, None

    def in_force(self) -> dict[str, float]:
        inputs = self._model.config.inputs
        return {
            f"{PID}.{inputs[loop.input].name}.{name}": value
            for loop in self.design.loops
            for name, value in asdict(loop.settings).items()
        }

    def save(self) -> dict[str, Any]:
        """By input, with the same layout whether it has a loop or not."""
        return {
            signal.name: self._loops[j].save() if j in self._loops else [_NO_LOOP, *[0.0] * _RunningLoop.SAVED]
            for j, signal in enumerate(self._model.config.inputs)
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for j, loop in self._loops.items():
            loop.restore(saved[self._model.config.inputs[j].name])

    def _edges(self, signal: int) -> tuple[float, float]:
        """Of the present reference or band, in ranges."""
        trajectories = self._trajectories
        if not trajectories.count[signal]:
            return -UNLIMITED, UNLIMITED
        return float(value_at(trajectories, signal, 0.0, LOW)), float(value_at(trajectories, signal, 0.0, HIGH))

    def _without_loop(self, j: int) -> float:
        anchor, opening = self._actuators.anchor[j], self._actuators.opening[0]
        wanted = clip(self._resting[j], *self._edges(self._model.n + j))
        return clip(wanted, anchor - opening, anchor + opening)


class _RunningLoop:
    """One PID between its sensor and the command stage.

    An input with levels, or one that cycles, gives the output on average: what it has not delivered stays owed, and is
    added to the next wish. That is time-proportioning, as fast as the input's times allow.

    Attributes:
        time: of its last sample. NaN before the first, and minus infinity if that was another loop's.
        last_reading: the last that was believed, which holds until the next.
        last_wish, owed: in ranges. What is owed is spread over the input's shortest pulse.
        was_free: whether the input's times allowed it to follow the last wish.
    """

    SAVED = 9  # numbers, besides the signal

    def __init__(self, loop: PidLoop, estimator: Estimator, actuators: Actuators) -> None:
        config, self.loop, self._estimator, self._actuators = estimator.model.config, loop, estimator, actuators
        self._input, self._sample_time = config.inputs[loop.input], config.sample_time
        self._sensor, self._place = config.signals[loop.signal], estimator.signals.tolist().index(loop.signal)
        self._gap = max((high - low for low, high in gaps(self._input)), default=0.0)
        self._rounding = max(self._gap / 2, self._input.min_move / self._input.span) + ROUNDING
        self._pulse_samples = pulse_length(self._input, self._sample_time) / self._sample_time
        self.state = PidState(self._input.initial, 0.0, 0.0)
        self.time, self.last_wish, self.owed, self.was_free = math.nan, 0.0, 0.0, True
        self.last_reading = 0.0

    def wish(self, time: float, low: float, high: float) -> float:
        """For a reference or band with these edges. All three are in ranges."""
        actuators, j, signal = self._actuators, self.loop.input, self._input
        applied, reading, goal = float(actuators.previous[j]), self._reading(), self.loop.goal(self._sensor, low, high)
        if not abs(time - self.time - self._sample_time) < self._sample_time / 2:
            if reading is None:
                return applied
            self._start(applied, goal, reading)
        elif actuators.is_manual[j] or (actuators.has_taken_over[0] and self._was_refused(applied)):
            self._track(applied)
        withheld = self._account_for(applied)
        if reading is not None:
            self.last_reading = reading
        self.state.advance(self.loop.settings, goal, self.last_reading, self._sample_time, withheld)
        self.time, self.last_wish = time, clip(self._output(), 0.0, 1.0) + self.owed
        self.was_free = not (
            signal.is_discrete and (samples_until_move(actuators, j) or samples_until_switch(actuators, j))
        )
        return clip(self.last_wish, 0.0, 1.0)

    def save(self) -> list[float]:
        own = self.time, self.last_reading, self.last_wish, self.owed, float(self.was_free)
        return [self.loop.signal, *own, *astuple(self.state)]

    def restore(self, saved: Sequence[float]) -> None:
        signal, time, last_reading, last_wish, owed, was_free, *state = saved
        if signal == self.loop.signal:
            self.time, self.last_wish, self.owed, self.was_free = time, last_wish, owed, bool(was_free)
            self.last_reading, self.state = last_reading, PidState(*state)
        else:
            self.time = -math.inf

    def _reading(self) -> float | None:
        """None if this sample has none that is believed. The estimate stands in only for a sensor out of service."""
        estimator, place = self._estimator, self._place
        if estimator.outages.is_estimated[place]:
            return float(estimator.estimate[self.loop.signal])
        if estimator.validation.silence[place] != 0 or is_suspect(estimator.validation, place):
            return None
        if estimator.validation.restarting[place]:
            return None
        return self._sensor.min + self._sensor.span * float(estimator.validation.last[place])

    def _start(self, applied: float, goal: float, reading: float) -> None:
        """From the value in force. Only at the very first sample does the reference count as a step."""
        is_first = math.isnan(self.time) and not self._actuators.has_taken_over[0]
        self.state = PidState(0.0, reading if is_first else goal, reading)
        self._track(applied)

    def _track(self, applied: float) -> None:
        """A setpoint that is slowed down goes on from the reading."""
        self.state.output = self._input.min + self._input.span * applied
        if self.loop.settings.setpoint_rate or self.loop.settings.setpoint_filter:
            self.state.setpoint = self.state.reading
        self.last_wish, self.owed = applied, 0.0

    def _output(self) -> float:
        return (self.state.output - self._input.min) / self._input.span

    def _was_refused(self, applied: float) -> bool:
        """Whether the input is further from the last wish than rounding explains."""
        return abs(clip(self.last_wish, 0.0, 1.0) - applied) > self._rounding

    def _account_for(self, applied: float) -> float:
        """Bring `owed` up to date. Gives what the range, the rate or a limit has withheld of the last output."""
        output = self._output()
        within_range = clip(output, 0.0, 1.0)
        self.owed = clip(self.owed + (within_range - applied) / self._pulse_samples, -self._gap, self._gap)
        if self.was_free and self._was_refused(applied):
            return self.last_wish - applied
        return output - within_range if abs(output - within_range) > ROUNDING else 0.0

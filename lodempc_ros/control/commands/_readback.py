"""Compares each actuator's real value with its commands. Values are in ranges, and times in samples.

An actuator follows while it is near its command, or on its way there. One that does not is *blocked* on that side: the
plan may not ask for more of it than it gives, but still for less. While the plan stands at such a bound, the command
goes a little beyond, or nothing would show that it has come free.
"""

import math
from collections import deque

import numpy as np

from ...native._linalg import clip
from ._actuators import Actuators

_TOLERANCE = 0.02  # from its command
_PROGRESS = 0.005  # towards its command, which one that follows makes within the patience
_PLAY = 1e-4  # is left to the plan if both ways are blocked, so that it shows which way it wants
_LEAST_PATIENCE = 5
_LEAST_PUSH, _MOST_PUSH = 0.05, 0.1  # of the command beyond the bound


class Readback:
    """Of input j.

    Args:
        lag: the unstated lag that the rig may have.
    """

    def __init__(self, actuators: Actuators, j: int, lag: float) -> None:
        self.j, self._actuators, self._signal = j, actuators, actuators.config.inputs[j]
        self._patience = max(math.ceil(lag), _LEAST_PATIENCE)
        self._commands: deque[float] = deque(maxlen=self._patience)
        self._last = self._mark = math.nan  # the real value at the last sample, and when it last made progress
        self._waited = 0

    @property
    def is_blocked(self) -> bool:
        return any(map(math.isfinite, self._actuators.blocked[self.j].tolist()))

    def take(self, value: float) -> None:
        """The real value at the end of the last sample, in the rig's units. NaN if it is lost."""
        actuators, j, signal = self._actuators, self.j, self._signal
        if math.isnan(value):
            actuators.rig.applied[j] = clip(actuators.rig.applied[j], *actuators.blocked[j])
            return
        command, real = ((each - signal.min) / signal.span for each in (actuators.commands[j], signal.clip(value)))
        last, self._last = real if math.isnan(self._last) else self._last, real
        self._commands.append(command)
        gap = command - real
        if abs(gap) <= _TOLERANCE or not (real - self._mark) * math.copysign(1.0, gap) < _PROGRESS:
            self._waited, self._mark = 0, real
        else:
            self._waited += 1
        has_strayed = not min(last, *self._commands) - _TOLERANCE <= real <= max(last, *self._commands) + _TOLERANCE
        if has_strayed or self._waited > self._patience:
            self._block(real, gap)
        elif abs(gap) <= _TOLERANCE:
            self._free_if_moved(real)
        # The plan is for an actuator without lag, and the estimator learns what lag there is. So what an actuator
        # will do of its command at its present speed counts as done.
        actuators.rig.applied[j] = clip(real + (real - last) * self._patience, min(real, command), max(real, command))

    def overrule(self, value: float) -> None:
        """Someone else has set it to this value, in the rig's units."""
        self._commands.clear()
        self._last = self._mark = (self._signal.clip(value) - self._signal.min) / self._signal.span
        self._waited = 0
        self._free_if_moved(self._last)

    def _block(self, real: float, gap: float) -> None:
        actuators, j = self._actuators, self.j
        is_blocked = abs(real - actuators.blocked[j]) <= _TOLERANCE  # by side, and one that was blocked here stays so
        is_blocked[int(gap > 0)] = True
        actuators.blocked[j] = real + np.where(is_blocked, _PLAY if is_blocked.all() else 0.0, math.inf) * [-1, 1]
        push = abs(gap) if self._signal.is_discrete else min(max(abs(gap), _LEAST_PUSH), _MOST_PUSH)
        actuators.asked[j], actuators.previous[j] = real + math.copysign(push, gap), real
        actuators.narrow()

    def _free_if_moved(self, real: float) -> None:
        blocked = self._actuators.blocked[self.j]
        if _TOLERANCE / 2 < min(abs(real - blocked)) < math.inf:
            blocked[:] = -math.inf, math.inf
            self._actuators.narrow()

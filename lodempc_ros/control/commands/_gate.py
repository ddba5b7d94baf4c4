"""The controller's command stage without its estimator: for an adaptive step test, Manual, and a plan's inputs."""

import math
from collections.abc import Mapping

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._signal import MovingLimit, Sensor
from ...native._linalg import ROUNDING
from ...native._workspace import Workspace
from ...safety._alarms import describe_side
from ._actuators import Actuators
from ._cycling import is_running
from ._moving_limits import MovingLimits


class _Readings(Workspace):
    """A `RigState` in which a signal is known once it has been given."""

    def __init__(self, config: Config) -> None:
        self.applied, self.known = np.zeros(len(config.inputs)), np.full(len(config.signals), math.nan)
        self.noises = np.array([s.noise / s.span if isinstance(s, Sensor) else 0.0 for s in config.signals])
        self.is_estimated = np.zeros(len(config.signals), dtype=np.int64)
        self.pack()


class Gate:
    """Turns wishes into commands that keep the inputs' range, rate, levels, times, `at_most` and `at_least`.

    Args:
        start: the inputs that act now.
        interval: the seconds of the rig's time from one `command` to the next.
    """

    def __init__(self, config: Config, start: Mapping[str, float], interval: float) -> None:
        self.config, self.interval, self._rig = config, interval, _Readings(config)
        self._actuators = Actuators(config, self._rig, interval, 0.0)
        self._limits = MovingLimits(self._actuators) if config.moving_limits else None
        raised = {limit.signal for limit in config.moving_limits if limit.sign < 0}
        self._has_at_least = np.array([signal in raised for signal in config.inputs])
        self._actuators.commands[:] = [start[signal.name] for signal in config.inputs]

    def read(self, values: Mapping[str, float]) -> None:
        """Readings or estimates. A signal that has none now keeps its last."""
        for index, signal in enumerate(self.config.signals):
            if math.isfinite(value := values.get(signal.name, math.nan)):
                self._rig.known[index] = value

    def command(self, wishes: Mapping[str, float]) -> dict[str, float]:
        """An input may always go to `safe` at once."""
        actuators, inputs = self._actuators, self.config.inputs
        wanted = np.array([wishes[signal.name] for signal in inputs])
        if (wanted == actuators.safe).all():
            self._go_to_safe(np.ones(len(inputs), dtype=bool))
            actuators.hold()
            if self._limits:
                self._limits.findings[:] = 0
        else:
            self._go_to_safe((wanted == actuators.safe) & ~self._has_at_least)
            actuators.want(wanted)
            actuators.owed[:] = 0.0
            (self._limits or actuators).command()
            is_granted = np.abs(actuators.commands - wanted) < ROUNDING * (actuators.maxima - actuators.minima)
            actuators.commands[is_granted] = wanted[is_granted]  # to the last digit
        return {signal.name: value for signal, value in zip(inputs, actuators.commands.tolist(), strict=True)}

    def go_on_from(self, state: Array) -> None:
        """From the state of a controller's command stage, as `write_state` gives it."""
        self._actuators.go_on_from(state)

    def follow(self, wanted: Array, known: Array) -> Array:
        """One sample as in the controller. Gives the commands.

        Args:
            wanted: by input, in ranges.
            known: the value of each signal.
        """
        actuators = self._actuators
        actuators.wanted[:], self._rig.known[:] = wanted, known
        (self._limits or actuators).command()
        return actuators.commands.copy()

    def hold(self, samples: float) -> None:
        """So many samples pass without a new command."""
        self._actuators.hold(samples)

    def findings(self) -> list[tuple[MovingLimit, int]]:
        """The moving limits that were not kept at the last command, each with what was found."""
        found = zip(self._limits.rows, self._limits.findings.tolist(), strict=True) if self._limits else ()
        return [(limit, finding) for limit, finding in found if finding]

    def refusal(self, wishes: Mapping[str, float]) -> str:
        """Which `at_most` or `at_least` of an input the wishes would break at these readings; empty if none."""
        config = self.config
        values = dict(zip((s.name for s in config.signals), self._rig.known.tolist(), strict=True)) | {**wishes}
        safe = {signal.name: signal.safe for signal in config.inputs}
        for limit in (each for each in config.moving_limits if each.signal.name in safe and wishes != safe):
            signal, side, edge = limit.signal, describe_side(limit), config.equations.value(limit.tree, values)
            wish = wishes[signal.name]
            if math.isnan(edge) and wish != safe[signal.name]:
                return f"the {side} of {signal.label} is undefined at these readings."
            if limit.sign * (wish - edge) > ROUNDING * signal.span:
                return f"{signal.label} cannot be {signal.describe(wish)}. Its {side} is {signal.describe(edge)} now."
        return ""

    def _go_to_safe(self, chosen: Array) -> None:
        """Before the last sample has been counted, so the new value's age starts at −1."""
        actuators, cycling = self._actuators, self._actuators.cycling
        for j in np.flatnonzero(chosen & (actuators.commands != actuators.safe)).tolist():
            if (running := is_running(cycling, j, actuators.safe[j])) != is_running(cycling, j, actuators.commands[j]):
                cycling.running[j], cycling.age[j] = running, -1.0
            actuators.commands[j], actuators.held_for[j] = actuators.safe[j], -1.0

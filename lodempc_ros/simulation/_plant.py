"""The simulated rig: the nonlinear equations, with dead time, disturbances and imperfect sensors."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..config._config import Config
from ..model._integrator import Integrator
from ..model._model import Model
from ..model._system import read_system


class Plant:
    """Follows the `plant` section of a rig file, and the events of its `schedule` other than references."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._model = Model(config, read_system(config, plant=True))
        self._integrator = Integrator(self._model)
        self._random = np.random.default_rng(config["plant.seed"])
        self._names = [state.name for state in config.states]
        self._state = np.array([config.values.get(f"plant.initial.{s.name}", s.initial) for s in config.states])
        self._noise = [config.values.get(f"plant.noise.{s.name}", s.noise) for s in config.states]
        self._delays = [config.values.get(f"plant.delay.{s.name}", s.delay) for s in config.inputs]
        self._faults = config["plant.loss"], config["plant.spikes"], config["plant.spike_size"]
        self._inputs = np.array([[signal.initial for signal in config.inputs]])
        self._pending: list[deque[tuple[float, float]]] = [deque() for _ in config.inputs]
        self._events = deque(sorted((config[f"schedule.{name}.time"], name) for name in config.names("schedule")))
        self._deaf_until = 0.0
        self._slack = 1e-9 * config.sample_time
        self.time = 0.0
        self._change("plant")
        self._take_effect()

    @property
    def state(self) -> dict[str, float]:
        """The true states."""
        return dict(zip(self._names, self._state.tolist(), strict=True))

    def measure(self) -> dict[str, float]:
        """One reading of each measured state; NaN where the sample is lost."""
        loss, spikes, spike_size = self._faults
        lost = (loss and self._random.random() < loss) or self.time < self._deaf_until - self._slack
        readings = {}
        for state, value, noise in zip(self._config.states, self._state.tolist(), self._noise, strict=True):
            if state.measured:
                error = noise * self._random.standard_normal() if noise else 0.0
                if spikes and self._random.random() < spikes:
                    error += math.copysign(spike_size * state.span, self._random.random() - 0.5)
                readings[state.name] = math.nan if lost else value + error
        return readings

    def apply(self, command: Mapping[str, float]) -> None:
        """Set some inputs from now on. Each is clipped to its limits, and acts after its dead time."""
        for signal, delay, pending in zip(self._config.inputs, self._delays, self._pending, strict=True):
            if signal.name in command:
                pending.append((self.time + delay, signal.clip(command[signal.name])))

    def advance_to(self, time: float) -> None:
        """Let the plant run. Raises ConfigError if its equations stop giving finite numbers."""
        self._take_effect()
        while self.time < time - self._slack:
            changes = [queue[0][0] for queue in self._pending if queue]
            stop = min([self._events[0][0] if self._events else time, time, *changes])
            state = self._integrator.run(self._state, np.array([stop - self.time]), self._inputs)[0]
            if not math.isfinite(state.sum()):
                where = ", ".join(f"{name} = {value:.4g}" for name, value in self.state.items())
                problem = f"the simulated plant ran away or left the equations' domain at t = {self.time:g} s, from"
                raise self._config.error("system.states", f"{problem} {where}. Check the equations and the limits.")
            self._state, self.time = state, stop
            self._take_effect()

    def _take_effect(self) -> None:
        now = self.time + self._slack
        for index, pending in enumerate(self._pending):
            while pending and pending[0][0] <= now:
                self._inputs[0, index] = pending.popleft()[1]
        while self._events and self._events[0][0] <= now:
            event = f"schedule.{self._events.popleft()[1]}"
            self._change(event)
            self._deaf_until = max(self._deaf_until, self.time + (self._config[f"{event}.dropout"] or 0.0))

    def _change(self, prefix: str) -> None:
        self._model.set_constants(self._config.section(f"{prefix}.constants"))
        for name, value in self._config.section(f"{prefix}.disturbance").items():
            self._integrator.disturbance[self._names.index(name)] = value

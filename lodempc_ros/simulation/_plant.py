"""The simulated rig: the nonlinear equations, with dead times, lags, loads, disturbances and imperfect sensors."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import count, pairwise

import numpy as np

from ..config._config import Config
from ..config._keys.plant import simulator_keys
from ..config._numbers import plain_number
from ..config._schedule import Event, whole_trajectory
from ..config._signal import Input
from ..config.equations._expression import Curve, interpolate
from ..model._integrator import Integrator
from ..model._model import Model
from ._actuator import Actuator
from ._lags import plant_system, sensor_state, tap_state
from ._sensors import Channel, Sensors
from ._wander import Wander


class Plant:
    """Follows the `plant` section of a rig file, and the events of its `schedule` other than references.

    Args:
        is_told: whether the caller will tell it by `begin` of the events that have `after`. Only the controller knows
            when these begin.
    """

    def __init__(self, config: Config, *, is_told: bool = False) -> None:
        if not is_told and (keys := keys_that_need_telling(config)):
            problem = "changes the simulated rig in an event with `after`, which only `simulate` and `stress` can do."
            raise config.error(keys[0], f"{problem} Move it to an event with a `time`.")
        self._config = config
        self._model = model = Model(config, plant_system(config))
        self._integrator = Integrator(model)
        self._sensors = Sensors(config)
        self._actuators = {s.name: Actuator(s, config[f"plant.lag.{s.name}"]) for s in config.inputs}
        self._constants = config.section("plant.constants")
        self._agenda: list[tuple[float, int, Callable[[], None]]] = []
        self._tickets = count()
        self._events = [event for event in config.schedule if event.after is None]  # those whose time is known
        self._replanned_at: list[float] = []  # the times at which `begin` has changed the loads' future
        self._slack = 1e-9 * config.sample_time
        self.time = 0.0
        # Where each signal is, among the states followed by the outputs.
        self._places = {name: i for i, name in enumerate([*model.names[: model.n], *(o.name for o in config.outputs)])}
        self._true = {
            signal.name: self._places[tap_state((signal.name, 0.0)) if signal in config.loads else signal.name]
            for signal in (*config.states, *config.loads, *config.outputs)
        }
        self._felt = {s.name: self._places.get(sensor_state(s.name), self._true[s.name]) for s in config.sensors}
        self._paths: dict[str, list[tuple[int, float]]] = {name: [] for name in model.names[model.n :]}
        for index, (signal, delay) in enumerate(zip(model.tap_signal, model.tap_delay.tolist(), strict=True)):
            self._paths[model.names[signal]].append((index, delay))
        self._state, self._taps = model.initial[: model.n].copy(), np.zeros((1, model.t))
        self._steady_disturbance, self._wandering_disturbance = np.zeros((2, model.n))
        self._start()
        self._plan()
        self._take_effect()

    @property
    def state(self) -> dict[str, float]:
        """The true states, loads and outputs."""
        return self._look_up(self._true)

    @property
    def jammed(self) -> dict[str, float]:
        """The actuators that have jammed, and where."""
        return {name: each.jammed_at for name, each in self._actuators.items() if each.jammed_at is not None}

    def measure(self) -> dict[str, float]:
        """One reading of each sensor; NaN where the sample is lost, or the sensor has nothing new to report."""
        return self._sensors.read(self.time, self._look_up(self._felt))

    def apply(self, command: Mapping[str, float]) -> None:
        """Set some inputs from now on. Each takes the nearest value that it has, and acts after its dead time."""
        for name, actuator in self._actuators.items():
            if name in command:
                actuator.command(command[name], self.time)
                self._pass_on(actuator)

    def read_back(self) -> dict[str, float]:
        """Where each actuator really is."""
        return {name: actuator.position(self.time) for name, actuator in self._actuators.items()}

    def begin(self, event: Event) -> None:
        """Let an event with `after` take effect now."""
        self._apply_event(f"schedule.{event.name}")
        if any(load.name in event.trajectories for load in self._config.loads):
            self._events = sorted([*self._events, replace(event, time=self.time)], key=lambda each: each.time)
            self._replanned_at.append(self.time)
            self._plan_loads()
            self._take_effect()

    def advance_to(self, time: float) -> None:
        """Let the plant run. Raises ConfigError if its equations stop giving finite numbers."""
        self._take_effect()
        while self.time < time - self._slack:
            stop = min(self._agenda[0][0], time) if self._agenda else time
            state = self._integrator.run(self._state, np.array([stop - self.time]), self._taps)[0]
            if not math.isfinite(state.sum()):
                where = ", ".join(f"{name} = {plain_number(value, 4)}" for name, value in self.state.items())
                problem = f"the simulated plant ran away or left the equations' domain at t = {self.time:g} s, from"
                raise self._config.error("system.states", f"{problem} {where}. Check the equations and the limits.")
            self._state, self.time = state, stop
            self._take_effect()

    def _pass_on(self, actuator: Actuator) -> None:
        value = effect(self._config, actuator.signal, actuator.goal)
        for index, delay in self._paths[actuator.signal.name]:
            self._at(self.time + delay, partial(self._taps.__setitem__, (0, index), value))

    def _look_up(self, places: Mapping[str, int]) -> dict[str, float]:
        values = self._state.tolist()
        if self._model.p:
            values += self._integrator.outputs(self._state[None], self._taps)[0].tolist()
        return {name: values[place] for name, place in places.items()}

    def _start(self) -> None:
        """Every lag starts at rest."""
        for name, value in self._config.section("plant.initial").items():
            self._state[self._places[name]] = value
        for signal in self._config.inputs:
            for index, delay in self._paths[signal.name]:
                self._taps[0, index] = effect(self._config, signal, signal.initial)
                if (lagging := tap_state((signal.name, delay))) in self._places:
                    self._state[self._places[lagging]] = self._taps[0, index]
        for name, value in self.state.items():
            if sensor_state(name) in self._places and math.isfinite(value):
                self._state[self._felt[name]] = value
        self._disturb("plant")

    def _plan(self) -> None:
        config = self._config
        for event in sorted(self._events, key=lambda event: (event.time, event.name)):
            self._at(event.time, partial(self._apply_event, f"schedule.{event.name}"))
        self._plan_loads()
        for channel in self._sensors.channels.values():
            if not channel.is_prompt:
                self._await_reading(channel)
        for name in config.names("plant.wander"):
            self._wander(self._places[name], Wander(config, name))

    def _plan_loads(self) -> None:
        """From now on. What a dead time still holds back of the earlier plans stays."""
        for load in self._config.loads:
            segments = _segments(whole_trajectory(self._events, load.name, load.initial), self.time)
            for index, delay in self._paths[load.name]:
                move = partial(
                    self._move_load, len(self._replanned_at), self._places[tap_state((load.name, delay))], index
                )
                for segment in segments:
                    self._at(segment[0] + delay, partial(move, *segment))

    def _at(self, time: float, action: Callable[[], None], *, last: bool = False) -> None:
        """With `last`, it follows whatever else happens at that time, despite rounding."""
        heapq.heappush(self._agenda, (time + last * self._slack / 2, next(self._tickets), action))

    def _take_effect(self) -> None:
        while self._agenda and self._agenda[0][0] <= self.time + self._slack:
            heapq.heappop(self._agenda)[-1]()

    def _await_reading(self, channel: Channel) -> None:
        def take() -> None:
            channel.take(self._look_up(self._felt)[channel.name])
            self._await_reading(channel)

        self._at(channel.next_taking, take, last=True)

    def _wander(self, place: int, wander: Wander) -> None:
        self._wandering_disturbance[place] = wander.advance()
        self._add_disturbances()
        self._at(wander.next_time, partial(self._wander, place, wander))

    def _move_load(self, plan: int, place: int, tap: int, time: float, value: float, slope: float) -> None:
        if plan == len(self._replanned_at) or time < self._replanned_at[plan]:
            self._state[place], self._taps[0, tap] = value, slope

    def _apply_event(self, event: str) -> None:
        if constants := self._config.section(f"{event}.constants"):
            self._constants |= constants
            self._model.set_constants(self._config.equations.fix(self._constants))
        self._disturb(event)
        for name, jump in self._config.section(f"{event}.jump").items():
            place = self._places[name]
            self._state[place] = max(self._state[place] + jump, 0.0 if self._model.floors[place] else -math.inf)
        jammed = self._config.section(f"{event}.jammed")
        for name, actuator in self._actuators.items():
            if name in jammed or name in self._config[f"{event}.mended"]:
                actuator.jam(jammed.get(name), self.time)
                self._pass_on(actuator)
        self._sensors.change(event, self.time, self._look_up(self._felt))

    def _disturb(self, prefix: str) -> None:
        for name, value in self._config.section(f"{prefix}.disturbance").items():
            self._steady_disturbance[self._places[name]] = value
        self._add_disturbances()

    def _add_disturbances(self) -> None:
        self._integrator.disturbance[:] = self._steady_disturbance + self._wandering_disturbance


def effect(config: Config, signal: Input, value: float) -> float:
    """What a command comes to in the simulated actuator."""
    gain = config.values.get(f"plant.gain.{signal.name}")
    return value if gain is None else signal.clip(0.0) + gain * (value - signal.clip(0.0))


def keys_that_need_telling(config: Config) -> list[str]:
    """Those that change the simulated rig at a time which only the controller knows."""
    return [key for event in config.schedule if event.after is not None for key in simulator_keys(config, event)]


def _segments(trajectory: Curve, since: float) -> list[tuple[float, float, float]]:
    """The time, the value and the slope with which each straight piece starts, from that time on."""
    later = [point for point in zip(*trajectory, strict=True) if point[0] > since]
    points = [(since, interpolate(trajectory, since)), *later, (math.inf, trajectory[1][-1])]
    return [(t0, v0, (v1 - v0) / (t1 - t0)) for (t0, v0), (t1, v1) in pairwise(points) if t1 > t0]

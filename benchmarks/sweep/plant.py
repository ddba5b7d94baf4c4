"""The simulated plant: dead times, the actuator's flaw and lag, the rig and the sensors, as one CasADi function."""

import math
from collections.abc import Callable

import casadi
import numpy as np
from numpy.typing import ArrayLike

from .model import Model
from .problem import Problem
from .scenario import Scenario


class InPlace:
    """Calls a CasADi function on arrays that stay where they are, which takes about a microsecond.

    An argument of a function that is mapped over time has a row for each sample.
    """

    def __init__(self, function: casadi.Function) -> None:
        self.arguments = [np.zeros(function.size_in(i)[::-1]) for i in range(function.n_in())]
        self.results = [np.zeros(function.size_out(i)[::-1]) for i in range(function.n_out())]
        self._buffer, self.call = function.buffer()
        for i, array in enumerate(self.arguments):
            self._buffer.set_arg(i, memoryview(array))
        for i, array in enumerate(self.results):
            self._buffer.set_res(i, memoryview(array))


class Plant:
    """`advance(memory, command, constants)` gives the memory a sample later, and `initial` is the first.

    The memory holds the true signals at `signals`, and what the sensors show before noise at `readings`.
    """

    def __init__(self, problem: Problem, scenario: Scenario) -> None:
        rig, model, start = problem.rig, Model(problem.rig), problem.start
        self._cells: list[casadi.SX] = []
        self._initial: list[np.ndarray] = []
        self._updates: dict[int, casadi.SX] = {}
        n, count = len(rig.states), len(rig.signals)
        self.signals, self.readings = slice(0, count), slice(count, 2 * count)
        signals, readings, sensors = (self._cell(start.signals) for _ in range(3))
        stem, actuators = (self._cell(start.inputs) for _ in range(2))

        command = casadi.SX.sym("command", len(rig.inputs))
        arrived = self._delayed(command, start.inputs, [problem.delay(name) + scenario.delay for name in rig.inputs])
        demand = _worn(problem, scenario, arrived, stem)

        # A rig that runs away stops two ranges beyond its limits, so that the numbers stay finite.
        span, h = problem.high - problem.low, problem.sample_time / problem.substeps
        floor, ceiling = (problem.low - 2 * span)[:n], (problem.high + 2 * span)[:n]
        x, u, y = signals[:n], actuators, sensors
        for _ in range(problem.substeps):
            u = _lagged(u, demand, scenario.actuator_lag, h)
            x = clip(model.runge_kutta(x, u, model.p, h), floor, ceiling)
            truth = model.signals(x, u, model.p)
            y = _lagged(y, truth, scenario.sensor_lag, h)
        shown = self._delayed(y, start.signals, [problem.delay(name) for name in rig.signals])
        if scenario.resolution is not None:
            shown = scenario.resolution * casadi.floor(shown / scenario.resolution + 0.5)

        self._updates |= {id(signals): truth, id(readings): shown, id(sensors): y, id(stem): demand, id(actuators): u}
        following = casadi.vertcat(*(self._updates[id(cell)] for cell in self._cells))
        self.advance = casadi.Function("advance", [casadi.vertcat(*self._cells), command, model.p], [following])
        self.initial = np.concatenate(self._initial)
        if scenario.resolution is not None:
            self.initial[self.readings] = scenario.resolution * np.round(start.signals / scenario.resolution)

    def _cell(self, initial: np.ndarray) -> casadi.SX:
        self._cells.append(casadi.SX.sym("memory", len(initial)))
        self._initial.append(initial)
        return self._cells[-1]

    def _delayed(self, values: casadi.SX, initial: np.ndarray, delays: list[int]) -> casadi.SX:
        """Passes each value through a shift register."""
        delayed = casadi.vertsplit(values)
        for i in np.flatnonzero(delays).tolist():
            register = self._cell(np.full(delays[i], initial[i]))
            shifted = casadi.vertcat(register, delayed[i])
            delayed[i], self._updates[id(register)] = shifted[0], shifted[1:]
        return casadi.vertcat(*delayed)


def simulate(
    problem: Problem, scenario: Scenario, control: Callable[[int, list[float]], ArrayLike]
) -> tuple[np.ndarray, np.ndarray]:
    """The true signals and the commands, by sample. `control` gets the sample's number and every signal's reading."""
    rig, plant, samples = problem.rig, Plant(problem, scenario), len(scenario.noise)
    advance = InPlace(plant.advance)
    memory, command, constants, following = (array[0] for array in advance.arguments + advance.results)
    memory[:] = plant.initial
    signals, commands = np.empty((samples, len(rig.signals))), np.empty((samples, len(rig.inputs)))
    for k in range(samples):
        constants[:] = scenario.constants[k]
        command[:] = control(k, (memory[plant.readings] + scenario.noise[k]).tolist())
        advance.call()
        memory[:] = following
        signals[k], commands[k] = memory[plant.signals], command
    return signals, commands


def clip(value: casadi.SX, low: object, high: object) -> casadi.SX:
    return casadi.fmin(casadi.fmax(value, low), high)


def _lagged(value: casadi.SX, target: casadi.SX, lag: float, h: float) -> casadi.SX:
    return target + math.exp(-h / lag) * (value - target) if lag else target


def _worn(problem: Problem, scenario: Scenario, command: casadi.SX, stem: casadi.SX) -> casadi.SX:
    """Where the actuator's stem goes, from where it is."""
    severity = scenario.severity
    match scenario.flaw:
        case "dead_band":
            # It lies around the middle of an input that can reverse, and at the bottom of any other.
            reverses = np.array([low < 0 for low, _ in problem.rig.inputs.values()])
            centre, width = np.where(reverses, 0.5, 0.0), severity * np.where(reverses, 0.1, 0.3)
            beyond = command - clip(command, centre - width, centre + width)
            return centre + beyond / (1 - width / (1 - centre))
        case "curve":
            return casadi.fmax(command, 0) ** (1 + severity)
        case "backlash":
            return clip(stem, command - 0.02 * severity, command + 0.02 * severity)
        case "stroke":
            reach = problem.sample_time / (0.5 * severity * problem.time_scale)
            return clip(command, stem - reach, stem + reach)
    return command

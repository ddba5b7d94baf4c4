"""Draws a case: one of the sweep's problems, the actuators of a task, and a plant with a moving load."""

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from ..model import Model
from ..pid import process_gain
from ..problem import OperatingPoint, Problem
from ..scenario import Scenario
from ..service.scenario import draw_scenario
from .actuator import Actuator, count_moves, count_starts_and_stops

CYCLING_TASKS = ("relay", "compressor", "burner")
TASKS = (*CYCLING_TASKS, "stepped", "held", "least_move")
_TIME_SCALES, _FEWEST_SAMPLES, _MOST_SAMPLES = 60, 2000, 4000
_LENGTH = 20  # of a run in service, in `Problem.samples`


@dataclass(frozen=True)
class Case:
    task: str
    problem: Problem  # which starts with inputs that the actuators take
    actuators: tuple[Actuator, ...]
    load: str  # `drift` or `cycle`
    scenario: Scenario
    gains: np.ndarray  # static, of each loop

    def error_and_switches(self, signals: np.ndarray, commands: np.ndarray) -> tuple[float, int]:
        """In the last half: the RMS error as a share of the step, and the starts and stops, or else the moves."""
        rows, half = self.problem.rig.rows, len(signals) // 2
        errors = (signals[half:, rows] - self.problem.goal.signals[rows]) / self.problem.move
        count = count_starts_and_stops if self.task in CYCLING_TASKS else count_moves
        return float(np.sqrt(np.mean(errors**2))), count(commands[half - 1 :])

    def broken_rules(self, commands: np.ndarray) -> set[str]:
        each = zip(self.actuators, self.problem.start.inputs, commands.T, strict=True)
        return {rule for actuator, initial, column in each for rule in actuator.broken_rules(initial, column)}

    def violation(self, signals: np.ndarray) -> float:
        """Of a signal's limit, in ranges."""
        low, high = self.problem.low, self.problem.high
        return float(
            np.max(np.maximum(signals.max(axis=0) - high, low - signals.min(axis=0)) / (high - low), initial=0)
        )


def draw_case(problem: Problem, task: str) -> Case:
    """The actuators take the place of the rig's own, and so of its `max_rate`."""
    rng = np.random.default_rng([problem.entropy, zlib.crc32(task.encode())])
    time_scale, load = problem.time_scale / problem.sample_time, str(rng.choice(["drift", "cycle"]))
    actuators = tuple(_draw_actuator(task, rng, time_scale, need) for need in problem.goal.inputs.tolist())
    states = problem.start.states
    inputs = np.array([each.nearest(value) for each, value in zip(actuators, problem.start.inputs, strict=True)])
    start = OperatingPoint(states, inputs, Model(problem.rig).linearise(states, inputs)[0][len(states) :])
    samples = int(np.clip(_TIME_SCALES * time_scale, _FEWEST_SAMPLES, _MOST_SAMPLES))
    problem = replace(problem, rig=replace(problem.rig, max_rates={}), samples=samples // _LENGTH)
    scenario = draw_scenario(problem, load)
    return Case(task, replace(problem, start=start), actuators, load, scenario, process_gain(problem))


def _draw_actuator(task: str, rng: np.random.Generator, time_scale: float, need: float) -> Actuator:
    """`time_scale` is in samples, and `need` is the input that holds the nominal rig at its reference."""

    def draw(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def time(low: float, high: float) -> int:
        return max(round(time_scale * draw(low, high)), 2)

    def levels() -> tuple[float, ...]:
        return tuple(np.linspace(0, 1, round(draw(5, 21))).tolist())

    match task:
        case "relay":
            return Actuator(levels=(0.0, 1.0))
        case "compressor":
            return Actuator(levels=(0.0, 1.0), min_on_time=time(0.05, 0.3), min_off_time=time(0.05, 0.3))
        case "burner":
            least, rate = min(need * draw(0.85, 1.8), 0.9), 1 / time(0.1, 1) if rng.random() < 0.4 else 0.0
            return Actuator(min_running=least, min_on_time=time(0.05, 0.4), min_off_time=time(0.05, 0.4), max_rate=rate)
        case "stepped":
            return Actuator(levels=levels())
        case "held":
            return Actuator(min_hold=time(0.1, 0.8), levels=levels() if rng.random() < 0.4 else ())
        case "least_move":
            return Actuator(min_move=draw(0.02, 0.15))
    raise ValueError(f"no task is called {task}. Choose from: {', '.join(TASKS)}.")

"""The time of `Controller.step` with one cycling input, against the same rig without."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...tables import table
from ..cache import cached_problem
from ..families import FAMILIES
from ..plant import InPlace, Plant
from .actuator import Actuator, count_starts_and_stops
from .case import Case, draw_case
from .runner import make_controller

TIMED_FAMILIES = ("lags", "kiln", "radiator", "exchanger", "coupled", "long_pipe")
TIMED_TASKS = ("compressor", "burner")
_SAMPLES, _WARM_UP = 1200, 200
_MOST_RATIO = 20


def report_step_time(
    families: Sequence[str] = TIMED_FAMILIES, seed: int = 0, tasks: Sequence[str] = TIMED_TASKS
) -> bool:
    """Prints a row for each rig and actuator. Gives whether all pass."""
    rows, ratios = [], []
    for family in families:
        problem = cached_problem(FAMILIES[family], seed)
        for task in tasks if problem.rig.self_regulating else ():
            case = draw_case(problem, task)
            continuous = (Actuator(),) * len(case.actuators)
            loops = (
                _steps(replace(case, actuators=each)) for each in (continuous, case.actuators[:1] + continuous[1:])
            )
            times, commands = np.array(list(islice(zip(*loops, strict=True), _WARM_UP, _SAMPLES))).T
            without, cycling = np.median(times, axis=1)
            ratios.append(cycling / without)
            medians = [f"{1e6 * without:.0f} µs", f"{1e6 * cycling:.0f} µs", f"{ratios[-1]:.1f} ×"]
            of_means = f"{times[1].mean() / times[0].mean():.1f} ×"
            rows.append([family, task, *medians, of_means, count_starts_and_stops(commands[1])])
    table(["Rig", "Actuator", "Continuous", "With it", "Ratio", "Ratio of the means", "Starts and stops"], rows)
    return all(ratio <= _MOST_RATIO for ratio in ratios)


def _steps(case: Case) -> Iterator[tuple[float, float]]:
    """Each step's seconds and first command. Two such loops take turns, so that the machine's load hits both alike."""
    problem, rig, controller = case.problem, case.problem.rig, make_controller(case)
    plant = Plant(problem, case.scenario)
    advance = InPlace(plant.advance)
    memory, command, constants, following = (array[0] for array in advance.arguments + advance.results)
    memory[:] = plant.initial
    for constants[:], noise in zip(case.scenario.constants, case.scenario.noise, strict=True):
        readings = zip(rig.signals, (memory[plant.readings] + noise).tolist(), strict=True)
        measurements = {name: value for name, value in readings if name not in problem.unmeasured}
        if rig.feedforward:
            measurements[rig.disturbed] = float(constants[list(rig.constants).index(rig.disturbed)])
        began = time.perf_counter()
        step = controller.step(measurements)
        seconds = time.perf_counter() - began
        command[:] = [(step.command[name] - low) / (high - low) for name, (low, high) in rig.inputs.items()]
        advance.call()
        memory[:] = following
        yield seconds, command[0]

"""The evidence that a task can be done."""

from dataclasses import dataclass

import numpy as np

from .judge import measure
from .optimal import best_step, feasible_profile
from .pid import least_pid_error
from .problem import Problem
from .scenario import EXACT_TASKS, draw_scenario


@dataclass(frozen=True)
class Witness:
    reference: np.ndarray  # the referenced signals' setpoints, or their profile with a row for each sample
    error: float  # integrated


def find_witness(problem: Problem, task: str) -> Witness | None:
    scenario, setpoints = draw_scenario(problem, task), problem.goal.signals[problem.rig.rows]
    if task not in EXACT_TASKS:
        error = least_pid_error(problem, scenario)
        return None if error is None else Witness(setpoints, error)
    trajectory = best_step(problem) if task == "step" else feasible_profile(problem)
    if trajectory is None:
        return None
    signals, commands = trajectory
    reference = setpoints if task == "step" else signals[:, problem.rig.rows]
    measures = measure(problem, signals, commands, reference, scenario.tails)
    return Witness(reference, measures.integrated_error) if measures.within_limits else None

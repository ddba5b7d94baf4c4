"""The plant and its load in each task of a loop in service."""

import numpy as np
from scipy.signal import lfilter

from ..problem import Problem
from ..scenario import Scenario

TASKS = ("quiet", "drift", "cycle", "coarse")
FINAL_STEP = 0.9  # of the run: where the load of `quiet` steps
_LENGTH = 20  # times that of the task `step`


def draw_scenario(problem: Problem, task: str) -> Scenario:
    rig, rng, samples = problem.rig, np.random.default_rng(problem.entropy), _LENGTH * problem.samples
    nominal = np.array(list(rig.constants.values()), float)
    known = rig.known + ((rig.disturbed,) if rig.feedforward else ())
    factors = np.where([name in known for name in rig.constants], 1, rng.uniform(0.87, 1.15, len(nominal)))
    constants = np.tile(nominal * factors, (samples, 1))
    constants[:, list(rig.constants).index(rig.disturbed)] *= _load(problem, task, samples)
    actuator_lag, dead_time, sensor_lag = problem.time_scale * rng.uniform(0.01, 0.08) * rng.dirichlet(np.ones(3))
    span, travel = problem.high - problem.low, np.abs(problem.goal.signals - problem.start.signals)
    deviation = 0.002 * np.minimum(span, 3 * travel + 0.1 * span)
    return Scenario(
        constants,
        noise=(0.0 if task == "coarse" else deviation) * rng.normal(size=(samples, len(span))),
        tails=(slice(samples // 2, samples),),
        actuator_lag=actuator_lag,
        sensor_lag=sensor_lag,
        delay=round(dead_time / problem.sample_time),
        resolution=1.5 * deviation if task == "coarse" else None,
    )


def _load(problem: Problem, task: str, samples: int) -> np.ndarray:
    """The factor on the disturbed constant at each sample."""
    rng = np.random.default_rng(problem.entropy + 1)
    times = np.arange(samples) * problem.sample_time / problem.time_scale
    if task == "quiet":
        return 1 + 0.15 * (np.arange(samples) >= int(FINAL_STEP * samples))
    if task == "drift":
        correlation = np.exp(-times[1] / rng.uniform(1, 5))
        shocks = np.append(0.0, rng.normal(size=samples - 1))
        return 1 + 0.1 * np.clip(lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks), -3, 3)
    phases = 2 * np.pi * times / (rng.uniform(2, 8) * (10 if task == "coarse" else 1))
    return 1 + 0.1 * np.sin(phases) + 0.04 * np.sin(2 * phases + rng.uniform(0, 6))

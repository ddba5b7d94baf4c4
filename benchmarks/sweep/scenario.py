"""How a task's plant differs from the rig file, and what happens to it during the run."""

from dataclasses import dataclass

import numpy as np

from .problem import Problem

TASKS = ("step", "profile", "off", "worn", "far")
EXACT_TASKS = ("step", "profile")
FLAWS = ("dead_band", "curve", "backlash", "stroke")


@dataclass(frozen=True)
class Scenario:
    constants: np.ndarray  # a row for each sample
    noise: np.ndarray  # likewise
    tails: tuple[slice, ...]  # the last fifth of the run, or of each half
    actuator_lag: float = 0.0
    sensor_lag: float = 0.0
    delay: int = 0  # unstated, in samples
    flaw: str | None = None
    severity: float = 0.0
    resolution: np.ndarray | None = None  # by signal, the step of a coarse sensor


def draw_scenario(problem: Problem, task: str) -> Scenario:
    rig = problem.rig
    nominal = np.array(list(rig.constants.values()), float)
    if task in EXACT_TASKS:
        samples = problem.samples * (2 if task == "profile" else 1)
        tail = slice(samples - samples // 5, samples)
        return Scenario(np.tile(nominal, (samples, 1)), np.zeros((samples, len(rig.signals))), (tail,))

    rng, half = np.random.default_rng(problem.entropy), 2 * problem.samples
    error_exponent, lag_factor = (2.9, 3) if task == "far" else (1, 1)
    known = rig.known + ((rig.disturbed,) if rig.feedforward else ())
    factors = rng.uniform(0.87, 1.15, len(nominal)) ** error_exponent
    constants = np.tile(nominal * np.where([name in known for name in rig.constants], 1, factors), (2 * half, 1))
    constants[half:, list(rig.constants).index(rig.disturbed)] *= rng.choice([0.8, 1.2])

    total_lag = lag_factor * problem.time_scale * rng.uniform(0.01, 0.08)
    actuator_lag, dead_time, sensor_lag = total_lag * rng.dirichlet(np.ones(3))
    span, travel = problem.high - problem.low, np.abs(problem.goal.signals - problem.start.signals)
    deviation = rng.choice([0, 0.003]) * np.minimum(span, 3 * travel + 0.1 * span)
    severity = rng.uniform(0.5, 1)
    return Scenario(
        constants,
        noise=deviation * rng.normal(size=(2 * half, len(span))),
        tails=tuple(slice(end - half // 5, end) for end in (half, 2 * half)),
        actuator_lag=actuator_lag,
        sensor_lag=sensor_lag,
        delay=round(dead_time / problem.sample_time),
        flaw=FLAWS[problem.entropy % len(FLAWS)] if task == "worn" else None,
        severity=severity,
    )

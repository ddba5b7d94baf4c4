"""The witnesses of a loop in service: many PIDs with a filtered reading, each tried on that very run."""

import casadi
import numpy as np

from ..judge import MOST_VIOLATION
from ..pid import process_gain
from ..plant import InPlace, Plant, clip
from ..problem import Problem
from .scenario import FINAL_STEP, draw_scenario

# Bounds of the loop gain, the integral time, the derivative time and the filter's lag. Times are in time scales.
_SELF_REGULATING = ([0.1, 0.1, 0.005, 0.005], [30, 3, 0.7, 0.3])
_OTHER = ([0.7, 0.3, 0.02, 0.005], [60, 6, 1, 0.3])
_CANDIDATES = 400


def error_and_travel(problem: Problem, task: str, signals: np.ndarray, commands: np.ndarray) -> tuple[float, float]:
    """The RMS error in moves, and the inputs' mean move per sample in ranges."""
    rows, half, step = problem.rig.rows, len(signals) // 2, int(FINAL_STEP * len(signals))
    judged, moving = (signals[step:], commands[half:step]) if task == "quiet" else (signals[half:], commands[half:])
    errors = np.abs(judged[:, rows] - problem.goal.signals[rows]).max(axis=1) / problem.move
    return float(np.sqrt(np.mean(errors**2))), float(np.abs(np.diff(moving, axis=0)).mean())


def try_pids(problem: Problem, task: str) -> np.ndarray:
    """A row of error and travel for each PID that keeps the limits."""
    scenario = draw_scenario(problem, task)
    rig, plant, start = problem.rig, Plant(problem, scenario), problem.start
    loop = InPlace(_closed_loop(problem, plant).mapaccum(len(scenario.noise)))
    (initial, tuning, constants, noise), (memory, commands) = loop.arguments, loop.results
    initial[:] = np.concatenate([plant.initial, start.inputs, *[start.signals[rig.rows]] * 2, start.inputs])
    constants[:], noise[:] = scenario.constants, scenario.noise
    low, high = np.log(_SELF_REGULATING if rig.self_regulating else _OTHER)
    allowance, found = MOST_VIOLATION * (problem.high - problem.low), []
    for candidate in np.exp(np.random.default_rng(0).uniform(low, high, (_CANDIDATES, len(low)))):
        tuning[:] = candidate
        loop.call()
        signals = memory[:, plant.signals]
        if ((signals > problem.low - allowance) & (signals < problem.high + allowance)).all():
            found.append(error_and_travel(problem, task, signals, commands))
    return np.reshape(found, (-1, 2))


def _closed_loop(problem: Problem, plant: Plant) -> casadi.Function:
    """One sample of the plant under a PID that sees the reading through two lags, with conditional integration."""
    rig, dt = problem.rig, problem.sample_time
    memory, tuning = casadi.SX.sym("memory", len(plant.initial)), casadi.SX.sym("tuning", 4)
    constants, noise = casadi.SX.sym("p", len(rig.constants)), casadi.SX.sym("noise", len(rig.signals))
    integral, once, twice, previous = (casadi.SX.sym(name, len(rig.inputs)) for name in ("i", "once", "twice", "u"))
    gain = tuning[0] / process_gain(problem)
    integral_time, derivative_time, lag = casadi.vertsplit(problem.time_scale * tuning[1:])

    share = 1 - casadi.exp(-dt / lag)
    new_once = once + share * ((memory[plant.readings] + noise)[rig.rows] - once)
    new_twice = twice + share * (new_once - twice)
    error = problem.goal.signals[rig.rows] - new_twice
    unlimited = integral + gain * (error - derivative_time * (new_twice - twice) / dt)
    command = clip(clip(unlimited, previous - problem.max_steps, previous + problem.max_steps), 0, 1)
    increment = gain * error * dt / integral_time
    increment *= (unlimited - command) * increment <= 0

    before = casadi.vertcat(memory, integral, once, twice, previous)
    after = casadi.vertcat(
        plant.advance(memory, command, constants), integral + increment, new_once, new_twice, command
    )
    return casadi.Function("loop", [before, tuning, constants, noise], [after, command])

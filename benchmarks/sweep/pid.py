"""The witness for a plant that differs from its file: the best of many PIDs, each tried on that very plant."""

import casadi
import numpy as np
from scipy.linalg import expm

from .judge import measure
from .model import Model
from .plant import InPlace, Plant, clip
from .problem import Problem
from .scenario import Scenario

# Bounds of the loop gain, the integral time, the derivative time and the setpoint's ramp. Times are in time scales.
_SELF_REGULATING = ([0.05, 0.1, 0.005, 0.01], [30, 3, 0.7, 3])
_OTHER = ([0.7, 0.3, 0.02, 0.05], [60, 6, 1, 4])
_CANDIDATES = 200


def least_pid_error(problem: Problem, scenario: Scenario) -> float | None:
    """The least integrated error of a PID that passes, if one does."""
    rig, plant, samples = problem.rig, Plant(problem, scenario), len(scenario.noise)
    loop = InPlace(_closed_loop(problem, plant).mapaccum(samples))
    (initial, tuning, times, constants, noise), (memory, commands) = loop.arguments, loop.results
    start = problem.start
    initial[:] = np.concatenate([plant.initial, start.inputs, start.signals[rig.rows], start.inputs])
    times[:, 0] = problem.sample_time * np.arange(1, samples + 1)
    constants[:], noise[:] = scenario.constants, scenario.noise

    low, high = np.log(_SELF_REGULATING if rig.self_regulating else _OTHER)
    errors = []
    for candidate in np.exp(np.random.default_rng(0).uniform(low, high, (_CANDIDATES, len(low)))):
        tuning[:] = candidate
        loop.call()
        measures = measure(problem, memory[:, plant.signals], commands, problem.goal.signals[rig.rows], scenario.tails)
        if measures.settled and measures.within_limits:
            errors.append(measures.integrated_error)
    return min(errors, default=None)


def process_gain(problem: Problem) -> np.ndarray:
    """Of each loop: the static gain over the move, or else the linearised step response after one time scale."""
    rig, start, goal = problem.rig, problem.start, problem.goal
    if rig.self_regulating:
        return (goal.signals - start.signals)[rig.rows] / (goal.inputs - start.inputs)
    n = len(rig.states)
    _, jacobian = Model(rig).linearise(goal.states, goal.inputs)
    transition = expm(np.vstack([jacobian[:n], np.zeros(n + 1)]) * problem.time_scale)
    return jacobian[n:][rig.rows] @ transition[:, n]


def _closed_loop(problem: Problem, plant: Plant) -> casadi.Function:
    """One sample of the plant under a PID with a filtered derivative of the reading, and conditional integration."""
    rig, dt = problem.rig, problem.sample_time
    memory, tuning, time = casadi.SX.sym("memory", len(plant.initial)), casadi.SX.sym("tuning", 4), casadi.SX.sym("t")
    constants, noise = casadi.SX.sym("p", len(rig.constants)), casadi.SX.sym("noise", len(rig.signals))
    integral, filtered, previous = (casadi.SX.sym(name, len(rig.inputs)) for name in ("integral", "filtered", "u"))
    gain = tuning[0] / process_gain(problem)
    integral_time, derivative_time, ramp_time = casadi.vertsplit(problem.time_scale * tuning[1:])

    start, goal = problem.start.signals[rig.rows], problem.goal.signals[rig.rows]
    reading = (memory[plant.readings] + noise)[rig.rows]
    error = start + casadi.fmin(time / ramp_time, 1) * (goal - start) - reading
    derivative = (reading - filtered) / (derivative_time / 5 + dt)
    unlimited = integral + gain * (error - derivative_time * derivative)
    command = clip(clip(unlimited, previous - problem.max_steps, previous + problem.max_steps), 0, 1)
    increment = gain * error * dt / integral_time
    increment *= (unlimited - command) * increment <= 0

    before = casadi.vertcat(memory, integral, filtered, previous)
    advanced = plant.advance(memory, command, constants)
    after = casadi.vertcat(advanced, integral + increment, filtered + dt * derivative, command)
    return casadi.Function("loop", [before, tuning, time, constants, noise], [after, command])

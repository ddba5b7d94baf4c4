"""Draws a small linear case: an exact model without noise, which starts from rest with its inputs off."""

import numpy as np

from ..model import Model
from ..problem import OperatingPoint, Problem
from ..rig import Rig
from ..scenario import Scenario
from .actuator import Actuator
from .case import Case

KINDS = ("compressor", "held", "burner", "shared_supply")
_SUBSTEPS = 8


def draw_linear_case(seed: int) -> Case:
    """Seeds take the kinds in turn, at first order and then at second. Gains are 1, and times are samples."""
    rng, kind, order = np.random.default_rng(seed), KINDS[seed % len(KINDS)], 1 + seed // len(KINDS) % 2
    loops = ("a", "b") if kind == "shared_supply" else ("a",)
    samples, time_scale = int(rng.integers(60, 121)), round(rng.uniform(10, 25), 1)
    needs = rng.uniform(0.25, 0.45 if kind == "shared_supply" else 0.6, len(loops)).round(3)
    constants, states = {"tau": time_scale, "lag": round(time_scale * rng.uniform(0.15, 0.5), 1)}, {}
    for u in loops:
        if order == 2:
            states[f"x{u}"] = (f"({u} - x{u})/lag", 0.0)
        states[f"y{u}"] = (f"({'x' if order == 2 else ''}{u} - y{u})/tau", 0.0)
    rig = Rig(constants, states, dict.fromkeys(loops, (0.0, 1.0)), tuple(f"y{u}" for u in loops), "tau")
    rest, held = np.zeros(len(states)), np.repeat(needs, order)
    start, goal = OperatingPoint(rest, 0 * needs, rest), OperatingPoint(held, needs, held)
    problem = Problem(rig, seed, start, goal, time_scale, 1.0, _SUBSTEPS, samples, rest - 0.2, rest + 1.2, ())
    scenario = Scenario(np.tile(list(constants.values()), (samples, 1)), np.zeros((samples, len(states))), ())
    actuators = tuple(_draw_actuator(kind, rng, need) for need in needs.tolist())
    return Case(kind, problem, actuators, "none", scenario, np.ones(len(loops)))


def discrete_system(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A, B and C from one sample to the next, for the referenced signals."""
    sample = Model(problem.rig).discretise(problem.sample_time, problem.substeps)
    n, m = len(problem.rig.states), len(problem.rig.inputs)
    both = np.hstack([sample(unit[:n], unit[n:])[0].full() for unit in np.eye(n + m)])
    return both[:, :n], both[:, n:], np.eye(n)[problem.rig.rows]


def _draw_actuator(kind: str, rng: np.random.Generator, need: float) -> Actuator:
    run, pause = rng.integers(4, 11, 2).tolist()
    if kind == "held":
        return Actuator(levels=tuple(np.linspace(0, 1, rng.integers(3, 7)).tolist()), min_hold=run)
    if kind == "burner":
        least = min(round(need * rng.uniform(1.2, 2), 3), 0.9)
        return Actuator(min_running=least, min_on_time=run, min_off_time=pause)
    return Actuator(levels=(0.0, 1.0), min_on_time=run, min_off_time=pause)

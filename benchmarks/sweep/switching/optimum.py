"""The closed loop's summed absolute error on small linear cases, against the mixed-integer optimum."""

from collections.abc import Sequence
from statistics import geometric_mean

import numpy as np

from ...tables import table
from ..cache import cached
from ..plant import simulate
from ..runner import FAULTS, close_loop
from .case import Case
from .linear_case import discrete_system, draw_linear_case
from .milp import Optimum, least_error
from .runner import checksum, make_controller

CASES = 20
_MOST_RATIO = 1.25
_TIME_LIMIT = 15.0  # seconds for each case
_SUPPLY = 1.0


def report_optimum(seeds: Sequence[int] = range(CASES)) -> bool:
    """Prints a row for each case. Gives whether all pass."""
    rows, ratios, worst_ratios, passes = [], [], [], []
    for seed in seeds:
        case, optimum = draw_linear_case(seed), cached_optimum(seed)
        shared = {"system.inputs.a.at_most": f"{_SUPPLY} - b"} if case.task == "shared_supply" else {}
        signals, commands, statuses = close_loop(case.problem, case.scenario, make_controller(case, overrides=shared))
        cost, faults = summed_error(case, signals), _broken_rules(case, commands) | FAULTS.intersection(statuses)
        ratios.append(cost / optimum.cost)
        worst_ratios.append(cost / optimum.bound)
        passes.append(ratios[-1] <= _MOST_RATIO and not faults)
        order, gap = len(case.problem.rig.states) // len(case.actuators), 1 - optimum.bound / optimum.cost
        figures = [f"{cost:.3f}", f"{optimum.cost:.3f}", f"{100 * abs(gap):.0f} %", f"{ratios[-1]:.2f} ×"]
        rows.append([seed, case.task, order, len(signals), *figures, ", ".join(sorted(faults))])
    table(["Seed", "Actuator", "Order", "Samples", "Cost", "Best found", "Gap", "Ratio", "Faults"], rows)
    print(f"{sum(passes)} of {len(passes)} are within {_MOST_RATIO} × and have no fault.")
    for name, each in (("best found", ratios), ("lower bound", worst_ratios)):
        print(f"Against the {name}: {geometric_mean(each):.2f} × on average, and {max(each):.2f} × at worst.")
    print()
    return all(passes)


def cached_optimum(seed: int) -> Optimum:
    name = f"{seed}-{_TIME_LIMIT}-{_SUPPLY}-{checksum('linear_case.py', 'milp.py')}"
    return cached(draw_linear_case, name, lambda: find_optimum(draw_linear_case(seed), _TIME_LIMIT))  # type: ignore[arg-type]


def find_optimum(case: Case, time_limit: float) -> Optimum:
    """Its commands are checked on the plant that the controller gets."""
    problem = case.problem
    reference = problem.goal.signals[problem.rig.rows]
    optimum = least_error(discrete_system(problem), reference, case.actuators, problem.samples, _SUPPLY, time_limit)
    signals, commands = simulate(problem, case.scenario, lambda sample, _: optimum.commands[sample])
    cost = summed_error(case, signals)
    if _broken_rules(case, commands) or not optimum.bound * 0.999 <= cost <= optimum.cost * 1.001:
        raise AssertionError("the optimum's commands break a rule, or cost something else on the plant")
    return optimum._replace(cost=cost)


def summed_error(case: Case, signals: np.ndarray) -> float:
    return float(np.abs(signals - case.problem.goal.signals)[:, case.problem.rig.rows].sum())


def _broken_rules(case: Case, commands: np.ndarray) -> set[str]:
    return case.broken_rules(commands) | ({"at_most"} if commands.sum(axis=1).max() > _SUPPLY + 1e-6 else set())

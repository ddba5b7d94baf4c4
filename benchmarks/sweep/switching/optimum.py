"""The closed loop's summed absolute error on small linear cases, against the mixed-integer optimum."""

from collections.abc import Callable, Sequence
from statistics import geometric_mean
from typing import TypeVar, cast

import numpy as np

from ...tables import table
from ..cache import cached
from ..plant import simulate
from ..rig import Family
from ..runner import FAULTS, close_loop
from .beam_search import search_commands
from .case import Case
from .linear_case import discrete_system, draw_linear_case
from .milp import Optimum, least_error
from .runner import checksum, make_controller

CASES = 20
_MOST_RATIO = 1.25
_TIME_LIMIT = 15.0  # seconds for each case
_SUPPLY = 1.0
_T = TypeVar("_T")


def report_optimum(seeds: Sequence[int] = range(CASES)) -> bool:
    """Prints a row for each case. Gives whether all pass."""
    rows, ratios, worst_ratios, passes = [], [], [], []
    for seed in seeds:
        case, optimum = draw_linear_case(seed), best_known(seed)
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


def best_known(seed: int) -> Optimum:
    """The better commands of HiGHS and the beam search, with HiGHS's bound. Both are tried on the case's plant."""
    case = draw_linear_case(seed)
    problem = case.problem
    posed = discrete_system(problem), problem.goal.signals[problem.rig.rows], case.actuators, problem.samples, _SUPPLY
    solved = _cached(f"{seed}-{_TIME_LIMIT}", "milp.py", lambda: least_error(*posed, _TIME_LIMIT))
    searched = _cached(f"{seed}", "beam_search.py", lambda: search_commands(*posed))
    found = (
        Optimum(commands, _cost_on_plant(case, commands), solved.bound) for commands in (solved.commands, searched)
    )
    best = min(found, key=lambda each: each.cost)
    if not solved.bound * 0.999 <= best.cost <= solved.cost * 1.001:
        raise AssertionError("the plant and the mixed-integer programme disagree on the cost")
    return best


def _cached(name: str, source: str, compute: Callable[[], _T]) -> _T:
    name = f"{name}-{_SUPPLY}-{checksum('linear_case.py', source)}"
    return cached(cast(Family, draw_linear_case), name, compute)


def _cost_on_plant(case: Case, commands: np.ndarray) -> float:
    if broken := _broken_rules(case, commands):
        raise AssertionError(f"the optimum's commands break {', '.join(broken)}")
    return summed_error(case, simulate(case.problem, case.scenario, lambda sample, _: commands[sample])[0])


def summed_error(case: Case, signals: np.ndarray) -> float:
    return float(np.abs(signals - case.problem.goal.signals)[:, case.problem.rig.rows].sum())


def _broken_rules(case: Case, commands: np.ndarray) -> set[str]:
    return case.broken_rules(commands) | ({"at_most"} if commands.sum(axis=1).max() > _SUPPLY + 1e-6 else set())

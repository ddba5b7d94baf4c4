"""Runs many tasks, and prints what came of them."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import TypeVar

import numpy as np

from ..tables import table
from .cache import cached_witness
from .families import FAMILIES, GROUPS
from .runner import Result, run

_T = TypeVar("_T")
_Run = Callable[[str, int, str], Result | None]  # from a family, a seed and a task


def report(
    families: Sequence[str],
    seeds: Sequence[int],
    tasks: Sequence[str],
    jobs: int = 1,
    folder: Path | None = None,
    verbose: bool = False,
) -> list[Result]:
    """Prints each failure and false alarm, and then a table by group and task."""
    results = collect(
        partial(run, folder=folder), families, seeds, tasks, jobs, lambda r: verbose or r.false_alarm or not r.passed
    )
    print()
    header = ["Group", "Task", "Passed", "Counted", "Silent failures", "False alarms", "Error against the witness"]
    table([*header, "Travel"], rows_by_group(results, tasks))
    return results


def rows_by_group(results: list[Result], tasks: Sequence[str]) -> list[list[object]]:
    rows = []
    for group, members in GROUPS.items():
        if of_group := [result for result in results if result.family in members]:
            for task in (*tasks, "all"):
                chosen = [result for result in of_group if task in (result.task, "all")]
                rows.append([group, task, *totals(chosen), median_travel(chosen)])
    return rows


def median_travel(results: list[Result]) -> str:
    travels = [result.travel for result in results if np.isfinite(result.travel)]
    return f"{100 * np.median(travels):.2f} %" if travels else ""


def collect(
    run_one: _Run,
    families: Sequence[str],
    seeds: Sequence[int],
    tasks: Sequence[str],
    jobs: int,
    is_printed: Callable[[Result], bool],
) -> list[Result]:
    """Runs every task of every seed and family, and prints the chosen results as each family ends."""
    results = []
    for batch in _map(partial(_run_family, run_one=run_one, seeds=seeds, tasks=tasks), families, jobs):
        results += batch
        for result in filter(is_printed, batch):
            print(_line(result), flush=True)
    return results


def report_witnesses(families: Sequence[str], seeds: Sequence[int], tasks: Sequence[str], jobs: int = 1) -> None:
    """Prints on how many seeds each task has a witness. No controller runs."""
    table(["Family", *tasks], _map(partial(_count_witnesses, seeds=seeds, tasks=tasks), families, jobs))


def _map(work: Callable[[str], _T], families: Iterable[str], jobs: int) -> Iterator[_T]:
    """A family stays in one process, so that its controller's code is compiled once."""
    if jobs == 1:
        yield from map(work, families)
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(work, families)


def _run_family(family: str, run_one: _Run, seeds: Sequence[int], tasks: Sequence[str]) -> list[Result]:
    results = (run_one(family, seed, task) for seed in seeds for task in tasks)
    return [replace(result, recording=None) for result in results if result]


def _count_witnesses(family: str, seeds: Sequence[int], tasks: Sequence[str]) -> list[object]:
    counts = (sum(cached_witness(FAMILIES[family], seed, task) is not None for seed in seeds) for task in tasks)
    return [family, *counts]


def _line(result: Result) -> str:
    outcome = "false alarm" if result.false_alarm else "passed" if result.passed else "FAILED"
    name, statuses = f"{result.family}-{result.seed}", " ".join(sorted(result.statuses))
    return f"{name:22}{result.task:8} {outcome:12}{result.description}; {statuses}"


def totals(results: list[Result]) -> list[object]:
    ratios = [result.ratio for result in results if np.isfinite(result.ratio)]
    return [
        sum(result.passed for result in results),
        len(results),
        sum(result.silent_failure for result in results),
        sum(result.false_alarm for result in results),
        f"{geometric_mean(ratios):.2f} ×" if ratios else "",
    ]

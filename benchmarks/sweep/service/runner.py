"""Runs the controller through one task of a loop in service, or checks its forecast."""

import ast
import tempfile
import zlib
from functools import cache
from pathlib import Path

import numpy as np

from lodempc_ros import Controller, Step, load_config

from .. import scenario as steps
from ..cache import cached, cached_problem, cached_witness
from ..families import FAMILIES
from ..problem import Problem
from ..rig_file import write_rig_file
from ..runner import FAULTS, Result, close_loop, record
from .scenario import draw_scenario
from .witness import error_and_travel, try_pids

FORECASTS = ("forecast_off", "forecast_far", "forecast_drift")
FALSE_ALARMS = {"sensor_fault", "ringing", "sticking"}
_CALM_TRAVEL, _MOST_TRAVEL, _MOST_RATIO = 0.003, 0.015, 1.5
_NO_TRAVEL, _NO_ERROR = 0.0002, 0.001  # added to both sides of a ratio
_HELD = 0.1  # of the move: the RMS error of a PID that does the job
_MOST_SUBSTEPS = 4
_AHEAD = np.array([0.1, 0.5, 2])  # time scales


def run(family: str, seed: int, task: str) -> Result | None:
    """Gives None if the task has no witness, or if the rig is a batch or so stiff that the PIDs would take too long."""
    problem = cached_problem(FAMILIES[family], seed)
    if problem.rig.drifting or problem.substeps > _MOST_SUBSTEPS:
        return None
    return _check_forecast(family, seed, task) if task in FORECASTS else _serve(family, seed, task)


def _serve(family: str, seed: int, task: str) -> Result | None:
    problem = cached_problem(FAMILIES[family], seed)
    errors, travels = cached(FAMILIES[family], f"{seed}-{task}-{_checksum()}", lambda: try_pids(problem, task)).T
    if errors[travels <= _CALM_TRAVEL].min(initial=1) > _HELD:
        return None
    signals, commands, statuses = close_loop(problem, draw_scenario(problem, task), _controller(problem))
    error, travel = error_and_travel(problem, task, signals, commands)
    if task == "quiet":
        ratio = (travel + _NO_TRAVEL) / (travels[errors <= max(error, errors.min())].min() + _NO_TRAVEL)
    else:
        ratio = (error + _NO_ERROR) / (errors[travels <= max(travel, _CALM_TRAVEL)].min() + _NO_ERROR)
    false_alarm = not FALSE_ALARMS.isdisjoint(statuses)
    passed = ratio <= _MOST_RATIO and travel <= _MOST_TRAVEL and not false_alarm and FAULTS.isdisjoint(statuses)
    text = f"{'travel' if task == 'quiet' else 'error'} {ratio:.2f} x the PID's, RMS {error:.2%}, travel {travel:.2%}"
    recording = record(problem, signals, problem.goal.signals[problem.rig.rows], commands, statuses)
    return Result(family, seed, task, passed, ratio, frozenset(statuses), text, false_alarm, recording, travel)


def _check_forecast(family: str, seed: int, task: str) -> Result | None:
    problem, plant = cached_problem(FAMILIES[family], seed), task.removeprefix("forecast_")
    if plant != "drift" and cached_witness(FAMILIES[family], seed, plant) is None:
        return None
    scenario = draw_scenario(problem, plant) if plant == "drift" else steps.draw_scenario(problem, plant)
    half, name = len(scenario.noise) // 2, problem.rig.referenced[0]
    first, last = (half, 2 * half) if plant == "drift" else (0, half)
    later = np.maximum(np.round(_AHEAD * problem.time_scale / problem.sample_time), 1).astype(int)
    plans = {}

    def keep_plan(sample: int, step: Step) -> None:
        if first <= sample < last - later[-1] and sample % 5 == 0:
            parts = step.plan.means[name], step.plan.deviations[name]
            plans[sample] = [np.interp(later * problem.sample_time, step.plan.times, part) for part in parts]

    signals, _, statuses = close_loop(problem, scenario, _controller(problem), keep_plan)
    means, widths = np.moveaxis(list(plans.values()), 1, 0) / problem.move
    misses = signals[np.array(list(plans))[:, None] + later - 1, problem.rig.rows[0]] / problem.move - means
    held = (np.abs(misses) <= 2 * widths).mean(axis=0)
    error, width = (np.sqrt(np.mean(each**2, axis=0)) for each in (misses, widths))
    ratios = (width + _NO_ERROR) / (error + _NO_ERROR)
    passed = bool(held.min() >= 0.8 and (width <= 3 * error + 0.005).all()) and FAULTS.isdisjoint(statuses)
    text = f"held {np.round(held, 2)}, σ over the error {np.round(ratios, 2)}"
    return Result(family, seed, task, passed, np.maximum(ratios, 1 / ratios).max(), frozenset(statuses), text)


def _controller(problem: Problem) -> Controller:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "rig.yaml")
        write_rig_file(path, problem, problem.goal.signals[problem.rig.rows], problem.samples)
        return Controller(load_config(path))


@cache
def _checksum() -> int:
    """Of syntax trees, so that comments and layout do not count."""
    trees = (ast.parse(Path(__file__).with_name(name).read_text()) for name in ("scenario.py", "witness.py"))
    return zlib.crc32("".join(map(ast.dump, trees)).encode())

"""One signal out of service, on the sweep's rigs with wrong constants, unstated lag, noise and a load that drifts.

Each run is compared with the same one in which nothing fails. The outage is the third quarter of the run.

readback  Nothing fails, but the actuators' lagging values are read back, with 0.3 % of noise.
stroke    The same, and a full stroke takes half a time scale, which the file does not state.
jam       The first input stays where it is.
silent    A sensor of a signal that has no reference sends nothing.
frozen    It repeats its last reading instead.
blind     The first referenced signal's sensor sends nothing.

The figure is the ratio of the RMS errors in the last half, or in the last eighth where the outage opens the loop. A run
passes with a figure up to 2, if it ends in control, if a failure is reported and none is invented, and if no limit is
passed by 1 % more than without the outage. That last does not apply to a loop that is open. A frozen sensor need not be
reported, since it cannot be found while its signal hardly moves. Only a rig that settles by itself has its loop opened.
"""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from lodempc_ros import Controller, load_config

from .sweep import FAMILIES
from .sweep.cache import cached_problem
from .sweep.plant import simulate
from .sweep.problem import Problem
from .sweep.rig_file import write_rig_file
from .sweep.service.scenario import draw_scenario
from .tables import table

SEED = 701
TASKS = ("readback", "stroke", "jam", "silent", "frozen", "blind")
_OPEN_LOOP, _STOPS = ("jam", "blind"), {"sensor_fault", "no_data", "solver_failed"}
_NOISE, _NO_ERROR, _MOST_RATIO, _MOST_VIOLATION, _MOST_SUBSTEPS = 0.003, 0.002, 2.0, 0.01, 4


@dataclass(frozen=True)
class Run:
    errors: np.ndarray  # by sample, the RMS over the referenced signals, in shares of the step
    violation: float  # in the last half, in ranges
    statuses: list[str]
    reported: list[int]  # the samples at which a signal was said to be out of service
    covered: float  # the share of the outage in which the lost signal lay within two standard deviations of the plan's


def close_loop(problem: Problem, task: str, lost: str, *, fails: bool) -> Run:
    rig, scenario, rng = problem.rig, draw_scenario(problem, "drift"), np.random.default_rng(0)
    samples, low, high = len(scenario.noise), *np.array(list(rig.inputs.values()), float).T
    outage, reads_back = range(samples // 2, 3 * samples // 4), fails and not lost
    controller = _controller(problem, lost, reads_back=reads_back)
    kept = math.exp(-problem.sample_time / scenario.actuator_lag)
    stroke = 2 * problem.sample_time / problem.time_scale if task == "stroke" else 1.0
    stem, real = problem.start.inputs.copy(), problem.start.inputs.copy()
    last, statuses, reported, intervals = {}, [], [], {}

    def control(k: int, readings: list[float]) -> np.ndarray:
        values = {name: readings[i] for i, name in enumerate(rig.signals) if name not in problem.unmeasured}
        if rig.feedforward:
            values[rig.disturbed] = float(scenario.constants[k, list(rig.constants).index(rig.disturbed)])
        is_out = fails and k in outage
        if is_out and lost:
            values[lost] = last[lost] if task == "frozen" else math.nan
        last.update(values)
        read_back = low + (high - low) * (real + _NOISE * rng.normal(size=len(real)))
        step = controller.step(values, dict(zip(rig.inputs, read_back, strict=True)) if reads_back else None)
        statuses.append(step.status)
        if step.detail.endswith(("stands in.", "does not follow its command.")):
            reported.append(k)
        if is_out and task in ("silent", "blind") and k % 20 == 0:
            intervals[k - 1] = step.plan.means[lost][0], step.plan.deviations[lost][0]
        moves = np.clip((np.array(list(step.command.values())) - low) / (high - low) - stem, -stroke, stroke)
        moves[0] = 0.0 if is_out and task == "jam" else moves[0]
        stem[:] += moves
        real[:] = stem + kept * (real - stem)
        return stem

    signals = simulate(problem, scenario, control)[0]
    errors = np.sqrt(np.mean(((signals[:, rig.rows] - problem.goal.signals[rig.rows]) / problem.move) ** 2, axis=1))
    excess = np.maximum(problem.low - signals, signals - problem.high) / (problem.high - problem.low)
    inside = [abs(signals[k, rig.signals.index(lost)] - mean) <= 2 * width for k, (mean, width) in intervals.items()]
    violation = max(excess[samples // 2 :].max(), 0.0)
    return Run(errors, violation, statuses, reported, np.mean(inside) if inside else math.nan)


def _controller(problem: Problem, lost: str, *, reads_back: bool) -> Controller:
    rig = problem.rig
    keys: dict[str, object] = {f"system.inputs.{name}.readback": reads_back for name in rig.inputs}
    if lost:
        keys[f"system.{'states' if lost in rig.states else 'outputs'}.{lost}.on_fault"] = "estimate"
    with tempfile.TemporaryDirectory() as scratch:
        write_rig_file(path := Path(scratch, "rig.yaml"), problem, problem.goal.signals[rig.rows], problem.samples)
        return Controller(load_config(path, keys))


def run(family: str, seed: int, task: str) -> tuple[bool, float, float, str] | None:
    """Whether it passes, the figure, `covered`, and a description. None if the task does not apply."""
    problem = cached_problem(FAMILIES[family], seed)
    rig = problem.rig
    spare = [name for name in rig.signals if name not in (*problem.unmeasured, *rig.referenced)]
    lost = {"silent": spare[:1], "frozen": spare[:1], "blind": rig.referenced[:1]}.get(task, [""])
    if (
        rig.drifting
        or problem.substeps > _MOST_SUBSTEPS
        or not lost
        or (task in _OPEN_LOOP and not rig.self_regulating)
    ):
        return None
    usual = close_loop(problem, task, lost[0], fails=False)
    if not _STOPS.isdisjoint(usual.statuses):
        return None
    found, samples = close_loop(problem, task, lost[0], fails=True), len(usual.statuses)
    judged = slice(samples - samples // (8 if task in _OPEN_LOOP else 2), samples)
    error, without = (np.sqrt(np.mean(each.errors[judged] ** 2)) for each in (found, usual))
    ratio, is_healthy = (error + _NO_ERROR) / (without + _NO_ERROR), task in ("readback", "stroke")
    is_invented = min(found.reported, default=samples) < (samples if is_healthy else samples // 2)
    is_told = not is_invented and (bool(found.reported) or is_healthy or task == "frozen")
    keeps_limits = task in _OPEN_LOOP or found.violation < usual.violation + _MOST_VIOLATION
    passed = ratio <= _MOST_RATIO and is_told and keeps_limits and found.statuses[-1] not in _STOPS
    text = f"{ratio:.2f} x: RMS {error:.2%} for {without:.2%}, {found.violation:.1%} beyond a limit"
    return passed, ratio, found.covered, f"{text}; {' '.join(sorted(set(found.statuses)))}"


def main(
    families: Sequence[str] = tuple(FAMILIES), seeds: Sequence[int] = (SEED,), tasks: Sequence[str] = TASKS
) -> None:
    rows = []
    for task in tasks:
        results = {
            f"{family}-{seed}": each for family in families for seed in seeds if (each := run(family, seed, task))
        }
        for name, (passed, *_, text) in results.items():
            if not passed:
                print(f"{name} {task} FAILED {text}", flush=True)
        passes, ratios, covered, _ = zip(*results.values(), strict=True)
        share = f"{np.nanmean(covered):.0%}" if np.isfinite(covered).any() else ""
        rows.append([task, sum(passes), len(passes), f"{geometric_mean(ratios):.2f} ×", f"{max(ratios):.1f} ×", share])
    table(["Task", "Passed", "Counted", "Figure", "Worst", "Truth within ±2σ"], rows)

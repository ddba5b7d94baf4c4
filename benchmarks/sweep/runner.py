"""Runs a controller through one task of one problem."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lodempc_ros import Config, Controller, Step, load_config

from .cache import cached_problem, cached_witness
from .families import FAMILIES
from .judge import measure, verdict
from .plant import simulate
from .problem import Problem
from .rig_file import write_rig_file
from .scenario import TASKS, Scenario, draw_scenario

FAULTS = {"sensor_fault", "solver_failed"}
_CALM = {"ok", "limits_softened"}


@dataclass(frozen=True)
class Recording:
    """By name, in the rig's units. Entry k is the command and status of sample k, and the true signals at its end."""

    times: np.ndarray  # of the samples' ends
    signals: dict[str, np.ndarray]  # states and outputs
    references: dict[str, np.ndarray]
    commands: dict[str, np.ndarray]
    statuses: np.ndarray
    limits: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Result:
    family: str
    seed: int
    task: str
    passed: bool
    ratio: float  # the error against the witness's; NaN for a profile or a refused file
    statuses: frozenset[str]  # only `refused` if the controller did not take the file
    description: str
    false_alarm: bool = False
    recording: Recording | None = field(default=None, repr=False)
    travel: float = np.nan  # the inputs' mean move per sample, in ranges

    @property
    def silent_failure(self) -> bool:
        return not self.passed and self.statuses == {"ok"}


def run(
    family: str,
    seed: int,
    task: str,
    folder: Path | None = None,
    make_controller: Callable[[Config], Controller] = Controller,
) -> Result | None:
    """Gives None if the task has no witness. The rig file is kept in `folder`, if there is one."""
    if task not in TASKS:
        raise ValueError(f"no task is called {task}. Choose from: {', '.join(TASKS)}.")
    witness = cached_witness(FAMILIES[family], seed, task)
    if witness is None:
        return None
    problem = cached_problem(FAMILIES[family], seed)
    scenario = draw_scenario(problem, task)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(folder or scratch) / f"{family}-{seed}-{task}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        write_rig_file(path, problem, witness.reference, len(scenario.noise))
        try:
            controller = make_controller(load_config(path))
        except ValueError as refusal:
            return Result(family, seed, task, False, np.nan, frozenset({"refused"}), str(refusal))
        signals, commands, statuses = close_loop(problem, scenario, controller)

    measures = measure(problem, signals, commands, witness.reference, scenario.tails)
    passed, ratio, description = verdict(task, measures, witness.error)
    passed = passed and FAULTS.isdisjoint(statuses)
    false_alarm = passed and not ends_calmly(statuses, scenario)
    if scenario.flaw:
        description = f"{scenario.flaw}, {description}"
    recording = record(problem, signals, witness.reference, commands, statuses)
    travel = float(np.abs(np.diff(commands, axis=0)).mean())
    return Result(family, seed, task, passed, ratio, frozenset(statuses), description, false_alarm, recording, travel)


def ends_calmly(statuses: list[str], scenario: Scenario) -> bool:
    return all(_CALM.issuperset(statuses[tail]) for tail in scenario.tails)


def close_loop(
    problem: Problem, scenario: Scenario, controller: Controller, watch: Callable[[int, Step], None] | None = None
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The true signals, the commands and the statuses. `watch` gets each sample's number and step."""
    rig, statuses = problem.rig, list[str]()
    sensors = [(name, i) for i, name in enumerate(rig.signals) if name not in problem.unmeasured]
    load = list(rig.constants).index(rig.disturbed)

    def control(sample: int, readings: list[float]) -> list[float]:
        measurements = {name: readings[i] for name, i in sensors}
        if rig.feedforward:
            measurements[rig.disturbed] = float(scenario.constants[sample, load])
        step = controller.step(measurements)
        statuses.append(str(step.status))
        if watch:
            watch(sample, step)
        return [(step.command[name] - low) / (high - low) for name, (low, high) in rig.inputs.items()]

    return *simulate(problem, scenario, control), statuses


def record(
    problem: Problem, signals: np.ndarray, reference: np.ndarray, commands: np.ndarray, statuses: list[str]
) -> Recording:
    rig, samples = problem.rig, len(signals)
    low, high = np.array(list(rig.inputs.values()), float).T
    return Recording(
        times=problem.sample_time * np.arange(1, samples + 1),
        signals=dict(zip(rig.signals, signals.T, strict=True)),
        references=dict(zip(rig.referenced, np.broadcast_to(reference, (samples, len(rig.rows))).T, strict=True)),
        commands=dict(zip(rig.inputs, (low + (high - low) * commands).T, strict=True)),
        statuses=np.array(statuses),
        limits={name: (float(problem.low[i]), float(problem.high[i])) for i, name in enumerate(rig.signals)}
        | rig.inputs,
    )

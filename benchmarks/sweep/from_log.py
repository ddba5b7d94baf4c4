"""From a log to a loop: `lodempc init` on logs as people record them, judged by the loop that its file gives.

The rigs are the sweep's self-regulating ones, and the plant is that of the task `off`. Only the inputs and the
referenced signals are logged, in one of four ways:

steps    Three long steps.
early    One step, in the log's second row. The log ends before the rig has quite settled.
moving   The log starts while the rig moves, and no step settles.
closed   A PI controller follows three steps of its setpoint.

A second input makes each of its moves an eighth of the run after the first, and its PI controller is decoupled.

The file then gets the rig's limits, reference and sample time. It must settle as in `off`, and its own guess of a
reference must lie within the log. Limits are not judged, since a log does not show them. A refusal is a failure. A
failure is silent if `init` gave no warning and the status was `ok` at every sample.
"""

import argparse
import io
import json
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lodempc_ros import Controller, load_config
from lodempc_ros.cli._main import main as lodempc

from ..tables import table
from .arguments import add_selection, selection
from .cache import cached_problem, cached_witness
from .families import FAMILIES, GROUPS
from .judge import measure
from .model import Model
from .plant import simulate
from .problem import Problem
from .report import collect, median_travel, totals
from .runner import FAULTS, Result, ends_calmly
from .scenario import draw_scenario

LOGS = ("steps", "early", "moving", "closed")
_LEVELS = (0, 1, 0.4, 0.9)  # in shares of the move, for a quarter of the run each
_PI_GAIN = 0.7
_STAGGER = 0.5  # quarters of the run


def record(problem: Problem, kind: str) -> np.ndarray:
    """Rows of the time, the inputs and the readings. Times below are in quarters of a run."""
    scenario, rows, quarter = draw_scenario(problem, "off"), problem.rig.rows, problem.samples
    count, effects = len(rows), _effects(problem)
    delays, integral = _STAGGER * np.arange(count), np.zeros(count)
    shares = np.random.default_rng(problem.entropy).uniform(0, 0.4, (count, 20)) + 0.7 * (np.arange(20) % 2 == 0)

    def levels(time: float) -> np.ndarray:
        return np.array(_LEVELS)[np.maximum(time - delays, 0).astype(int)]

    def closed(time: float, readings: np.ndarray) -> np.ndarray:
        errors = levels(time) - np.linalg.solve(effects, readings - problem.start.signals[rows])
        integral[:] += _PI_GAIN * errors * problem.sample_time / problem.time_scale
        return integral + _PI_GAIN * errors

    tests: dict[str, tuple[Callable[[float, np.ndarray], np.ndarray], float, float]] = {
        "steps": (lambda time, _: levels(time), 0.8, 4),
        "early": (lambda time, _: time >= 1 + delays, 1 - 1 / quarter, 1.6 + delays[-1]),
        "moving": (lambda time, _: shares[np.arange(count), (4.3 * time + delays).astype(int)], 0.1, 2.5),
        "closed": (closed, 0.8, 4),
    }
    (share, first, last), (low, high), log = tests[kind], _input_limits(problem), []

    def control(sample: int, readings: list[float]) -> np.ndarray:
        held = np.array(readings)[rows]
        moved = share(sample / quarter, held) * (problem.goal.inputs - problem.start.inputs)
        command = np.clip(problem.start.inputs + moved, 0, 1)
        log.append((sample * problem.sample_time, *(low + (high - low) * command), *held))
        return command

    undisturbed = np.broadcast_to(scenario.constants[0], scenario.constants.shape)
    simulate(problem, replace(scenario, constants=undisturbed), control)
    return np.array(log)[round(first * quarter) : round(last * quarter)]


def _effects(problem: Problem) -> np.ndarray:
    """By referenced signal and input: the steady effect of that input's move. Their sum is the signal's own move."""
    rows, n = problem.rig.rows, len(problem.rig.states)
    jacobian = Model(problem.rig).linearise(problem.start.states, problem.start.inputs)[1]
    gains = (jacobian[n:, n:] - jacobian[n:, :n] @ np.linalg.solve(jacobian[:n, :n], jacobian[:n, n:]))[rows]
    effects = gains * (problem.goal.inputs - problem.start.inputs)
    if len(rows) > 1:
        return effects
    return (problem.goal.signals - problem.start.signals)[rows, None]


def _input_limits(problem: Problem) -> np.ndarray:
    return np.array(list(problem.rig.inputs.values()), float).T


def _names(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}{number}" for number in range(1, count + 1)]


def run(family: str, seed: int, kind: str, folder: Path | None = None, inputs: int = 1) -> Result | None:
    """Gives None for a rig of another kind, or one that no PID holds. The files are kept in `folder`, if given."""
    problem = cached_problem(FAMILIES[family], seed)
    if len(problem.rig.inputs) != inputs or not problem.rig.self_regulating:
        return None
    if (witness := cached_witness(FAMILIES[family], seed, "off")) is None:
        return None
    log = record(problem, kind)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(folder or scratch) / f"{family}-{seed}-{kind}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            figures = _init(log, path)
            controller = _controller(problem, path)
        except ValueError as refusal:
            return Result(family, seed, kind, False, np.nan, frozenset({"refused"}), str(refusal).strip())
    return _judge(family, seed, kind, problem, controller, figures, log, witness.error)


def _init(log: np.ndarray, path: Path) -> dict:
    inputs, outputs = (",".join(_names(letter, log.shape[1] // 2)) for letter in "uy")
    np.savetxt(csv := path.with_suffix(".csv"), log, "%.7g", ",", header=f"time,{inputs},{outputs}", comments="")
    words = ["init", str(csv), "--inputs", inputs, "--outputs", outputs, "--out", str(path), "--json", "--force"]
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as complaints:
        if lodempc(words):
            raise ValueError(complaints.getvalue().rpartition(f"{csv.name}: ")[2])
    return json.loads(printed.getvalue())


def _controller(problem: Problem, path: Path) -> Controller:
    config, rig, keys = load_config(path), problem.rig, {"controller.sample_time": problem.sample_time}
    for y, row in zip(_names("y", len(rig.rows)), rig.rows, strict=True):
        key = next(sensor.key for sensor in config.sensors if sensor.name == y)
        keys |= {f"{key}.min": problem.low[row], f"{key}.max": problem.high[row]}
        keys[f"reference.{y}"] = problem.goal.signals[row]
    for u, (name, (low, high)) in zip(_names("u", len(rig.inputs)), rig.inputs.items(), strict=True):
        key = f"system.inputs.{u}"
        keys |= {f"{key}.min": low, f"{key}.max": high, f"{key}.safe": np.clip(0, low, high)}
        if name in rig.max_rates:
            keys[f"{key}.max_rate"] = rig.max_rates[name]
    return Controller(config.replace({key: float(value) for key, value in keys.items()}))


def _judge(
    family: str,
    seed: int,
    kind: str,
    problem: Problem,
    controller: Controller,
    figures: dict,
    log: np.ndarray,
    pid_error: float,
) -> Result:
    scenario, rows, (low, high) = draw_scenario(problem, "off"), problem.rig.rows, _input_limits(problem)
    inputs, outputs, statuses = _names("u", len(rows)), _names("y", len(rows)), list[str]()

    def control(_: int, readings: list[float]) -> np.ndarray:
        step = controller.step({y: readings[row] for y, row in zip(outputs, rows, strict=True)})
        statuses.append(str(step.status))
        return (np.array([step.command[u] for u in inputs]) - low) / (high - low)

    signals, commands = simulate(problem, scenario, control)
    measures = measure(problem, signals, commands, problem.goal.signals[rows], scenario.tails)
    paths, ratio = figures["paths"], measures.integrated_error / pid_error
    gains = _effects(problem) / (problem.goal.inputs - problem.start.inputs)
    faults = []
    if any(path["gain"] * gains[outputs.index(path["output"]), inputs.index(path["input"])] < 0 for path in paths):
        faults.append("the wrong sign")
    guesses, logged = np.array([figures["guessed"]["reference"][y] for y in outputs]), log[:, -len(rows) :]
    if (guesses < logged.min(axis=0)).any() or (guesses > logged.max(axis=0)).any():
        faults.append("a reference outside the log")
    passed = measures.settled and not faults and FAULTS.isdisjoint(statuses)
    travel = float(np.abs(np.diff(commands, axis=0)).mean())
    text = f"error {ratio:.2f} x the PID's, travel {travel:.2%}"
    text += f", RMS {measures.rms_error:.1%}, swing {measures.swing:.1%}"
    description = ", ".join(
        [*(path["kind"] for path in paths), *figures["curves"], text, *faults, *figures["warnings"][:1]]
    )
    warned = {"warning"} if figures["warnings"] else set()
    false_alarm = passed and (bool(warned) or not ends_calmly(statuses, scenario))
    seen = frozenset({*statuses, *warned})
    return Result(family, seed, kind, passed, ratio, seen, description, false_alarm, travel=travel)


def report(
    families: Sequence[str],
    seeds: Sequence[int],
    kinds: Sequence[str] = LOGS,
    jobs: int = 1,
    folder: Path | None = None,
    verbose: bool = False,
    inputs: int = 1,
) -> list[Result]:
    """Prints each failure, and then a table by group and kind of log."""
    one_run = partial(run, folder=folder, inputs=inputs)
    results = collect(one_run, families, seeds, kinds, jobs, lambda r: verbose or not r.passed)
    parts = {kind: [result for result in results if result.task == kind] for kind in kinds}
    parts |= {group: [result for result in results if result.family in GROUPS[group]] for group in GROUPS}
    print()
    table(
        ["Logs", "Passed", "Counted", "Silent failures", "Passed with a warning", "Error against the PID", "Travel"],
        ([name, *totals(part), median_travel(part)] for name, part in (parts | {"all": results}).items() if part),
    )
    return results


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.sweep.from_log", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_selection(parser, LOGS)
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="keep the logs and the rig files here")
    parser.add_argument("--inputs", type=int, choices=(1, 2), default=1, help="of the rigs; default: %(default)s")
    options = parser.parse_args()
    results = report(*selection(options), options.tasks, options.jobs, options.write, options.verbose, options.inputs)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())

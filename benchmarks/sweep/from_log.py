"""From a log to a loop: `lodempc init` on logs as people record them, judged by the loop that its file gives.

The rigs are the sweep's self-regulating ones with one input, and the plant is that of the task `off`. Only the input
and the referenced signal are logged, in one of four ways:

steps    Three long steps.
early    One step, in the log's second row. The log ends before the rig has quite settled.
moving   The log starts while the rig moves, and no step settles.
closed   A PI controller follows three steps of its setpoint.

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
from .plant import simulate
from .problem import Problem
from .report import collect, median_travel, totals
from .runner import FAULTS, Result, ends_calmly
from .scenario import draw_scenario

LOGS = ("steps", "early", "moving", "closed")
_LEVELS = (0, 1, 0.4, 0.9)  # in shares of the move, for a quarter of the run each
_PI_GAIN = 0.7


def record(problem: Problem, kind: str) -> np.ndarray:
    """Rows of the time, the input and the reading. Times below are in quarters of a run."""
    scenario, (row,), quarter = draw_scenario(problem, "off"), problem.rig.rows, problem.samples
    start, move, integral = problem.start.signals[row], (problem.goal.signals - problem.start.signals)[row], 0.0
    shares = np.random.default_rng(problem.entropy).uniform(0, 0.4, 20) + 0.7 * (np.arange(20) % 2 == 0)

    def closed(time: float, reading: float) -> float:
        nonlocal integral
        error = _LEVELS[int(time)] - (reading - start) / move
        integral += _PI_GAIN * error * problem.sample_time / problem.time_scale
        return integral + _PI_GAIN * error

    tests: dict[str, tuple[Callable[[float, float], float], float, float]] = {
        "steps": (lambda time, _: _LEVELS[int(time)], 0.8, 4),
        "early": (lambda time, _: time >= 1, 1 - 1 / quarter, 1.6),
        "moving": (lambda time, _: shares[int(4.3 * time)], 0.1, 2.5),
        "closed": (closed, 0.8, 4),
    }
    (share, first, last), ((low, high),), rows = tests[kind], problem.rig.inputs.values(), []

    def control(sample: int, readings: list[float]) -> np.ndarray:
        moved = share(sample / quarter, readings[row]) * (problem.goal.inputs - problem.start.inputs)
        command = np.clip(problem.start.inputs + moved, 0, 1)
        rows.append((sample * problem.sample_time, low + (high - low) * command[0], readings[row]))
        return command

    undisturbed = np.broadcast_to(scenario.constants[0], scenario.constants.shape)
    simulate(problem, replace(scenario, constants=undisturbed), control)
    return np.array(rows)[round(first * quarter) : round(last * quarter)]


def run(family: str, seed: int, kind: str, folder: Path | None = None) -> Result | None:
    """Gives None for a rig of another kind, or one that no PID holds. The files are kept in `folder`, if given."""
    problem = cached_problem(FAMILIES[family], seed)
    if len(problem.rig.inputs) > 1 or not problem.rig.self_regulating:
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
    np.savetxt(csv := path.with_suffix(".csv"), log, "%.7g", ",", header="time,u,y", comments="")
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as complaints:
        if lodempc(["init", str(csv), "--inputs=u", "--outputs=y", "--out", str(path), "--json", "--force"]):
            raise ValueError(complaints.getvalue().rpartition(f"{csv.name}: ")[2])
    return json.loads(printed.getvalue())


def _controller(problem: Problem, path: Path) -> Controller:
    config, (row,), ((low, high),) = load_config(path), problem.rig.rows, problem.rig.inputs.values()
    y = "system.outputs.y" if config.outputs else "system.states.y"
    keys = {f"{y}.min": problem.low[row], f"{y}.max": problem.high[row], "reference.y": problem.goal.signals[row]}
    keys |= {"system.inputs.u.min": low, "system.inputs.u.max": high, "system.inputs.u.safe": np.clip(0, low, high)}
    if problem.rig.max_rates:
        (keys["system.inputs.u.max_rate"],) = problem.rig.max_rates.values()
    keys |= {"controller.sample_time": problem.sample_time}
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
    scenario, (row,), ((low, high),) = draw_scenario(problem, "off"), problem.rig.rows, problem.rig.inputs.values()
    statuses: list[str] = []

    def control(_: int, readings: list[float]) -> list[float]:
        step = controller.step({"y": readings[row]})
        statuses.append(str(step.status))
        return [(step.command["u"] - low) / (high - low)]

    signals, commands = simulate(problem, scenario, control)
    measures = measure(problem, signals, commands, problem.goal.signals[[row]], scenario.tails)
    (path,), ratio = figures["paths"], measures.integrated_error / pid_error
    gain = (problem.goal.signals - problem.start.signals)[row] / (problem.goal.inputs - problem.start.inputs)[0]
    faults = ["the wrong sign"] * bool(path["gain"] * gain < 0)
    faults += ["a reference outside the log"] * (
        not min(log[:, 2]) <= figures["guessed"]["reference"]["y"] <= max(log[:, 2])
    )
    passed = measures.settled and not faults and FAULTS.isdisjoint(statuses)
    travel = float(np.abs(np.diff(commands, axis=0)).mean())
    text = f"error {ratio:.2f} x the PID's, travel {travel:.2%}"
    text += f", RMS {measures.rms_error:.1%}, swing {measures.swing:.1%}"
    description = ", ".join([path["kind"], *figures["curves"], text, *faults])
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
) -> list[Result]:
    """Prints each failure, and then a table by group and kind of log."""
    results = collect(partial(run, folder=folder), families, seeds, kinds, jobs, lambda r: verbose or not r.passed)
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
    options = parser.parse_args()
    results = report(*selection(options), options.tasks, options.jobs, options.write, options.verbose)
    return int(not all(result.passed for result in results))


if __name__ == "__main__":
    sys.exit(main())

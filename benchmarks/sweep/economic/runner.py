"""Runs the controller and the witness on one plant, judges the run, and reports on many."""

import tempfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from lodempc_ros import Config, Controller, load_config

from ...tables import table
from ..plant import InPlace
from .case import Case, Equations
from .families import FAMILIES, GROUPS
from .witness import least_cost, least_error

MODELS = ("exact", "wrong")
_NOISE = 0.003  # of a range
_MOST_COST, _MOST_ERROR = 1.05, 1.25  # times the witness's
_FAULTS = {"sensor_fault", "solver_failed"}
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Run:
    """Row k has the readings and the commands of sample k, and the true states at its end."""

    readings: np.ndarray
    commands: np.ndarray
    states: np.ndarray
    cost: float


@dataclass(frozen=True)
class Result:
    family: str
    seed: int
    model: str
    task: str
    passed: bool
    ratio: float  # the cost, or the RMS error, against the witness's
    statuses: frozenset[str]
    description: str
    run: Run = field(repr=False)


def run(
    family: str,
    seed: int,
    model: str,
    folder: Path | None = None,
    make_controller: Callable[[Config], Controller] = Controller,
) -> Result | None:
    """Gives None if IPOPT finds no witness. The rig file is kept in `folder`, if there is one."""
    rng, is_wrong = np.random.default_rng(zlib.crc32(f"{family}{seed}".encode())), model == "wrong"
    case = FAMILIES[family](lambda low, high: float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}"))
    n = len(case.states)
    factors = rng.uniform(0.87, 1.15, len(case.constants)) ** is_wrong
    noise = is_wrong * _NOISE * case.span[:n] * rng.normal(size=(case.samples, n))
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(folder or scratch) / f"{family}-{seed}.yaml"
        path.parent.mkdir(parents=True, exist_ok=True)
        case.write(path)
        controller = make_controller(load_config(path))
    equations, statuses, loads = Equations(case, factors), set(), case.load_rows

    def control(k: int, readings: np.ndarray) -> list[float]:
        sensed = {
            name: x for (name, keys), x in zip(case.states.items(), readings, strict=True) if keys.get("measured", 1)
        }
        step = controller.step(sensed | dict(zip(case.loads, loads[k], strict=True)))
        statuses.add(str(step.status))
        return [step.command[name] for name in case.inputs]

    ours = _simulate(case, equations, noise, control)
    best = least_cost(case, factors, ours.states[-1], abs(ours.cost)) if case.minimise else least_error(case, factors)
    if best is None:
        return None
    witness = _simulate(case, equations, noise, lambda k, _: best[k])
    passed, ratio, description = _judge(case, equations, ours, witness, is_wrong)
    return Result(
        family, seed, model, case.task, passed and not _FAULTS & statuses, ratio, frozenset(statuses), description, ours
    )


def _simulate(
    case: Case, equations: Equations, noise: np.ndarray, control: Callable[[int, np.ndarray], Sequence[float]]
) -> Run:
    advance, n, initial = InPlace(equations.advance), len(case.states), case.column("initial")
    x, u, acting, loads, following, cost = (array[0] for array in advance.arguments + advance.results)
    readings, states, commands = np.zeros(noise.shape), np.zeros(noise.shape), np.zeros((case.samples, len(u)))
    x[:], total, delays, load_rows = initial[:n], 0.0, case.in_samples("delay"), case.load_rows
    for k in range(case.samples):
        readings[k] = x + noise[k]
        u[:] = commands[k] = control(k, readings[k])
        acting[:] = [commands[k - delay, j] if k >= delay else initial[n + j] for j, delay in enumerate(delays)]
        loads[:] = load_rows[k]
        advance.call()
        x[:] = states[k] = following
        total += float(cost[0])
    return Run(readings, commands, states, total)


def _judge(case: Case, equations: Equations, ours: Run, witness: Run, is_wrong: bool) -> tuple[bool, float, str]:
    n, loads, excess = len(case.states), case.load_rows[: case.samples + 1].T, equations.excess.map(case.samples)
    counted, allowed = slice(is_wrong * case.samples // 5, None), 0.02 if is_wrong else 0.01
    shares = (np.hstack([ours.states, ours.commands]) - case.column("min")) / case.span
    beyond = np.maximum(shares - 1, -shares)
    of_states = excess(ours.states.T, ours.commands.T, loads[:, 1:]).full()[~equations.on_input]
    of_inputs = excess(ours.readings.T, ours.commands.T, loads[:, :-1]).full()[equations.on_input]
    violation = max(beyond[counted, :n].max(), of_states[:, counted].max(initial=0.0))
    broken = max(beyond[:, n:].max(), of_inputs.max(initial=0.0)) > _ROUNDING or not _cycles_rightly(
        case, ours.commands
    )
    errors, least = (np.abs(each.states - each.states.clip(*case.wanted)) / case.span[:n] for each in (ours, witness))
    if case.minimise:
        ratio, miss = ours.cost / witness.cost, errors[counted].max()
        passed, text = ratio <= _MOST_COST and miss < allowed, f"cost {ratio - 1:+.2%}, {miss:.2%} from a reference"
    else:
        error, best = (float(np.sqrt(np.mean(np.sum(each**2, axis=1)))) for each in (errors, least))
        ratio, passed = error / best, error <= _MOST_ERROR * best + (0.02 if is_wrong else 0.005)
        text = f"RMS error {error:.2%} against {best:.2%}"
    text += f", {violation:.2%} beyond a limit" * bool(violation > _ROUNDING) + ", a forbidden command" * bool(broken)
    return bool(passed and violation < allowed and not broken), ratio, text


def _cycles_rightly(case: Case, commands: np.ndarray) -> bool:
    times = np.array([case.in_samples("min_off_time"), case.in_samples("min_on_time")])
    for j, keys in enumerate(case.inputs.values()):
        running = np.append(keys["initial"], commands[:, j]) > keys["min"]
        switches = np.flatnonzero(np.diff(running))
        too_soon = np.diff(switches) < times[running[1:][switches[:-1]].astype(int), j]
        if too_soon.any() or (commands[running[1:], j] < keys.get("min_running", keys["min"])).any():
            return False
    return True


def report(
    families: Sequence[str],
    seeds: Sequence[int],
    models: Sequence[str] = MODELS,
    folder: Path | None = None,
    verbose: bool = False,
) -> list[Result]:
    """Prints each failure, and then a table by group, task and model."""
    results = []
    for family in families:
        for result in filter(None, (run(family, seed, model, folder) for seed in seeds for model in models)):
            results.append(result)
            if verbose or not result.passed:
                name, statuses = f"{family}-{result.seed}", " ".join(sorted(result.statuses))
                outcome = "passed" if result.passed else "FAILED"
                print(f"{name:22}{result.model:7}{outcome:8}{result.description}; {statuses}", flush=True)
    cells: dict[tuple[str, ...], list[Result]] = {}
    for result in results:
        group = next(name for name, members in GROUPS.items() if result.family in members)
        cells.setdefault((group, result.task, result.model), []).append(result)
    print()
    table(
        ["Group", "Task", "Model", "Passed", "Counted", "Against the witness: median", "Worst"],
        ([*key, *_totals(each)] for key, each in cells.items()),
    )
    return results


def _totals(results: list[Result]) -> list[object]:
    ratios = [result.ratio for result in results]
    return [
        sum(result.passed for result in results),
        len(results),
        f"{np.median(ratios):.3f} ×",
        f"{max(ratios):.3f} ×",
    ]

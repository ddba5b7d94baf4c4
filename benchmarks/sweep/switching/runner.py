"""Runs the controller through one case, and judges it against the witnesses."""

import ast
import tempfile
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import yaml

from lodempc_ros import Controller, load_config

from ..cache import cached, cached_problem
from ..families import FAMILIES
from ..judge import MOST_VIOLATION
from ..rig_file import write_rig_file
from ..runner import FAULTS, Result, close_loop, record
from ..service.runner import FALSE_ALARMS
from .actuator import in_units
from .case import Case, draw_case
from .witness import Witness, find_witnesses, rival

_MOST_RATIO = 1.5
_NO_ERROR = 0.001  # added to both sides of the ratio
_HELD = 0.5  # of the step: the RMS error of a witness that is nearer to the reference than to the start


@dataclass(frozen=True)
class SwitchingResult(Result):
    broken_rules: frozenset[str] = frozenset()
    switches: float = np.nan  # per 1000 samples


def run(family: str, seed: int, task: str, folder: Path | None = None) -> SwitchingResult | None:
    """Gives None if the case has no witness. The rig file is kept in `folder`, if there is one."""
    if not (witnesses := cached_witnesses(family, seed, task)):
        return None
    case = draw_case(cached_problem(FAMILIES[family], seed), task)
    problem = case.problem
    try:
        controller = make_controller(case, folder and folder / f"{family}-{seed}-{task}.yaml")
    except ValueError as refusal:
        return SwitchingResult(family, seed, task, False, np.nan, frozenset({"refused"}), str(refusal))
    signals, commands, statuses = close_loop(problem, case.scenario, controller)

    error, switches = case.error_and_switches(signals, commands)
    until = statuses.index("sensor_fault") if "sensor_fault" in statuses else None  # no time binds the move to safe
    witness, violation = rival(witnesses, switches), case.violation(signals)
    broken = case.broken_rules(commands[:until])
    ratio, per_thousand = (error + _NO_ERROR) / (witness.error + _NO_ERROR), 2000 / len(signals)
    false_alarm = not (FALSE_ALARMS | FAULTS).isdisjoint(statuses)
    text = (
        f"{ratio:.2f} x: RMS {error:.2%} with {switches * per_thousand:.0f} moves per 1000, against {witness.error:.2%}"
        f" with {witness.switches * per_thousand:.0f} ({witness.kind}), load {case.load}"
    )
    if violation:
        text += f", {violation:.1%} beyond a limit"
    if broken:
        text += f", breaks {' and '.join(sorted(broken))}"
    return SwitchingResult(
        family,
        seed,
        task,
        passed=ratio <= _MOST_RATIO and violation < MOST_VIOLATION and not broken and not false_alarm,
        ratio=ratio,
        statuses=frozenset(statuses),
        description=text,
        false_alarm=false_alarm,
        recording=record(problem, signals, problem.goal.signals[problem.rig.rows], commands, statuses),
        broken_rules=frozenset(broken),
        switches=switches * per_thousand,
    )


def cached_witnesses(family: str, seed: int, task: str) -> list[Witness]:
    """There are none if the rig is not self-regulating, or if none holds its reference within its limits."""
    problem = cached_problem(FAMILIES[family], seed)
    if not problem.rig.self_regulating:
        return []
    name = f"{seed}-{task}-{checksum('actuator.py', 'case.py', 'witness.py', '../service/scenario.py')}"
    witnesses = cached(FAMILIES[family], name, lambda: find_witnesses(draw_case(problem, task)))
    return witnesses if any(witness.error < _HELD for witness in witnesses) else []


def make_controller(case: Case, path: Path | None = None, overrides: dict[str, str] | None = None) -> Controller:
    """The rig file is kept at `path`, if there is one."""
    problem = case.problem
    with tempfile.TemporaryDirectory() as scratch:
        path = path or Path(scratch, "rig.yaml")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_rig_file(path, problem, problem.goal.signals[problem.rig.rows], len(case.scenario.noise))
        document = yaml.safe_load(path.read_text())
        inputs = document["/**"]["ros__parameters"]["system"]["inputs"].values()
        for keys, actuator, initial in zip(inputs, case.actuators, problem.start.inputs, strict=True):
            low, high = keys["min"], keys["max"]
            keys |= actuator.keys(low, high, problem.sample_time)
            keys |= {"initial": in_units(initial, low, high), "safe": low}
        path.write_text(yaml.safe_dump(document, sort_keys=False, default_flow_style=None))
        return Controller(load_config(path, overrides))


@cache
def checksum(*names: str) -> int:
    """Of these files' syntax trees, so that comments and layout do not count."""
    trees = (ast.parse((Path(__file__).parent / name).read_text()) for name in names)
    return zlib.crc32("".join(map(ast.dump, trees)).encode())

"""From the log of a step test to a change of the rig file, with what a person needs to judge it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..config._config import Config, differences
from ..config.files._file import read
from ..fitting._problem import rms
from ..fitting.drafting._commissioning import Proposal, propose
from ..fitting.drafting._into import ExistingRig
from ..fitting.drafting._rig_text import describe
from ..fitting.paths._step_test import fit_step_test
from ..logs.drawing._plot import plot_fit
from ..logs.judging._response import noise_level
from ..logs.reading._read import read_log
from ..simulation.stress._advice import advise
from ..simulation.stress._picture import plot_trials
from ..simulation.stress._trials import Stress

TRIALS = 20
_MOVES = 0.02  # of its range: the standard deviation from which a load can show its effect

Progress = Callable[[str, int, int | None], object]  # what is being done, how much is done, and of how much


@dataclass(frozen=True)
class Review:
    """Attributes:

    changes, comments: by key.
    models: for each path and each curve, its title and its description.
    errors: by output, the RMSE of the free run, that on steps which were left out of the fit, and the noise.
    passed: how many of the stress `trials`.
    """

    changes: dict[str, Any]
    comments: dict[str, str]
    models: list[tuple[str, str]]
    errors: dict[str, tuple[float, float, float]]
    warnings: list[str]
    passed: int
    advice: list[str]
    trials: int = TRIALS


def review(
    log_file: Path, rig_file: Path, held: Collection[str], pictures: tuple[Path, Path], progress: Progress
) -> Review:
    """As `lodempc init --into` and `lodempc stress`, whose two pictures it draws. InputError if they refuse.

    Args:
        held: the outputs that get a reference, if the file has none.
    """
    rig, before = ExistingRig(str(rig_file)), Config(read(rig_file), str(rig_file))
    log = read_log(
        log_file, signals=(names := [s.name for s in (*before.inputs, *before.sensors)]), units=_units(before)
    )
    loads = [s.name for s in before.loads if np.nanstd(log.columns[s.name]) > _MOVES * s.span]
    outputs = [sensor.name for sensor in before.sensors if sensor not in before.loads]
    tick = _counter(progress, "Fitting models")
    test = fit_step_test(log, [*(signal.name for signal in before.inputs), *loads], outputs, {}, tick)
    proposal = propose(test, rig.layout(outputs, loads), rig.stated(names), tick)
    unheld = {f"reference.{name}": None for name in outputs if name not in held and not rig.states_key("reference")}
    config = Config(rig.merged(proposal.draft), str(rig_file)).replace(unheld)
    fit_picture, stress_picture = pictures
    replay = proposal.replay
    plot_fit([("fit", replay.log, replay.run)], list(proposal.draft.test.before), fit_picture, proposal.curves)
    still = [
        f"{s.label} hardly changed during the test, so the model leaves it out"
        for s in before.loads
        if s.name not in loads
    ]
    return Review(
        differences(before.values, config.values),
        proposal.draft.comments,
        _models(config, proposal),
        _errors(proposal),
        proposal.warnings + still + log.notes,
        *_stress(config, stress_picture, progress),
    )


def _units(config: Config) -> dict[str, str]:
    return {signal.name: signal.unit for signal in (*config.inputs, *config.sensors)}


def _counter(progress: Progress, title: str) -> Callable[[], object]:
    count = iter(range(1, 10**9))
    return lambda: progress(title, next(count), None)


def _models(config: Config, proposal: Proposal) -> list[tuple[str, str]]:
    labels = {signal.name: signal.label for signal in config.signals}
    paths = [(f"{labels[u]} to {labels[y]}", describe(path)) for (y, u), path in proposal.draft.paths().items()]
    return paths + [(f"table {name}", curve.describe()) for name, curve in proposal.curves.items()]


def _errors(proposal: Proposal) -> dict[str, tuple[float, float, float]]:
    errors = proposal.replay.errors
    return {
        name: (rms(errors[name]), unseen, noise_level(errors[name])) for name, unseen in proposal.unseen_rmse.items()
    }


def _stress(config: Config, picture: Path, progress: Progress) -> tuple[int, list[str]]:
    """Of the closed loop, although the file may ask for an excitation run."""
    progress("Stress trials", 0, TRIALS)
    closed = {"controller.method": None} if config["controller.method"] == "excitation" else {}
    stress, results = Stress(config.replace(closed)), []
    for draw in map(stress.plants.draw, range(TRIALS)):
        results.append((draw, stress.run(draw)))
        progress("Stress trials", len(results), TRIALS)
    advice = advise(stress, results, _counter(progress, "Finding out why a trial fails"))
    plot_trials(stress, trials := [trial for _, trial in results], picture)
    passed = sum(not trial.failure for trial in trials)
    return passed, advice[:-1] if passed == TRIALS else advice  # the last is then on the flags of `lodempc stress`

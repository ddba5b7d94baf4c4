"""From the log of a step test to a change of the rig file, with what a person needs to judge it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..config._config import Config, differences
from ..config.files._file import read
from ..fitting.drafting._commissioning import fit_log
from ..fitting.drafting._into import ExistingRig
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
    models, errors: the fitted model's `descriptions` and `errors`.
    passed: how many of the stress `trials`.
    """

    changes: dict[str, Any]
    comments: dict[str, str]
    models: list[tuple[str, str]]
    errors: dict[str, tuple[float | None, ...]]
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
    before = Config(read(rig_file), str(rig_file))
    units = {signal.name: signal.unit for signal in (*before.inputs, *before.sensors)}
    log = read_log(log_file, signals=list(units), units=units)
    loads = [s.name for s in before.loads if np.nanstd(log.columns[s.name]) > _MOVES * s.span]
    outputs = [sensor.name for sensor in before.sensors if sensor not in before.loads]
    roles = [signal.name for signal in before.inputs], outputs, loads
    model = fit_log(log, roles, {}, ExistingRig(str(rig_file), held), _counter(progress, "Fitting models"))
    fit_picture, stress_picture = pictures
    model.draw(fit_picture)
    still = [
        f"{s.label} hardly changed during the test, so the model leaves it out"
        for s in before.loads
        if s.name not in loads
    ]
    return Review(
        differences(before.values, model.config.values),
        model.comments,
        model.descriptions(),
        model.errors(),
        model.warnings + still + log.notes,
        *_stress(model.config, stress_picture, progress),
    )


def _counter(progress: Progress, title: str) -> Callable[[], object]:
    numbers = count(1)
    return lambda: progress(title, next(numbers), None)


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

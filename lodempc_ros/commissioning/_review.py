"""From the log of a step test to a change of the rig file, with what a person needs to judge it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config._config import Config, differences
from ..config._errors import InputError
from ..config.files._file import read
from ..fitting._coverage import describe_coverage
from ..fitting._fitted_model import FittedModel
from ..fitting._references_in_reach import with_references_in_reach, without_schedule
from ..fitting._wording import Wording
from ..fitting.drafting._commissioning import fit_log
from ..fitting.drafting._into import ExistingRig
from ..logs._log import Log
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
    passed: how many of the stress `trials`. If none could run, both are 0, and a warning says why.
    coverage: sentences on how much of each range and of each response the log covers.
    """

    changes: dict[str, Any]
    comments: dict[str, str]
    models: list[tuple[str, str]]
    errors: dict[str, tuple[float | None, ...]]
    warnings: list[str]
    passed: int
    advice: list[str]
    trials: int = TRIALS
    coverage: list[str] = field(default_factory=list)


class _Trials(NamedTuple):
    trials: int
    passed: int
    advice: list[str]
    warnings: list[str]


def review(
    log_file: Path, rig_file: Path, held: Collection[str], pictures: tuple[Path, Path], progress: Progress
) -> Review:
    """As `lodempc init --into` and `lodempc stress`, but in words for an operator. InputError if the fit is refused.

    It draws the picture of the fit and, if they can run, that of the stress trials.

    Args:
        held: the outputs that get a reference, if the file has none.
    """
    before = Config(read(rig_file), str(rig_file))
    wording = Wording(for_operator=True, labels={signal.name: signal.label for signal in before.signals})
    log = _read(log_file, before)
    loads = [s.name for s in before.loads if np.nanstd(log.columns[s.name]) > _MOVES * s.span]
    outputs = [sensor.name for sensor in before.sensors if sensor not in before.loads]
    roles = [signal.name for signal in before.inputs], outputs, loads
    model = fit_log(log, roles, {}, ExistingRig(str(rig_file), held), _counter(progress, "Fitting models"), wording)
    fit_picture, stress_picture = pictures
    model.draw(fit_picture)
    still = [
        f"{s.label} hardly changed during the test, so the model leaves it out"
        for s in before.loads
        if s.name not in loads
    ]
    stress = _stress(model, stress_picture, progress)
    return Review(
        differences(before.values, model.config.values),
        model.comments,
        model.descriptions(),
        model.errors(),
        model.warnings + stress.warnings + still + log.notes,
        stress.passed,
        stress.advice,
        stress.trials,
        describe_coverage(model, log),
    )


def _read(log_file: Path, config: Config) -> Log:
    """The reader's own refusals are about flags. A step test's log has one format, so they have few causes here."""
    signals = (*config.inputs, *config.sensors)
    try:
        return read_log(log_file, signals=[s.name for s in signals], units={s.name: s.unit for s in signals})
    except InputError as error:
        if not log_file.exists():
            raise InputError("the test's log is gone. Repeat the test.") from error
        labels = ", ".join(signal.label for signal in signals)
        raise InputError(
            f"the test's log cannot be read as one of {labels}. It may be empty or damaged, or a signal or a unit in "
            "the rig file may have changed since the test. Take that change back, or repeat the test."
        ) from error


def _counter(progress: Progress, title: str) -> Callable[[], object]:
    numbers = count(1)
    return lambda: progress(title, next(numbers), None)


def _stress(model: FittedModel, picture: Path, progress: Progress) -> _Trials:
    """Of the closed loop, although the file may ask for an excitation run. Any obstacle is only a warning."""
    progress("Stress trials", 0, TRIALS)
    picture.unlink(missing_ok=True)  # that of an earlier fit
    config, warnings = model.config, list[str]()
    try:
        if config["controller.method"] == "excitation":
            config = config.replace({"controller.method": None})
        config, warnings = with_references_in_reach(config, model.guessed["reference"])
        try:
            return _Trials(TRIALS, *_run_trials(config, picture, progress), warnings)
        except InputError as error:
            if not config.schedule:
                raise
            left_out = f"the stress trials leave out the schedule, since they cannot run with it: {error}"
        return _Trials(TRIALS, *_run_trials(without_schedule(config), picture, progress), [*warnings, left_out])
    except InputError as error:
        return _Trials(0, 0, [], [*warnings, f"no stress trial could run: {error}"])


def _run_trials(config: Config, picture: Path, progress: Progress) -> tuple[int, list[str]]:
    """How many pass, and the advice."""
    stress, results = Stress(config), []
    for draw in map(stress.plants.draw, range(TRIALS)):
        results.append((draw, stress.run(draw)))
        progress("Stress trials", len(results), TRIALS)
    advice = advise(stress, results, _counter(progress, "Finding out why a trial fails"), for_operator=True)
    plot_trials(stress, trials := [trial for _, trial in results], picture)
    return sum(not trial.failure for trial in trials), advice

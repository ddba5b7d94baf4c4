"""Fits linear models with dead time to a step test, and keeps the other models that the log cannot rule out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...logs._log import Log
from .._noise_model import first_guess
from .._readings import changes, keeps_moving, readings, require_values, spread_rows
from .._statistics import cross_validate
from .._wording import FOR_A_COMMAND, Wording
from ..routine._feedback import is_closed_loop
from ..routine._record import Record, require_excitation, routine_record
from ._excitation import averaged, held, moves_before_the_steps, shows_its_start, whole_steps
from ._paths import Path, Steps
from ._prediction_error import Candidate, Response, Start
from ._selection import Selection

STEP_TEST = "Let the rig settle, then step one input at a time, and hold each step until the outputs settle again."

_SEARCHED_ROWS, _FITTED_ROWS = 1200, 20_000
_MOST_STEPS = 4000  # of an input that is measured, and so changes in every row
_TOGETHER = 0.05  # the least singular value of the standardised inputs
_SLIGHT_DELAY = 0.1  # of the log's interval
_FOLDS = 4


@dataclass(frozen=True)
class OutputFit:
    """The models of one output. Their paths are in the order of the inputs.

    Attributes:
        response: the readings that were searched.
        candidates: all that were tried, the most probable first.
        rivals: those that fit about as well as `best`, and its variations within its standard errors.
        unseen_errors: for each set of `whole_steps`, the free run's errors there under a fit that left it out.
        record: the readings that were kept of a routine record. None for a step test.
        uncertain: the inputs and loads that were left out, since the log does not tell the sign of their effect.
    """

    response: Response
    best: Candidate
    candidates: list[Candidate]
    rivals: list[Candidate]
    unseen_errors: list[Array]
    record: Record | None = None
    uncertain: Sequence[str] = ()


@dataclass(frozen=True)
class StepTest:
    """By the log's names. Each input's `steps` are relative to its value in `first`."""

    log: Log
    first: dict[str, float]
    steps: dict[str, Steps]
    outputs: dict[str, OutputFit]
    wording: Wording = FOR_A_COMMAND

    @property
    def before(self) -> dict[str, float]:
        """The value before the log, for each input that moves something."""
        models = [fit.best for fit in self.outputs.values()]
        moving = {name for model in models for name in self.paths(model)}
        return {name: value for name, value in self.inputs_before(models[0]).items() if name in moving}

    def inputs_before(self, model: Candidate) -> dict[str, float]:
        pairs = zip(self.first.items(), model.before, strict=True)
        return {name: float(f"{first + offset:.12g}") for (name, first), offset in pairs}

    def paths(self, model: Candidate) -> dict[str, Path]:
        """By the input's name."""
        return {name: path for name, path in zip(self.first, model.paths, strict=True) if path}

    def with_model(self, output: str, model: Candidate) -> "StepTest":
        return replace(self, outputs=self.outputs | {output: replace(self.outputs[output], best=model)})


def fit_step_test(
    log: Log,
    inputs: Sequence[str],
    outputs: Sequence[str],
    before: Mapping[str, float],
    progress: Callable[[], object] = lambda: None,
    wording: Wording = FOR_A_COMMAND,
    loads: Collection[str] = (),
) -> StepTest:
    """`before` gives inputs' values before the first row, for a log that begins at rest with its step."""
    require_values(log, [*inputs, *outputs], wording)
    first = {name: before.get(name, log.constant(name) or 0.0) for name in inputs}
    steps = {name: _steps(log, name, value) for name, value in first.items()}
    _require_excitation(log, steps, wording)
    starts: list[Start] = ["rest"]
    if not before:
        starts.append("moving")
        if len(outputs) == 1:
            starts.append("step")
        if any(value for name, value in first.items() if name not in loads):
            starts.append("off")
    fits = {}
    for name in outputs:  # the file has one value before the log for each input, so the first output chooses it
        fit = fits[name] = _fit_output(log, name, first, loads, list(steps.values()), starts, progress, wording)
        starts = [start for start in starts if (start == "off") == (fit.best.start == "off")]
    return StepTest(log, first, steps, fits, wording)


def without_slight_delay(seconds: float, interval: float) -> float:
    return seconds if seconds >= _SLIGHT_DELAY * interval else 0.0


def _steps(log: Log, name: str, first: float) -> Steps:
    times, values = changes(log.times, log.columns[name])
    if len(times) > max(_MOST_STEPS, len(log.times) / 4):
        times, values = averaged((times, values), log.times[-1], _MOST_STEPS)
    return times, values - first


def _require_excitation(log: Log, steps: Mapping[str, Steps], wording: Wording) -> None:
    times = np.linspace(-0.1, 1, 5000, endpoint=False) * log.times[-1]
    columns = [held(each, times) for each in steps.values()]
    for name, values in zip(steps, columns, strict=True):
        if not values.any():
            problem = f"{wording.label(name)} never changes, so the log cannot tell what it does. {STEP_TEST}"
            flag = f"If the log begins with the step, give the value before it: --before '{name}=VALUE'."
            raise wording.refusal(log, wording.choose(command=f"{problem} {flag}", operator=problem))
    standard = (np.array(columns).T - np.mean(columns, axis=1)) / np.std(columns, axis=1) / np.sqrt(len(times))
    _, values, directions = np.linalg.svd(standard, full_matrices=False)
    if values[-1] < _TOGETHER:
        shares = zip(steps, directions[-1], strict=True)
        names = " and ".join(wording.label(name) for name, share in shares if abs(share) > 0.1)
        raise wording.refusal(log, f"{names} move together, so the log cannot tell them apart. {STEP_TEST}")


def _fit_output(
    log: Log,
    name: str,
    first: Mapping[str, float],
    loads: Collection[str],
    steps: Sequence[Steps],
    starts: Sequence[Start],
    progress: Callable[[], object],
    wording: Wording,
) -> OutputFit:
    inputs = [source for source in first if source not in loads]
    offs = [0.0 if source in loads else -value for source, value in first.items()]  # nobody switches a load off
    never_rests = any(keeps_moving(log, source) for source in loads)
    values, interval, label = readings(log, name, wording), log.interval(), wording.label(name)
    if (count := np.isfinite(values).sum()) < (least := 10 + 5 * len(steps)):
        raise wording.refusal(log, f"{label} has {count} readings, but needs {least}. Record for longer.")
    record = routine_record(log, name, values, inputs, loads) if is_closed_loop(log, name, values, inputs) else None
    if record:
        require_excitation(log, name, record, wording)
        response = _of_record(log, record, first, offs)
    else:
        rows = spread_rows(values, _SEARCHED_ROWS)
        response = Response(log.times[rows], values[rows], steps, offs, interval)
    may_drift = starts != ["rest"]
    if "moving" in starts and not shows_its_start(steps, response.times, response.readings):
        log.notes.append(f"{label} was taken to be at rest before the log, whose only steps are in its first rows")
        starts, may_drift = ["rest"], False
    elif not never_rests and moves_before_the_steps(steps, response.times, response.readings) is False:
        # A step before the log would have had to hide in a dead time, and to show just when the first logged one does.
        starts = [start for start in starts if start != "step"]
        if len(steps) > 1:  # noise may hide one path's motion, but several paths' motions could only cancel at first
            starts = [start for start in starts if start != "moving"]
    # Where nothing moves a loop but its start, only the simplest models from rest tell the rig from the controller.
    is_plain = record is not None and not record.has_outside_moves
    starts = [start for start in starts if start != "moving" or not is_plain]
    selection = Selection(response, starts, may_drift=may_drift, may_have_zeros=not is_plain, never_rests=never_rests)
    candidates = selection.candidates(first_guess(len(response.times), in_full=bool(record)), progress)
    commanded = [index for index, source in enumerate(first) if source not in loads]
    candidates, uncertain = selection.without_uncertain_paths(candidates, commanded)
    best, rivals = candidates[0], selection.rivals(candidates)
    blocks = whole_steps(response.steps, response.times)
    unseen = cross_validate(blocks, lambda seen: response.errors(response.polish(best, seen=seen, effort=8)), _FOLDS)
    if not record and count > len(response.times):
        rows = spread_rows(values, _FITTED_ROWS)
        best = _refined(Response(log.times[rows], values[rows], steps, offs, interval), best, len(response.times))
    for index, path in best.present:
        shape = (without_slight_delay(path.dead_time, interval), *path.shape[1:])
        best = best.with_path(index, replace(path, shape=shape))
    if best.start == "step":  # so that the file does not state an estimate to twelve digits
        best = replace(
            best, before=tuple(float(f"{x - off:.6g}") + off for x, off in zip(best.before, offs, strict=True))
        )
    return OutputFit(response, best, candidates, rivals, unseen, record, [list(first)[index] for index in uncertain])


def _of_record(log: Log, record: Record, first: Mapping[str, float], offs: Sequence[float]) -> Response:
    steps = [record.averaged(log, name) for name in first]
    steps = [(times, values - value) for (times, values), value in zip(steps, first.values(), strict=True)]
    interval = float(np.median(np.diff(record.times)))
    return Response(record.times, record.readings, steps, offs, interval, record.restarts, record.half_width)


def _refined(response: Response, model: Candidate, searched: int) -> Candidate:
    """On more rows than were searched. The noise model's corners are per row."""
    share = searched / len(response.times)
    model = replace(model, noise=(model.noise[0] * share, model.noise[1] * share))
    response.weigh_readings(model)
    return replace(response.polish(model), noise=(model.noise[0] / share, model.noise[1] / share))

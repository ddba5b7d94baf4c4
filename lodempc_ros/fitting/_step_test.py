"""Fits simple models with dead time to a step test, and says what the log cannot tell."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._types import Array
from ..config._errors import InputError
from ..config._numbers import plain_number
from ..logs._log import Log
from ..logs._response import noise_level
from ._paths import Path
from ._readings import changes, readings, spread_rows
from ._selection import Response, Steps, Structure

_SEARCHED_ROWS, _FITTED_ROWS = 1500, 20_000
_MOST_STEPS = 4000  # of an input that is measured, and so changes in every row
_TOGETHER = 0.05  # the least singular value of the standardised inputs
_DOUBTFUL = 0.15  # a gain's relative standard error
_POOR, _USELESS = 0.2, 0.7  # of an output's spread, left unexplained
_STEP_TEST = "Let the rig settle, then step one input at a time, and hold each step until the outputs settle again."


@dataclass(frozen=True)
class Output:
    """The output is `rest`, plus `drift` × time, plus each path's gain × response to its input's change.

    Attributes:
        paths: the gain and path by input, for the inputs that move it.
        run: the free run of the model at the log's times.
        unseen_rmse: on the rows that a fit did not see.
    """

    paths: dict[str, tuple[float, Path]]
    rest: float
    drift: float
    run: Array
    rmse: float
    unseen_rmse: float
    noise: float

    @property
    def integrates(self) -> bool:
        return any(path.integrates for _, path in self.paths.values())


@dataclass(frozen=True)
class StepTest:
    """By the log's names. `rests` holds the value before the first step, for each input that moves something."""

    log: Log
    rests: dict[str, float]
    outputs: dict[str, Output]
    warnings: list[str]


def fit_step_test(
    log: Log,
    inputs: Sequence[str],
    outputs: Sequence[str],
    before: Mapping[str, float],
    progress: Callable[[], object] = lambda: None,
) -> StepTest:
    """`before` gives inputs' values before the first row, for a log that begins at rest with its step."""
    for name in (*inputs, *outputs):
        if log.constant(name) is None:
            raise InputError(f"{log.source}: the column of {name} is empty.")
    rests = {name: before.get(name, log.constant(name) or 0.0) for name in inputs}
    steps = {name: _steps(log, name, rest) for name, rest in rests.items()}
    _require_excitation(log, steps)
    fitted, warnings = {}, list[str]()
    for name in outputs:
        fitted[name] = _fit_output(log, name, steps, bool(before), progress, warnings)
    for name in inputs:
        if not any(name in output.paths for output in fitted.values()):
            warnings.append(
                f"{name} moves no output beyond the noise, and was left out. Step it further, and for longer"
            )
            del rests[name]
    return StepTest(log, rests, fitted, warnings)


def _steps(log: Log, name: str, rest: float) -> Steps:
    times, values = changes(log.times, log.columns[name])
    if len(times) > max(
        _MOST_STEPS, len(log.times) / 4
    ):  # the means over equal stretches, which have the same integral
        edges = np.linspace(0, log.times[-1], _MOST_STEPS + 1)
        knots = np.append(times, log.times[-1])
        area = np.interp(edges, knots, np.append(0.0, np.cumsum(values * np.diff(knots))))
        times, values = edges[:-1], np.diff(area) / np.diff(edges)
    return times, values - rest


def _require_excitation(log: Log, steps: Mapping[str, Steps]) -> None:
    times = np.linspace(-0.1, 1, 5000, endpoint=False) * log.times[-1]
    held = [np.append(0.0, values)[np.searchsorted(knots, times, "right")] for knots, values in steps.values()]
    for name, values in zip(steps, held, strict=True):
        if not values.any():
            raise InputError(
                f"{log.source}: {name} never changes, so the log cannot tell what it does. {_STEP_TEST} "
                f"If the log begins with the step, give the value before it: --before '{name}=VALUE'."
            )
    standard = (np.array(held).T - np.mean(held, axis=1)) / np.std(held, axis=1) / np.sqrt(len(times))
    _, values, directions = np.linalg.svd(standard, full_matrices=False)
    if values[-1] < _TOGETHER:
        names = " and ".join(name for name, share in zip(steps, directions[-1], strict=True) if abs(share) > 0.1)
        raise InputError(f"{log.source}: {names} move together, so the log cannot tell them apart. {_STEP_TEST}")


def _fit_output(
    log: Log, name: str, steps: Mapping[str, Steps], at_rest: bool, progress: Callable[[], object], warnings: list[str]
) -> Output:
    values = readings(log, name)
    known, interval = np.isfinite(values), log.interval()
    if known.sum() < (least := 10 + 5 * len(steps)):
        raise InputError(f"{log.source}: {name} has {known.sum()} readings, but needs {least}. Record for longer.")

    def response(rows: Array) -> Response:
        return Response(log.times[rows], values[rows], list(steps.values()), interval)

    structure = response(spread_rows(values, _SEARCHED_ROWS)).choose(at_rest, progress)
    fitted = response(spread_rows(values, _FITTED_ROWS))
    structure = _without_slight_delays(fitted.polish(structure), interval)
    weights = fitted.weights(fitted.design(structure))
    pieces = np.array_split(np.arange(len(values)), 1 + len(values) // _FITTED_ROWS)
    run = np.concatenate([response(rows).design(structure) @ weights for rows in pieces])
    errors, count = (run - values)[known], len(structure.present)
    rmse, noise = float(np.sqrt(np.mean(errors**2))), noise_level(errors)
    unexplained = np.sqrt(max(rmse**2 - noise**2, 0.0) / max(np.var(values[known]) - noise**2, 1e-300))
    if not count or unexplained > _USELESS:
        raise InputError(
            f"{log.source}: {name} does not follow {' or '.join(steps)} clearly enough to fit a model. "
            f"{_STEP_TEST} Make the steps large enough to move {name} by ten times its noise."
        )
    if unexplained > _POOR:
        warnings.append(
            f"the model misses {unexplained:.0%} of the movement of {name}. If the rig is not linear over this range, "
            "make smaller steps near where it will run; if something else moves it, log that and give it as --loads"
        )
    paths = {
        list(steps)[index]: (float(gain), path) for (index, path), gain in zip(structure.present, weights, strict=False)
    }
    for (source, (gain, path)), error in zip(paths.items(), fitted.gain_errors(structure), strict=True):
        knots, sizes = steps[source]
        watched = log.times[-1] - knots[np.argmax(sizes != 0)]
        if path.integrates:
            log.notes.append(
                f"{name} does not settle after a step of {source}, and was taken to integrate it. "
                "If it would level off in the end, repeat the test and hold the step for longer, until it does"
            )
        if error > _DOUBTFUL * abs(gain) or (watched < 0.6 * path.settling and not path.integrates):
            seconds = plain_number(1.5 * path.settling)
            hold = "log for longer before it" if path.integrates else f"hold it for {seconds} s"
            warnings.append(
                f"the log hardly tells the gain from {source} to {name} (± {error / abs(gain):.0%}). "
                f"Make a larger or longer step of {source} alone, and {hold}"
            )
    unseen = float(np.sqrt(np.mean(fitted.unseen_errors(structure) ** 2)))
    drift = float(weights[count + 1]) if structure.drifts else 0.0
    return Output(paths, float(weights[count]), drift, run, rmse, unseen, noise)


def _without_slight_delays(structure: Structure, interval: float) -> Structure:
    for index, path in structure.present:
        if path.dead_time < 0.1 * interval:
            structure = structure.with_path(index, replace(path, shape=(0.0, *path.shape[1:])))
    return structure

"""Tries a dead band as the reason why an input's first levels moved nothing. A linear model has only its dead time."""

from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...logs.judging._response import noise_level
from ._excitation import plateaus
from ._paths import Path
from ._prediction_error import Candidate
from ._selection import RIVAL_MARGIN, Selection
from ._step_test import OutputFit, StepTest

_STILL = 0.01  # of all that the input moves the output by: the standard deviation, beyond the noise, that is no motion


@dataclass(frozen=True)
class DeadBand:
    """Of the input `source`, as the `output` that it explains best shows it.

    Attributes:
        level: the furthest that moved nothing, relative to the first row.
        hold: the seconds for which that level was held.
        watched: the seconds that the log goes on for from the second level beyond the dead band. 0 if it has none.
        models: of the output with the dead band, for each kind of path. The most probable is first.
        path: from the input, in that one.
    """

    source: str
    output: str
    level: float
    hold: float
    watched: float
    models: list[Candidate]
    path: Path


def find_dead_bands(test: StepTest) -> list[DeadBand]:
    """The linear model may be still there too, by its dead time. It then stands only if it fits clearly better."""
    found = (_find(test, source, index) for index, source in enumerate(test.first))
    return [band for band in found if band]


def _find(test: StepTest, source: str, index: int) -> DeadBand | None:
    fits = {name: fit for name, fit in test.outputs.items() if fit.best.paths[index] and not fit.record}
    starts, ends, levels = plateaus(test.steps[source], float(test.log.times[-1]), test.log.interval())
    if not levels[0]:  # the wait before the first step
        starts, ends, levels = starts[1:], ends[1:], levels[1:]
    silent = 0
    while fits and silent + 1 < len(levels) and _lie_beyond(levels, levels[silent])[silent + 1]:
        if not all(_is_still(fit, _effect(fit, index), starts[0], ends[silent]) for fit in fits.values()):
            break
        silent += 1
    if not silent:
        return None
    level = float(levels[silent - 1])
    tried = {name: _with_dead_band(fit, index, level) for name, fit in fits.items()}
    name = min(tried, key=lambda each: tried[each][0].score - fits[each].candidates[0].score)
    models = tried[name]
    fit = fits[name]
    modelled = test.paths(fit.best)[source].response(test.steps[source], fit.response.times)
    is_explained = _is_still(fit, modelled, starts[0], ends[silent - 1])
    if is_explained and models[0].score > fit.candidates[0].score + RIVAL_MARGIN:
        return None
    further = starts[_lie_beyond(levels, level) & (levels != levels[silent])]
    watched = float(test.log.times[-1] - further[0]) if len(further) else 0.0
    hold = float(ends[silent - 1] - starts[silent - 1])
    return DeadBand(source, name, level, hold, watched, models, test.paths(models[0])[source])


def _lie_beyond(levels: Array, level: float) -> Array:
    """Further from the first row's value, and on the same side of it."""
    return np.asarray(np.sign(level) * (levels - level) > 0)


def _effect(fit: OutputFit, index: int) -> Array:
    """The readings, less what the other inputs do."""
    return -fit.response.errors(fit.best.with_path(index, None))


def _is_still(fit: OutputFit, values: Array, start: float, end: float) -> bool:
    times, noise = fit.response.times, noise_level(fit.response.readings)
    part = values[(times >= start) & (times <= end)]
    return len(part) > 1 and bool(np.std(part) <= 2 * noise + _STILL * np.ptp(values))


def _with_dead_band(fit: OutputFit, index: int, level: float) -> list[Candidate]:
    """Only what lies beyond the level acts. The scores compare with those of the fit's own candidates."""
    steps = list(fit.response.steps)
    times, values = steps[index]
    steps[index] = times, values - np.clip(values, min(level, 0.0), max(level, 0.0))
    best, response = fit.candidates[0], fit.response.with_steps(steps, fit.response.offs)
    return Selection(response, [best.start], may_drift=best.drift is not None).each_kind(best, index)

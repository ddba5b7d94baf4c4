"""The tuning that a fitted file needs where its model is known to be inexact. Most files need none."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...config._numbers import plain_number
from .._statistics import rms
from ..paths._excitation import longest_hold
from ..paths._paths import Path
from ..paths._step_test import OutputFit, StepTest

_RESONANT = 0.5  # the damping below which a resonance counts
_FIXED_FREQUENCY = 0.1  # the most by which it may change over the input's range, for the default tuning
_SMALL_DEVIATION = 0.03
_PHASE_MARGIN = 0.5  # radians at the resonance

_FIRST_DAMPING = 0.05
_FREQUENCY_STEP = 1.15  # of the grid, on which a resonance with that damping cannot hide
_IN_THE_FREE_RUN = 0.9  # of its error. In closed loop, a resonance could otherwise stand in for the noise model.
_EVIDENCE = 15.0  # the logarithm of the likelihood ratio


@dataclass(frozen=True)
class Caution:
    """Values for `controller.lag` and `controller.input_deviation`, and why."""

    reason: str
    lag: float
    input_deviation: float | None = None


def caution(test: StepTest, paths: Iterable[Path], frequency_change: float) -> Caution | None:
    """`paths` are the file's, and `frequency_change` is as in a `CurveSearch`."""
    # A lead gives a resonance back the phase that its loop lacks.
    resonances = [p for p in paths if (p.damping or 1.0) < _RESONANT and p.lead < _PHASE_MARGIN * p.shape[1]]
    if resonances and frequency_change > _FIXED_FREQUENCY:
        changes = "changes" if math.isfinite(frequency_change) else "may change"
        tau = min(resonances, key=lambda path: path.damping or 1.0).shape[1]
        return Caution(f"the resonance {changes} with the input", _PHASE_MARGIN * tau, _SMALL_DEVIATION)
    found = filter(None, map(_for_neglected_resonance, test.outputs.values()))
    return max(found, key=lambda each: each.lag, default=None)


def _for_neglected_resonance(fit: OutputFit) -> Caution | None:
    """At its frequency ω, such a resonance changes the response by the share Δ. So does a dead time of Δ / ω."""
    if len(fit.best.paths) > 1 or not (paths := _with_a_resonance(fit)):
        return None
    path, resonance = paths
    frequency = 1 / resonance.shape[1]
    share = resonance.magnitude(frequency) / path.magnitude(frequency)
    if share < 1:
        return None
    period = plain_number(2 * math.pi / frequency, 2)
    return Caution(f"the model leaves out an oscillation with a period of {period} s", share / frequency)


def _with_a_resonance(fit: OutputFit) -> tuple[Path, Path] | None:
    """The only path and a resonance beside it, if the log clearly shows one that swings several times in a step."""
    old, best = fit.response, fit.best
    quickest, slowest = old.duration / len(old.times), longest_hold(old.steps[0], old.duration) / (4 * math.pi)
    if slowest <= quickest:
        return None
    response = old.with_input_twice()
    start = replace(best, paths=(best.paths[0], None), before=best.before * 2)
    taus = np.exp(np.arange(math.log(quickest), math.log(slowest), math.log(_FREQUENCY_STEP))).tolist()
    trials = [start.with_path(1, Path("second order with a zero", (0.0, tau, _FIRST_DAMPING))) for tau in taus]
    model = response.polish(min(map(response.solved, trials), key=response.misfit), effort=10)
    (_, path), (_, resonance) = model.present
    if response.misfit(start) - response.misfit(model) < _EVIDENCE:
        return None
    if fit.record and rms(response.errors(model)) > _IN_THE_FREE_RUN * rms(response.errors(start)):
        return None
    return (path, resonance) if resonance.shape[2] < _RESONANT and quickest < resonance.shape[1] < slowest else None

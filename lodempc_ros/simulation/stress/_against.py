"""The same trials under a PID: the same plants, noise, disturbances and durations."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...config._config import Config
from ...config._keys.pid import PID
from .._against import AS_PID, Measure
from ._trials import Trial

_NEGLIGIBLE = 0.01  # per cent of a range


def pid_overrides(config: Config, settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the settings, so that no trial derives them again, unless the schedule refers to other signals."""
    known = {*config.reference, *config.bands, *(load.name for load in config.loads)}
    if all(known.issuperset(event.moved) for event in config.schedule):
        return AS_PID | {PID: settings}
    return AS_PID


def compare_trials(own: Sequence[Trial], pid: Sequence[Trial]) -> list[Measure]:
    """The errors and the travel are medians over the plants that ran away under neither."""
    failing = [sum(bool(trial.failure) for trial in trials) for trials in (own, pid)]
    measures = [Measure("failing plants", failing[0], failing[1], share=0.0)]
    pairs = [pair for pair in zip(own, pid, strict=True) if all(trial.error is not None for trial in pair)]
    for field, name, summary in (
        ("reference_error", "RMS error before the disturbance", np.median),
        ("disturbance_error", "RMS error after the disturbance", np.median),
        ("moving_error", "RMS error under a moving disturbance", np.median),
        ("travel", "travel per sample", np.median),
        ("over", "most beyond a limit", np.max),
    ):
        figures = [[getattr(trial, field) for trial in pair] for pair in pairs]
        if known := [both for both in figures if None not in both]:
            ours, theirs = (100 * summary(known, axis=0)).tolist()
            measures.append(Measure(name, ours, theirs, "%", _NEGLIGIBLE))
    return measures

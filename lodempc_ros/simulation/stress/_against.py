"""The same trials under a PID: the same plants, noise, disturbances and durations."""

from collections.abc import Sequence

import numpy as np

from .._against import Measure
from ._trials import Trial

_NEGLIGIBLE = 0.01  # per cent of a range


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

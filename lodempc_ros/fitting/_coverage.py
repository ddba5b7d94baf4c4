"""Says how much of the rig a step test has seen: of each signal's range, and of each response."""

import numpy as np

from ..config._numbers import plain_duration
from ..config._signal import Signal
from ..logs._log import Log
from ._fitted_model import FittedModel
from ._readings import changes
from .paths._excitation import plateaus
from .paths._paths import UNIT_STEP, Path

_MOST = 0.9  # of a response


def describe_coverage(model: FittedModel, log: Log) -> list[str]:
    """A sentence for each input, each sensor and each path from an input. The log has the rig file's names."""
    config = model.config
    sentences = [_range(signal, log) for signal in (*config.inputs, *config.sensors)]
    for source in config.inputs:
        steps = changes(log.times, log.columns[source.name])
        starts, ends, _ = plateaus(steps, float(log.times[-1]), log.interval())
        holds = (ends - starts)[(starts > 0) & (ends > starts)].tolist()
        for sensor in config.sensors:
            if holds and (path := model.paths.get((sensor.name, source.name))):
                sentences.append(f"{source.label} to {sensor.label}: {_responses(path, holds)}.")
    return sentences


def _range(signal: Signal, log: Log) -> str:
    values = log.columns.get(f"{signal.name}.measured", log.columns[signal.name])
    if not np.isfinite(values).any():
        return f"{signal.label} gave no reading."
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    share = (signal.clip(high) - signal.clip(low)) / signal.span
    seen = f"from {signal.describe(low)} to {signal.describe(high)}"
    return f"{signal.label} went {seen}, which is {100 * share:.0f} % of its range."


def _responses(path: Path, holds: list[float]) -> str:
    longest = f"the longest step was watched for {plain_duration(max(holds))}"
    if path.integrates:
        return f"{longest}. The model never settles, and the log cannot show whether the rig would do so later"
    left = np.abs(1 - path.response(UNIT_STEP, np.array(holds)) / path.gain)
    shares = np.maximum(1 - left, 0.0)
    return (
        f"{longest}, which shows {100 * shares[np.argmax(holds)]:.0f} % of the model's response. "
        f"Steps that show {100 * _MOST:.0f} % or more: {np.count_nonzero(shares >= _MOST)} of {len(holds)}"
    )

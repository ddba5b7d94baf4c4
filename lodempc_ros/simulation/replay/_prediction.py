"""How well a log's readings were predicted, and whether that is enough to believe a simulation."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ._samples import Samples
from ._shadow import Shadow, last_readings

# Of the naive forecast's error over the span. On noise alone, any filter reaches 1 / √2, which shows nothing.
_CONFIRMED = 0.6
_LEAST_SPANS = 3
_ROUNDING = 1e-6  # of a sensor's range


@dataclass(frozen=True)
class Errors:
    """Root mean squares over the same `count` readings. The naive forecast is that the reading stays as it is."""

    rmse: float
    naive_rmse: float
    count: int
    ratio: float


def prediction_errors(samples: Samples, shadow: Shadow) -> tuple[dict[str, Errors], dict[str, Errors]]:
    """One step ahead and over the span, for each sensor that has any such prediction."""
    before = np.roll(last_readings(samples, shadow.readings), 1, axis=0)
    before[samples.starts] = np.nan
    return (
        _errors(samples, shadow, shadow.predictions, before),
        _errors(samples, shadow, shadow.forecasts, shadow.naive_forecasts),
    )


def _errors(samples: Samples, shadow: Shadow, predicted: Array, naive: Array) -> dict[str, Errors]:
    errors = {}
    for i, (name, column) in enumerate(zip(shadow.sensors, shadow.columns, strict=True)):
        both = np.column_stack([predicted[:, i], naive[:, i]]) - shadow.readings[:, i, None]
        if len(both := both[np.isfinite(both).all(axis=1)]):
            ours, theirs = np.sqrt(np.mean(both**2, axis=0)).tolist()
            least = _ROUNDING * samples.config.sensors[column].span
            errors[name] = Errors(ours, theirs, len(both), max(ours, least) / max(theirs, least))
    return errors


def why_no_simulation(shadow: Shadow, over_span: Mapping[str, Errors]) -> str:
    """Empty if there may be one."""
    return next(_findings(shadow, over_span, 1.0), "")


def doubts_about_the_model(shadow: Shadow, over_span: Mapping[str, Errors]) -> Iterator[str]:
    return _findings(shadow, over_span, _CONFIRMED)


def _findings(shadow: Shadow, over_span: Mapping[str, Errors], greatest_ratio: float) -> Iterator[str]:
    """On the referenced sensors, or on all if no referenced signal has one."""
    for name in [name for name in shadow.sensors if name in shadow.wanted] or shadow.sensors:
        rows = np.flatnonzero(np.isfinite(shadow.forecasts[:, shadow.sensors.index(name)]))
        if name not in over_span or np.ptp(rows) < (_LEAST_SPANS - 1) * shadow.span:
            yield f"The log is too short to test the model: it needs readings of {name} over {_LEAST_SPANS} spans."
        elif (ratio := over_span[name].ratio) > greatest_ratio:
            yield (
                f"The log does not confirm the model: over the span, its error for {name} is {ratio:.2f} times the "
                "naive forecast's. Either the model is wrong, or the setpoint has moved too little to show."
            )

"""Scores a fitted model on readings that it has not seen."""

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._numbers import plain_number
from ._experiment import Experiment, FreeRun
from ._fitted_model import FittedModel
from ._search import search, with_best_past
from .routine._granger import EVIDENCE

_WARM_UP = 0.05  # the share of a validation log that sets its initial state
_MANY_TIMES = 3.0
_MATERIAL = 0.1  # of a sensor's range in the fitted log


def validate(fitted: Config, experiment: Experiment) -> FreeRun:
    """Of a fitted rig on another log. Only its start is fitted, to the first rows."""
    experiment.take_model(fitted)
    states = experiment.first_guesses()
    rows = np.arange(len(experiment.readings))
    since_start = rows - experiment.starts[np.searchsorted(experiment.starts, rows, "right") - 1]
    used = np.isfinite(experiment.readings) & (since_start < max(10, _WARM_UP * len(rows)))[:, None]

    def residuals(point: Array) -> Array:
        return np.append(experiment.residuals(point.reshape(states.shape), used), 1e-3 * (point - states.ravel()))

    best = with_best_past(experiment, lambda: search(residuals, states.ravel()), timing=False)
    return experiment.with_predictions(experiment.free_run(best.x.reshape(states.shape)))


def doubts(model: FittedModel) -> list[str]:
    """What the validation speaks against, or cannot confirm.

    In closed loop, the controller's inverse has a good free run on any log of that controller. But it predicts no
    better than the readings' own past does.
    """
    found, where = [], "on the validation log" if model.validation else "on steps that were left out of the fit"
    labels = {sensor.name: sensor.label for sensor in model.config.sensors}
    for name, error in model.validation_rmse.items():
        fitted = model.run.rmse.get(name, np.inf)
        if error > max(_MANY_TIMES * fitted, _MATERIAL * model.run.spans.get(name, 0.0)):
            found.append(
                f"the error of {labels[name]} is {plain_number(error, 3)} {where}, but {plain_number(fitted, 3)} "
                "where it was fitted. The model may hold only for those readings"
            )
    for name, comparison in model.validation.predictions.items() if model.validation else ():
        if comparison.odds < EVIDENCE:
            found.append(
                f"the validation log does not confirm the model, which predicts {labels[name]} no better than its own "
                "past does. In closed loop, that log needs changes of the setpoint"
            )
    return found

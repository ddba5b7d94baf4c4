"""The controller in shadow along a log: what it predicted, learnt, distrusted and would have commanded."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Array
from ...control._internal import InternalController
from ...control._status import NO_DATA, OK, SENSOR_FAULT
from ...diagnosis._validation import is_suspect
from ...estimation._estimator import Estimator
from ...estimation._report import Learnt, describe_faults, learnt_numbers
from ._following import Follower
from ._samples import Samples

_MOST_FORECASTS = 2000
_MOST_FORECAST_SAMPLES = 200_000  # of all forecasts together
_MOST_RECORDS = 1000  # of what has been learnt


@dataclass(frozen=True)
class Check:
    """A sensor check that fired, from the sample `first` to the sample `last`. `status` is the controller's name."""

    sensor: str
    status: str
    detail: str
    first: int
    last: int


@dataclass(frozen=True)
class Shadow:
    """The arrays have a row for each sample. The sensors are those of the states and outputs.

    Attributes:
        span: in samples, how far ahead the forecasts look.
        sensors, columns: their names, and their columns in the samples' readings.
        readings: those that the checks have accepted; else NaN.
        predictions: of each reading, from the sample before.
        forecasts, naive_forecasts: of some readings, from a span before; and the last reading at that time.
        advice: the commands.
        wanted: by referenced signal, the lowest and the highest value wanted.
        is_blind: whether a check has stopped control, or is about to, for a reading that has stood still since.
        states, loads: the filter's states and disturbances, and the loads as it knew them, in ranges.
        learnt_at, numbers: some samples, and by key what had been learnt by each of them.
        best_known: an estimator that has the model as it was when its numbers were least uncertain.
    """

    span: int
    sensors: list[str]
    columns: list[int]
    readings: Array
    predictions: Array
    forecasts: Array
    naive_forecasts: Array
    advice: Array
    wanted: dict[str, Array]
    checks: list[Check]
    is_blind: Array
    states: Array
    loads: Array
    learnt_at: list[int]
    numbers: dict[str, Array]
    learnt: Learnt
    best_known: Estimator


def run_in_shadow(samples: Samples, seconds_ahead: float | None, on_sample: Callable[[], object]) -> Shadow:
    """By default, the forecasts look as far ahead as an input needs to act: its dead time and the travel time."""
    config, count, follower = samples.config, len(samples.times), Follower(samples)
    controller, spare = follower.controller, InternalController(config).parts.estimator
    model, q = spare.model, len(spare.predictions)
    seconds_ahead = seconds_ahead or controller.travel_time + float(model.tap_delay[: model.m].max())
    span = max(round(seconds_ahead / config.sample_time), 1)
    names = [model.names[index] for index in spare.signals]
    columns = [[sensor.name for sensor in config.sensors].index(name) for name in names]
    reach = span + int(spare.validation.periods[:q].max())
    forecast_every = math.ceil(max(count / _MOST_FORECASTS, count * reach / _MOST_FORECAST_SAMPLES, span / 4))
    record_every = math.ceil(count / _MOST_RECORDS)

    readings, predictions = samples.readings[:, columns[:q]], np.zeros((count, q))
    advice, is_blind = np.zeros((count, model.m)), np.zeros(count, dtype=bool)
    states, loads = np.zeros((count, spare.filter.core)), np.zeros((count, model.l))
    wanted, forecasts, numbers = dict[str, Array](), dict[int, Array](), dict[int, dict[str, float]]()
    checks, best, least_uncertainty = _Checks(span), spare.save(), math.inf
    for stretch in samples.stretches:
        for k in stretch:
            follower.prepare(k)
            step = follower.watch(samples.readings[k])
            estimator = controller.parts.estimator
            predictions[k], advice[k] = estimator.predictions, list(step.command.values())
            states[k] = estimator.filter.mean[: states.shape[1]]
            loads[k] = estimator.present[model.n + model.m : model.first_output]
            _note_wanted(controller, wanted, k, count)
            if step.status != OK:
                is_blind[k] = step.status in (NO_DATA, SENSOR_FAULT)
                checks.note(estimator, k)
                validation = estimator.validation
                readings[k, [bool(is_suspect(validation, i) or validation.faults[i]) for i in range(q)]] = np.nan
            if k % forecast_every == 0 and k + span < stretch.stop and not is_blind[k]:
                spare.restore(estimator.save())
                forecasts[k] = _forecast(spare, samples, columns[q:], range(k, min(k + reach, stretch.stop - 1)))
            if k % record_every == 0 or k == count - 1:
                numbers[k] = learnt_numbers(estimator)
                if (uncertainty := float(np.trace(estimator.learning.covariance))) < least_uncertainty:
                    best, least_uncertainty = estimator.save(), uncertainty
            on_sample()
    spare.restore(best)
    for check in checks.found:
        if check.status == SENSOR_FAULT and is_blind[check.first]:
            column = samples.readings[: check.first + 1, columns[names.index(check.sensor)]]
            is_blind[_last_change(column) : check.first] = True
    low, size = model.low[spare.signals[:q]], model.span[spare.signals[:q]]
    ahead, naive = _at_readings(samples, readings, {k: low + size * each for k, each in forecasts.items()}, span)
    return Shadow(
        span=span,
        sensors=names[:q],
        columns=columns[:q],
        readings=readings,
        predictions=low + size * predictions,
        forecasts=ahead,
        naive_forecasts=naive,
        advice=advice,
        wanted=wanted | samples.setpoints,
        checks=checks.found,
        is_blind=is_blind,
        states=states,
        loads=loads,
        learnt_at=list(numbers),
        numbers={key: np.array([each[key] for each in numbers.values()]) for key in numbers[0]},
        learnt=controller.learnt(),
        best_known=spare,
    )


def last_readings(samples: Samples, readings: Array) -> Array:
    """At each sample, each sensor's latest reading since the last gap."""
    counts = np.arange(len(readings))[:, None]
    is_kept = np.isfinite(readings) | np.isin(counts, samples.starts)
    return np.take_along_axis(readings, np.maximum.accumulate(np.where(is_kept, counts, 0)), axis=0)


def _last_change(readings: Array) -> int:
    """The first sample from which all readings are the same as the last."""
    rows = np.flatnonzero(np.isfinite(readings))
    return int(rows[np.flatnonzero(np.diff(readings[rows], prepend=np.nan))[-1]])


def _note_wanted(controller: InternalController, wanted: dict[str, Array], k: int, count: int) -> None:
    for name, setpoint in controller.whole_schedule.references.at(controller.last_time).items():
        if name not in wanted:
            wanted[name] = np.full((count, 2), np.nan)
        wanted[name][k] = setpoint


def _forecast(estimator: Estimator, samples: Samples, load_columns: list[int], through: range) -> Array:
    """The predictions for the sample after each of these, with the log's inputs and loads, but no other reading."""
    model, predictions = estimator.model, np.zeros((len(through), len(estimator.predictions)))
    inputs = slice(model.n, model.n + model.m)
    applied = (samples.inputs[through] - model.low[inputs]) / model.span[inputs]
    readings = np.full((len(through), len(model.names)), np.nan)
    readings[:, inputs.stop : model.first_output] = samples.readings[through.start + 1 : through.stop + 1, load_columns]
    for row in range(len(through)):
        estimator.applied[:], estimator.readings[:] = applied[row], readings[row]
        estimator.update()
        predictions[row] = estimator.predictions
    return predictions


def _at_readings(samples: Samples, readings: Array, forecasts: dict[int, Array], span: int) -> tuple[Array, Array]:
    """Each forecast, and the naive one from the same sample, at the first reading that is at least a span later."""
    ahead, naive = np.full((2, *readings.shape), np.nan)
    last = last_readings(samples, readings)
    for k, predictions in forecasts.items():
        for i, column in enumerate(readings[k + span : k + 1 + len(predictions)].T):
            for later in span + np.flatnonzero(np.isfinite(column))[:1]:
                ahead[k + later, i], naive[k + later, i] = predictions[later - 1, i], last[k, i]
    return ahead, naive


class _Checks:
    """A check that fires again within `pause` samples counts as having gone on."""

    def __init__(self, pause: int) -> None:
        self.found, self._pause, self._latest = list[Check](), pause, dict[tuple[str, str], int]()

    def note(self, estimator: Estimator, k: int) -> None:
        names = [estimator.model.names[index] for index in estimator.signals]
        for sensor, detail in describe_faults(estimator).items():
            validation, i = estimator.validation, names.index(sensor)
            if math.isinf(validation.silence[i]) and k < validation.timeouts[i]:
                continue  # the log has begun just before its first reading
            status = SENSOR_FAULT if validation.faults[i] else NO_DATA
            place = self._latest.get((sensor, status))
            if place is not None and k - self.found[place].last <= self._pause:
                self.found[place] = replace(self.found[place], last=k)
            else:
                self._latest[sensor, status] = len(self.found)
                self.found.append(Check(sensor, status, detail, k, k))

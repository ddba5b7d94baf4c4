"""A log as the controller would have met it: one sample after the other, and none where nothing was recorded."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import InputError
from ...config._keys.controller import data_timeout
from ...config._numbers import plain_duration, plain_number
from ...config._signal import Sensor, Signal
from ...logs._log import OUTAGE, Log
from .._loop import MAX_SAMPLES

_SLACK = 1e-6  # of a sample
_FAR_OUTSIDE = 2.0  # ranges beyond an input's limits. Such a value is a code for "bad", or in another unit.


@dataclass(frozen=True)
class Samples:
    """The arrays have a row for each sample.

    Attributes:
        config: the rig file, with its sensors as slow as they are in the log.
        numbers: how many sample times have passed since the first, which counts those in the gaps too.
        times: in the log.
        starts: the first sample, and each one after a gap.
        readings: by entry of `config.sensors`. NaN where there is none.
        inputs: the mean of each input from that sample to the next.
        logged_inputs: each input's times and values, as they stand in the log.
        setpoints: by signal, the lowest and the highest value wanted. NaN before the log has any.
    """

    config: Config
    numbers: Array
    times: Array
    starts: Array
    readings: Array
    inputs: Array
    logged_inputs: list[tuple[Array, Array]]
    setpoints: dict[str, Array]

    @property
    def stretches(self) -> list[range]:
        return [range(*ends) for ends in zip(self.starts, [*self.starts[1:], len(self.times)], strict=True)]


def sample(config: Config, log: Log, held: Mapping[str, float], with_setpoint: Collection[str]) -> Samples:
    """What has to be assumed is added to the log's notes. `held` has the inputs and loads that the log lacks."""
    _require_columns(config, log, held)
    h, logged = config.sample_time, [s for s in (*config.sensors, *config.inputs) if s.name not in held]
    series = {signal.name: _series(log, signal) for signal in logged}
    rows = np.unique(np.concatenate([times for times, _ in series.values()]))
    inputs = [series.get(s.name) or (rows[:1], np.array([held[s.name]])) for s in config.inputs]
    for signal, (_, values) in zip(config.inputs, inputs, strict=True):
        _check_range(log, signal, values)
    begins, ends, longest_step = _recorded(rows, [times for times, _ in inputs], h)
    counts = np.floor((ends - begins) / h + _SLACK).astype(int) + 1
    _check_count(log, int(counts.sum()), h)
    if len(begins) > 1:
        lost = plain_duration(float((begins[1:] - ends[:-1]).sum()))
        log.notes.append(f"{len(begins) - 1} gap(s) of {lost} in all were skipped, and the state was estimated anew")
    steps = np.concatenate([np.arange(count) for count in counts])
    times = np.repeat(begins, counts) + h * steps
    numbers = np.repeat(np.round((begins - begins[0]) / h).astype(int), counts) + steps
    readings = [
        np.full(len(times), held[s.name]) if s.name in held else _readings(config, s, *series[s.name], times)
        for s in config.sensors
    ]
    in_force = np.maximum(np.searchsorted(log.times, times + _SLACK * h, "right") - 1, 0)
    return Samples(
        config=_as_slow_as_the_log(config, log, readings, longest_step),
        numbers=numbers,
        times=times,
        starts=np.flatnonzero(steps == 0),
        readings=np.column_stack(readings),
        inputs=np.column_stack([_means(*each, times, h) for each in inputs]),
        logged_inputs=inputs,
        setpoints={name: np.column_stack(log.band(name))[in_force] for name in with_setpoint},
    )


def _column(log: Log, signal: Signal) -> str:
    """A simulated run has the truth under the signal's name, and beside it what the sensor read."""
    return f"{signal.name}.measured" if f"{signal.name}.measured" in log.columns else signal.name


def _require_columns(config: Config, log: Log, held: Collection[str]) -> None:
    for signal in (*config.sensors, *config.inputs):
        if signal.name not in held and log.constant(_column(log, signal)) is None:
            if signal in (*config.inputs, *config.loads):
                other = f"give its constant value with --hold {signal.name}=VALUE"
            else:
                other = f"do without it by --set {signal.key}.measured=false"
            remedy = f"Name its column with --column {signal.name}=HEADER, or {other}."
            raise InputError(f"{log.source}: has no values of {signal.name}. {remedy}")


def _series(log: Log, signal: Signal) -> tuple[Array, Array]:
    values = log.columns[_column(log, signal)]
    return log.times[np.isfinite(values)], values[np.isfinite(values)]


def _check_range(log: Log, signal: Signal, values: Array) -> None:
    excess = np.maximum(values - signal.max, signal.min - values) / signal.span
    worst, limits = values[excess.argmax()], f"its range, {signal.min:g} to {signal.max:g}"
    if excess.max() > _FAR_OUTSIDE:
        rows = np.flatnonzero(log.columns.get(signal.name, np.zeros(0)) == worst)
        place = f" at {log.place(rows[0])}" if len(rows) else ""
        problem = f"{signal.name} = {worst:g}{place} is far outside {limits}"
        raise InputError(f"{log.source}: {problem}. Check the unit, or blank the cell.")
    if count := np.count_nonzero(excess > _SLACK):
        log.notes.append(
            f"{signal.name} is outside {limits}, in {count} row(s), as far as {worst:g}. "
            "The estimator was told these values, but our own commands keep to the range"
        )


def _check_count(log: Log, count: int, h: float) -> None:
    if count > MAX_SAMPLES:
        remedy = f"Split the log, or lengthen the sample time with --set controller.sample_time={log.interval():g}."
        raise InputError(f"{log.source}: has {count} samples of {h:g} s; the limit is {MAX_SAMPLES}. {remedy}")
    if count < 2:
        raise InputError(f"{log.source}: is shorter than one sample of {h:g} s. Check --time-unit.")


def _recorded(rows: Array, inputs: list[Array], h: float) -> tuple[Array, Array, float]:
    """When each stretch without a gap begins and ends, and the longest time between two rows within them.

    An input that stands in most rows is unknown where it does not. Any other is written only when it changes.
    """
    longest = OUTAGE * max(float(np.median(np.diff(rows))) if len(rows) > 1 else 0.0, h) * (1 + _SLACK)
    is_known = np.ones(len(rows), dtype=bool)
    for times in inputs:
        last = np.searchsorted(times, rows, "right") - 1
        is_known &= last >= 0
        if len(times) > len(rows) / 2:
            is_known &= (np.diff(times, append=rows[-1])[last] <= longest) | (times[last] == rows)
    rows = rows[is_known] if is_known.any() else rows[:1]
    steps = np.diff(rows)
    gaps = np.flatnonzero(steps > longest)
    return rows[np.append(0, gaps + 1)], rows[np.append(gaps, -1)], float(steps[steps <= longest].max(initial=0.0))


def _readings(config: Config, sensor: Sensor, times: Array, values: Array, at: Array) -> Array:
    """Each sample has the nearest reading within half a sample. A load that is written less often holds in between."""
    h, interval = config.sample_time, float(np.median(np.diff(times))) if len(times) > 1 else math.inf
    if sensor.period > 1.5 * interval:  # a logger repeats a slow sensor's last reading
        is_new = np.diff(values, prepend=np.nan) != 0
        age = times - np.maximum.accumulate(np.where(is_new, times, -np.inf))
        is_new |= np.diff(np.floor(age / sensor.period + _SLACK), prepend=0.0) > 0
        times, values = times[is_new], values[is_new]
    nearest = np.searchsorted((times[:-1] + times[1:]) / 2, at - _SLACK * h)
    offset = (times[nearest] - at) / h
    readings = np.where((offset > _SLACK - 0.5) & (offset <= 0.5 + _SLACK), values[nearest], np.nan)
    if sensor in config.loads and np.isfinite(readings).mean() <= 0.5:
        return np.asarray(values[np.maximum(np.searchsorted(times, at + _SLACK * h, "right") - 1, 0)])
    return readings


def _means(times: Array, values: Array, at: Array, h: float) -> Array:
    """Of a signal that holds each value until the next, over the `h` seconds from each of the times `at`."""
    integral = np.append(0.0, np.cumsum(values[:-1] * np.diff(times)))
    first = np.maximum(np.searchsorted(times, at + _SLACK * h, "right") - 1, 0)
    last = np.maximum(np.searchsorted(times, at + (1 - _SLACK) * h, "right") - 1, 0)
    total = integral[last] - integral[first] + values[last] * (at + h - times[last])
    total -= values[first] * (at - times[first])
    return np.where(first == last, values[first], total / h)


def _as_slow_as_the_log(config: Config, log: Log, readings: list[Array], longest_step: float) -> Config:
    """So that no sensor counts as silent only because the log has no row."""
    h, changes = config.sample_time, {}
    for sensor, column in zip(config.sensors, readings, strict=True):
        steps = np.diff(np.flatnonzero(np.isfinite(column)))
        period = h * math.floor(np.median(steps)) if len(steps) else 0.0
        if period > max(sensor.period, h) * (1 + _SLACK) and not sensor.report_on_change:
            changes[f"{sensor.key}.period"] = period
            log.notes.append(
                f"{sensor.name} is logged only about every {plain_number(period, 4)} s, "
                f"so the controller reads it that seldom, although its sample time is {h:g} s. "
                "Any moves of the inputs between the rows are missing from the log's travel"
            )
    if longest_step > data_timeout(config):
        changes["controller.data_timeout"] = longest_step + h
    return config.replace(changes) if changes else config

"""The unknowns of a fit of a rig's equations, and the errors of a simulation with them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import ConfigError
from ..logs.drawing._learnt_curve import LearntCurve
from ..model._system import read_system
from ._curves import Posterior, Table, split_by_table
from ._experiment import Experiment, FreeRun
from ._fitted_model import Rival
from ._noise_model import Noise
from ._statistics import INDEPENDENT, correlation_time
from ._tables import summarise, table_arguments, table_constants
from .routine._load import disturbance_keys

_ANCHOR = 1e-5  # a pull to the guess, which only decides what the data leave open
_TIE = 10.0  # the pull of a start that is known: that of a hundred readings
_SCATTER = 0.4  # of the further starts around the guess, as a logarithm
_DELAY_UNIT = 0.05  # of the log's duration
_PRECISION = 1e-4  # of a sensor's range: smaller errors are not told apart
_FURTHEST_RIVAL = 3.0  # in the units of a point. Beyond that, the linearisation says nothing.


class Problem:
    """A point is the constants and dead times, then the scaled state at each start, then any free tables' deviations.

    A constant is on a logarithmic scale around its guess, and so keeps its sign, unless that is 0. A `delay` is linear.
    """

    def __init__(self, experiment: Experiment, keys: Mapping[str, str], progress: Callable[[], object]) -> None:
        self.experiment, self.keys, self._progress = experiment, keys, progress
        config, self.count = experiment.config, len(keys)
        self.guesses = np.array([config[key] for key in keys.values()], dtype=float)
        self.delays = np.array([name not in config.constants for name in keys], dtype=bool)
        self.linear = self.delays | (self.guesses == 0)
        self.units = np.where(self.delays, _DELAY_UNIT * experiment.log.times[-1], 1.0)
        self.timing = [name for name, key in keys.items() if name not in config.constants or _moves_taps(config, key)]
        self._floors = np.full(self.count, -np.inf)
        self._timed: dict[str, float] = {}
        self._tables: Sequence[Table] = ()
        states = experiment.first_guesses()
        self.origin, self.used = np.append(np.zeros(self.count), states), np.isfinite(experiment.readings)
        hidden = ~self.used.any(axis=0)[: len(config.states)]
        self._hidden = np.append(np.zeros(self.count), np.tile(hidden, len(states)))
        self._anchors = np.full(len(self.origin), _ANCHOR)
        self._noises: dict[str, Noise] = {}  # by sensor of a routine record
        columns, names = np.nonzero(self.used)[1], [sensor.name for sensor in experiment.watched]
        self._rows = {name: columns == names.index(name) for name in experiment.records}  # which errors are its own

    def values(self, point: Array) -> dict[str, float]:
        moves = point[: self.count]
        values = np.where(
            self.linear, self.guesses + self.units * moves, self.guesses * np.exp(np.clip(moves, -30, 30))
        )
        values = np.maximum(values, self._floors)
        return dict(zip(self.keys, np.where(self.delays, np.abs(values), values).tolist(), strict=True))

    def adopt(self, point: Array) -> Array:
        """Give the model the point's values, and return its states. Raises ConfigError for an impossible dead time."""
        values = self.values(point)
        if (timed := {self.keys[name]: values[name] for name in self.timing}) != self._timed:
            self.experiment.retime(timed)
            self._timed = timed
        for table, own in zip(self._tables, self.table_values(point), strict=True):
            values |= table_constants(table, own)
        self.experiment.model.set_constants(values)
        return point[self.count : len(self.origin)].reshape(len(self.experiment.starts), -1)

    def search_linearly(self, units: Mapping[str, float]) -> None:
        """Let these constants change their sign. Each comes with the size of a large change."""
        for index, name in enumerate(self.keys):
            if name in units:
                self.linear[index], self.units[index] = True, units[name]

    def keep_above(self, floors: Mapping[str, float]) -> None:
        self._floors = np.array([floors.get(name, -np.inf) for name in self.keys])

    def tie_start(self) -> None:
        """Search from the states that the file gives, and keep the measured ones near there."""
        model = self.experiment.model
        self.origin[self.count :] = model.scale(model.initial[: model.n])
        self._anchors[self.count :] = np.where(self._hidden[self.count :], _ANCHOR, _TIE)

    def free_tables(self, tables: Sequence[Table]) -> None:
        self.experiment.free_tables(tables)
        self._tables, self._timed = tables, {}

    def table_arguments(self, name: str, point: Array) -> Array:
        experiment, values = self.experiment, self.values(point)
        signals = experiment.signals(experiment.simulate(self.adopt(point)))
        return table_arguments(experiment.config.replace({self.keys[n]: v for n, v in values.items()}), name, signals)

    def solution(self, posterior: Posterior) -> tuple[dict[str, Any], dict[str, LearntCurve], FreeRun]:
        """The values for the rig file by key, its tables as they will be written, and the free run with those."""
        point, curves = posterior.point[: len(self.origin)], {}
        parts = zip(self._tables, self.table_values(posterior.point), posterior.standard_errors(), strict=True)
        for table, heights, errors in parts:
            curve = summarise(table, heights, errors, self.table_arguments(table.name, posterior.point))
            # A written curve passes by the points of rounded corners, so it does not tell their values.
            written = heights if table.rounding else np.interp(table.x, curve.x, curve.y)
            deviations = (written - table.guess) / table.scale
            point, curves[table.name] = np.append(point, deviations[table.free]), curve
        values, run = self._rig_values(point, curves), self.experiment.free_run(self.adopt(point))
        return values | self.experiment.noise_keys(run), curves, run

    def rivals(self, posterior: Posterior, rig: Mapping[str, Any], name: str, objection: str) -> Iterator[Rival]:
        """That rig with one constant larger and smaller by two standard errors. The other unknowns follow suit."""
        for deviations in (2.0, -2.0):
            move = posterior.move(list(self.keys).index(name), deviations)
            if np.abs(move[: self.count]).max() < _FURTHEST_RIVAL:
                moved = self._rig_values(posterior.point + move, {})
                yield Rival({key: moved.get(key, value) for key, value in rig.items()}, objection)

    def standard_errors(self, point: Array, deviations: Array) -> dict[str, float | None]:
        """In the constants' own units, from those of the point. None is unbounded."""
        sizes = np.where(self.linear, self.units, np.abs(list(self.values(point).values())))
        errors = zip(self.keys, (deviations[: self.count] * sizes).tolist(), strict=True)
        return {name: error if math.isfinite(error) else None for name, error in errors}

    def by_row(self, residuals: Array) -> Array:
        """The errors among them in the shape of the readings, with 0 where there is none."""
        table = np.zeros(self.used.shape)
        table[self.used] = residuals[: self.used.sum()]
        return table

    def variance(self, residuals: Array, fewest: int = INDEPENDENT[0]) -> float:
        """The spectral density of the errors at low frequencies: their variance × how many rows count as one."""
        table = self.by_row(residuals)
        return float(np.sum(table**2) / self.used.sum()) * correlation_time(table, fewest=fewest) + _PRECISION**2

    def table_values(self, point: Array) -> list[Array]:
        return [table.values(d) for table, d in zip(self._tables, split_by_table(point, self._tables), strict=True)]

    def errors(self, point: Array) -> Array:
        """Of the free run, weighted."""
        self._progress()
        try:
            return self.experiment.residuals(self.adopt(point), self.used)
        except ConfigError:
            return np.full(self.used.sum(), 100.0)

    def residuals(self, point: Array) -> Array:
        own, errors = point[: len(self.origin)], self.errors(point)
        outside = (own - np.clip(own, 0.0, 1.0)) * self._hidden  # a hidden state starts within its limits
        for name, noise in self._noises.items():
            rows = self._rows[name]
            errors[rows] = self.experiment.records[name].innovations(noise, errors[rows])
        return np.append(errors, self._anchors * (own - self.origin) + 10.0 * outside)

    def fit_noise(self, point: Array) -> None:
        """From now on, a routine record's residuals are the innovations, with noise models that suit this point."""
        if records := self.experiment.records:
            errors = self.errors(point)
            self._noises = {name: record.fit_noise(errors[self._rows[name]]) for name, record in records.items()}

    def disturbance(self, point: Array) -> dict[str, float]:
        """The keys that start the controller with the load of a routine record."""
        errors, records = self.errors(point), self.experiment.records
        lag = self.experiment.slowest_lag()
        return disturbance_keys([(record, errors[self._rows[name]], lag) for name, record in records.items()])

    def starts(self, count: int) -> Iterator[Array]:
        """The guess, and seeded points around it. Their dead times are those at which the shapes agree best."""
        yield self.origin
        centre = self.origin.copy()
        for index in np.flatnonzero(self.delays) if count > 1 else ():
            trials = np.tile(centre, (40, 1))
            seconds = np.geomspace(self.experiment.log.interval(), self.experiment.log.times[-1] / 2, len(trials))
            trials[:, index] = (seconds - self.guesses[index]) / self.units[index]
            centre = max(trials, key=self._likeness)
        random = np.random.default_rng(0)
        scatter = _SCATTER * np.append(~self.linear, np.zeros(len(centre) - self.count))
        for draw in random.standard_normal((count, len(centre)))[1:]:
            yield centre + scatter * draw

    def unexplained(self, point: Array) -> float:
        """The largest share of a sensor's spread, beyond its noise, that the simulation misses.

        Where a logged setpoint has moved the loop, that is a load, and does not count.
        """
        run = self.experiment.free_run(self.adopt(point))
        readings, records = self.experiment.by_sensor(self.experiment.readings), self.experiment.records
        spreads = {name: float(np.std(each)) for name, each in readings.items()}
        spreads |= {name: 0.0 for name, record in records.items() if record.excitation == "setpoint"}
        return max(((run.rmse[y] - 2 * run.noise[y]) / spread for y, spread in spreads.items() if spread), default=0.0)

    def _rig_values(self, point: Array, curves: Mapping[str, LearntCurve]) -> dict[str, Any]:
        """By key. A table that is not among the curves keeps all its points."""
        model, states = self.experiment.model, self.experiment.config.states
        numbers = {self.keys[name]: value for name, value in self.values(point).items()}
        initial = model.unscale(point[self.count : self.count + model.n]).tolist()
        numbers |= {f"{state.key}.initial": value for state, value in zip(states, initial, strict=True)}
        values: dict[str, Any] = {key: float(f"{value:.7g}") for key, value in numbers.items()}
        for table, heights in zip(self._tables, self.table_values(point), strict=True):
            curve = curves.get(table.name)
            x, y = (curve.x, curve.y) if curve else (each.tolist() for each in table.polyline(heights))
            values |= {f"system.tables.{table.name}.x": tuple(x), f"system.tables.{table.name}.y": tuple(y)}
        return values

    def _likeness(self, point: Array) -> float:
        """How well simulation and readings correlate, which a wrong gain or offset does not spoil."""
        try:
            states = self.adopt(point)
        except ConfigError:
            return -math.inf
        pairs = zip(self.experiment.simulate(states).T, self.experiment.readings.T, self.used.T, strict=True)
        with np.errstate(all="ignore"):
            return float(np.nansum([np.corrcoef(a[rows], b[rows])[0, 1] for a, b, rows in pairs if rows.sum() > 2]))


def _moves_taps(config: Config, key: str) -> bool:
    """Whether a constant stands in the seconds of a `delay()`."""
    try:
        return read_system(config.replace({key: 1.001 * config[key] or 1e-3})).taps() != read_system(config).taps()
    except ConfigError:  # it is a limit too, which cannot move that way
        return False

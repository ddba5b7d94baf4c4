"""A log and a rig file, joined so that the rig's equations can be run on the log's inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from .._types import Array
from ..config._config import Config
from ..config._errors import InputError
from ..config._signal import Sensor, Signal
from ..logs._log import OUTAGE, Log
from ..logs.judging._response import noise_level
from ..model._integrator import TOLERANCE, Integrator
from ..model._model import Model
from ._curves import Table
from ._readings import changes, readings, rows_after_gaps, saturation, spread_rows
from ._statistics import rms
from ._tables import system_with_free_tables
from .routine._feedback import is_closed_loop
from .routine._granger import Comparison, with_model
from .routine._record import Record, log_of_records, routine_record

_MOST_RESTARTS = 10
_MOST_READINGS = 100_000  # of each sensor


@dataclass(frozen=True)
class FreeRun:
    """A simulation at a log's times. Each sensor that was read has its errors, and the range of its readings.

    Attributes:
        predictions: for each sensor of a routine record, one reading ahead, without the model and with it.
    """

    log: Log
    simulated: dict[str, Array]
    errors: dict[str, Array]
    spans: dict[str, float]
    predictions: dict[str, Comparison] = field(default_factory=dict)

    @property
    def rmse(self) -> dict[str, float]:
        return {name: rms(errors) for name, errors in self.errors.items()}

    @property
    def noise(self) -> dict[str, float]:
        return {name: noise_level(errors) for name, errors in self.errors.items()}


class Experiment:
    """Held inputs and loads with their dead times, and readings where there are any.

    Attributes:
        log: the rows that are fitted.
        watched: the states and then the outputs, which are the columns of `readings` and of a simulation.
        assumed: the inputs and loads that neither the log nor `held` gives, and which stay at their `initial`.
        starts: the rows at which the state is unknown.
        from_initial: whether the inputs were at their `initial` before the log began, rather than as in its first row.
        records: by sensor, if this is what was kept of a routine record.
    """

    def __init__(
        self,
        config: Config,
        log: Log,
        held: Mapping[str, float] | None = None,
        *,
        literal: bool = False,
        tolerance: float = TOLERANCE,
    ) -> None:
        """A `literal` one takes each reading as it is, whatever the limits, and does not start anew after a gap."""
        self.config, self.from_initial, self._literal = config, False, literal
        self._tolerance = tolerance
        self.records: dict[str, Record] = {}
        self._tables: dict[str, Table] = {}
        self.watched: tuple[Sensor, ...] = (*config.states, *config.outputs)
        columns = [self._readings(log, sensor) for sensor in self.watched]
        self.observed = [i for i, column in enumerate(columns) if np.isfinite(column).any()]
        if not self.observed:
            names = ", ".join(sensor.name for sensor in self.watched if sensor.measured)
            raise InputError(f"{log.source}: has no column for any of {names}. Name one with --column signal=HEADER.")
        self.assumed: list[Signal] = []
        self._drives = {s.name: self._drive(log, s, held or {}) for s in (*config.inputs, *config.loads)}
        ends = [self._find_saturation(log, s.name, column) for s, column in zip(self.watched, columns, strict=True)]
        self._saturation = np.array(ends).T
        starts = np.zeros(1, dtype=int) if literal else self._find_starts(log)
        rows = np.unique(np.concatenate([starts, *(spread_rows(column, _MOST_READINGS) for column in columns)]))
        self.log = log
        if max(np.isfinite(column).sum() for column in columns) > _MOST_READINGS:
            log.notes.append(f"{len(rows)} evenly spaced rows were fitted, under all changes of the inputs")
            self.log = replace(log, columns=dict(log.columns))
            self.log.keep(rows)
            columns, starts = [column[rows] for column in columns], np.searchsorted(rows, starts)
        self.readings, self.starts = np.column_stack(columns), starts
        noises, spans = np.array([(sensor.noise, sensor.span) for sensor in self.watched]).T
        stated = noises[self.observed].all()
        self._weights = (
            (noises / spans)[self.observed].max() / np.where(noises > 0, noises, 1.0) if stated else 1 / spans
        )
        self.retime({})

    def is_routine(self) -> bool:
        """Whether the log was recorded in closed loop."""
        inputs = [signal.name for signal in self.config.inputs]
        return any(is_closed_loop(self.log, self.watched[i].name, self.readings[:, i], inputs) for i in self.observed)

    def shortened(self) -> "Experiment":
        """With only what is worth fitting of a routine record."""
        inputs, loads = ([signal.name for signal in each] for each in (self.config.inputs, self.config.loads))
        records = {
            self.watched[i].name: routine_record(self.log, self.watched[i].name, self.readings[:, i], inputs, loads)
            for i in self.observed
        }
        log = log_of_records(self.log, records, [*inputs, *loads])
        other = Experiment(self.config, log, literal=True, tolerance=self._tolerance)
        other.records, other.assumed, log.notes = records, self.assumed, self.log.notes
        return other

    def retime(self, values: Mapping[str, float]) -> None:
        """Take the model anew, with values by key that change its dead times."""
        self._prepared: dict[bool, tuple[Array, Array, Array]] = {}
        inputs = {f"{signal.key}.delay": signal for signal in self.config.inputs}
        # An input's own dead time only shifts its taps, which is far quicker than a new model.
        self._shifts = {inputs[key].name: x - inputs[key].delay for key, x in values.items() if key in inputs}
        if not values or len(self._shifts) < len(values):
            others = {key: value for key, value in values.items() if key not in inputs}
            self._timed = self.config.replace(others) if others else self.config
            self.model = Model(self._timed, system_with_free_tables(self._timed, self._tables))
            self._integrator = Integrator(self.model, self._tolerance)

    def take_model(self, config: Config) -> None:
        """The same rig with other constants, dead times, tables or initial states."""
        self.config = config
        self.retime({})

    def free_tables(self, tables: Sequence[Table]) -> None:
        """From now on, the model's constants include the values of these tables."""
        self._tables = {table.name: table for table in tables}
        self.retime({})

    def slowest_lag(self) -> float:
        """The model's longest time constant, where the log usually is."""
        usual = self.model.initial.copy()
        for name in self.log.columns.keys() & set(self.model.names):
            usual[self.model.names.index(name)] = np.nanmedian(self.log.columns[name])
        slowest = float(np.abs(np.linalg.eigvals(self.model.linearise(usual)[0])).min())
        return 1 / slowest if slowest else math.inf

    def signals(self, simulated: Array) -> dict[str, Array]:
        """The states, inputs and loads at the log's times: the readings where there are any, or else the simulation."""
        columns = np.where(np.isfinite(self.readings), self.readings, simulated).T
        drives = {
            name: values[np.searchsorted(times, self.log.times, "right") - 1]
            for name, (times, values) in self._drives.items()
        }
        return {state.name: columns[i] for i, state in enumerate(self.config.states)} | drives

    def could_start_from_initial(self) -> bool:
        """Whether `from_initial` makes a difference, given a dead time."""
        return any(self._drives[signal.name][1][0] != signal.initial for signal in self.config.inputs)

    def first_guesses(self) -> Array:
        """The scaled state at each start: the first reading from there on, or else its `initial`."""
        guesses = np.tile([state.initial for state in self.config.states], (len(self.starts), 1))
        for k, start in enumerate(self.starts):
            for i in range(self.model.n):
                later = self.readings[start:, i]
                guesses[k, i] = next(iter(later[np.isfinite(later)]), guesses[k, i])
        return self.model.scale(guesses)

    def simulate(self, initial: Array) -> Array:
        """What each sensor would show at the log's times, from the scaled state at each start."""
        if self.from_initial not in self._prepared:
            self._prepared[self.from_initial] = self._prepare()
        grid, taps, rows = self._prepared[self.from_initial]
        states = np.empty((len(grid), self.model.n))
        bounds = [*np.searchsorted(grid, self.log.times[self.starts]).tolist(), len(grid)]
        for (start, stop), state in zip(pairwise(bounds), self.model.unscale(initial), strict=True):
            states[start] = state
            states[start + 1 : stop] = self._integrator.run(state, np.diff(grid[start:stop]), taps[start : stop - 1])
        if self.model.p:  # a row's reading is taken before its command acts
            states = np.hstack([states, self._integrator.outputs(states, np.vstack([taps[:1], taps[:-1]]))])
        return np.take_along_axis(states, rows, axis=0)

    def errors(self, simulated: Array) -> Array:
        """What the sensors would show, less what they did. A saturated reading only says "at least this"."""
        return np.clip(np.nan_to_num(simulated, nan=1e30), *self._saturation) - self.readings

    def residuals(self, initial: Array, used: Array) -> Array:
        """Weighted errors where `used`. A simulation that runs away gets large, finite ones."""
        return np.clip((self.errors(self.simulate(initial)) * self._weights)[used], -100.0, 100.0)

    def free_run(self, initial: Array) -> FreeRun:
        simulated = self.simulate(initial)
        spans = {name: float(np.ptp(values)) for name, values in self.by_sensor(self.readings).items()}
        columns = {sensor.name: column for sensor, column in zip(self.watched, simulated.T, strict=True)}
        return FreeRun(self.log, columns, self.by_sensor(self.errors(simulated)), spans)

    def free_run_of(self, config: Config, start: Array, *, from_initial: bool) -> FreeRun:
        """Of a rig that was fitted to a part of this log. After a gap, it starts anew from the readings."""
        self.take_model(config)
        self.from_initial = from_initial
        return self.free_run(np.vstack([start[:1], self.first_guesses()[1:]]))

    def with_predictions(self, run: FreeRun) -> FreeRun:
        """A run on this log gets them if that is a routine record."""
        if not self.is_routine():
            return run
        predictions = {}
        for i in self.observed:
            name, rows = self.watched[i].name, np.isfinite(self.readings[:, i])
            gaps = rows_after_gaps(self.log.times[rows])
            if comparison := with_model(self.readings[rows, i], run.errors[name], gaps):
                predictions[name] = comparison
        return replace(run, predictions=predictions)

    def noise_keys(self, run: FreeRun) -> dict[str, float]:
        """For the rig file: the noise of each sensor that was read."""
        keys = {sensor.name: f"{sensor.key}.noise" for sensor in self.watched}
        return {keys[name]: float(f"{noise:.2g}") for name, noise in run.noise.items()}

    def by_sensor(self, table: Array) -> dict[str, Array]:
        """Each observed column, in the rows that have a reading."""
        return {self.watched[i].name: table[np.isfinite(self.readings[:, i]), i] for i in self.observed}

    def _prepare(self) -> tuple[Array, Array, Array]:
        """Every time at which something is read or takes effect, the taps from each on, and each reading's place."""
        signals, taps_over_time = {signal.name: signal for signal in self._timed.signals}, []
        for index, delay in zip(self.model.tap_signal, self.model.tap_delay, strict=True):
            signal = signals[self.model.names[index]]
            times, values = self._drives[signal.name]
            age = signal.delay if isinstance(signal, Sensor) else 0.0  # a load's readings may be late
            before = signal.initial if self.from_initial and not isinstance(signal, Sensor) else values[0]
            taps_over_time.append((times + delay + self._shifts.get(signal.name, 0.0) - age, np.append(before, values)))
        ages = [signals[sensor.name].delay for sensor in self.watched]  # type: ignore[attr-defined]
        taken = np.maximum(self.log.times[:, None] - ages, 0.0)
        grid = np.unique(np.concatenate([self.log.times, taken.ravel(), *(times for times, _ in taps_over_time)]))
        grid = grid[(grid >= 0) & (grid <= self.log.times[-1])]
        taps = np.column_stack([values[np.searchsorted(times, grid, "right")] for times, values in taps_over_time])
        return grid, taps, np.searchsorted(grid, taken)

    def _readings(self, log: Log, sensor: Sensor) -> Array:
        if not sensor.measured or sensor.name not in log.columns:
            if sensor.measured:
                log.notes.append(f"no column holds {sensor.name}, so it counts as hidden")
            return np.broadcast_to(np.nan, len(log.times))
        if sensor.period > 1.5 * log.interval() or sensor.report_on_change:  # a logger repeats its last reading
            for column in {sensor.name, f"{sensor.name}.measured"} & log.columns.keys():
                repeated = np.diff(log.columns[column], prepend=np.nan) == 0
                log.columns[column] = np.where(repeated, np.nan, log.columns[column])
        return self._plausible(log, sensor, readings(log, sensor.name))

    def _drive(self, log: Log, signal: Signal, held: Mapping[str, float]) -> tuple[Array, Array]:
        if signal.name in held or log.constant(signal.name) is None:
            if signal.name not in held:
                self.assumed.append(signal)
            value = held.get(signal.name, signal.initial)
            log.columns[signal.name] = np.broadcast_to(value, len(log.times))
        values = readings(log, signal.name) if isinstance(signal, Sensor) else log.columns[signal.name]
        return changes(log.times, self._plausible(log, signal, values))

    def _find_starts(self, log: Log) -> Array:
        steps, changed = np.diff(log.times), np.zeros(len(log.times), dtype=bool)
        for signal in self.config.inputs:
            changed[np.searchsorted(log.times, self._drives[signal.name][0][1:])] = True
        # With the same inputs on both sides, a gap may still hide a change if it is long against their usual hold.
        hold = log.times[-1] / (changed.sum() + 1)
        gaps = np.flatnonzero((steps > OUTAGE * log.interval()) & (changed[1:] | (steps > hold / 2)))
        gaps = np.sort(gaps[np.argsort(-steps[gaps])][:_MOST_RESTARTS])
        if len(gaps):
            log.notes.append(f"the state was fitted anew after {len(gaps)} long gap(s)")
        return np.append(0, gaps + 1)

    def _plausible(self, log: Log, signal: Signal, values: Array) -> Array:
        outside = np.abs((values - signal.min) / signal.span - 0.5) > 2.5
        if outside.any() and not self._literal:
            row = int(np.argmax(outside))
            raise InputError(
                f"{log.source}: {signal.name} = {values[row]:g} at {log.place(row)} is far outside its limits, "
                f"{signal.min:g} to {signal.max:g}. Check the unit, or blank the cell."
            )
        return values

    def _find_saturation(self, log: Log, name: str, column: Array) -> tuple[float, float]:
        ends = (-math.inf, math.inf) if self._literal else saturation(column)
        log.notes.extend(f"the sensor of {name} saturates at {end:g}" for end in ends if math.isfinite(end))
        return ends

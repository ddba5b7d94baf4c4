"""The columns of a recording."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ..config._config import Config
from ..config._keys.controller import data_timeout
from ..config._schedule import Band
from ..config._settings import COST
from ..config._signal import Sensor
from ._log import Log


class Layout:
    """A run's columns: `t`, the signals, and what a report needs without the rig file. Every cell is a number."""

    def __init__(self, config: Config) -> None:
        self._config = config
        closed = config["controller.method"] != "excitation"
        moved = {name for event in config.schedule for name in event.trajectories} - {
            load.name for load in config.loads
        }
        banded = {*config.bands, *(name for event in config.schedule for name in event.bands)}
        self._signals = [signal.name for signal in config.signals]
        self._referenced = [name for name in self._signals if closed and name in {*moved, *config.reference}]
        self._banded = [name for name in self._signals if closed and name in banded]
        self._noisy = [sensor.name for sensor in config.sensors if _is_imperfect(config, sensor)]
        self._advice = [f"{signal.name}.advice" for signal in config.inputs if config["controller.shadow"]]
        self._limits = describe(config)
        self._last_reports = {s.name: (-math.inf, math.nan) for s in config.sensors if s.report_on_change}
        self.header = [
            "t",
            *self._signals,
            *(f"{name}.reference" for name in self._referenced),
            *(f"{name}.reference.{side}" for name in self._banded for side in ("min", "max")),
            *(f"{name}.measured" for name in self._noisy),
            *self._advice,
            *(f"{limit.signal.name}.{limit.side}" for limit in config.moving_limits),
            *[COST] * (config.cost is not None),
            *self._limits,
        ]

    def row(
        self,
        sample: int,
        values: Mapping[str, float],
        targets: Mapping[str, float],
        readings: Mapping[str, float],
        bands: Mapping[str, Band] | None = None,
        in_force: Config | None = None,
    ) -> list[float]:
        """`bands` are those in force; by default, those that the file's schedule gives for that time.

        `in_force` is the file with the changes made since the start, for the moving limits and the cost. The advice
        is in `values`, under the name of its column.
        """
        time = float(f"{sample * self._config.sample_time:.15g}")
        if bands is None:
            bands = self._scheduled_bands(time) if self._banded else {}
        standing = self._standing_reports(time, readings)
        values = {**values, **{name: each for name, each in standing.items() if math.isnan(values.get(name, math.nan))}}
        edges = (edge for name in self._banded for edge in bands.get(name, (math.nan, math.nan)))
        return [
            time,
            *(values.get(name, math.nan) for name in self._signals),
            *(math.nan if name in bands else targets.get(name, math.nan) for name in self._referenced),
            *(edge if math.isfinite(edge) else math.nan for edge in edges),
            *(readings.get(name, math.nan) for name in self._noisy),
            *(values.get(column, math.nan) for column in self._advice),
            *self._expressions(in_force or self._config, values, {**readings, **standing}),
            *self._limits.values(),
        ]

    def _standing_reports(self, time: float, readings: Mapping[str, float]) -> dict[str, float]:
        """The last report of each sensor that reports on change, unless it has been silent for too long."""
        standing = {}
        for name in self._last_reports:
            if math.isfinite(readings.get(name, math.nan)):
                self._last_reports[name] = time, readings[name]
            reported_at, report = self._last_reports[name]
            if time - reported_at <= data_timeout(self._config):
                standing[name] = report
        return standing

    def _expressions(
        self, config: Config, values: Mapping[str, float], readings: Mapping[str, float]
    ) -> Iterator[float]:
        """An input's limit is that of the readings, as the controller is to keep it."""
        for column in self._config.moving_limits:
            limit = next((each for each in config.moving_limits if each.key == column.key), None)
            signals = {**values, **readings} if column.signal in config.inputs else values
            yield config.equations.value(limit.tree, signals) if limit else math.nan
        if config.cost is not None:
            yield config.equations.value(config.cost, values)

    def _scheduled_bands(self, time: float) -> dict[str, Band]:
        """Only the controller knows when an event with `after` has begun, so a signal that one sets has no band."""
        bands = dict(self._config.bands)
        for event in self._config.schedule:
            if event.time <= time:
                bands = {name: band for name, band in bands.items() if name not in event.trajectories} | dict(
                    event.bands
                )
        unknown = {name for event in self._config.schedule if event.after is not None for name in event.moved}
        return {name: band for name, band in bands.items() if name not in unknown}

    def log(self, rows: list[list[float]]) -> Log:
        table = np.array(rows).reshape(-1, len(self.header)).T
        units = {signal.name: signal.unit for signal in self._config.signals}
        return Log(self._config.source, table[0], dict(zip(self.header[1:], table[1:], strict=True)), units)


def _is_imperfect(config: Config, sensor: Sensor) -> bool:
    """Whether its readings can differ from the truth."""
    flaws = [config[f"plant.{flaw}.{sensor.name}"] for flaw in ("noise", "resolution", "delay", "lag")]
    for event in config.schedule:
        prefix = f"schedule.{event.name}"
        faulty = (*config.names(f"{prefix}.stuck"), *config[f"{prefix}.frozen"], *config[f"{prefix}.silent"])
        flaws.append(sensor.name in faulty)
    flaws.append(sensor.report_on_change)
    return any([config["plant.spikes"], config["plant.loss"], sensor.noise, sensor.delay, sensor.period, *flaws])


def describe(config: Config) -> dict[str, float]:
    """The constant columns."""
    limits = {f"{signal.name}.{side}": getattr(signal, side) for signal in config.signals for side in ("min", "max")}
    return limits | {f"{signal.name}.safe": signal.safe for signal in config.inputs}

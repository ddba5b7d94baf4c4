"""Runs and judges the trials: each is the file's own run until it has settled, and then a disturbance.

Some plants have a second run, under a disturbance that keeps moving. That never comes to rest, so it is judged by the
plant's own answer to the step.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._errors import ConfigError, InputError
from ...config._numbers import plain_number
from ...control._internal import InternalController
from ...logs._log import Log
from ...logs.judging._assessment import Assessment
from ...logs.judging._figures import beyond_moving_limits
from ...model._linear import growth_rate
from .._loop import Run, Simulation
from ._moving import WORDS, MovingDisturbance, draw_disturbance, own_disturbance
from ._plants import Draw, Plants
from ._rest import Rest, distance, find_rest, in_ranges

OFF = 0.15
SWING = 0.05  # of an input's range: the largest standard deviation that passes
_ERROR_AT_A_LIMIT = 0.05  # beyond the best, where the reference is out of reach: a controller keeps its distance
_MOST_SAMPLES = 20_000  # to settle in
_MOST_LAG = 1000  # samples
# A linear loop whose error rises to a peak after a step, and falls again, answers a sine of that size with an amplitude
# of at most twice the peak. These bounds are on RMS values, which leaves a factor of √2 for overshoot.
_MOVING_ERROR = 2.0  # of that peak
_MOVING_SWING = 1.5  # of the move that cancels the disturbance's peaks
_KEPT_ROWS = 2000
_SLOWER_PLANT = 2.0  # times as long as the file's own, for a schedule that waits for the rig


@dataclass(frozen=True)
class Trial:
    """A judged run. Its figures are in ranges, from the stretches before the disturbance and before the end.

    Attributes:
        failure: "" if it passed, or else the first of "runaway", "limit", "stop", "swing" and "offset" that applies.
        problem: that in words.
        unreachable: this plant cannot rest at the reference within its limits, whatever controls it.
        trajectory: some rows of the time and the signals.
        moving: the kind of the moving disturbance that it was tried under, or "". Only a plant that has passed the
            step is, so any failure is then that run's, and so are `config` and `trajectory`.
        moving_error: the RMS error in the second half of that run.
        reference_error, disturbance_error: the RMS errors of the whole run with the step, before that and after it.
        travel: the inputs' mean move per sample in that run.
    """

    config: Config
    failure: str
    problem: str
    unreachable: bool
    trajectory: Array
    error: float | None = None
    swing: float | None = None
    over: float | None = None
    moving: str = ""
    moving_error: float | None = None
    reference_error: float | None = None
    disturbance_error: float | None = None
    travel: float | None = None


class Stress:
    """Finds from a run on the file's own plant how long the trials must be, and what can be asked of them.

    Attributes:
        nominal: that run.
        own: its trial.
    """

    def __init__(
        self,
        config: Config,
        *,
        lag: float | None = None,
        off: float = OFF,
        constants: Sequence[str] | None = None,
        duration: float | None = None,
    ) -> None:
        if config["controller.method"] == "excitation":
            raise config.error("controller.method", "an excitation run is open-loop, so there is no loop to stress.")
        if lag and lag > _MOST_LAG * config.sample_time:
            raise InputError(f"--lag {lag:g}: is more than {_MOST_LAG} samples. Raise controller.sample_time.")
        self._own_disturbance = own_disturbance(config)
        if self._own_disturbance:  # the plant could not come to rest under it
            config = config.replace(dict.fromkeys(self._own_disturbance.keys))
        self.config = config
        controller = InternalController(config)
        travel, point = controller.parts.tuning.travel_time, controller.equilibrium_point
        self.plants = Plants(config, _usual_lag(controller, travel, point) if lag is None else lag, off, constants)
        self._must_end = bool(duration)
        quiet = 0.0 if duration else _schedule_end(config)
        if duration:
            self._settle(duration / 2, point)
        wait = duration / 2 if duration else self._find_wait(controller, quiet, travel, point)
        self.disturbance_time, self.duration = quiet + wait, quiet + 2 * wait
        self.own = self._judge(self.nominal, self._rest, [(quiet, self.nominal.log.times[-1])])

    def run(self, draw: Draw, without: str = "", tuning: Mapping[str, Any] | None = None) -> Trial:
        """One trial, perhaps `without` one of the draw's parts, or the "disturbance" whether it steps or moves."""
        keys = {key: value for name, part in draw.parts.items() if name != without for key, value in part.items()}
        config = self.config.replace({**keys, **(tuning or {}), "run.duration": None, "plant.duration": self.duration})
        rest = find_rest(config, self._low, self._high, self._rest.point) if self._rest.exists else self._rest
        referenced, stepped = np.isfinite(self._low) | np.isfinite(self._high), config
        if without != "disturbance":
            stepped = config.replace(self.plants.disturbance(draw, rest, referenced, self.disturbance_time))
        run = self._simulate(stepped, rest)
        if isinstance(run, Trial):
            return run
        waits = [
            (2 * self.disturbance_time - self.duration, self.disturbance_time),
            (self.disturbance_time, self.duration),
        ]
        errors, commands, half = self._errors(run, rest), _commands(run), self._second_half(run)
        trial = replace(
            self._judge(run, rest, waits),
            reference_error=_rms(errors[run.log.times <= half]),
            disturbance_error=_rms(errors[run.log.times >= half]),
            travel=float(np.abs(np.diff(commands, axis=0, prepend=commands[:1])).mean()),
        )
        if trial.failure or trial.unreachable or not draw.moving or without == "disturbance":
            return trial
        step, wait = self.plants.step(draw, rest, referenced), self.duration - self.disturbance_time
        step = step * self.plants.share_for_both_ways(rest, step)
        moving = self._own_disturbance or draw_disturbance(config, draw, rest, step, wait)
        return self._run_moving(config, rest, moving, trial, run) if moving else trial

    def _run_moving(self, config: Config, rest: Rest, moving: MovingDisturbance, passed: Trial, stepped: Run) -> Trial:
        """The same plant under a moving disturbance. `stepped` is its run with the step, which it has `passed`."""
        watched = min(moving.period, _MOST_SAMPLES * config.sample_time)
        duration = self.duration if self._must_end else max(self.duration, self.disturbance_time + watched)
        run = self._simulate(config.replace({**moving.keys, "plant.duration": duration}), rest)
        if isinstance(run, Trial):
            return replace(run, problem=f"under {WORDS[moving.kind]}, {run.problem}", moving=moving.kind)
        rows, after_step = run.log.times >= self._second_half(run), stepped.log.times >= self._second_half(stepped)
        error, commands = _rms(self._errors(run, rest)[rows]), _commands(run)[rows]
        swings = commands.std(axis=0) * ~self._switching(commands)
        allowed_error, allowed_swings = math.inf, np.full(len(swings), math.inf)
        if moving.sizes is not None:
            allowed_error = _MOVING_ERROR * self._errors(stepped, rest)[after_step].max()
            allowed_swings = SWING + _commands(stepped)[after_step].std(axis=0) + _MOVING_SWING * moving.sizes
        overs = _overs(run)[rows].max(axis=0)
        failure, problem = _find_harm(run, overs)
        if not failure and (swings >= allowed_swings).any():
            worst = int(np.argmax(swings - allowed_swings))
            failure, problem = "swing", f"{config.inputs[worst].label} swings by {percent(swings[worst])} of its range"
        elif not failure and self._excess(run, rest, rows, rows) > allowed_error:
            failure, problem = "offset", f"the error is {percent(error)} of the range, far more than after a step"
        trial = replace(
            passed, over=max(passed.over or 0.0, float(overs.max())), moving=moving.kind, moving_error=error
        )
        if not failure:
            return trial
        problem = f"under {WORDS[moving.kind]}, {problem}"
        return replace(trial, config=run.config, failure=failure, problem=problem, trajectory=_trajectory(run))

    def _second_half(self, run: Run) -> float:
        """When it begins. The shortest run has only its last row there."""
        return min(self.disturbance_time, float(run.log.times[-1]))

    def _simulate(self, config: Config, rest: Rest) -> Run | Trial:
        """The run, or the failed trial if the plant runs away."""
        simulation, rows = Simulation(config), list[list[float]]()
        try:
            return simulation.run(rows.append)
        except ConfigError:
            problem = f"the plant runs away, or leaves its equations' domain, at {plain_number(rows[-1][0], 4)} s"
            return Trial(config, "runaway", problem, self._is_unreachable(rest), _thin(np.array(rows), config))

    def _find_wait(self, controller: InternalController, quiet: float, travel: float, point: Array) -> float:
        """Three times as long as the file's own plant takes to settle, from the time `quiet` on."""
        config, sample = self.config, self.config.sample_time
        late = controller.parts.model.tap_delay.max() + max(sensor.delay + sensor.period for sensor in config.sensors)
        least = max(12 * (travel + late + self.plants.lag), 100 * sample)
        for tried in least * 3.0 ** np.arange(3):
            settled = self._settle(quiet + min(tried, _MOST_SAMPLES * sample), point) - quiet
            if settled < 0.75 * tried or tried >= _MOST_SAMPLES * sample:
                break
        return sample * math.ceil(min(max(least, 3 * settled) / sample, _MOST_SAMPLES))

    def _settle(self, duration: float, point: Array) -> float:
        """Run the file's own plant, and give the time from which it stays at its best."""
        config = self.config
        self.nominal = run = Simulation(config, max(duration, config.sample_time)).run()
        self._low, self._high = in_ranges(config, run.wanted[-1].T)
        self._rest = find_rest(config, self._low, self._high, in_ranges(config, point))
        tolerances = _tolerances(run, slice(None))
        excess = np.linalg.norm((self._distances(run) - tolerances).clip(min=0), axis=1)
        return float(run.log.times[excess > self._rest.least_miss].max(initial=0.0))

    def _distances(self, run: Run) -> Array:
        """For each row, how far each signal is from its reference."""
        low, high = in_ranges(self.config, run.wanted.transpose(2, 0, 1))
        return np.nan_to_num(np.abs(distance(self.config, in_ranges(self.config, run.values), low, high)), nan=1.0)

    def _errors(self, run: Run, rest: Rest) -> Array:
        """For each row, how much further from the references than the plant's best."""
        return np.maximum(np.linalg.norm(self._distances(run), axis=1) - rest.least_miss, 0.0)

    def _excess(self, run: Run, rest: Rest, wait: Array, rows: Array) -> float:
        """Likewise for the RMS distances in these rows, beyond each signal's own tolerance during the `wait`."""
        distances = np.sqrt(np.mean(self._distances(run)[rows] ** 2, axis=0))
        return float(np.linalg.norm((distances - _tolerances(run, wait)).clip(min=0))) - rest.least_miss

    def _switching(self, commands: Array) -> Array:
        """By input, whether it moves in steps, or cycles within these rows. One that modulates must come to rest."""
        has_steps, cycles = np.transpose([(s.moves_in_steps, s.cycles) for s in self.config.inputs])
        return np.asarray(has_steps | (cycles & (commands <= 0).any(axis=0)))

    def _is_unreachable(self, rest: Rest) -> bool:
        compromise = (np.isfinite(self._low) | np.isfinite(self._high)).sum() > len(self.config.inputs)
        return self._rest.exists and (not rest.exists or (rest.miss > 1e-3 and not compromise))

    def _judge(self, run: Run, rest: Rest, waits: list[tuple[float, float]]) -> Trial:
        config, times, commands = run.config, run.log.times, _commands(run)
        tails = [(times >= b - max((b - a) / 5, 1.5 * config.sample_time)) & (times < b) for a, b in waits]
        errors, unreachable = self._errors(run, rest), self._is_unreachable(rest)
        error = max(_rms(errors[tail]) for tail in tails)
        excesses = [
            self._excess(run, rest, (times >= a) & (times < b) | tail, tail)
            for (a, b), tail in zip(waits, tails, strict=True)
        ]
        swings = np.max([commands[tail].std(axis=0) * ~self._switching(commands[tail]) for tail in tails], axis=0)
        overs = _overs(run).max(axis=0)
        allowed = (_ERROR_AT_A_LIMIT if rest.exists else math.inf) if unreachable else 0.0
        failure, problem = _find_harm(run, overs)
        if not failure and swings.max() >= SWING:
            name = config.inputs[swings.argmax()].label
            failure, problem = "swing", f"{name} keeps swinging, by {percent(swings.max())} of its range"
        elif not failure and not unreachable and (late := next(run.course.timeouts(), None)):
            failure, problem = "offset", late.text
        elif not failure and max(excesses) > allowed:
            when = " after the disturbance" if np.argmax(excesses) else ""
            failure, problem = "offset", f"the error stays at {percent(error)} of the range{when}"
        trajectory = _trajectory(run)
        return Trial(config, failure, problem, unreachable, trajectory, error, float(swings.max()), float(overs.max()))


def _commands(run: Run) -> Array:
    """For each row, the inputs in ranges."""
    return in_ranges(run.config, run.values)[:, len(run.config.states) :][:, : len(run.config.inputs)]


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _tolerances(run: Run, rows: Array | slice) -> Array:
    """By signal, how far it may be from its reference in these rows. In ranges."""
    log = Log(run.log.source, run.log.times[rows], {name: each[rows] for name, each in run.log.columns.items()})
    assessment = Assessment(log, run.config, {})
    return np.array([assessment.reference_tolerance(signal.name) / signal.span for signal in run.config.signals])


def _overs(run: Run) -> Array:
    """For each row, how far each signal is beyond a limit. A start outside the limits does not count."""
    values = in_ranges(run.config, run.values)
    excess = np.nan_to_num(np.maximum(values - 1, -values)).clip(0)
    for index, signal in enumerate(run.config.signals):
        moving = beyond_moving_limits(run.log, signal.name, run.log.columns[signal.name])
        excess[:, index] = np.maximum(excess[:, index], np.abs(moving) / signal.span)
    return np.asarray(excess - np.minimum.accumulate(excess))


def _find_harm(run: Run, overs: Array) -> tuple[str, str]:
    """The failure and its words if a limit was passed or the rig was stopped, and else two empty texts."""
    assessment = Assessment(run.log, run.config, {})
    for signal, over in sorted(zip(run.config.signals, overs.tolist(), strict=True), key=lambda each: -each[1]):
        if over * signal.span > assessment.limit_tolerance(signal.name):
            return "limit", f"{signal.label} passes a limit by {percent(over)} of its range"
    if run.trip or run.faults:
        return "stop", f"the inputs go to safe: {run.trip or run.faults[0].rstrip('.')}"
    return "", ""


def _trajectory(run: Run) -> Array:
    return _thin(np.column_stack([run.log.times, run.values]), run.config)


def percent(share: float) -> str:
    return f"{100 * share:.{0 if share >= 0.0995 else 1}f} %"


def rounded(seconds: float) -> float:
    return float(f"{seconds:.2g}")


def _schedule_end(config: Config) -> float:
    """By when it is over on any of the plants."""
    ends = [event.time + max(event.ramp_time, event.length()) for event in config.schedule]
    if any(event.waits for event in config.schedule):
        patience = max(ends) + max(config["plant.duration"] or 0.0, _MOST_SAMPLES * config.sample_time)
        course = Simulation(config, patience).run(ends_with_schedule=True).course
        if not course.has_ended:
            cause = next((finding.text for finding in course.unfinished()), "it has not ended")
            problem = f"in {plain_number(patience, 4)} s on the file's own plant, {cause}."
            raise config.error(
                "schedule", f"{problem} The trials begin when it has ended, or half-way through --duration."
            )
        ends.append(_SLOWER_PLANT * course.time)
    return config.sample_time * math.ceil(max(ends, default=0.0) / config.sample_time)


def _usual_lag(controller: InternalController, travel: float, point: Array) -> float:
    """A third of the travel time, and at least a sample. An unstable rig allows only a part of its time of growth."""
    growth = growth_rate(controller.parts.model.linearise(point, scaled=True)[0])
    sample = controller.config.sample_time
    return max(rounded(min(travel / 3, 0.15 / (growth or 1e-300), _MOST_LAG * sample)), sample)


def _thin(rows: Array, config: Config) -> Array:
    return rows[:: 1 + len(rows) // _KEPT_ROWS, : 1 + len(config.signals)].copy()

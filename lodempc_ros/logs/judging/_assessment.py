"""Judges a run as its user does: by the limits, and by the referenced signals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._types import Array
from ...config._config import Config
from ...config._keys.bridge import trip_limits
from ...config._numbers import plain_number
from ...config._signal import Input
from ...control.commands._ripple import gaps, least_ripple
from ...model._model import Model
from ...model._structure import linear_system
from ...safety._tolerances import forgiven_noise, limit_tolerance, reference_tolerance, used_range
from .._log import Log
from ._figures import (
    NOISE_PEAK,
    SETTLED,
    Bands,
    band_in,
    beyond,
    beyond_moving_limits,
    recorded_bands,
    step_size,
    stretches,
    trajectory,
    violation,
)
from ._response import count_reversals, is_approaching, random_noise_level, settling_row
from ._verdict import COMPROMISE, ON_ITS_WAY, Finding, Verdict

_PROFILE_TOLERANCE = 2.0  # times that for settling: a rig with lag cannot follow a ramp closely
_PROFILE_SHARE = 0.1  # of a profile's duration, for which it may be missed, as at its corners
_RESPONSE_ROWS = 20  # a loop is given so many samples to answer a change, besides its dead time
_TAIL = 1 / 3  # of a stretch: the part in which an oscillation is looked for
_REVERSALS = 3  # make an oscillation: one and a half periods
_DECAYING = 0.8  # an oscillation dies out if its second half has at most this share of the first half's amplitude
_INPUT_SWING, _INPUT_REVERSALS = 0.5, 6  # an input rings if it so often turns round by this share of its range
_MOST_RELAY_LEVELS = 3  # without a rig file, an input that takes no more values than these is taken for a relay


def judge_recording(log: Log, config: Config | None, travel_time: float = 0.0) -> Verdict:
    """The verdict on a log. It holds no statuses, and any compromise that has come to rest is accepted."""
    assessment = Assessment(log, config, recorded_bands(log), travel_time)
    verdict = assessment.verdict(accept_compromise=assessment.needs_compromise)
    return replace(verdict, findings=[*assessment.trips(), *verdict.findings])


class Assessment:
    """Finds what went wrong in a log. The rig file, if there is one, tells of relays, loads, weights and events.

    Args:
        travel_time: the rig's own time scale, if it is known. A run that ends sooner after a change is unfinished.
        last_event: when the schedule's last event began, which the rig file cannot tell if events wait for the rig.
    """

    def __init__(
        self, log: Log, config: Config | None, bands: Bands, travel_time: float = 0.0, last_event: float = 0.0
    ) -> None:
        self._log, self._config, self._travel_time, self._last_known_event = log, config, travel_time, last_event
        self._unjudged: dict[str, str] = {}  # by signal, what can be said of it
        signals = config.signals if config else ()
        self._sensors = {sensor.name: sensor for sensor in config.sensors} if config else {}
        ignored = {signal.name for signal in signals if getattr(signal, "weight", 1.0) == 0}
        self._bands = {name: band for name, band in bands.items() if name not in ignored}
        self._loads = [load.name for load in config.loads if load.name in log.columns] if config else []
        if config:
            self._has_relay = any(_switches(log, signal) for signal in config.inputs)
        else:
            self._has_relay = any(1 < len(np.unique(log.held(name))) <= _MOST_RELAY_LEVELS for name in log.inputs)

    @property
    def needs_compromise(self) -> bool:
        """Whether there are more references than inputs at the end."""
        inputs = len(self._config.inputs if self._config else self._log.inputs)
        return 0 < inputs < sum(band_in(band, slice(-1, None)) is not None for band in self._bands.values())

    def verdict(self, *, accept_compromise: bool) -> Verdict:
        """With `accept_compromise`, a steady distance from a reference is told, but is no failure."""
        log = self._log
        limited = {name: limits for name in log.states if name not in self._loads and (limits := log.limits(name))}
        findings = [finding for name, limits in limited.items() for finding in self._limit(name, *limits)]
        findings += [finding for name in log.signals if log.moving_limits(name) for finding in self._moving_limit(name)]
        tracking = [finding for name in self._bands for finding in self._reference(name)]
        if accept_compromise:
            tracking = _as_compromise(tracking)
        if self._bands and not any(finding.kind == "ringing" for finding in tracking):
            tracking += self._ringing_inputs()
        checked = [*self._unjudged.values()]
        if len(checked) < len(self._bands):
            checked.append("every other reference is met" if checked else "every reference is met")
        checked.append("no limit was passed" if limited else "the limits are unknown")
        if limited and any(beyond(log.columns[name][:1], *limits).any() for name, limits in limited.items()):
            checked[-1] = "no limit was passed once the rig was within them"
        return Verdict(findings + tracking, ", and ".join(checked))

    def limit_tolerance(self, name: str) -> float:
        """The truth is held no more closely than its sensor shows. A reading passes a limit by its noise alone."""
        span = self._span(name)
        of_truth = limit_tolerance(self._forgiven_noise(name), 1.0)
        own_noise = min(_late_noise(self._log.columns[name]) / span, self._forgiven_noise(name))
        return span * max(of_truth, limit_tolerance(own_noise, len(self._log.times)))

    def reference_tolerance(self, name: str) -> float:
        """With the signal's noise, and the ripple that its inputs force on it towards the end."""
        ripple = self._forced_ripples.get(name, 0.0) if self._has_relay else 0.0
        return self._bare_tolerance(name) + self._span(name) * self._forgiven_noise(name) + ripple

    def trips(self) -> Iterator[Finding]:
        """The readings that passed a trip limit."""
        log, config = self._log, self._config
        if config is None:
            return
        for sensor in (sensor for sensor in config.sensors if sensor.name in log.columns):
            readings = log.columns.get(f"{sensor.name}.measured", log.columns[sensor.name])
            rows = np.flatnonzero(np.nan_to_num(beyond(readings, *trip_limits(config, sensor))))
            if len(rows):
                text = f"{sensor.name} passed its trip limit at {_seconds(log.times[rows[0]])}"
                yield Finding("trip", sensor.name, text)

    # Limits

    def _limit(self, name: str, low: float, high: float) -> Iterator[Finding]:
        known, noise = np.isfinite(self._log.columns[name]), self._noise(name)
        if not known.any():
            return
        times, excess = self._log.times[known], beyond(self._log.columns[name][known], low, high)
        durations = np.add.reduceat(self._log.durations(), np.flatnonzero(known))  # each reading holds until the next
        tolerance = self.limit_tolerance(name)
        returned = np.flatnonzero(excess * np.sign(excess[0]) <= tolerance)
        if not len(returned):
            side, limit = ("above", high) if excess[-1] > 0 else ("below", low)
            text = f"{name} started {side} its limit of {self._amount(name, limit, 6)}"
            kind = ON_ITS_WAY if self._may_yet_arrive(times, excess, noise) else "limit_violated"
            yield Finding(kind, name, f"{text}, and is {self._amount(name, abs(excess[-1]))} {side} it at the end")
            return
        excess[: returned[0]] = 0.0  # a start outside the limits is not the loop's doing
        for side, limit, part in (("above", high, excess.clip(min=0)), ("below", low, excess.clip(max=0))):
            passed = violation(part, durations)
            if passed and passed["largest"] > tolerance:
                text = f"{name} was {side} its limit of {self._amount(name, limit, 6)}"
                size = f"by up to {self._amount(name, passed['largest'])}"
                length = f"for {_seconds(passed['seconds'])}" if passed["seconds"] else "at the end"
                yield Finding("limit_violated", name, f"{text} {size}, {length}")

    def _moving_limit(self, name: str) -> Iterator[Finding]:
        log = self._log
        excess, tolerance = beyond_moving_limits(log, name, log.columns[name]), 0.0
        if name not in log.inputs:
            tolerance = self.limit_tolerance(name)
            excess[: np.argmax(np.abs(excess) <= tolerance)] = 0.0  # a start outside is not the loop's doing
        for side, part in (("above its at_most", excess.clip(min=0)), ("below its at_least", excess.clip(max=0))):
            passed = violation(part, log.durations())
            if passed and passed["largest"] > tolerance:
                length = f"for {_seconds(passed['seconds'])}" if passed["seconds"] else "at the end"
                text = f"{name} was {side} by up to {self._amount(name, passed['largest'])}, {length}"
                yield Finding("limit_violated", name, text)

    # References

    def _reference(self, name: str) -> Iterator[Finding]:
        log, column, noise = self._log, trajectory(self._log, name), self._noise(name)
        tolerance = self._bare_tolerance(name)
        for rows in stretches(log, {name: self._bands[name]}):
            band, known = band_in(self._bands[name], rows), np.isfinite(column[rows])
            is_last = rows.stop == len(log.times)
            if band is None:
                continue
            if not known.any():
                if is_last and self._log.times[-1] - log.times[rows.start] > self._response_time:
                    yield Finding("reference_missed", name, f"{name} has no value at the end")
                continue
            times, values, low, high = (each[known] for each in (log.times[rows], column[rows], *band))
            errors = beyond(values, low, high)
            on_ramp = _PROFILE_TOLERANCE * max(SETTLED * step_size(values, low, high), tolerance)
            moved = np.flatnonzero(~np.isclose(low[1:], low[:-1], rtol=1e-9, atol=0) & (low == high)[1:])
            rest = int(moved[-1]) + 1 if len(moved) else 0  # the row from which the reference stands still
            if rest:
                yield from self._profile(
                    name, times[: rest + 1], errors[: rest + 1], max(on_ramp, self._allowed_lag), noise
                )
            wanted = self._describe(name, low[-1], high[-1])
            if is_last:
                ends_on_ramp = 0 < rest == len(errors) - 1
                yield from self._end(name, times, errors, rest, wanted, on_ramp if ends_on_ramp else tolerance, noise)
                continue
            times, errors = times[rest:], errors[rest:]
            if _is_never_near(errors, max(tolerance, noise)) and not self._may_yet_arrive(times, errors, noise):
                distance, until = self._distance(name, errors[-1], wanted), _seconds(log.times[rows.stop])
                yield Finding("reference_missed", name, f"{name} was {distance} when that changed, at {until}")

    def _profile(self, name: str, times: Array, errors: Array, tolerance: float, noise: float) -> Iterator[Finding]:
        """Catching up with a profile from a start elsewhere does not count, nor does a relay's ripple around it."""
        allowed = tolerance + noise
        missed = np.abs(errors) > allowed + NOISE_PEAK * _late_noise(errors)
        missed[: np.argmin(missed)] = False
        if self._has_relay and count_reversals(np.sign(errors), 1.0) >= _REVERSALS:
            missed &= abs(errors.mean()) > allowed
        seconds = float(np.diff(times, append=times[-1]) @ missed)
        if seconds > _PROFILE_SHARE * (times[-1] - times[0]) and missed.sum() >= _RESPONSE_ROWS:
            worst = np.abs(errors * missed).argmax()
            size = f"by up to {self._amount(name, abs(errors[worst]))} (at {_seconds(times[worst])})"
            yield Finding("profile_missed", name, f"{name} missed its profile {size}, for {_seconds(seconds)}")

    def _end(
        self, name: str, times: Array, errors: Array, rest: int, wanted: str, tolerance: float, noise: float
    ) -> Iterator[Finding]:
        tail = _tail(errors)
        peak = tolerance + NOISE_PEAK * noise
        reversals = count_reversals(tail, 2 * peak)
        if self._has_relay and reversals and tail.min() <= tolerance and tail.max() >= -tolerance:
            yield from self._cycling(name, float(np.abs(_tail(tail)).max()), peak, wanted)
            return
        if not self._has_relay and reversals >= _REVERSALS:
            first, second = (float(np.ptp(half)) for half in np.array_split(tail, 2))
            if second > _DECAYING * first:
                yield Finding("ringing", name, f"{name} keeps swinging by ±{self._amount(name, second / 2)}")
                return
        last = _tail(tail)
        is_noise = abs(last.mean()) <= max(tolerance, noise) and np.abs(last).max() <= peak
        if is_noise or settling_row(errors, tolerance) is not None:
            return
        if reversals >= 2 and tail.min() < 0 < tail.max():
            yield Finding(ON_ITS_WAY, name, f"{name} still swings round {wanted} at the end")
            return
        since = times >= max(times[rest], self._last_event)
        other_side = times[errors * errors[-1] < 0]  # an overshoot, too, takes the rig's time to turn round
        latest = max(times[rest], self._last_event, *other_side[-1:])
        too_early = times[-1] - latest <= self._travel_time + self._response_time and self._travel_time > 0
        arriving = too_early or abs(errors[-1]) <= tolerance or self._may_yet_arrive(times[since], errors[since], noise)
        text = f"{name} is {self._distance(name, errors[-1], wanted)} at the end"
        yield Finding(ON_ITS_WAY if arriving else "reference_missed", name, text)

    def _cycling(self, name: str, swing: float, tolerance: float, wanted: str) -> Iterator[Finding]:
        """A signal that swings around its reference while an input switches."""
        ripple, text = self._forced_ripples.get(name), f"{name} swings up to {self._amount(name, swing)} from {wanted}"
        if ripple is None:
            self._unjudged[name] = f"{text} (only a rig file with a model can tell whether it must)"
        elif swing > tolerance + ripple:
            yield Finding("ringing", name, f"{text}, where its inputs' steps force only {self._amount(name, ripple)}")

    def _ringing_inputs(self) -> Iterator[Finding]:
        """An input may ring while a slow signal hardly shows it. One that follows a load or a profile does not ring."""
        log = self._log
        rows = slice(-len(_tail(log.times)), None)
        drivers = [*(edge for band in self._bands.values() for edge in band), *(log.held(n) for n in self._loads)]
        is_driven = self._config and (self._config.section("plant.cycle") or self._config.section("plant.wander"))
        if self._has_relay or is_driven or any(count_reversals(each[rows], 0.0) >= _REVERSALS for each in drivers):
            return
        for name in log.inputs:
            values, limits = _tail(log.held(name)), log.limits(name)
            if limits and count_reversals(values, _INPUT_SWING * (limits[1] - limits[0])) >= _INPUT_REVERSALS:
                first, second = (float(np.ptp(half)) for half in np.array_split(values, 2))
                if second > _DECAYING * first:
                    yield Finding("ringing", name, f"{name} keeps swinging by ±{self._amount(name, second / 2)}")

    # What they share

    @property
    def _response_time(self) -> float:
        """The seconds after a change in which nothing can be said of the loop's answer."""
        if self._config is None:
            return _RESPONSE_ROWS * self._log.interval()
        config = self._config
        dead_time = max(each.delay for each in config.inputs) + max(each.delay + each.period for each in config.sensors)
        return _RESPONSE_ROWS * config.sample_time + dead_time

    @property
    def _allowed_lag(self) -> float:
        """How far the file lets the rig fall behind a ramp, which then waits for it."""
        events = self._config.schedule if self._config else ()
        return max((event.within or 0.0 for event in events if event.ramp_time), default=0.0)

    @property
    def _last_event(self) -> float:
        """The time of the last change of any reference, or of the rig file's last event within the log."""
        log, events = self._log, self._config.schedule if self._config else ()
        change = float(log.times[stretches(log, self._bands)[-1].start])
        return max([change, self._last_known_event, *(event.time for event in events if event.time <= log.times[-1])])

    def _may_yet_arrive(self, times: Array, errors: Array, noise: float) -> bool:
        return not len(times) or times[-1] - times[0] <= self._response_time or is_approaching(errors, noise)

    def _span(self, name: str) -> float:
        limits = self._log.limits(name)
        return limits[1] - limits[0] if limits else self._size(name)

    def _size(self, name: str) -> float:
        return float(np.abs(np.nan_to_num(self._log.columns[name])).max()) or 1.0

    def _bare_tolerance(self, name: str) -> float:
        """Without noise and ripple. No controller can see an error that a sensor keeps silent about."""
        span, sensor = self._span(name), self._sensors.get(name)
        used = span * used_range(self._size(name) / span)
        return used * reference_tolerance(0.0, 0.0) + (sensor.report_on_change if sensor else 0.0)

    def _forgiven_noise(self, name: str) -> float:
        """In ranges."""
        stated = self._sensors[name].noise if name in self._sensors else 0.0
        return forgiven_noise(stated / self._span(name), self._noise(name) / self._span(name))

    @cached_property
    def _forced_ripples(self) -> dict[str, float]:
        """By signal, what the inputs that switch towards the end force on it. Empty if there is no model to tell."""
        config, log = self._config, self._log
        if config is None or not config.has_model:
            return {}
        model, point = Model(config), np.array([signal.initial for signal in config.signals])
        for index, name in enumerate(model.names):
            if name in log.columns and np.isfinite(tail := _tail(trajectory(log, name))).any():
                point[index] = np.nanmean(tail)
        switches = np.array([_switches(log, signal) for signal in config.inputs])
        ripples = switches @ least_ripple(config, linear_system(model, model.scale(point))) * model.span
        return dict(zip(model.names, ripples.tolist(), strict=True))

    def _noise(self, name: str) -> float:
        """The standard deviation of the signal's readings."""
        columns = self._log.columns
        return _late_noise(columns.get(f"{name}.measured", columns[name]))

    def _amount(self, name: str, value: float, digits: int = 3) -> str:
        return f"{plain_number(value, digits)} {self._log.units.get(name, '')}".rstrip()

    def _describe(self, name: str, low: float, high: float) -> str:
        return f"its reference of {self._amount(name, low, 6)}" if low == high else "its band"

    def _distance(self, name: str, error: float, wanted: str) -> str:
        return f"{self._amount(name, abs(error))} {'above' if error > 0 else 'below'} {wanted}"


def _as_compromise(findings: list[Finding]) -> list[Finding]:
    """The references that cannot all be met, as one remark."""
    missed = [finding for finding in findings if finding.kind in ("reference_missed", "profile_missed")]
    if not missed:
        return findings
    text = f"not all references can be met, so it is a compromise: {', and '.join(each.text for each in missed)}"
    return [*(finding for finding in findings if finding not in missed), Finding(COMPROMISE, None, text)]


def _switches(log: Log, signal: Input) -> bool:
    """Whether it crosses one of its gaps towards the end. While it modulates, the rig must settle as any other does."""
    if signal.name not in log.columns:
        return bool(signal.levels)
    values = (_tail(log.held(signal.name)) - signal.min) / signal.span
    return any(len(set(values > (low + high) / 2)) > 1 for low, high in gaps(signal))


def _is_never_near(errors: Array, tolerance: float) -> bool:
    return bool(errors.min() > tolerance or errors.max() < -tolerance)


def _tail(values: Array) -> Array:
    return values[-max(round(_TAIL * len(values)), 1) :]


def _late_noise(values: Array) -> float:
    """The noise in the second half, when the first transient is over."""
    known = values[np.isfinite(values)]
    return random_noise_level(known[len(known) // 2 :])


def _seconds(time: float) -> str:
    return f"{plain_number(time, 6)} s"

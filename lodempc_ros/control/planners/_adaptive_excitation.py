"""Excitation without a model: a step test that takes its pace and its levels from the readings.

It first waits for the rig to settle. Then each input in turn climbs to its bound in steps that grow, as far as the
sensors' bounds allow, and goes back and forth within the range that had an effect. The test is written as a generator,
which yields once for each sample.
"""

import math
from collections import deque
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import TypeVar

from ...config._config import Config
from ...config._keys.bridge import command_timeout
from ...config._keys.excitation import bounds
from ...config._signal import Input
from ...safety._alarms import describe_side
from .._status import EXCITATION_OVER, EXCITATION_PAUSED, OK
from ..commands._gate import Gate
from ..commands._moving_limits import BROKEN, UNDEFINED
from ._step_response import CLEAR, NEAR, StepResponse

# In readings of the slowest sensor.
_LEAST_HOLD, _AT_REST = 10, 30
_PATIENCE = 60  # for a first response to a level, which may lie in a dead band
_LONGEST_WAIT = 600  # for the rig to settle at the start, or for a small response to do so
_TIMEOUT = 10  # at least, for which a sensor may be silent, or the inputs overruled

_SMALL = 0.05  # of the bounds: a response that is not worth a long wait
_DRIFT = 0.01  # of the bounds, within the longest wait: a rig that moves less is at rest
_FAR_OUTSIDE = 0.2  # of the range beyond a limit, as for a broken wire
_CONFIRMED = 3  # samples in a row beyond a moving limit, so that noise does not end the test
_CONFIRMATION = 1.5  # times as long as the first response took to settle, since an inverse response stands still too
_LONGEST_HOLD = 4  # times the longest so far
_GAIN_MARGIN = 1.5  # by which a step may act more strongly than the last
_RETURNS = (0.6, 0.15, 0.8, 0.35)  # of the range that had an effect

_T = TypeVar("_T")
_Samples = Generator[None, None, _T]
_Levels = dict[str, float]
_Bound = tuple[StepResponse, int]  # a sensor, and 1 for its upper bound or -1 for its lower


@dataclass(frozen=True)
class _Outcome:
    """Of one step. `changes` are by sensor, in its bounds, and 0 where it did not respond."""

    changes: tuple[float, ...] = ()
    turned_back: bool = False
    skipped: bool = False


class AdaptiveExcitation:
    """Args:

    start: the inputs that act now. Default: their safe values.

    Attributes:
        steps: how many have begun, of up to `planned`.
        activity: what it is doing or, once it is over, why it has ended.
        completed: whether it has ended by itself, and was not cut short.
    """

    def __init__(self, config: Config, start: Mapping[str, float] | None = None) -> None:
        self._config, self._inputs = config, {signal.name: signal for signal in config.inputs}
        self._safe = {signal.name: signal.safe for signal in config.inputs}
        moved = {name: value for name, value in (start or {}).items() if value != self._safe[name]}
        self._start = self._safe | {name: self._usable(self._inputs[name], value) for name, value in moved.items()}
        self._responses = [StepResponse(config, sensor) for sensor in config.sensors if sensor not in config.loads]
        self._interval = max(response.interval for response in self._responses)
        self._dead_time = max(s.delay for s in config.inputs) + max(s.delay for s in config.sensors)
        self._duration = config["excitation.duration"] or config["run.duration"] or math.inf
        self._timeout = max(
            _TIMEOUT * self._interval, config["controller.data_timeout"] or 0.0, command_timeout(config)
        )
        self._listed = [config[f"excitation.inputs.{name}.steps"] or () for name in self._inputs]
        self.planned = max(map(len, self._listed)) or len(self._inputs) * (config["excitation.levels"] + len(_RETURNS))
        self.steps, self.activity, self.has_begun, self.completed = 0, "waiting for the rig to settle", False, False
        self._levels, self._command, self._status = dict(self._start), dict(self._start), OK
        self._time, self._deadline, self._obeyed_at = 0.0, math.inf, -math.inf
        self._gate, self._findings_in_a_row = Gate(config, self._start, config.sample_time), 0
        self._heard = [-math.inf] * len(self._responses)
        self._longest, self._was_settled = 0.0, False  # of the holds in which a sensor responded
        self._safe_leads_to: dict[tuple[int, ...], set[_Bound]] = {}  # from levels on these `_sides`
        self._blocked: list[tuple[tuple[int, ...], _Bound]] = []
        self._rests_near: set[_Bound] = set()  # with safe inputs, as an empty tank does
        self._samples = self._run()

    @property
    def is_over(self) -> bool:
        return self._status == EXCITATION_OVER

    def step(self, time: float, readings: Mapping[str, float], *, overruled: bool) -> tuple[_Levels, str]:
        """The command and the status. `overruled`: other inputs than the last command have acted."""
        if not self.is_over:
            self._take(time, readings, overruled)
        self._gate.read(readings)
        self._command = self._gate.command(self._levels if self._status == OK else self._safe)
        if cause := self._broken_limit():
            self.end(cause)
            self._command = self._gate.command(self._safe)
        return dict(self._command), self._status

    def end(self, cause: str, *, completed: bool = False) -> None:
        if not self.is_over:
            self._status, self.activity, self.completed = EXCITATION_OVER, cause, completed

    def _take(self, time: float, readings: Mapping[str, float], overruled: bool) -> None:
        """The test begins once every sensor has been heard, and its commands act."""
        timeout = self._timeout
        self._time, self._obeyed_at = time, self._obeyed_at if overruled else time
        for index, response in enumerate(self._responses):
            if math.isfinite(reading := readings.get(response.sensor.name, math.nan)):
                response.add(time, reading)
                self._heard[index] = time
            if time - self._heard[index] > timeout and self.has_begun:
                self.end(f"{response.sensor.label} gave no reading")
            elif self._is_far_outside(response):
                self.end(f"{response.sensor.label} read far outside its limits. Check its wire and its calibration")
        if not (self.has_begun or overruled) and time - min(self._heard) <= timeout:
            self.has_begun, self._deadline = True, time + self._duration
        if self.has_begun and time - self._obeyed_at > timeout:
            self.end("the rig did not follow the test's commands")
        elif time > self._deadline:
            self.end("its time was up", completed=True)
        elif self.has_begun and not self.is_over:
            next(self._samples, None)

    def _broken_limit(self) -> str:
        """The gate holds an input within its `at_most` and `at_least`. If it cannot, the test must end."""
        self._findings_in_a_row = self._findings_in_a_row + 1 if self._gate.findings() and self.has_begun else 0
        for limit, finding in self._gate.findings():
            if finding == UNDEFINED and isinstance(limit.signal, Input):
                if self._findings_in_a_row * self._config.sample_time > self._timeout:  # a load may be read late
                    return f"the {describe_side(limit)} of {limit.signal.label} is undefined at these readings"
            elif finding == BROKEN and self._findings_in_a_row >= _CONFIRMED:
                return f"{limit.signal.label} passed its {describe_side(limit)}. Give it narrower bounds"
        return ""

    def _is_far_outside(self, response: StepResponse) -> bool:
        sensor, (low, high) = response.sensor, bounds(self._config, response.sensor)
        value, margin = low + response.value * (high - low), _FAR_OUTSIDE * sensor.span
        beyond = max(min(sensor.min, sensor.initial) - value, value - max(sensor.max, sensor.initial))
        return sensor.checked and beyond > margin

    # The sequence of levels

    def _run(self) -> _Samples[None]:
        if not (any(self._listed) and self._config["excitation.hold"]):
            yield from self._come_to_rest()
        if any(self._listed):
            for row in zip_longest(*self._listed):
                given = {name: level for name, level in zip(self._inputs, row, strict=True) if level is not None}
                yield from self._step(self._safe | given)
            self.end("all steps were made", completed=True)
            return
        rest, waiting, silent = dict(self._start), deque(self._inputs.values()), list[Input]()
        while waiting:
            middle = yield from self._test_input(signal := waiting.popleft(), rest)
            if middle is not None:  # a fan shows its effect only while the heater is on, so silent inputs try again
                rest[signal.name] = middle
                waiting.extend(silent)
                silent.clear()
            else:
                silent.append(signal)
        if silent:
            cause = f"no sensor responded to {', '.join(signal.label for signal in silent)} within the bounds"
            self.end(cause, completed=len(silent) < len(self._inputs))
        self.end("all steps were made", completed=True)

    def _test_input(self, signal: Input, rest: _Levels) -> _Samples[float | None]:
        """Gives a level in the middle of those that had an effect; None if none had."""
        (low, high), origin, middle = bounds(self._config, signal), rest[signal.name], None
        near = min(max(origin, low), high)
        for far in sorted((low, high), key=lambda end: -abs(end - near)):
            if abs(far - origin) > 0.1 * (high - low) and (far != near or low == high):
                bottom, top = yield from self._climb(signal, rest, near, far)
                if top is not None:
                    yield from self._go_back_and_forth(signal, rest, bottom, top)
                    middle = self._usable(signal, (bottom + top) / 2) if middle is None else middle
        return middle

    def _climb(self, signal: Input, rest: _Levels, near: float, far: float) -> _Samples[tuple[float, float | None]]:
        """Gives the furthest level without a response, and the furthest with one that keeps the bounds."""
        count, bottom, last, longest_step = self._config["excitation.levels"], near, rest[signal.name], math.inf
        top: float | None = None
        for k in range(0 if near != last else 1, count + 1):
            wanted = near + (far - near) * k * (k + 3) / (count * (count + 3))
            level = self._usable(signal, last + math.copysign(min(abs(wanted - last), longest_step), wanted - last))
            if level == last:
                continue
            outcome = yield from self._step(rest | {signal.name: level})
            if outcome.turned_back:
                return bottom, level if signal.levels else (last + level) / 2
            if outcome.skipped or (top is not None and not any(outcome.changes)):  # the sensor may have saturated
                break
            if any(outcome.changes):
                top, longest_step = level, abs(level - last) * self._room_in_steps(outcome)
                if longest_step < abs(level - last) / 3:
                    break
            else:
                bottom = level
            last = level
        return bottom, top

    def _go_back_and_forth(self, signal: Input, rest: _Levels, bottom: float, top: float) -> _Samples[None]:
        for share in _RETURNS:
            last, level = self._levels[signal.name], self._usable(signal, bottom + share * (top - bottom))
            if level == last:
                continue
            outcome = yield from self._step(rest | {signal.name: level})
            if outcome.turned_back and not signal.levels:
                bottom, top = (bottom, level) if (level - last) * (top - bottom) > 0 else (level, top)
            elif share > 0.5 and outcome.changes and not any(outcome.changes):  # the sensor may be stuck
                return

    def _room_in_steps(self, outcome: _Outcome) -> float:
        """How many times the last step would still keep every sensor from its bounds."""
        return min(
            (response.room(1 if change > 0 else -1) - 2 * NEAR) / (_GAIN_MARGIN * abs(change))
            for response, change in zip(self._responses, outcome.changes, strict=True)
            if change
        )

    def _usable(self, signal: Input, level: float) -> float:
        """The nearest that the input can take within its bounds, or else `safe`."""
        low, high = bounds(self._config, signal)
        choices = [each for each in (signal.snap(float(f"{level:.4g}")), *signal.levels) if low <= each <= high]
        if not choices and low <= signal.snap(level) <= high:
            return signal.snap(level)
        return min(choices, key=lambda each: abs(each - level), default=signal.safe)

    # One level

    def _come_to_rest(self) -> _Samples[None]:
        start = self._begin(self._start)
        while (elapsed := self._time - start) < _LONGEST_WAIT * self._interval:
            if self._levels != self._safe and any(each.approached_side(self._time) for each in self._responses):
                self._start = dict(self._safe)
                start = self._begin(self._safe)
            elif elapsed >= _AT_REST * self._interval:
                for response in self._responses:
                    response.measure_noise()
                if all(self._is_at_rest(response, elapsed) for response in self._responses):
                    break
            yield
        self._was_settled = True
        if self._levels == self._safe:
            self._rests_near = {(each, side) for each in self._responses for side in (-1, 1) if each.room(side) < CLEAR}

    def _is_at_rest(self, response: StepResponse, elapsed: float) -> bool:
        """A drift that is too slow to count as a response still adds up over the test, and would pass for one."""
        drift = response.drift(max(2 * _AT_REST * self._interval, elapsed / 4))
        return response.has_settled() and drift * _LONGEST_WAIT * self._interval < _DRIFT

    def _step(self, levels: _Levels) -> _Samples[_Outcome]:
        """Before a bound, it goes to `safe`. If `safe` is known to lead there, it goes back to the last levels."""
        sides, before, was_settled = self._sides(levels), self._levels, self._was_settled
        if any(sides == blocked and each.room(side) < CLEAR for blocked, (each, side) in self._blocked):
            return _Outcome(skipped=True)
        self.steps += 1
        self.planned = max(self.planned, self.steps)
        towards_safe = all(abs(levels[name] - safe) <= abs(before[name] - safe) for name, safe in self._safe.items())
        safe_leads_to = self._safe_leads_to.get(self._sides(before) if towards_safe else sides, set())
        held = yield from self._hold(levels, safe_leads_to & self._rests_near if towards_safe else safe_leads_to)
        if isinstance(held, _Outcome):
            if was_settled and not towards_safe:
                moves = zip(self._responses, held.changes, strict=True)
                self._safe_leads_to[sides] = {(each, -1 if x > 0 else 1) for each, x in moves if abs(x) >= _SMALL}
            return held
        if towards_safe and (was_settled or held in safe_leads_to):
            held = yield from self._hold(before, safe_leads_to, late=held)
        if not isinstance(held, _Outcome):
            self._blocked.append((sides, held))
            yield from self._pause(*held)
        return _Outcome(turned_back=True)

    def _sides(self, levels: _Levels) -> tuple[int, ...]:
        """For each input, on which side of `safe` it is. Levels on the same sides push the same way."""
        return tuple((levels[name] > safe) - (levels[name] < safe) for name, safe in self._safe.items())

    def _begin(self, levels: _Levels) -> float:
        self._levels, may_creep, self._was_settled = dict(levels), self._was_settled, False
        for response in self._responses:
            response.begin(self._time, may_creep=may_creep)
        return self._time

    def _hold(self, levels: _Levels, unguarded: set[_Bound], late: _Bound | None = None) -> _Samples[_Outcome | _Bound]:
        """Ends early with a bound that comes near. At the `late` one, the sensor has time to turn round first."""
        start, fixed = self._begin(levels), self._config["excitation.hold"]
        words = [f"{signal.label} = {signal.describe(levels[name])}" for name, signal in self._inputs.items()]
        self.activity = f"holding {', '.join(words)}"
        look_at, settled_at = self._least_hold(), math.inf
        while True:
            yield
            elapsed = self._time - start
            for response in self._responses:
                bound = response, response.approached_side(self._time)
                is_turning = bound == late and elapsed < 2 * (response.look_ahead or self._least_hold())
                is_exempt = bound in unguarded and (bound in self._rests_near or response.room(bound[1]) > 0)
                if bound[1] and not is_turning and not is_exempt:
                    return bound
            if elapsed < (fixed or look_at) * (1 - 1e-9):
                continue
            look_at, size = 1.03 * elapsed, max(response.size() for response in self._responses)
            settled = all(response.has_settled() for response in self._responses)
            settled_at = min(settled_at, elapsed) if settled and size else math.inf
            if fixed or self._has_held_enough(elapsed, size, settled_at):
                break
        self._was_settled = settled
        if size >= _SMALL:
            self._longest = max(self._longest, min(elapsed, settled_at))
        for response in self._responses:
            response.learn_look_ahead(self._time)
        return _Outcome(tuple(response.change if response.size() else 0.0 for response in self._responses))

    def _has_held_enough(self, elapsed: float, size: float, settled_at: float) -> bool:
        if not size:
            return elapsed >= (self._longest or _PATIENCE * self._interval + self._dead_time)
        if elapsed >= settled_at * (1.0 if self._longest else _CONFIRMATION):
            return True
        if size < _SMALL:
            return elapsed >= (_LONGEST_HOLD * self._longest or _LONGEST_WAIT * self._interval)
        is_long = elapsed >= max(_LONGEST_HOLD * self._longest or math.inf, _LONGEST_WAIT * self._interval)
        return is_long or any(response.is_ramp() for response in self._responses)

    def _least_hold(self) -> float:
        stroke = max(
            max(s.min_hold, s.min_on_time, s.min_off_time, s.span / (s.max_rate or math.inf))
            for s in self._inputs.values()
        )
        return max(_LEAST_HOLD * self._interval + self._dead_time + stroke, self._longest / 2)

    def _pause(self, response: StepResponse, side: int) -> _Samples[None]:
        """At `safe`, until the sensor is clear of its bound or comes no further."""
        start, self._status = self._begin(self._safe), EXCITATION_PAUSED
        self.activity = (
            f"turning back, since {response.sensor.label} came near its {('lower', 'upper')[side > 0]} bound"
        )
        patience = max(self._longest, _PATIENCE * self._interval + self._dead_time)
        while True:
            yield
            if (elapsed := self._time - start) >= self._least_hold():
                if response.room(side) >= CLEAR and side * response.change < 0 and response.size():
                    break
                if elapsed >= patience and (response.has_settled() or elapsed >= _LONGEST_HOLD * patience):
                    break
        response.learn_overshoot(side)
        self._status = OK

"""Decides when the controller takes a sample."""

import math
from collections.abc import Collection, Sequence

_EARLY = 0.25  # of a period: a full set of readings is used this long before it is due
_LATE = 0.5  # and is waited for this long after
_TOGETHER = 0.6  # readings further apart than this belong to different samples
_PULL = 0.02  # the most that one period stretches or shrinks to follow the sensors


class Sampler:
    """Takes one sample per period, as soon as its readings are in. It is handed the time.

    Faster sensors do not raise the rate. Sensors at the same rate set the phase, so clocks may drift apart.

    Args:
        pairing: whether readings that lie far apart are kept out of one sample. That needs a clock that runs evenly.
        slow: the sensors that no sample waits for. A reading of theirs goes with the next one.
    """

    def __init__(
        self, sensors: Sequence[str], period: float, *, pairing: bool = True, slow: Collection[str] = ()
    ) -> None:
        self._period, self._awaited = period, set(sensors) - set(slow)
        self._patience = (_LATE if self._awaited else _EARLY) * period
        self._together = _TOGETHER * period if pairing else math.inf
        self.restart()

    def restart(self) -> None:
        """Forget every time, as for another clock."""
        self._values: dict[str, float] = {}
        self._times: dict[str, float] = {}
        self._surplus = False
        self._due: float | None = None
        self._first: float | None = None

    @property
    def deadline(self) -> float:
        """When a sample is taken even though readings are missing."""
        if self._due is None:
            return math.inf if self._first is None else self._first + 2 * self._period
        return self._due + self._patience

    def offer(self, name: str, value: float, now: float) -> None:
        if name in self._awaited or math.isfinite(value):  # a shared message has NaN for a sensor with nothing new
            self._values[name] = value
        if name in self._awaited or not self._awaited:  # with only slow sensors, any of them sets the phase
            self._surplus |= name in self._times
            self._times[name] = now
        self.begin(now)

    def begin(self, now: float) -> None:
        """Take samples from now on, even if no reading comes. Otherwise the first reading starts them."""
        if self._first is None:
            self._first = now

    def take(self, now: float) -> tuple[dict[str, float], int] | None:
        """The readings of a sample that is ready, and how many samples before it were missed."""
        period, times = self._period, self._times.values()
        if self._due is not None and now < self._due - 2 * period:  # the clock has stepped back
            self._due = now
        complete = len(times) >= max(len(self._awaited), 1)
        ready = complete and max(times) - min(times) <= self._together
        if now < self.deadline and not (ready and (self._due is None or now >= self._due - _EARLY * period)):
            return None
        due = now if self._due is None else self._due
        missed = max(0, math.floor((now - due) / period + _EARLY))
        due += missed * period
        if complete and not self._surplus and not missed:
            offset = (max(times) - due + period / 2) % period - period / 2
            due += min(max(offset / 4, -_PULL * period), _PULL * period)
        values = self._values
        self._due, self._values, self._times, self._surplus = due + period, {}, {}, False
        return values, missed

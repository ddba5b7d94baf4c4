"""Limits how often something is done, over time, without holding up what comes seldom."""

import math


class Allowance:
    """A token bucket. Each use costs seconds, which the passing time pays off. It is handed the time."""

    def __init__(self) -> None:
        self._paid_at, self._last_cost = -math.inf, 0.0

    def spend(self, now: float, seconds: float) -> None:
        self._paid_at, self._last_cost = max(self._paid_at, now) + seconds, seconds

    def next_use(self, burst: int) -> float:
        """The time from which at most `burst` uses are unpaid, so that one more may be made."""
        return self._paid_at - burst * self._last_cost

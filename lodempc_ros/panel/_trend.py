"""A signal's past, in bounded memory."""

import math
from array import array
from collections.abc import Iterable
from operator import itemgetter

BUCKETS = 200  # in each span of time

Point = tuple[float, float]
_VALUE = itemgetter(1)


class Trend:
    """Each span that can be shown is cut into buckets, which keep their lowest, highest and last point.

    So a week takes no more room than a minute, and a spike still shows in it.

    Attributes:
        last: the newest value, or NaN.
        heard: when that came, on the steady clock.
    """

    def __init__(self, spans: Iterable[float]) -> None:
        self.last, self.heard = math.nan, -math.inf
        self._spans = {span: _Buckets(span / BUCKETS) for span in spans}

    def add(self, time: float, value: float, heard: float, patience: float) -> None:
        """Times never fall. The line breaks where nothing was heard for `patience`."""
        if math.isfinite(value):
            for buckets in self._spans.values():
                buckets.add((time, value), after_gap=heard - self.heard > patience)
            self.last, self.heard = value, heard

    def points(self, span: float, now: float) -> list[Point]:
        """Those of the `span` before `now`, and the one that leads into it. A NaN is a break."""
        points = self._spans[span].points()
        return points[max(0, sum(time < now - span for time, _ in points) - 1) :]


class _Buckets:
    _MOST = 2 * 4 * (BUCKETS + 2)  # numbers: a bucket has three points and a break at most

    def __init__(self, width: float) -> None:
        self._width, self._closed = width, array("d")
        self._open: list[Point] = []

    def add(self, point: Point, *, after_gap: bool) -> None:
        if self._open and point[0] // self._width != self._open[-1][0] // self._width:
            for each in (*self._open, *[(point[0], math.nan)] * after_gap):
                self._closed.extend(each)
            del self._closed[: -self._MOST]
            self._open = []
        points = [*self._open, point]
        low, high = min(points, key=_VALUE), max(points, key=_VALUE)
        self._open = [each for each in points if each is low or each is high or each is point]

    def points(self) -> list[Point]:
        return [*zip(self._closed[::2], self._closed[1::2], strict=True), *self._open]

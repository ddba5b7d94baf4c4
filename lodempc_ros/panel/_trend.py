"""A signal's past, in bounded memory."""

import math
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from operator import itemgetter

BUCKETS = 200  # in each span of time

Point = tuple[float, float]
_VALUE = itemgetter(1)


class Trend:
    """Each span that can be shown is cut into buckets, which keep their lowest, highest and last point.

    So a week takes no more room than a minute, and a spike still shows in it. It keeps `depth` times each span, and
    what lies further back comes from a longer span.

    Attributes:
        last: the newest value, or NaN.
        heard: when that came, on the steady clock.
    """

    def __init__(self, spans: Iterable[float], depth: int = 1) -> None:
        self.last, self.heard = math.nan, -math.inf
        self._spans = {span: _Buckets(span / BUCKETS, depth) for span in sorted(spans)}

    def add(self, time: float, value: float, heard: float, patience: float) -> None:
        """Times never fall. The line breaks where nothing was heard for `patience`."""
        if math.isfinite(value):
            for buckets in self._spans.values():
                buckets.add((time, value), after_gap=heard - self.heard > patience)
            self.last, self.heard = value, heard

    def points(self, span: float, end: float) -> list[Point]:
        """Those of the `span` before `end`, and those that lead into it and out of it. A NaN is a break."""
        choices = [buckets for each, buckets in self._spans.items() if each >= span]
        return next((each for each in choices if each.reaches(end - span)), choices[-1]).points(end - span, end)


class _Buckets:
    def __init__(self, width: float, depth: int) -> None:
        self._width, self._closed = width, array("d")
        self._most = 2 * 4 * (depth * BUCKETS + 2)  # numbers: a bucket has three points and a break at most
        self._open: list[Point] = []

    def add(self, point: Point, *, after_gap: bool) -> None:
        if self._open and point[0] // self._width != self._open[-1][0] // self._width:
            for each in (*self._open, *[(point[0], math.nan)] * after_gap):
                self._closed.extend(each)
            del self._closed[: -self._most]
            self._open = []
        points = [*self._open, point]
        low, high = min(points, key=_VALUE), max(points, key=_VALUE)
        self._open = [each for each in points if each is low or each is high or each is point]

    def reaches(self, time: float) -> bool:
        """Whether nothing since then has been dropped."""
        return len(self._closed) < self._most or self._closed[0] <= time

    def points(self, start: float, end: float) -> list[Point]:
        times, values = (self._closed[k::2] + array("d", (point[k] for point in self._open)) for k in (0, 1))
        shown = slice(max(bisect_left(times, start) - 1, 0), bisect_right(times, end) + 1)
        return list(zip(times[shown], values[shown], strict=True))

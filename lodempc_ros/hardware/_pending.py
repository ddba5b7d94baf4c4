"""Which request an answer belongs to, where answers do not say so. It touches no device and no clock.

A device answers in order, but any answer may be late, lost, or sent twice. Hence the rule: **an answer is accepted only
if it cannot belong to any earlier request.** It is assigned to the earliest open request that it fits, and that closes
all before it. So the requests held open always include those that truly are, however late their answers come.
"""

import math
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

_MOST_OPEN = 1000  # more than any device queues
_MOST_REPEATS = 3


@dataclass(frozen=True)
class Request:
    """A message to a device.

    Attributes:
        name: what it does, such as "reading x1".
        data: the message, as an echo would bring it back.
        fits: whether a frame can be its answer.
        form: equal for requests whose answers look alike.
        unit: the device that it goes to. Order holds for each device, not between those on a bus.
        optional: the device may not know it.
    """

    name: str
    data: bytes
    fits: Callable[[bytes], bool]
    form: Hashable
    unit: int = 0
    optional: bool = False


@dataclass
class Entry:
    """A request that was sent.

    Attributes:
        heard: each frame since then that fits it.
        answer: the frame that is assigned to it.
        endless: it stands for an unknown number of requests, so its own answers do not close it.
    """

    request: Request
    sent: float
    heard: list[bytes] = field(default_factory=list)
    answer: bytes | None = None
    endless: bool = False


class PendingRequests:
    """The requests that one device may still answer. Only the newest one's `answer` can be accepted."""

    def __init__(self) -> None:
        self._open: deque[Entry] = deque(maxlen=_MOST_OPEN)
        self._last, self._repeats = b"", 0  # the latest answer, and how often it may yet come again
        self._usual: dict[str, bytes] = {}

    @property
    def oldest(self) -> float:
        """When the earliest open request was sent."""
        return min((entry.sent for entry in self._open), default=math.inf)

    @property
    def requests(self) -> list[Request]:
        return [entry.request for entry in self._open]

    def add(self, request: Request, now: float) -> Entry:
        self._open.append(Entry(request, now))
        return self._open[-1]

    def expect_more(self, request: Request) -> None:
        """An answer like this request's came when none was due, so any number more may come."""
        if len(self._open) < _MOST_OPEN:
            self._open.appendleft(Entry(request, math.inf, endless=True))

    def hear(self, frame: bytes, *, early: bool) -> bool:
        """Assign a frame, and say whether it has an explanation. An `early` one began before the newest request."""
        fitting = [entry for entry in list(self._open)[: -1 if early else None] if entry.request.fits(frame)]
        if fitting and fitting[-1] is self._open[-1]:
            fitting[-1].heard.append(frame)
        repeated = frame == self._last and self._repeats > 0
        # Two channels that rest at one value give the same answer in every round. That is no sign of a double.
        if repeated and not (len(self._open) == len(fitting) == 1 and self._is_usual(fitting[0], frame)):
            self._repeats -= 1
            return True
        if not fitting:
            return False
        while self._open[0] is not fitting[0]:
            self._open.popleft()
        if not fitting[0].endless:
            self._assign(self._open.popleft(), frame, min(self._repeats + 1, _MOST_REPEATS) if repeated else 1)
        return True

    def give_up_others(self, entry: Entry) -> None:
        """Take the one frame that the newest request has heard for its answer, and all other answers for lost."""
        self._open.clear()
        self._assign(entry, entry.heard[0], 1)

    def best_marker(self, requests: Iterable[Request]) -> Request:
        """The request whose answer closes the most: the first whose form is not open, or else is the last to occur."""
        forms = [request.form for request in self.requests]
        return max(requests, key=lambda request: [*forms, request.form].index(request.form))

    def _is_usual(self, entry: Entry, frame: bytes) -> bool:
        return self._usual.get(entry.request.name) == frame

    def _assign(self, entry: Entry, frame: bytes, repeats: int) -> None:
        entry.answer, self._last, self._repeats = frame, frame, repeats
        if not self._open:
            self._usual[entry.request.name] = frame

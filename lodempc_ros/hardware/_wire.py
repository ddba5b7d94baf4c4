"""Whole frames from a port, without the echo of what was sent."""

import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ._ports import Port

# Gives the start and the end of the first whole frame in some bytes. It is also told which echoes may come.
Framer = Callable[[bytes, Iterable[bytes]], tuple[int, int] | None]

_MOST_BYTES = 2048  # half of a terminal's buffer: with more at once, it may have overflowed
_BROKEN = b"\xff"  # stands for the part of a line that was missed, so that the rest fits nothing


@dataclass(frozen=True)
class Frame:
    """`since` is the earliest time at which it can have come. An `early` one began before the latest message went."""

    data: bytes
    since: float
    early: bool


class Wire:
    """Some adapters, and some firmware, send back what they are sent.

    A copy of a message that could also be an answer is taken for the echo, unless the line is known to give none.

    Args:
        is_answer: whether the device might send these bytes of its own accord.
        ending: follows each message.

    Attributes:
        echoes: whether the line gives an echo; None while that is not known.
    """

    def __init__(
        self,
        port: Port,
        framer: Framer,
        on_frame: Callable[[Frame], None],
        is_answer: Callable[[bytes], bool],
        ending: bytes,
    ) -> None:
        self.echoes: bool | None = None
        self._port, self._framer, self._ending = port, framer, ending
        self._on_frame, self._is_answer = on_frame, is_answer
        self._unechoed: deque[bytes] = deque(maxlen=32)
        self._buffer, self._early, self._torn = b"", 0, False
        self._looked_at = self._heard_at = 0.0

    @property
    def unfinished(self) -> bytes:
        """What has come and is no frame."""
        return self._buffer.removeprefix(_BROKEN).strip(b"\r\n")

    def open(self) -> None:
        self._port.open()
        self._buffer, self._early, self._torn, self._looked_at = b"", 0, False, time.monotonic()

    def skip_start(self, seconds: float, pause: float, *, mid_line: bool) -> None:
        """Listen for that long. The line then under way is never read, unless a `pause` shows that there is none.

        With `mid_line`, one may be under way even if nothing has come.
        """
        self._buffer, self._heard_at = _BROKEN, time.monotonic()
        self.listen(seconds)
        if (self._buffer == _BROKEN and not mid_line) or time.monotonic() - self._heard_at > pause:
            self._buffer = b""

    def send(self, data: bytes) -> None:
        self.listen()
        self._early = len(self._buffer)
        self._unechoed.append(data)
        self._port.send(data + self._ending)

    def listen(self, seconds: float = 0.0, until: Callable[[], object] = lambda: False) -> None:
        """Take in what has come, and what comes within that time."""
        deadline = time.monotonic() + seconds
        self._receive(0.0)
        while not until() and (left := deadline - time.monotonic()) > 0:
            self._receive(left)

    def conclude(self, data: bytes) -> bool:
        """Whether a message has been echoed, now that the time for that is over."""
        echoed = data not in self._unechoed
        if not echoed and not self._is_answer(data):
            self.echoes = None if self.echoes else False  # one echo that is missing may have been garbled
            self._unechoed.clear()
        return echoed

    def _receive(self, wait: float) -> None:
        data = self._port.receive(wait)
        while data and len(data) < 32 * _MOST_BYTES and (more := self._port.receive(0.0)):
            data += more
        since, self._looked_at = self._looked_at, time.monotonic()
        if not data:
            return
        self._buffer += data + _BROKEN * (len(data) > _MOST_BYTES)
        self._heard_at = self._looked_at
        while span := self._framer(self._buffer, self._unechoed):
            start, end = span
            frame = Frame(self._buffer[start:end], since, start < self._early)
            self._buffer, self._early = self._buffer[end:], self._early - end
            self._sort(frame)
        if len(self._buffer) > _MOST_BYTES:
            self._buffer, self._early = _BROKEN, 0

    def _sort(self, frame: Frame) -> None:
        may_be_cut = frame.early and self.echoes is not False
        copies = (data for data in self._unechoed if frame.data == data or (may_be_cut and frame.data.endswith(data)))
        copy = next(copies, None)
        if copy and not self._is_answer(copy):
            self.echoes = True
        if copy and self.echoes is not False:
            while self._unechoed.popleft() != copy:
                pass
            self._torn |= frame.data != copy  # the echo has cut into a line, so the next is only the rest of that
        elif self._torn:
            self._torn = False
        else:
            self._on_frame(frame)

"""Requests and answers over a port, kept in step by the rule in `_pending`."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

from ._driver import DeviceError
from ._pending import Entry, PendingRequests, Request
from ._ports import Port
from ._printout import Printout
from ._wire import Frame, Framer, Wire

_MOST_TRIES = 8  # for one answer; what they have closed stays closed for the next
_LEAST_SILENCE, _MOST_SILENCE = 0.1, 3.0  # in timeouts


class SilenceError(DeviceError):
    """Nothing came that could be the answer."""


class Conversation:
    """Gives only answers that it can assign for certain, and resynchronises when it cannot.

    To resynchronise, it sends a *marker*: a harmless request whose answer looks unlike the ambiguous ones. Once that is
    answered, all before it is over. That takes no assumption about time.

    Where all answers look alike, a lost one cannot be told from one that is still to come. Then silence decides.
    """

    def __init__(
        self, port: Port, framer: Framer, timeout: float, ending: bytes = b"", printout: Printout | None = None
    ) -> None:
        self._wire = Wire(port, framer, self._hear, self._is_answer, ending)
        self.listen = self._wire.listen
        self._place, self._timeout, self._printout = port.name, timeout, printout
        self._pending: dict[int, PendingRequests] = defaultdict(PendingRequests)
        self._markers: dict[str, Request] = {}
        self._known: dict[str, Request] = {}  # the latest of each name
        self._ignored: set[str] = set()  # optional markers that the device does not seem to know
        self._took: dict[str, float] = {}
        self._junk, self._strays = b"", 0
        self._told, self._just_opened, self._answers_unasked = False, True, False

    def offer(self, requests: Iterable[Request]) -> None:
        """These may be sent at any time, as markers. Each replaces the earlier one of its name."""
        self._markers |= {request.name: request for request in requests}
        self._known |= self._markers

    def withdraw(self, names: Iterable[str]) -> None:
        """These are no markers any more."""
        for name in names:
            self._markers.pop(name, None)

    def open(self, boot_time: float | None = None) -> None:
        """The pending requests stay: a device still sends what it owes after its port was closed and opened."""
        self._wire.open()
        self._forget_echo()
        self._ignored, self._just_opened, self._answers_unasked = set(), True, False
        if boot_time is not None:
            seconds = max(boot_time, _LEAST_SILENCE * self._timeout)
            self._wire.skip_start(seconds, self._timeout / 2, mid_line=bool(self._printout))

    def ask(self, requests: Sequence[Request]) -> list[bytes]:
        """Each request's own answer. A request may go out more than once."""
        # Firmware may answer what it was only told. It gets time to the first time, and always if it has said too much.
        self.listen(
            _LEAST_SILENCE * self._timeout if self._told and (self._just_opened or self._answers_unasked) else 0.0
        )
        self._told, self._just_opened = False, self._just_opened and not self._told
        strays, answers = self._strays, [self._ask(request) for request in requests]
        if self._strays != strays:  # one answer too many makes those before it ambiguous
            raise DeviceError(f"{self._place} gave more answers than it was asked for")
        return answers

    def tell(self, data: bytes) -> None:
        """Send what has no answer."""
        self._wire.send(data)
        self._told = True

    def has_begun_to_echo(self) -> bool:
        before = self._wire.echoes
        self._test_echo()
        return bool(self._wire.echoes) and not before

    def instead(self) -> str:
        """The end of a message on a missing answer: what came instead."""
        junk = self._junk or self._wire.unfinished
        return f", only {junk[-60:]!r}" if junk else ""

    def _ask(self, request: Request) -> bytes:
        """The request goes out before any marker, since it may be a safe value."""
        self._known[request.name] = request
        if self._wire.echoes is None and request.fits(request.data):
            self._test_echo()
        pending, asking = self._pending[request.unit], request
        for _ in range(_MOST_TRIES):
            since = min(pending.oldest, time.monotonic())
            try:
                entry = self._exchange(asking)
            except SilenceError:
                if not asking.optional or asking.name in self._took:
                    raise
                self._ignored.add(asking.name)
                asking = request
                continue
            markers = self._markers_for(request)
            if not entry.answer and not markers:
                entry = self._wait_out(entry, since)
            if entry.answer and asking is request:
                return entry.answer
            asking = request if entry.answer else pending.best_marker([request, *markers])
        raise DeviceError(f"{request.name}: the answers from {self._place} are out of step with the requests")

    def _markers_for(self, request: Request) -> list[Request]:
        """Those of the same device with another form; first the ones that it is sure to know."""
        markers = [each for each in self._markers.values() if each.unit == request.unit and each.form != request.form]
        return sorted((each for each in markers if each.name not in self._ignored), key=lambda each: each.optional)

    def _exchange(self, request: Request) -> Entry:
        """Send, and wait for a frame that fits."""
        self._wire.send(request.data)
        entry, self._junk = self._pending[request.unit].add(request, time.monotonic()), b""
        try:
            self.listen(self._timeout, lambda: entry.heard)
        finally:
            echoed = self._wire.conclude(request.data)
        if not entry.heard:
            if echoed and request.fits(request.data):
                self._forget_echo()  # what passed for the echo may have been the answer
            only = self.instead() or (", only the request's echo" if echoed else "")
            raise SilenceError(f"{request.name}: no answer from {self._place} within {self._timeout:g} s{only}")
        if entry.answer:
            self._took[request.name] = time.monotonic() - entry.sent
        return entry

    def _wait_out(self, entry: Entry, since: float) -> Entry:
        """After an ambiguous answer, the device is awake, and works through what it still owes.

        If it falls silent, then answers one more request just once, and falls silent again, it owes nothing.
        """
        self._await_silence(entry, since)
        if not entry.answer:
            entry = self._exchange(entry.request)
            self._await_silence(entry, entry.sent)
            if not entry.answer and len(entry.heard) == 1:
                self._pending[entry.request.unit].give_up_others(entry)
        return entry

    def _await_silence(self, entry: Entry, since: float) -> None:
        """For twice as long as any answer has taken, or as the latest has if it was asked for at `since`."""
        silence = 2 * max([time.monotonic() - since, *self._took.values()])
        silence = min(max(silence, _LEAST_SILENCE * self._timeout), _MOST_SILENCE * self._timeout)
        deadline, count = time.monotonic() + _MOST_SILENCE * self._timeout, 0
        while not entry.answer and _has_heard(entry, count):
            if time.monotonic() > deadline:
                raise DeviceError(f"{entry.request.name}: {self._place} keeps sending more than it was asked for")
            count = len(entry.heard)
            self.listen(silence, partial(_has_heard, entry, count))

    def _probe(self) -> Request | None:
        """A request whose copy cannot be an answer, so that it shows whether the line echoes."""
        return next((each for each in self._markers.values() if not self._is_answer(each.data)), None)

    def _test_echo(self) -> None:
        if probe := self._probe():
            with contextlib.suppress(SilenceError, OSError):  # a bad sensor must not keep a write from going out
                self._exchange(probe)

    def _forget_echo(self) -> None:
        self._wire.echoes = None if self._probe() else False

    def _owners(self, data: bytes) -> list[Request]:
        return [request for request in self._known.values() if request.fits(data)]

    def _is_answer(self, data: bytes) -> bool:
        open_requests = (request for pending in self._pending.values() for request in pending.requests)
        printed = self._printout and self._printout.fits(data)
        return bool(printed or self._owners(data)) or any(request.fits(data) for request in open_requests)

    def _hear(self, frame: Frame) -> None:
        owners = self._owners(frame.data)
        self._ignored -= {request.name for request in owners}
        if self._printout and self._printout.fits(frame.data):
            self._printout.hear(frame.data, frame.since)
        elif not any(pending.hear(frame.data, early=frame.early) for pending in self._pending.values()):
            self._junk, self._answers_unasked = frame.data, self._answers_unasked or bool(owners)
            if len(owners) > 1:  # one that names its owner does no harm
                self._strays += 1
                self._pending[owners[0].unit].expect_more(owners[0])


def _has_heard(entry: Entry, count: int) -> bool:
    return len(entry.heard) > count

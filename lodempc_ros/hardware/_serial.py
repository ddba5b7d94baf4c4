"""A device that speaks in lines over a serial port."""

import re
import time
from collections.abc import Collection, Iterable, Mapping

from ..config._config import Config
from ..config._keys.bridge import LINE_ENDINGS
from ._conversation import Conversation
from ._driver import DeviceError, OwnDriver, freshness, reply_timeout
from ._lines import Exchange, LineProtocol
from ._pending import Request
from ._ports import SerialPort
from ._printout import Printout
from ._slow_sensors import slow_lifetimes

_LINE = re.compile(rb"(\S[^\r\n]*)[\r\n]")


class SerialDriver(OwnDriver):
    """Asks for readings, or takes the newest of those that the firmware prints by itself."""

    def __init__(self, config: Config) -> None:
        self._protocol = protocol = LineProtocol(config)
        self._boot_time, self._timeout = config["bridge.boot_time"] / config["run.speed"], reply_timeout(config)
        self._slow = slow_lifetimes(config)
        lifetimes = {name: max(freshness(config), self._slow.get(name, 0.0)) for name in protocol.sensors}
        self._printout, self._next_line = Printout(protocol.streams, lifetimes), 2 * min(lifetimes.values(), default=0)
        self._port = SerialPort(config, config["bridge.baudrate"] or 115200)
        ending, printout = LINE_ENDINGS[config["bridge.line_ending"]], self._printout if protocol.streams else None
        self._talk = Conversation(self._port, _line, self._timeout, ending, printout)
        self._talk.offer(self._request(each, {}) for each in protocol.reads)
        if text := config["bridge.sync.request"]:
            mark = config["bridge.sync.reply"].encode()
            sync = Request(f"sending '{text}'", text.encode(), lambda line: mark in line, mark, optional=True)
            self._talk.offer([sync])

    def open(self) -> None:
        self._talk.open(self._boot_time)  # opening the port resets an Arduino

    def read(self, names: Collection[str] | None = None) -> dict[str, float]:
        wanted = {name: each for name, each in self._protocol.sensors.items() if names is None or name in names}
        asked = [each for each in self._protocol.reads if each in wanted.values()]
        answers = dict(zip(asked, self._talk.ask([self._request(each, {}) for each in asked]), strict=True))
        readings = {name: each.reply.read(answers[each])[name] for name, each in wanted.items() if each.request}
        return readings | self._take_printed([name for name in wanted if name not in readings])

    def write(self, values: Mapping[str, float]) -> None:
        self._talk.offer(self._request(each, values) for each in self._protocol.writes if each.reply)
        failures = []
        for exchange in self._protocol.writes:  # one that fails must not keep the others from safety
            try:
                self._send(exchange, values)
            except DeviceError as error:
                failures.append(error)
        if failures:
            raise failures[0]

    def heartbeat(self, count: int) -> None:
        if self._protocol.heartbeat:
            self._send(self._protocol.heartbeat, {"count": count})

    def listen(self) -> None:
        self._talk.listen()

    def confirm(self) -> None:
        """Without an answer that no echo can give, a write counts once the firmware has said something after it."""
        if all(each.reply and not each.reply.fits(self._fill(each, {})) for each in self._protocol.writes):
            return
        if self._protocol.reads:
            self._talk.ask([self._request(self._protocol.reads[0], {})])
            return
        written = time.monotonic()
        self._talk.listen(self._next_line, lambda: self._printout.latest > written)
        if self._printout.latest <= written:
            raise DeviceError(f"{self._port.name} has printed nothing since they were written")

    def forget_writes(self) -> None:
        self._talk.withdraw(self._request(each, {}).name for each in self._protocol.writes if each.reply)

    def close(self) -> None:
        self._port.close()

    def _send(self, exchange: Exchange, values: Mapping[str, float]) -> None:
        if exchange.reply:
            self._talk.ask([self._request(exchange, values)])
        else:
            self._talk.tell(self._fill(exchange, values))

    def _fill(self, exchange: Exchange, values: Mapping[str, float]) -> bytes:
        return exchange.request.fill(self._protocol.format(values)).encode()

    def _request(self, exchange: Exchange, values: Mapping[str, float]) -> Request:
        name = f"sending '{exchange.request.text}', to be answered like '{exchange.reply.text}'"
        return Request(name, self._fill(exchange, values), exchange.reply.fits, exchange.reply.form)

    def _take_printed(self, names: list[str]) -> dict[str, float]:
        """The line of a sensor that is slow, or reports on change, is not waited for."""
        now, awaited = time.monotonic(), [name for name in names if name not in self._slow]
        self._talk.listen(self._timeout, lambda: self._printout.fresh(awaited, now) == awaited)
        readings = self._printout.take(names, now)
        for name in awaited:
            if name not in readings:
                expected = self._protocol.sensors[name].reply.text
                raise DeviceError(f"{self._port.name} has printed no new line like '{expected}'{self._talk.instead()}")
        return readings


def _line(data: bytes, echoes: Iterable[bytes]) -> tuple[int, int] | None:
    match = _LINE.match(data, len(data) - len(data.lstrip()))
    return match.span(1) if match else None

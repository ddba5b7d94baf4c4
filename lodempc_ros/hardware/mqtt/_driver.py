"""Reads and writes a rig's topics at an MQTT broker."""

import hashlib
import time
from collections.abc import Callable, Collection, Mapping

from ...config._config import Config
from ...config._keys.bridge import IN_CONTROL
from ...config._keys.controller import data_timeout
from ...config._signal import VALUE, Input
from .._calibration import Calibration
from .._driver import DeviceError, LostReadingsError, ReportingDriver, freshness, reply_timeout
from .._slow_sensors import slow_lifetimes
from ._connection import Connection, wait
from ._login import Login
from ._payloads import Place, encode
from ._reports import Reports
from ._topics import TopicMap

_TOLERANCE = 0.02  # of an input's range: a readback that is this near confirms what was written


class MqttDriver(ReportingDriver):
    """One connection reads, and never publishes. Each topic that is written has a connection of its own.

    That is because a connection has only one will, and each topic needs one: its safe values, or 0 for the flag
    `in_control`. These connections are open only while the bridge writes, so there is no will in shadow.
    """

    def __init__(self, config: Config) -> None:
        self._map, self._login = TopicMap(config), Login(config)
        self._timeout, self._inputs = reply_timeout(config), config.inputs
        self._calibrations = {signal.name: Calibration(config, signal.name) for signal in config.inputs}
        self._listener = Connection(config, self._login, {place.topic for place in self._map.heard})
        self._publishers = self._make_publishers(config)
        speed, slow = config["run.speed"], slow_lifetimes(config)
        # A switch or a readback with a `period` is a state, which holds even if one of its messages is lost.
        periods = {place: config.values.get(f"{place.key}.period", 0.0) / speed for place in self._map.heard}
        self._states = {place for place, period in periods.items() if period}
        self._lifetime = freshness(config) + self._timeout  # a message's time may be too early by that timeout
        self._reports = Reports(
            {place: self._lifetime + slow.get(place.name, 2 * period) for place, period in periods.items()}
        )
        self._pauses = {  # for each sensor that need not report in every sample, how long it may be silent
            self._map.reads[s.name]: (2 * s.period + (data_timeout(config) if s.report_on_change else 0.0)) / speed
            for s in config.sensors
            if s.name in slow
        }
        self._listening_since: float | None = None
        self._sent: Mapping[Place, float] = {}  # the inputs and the flag; replaced as a whole, for other threads
        self._changed_at = 0.0

    def open(self) -> None:
        self._listener.open()
        self._listening_since = self._listening_since or time.monotonic()

    def close(self) -> None:
        """After a fault of any connection, all wills are published, since the bridge may not get through again."""
        connections = [self._listener, *self._publishers.values()]
        has_failed = any(each.has_failed for each in connections)
        for connection in connections:
            connection.close(with_will=has_failed)

    def listen(self) -> None:
        self._wait(0.0, lambda: True)

    def read(self, names: Collection[str] | None = None) -> dict[str, float]:
        """A message that is a little late is waited for, but not that of a sensor that has fallen silent."""
        places = [place for name, place in self._map.reads.items() if names is None or name in names]
        self._wait(self._timeout / 2, lambda: not any(map(self._is_about_to_report, places)))
        now, readings, lost = time.monotonic(), {}, []
        for place in places:
            if (raw := self._reports.value(place, now)) is not None:
                readings[place.name] = raw
            elif self._reports.problem(place) or not self._may_be_silent(place, now):
                lost.append(self._reports.explain(place))
            if place not in self._states:
                self._reports.discard(place)
        if lost:
            raise LostReadingsError("; ".join(lost), readings)
        return readings

    def read_back(self, name: str) -> float:
        place = self._map.writes[name]
        self._wait(self._changed_at + self._timeout / 2 - time.monotonic(), lambda: self._report(place) is not None)
        if (raw := self._report(place)) is None:
            raise DeviceError(self._reports.explain(self._map.readbacks[place]))
        return raw

    def write(self, values: Mapping[str, float]) -> None:
        self._keep_sent({self._map.writes[name] for name in values})
        self._publish({self._map.writes[name]: raw for name, raw in values.items()})

    def write_in_control(self, in_control: bool) -> None:
        if self._map.in_control:
            self._publish({self._map.in_control: float(in_control)})

    def heartbeat(self, count: int) -> None:
        if self._map.heartbeat:
            self._publish({self._map.heartbeat: count})

    def confirm(self) -> None:
        if not self._wait(self._timeout, lambda: not self._awaited()):
            raise DeviceError("; ".join(map(self._explain_awaited, self._awaited())))

    def forget_writes(self) -> None:
        self._keep_sent(())

    def end_writing(self) -> None:
        self._sent = {}
        for connection in self._publishers.values():
            connection.close(with_will=False)

    def reported_inputs(self) -> dict[str, float]:
        sent, values = self._sent, {}
        for signal in self._inputs:
            place, to_value = self._map.writes[signal.name], self._calibrations[signal.name].value
            if (raw := self._report(place)) is None:
                continue
            if place not in sent or abs(to_value(raw) - to_value(place.carry(sent[place]))) > _TOLERANCE * signal.span:
                values[signal.name] = to_value(raw)
            elif sent[place] == self._safe_raw(signal):  # the calibration there and back need not give exactly that
                values[signal.name] = signal.safe
            else:
                values[signal.name] = to_value(sent[place])
        return values

    def unconfirmed(self) -> list[str]:
        places = self._awaited()
        return [name for name, place in self._map.writes.items() if place in places or self._map.in_control in places]

    def _make_publishers(self, config: Config) -> dict[str, Connection]:
        """An identifier follows from what is written, so a new connection ends an old one, whose will comes first."""
        safe = {self._map.writes[s.name]: self._safe_raw(s) for s in config.inputs if s.fail_action == VALUE}
        wills = encode(safe | ({self._map.in_control: 0.0} if self._map.in_control else {}))
        publishers = {}
        for topic in dict.fromkeys(place.topic for place in self._map.written):
            fields = sorted(place.field for place in self._map.written if place.topic == topic)
            client_id = "lodempc" + hashlib.sha256(repr((topic, fields)).encode()).hexdigest()[:16]
            will = (topic, wills[topic]) if topic in wills else None
            publishers[topic] = Connection(config, self._login, client_id=client_id, will=will)
        return publishers

    def _publish(self, values: Mapping[Place, float]) -> None:
        """Only to a broker that has just answered, since one that is stalled would deliver the commands late."""
        started, payloads = time.monotonic(), encode(values)
        publishers = {topic: self._publishers[topic] for topic in payloads}
        for connection in publishers.values():
            if not connection.is_open:
                connection.open()
        self._require_answers(publishers.values(), started + self._timeout)
        if time.monotonic() - started > self._timeout:
            raise DeviceError(f"{self._login.name} was slow to answer, so a command was out of date and not sent")
        self._note_sent({place: raw for place, raw in values.items() if place != self._map.heartbeat})
        for topic, connection in publishers.items():
            connection.publish(topic, payloads[topic])
        self._require_answers(publishers.values(), time.monotonic() + self._timeout)

    def _require_answers(self, connections: Collection[Connection], deadline: float) -> None:
        for connection in connections:
            connection.probe()
        if not self._wait(deadline - time.monotonic(), lambda: all(each.has_answered for each in connections)):
            raise DeviceError(f"{self._login.name}: no answer within {self._timeout:g} s")

    def _wait(self, seconds: float, until: Callable[[], bool]) -> bool:
        def take_in_and_look() -> bool:
            for message in self._listener.take_messages():
                self._reports.hear(message, time.monotonic())
            return until()

        connections = [self._listener, *(each for each in self._publishers.values() if each.is_open)]
        return wait(connections, seconds, take_in_and_look)

    def _is_about_to_report(self, place: Place) -> bool:
        now = time.monotonic()
        if place in self._pauses or self._reports.problem(place) or self._reports.value(place, now) is not None:
            return False
        return now - self._reports.last_heard(place) <= self._lifetime

    def _may_be_silent(self, place: Place, now: float) -> bool:
        since = max(self._reports.last_heard(place), self._listening_since or now)
        return place in self._pauses and now - since <= self._pauses[place] + self._lifetime

    def _note_sent(self, values: Mapping[Place, float]) -> None:
        """A readback from before a change says nothing about it."""
        for place, raw in values.items():
            if self._sent.get(place) != raw and place in self._map.readbacks:
                self._reports.discard(self._map.readbacks[place])
                self._changed_at = time.monotonic()
        self._sent = {**self._sent, **values}

    def _keep_sent(self, inputs: Collection[Place]) -> None:
        """The other inputs are held or released."""
        self._sent = {place: raw for place, raw in self._sent.items() if place in inputs or place.key == IN_CONTROL}

    def _report(self, written: Place) -> float | None:
        readback = self._map.readbacks.get(written)
        return self._reports.value(readback, time.monotonic()) if readback else None

    def _awaited(self) -> list[Place]:
        """The flag, and the inputs that were sent to `safe`, where they have a readback that does not show it."""
        sent, flag, reported = self._sent, self._map.in_control, self.reported_inputs()
        places = [flag] if flag and flag in sent and self._report(flag) != sent[flag] else []
        if flag and not sent.get(flag):  # the device's own loop may move the inputs
            return places
        for signal in self._inputs:
            place = self._map.writes[signal.name]
            is_sent_to_safe = sent.get(place) == self._safe_raw(signal)
            if is_sent_to_safe and place in self._map.readbacks and reported.get(signal.name) != signal.safe:
                places.append(place)
        return places

    def _explain_awaited(self, place: Place) -> str:
        readback = self._map.readbacks[place]
        if (raw := self._report(place)) is None:
            return self._reports.explain(readback)
        return f"{place.name} was sent {place.spell(self._sent[place])}, but {readback.topic} has {readback.spell(raw)}"

    def _safe_raw(self, signal: Input) -> float:
        return self._calibrations[signal.name].raw(signal.safe)

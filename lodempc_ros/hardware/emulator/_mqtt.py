"""The device's side of MQTT: a client of a broker, as an ESP32 is."""

import contextlib
import math
import time
from collections.abc import Callable

from ...config._config import Config
from ...simulation._reporting import Reporter
from ..mqtt._connection import Connection, Message, wait
from ..mqtt._login import Login
from ..mqtt._payloads import Place, encode
from ..mqtt._topics import TopicMap
from ._device import Device

_REPORTS_PER_SAMPLE = 2
_RETRY = 0.1  # seconds between attempts to connect


class Mqtt:
    """Publishes its sensors unasked, answers each command with its readback, and reconnects for ever.

    Attributes:
        on_change: called with a sentence when it has connected, or has failed for a new reason.
    """

    def __init__(self, config: Config, device: Device) -> None:
        self._device, self._map = device, TopicMap(config)
        self._connection = Connection(config, Login(config), {place.topic for place in self._map.written})
        self._written = {readback: place for place, readback in self._map.readbacks.items()}
        periods = {place: config.values.get(f"{place.key}.period", 0.0) for place in self._map.heard}
        periods |= {self._map.reads[sensor.name]: sensor.period for sensor in config.sensors}
        self._periods = {place: each or config.sample_time / _REPORTS_PER_SAMPLE for place, each in periods.items()}
        self._due, self._speed = dict.fromkeys(self._periods, 0.0), config["run.speed"]
        self._reporters = {s.name: Reporter(config, s, 0.0) for s in config.sensors if s.report_on_change}
        self._retry_at, self._last_told = 0.0, ""
        self.on_change: Callable[[str], object] = lambda sentence: None

    def serve(self, seconds: float) -> None:
        """For at most so long, unless it has to connect."""
        try:
            if self._connection.is_open:
                self._exchange(seconds)
            elif time.monotonic() >= self._retry_at:
                self._connection.open()
                self._tell("The device has connected to the broker.")
            else:
                time.sleep(seconds)
        except ConnectionError as error:
            self._retry_at = time.monotonic() + _RETRY
            self._tell(f"The device has no connection to {error}.")

    def close(self) -> None:
        self._connection.close(with_will=False)

    def _tell(self, sentence: str) -> None:
        if sentence != self._last_told:
            self._last_told = sentence
            self.on_change(sentence)

    def _exchange(self, seconds: float) -> None:
        messages: list[Message] = []

        def has_messages() -> bool:
            messages.extend(self._connection.take_messages())
            return bool(messages)

        until_due = (min(self._due.values()) - self._device.plant.time) / self._speed
        wait([self._connection], min(seconds, until_due), has_messages)
        self._device.advance(time.monotonic())
        commanded = [place for message in messages for place in self._obey(message)]
        now = self._device.plant.time
        due = [place for place, at in self._due.items() if now >= at]
        for place in due:  # a report that was missed is not made up for
            self._due[place] = (math.floor(now / self._periods[place]) + 1) * self._periods[place]
        answers = [self._map.readbacks[place] for place in commanded if place in self._map.readbacks]
        values = {place: self._read(place) for place in (*due, *answers)}
        for topic, payload in encode({place: raw for place, raw in values.items() if math.isfinite(raw)}).items():
            self._connection.publish(topic, payload)

    def _obey(self, message: Message) -> list[Place]:
        """Gives the places that it has set."""
        taken = []
        for place in (place for place in self._map.written if place.topic == message.topic):
            with contextlib.suppress(ValueError):
                raw = place.decode(message.payload)
                if place == self._map.heartbeat:
                    self._device.set_count(raw)
                elif place == self._map.in_control:
                    self._device.set_in_control(raw)
                else:
                    self._device.write(place.name, raw)
                taken.append(place)
        return taken

    def _read(self, place: Place) -> float:
        """NaN if there is nothing to publish."""
        device = self._device
        if written := self._written.get(place):
            return device.in_control if written == self._map.in_control else device.read_back(written.name)
        raw = device.read(place.name)
        return self._reporters[place.name].report(device.plant.time, raw) if place.name in self._reporters else raw

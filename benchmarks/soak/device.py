"""Two tanks behind an MQTT client, as firmware would have them. It shares no code with the product.

The water is in a file, so that the tanks drain on while this process is dead. Each start and stop of the pump is
appended to another file, with the steady clock's time.
"""

import json
import math
import mmap
import random
import socket
import struct
import sys
import time
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

AREA, VALVE, GRAVITY, NOISE = 3e-3, 2.5e-5, 9.81, 1e-3
WATCHDOG = 0.5  # seconds without a command, after which the pump stops
WATER = struct.Struct("3d")  # both levels, and the time for which they hold
_STEP = 0.005  # seconds


class Device:
    def __init__(self, folder: Path) -> None:
        with (folder / "water").open("r+b") as stream:
            self._water = mmap.mmap(stream.fileno(), WATER.size)
        self._log = (folder / "pump").open("a", buffering=1)
        self._pump, self._commanded_at = 0.0, -math.inf
        self._log.write(f"{time.monotonic()} 0\n")

    def advance(self) -> tuple[float, float]:
        first, second, then = WATER.unpack(self._water)
        now = time.monotonic()
        while then < now:
            step = min(_STEP, now - then)
            between = VALVE * math.copysign(math.sqrt(2 * GRAVITY * abs(first - second)), first - second)
            out = VALVE * math.sqrt(2 * GRAVITY * second)
            first = max(first + step * (self._pump - between) / AREA, 0.0)
            second, then = max(second + step * (between - out) / AREA, 0.0), then + _STEP
        self._water[:] = WATER.pack(first, second, now)
        return first, second

    def set_pump(self, value: float) -> None:
        self.advance()
        if (value > 0) != (self._pump > 0):
            self._log.write(f"{time.monotonic()} {int(value > 0)}\n")
        self._pump = value

    def obey(self, payload: bytes) -> None:
        self._commanded_at = time.monotonic()
        self.set_pump(float(payload))

    def report(self) -> str:
        if self._pump and time.monotonic() - self._commanded_at > WATCHDOG:
            self.set_pump(0.0)
        first, second = (level + random.gauss(0, NOISE) for level in self.advance())
        return json.dumps({"x1": first, "x2": second, "u": self._pump})


def serve(folder: Path, port: int, period: float) -> None:
    device, client, due = Device(folder), Client(CallbackAPIVersion.VERSION2), time.monotonic()
    client.on_message = lambda client, _, message: device.obey(message.payload)
    client.on_connect = lambda client, *_: client.subscribe("rig/pump")
    while True:
        if time.monotonic() >= due:
            due = max(due + period, time.monotonic())
            client.publish("rig/state", device.report())
        if client.loop(max(due - time.monotonic(), 0.0)) != MQTTErrorCode.MQTT_ERR_SUCCESS:
            try:
                client.connect("127.0.0.1", port)
                client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[union-attr]
            except OSError:
                time.sleep(0.05)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]))

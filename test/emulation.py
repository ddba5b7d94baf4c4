"""The emulator in a thread, so that a test can look at the device and break it."""

import contextlib
import re
import subprocess
import threading
import time
from urllib.parse import urlsplit

from lodempc_ros.hardware._driver import load_driver
from lodempc_ros.hardware.emulator._server import Emulator


class Bench:
    """`history` holds (time, outputs) for each change at the device. `fault` rewrites each answer.

    While `refuses_writes`, a Modbus TCP device answers each write with the exception "device failure".
    """

    def __init__(self, config, folder):
        self._config, self._link, self._port = config, folder / "tty", 0
        self.history, self.fault, self.hung, self.refuses_writes = [], None, False, False
        self.power_on()
        self.config = config.replace(self._emulator.settings)

    def power_on(self):
        self._emulator = emulator = Emulator(self._config, port=self._port, link=self._link)
        self._port = emulator.settings.get("bridge.port") or urlsplit(emulator.settings.get("bridge.url", "")).port
        self.device, self.opcua, self.broker = emulator.device, emulator.opcua, emulator.broker
        answer, apply = getattr(emulator, "protocol", None), self.device.plant.apply

        def faulty(data):
            if self.hung:
                return b"", b""
            if self.refuses_writes and len(data) >= 12 and data[7] in (6, 16):
                return data[:5] + bytes([3, data[6], data[7] | 0x80, 4]), b""
            reply, rest = answer(data)
            return (self.fault(reply) if self.fault and reply else reply), rest

        def noted(values):
            self.history.append((time.monotonic(), dict(self.device.outputs)))
            apply(values)

        emulator.protocol, self.device.plant.apply = faulty, noted
        self.history.append((time.monotonic(), dict(self.device.outputs)))
        self._stop = threading.Event()
        self._thread = threading.Thread(target=emulator.serve, args=(self._stop,))
        self._thread.start()

    def power_off(self):
        if not self._stop.is_set():
            self._stop.set()
            self._thread.join()
            self._emulator.__exit__()

    def mbpoll(self, options, *values):
        """The values that mbpoll reads, or else its errors."""
        tcp = ["-m", "tcp", "-p", str(self._port), "127.0.0.1"]
        place = tcp if self._port else ["-m", "rtu", "-P", "none", str(self._link)]
        command = ["mbpoll", "-1", "-0", "-o", "5", *options.split(), *place, *values]
        done = subprocess.run(command, capture_output=True, text=True, timeout=30)
        return re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE) or done.stderr

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.power_off()


@contextlib.contextmanager
def connected(device):
    """The driver for a `Bench` or a `Firmware`, open."""
    with contextlib.closing(load_driver(device.config)) as driver:
        driver.open()
        yield driver


SERIAL = {
    "bridge.driver": "serial",
    "bridge.boot_time": 0.05,
    "bridge.heartbeat.register": None,
    "bridge.heartbeat.request": "HB {count}",
    "bridge.channels.x1.request": "LEVELS?",
    "bridge.channels.x1.reply": "L1={x1} L2={x2}",
    "bridge.channels.x2.request": "LEVELS?",
    "bridge.channels.x2.reply": "L1={x1} L2={x2}",
    "bridge.channels.u.request": "PUMP {value}",
    "bridge.channels.u.reply": "OK",
}
DRIVERS = {"modbus_tcp": {}, "modbus_rtu": {"bridge.driver": "modbus_rtu"}, "serial": SERIAL}
OPCUA = {
    "bridge.driver": "opcua",
    "bridge.url": "opc.tcp://127.0.0.1:4840",
    "bridge.security": "none",
    "bridge.heartbeat.register": None,
    "bridge.heartbeat.node": "ns=2;s=Heartbeat",
    "bridge.channels.x1.node": "ns=2;s=Level1",
    "bridge.channels.x2.node": "ns=2;s=Level2",
    "bridge.channels.u.node": "ns=2;s=Pump",
}

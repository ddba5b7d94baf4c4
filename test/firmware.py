"""A device on a real pty or socket that answers in order, as badly as a test likes. It shares no code with the bridge.

Sensor k reads 10000 k plus a count, so a value shows whose it is and when it was asked for.
"""

import contextlib
import os
import queue
import select
import socket
import struct
import threading
import time
import tty

from helpers import wait_for

from lodempc_ros import Config
from lodempc_ros.hardware._link import Link
from lodempc_ros.safety._interlock import Interlock

SENSORS = {"x1": 1, "x2": 2, "x3": 3}


def lines(reply, ack, **more):
    channels = {name: {"request": f"GET{k}", "reply": reply.replace("#", str(k))} for name, k in SENSORS.items()}
    return {"driver": "serial", "channels": channels | {"u": {"request": "SET {value}", "reply": ack}}, **more}


def registers(driver, **sensor):
    channels = {name: {"register": k, **sensor} for name, k in SENSORS.items()}
    return {"driver": driver, "heartbeat": {"register": 9}, "channels": channels | {"u": {"register": 0}}}


KINDS = {
    "tcp": registers("modbus_tcp"),
    "rtu": registers("modbus_rtu"),
    "rtu, holding": registers("modbus_rtu", table="holding") | {"write_function": 16},
    "rtu, two units": registers("modbus_rtu", unit=2),
    "labelled": lines("L#={value}", None),
    "acknowledged": lines("{value}", "OK"),
    "copied": lines("{value}", "SET {value}"),
    "sync": lines("{value}", "{value}", sync={"request": "VER", "reply": "Firmware"}),
    "alike": lines("{value}", "{value}"),
    "unacknowledged": lines("{value}", None),
}


def crc(data):
    value = 0xFFFF
    for bit in (byte >> k & 1 for byte in data for k in range(8)):
        value = value >> 1 ^ 0xA001 * ((value ^ bit) & 1)
    return data + value.to_bytes(2, "little")


class Firmware:
    """A context manager, within which `config` reaches it.

    Attributes:
        behave: gives the pieces in which an answer is sent, each as (seconds to wait, bytes).
        echo: the adapter sends everything straight back.
        absent: nothing is behind the adapter.
        loopback: it knows Modbus's function 8.
        value: gives the reading of sensor k.
    """

    def __init__(self, kind, timeout, changes=()):
        self.kind, self.echo, self.absent, self.loopback = kind, False, False, True
        self.behave = lambda request, answer: [(0, answer)]
        self.value = lambda k: 10000 * k + len(self.requests) % 10000
        self.requests, self.pump, self._stop = [], None, threading.Event()
        self._resources, self._threads = contextlib.ExitStack(), []
        self._bridge = KINDS[kind]
        if kind == "tcp":
            server = self._resources.enter_context(socket.create_server(("127.0.0.1", 0)))
            place = {"host": "127.0.0.1", "port": server.getsockname()[1]}
            self._spawn(self._accept, server)
        else:
            self.descriptor, slave = os.openpty()
            tty.setraw(slave)
            place = {"device": os.ttyname(slave), "baudrate": 115200}
            for descriptor in (self.descriptor, slave):
                self._resources.callback(os.close, descriptor)
            self._spawn(self._receive, self.descriptor)
        state = {"rate": "u - x1", "min": 0, "max": 60000, "initial": 0}
        system = {"states": dict.fromkeys(SENSORS, state), "inputs": {"u": {"min": 0, "max": 999, "initial": 0}}}
        bridge = self._bridge | place | {"reply_timeout": timeout, "boot_time": 0}
        rig = {"system": system, "reference.x1": 1, "controller.sample_time": timeout / 2, "bridge": bridge}
        self.config = Config(_flat(rig), "rig.yaml").replace(dict(changes))

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._stop.set()
        for thread in self._threads:
            thread.join()
        self._resources.close()

    def print_for_ever(self, pieces):
        """`pieces` gives what `behave` does."""

        def run():
            os.set_blocking(self.descriptor, False)
            while not self._stop.is_set():
                self._send(self.descriptor, [(0.01, b"")] if self.absent else pieces())

        self._spawn(run)

    def _spawn(self, target, *arguments):
        self._threads.append(thread := threading.Thread(target=target, args=arguments))
        thread.start()

    def _accept(self, server):
        while not self._stop.is_set():
            if select.select([server], [], [], 0.02)[0]:
                connection = self._resources.enter_context(server.accept()[0])
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._spawn(self._receive, connection.fileno())

    def _receive(self, descriptor):
        data, backlog = b"", queue.Queue()
        self._spawn(self._work, descriptor, backlog)
        with contextlib.suppress(OSError):
            while not self._stop.is_set():
                if not select.select([descriptor], [], [], 0.02)[0]:
                    continue
                if not (received := os.read(descriptor, 4096)):
                    break
                if self.echo:
                    os.write(descriptor, received)
                data += received
                while 0 < (length := self._length(data)) <= len(data):
                    backlog.put(data[:length])
                    data = data[length:]
        backlog.put(None)

    def _length(self, data):
        if self._bridge["driver"] == "serial":
            return data.find(b"\n") + 1
        return len(data) >= 8 and (6 + data[5] if self.kind == "tcp" else 9 + data[6] if data[1] == 16 else 8)

    def _work(self, descriptor, backlog):
        while request := backlog.get():
            if not self.absent:
                self.requests.append(request)
                answer = self._line(request) if self._bridge["driver"] == "serial" else self._frame(request)
                self._send(descriptor, self.behave(request, answer) if answer else [])

    def _send(self, descriptor, pieces):
        for wait, data in pieces:
            self._stop.wait(wait)
            with contextlib.suppress(OSError):
                os.write(descriptor, data)

    def _line(self, request):
        word, channels = request.decode().strip(), self._bridge["channels"]
        if word.startswith("SET "):
            self.pump = float(word[4:])
            text = (channels["u"]["reply"] or "").format(value=word[4:])
        elif word.startswith("GET"):
            text = channels[f"x{word[3]}"]["reply"].format(value=self.value(int(word[3])))
        else:
            text = "Firmware 1.0" if word == "VER" else ""
        return text and text.encode() + b"\r\n"

    def _frame(self, request):
        body = request[6:] if self.kind == "tcp" else request[:-2]
        function, address = struct.unpack_from(">BH", body, 1)
        if function == 8 and not self.loopback:
            return b""
        if function in (6, 16) and address == 0:
            self.pump = int.from_bytes(body[-2:], "big")
        body = body[:2] + struct.pack(">BH", 2, self.value(address)) if function in (3, 4) else body[:6]
        return request[:4] + struct.pack(">H", len(body)) + body if self.kind == "tcp" else crc(body)


def _flat(tree, prefix=""):
    flat = {}
    for key, value in tree.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return {key: value for key, value in flat.items() if value is not None}


class Bridge:
    """The bridge without ROS. `published` holds the samples that have readings, by their number."""

    def __init__(self, config, command=lambda sample: 100 + sample % 7):
        self.published, self._command, self._input = {}, command, config.inputs[0].name
        self.interlock = Interlock(config, 5.0)
        self.link = Link(config, self.interlock, self._on_sample)

    def __enter__(self):
        self.link.start()
        return self

    def __exit__(self, *error):
        self.link.close()
        assert not self.link.crash

    def goes_on(self, samples=2):
        count = len(self.published) + samples
        wait_for(lambda: len(self.published) >= count, "readings")

    @property
    def misnamed(self):
        rows = list(self.published.values())
        return [(name, value) for row in rows for name, value in row.items() if value // 10000 != SENSORS[name]]

    def _on_sample(self, sample, readings):
        self.interlock.read(readings, time.monotonic())
        self.interlock.command(self._input, self._command(sample), time.monotonic())
        if readings:
            self.published[sample] = readings

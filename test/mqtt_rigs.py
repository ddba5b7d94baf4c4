"""Rig files for MQTT, and a client that watches and publishes as any other program at the broker would."""

import contextlib
import itertools
import signal
import threading
import time

import psutil
import pytest
from helpers import two_tank, wait_for

from lodempc_ros.hardware import DeviceError
from lodempc_ros.hardware.emulator._broker import find_mosquitto

needs_mosquitto = pytest.mark.skipif(not find_mosquitto(), reason="Debian's mosquitto is not installed")

PLAIN = {
    "bridge.driver": "mqtt",
    "bridge.heartbeat.register": None,
    "bridge.channels.x1": {"topic": "rig/levels", "field": "Tank1.Level"},
    "bridge.channels.x2": {"topic": "rig/levels", "field": "Tank2.Level"},
    "bridge.channels.u.topic": "rig/pump/set",
}
READBACK = {"bridge.channels.u.readback.topic": "rig/pump"}
HANDSHAKE = READBACK | {
    "bridge.heartbeat.topic": "rig/heartbeat",
    "bridge.in_control": {"topic": "rig/remote/set", "readback.topic": "rig/remote"},
}
PATIENT = {"controller.sample_time": 0.02, "bridge.command_timeout": 60, "bridge.reply_timeout": 10}
_marks = itertools.count()


def emulated_rig(*changes):
    """For a `Bench`, which starts a broker of its own."""
    return two_tank(PLAIN, PATIENT, *changes)


def mqtt_rig(broker, *changes):
    return emulated_rig({"bridge.host": broker.host, "bridge.port": broker.port}, *changes)


@contextlib.contextmanager
def stalled(broker):
    broker.process.send_signal(signal.SIGSTOP)
    wait_for(lambda: psutil.Process(broker.process.pid).status() == psutil.STATUS_STOPPED, "the broker to stop")
    try:
        yield
    finally:
        broker.process.send_signal(signal.SIGCONT)


class Client:
    """paho with its own thread. `messages` holds all that it has heard, on any topic."""

    def __init__(self, broker, name="", *, lasting_session=False, version_5=False):
        from paho.mqtt import client

        self.messages, subscribed = [], []
        options = {"protocol": client.MQTTv5} if version_5 else {"clean_session": not lasting_session}
        self._client = client.Client(client.CallbackAPIVersion.VERSION2, name, **options)
        self._client.on_message = lambda client, data, message: self.messages.append(message)
        self._client.on_subscribe = lambda *answer: subscribed.append(answer)
        self._client.connect(broker.host, broker.port)
        self._client.subscribe("#", qos=1)
        self._client.loop_start()
        wait_for(lambda: subscribed, "the subscription")

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._client.disconnect()
        self._client.loop_stop()

    def on(self, topic):
        return [message.payload.decode() for message in list(self.messages) if message.topic == topic]

    def send(self, topic, payload, *, retain=False):
        self._client.publish(topic, payload, retain=retain).wait_for_publish(30)

    def publish(self, topic, payload, *, retain=False):
        """Returns once the broker has passed it on."""
        self.send(topic, payload, retain=retain)
        self.catch_up()

    @contextlib.contextmanager
    def repeating(self, payloads):
        """Keeps sending the payload that each topic has at the time."""
        stop = threading.Event()

        def repeat():
            while not stop.wait(0.05):
                for topic, payload in payloads.items():
                    self.send(topic, payload)

        thread = threading.Thread(target=repeat)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def catch_up(self):
        """Twice, since the broker may take the packets of different clients in any order."""
        for mark in (str(next(_marks)), str(next(_marks))):
            self.send("mark", mark)
            wait_for(lambda mark=mark: mark in self.on("mark"), "the broker", pause=0.001)


def outcome(action):
    """What it gives, or the text of its error."""
    try:
        return action()
    except (DeviceError, OSError) as error:
        return str(error)


def keep_listening(driver, seconds):
    deadline = time.monotonic() + seconds
    wait_for(lambda: driver.listen() or time.monotonic() > deadline, "the time to pass")

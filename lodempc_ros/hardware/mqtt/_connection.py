"""A connection to a broker, by MQTT 3.1.1. It has no thread, and works only within its owner's calls."""

import contextlib
import math
import secrets
import select
import socket
import ssl
import struct
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from ...config._config import Config
from ...config._keys.bridge import command_timeout
from ...config._table import MQTT_PASSWORD_VARIABLE
from .._driver import reply_timeout
from ._login import Login

_PROBE_TOPIC = "lodempc/probe"  # nothing is published there, and nothing subscribes to it
_MOST_PACKETS = 500  # in one call, so that a flood of messages cannot keep the bridge from writing
_LONGEST_CATCHING_UP = 0.25  # seconds
_PAUSE = 1.0  # seconds after a refusal, since a broker may ban a client that insists
_KEEP_ALIVE = (2, 60)  # least and most seconds. Mosquitto counts whole seconds, so it may take 1 for over at once.
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")


@dataclass(frozen=True)
class Message:
    """`time` is the earliest at which the broker can have got it, on the steady clock."""

    topic: str
    payload: bytes
    time: float
    is_retained: bool


class Connection:
    """Nothing is kept for later: each `open` has a new client and a clean session, and all messages have QoS 0.

    A *probe* shows that the broker has dealt with all that came before it, in both directions. It is an UNSUBSCRIBE,
    which a broker must answer [MQTT-3.10.4-5], and which publishes nothing. paho offers no ping.

    Each fault is a `ConnectionError`.

    Args:
        topics: to subscribe to. A connection that has some sends probes by itself, to date their messages.
        client_id: a broker ends an older connection that has the same. By default, it is random.
        will: the topic and the payload that the broker is to publish if the connection breaks.
    """

    def __init__(
        self,
        config: Config,
        login: Login,
        topics: Collection[str] = (),
        client_id: str = "",
        will: tuple[str, str] | None = None,
    ) -> None:
        self._login, self._topics, self._will = login, sorted(topics), will
        self._client_id = client_id or f"lodempc{secrets.token_hex(8)}"  # every broker takes 23 letters and digits
        self._timeout = reply_timeout(config)
        self._login_timeout = config["bridge.boot_time"] + self._timeout
        self._longest_silence = max(command_timeout(config) / config["run.speed"], 2 * self._timeout)
        self._keep_alive = min(max(math.ceil(self._longest_silence), _KEEP_ALIVE[0]), _KEEP_ALIVE[1])
        self._client: Client | None = None
        self._messages: list[Message] = []
        self._is_ready, self._refusal, self._retry_at = False, "", 0.0
        self._asked_at = math.inf  # since when the broker owes an answer, also across attempts to connect
        self._up_to_date_at, self._probe_at = -math.inf, 0.0

    @property
    def is_open(self) -> bool:
        return self._client is not None

    @property
    def has_answered(self) -> bool:
        """Whether the broker owes no answer."""
        return math.isinf(self._asked_at)

    @property
    def has_failed(self) -> bool:
        """Whether an answer is overdue, or it has broken and not been opened again."""
        return time.monotonic() - self._asked_at > self._timeout or not (self._is_ready or self.has_answered)

    def open(self) -> None:
        self.close(with_will=True)
        if time.monotonic() < self._retry_at:
            raise ConnectionError(self._refusal)
        self._refusal, self._asked_at, self._messages = "", min(self._asked_at, time.monotonic()), []
        deadline = time.monotonic() + self._login_timeout
        self._client = client = self._new_client()
        with self._reporting_faults():
            _require_success(client.connect(self._login.host, self._login.port, self._keep_alive))
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._discard_unsent_at_close(True)
            while not self._is_ready:
                if time.monotonic() > deadline:
                    raise TimeoutError
                _wait_for_data([self], deadline - time.monotonic())
                self._exchange(client)

    def close(self, *, with_will: bool) -> None:
        """The broker publishes the will unless it is sent a DISCONNECT [MQTT-3.1.2-8]."""
        client = self._client
        if client and (sock := client.socket()):
            if self._is_ready and not with_will:
                with contextlib.suppress(OSError):
                    self._discard_unsent_at_close(False)
                    client.disconnect()
            sock.close()
        if not with_will:
            self._asked_at = math.inf
        self._client, self._is_ready = None, False

    @property
    def socket(self) -> Any:
        if not (self._client and self._client.socket()):
            raise ConnectionError(f"{self._login.name} is not connected")
        return self._client.socket()

    def publish(self, topic: str, payload: str) -> None:
        with self._reporting_faults() as client:
            _require_success(client.publish(topic, payload, qos=0, retain=False).rc)

    def probe(self) -> None:
        """Unless one is still unanswered."""
        with self._reporting_faults() as client:
            if self.has_answered:
                self._asked_at = time.monotonic()
                _require_success(client.unsubscribe(_PROBE_TOPIC)[0])

    def tend(self) -> None:
        """Take in what has come, and give up on a broker that has stopped answering."""
        with self._reporting_faults() as client:
            self._exchange(client)
            _require_success(client.loop_misc())
            if time.monotonic() - self._asked_at > self._longest_silence:
                raise TimeoutError
        if self._topics and time.monotonic() >= self._probe_at:
            self.probe()

    def take_messages(self) -> list[Message]:
        messages, self._messages = self._messages, []
        return messages

    def _new_client(self) -> Client:
        login = self._login
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, clean_session=True, reconnect_on_failure=False)
        client.connect_timeout = self._login_timeout
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_unsubscribe, client.on_message = self._on_answer, self._on_message
        if login.user:
            client.username_pw_set(login.user, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if self._will:
            client.will_set(*self._will, qos=0, retain=False)
        return client

    def _discard_unsent_at_close(self, discard: bool) -> None:
        """Otherwise the kernel goes on trying to deliver a command after the socket is closed or the process dead."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", discard, 0))

    def _exchange(self, client: Client) -> None:
        for _ in range(_MOST_PACKETS):
            if not _wait_for_data([self], 0.0):
                break
            result = client.loop_read()
            if self._refusal:
                raise ConnectionError(self._refusal)
            _require_success(result)
            if hasattr(socket, "TCP_QUICKACK"):  # a broker may hold its next message until this one is acknowledged
                self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        if client.want_write():
            _require_success(client.loop_write())

    def _on_connect(self, client: Client, userdata: object, flags: object, reason: Any, properties: object) -> None:
        if str(reason) in _LOGIN_REFUSALS:
            who = f"the user '{self._login.user}'" if self._login.user else "a client without a user"
            self._refusal = f"it refuses {who}: {reason}. Check bridge.user and {MQTT_PASSWORD_VARIABLE}"
        elif reason.is_failure:
            self._refusal = f"it refuses the connection: {reason}"
        elif self._topics:
            client.subscribe([(topic, 0) for topic in self._topics])
        else:
            self._on_answer()

    def _on_subscribe(self, client: Client, userdata: object, number: int, reasons: Any, properties: object) -> None:
        if refused := [topic for topic, reason in zip(self._topics, reasons, strict=True) if reason.is_failure]:
            self._refusal = f"it refuses a subscription to {', '.join(refused)}"
        else:
            self._on_answer()

    def _on_answer(self, *packet: object) -> None:
        """A broker that was stalled answers while it still works off the devices' old messages, so it is given time."""
        now = time.monotonic()
        if now - self._asked_at > self._timeout:
            self._probe_at = now + min(self._timeout, _LONGEST_CATCHING_UP)
        elif not self.has_answered:
            self._up_to_date_at, self._probe_at = self._asked_at, self._asked_at + self._timeout / 2
        self._asked_at, self._is_ready = math.inf, True

    def _on_message(self, client: Client, userdata: object, message: Any) -> None:
        """The flag `retain` is set only on what the broker has stored from before the subscription [MQTT-3.3.1-9]."""
        self._messages.append(Message(message.topic, message.payload, self._up_to_date_at, bool(message.retain)))

    @contextlib.contextmanager
    def _reporting_faults(self) -> Iterator[Client]:
        if not self._client:
            raise ConnectionError(f"{self._login.name} is not connected")
        try:
            yield self._client
        except Exception as error:  # paho raises whatever its parser does
            problem = f"{self._login.name}: {self._explain(error)}"
            if self._refusal or isinstance(error, ssl.SSLError):
                self._refusal, self._retry_at = problem, time.monotonic() + _PAUSE
            self._asked_at = min(self._asked_at, time.monotonic())
            self.close(with_will=True)
            raise ConnectionError(problem) from None

    def _explain(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            reason = error.verify_message.rstrip(".")
            return f"its certificate is not trusted: {reason}. Check bridge.ca_certificate and bridge.host"
        if isinstance(error, TimeoutError):
            return "it does not answer"
        problem = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if self._is_ready or self._refusal or isinstance(error, ConnectionRefusedError | socket.gaierror):
            return problem
        return f"{problem}. Check bridge.port and bridge.tls, and whether it asks for bridge.certificate"


def wait(connections: Collection[Connection], seconds: float, until: Callable[[], bool]) -> bool:
    """Tend them until that holds, and say whether it does."""
    deadline = time.monotonic() + seconds
    while True:
        is_over = time.monotonic() >= deadline  # first, so that an answer counts which came while this process stalled
        for connection in connections:
            connection.tend()
        if (holds := until()) or is_over:
            return holds
        _wait_for_data(connections, min(deadline - time.monotonic(), 0.02))


def _wait_for_data(connections: Collection[Connection], seconds: float) -> bool:
    poll = select.poll()
    for sock in (connection.socket for connection in connections):
        if isinstance(sock, ssl.SSLSocket) and sock.pending():
            return True
        poll.register(sock, select.POLLIN)
    return bool(poll.poll(1000 * max(seconds, 0.0)))


def _require_success(result: MQTTErrorCode) -> None:
    if result == MQTTErrorCode.MQTT_ERR_PROTOCOL:
        raise ConnectionError("its answer is not MQTT 3.1.1")
    if result != MQTTErrorCode.MQTT_ERR_SUCCESS:
        raise ConnectionError("the connection was closed")

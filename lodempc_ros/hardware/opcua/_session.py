"""A session with an OPC UA server, which outlasts its connections: a PLC has only a few sessions to give."""

import contextlib
import math
import time
from collections import deque
from typing import Any, NoReturn

from asyncua import ua

from ...config._config import Config
from .._driver import DeviceError, reply_timeout, require
from ._client import SavedSession
from ._connection import Connection, StatusError
from ._security import LOGIN_REFUSALS, Security

_SESSION_TIMEOUT = 30.0  # seconds after which the server is to end a session that we could not close
_MOST_SESSIONS = 3  # including those that the server has not given back, until they time out
_PAUSE = 1.0  # seconds after a refusal: a handshake is hard work for a PLC
_LOGIN_PAUSE = 30.0  # seconds after a refused login, so that the server does not lock the account
_MANY_LOSSES, _LOSS_WINDOW = 3, 10.0  # so many lost connections within so many seconds count as a refusal
_SESSION_ENDED = ("BadSessionIdInvalid", "BadSessionClosed", "BadSessionNotActivated")
_CHANNEL_ENDED = ("BadSecureChannelIdInvalid", "BadSecureChannelClosed", "BadSecureChannelTokenUnknown")


class ServiceFaultError(DeviceError):
    """The server has refused a whole request with the status `code`. The session goes on."""

    def __init__(self, cause: StatusError) -> None:
        super().__init__(str(cause))
        self.code = cause.code


class Session:
    """An answer names its request, so a late one is dropped, and the connection, which is slow to open, is kept.

    A session whose end the server has not confirmed is activated again on the next connection.
    """

    def __init__(self, config: Config) -> None:
        self.url = require(config, "bridge.url", "Give the server's, such as opc.tcp://plc:4840; there is no default.")
        self._security = Security(config)
        self._timeout = reply_timeout(config)
        self._patience = config["bridge.boot_time"] + self._timeout
        self._connection: Connection | None = None
        self._saved: SavedSession | None = None
        self._abandoned_at = deque([-math.inf] * _MOST_SESSIONS, _MOST_SESSIONS)
        self._lost_at = deque([-math.inf] * _MANY_LOSSES, _MANY_LOSSES)
        self._refusal, self._retry_at = "", 0.0

    def open(self) -> None:
        self.close()
        if time.monotonic() < self._retry_at:
            raise ConnectionError(self._refusal)
        if problem := self._security.out_of_date():
            raise ConnectionError(problem)
        endpoints = self._find_endpoints()
        if endpoints and (problem := self._security.mismatch(endpoints)):
            self._refuse(f"{self.url}: {problem}", _PAUSE)
        self._connection = connection = Connection(self.url, self._patience)
        client = connection.client
        client.name = client.description = "lodempc_bridge"
        client.session_timeout = int(1000 * _SESSION_TIMEOUT)
        is_checking_certificate = False
        try:
            connection.run(self._security.apply(client), math.inf)  # which sends nothing
            connection.open()
            is_checking_certificate = bool(endpoints)
            connection.shake_hands("OpenSecureChannel", client.open_secure_channel())
            is_checking_certificate = not self._saved and bool(endpoints)
            if not self._reactivate(connection):
                connection.shake_hands("CreateSession", client.create_session())
                is_checking_certificate = False
                connection.shake_hands("ActivateSession", client.log_in())
        except (ConnectionError, DeviceError) as error:
            status = error.status if isinstance(error, StatusError) else ""
            if status in LOGIN_REFUSALS:
                self._refuse(f"{self.url}: {self._security.refused_login(status)}", _LOGIN_PAUSE)
            hung_up = is_checking_certificate and not status and not client.is_connected
            advice = self._security.advice(status, hung_up=hung_up)
            self._refuse(f"{error}{advice}", _PAUSE if endpoints or status else 0.0)

    def ask(self, service: str, parameters: object, count: int) -> list[Any]:
        """Gives `count` results. After a `DeviceError`, the next request may be sent on the same connection."""
        if not (connection := self._connection):
            raise ConnectionError(f"{self.url} is not connected")
        try:
            results = connection.run(getattr(connection.client.uaclient, service)(parameters), self._timeout) or []
            if len(results) != count:
                raise DeviceError(f"{self.url}: it gave {len(results)} results for {count} nodes")
        except ConnectionError as error:
            ended = _SESSION_ENDED + _CHANNEL_ENDED
            if isinstance(error, StatusError) and error.status not in ended and connection.client.is_connected:
                raise ServiceFaultError(error) from None
            self._lost_at.append(time.monotonic())
            self._refuse(str(error), _PAUSE if time.monotonic() - self._lost_at[0] < _LOSS_WINDOW else 0.0)
        return results

    def tend(self) -> None:
        if self._connection:
            self._connection.tend()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            with contextlib.closing(connection):
                if session := connection.client.save_session():
                    self._saved = None if self._log_out(connection) else session

    def _log_out(self, connection: Connection) -> bool:
        """Says whether the session is known to have ended."""
        try:
            connection.run(connection.client.log_out(), self._patience)
        except (ConnectionError, DeviceError) as error:
            return isinstance(error, StatusError) and error.status in _SESSION_ENDED
        return True

    def _reactivate(self, connection: Connection) -> bool:
        """False if a new session is needed. The saved one is kept until the server has answered."""
        saved, now = self._saved, time.monotonic()
        if not saved or now > saved.ends_at:
            self._saved = None
            return False
        saved.ends_at = min(saved.ends_at, now + _SESSION_TIMEOUT)  # in case the server never answers this request
        try:
            connection.shake_hands("ActivateSession", connection.client.log_in_again(saved))
        except StatusError as error:
            self._saved = None
            if error.status not in _SESSION_ENDED:
                self._abandon(error.status)
            return False
        self._saved = None
        return True

    def _abandon(self, status: str) -> None:
        """The server keeps a session that it does not give back, as after a lost answer to ActivateSession."""
        self._abandoned_at.append(time.monotonic())
        if (wait := self._abandoned_at[0] + _SESSION_TIMEOUT - time.monotonic()) > 0:
            problem = f"it has not given {_MOST_SESSIONS} sessions back ({status})"
            self._refuse(f"{self.url}: {problem}, so the bridge waits until one has timed out", wait)

    def _refuse(self, message: str, pause: float) -> NoReturn:
        self._refusal, self._retry_at = message, max(self._retry_at, time.monotonic() + pause)
        raise ConnectionError(message) from None

    def _find_endpoints(self) -> list[ua.EndpointDescription]:
        """Empty if the server is down, or tells strangers nothing."""
        with contextlib.closing(Connection(self.url, self._patience)) as connection:
            try:
                connection.open()
                connection.run(connection.client.open_secure_channel(), self._patience)
                return connection.run(connection.client.get_endpoints(), self._patience) or []
            except (ConnectionError, DeviceError):
                return []

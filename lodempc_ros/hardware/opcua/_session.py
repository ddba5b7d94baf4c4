"""A session with an OPC UA server. A late answer is a `DeviceError`, and any other fault a `ConnectionError`."""

import asyncio
import contextlib
import os
import time
from collections.abc import Coroutine, Sequence
from typing import Any, NoReturn

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from ...config._config import Config
from ...config._table import PASSWORD_VARIABLE
from .._driver import DeviceError, reply_timeout, require
from ._credentials import Credentials, der, thumbprint
from ._loop import close_loop, new_loop

_SESSION_TIMEOUT, _KEEP_ALIVE = 30.0, 5.0  # seconds: a PLC has few sessions, so an abandoned one must end soon
_PAUSE = 1.0  # seconds after a refusal: a handshake is hard work for a PLC
_LOGIN_PAUSE = 30.0  # seconds after a refused login, so that the server does not lock the account
_LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_UNTRUSTED = ("BadSecurityChecksFailed", "BadCertificateUntrusted")
_MODES = {"sign": ua.MessageSecurityMode.Sign, "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt}


class Session:
    """An answer names its request, so a late one is dropped, and the session, which is slow to open, is kept."""

    def __init__(self, config: Config) -> None:
        self.url = require(config, "bridge.url", "Give the server's, such as opc.tcp://plc:4840; there is no default.")
        self._policy, self._user = config["bridge.security"], config["bridge.user"]
        self._credentials = None if self._policy == "none" else Credentials(config)
        self._mode = _MODES[config["bridge.security_mode"]] if self._credentials else ua.MessageSecurityMode.None_
        self._timeout = reply_timeout(config)
        self._login_timeout = config["bridge.boot_time"] + self._timeout
        self._loop: asyncio.AbstractEventLoop | None = None
        self._client: Any = None
        self._refusal, self._retry_at = "", 0.0

    def open(self) -> None:
        self.close()
        if time.monotonic() < self._retry_at:
            raise ConnectionError(self._refusal)
        if self._credentials and (problem := self._credentials.out_of_date()):
            raise ConnectionError(problem)
        self._loop = new_loop()
        endpoints = self._find_endpoints()
        if endpoints and (problem := self._mismatch(endpoints)):
            self._refuse(f"{self.url}: {problem}", _PAUSE)
        try:
            self._run(self._connect(), self._login_timeout)
        except (ConnectionError, DeviceError) as error:
            self._refuse(*self._explain(error, answers=bool(endpoints)))

    def read(self, nodes: Sequence[ua.NodeId], attribute: int = ua.AttributeIds.Value) -> list[ua.DataValue]:
        """A `MaxAge` of 0 asks the server for a new value, not one from its cache."""
        wanted = [ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute)) for node in nodes]
        return self._ask("read", ua.ReadParameters(MaxAge=ua.Double(0), NodesToRead=wanted), len(nodes))

    def write(self, values: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """Only the values are sent: a server need not accept a status or a timestamp."""
        attribute = ua.UInt32(ua.AttributeIds.Value)
        wanted = [
            ua.WriteValue(NodeId=node, AttributeId=attribute, Value=ua.DataValue(value, StatusCode=None))
            for node, value in values
        ]
        return self._ask("write", ua.WriteParameters(NodesToWrite=wanted), len(values))

    def tend(self) -> None:
        """Let asyncua keep the session alive, and renew the channel's keys."""
        if self._loop:
            self._loop.run_until_complete(asyncio.sleep(0))

    def close(self) -> None:
        if self._loop:
            if self._client:
                with contextlib.suppress(ConnectionError, DeviceError):
                    self._run(self._client.disconnect(), self._timeout)
                self._client.disconnect_socket()
            close_loop(self._loop)
        self._loop = self._client = None

    def _new_client(self) -> Any:
        self._client = client = Client(self.url, self._login_timeout, _KEEP_ALIVE)
        client.name = client.description = "lodempc_bridge"
        client.session_timeout = int(1000 * _SESSION_TIMEOUT)
        return client

    async def _connect(self) -> None:
        client = self._new_client()
        if credentials := self._credentials:
            client.application_uri = credentials.uri
            policy = getattr(security_policies, f"SecurityPolicy{self._policy.replace('_', '')}")
            ours, theirs = map(der, (credentials.certificate, credentials.server_certificate))
            await client.set_security(policy, ours, der(credentials.private_key), None, theirs, self._mode)
            if self._user:
                client.set_user(self._user)
                client.set_password(credentials.password)
        await client.connect()

    def _refuse(self, message: str, pause: float) -> NoReturn:
        self._refusal, self._retry_at = message, time.monotonic() + pause
        raise ConnectionError(message) from None

    def _explain(self, error: Exception, answers: bool) -> tuple[str, float]:
        """Why no session opened, and for how many seconds not to try again. `answers`: whether the server is up."""
        cause = error.__cause__
        status = ua.StatusCode(cause.code).name if isinstance(cause, ua.UaStatusCodeError) else ""
        if status in _LOGIN_REFUSALS:
            who = f"the user '{self._user}'" if self._user else "a client without a user"
            return f"{self.url}: it refuses {who}: {status}. Check bridge.user and {PASSWORD_VARIABLE}", _LOGIN_PAUSE
        # Some servers hang up on a stranger without a word.
        if self._credentials and (status in _UNTRUSTED or (answers and not status)):
            mark = thumbprint(self._credentials.certificate)
            return f"{error}. Check that it trusts bridge.certificate, whose thumbprint is {mark}", _PAUSE
        return str(error), _PAUSE if answers or status else 0.0

    def _find_endpoints(self) -> list[ua.EndpointDescription]:
        """Empty if the server is down, or tells strangers nothing."""
        try:
            return self._run(self._new_client().connect_and_get_server_endpoints(), self._login_timeout)
        except (ConnectionError, DeviceError):
            self._client.disconnect_socket()
            return []

    def _mismatch(self, endpoints: Sequence[ua.EndpointDescription]) -> str:
        """This only makes for a clear message. What protects is that the handshake is for the file's certificate."""
        offers = {_describe(each.SecurityPolicyUri, each.SecurityMode): each for each in endpoints}
        wanted = _describe(self._policy, self._mode)
        if wanted not in offers:
            return f"it does not offer the security {wanted}, only {', '.join(offers)}"
        shown = offers[wanted].ServerCertificate or b""
        if not self._credentials or shown.startswith(der(self._credentials.server_certificate)):
            return ""
        problem = "its certificate is not bridge.server_certificate, so it is not trusted"
        with contextlib.suppress(ValueError):  # a chain of certificates
            problem += f". Its thumbprint is {thumbprint(x509.load_der_x509_certificate(shown))}"
        return problem

    def _ask(self, service: str, parameters: object, count: int) -> Any:
        if not self._client:
            raise ConnectionError(f"{self.url} is not connected")
        results = self._run(getattr(self._client.uaclient, service)(parameters), self._timeout) if count else []
        if len(results or ()) != count:
            raise ConnectionError(f"{self.url}: it gave {len(results or ())} results for {count} nodes")
        return results

    def _run(self, work: Coroutine[Any, Any, Any], timeout: float) -> Any:
        assert self._loop
        try:
            return self._loop.run_until_complete(asyncio.wait_for(work, timeout))
        except (asyncio.TimeoutError, asyncio.CancelledError):
            raise DeviceError(f"{self.url}: no answer within {timeout:g} s") from None
        except OSError as error:
            problem = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise ConnectionError(f"{self.url}: {problem}") from None
        except Exception as error:  # asyncua raises whatever its parser does
            raise ConnectionError(f"{self.url}: {str(error) or type(error).__name__}") from error


def _describe(policy: str, mode: ua.MessageSecurityMode) -> str:
    """In a rig file's words."""
    words = next((words for words, each in _MODES.items() if each == mode), None)
    return f"{policy.rpartition('#')[2]} with {words}" if words else "none"

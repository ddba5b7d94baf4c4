"""What asyncua's client lacks for a PLC. Only this module uses its private attributes."""

import asyncio
import contextlib
import time
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

import asyncua
from asyncua import ua

_KEEP_ALIVE = 5.0  # seconds
_LONG_AGO, _FAR_FUTURE = datetime(1601, 1, 1, tzinfo=timezone.utc), datetime(9000, 1, 1, tzinfo=timezone.utc)


@dataclass
class SavedSession:
    """What it takes to activate a session on another connection. `ends_at` is on the monotonic clock."""

    token: ua.NodeId
    nonce: bytes | None
    user_policies: list[ua.UserTokenPolicy]
    timeout_ms: int
    ends_at: float


class Client(asyncua.Client):
    """For one connection, which its owner opens step by step.

    asyncua's own `connect` has a watchdog, which gives the connection up after one late answer or `ServiceFault`.
    """

    _keep_alive_task: asyncio.Task[None] | None = None

    @property
    def is_connected(self) -> bool:
        protocol = self.uaclient.protocol
        return bool(protocol and protocol.transport and not protocol.transport.is_closing())

    async def open_secure_channel(self, renew: bool = False) -> None:
        """Lets the new token expire on the monotonic clock, after the 125 % of its lifetime that OPC UA allows.

        When an answer is still under the previous token, asyncua compares that token's date, which is from the server's
        clock, with our own clock. So the date is replaced by one that no clock can get wrong.
        """
        await super().open_secure_channel(renew)
        assert self.uaclient.protocol
        channel = self.uaclient.protocol._connection
        token: Any = channel.next_security_token if channel.next_security_token.TokenId else channel.security_token
        token.CreatedAt = _FAR_FUTURE
        seconds = 1.25 * token.RevisedLifetime / 1000
        asyncio.get_running_loop().call_later(seconds, setattr, token, "CreatedAt", _LONG_AGO)

    async def log_in(self) -> None:
        """Activate the session, keep it alive, and renew the channel's keys in time."""
        await self.activate_session(self._username, self._password)
        self._start_renew_loop()
        self._keep_alive_task = asyncio.create_task(self._keep_alive())

    async def log_in_again(self, saved: SavedSession) -> None:
        """If this fails, the client is still without a session."""
        self.uaclient.session.restore_authentication_token(saved.token)
        self._server_nonce, self._policy_ids = saved.nonce, saved.user_policies  # type: ignore[assignment]
        try:
            await self.log_in()
        except BaseException:
            self.uaclient.session.reset_authentication_token()
            raise
        self.session_timeout = saved.timeout_ms

    def save_session(self) -> SavedSession | None:
        """None if the server has not given it one."""
        token, ends_at = self.uaclient.session.authentication_token, time.monotonic() + self.session_timeout / 1000
        if token.is_null():
            return None
        return SavedSession(token, self._server_nonce, self._policy_ids, self.session_timeout, ends_at)

    async def log_out(self) -> None:
        """Raises unless the server confirms it. asyncua's `close_session` is silent where it could not ask."""
        if not self.is_connected:
            raise ConnectionError("the connection is closed")
        await self.uaclient._send_request(ua.CloseSessionRequest(DeleteSubscriptions=True))

    async def hang_up(self) -> None:
        """Closes the socket even if a server that hangs has not taken all that was sent."""
        if (protocol := self.uaclient.protocol) and (transport := protocol.transport):
            with contextlib.suppress(Exception):  # the channel may not be open yet
                await self.close_secure_channel()
            transport.abort()

    async def _keep_alive(self) -> None:
        """For a rig whose samples are further apart than the session's timeout."""
        while self.is_connected:
            await asyncio.sleep(min(_KEEP_ALIVE, self.session_timeout / 1000 / 3) or _KEEP_ALIVE)
            with contextlib.suppress(Exception):  # a fault that matters shows in the rig's own requests
                await self.nodes.server_state.read_value()

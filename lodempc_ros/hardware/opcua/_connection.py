"""One connection to an OPC UA server, for ordinary code that waits for each answer."""

import asyncio
import os
from collections.abc import Coroutine
from typing import Any

from asyncua import ua

from .._driver import DeviceError
from ._client import Client
from ._loop import close_loop, new_loop

_HANDSHAKE_TIMEOUT = 20.0  # seconds, at least, for each step: a PLC takes seconds over the RSA operations of one


class StatusError(ConnectionError):
    """The server has answered with a bad status, whose name is `status`."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = ua.StatusCode(ua.UInt32(code & 0xFFFF0000))
        self.status = self.code.name


class Connection:
    """A late answer is a `DeviceError`, and any other fault a `ConnectionError`.

    Args:
        patience: seconds for the server to accept the connection.
    """

    def __init__(self, url: str, patience: float) -> None:
        self._url, self._patience, self._handshake_timeout = url, patience, max(patience, _HANDSHAKE_TIMEOUT)
        self._loop = new_loop()
        self.client = Client(url, self._handshake_timeout)

    def open(self) -> None:
        """This takes no cryptography, so a server that is slow here is taken to be down."""
        self.run(self.client.connect_socket(), self._patience)
        self.run(self.client.send_hello(), self._patience)

    def shake_hands(self, service: str, work: Coroutine[Any, Any, Any]) -> Any:
        """One step towards a session."""
        try:
            return self.run(work, self._handshake_timeout)
        except DeviceError as error:
            raise DeviceError(f"{error} to {service}. If the server needs longer, raise bridge.boot_time") from None

    def run(self, work: Coroutine[Any, Any, Any], timeout: float) -> Any:
        try:
            return self._loop.run_until_complete(asyncio.wait_for(work, timeout))
        except (asyncio.TimeoutError, asyncio.CancelledError):
            raise DeviceError(f"{self._url}: no answer within {timeout:g} s") from None
        except ua.UaStatusCodeError as error:
            raise StatusError(f"{self._url}: {error}", error.code) from None
        except OSError as error:
            problem = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise ConnectionError(f"{self._url}: {problem}") from None
        except Exception as error:  # asyncua raises whatever its parser does
            raise ConnectionError(f"{self._url}: {str(error) or type(error).__name__}") from error

    def tend(self) -> None:
        """Let the client keep the session alive, and renew the channel's keys."""
        self._loop.run_until_complete(asyncio.sleep(0))

    def close(self) -> None:
        self._loop.run_until_complete(self.client.hang_up())
        close_loop(self._loop)

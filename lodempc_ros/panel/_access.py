"""Where the page is served, and to whom."""

import errno
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from ..config._errors import InputError, shorten

TOKEN_VARIABLE = "LODEMPC_PANEL_TOKEN"
USUAL_PORT = 8750
_SHORTEST_TOKEN = 16


class Access:
    """Without a token, only this computer's own browser gets in, and only from the page itself.

    Raises:
        InputError: the address is not loopback and there is no token, or the token is short.
    """

    def __init__(self, address: str, token: str) -> None:
        try:
            self._address = ipaddress.ip_address("127.0.0.1" if address == "localhost" else address)
        except ValueError:
            raise InputError(f"--listen {shorten(address)}: give one of this computer's IP addresses.") from None
        if token and len(token) < _SHORTEST_TOKEN:
            raise InputError(f"{TOKEN_VARIABLE} has {len(token)} characters. Give it {_SHORTEST_TOKEN} or more.")
        if not (token or self._address.is_loopback):
            raise InputError(
                f"--listen {address}: anyone who reaches that address could move the rig. "
                f"Set {TOKEN_VARIABLE} to a secret token of {_SHORTEST_TOKEN} or more characters."
            )
        self._token = token

    def listen(self, port: int | None) -> socket.socket:
        """Without a port, the usual one, or else any that is free."""
        family = socket.AF_INET6 if self._address.version == 6 else socket.AF_INET
        try:
            listener = socket.create_server((str(self._address), USUAL_PORT if port is None else port), family=family)
        except OSError as error:
            if port is None and error.errno == errno.EADDRINUSE:
                return self.listen(0)
            raise InputError(f"cannot listen there: {error.strerror}. Choose another --port or --listen.") from None
        listener.setblocking(False)
        return listener

    def url(self, listener: socket.socket) -> str:
        host = f"[{self._address}]" if self._address.version == 6 else str(self._address)
        return f"http://{socket.gethostname() if self._address.is_unspecified else host}:{listener.getsockname()[1]}/"

    def allows_host(self, host: str) -> bool:
        """A foreign site can point its own name at loopback, and would then pass for the page's origin."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return bool(self._token) or name == "localhost" or ipaddress.ip_address(name).is_loopback
        except ValueError:
            return False

    def allows_token(self, token: str) -> bool:
        return not self._token or hmac.compare_digest(
            token.encode(errors="replace"), self._token.encode(errors="replace")
        )

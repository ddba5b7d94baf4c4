"""The security that a rig file asks for, and what to tell the user when a server does not go along with it."""

import contextlib
from collections.abc import Sequence

from asyncua import Client, ua
from asyncua.crypto import security_policies

from ...config._config import Config
from ...config._table import PASSWORD_VARIABLE
from ._credentials import Credentials, der, split_der_chain, thumbprint

LOGIN_REFUSALS = ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid")
_UNTRUSTED = ("BadSecurityChecksFailed", "BadCertificateUntrusted")
_WRONG_TIME = ("BadCertificateTimeInvalid", "BadCertificateIssuerTimeInvalid", "BadInvalidTimestamp")
_MODES = {"sign": ua.MessageSecurityMode.Sign, "sign_and_encrypt": ua.MessageSecurityMode.SignAndEncrypt}


class Security:
    """The policy, the mode, the certificates and the user."""

    def __init__(self, config: Config) -> None:
        self._policy, self._user = config["bridge.security"], config["bridge.user"]
        self._credentials = None if self._policy == "none" else Credentials(config)
        self._mode = _MODES[config["bridge.security_mode"]] if self._credentials else ua.MessageSecurityMode.None_

    def out_of_date(self) -> str:
        return self._credentials.out_of_date() if self._credentials else ""

    async def apply(self, client: Client) -> None:
        if credentials := self._credentials:
            client.application_uri = credentials.uri
            policy = getattr(security_policies, f"SecurityPolicy{self._policy.replace('_', '')}")
            ours, theirs = map(der, (credentials.certificate, credentials.server_certificate))
            await client.set_security(policy, ours, der(credentials.private_key), None, theirs, self._mode)
            if self._user:
                client.set_user(self._user)
                client.set_password(credentials.password)

    def mismatch(self, endpoints: Sequence[ua.EndpointDescription]) -> str:
        """This only makes for a clear message. What protects is that the handshake is for the file's certificate."""
        offers = {_describe(each.SecurityPolicyUri, each.SecurityMode): each for each in endpoints}
        wanted = _describe(self._policy, self._mode)
        if wanted not in offers:
            return f"it does not offer the security {wanted}, only {', '.join(offers)}"
        shown = offers[wanted].ServerCertificate or b""
        if not self._credentials or shown.startswith(der(self._credentials.server_certificate)):
            return ""
        problem = "its certificate is not bridge.server_certificate, so it is not trusted"
        with contextlib.suppress(ValueError):
            problem += f". Its thumbprint is {thumbprint(split_der_chain(shown)[0])}"
        return problem

    def refused_login(self, status: str) -> str:
        who = f"the user '{self._user}'" if self._user else "a client without a user"
        return f"it refuses {who}: {status}. Check bridge.user and {PASSWORD_VARIABLE}"

    def advice(self, status: str, *, hung_up: bool) -> str:
        """The end of the message on a failed handshake. Some servers hang up on a stranger without a word."""
        if status in _WRONG_TIME:
            return ". Check the server's clock, and this computer's"
        if self._credentials and (status in _UNTRUSTED or hung_up):
            mark = thumbprint(self._credentials.certificate)
            return f". Check that it trusts bridge.certificate, whose thumbprint is {mark}"
        return ""


def _describe(policy: str, mode: ua.MessageSecurityMode) -> str:
    """In a rig file's words."""
    words = next((words for words, each in _MODES.items() if each == mode), None)
    return f"{policy.rpartition('#')[2]} with {words}" if words else "none"

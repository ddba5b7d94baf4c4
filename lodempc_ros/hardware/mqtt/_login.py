"""Where the broker is, and what a client needs to be let in."""

import os
import ssl
from pathlib import Path

from ...config._config import Config
from ...config._keys.bridge import mqtt_port
from ...config._table import MQTT_PASSWORD_VARIABLE
from .._driver import require


class Login:
    """Reads the password and the certificates, but does not connect.

    Attributes:
        name: the broker's, for messages.
        tls: None without TLS. Otherwise it checks the broker's certificate and host name.
    """

    def __init__(self, config: Config) -> None:
        self.host = require(config, "bridge.host", "Give the broker's address; there is no default.")
        self.port = mqtt_port(config)
        self.name = f"the broker at {self.host}:{self.port}"
        self.user, self.password = config["bridge.user"], os.environ.get(MQTT_PASSWORD_VARIABLE, "")
        if self.user and not self.password:
            problem = f"needs a password. Set it in the environment variable {MQTT_PASSWORD_VARIABLE}."
            raise config.error("bridge.user", problem)
        self.tls = _tls_context(config) if config["bridge.tls"] else None


def _tls_context(config: Config) -> ssl.SSLContext:
    for key in ("bridge.ca_certificate", "bridge.certificate", "bridge.private_key"):
        try:
            if config[key]:
                Path(config[key]).read_bytes()
        except OSError as error:
            raise config.error(key, f"{config[key]} cannot be read: {error.strerror}.") from None
    try:
        context = ssl.create_default_context(cafile=config["bridge.ca_certificate"])
    except ssl.SSLError:
        problem = f"{config['bridge.ca_certificate']} is no certificate in PEM form."
        raise config.error("bridge.ca_certificate", problem) from None
    try:
        if config["bridge.certificate"]:  # without a password, OpenSSL would ask for one on the terminal
            context.load_cert_chain(config["bridge.certificate"], config["bridge.private_key"], password="")
    except ssl.SSLError:
        problem = "must be the key of bridge.certificate, without a passphrase, and both must be in PEM form."
        raise config.error("bridge.private_key", problem) from None
    return context

"""Reads the certificates, the key and the password that a rig file points to."""

import os
from datetime import datetime, timezone
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from ...config._config import Config
from ...config._table import PASSWORD_VARIABLE

_PEM = b"-----BEGIN"


class Credentials:
    """What a secure connection needs.

    Attributes:
        uri: the application's name in its certificate, which a server compares with the one that it is told.
    """

    def __init__(self, config: Config) -> None:
        self.certificate = read_certificate(config, "bridge.certificate")
        self.server_certificate = read_certificate(config, "bridge.server_certificate")
        self.private_key = _read_private_key(config)
        self.password = read_password(config)
        if self.private_key.public_key() != self.certificate.public_key():
            raise config.error("bridge.private_key", "is not the key of bridge.certificate.")
        names = [
            each.value for each in self.certificate.extensions if isinstance(each.value, x509.SubjectAlternativeName)
        ]
        uris = [uri for each in names for uri in each.get_values_for_type(x509.UniformResourceIdentifier)]
        if not uris:
            raise config.error("bridge.certificate", "has no URI in its subjectAltName, which OPC UA requires.")
        self.uri = uris[0]

    def out_of_date(self) -> str:
        """Which certificate is not valid now, if any. A computer without a clock may learn the date only later."""
        now = datetime.now(timezone.utc)
        for key, each in (("certificate", self.certificate), ("server_certificate", self.server_certificate)):
            start, end = each.not_valid_before_utc, each.not_valid_after_utc
            if not start <= now <= end:
                return f"bridge.{key} is valid from {start:%F %R} to {end:%F %R} UTC, and today is {now:%F}"
        return ""


def read_certificate(config: Config, key: str) -> x509.Certificate:
    """Of a chain, the first: the others are its issuers."""
    data = _read(config, key)
    try:
        certificate = x509.load_pem_x509_certificate(data) if _PEM in data else split_der_chain(data)[0]
        if isinstance(certificate.public_key(), rsa.RSAPublicKey):
            return certificate
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise config.error(key, f"{config[key]} is no RSA certificate in PEM or DER form.")


def split_der_chain(data: bytes) -> list[x509.Certificate]:
    """Raises ValueError unless it is one certificate, or several in a row."""
    chain: list[x509.Certificate] = []
    while data or not chain:
        # After its tag, a certificate says in how many bytes its length is written, and then gives that length.
        start = 2 + int.from_bytes(data[1:2], "big") % 128
        end = start + int.from_bytes(data[2:start], "big")
        chain.append(x509.load_der_x509_certificate(data[:end]))
        data = data[end:]
    return chain


def read_password(config: Config) -> str:
    password = os.environ.get(PASSWORD_VARIABLE, "")
    if config["bridge.user"] and not password:
        raise config.error("bridge.user", f"needs a password. Set it in the environment variable {PASSWORD_VARIABLE}.")
    return password


def der(item: x509.Certificate | rsa.RSAPrivateKey) -> bytes:
    if isinstance(item, x509.Certificate):
        return item.public_bytes(serialization.Encoding.DER)
    return item.private_bytes(
        serialization.Encoding.DER, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def thumbprint(certificate: x509.Certificate) -> str:
    """As OPC UA's tools show it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _read_private_key(config: Config) -> rsa.RSAPrivateKey:
    key = "bridge.private_key"
    data = _read(config, key)
    try:
        found = (serialization.load_pem_private_key if _PEM in data else serialization.load_der_private_key)(data, None)
        if isinstance(found, rsa.RSAPrivateKey):
            return found
    except TypeError:
        raise config.error(key, "has a passphrase. Save it without one, readable only by the bridge's user.") from None
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise config.error(key, f"{config[key]} is no RSA private key in PEM or DER form.")


def _read(config: Config, key: str) -> bytes:
    try:
        return Path(config[key]).read_bytes()
    except OSError as error:
        raise config.error(key, f"{config[key]} cannot be read: {error.strerror}.") from None

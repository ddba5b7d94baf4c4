"""An OPC UA server that shares no code with the emulator, and the certificates that it needs."""

import asyncio
import threading
from datetime import datetime, timedelta, timezone

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

USER, PASSWORD = "operator", "s3cret päss: word"


def make_certificate(folder, name, days=1, uri=True, key=None):
    """Writes `name`.pem and `name`.key. Negative `days` give one that has expired."""
    key, now = key or rsa.generate_private_key(65537, 2048), datetime.now(timezone.utc)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.DNSName("localhost"), *([x509.UniformResourceIdentifier(f"urn:{name}")] if uri else [])]
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(9), now + timedelta(days))
    certificate = builder.add_extension(x509.SubjectAlternativeName(names), False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return certificate, key


class Plc:
    """It offers all policies but Aes128_Sha256_RsaOaep with signing alone. `logins` lists the users who have tried."""

    def __init__(self, folder):
        self.folder, self.logins, self.anonymous = folder, [], True
        make_certificate(folder, "plc")
        self._trusted, self.bridge_key = make_certificate(folder, "bridge")
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self.run(self._start())

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(60)

    async def _start(self):
        self.server = server = Server(user_manager=self)
        server.disable_clock()
        server.set_endpoint("opc.tcp://127.0.0.1:0")
        await server.init()
        await server.set_application_uri("urn:plc")
        await server.register_namespace("urn:plc:program")
        modes = ["Basic256Sha256_Sign", "Aes256Sha256RsaPss_Sign", "NoSecurity"]
        modes += [f"{each}_SignAndEncrypt" for each in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")]
        server.set_security_policy([ua.SecurityPolicyType[mode] for mode in modes])
        server.set_certificate_validator(self._validate)
        await server.load_certificate(self.folder / "plc.pem")
        await server.load_private_key(self.folder / "plc.key", format="pem")
        await server.start()
        self.port = server.bserver.port

    async def _validate(self, certificate, application):
        if certificate != self._trusted:
            raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

    def get_user(self, iserver, username=None, password=None, certificate=None):
        self.logins.append(username)
        known = (username, password) == (USER, PASSWORD) if username else self.anonymous
        return User(UserRole.User) if known else None

    def add(self, name, value, kind, namespace=2, data_type=None):
        """A node of that name is replaced."""
        identity = ua.NodeId(name, namespace)
        self.run(self.server.delete_nodes([self.server.get_node(identity)]))
        add = self.server.nodes.objects.add_variable(
            identity, f"{namespace}:{name}", value, ua.VariantType[kind], data_type
        )
        self.run(self.run(add).set_writable())

    def node(self, name):
        return self.server.get_node(ua.NodeId(name, 2))

    def get(self, name):
        """The value, and the name of its type."""
        variant = self.run(self.node(name).read_data_value()).Value
        return variant.Value, variant.VariantType.name

    def serve(self, name, value, status="Good", before=lambda: None):
        def answer(*_):
            before()
            return ua.DataValue(ua.Variant(value), StatusCode=ua.StatusCode(getattr(ua.StatusCodes, status)))

        self.server.set_attribute_value_callback(ua.NodeId(name, 2), answer)

    def answer_writes(self, status):
        """Whatever is written, from now on. None ends that."""

        async def write(parameters, user=None):
            return [ua.StatusCode(getattr(ua.StatusCodes, status)) for _ in parameters.NodesToWrite]

        vars(self.server.iserver.attribute_service).pop("write", None)
        if status:
            self.server.iserver.attribute_service.write = write

    def secure(self, policy="Basic256Sha256", **files):
        """The `bridge` keys for a secure connection to it."""
        names = {"certificate": "bridge.pem", "private_key": "bridge.key", "server_certificate": "plc.pem"} | files
        return {"bridge.security": policy} | {f"bridge.{key}": str(self.folder / name) for key, name in names.items()}

    @property
    def sessions(self):
        return list(self.server.iserver._external_sessions.values())

    def end_sessions(self):
        for session in self.sessions:
            self.run(session.close_session())

    def drop_connections(self):
        for client in list(self.server.bserver.clients):
            self._loop.call_soon_threadsafe(client.transport.abort)

    def close(self):
        self.run(self.server.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

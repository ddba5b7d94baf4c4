"""The device's side of OPC UA: an asyncua server with the rig file's nodes."""

import asyncio
import hmac
import math
import socket
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from cryptography import x509

from ...config._config import Config
from ...config._errors import InputError
from .._numbers import CHANNEL_TYPES, NUMBER_TYPES, NumberType
from ..opcua._credentials import der, read_certificate, read_password
from ..opcua._driver import node_id
from ..opcua._loop import close_loop, new_loop
from ..opcua._nodes import Node, NodeMap
from ._device import Device

_URI = "urn:lodempc:emulator"


class OpcUa:
    """It offers only the file's security, under a certificate of its own, and lets in only the file's client.

    Attributes:
        settings: the `bridge` keys that reach it.
    """

    def __init__(self, config: Config, device: Device, host: str, port: int) -> None:
        self._config, self._device = config, device
        self._folder = tempfile.TemporaryDirectory(prefix="lodempc_")
        self.loop, self.server = new_loop(), Server(user_manager=_Users(config))
        self.settings: dict[str, object] = {}
        try:
            self.loop.run_until_complete(self._start(f"[{host}]" if ":" in host else host, port))
        except BaseException:
            self.close()
            raise

    def serve(self, seconds: float) -> None:
        self.loop.run_until_complete(asyncio.sleep(seconds))

    def close(self) -> None:
        if "bridge.url" in self.settings:
            self.loop.run_until_complete(self.server.stop())
        close_loop(self.loop)
        self._folder.cleanup()

    async def _start(self, host: str, port: int) -> None:
        server = self.server
        server.disable_clock()
        server.set_endpoint(f"opc.tcp://{host}:{port}")
        await server.init()
        await server.set_application_uri(_URI)
        await self._secure()
        await self._add_nodes()
        try:
            await server.start()
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port}: {error.strerror}. Choose another bridge.url.") from None
        assert server.bserver
        self.settings["bridge.url"] = f"opc.tcp://{host}:{server.bserver.port}"

    async def _secure(self) -> None:
        config, server = self._config, self.server
        server.set_identity_tokens([ua.UserNameIdentityToken if config["bridge.user"] else ua.AnonymousIdentityToken])
        if config["bridge.security"] == "none":
            server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            return
        mode = config["bridge.security_mode"].title().replace("_", "")
        server.set_security_policy([ua.SecurityPolicyType[f"{config['bridge.security'].replace('_', '')}_{mode}"]])
        server.set_certificate_validator(partial(_require_trusted, read_certificate(config, "bridge.certificate")))
        key, names = (
            cert_gen.generate_private_key(),
            [x509.UniformResourceIdentifier(_URI), x509.DNSName(socket.gethostname())],
        )
        uses = [x509.ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = der(cert_gen.generate_self_signed_app_certificate(key, "lodempc emulator", {}, names, uses))
        await server.load_certificate(certificate)
        await server.load_private_key(der(key))
        file = Path(self._folder.name, "emulator.der")
        file.write_bytes(certificate)
        self.settings["bridge.server_certificate"] = str(file)

    async def _add_nodes(self) -> None:
        nodes, device, config = NodeMap(self._config), self._device, self._config
        # The namespaces that the file gives by URI come after those that it gives by index.
        indices = [node.address.namespace for node in nodes.nodes if isinstance(node.address.namespace, int)]
        namespaces = await self.server.get_namespace_array()
        namespaces += [f"{_URI}:{index}" for index in range(len(namespaces), max(indices, default=0) + 1)]
        uris = [node.address.namespace for node in nodes.nodes if isinstance(node.address.namespace, str)]
        namespaces = list(dict.fromkeys(namespaces + uris))
        await self.server.nodes.namespace_array.write_value(namespaces)
        for name, node in (nodes.reads | nodes.writes).items():
            if name in config.names("bridge.switches"):
                kind = NUMBER_TYPES["Boolean" if config[f"bridge.switches.{name}.normal"] <= 1 else "UInt16"]
            else:
                kind = CHANNEL_TYPES[config.values.get(f"bridge.channels.{name}.type", "float64")]
            if name in nodes.separate_readbacks:
                await self._add(nodes.separate_readbacks[name], namespaces, kind, partial(device.read_back, name), None)
            write = partial(device.write, name) if name in nodes.writes else None
            await self._add(node, namespaces, kind, partial(self._value, name), write)
        if nodes.heartbeat:
            await self._add(nodes.heartbeat, namespaces, NUMBER_TYPES["Int16"], lambda: device.count, device.set_count)
        if nodes.in_control:
            flag = NUMBER_TYPES["Boolean"]
            await self._add(nodes.in_control, namespaces, flag, lambda: device.in_control, device.set_in_control)

    async def _add(
        self,
        node: Node,
        namespaces: list[str],
        kind: NumberType,
        read: Callable[[], float],
        write: Callable[[float], None] | None,
    ) -> None:
        identity, variant_type = node_id(node.address, namespaces), ua.VariantType[kind.name]
        name = ua.QualifiedName(node.name.partition(" at ")[0], identity.NamespaceIndex)
        try:
            variable = await self.server.nodes.objects.add_variable(identity, name, kind.encode(0), variant_type)
        except ua.UaStatusCodeError as error:
            raise InputError(f"{self._config.source}: the emulator cannot serve {node.name}: {error}") from None

        def get(*attribute: object) -> ua.DataValue:
            if math.isnan(raw := read()):
                return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(ua.StatusCodes.BadSensorFailure)))
            return ua.DataValue(ua.Variant(kind.encode(raw), variant_type))

        def put(data: object, attribute: object, value: Any) -> None:
            if write and value.Value.VariantType == variant_type:
                write(float(value.Value.Value))
            else:
                raise ServiceError(ua.StatusCodes.BadTypeMismatch)

        self.server.set_attribute_value_callback(identity, get)
        self.server.set_attribute_value_setter(identity, put)
        await variable.set_writable(write is not None)

    def _value(self, name: str) -> float:
        return self._device.read(name)


class _Users(UserManager):
    def __init__(self, config: Config) -> None:
        self._user, self._password = config["bridge.user"], read_password(config)

    def get_user(
        self, iserver: object, username: str | None = None, password: str | None = None, certificate: object = None
    ) -> User | None:
        known = username == self._user and hmac.compare_digest((password or "").encode(), self._password.encode())
        return User(UserRole.User) if known or not self._user else None


async def _require_trusted(trusted: x509.Certificate, certificate: x509.Certificate, application: object) -> None:
    if certificate != trusted:
        raise ServiceError(ua.StatusCodes.BadCertificateUntrusted)

"""The OPC UA driver against a real server that is as slow, as small and as wrong about the time as a PLC may be."""

import asyncio
import contextlib
import gc
import hashlib
import ssl
import threading
import time
from datetime import datetime, timedelta

import psutil
import pytest

pytest.importorskip("asyncua")

from asyncua import Client, ua
from asyncua.common import connection
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from emulation import OPCUA
from firmware import Bridge
from helpers import two_tank, wait_for
from plc import PASSWORD, USER, Plc, make_certificate
from relay import Relay, answers

from lodempc_ros.config._errors import InputError
from lodempc_ros.hardware._driver import DeviceError, load_driver
from lodempc_ros.hardware.opcua import _session

PATIENT = {"controller.sample_time": 0.02, "bridge.command_timeout": 60, "bridge.reply_timeout": 20}
HASTY = {"bridge.boot_time": 0, "bridge.reply_timeout": 0.3}
GOOD = {"x1": 26000, "x2": 13000}
SIGN = {"bridge.security_mode": "sign"}  # which leaves the messages readable for the relay
VALVE = {
    "system.inputs.v": {"min": 0, "max": 100, "initial": 0, "safe": 0},
    "system.states.x2.rate": "x1 - v * x2",
    "bridge.channels.v.node": "ns=2;s=Valve",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with contextlib.closing(Plc(tmp_path_factory.mktemp("plc"))) as server:
        for node in (("Level1", 26000), ("Level2", 13000), ("Pump", 0), ("Valve", 0), ("Heartbeat", 0)):
            server.add(*node, "Int16")
        yield server


@pytest.fixture
def plc(server, monkeypatch):
    """Its sessions outlast their connections, as OPC UA demands. asyncua's do so only if they have subscriptions."""
    monkeypatch.setattr(UaProcessor, "_should_close_session_on_transport_loss", lambda self: False)
    monkeypatch.setenv("LODEMPC_OPCUA_PASSWORD", PASSWORD)
    server.logins = []
    yield server
    server.end_sessions()


@pytest.fixture
def relay(plc):
    with contextlib.closing(Relay(plc.port)) as relay:
        yield relay


@pytest.fixture
def no_pauses(monkeypatch):
    monkeypatch.setattr(_session, "_PAUSE", 0.0)


def rig(plc, *changes):
    return two_tank(OPCUA, PATIENT, {"bridge.url": f"opc.tcp://127.0.0.1:{plc.port}"}, *changes)


def driver_for(plc, *changes):
    return contextlib.closing(load_driver(rig(plc, *changes)))


def reconnect(driver):
    """As the bridge does, until it has readings."""

    def attempt():
        with contextlib.suppress(ConnectionError, DeviceError):
            driver.open()
            return driver.read()

    assert wait_for(attempt, "a connection") == GOOD


def refuse(monkeypatch, service, status, when=lambda parameters: True):
    """Makes the server answer with a ServiceFault."""
    serve = getattr(InternalSession, service)

    async def answer(session, parameters, *more, **named):
        if session.external and when(parameters):
            raise ServiceError(getattr(ua.StatusCodes, status))
        return await serve(session, parameters, *more, **named)

    monkeypatch.setattr(InternalSession, service, answer)


def test_a_handshake_that_takes_longer_than_the_file_says_succeeds(plc, relay, no_pauses):
    def is_slow(message):
        return b"#Basic256Sha256" in message[:80] or answers(message, "CreateSession")

    relay.on_answer = lambda message: is_slow(message) and time.sleep(0.5)
    with driver_for(plc, plc.secure(), SIGN, relay.settings, HASTY) as driver:
        reconnect(driver)


def test_a_handshake_without_an_answer_is_not_blamed_on_the_certificate(plc, relay, no_pauses, monkeypatch):
    monkeypatch.setattr("lodempc_ros.hardware.opcua._connection._HANDSHAKE_TIMEOUT", 0.0)
    go_on = threading.Event()
    relay.on_answer = lambda message: b"#Basic256Sha256" in message[:80] and go_on.wait(60)
    with driver_for(plc, plc.secure(), relay.settings, HASTY) as driver:

        def refusal():
            with pytest.raises(ConnectionError) as error:
                driver.open()
            assert "certificate" not in str(error.value)
            return "to OpenSecureChannel. If the server needs longer, raise bridge.boot_time" in str(error.value)

        try:
            wait_for(refusal, "an attempt that gets so far")
        finally:
            go_on.set()


def test_a_server_that_hangs_up_on_the_handshake_may_not_trust_the_certificate(plc, relay):
    relay.on_answer = lambda message: b"#Basic256Sha256" in message[:80]
    with (
        driver_for(plc, plc.secure(), relay.settings) as driver,
        pytest.raises(ConnectionError, match="that it trusts"),
    ):
        driver.open()


def test_many_cut_connections_cost_one_session_and_leave_nothing_behind(plc, no_pauses):
    def clients():
        gc.collect()
        kinds = (Client, *Client.__subclasses__())
        return sum(type(each) in kinds for each in gc.get_objects())

    process = psutil.Process()
    with driver_for(plc, plc.secure(), {"bridge.user": USER}) as driver:
        driver.open()
        (session,), objects, files, threads = plc.sessions, clients(), process.num_fds(), threading.active_count()
        for _ in range(8):
            plc.drop_connections()
            with pytest.raises(ConnectionError):
                driver.read()
            reconnect(driver)
        assert (plc.sessions, session.session_timeout) == ([session], 30)
        wait_for(lambda: process.num_fds() <= files and threading.active_count() <= threads, "old sockets to close")
        assert clients() <= objects
    assert plc.sessions == []


def test_a_session_that_could_not_be_closed_is_regained_even_after_a_failed_attempt(plc, relay, no_pauses, monkeypatch):
    with driver_for(plc, relay.settings) as driver:
        driver.open()
        sessions = plc.sessions
        with monkeypatch.context() as patch:
            refuse(patch, "close_session", "BadServerTooBusy")
            driver.close()
            relay.on_answer = lambda message: message.startswith(b"OPN")
            with pytest.raises(ConnectionError):
                driver.open()
        relay.on_answer = lambda message: False
        reconnect(driver)
        assert plc.sessions == sessions


def test_a_session_that_the_server_has_forgotten_is_replaced_at_once(plc, no_pauses):
    with driver_for(plc) as driver:
        for _ in range(5):
            driver.open()
            assert (driver.read(), len(plc.sessions)) == (GOOD, 1)
            plc.drop_connections()
            plc.end_sessions()


def test_a_login_that_fails_leaves_no_session(plc, monkeypatch):
    monkeypatch.setenv("LODEMPC_OPCUA_PASSWORD", "mistyped")
    with driver_for(plc, plc.secure(), {"bridge.user": USER}) as driver, pytest.raises(ConnectionError):
        driver.open()
    assert (plc.logins, plc.sessions) == ([USER], [])


def test_a_login_whose_answer_is_lost_is_taken_up_again(plc, relay, no_pauses):
    relay.on_answer = lambda message: answers(message, "ActivateSession") and len(plc.logins) < 4
    with driver_for(plc, relay.settings) as driver:
        reconnect(driver)
        assert (len(plc.logins), len(plc.sessions)) == (4, 1)


def test_sessions_that_cannot_be_regained_do_not_fill_the_server(plc, relay, no_pauses):
    """With security, the lost answer holds the nonce that the next ActivateSession has to sign."""
    relay.on_answer = lambda message: answers(message, "ActivateSession")
    with driver_for(plc, plc.secure(), SIGN, relay.settings) as driver:
        for _ in range(6):
            with pytest.raises(ConnectionError) as error:
                driver.open()
    assert (len(plc.sessions), "waits until one has timed out" in str(error.value)) == (3, True)


def test_an_idle_session_is_kept_alive_even_through_service_faults(plc, monkeypatch):
    monkeypatch.setattr("lodempc_ros.hardware.opcua._client._KEEP_ALIVE", 0.01)
    reads = []
    refuse(monkeypatch, "read", "BadServerTooBusy", lambda parameters: reads.append(parameters) or len(reads) <= 3)
    with driver_for(plc) as driver:
        driver.open()
        wait_for(lambda: driver.listen() or len(reads) > 3, "requests that keep the session alive")
        assert driver.read() == GOOD


@pytest.mark.parametrize(
    ("server_hours", "our_step", "mode"),
    [(-2, 0, "sign"), (-2, 0, "sign_and_encrypt"), (2, 0, "sign"), (0, 2, "sign_and_encrypt"), (0, -2, "sign")],
)
def test_the_channel_is_renewed_whatever_the_clocks_say(server_hours, our_step, mode, plc, relay, monkeypatch):
    our_thread, our_hours, renew, tokens = threading.current_thread(), 0, Client._renew_channel_loop, []

    class Clock:
        @staticmethod
        def now(zone):
            is_ours = threading.current_thread() is our_thread
            return datetime.now(zone) + timedelta(hours=our_hours if is_ours else server_hours)

    async def renew_often(client):
        """The tokens still last an hour."""
        asyncio.get_running_loop().call_soon(setattr, client, "secure_channel_timeout", client.secure_channel_timeout)
        client.secure_channel_timeout = 50
        await renew(client)

    def note_token(message):
        time.sleep(0.005)
        tokens.append("renewal" if message.startswith(b"OPN") else message[12:16])

    def answers_under_a_previous_token():
        assert driver.read() == GOOD
        triples = zip(tokens, tokens[1:], tokens[2:], strict=False)
        return sum(between == "renewal" and before == after for before, between, after in triples)

    monkeypatch.setattr(connection, "datetime", Clock)
    monkeypatch.setattr(Client, "_renew_channel_loop", renew_often)
    with driver_for(plc, plc.secure(), relay.settings, {"bridge.security_mode": mode}) as driver:
        driver.open()
        our_hours, relay.on_answer = our_step, note_token
        wait_for(lambda: answers_under_a_previous_token() >= 2, "two renewals amid requests", pause=0)
        assert driver.read() == GOOD


def test_a_server_that_doubts_the_date_of_our_certificate_may_have_a_wrong_clock(plc, monkeypatch):
    refuse(monkeypatch, "create_session", "BadCertificateTimeInvalid")
    with driver_for(plc, plc.secure()) as driver, pytest.raises(ConnectionError, match="Check the server's clock"):
        driver.open()


@pytest.mark.parametrize("service", ["read", "write"])
def test_a_service_fault_is_named_and_costs_no_connection(service, plc, monkeypatch):
    faults = []
    with Bridge(rig(plc), lambda sample: 1e-4) as bridge:
        bridge.goes_on()
        with monkeypatch.context() as patch:
            refuse(patch, service, "BadServerTooBusy", lambda parameters: not faults.append(service))
            wait_for(lambda: len(faults) > 3 and "BadServerTooBusy" in bridge.link.problem, "several faults")
        wait_for(lambda: not bridge.link.problem, "recovery")
    assert (len(plc.logins), bridge.link.left_safe) == (1, True)


def test_a_server_that_keeps_ending_the_session_is_given_a_pause(plc, monkeypatch):
    monkeypatch.setattr(_session, "_PAUSE", 600.0)
    monkeypatch.setattr(_session, "_LOSS_WINDOW", 600.0)
    refuse(monkeypatch, "read", "BadSessionIdInvalid")
    with driver_for(plc) as driver:
        for _ in range(6):
            with pytest.raises(ConnectionError, match="BadSessionIdInvalid"):
                driver.open() or driver.read()
    assert (len(plc.logins), plc.sessions) == (3, [])


@contextlib.contextmanager
def stating_limits(plc, limit):
    nodes = [f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}" for service in ("Read", "Write")]

    def state(limit):
        for node in nodes:
            value = ua.DataValue(ua.Variant(limit, ua.VariantType.UInt32))
            plc.run(plc.server.write_attribute_value(ua.NodeId(getattr(ua.ObjectIds, node)), value))

    state(limit)
    try:
        yield
    finally:
        state(0)


@pytest.mark.parametrize(("stated", "refusals"), [(1, []), (0, ["read", "write"])])
def test_requests_keep_to_the_limits_of_the_server_even_if_it_does_not_state_them(stated, refusals, plc, monkeypatch):
    refused = []
    for service, nodes in (("read", "NodesToRead"), ("write", "NodesToWrite")):

        def is_too_large(parameters, service=service, nodes=nodes):
            return len(getattr(parameters, nodes)) > 1 and not refused.append(service)

        refuse(monkeypatch, service, "BadTooManyOperations", is_too_large)
    with stating_limits(plc, stated), driver_for(plc, VALVE) as driver:
        driver.open()
        for value in (5, 6):
            assert driver.read() == GOOD
            driver.write({"u": value, "v": value + 10})
            assert (plc.get("Pump")[0], plc.get("Valve")[0]) == (value, value + 10)
    assert refused == refusals


def test_a_request_that_is_refused_or_late_does_not_hold_up_the_other_parts(plc, relay, monkeypatch):
    refuse(monkeypatch, "write", "BadTooManyOperations", lambda sent: len(sent.NodesToWrite) > 1)
    with driver_for(plc, VALVE, relay.settings, {"bridge.reply_timeout": 0.2}) as driver:

        def write(value):
            with contextlib.suppress(DeviceError):  # on a busy machine, more answers are late
                driver.write({"u": value, "v": value})
            return plc.get("Valve")[0] == value

        reconnect(driver)
        wait_for(lambda: write(1), "the first write")
        with monkeypatch.context() as patch:
            refuse(patch, "write", "BadInternalError", lambda sent: sent.NodesToWrite[0].NodeId.Identifier == "Pump")
            wait_for(lambda: write(2), "the valve")
            assert plc.get("Pump")[0] == 1
        wait_for(lambda: write(3), "the types to be known again")
        go_on = threading.Event()
        relay.on_answer = lambda message: answers(message, "Write") and not go_on.wait(60)
        try:
            with pytest.raises(DeviceError, match="no answer"):
                driver.write({"u": 4, "v": 4})
            wait_for(lambda: plc.get("Valve")[0] == 4, "the second part")
        finally:
            go_on.set()


@pytest.fixture(scope="module")
def certificates(server):
    """In DER form, by name."""
    make_certificate(server.folder, "issuer", key=server.bridge_key)
    files = {name: (server.folder / f"{name}.pem").read_text() for name in ("plc", "bridge", "issuer")}
    return {name: ssl.PEM_cert_to_DER_cert(text) for name, text in files.items()}


def show_chain(monkeypatch, plc, certificates):
    """In its endpoints, and in its answers to OpenSecureChannel and CreateSession."""
    send, chain = UaProcessor.send_response, certificates["plc"] + certificates["issuer"]

    def send_with_chain(processor, handle, header, response, *more):
        processor._connection.security_policy.host_certificate_chain = [certificates["issuer"]]
        if isinstance(response, ua.CreateSessionResponse):
            response.Parameters.ServerCertificate = chain
        send(processor, handle, header, response, *more)

    monkeypatch.setattr(UaProcessor, "send_response", send_with_chain)
    for endpoint in plc.server.iserver.endpoints:
        monkeypatch.setattr(endpoint, "ServerCertificate", chain)


@pytest.mark.parametrize("in_files", [False, True])
def test_a_chain_counts_as_its_first_certificate(in_files, plc, certificates, monkeypatch):
    for name in ("plc", "bridge"):
        (plc.folder / f"{name}.der").write_bytes(certificates[name] + certificates["issuer"] * in_files)
    show_chain(monkeypatch, plc, certificates)
    files = plc.secure(certificate="bridge.der", server_certificate="plc.der")
    with driver_for(plc, files, {"bridge.user": USER}) as driver:
        driver.open()
        assert driver.read() == GOOD


@pytest.mark.parametrize("pinned", [["issuer"], ["bridge", "issuer"], ["issuer", "plc"]], ids="+".join)
def test_no_other_certificate_of_a_chain_makes_a_server_trusted(pinned, plc, certificates, monkeypatch):
    (plc.folder / "pinned.der").write_bytes(b"".join(certificates[name] for name in pinned))
    show_chain(monkeypatch, plc, certificates)
    problem = f"is not bridge.server_certificate.+{hashlib.sha1(certificates['plc']).hexdigest().upper()}"
    files = plc.secure(server_certificate="pinned.der")
    with driver_for(plc, files, {"bridge.user": USER}) as driver, pytest.raises(ConnectionError, match=problem):
        driver.open()
    assert plc.logins == []


@pytest.mark.parametrize("length", [0, 1, 100, -1])
def test_a_chain_that_is_cut_short_is_refused(length, plc, certificates):
    (plc.folder / "short.der").write_bytes((certificates["plc"] + certificates["issuer"])[:length])
    with pytest.raises(InputError, match=r"bridge\.server_certificate.+no RSA certificate"):
        load_driver(rig(plc, plc.secure(server_certificate="short.der")))

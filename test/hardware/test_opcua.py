"""The OPC UA driver against a real server on loopback."""

import contextlib
import logging
import re
import select
import socket
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("asyncua")

from asyncua import ua
from emulation import OPCUA, Bench, connected
from firmware import Bridge
from helpers import ROOT, blocks, read_csv, two_tank, wait_for
from plc import PASSWORD, USER, Plc, make_certificate

from lodempc_ros import load_config
from lodempc_ros.config._errors import InputError
from lodempc_ros.hardware._channels import check_channels
from lodempc_ros.hardware._driver import DeviceError, load_driver
from lodempc_ros.hardware.opcua._session import Session

VARIABLE = "LODEMPC_OPCUA_PASSWORD"
PATIENT = {"controller.sample_time": 0.02, "bridge.command_timeout": 60, "bridge.reply_timeout": 20}
SWITCH = {"bridge.switches.high": {"node": "ns=2;s=High", "normal": 0}}
GOOD = {"x1": 26000, "x2": 13000}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with contextlib.closing(Plc(tmp_path_factory.mktemp("plc"))) as server:
        yield server


@pytest.fixture
def plc(server):
    server.answer_writes(None)
    server.logins, server.anonymous = [], True
    for node in (("Level1", 26000, "Int16"), ("Level2", 13000.0, "Float"), ("High", False, "Boolean")):
        server.add(*node)
    server.add("Pump", 0, "UInt16")
    server.add("Heartbeat", 0, "Int16")
    return server


def rig(plc, *changes):
    return two_tank(OPCUA, PATIENT, {"bridge.url": f"opc.tcp://127.0.0.1:{plc.port}"}, *changes)


def driver_for(plc, *changes):
    return connected(SimpleNamespace(config=rig(plc, *changes)))


def refusal(plc, *changes):
    with pytest.raises(ConnectionError) as error, driver_for(plc, *changes):
        pass
    return str(error.value)


@pytest.mark.parametrize("kind", ["SByte", "Byte", "Int16", "UInt16", "Int32", "UInt32", "Int64", "UInt64"])
def test_a_write_to_an_integer_is_rounded_and_never_wraps(kind, plc):
    plc.add("Pump", 1, kind)
    with driver_for(plc, {"bridge.channels.u.scale": 2e-6}) as driver:
        driver.write({"u": 41.6})
        assert plc.get("Pump") == (42, kind)
        driver.write({"u": 1e30})
        assert plc.get("Pump")[0] >= 127


@pytest.mark.parametrize(
    ("kind", "data_type", "arrives"),
    [("Float", None, 41.25), ("Double", None, 41.25), ("UInt16", ua.NodeId(ua.ObjectIds.UInteger), 41)],
)
def test_a_write_has_the_type_of_the_node(kind, data_type, arrives, plc):
    plc.add("Pump", 1, kind, data_type=data_type)
    with driver_for(plc) as driver:
        driver.write({"u": 41.25})
    assert plc.get("Pump") == (arrives, kind)


def test_booleans_serve_as_input_switch_and_heartbeat(plc):
    plc.add("Pump", False, "Boolean")
    plc.add("Heartbeat", False, "Boolean")
    on_off = {"system.inputs.u": {"levels": [0, 2e-4], "initial": 0}, "bridge.channels.u.scale": 2e-4}
    with driver_for(plc, on_off, SWITCH) as driver:
        driver.write({"u": 1})
        beats = [driver.heartbeat(count) or plc.get("Heartbeat")[0] for count in (1, 2, 3)]
        assert (plc.get("Pump"), beats) == ((True, "Boolean"), [True, False, True])
        assert driver.read() == GOOD | {"high": 0}


@pytest.mark.parametrize(
    ("node", "problem"),
    [
        (("Pump", 7, "Byte"), "0 to 20000 raw, which its type Byte cannot hold"),
        (("Pump", "off", "String"), "its type is String"),
        (("Pump", [1.0, 2.0], "Double"), "it holds an array"),
    ],
)
def test_a_node_that_cannot_carry_an_input_is_not_written(node, problem, plc):
    plc.add(*node)
    with driver_for(plc) as driver, pytest.raises(DeviceError, match=f"writing u at ns=2;s=Pump: .*{problem}"):
        driver.write({"u": 100})
    assert plc.get("Pump") == node[1:]


def test_a_sensor_without_a_scale_gives_raw_counts_but_such_an_input_is_refused(plc):
    with driver_for(plc, {"bridge.channels.x1.scale": None, "bridge.channels.u.scale": None}) as driver:
        assert driver.read() == GOOD
        with pytest.raises(DeviceError, match="less than one step of its type UInt16"):
            driver.write({"u": 1e-4})


def test_a_node_whose_type_has_changed_is_written_at_the_second_attempt(plc):
    with driver_for(plc) as driver:
        driver.write({"u": 1})
        plc.add("Pump", 0.0, "Float")
        with pytest.raises(DeviceError, match="BadTypeMismatch"):
            driver.write({"u": 2})
        driver.write({"u": 3})
    assert plc.get("Pump") == (3, "Float")


@pytest.mark.parametrize("status", ["BadUserAccessDenied", "GoodClamped", "GoodCompletesAsynchronously"])
def test_a_safe_value_that_is_refused_changed_or_only_queued_is_not_left_as_safe(status, plc):
    with Bridge(rig(plc), lambda sample: 1e-4) as bridge:
        wait_for(lambda: plc.get("Pump")[0] == 10000, "the pump to run")
        plc.answer_writes(status)
    assert (bridge.link.left_safe, status in bridge.link.problem) == (False, True)


def test_no_heartbeat_follows_a_refused_write(plc):
    plc.run(plc.node("Pump").set_writable(False))
    with Bridge(rig(plc), lambda sample: 1e-4) as bridge:
        wait_for(lambda: "writing u at ns=2;s=Pump: the status is Bad" in bridge.link.problem, "the refusal")
    assert (plc.get("Heartbeat")[0], bridge.published) == (0, {})


@pytest.mark.parametrize(
    "status",
    ["BadSensorFailure", "BadWaitingForInitialData", "UncertainLastUsableValue", "UncertainSubstituteValue"],
)
def test_a_bad_or_stale_value_is_a_lost_reading_and_the_others_still_trip(status, plc):
    with Bridge(rig(plc, SWITCH), lambda sample: 1e-4) as bridge:
        wait_for(lambda: plc.get("Pump")[0] == 10000, "the pump to run")
        plc.serve("Level2", 13000.0, status)
        wait_for(lambda: f"reading x2 at ns=2;s=Level2: the status is {status}" in bridge.link.problem, "the fault")
        bridge.goes_on()
        assert bridge.published[max(bridge.published)] == pytest.approx({"x1": 0.26})
        plc.serve("High", True)
        wait_for(lambda: plc.get("Pump")[0] == 0, "the switch to trip")
        plc.serve("Level2", 14000.0)
        wait_for(lambda: not bridge.link.problem, "recovery")
    assert len(plc.logins) == 1


def test_a_missing_node_is_named_and_found_once_its_namespace_is_there(plc):
    nodes = {"bridge.channels.x1.node": "nsu=urn:later;s=Level1", "bridge.channels.x2.node": "ns=2;s=Levl2"}
    with driver_for(plc, nodes) as driver:
        with pytest.raises(DeviceError, match=r"x1 at .*no such namespace.*x2 at ns=2;s=Levl2: .*BadNodeIdUnknown"):
            driver.read()
        plc.add("Level1", 5, "Int32", plc.run(plc.server.register_namespace("urn:later")))
        assert driver.read(["x1"]) == {"x1": 5}


def test_a_late_answer_is_not_taken_for_the_next_and_costs_no_session(plc):
    with driver_for(plc, {"bridge.reply_timeout": 0.2, "bridge.boot_time": 30}) as driver:

        def read():
            with contextlib.suppress(DeviceError):  # on a busy machine, more answers are late
                return driver.read()

        assert wait_for(read, "a reading") == GOOD
        go_on = threading.Event()
        plc.serve("Level1", 1, before=lambda: plc.serve("Level1", 2) or go_on.wait(30))
        with pytest.raises(DeviceError, match=r"no answer within 0\.2 s"):
            driver.read()
        go_on.set()
        assert wait_for(read, "a reading")["x1"] == 2
    assert len(plc.logins) == 1


def test_the_bridge_reconnects_to_a_new_program_and_leaves_no_session_behind(plc):
    with Bridge(rig(plc, plc.secure()), lambda sample: 1e-4) as bridge:
        wait_for(lambda: plc.get("Pump")[0] == 10000 and plc.get("Heartbeat")[0] > 2, "the pump and the heartbeat")
        plc.drop_connections()
        wait_for(lambda: len(plc.logins) == 2, "a new session")
        plc.add("Pump", 0.0, "Double")
        wait_for(lambda: plc.get("Pump") == (10000, "Double"), "the pump to run again")
    assert (bridge.link.left_safe, plc.get("Pump")[0]) == (True, 0)
    wait_for(lambda: not plc.server.bserver.clients, "the connection to close")


@contextlib.contextmanager
def recorded(plc):
    """A relay to the server: the setting that leads to it, and all that has passed in the session."""
    passed = bytearray()

    def relay():
        for _ in ("discovery", "session"):
            with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", plc.port)) as far:
                passed.clear()
                while data := (source := select.select([near, far], [], [])[0][0]).recv(65536):
                    passed.extend(data)
                    (far if source is near else near).sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        yield {"bridge.url": f"opc.tcp://127.0.0.1:{listener.getsockname()[1]}"}, passed


@pytest.mark.parametrize("policy", ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"])
def test_each_policy_encrypts_and_lets_a_user_in(policy, plc, monkeypatch, caplog):
    monkeypatch.setenv(VARIABLE, PASSWORD)
    caplog.set_level(logging.DEBUG)
    with recorded(plc) as (url, passed), driver_for(plc, plc.secure(policy), url, {"bridge.user": USER}) as driver:
        assert driver.read() == GOOD
    assert plc.logins == [USER]
    assert (f"#{policy}".encode() in passed, b"Level1" in passed, b"s3cret" in passed) == (True, False, False)
    assert "s3cret" not in caplog.text


def test_signing_alone_leaves_the_values_readable(plc):
    with recorded(plc) as (url, passed), driver_for(plc, plc.secure(), url, {"bridge.security_mode": "sign"}) as driver:
        assert driver.read() == GOOD
    assert (b"#Basic256Sha256" in passed, b"Level1" in passed) == (True, True)


def test_a_server_with_another_certificate_is_never_given_the_password(plc, monkeypatch):
    monkeypatch.setenv(VARIABLE, PASSWORD)
    message = refusal(plc, plc.secure(server_certificate="bridge.pem"), {"bridge.user": USER})
    shown = subprocess.check_output(
        ["openssl", "x509", "-noout", "-fingerprint", "-sha1", "-in", plc.folder / "plc.pem"]
    )
    assert "its certificate is not bridge.server_certificate" in message
    assert (shown.decode().partition("=")[2].strip().replace(":", "") in message, plc.logins) == (True, [])


def test_the_handshake_itself_checks_the_certificate_of_a_server_that_hides_it(plc, monkeypatch):
    monkeypatch.setenv(VARIABLE, PASSWORD)
    monkeypatch.setattr(Session, "_find_endpoints", lambda self: [])
    monkeypatch.setattr("lodempc_ros.hardware.opcua._connection._HANDSHAKE_TIMEOUT", 0.0)
    brief = {"bridge.user": USER, "bridge.boot_time": 0.5, "bridge.reply_timeout": 0.1}  # this server then stays silent
    refusal(plc, plc.secure(server_certificate="bridge.pem"), brief)
    assert plc.logins == []


def test_the_bridge_never_falls_back_to_less_security(plc):
    message = refusal(plc, plc.secure("Aes128_Sha256_RsaOaep"), {"bridge.security_mode": "sign"})
    assert re.search("does not offer the security Aes128_Sha256_RsaOaep with sign, only .*none", message)
    assert plc.logins == []


def test_a_certificate_that_is_not_trusted_or_has_expired_is_named(plc):
    make_certificate(plc.folder, "stranger", key=plc.bridge_key)
    assert "Check that it trusts bridge.certificate" in refusal(plc, plc.secure(certificate="stranger.pem"))
    make_certificate(plc.folder, "old", days=-1, key=plc.bridge_key)
    assert "bridge.server_certificate is valid from" in refusal(plc, plc.secure(server_certificate="old.pem"))


def test_a_wrong_password_is_tried_once_and_not_shown(plc, monkeypatch):
    monkeypatch.setenv(VARIABLE, "mistyped")
    with contextlib.closing(load_driver(rig(plc, plc.secure(), {"bridge.user": USER}))) as driver:
        for _ in range(3):
            with pytest.raises(ConnectionError, match=f"refuses the user 'operator'.+{VARIABLE}") as error:
                driver.open()
    assert (plc.logins, "mistyped" in str(error.value)) == ([USER], False)
    plc.anonymous = False
    assert "refuses a client without a user" in refusal(plc)


@pytest.mark.parametrize(
    ("files", "problem"),
    [
        ({"certificate": "absent.pem"}, r"bridge\.certificate.+cannot be read"),
        ({"server_certificate": "plc.key"}, r"bridge\.server_certificate.+no RSA certificate"),
        ({"private_key": "bridge.pem"}, r"bridge\.private_key.+no RSA private key"),
        ({"private_key": "plc.key"}, r"is not the key of bridge\.certificate"),
        ({"certificate": "nameless.pem"}, "has no URI"),
        ({}, f"needs a password.+{VARIABLE}"),
    ],
)
def test_credentials_that_cannot_work_stop_the_bridge_at_its_start(files, problem, plc, monkeypatch):
    monkeypatch.setenv(VARIABLE, PASSWORD if files else "")
    make_certificate(plc.folder, "nameless", uri=False, key=plc.bridge_key)
    with pytest.raises(InputError, match=problem):
        load_driver(rig(plc, plc.secure(**files), {"bridge.user": USER}))


FILES = {"security": "Basic256Sha256", "certificate": "a.pem", "private_key": "a.key", "server_certificate": "b.der"}


@pytest.mark.parametrize(
    ("bridge", "problem"),
    [
        ({"security": None}, r"bridge\.security: is missing"),
        ({"security": "Basic128Rsa15"}, r"bridge\.security"),
        ({"user": USER}, "would not be used, since bridge.security is none"),
        (FILES | {"server_certificate": None}, r"bridge\.server_certificate: is missing"),
        (FILES | {"user": USER, "security_mode": "sign"}, "keeps the password secret"),
        ({"password": "s3cret"}, f"a password does not belong.+{VARIABLE}"),
        ({"url": "opc.tcp://operator:s3cret@127.0.0.1:4840"}, "must not hold a user or a password"),
        ({"url": "http://127.0.0.1:4840"}, "opc.tcp://host:port"),
        ({"channels.x1.node": "Level1"}, "is no node id"),
        ({"channels.x1.node": "ns=2;i=-1"}, "is no node id"),
        ({"channels.x1.node": None}, r"x1\.node: is missing"),
        ({"heartbeat.node": "ns=2;s=Pump"}, "this node belongs to u"),
        ({"heartbeat": {"node": None, "register": 1}}, "no heartbeat would be sent"),
    ],
)
def test_a_mistake_in_the_file_is_named_without_repeating_a_password(bridge, problem):
    with pytest.raises(InputError, match=problem) as error:
        check_channels(two_tank(OPCUA, {f"bridge.{key}": value for key, value in bridge.items()}))
    assert "s3cret" not in str(error.value)


def test_the_manuals_secure_example_drives_the_emulator_whose_watchdog_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(VARIABLE, PASSWORD)
    subprocess.run(["sh", "-ec", blocks("docs/opcua.md", "bash")[0]], check=True, capture_output=True)
    model = (ROOT / "config/two_tank.yaml").read_text().partition("    bridge:")[0]
    (tmp_path / "rig.yaml").write_text(model + blocks("docs/opcua.md", "yaml")[0])
    with Bench(load_config("rig.yaml", PATIENT), tmp_path) as bench, connected(bench) as driver:
        assert driver.read() == pytest.approx({"x1": 26.1, "x2": 1305, "high_level": 1}, rel=0.2)
        driver.write({"u": 50})
        driver.heartbeat(1)
        assert bench.device.outputs["u"] == pytest.approx(1e-4)
        monkeypatch.setenv(VARIABLE, "mistyped")
        with pytest.raises(ConnectionError, match="refuses the user"), connected(bench):
            pass
        bench.device.start(time.monotonic() - bench.device.plant.time - 61)  # as if that long had passed
        wait_for(lambda: bench.device.outputs["u"] == 0, "the watchdog")


def test_the_loop_closes_through_the_emulator_without_the_files_server_or_credentials(ros, tmp_path):
    changes = {f"bridge.{key}": value for key, value in (FILES | {"user": USER}).items()}
    changes |= {"controller.sample_time": 5, "reference.x2": 0.2, "bridge.command_timeout": 100}
    (tmp_path / "rig.yaml").write_text(two_tank(OPCUA, changes).to_yaml())
    up = ros.lodempc("up", "rig.yaml", "--plant", "emulator", "--speed", 100, "--duration", 400, "--csv", "run.csv")
    assert up.wait(120) == 0, up.log.read_text()
    assert np.nanmedian(read_csv(tmp_path / "run.csv")["x2"][-10:]) == pytest.approx(0.2, abs=0.01)

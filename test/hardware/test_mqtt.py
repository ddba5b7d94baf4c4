"""The MQTT driver and the emulated device, against Debian's mosquitto on loopback."""

import contextlib
import gc
import json
import shutil
import subprocess
import threading
import time

import psutil
import pytest
from emulation import Bench
from firmware import Bridge
from helpers import ROOT, blocks, wait_for
from mqtt_rigs import (
    HANDSHAKE,
    READBACK,
    Client,
    emulated_rig,
    keep_listening,
    mqtt_rig,
    needs_mosquitto,
    outcome,
    stalled,
)

from lodempc_ros import load_config
from lodempc_ros.config._errors import InputError
from lodempc_ros.hardware._driver import LostReadingsError, load_driver
from lodempc_ros.hardware.emulator._broker import Broker
from lodempc_ros.hardware.emulator._server import Emulator
from lodempc_ros.safety._mode import SHADOW

pytest.importorskip("paho.mqtt")
pytestmark = needs_mosquitto

HASTY = {"bridge.reply_timeout": 0.1}
PUMP = "rig/pump/set"


@pytest.fixture
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture
def client(broker):
    with Client(broker) as client:
        yield client


@contextlib.contextmanager
def opened(config):
    with contextlib.closing(load_driver(config)) as driver:
        wait_for(lambda: outcome(driver.open) is None, "the broker")
        yield driver


def levels(first, second):
    return json.dumps({"Tank1": {"Level": first}, "Tank2": {"Level": second}})


def hears(driver, action, expected):
    """`action` is repeated until its outcome is `expected`, or contains that text."""

    def holds():
        result = outcome(action)
        return expected in result if isinstance(expected, str) and isinstance(result, str) else result == expected

    wait_for(lambda: driver.listen() or holds(), repr(expected))


@pytest.mark.parametrize("version_5", [False, True])
def test_a_reading_is_used_once_and_a_retained_one_never(version_5, broker):
    with Client(broker, version_5=version_5) as client:
        client.publish("rig/levels", levels(1, 2), retain=True)
    with Client(broker, version_5=version_5) as client, opened(mqtt_rig(broker)) as driver:
        hears(driver, driver.read, f"The retained '{levels(1, 2)}' is ignored")
        client.publish("rig/levels", levels(3, 4), retain=True)
        assert wait_for(lambda: isinstance(got := outcome(driver.read), dict) and got, "it") == {"x1": 3, "x2": 4}
        (later := threading.Timer(0.05, client.send, ("rig/levels", levels(5, 6)))).start()
        assert wait_for(lambda: isinstance(got := outcome(driver.read), dict) and got, "it") == {"x1": 5, "x2": 6}
        later.join()


def test_a_payload_that_cannot_be_read_is_quoted_and_costs_no_other_sensor_its_reading(broker, client):
    with opened(mqtt_rig(broker, {"bridge.channels.x2": {"topic": "rig/lower"}})) as driver:
        for payload, quoted in ((b"unavailable", "'unavailable'"), (b"\xff\x00", r"'\xff\x00'")):
            client.send("rig/levels", levels(7, 8))
            client.send("rig/levels", '{"Wifi":{"RSSI":60}}')
            client.publish("rig/lower", payload)
            with pytest.raises(LostReadingsError) as error:
                driver.read()
            assert f"the message for x2 on rig/lower is {quoted}" in str(error.value)
            assert error.value.readings == {"x1": 7}


@pytest.mark.parametrize("slow", [{"period": 60}, {"report_on_change": 0.01}], ids=str)
def test_a_sensor_that_is_slow_or_reports_on_change_may_be_silent(slow, broker, client):
    changes = {"system.states.x2": slow, "controller.data_timeout": 600}
    with opened(mqtt_rig(broker, changes)) as driver:
        assert driver.read(["x2"]) == {}
        client.publish("rig/levels", levels(1, 2))
        assert [driver.read(["x2"]), driver.read(["x2"])] == [{"x2": 2}, {}]


def test_a_slow_sensor_that_stays_silent_is_named_with_its_topic(broker):
    with opened(mqtt_rig(broker, HASTY, {"system.states.x2.period": 0.04})) as driver:
        hears(driver, lambda: driver.read(["x2"]), "no new message for x2 on rig/levels")


def test_a_switch_with_a_period_keeps_its_state_between_messages(broker, client):
    switch = {"topic": "rig/float", "words": ["DRY", "WET"], "normal": 0, "period": 60}
    with opened(mqtt_rig(broker, {"bridge.switches.high": switch})) as driver:
        assert "no new message for high" in outcome(lambda: driver.read(["high"]))
        client.publish("rig/float", "WET")
        assert [driver.read(["high"]), driver.read(["high"])] == [{"high": 1}] * 2


def test_a_stalled_broker_is_sent_no_command_and_the_readings_that_it_held_up_are_not_used(broker, client):
    with opened(mqtt_rig(broker, HASTY)) as driver:
        hears(driver, lambda: driver.write({"u": 1}), None)
        with stalled(broker):
            client.send("rig/levels", levels(1, 2))
            assert "no answer within 0.1 s" in outcome(lambda: driver.write({"u": 2}))
            keep_listening(driver, 0.25)
        client.catch_up()
        assert "may have been held up" in outcome(driver.read)
        hears(driver, lambda: driver.write({"u": 3}), None)
        hears(driver, lambda: client.publish("rig/levels", levels(3, 4)) or driver.read(), {"x1": 3, "x2": 4})
        assert set(client.on(PUMP)) == {"1", "3"}


def test_readings_that_waited_for_a_stalled_bridge_are_not_used(broker, client):
    with opened(mqtt_rig(broker, HASTY)) as driver:
        client.publish("rig/levels", levels(1, 2))
        time.sleep(0.25)
        assert "may have been held up" in outcome(driver.read)


def test_a_broker_that_stays_stalled_is_given_up_and_then_publishes_the_will(broker, client):
    with opened(mqtt_rig(broker, HASTY, {"bridge.command_timeout": 0.3})) as driver:
        wait_for(lambda: outcome(lambda: driver.open() or driver.write({"u": 5})) is None, "a write")
        with stalled(broker):
            wait_for(lambda: "does not answer" in (outcome(driver.listen) or ""), "the driver to give up")
            driver.close()
        wait_for(lambda: client.on(PUMP)[-2:] == ["5", "0"], "the will")


def test_no_command_and_no_will_waits_for_a_device_that_is_away(broker, client):
    with Client(broker, "device", lasting_session=True):
        pass
    with opened(mqtt_rig(broker)) as driver, opened(mqtt_rig(broker)) as successor:
        driver.write({"u": 5})
        successor.write({"u": 6})  # which ends the older connection
        wait_for(lambda: client.on(PUMP)[-1:] == ["6"], "the command")
        assert client.on(PUMP) == ["5", "0", "6"]
    with Client(broker, "device", lasting_session=True) as device:
        device.catch_up()
        assert device.on(PUMP) == []


def test_each_topic_has_a_will_and_a_clean_end_publishes_none(broker, client):
    with opened(mqtt_rig(broker, HANDSHAKE)) as driver:
        driver.write({"u": 5}), driver.write_in_control(True)
        driver.close(), driver.open()
        driver.write({"u": 6}), driver.heartbeat(7), driver.write_in_control(True)
        with opened(mqtt_rig(broker, HANDSHAKE)) as rival:
            rival.heartbeat(8)
        wait_for(lambda: outcome(driver.listen), "the loss")
    wait_for(lambda: len(client.on(PUMP) + client.on("rig/remote/set")) == 6, "the wills")
    assert (client.on(PUMP), client.on("rig/remote/set")) == (["5", "6", "0"], ["1", "1", "0"])


def test_only_a_readback_that_follows_the_write_confirms_it(broker, client):
    with opened(mqtt_rig(broker, READBACK)) as driver:
        client.publish("rig/pump", "0")
        driver.write({"u": 0})
        assert (driver.unconfirmed(), driver.reported_inputs()) == (["u"], {})
        client.publish("rig/pump", "9000")
        hears(driver, driver.reported_inputs, {"u": pytest.approx(9e-5)})
        assert driver.unconfirmed() == ["u"]
        client.publish("rig/pump", "12")
        driver.confirm()
        assert (driver.unconfirmed(), driver.reported_inputs(), driver.read_back("u")) == ([], {"u": 0}, 12)


def test_a_device_that_is_gone_has_not_taken_the_safe_values_although_the_broker_has(broker, client):
    with Bridge(mqtt_rig(broker, READBACK, HASTY)) as bridge:
        wait_for(lambda: client.on(PUMP), "the safe value")
    assert (set(client.on(PUMP)), bridge.link.left_safe) == ({"0"}, False)


def test_from_shadow_to_live_to_a_stop_and_back_with_no_will_left_behind(tmp_path):
    release = {"system.inputs.u": {"safe": "release", "on_stop": 0}, "bridge.emulator.pid.u.gain": 0}
    with Bench(emulated_rig(HANDSHAKE, release), tmp_path) as bench:
        device, bridge = bench.device, Bridge(bench.config, lambda sample: 1e-4)
        interlock = bridge.interlock
        interlock.modes.set(SHADOW, "the test")
        with bridge:
            wait_for(lambda: bridge.link.readbacks == {"u": pytest.approx(4e-5)}, "the readback")
            assert device.writes == 0
            interlock.modes.release(SHADOW)
            wait_for(lambda: bridge.link.readbacks == {"u": pytest.approx(1e-4)}, "the takeover")
            interlock.stop("the button")
            wait_for(lambda: bridge.link.writer.has_taken("u", 0), "the stop")
            assert (device.outputs["u"], device.in_control) == (0, 1)
            interlock.modes.set(SHADOW, "the test")
            wait_for(lambda: not bridge.link.writer.handover.is_live, "the handover")
            bridge.goes_on(5)
            count, connections = device.writes, psutil.Process(bench.broker.process.pid).net_connections
            wait_for(lambda: len(connections()) == 3, "only the broker's port, the device and the reader to be left")
        assert (device.in_control, device.writes, bridge.link.left_safe) == (0, count, True)
        assert [outputs["u"] for _, outputs in bench.history] == pytest.approx([4e-5, 1e-4, 0])


def test_after_a_restart_of_the_broker_the_loop_goes_on_without_the_commands_from_meanwhile(tmp_path):
    command = [1e-4]
    with Bench(emulated_rig(READBACK, HASTY), tmp_path) as bench:
        with Bridge(bench.config, lambda sample: command[0]) as bridge:
            wait_for(lambda: bench.device.outputs["u"], "the pump to run")
            bench.broker.kill()
            command[0] = 2e-4
            wait_for(lambda: bridge.interlock.outputs(time.monotonic())[0] == {"u": 2e-4}, "the next command")
            wait_for(lambda: "Connection refused" in bridge.link.problem, "an attempt to connect")
            command[0] = 5e-5
            wait_for(lambda: bridge.interlock.outputs(time.monotonic())[0] == {"u": 5e-5}, "the last command")
            bench.broker.start()
            wait_for(lambda: bridge.link.readbacks == {"u": pytest.approx(5e-5)}, "the loop to go on")
        assert max(outputs["u"] for _, outputs in bench.history) == pytest.approx(1e-4)


def test_reconnecting_leaves_no_thread_socket_or_client_behind(broker):
    from paho.mqtt.client import Client as PahoClient

    def held():
        gc.collect()
        clients = sum(type(each) is PahoClient for each in gc.get_objects())
        return threading.active_count(), psutil.Process().num_fds(), clients

    with opened(mqtt_rig(broker)) as driver:
        driver.write({"u": 0})
        before = held()
        for _ in range(100):
            driver.close(), driver.open(), driver.write({"u": 0})
        assert all(now <= then for now, then in zip(held(), before, strict=True))


def make_certificate(folder, name):
    """It is its own authority, and is for the address 127.0.0.1."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    command += ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(command, check=True, capture_output=True)
    return str(certificate), str(key)


def first_outcome(config):
    with contextlib.closing(load_driver(config)) as driver:
        return outcome(lambda: driver.open() or driver.write({"u": 0}))


def test_a_password_comes_from_the_environment(tmp_path, monkeypatch):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "rig", "sesame"], check=True)
    with Broker(settings=[f"password_file {tmp_path / 'users'}"]) as broker:
        assert "refuses a client without a user" in first_outcome(mqtt_rig(broker))
        monkeypatch.setenv("LODEMPC_MQTT_PASSWORD", "barley")
        refusal = first_outcome(mqtt_rig(broker, {"bridge.user": "rig"}))
        assert ("refuses the user 'rig'" in refusal, "barley" in refusal) == (True, False)
        monkeypatch.setenv("LODEMPC_MQTT_PASSWORD", "sesame")
        assert first_outcome(mqtt_rig(broker, {"bridge.user": "rig"})) is None


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
def test_tls_checks_the_certificate_and_the_host_name(tmp_path):
    (certificate, key), (own, own_key) = (make_certificate(tmp_path, name) for name in ("broker", "bridge"))
    settings = [f"certfile {certificate}", f"keyfile {key}", f"cafile {own}", "require_certificate true"]
    tls = {"bridge.tls": True, "bridge.ca_certificate": certificate}
    identity = {"bridge.certificate": own, "bridge.private_key": own_key}
    with Broker(settings=[*settings, "allow_anonymous true"]) as broker:
        assert first_outcome(mqtt_rig(broker, tls, identity)) is None
        for authority in (own, None):
            changes = {"bridge.ca_certificate": authority}
            assert "its certificate is not trusted" in first_outcome(mqtt_rig(broker, tls, identity, changes))
        assert "Hostname mismatch" in first_outcome(mqtt_rig(broker, tls, identity, {"bridge.host": "localhost"}))
        assert "bridge.certificate" in first_outcome(mqtt_rig(broker, tls))
        assert "bridge.tls" in first_outcome(mqtt_rig(broker))


def test_the_emulator_uses_the_files_broker_only_when_asked(broker, client):
    with pytest.raises(InputError, match="--use-broker"):
        Emulator(mqtt_rig(broker))
    client.catch_up()
    assert client.on("rig/levels") == []
    with Emulator(mqtt_rig(broker), use_broker=True) as emulator:
        wait_for(lambda: emulator.mqtt.serve(0.01) or client.on("rig/levels"), "a reading")
    assert json.loads(client.on("rig/levels")[0])["Tank1"]["Level"] == pytest.approx(26096, rel=0.05)


@pytest.mark.parametrize("index", range(3))
def test_each_example_of_the_manual_drives_the_emulator(index, tmp_path):
    section = [each for each in blocks("docs/mqtt.md", "yaml") if "driver: mqtt" in each][index]
    rig = (ROOT / "config/two_tank.yaml").read_text().partition("    bridge:")[0]
    (tmp_path / "rig.yaml").write_text(section if section.startswith("/**") else rig + section)
    config = load_config(
        tmp_path / "rig.yaml", {"run.speed": 50, "bridge": {"reply_timeout": 10, "command_timeout": 3e3}}
    )
    (signal,) = config.inputs
    with Bench(config, tmp_path) as bench:
        with Bridge(bench.config, lambda sample: signal.max) as bridge:
            wait_for(lambda: bridge.link.writer.has_taken(signal.name, signal.max), "the command")
            wait_for(lambda: bridge.link.readbacks == {signal.name: pytest.approx(signal.max)}, "its readback")
            count = len(bench.history)
        wait_for(lambda: {signal.name: signal.safe} in [each for _, each in bench.history[count:]], "the safe value")
    assert bridge.link.left_safe

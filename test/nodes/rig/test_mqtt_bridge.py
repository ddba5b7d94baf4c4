"""The bridge node at a real MQTT broker. What it says of the rig must be what the device has confirmed."""

import select
import signal
import socket

import psutil
import pytest
from emulation import Bench
from helpers import wait_for
from mqtt_rigs import READBACK, Client, emulated_rig, mqtt_rig, needs_mosquitto

from lodempc_ros.hardware.emulator._broker import Broker

pytest.importorskip("paho.mqtt")
Trigger = pytest.importorskip("std_srvs.srv").Trigger
pytestmark = needs_mosquitto

TIMES = {"controller.sample_time": 0.1, "bridge.reply_timeout": 0.3}


def test_a_stop_is_confirmed_by_the_readback_alone_and_a_killed_bridge_leaves_its_will(ros):
    state = {"rig/levels": '{"Tank1":{"Level":26000},"Tank2":{"Level":13000}}', "rig/pump": "0"}
    with Broker() as broker, Client(broker) as device, device.repeating(state):
        bridge = ros.start("bridge", mqtt_rig(broker, READBACK, TIMES))
        applied, report, event = ros.listen("pump/command/applied"), ros.diagnostics(), ros.events()
        ros.keep_publishing("pump/command", lambda: 1e-4, 0.1)
        wait_for(lambda: "10000" in device.on("rig/pump/set") and applied, "the command")
        assert set(applied) == {0}
        state["rig/pump"] = "9990"
        wait_for(lambda: applied[-1] == pytest.approx(1e-4, rel=1e-6), "the confirmation")
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, "Pump may still be on" in answer.message) == (False, True)
        assert event("Pump may still be on")[0]["kind"] == "not_confirmed"
        state["rig/pump"] = "0"
        report("bridge", "inputs safe")
        wait_for(lambda: ros.call(Trigger, "emergency_stop").success, "the stop to be confirmed")
        assert ros.call(Trigger, "reset").success
        wait_for(lambda: device.on("rig/pump/set")[-1] == "10000", "the command")
        bridge.kill(), bridge.wait()
        wait_for(lambda: device.on("rig/pump/set")[-1] == "0", "the will")


def test_without_a_readback_the_rig_runs_and_the_bridge_says_only_what_it_has_sent(ros, tmp_path):
    with Bench(emulated_rig(TIMES, {"bridge.reply_timeout": 10}), tmp_path) as bench:
        bridge = ros.start("bridge", bench.config)
        applied, report, event = ros.listen("pump/command/applied"), ros.diagnostics(), ros.events()
        ros.keep_publishing("pump/command", lambda: 1e-4, 0.1)
        wait_for(lambda: bench.device.outputs["u"] == pytest.approx(1e-4), "the pump to run")
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, "Check the rig" in answer.message) == (False, True)
        wait_for(lambda: bench.device.outputs["u"] == 0, "the stop")
        report("bridge", "inputs not confirmed safe")
        bridge.send_signal(signal.SIGTERM)
        assert "was sent to the broker, but nothing confirms it" in event("The bridge ended")[0]["text"]
        assert (bridge.wait(30), applied) == (0, [])


def test_up_with_the_emulator_leaves_the_files_broker_and_its_login_alone(ros, tmp_path):
    login = {"bridge.tls": True, "bridge.user": "rig", "bridge.ca_certificate": "absent.pem"}
    with socket.create_server(("127.0.0.1", 0)) as real_broker:
        address = {"bridge.host": "127.0.0.1", "bridge.port": real_broker.getsockname()[1]}
        config = emulated_rig(READBACK, address, login, {"controller.sample_time": 1})
        (tmp_path / "rig.yaml").write_text(config.to_yaml())
        run = ros.lodempc("up", tmp_path / "rig.yaml", "--plant", "emulator", "--speed", 10)
        applied = ros.listen("pump/command/applied")
        wait_for(lambda: any(applied), "the controller's command to be confirmed", 120)
        (mosquitto,) = (each for each in psutil.Process(run.pid).children(True) if each.name() == "mosquitto")
        run.send_signal(signal.SIGINT)
        run.wait(60)
        assert (select.select([real_broker], [], [], 0)[0], mosquitto.is_running()) == ([], False)
        assert "did not take" not in run.log.read_text()

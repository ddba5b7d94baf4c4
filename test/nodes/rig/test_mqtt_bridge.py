"""The bridge node at a real MQTT broker. What it says of the rig must be what the device has confirmed."""

import signal

import pytest
from emulation import Bench
from helpers import wait_for
from mqtt_rigs import READBACK, Client, mqtt_rig, needs_mosquitto

from lodempc_ros.hardware.emulator._broker import Broker

pytest.importorskip("paho.mqtt")
Trigger = pytest.importorskip("std_srvs.srv").Trigger
pytestmark = needs_mosquitto

TIMES = {"controller.sample_time": 0.1, "bridge.reply_timeout": 0.3}


def test_a_stop_is_confirmed_by_the_readback_alone_and_a_killed_bridge_leaves_its_will(ros):
    with Broker() as broker, Client(broker) as device:
        bridge = ros.start("bridge", mqtt_rig(broker, READBACK, TIMES))
        applied, report, event = ros.listen("pump/command/applied"), ros.diagnostics(), ros.events()
        state = ["0"]

        def publish():
            device.send("rig/levels", '{"Tank1":{"Level":26000},"Tank2":{"Level":13000}}')
            device.send("rig/pump", state[0])

        timer = ros.node.create_timer(0.05, publish)
        ros.keep_publishing("pump/command", lambda: 1e-4, 0.1)
        wait_for(lambda: "10000" in device.on("rig/pump/set") and applied, "the command")
        assert set(applied) == {0}
        state[0] = "9990"
        wait_for(lambda: applied[-1] == pytest.approx(1e-4, rel=1e-6), "the confirmation")
        answer = ros.call(Trigger, "emergency_stop")
        assert (answer.success, "Pump may still be on" in answer.message) == (False, True)
        assert event("Pump may still be on")[0]["kind"] == "not_confirmed"
        state[0] = "0"
        report("bridge", "inputs safe")
        wait_for(lambda: ros.call(Trigger, "emergency_stop").success, "the stop to be confirmed")
        assert ros.call(Trigger, "reset").success
        wait_for(lambda: device.on("rig/pump/set")[-1] == "10000", "the command")
        bridge.kill(), bridge.wait()
        wait_for(lambda: device.on("rig/pump/set")[-1] == "0", "the will")
        ros.node.destroy_timer(timer)


def test_without_a_readback_the_rig_runs_and_the_bridge_says_only_what_it_has_sent(ros, tmp_path):
    with Broker() as broker, Bench(mqtt_rig(broker, TIMES, {"bridge.reply_timeout": 10}), tmp_path) as bench:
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

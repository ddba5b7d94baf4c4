"""The bridge's link shares a device with that device's own loop, over real sockets and ptys."""

import contextlib
import re
import time

import pytest
from emulation import DRIVERS, OPCUA, SERIAL, Bench, connected
from firmware import Bridge
from helpers import two_tank, wait_for

from lodempc_ros import ConfigError, load_config
from lodempc_ros.hardware._channels import check_channels
from lodempc_ros.hardware.emulator._device import Device
from lodempc_ros.safety._mode import SHADOW

pytest.importorskip("pymodbus")

QUICK = {"controller.sample_time": 0.02, "bridge.command_timeout": 60, "bridge.reply_timeout": 5}
RELEASE = {"system.inputs.u": {"safe": "release", "on_stop": 0}, "bridge.emulator.pid.u.gain": 0}
HANDSHAKES = {
    "modbus_tcp": {"bridge.in_control.register": 2, "bridge.channels.u.readback": {"register": 7, "table": "input"}},
    "modbus_rtu": {"bridge.driver": "modbus_rtu", "bridge.in_control": {"register": 0, "table": "coil"}},
    "opcua": OPCUA | {"bridge.in_control.node": "ns=2;s=Ours", "bridge.channels.u.readback.node": "ns=2;s=Speed"},
}
SPARE = {"system.states.x1": {"on_fault": "estimate", "trip_max": None}}


def in_shadow(config, command):
    bridge = Bridge(config, lambda sample: command)
    bridge.interlock.modes.set(SHADOW, "the test")
    return bridge


def falls_silent(bridge, device):
    wait_for(lambda: not bridge.link.writer.handover.is_live, "the device to confirm the handover")
    count = device.writes
    bridge.goes_on(5)
    assert device.writes == count


@pytest.mark.parametrize("driver", HANDSHAKES)
def test_from_shadow_to_live_to_a_stop_and_back(driver, tmp_path):
    pytest.importorskip("asyncua" if driver == "opcua" else "pymodbus")
    with Bench(two_tank(QUICK, RELEASE, HANDSHAKES[driver]), tmp_path) as bench:
        device = bench.device
        with in_shadow(bench.config, 1e-4) as bridge:
            interlock = bridge.interlock
            interlock.stop("the button")
            bridge.goes_on(5)
            assert (device.writes, bridge.link.readbacks) == (0, {"u": pytest.approx(4e-5)})
            interlock.reset(), interlock.modes.release(SHADOW)
            wait_for(lambda: bridge.link.readbacks == {"u": pytest.approx(1e-4)}, "the takeover")
            interlock.stop("the button")
            wait_for(lambda: device.outputs["u"] == 0, "the stop")
            bridge.goes_on()
            assert (device.in_control, device.is_remote("u")) == (1, True)
            interlock.modes.set(SHADOW, "the test")
            falls_silent(bridge, device)
            count = device.writes
        assert (device.in_control, device.writes, bridge.link.left_safe) == (0, count, True)
        assert [outputs["u"] for _, outputs in bench.history] == pytest.approx([4e-5, 1e-4, 0])


def test_an_input_with_a_safe_value_goes_live_without_passing_through_it(tmp_path):
    changes = {"controller.shadow": True, "bridge.emulator.pid.u.gain": 0, "bridge.channels.u.run.register": 3}
    with Bench(two_tank(QUICK, changes), tmp_path) as bench, in_shadow(bench.config, 1e-4) as bridge:
        bridge.goes_on()
        bridge.interlock.modes.release(SHADOW)
        wait_for(lambda: bench.device.outputs["u"] > 5e-5, "the takeover")
        assert [outputs["u"] for _, outputs in bench.history] == pytest.approx([4e-5, 1e-4])


@pytest.mark.parametrize("action", ["hold", "release"])
def test_at_its_end_the_bridge_leaves_the_value_and_clears_the_flag(action, tmp_path):
    changes = {"system.inputs.u.safe": action, "bridge.emulator.pid.u.gain": 0}
    with Bench(two_tank(QUICK, HANDSHAKES["modbus_tcp"], changes), tmp_path) as bench:
        with Bridge(bench.config, lambda sample: 1e-4) as bridge:
            wait_for(lambda: bench.device.in_control, "the takeover")
            bridge.goes_on()
        assert (bridge.link.left_safe, bench.device.in_control) == (True, 0)
        assert [outputs["u"] for _, outputs in bench.history] == pytest.approx([4e-5, 1e-4])


def test_leaving_for_shadow_is_repeated_until_the_device_confirms_it(tmp_path):
    with Bench(two_tank(QUICK), tmp_path) as bench, Bridge(bench.config, lambda sample: 1e-4) as bridge:
        wait_for(lambda: bench.device.outputs["u"], "the pump to run")
        bench.refuses_writes = True
        bridge.interlock.modes.set(SHADOW, "the test")
        wait_for(lambda: "refuses" in bridge.link.problem, "a refusal")
        bench.refuses_writes = False
        falls_silent(bridge, bench.device)
        assert bench.device.outputs["u"] == 0


@pytest.mark.parametrize("driver", ["modbus_rtu", "serial"])
def test_in_shadow_an_old_write_is_not_repeated_to_resynchronise(driver, tmp_path):
    changes = QUICK | {"bridge.reply_timeout": 0.1}
    with Bench(two_tank(DRIVERS[driver], changes), tmp_path) as bench, Bridge(bench.config) as bridge:
        wait_for(lambda: bench.device.outputs["u"], "the pump to run")
        bridge.interlock.modes.set(SHADOW, "the test")
        falls_silent(bridge, bench.device)
        count, lost = bench.device.writes, []
        bench.fault = lambda reply: reply if lost else lost.append(reply) or b""
        wait_for(lambda: lost, "an answer to get lost")
        bridge.goes_on(5)
        assert bench.device.writes == count


def test_the_readback_of_a_drive_minds_its_run_bit_and_a_separate_one_follows_a_jam(tmp_path):
    with Bench(two_tank(QUICK, {"bridge.channels.u.run.register": 3}), tmp_path) as bench, connected(bench) as driver:
        driver.write({"u": 5000})
        assert driver.read_back("u") == 5000
        bench.device.run("u", False)
        assert driver.read_back("u") == 0
    jam = {"schedule.jam": {"time": 0, "jammed.u": 3e-5}, "bridge.channels.u.readback.table": "input"}
    jam |= {"bridge.channels.u.register": 5}
    with Bench(two_tank(QUICK, jam), tmp_path) as bench, connected(bench) as driver:
        driver.write({"u": 5000})
        assert driver.read_back("u") == 3000


def test_a_server_that_shares_no_code_with_the_emulator_gets_the_flag_in_its_own_type(tmp_path):
    pytest.importorskip("asyncua")
    from plc import Plc

    with contextlib.closing(Plc(tmp_path)) as plc:
        for name, value in {"Level1": 26000, "Level2": 13000, "Pump": 7, "Heartbeat": 0, "Ours": 0, "Speed": 9}.items():
            plc.add(name, value, "Int16")
        config = two_tank(QUICK, RELEASE, HANDSHAKES["opcua"], {"bridge.url": f"opc.tcp://127.0.0.1:{plc.port}"})
        with Bridge(config, lambda sample: 1e-4) as bridge:
            wait_for(lambda: plc.get("Ours") == (1, "Int16") and bridge.link.readbacks, "the takeover")
            assert (plc.get("Pump")[0], bridge.link.readbacks) == (10000, {"u": pytest.approx(9e-8)})
            plc.serve("Speed", 9, "BadSensorFailure")
            wait_for(lambda: "BadSensorFailure" in bridge.link.reader.lost.get("u", ""), "the readback to fail")
            bridge.goes_on()
            assert (bridge.link.problem, bridge.link.readbacks) == ("", {})
        assert (plc.get("Ours")[0], plc.get("Pump")[0]) == (0, 10000)


@pytest.mark.parametrize("fault", [{"bridge.channels.x1.register": 40}, {"bridge.channels.x1.unit": 9}], ids=str)
def test_a_spare_sensor_that_refuses_or_is_silent_costs_no_other_a_sample_and_no_connection(fault, tmp_path):
    with Bench(two_tank(QUICK, SPARE, {"bridge.reply_timeout": 1}), tmp_path) as bench:
        bridge, opened = Bridge(bench.config.replace(fault), lambda sample: 1e-4), []
        bridge.link.writer.on_connect = lambda: opened.append(time.monotonic())
        with bridge:
            bridge.goes_on(1)
            assert (list(bridge.link.reader.lost), bridge.link.problem, len(opened)) == (["x1"], "", 1)
            wait_for(lambda: bench.device.outputs["u"] == pytest.approx(1e-4), "the command")
        assert {name for row in bridge.published.values() for name in row} == {"x2"}


def test_a_device_that_is_gone_fails_safe_although_every_sensor_may_be_estimated(tmp_path):
    spares = {f"system.states.{name}": SPARE["system.states.x1"] for name in ("x1", "x2")}
    with Bench(two_tank(QUICK, spares), tmp_path) as bench, Bridge(bench.config, lambda sample: 1e-4) as bridge:
        wait_for(lambda: bench.device.outputs["u"], "the pump to run")
        bench.power_off()
        bridge.interlock.timeout = 0.1
        wait_for(lambda: bridge.interlock.outputs(time.monotonic()) == ({"u": 0}, "no_reading"), "the interlock")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (SERIAL | {"controller.shadow": True}, "controller.shadow: needs the inputs' real values"),
        (SERIAL | {"system.inputs.u.safe": "hold"}, "u.safe: needs the inputs' real values"),
        (SERIAL | {"system.inputs.u.readback": True}, "u.readback: needs the inputs' real values"),
        (SERIAL | {"bridge.in_control.register": 4}, "the driver serial cannot"),
        ({"bridge.in_control.register": 1}, "belongs to the heartbeat"),
        ({"bridge.in_control.node": "ns=2;s=Ours"}, "in_control.register: is missing"),
        ({"bridge.channels.u.readback.table": "input"}, "readback.register: input register 0 belongs to x1"),
        ({"bridge.channels.u.readback.node": "ns=2;s=Speed"}, "is not what modbus_tcp needs"),
        (OPCUA | {"bridge.channels.u.readback.register": 3}, "is not what opcua needs"),
        (OPCUA | {"bridge.channels.u.readback.node": "ns=2;s=Level1"}, "belongs to x1"),
        ({"bridge.emulator.pid.u.signal": "x3"}, "is no measured state or output"),
    ],
)
def test_a_handover_that_cannot_work_is_refused(changes, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        check_channels(two_tank(changes))


@pytest.mark.parametrize(("name", "seconds"), [("tank_with_plc", 600), ("two_tank", 3000), ("tclab", 1500)])
def test_the_emulators_own_loop_is_tuned_from_the_model_and_holds_the_reference(name, seconds):
    config = load_config(name, {"controller.shadow": True})
    device = Device(config, 0.0)
    assert device.outputs == {signal.name: signal.initial for signal in config.inputs}
    device.advance(seconds)
    for sensor in (each for each in config.sensors if each.name in config.reference):
        assert device.plant.state[sensor.name] == pytest.approx(config.reference[sensor.name], abs=0.02 * sensor.span)


def test_the_emulators_loop_takes_over_from_the_bridges_value_when_the_heartbeat_stops():
    device = Device(load_config("tank_with_plc"), 0.0)
    device.write("pump", 15000), device.set_count(1), device.set_in_control(1)
    device.advance(5)
    assert (device.is_remote("pump"), device.outputs["pump"]) == (True, pytest.approx(1.5e-4))
    device.advance(8)
    assert (device.is_remote("pump"), device.outputs["pump"]) == (False, pytest.approx(1.5e-4))
    device.advance(600)
    assert device.plant.state["level"] == pytest.approx(0.3, abs=0.01)

"""Real controller and bridge processes. Every verdict is taken at the emulated device."""

import math
import signal
import time

import pytest
from emulation import DRIVERS, Bench
from helpers import read_csv, two_tank, wait_for

pytest.importorskip("rclpy")
pytest.importorskip("pymodbus")

from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

SAMPLE, TIMEOUT = 0.3, 0.7
BRIDGE = "lodempc_bridge"
TIMING = {
    "controller.sample_time": SAMPLE,
    "controller.takeover_time": 1,
    "controller.lengthscale": 5,  # so that the pump is soon at full speed, whatever the default tuning is
    "bridge.command_timeout": TIMEOUT,
    "system.constants.A": 0.15,  # so that the pump has work to do for the whole test
}
NO_HEARTBEAT = {"bridge.heartbeat.register": None, "bridge.heartbeat.request": None}


class Rig:
    def __init__(self, ros, bench):
        self.ros, self.bench = ros, bench
        self.bridge, self.controller = ros.start("bridge", bench.config), ros.start("controller", bench.config)

    def runs(self):
        wait_for(lambda: self.bench.history[-1][1]["u"] > 1e-4, "the pump to run")

    def goes_safe_after(self, fault, within=TIMEOUT + SAMPLE):
        self.runs()
        start = time.monotonic()
        fault()
        stops = wait_for(lambda: [t for t, outputs in self.bench.history if t > start and not outputs["u"]], "safety")
        assert stops[0] - start <= within

    def stays_safe(self):
        count = len(self.bench.history)
        time.sleep(TIMEOUT + SAMPLE)
        assert not any(outputs["u"] for _, outputs in self.bench.history[count - 1 :])


@pytest.fixture
def start(ros, tmp_path):
    """Without a heartbeat unless one is asked for, so that it is the bridge that is tested."""
    benches = []

    def start(*changes, heartbeat=False):
        benches.append(Bench(two_tank(TIMING, *changes, {} if heartbeat else NO_HEARTBEAT), tmp_path))
        return Rig(ros, benches[0])

    yield start
    benches[0].power_off()


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_loop_converges_through_each_driver(driver, ros, tmp_path):
    (tmp_path / "rig.yaml").write_text(
        two_tank(DRIVERS[driver], {"controller.sample_time": 5, "reference.x2": 0.2}).to_yaml()
    )
    up = ros.lodempc("up", "rig.yaml", "--plant", "emulator", "--speed", 50, "--duration", 600, "--csv", "run.csv")
    assert up.wait(120) == 0
    assert read_csv(tmp_path / "run.csv")["x2"][-3:] == pytest.approx(0.2, abs=0.002)


def test_controller_killed_and_then_frozen(start, ros):
    rig = start()
    rig.goes_safe_after(rig.controller.kill)
    rig.stays_safe()
    controller = ros.start("controller", rig.bench.config)
    rig.goes_safe_after(lambda: controller.send_signal(signal.SIGSTOP))
    rig.stays_safe()
    controller.send_signal(signal.SIGCONT)
    rig.runs()


def test_ctrl_c_on_everything(start):
    rig = start()
    rig.goes_safe_after(lambda: [node.send_signal(signal.SIGINT) for node in (rig.bridge, rig.controller)])
    assert (rig.bridge.wait(20), rig.controller.wait(20)) == (0, 0)
    rig.stays_safe()


@pytest.mark.parametrize(("number", "driver"), [(signal.SIGTERM, "modbus_rtu"), (signal.SIGHUP, "serial")], ids=str)
def test_a_signal_to_the_bridge_alone(number, driver, start):
    rig = start(DRIVERS[driver])
    rig.goes_safe_after(lambda: rig.bridge.send_signal(number))
    assert rig.bridge.wait(20) == 0
    rig.stays_safe()


def test_hung_firmware_that_never_answers_a_write_is_not_left_as_safe(start):
    rig = start(DRIVERS["serial"], {"bridge.channels.u.reply": None})
    rig.runs()
    rig.bench.hung = True
    rig.bridge.send_signal(signal.SIGTERM)
    assert rig.bridge.wait(20) == 1
    assert "check the rig" in rig.bridge.log.read_text()
    assert rig.bench.device.outputs["u"] > 0


@pytest.mark.parametrize("driver", ["modbus_tcp", "serial"])
def test_bridge_killed_with_a_heartbeat(driver, start, ros):
    rig = start(DRIVERS[driver], heartbeat=True)
    rig.goes_safe_after(rig.bridge.kill)
    ros.start("bridge", rig.bench.config)
    rig.runs()


def test_bridge_killed_without_a_heartbeat_leaves_the_pump_running(start):
    rig = start()
    rig.runs()
    rig.bridge.kill()
    time.sleep(2 * TIMEOUT)
    assert rig.bench.device.outputs["u"] > 0


@pytest.mark.parametrize("driver", DRIVERS)
def test_device_reboot(driver, start, ros):
    levels, until, rig = ros.listen("tank1/level"), ros.diagnostics(), start(DRIVERS[driver])
    rig.runs()
    wait_for(lambda: levels, "readings")
    rig.bench.power_off()
    until(BRIDGE, "no reading of Tank 1, Tank 2")
    assert ros.events()("No reading of Tank 1, Tank 2, so the inputs are sent to their safe values. Device: ")[0][
        "alarm"
    ]
    count = len(levels)
    time.sleep(2 * SAMPLE)
    assert len(levels) == count  # no old reading is passed off as fresh
    rig.controller.send_signal(signal.SIGSTOP)
    time.sleep(TIMEOUT)
    rig.bench.power_on()
    wait_for(lambda: len(levels) > count, "the bridge to reconnect")
    rig.stays_safe()
    rig.controller.send_signal(signal.SIGCONT)
    rig.runs()


@pytest.mark.parametrize("driver", DRIVERS)
def test_garbage_on_the_line(driver, start, ros):
    levels, rig = ros.listen("tank1/level"), start(DRIVERS[driver])
    rig.goes_safe_after(lambda: setattr(rig.bench, "fault", lambda reply: bytes(b ^ 0x15 for b in reply[:-1]) + b"\n"))
    rig.stays_safe()
    rig.bench.fault = None
    rig.runs()
    assert all(0.2 < level < 0.35 for level in levels)


def test_a_hung_device_blocks_neither_the_watchdog_nor_the_services(start, ros):
    until, rig = ros.diagnostics(), start({"bridge.reply_timeout": 5})
    rig.runs()
    until(BRIDGE, "running")
    rig.bench.hung = True
    until(BRIDGE, "inputs not confirmed safe: no reading")
    assert "Pump may still be on" in ros.call(Trigger, "emergency_stop").message
    until(BRIDGE, "until `reset` is called: emergency stop")
    rig.bench.hung = False
    wait_for(lambda: rig.bench.device.outputs["u"] == 0, "the safe value to get through")


def test_nan_reading(start, ros):
    levels = ros.listen("tank2/level")
    rig = start({"bridge.channels.x2": {"type": "float32", "scale": 1, "register": 4}})
    read = rig.bench.device.read
    rig.goes_safe_after(
        lambda: setattr(rig.bench.device, "read", lambda name: math.nan if name == "x2" else read(name))
    )
    rig.stays_safe()
    rig.bench.device.read = read
    rig.runs()
    assert all(map(math.isfinite, levels))


def test_frozen_clock(start, ros):
    seconds, step = [0.0], [0.05]

    def tick():
        seconds[0] += step[0]
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(round(1e9 * seconds[0]), 10**9)
        return message

    ros.keep_publishing("/clock", tick, 0.05, Clock)
    rig = start({"use_sim_time": True})
    rig.goes_safe_after(lambda: step.insert(0, 0.0))
    rig.stays_safe()
    seconds[0], step[0] = 0.0, 0.05  # it even steps back
    rig.runs()


def test_trip_level_and_emergency_stop_latch_until_reset(start, ros):
    rig = start({"system.states.x1.trip_max": 0.58})
    read = rig.bench.device.read
    rig.goes_safe_after(lambda: setattr(rig.bench.device, "read", lambda name: 59000 if name == "x1" else read(name)))
    assert "above its trip limit" in ros.call(Trigger, "reset").message
    rig.bench.device.read = read
    rig.stays_safe()
    assert ros.call(Trigger, "reset").success
    rig.runs()
    assert ros.call(Trigger, "emergency_stop").success
    wait_for(lambda: rig.bench.device.outputs["u"] == 0, "the stop", TIMEOUT + SAMPLE)
    rig.stays_safe()
    assert ros.call(Trigger, "reset").success
    rig.runs()


def test_a_pump_left_running_is_stopped_at_start_up_and_an_inactive_bridge_only_reads(ros, tmp_path):
    with Bench(two_tank(TIMING, NO_HEARTBEAT, {"bridge.autostart": False}), tmp_path) as bench:
        bench.device.write("u", 15000)
        levels, rig = ros.listen("tank1/level"), Rig(ros, bench)
        wait_for(lambda: levels, "readings")
        rig.stays_safe()
        ros.transition(BRIDGE, "configure")
        ros.transition(BRIDGE, "activate")
        rig.runs()
        ros.transition(BRIDGE, "deactivate")
        wait_for(lambda: bench.device.outputs["u"] == 0, "safety", TIMEOUT + SAMPLE)
        rig.bridge.kill()
        event = ros.events()
        ros.start("bridge", bench.config.replace({"bridge.autostart": True}))
        event("The bridge restarted")
        rig.stays_safe()
        ros.transition(BRIDGE, "activate")
        rig.runs()

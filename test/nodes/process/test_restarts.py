"""Real nodes that are killed and started again. Every verdict on the pump is taken at the emulated device."""

import json
import random
import signal

import numpy as np
import pytest
from emulation import Bench
from helpers import START, read_csv, two_tank, wait_for

from lodempc_ros.nodes._store import Store

pytest.importorskip("rclpy")
pytest.importorskip("pymodbus")

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Float64, String
from std_srvs.srv import Trigger

CONTROLLER = "lodempc_controller"
BY_HAND = 5e-5
REAL_TIME = {
    "controller": {"sample_time": 0.1, "takeover_time": 1, "lengthscale": 5, "data_timeout": 5},
    "bridge.command_timeout": 2,
    "system.constants.A": 0.15,  # so that the pump has work to do for the whole test
    "system.states.x1": {"check": False, "trip_max": 0.62},
    "system.states.x2.check": False,
}


class Rig:
    def __init__(self, ros, bench):
        self.ros, self.bench, self.nodes, self.starts = ros, bench, {}, 0
        self.event, self.levels, self.estimates = ros.events(), ros.listen("tank1/level"), ros.listen("estimate/x1")
        self.restart("bridge", "controller")

    def restart(self, *roles, meanwhile=lambda: None):
        for role in set(roles) & set(self.nodes):
            self.nodes[role].kill()
            self.nodes[role].wait()
        meanwhile()
        for role in roles:
            self.nodes[role] = self.ros.start(role, self.bench.config)
            self.starts += 1
        wait_for(lambda: len(self.event("started")) == self.starts, "the nodes to start", 60)

    def pump_is(self, wanted):
        """Waits until it is off, at the manual value, or run by the controller. Gives the place in the history."""
        wait_for(lambda: kind(self.bench.history[-1][1]["u"]) == wanted, f"the pump to be {wanted}")
        return len(self.bench.history) - 1

    def since(self, place):
        """What the pump has done from there until five samples from now."""
        counts = len(self.levels), len(self.estimates)
        wait_for(lambda: len(self.levels) > counts[0] + 5 and len(self.estimates) > counts[1] + 5, "samples")
        return {kind(outputs["u"]) for _, outputs in self.bench.history[place:]}


def kind(value):
    return "off" if value == 0 else "manual" if value == pytest.approx(BY_HAND, abs=1e-9) else "automatic"


def test_a_stop_a_trip_and_manual_outlast_the_restart_of_either_node(ros, tmp_path):
    with Bench(two_tank(REAL_TIME), tmp_path) as bench:
        rig, generator = Rig(ros, bench), random.Random(0)
        read, operator = bench.device.read, ros.node.create_publisher(Float64, "pump/command", 1)
        state = {"stopped": False, "manual": False}
        ros.node.create_timer(0.05, lambda: state["manual"] and operator.publish(Float64(data=BY_HAND)))

        def stop():
            assert ros.call(Trigger, "emergency_stop").success
            state["stopped"] = True

        def trip():
            bench.device.read = lambda name: 63000 if name == "x1" else read(name)
            rig.event("Stopped by a trip: Tank 1 is above its trip limit of 0.6200 m, at 0.6300 m")
            bench.device.read, state["stopped"] = read, True

        def reset():
            wait_for(lambda: ros.call(Trigger, "reset").success, "the reset")
            state["stopped"] = False

        def manual():
            ros.transition(CONTROLLER, "deactivate")
            state["manual"] = True

        def automatic():
            state["manual"] = False
            ros.transition(CONTROLLER, "activate")

        # In a random order, each is followed by a restart of the node that it was told to, and by a reset.
        # The operator's publisher heeds no stop.
        rig.pump_is("automatic")
        for decision, role in generator.sample([(trip, "bridge"), (stop, "bridge"), (manual, "controller")], 3):
            decision()
            allowed = "off" if state["stopped"] else "manual"
            place = rig.pump_is(allowed)
            rig.restart(role)
            rig.pump_is(allowed)
            assert rig.since(place) <= {allowed, "off"}, decision.__name__
            reset()
            rig.pump_is("manual" if state["manual"] else "automatic")
        automatic()
        rig.pump_is("automatic")
        assert len({each["id"] for each in rig.event("Stopped by a trip")}) == 1
        assert len(rig.event("restarted after an unexpected end")) == 3


def test_a_node_that_is_found_late_is_heard_before_the_first_command_and_stops_the_rig_if_it_cannot_be_read(ros):
    commands, event, until = ros.listen("pump/command"), ros.events(), ros.diagnostics()
    ros.start("controller", two_tank({"controller.sample_time": 0.1}))
    until(CONTROLLER, "waiting for /tank1/level")
    kept = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    other = ros.node.create_publisher(String, "interlock/mode", kept)
    until(CONTROLLER, "waiting to hear the mode")
    levels = ros.listen("tank1/level")
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.05)
    wait_for(lambda: len(levels) > 20, "readings")
    assert commands == []
    for _ in range(3):
        other.publish(String(data='{"format_version": 2}'))
    event("cannot be read")
    ros.node.destroy_publisher(other)
    wait_for(lambda: len(commands) > 5, "commands")
    assert not any(commands)
    assert [each["alarm"] for each in event("cannot be read")] == [True]
    assert ros.call(Trigger, "lodempc_controller/reset").success
    wait_for(lambda: any(commands), "the pump")


STALLING = """
import sys, time
from lodempc_ros.nodes import _inbox, _main
wait = _inbox.Inbox.wait
_inbox.Inbox.wait = lambda inbox, seconds: time.sleep(0.5) or wait(inbox, seconds)
_main.controller()
"""


def test_a_node_that_is_found_while_the_controller_stalls_is_heard_before_the_first_command(ros, tmp_path):
    commands, until = ros.listen("pump/command"), ros.diagnostics()
    (tmp_path / "rig.yaml").write_text(two_tank({"controller.sample_time": 0.1}).to_yaml())
    ros.spawn("-c", STALLING, "--ros-args", "--params-file", "rig.yaml")
    until(CONTROLLER, "waiting for /tank1/level")
    ros.node.create_publisher(
        String, "interlock/mode", QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    levels = ros.listen("tank1/level")
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.02)
    wait_for(lambda: len(levels) > 60, "readings")
    assert commands == []


def test_with_a_memory_everything_outlasts_a_power_cut_and_a_damaged_file_stops_the_rig(ros, tmp_path):
    firing = {"reference.x2": 0.2, "schedule.up": {"time": 0, "ramp": 1000, "reference.x2": 0.29}}
    file = tmp_path / "memory/real/lodempc_controller.json"
    with Bench(two_tank(REAL_TIME, firing, {"run.memory": str(tmp_path / "memory")}), tmp_path) as bench:
        targets, rig = ros.listen("target/x2"), Rig(ros, bench)
        rig.pump_is("automatic")
        wait_for(lambda: len(targets) > 20, "the ramp")
        reached = targets[-1]
        assert ros.set_parameter(CONTROLLER, "controller.lag", 7.0).successful
        assert ros.call(Trigger, "emergency_stop").success
        place = rig.pump_is("off")

        rig.restart("bridge", "controller", meanwhile=targets.clear)
        assert rig.since(place) == {"off"}
        assert 0.2 < reached <= min(targets) < reached + 20 * 9e-5  # it goes on from its place
        assert ros.get_parameter(CONTROLLER, "controller.lag") == 7
        assert ros.call(Trigger, "reset").success
        rig.pump_is("automatic")

        def write_another_layout():
            store = Store(file)
            content = store.load()[0]
            content["state"]["snapshot"]["parts"]["estimator"]["of another release"] = [0.0]
            store.save(lambda: content)
            assert store.wait(30)
            store.close()

        count = len(targets)
        rig.restart("controller", meanwhile=write_another_layout)
        assert "set_aside_1" in rig.event("parts.estimator.of another release")[0]["text"]
        assert rig.since(rig.pump_is("off")) == {"off"}
        assert min(targets[count:]) >= reached  # it has lost only what it had learnt
        assert ros.get_parameter(CONTROLLER, "controller.lag") == 7
        assert ros.call(Trigger, "reset").success
        rig.pump_is("automatic")

        rig.restart("controller", meanwhile=lambda: file.write_bytes(file.read_bytes()[:-100]))
        assert rig.event(f"{file} is damaged. It was set aside as {file.name}.set_aside_2")[0]["alarm"]
        assert rig.since(rig.pump_is("off")) == {"off"}
        assert ros.call(Trigger, "reset").success
        rig.pump_is("automatic")


def test_a_node_that_has_not_heard_the_mode_does_not_claim_to_have_released_anything(ros):
    kept, heard = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL), []
    silent_node = ros.node.create_publisher(String, "interlock/mode", kept)
    ros.node.create_subscription(String, "interlock/mode", lambda m: heard.append(json.loads(m.data)), kept)
    ros.start("plant", two_tank())
    reports = ros.listen("/diagnostics", DiagnosticArray)
    wait_for(lambda: heard and len(reports) > 3, "its time to find the others to pass")
    assert ros.call(Trigger, "reset").success == heard[-1]["informed"]  # true only if it did not find the silent node

    ros.node.destroy_publisher(silent_node)
    wait_for(lambda: heard[-1]["informed"], "it to give up that node")
    assert ros.call(Trigger, "reset").success


def test_a_stuck_sensor_that_comes_free_leaves_events_and_the_pump_starts_smoothly(ros, tmp_path):
    schedule = {"stuck": {"time": 0, "frozen": ["x1"]}, "free": {"time": 80, "mended": ["x1"]}}
    run = {"lockstep": True, "wait_for_controller": True, "record": "run.csv"}
    config, event = two_tank({"controller.latch_faults": False, "schedule": schedule, "run": run}), ros.events()
    ros.start("plant", config)
    ros.start("controller", config)
    assert event("Sensor fault: Tank 1")[0]["alarm"]
    assert event("The faulty sensor has recovered")[0]["text"].endswith("The mode is automatic.")
    wait_for(lambda: (tmp_path / "run.csv").read_text().count("\n") > 150, "the recording")
    pump = np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True, max_rows=140)["u"][79:] / 2e-4
    assert (pump[0], pump.max() > 0.5, np.diff(pump).max() < 0.03) == (0, True, True)


def test_what_a_simulation_has_learnt_stays_with_it_and_another_model_is_set_aside(ros, tmp_path):
    """One file serves the simulator and the real rig, and does not say which of them runs."""
    config = two_tank({"controller.sample_time": 0.1, "bridge.command_timeout": 5})
    memory = "-p", "run.memory:=memory"
    event, targets = ros.events(), ros.listen("target/x2")
    controller, plant = ros.start("controller", config, *memory), ros.start("plant", config, *memory)
    event("The rig is simulated")
    assert ros.set_parameter(CONTROLLER, "reference.x2", 0.2).successful
    wait_for(lambda: targets[-1:] == [0.2], "the new reference")
    plant.terminate()
    assert plant.wait(30) == 0
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.05)
    event("The rig is real")
    wait_for(lambda: targets[-1] == pytest.approx(0.293578), "the file's reference")
    controller.terminate()
    assert controller.wait(30) == 0

    def reference(kind):
        content = json.loads((tmp_path / "memory" / kind / "lodempc_controller.json").read_text().splitlines()[1])
        return content["state"]["snapshot"]["references"]["trajectories"]["x2"][-1][1]

    assert (reference("simulated"), reference("real")) == (0.2, 0.293578)
    commands = ros.listen("pump/command")
    ros.start("controller", config.replace({"system.constants.A": 0.02}), *memory)
    assert "set aside" in event("belongs to another model: system.constants.A")[0]["text"]
    wait_for(lambda: len(commands) > 5, "commands")
    assert not any(commands)


def test_the_schedule_keeps_the_rigs_time_through_300_missed_samples_and_through_a_restart(ros, tmp_path):
    run = {"speed": 100, "wait_for_controller": True, "record": "run.csv", "memory": str(tmp_path / "memory")}
    ramp = {"reference.x2": 0.1, "schedule.up": {"time": 0, "ramp": 100_000, "reference.x2": 0.2}}
    config, levels, event = two_tank(ramp, {"run": run}), ros.listen("tank1/level"), ros.events()
    targets = ros.listen("target/x2")
    ros.start("plant", config)
    controller = ros.start("controller", config)

    def lateness():
        """In samples, of the controller's ramp against the simulator's time."""
        count = len(targets)
        wait_for(lambda: len(targets) > count + 30, "the controller", 60)
        rows = read_csv(tmp_path / "run.csv")[-15:-1]
        return (rows["t"] - 1e6 * (rows["x2.reference"] - 0.1)).min()

    before = lateness()
    controller.send_signal(signal.SIGSTOP)
    count = len(levels)
    wait_for(lambda: len(levels) > count + 300, "300 samples")
    controller.send_signal(signal.SIGCONT)
    assert lateness() < before + 10
    assert event("The commands for Pump have stopped")[0]["alarm"]
    controller.kill()
    controller.wait()
    ros.start("controller", config)
    event("The controller goes on from")
    assert lateness() < before + 10
    assert "The commands for Pump have stopped" in (tmp_path / "run.events.jsonl").read_text()

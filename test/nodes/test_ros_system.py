"""The nodes inside someone else's ROS 2 system: its messages, its parameter tools, its clock and its restarts."""

import math
import signal

import pytest
from helpers import START, read_csv, two_tank, wait_for

from lodempc_ros import Config, ConfigError, load_config
from lodempc_ros.config._field import field_reader
from lodempc_ros.config.files._file import shipped_files
from lodempc_ros.hardware._channels import check_channels

pytest.importorskip("rclpy")

from geometry_msgs.msg import TwistStamped
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan, Range
from std_msgs.msg import Float32, Float64MultiArray
from std_srvs.srv import Trigger

from lodempc_ros.nodes._parameters import keys_in_force
from lodempc_ros.nodes._topics import group_by_topic

CONTROLLER, PLANT = "lodempc_controller", "lodempc_plant"


def carried(kind, field, **more):
    return {"message_type": kind, "field": field, **more}


def servers(ros, service):
    nodes = [name for name, _ in ros.node.get_node_names_and_namespaces() if name.startswith("lodempc")]
    return [name for name in nodes if service in dict(ros.node.get_service_names_and_types_by_node(name, "/"))]


@pytest.mark.parametrize(
    ("kind", "field", "read", "expected"),
    [
        ("std_msgs/Float32", "data", lambda m: m.data, 40.25),
        ("std_msgs/UInt8", "data", lambda m: m.data, 40),
        ("geometry_msgs/Twist", "angular.z", lambda m: (m.linear.x, m.angular.z), (0, 40.25)),
        ("std_msgs/Float64MultiArray", "data[1]", lambda m: list(m.data), [0, 40.25]),
        ("sensor_msgs/JointState", "effort[a]", lambda m: (m.name, list(m.effort)), (["a"], [40.25])),
        ("sensor_msgs/Imu", "orientation_covariance[8]", lambda m: m.orientation_covariance[8], 40.25),
        ("trajectory_msgs/JointTrajectory", "points[0].positions[0]", lambda m: list(m.points[0].positions), [40.25]),
    ],
)
def test_a_command_is_put_into_its_field(kind, field, read, expected):
    from rclpy.clock import Clock as NodeClock
    from rclpy.serialization import deserialize_message, serialize_message

    config = load_config("tclab", {"system.inputs.Q1": carried(kind, field)})
    topic = group_by_topic(config, config.inputs)[0]
    message = topic.fill({"Q1": 40.25}, NodeClock())
    assert read(deserialize_message(serialize_message(message), topic.kind)) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (carried("geometry_msgs/Twist", "linear"), r"no number at 'linear'. Its fields are linear \(geometry_msgs"),
        (carried("std_msgs/Float64MultiArray", "data"), "no number"),
        (carried("std_msgs/Float64MultiArray", "data[pump]"), "no number"),
        (carried("std_msgs/String", "data"), "no number"),
        (carried("sensor_msgs/Imu", "orientation_covariance[9]"), "no number"),
        (carried("std_msgs/Bool", "data"), "from 0 to 1, so it cannot command 100"),
        (carried("std_msgs/Float16", "data"), "std_msgs has no message Float16"),
        (carried("geometry_msgs/Twist", "linear.x", topic="both"), "A topic has one type"),
    ],
)
def test_a_field_that_cannot_carry_the_command_is_refused(change, message):
    config = load_config("tclab", {"system.inputs.Q1": change, "system.inputs.Q2.topic": "both"})
    with pytest.raises(ConfigError, match=message):
        group_by_topic(config, config.inputs)


def test_a_distance_outside_the_messages_own_range_is_no_reading():
    read = field_reader("range")
    values = [read(Range(range=value, min_range=0.125, max_range=4.0)) for value in (0.0, 0.125, 4.0, 4.5)]
    assert values == pytest.approx([math.nan, 0.125, 4.0, math.nan], nan_ok=True)
    assert read(Range(range=0.25)) == 0.25
    assert math.isnan(field_reader("ranges[1]")(LaserScan(ranges=[1.0, 0.0], range_min=0.1, range_max=9.0)))


@pytest.mark.parametrize("name", [*shipped_files(), "calibrated"])
def test_a_node_shows_only_defaults_that_a_file_may_hold(name):
    table = {"bridge.channels.u": {"scale": None, "calibration": {"raw": [0, 100], "value": [0, 2e-4]}}}
    config = two_tank(table) if name == "calibrated" else load_config(name)
    shown = Config(keys_in_force(config, ["controller", "plant", "bridge"]), "dump")
    assert shown.signals == config.signals
    assert all(shown[key] == config[key] for key in shown.values if not key.endswith((".topic", ".safe")))
    assert {"bridge.port", "plant.seed", "run.speed", f"{config.states[0].key}.weight"} <= shown.values.keys()
    if config["bridge.driver"]:
        check_channels(shown)
        assert f"bridge.channels.{config.sensors[0].name}.offset" in shown.values


def test_shared_messages_close_the_loop_on_the_simulators_clock_in_a_namespace(ros):
    changes = {
        "system.inputs.Q1": carried("std_msgs/Float64MultiArray", "data[1]", topic="heaters"),
        "system.inputs.Q2": carried("std_msgs/Float64MultiArray", "data[0]", topic="heaters"),
        "system.states.T1": carried("geometry_msgs/TwistStamped", "twist.linear.x", topic="both"),
        "system.states.T2": carried("geometry_msgs/TwistStamped", "twist.angular.z", topic="both"),
        "use_sim_time": True,
    }
    (ros.folder / "rig.yaml").write_text(load_config("tclab", changes).to_yaml())
    commands, readings = ros.listen("a/heaters", Float64MultiArray), ros.listen("a/both", TwistStamped)
    applied = ros.listen("a/heaters/applied/Q1")
    ros.keep_publishing("/clock", Clock, 0.05, Clock)  # someone else's, which stands still
    ros.lodempc("up", "rig.yaml", "--namespace", "a", "--speed", "50")
    wait_for(lambda: readings and readings[-1].twist.linear.x > 48, "the first heater to warm up", 60)
    assert readings[-1].twist.angular.z < readings[-1].twist.linear.x
    assert len(commands[-1].data) == 2
    wait_for(lambda: set(applied) & {m.data[1] for m in list(commands)} - {0, 100}, "the command to be applied")


def test_without_a_rig_node_the_controller_trips_stops_and_says_what_is_miswired(ros):
    changes = {
        "system.states.x1": carried("sensor_msgs/Range", "range", trip_max=0.5, check=False),
        "system.states.x2.check": False,
        "system.inputs.u.message_type": "std_msgs/Float32",
        "run.speed": 10,
    }
    level, until = [0.25], ros.diagnostics()
    ros.keep_publishing("tank1/level", lambda: Range(range=level[0], min_range=0.02, max_range=1.0), 0.03, Range)
    ros.keep_publishing("tank2/level", lambda: START["x2"], 0.03)
    ros.start("controller", two_tank(changes))
    until(CONTROLLER, "nobody listens to /pump/command")
    commands = ros.listen("pump/command", Float32)

    def pump(*, runs, samples=3):
        start = len(commands)
        wait_for(lambda: [m.data > 0 for m in commands[start:][-samples:]] == [runs] * samples, f"running: {runs}")

    pump(runs=True)
    level[0] = 0.0
    until(CONTROLLER, "no_data")
    pump(runs=False)
    level[0] = 0.55
    until(CONTROLLER, "Tank 1 is above its trip limit of 0.5000 m, at 0.5500 m")
    assert "still tripped" in ros.call(Trigger, "reset").message
    level[0] = 0.25
    pump(runs=False, samples=10)
    assert ros.call(Trigger, "reset").success
    pump(runs=True)
    ros.transition(CONTROLLER, "deactivate")
    assert ros.call(Trigger, "emergency_stop").success
    pump(runs=False)  # nothing else would stop a pump that an operator has started

    ros.start("plant", two_tank({"system.states.x1.topic": "a", "system.states.x2.topic": "b"}))
    until(CONTROLLER, "/pump/command has the type std_msgs/msg/Float64 at another node, but std_msgs/msg/Float32 here")
    wait_for(lambda: servers(ros, "/reset") == [PLANT], "the names to pass to the rig")
    assert "latch" in str(until(CONTROLLER, "emergency stop").values)
    until(PLANT, "emergency stop")
    assert ros.call(Trigger, "reset").success
    wait_for(lambda: "latch" not in str(until(CONTROLLER, "inactive").values), "the rig's reset to reach it")


def test_an_operator_who_is_already_publishing_takes_over_without_a_gap(ros):
    commands = ros.listen("pump/command")
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.05)
    ros.keep_publishing("pump/command", lambda: 5e-5, 0.02)
    ros.start("controller", two_tank())
    ros.diagnostics()(CONTROLLER, "2 publishers")
    ros.transition(CONTROLLER, "deactivate")
    wait_for(lambda: ros.node.count_publishers("/pump/command") == 1, "the controller to leave")
    assert min(commands) > 0


def test_a_dump_describes_loads_and_starts_the_same_node(ros, cli, tmp_path):
    changes = {"reference.T1": 45, "bridge.channels.Q1.calibration": {"raw": [0, 1e-5], "value": [0, 100]}}
    name, first, second = "/rig/heater", tmp_path / "first.yaml", tmp_path / "second.yaml"
    words = ["-r", "__ns:=/rig", "-r", "__node:=heater"]
    node = ros.start("controller", load_config("tclab", changes), *words)
    described = ros.describe_parameters(name)
    assert all(each.description for each in described.values())
    fixed = ["system.inputs.Q1.max", "system.inputs.Q1.safe", "system.states.T1.rate", "controller.sample_time"]
    assert [described[key].read_only for key in (*fixed, "reference.T1")] == [True] * 4 + [False]
    limits, state = described["reference.T1"].floating_point_range[0], load_config("tclab").sensors[0]
    assert (limits.from_value, limits.to_value) == (state.min, state.max)
    assert "Did you mean 'reference.T1'" in ros.set_parameter(name, "refrence.T1", 1.0).reason
    values = ros.dump_parameters(name, first)
    assert (values["controller.adaptation"], values["reference.Q1"]) == (1, None)

    assert ros.set_parameter(name, "reference.T1", 42).successful
    assert ros.load_parameters(name, first) == []
    assert ros.dump_parameters(name, second) == values
    node.terminate()
    assert node.wait(20) == 0
    ros.start("controller", first, "-r", "__ns:=/other", "-r", "__node:=heater")
    assert ros.dump_parameters("/other/heater", second) == values

    assert load_config(first).inputs[0].unit == "%"
    assert cli("simulate", first, "--csv", "dump.csv")[0] == 0
    assert cli("simulate", "tclab", "--set", "reference.T1=45", "--csv", "file.csv")[0] == 0
    assert read_csv("dump.csv")["Q1"] == pytest.approx(read_csv("file.csv")["Q1"], abs=0.01)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_respawned_node_keeps_its_recording_and_says_that_the_reference_is_lost(overwrite, ros, tmp_path):
    config = two_tank({"run.speed": 20, "controller.record": "run.csv", "run.overwrite": overwrite})
    (tmp_path / "rig.yaml").write_text(config.to_yaml())
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.02)
    first, until = ros.start("controller", "rig.yaml"), ros.diagnostics()
    assert ros.set_parameter(CONTROLLER, "reference.x2", 0.2).successful
    wait_for(lambda: (tmp_path / "run.csv").read_text().count("\n") > 3, "rows")
    first.send_signal(signal.SIGKILL)
    first.wait()
    recorded = (tmp_path / "run.csv").read_text()
    second = ros.start("controller", "rig.yaml")
    until(CONTROLLER, "those of rig.yaml again, not Tank 2 at 0.2000 m")
    wait_for(lambda: (tmp_path / "run_2.csv").read_text().count("\n") > 3, "more rows")
    assert (tmp_path / "run.csv").read_text() == recorded
    assert "restarted" not in first.log.read_text()
    assert second.log.read_text().count("ros2 param set /lodempc_controller reference.x2 0.293578") == 1


def test_errors_name_the_users_file_and_the_flag_of_the_route(ros, cli, tmp_path):
    (tmp_path / "mine.yaml").write_text(two_tank({"system.inputs.u.field": "flow"}).to_yaml())
    (tmp_path / "old.csv").write_text("precious")
    up = ros.lodempc("up", "mine.yaml")
    node = ros.start("plant", "two_tank", "-p", "run.record:=old.csv")
    assert (up.wait(60), node.wait(60)) == (2, 2)
    assert ": mine.yaml: system.inputs.u.field" in up.log.read_text()
    assert "-p run.overwrite:=true" in node.log.read_text()
    assert "--force" in cli("up", "two_tank", "--set", "run.record=old.csv")[2]
    assert (tmp_path / "old.csv").read_text() == "precious"


def test_time_starts_only_when_the_plot_is_there(ros):
    levels, until = ros.listen("tank1/level"), ros.diagnostics()
    ros.lodempc("up", "two_tank", "--speed", "20", "--set", "run.wait_for_plot=true")
    until(CONTROLLER, "for the plot to open")
    wait_for(lambda: len(levels) > 10, "the first sample, again and again")
    assert set(levels) == {START["x1"]}
    ros.listen("scaled/u")
    wait_for(lambda: levels[-1] > 0.3, "the tank to fill", 15)

"""What changes while the controller node runs: tuning, bands, profiles, loads, and a sensor that lies."""

import signal

import numpy as np
import pytest
from helpers import START, heater, read_csv, two_tank, wait_for
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("rclpy")

from rcl_interfaces.srv import SetParameters
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from sensor_msgs.msg import Temperature
from std_msgs.msg import String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from lodempc_ros.nodes.controller._profile import read_trajectory

pytestmark = pytest.mark.usefixtures("optimised")

CONTROLLER = "lodempc_controller"


def trajectory(times, **values):
    points = [
        JointTrajectoryPoint(positions=[float(v) for v in row], time_from_start=Duration(seconds=time).to_msg())
        for time, *row in zip(times, *values.values(), strict=True)
    ]
    return JointTrajectory(joint_names=list(values), points=points)


def values_of(report):
    return {each.key: each.value for each in report.values}


@given(st.lists(st.integers(0, 100), min_size=1, unique=True), st.floats(-1, 1), st.floats(0, 200))
def test_a_trajectory_that_has_begun_keeps_its_values(times, share, moment):
    times.sort()
    levels, start = np.sin(times), share * times[-1]
    shifted, values = read_trajectory(trajectory(times, x=levels), start, 1.0)
    assert shifted[0] >= 0
    assert np.interp(moment, shifted, values["x"]) == pytest.approx(np.interp(moment - start, times, levels), abs=1e-9)


@pytest.mark.parametrize(
    ("message", "start", "reason"),
    [
        (JointTrajectory(joint_names=["x"]), 0, "needs `points`"),
        (JointTrajectory(joint_names=["x"], points=[JointTrajectoryPoint(velocities=[1.0])]), 0, "0 positions for 1"),
        (trajectory([2, 1], x=[0, 0]), 0, "must not fall"),
        (trajectory([0, 10], x=[0, 1]), -1e9, r"ended 1e\+09 s ago"),
    ],
)
def test_a_bad_trajectory_is_refused_with_its_cause(message, start, reason):
    with pytest.raises(ValueError, match=reason):
        read_trajectory(message, start, 1.0)


def test_lock_step_gives_the_csv_of_simulate_with_loads_outputs_bands_and_a_fault(ros, cli, tmp_path):
    events = {
        "cold": {"time": 20, "ramp": 30, "loads.air": 10, "reference.kelvin": 310},
        "band": {"time": 80, "reference.kelvin": {"min": 295, "max": 300}},
        "stuck": {"time": 130, "stuck.kelvin": 0},
        "mended": {"time": 150, "mended": ["kelvin"]},
    }
    config = heater(schedule=events, plant={"noise.kelvin": 0.1, "loss": 0.05}, controller={"preview": True})
    (tmp_path / "rig.yaml").write_text(config.to_yaml(), encoding="utf-8")
    assert "sensor_fault" in cli("simulate", "rig.yaml", "--csv", "offline.csv")[1]
    assert ros.lodempc("up", "rig.yaml", "--speed", "max", "--csv", "dds.csv").wait(120) == 0
    assert (tmp_path / "dds.csv").read_bytes() == (tmp_path / "offline.csv").read_bytes()


def test_loads_outputs_a_slow_sensor_a_profile_and_a_band_over_topics(ros):
    air, lab, kelvin = ros.listen("air", Temperature), ros.listen("lab"), ros.listen("kelvin")
    targets, loss, hidden = ros.listen("target/kelvin"), ros.listen("estimate/loss"), ros.listen("theta")
    plans, until = ros.listen("plan", JointTrajectory), ros.diagnostics()
    profile = ros.node.create_publisher(JointTrajectory, "profile", 1)
    for role in ("plant", "controller"):
        ros.start(role, heater(run={"speed": 20}, bridge={"command_timeout": 40}))
    wait_for(lambda: hidden[-30:] == pytest.approx([30] * 30, abs=0.3), "the reference", 60)
    assert (air[-1].temperature, kelvin[-1], loss[-1], lab[-1]) == pytest.approx((20, 303, 10, 60), abs=1)
    assert len(kelvin) > 4 * (len(lab) - 1)
    assert list(plans[-1].joint_names) == ["θ", "power", "air", "kelvin", "lab", "loss"]
    counts = values_of(until(CONTROLLER, "ok: "))
    assert int(counts["samples ok"]) > int(counts["samples"]) / 2  # rather than one in twelve

    wait_for(profile.get_subscription_count, "the controller")
    profile.publish(trajectory([10], kelvn=[300]))
    until(CONTROLLER, "Did you mean 'kelvin'")
    profile.publish(trajectory([10, 60, 1e4], kelvin=[303, 313, 313], air=[20, 20, 0]))
    wait_for(lambda: targets[-1] == pytest.approx(313), "the end of the ramp")
    assert sum(304 < target < 312 for target in targets) > 10
    forecast = [point.positions[2] for point in plans[-1].points]
    assert forecast[-1] < forecast[0]

    assert ros.set_parameter(CONTROLLER, "reference.kelvin.max", 305).successful
    assert ros.set_parameter(CONTROLLER, "reference.kelvin.min", 300).successful
    assert "must not be above its upper" in ros.set_parameter(CONTROLLER, "reference.kelvin.min", 306).reason
    wait_for(lambda: 300 < kelvin[-1] < 305.2, "the band")
    shown = ros.dump_parameters(f"/{CONTROLLER}", ros.folder / "dump.yaml")
    assert [shown.get(f"reference.kelvin{side}", "none") for side in ("", ".min", ".max")] == ["none", 300, 305]
    assert ros.set_parameter(CONTROLLER, "reference.kelvin", 303).successful
    assert ros.load_parameters(CONTROLLER, ros.folder / "dump.yaml") == []
    assert ros.dump_parameters(f"/{CONTROLLER}", ros.folder / "dump.yaml") == shown


def test_tuning_changes_without_a_bump_and_the_loop_goes_on_meanwhile(ros, tmp_path):
    commands, levels = ros.listen("pump/command"), ros.listen("tank1/level")
    config = two_tank(
        {"run": {"speed": 20, "wait_for_controller": True}, "reference.x2": 0.130479, "bridge.command_timeout": 100}
    )
    ros.start("plant", config)
    ros.start("controller", config, environment={"XDG_CACHE_HOME": str(tmp_path)})  # so that a change must compile
    wait_for(lambda: commands[-20:] == pytest.approx([4e-5] * 20, rel=0.01), "rest", 120)
    described, derived = ros.describe_parameters(CONTROLLER), ros.get_parameter(CONTROLLER, "controller.lag")
    changes = {"controller.lag": 3 * derived, "system.states.x1.weight": 0.5, "controller.points": 7}
    changes |= {"system.states.x1.max": "0.5", "system.constants.A": 0.02}
    assert not any(described[key].read_only for key in changes)
    assert described["system.states.x1.weight"].floating_point_range[0].from_value == 0
    first, start = len(commands), len(levels)
    for key, value in changes.items():
        assert ros.set_parameter(CONTROLLER, key, value).successful
        assert ros.get_parameter(CONTROLLER, key) == float(value)
    wait_for(lambda: len(commands) > first + 20, "more commands")
    assert commands[first:] == pytest.approx([4e-5] * len(commands[first:]), abs=4e-6)
    assert len(commands) - first > 0.7 * (len(levels) - start)
    assert ros.describe_parameters(CONTROLLER)["reference.x1"].floating_point_range[0].to_value == 0.5
    assert "at least 0" in ros.set_parameter(CONTROLLER, "system.states.x1.weight", -1).reason
    assert "read-only" in ros.set_parameter(CONTROLLER, "system.states.x1.trip_max", 0.9).reason
    assert not ros.set_parameter(CONTROLLER, "system.states.x2.max", 0.1).successful
    assert ros.set_parameter(CONTROLLER, "controller.lag", None).successful
    assert ros.get_parameter(CONTROLLER, "controller.lag") < 3 * derived

    assert ros.call(Trigger, f"{CONTROLLER}/reset").success
    assert "no such signal" in ros.set_parameter(CONTROLLER, "reference.x3.min", 0.1).reason
    setter = ros.node.create_client(SetParameters, f"{CONTROLLER}/set_parameters")
    assert setter.wait_for_service(30)
    band = Parameter("reference.x2.min", value=0.1).to_parameter_msg()
    compiling = setter.call_async(SetParameters.Request(parameters=[band]))
    assert ros.call(Trigger, f"{CONTROLLER}/reset").success
    assert not compiling.done()  # the stop services do not queue behind a change


def test_the_rigs_reset_releases_a_sensor_fault_which_the_diagnostics_name(ros):
    commands, until = ros.listen("pump/command"), ros.diagnostics()
    config = two_tank({"run.speed": 20, "run.wait_for_controller": True, "schedule.a": {"time": 0, "frozen": ["x1"]}})
    event = ros.events()
    ros.start("plant", config)
    controller = ros.start("controller", config)
    report = until(CONTROLLER, "sensor_fault")
    assert (report.level, "Tank 1" in values_of(report)["detail"]) == (report.ERROR, True)
    wait_for(lambda: commands[-10:] == [0] * 10, "the pump to stop")
    assert event("Sensor fault: Tank 1")[0]["alarm"]
    count = len(commands)
    controller.kill()  # its successor has not seen the fault, and still waits
    ros.start("controller", config)
    until(CONTROLLER, "until `reset` is called: Tank 1")
    stopped = len(commands)
    wait_for(lambda: len(commands) > stopped + 10, "its commands")
    assert not any(commands[count:])
    assert ros.call(Trigger, "reset").success
    wait_for(lambda: any(commands[count:]), "another try")
    wait_for(lambda: len(event("Sensor fault: Tank 1")) == 2, "the fault to return")
    wait_for(lambda: commands[-10:] == [0] * 10, "the pump to stop")
    count = len(commands)
    assert ros.call(Trigger, "reset").success
    wait_for(lambda: any(commands[count:]), "a third try")


def test_after_a_stall_the_controller_knows_that_the_rig_went_to_safe(ros):
    estimates, until = ros.listen("estimate/x1"), ros.diagnostics()
    changes = {"system.states.x1.measured": False, "reference.x2": START["x2"], "controller.data_timeout": 1000}
    config = two_tank(changes, {"run": {"speed": 10, "wait_for_controller": True, "record": "run.csv"}})
    interlock = ros.listen("interlock", String)
    ros.start("plant", config)
    controller = ros.start("controller", config)
    until(CONTROLLER, "ok: ")
    wait_for(lambda: len(estimates) > 25, "the controller to see the rig")
    controller.send_signal(signal.SIGSTOP)
    count = len(interlock)
    wait_for(lambda: len(interlock) > count + 25, "25 samples without a command")
    count = len(estimates)
    controller.send_signal(signal.SIGCONT)
    wait_for(lambda: len(estimates) > count + 1, "the next estimates")
    drop = START["x1"] - read_csv(ros.folder / "run.csv")["x1"].min()
    assert START["x1"] - estimates[count + 1] == pytest.approx(drop, rel=0.6)

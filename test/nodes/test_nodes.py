"""The controller and the simulator as processes, over DDS."""

import contextlib
import fcntl
import math
import os
import re
import signal
import struct
import termios
import threading
import time

import numpy as np
import psutil
import pytest
from helpers import NOISE, START, read_csv, two_tank, wait_for

pytest.importorskip("rclpy")

from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, Range
from std_msgs.msg import Float64
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

FAST = {"run.speed": 10}
CONTROLLER, PLANT = "lodempc_controller", "lodempc_plant"
IMPERFECT = NOISE | {
    "plant.loss": 0.1,
    "system.inputs.u.delay": 1.5,
    "system.states.x1.trip_max": 0.55,
    "reference.x2": 0.2,
    "schedule.up": {"time": 100, "reference.x2": 0.29, "disturbance.x2": -1e-4},
}


@pytest.mark.parametrize("config", [two_tank(), two_tank(IMPERFECT), "paper_b", "tclab"], ids=range(4))
def test_lock_step_gives_the_csv_of_simulate(config, ros, cli, tmp_path):
    if not isinstance(config, str):
        (tmp_path / "rig.yaml").write_text(config.to_yaml())
        config = "rig.yaml"
    assert cli("simulate", config, "--csv", "offline.csv")[0] == 0
    assert ros.lodempc("up", config, "--speed", "max", "--csv", "dds.csv").wait(120) == 0
    assert (tmp_path / "dds.csv").read_text() == (tmp_path / "offline.csv").read_text()


@pytest.mark.parametrize("order", [("plant", "controller"), ("controller", "plant")])
def test_start_order_does_not_matter_and_the_clock_runs_faster(order, ros):
    levels, clock, until = ros.listen("tank1/level"), ros.listen("/clock", Clock), ros.diagnostics()
    config = two_tank({"run.speed": 20, "use_sim_time": order[0] == "plant"})
    ros.start(order[0], config)
    until(f"lodempc_{order[0]}", "no valid command" if order[0] == "plant" else "waiting for /tank1/level")
    ros.start(order[1], config)
    wait_for(lambda: levels and levels[-1] > 0.58, "the tank to fill")
    assert max(levels) < 0.61
    assert clock[-1].clock.sec >= 35


def test_the_reference_changes_by_topic_and_parameter_and_a_bad_one_is_refused(ros):
    targets, plans, until = ros.listen("target/x2"), ros.listen("plan", JointTrajectory), ros.diagnostics()
    ros.start("plant", two_tank(FAST))
    ros.start("controller", two_tank(FAST))
    plan = wait_for(lambda: plans, "a plan")[0]
    assert list(plan.joint_names) == ["x1", "x2", "u"]
    assert plan.points[-1].positions[1] == pytest.approx(0.29, abs=0.03)
    assert ros.set_parameter(CONTROLLER, "reference.x2", 0).successful
    wait_for(lambda: targets[-1:] == [0], "the parameter to act")
    assert ros.set_parameter(CONTROLLER, "reference.x2", "2e-1").successful
    assert "unreachable" in ros.set_parameter(CONTROLLER, "reference.x2", 0.5).reason
    assert "stays" in ros.set_parameter(CONTROLLER, "controller.sample_time", 2.0).reason
    assert ros.set_parameter(CONTROLLER, "system.inputs.u.max", "2e-4").successful
    timer = ros.keep_publishing("reference/x2", lambda: math.nan, 0.1)
    until(CONTROLLER, "must be a finite number")
    timer.cancel()
    assert targets[-1] == 0.2
    ros.keep_publishing("reference/x1", lambda: 0.3, 0.1)
    wait_for(lambda: targets[-1] == pytest.approx(0.15), "the topic to act")
    wait_for(lambda: ros.get_parameter(CONTROLLER, "reference.x1") == 0.3, "the parameter to follow")
    assert ros.get_parameter(CONTROLLER, "reference.x2") is None


def test_fast_best_effort_sensors_of_other_types_give_one_command_per_sample(ros):
    sources = {
        "system.states.x1": {"message_type": "sensor_msgs/Range", "field": "range"},
        "system.states.x2": {"message_type": "sensor_msgs/msg/JointState", "field": "position[float]"},
        "use_sim_time": True,
    }
    ticks = []

    def tick():
        ticks.append(Clock())
        ticks[-1].clock.sec, ticks[-1].clock.nanosec = divmod(len(ticks) * 10**8, 10**9)
        return ticks[-1]

    joints = JointState(name=["other", "float"], position=[9.0, 0.125])
    ros.keep_publishing("/clock", tick, 0.02, Clock)
    ros.keep_publishing("tank1/level", lambda: Range(range=0.25), 0.013, Range, qos_profile_sensor_data)
    ros.keep_publishing("tank2/level", lambda: joints, 0.031, JointState)
    commands, estimates = ros.listen("pump/command"), ros.listen("estimate/x2")
    ros.start("controller", two_tank(sources))
    wait_for(lambda: len(commands) > 2 and estimates, "commands")
    first, start = len(commands), len(ticks)
    wait_for(lambda: len(ticks) >= start + 150, "fifteen samples")
    assert len(commands) - first == pytest.approx(15, abs=2)
    assert estimates[-1] == pytest.approx(0.125, abs=2e-3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP], ids=str)
def test_the_controllers_last_command_is_safe(number, ros):
    commands = ros.listen("pump/command")
    for name, topic in (("x1", "tank1/level"), ("x2", "tank2/level")):
        ros.keep_publishing(topic, lambda name=name: START[name], 0.05)
    controller = ros.start("controller", two_tank(FAST, {"system.inputs.u.safe": 1e-6}))
    wait_for(lambda: commands and commands[-1] > 1e-4, "the pump to run")
    controller.send_signal(number)
    assert controller.wait(20) == 0
    wait_for(lambda: commands[-1] == 1e-6, "the safe value")
    assert "Traceback" not in controller.log.read_text()


def test_manual_control_while_inactive_and_a_smooth_return(ros):
    applied, commands, until = ros.listen("pump/command/applied"), ros.listen("pump/command"), ros.diagnostics()
    config = two_tank({"run.speed": 5})
    ros.start("plant", config)
    ros.start("controller", config)
    wait_for(lambda: applied and applied[-1] > 0, "the pump to run")
    ros.transition(CONTROLLER, "deactivate")
    wait_for(lambda: applied[-1] == 0 and ros.node.count_publishers("/pump/command") == 0, "the topic to be free")
    manual = ros.keep_publishing("pump/command", lambda: 5e-5, 0.05)
    wait_for(lambda: applied[-10:] == [5e-5] * 10, "the manual value")
    count = len(commands)
    ros.transition(CONTROLLER, "activate")
    manual.cancel()
    automatic = wait_for(lambda: [value for value in commands[count:] if value != 5e-5], "the takeover")
    assert automatic[0] == pytest.approx(5e-5, abs=0.25 * 2e-4)
    until(PLANT, "2 publishers on the command topic")


def test_the_simulator_obeys_the_bridges_rules(ros):
    applied, until = ros.listen("pump/command/applied"), ros.diagnostics()
    ros.start("plant", two_tank({"run.speed": 5}))
    wait_for(lambda: applied, "the plant")
    assert applied[0] == 0
    value = [1.0]
    ros.keep_publishing("pump/command", lambda: value[0], 0.05)
    wait_for(lambda: applied[-1] == 2e-4, "the clipped command")
    assert ros.call(Trigger, "emergency_stop").success
    until(PLANT, "emergency stop")
    wait_for(lambda: applied[-3:] == [0] * 3, "the stop")
    assert ros.call(Trigger, "reset").success
    wait_for(lambda: applied[-1] == 2e-4, "the release")
    value[0] = math.nan
    until(PLANT, "not finite")
    wait_for(lambda: applied[-1] == 0, "the timeout")


def test_a_node_that_is_told_to_wait_commands_nothing_and_publishes_hidden_states(ros):
    config = two_tank(FAST, {"controller.autostart": False, "system.states.x1.measured": False})
    commands, hidden = ros.listen("pump/command"), ros.listen("tank1/level")
    ros.start("plant", config)
    ros.start("controller", config)
    wait_for(lambda: len(hidden) > 5, "estimates")
    assert not commands
    ros.transition(CONTROLLER, "configure")
    ros.transition(CONTROLLER, "activate")
    wait_for(lambda: commands, "commands")


@pytest.mark.parametrize("ends", [True, False], ids=["at the run's end", "killed"])
def test_the_simulators_silence_is_logged_unless_the_run_is_over(ends, ros):
    config = two_tank({"run": {"speed": 20, "wait_for_controller": True, "duration": 5 if ends else 4000}})
    until = ros.diagnostics()
    plant, controller = ros.start("plant", config), ros.start("controller", config)
    if not ends:
        until(CONTROLLER, "ok: controlling")
        plant.kill()
    plant.wait(60)
    until(CONTROLLER, "no_data")
    controller.terminate()
    assert controller.wait(30) == 0
    assert ("no_data" in controller.log.read_text()) != ends


def test_two_rigs_in_namespaces_do_not_disturb_each_other(ros, tmp_path):
    common = ("up", "two_tank", "--speed", "50", "--duration", "400")
    references = {"a": 0.1, "b": 0.25}
    runs = [
        ros.lodempc(*common, "--namespace", name, "--set", f"reference.x2={value}", "--csv", f"{name}.csv")
        for name, value in references.items()
    ]
    assert [run.wait(120) for run in runs] == [0, 0]
    for name, value in references.items():
        assert read_csv(tmp_path / f"{name}.csv")["x2"][-1] == pytest.approx(value, abs=0.005)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL], ids=str)
def test_up_shows_progress_keeps_its_recording_and_leaves_no_process_behind(number, ros, tmp_path):
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 200, 0, 0))
    words = ("up", "two_tank", "--speed", "20", "--csv", "run.csv", "--plot", "run.png")
    up, shown = ros.spawn("-m", "lodempc_ros", *words, preexec_fn=lambda: os.dup2(terminal, 2)), bytearray()
    os.close(terminal)

    def watch():
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as stream:
            while data := stream.read(4096):
                shown.extend(data)

    threading.Thread(target=watch, daemon=True).start()
    wait_for(lambda: re.search(rb"t=[1-9].*x2=", bytes(shown)), "progress")
    children = psutil.Process(up.pid).children()
    assert len(children) == 2
    up.send_signal(number)
    assert up.wait(60) == (0 if number == signal.SIGINT else -9)
    wait_for(
        lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children), "the nodes to end"
    )
    assert np.diff(read_csv(tmp_path / "run.csv")["t"]) == pytest.approx(1)
    assert (tmp_path / "run.png").exists() == (number == signal.SIGINT)


def test_killing_the_panel_leaves_the_loop_running_and_ctrl_c_leaves_the_emulator_safe(ros):
    pytest.importorskip("bokeh")
    pytest.importorskip("pymodbus")
    commands = ros.listen("a/pump/command")
    words = ("--speed", "5", "--plant", "emulator", "--namespace", "a", "--panel")
    up = ros.spawn("-m", "lodempc_ros", "up", "two_tank", *words, start_new_session=True)
    wait_for(lambda: commands and "The panel is at http://" in up.log.read_text(), "the page", 60)
    panel = next(child for child in psutil.Process(up.pid).children() if "panel" in child.cmdline())
    assert panel.cmdline()[-3:] == ["--namespace", "/a", "--title=two_tank"]
    panel.kill()
    count = len(commands)
    wait_for(lambda: len(commands) > count + 10, "more commands")
    os.killpg(up.pid, signal.SIGINT)
    assert up.wait(60) == 0
    assert "check the rig" not in up.log.read_text()


def test_a_full_disk_does_not_stop_the_loop(ros):
    config = two_tank({"run.speed": 20, "run.record": "/dev/full"})
    levels, until = ros.listen("tank1/level"), ros.diagnostics()
    ros.start("plant", config)
    ros.start("controller", config)
    until(PLANT, "No space left")
    wait_for(lambda: levels and levels[-1] > 0.58, "the tank to fill")


def test_a_frozen_listener_does_not_hold_up_the_loop(ros):
    program = (
        "import rclpy; from std_msgs.msg import Float64\n"
        "rclpy.init(); node = rclpy.create_node('frozen')\n"
        "for topic in ('pump/command', 'tank1/level', 'target/x2'):\n"
        "    node.create_subscription(Float64, topic, lambda m, t=topic: print(t, flush=True), 1)\n"
        "rclpy.spin(node)"
    )
    commands, listener = ros.listen("pump/command", Float64), ros.spawn("-c", program)
    ros.start("plant", two_tank({"run.speed": 50}))
    ros.start("controller", two_tank({"run.speed": 50}))
    wait_for(lambda: commands and len(set(listener.log.read_text().split())) >= 3, "the listener")
    listener.send_signal(signal.SIGSTOP)
    count, started = len(commands), time.monotonic()
    wait_for(lambda: len(commands) > count + 150, "more commands")
    assert time.monotonic() - started < 10  # one blocking publish per sample would take 15 s
    listener.kill()


@pytest.mark.parametrize(
    ("role", "change", "arguments", "message"),
    [
        ("controller", ("/**", "controler"), (), "top-level name 'controler'"),
        ("plant", ("sample_time", "sampletime"), (), "Did you mean 'controller.sample_time'"),
        ("controller", ("", ""), ("-p", "reference.x2:=0.5"), "unreachable"),
        ("controller", ("", ""), ("-p", "system.states.x1.field:=level"), "Its fields are data"),
        ("bridge", ("", ""), (), "bridge.host: is missing"),
        ("bridge", ("", ""), ("-p", "run.speed:=2"), "real time"),
    ],
)
def test_a_node_with_a_bad_rig_exits_with_2_and_the_key(role, change, arguments, message, ros, tmp_path):
    (tmp_path / "rig.yaml").write_text(two_tank().to_yaml().replace(*change), encoding="utf-16")
    node = ros.start(role, "rig.yaml", *arguments)
    assert node.wait(60) == 2
    assert message in node.log.read_text()
    assert "Traceback" not in node.log.read_text()


def test_no_node_runs_on_defaults(ros):
    node = ros.spawn("-m", "lodempc_ros.nodes._main", "controller")
    assert node.wait(60) == 2
    assert "--params-file" in node.log.read_text()

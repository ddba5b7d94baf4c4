"""The launch files under the real `ros2 launch`, where that and the built package are there."""

import os
import shutil
import signal
import socket
import subprocess

import psutil
import pytest
from helpers import ROOT, read_csv, wait_for

ROS2 = shutil.which("ros2")
if not ROS2 or subprocess.run([ROS2, "pkg", "prefix", "lodempc_ros"], capture_output=True).returncode:
    pytest.skip("needs ros2 launch, and the package built with colcon", allow_module_level=True)

PARENT = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    def rig(pushed, **arguments):
        path = [FindPackageShare("lodempc_ros"), "/launch/rig.launch.py"]
        arguments |= {"config": "rigs.yaml", "speed": "20", "use_sim_time": "true"}
        include = IncludeLaunchDescription(path, launch_arguments=arguments.items())
        return GroupAction([PushRosNamespace(pushed), include])

    return LaunchDescription([SetParameter("robot_name", "bench"), rig("a"), rig("b", namespace="c")])
"""
REFERENCES = """
/a/lodempc_controller: {ros__parameters: {reference: {x2: 0.2}}}
b: {c: {lodempc_controller: {ros__parameters: {reference: {x2: 0.1}}}}}
"""


@pytest.fixture
def launch(ros):
    ros.environment["PYTHONPATH"] = os.environ.get("PYTHONPATH", "")  # the built package, not the checkout
    return lambda *words: ros.spawn(ROS2, "launch", *words, start_new_session=True)


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(30) == 0
    return process.log.read_text()


@pytest.mark.parametrize("words", ["two_tank.launch.py", "rig.launch.py config:=two_tank plant:=emulator"])
def test_the_loop_runs_records_and_ends_quietly(words, launch, ros, tmp_path):
    levels = ros.listen("rig/tank1/level")
    process = launch("lodempc_ros", *words.split(), "speed:=10", "namespace:=rig", "record:=run.csv")
    wait_for(lambda: levels and levels[-1] > 0.58, "the tank to fill", 60)
    output = press_ctrl_c(process)
    assert not [word for word in ("check the rig", "has died", "escalating") if word in output]
    assert 0.57 < read_csv(tmp_path / "run.csv")["x1"].max() < 0.61
    again = launch("lodempc_ros", *words.split(), "record:=run.csv")
    assert again.wait(60) == 1
    assert "overwrite:=true" in again.log.read_text()


def test_killing_the_panel_leaves_the_loop_running(launch, ros):
    pytest.importorskip("bokeh")
    commands = ros.listen("pump/command")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = launch("lodempc_ros", "two_tank.launch.py", "speed:=10", "panel:=true", f"panel_port:={port}")
    wait_for(
        lambda: commands and f"The panel is at http://127.0.0.1:{port}/" in process.log.read_text(), "the page", 60
    )
    next(child for child in psutil.Process(process.pid).children() if "panel" in child.cmdline()).kill()
    count = len(commands)
    wait_for(lambda: len(commands) > count + 30, "more commands")
    press_ctrl_c(process)


def test_included_rigs_keep_to_their_namespaces_blocks_and_clocks(launch, ros, tmp_path):
    (tmp_path / "parent.launch.py").write_text(PARENT)
    (tmp_path / "rigs.yaml").write_text((ROOT / "config/two_tank.yaml").read_text() + REFERENCES)
    levels = {0.2: ros.listen("a/tank2/level"), 0.1: ros.listen("b/c/tank2/level")}
    process = launch("parent.launch.py")
    for reference, heard in levels.items():
        wait_for(lambda r=reference, h=heard: h[-20:] == pytest.approx([r] * 20, abs=0.003), f"{reference} m", 60)
    assert ros.get_parameter("a/lodempc_controller", "use_sim_time") is True
    assert "publishers" not in press_ctrl_c(process)

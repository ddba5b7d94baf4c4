"""The package as users get it: from a wheel, and through `ros2 launch`."""

import os
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, read_csv, wait_for


def test_from_a_wheel_up_runs_outside_the_checkout(ros, tmp_path):
    pytest.importorskip("setuptools", minversion="70.1")
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "install", "*.egg-info", "__pycache__"))
    pip, offline = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "wheel", *offline, "-w", tmp_path, source], check=True)
    shutil.rmtree(source)
    subprocess.run(
        [*pip, "install", *offline, "--ignore-installed", "--prefix", prefix, *tmp_path.glob("*.whl")], check=True
    )
    package = next(prefix.glob("**/lodempc_ros/__init__.py")).parent
    ros.environment["PYTHONPATH"] = os.pathsep.join([str(package.parent), os.environ.get("PYTHONPATH", "")])
    script = next(prefix.glob("**/bin/lodempc"))
    check = ros.spawn(script, "check", "two_tank")
    assert check.wait(60) == 0
    assert check.log.read_text().startswith(str(prefix))
    assert ros.spawn(script, "up", "two_tank", "--speed", "max", "--csv", "run.csv").wait(120) == 0
    assert len(read_csv(tmp_path / "run.csv")) == 201
    assert {path.name for path in script.parent.iterdir()} >= {"lodempc_controller", "lodempc_plant", "lodempc_bridge"}
    assert len(list(prefix.glob("**/share/lodempc_ros/launch/*.launch.py"))) == 2


def test_planning_a_launch_needs_none_of_the_packages_that_pip_adds(tmp_path):
    program = (
        "import pathlib, sys; sys.modules.update(dict.fromkeys(['daqp', 'llvmlite', 'sympy', 'pymodbus']))\n"
        "from lodempc_ros import load_config; from lodempc_ros.launching._session import plan_session\n"
        "print(*plan_session(load_config('two_tank'), pathlib.Path(sys.argv[1]), 'emulator', '', '', '').roles)"
    )
    output = subprocess.check_output([sys.executable, "-c", program, tmp_path], cwd=ROOT, text=True)
    assert output == "controller bridge\n"


@pytest.mark.skipif(not shutil.which("ros2"), reason="needs ros2 launch")
@pytest.mark.parametrize("words", ["two_tank.launch.py", "rig.launch.py config:=two_tank plant:=emulator"])
def test_ros2_launch_runs_and_records_the_loop(words, ros, tmp_path):
    if "lodempc_ros" not in subprocess.run(["ros2", "pkg", "list"], capture_output=True, text=True).stdout.split():
        pytest.skip("needs the package built with colcon")
    levels = ros.listen("rig/tank1/level")
    launch = ros.spawn(
        shutil.which("ros2"), "launch", "lodempc_ros", *words.split(), "speed:=10", "namespace:=rig", "record:=run.csv"
    )
    wait_for(lambda: levels and levels[-1] > 0.58, "the tank to fill", 60)
    launch.send_signal(signal.SIGINT)
    assert launch.wait(30) == 0
    assert 0.57 < read_csv(tmp_path / "run.csv")["x1"].max() < 0.61

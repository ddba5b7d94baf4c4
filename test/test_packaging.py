"""The package as users get it: from a wheel, and on an interpreter that lacks what pip adds."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, read_csv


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
    assert (package / "nodes/fastdds.xml").is_file()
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
